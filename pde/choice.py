"""Which engine advances a problem."""

from ..core.errors import InputError
from .automatic import Automatic
from .engine import Engine, Problem
from .spectral.maps import MapEngine
from .spectral.solver import Solver
from .stencil.maps import StencilMap
from .stencil.solver import StencilSolver
from .suitability import has_stiff_kernel, reason_for_stencils
from .uniform import UniformEngine

ENGINES: dict[str, type[Engine]] = {
    engine.name: engine for engine in (UniformEngine, MapEngine, StencilMap, Solver, StencilSolver, Automatic)
}
#: Those that use stencils from the start.
ON_STENCILS = (StencilMap, StencilSolver)


def need_for_stencils(problem: Problem) -> str | None:
    """What no Fourier series can do at all."""
    if problem.domain.is_channel:
        return "a channel"
    if problem.domain.is_open:
        return "these walls, nor a drift or a kernel that ends at a wall"
    if problem.constrained and not problem.constrained.eliminated:
        return "a constraint that is not linear with constant coefficients"
    return None


def choose_engine(problem: Problem) -> type[Engine]:
    if problem.grid is None:
        return UniformEngine
    is_map, need = problem.model.is_map, need_for_stencils(problem)
    if need and problem.method == "spectral":
        raise InputError(f'simulate.method: the spectral engine cannot take {need}. Use "auto" or "stencil"')
    # The spectral engine takes a stiff kernel exactly, and the fat tails of one leave no empty ground to protect.
    is_spectral = problem.method == "spectral" or (problem.method == "auto" and has_stiff_kernel(problem.model))
    if need or problem.method == "stencil" or (not is_spectral and reason_for_stencils(problem)):
        return StencilMap if is_map else StencilSolver
    if is_map:
        return MapEngine
    return Solver if is_spectral else Automatic
