"""Mottle: simulate and analyse reaction-diffusion and nonlocal equations from the model's text.

Only the names in __all__ are public. They are imported on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .runs.version import VERSION as __version__

if TYPE_CHECKING:
    from .models.errors import InputError, MottleError, MottleWarning, NumericalError
    from .models.published import catalogue
    from .runs.commands.orbit import orbit
    from .runs.commands.patterns import dispersion, pattern, turing_thresholds
    from .runs.commands.portrait import portrait
    from .runs.commands.simulate import simulate
    from .runs.commands.sweep import sweep
    from .runs.commands.temporal import bifurcate, cycles, equilibria
    from .runs.commands.waves import fronts, speed
    from .runs.experiment import Experiment, load
    from .runs.papers import reproduce
    from .runs.plots import plot
    from .runs.results import open_result, save, summary

__all__ = [
    "Experiment",
    "InputError",
    "MottleError",
    "MottleWarning",
    "NumericalError",
    "__version__",
    "bifurcate",
    "catalogue",
    "cycles",
    "dispersion",
    "equilibria",
    "fronts",
    "load",
    "open_result",
    "orbit",
    "pattern",
    "plot",
    "portrait",
    "reproduce",
    "save",
    "simulate",
    "speed",
    "summary",
    "sweep",
    "turing_thresholds",
]

_HOMES = {
    "models.errors": "InputError MottleError MottleWarning NumericalError",
    "models.published": "catalogue",
    "runs.commands.orbit": "orbit",
    "runs.commands.patterns": "dispersion pattern turing_thresholds",
    "runs.commands.portrait": "portrait",
    "runs.commands.simulate": "simulate",
    "runs.commands.sweep": "sweep",
    "runs.commands.temporal": "bifurcate cycles equilibria",
    "runs.commands.waves": "fronts speed",
    "runs.experiment": "Experiment load",
    "runs.papers": "reproduce",
    "runs.plots": "plot",
    "runs.results": "open_result save summary",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
