"""The run's process. In each turn it obeys the page's commands, takes some steps, and makes a picture."""

import time
from collections.abc import Iterator
from dataclasses import replace

from ...core.cores import cores
from ...core.errors import InputError, MottleError, shorten
from ...runs.experiments.experiment import Experiment
from ...runs.live.frames import Frame
from ...runs.live.recent import RecentRun
from ...runs.live.run import LiveRun
from ..editing.description import about_model, about_values
from ..editing.model_text import ModelText
from ..editing.sliders import values_of
from . import commands
from .brush import Brush
from .display import Display
from .playback import Playback
from .totals import TheoryInput
from .turn import Message, Turn

#: The cores that are left to the browser and the theory.
_CORES_FOR_OTHERS = 2
#: A refusal stays on the page until one of these succeeds.
_CHANGES = (commands.SetValues, commands.Stroke, commands.SetState)


def _merged(queued: list[commands.RunCommand]) -> Iterator[commands.RunCommand]:
    """Moves of sliders that follow each other become one, and so do the parts of a stroke. Each costs a new engine."""
    last = None
    for command in queued:
        if isinstance(command, commands.SetValues) and isinstance(last, commands.SetValues):
            command = command.model_copy(update={"values": last.values | command.values})
        elif (
            isinstance(command, commands.Stroke)
            and isinstance(last, commands.Stroke)
            and (last.radius, last.strength) == (command.radius, command.strength)
        ):
            command = command.model_copy(update={"places": last.places + command.places})
        elif last:
            yield last
        last = command
    if last:
        yield last


def _needs_new_start(old: Experiment, new: Experiment) -> bool:
    """Whether the present state no longer fits, or the user has asked for another start."""

    def essentials(experiment: Experiment) -> tuple[object, ...]:
        tables = experiment.tables
        return experiment.fields, tables.kind, tables.domain, tables.initial, tables.start, tables.simulate.seed

    return essentials(old) != essentials(new)


def _outline(experiment: Experiment) -> tuple[object, ...]:
    """What the rows of the trace depend on."""
    return experiment.fields, list(experiment.outputs), experiment.simulate.until


def _moved_meanwhile(
    before: dict[str, float], present: dict[str, float], in_text: dict[str, float]
) -> dict[str, float]:
    """The sliders that were moved while the text was being edited, unless their values were edited too."""
    return {key: present[key] for key, value in before.items() if in_text.get(key) == value != present.get(key, value)}


class Runner:
    def __init__(self) -> None:
        self._playback, self._display, self._for_theory = Playback(), Display(), TheoryInput()
        #: None while the model cannot be run at all, as when it has no start.
        self._live: LiveRun | None = None
        self._heeded = 0

    def open(self, source: ModelText) -> list[Message]:
        """The run starts only in the first turn, whose commands may bring another text."""
        self._source, self._experiment = source, source.load()
        return [about_model(source, self._experiment), about_values(source, self._experiment) | {"serial": 0}]

    def _start_if_possible(self) -> None:
        try:
            self._restart(self._experiment)
        except MottleError as error:
            self._playback.pause(str(error))

    def _restart(self, experiment: Experiment) -> None:
        live = self._live = LiveRun(experiment, threads=max(cores() - _CORES_FOR_OTHERS, 1))
        self._brush = Brush(live.now)
        self._display.begin(live)
        self._playback.note_restart()

    def _running(self) -> LiveRun:
        if self._live is None:
            self._start_if_possible()
        if self._live is None:
            raise InputError(self._playback.reason)
        return self._live

    def _change(self, experiment: Experiment, state: Frame | None = None) -> None:
        live = self._live
        if live is None or _needs_new_start(self._experiment, experiment) or (state is None and live.is_at_start):
            return self._restart(experiment)
        live.change(experiment, state.values if state else None)
        self._display.note_change(live)
        self._playback.reason = None

    def _adopt(self, source: ModelText, experiment: Experiment, turn: Turn) -> None:
        self._source, self._experiment, turn.source = source, experiment, source

    def _set_values(self, values: dict[str, float], turn: Turn) -> None:
        # Other keys of --set could name a file.
        if unknown := values.keys() - values_of(self._experiment).keys():
            raise InputError(f"there is no slider '{shorten(min(unknown))}'")
        experiment = self._experiment.updated(values)
        source = self._source.with_changes(experiment, values)
        self._change(experiment)
        self._adopt(source, experiment, turn)

    def _choose_equilibrium(self, state: dict[str, float], turn: Turn) -> None:
        """Only the theory and the next start use it, so the run goes on as it is."""
        changes = {f"at.{name}": state[name] for name in self._experiment.model.fields if name in state}
        experiment, self._for_theory = self._experiment.updated(changes), TheoryInput()
        self._adopt(replace(self._source.with_changes(experiment, changes), values_in_file=None), experiment, turn)

    def _edit(self, edit: commands.EditText, turn: Turn) -> None:
        source, old = self._source.edited(edit.text), self._experiment
        experiment = source.load()
        if moved := _moved_meanwhile(edit.values_before, values_of(old), values_of(experiment)):
            source, experiment = source.with_changes(experiment, moved), experiment.updated(moved)
        self._for_theory = TheoryInput()
        description = about_model(source, experiment)
        self._change(experiment)
        self._adopt(source, experiment, turn)
        if _outline(old) != _outline(experiment):
            self._display.field = 0
            self._display.begin(self._running())
        turn.messages.append(description)

    def _stroke(self, stroke: commands.Stroke) -> None:
        state, field = self._running().now, self._display.field
        if field >= len(self._experiment.model.fields):
            raise InputError("this quantity follows from the other fields. Choose one of those to brush")
        for place in stroke.places:
            if len(place) != state.values.ndim - 1:
                raise InputError("a dab needs one coordinate for each axis")
            state = self._brush.dabbed(state, field, place, stroke.radius, stroke.strength)
        self._change(self._experiment, state)

    def _set_state(self, given: dict[str, float]) -> None:
        now = self._running().now
        values = now.values.copy()
        for name, value in given.items():
            if name not in self._experiment.model.fields:
                raise InputError(f"'{shorten(name)}' follows from the fields. To set the state, show two of those")
            values[self._experiment.model.field_index(name)] = value
        self._change(self._experiment, now._replace(values=values))

    def _press(self, button: str) -> None:
        if button == "reset":
            return self._restart(self._experiment)
        live = self._running()
        if button == "play":
            self._playback.play()
        elif button == "pause":
            self._playback.pause()
        elif button == "step":
            self._playback.step(live)
        else:
            self._change(self._experiment, self._brush.disturbed(live.now, len(self._experiment.model.fields)))

    def _obey(self, command: commands.RunCommand, turn: Turn) -> None:
        match command:
            case commands.Button():
                self._press(command.type)
            case commands.Speed():
                self._playback.speed = command.factor
            case commands.PauseAt():
                self._playback.pause_at = command.t
            case commands.ChooseField():
                names = [*self._experiment.fields, *self._experiment.outputs]
                self._display.field = names.index(command.name) if command.name in names else 0
            case commands.SetValues():
                self._set_values(command.values, turn)
            case commands.ChooseEquilibrium():
                self._choose_equilibrium(command.state, turn)
            case commands.EditText():
                self._edit(command, turn)
            case commands.Stroke():
                self._stroke(command)
            case commands.SetState():
                self._set_state(command.state)

    def _outcome_of(self, command: commands.RunCommand, turn: Turn) -> None:
        """A command that is refused changes nothing."""
        refusal = None
        try:
            self._obey(command, turn)
        except MottleError as error:
            refusal = str(error)
        self._heeded = max(self._heeded, command.serial)
        if isinstance(command, commands.EditText):
            turn.messages.append({"type": "text outcome", "refusal": refusal})
        elif refusal or isinstance(command, _CHANGES):
            turn.messages.append({"type": "outcome", "refusal": refusal})

    def turn(self, queued: list[commands.RunCommand], is_new_page: bool) -> Turn:
        began, turn = time.monotonic(), Turn()
        if is_new_page:
            self._heeded = 0
            self._adopt(self._source, self._experiment, turn)
            turn.messages.append(about_model(self._source, self._experiment))
        for command in _merged(queued):
            self._outcome_of(command, turn)
        if self._live is None and is_new_page:
            self._start_if_possible()
        if turn.source or any(isinstance(command, commands.SetValues) for command in queued):
            turn.messages.append(about_values(self._source, self._experiment) | {"serial": self._heeded})
        if turn.source or any(isinstance(command, (*_CHANGES, commands.Button)) for command in queued):
            changed_state = self._live.now if self._live and self._live.changed_at is not None else None
            turn.document = self._for_theory.document(self._experiment, changed_state)
        if self._live is None:
            turn.messages.append({"type": "trouble", "message": self._playback.reason})
        else:
            self._play(self._live, turn, began, is_new_page, has_commands=bool(queued))
        return turn

    def _play(self, live: LiveRun, turn: Turn, began: float, is_new_page: bool, has_commands: bool) -> None:
        playback, display = self._playback, self._display
        if is_new_page:
            display.send_all_again()
        if is_new_page or has_commands or playback.is_moving:
            playback.advance(live, began)
            self._brush.observe(live.now)
            about = playback.described() | self._brush.described(live.now) | {"heeded": self._heeded}
            turn.picture = display.picture(live, about)
        turn.messages += display.messages(live, playback.is_moving)
        turn.is_busy = playback.is_moving or display.measures.is_busy

    def experiment_file(self) -> bytes:
        return self._source.standalone(self._experiment).encode()

    def state(self) -> tuple[RecentRun, list[str], list[str]]:
        """The arguments of the functions in `downloads`."""
        live = self._running()
        return live.recent(), live.warnings(), live.notes()
