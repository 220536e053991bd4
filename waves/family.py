"""One front at every value of a parameter. The states on its two sides are followed as they move with it."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..models.model import Model
from ..ode.kinetics import Kinetics
from ..pde.base.grid import Grid
from ..turing.following import follow
from .front import Front

#: The model and its domain at a value of the parameter.
Models = Callable[[float], tuple[Model, Grid | None]]


class FrontRequest(NamedTuple):
    """As `Front` takes them."""

    ahead: Mapping[str, float]
    behind: Mapping[str, float] | None
    direction: int


def _continued(state: Array, start: Model, end: Model, side: str) -> dict[str, float]:
    kinetics = Kinetics(end)
    if kinetics.is_equilibrium(state):
        return end.named(state)
    (found,) = follow(Kinetics(start), state, start.parameters, end.parameters[None])
    if np.isnan(found).any() or (kinetics.factored & (found < 0) & (state > 0)).any():
        raise InputError(f"the state {side} has ended or turned negative")
    return end.named(found)


def _first_front(models: Models, values: Sequence[float], request: FrontRequest) -> Front:
    failures = []
    for value in values:
        try:
            model, period = models(value)
            return Front(model, period, *request)
        except InputError as error:
            failures.append(error)
    raise failures[0]


class FrontFamily:
    """The request holds at the first of the `anchors` at which its state ahead is an equilibrium."""

    def __init__(self, models: Models, anchors: Sequence[float], request: FrontRequest) -> None:
        self._models, self._request, self._first = models, request, _first_front(models, anchors, request)

    def at(self, value: float) -> Front:
        (model, period), first, request = self._models(value), self._first, self._request
        if first.habitat:
            return Front(model, period, *request)
        ahead, behind = _continued(first.ahead, first.model, model, "ahead"), request.behind
        if first.given_behind is not None and Kinetics(first.model).is_equilibrium(first.given_behind):
            behind = _continued(first.given_behind, first.model, model, "behind")
        return Front(model, period, ahead, behind, request.direction)
