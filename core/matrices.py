"""Stacks of small matrices."""

import numpy as np

from .arrays import TINY, Array

_CUBE_ROOTS_OF_UNITY = np.exp(2j * np.pi * np.arange(3) / 3)


def determinant(matrices: Array) -> Array:
    if matrices.shape[-1] == 1:
        return matrices[..., 0, 0]
    if matrices.shape[-1] == 2:
        return matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
    return np.linalg.det(matrices)


def eigenvalues(matrices: Array) -> Array:
    """Eigenvalues of a stack of matrices, in no order; NaN where a matrix is not finite."""
    size = matrices.shape[-1]
    if size == 1:
        return matrices[..., 0].astype(complex)
    if size > 2:
        finite = np.asarray(np.isfinite(matrices).all((-1, -2)))[..., None]
        return np.where(finite, np.linalg.eigvals(np.where(finite[..., None], matrices, 0)), np.nan + 0j)
    a, b, c, d = (matrices[..., i, j] for i in (0, 1) for j in (0, 1))
    # The quadratic formula is many times quicker than LAPACK on a stack of small matrices.
    with np.errstate(all="ignore"):
        mean, root = (a + d) / 2, np.sqrt(((a - d) / 2) ** 2 + b * c + 0j)
        # The larger root has no cancellation; the determinant then gives the smaller one.
        root = np.where((np.conj(mean) * root).real < 0, -root, root)
        large = mean + root
        small = np.where(np.abs(root) > 2 * np.abs(mean - root), (a * d - b * c) / large, mean - root)
    return np.stack([large, small], -1)


def cofactors(matrices: Array) -> Array:
    """Of matrices with at most three rows."""
    if matrices.shape[-1] == 1:
        return np.ones_like(matrices)
    if matrices.shape[-1] == 2:
        return matrices[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
    following, last = matrices[..., [1, 2, 0], :], matrices[..., [2, 0, 1], :]
    return following[..., [1, 2, 0]] * last[..., [2, 0, 1]] - following[..., [2, 0, 1]] * last[..., [1, 2, 0]]


def rough_eigenvalues(matrices: Array) -> Array:
    """For three rows by Cardano's formula, which is far quicker than LAPACK but loses digits at a double one."""
    if matrices.shape[-1] != 3:
        return eigenvalues(matrices)
    scale = np.abs(matrices).max((-1, -2))[..., None] + TINY
    scaled = matrices / scale[..., None]
    minors = cofactors(scaled)
    mean, pairs = np.trace(scaled, axis1=-1, axis2=-2) / 3, np.trace(minors, axis1=-1, axis2=-2)
    product = (scaled[..., 0, :] * minors[..., 0, :]).sum(-1)
    with np.errstate(all="ignore"):
        p, q = mean**2 - pairs / 3, mean**3 + (product - mean * pairs) / 2
        root = np.sqrt(q * q - p**3 + 0j)
        cubic = (q + np.where((q.conj() * root).real < 0, -root, root))[..., None] ** (1 / 3) * _CUBE_ROOTS_OF_UNITY
        values = mean[..., None] + cubic + p[..., None] / (cubic + TINY)
        # Only the largest is free of cancellation. The sum and the product of the others follow from it.
        large = np.take_along_axis(values, np.abs(values).argmax(-1)[..., None], -1)[..., 0]
        of_others = product / (large + TINY)
        half = (pairs - of_others) / (2 * large + TINY)
        spread = np.sqrt(half * half - of_others)
    return scale * np.stack([large, half + spread, half - spread], -1)


@np.errstate(all="ignore")
def least_condition(matrices: Array) -> Array:
    """The Perron root of |A⁻¹||A|: the least condition number that any units of the rows and columns give (Bauer)."""
    matrices = np.nan_to_num(matrices)
    is_regular = np.linalg.slogdet(matrices).logabsdet > -np.inf
    inverses = np.linalg.inv(np.where(is_regular[..., None, None], matrices, np.eye(matrices.shape[-1])))
    roots = np.abs(np.linalg.eigvals(np.nan_to_num(np.abs(inverses) @ np.abs(matrices))))
    return np.where(is_regular, roots.max(-1), np.inf)
