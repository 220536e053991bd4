"""Which densities are nearly gone at the end of a run, but can recover, as a seasonal population does after winter.

There are two signs of it. A density may have come back before, and not yet been away for as long as that cycle took.
Or the equations may turn in its favour. A small population φ grows at the Rayleigh quotient ⟨φ, F(t, φ)⟩/⟨φ, φ⟩, which
can be evaluated past the end of the run. It is back once the integral of that rate, from when it fell, is positive.
"""

import numpy as np

from ..core.arrays import Array
from ..models.forcing import longest_safe_step
from ..models.linear import exponents
from .evidence import Evidence, RightSide
from .extinction import low_densities
from .kinds import FAINT

#: The growth rate is sampled twice in the longest step that passes over no change of the forcing.
_SAMPLES_PER_STEP = 2
#: So many samples reach twice the run's length ahead, or 60 periods of a fast forcing.
_SAMPLES = 400


def _falls(evidence: Evidence, fields: list[int], levels: Array) -> list[Array]:
    """For each of the fields, the frames at which it has just fallen below its level."""
    frames = (evidence.frame(index)[fields].reshape(len(fields), -1) for index in range(len(evidence.times)))
    is_low = np.array([frame.max(1) < levels for frame in frames])
    return [np.flatnonzero(column[1:] & ~column[:-1]) + 1 for column in is_low.T]


def _is_within_a_cycle(times: Array, falls: Array) -> bool:
    return bool(times[-1] - times[falls[-1]] < np.diff(times[falls]).max(initial=0.0))


def _growth_rate(right_side: RightSide, t: float, seeded: list[Array], fields: list[int], is_map: bool) -> float:
    """The leading one of the fields together, which may be stages of one species. Each state has one of them seeded."""
    profiles = np.array([state[field].ravel() for state, field in zip(seeded, fields, strict=True)])
    responses = np.array([right_side(t, state)[fields].reshape(profiles.shape) for state in seeded])
    matrix = np.nan_to_num((responses * profiles).sum(-1) / (profiles**2).sum(-1))
    return float(exponents(np.linalg.eigvals(matrix + is_map * np.eye(len(fields))), is_map).max())


def _grows_back(evidence: Evidence, fields: list[int], levels: Array, last_falls: list[int]) -> bool:
    """Each field keeps the profile that it had as it fell, and the other fields stay as they are at the end."""
    model, until = evidence.model, float(evidence.times[-1])
    if not model.uses("t") or evidence.right_side is None:
        return False
    step = longest_safe_step(model, until) / _SAMPLES_PER_STEP
    times = evidence.times[max(last_falls)] + step * np.arange(_SAMPLES)
    if times[-1] <= until:
        return False
    seeded = []
    for field, level, fall in zip(fields, levels, last_falls, strict=True):
        state, profile = evidence.frame(len(evidence.times) - 1).copy(), evidence.frame(fall - 1)[field]
        state[fields] = 0.0
        state[field] = level * profile / profile.max()
        seeded.append(state)
    integral = 0.0
    for t in np.floor(times) if model.is_map else times:
        integral += step * _growth_rate(evidence.right_side, t, seeded, fields, model.is_map)
        if t > until and integral > 0:
            return True
    return False


def recovery_note(evidence: Evidence) -> str | None:
    """None unless a density that has become too faint to count as a variation can recover."""
    is_low, peaks = low_densities(evidence, FAINT)
    if not (fields := np.flatnonzero(is_low).tolist()):
        return None
    levels = FAINT * peaks[fields]
    falls = _falls(evidence, fields, levels)
    is_cycling = any(_is_within_a_cycle(evidence.times, own) for own in falls)
    if not (is_cycling or _grows_back(evidence, fields, levels, [int(own[-1]) for own in falls])):
        return None
    names = " or ".join(f"'{evidence.model.fields[field]}'" for field in fields)
    return f"{names} is below {FAINT:.0e} of its peak at the end, but can recover; run longer to see whether it does"
