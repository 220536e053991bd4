"""Which densities have died out by the end of a run."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..ode.kinetics import Kinetics
from .evidence import Evidence

#: Against a density's peak over the run, the level below which it counts as gone, unless it is rising again.
_GONE = 1e-6
#: Below this share of the peak, a frame may hold only rounding errors, which neither rise nor fall.
_ROUNDING = 1e-12
#: Over the last third of the run, a density that dies out falls by this factor at least. By 1/t it falls by 2/3.
_STILL_FALLING = 0.9
#: The frames, spread over the run, in which the peaks are sought.
_PROBES = 12
#: A field follows a slow forcing if it lags behind its equilibrium by less than this share of itself.
_LAG = 0.02


class Extinction(NamedTuple):
    fields: list[int]
    #: The first frame from which all of them are gone.
    first_frame: int

    def note(self, evidence: Evidence) -> str:
        names = " and ".join(f"'{evidence.model.fields[field]}'" for field in self.fields)
        note = (
            f"{names} {'is' if len(self.fields) == 1 else 'are'} extinct: below {_GONE:.0e} of the peak from "
            f"t = {evidence.times[self.first_frame]:.4g} on"
        )
        if evidence.model.uses("t"):
            note += ". The equations change with time, so a later recovery is not ruled out"
        return note

    def afterwards(self, evidence: Evidence) -> Evidence:
        """With zeros for what is left of those fields."""
        is_gone = np.isin(np.arange(len(evidence.model.fields)), self.fields)

        def frame(index: int) -> Array:
            values = evidence.frame(index).copy()
            values[is_gone] = 0.0
            return values

        return replace(evidence, frame=frame)


def _by_field(evidence: Evidence, index: int) -> Array:
    return evidence.frame(index).reshape(len(evidence.model.fields), -1)


def heights(evidence: Evidence, index: int) -> Array:
    """Each field's largest value in a frame."""
    return _by_field(evidence, index).max(1)


def density_peaks(evidence: Evidence) -> Array:
    """Each field's peak over the run. It is NaN for one that turns negative or stays zero, so nothing is below it."""
    probes = np.unique(np.linspace(0, len(evidence.times) - 1, _PROBES).round().astype(int)).tolist()
    frames = (_by_field(evidence, index) for index in probes)
    lows, highs = np.array([(frame.min(1), frame.max(1)) for frame in frames]).swapaxes(0, 1)
    peaks = highs.max(0)
    return np.where((peaks > 0) & (lows.min(0) > -_GONE * peaks), peaks, np.nan)


def extinction_in(evidence: Evidence, peaks: Array, recovering: list[int]) -> Extinction | None:
    last = len(evidence.times) - 1
    if last == 0:
        return None
    before, now = heights(evidence, last - 1), heights(evidence, last)
    # After a huge start, a density may also be far below its peak as it settles at its carrying capacity.
    keeps_falling = (now < before) & (now < _STILL_FALLING * heights(evidence, 2 * last // 3))
    is_gone = (now < _GONE * peaks) & (keeps_falling | (now < _ROUNDING * peaks))
    is_gone[recovering] = False
    if not is_gone.any():
        return None
    first = last
    while first > 0 and (heights(evidence, first - 1) < _GONE * peaks)[is_gone].all():
        first -= 1
    return Extinction(np.flatnonzero(is_gone).tolist(), first)


def follows_forcing(evidence: Evidence) -> bool:
    """Whether a uniform last frame is nearly the equilibrium of the equations as they are at that time."""
    model, index = evidence.model, len(evidence.times) - 1
    if not model.uses("t") or model.uses("x", "y") or evidence.right_side is None:
        return False
    state = evidence.frame(index).reshape(len(model.fields), -1).mean(1)
    present, kinetics, t = np.flatnonzero(state), Kinetics(model), np.float64(evidence.times[index])
    jacobian = kinetics.jacobian(state, t=t)[np.ix_(present, present)] - model.is_map * np.eye(len(present))
    changes = (kinetics.rates(state, t=t) - model.is_map * state)[present]
    if not np.isfinite(jacobian).all() or not (np.linalg.eigvals(jacobian).real < 0).all():
        return False
    return bool((np.abs(np.linalg.solve(jacobian, changes)) < _LAG * np.abs(state[present])).all())
