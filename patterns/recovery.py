"""Which densities are nearly gone at the end of a run, but can recover, as a seasonal population does after winter.

There are two signs of it. A density may have recovered before, in a cycle that lasted longer than its present trough.
Or the forcing may turn in its favour. Small densities w_i φ_i with fixed profiles φ obey w' = w M(t), where
M_ji = ⟨φ_i, F_i(t, φ_j)⟩/⟨φ_i, φ_i⟩ (Galerkin projection). That can be integrated past the end of the run. Neither sign
is sure to show, so their absence proves no extinction.
"""

import numpy as np

from ..core.arrays import Array
from ..models.forcing import longest_safe_step
from .conventions import FAINT
from .sampled_run import RightSide, SampledRun

#: M is sampled twice in the longest step that passes over no change of the forcing.
_SAMPLES_PER_STEP = 2
#: This many samples cover twice the run's length, or 60 periods of the fastest forcing if that is less.
_SAMPLES = 400


def _falls(run: SampledRun, fields: Array, levels: Array) -> list[Array]:
    """For each of the fields, the frames at which it has just fallen below its level."""
    is_low = np.array([run.heights(index)[fields] < levels for index in range(len(run.times))])
    return [np.flatnonzero(column[1:] & ~column[:-1]) + 1 for column in is_low.T]


def _is_within_a_cycle(times: Array, falls: Array) -> bool:
    """Whether the time since the last fall is shorter than the longest gap between two falls."""
    return bool(times[-1] - times[falls[-1]] < np.diff(times[falls]).max(initial=0.0))


def _seeded_states(run: SampledRun, fields: Array, levels: Array, last_falls: list[int]) -> list[Array]:
    """The last frame with just one of the fields present: at its level, and in the profile that it had as it fell."""
    states = []
    for field, level, fall in zip(fields, levels, last_falls, strict=True):
        state, profile = run.frame(len(run.times) - 1).copy(), run.frame(fall - 1)[field]
        state[fields] = 0.0
        state[field] = level * profile / profile.max()
        states.append(state)
    return states


def _projected_jacobian(right_side: RightSide, t: float, seeded: list[Array], fields: Array) -> Array:
    """M(t). It couples the fields, which may be stages of one species."""
    profiles = np.array([state[field].ravel() for state, field in zip(seeded, fields, strict=True)])
    responses = np.array([right_side(t, state)[fields].reshape(profiles.shape) for state in seeded])
    return np.nan_to_num((responses * profiles).sum(-1) / (profiles**2).sum(-1))


def _grow_back(run: SampledRun, fields: Array, levels: Array, last_falls: list[int]) -> Array:
    """For each of the fields, whether the projection has it back above its level after the end of the run."""
    model, until, first = run.model, float(run.times[-1]), max(last_falls)
    is_back, is_refuted = np.zeros((2, len(fields)), bool)
    if not model.uses("t") or run.right_side is None:
        return is_back
    step = longest_safe_step(model, until) / _SAMPLES_PER_STEP
    step = max(int(step), 1) if model.is_map else step
    times = run.times[first] + step * np.arange(_SAMPLES)
    if times[-1] <= until:
        return is_back
    from scipy.linalg import expm

    seeded = _seeded_states(run, fields, levels, last_falls)
    amplitudes = run.heights(first)[fields] / levels
    for t in times:
        if model.is_map:
            matrix = np.eye(len(fields)) + _projected_jacobian(run.right_side, t, seeded, fields)
            amplitudes = amplitudes @ np.linalg.matrix_power(matrix, int(step))
        else:
            matrix = _projected_jacobian(run.right_side, t + step / 2, seeded, fields)
            amplitudes = amplitudes @ expm(step * matrix)
        if t + step <= until:
            # The other fields are held at their last values. If that misleads, it shows where the run is known.
            is_refuted |= amplitudes > 1
        else:
            is_back |= amplitudes > 1
        if (is_back | is_refuted).all():
            break
    return is_back & ~is_refuted


def recovering_fields(run: SampledRun, peaks: Array) -> list[int]:
    """The densities that end below `FAINT` of their peaks, and show a sign of recovery."""
    is_low = run.heights(len(run.times) - 1) < FAINT * peaks
    if not is_low.any():
        return []
    fields = np.flatnonzero(is_low)
    levels = FAINT * peaks[fields]
    falls = _falls(run, fields, levels)
    is_cycling = np.array([_is_within_a_cycle(run.times, own) for own in falls])
    return fields[is_cycling | _grow_back(run, fields, levels, [int(own[-1]) for own in falls])].tolist()


def recovery_note(run: SampledRun, fields: list[int]) -> str:
    names = " and ".join(f"'{run.model.fields[field]}'" for field in fields)
    return f"{names} fell below {FAINT:.0e} of the peak, but can recover; run longer to see whether that happens"
