"""What the theory's processes compute. Each panel's numbers come from the public command of the same purpose."""

import base64
import io
from typing import Any

import xarray as xr

from ...commands.dispersion import dispersion as dispersion_of
from ...core.errors import InputError
from ...ode.equilibria.search import nearest_equilibrium
from ...runs.experiments.experiment import Experiment
from ...runs.experiments.schema import Document
from ...runs.experiments.support import require_support
from ...runs.storage.datasets import summary
from ...runs.summaries import plain
from ..editing.sliders import kernel_ranges, values_of
from .commands import Axis

#: The values of the horizontal parameter at which thresholds are found.
_PLANE_ROWS = 80
#: The Turing plane's picture: inches each way, and pixels to the inch. Its lines then suit a panel.
_PLANE_INCHES = (4.4, 3.2)
_PLANE_DPI = 200
_UNBOUNDED = "this is the plane for an unbounded domain, and takes no account of the walls"


def dispersion(document: Document) -> dict[str, Any]:
    relation = dispersion_of(Experiment(document))
    leading = relation.isel(branch=0)
    curves = {"k": relation["k"].values, "growths": leading["growth"].values}
    return dict(summary(relation)) | plain(curves)


def equilibria(document: Document) -> dict[str, Any]:
    from ...commands.equilibria import equilibria

    found = dict(summary(equilibria(Experiment(document), include_negative=True)))
    found["equilibria"].sort(key=lambda entry: min(entry["state"].values()) < 0)
    if not found["equilibria"]:
        found["notes"].append("no isolated equilibrium was found")
    elif not found["complete"]:
        found["notes"].append("these come from a search, which may miss some")
    return found


def _with_kernel_ranges_as_parameters(document: Document) -> tuple[Experiment, dict[str, str]]:
    """The experiment, and the parameter for each slider's key. Only parameters can be varied."""
    experiment = Experiment(document)
    names, changed = {key: key for key in values_of(experiment)}, experiment.to_dict()
    for kernel, value in kernel_ranges(experiment).items():
        name = names[f"kernels.{kernel}.range"] = f"range_of_kernel_{kernel}"
        changed["parameters"][name], changed["kernels"][kernel]["range"] = value, name
    return Experiment(changed), names


def _regions(thresholds: xr.Dataset, across: Axis, up: Axis) -> dict[str, Any]:
    """The inside of the usual diagram as a picture, and its legend. The page draws the axes."""
    from matplotlib.colors import to_hex
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    from ...plots.regimes import regime_diagram
    from ...plots.style import styled

    with styled():
        axes = Figure(_PLANE_INCHES).add_axes((0, 0, 1, 1))
        regime_diagram(axes, thresholds)
        axes.set_xscale("log" if across.is_logarithmic else "linear")
        axes.set_yscale("log" if up.is_logarithmic else "linear")
        axes.set(xlim=(across.low, across.high), ylim=(up.low, up.high))
        axes.set_axis_off()
        picture = io.BytesIO()
        axes.get_figure(root=True).savefig(picture, format="png", dpi=_PLANE_DPI)  # type: ignore[union-attr]
    legend = []
    for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
        shown: Any = handle
        if isinstance(handle, Patch):
            kind, colour = "hatched" if handle.get_hatch() else "area", shown.get_facecolor()
        else:
            kind, colour = "point" if shown.get_linestyle() == "None" else "line", shown.get_color()
        legend.append({"label": label, "kind": kind, "colour": to_hex(colour)})
    return {"picture": base64.b64encode(picture.getvalue()).decode(), "legend": legend}


def plane(document: Document, axes: list[Axis]) -> dict[str, Any]:
    from ...commands.turing import turing_thresholds

    experiment, names = _with_kernel_ranges_as_parameters(document)
    require_support("turing", experiment)
    if len({axis.key for axis in axes} & names.keys()) < 2:
        raise InputError("a Turing plane needs two different parameters")
    across, up = axes
    rows = (names[across.key], across.low, across.high, _PLANE_ROWS, *(["log"] if across.is_logarithmic else []))
    thresholds = turing_thresholds(experiment, vary=(names[up.key], up.low, up.high), along=rows)
    found = summary(thresholds)
    curve = [{key: entry[key] for key in ("kind", "along", "value")} for entry in found["thresholds"]]
    shown = {"axes": [axis.model_dump(exclude={"serial"}) for axis in axes], "thresholds": curve}
    notes = [_UNBOUNDED] if experiment.grid and experiment.grid.is_open else []
    return shown | _regions(thresholds, across, up) | {"warnings": found["warnings"], "notes": notes}


def speeds(document: Document, invasions: list[dict[str, Any]], predict_only: bool) -> dict[str, Any]:
    """Each invasion has its `direction`, and roughly the state `ahead` of it."""
    from ...commands.speed import speed

    experiment, entries = Experiment(document), []
    require_support("speed --predict-only", experiment)
    for invasion in invasions:
        ahead, model = invasion["ahead"], experiment.model
        if model.is_homogeneous:
            # The plateau that was seen may be one of parameters that have been changed since.
            ahead = model.named(nearest_equilibrium(model, ahead).state)
        result = speed(experiment, ahead=ahead, direction=invasion["direction"], predict_only=predict_only)
        entries.append(dict(summary(result)) | {"direction": invasion["direction"]})
    return {"speeds": entries}
