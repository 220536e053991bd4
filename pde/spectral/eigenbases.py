"""Diagonalise each mode's small matrix, where that is accurate.

The sum f(L) = Σ f(λ) P over the spectral projectors cancels where eigenvalues nearly meet. The condition number of the
eigenvectors measures that only if the fields are of like size. So the error of each entry is also compared with the
size that this entry of f(L) has, which changes with the units in the same way.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import EPSILON, TINY, Array

#: Projectors amplify rounding by the condition of the eigenvectors. This much leaves eleven digits.
_WORST_CONDITION = 1e5
#: With relative errors below this in all entries, a basis is good whatever its condition, if all fields interact.
_HARMLESS_ERROR = 1e-10
#: With a larger one than this in any entry, it is bad whatever its condition. A stiff mode's weakest couplings often
#: lie between the two.
_HARMFUL_ERROR = 1e-7


class Eigenbases(NamedTuple):
    #: [mode, eigenvalue].
    rates: Array
    #: [mode, field, eigenvalue], and their inverse.
    vectors: Array
    inverse: Array
    #: The modes that have no usable basis. They are given that of the matrix's diagonal.
    defective: Array


def _inverse(vectors: Array) -> Array:
    """NaN where there is none. The rows are scaled first, or the fields' units would choose the pivots."""
    sizes = np.abs(vectors).max(2, keepdims=True) + TINY
    scaled = vectors / sizes
    inverse, is_regular = np.full_like(vectors, np.nan), np.abs(np.linalg.det(scaled)) > 0
    inverse[is_regular] = np.linalg.inv(scaled[is_regular])
    return inverse / sizes.swapaxes(1, 2)


def _influences(matrices: Array, fastest: Array) -> Array:
    """How strongly each field acts on each, also through others, within one e-folding time of the fastest rate."""
    is_own = np.eye(matrices.shape[-1], dtype=bool)
    direct = np.where(is_own, 1.0, np.abs(matrices) / fastest)
    return np.where(is_own, 1.0, np.linalg.matrix_power(direct, len(is_own) - 1))


def eigenbases(matrices: Array) -> Eigenbases:
    """The eigenvalues and eigenvectors of each of the matrices, which are indexed [mode, field, field]."""
    rates, vectors = np.linalg.eig(matrices)
    with np.errstate(all="ignore"):
        inverse, fastest = _inverse(vectors), np.abs(rates).max(1)[:, None, None]
        influences = _influences(matrices, fastest)
        rounding = EPSILON * np.abs(vectors) @ np.abs(inverse)
        misfits = np.abs((vectors * rates[:, None]) @ inverse - matrices) / fastest
        errors = np.where(influences == 0, 0.0, (rounding + misfits) / influences).max((1, 2))
        # A triangular matrix can have all its rates near 0. Errors that are scaled by `fastest` then mean nothing.
        is_sure = (errors < _HARMLESS_ERROR) & (influences > 0).all((1, 2))
        defective, is_in_doubt = ~is_sure, ~is_sure & (errors < _HARMFUL_ERROR)
        if is_in_doubt.any():
            defective[is_in_doubt] = ~(np.linalg.cond(vectors[is_in_doubt]) < _WORST_CONDITION)
    rates[defective] = matrices.diagonal(axis1=1, axis2=2)[defective]
    vectors[defective] = inverse[defective] = np.eye(matrices.shape[-1])
    return Eigenbases(rates, vectors, inverse, defective)
