"""From the table [walls] and a domain's boundary to the conditions that each field needs.

A field whose leading equation (see `jets`) has the order 2m along an axis needs m conditions at each end. One of first
order needs a condition at an inflow boundary, and none at an outflow boundary.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import ACCUMULATED_ROUNDING, Array, Span
from ..core.errors import InputError, located, plural, shorten, suggestion
from .conditions import Condition, Wall, flux_of
from .formulas.calculus import slope
from .formulas.codegen import array_function
from .formulas.expr import ZERO, Expr, T, X, Y, apply, number, substitute, symbols
from .formulas.jets import DERIVATIVE_ALONG, Jets, Leading, derivative_orders, leading_equations
from .model import GENERIC, Model
from .scope import Scope, equation_sides

NO_FLUX, HOSTILE, OUTFLOW = NAMED = ("no-flux", "hostile", "outflow")
_OTHER_WORDS = {
    **dict.fromkeys(("dirichlet", "absorbing", "lethal", "zero"), HOSTILE),
    **dict.fromkeys(("reflecting", "reflect", "closed", "zero-flux", "noflux", "no_flux", "no flux"), NO_FLUX),
    **dict.fromkeys(("neumann", "open", "free"), OUTFLOW),
}
#: The highest order of an equation for which the stencils have boundary formulas.
_HIGHEST_ORDER = 4
#: The places along each axis at which a coefficient is looked at, to see what it does at a wall.
PLACES_ALONG_AXIS = 65


class Stated(NamedTuple):
    """One entry of [walls]."""

    text: str
    #: For a formula, its left side less its right.
    residual: Expr | None = None


#: By field and wall.
WallTable = Mapping[tuple[int, Wall], tuple[Stated, ...]]


def stated(text: str, field: str, scope: Scope) -> Stated:
    if (word := text.strip().lower()) in NAMED:
        return Stated(word)
    if not equation_sides(text):
        hint = f"Did you mean '{_OTHER_WORDS[word]}'?" if word in _OTHER_WORDS else suggestion(word, NAMED)
        if word == "periodic":
            hint = "Only a whole axis can be periodic; set that in domain.boundary."
        raise InputError(
            f"expected a wall's name, or an equation such as \"{field} = 1\", got '{shorten(text)}'. {hint}"
        )
    if not (residual := scope.difference_of_sides(text)).uses("u"):
        raise InputError(f"'{shorten(text)}' holds no field")
    return Stated(text.strip(), residual)


@dataclass(frozen=True)
class _FieldAtWall:
    """One field at one wall."""

    model: Model
    bounds: Sequence[Span]
    field: int
    wall: Wall
    leading: Leading
    entries: tuple[Stated, ...]
    #: Whether they come from domain.boundary; and if so, whether [walls] sets the opposite wall.
    is_default: bool
    is_left_out: bool

    @property
    def name(self) -> str:
        return self.model.all_fields[self.field]

    @property
    def key(self) -> str:
        return "domain.boundary" if self.is_default else f"walls.{self.name}.{self.wall.name}"

    @property
    def symbol(self) -> Expr:
        return symbols("u", self.field + 1)[-1]

    @property
    def equation(self) -> Expr:
        return (self.model.equations + self.model.constraints)[self.leading.equation]

    @property
    def is_advected(self) -> bool:
        """Whether it is of first order, with a speed of its own that says where it enters."""
        return self.leading == (self.field, 1) and self.field < len(self.model.fields)

    def derivative(self, order: int) -> Expr:
        return apply(DERIVATIVE_ALONG[self.wall.axis], self.derivative(order - 1)) if order else self.symbol

    def condition(self, entry: Stated, on_inflow: bool = False) -> Condition:
        residual = {NO_FLUX: ZERO, HOSTILE: self.symbol, OUTFLOW: self.derivative(1)}.get(entry.text, entry.residual)
        assert residual is not None
        return Condition(self.field, self.wall, self.leading, residual, entry.text == NO_FLUX, on_inflow)

    def along_wall(self, coefficient: Expr) -> Array:
        """The values of an expression in x, y and parameters: on the wall, and then in rows across the domain."""
        axes = [np.linspace(*ends, PLACES_ALONG_AXIS) for ends in self.bounds]
        axes[self.wall.axis] = axes[self.wall.axis][:: -self.wall.outward]
        places = np.meshgrid(*axes, indexing="ij")
        function = array_function((coefficient,), (*(X, Y)[: len(places)], *self.model.parameter_symbols))
        return np.moveaxis(function(*places, *self.model.parameters)[0] + np.zeros(places[0].shape), self.wall.axis, 0)

    def inward_speeds(self) -> tuple[Array, bool]:
        """Relative to the fastest in the domain; and whether they are fixed. If not, a uniform trial state is used."""
        jets = Jets(self.wall.axis, len(self.bounds))
        drift = slope(jets.expanded(self.equation), jets.symbol(self.symbol, 1))
        trial = {entry: ZERO if jet.order else number(GENERIC) for entry, jet in jets.used_in(drift).items()}
        speeds = self.wall.outward * self.along_wall(substitute([drift], trial | {T: number(GENERIC)})[0])
        return speeds[0] / (np.abs(speeds).max() or 1.0), not drift.uses("j", "t")


def _check_formula(end: _FieldAtWall, entry: Stated) -> None:
    if entry.residual is None:
        return
    count, axis = len(end.model.all_fields), end.wall.axis
    across = derivative_orders([entry.residual], count, axis)[0]
    if across.max() <= 0 and len(end.bounds) == 2 and derivative_orders([entry.residual], count, 1 - axis).max() > 0:
        raise InputError(
            f"the derivative across this wall is {DERIVATIVE_ALONG[axis]}, but '{entry.text}' has the other"
        )
    if across[end.field] >= end.leading.order:
        raise InputError(
            f"the equation of '{end.name}' has the order {end.leading.order}, so a condition can hold only lower "
            f"derivatives of it, and not those in '{entry.text}'"
        )
    if across.max() < 0:
        raise InputError(f"'{entry.text}' holds no field's value at the wall")
    _require_finite(end, entry.text, entry.residual)


def _require_finite(end: _FieldAtWall, text: str, residual: Expr) -> None:
    """A condition is evaluated just inside the wall, where a pole would give a huge number instead of an error."""
    jets = Jets(end.wall.axis, len(end.bounds))
    expanded = jets.expanded(residual)
    (given,) = substitute([expanded], dict.fromkeys(jets.used_in(expanded), ZERO))
    if given.kinds <= {"x", "y", "t", "p"}:
        (frozen,) = substitute([given], {T: number(GENERIC)})
        with np.errstate(all="ignore"):
            if np.isinf(end.along_wall(frozen)[0]).all():
                place = f"{'xy'[end.wall.axis]} = {end.bounds[end.wall.axis][end.wall.side]:g}"
                raise InputError(
                    f"'{text}' is infinite at this wall, where {place}. Move the wall, or change the formula"
                )


def _without_derivative(end: _FieldAtWall) -> list[Condition]:
    if not end.is_default and any(entry.text not in (NO_FLUX, OUTFLOW) for entry in end.entries):
        raise InputError(
            f"too many conditions: '{end.name}' has no derivative across this wall, and so takes none there. Remove "
            "this one, or let the field diffuse"
        )
    return []


def _for_advected(end: _FieldAtWall) -> list[Condition]:
    (entry,), (speeds, are_fixed) = end.entries, end.inward_speeds()
    if are_fixed and (speeds > ACCUMULATED_ROUNDING).all():
        return [end.condition(entry)]
    may_leave = (speeds < -ACCUMULATED_ROUNDING).any() if are_fixed else (np.abs(speeds) > ACCUMULATED_ROUNDING).any()
    always_leaves = are_fixed and (speeds < -ACCUMULATED_ROUNDING).all()
    if always_leaves and (entry.text == OUTFLOW or end.is_left_out or (end.is_default and entry.text == HOSTILE)):
        return []
    if may_leave and end.is_left_out and entry.text == NO_FLUX:
        return [end.condition(Stated(HOSTILE), on_inflow=True)]
    if always_leaves or (may_leave and entry.text == NO_FLUX):
        raise InputError(
            f"too many conditions: the equation of '{end.name}' is of first order, and what it carries to the "
            f'{end.wall.name} wall can only leave. Set walls.{end.name}.{end.wall.name} = "outflow", or let the field '
            "diffuse"
        )
    return [end.condition(entry, on_inflow=True)]


def _for_even_order(end: _FieldAtWall) -> list[Condition]:
    wanted, conditions = end.leading.order // 2, [end.condition(entry) for entry in end.entries]
    if [entry.text for entry in end.entries] == [NO_FLUX] and wanted == 2:
        return [end.condition(Stated(OUTFLOW)), *conditions]
    if len(conditions) == wanted:
        return conditions
    example = f'"{end.name} = 0"'
    if wanted == 2:
        example = f'[{example}, "{DERIVATIVE_ALONG[end.wall.axis]}({end.name}) = 0"]'
    raise InputError(
        f"too {'few' if len(conditions) < wanted else 'many'} conditions: the equation of '{end.name}' has the order "
        f"{end.leading.order}, and needs {plural(wanted, 'condition')} at each wall, but has {len(conditions)}. Write, "
        f"for example, walls.{end.name}.{end.wall.name} = {example}"
    )


def _conditions_at(end: _FieldAtWall) -> list[Condition]:
    order = end.leading.order
    if order == 0:
        return _without_derivative(end)
    if order == 3 or order > _HIGHEST_ORDER:
        raise InputError(
            f"the equation of '{end.name}' has the order {order}, but these walls are supported for the orders 1, 2 "
            'and 4. Use boundary = "periodic"'
        )
    for entry in end.entries:
        _check_formula(end, entry)
    if order > 1:
        return _for_even_order(end)
    if len(end.entries) > 1:
        raise InputError(f"too many conditions: the equation of '{end.name}' is of first order, and takes one at most")
    if end.is_advected:
        return _for_advected(end)
    return [] if end.is_default or end.entries[0].text == OUTFLOW else [end.condition(end.entries[0])]


def _check_count_without_speeds(ends: list[_FieldAtWall], conditions: list[Condition]) -> None:
    """A constraint of first order, or fields that carry each other, take as many conditions as there are fields."""
    names = {end.field: end.name for end in ends if end.leading.order == 1 and not end.is_advected}
    if (given := sum(condition.field in names for condition in conditions)) != len(names):
        first, walls = next(iter(names.values())), " and ".join(dict.fromkeys(end.wall.name for end in ends))
        raise InputError(
            f"walls.{first}: too {'few' if given < len(names) else 'many'} conditions: the first derivatives of "
            f"{' and '.join(names.values())} need {plural(len(names), 'condition')} in all on the {walls} walls, but "
            f"[walls] gives {given}"
        )


def _ends(model: Model, bounds: Sequence[Span], table: WallTable, axis: int, default: str) -> Iterator[_FieldAtWall]:
    for field, leading in enumerate(leading_equations(model.equations + model.constraints, axis)):
        for side in (0, 1):
            own, opposite = (table.get((field, Wall(axis, which))) for which in (side, 1 - side))
            entries, is_left_out = own or (Stated(default),), bool(opposite and not own)
            yield _FieldAtWall(model, bounds, field, Wall(axis, side), leading, entries, not own, is_left_out)


def _about_drift(end: _FieldAtWall) -> list[str]:
    """A drift c(x)*dx(u) has no flux of its own, so what no-flux means for it is a choice."""
    if end.leading.order < 2 or all(entry.text != NO_FLUX for entry in end.entries):
        return []
    coordinate, gradient = "xy"[end.wall.axis], DERIVATIVE_ALONG[end.wall.axis]
    terms = flux_of(end.equation, end.symbol, end.wall.axis).others
    factors = [c for c, operand in terms if operand is end.symbol and c.uses(coordinate) and not c.uses("u", "t")]
    drifts = [np.abs(end.along_wall(factor)) for factor in factors]
    advice = f'For a zero gradient, set walls.{end.name}.{end.wall.name} = "outflow"'
    if not all(np.isfinite(drift[0]).all() for drift in drifts):
        raise InputError(f"the drift of '{end.name}' is infinite at the {end.wall.name} wall. {advice}")
    if not any(drift[0].max() > ACCUMULATED_ROUNDING * np.nan_to_num(drift, posinf=0.0).max() for drift in drifts):
        return []
    return [f"at the {end.wall.name} wall, no-flux counts c*{gradient}({end.name}) as the flux c*{end.name}. {advice}"]


class Walls(NamedTuple):
    conditions: tuple[Condition, ...]
    #: By field and side, for the fields that have a derivative across it.
    in_force: dict[str, dict[str, str]]
    notes: list[str]


def walls_for(model: Model, bounds: Sequence[Span], table: WallTable, defaults: Mapping[int, str]) -> Walls:
    """`defaults` has the name of the boundary for each axis with walls."""
    conditions, in_force, notes = list[Condition](), dict[str, dict[str, str]](), []
    for axis, default in defaults.items():
        ends, first = list(_ends(model, bounds, table, axis, default)), len(conditions)
        for end in ends:
            with located(end.key):
                conditions += (own := _conditions_at(end))
                notes += _about_drift(end)
            if end.leading.order:
                texts = [entry.text for entry in end.entries] if own else [OUTFLOW]
                in_force.setdefault(end.name, {})[end.wall.name] = ", ".join(texts)
        _check_count_without_speeds(ends, conditions[first:])
    return Walls(tuple(conditions), in_force, notes)
