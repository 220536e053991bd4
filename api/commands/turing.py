"""mottle turing."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Span
from ..core.errors import InputError, located
from ..models.model import Model
from ..pde.base.grid import Grid
from ..runs.experiments import ranges
from ..runs.experiments.experiment import Experiment, Source, load
from ..runs.experiments.support import require_support
from ..runs.results import columns_of, flags, result
from ..runs.starts.level_sets import conserved_totals, model_on_level_set
from ..turing.instability import REGIMES
from ..turing.landau import Reduction
from ..turing.plane import regime_diagram_of
from ..turing.scan import growth
from ..turing.thresholds import EquilibriumGrid, ParameterAxis, find_hopf_points, find_thresholds, samples_of
from ..turing.transitions import transitions
from . import turing_results as results

#: The samples of the varied parameter between which thresholds are bracketed.
_SAMPLES_ON_LINE = 129
#: The same in each row of a plane.
_SAMPLES_IN_ROW = 13
#: The rows if --along gives no count.
_DEFAULT_ROWS = 100
#: More rows than this would not show in a picture.
_MAX_ROWS = 5000
#: More compared curves than this could not be told apart.
_MAX_COMPARED = 8


def _gaps(equilibria: EquilibriumGrid, name: str) -> list[str]:
    if equilibria.exists.all():
        return []
    if equilibria.shape[0] > 1:
        return ["the chosen equilibrium ends or turns negative in part of the plane, which a plot shows hatched"]
    missing = equilibria.parameters[~equilibria.exists, equilibria.index]
    return [
        f"the chosen equilibrium ends or turns negative for {name} between {missing.min():.4g} and "
        f"{missing.max():.4g}; nothing is reported there. Choose another with --at"
    ]


def _threshold_columns(entries: list[results.ThresholdEntry], *more: str) -> dict[str, Any]:
    return columns_of(entries, "threshold", ("value", "wavenumber", "frequency", *more), ("kind", "criticality"))


def _on_line(experiment: Experiment, name: str, span: Span, modes: Grid | None) -> xr.Dataset:
    index = experiment.model.parameter_index(name)
    model = model_on_level_set(experiment, [index], needs_domain=modes is not None)
    equilibria = EquilibriumGrid(
        model, experiment.at, ParameterAxis(index, samples_of(*span, _SAMPLES_ON_LINE)), None, modes
    )
    entries = [results.threshold_entry(Reduction(equilibria, threshold)) for threshold in find_thresholds(equilibria)]
    (fastest,) = equilibria.peaks(growth)
    summary = results.LineSummary(
        parameter=model.parameter_names[index],
        thresholds=entries,
        hopf=[results.hopf_entry(equilibria, point) for point in find_hopf_points(equilibria)] or None,
        notes=results.notes_on_selection(model, entries),
        warnings=equilibria.warnings + _gaps(equilibria, name),
        boundary=experiment.habitat.boundary if experiment.habitat and modes else None,
        conserved=conserved_totals(model),
    )
    variables = _threshold_columns(entries) | {"growth": ("vary", fastest)}
    return result("turing", experiment, summary, variables, {"vary": equilibria.values})


def _plane_axes(
    model: Model, vary: int, along: ranges.Range, compare: ranges.Range | None
) -> tuple[ParameterAxis, ParameterAxis | None]:
    """The rows, and the compared parameter if there is one."""
    name, values = ranges.values(along, "--along", _DEFAULT_ROWS)
    rows, compared = ParameterAxis(model.parameter_index(name), np.sort(values)), None
    indices = [vary, rows.parameter]
    if compare is not None:
        name, values = ranges.values(compare, "--compare")
        compared = ParameterAxis(model.parameter_index(name), values)
        indices.append(compared.parameter)
    too_many = len(rows.values) > _MAX_ROWS or (compared is not None and len(compared.values) > _MAX_COMPARED)
    if len(set(indices)) < len(indices) or len(rows.values) < 2 or too_many:
        raise InputError(
            f"--along: expected another parameter, with 2 to {_MAX_ROWS} values, and at most {_MAX_COMPARED} to compare"
        )
    return rows, compared


def _in_plane(
    experiment: Experiment, vary: ParameterAxis, rows: ParameterAxis, compared: ParameterAxis | None, modes: Grid | None
) -> xr.Dataset:
    model = model_on_level_set(
        experiment, [axis.parameter for axis in (vary, rows, compared) if axis], modes is not None
    )
    names = model.parameter_names
    entries, turing_hopf, changes, planes, warnings = [], [], [], [], []
    for value in compared.values if compared else [np.nan]:
        here = model.with_parameter(compared.parameter, value) if compared else model
        equilibria = EquilibriumGrid(here, experiment.at, vary, rows, modes)
        plane = regime_diagram_of(equilibria, rows.parameter)
        planes.append(plane)
        reductions = [Reduction(equilibria, threshold) for threshold in plane.thresholds]
        entries += [
            replace(results.threshold_entry(reduction), along=rows.values[reduction.threshold.row], compare=value)
            for reduction in reductions
        ]
        turing_hopf += [results.turing_hopf_entry(here, point, rows.parameter, value) for point in plane.turing_hopf]
        changes += [
            results.ChangeEntry(kind, at.value, at.parameters[rows.parameter], value, at.wavenumber)
            for kind, at in transitions(equilibria, reductions)
        ]
        warnings += equilibria.warnings + _gaps(equilibria, names[vary.parameter])
    summary = results.PlaneSummary(
        parameter=names[vary.parameter],
        along=names[rows.parameter],
        compare=names[compared.parameter] if compared else None,
        thresholds=entries,
        turing_hopf=turing_hopf,
        changes=changes,
        notes=results.notes_on_plane(planes[0].regime, entries, turing_hopf)
        + results.notes_on_selection(model, entries),
        warnings=warnings,
        boundary=experiment.habitat.boundary if experiment.habitat and modes else None,
        conserved=conserved_totals(model),
    )
    # The regimes and the Hopf curve are those of the first value compared.
    first = planes[0]
    hopf_along, hopf_value = first.hopf.T
    variables = _threshold_columns(entries, "along", "compare") | {
        "regime": (("row", "column"), first.regime.astype(np.int8), flags(REGIMES)),
        "hopf_along": ("hopf", hopf_along),
        "hopf_value": ("hopf", hopf_value),
    }
    return result("turing", experiment, summary, variables, {"row": rows.values, "column": first.samples})


def turing_thresholds(
    experiment: Source,
    *,
    vary: ranges.Range,
    along: ranges.Range | None = None,
    finite: bool = False,
    compare: ranges.Range | None = None,
    plane: bool = False,
) -> xr.Dataset:
    """Find the values of a parameter at which patterns begin to grow.

    At a Turing threshold, the growth rate of some wavenumber k > 0 passes through zero, and a stationary pattern
    appears. At a wave threshold the same happens to a mode that oscillates. With `along`, the thresholds become curves
    in a plane of two parameters. On the command line this is `mottle turing`. See [Turing analysis](turing.md).

    Near a threshold p₀ of the parameter p, the pattern's complex amplitude A obeys the Stuart–Landau equation

        dA/dt = σ (p − p₀) A + g |A|² A.

    If Re g < 0, the threshold is supercritical: a small pattern appears gradually. If Re g > 0, it is subcritical, and
    the pattern appears with a jump. In the plane this describes stripes. At a wave threshold it describes travelling
    waves, unless `finite` puts them between walls, where they stand.
    [Pattern selection](selection.md) explains the further coefficients of the plane and of oscillations.

    The equilibrium is the one nearest to the experiment's table `[at]`. Without that table it is the only positive one,
    or else the only stable positive one. To choose another, use `experiment.updated({"at.u": 0})`. It is followed from
    the experiment's own parameters as they change.

    Parameters
    ----------
    experiment : Experiment, name, path or dict
        The model with its settings, or anything that `load` takes.
    vary : interval
        The parameter in which to find thresholds, and its range, as `("b", 1, 9)` or `"b=1:9"`. The range is sampled,
        so a very narrow window of instability can be missed.
    along : grid, default None
        The values of a second parameter, as `("a", 1, 3, 50)`. The thresholds are found for each. There may be 2 to
        5000 values, and without a count there are 100.
    finite : bool, default False
        Admit only the wavenumbers that fit into the experiment's domain. By default the domain is taken to be
        unbounded.
    compare : grid, default None
        Up to 8 values of a third parameter, as `("delta", [0, 10])`. The curves are repeated for each. It needs
        `along`.
    plane : bool, default False
        Take the model in two dimensions, whatever its domain is, and say which pattern appears. An experiment with
        `domain.y` is always taken so.

    Returns
    -------
    xarray.Dataset
        - `value` (threshold): the value of the varied parameter at each threshold.
        - `kind` (threshold): `turing` or `wave`.
        - `wavenumber` (threshold): the wavenumber of the mode that begins to grow.
        - `frequency` (threshold): its angular frequency, which is 0 at a Turing threshold.
        - `criticality` (threshold): `supercritical`, `subcritical` or `degenerate`. It is empty where the theory does
          not apply: at the wavenumber 0, and in a model that is not the same in all directions.

        Without `along`, there are also:

        - `vary` (vary): the sampled values of the parameter.
        - `growth` (vary): the largest growth rate over the wavenumbers, at each of those values.

        With `along`, there are instead:

        - `along` (threshold), `compare` (threshold): the second and the third parameter at each threshold. The third is
          NaN without `compare`.
        - `regime` (row, column): the regime of [`dispersion`](python.md#dispersion) at each point of the plane, as a
          code from 0 to 5. In order, these mean `stable`, `turing`, `hopf`, `turing-hopf`, `wave` and `unstable`. The
          attribute `flag_meanings` lists them too. The code is −1 where the equilibrium does not exist.
        - `row` (row), `column` (column): the values of the second parameter, and those of the varied one.
        - `hopf_along` (hopf), `hopf_value` (hopf): the second and the varied parameter at points of the Hopf curve,
          where uniform oscillations begin. These and `regime` belong to the first value of `compare`.

        The summary has these keys:

        - `parameter`: the name of the varied parameter.
        - `thresholds`: a list with one entry for each threshold.
          - `kind`, `value`, `wavenumber`, `frequency`, `criticality`: as above.
          - `unstable`: `above` or `below`, the side of the threshold on which the mode grows.
          - `mode`: with `finite`, the number of the domain's mode, as in `dispersion`. Otherwise it is None.
          - `landau`, `growth_slope`: Re g and σ, for a critical eigenvector of length 1. Where the theory does not
            apply, the first is None and the second is absent.
          - `amplitude`: a number for each field, if the threshold is supercritical. Just past it, the field departs
            from the equilibrium by `amplitude` × √|p − p₀| × cos kx.
          - `waves`: only at a wave threshold. It is `travelling` or `standing`, whichever is stable when it is small.
            It is absent if neither is. `opposite` is the real part of the cubic coefficient of the opposite wave.
          - `plane`: only at a Turing threshold in two dimensions, if all directions are alike.
            - `quadratic`, `hexagon`, `hexagon_complete`, `square`: the coefficients of the amplitude equations.
            - `shape`: for each field, what appears first: `spots`, `holes`, `stripes` or `squares`. It is `hexagons`
              if the theory leaves their sign open, and None for a field that takes no part in the mode. The whole is
              None if the theory gives no shape.
            - `applies`: whether the cubic theory describes the first patterns. If it does not, `reason` says why.
            - `stable`: for each of `hexagons`, `stripes` and `squares` that is stable by that theory, the two ends of
              its range in the parameter. None stands for an end that the theory does not limit.
          - `state`: the equilibrium at the threshold.
          - `along`, `compare`: only with `along`. They are the values of the second and the third parameter.
        - `hopf`: only without `along`, and if uniform oscillations begin in the range. Each entry has its `value`, its
          angular frequency `omega`, its `state`, and `ginzburg_landau` as in [`bifurcate`](python.md#bifurcate): the
          coefficients `diffusion`, `c1`, `b` and `c`, and the verdict `benjamin_feir`.
        - `along`, `compare`: only with `along`. They are the names of the second and the third parameter.
        - `turing_hopf`: only with `along`. It lists the points at which a Turing curve meets the Hopf curve.
          - `value`, `along`, `compare`, `state`: the three parameters, and the equilibrium.
          - `wavenumber`, `omega`: the pattern's wavenumber, and the angular frequency of the oscillation.
          - `landau`, `turing_by_hopf`, `hopf_by_turing`, `c1`: the coefficients of the normal form. The last two are
            complex, and are given as `[re, im]`.
          - `regimes`: the sectors around the point, anticlockwise. Each has a `name`, which says what is stable in
            it. It runs `from` one direction `to` another, and each of those is `[along, value]`. The list is empty
            if the cubic terms are degenerate.
        - `changes`: only with `along`. It lists the points of the curves at which the `criticality` or the `shape`
          changes. Each has one of those two words as its `kind`, and its `value`, `along`, `compare` and `wavenumber`.
        - `boundary`: only with `finite`. It is the domain's boundary.
        - `conserved`: only if a sum of fields never changes. It lists each such `total`, with the `value` that was
          used.
        - `warnings`, `notes`, `kernel_factors`: as in [every summary](python.md#results).

    Examples
    --------
    If its inhibitor diffuses d times as fast as its activator, the Brusselator has its threshold at b = (1 + a/√d)².
    The wavenumber there has k² = a/√d. For a = 3 and d = 9, these give b = 4 and k = 1.

    >>> import mottle
    >>> brusselator = {
    ...     "equations": {"u": "laplace(u) + a - (b + 1)*u + u^2*v", "v": "9*laplace(v) + b*u - u^2*v"},
    ...     "parameters": {"a": 3, "b": 2},
    ... }
    >>> (found,) = mottle.summary(mottle.turing_thresholds(brusselator, vary=("b", 1, 9)))["thresholds"]
    >>> round(found["value"], 6), round(found["wavenumber"], 4), found["unstable"]
    (4.0, 1.0, 'above')
    """
    experiment = load(experiment)
    name, span = ranges.span(vary, "--vary")
    with located(experiment.name):
        if plane and finite and experiment.model.dimension == 1:
            raise InputError("--finite with --plane needs a two-dimensional domain; add domain.y")
        experiment = experiment.in_plane() if plane else experiment
        index, modes = experiment.model.parameter_index(name), experiment.grid if finite else None
        require_support("turing --finite" if finite else "turing", experiment)
        if along is not None:
            rows, compared = _plane_axes(experiment.model, index, along, compare)
            return _in_plane(
                experiment, ParameterAxis(index, samples_of(*span, _SAMPLES_IN_ROW)), rows, compared, modes
            )
        if compare is not None:
            raise InputError("--compare needs --along")
        return _on_line(experiment, name, span, modes)
