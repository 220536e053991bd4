"""Which cells each equation of a scheme depends on, other than by convolutions and means."""

import itertools
from functools import cached_property

import numpy as np

from ....core.arrays import Array
from ..space.operators import DIFFERENCE, PRODUCT, REACHES, VALUE
from ..space.slots import Definition, Nonlocal, StencilTerm, Sum, sources_of
from ..space.weights import END_WEIGHTS, REACH, WALL_CELLS
from .scheme import Scheme

#: From a cell to another, along each axis.
Offset = tuple[int, ...]
#: For each equation and each field.
_Cells = list[dict[int, set[Offset]]]


def _terms(definition: Definition, second_order: bool) -> list[tuple[int, int, int]]:
    """Each source, with an axis and its reach along that in half cells. A wall counts as its first cell."""
    if isinstance(definition, Nonlocal):
        return []
    terms = (
        definition.terms if isinstance(definition, Sum) else [StencilTerm(PRODUCT, s) for s in sources_of(definition)]
    )
    found = []
    for term in terms:
        reach = REACHES.get(term.kind, (0, 0))[second_order]
        found.append((term.source, term.axis, reach))
        from_wall = 0 if term.kind == DIFFERENCE else REACHES[VALUE][second_order]
        found += [(slot, term.axis, from_wall) for slot in term.at_walls if slot is not None]
    return found


class Couplings:
    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme

    def _cells(self, second_order: bool) -> _Cells:
        # Offsets are in half cells here, since faces lie between the centres.
        scheme, found = self._scheme, _Cells()
        for slot, definition in enumerate(scheme.slots):
            depends: dict[int, set[Offset]] = {slot: {(0,) * scheme.dimension}} if slot < scheme.field_count else {}
            for source, axis, reach in _terms(definition, second_order):
                for index, offsets in found[source].items():
                    moves = itertools.product(offsets, range(-reach, reach + 1, 2))
                    depends.setdefault(index, set()).update(
                        (*o[:axis], o[axis] + by, *o[axis + 1 :]) for o, by in moves
                    )
            found.append(depends)
        return [{g: {tuple(h // 2 for h in o) for o in cells} for g, cells in found[s].items()} for s in scheme.rates]

    def _widened_at_walls(self, cells: _Cells) -> _Cells:
        """One-sided polynomials reach farther, and a flux that is imposed at a wall involves those of several faces."""
        scheme = self._scheme
        for row, rate in zip(cells, scheme.rates, strict=True):
            definition = scheme.slots[rate]
            terms = definition.terms if isinstance(definition, Sum) else ()
            has_given_flux = any(term.at_walls != (None, None) for term in terms)
            extra = len(END_WEIGHTS) - 1 if has_given_flux else WALL_CELLS - 1 - REACH
            for index, offsets in row.items():
                if (reach := max(offsets)[0]) or has_given_flux:
                    reach = max(reach + extra, WALL_CELLS - 1)
                    row[index] = {(offset,) for offset in range(-reach, reach + 1)}
        return cells

    @cached_property
    def _factorised(self) -> _Cells:
        """The couplings in the matrix that is factorised. In the plane that is the one of second order."""
        cells = self._cells(second_order=self._scheme.dimension == 2)
        return self._widened_at_walls(cells) if self._scheme.ends == ("open",) else cells

    @cached_property
    def offsets(self) -> list[Offset]:
        """All that occur in that matrix, the shortest first."""
        every = {(0,) * self._scheme.dimension}.union(*(cells for row in self._factorised for cells in row.values()))
        return sorted(every, key=lambda offset: (sum(map(abs, offset)), offset))

    @cached_property
    def reaches(self) -> Array:
        """[equation, field, axis]: the longest offset, or -1 if there is no coupling."""
        return self._longest(self._factorised)

    @cached_property
    def own_reaches(self) -> list[int]:
        """For each field's terms in itself, at second order: 0 without derivatives, 1 up to the second, and so on."""
        return np.diagonal(self._longest(self._cells(second_order=True)).max(-1)).clip(0).tolist()

    def _longest(self, cells: _Cells) -> Array:
        scheme = self._scheme
        reaches = np.full((scheme.field_count, scheme.field_count, scheme.dimension), -1)
        for equation, row in enumerate(cells):
            for index, offsets in row.items():
                reaches[equation, index] = np.abs(list(offsets)).max(0)
        return reaches
