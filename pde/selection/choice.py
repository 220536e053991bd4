"""Which engine advances a problem."""

from ..base.engine import Engine, Problem
from ..noise.engine import NoiseEngine
from ..spectral.maps import MapEngine
from ..spectral.solver import SpectralSolver
from ..stencil.maps import StencilMap
from ..stencil.solver import StencilSolver
from ..zero_dimensional.uniform import UniformEngine
from .automatic import Automatic, AutomaticFromStencils
from .spatial_choice import choose_spatial_engine
from .zero_dimensional import ZeroDimensional

#: Those that use stencils from the start.
ON_STENCILS = (StencilMap, StencilSolver, AutomaticFromStencils)
ENGINES: dict[str, type[Engine]] = {
    engine.name: engine
    for engine in (UniformEngine, ZeroDimensional, NoiseEngine, MapEngine, SpectralSolver, Automatic, *ON_STENCILS)
}


def choose_engine(problem: Problem) -> type[Engine]:
    if problem.grid is not None:
        return choose_spatial_engine(problem)
    return ZeroDimensional if problem.model.lags or problem.model.noise else UniformEngine
