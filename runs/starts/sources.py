"""Where each field's start comes from: a formula, an array, or a stored frame."""

from typing import Any

from ...core.errors import located
from ...models.formulas.expr import ZERO, Expr, T, indices_of, number, substitute
from ...models.model import Model
from ...ode.equilibria.conservation import Means
from ...pde.base.grid import AXES
from ...pde.coefficients.sampling import domain_mean
from ..experiments.data.arrays import decoded
from ..experiments.experiment import Experiment
from .placement import Placed, placed


def start_key(experiment: Experiment, field: str) -> str:
    return f"start.file: {experiment.start.file}" if experiment.start else f"initial.{field}"


def start_sources(experiment: Experiment) -> dict[str, Expr | Placed]:
    """For each field that has a start: its formula, or its array on a grid of the domain."""
    domain, starts = experiment.grid, dict[str, Any](experiment.initial)
    if experiment.start:
        from ..experiments.stored import stored_start

        starts = stored_start(experiment.start, experiment)
    sources: dict[str, Expr | Placed] = {}
    for name, given in starts.items():
        with located(start_key(experiment, name)):
            if isinstance(given, dict):
                given = decoded(given, AXES[: domain.dimension if domain else 0])
            if isinstance(given, Expr):
                sources[name] = given
            else:
                sources[name] = placed(given, domain) if domain else number(given.values.item())
    return sources


def uses_equilibrium(model: Model, expression: Expr) -> bool:
    """FIELD_eq counts as a parameter beyond the model's own."""
    return any(index >= len(model.parameter_names) for index in indices_of("p", expression))


def start_means(experiment: Experiment) -> Means:
    """Each field's mean at the start, without noise; None where it has no start, or one that rests on FIELD_eq."""
    domain, quiet = experiment.grid, dict.fromkeys([T, *experiment.noises], ZERO)
    means: dict[str, Expr] = {}
    for name, source in start_sources(experiment).items():
        if isinstance(source, Placed):
            means[name] = number(source.values.mean())
        elif not uses_equilibrium(experiment.model, source):
            (expression,) = substitute([source], quiet)
            means[name] = domain_mean(expression, domain) if domain else expression
    return [means.get(name) for name in experiment.model.fields]
