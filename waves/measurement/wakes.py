"""What a front leaves behind it, from the turning points of its profile.

The phase speed is the least-squares fit of u_t = -c u_x between them, or for a map of u(x, t + 1) = u(x - c, t). Where
the linear theory of the state behind is known (see `rear`), it decides what the profile leaves open.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...models.model import Model
from ..theory.rear import LEAST_SWING, RearTheory, equilibrium_after, equilibrium_at, rear_theory

#: A strong turning point swings by at least this share of the largest swing.
_STRONG_SWING = 0.25
#: Waves last if there are this many strong turning points, the last within that many gaps of the wake's end.
_FEWEST_LASTING, _GAPS_FROM_END = 5, 3
#: Waves fade if each swing is less than the one before, and the last less than this share of the first.
_FADED = 0.95
#: A pulse and its undershoot have this many turning points, and no oscillation unless the linear theory has one.
_TURNS_OF_PULSE = 3
#: A pattern stands if it moves at less than this share of the front's speed.
_STANDING = 0.1
#: Against the front's, a rate of change far behind it that shows a lasting oscillation.
_RESTLESS = 0.2
#: That rate is taken over this many waves at the wake's end, since those before may still be dying out.
_WAVES_AT_END = 2
#: Against its size, a field that does not vary.
_CONSTANT = 1e-9
#: The shifts that are tried within one wavelength of a map's wake, before the best is refined.
_SHIFTS = 32


class Passage(NamedTuple):
    """How a wake's profile came about."""

    spacing: float
    #: The front's.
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

    def miss(shift: float) -> float:
        shifted = np.interp(cells[region] + shift, cells, profile, left=np.nan, right=np.nan)
        misses = (shifted - (profile + change)[region])[np.isfinite(shifted)]
        return float(np.mean(misses**2)) if len(misses) else np.inf

    best, gap = min(expected + wavelength * np.linspace(-0.5, 0.5, _SHIFTS + 1), key=miss), wavelength / _SHIFTS
    return float(minimize_scalar(miss, bounds=(best - gap, best + gap), method="bounded").x)


def _field_wake(
    profile: Array, rate: Array, size: float, passage: Passage, theory: RearTheory | None
) -> tuple[_Clarity, Wake]:
    spacing, speed = passage.spacing, passage.speed
    turns = _extrema(profile, LEAST_SWING * size)
    if theory and theory.is_stable and theory.wavelength is None and len(turns) <= _TURNS_OF_PULSE:
        turns = []
    if len(turns) == 1 and theory and theory.is_stable:
        return _Clarity(False, LEAST_SWING), Wake("oscillatory", theory.wavelength, speed)
    if len(turns) < 2:
        return _Clarity(False, 0.0), Wake("monotone")
    strong = _extrema(profile, _STRONG_SWING * np.abs(np.diff(profile[turns])).max())
    lasting = len(strong) >= _FEWEST_LASTING and len(profile) - strong[-1] < _GAPS_FROM_END * np.diff(strong).max()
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
    if passage.is_map:
        # Swings that die out go with the front.
        phase_speed = spacing * _shift_in_generation(profile, rate, region, length, 0.0 if lasting else speed / spacing)
    else:
        slope = -np.gradient(profile / size, spacing)[region]
        phase_speed = float(-rate[region] @ slope / (slope @ slope) / size)
    kind = "oscillatory"
    if lasting:
        kind = "patterned" if abs(phase_speed) < _STANDING * abs(speed) else "wave train"
    wavelength = theory.wavelength if theory and theory.is_stable and not lasting else None
    wake = Wake(kind, wavelength or float(length * spacing), phase_speed)
    return _Clarity(bool(lasting), np.ptp(profile[turns]) / size), wake


def describe_wake(profiles: Array, rates: Array, passage: Passage, theory: RearTheory | None = None) -> Wake:
    """From profiles[field] and their time derivatives, which start at the front and run backwards."""
    sizes = np.ptp(profiles, axis=1)
    varying = np.flatnonzero(sizes > _CONSTANT * np.abs(profiles).max(1))
    if not len(varying):
        return Wake("monotone")
    found = [_field_wake(profiles[f], rates[f], sizes[f], passage, theory) for f in varying]
    _, clearest = max(found, key=lambda pair: pair[0])
    return clearest


class Rear(NamedTuple):
    wake: Wake
    #: What the profile ends in, or the equilibrium that it is near or bound for; None if its waves last.
    state: Array | None
    #: None unless that is an equilibrium.
    theory: RearTheory | None
    #: Whether the profile ends before it is near any.
    is_on_its_way: bool = False


def judge_rear(
    model: Model, fields: Array, rates: Array, spacing: float, speed: float, direction: int, length: float
) -> Rear:
    """As `describe_wake`, for the fields themselves. `length` is any that is typical of the front."""
    far, sizes = fields[:, -max(fields.shape[1] // 2, 1) :], np.abs(fields).max(1)
    state, theory, is_on_its_way = None, None, False
    if model.is_homogeneous and not model.has_delays:
        # An oscillation may not have died down, but it surrounds its equilibrium.
        candidates = (equilibrium_at(model, near, sizes) for near in (far[:, -1], far.mean(1)))
        state = next((found for found in candidates if found is not None), None)
        if is_on_its_way := state is None:
            # A slow recovery may outlast the ground. So slow a change is one of the kinetics alone.
            state = equilibrium_after(model, far[:, -1], sizes)
        theory = None if state is None else rear_theory(model, state, direction, speed, length)
    # The swings of a state that the profile never reaches are none of its own.
    swings_elsewhere = is_on_its_way and theory is not None and theory.wavelength is not None
    wake = describe_wake(fields, rates, Passage(spacing, speed, model.is_map), None if swings_elsewhere else theory)
    last_waves = round(_WAVES_AT_END * wake.wavelength / spacing) if wake.wavelength else far.shape[1]
    is_restless = np.abs(rates[:, -min(last_waves, far.shape[1]) :]).max() > _RESTLESS * np.abs(rates).max()
    if wake.kind == "oscillatory" and theory and not (theory.is_stable or is_on_its_way) and is_restless:
        # Too few crests show on this ground, but an unstable state does not let them die out.
        wake = replace(wake, kind="wave train")
    if wake.kind in ("patterned", "wave train"):
        return Rear(wake, None, None)
    return Rear(wake, far[:, -1] if state is None else state, theory, is_on_its_way)
