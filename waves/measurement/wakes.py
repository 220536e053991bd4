"""What a front leaves behind it, from the turning points of its profile.

The phase speed is the least-squares fit of u_t = -c u_x between them, or for a map of u(x, t + 1) = u(x - c, t). Where
the linear theory of the state behind is known (see `rear`), it decides what the profile leaves open.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.arrays import SOLVER_NOISE, Array
from ...models.model import Model
from ..theory.rear import MIN_SWING, WakeTheory, equilibrium_after, equilibrium_at, wake_theory

#: A turning point is strong if it swings by at least this share of the largest swing.
_STRONG_SWING = 0.25
#: Waves last only if there are this many strong turning points, which make two whole waves.
_MIN_LASTING_TURNS = 5
#: The last of them must be within this many of their gaps from the wake's end.
_MAX_GAPS_FROM_END = 3
#: Waves fade if each swing is less than the one before, and the last is less than this share of the first.
_FADED = 0.95
#: A pulse and its undershoot have this many turning points, which count only if the linear theory oscillates.
_TURNS_OF_PULSE = 3
#: A pattern stands if it moves at less than this share of the front's speed.
_MAX_STANDING_SPEED = 0.1
#: An oscillation lasts if the wake's end changes at this share of the front's own rate.
_MIN_LASTING_RATE = 0.2
#: That rate is taken over this many waves, since those before may still be dying out.
_WAVES_AT_END = 2
#: The shifts that are tried within one wavelength of a map's wake, before the best is refined.
_SHIFTS = 32


class Sampling(NamedTuple):
    """What is needed to read a wake's profile and rates."""

    spacing: float
    #: The front's speed.
    speed: float
    #: If so, a rate is the change to the next generation.
    is_map: bool


class _Clarity(NamedTuple):
    """Orders the fields by how clearly they show a wake."""

    lasting: bool
    #: The swing of its turning points, against its range.
    swing: float


@dataclass(frozen=True)
class Wake:
    #: monotone, oscillatory (dying out), patterned (standing) or wave train (moving)
    kind: str
    wavelength: float | None = None
    #: Positive in the direction in which the front travels.
    phase_speed: float | None = None


def _extrema(profile: Array, least_swing: float) -> list[int]:
    """Turning points in order from the start, between which the profile swings by at least `least_swing`."""
    candidates = [*(np.flatnonzero(np.diff(np.diff(profile) > 0)) + 1), len(profile) - 1]
    kept, extreme, heading = [], 0, 0.0
    for i in candidates:
        change = profile[i] - profile[extreme]
        if change * heading > 0:
            extreme = i
        elif abs(change) > least_swing:
            if heading:
                kept.append(extreme)
            extreme, heading = i, np.sign(change)
    return kept


def _flanks(profile: Array, turns: list[int]) -> list[float]:
    """The places, in cells, at which the profile is halfway from each turning point to the next."""
    places = []
    for first, last in pairwise(turns):
        share = (profile[first : last + 1] - profile[first]) / (profile[last] - profile[first])
        beyond = int(np.argmax(share >= 0.5))
        places.append(first + beyond - float((share[beyond] - 0.5) / (share[beyond] - share[beyond - 1])))
    return places


def _fades(swings: Array) -> bool:
    return bool((np.diff(swings) < 0).all() and swings[-1] < _FADED * swings[0])


def _shift_in_generation(profile: Array, change: Array, region: slice, wavelength: float, expected: float) -> float:
    """In cells. Shifts that differ by a wavelength look alike, so this is the one nearest to the expected."""
    from scipy.optimize import minimize_scalar

    cells = np.arange(len(profile))

    def mismatch(shift: float) -> float:
        shifted = np.interp(cells[region] + shift, cells, profile, left=np.nan, right=np.nan)
        differences = (shifted - (profile + change)[region])[np.isfinite(shifted)]
        return float(np.mean(differences**2)) if len(differences) else np.inf

    best, gap = min(expected + wavelength * np.linspace(-0.5, 0.5, _SHIFTS + 1), key=mismatch), wavelength / _SHIFTS
    return float(minimize_scalar(mismatch, bounds=(best - gap, best + gap), method="bounded").x)


def _field_wake(
    profile: Array, rate: Array, size: float, sampling: Sampling, theory: WakeTheory | None
) -> tuple[_Clarity, Wake]:
    spacing, speed = sampling.spacing, sampling.speed
    turns = _extrema(profile, MIN_SWING * size)
    if theory and theory.is_stable and theory.wavelength is None and len(turns) <= _TURNS_OF_PULSE:
        turns = []
    if len(turns) == 1 and theory and theory.is_stable:
        return _Clarity(False, MIN_SWING), Wake("oscillatory", theory.wavelength, speed)
    if len(turns) < 2:
        return _Clarity(False, 0.0), Wake("monotone")
    strong = _extrema(profile, _STRONG_SWING * np.abs(np.diff(profile[turns])).max())
    lasting = len(strong) >= _MIN_LASTING_TURNS
    lasting = lasting and len(profile) - strong[-1] < _MAX_GAPS_FROM_END * np.diff(strong).max()
    if lasting and theory and theory.is_stable and _fades(np.abs(np.diff(profile[strong[:-1]]))):
        lasting = False
    # The front's own overshoot has another length than the waves that it leaves, so it is left out if enough remains.
    used = turns[1:] if len(turns) > 3 else turns
    if lasting:
        used = strong[len(strong) // 3 :]
    # The crest of a flat-topped wave may lie anywhere on its top.
    marks = _flanks(profile, used) if lasting else used
    waves = (len(marks) - 1) // 2
    length = (marks[2 * waves] - marks[0]) / waves if waves else 2 * (marks[1] - marks[0])
    region = slice(used[0], used[-1] + 1)
    if sampling.is_map:
        # Swings that die out go with the front.
        phase_speed = spacing * _shift_in_generation(profile, rate, region, length, 0.0 if lasting else speed / spacing)
    else:
        slope = -np.gradient(profile / size, spacing)[region]
        phase_speed = float(-rate[region] @ slope / (slope @ slope) / size)
    kind = "oscillatory"
    if lasting:
        kind = "patterned" if abs(phase_speed) < _MAX_STANDING_SPEED * abs(speed) else "wave train"
    wavelength = theory.wavelength if theory and theory.is_stable and not lasting else None
    wake = Wake(kind, wavelength or float(length * spacing), phase_speed)
    return _Clarity(bool(lasting), np.ptp(profile[turns]) / size), wake


def describe_wake(profiles: Array, rates: Array, sampling: Sampling, theory: WakeTheory | None = None) -> Wake:
    """From profiles[field] and their time derivatives, which start at the front and run backwards."""
    sizes = np.ptp(profiles, axis=1)
    varying = np.flatnonzero(sizes > SOLVER_NOISE * np.abs(profiles).max(1))
    if not len(varying):
        return Wake("monotone")
    found = [_field_wake(profiles[f], rates[f], sizes[f], sampling, theory) for f in varying]
    _, clearest = max(found, key=lambda pair: pair[0])
    return clearest


class Rear(NamedTuple):
    wake: Wake
    #: The equilibrium that the profile is near or approaching, else its last value; None if its waves last.
    state: Array | None
    #: None unless that is an equilibrium.
    theory: WakeTheory | None
    #: Whether the profile ends before it is near any equilibrium.
    is_unfinished: bool = False


def judge_rear(
    model: Model, fields: Array, rates: Array, spacing: float, speed: float, direction: int, length: float
) -> Rear:
    """The wake and the state behind. The arrays are as for `describe_wake`; `length` is typical of the front."""
    far, sizes = fields[:, -max(fields.shape[1] // 2, 1) :], np.abs(fields).max(1)
    state, theory, is_unfinished = None, None, False
    if model.is_homogeneous and not model.has_delays:
        # An oscillation may not have died down, but it surrounds its equilibrium.
        candidates = (equilibrium_at(model, near, sizes) for near in (far[:, -1], far.mean(1)))
        state = next((found for found in candidates if found is not None), None)
        if is_unfinished := state is None:
            # A recovery that outlasts the profile is so slow that transport has no part in it.
            state = equilibrium_after(model, far[:, -1], sizes)
        theory = None if state is None else wake_theory(model, state, direction, speed, length)
    # If the profile never reaches that state, an oscillation about it says nothing of the profile.
    swings_elsewhere = is_unfinished and theory is not None and theory.wavelength is not None
    wake = describe_wake(fields, rates, Sampling(spacing, speed, model.is_map), None if swings_elsewhere else theory)
    last_waves = round(_WAVES_AT_END * wake.wavelength / spacing) if wake.wavelength else far.shape[1]
    still_oscillates = (
        np.abs(rates[:, -min(last_waves, far.shape[1]) :]).max() > _MIN_LASTING_RATE * np.abs(rates).max()
    )
    if wake.kind == "oscillatory" and theory and not (theory.is_stable or is_unfinished) and still_oscillates:
        # Too few crests show in this profile, but an unstable state does not let them die out.
        wake = replace(wake, kind="wave train")
    if wake.kind in ("patterned", "wave train"):
        return Rear(wake, None, None)
    return Rear(wake, far[:, -1] if state is None else state, theory, is_unfinished)
