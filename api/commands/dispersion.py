"""mottle dispersion."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import ROUNDING, Array, Span
from ..core.errors import InputError, located
from ..ode.equilibria.search import choose_equilibrium
from ..pde.base.grid import Grid
from ..runs.experiments.experiment import Source, load
from ..runs.experiments.support import require_support
from ..runs.results import result
from ..runs.starts.level_sets import Conserved, conserved_totals, model_on_level_set
from ..runs.summaries import Named, optional
from ..turing.dispersion import Dispersion, against_short_waves
from ..turing.fluctuations import Fluctuations, white_noises
from ..turing.modes import mode_number

#: The samples of the relation if no k is given.
_WAVENUMBERS = 601
#: More of a domain's modes than this could not be told apart in a picture.
_MAX_MODES = 400
_UNBOUNDED = "growth keeps rising towards shorter waves, so no wavelength is selected. Check the sign of the diffusion"
_WALLS_IGNORED = "the modes between these walls are no waves, so this is the relation on an unbounded domain"
_WITHOUT_NOISE = "the growth rates are those without noise, and the power spectrum is that of weak noise"
_NO_SPECTRUM = (
    "the equations have noise, which this analysis leaves out. A power spectrum is predicted only for a stable state, "
    "and for noise that varies in space"
)


@dataclass(frozen=True)
class DomainMode:
    mode: int | list[int]
    wavenumber: float
    growth: float


@dataclass(frozen=True)
class DispersionSummary:
    regime: str
    growth: float
    wavenumber: float | None
    frequency: float
    state: Named
    bands: list[Span]
    conserved: list[Conserved] | None = optional()
    warnings: list[str] | None = optional()
    notes: list[str] | None = optional()
    boundary: str | list[str] | None = optional()
    fastest_mode: DomainMode | None = optional()
    power_peak: dict[str, float | None] | None = optional()


def _fastest_mode(relation: Dispersion, grid: Grid) -> DomainMode:
    mode = relation.fastest_on(grid)
    return DomainMode(mode_number(grid, mode.wavenumber, mode.angle), mode.wavenumber, mode.growth)


def _admitted(grid: Grid, highest: float) -> Array:
    """The lowest distinct |k| of the domain's modes, up to `highest`."""
    along = [np.arange(min(highest / unit, _MAX_MODES) + 1) * unit for unit in grid.fundamentals]
    k = np.unique(np.sqrt(sum(part**2 for part in np.meshgrid(*along))))
    k = k[np.diff(k, prepend=-np.inf) > ROUNDING * k][:_MAX_MODES]
    return k[k <= highest]


def dispersion(experiment: Source, *, k: Any = None) -> xr.Dataset:
    """The growth rate and frequency of every branch about the chosen equilibrium, at real or complex `k`."""
    experiment = load(experiment)
    model, habitat = experiment.model, experiment.habitat
    grid = habitat.grid if habitat and not habitat.grid.is_open else None
    with located(experiment.name):
        require_support("dispersion", experiment)
        held = model_on_level_set(experiment)
        relation = Dispersion(model, choose_equilibrium(held, experiment.at).state)
    fastest, regime = relation.fastest, relation.regime()
    fluctuations = Fluctuations(relation) if regime == "stable" and white_noises(model) else None
    notes = [_WALLS_IGNORED] if habitat and not grid else []
    if model.noise:
        notes.append(_WITHOUT_NOISE if fluctuations else _NO_SPECTRUM)
    summary = DispersionSummary(
        regime=regime,
        growth=fastest.growth,
        wavenumber=None if relation.unbounded else fastest.wavenumber,
        frequency=fastest.frequency,
        state=model.whole_state(relation.state),
        bands=relation.bands(),
        conserved=conserved_totals(held),
        warnings=[f"{_UNBOUNDED}. {against_short_waves(model)}"] if relation.unbounded else None,
        notes=notes or None,
        boundary=habitat.boundary if habitat and grid else None,
        fastest_mode=_fastest_mode(relation, grid) if grid else None,
        power_peak=dict(zip(model.fields, fluctuations.peaks(), strict=True)) if fluctuations else None,
    )
    wavenumbers = np.linspace(0, relation.range_to_show(), _WAVENUMBERS) if k is None else np.ravel(k)
    if np.imag(wavenumbers).any() and any(recipe.shape == "transform" for recipe in model.kernel_recipes):
        raise InputError("k: a kernel that is given by its transform is known at real wavenumbers only")
    values = relation.branches(wavenumbers, fastest.angle)
    variables: dict[str, Any] = {"growth": (("k", "branch"), values.real), "frequency": (("k", "branch"), values.imag)}
    coordinates: dict[str, Any] = {"k": wavenumbers.real}
    if np.iscomplexobj(wavenumbers):
        coordinates["k_imag"] = ("k", wavenumbers.imag)
    elif fluctuations:
        for name, power in zip(model.fields, fluctuations.spectrum(wavenumbers.astype(float)).T, strict=True):
            variables[f"{name}_power"] = ("k", power)
    if grid:
        coordinates["mode_k"] = _admitted(grid, wavenumbers.real.max())
        variables["mode_growth"] = ("mode_k", relation.leading_growth(coordinates["mode_k"], fastest.angle))
    return result("dispersion", experiment, summary, variables, coordinates)
