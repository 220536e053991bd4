"""One front of a model: what it invades, what the linear theory predicts, and how it is to be simulated."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.blas import one_thread
from ..core.errors import InputError, located
from ..models.formulas.expr import SWITCHES, walk
from ..models.linear import Linearisation
from ..models.model import Model
from ..ode.equilibria.search import nearest_equilibrium
from ..ode.kinetics import Kinetics
from ..pde.base.grid import Grid
from .measurement.convergence import scales_that_suffice
from .measurement.front_run import Invasion, NoFrontLeft
from .measurement.measure import Measurement, measure_front
from .measurement.scales import Scales, first_scales, in_habitat
from .measurement.travelling_wave import WaveSolver
from .measurement.window import planar
from .theory.edge import Edge, as_flow
from .theory.periodic import PeriodicHabitat
from .theory.rear import is_stable
from .theory.spreading import Spreading, linear_spreading, tail_speeds
from .theory.states import Seed, disturbed, given_behind, invaded_state, seed_for

#: If diffusivities differ by more than this share between the two sides, the explicit part of a step is unstable.
_MAX_DIFFUSIVITY_CHANGE = 0.2
#: A front with a corner converges at low order, so its first grid is this many times as fine.
_CORNER_REFINEMENT = 8


def _own_diffusivities(model: Model, states: Array, length: float) -> Array:
    """[state, field]. They are read at the wavenumber 1/length, where they are not lost in the reactions' rounding."""
    linear = Linearisation(model)

    def entries(k: float) -> Array:
        factors = {"laplace": -k * k, "dx": 1j * k}
        return np.array([linear.entries(u, lambda op: factors.get(op.name, 0.0), model.parameters) for u in states])

    return length**2 * (entries(0.0) - entries(1 / length)).real[:, :: len(model.fields) + 1]


class Front:
    """`period` is the domain of a model that varies in x. The invaded state lies on the side of `direction`."""

    def __init__(
        self,
        model: Model,
        period: Grid | None,
        ahead: Mapping[str, float],
        behind: Mapping[str, float] | None,
        direction: int,
    ) -> None:
        self.model, self.direction, self.habitat = model, direction, None
        self._switches = [node for node in walk(model.expressions) if node.op in SWITCHES]
        if model.uses("x"):
            assert period is not None
            with located("--ahead"):
                if np.isnan(state := model.state(ahead)).any():
                    raise InputError(f"in a habitat that varies, give every field ({', '.join(model.fields)})")
            self.habitat = PeriodicHabitat(planar(model, 1), period.line(0), state)
        with located("--ahead"):
            #: A model that does not vary, and its invaded state. For a habitat, those of its best place.
            self._uniform, self.ahead = (
                self.habitat.frozen_models[0] if self.habitat else (model, invaded_state(model, ahead))
            )
        with located("--behind"):
            #: The start that was asked for.
            self.given_behind = None if behind is None else given_behind(self._uniform, behind, self.ahead)

    @property
    def named_ahead(self) -> dict[str, float]:
        if self.habitat:
            return dict(zip(self.model.all_fields, self.habitat.mean_ahead.tolist(), strict=True))
        return self.model.whole_state(self.ahead)

    def named(self, state: Array) -> dict[str, float]:
        return self.model.named(state) if self.habitat else self.model.whole_state(state)

    def _uniform_spreading(self, direction: int) -> Spreading | None:
        given = self.given_behind
        absent = None if given is None else Kinetics(self._uniform).factored & (given == 0) & (self.ahead == 0)
        return linear_spreading(self._uniform, self.ahead, direction, absent)

    def spreading(self, direction: int) -> Spreading | None:
        at_best = self._uniform_spreading(direction)
        if self.habitat is None or (at_best and not at_best.decay_rate):
            return at_best
        # Places that are all stable may still make up an unstable habitat, as when stages need different ones.
        return self.habitat.spreading(direction, (at_best and at_best.decay_rate) or 1 / self.habitat.length)

    @cached_property
    def linear(self) -> Spreading | None:
        return self.spreading(self.direction)

    @property
    def accelerates(self) -> bool:
        return self.linear is not None and self.linear.speed == np.inf

    def tail_speeds(self) -> tuple[Array, Array]:
        """Decay rates around the selected one, and the speed of the fastest tail at each."""
        if self.linear is None or (self.habitat and not self.linear.decay_rate):
            return np.zeros(0), np.zeros(0)
        if self.habitat:
            return self.habitat.tail_speeds(self.direction, self.linear)
        return tail_speeds(self.model, self.ahead, self.direction, self.linear)

    @cached_property
    def _seed(self) -> Seed:
        if self.habitat is None:
            return seed_for(self.model, self.ahead, self.linear, self.given_behind)
        for model, state in self.habitat.frozen_models:
            with suppress(InputError):
                ahead = nearest_equilibrium(model, model.named(state)).state
                return seed_for(model, ahead, linear_spreading(model, ahead, self.direction), self.given_behind)
        raise InputError("the invaded state is stable, so name the state behind with --behind")

    def _scales(self, behind: Array, ripple: float) -> Scales:
        scales = first_scales(self._uniform, self.ahead, behind, self.linear, ripple)
        if self.habitat is None:
            return scales
        with suppress(InputError):
            model, state = self.habitat.frozen_models[-1]
            at_worst = first_scales(model, state, behind, None, 0.0)
            scales = replace(scales, spacing=min(scales.spacing, at_worst.spacing))
        # Where coefficients jump, the check is on a grid twice as fine, and that one gives the result.
        cells = self.habitat.cells // (2 if self._switches else 1)
        return in_habitat(scales, self.habitat.length, cells, self.linear)

    @property
    def must_exist(self) -> bool:
        """Whether a front must exist, since the invaded state is unstable or another one is stable."""
        return self.linear is not None or self._seed.is_weakly_unstable or self._stable_behind is not None

    @property
    def _stable_behind(self) -> Array | None:
        state, kinetics = self._seed.state, Kinetics(self._uniform)
        if state is None or self.habitat or not kinetics.is_equilibrium(state):
            return None
        return state if is_stable(self.model, state) else None

    def wave_solver(self, scales: Scales) -> WaveSolver:
        return WaveSolver(Edge(self._uniform, self.ahead, self.direction), self.linear, scales)

    def _measure(self, progress: Callable[[float], None]) -> Measurement:
        model, seed = self._uniform, self._seed
        behind, ripple = disturbed(model, self.ahead) if seed.state is None else (seed.state, 0.0)
        scales = self._scales(behind, ripple)
        diffusivities = _own_diffusivities(as_flow(model), np.array([self.ahead, behind]), scales.spacing)
        least, most = np.sort(np.abs(diffusivities), axis=0)
        has_corner = any(node.uses("u") for node in self._switches) or bool(((least == 0) & (most > 0)).any())
        needs_engine = has_corner or self.habitat or (most - least > _MAX_DIFFUSIVITY_CHANGE * most).any()
        invasion = Invasion(
            edge=Edge(model, self.ahead, self.direction),
            behind=behind,
            linear=self.linear,
            needs_engine=bool(needs_engine),
            is_nonsmooth=has_corner or bool(self._switches),
            habitat=self.habitat,
            is_weakly_unstable=seed.is_weakly_unstable,
            is_disturbance=seed.state is None,
        )
        if self.linear and not (self.habitat or invasion.is_disturbance or has_corner):
            scales = scales_that_suffice(invasion, scales, first_scales(model, self.ahead, behind, None, ripple))
        if has_corner:
            scales = replace(scales, spacing=scales.spacing / _CORNER_REFINEMENT)
        return measure_front(invasion, scales, progress)

    def measure(self, progress: Callable[[float], None] = lambda share: None) -> Measurement:
        with one_thread():
            try:
                return self._measure(progress)
            except NoFrontLeft:
                if self.linear or (behind := self._stable_behind) is None:
                    raise
            # It retreats, and trails a long recovery on the invaded side. Seen from there, that is an ordinary wake.
            reverse = Front(self.model, None, self.model.named(behind), self.model.named(self.ahead), -self.direction)
            jump = self.model.completed(behind) - self.model.completed(self.ahead)
            return Front._measure(reverse, progress).mirrored(behind, jump)
