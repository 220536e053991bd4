"""Why a pattern may fail to appear."""

import math

import numpy as np

from ...models.noise import WHITE
from ...pde.base.engine import Problem
from ...pde.base.grid import Grid, fft_friendly_size
from ...turing.dispersion import Dispersion, against_short_waves

#: The fastest wave counts as infinitely long if its length times the band's highest wavenumber exceeds this.
_INFINITELY_LONG = 2000
#: A mode beyond this fraction of the grid's highest leaves no room for its harmonics.
_BARELY_RESOLVED = 0.75
#: The advice is then this many points to its wavelength.
_POINTS_PER_WAVE = 8


def _about_fastest_mode(grid: Grid, dispersion: Dispersion, automatic: bool) -> list[str]:
    if dispersion.unbounded:
        return [
            "the shortest waves grow fastest, so the pattern's scale is set by the grid. "
            + against_short_waves(dispersion.model)
        ]
    mode, wavelength = dispersion.fastest, 2 * math.pi / dispersion.fastest.wavenumber
    nearest = max(round(mode.wavenumber / grid.fundamentals[0]), 1) * grid.fundamentals[0]
    if dispersion.leading_growth(np.array(nearest)).item() <= 0:
        mode = dispersion.fastest_on(grid)
    if wavelength * dispersion.highest_growing > _INFINITELY_LONG:
        # Name one that a domain can hold: that in the middle of the band.
        wavelength = 4 * math.pi / dispersion.highest_growing
    if mode.growth <= 0:
        length = wavelength if grid.periodic else wavelength / 2
        return [
            f"the state is unstable to waves of length {wavelength:.4g}, but the domain is too short for them, or "
            f"none of its modes falls in the unstable band. Make its length a multiple of {length:.4g}"
        ]
    if not automatic and mode.wavenumber > _BARELY_RESOLVED * math.pi / min(grid.spacings):
        return [
            f"the grid is too coarse for the fastest-growing waves, of length {wavelength:.4g}. Use domain.points = "
            f"{fft_friendly_size(_POINTS_PER_WAVE * max(grid.lengths) / wavelength)} or more, or leave it out"
        ]
    return []


def obstacles(problem: Problem, dispersion: Dispersion | None) -> list[str]:
    model, grid = problem.model, problem.domain
    if grid.is_open:
        # The walls disturb a uniform start, and the domain's modes are no waves.
        return []
    messages = []
    varies = any(np.ptp(values.reshape(len(values), -1), axis=1).any() for values in (problem.values, problem.earlier))
    is_uniform = not (varies or model.uses("x", "y") or any(term.uses(WHITE, "x", "y") for term in model.noise))
    is_stable = dispersion is not None and dispersion.highest_growing == 0
    if is_uniform and not is_stable:
        messages.append(
            "the start is exactly uniform, so it stays uniform and no pattern can form. Add a perturbation such "
            "as 1e-5*noise() in [initial]"
        )
    if dispersion is not None and not is_stable and dispersion.fastest.wavenumber > 0:
        messages += _about_fastest_mode(grid, dispersion, problem.options.automatic)
    return messages
