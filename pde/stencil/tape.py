"""The order in which a scheme's slots are computed, and the same for their tangents (forward differentiation).

Formulas that are ready at the same time and place share one loop. For tangents each formula is replaced by products
with its exact slopes, which are kept among the rows of factors.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...core.arrays import Array
from ...models.expr import ZERO, Expr, walk
from ..pointwise import Operands, PointwiseLoop, is_static
from .operators import DIFFERENCE, FLUX, JUMP, PRODUCT, VALUE
from .scheme import CENTRES, Formula, Nonlocal, Scheme, Sum, Term, slope, slot_symbol, sources_of

#: The first row of factors holds ones.
_ONES = 0


def per_gap_row(axis: int) -> int:
    return 1 + 2 * axis


def per_width_row(axis: int) -> int:
    return 2 + 2 * axis


@dataclass(frozen=True)
class Pass:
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
class Far:
    """A convolution or a mean, between two rows."""

    definition: Nonlocal
    target: int
    source: int


def _joined(steps: list[list[list[int]] | Pass | Far]) -> list[Array | Pass | Far]:
    """Neighbouring lists of operations become one table."""
    merged: list[list[list[int]] | Pass | Far] = []
    for step in steps:
        if isinstance(step, list) and merged and isinstance(merged[-1], list):
            merged[-1] = merged[-1] + step
        elif step:
            merged.append(step)
    return [np.array(step, np.int64) if isinstance(step, list) else step for step in merged]


class Tape:
    def __init__(self, scheme: Scheme) -> None:
        self.scheme, groups = scheme, self._groups(scheme)
        order = [slot for group in groups for slot in group]
        self.row_of = {slot: row for row, slot in enumerate(order)}
        self._symbols = [slot_symbol(slot) for slot in order]
        #: The coefficients to sample at each location.
        self.static = {location: self._static_at(location) for location in range(CENTRES, scheme.dimension)}
        self.factor_count = per_gap_row(scheme.dimension)
        #: The row of factors with the slope of one slot in another, where that is not zero.
        self.slope_row: dict[tuple[int, int], int] = {}
        forward: list[list[list[int]] | Pass | Far] = []
        tangent: list[list[list[int]] | Pass | Far] = []
        for group in groups:
            definition, row = scheme.slots[group[0]], self.row_of[group[0]]
            if isinstance(definition, Formula):
                formulas, products = self._pass(group, definition.location)
                forward.append(formulas)
                tangent.append(products)
            elif isinstance(definition, Sum):
                forward.append(self._lines(row, definition.terms))
                tangent.append(forward[-1])
            elif isinstance(definition, Nonlocal):
                forward.append(Far(definition, row, self.row_of[definition.source]))
                tangent.append(forward[-1])
        self.forward, self.tangent = _joined(forward), _joined(tangent)
        #: The tangents' operations without convolutions and means.
        self.local_tangent = np.concatenate([step for step in self.tangent if isinstance(step, np.ndarray)])
        self.rate_rows = np.array([self.row_of[slot] for slot in scheme.rates], np.int64)

    @staticmethod
    def _groups(scheme: Scheme) -> list[list[int]]:
        """The slots in order. A formula's depth is one more than that of its sources."""
        depths: list[int] = []
        groups: dict[tuple[int, int, int], list[int]] = {}
        for slot, definition in enumerate(scheme.slots):
            depth = max((depths[source] for source in sources_of(definition)), default=0)
            # At each depth the formulas come first.
            key = (depth + 1, 0, definition.location) if isinstance(definition, Formula) else (depth, 1, slot)
            depths.append(key[0])
            groups.setdefault(key, []).append(slot)
        return [groups[key] for key in sorted(groups)]

    def _static_at(self, location: int) -> list[Expr]:
        formulas = [d for d in self.scheme.slots if isinstance(d, Formula) and d.location == location]
        roots = [root for formula in formulas for root in (formula.expression, formula.conductance)]
        slopes = [slope(f.expression, slot_symbol(source)) for f in formulas for source in sources_of(f)]
        return list(filter(is_static, walk(roots + slopes, is_static)))

    def _lines(self, row: int, terms: tuple[Term, ...]) -> list[list[int]]:
        lines = []
        for position, (kind, source, axis, odd, owner) in enumerate(terms):
            factor = per_width_row(axis) if kind == DIFFERENCE else per_gap_row(axis)
            if kind in (VALUE, FLUX, PRODUCT, JUMP):
                factor = _ONES
            lines.append([kind, row, self.row_of[source], axis, odd, owner, factor, int(position > 0)])
        return lines

    def _pass(self, slots: list[int], location: int) -> tuple[Pass, list[list[int]]]:
        """The loops for some formulas, and the operations on their tangents."""
        formulas = [definition for slot in slots if isinstance(definition := self.scheme.slots[slot], Formula)]
        first_factor, slopes, owners, products = self.factor_count, [], [], []
        for owner, (slot, formula) in enumerate(zip(slots, formulas, strict=True)):
            for source in sources_of(formula):
                if (derivative := slope(formula.expression, slot_symbol(source))) is not ZERO:
                    adds = int(owner in owners)
                    products.append([PRODUCT, self.row_of[slot], self.row_of[source], 0, 0, 0, self.factor_count, adds])
                    self.slope_row[slot, source] = self.factor_count
                    self.factor_count += 1
                    slopes.append(derivative)
                    owners.append(owner)
        operands = Operands(self._symbols, self.static[location], self.scheme.scalars)
        loops = Pass(
            location=location,
            rows=slice(self.row_of[slots[0]], self.row_of[slots[-1]] + 1),
            values=PointwiseLoop([formula.expression for formula in formulas], operands),
            slope_rows=slice(first_factor, self.factor_count),
            slopes=PointwiseLoop(slopes, operands, seldom=True),
            slope_owners=np.array(owners, np.int64),
            conductances=PointwiseLoop([formula.conductance for formula in formulas], operands, seldom=True),
        )
        return loops, products


tape_for = lru_cache(maxsize=64)(Tape)
