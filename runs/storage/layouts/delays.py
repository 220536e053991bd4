"""The stored keys of a run's delay history. They are left out where there is none."""

from ....pde.delays.history import Samples
from ....pde.delays.state import DelaysSnapshot
from .common import Stored


def write_samples(samples: Samples | None) -> Stored:
    if samples is None:
        return {}
    return {
        "samples": {"times": samples.times, "nodes": samples.nodes, "values": samples.values, "start": samples.start}
    }


def read_samples(stored: Stored) -> Samples | None:
    own = stored.get("samples")
    return own and Samples(own["times"], own["nodes"], own["values"], own["start"])


def write_remembered(remembered: DelaysSnapshot | None) -> Stored:
    return write_samples(remembered.samples) | {"needs": remembered.needs} if remembered else {}


def read_remembered(stored: Stored) -> DelaysSnapshot | None:
    samples = read_samples(stored)
    return DelaysSnapshot(samples, [(t, shape) for t, shape in stored["needs"]]) if samples else None
