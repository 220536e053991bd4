"""The stored keys of the compiled engines without a domain."""

from ....pde.zero_dimensional.base import SteppingSnapshot
from .common import Stored, read_start, write_start


def write_stepping(snapshot: SteppingSnapshot) -> Stored:
    return write_start(snapshot) | {"times": snapshot.times, "pieces": snapshot.pieces, "arrays": snapshot.arrays}


def read_stepping(stored: Stored) -> SteppingSnapshot:
    return SteppingSnapshot(*read_start(stored), stored["times"], stored["pieces"], stored["arrays"])
