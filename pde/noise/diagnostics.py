"""What a run with noise has measured, and the warnings and notes that follow from it."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import SOLVER_NOISE, TINY, Array
from ...core.errors import NumericalError
from ...models.model import Model
from ...models.noise import roughness
from ..base.grid import Grid, fft_friendly_size

#: Values that were lifted to zero get a warning if they add up to this share of the field's mean, and else a note.
_LIFT_WARNED = 1e-2
#: The grid leaves a relative error in a variance of about this times (Δx/ℓ)², for a correlation length ℓ.
_ERROR_PER_SQUARE = 1 / 8
#: From this error on there is a note. It is that of two cells to ℓ.
_GRID_NOTED = 0.03
#: From this one on there is a warning. It is that of one cell to ℓ.
_GRID_WARNED = 0.12
#: The cells to that length that are advised, and chosen. The error is then about 1%.
CELLS_PER_LENGTH = 3.0
#: A step was too long if it turned out to cover this many e-folding times.
_MAX_E_FOLDINGS_IN_STEP = 1.0


@dataclass
class NoiseDiagnostics:
    """Arrays have an entry for each field."""

    #: The largest so far of its mean size, and of its `typical_sizes`; and its least value in a frame.
    means: Array
    sizes: Array
    least: Array
    #: What was lifted to its bound, as a mean over the domain.
    lifted: Array
    #: The largest Δx/ℓ.
    coarseness: Array
    #: The most e-folding times that a step covered, and that step's length.
    overreach: float = 0.0
    overreaching_step: float = 0.0


def typical_sizes(values: Array) -> Array:
    """Of [field, cell]: the root mean square. Empty ground lowers it less than the mean, and peaks raise it little."""
    return np.sqrt((values**2).mean(1))


def blow_up(model: Model, t: float, values: Array, sizes: Array, is_free: Array) -> NumericalError:
    """The error for values [field, cell]. `is_free` marks the fields that only their noise can take below zero."""
    with np.errstate(all="ignore"):
        growth = np.nan_to_num(np.abs(values), nan=np.inf).max(1) / (sizes + TINY)
    advice = "Check the equation's signs and denominators, or stop earlier"
    if is_free.any():
        free = model.fields[int(np.argmax(is_free))]
        advice = f"The noise of '{free}' does not vanish with it, and may have taken it below zero"
    name = model.fields[int(np.argmax(growth))]
    return NumericalError(f"by t = {t:.6g} the field '{name}' blows up or is not a number. {advice}")


def _about_signs(
    diagnostics: NoiseDiagnostics, model: Model, is_density: Array, looks_like_density: Array
) -> tuple[list[str], list[str]]:
    warnings, notes = list[str](), list[str]()
    for field, name in enumerate(model.fields):
        least, share = diagnostics.least[field], diagnostics.lifted[field] / (diagnostics.means[field] or 1.0)
        if share > SOLVER_NOISE:
            advice = "Use weaker noise" if model.is_map else "A smaller simulate.tolerance lessens that"
            (warnings if share > _LIFT_WARNED else notes).append(
                f"values of '{name}' below zero were raised to it, by {share:.1e} of its mean in all, and cells "
                f"that had some to spare gave as much. {advice}"
            )
        if least < 0 and is_density[field]:
            warnings.append(f"the density '{name}' goes down to {least:.2g}. Leave simulate.method at auto")
        elif least < 0 and looks_like_density[field]:
            notes.append(
                f"noise takes '{name}' below zero, down to {least:.2g}. If it is a density, give it noise that "
                f"vanishes with it, such as {name}*noise() or sqrt({name})*noise()"
            )
    return warnings, notes


def about_conserved_noise(diagnostics: NoiseDiagnostics, model: Model) -> list[str]:
    """Stencils lose the variance of conserved noise's shortest waves, which is about Δx/2ℓ of the whole."""
    return [
        f"the noise of '{name}' is under a derivative, and on stencils its variance may be too low by "
        f'{min(coarseness / 2, 1):.0%}. Use simulate.method = "spectral", or conv(K, noise()) with a kernel K'
        for name, term, coarseness in zip(model.fields, model.noise, diagnostics.coarseness, strict=True)
        if roughness(term) > 0 and coarseness / 2 > _GRID_NOTED
    ]


def messages(
    diagnostics: NoiseDiagnostics, model: Model, grid: Grid, is_density: Array, looks_like_density: Array
) -> tuple[list[str], list[str]]:
    """Warnings and notes."""
    warnings, notes = _about_signs(diagnostics, model, is_density, looks_like_density)
    worst = int(np.argmax(diagnostics.coarseness))
    if (error := _ERROR_PER_SQUARE * diagnostics.coarseness[worst] ** 2) > _GRID_NOTED:
        points = fft_friendly_size(max(grid.shape) * diagnostics.coarseness[worst] * CELLS_PER_LENGTH)
        size = f"about {error:.0%}" if error < 0.5 else "a large factor"
        (warnings if error > _GRID_WARNED else notes).append(
            f"{grid.label} points barely resolve the fluctuations of '{model.fields[worst]}', so their variance may be "
            f"off by {size}. Use domain.points = {points}"
        )
    if diagnostics.overreach > _MAX_E_FOLDINGS_IN_STEP:
        step = diagnostics.overreaching_step
        warnings.append(
            f"the rates rose so suddenly that steps of {step:.2g} were too long for a while. Set "
            f"simulate.max_step = {step / diagnostics.overreach / 10:.1g}"
        )
    return warnings, notes
