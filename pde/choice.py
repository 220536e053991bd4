"""Which engine advances a problem."""

from .automatic import Automatic
from .engine import Engine, Problem
from .spectral.maps import MapEngine
from .spectral.solver import Solver
from .stencil.maps import StencilMap
from .stencil.solver import StencilSolver
from .suitability import reason_for_stencils
from .uniform import UniformEngine

ENGINES: dict[str, type[Engine]] = {
    engine.name: engine for engine in (UniformEngine, MapEngine, StencilMap, Solver, StencilSolver, Automatic)
}
#: Those that use stencils from the start.
ON_STENCILS = (StencilMap, StencilSolver)


def choose_engine(problem: Problem) -> type[Engine]:
    if problem.grid is None:
        return UniformEngine
    is_map = problem.model.is_map
    if problem.method == "stencil" or (problem.method == "auto" and reason_for_stencils(problem)):
        return StencilMap if is_map else StencilSolver
    if is_map:
        return MapEngine
    return Solver if problem.method == "spectral" else Automatic
