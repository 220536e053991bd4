"""Mottle: simulate and analyse reaction-diffusion and nonlocal equations from the model's text.

    import mottle

    experiment = mottle.load("brusselator")   # a model of mottle.catalogue(), a .toml file or a dictionary
    run = mottle.simulate(experiment)         # or dispersion, turing_thresholds, steady, speed and more
    print(mottle.summary(run))
    mottle.plot(run, "run.png")

help(mottle.simulate) explains a function, with an example. The manual begins with docs/tutorial.md.

Only the names in __all__ are public. They are imported on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .core.cores import bound_blas_threads as _bound_blas_threads
from .core.version import VERSION as __version__

if TYPE_CHECKING:
    from .commands.balloon import balloon
    from .commands.bifurcate import bifurcate
    from .commands.cycles import cycles
    from .commands.describe import describe
    from .commands.dispersion import dispersion
    from .commands.equilibria import equilibria
    from .commands.fronts import fronts
    from .commands.history import history
    from .commands.orbit import orbit
    from .commands.pattern import pattern
    from .commands.plot import plot
    from .commands.portrait import portrait
    from .commands.simulate import simulate
    from .commands.speed import speed
    from .commands.steady import steady
    from .commands.sweep import sweep
    from .commands.turing import turing_thresholds
    from .core.errors import InputError, MottleError, MottleWarning, NumericalError
    from .explorer.launch import explore
    from .models.published import catalogue
    from .papers import reproduce
    from .runs.experiments.experiment import Experiment, load
    from .runs.storage.datasets import open_result, save, summary

__all__ = [
    "Experiment",
    "InputError",
    "MottleError",
    "MottleWarning",
    "NumericalError",
    "__version__",
    "balloon",
    "bifurcate",
    "catalogue",
    "cycles",
    "describe",
    "dispersion",
    "equilibria",
    "explore",
    "fronts",
    "history",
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
    "steady",
    "summary",
    "sweep",
    "turing_thresholds",
]

#: For each module, the public names that it defines. Any other is a command, in a module of its own name.
_HOMES = {
    "core.errors": "InputError MottleError MottleWarning NumericalError",
    "models.published": "catalogue",
    "commands.turing": "turing_thresholds",
    "runs.experiments.experiment": "Experiment load",
    "papers": "reproduce",
    "explorer.launch": "explore",
    "runs.storage.datasets": "open_result save summary",
}

# Before any command loads NumPy, since Apple's BLAS cannot be limited afterwards.
_bound_blas_threads()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    home = next((module for module, names in _HOMES.items() if name in names.split()), f"commands.{name}")
    return getattr(importlib.import_module(f"{__name__}.{home}"), name)


def __dir__() -> list[str]:
    return list(__all__)
