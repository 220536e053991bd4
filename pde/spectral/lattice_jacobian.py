"""The Jacobian of a symmetric state on a lattice, as one block for each irreducible representation ρ.

It commutes with the symmetries g, so the rows of one wave vector k_r from each orbit determine it:

    block[(r, i), (c, j)] = Σ_g ρ_ij(g) J[k_r, g k_c].

Those rows come from the chain rule, taken backwards through the model's stages. An operator multiplies each column by
its symbol. A product with a function f has the entries f̂(k - k').
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import fft2, ifft2

from ...core.arrays import Array
from ...models.formulas.expr import Operator
from .galerkin_stages import FormulaStage, FormulaStages
from .lattices import Orbits

#: The rows are made in pieces of about so many entries, which stay in the processor's cache.
_ENTRIES_IN_PIECE = 60_000


class _Rows(NamedTuple):
    """Some rows of a matrix, as the sum of a diagonal [row] and of full rows [row, element, orbit]."""

    diagonal: Array | None = None
    full: Array | None = None

    def plus(self, other: "_Rows") -> "_Rows":
        pairs = zip(self, other, strict=True)
        return _Rows(*(theirs if own is None else own if theirs is None else own + theirs for own, theirs in pairs))


class _Product:
    """With a function that has these values on the lattice's grid."""

    def __init__(self, orbits: Orbits, values: Array) -> None:
        self._orbits, self._values = orbits, values
        spectrum = fft2(values, norm="forward")
        if np.linalg.norm(spectrum.real) > np.linalg.norm(spectrum.imag):
            # A factor is even or odd, and an even one has a real spectrum.
            spectrum = spectrum.real
        reach = 2 * np.abs(orbits.numbers).max()
        differences = np.arange(-reach, reach + 1) % len(values)
        self._table = spectrum[np.ix_(differences, differences)].ravel()
        self._places = orbits.numbers @ [len(differences), 1]

    def _of_full(self, full: Array) -> Array:
        whole, places = np.zeros((len(full), *self._values.shape), complex), np.moveaxis(self._orbits.numbers, -1, 0)
        whole[:, *places] = full
        return ifft2(fft2(whole) * self._values)[:, *places]

    def after(self, rows: _Rows, piece: slice) -> _Rows:
        found = _Rows(full=None if rows.full is None else self._of_full(rows.full))
        if rows.diagonal is None:
            return found
        entries = self._table.take(len(self._table) // 2 + self._places[0, piece, None, None] - self._places)
        return found.plus(_Rows(full=entries if (rows.diagonal == 1).all() else rows.diagonal[:, None, None] * entries))


def _scaled(rows: _Rows, on_diagonal: Array, on_columns: Array) -> _Rows:
    return _Rows(
        *(None if part is None else part * by for part, by in zip(rows, (on_diagonal, on_columns), strict=True))
    )


class LatticeJacobian:
    """`slopes` are those of each stage in its inputs, as numbers or as values on the lattice's grid."""

    def __init__(
        self,
        orbits: Orbits,
        stages: FormulaStages,
        slopes: dict[FormulaStage, list[Array]],
        symbols: dict[Operator, Array],
    ) -> None:
        self._orbits, self._stages, self._symbols = orbits, stages, symbols
        self._factors = {
            stage: [_Product(orbits, slope) if slope.min() < slope.max() else slope.max() for slope in own]
            for stage, own in slopes.items()
        }

    def _rows(self, side: FormulaStage, piece: slice) -> list[_Rows]:
        """Those of one equation, for each field."""
        count = len(self._stages.sides)
        by_atom = [_Rows()] * (count + len(self._stages.inner))

        def pass_on(stage: FormulaStage, rows: _Rows) -> None:
            for atom, factor in zip(stage.inputs, self._factors[stage], strict=True):
                term = factor.after(rows, piece) if isinstance(factor, _Product) else _scaled(rows, factor, factor)
                by_atom[atom] = by_atom[atom].plus(term)

        pass_on(side, _Rows(np.ones(piece.stop - piece.start)))
        for atom, (operator, stage) in reversed(list(enumerate(self._stages.inner, count))):
            symbol = self._symbols[operator]
            pass_on(stage, _scaled(by_atom[atom], symbol[0, piece], symbol))
        return by_atom[:count]

    def block(self, number: int) -> Array:
        """That of the representation with this place in the lattice's list. The first acts on symmetric states."""
        orbits, count = self._orbits, len(self._stages.sides)
        matrices, basis = orbits.lattice.representations[number], orbits.bases[number]
        elements, size, total = *matrices.shape[:2], len(orbits.radii)
        sums, step = np.zeros((count, total, size, size, total)), max(_ENTRIES_IN_PIECE // (elements * total), 1)
        block = np.empty((count, basis.shape[1], count, basis.shape[1]))
        for equation, side in enumerate(self._stages.sides):
            for piece in (slice(first, min(first + step, total)) for first in range(0, total, step)):
                for field, (diagonal, full) in enumerate(self._rows(side, piece)):
                    own, on_diagonal = sums[field, piece], np.arange(piece.start, piece.stop)
                    own[:] = 0.0 if full is None else (matrices.reshape(elements, -1).T @ full.real).reshape(own.shape)
                    if diagonal is not None:
                        # The elements that fix a wave vector act as the identity on its orbit's unknowns.
                        weights = diagonal.real * orbits.repeats[piece]
                        own[on_diagonal - piece.start, :, :, on_diagonal] += weights[:, None, None] * np.eye(size)
            for field, own in enumerate(sums):
                block[equation, :, field] = basis.T @ own.swapaxes(2, 3).reshape(total * size, -1) @ basis
        return block.reshape(count * basis.shape[1], -1)
