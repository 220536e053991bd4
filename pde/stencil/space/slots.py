"""The kinds of quantity that a scheme is made of. Each has a slot, and in formulas it is the symbol r0, r1, ..."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ....models.conditions import Wall
from ....models.formulas.expr import ONE, Expr, Operator, indices_of, symbol
from ...fourier.transforms import Parity

#: A quantity's location is CENTRES, or the number of an axis for the faces across it, or a wall.
CENTRES = -1
#: The locations of the open walls begin here.
FIRST_WALL = 2
#: A slot at the lower and at the upper wall, where there is one.
AtWalls = tuple[int | None, int | None]


def location_of(wall: Wall) -> int:
    return FIRST_WALL + 2 * wall.axis + wall.side


def wall_at(location: int) -> Wall:
    return Wall(*divmod(location - FIRST_WALL, 2))


class StencilTerm(NamedTuple):
    """One of the operations of `operators`, on a slot."""

    kind: int
    source: int
    axis: int = 0
    odd: int = 0
    owner: int = 0
    #: On an open axis: the source's value at each wall; or for a difference, the flux through it.
    at_walls: AtWalls = (None, None)


@dataclass(frozen=True)
class Given:
    """A field; or with an axis, 1 over the distance between the centres on either side of each face."""

    axis: int | None = None


@dataclass(frozen=True)
class Sum:
    terms: tuple[StencilTerm, ...]


@dataclass(frozen=True)
class SlotFormula:
    expression: Expr
    location: int
    #: Its slope in what diffuses. Where a jump cuts a cell, the parts act as such conductances in series.
    conductance: Expr = ONE


@dataclass(frozen=True)
class Nonlocal:
    operator: Operator
    source: int
    parity: Parity
    #: Whether it can bring a field to where there is none, so that its own tails matter.
    spreads: bool = field(compare=False)


@dataclass(frozen=True)
class OneSided:
    """A derivative at a wall, of a polynomial of `wall_conditions`."""

    location: int
    order: int
    #: Whose rough cells count, and the cells that are used where they are rough.
    owner: int
    fewest_cells: int
    #: The polynomial passes through this slot's values. Without one, it is the correction of that `power`.
    source: int | None = None
    power: int = 0


Definition = Given | Sum | SlotFormula | Nonlocal | OneSided


def is_at_wall(definition: Definition) -> bool:
    return isinstance(definition, SlotFormula | OneSided) and definition.location >= FIRST_WALL


def slot_symbol(slot: int) -> Expr:
    return symbol(f"r{slot}")


def sources_of(definition: Definition) -> list[int]:
    if isinstance(definition, Sum):
        return [slot for term in definition.terms for slot in (term.source, *term.at_walls) if slot is not None]
    if isinstance(definition, SlotFormula):
        return indices_of("r", definition.expression)
    return [] if isinstance(definition, Given) or definition.source is None else [definition.source]
