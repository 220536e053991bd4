"""One module for each family of problems. A module is found by its name, and provides:

`SHARE`, its weight when the problems are shared out; and `draw(rng)`, which returns a `Problem`. The answer is worked
out in `draw`, with no code of the package.
"""

import importlib
import pkgutil
from types import ModuleType

NAMES = tuple(module.name for module in pkgutil.iter_modules(__path__))


def family(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name}")
