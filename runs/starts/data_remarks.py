"""What a run says of data that its grid or its steps cannot follow."""

import math

import numpy as np

from ...models.data import is_pixels
from ...models.forcing import longest_safe_step
from ...models.formulas.expr import DERIVATIVES, Expr, walk
from ...models.model import Model
from ...pde.base.grid import AXES, SAME_PLACE, Grid
from ...pde.coefficients.table_cuts import detailed_tables
from ..experiments.documents import Remarks
from ..experiments.experiment import Experiment


def _keeps_detail(model: Model) -> bool:
    """Whether a field has no derivative in space that would smooth it."""
    return any(not any(node.op in DERIVATIVES for node in walk([equation])) for equation in model.equations)


def about_detail(experiment: Experiment, grid: Grid) -> Remarks:
    """A cell has one value of each field. That fails if a field takes on the data's detail."""
    starts = [source for source in experiment.initial.values() if isinstance(source, Expr)]
    averaged, remarks = detailed_tables([*experiment.model.expressions, *starts], grid), Remarks()
    for name, table in experiment.data.items():
        if table.in_space not in averaged:
            continue
        fact = f"data.{name} has detail within the cells of {grid.label} points"
        if _keeps_detail(experiment.model):
            steps = [np.diff(table.breaks(axis)).min(initial=np.inf) for axis in AXES[: grid.dimension]]
            points = math.ceil(max(np.divide(grid.lengths, steps)) - SAME_PLACE)
            remarks.warnings.append(
                f"{fact}, and a field without diffusion would take that detail on. Terms that are not linear in the "
                f"field may be far off. Use domain.points = {points} or a multiple of it, or coarsen the data"
            )
        else:
            remarks.notes.append(
                f"{fact}, which counts with its integral over each cell. To see whether its shape matters, give more "
                "domain.points, or use --check"
            )
    return remarks


def about_slopes_of_pixels(experiment: Experiment) -> list[str]:
    """Warnings. A product such as u*grad(q) has no one meaning at a jump, so the result depends on the grid."""
    slopes = [node for node in walk(experiment.model.expressions) if node.op in DERIVATIVES and not node.uses("u")]
    differentiated = {node.value for node in walk(slopes) if is_pixels(node)}
    return [
        f"data.{name}: the equations take a derivative of pixels, which is infinite at their edges, so the result "
        'depends on the numerical method. Use interpolation = "linear"'
        for name, table in experiment.data.items()
        if table in differentiated
    ]


def about_pulses(experiment: Experiment) -> list[str]:
    """Warnings for tables in time whose briefest peak could fall within one step."""
    model, settings = experiment.model, experiment.simulate
    used = {node.value for node in walk(model.expressions) if node.op == "data" and not model.is_map}
    series = {name: table for name, table in experiment.data.items() if table in used and table.axes == ("t",)}
    longest = min(longest_safe_step(model, settings.until), settings.max_step or np.inf) if series else 0.0
    return [
        f"data.{name}: it has a pulse so brief that a step may pass over it. Set simulate.max_step = {pulse:.1e}, or "
        "spread the pulse over a longer time"
        for name, table in series.items()
        if (pulse := table.shortest_pulse(settings.until)) < longest / 2
    ]
