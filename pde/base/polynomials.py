"""Lagrange's interpolation and Gauss's quadrature, on any nodes and panels."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from ...core.arrays import Array


@cache
def lagrange_polynomials(nodes: tuple[float, ...]) -> Array:
    """Row j holds the coefficients, lowest first, of the polynomial that is 1 at node j and 0 at the others."""
    rows = []
    for node in nodes:
        others = [other for other in nodes if other != node]
        rows.append(np.atleast_1d(np.poly(others))[::-1] / math.prod(node - other for other in others))
    return np.array(rows)


def lagrange_weights(nodes: Sequence[float] | Array, places: Sequence[float] | Array) -> Array:
    """[place, node]: the matrix from values at the nodes to values at the places."""
    rows = [[math.prod((at - other) / (j - other) for other in nodes if other != j) for j in nodes] for at in places]
    return np.array(rows, float)


def gauss_rule(edges: Array, points: int) -> tuple[Array, Array]:
    """Nodes and weights, with so many on each panel between the edges."""
    nodes, shares = np.polynomial.legendre.leggauss(points)
    centres, halves = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None] / 2
    return (centres + halves * nodes).ravel(), (halves * shares).ravel()
