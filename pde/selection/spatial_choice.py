"""Which engine advances a problem on a domain."""

from ...core.errors import InputError
from ..base.engine import Engine, Problem
from ..noise.engine import NoiseEngine
from ..spectral.maps import MapEngine
from ..spectral.solver import SpectralSolver
from ..spectral.suitability import (
    has_stiff_kernel,
    lasting_reason_for_stencils,
    need_for_stencils,
    passing_reason_for_stencils,
)
from ..stencil.maps import StencilMap
from ..stencil.solver import StencilSolver
from .automatic import Automatic, AutomaticFromStencils


def choose_spatial_engine(problem: Problem) -> type[Engine]:
    is_map, need = problem.model.is_map, need_for_stencils(problem)
    if need and problem.method == "spectral":
        raise InputError(f'simulate.method: the spectral engine cannot take {need}. Use "auto" or "stencil"')
    if problem.model.noise:
        return NoiseEngine
    # The spectral engine takes a stiff kernel exactly, and the fat tails of one leave no empty ground to protect.
    is_spectral = problem.method == "spectral" or (problem.method == "auto" and has_stiff_kernel(problem.model))
    on_stencils = StencilMap if is_map else StencilSolver
    if need or problem.method == "stencil":
        return on_stencils
    if is_spectral:
        return MapEngine if is_map else SpectralSolver
    passing = passing_reason_for_stencils(problem)
    # On a line stencils cost so little that a run stays on them.
    if (passing and (is_map or problem.domain.dimension == 1)) or lasting_reason_for_stencils(problem):
        return on_stencils
    if is_map:
        return MapEngine
    return AutomaticFromStencils if passing else Automatic
