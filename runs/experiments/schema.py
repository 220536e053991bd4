"""The keys of an experiment file, what each may hold, and their typed form."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from ...core import limits
from ...core.arrays import Span
from ...core.errors import InputError, UnknownKeyError, shorten, suggestion
from ...models.formulas.parser import parse
from ...models.recipes import AtWalls, KernelEntry
from ...models.scope import constant
from ...pde.base.engine import DEFAULT_TOLERANCE, Calculus, Method
from .data import arrays
from .data import entries as data_entries
from .frame_times import as_whole_steps, checked_times, is_later, with_end

#: An experiment as nested dictionaries, as files, results and `to_dict` hold it.
Document = dict[str, Any]

#: Any positive number whose arithmetic stays finite.
_POSITIVE = (1e-300, 1e300)
#: Against its ends, the shortest interval in which a fine grid's points still differ.
_SHORTEST_SHARE = 1e-9
#: An interval's larger end is at least this far from 0, so that high powers of a wavenumber stay finite.
_SMALLEST_END = 1e-20
#: It is at most this long, so that they do not underflow.
_LONGEST = 1e30
FEWEST_POINTS = 4
_BOUNDARIES = ("periodic", "no-flux", "hostile")
#: Tables that a document leaves out while they are empty, as those of format 1 do.
_OPTIONAL_TABLES = ("constraints", "data", "walls", "units", "ranges")
#: Keys that describe an experiment and change no number. A run or a sweep can be resumed after they have changed.
LABELS = ("description", "citation", "units", "ranges")


def _within(low: float, high: float, whole: bool = False) -> Callable[[Any], Any]:
    def check(source: Any) -> float:
        value = source if whole and type(source) is int else constant(source)
        if not low <= value <= high or (whole and value % 1):
            kind = "a whole number" if whole else "a number"
            span = "above 0" if (low, high) == _POSITIVE else f"from {low:.10g} to the limit of {high:.10g}"
            raise InputError(f"expected {kind} {span}, got {shorten(str(source))}")
        return int(value) if whole else value

    return check


def _formula(source: object) -> str | float:
    return source if isinstance(source, str) else constant(source)


def _start(source: object) -> Any:
    return arrays.encoded(source) if arrays.is_array(source) else _formula(source)


def checked_interval(low: float, high: float) -> Span:
    if not (math.isfinite(low) and math.isfinite(high)):
        raise InputError(f"expected two finite numbers, got [{low:g}, {high:g}]")
    if not low < high:
        advice = f"the ends are reversed; write [{high:g}, {low:g}]" if low > high else "the ends are equal"
        raise InputError(f"expected [left, right] with left < right, but {advice}")
    if not _SHORTEST_SHARE * max(abs(low), abs(high), _SMALLEST_END) < high - low < _LONGEST:
        raise InputError("the interval is too short or too long for double precision; rescale it")
    return low, high


def _end(source: Any) -> str | float:
    """A number, or the text of a formula that has names in it."""
    steps = parse(source).steps if isinstance(source, str) else ()
    has_names = any(step.kind == "name" and step.text not in ("pi", "π", "inf", "nan") for step in steps)
    return source if has_names else constant(source)


def _interval(source: Any) -> tuple[str | float, ...]:
    if not isinstance(source, list | tuple) or len(source) != 2:
        raise InputError(f"expected two numbers such as [-100, 100], got {shorten(repr(source))}")
    low, high = map(_end, source)
    return (low, high) if isinstance(low, str) or isinstance(high, str) else checked_interval(low, high)


def _range(source: Any) -> Span:
    if not isinstance(source, list | tuple) or len(source) != 2:
        raise InputError(f"expected the lowest and the highest value, such as [0.01, 1], got {shorten(repr(source))}")
    low, high = map(constant, source)
    if not low < high:
        raise InputError(f"expected the lowest value and then a higher one, got [{low:g}, {high:g}]")
    return low, high


def _boundary(source: Any) -> str | tuple[str, ...]:
    for name in source if isinstance(source, list | tuple) else [source]:
        if name not in _BOUNDARIES:
            hint = "Give that in [walls]." if name == "outflow" or "=" in str(name) or isinstance(name, Mapping) else ""
            raise InputError(
                f"expected 'periodic', 'no-flux' or 'hostile', got '{shorten(str(name))}'. "
                + (hint or suggestion(str(name), _BOUNDARIES))
            )
    return source if isinstance(source, str) else tuple(source)


def _conditions(source: Any) -> str | list[str]:
    if isinstance(source, str):
        return source
    if isinstance(source, list | tuple) and source and all(isinstance(text, str) for text in source):
        return list(source)
    raise InputError(f'expected a wall\'s name or an equation in quotes, such as "u = 1", got {shorten(repr(source))}')


def _walls(source: Any) -> Any:
    if isinstance(source, Mapping):
        return {str(side): _conditions(texts) for side, texts in source.items()}
    return _conditions(source)


def _points(source: Any) -> int | tuple[int, ...]:
    check = _within(FEWEST_POINTS, limits.GRID_POINTS, whole=True)
    return tuple(map(check, source)) if isinstance(source, list | tuple) else check(source)


def _counts_from_date(unit: str) -> bool:
    """In one of the forms that xarray turns into dates."""
    if not (match := re.fullmatch(r"(?:second|minute|hour|day)s? since (\d{4}-\d\d-\d\d[ T:\d]*)", unit)):
        return False
    try:
        return bool(datetime.fromisoformat(match[1]))
    except ValueError:
        return False


def _unit(source: Any) -> str:
    if source == 1 and not isinstance(source, bool):
        return "1"
    if not isinstance(source, str) or not source.strip() or not source.isprintable():
        raise InputError(f'expected a unit in quotes, such as "km" or "kg m-2", got {shorten(repr(source))}')
    if " since " in source and not _counts_from_date(source.strip()):
        raise InputError(
            f"other programs could not open a result with the unit '{shorten(source)}'. Leave out 'since', or write "
            'seconds, minutes, hours or days since a date, as in "days since 2020-01-31"'
        )
    return source.strip()


def _rows(source: Any) -> tuple[tuple[float, ...], ...]:
    rows: Any = list(source) if hasattr(source, "__iter__") else [None]
    if len(rows) > limits.TABLE_ROWS or not all(hasattr(row, "__len__") and len(row) == 2 for row in rows):
        raise InputError(f"expected a file's name, or up to {limits.TABLE_ROWS} rows [distance, weight]")
    return tuple(tuple(map(constant, row)) for row in rows)


_Number = Annotated[float, BeforeValidator(constant)]
_Positive = Annotated[float, BeforeValidator(_within(*_POSITIVE))]
_Formula = Annotated[str | float, BeforeValidator(_formula)]
_OptionalFormula = Annotated[str | float | None, BeforeValidator(_formula)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class _Kernel(_Table):
    shape: str | None = None
    range: _OptionalFormula = None
    formula: _OptionalFormula = None
    table: Annotated[tuple[tuple[float, float], ...] | None, BeforeValidator(_rows)] = None
    normalise: bool | None = None
    transform: _OptionalFormula = None
    walls: AtWalls | None = None

    def entry(self) -> KernelEntry:
        return KernelEntry(self.shape, self.range, self.formula, self.table, self.normalise, self.transform, self.walls)


class Domain(_Table):
    #: Each end is a number, or a formula in the parameters.
    x: Annotated[tuple[str | float, ...], BeforeValidator(_interval)]
    y: Annotated[tuple[str | float, ...] | None, BeforeValidator(_interval)] = None
    #: One name for all axes, or one for each.
    boundary: Annotated[str | tuple[str, ...], BeforeValidator(_boundary)] = "periodic"
    #: One number for all axes, or one for each; None leaves them to Mottle.
    points: Annotated[int | tuple[int, ...] | None, BeforeValidator(_points)] = None

    @property
    def axes(self) -> dict[str, tuple[str | float, ...]]:
        return {"x": self.x} if self.y is None else {"x": self.x, "y": self.y}


class StoredFrame(_Table):
    file: str
    #: None means the last frame.
    t: _Number | None = None
    #: For a branch of steady states; None means the one nearest to the experiment's own parameter.
    sample: Annotated[int, BeforeValidator(_within(0, 2**31, whole=True))] | None = None
    #: The number of the branch from which that nearest sample is taken; None means any.
    branch: Annotated[int, BeforeValidator(_within(0, 2**31, whole=True))] | None = None
    #: Each value is multiplied by 1 + this × a normal deviate.
    noise: Annotated[float, BeforeValidator(_within(0, 1))] | None = None

    @property
    def key_of_choice(self) -> str | None:
        """The key that chooses among the solutions of a diagram, if one is given."""
        return "start.sample" if self.sample is not None else "start.branch" if self.branch is not None else None


class Simulate(_Table):
    until: _Positive = 100.0
    frames: Annotated[int, BeforeValidator(_within(2, limits.FRAMES, whole=True))] | None = None
    #: In place of `frames`; ascending. The frames at 0 and at `until` are stored whether or not they are listed.
    times: Annotated[tuple[float, ...], BeforeValidator(checked_times)] | None = None
    tolerance: Annotated[float, BeforeValidator(_within(1e-14, 0.1))] = DEFAULT_TOLERANCE
    seed: Annotated[int, BeforeValidator(_within(0, 2**63 - 1, whole=True))] = 0
    method: Method = "auto"
    #: None stands for Itô's rule, and leaves the key out of documents.
    calculus: Calculus | None = None
    max_step: _Positive | None = None
    checkpoint_seconds: Annotated[float, BeforeValidator(_within(0, 1e9))] = 1.0


class Tables(_Table):
    """A valid document, with its defaults filled in and its numbers evaluated."""

    description: str | None = None
    citation: str | None = None
    kind: Literal["flow", "map"] = "flow"
    ignore_case: bool = False
    equations: Mapping[str, _Formula]
    constraints: Mapping[str, _Formula] = {}
    definitions: Mapping[str, _Formula] = {}
    parameters: Mapping[str, _Number] = {}
    #: Sensible values of the parameters, as a guide. A value outside its range is allowed.
    ranges: Mapping[str, Annotated[Span, BeforeValidator(_range)]] = {}
    kernels: Mapping[str, _Kernel] = {}
    #: In the form that `data.entries` describes.
    data: Mapping[str, Annotated[Any, BeforeValidator(data_entries.encoded)]] = {}
    outputs: Mapping[str, _Formula] = {}
    domain: Domain | None = None
    #: For each field: a condition, a list of them, or either by side.
    walls: Mapping[str, Annotated[Any, BeforeValidator(_walls)]] = {}
    #: A formula, or an array in the form that `arrays` describes.
    initial: Mapping[str, Annotated[Any, BeforeValidator(_start)]] = {}
    start: StoredFrame | None = None
    at: Mapping[str, _Number] = {}
    simulate: Simulate = Simulate()
    #: Labels only: nothing is converted.
    units: Mapping[str, Annotated[str, BeforeValidator(_unit)]] = {}

    def document(self) -> Document:
        empty = {name for name in _OPTIONAL_TABLES if not getattr(self, name)}
        return _with_lists(self.model_dump(exclude_none=True, exclude=empty))


def _with_lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_lists(item) for key, item in value.items()}
    return [_with_lists(item) for item in value] if isinstance(value, tuple) else value


_TABLES: dict[str, type[_Table]] = {"kernels": _Kernel, "domain": Domain, "start": StoredFrame, "simulate": Simulate}


def _about_unknown(place: list[str]) -> str:
    key = place[-1]
    for name, table in _TABLES.items():
        if key in table.model_fields and key != "walls":
            return f"It belongs in [{name}]."
    if key == "walls" or key in ("left", "right", "bottom", "top"):
        return "Walls are set in a table [walls] of their own, by field and side."
    if key in ("model", "kind"):
        return "It belongs above the first table."
    return suggestion(key, [*Tables.model_fields, "model"] if len(place) == 1 else _TABLES[place[0]].model_fields)


def _refusal(error: Any) -> InputError:
    place, kind = [str(part) for part in error["loc"]], error["type"]
    key = shorten(".".join(place))
    if kind == "extra_forbidden":
        return UnknownKeyError(f"{key}: unknown key. {_about_unknown(place)}")
    if kind == "value_error":
        cause = str(error["ctx"]["error"])
    elif kind == "missing":
        cause = "this is required"
        if place == ["equations"]:
            cause += '; or start from another file with model = "NAME"'
    elif kind == "literal_error":
        choices = error["ctx"]["expected"].split("'")[1::2]
        given = str(error["input"])
        cause = f"expected {error['ctx']['expected']}, got '{shorten(given)}'. {suggestion(given, choices)}"
    else:
        wanted = {"string_type": "text in quotes", "bool_type": "true or false", "bool_parsing": "true or false"}
        cause = f"expected {wanted.get(kind, 'a table')}, got {shorten(repr(error['input']))}"
    return InputError(f"{key}: {cause}")


def _typed(document: Document) -> Tables:
    if "simulate" in document:
        document = document | {"simulate": with_end(document["simulate"])}
    try:
        return Tables.model_validate(document)
    except ValidationError as failure:
        # A misspelt key explains a missing one, so it is reported first.
        raise _refusal(min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")) from None


def _with_consistent_times(tables: Tables) -> Tables:
    settings = tables.simulate
    if settings.times is None:
        return tables
    if settings.frames is not None:
        raise InputError("simulate.times: give either times or frames, not both")
    if is_later(settings.times[-1], settings.until):
        raise InputError(
            f"simulate.times: t = {settings.times[-1]:.12g} is beyond simulate.until = {settings.until:.12g}. "
            "Leave until out, and the run ends at the last time"
        )
    if tables.kind != "map":
        return tables
    times = as_whole_steps(settings.times)
    until = times[-1] if settings.until == settings.times[-1] else settings.until
    return tables.model_copy(update={"simulate": settings.model_copy(update={"times": times, "until": until})})


def _consistent(tables: Tables) -> Tables:
    """Check what involves more than one key."""
    if domain := tables.domain:
        axes, points = len(domain.axes), domain.points or 1
        if isinstance(points, tuple) and len(points) != axes:
            raise InputError(f"domain.points: expected one number, or one for each of the {axes} axes")
        if (math.prod(points) if isinstance(points, tuple) else points**axes) > limits.GRID_POINTS:
            raise InputError(f"domain.points: the grid has more than the limit of {limits.GRID_POINTS} points in all")
        if isinstance(domain.boundary, tuple) and len(domain.boundary) != axes:
            raise InputError(
                "domain.boundary: expected one name, or one for each axis. For two ends that differ, use [walls]"
            )
    declared = (
        tables.equations,
        tables.constraints,
        tables.outputs,
        tables.parameters,
        tables.definitions,
        tables.data,
    )
    names = ["t", "x", "y", *(name for table in declared for name in table)]
    if unknown := [name for name in tables.units if name not in names]:
        raise InputError(f"units.{shorten(unknown[0])}: nothing has this name. {suggestion(unknown[0], names)}")
    if unknown := [name for name in tables.ranges if name not in tables.parameters]:
        hint = suggestion(unknown[0], tables.parameters)
        raise InputError(f"ranges.{shorten(unknown[0])}: there is no such parameter. {hint}")
    tables = _with_consistent_times(tables)
    if tables.kind == "map" and tables.simulate.until % 1:
        raise InputError("simulate.until: a map takes a whole number of steps")
    return tables


def validated(document: Document) -> Tables:
    return _consistent(_typed(document))


def amended(tables: Tables, replacements: Document, removed: Collection[str] = ()) -> Tables:
    """With other values for some top-level keys, and the defaults for those removed. Only those are validated."""
    new = _typed({"equations": {}} | replacements)
    return _consistent(tables.model_copy(update={key: getattr(new, key) for key in (*replacements, *removed)}))
