"""The grid and the values that a run starts from."""

import json
import math
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..kernels.base import Array
from ..models.calculus import uniform
from ..models.codegen import array_function
from ..models.errors import InputError, located
from ..models.expr import Expr, T, symbols, walk
from ..models.model import Model
from ..ode.equilibria import choose_equilibrium
from ..ode.kinetics import Kinetics
from ..ode.roots import polish
from ..pde.grid import Grid, ladder
from ..pde.resolution import MOST_AUTOMATIC, Spectrum
from ..pde.sampling import sample, sample_across_jumps
from ..turing.dispersion import Dispersion
from .documents import Document
from .experiment import Experiment
from .netcdf import opened, read_frame

#: By dimension: the fewest points chosen, those on which the start is examined, and those for a start with jumps.
_FEWEST, _PROBE, _FOR_JUMPS = {1: 256, 2: 64}, {1: 2**15, 2: 768}, {1: 8192, 2: 256}


def domain_of(document: Document, shape: tuple[int, ...] | None = None) -> Grid | None:
    """The document's grid; where its points are left out, a token one."""
    if "domain" not in document:
        return None
    domain = document["domain"]
    bounds = tuple((domain[axis][0], domain[axis][1]) for axis in "xy" if axis in domain)
    points = shape or np.broadcast_to(domain.get("points", 16), len(bounds)).tolist()
    return Grid(bounds, tuple(points), domain["boundary"] == "periodic")


def _varying_coefficients(model: Model) -> list[Expr]:
    def is_one(node: Expr) -> bool:
        return node.uses("x", "y") and not node.spatial and not node.uses("u")

    return list(filter(is_one, walk(model.equations, is_one)))


def stored_frame(experiment: Experiment) -> dict[str, Any]:
    """The frame that [start] names, and the experiment that made it."""
    start = experiment._document["start"]
    with located(f"start.file: {start['file']}"), opened(Path(start["file"])) as file:
        if missing := [name for name in experiment.fields if name not in file.variables]:
            raise InputError(f"it has no frames of the field '{missing[0]}'")
        times = file.variables["t"][...]
        index = int(np.argmin(np.abs(times - start.get("t", times[-1]))))
        if abs(times[index] - start.get("t", times[-1])) > 1e-6 * times[-1]:
            raise InputError(f"it has no frame at t = {start['t']:g}; the nearest is at {times[index]:.8g}")
        return {
            "values": read_frame(file, experiment.fields, index),
            "experiment": json.loads(file.attrs["experiment"]),
        }


class Start:
    def __init__(self, experiment: Experiment, stored: dict[str, Any] | None = None) -> None:
        """`stored` stands in for the file that [start] names, on a machine that does not have it."""
        self._experiment, self._model, self._document = experiment, experiment._model, experiment._document
        self.rng = np.random.default_rng(self._document["simulate"]["seed"])
        self.automatic = "points" not in self._document.get("domain", {"points": 0})
        self._stored = self._placed(stored or stored_frame(experiment)) if "start" in self._document else None
        self.noisy = self._stored is None and any(e.uses("n") for e in self._expressions)
        self.notes: list[str] = []
        self.warnings: list[str] = []

    @cached_property
    def _expressions(self) -> list[Expr]:
        if missing := [name for name in self._model.fields if name not in self._experiment._initial]:
            raise InputError(f"initial.{missing[0]}: this is required; give each field a start in [initial]")
        return [self._experiment._initial[name] for name in self._model.fields]

    @cached_property
    def _constants(self) -> Array:
        model = self._model
        own = {p.value for p in model.parameter_symbols}
        if not any(name[0] == "p" and name not in own for e in self._expressions for name in e.symbols):
            return model.parameters
        with located("initial: FIELD_eq"):
            return np.append(model.parameters, choose_equilibrium(model, self._document["at"]).state)

    def _placed(self, stored: dict[str, Any]) -> tuple[Grid | None, Array]:
        values = np.array(stored["values"], float)
        grid, own = domain_of(stored["experiment"], values.shape[1:]), domain_of(self._document)
        if grid and (own is None or own.resized(grid.shape) != grid):
            where = " x ".join(str(list(ends)) for ends in grid.bounds)
            raise InputError(
                f"start.file: its domain is {'periodic' if grid.periodic else 'no-flux'} on {where}; use the same one"
            )
        return grid, values

    def _require_finite(self, values: Array) -> Array:
        for name, field in zip(self._model.fields, values, strict=True):
            if not np.all(np.abs(field) < 1e100):
                raise InputError(f"initial.{name}: the start is not a finite number everywhere")
        return values

    def uniform_state(self) -> Array:
        """The start of a run without a domain."""
        if self._stored is not None:
            return self._stored[1]
        noises, constants = self.rng.standard_normal(len(self._experiment._noises)), self._constants
        arguments = (T, *symbols("p", len(constants)), *symbols("n", len(noises)))
        function = array_function(uniform(self._expressions), arguments)
        return self._require_finite(np.array(function(np.float64(0), *constants, *noises), float))

    def smooth_part(self, grid: Grid, finite: bool = True) -> Array:
        """The start without its noise."""
        if self._stored is None:
            quiet = [np.zeros(grid.shape)] * len(self._experiment._noises)
            values = sample(self._expressions, grid, self._constants, quiet)
            return self._require_finite(values) if finite else values
        source, values = self._stored
        return source.resample(values, grid) if source else np.multiply.outer(values, np.ones(grid.shape))

    def values(self, grid: Grid) -> tuple[Array, Array]:
        """The first frame, and what the solver starts from."""
        if self._stored is not None:
            source, stored = self._stored
            values = self.smooth_part(grid)
            if (
                source
                and (lost := np.abs(grid.resample(values, source) - stored).max() / (np.abs(stored).max() or 1)) > 1e-6
            ):
                self.notes.append(f"the stored frame loses detail of relative size {lost:.1e} on this grid")
            return values, values
        noises = list(self.rng.standard_normal((len(self._experiment._noises), *grid.shape)))
        exact = self._require_finite(sample(self._expressions, grid, self._constants, noises))
        averaged = self._require_finite(sample_across_jumps(self._expressions, grid, self._constants, noises))
        if not np.array_equal(exact, averaged):
            self.notes.append("where the start jumps within a cell, the solver starts from that cell's average")
            self.noisy = False
        elif not self.automatic:
            self._check_aliasing(grid)
        return exact, averaged

    def _check_aliasing(self, grid: Grid) -> None:
        """A wave or a spike that falls between the points leaves no tail to give it away."""
        other = grid.resized([ladder(points + 1) for points in grid.shape])
        seen, true = grid.resample(self.smooth_part(grid), other), self.smooth_part(other, finite=False)
        for name, a, b in zip(self._model.fields, seen, true, strict=True):
            if np.isfinite(b).all() and (a - b).std() > 0.3 * max(a.std(), b.std()) + 1e-12 * np.abs(b).max():
                self.warnings.append(
                    f"the grid is too coarse for the start of '{name}', and shows another shape. "
                    "Use more points, or leave domain.points out"
                )

    def dispersion(self, values: Array) -> Dispersion | None:
        """About the equilibrium that a nearly uniform start is close to, if there is one."""
        if self._model.uses("x", "y", "t") or self._model.is_map:
            return None
        flat, kinetics = values.reshape(len(values), -1), Kinetics(self._model)
        means = flat.mean(1)
        states, found = polish(kinetics, means[None], kinetics.absent(means[None]), iterations=30)
        sizes = np.where(states[0] != 0, np.abs(states[0]), 1.0)
        if found[0] and (np.abs(means - states[0]) + flat.std(1) < 0.5 * sizes).all():
            with suppress(InputError):
                return Dispersion(self._model, states[0])
        return None

    def grid(self) -> tuple[Grid, tuple[int, ...], Dispersion | None]:
        """The first grid, the coarsest one that still holds every growing mode, and their dispersion relation."""
        grid = domain_of(self._document)
        assert grid is not None
        dimension = grid.dimension
        probe = grid.resized([_PROBE[dimension]] * dimension) if self.automatic else grid
        if self.automatic and self._stored and self._stored[0]:
            probe = self._stored[0]
        smooth = self.smooth_part(probe)
        dispersion = self.dispersion(smooth)
        highest = dispersion.highest_growing if dispersion else 0.0
        highest = min(highest, 4 * dispersion.fastest.wavenumber or highest) if dispersion else 0.0
        needed = [2 * min(highest, 1e300) * length / math.pi for length in grid.lengths]
        least = [ladder(min(count, MOST_AUTOMATIC[dimension] // 4)) for count in needed]
        if not self.automatic:
            return grid, tuple(least), dispersion
        # Coefficients that vary in space need resolving as much as the start does.
        static = sample(_varying_coefficients(self._model), probe, self._model.parameters)
        rows = probe.analyse(np.nan_to_num(np.concatenate([smooth, static]))).reshape(len(smooth) + len(static), -1)
        spectrum = Spectrum(probe, rows.view(float))
        allowed = spectrum.allowed(self._document["simulate"]["tolerance"])
        shape = []
        for axis, points in enumerate(probe.shape):
            fewest = max(least[axis], _FEWEST[dimension])
            enough = max(spectrum.sufficient(axis, allowed, fewest), fewest)
            rough = enough >= points and not self._stored
            shape.append(max(_FOR_JUMPS[dimension], fewest) if rough else enough)
        return grid.resized(shape), tuple(least), dispersion
