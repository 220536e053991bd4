"""The stored keys that engines share."""

from typing import Any

from ....core.arrays import Array
from ....pde.base.engine import Options, Snapshot

Stored = dict[str, Any]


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
