"""An experiment's model on the level set of its conserved totals, and what a summary says about that."""

from collections.abc import Collection
from dataclasses import dataclass

from ...models.model import Model
from ...ode.equilibria.conservation import Means, conservation_laws, describe, holds_in_transit
from ...ode.equilibria.level_sets import on_level_set
from ..experiments.experiment import Experiment
from .sources import start_means


def model_on_level_set(experiment: Experiment, varied: Collection[int] = (), needs_domain: bool = False) -> Model:
    """`varied` are the parameters that the analysis moves; a total counts only if they leave it conserved."""

    def require_fixed_domain() -> None:
        if experiment.habitat:
            experiment.habitat.refuse_varying(varied)

    def means() -> Means:
        require_fixed_domain()
        return start_means(experiment)

    if needs_domain:
        require_fixed_domain()
    return on_level_set(experiment.model, experiment.at, means, sorted(set(varied)))


@dataclass(frozen=True)
class Conserved:
    total: str
    value: float


def conserved_totals(model: Model) -> list[Conserved] | None:
    """For a summary; None if no total is held."""
    return [Conserved(describe(model, held), *model.evaluate([held.value])) for held in model.totals] or None


def about_unfixed_totals(model: Model, original: Model, varied: Collection[int] = ()) -> list[str]:
    """A warning if the `original` model conserves a total that `model` does not hold."""
    held = {total.pivot for total in model.totals}
    laws = conservation_laws(original, tuple(sorted(varied)))
    if not (loose := [describe(model, law) for law in laws if law.pivot not in held]):
        return []
    if any(holds_in_transit(model, law) for law in laws):
        return [
            f"the model conserves {' and '.join(loose)} together with what its delays hold back, so its equilibria "
            "form a continuum. Give a state with --at"
        ]
    return [
        f"the model conserves {' and '.join(loose)}, so its equilibria form a continuum. Give a state with --at, or "
        "a start in [initial], to say how much there is"
    ]
