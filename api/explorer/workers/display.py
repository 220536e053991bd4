"""All that the page shows of the run: its picture, its spectrum, its warnings and its measures."""

import time
from typing import Any

import numpy as np

from ...patterns.power import power_spectrum
from ...runs.live.run import LiveRun
from ...runs.run_output import with_outputs
from ...runs.summaries import as_json, plain
from .measures import Measures
from .pictures import Trace, encoded
from .turn import Message

#: While the run plays, the seconds between two updates of what need not follow each picture.
_SLOWER_INTERVAL = 0.2
#: The most wavenumbers of a spectrum that are sent. Only a very long domain has a pattern beyond them.
_MOST_WAVENUMBERS = 2048


def _remarks_on(live: LiveRun) -> dict[str, list[str]]:
    """With those about the experiment itself, as in a summary."""
    found = as_json({"warnings": live.warnings(), "notes": live.notes()}, live.experiment)
    return {"warnings": found["warnings"], "notes": found["notes"]}


def _spectrum(live: LiveRun, field: int) -> Message:
    now = live.now
    if now.grid is None:
        return {"type": "spectrum", "k": [], "power": []}
    values = with_outputs(live.experiment, now.t, now.values, now.grid)[field : field + 1]
    with np.errstate(all="ignore"):
        # The mean would leave its rounding errors in the spectrum of a uniform state.
        power = power_spectrum(lambda _: values - values.flat[0], range(1), now.grid)
    shown = slice(_MOST_WAVENUMBERS)
    return {
        "type": "spectrum",
        "t": now.t,
        "k": plain(power.wavenumbers[shown]),
        "power": plain(power.values[0, shown]),
    }


class Display:
    """It sends only what the page does not have yet."""

    def __init__(self) -> None:
        #: The index of the chosen field, among the fields and the outputs.
        self.field = 0
        self.measures = Measures()
        self._sent: dict[str, Message] = {}
        self._next_update = 0.0

    def begin(self, live: LiveRun) -> None:
        """For a run that has just started."""
        self._trace = Trace(live.experiment, live.now)
        live.observers = [self._trace]
        self.note_change(live)

    def note_change(self, live: LiveRun) -> None:
        self._trace.experiment = live.experiment
        self.measures.forget()

    def send_all_again(self) -> None:
        self._trace.send_again()
        self._sent, self._next_update = {}, 0.0

    def picture(self, live: LiveRun, about: dict[str, Any]) -> bytes:
        return encoded(live.experiment, live.now, self._trace, self.field, about | {"field": self.field})

    def messages(self, live: LiveRun, is_moving: bool) -> list[Message]:
        self.measures.update(live.recent(), is_moving)
        messages = [self.measures.latest]
        if not is_moving or time.monotonic() >= self._next_update:
            messages += [_spectrum(live, self.field), {"type": "remarks", **_remarks_on(live)}]
            self._next_update = time.monotonic() + _SLOWER_INTERVAL
        unsent = [message for message in messages if message != self._sent.get(message["type"])]
        self._sent |= {message["type"]: message for message in unsent}
        return unsent
