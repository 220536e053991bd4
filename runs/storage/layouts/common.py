"""The stored keys that engines share."""

from typing import Any

from ....core.arrays import Array
from ....pde.base.engine import Options, Snapshot, Switch

Stored = dict[str, Any]


def write_switches(switches: list[Switch]) -> list[list[Any]]:
    return [[switch.t, switch.method, switch.reason] for switch in switches]


def read_switches(stored: list[list[Any]]) -> list[Switch]:
    return [Switch(t, method, reason) for t, method, reason in stored]


def write_start(snapshot: Snapshot) -> Stored:
    options = snapshot.options
    return {
        "values": snapshot.values,
        "options": {
            "automatic": options.automatic,
            "least_shape": options.least_shape,
            "noisy": options.noisy,
            "threads": options.threads,
        },
    }


def read_start(stored: Stored) -> tuple[Array, Options]:
    options = stored["options"]
    return stored["values"], Options(
        automatic=options["automatic"],
        least_shape=tuple(options["least_shape"]),
        noisy=options["noisy"],
        threads=options["threads"],
    )
