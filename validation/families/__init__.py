"""One module for each family of problems. A module is found by its name, and provides:

`SHARE`, how many of every hundred problems it gets; `BUDGET`, the seconds of processor time that one may take; and
`draw(rng)`, which returns a `Problem`. The answer is worked out in `draw`, with no code of the package.
"""

import importlib
import pkgutil
from types import ModuleType

NAMES = tuple(module.name for module in pkgutil.iter_modules(__path__))


def family(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name}")
