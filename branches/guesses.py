"""From the values of a simulation to a solution: the space that suits them, their speed, and their symmetry."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import TINY, Array
from ..pde.base.grid import Ends, Grid
from ..pde.coefficients.sampling import sample_across_jumps, varying_coefficients
from .cells import Cells
from .fourier import FEWEST_MODES, Fourier
from .newton import HEADROOM, MOST_UNKNOWNS, largest_size, relaxed, resolved, solved
from .onsets import is_symmetric
from .search import at_wavelength, is_pattern
from .spaces import Setting, Solution, Space
from .stepping import TOLERANCE
from .totals import Means, holding_totals, level_set_means

#: Periodic coefficients count as smooth if their series has fallen to this share within half of so many points' modes.
_SMOOTH, _PROBED_POINTS = 1e-11, 2048
#: A guess is cut where its spectrum falls below this share, since a run's own errors lie below that.
_FOR_GUESS = 1e-4
#: Against its variation, the odd part of a guess or a solution that counts as even.
_EVEN = 1e-6
#: Against a field's size, a variation of a guess that is only what is left of a run's noise.
_FAINT = 1e-6
_CENTRE_STEPS = 6
#: A smooth start may sharpen, so time steps get at least this many unknowns for each field.
_LEAST_FOR_RUN = 65
#: A run holds a whole number of wavelengths if it does so to this share.
_FITS = 1e-6


def _coefficient_modes(setting: Setting) -> int | None:
    """Those that hold the coefficients as periodic functions; None if they have a jump or a corner."""
    model, line = setting.model, Grid((setting.bounds,), (_PROBED_POINTS,))
    spectra = np.abs(line.analyse(sample_across_jumps(varying_coefficients(model), line, model.parameters)))
    last = np.flatnonzero(~(spectra <= _SMOOTH * spectra.max(1, keepdims=True)).all(0)).max(initial=0)
    return int(last) if last < _PROBED_POINTS // 4 else None


def space_for(settings: Sequence[Setting], ends: Ends, values: Array) -> Space:
    """A series wherever it converges quickly in all the settings, and else cells."""
    modes = max(values.shape[1] // (2 if ends == "periodic" else 1), FEWEST_MODES)
    if ends != "open" and not settings[0].model.uses("x"):
        return Fourier(modes, "ring" if ends == "periodic" else "mirror")
    if ends == "periodic" and None not in (needs := list(map(_coefficient_modes, settings))):
        fewest = max(filter(None, [*needs, FEWEST_MODES]))
        return Fourier(max(modes, fewest), "pinned", fewest=fewest)
    space = Cells.first(settings[0], ends, values)
    return space.resized(max(space.size, values.shape[1]))


def _with_speed(guess: Solution) -> Solution:
    """That at which a shift explains most of its time derivative."""
    space, count = guess.space, len(guess.setting.model.fields)
    if not isinstance(space, Fourier) or not space.is_translation_invariant or guess.is_uniform:
        return guess
    parts = space.rates(guess.setting, guess.state, 0.0), space.slope(guess.setting, guess.state)
    rates, slopes = ((part / guess.sizes[:, None])[:count] for part in parts)
    return replace(guess, speed=float(np.nan_to_num(-np.vdot(rates, slopes) / (np.vdot(slopes, slopes) + TINY))))


def _if_even(solution: Solution) -> Solution:
    """On the even functions, if it is even about some centre."""
    space = solution.space
    if not isinstance(space, Fourier) or not space.is_translation_invariant:
        return solution
    spectrum, modes = space.spectrum(solution.state), np.arange(space.modes + 1)
    # The overlap of the state with its mirror image in the centre x is Σ Re(c² exp(2ikx)).
    squares = ((spectrum / solution.sizes[:, None]) ** 2).sum(0) * (modes > 0)
    overlaps = np.fft.irfft(squares, 8 * len(modes))
    angle = 2 * np.pi * overlaps.argmax() / len(overlaps)
    for _ in range(_CENTRE_STEPS):
        terms = squares * np.exp(1j * modes * angle)
        angle -= (modes * terms.imag).sum() / ((modes**2 * terms.real).sum() + TINY)
    centred = spectrum * np.exp(0.5j * modes * angle)
    if (np.linalg.norm(centred.imag, axis=1) > _EVEN * solution.amplitude * solution.sizes + TINY).any():
        return solution
    even = Fourier(space.modes, "even", space.centre + float(angle) / (4 * np.pi))
    return Solution(even, solution.setting, even.state_of(centred))


def guess_through(settings: Sequence[Setting], ends: Ends, values: Array) -> Solution:
    space = space_for(settings, ends, values)
    return Solution(space, settings[0], space.through(settings[0], values))


def _prepared(settings: Sequence[Setting], ends: Ends, values: Array, means: Means | None, least: int = 0) -> Solution:
    """A guess with its symmetry, speed and totals, on a space that holds it and has at least this size."""
    guess = guess_through(settings, ends, values)
    setting, space = guess.setting, guess.space
    if isinstance(space, Fourier) and space.kind != "pinned" and guess.amplitude < _FAINT:
        guess = replace(guess, state=guess.state - space.variation(guess.state))
    guess = _if_even(guess) if is_symmetric(*(own.model for own in settings)) else guess
    size = max(round(HEADROOM * guess.space.size_for(setting, guess.state, _FOR_GUESS)), least)
    guess = guess.resized(min(size, largest_size(guess, MOST_UNKNOWNS)))
    return _with_speed(holding_totals(guess, settings[1:], means))


def _finished(settings: Sequence[Setting], found: Solution | None) -> Solution | None:
    if found and is_symmetric(*(own.model for own in settings)) and (even := _if_even(found)) is not found:
        found = solved(even) or found
    return found and resolved(found, TOLERANCE)


def refined(settings: Sequence[Setting], ends: Ends, values: Array, means: Means | None = None) -> Solution | None:
    """The solution near these values, for the first of the settings. The others are those that it may be carried to.

    Conserved totals keep the values that the guess has, or those for `means`.
    """
    guess = _prepared(settings, ends, values, means)
    return _finished(settings, solved(guess) or relaxed(guess))


def settled(settings: Sequence[Setting], start: Array) -> Solution | None:
    """The pattern that implicit time steps on one wavelength lead to from these values, if they lead to one."""
    means = level_set_means if settings[0].model.totals else None
    guess = _prepared(settings, "periodic", start, means, _LEAST_FOR_RUN)
    found = None if guess.is_uniform else _finished(settings, relaxed(guess))
    return found if found and is_pattern(found) else None


def _periods(values: Array) -> Iterator[int]:
    """Likely numbers of periods: the times that the most varied field rises through its middle; its strongest mode."""
    field = values[np.argmax(np.ptp(values, axis=1) / (np.abs(values).max(1) + TINY))]
    is_high = field > (field.max() + field.min()) / 2
    yield max(int((is_high & ~np.roll(is_high, 1)).sum()), 1)
    yield int(np.abs(np.fft.rfft(field))[1:].argmax()) + 1


def _one_period(values: Array, count: int) -> Array:
    """The part of a ring around its highest peak, made to join up."""
    points = 2 * math.ceil(values.shape[1] / count)
    ring = Grid(((0.0, 1.0),), values.shape[1:])
    fine = ring.resample(values, ring.resized([count * points]))
    leader = np.argmax(np.ptp(fine, axis=1) / (np.abs(fine).max(1) + TINY))
    part = np.roll(fine, points // 2 - fine[leader].argmax(), 1).take(np.arange(points + 1), 1, mode="wrap")
    return (part - np.outer(part[:, -1] - part[:, 0], np.linspace(-0.5, 0.5, points + 1)))[:, :-1]


def pattern_from_ring(settings: Sequence[Setting], length: float, values: Array, means: Means) -> Solution | None:
    """From values on a ring of this length. If their own wavelength is another, the pattern is stretched."""
    wavelength = settings[0].length
    fitting = [round(length / wavelength)] if abs((length / wavelength + 0.5) % 1 - 0.5) < _FITS else []
    own = list(_periods(values))
    # One wavelength may hold several peaks, but a run with other numbers of them has another wavelength.
    counts = [count for count in fitting if count and own[0] % count == 0 and (count == 1 or own[0] == count)]
    for count in dict.fromkeys([*counts, *own, *filter(None, fitting)]):
        bounds = (0.0, wavelength if count in fitting else length / count)
        part = values if count == 1 else _one_period(values, count)
        found = refined([replace(setting, bounds=bounds) for setting in settings], "periodic", part, means)
        if (
            found
            and not found.is_uniform
            and (found := found if count in fitting else at_wavelength(found, wavelength))
        ):
            return found
    return None


def evenly_spaced(setting: Setting, values: Array, means: Means | None) -> Array | None:
    """The values of the regular pattern with as many peaks as these on a ring, which drift too slowly to be refined."""
    for count in dict.fromkeys(count for count in _periods(values) if count > 1):
        cell = replace(setting, bounds=(0.0, setting.length / count))
        found = refined([cell], "periodic", _one_period(values, count), means)
        if found and not found.is_uniform:
            return np.tile(found.values(found.space.unfolded_size + 1), count)
    return None
