"""The stored keys of the compiled engines without a domain."""

from ....pde.zero_dimensional.base import CompiledSnapshot
from .common import Stored, read_start, write_start


def write_compiled(snapshot: CompiledSnapshot) -> Stored:
    return write_start(snapshot) | {"times": snapshot.times, "pieces": snapshot.pieces, "arrays": snapshot.arrays}


def read_compiled(stored: Stored) -> CompiledSnapshot:
    return CompiledSnapshot(*read_start(stored), stored["times"], stored["pieces"], stored["arrays"])
