"""Where the eigenvalues of a plane's Jacobian lie, by local Fourier analysis of the scheme itself.

The Jacobian is applied to a wave in each field in turn. The response over the wave is, cell by cell, a column of the
small matrix that governs that wave there. A checkerboard gives the fastest decay, by diffusion and reactions together.
Waves of four cells give the fastest oscillation, by a drift or by taxis.
"""

import numpy as np

from ....core.arrays import SOLVER_NOISE, Array
from ....core.matrices import eigenvalues
from ...base.frozen_coefficients import sampled_points
from ..assembly.system import StencilSystem
from ..space.mesh import dilated
from ..space.operators import VALUE
from ..space.slots import Sum
from .tile_code import tile_code

#: About this many cells are looked at, besides those where an entry of the matrix is extreme.
_SAMPLES = 128
#: The wavenumbers of other waves that a drift carries, over that of four cells. Their frequency grows in
#: proportion, up to the last, and their decay with the square.
_WAVENUMBERS = np.array([0.03, 0.1, 0.3, 0.6, 1.0, 1.2])[:, None]
#: An eigenvalue is kept if it oscillates this many times as fast as any that decays more slowly.
_THINNING_FACTOR = 1.1


def _eigenvalues_of(matrices: Array) -> Array:
    """Of [equation, field, cell]. Growth is left out, since the step's accuracy keeps it slow."""
    found = eigenvalues(np.moveaxis(matrices, -1, 0)).ravel()
    return np.minimum(found.real, 0.0) + 1j * np.abs(found.imag)


def _at_checkerboard(system: StencilSystem) -> Array:
    lines, columns = system.mesh.grid.shape
    signs = np.outer((-1.0) ** np.arange(lines), (-1.0) ** np.arange(columns)).ravel()
    matrices = system.responses(signs)
    matrices *= signs
    return _eigenvalues_of(matrices[..., sampled_points(len(signs), len(signs) // _SAMPLES, matrices)])


def _at_four_cells(system: StencilSystem) -> Array:
    """Along each axis and each diagonal. A stencil that a wall or a seam cuts short would look like a drift."""
    grid, parts = system.mesh.grid, []
    is_edge = np.ones(grid.shape, bool)
    is_edge[1:-1, 1:-1] = False
    is_inner = ~dilated(is_edge, min(tile_code(system.tape).halo, (min(grid.shape) - 3) // 2), grid.wraps).ravel()
    for index in np.indices(grid.shape).reshape(grid.dimension, -1):
        cosine, sine = np.array([[1.0, 0, -1, 0], [0, 1, 0, -1]])[:, index % 4]
        of_cosine, of_sine = system.responses(cosine), system.responses(sine)
        cosine, sine = cosine * is_inner, sine * is_inner
        parts += [of_cosine * cosine + of_sine * sine, of_sine * cosine - of_cosine * sine]
    cells = sampled_points(grid.size, grid.size // _SAMPLES, *parts)
    along_x, along_y = (real[..., cells] + 1j * imaginary[..., cells] for real, imaginary in (parts[:2], parts[2:]))
    return _eigenvalues_of(np.concatenate([along_x, along_y, along_x + along_y, along_x + along_y.conj()], -1))


def _outermost(found: Array) -> Array:
    """The eigenvalues that oscillate faster than all that decay more slowly, thinned out."""
    kept, least = [], SOLVER_NOISE * np.abs(found).max()
    for eigenvalue in found[np.argsort(-found.real)].tolist():
        if eigenvalue.imag > least:
            kept.append(eigenvalue.real + 1j * _THINNING_FACTOR * eigenvalue.imag)
            least = kept[-1].imag
    return np.array(kept, complex)


def _has_odd_derivatives(system: StencilSystem) -> bool:
    """Only these take a value to the faces."""
    return any(term.kind == VALUE for slot in system.tape.scheme.slots if isinstance(slot, Sum) for term in slot.terms)


def spectrum_outline(system: StencilSystem) -> Array:
    """Points whose convex hull, with their conjugates and 0, holds the eigenvalues. The system must be linearised."""
    shortest = _at_checkerboard(system)
    fastest_decay, points = shortest.real.min(), _outermost(shortest)
    if _has_odd_derivatives(system) and len(carried := _outermost(_at_four_cells(system))):
        waves = (_WAVENUMBERS**2 * carried.real + 1j * _WAVENUMBERS * carried.imag).ravel()
        # A wave may be carried along one axis while it is a sawtooth along the other.
        points = np.concatenate([points, _outermost(waves), [fastest_decay + 1j * waves.imag.max()]])
    return np.append(points, fastest_decay)
