"""The order in which a scheme's slots are computed, and the same for their tangents (forward differentiation).

Formulas that are ready at the same time and place share one loop. For tangents each formula is replaced by products
with its exact slopes, which are kept among the rows of factors. Quantities along open walls have rows and factors of
their own.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeGuard

import numpy as np

from ....core.arrays import Array
from ....models.formulas.calculus import slope
from ....models.formulas.expr import ZERO, Expr, walk
from ...base.pointwise import Operands, PointwiseLoop, is_static
from ..boundaries import wall_operators as walls
from ..space.operators import DIFFERENCE, FILLED, FLUX, JUMP, PRODUCT, SAWTOOTH, VALUE
from ..space.slots import (
    CENTRES,
    FIRST_WALL,
    Nonlocal,
    OneSided,
    SlotFormula,
    StencilTerm,
    Sum,
    is_at_wall,
    slot_symbol,
    sources_of,
)
from .couplings import Couplings
from .scheme import Scheme

#: The first row of factors holds ones.
_ONES = 0


def per_gap_row(axis: int) -> int:
    return 1 + 2 * axis


def per_width_row(axis: int) -> int:
    return 2 + 2 * axis


@dataclass(frozen=True)
class FormulaPass:
    """Formulas that one loop computes."""

    location: int
    rows: slice
    values: PointwiseLoop
    #: Their slopes, as rows of the factors; and for each slope, which formula it belongs to.
    slope_rows: slice
    slopes: PointwiseLoop
    slope_owners: Array
    conductances: PointwiseLoop


@dataclass(frozen=True)
class NonlocalStep:
    """A convolution or a mean, between two rows."""

    definition: Nonlocal
    target: int
    source: int


@dataclass(frozen=True, eq=False)
class OperationTable:
    """Lines for the loop of `operators`, or for that of `wall_operators`."""

    lines: Array
    is_at_walls: bool = False


Step = OperationTable | FormulaPass | NonlocalStep


def _line(*columns: int, is_at_walls: bool = False) -> OperationTable:
    return OperationTable(np.array([columns], np.int64), is_at_walls)


def _wall_line(
    kind: int, wall: int, at_wall: int, row: int = 0, owner: int = 0, choice: int = 0, adds: int = 0
) -> OperationTable:
    return _line(kind, wall, at_wall, row, owner, choice, adds, is_at_walls=True)


def _is_in_cells(step: Step) -> TypeGuard[OperationTable]:
    return isinstance(step, OperationTable) and not step.is_at_walls


def _joined(steps: list[Step]) -> list[Step]:
    """Neighbouring tables for the same loop become one."""
    merged: list[Step] = []
    for step in steps:
        last = merged[-1] if merged else None
        if (
            isinstance(step, OperationTable)
            and isinstance(last, OperationTable)
            and last.is_at_walls == step.is_at_walls
        ):
            merged[-1] = OperationTable(np.vstack([last.lines, step.lines]), step.is_at_walls)
        else:
            merged.append(step)
    return merged


class Tape:
    def __init__(self, scheme: Scheme) -> None:
        self.scheme, groups = scheme, self._groups(scheme)
        self.couplings = Couplings(scheme)
        order = [slot for group in groups for slot in group]
        #: The slots in the rows of the work space, and in those along the walls.
        self.slots, self.wall_slots = ([s for s in order if is_at_wall(scheme.slots[s]) == at] for at in (False, True))
        self.row_of = {slot: row for slots in (self.slots, self.wall_slots) for row, slot in enumerate(slots)}
        locations = {d.location for d in scheme.slots if isinstance(d, SlotFormula)}.union(
            range(CENTRES, scheme.dimension)
        )
        #: The coefficients to sample at each location.
        self.static = {location: self._static_at(location) for location in sorted(locations)}
        self.factor_count, self.wall_factor_count = per_gap_row(scheme.dimension), 0
        #: The row of factors with the slope of one slot in another, where that is not zero.
        self.slope_row: dict[tuple[int, int], int] = {}
        planned = [self._steps_for(group) for group in groups]
        self.forward = _joined([step for forward, _ in planned for step in forward])
        self.tangent = _joined([step for _, tangent in planned for step in tangent])
        #: The tangents' operations without convolutions and means.
        self.local_tangent = _joined([step for step in self.tangent if isinstance(step, OperationTable)])
        self.rate_rows = np.array([self.row_of[slot] for slot in scheme.rates], np.int64)
        #: The work of an evaluation: its passes over the cells, and its convolutions.
        self.operation_count = sum(len(step.lines) for step in self.forward if _is_in_cells(step))
        self.convolution_count = sum(
            isinstance(s, NonlocalStep) and s.definition.operator.name == "conv" for s in self.forward
        )

    @staticmethod
    def _groups(scheme: Scheme) -> list[list[int]]:
        """The slots in order. A formula's depth is one more than that of its sources."""
        depths: list[int] = []
        groups: dict[tuple[int, int, int], list[int]] = {}
        for slot, definition in enumerate(scheme.slots):
            depth = max((depths[source] for source in sources_of(definition)), default=0)
            # At each depth the formulas come first.
            key = (depth + 1, 0, definition.location) if isinstance(definition, SlotFormula) else (depth, 1, slot)
            depths.append(key[0])
            groups.setdefault(key, []).append(slot)
        return [groups[key] for key in sorted(groups)]

    def _steps_for(self, group: list[int]) -> tuple[list[Step], list[Step]]:
        """For the values, and for the tangents."""
        definition, row = self.scheme.slots[group[0]], self.row_of[group[0]]
        steps: list[Step] = []
        if isinstance(definition, SlotFormula):
            formulas, products = self._pass(group, definition.location)
            return [formulas], products
        if isinstance(definition, OneSided):
            wall = definition.location - FIRST_WALL
            if definition.source is None:
                return [_wall_line(walls.CONSTANT, wall, row, owner=definition.owner)], []
            steps = [_wall_line(walls.DERIVE, wall, row, self.row_of[definition.source], definition.owner)]
        elif isinstance(definition, Sum):
            steps = [line for i, term in enumerate(definition.terms) for line in self._lines(row, term, adds=i > 0)]
        elif isinstance(definition, Nonlocal):
            steps = [NonlocalStep(definition, row, self.row_of[definition.source])]
        return steps, steps

    def _static_at(self, location: int) -> list[Expr]:
        formulas = [d for d in self.scheme.slots if isinstance(d, SlotFormula) and d.location == location]
        roots = [root for formula in formulas for root in (formula.expression, formula.conductance)]
        slopes = [slope(f.expression, slot_symbol(source)) for f in formulas for source in sources_of(f)]
        return list(filter(is_static, walk(roots + slopes, is_static)))

    def _lines(self, row: int, term: StencilTerm, adds: bool) -> list[OperationTable]:
        kind, source, axis, owner = term.kind, self.row_of[term.source], term.axis, term.owner
        factor = per_width_row(axis) if kind == DIFFERENCE else per_gap_row(axis)
        if kind in (VALUE, FLUX, PRODUCT, JUMP, SAWTOOTH):
            factor = _ONES
        if kind == PRODUCT or self.scheme.ends[axis] != "open":
            return [_line(kind, row, source, axis, term.odd, owner, factor, adds)]
        own = _line(kind, row, source, axis, FILLED, owner, factor, adds)
        sides = [(2 * axis + side, walls.NONE if s is None else self.row_of[s]) for side, s in enumerate(term.at_walls)]
        if kind == DIFFERENCE:
            with_flux = [(wall, at) for wall, at in sides if at != walls.NONE]
            return [
                own,
                *(_wall_line(walls.IMPOSE_FLUX, wall, at, source, owner, factor, row) for wall, at in with_flux),
            ]
        if kind == FLUX:
            return [*(_wall_line(walls.FACE_GHOSTS, *side, source, owner, walls.FOR_FACES) for side in sides), own]
        variant = walls.FOR_VALUE if kind in (VALUE, SAWTOOTH) else walls.FOR_GRADIENT
        ghosts = [_wall_line(walls.CELL_GHOSTS, w, at, source, owner, variant + (at != walls.NONE)) for w, at in sides]
        # At the wall itself a seventh difference is only rounding, which an infinite speed would magnify.
        cleared = [_wall_line(walls.CLEAR, wall, walls.NONE, row) for wall, _ in sides if kind == SAWTOOTH]
        return [*ghosts, own, *cleared]

    def _pass(self, slots: list[int], location: int) -> tuple[FormulaPass, list[Step]]:
        """The loops for some formulas, and the operations on their tangents."""
        formulas = [definition for slot in slots if isinstance(definition := self.scheme.slots[slot], SlotFormula)]
        at_wall = location >= FIRST_WALL
        first_factor = self.wall_factor_count if at_wall else self.factor_count
        slopes, owners, products = list[Expr](), list[int](), list[Step]()
        for owner, (slot, formula) in enumerate(zip(slots, formulas, strict=True)):
            for source in sources_of(formula):
                if (derivative := slope(formula.expression, slot_symbol(source))) is ZERO:
                    continue
                factor = self.slope_row[slot, source] = first_factor + len(slopes)
                rows, adds = (self.row_of[slot], self.row_of[source]), owner in owners
                if at_wall:
                    products.append(_wall_line(walls.MULTIPLY, location - FIRST_WALL, *rows, 0, factor, adds))
                else:
                    products.append(_line(PRODUCT, *rows, 0, 0, 0, factor, adds))
                slopes.append(derivative)
                owners.append(owner)
        self.wall_factor_count += len(slopes) if at_wall else 0
        self.factor_count += 0 if at_wall else len(slopes)
        rows_used = [slot_symbol(slot) for slot in (self.wall_slots if at_wall else self.slots)]
        operands = Operands(rows_used, self.static[location], self.scheme.scalars)
        loops = FormulaPass(
            location=location,
            rows=slice(self.row_of[slots[0]], self.row_of[slots[-1]] + 1),
            values=PointwiseLoop([formula.expression for formula in formulas], operands, seldom=at_wall),
            slope_rows=slice(first_factor, first_factor + len(slopes)),
            slopes=PointwiseLoop(slopes, operands, seldom=True),
            slope_owners=np.array(owners, np.int64),
            conductances=PointwiseLoop([formula.conductance for formula in formulas], operands, seldom=True),
        )
        return loops, products


tape_for = lru_cache(maxsize=64)(Tape)
