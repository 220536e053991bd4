"""Ranges and states as users give them, on the command line or from Python."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core import limits
from ...core.arrays import ACCUMULATED_ROUNDING, TINY, Array, Span
from ...core.errors import InputError, located, shorten
from ...models.scope import constant

#: "name=a:b", "name=a:b:n", "name=a:b:n:log", or a tuple of the same parts.
Range = str | Sequence[Any]
#: Several ranges, or {name: values}.
Ranges = Range | Sequence[Range] | Mapping[str, Any]
State = str | Mapping[str, float]


def _parts(given: Range, form: str) -> tuple[str, list[Any]]:
    if isinstance(given, str):
        name, equals, rest = given.partition("=")
        if equals and name.strip():
            return name.strip(), rest.split(":")
    elif isinstance(given, Sequence) and given and isinstance(given[0], str):
        return given[0], list(given[1:])
    raise InputError(f"expected {form}, got '{shorten(str(given))}'")


def span(given: Range, option: str) -> tuple[str, Span]:
    with located(option):
        name, parts = _parts(given, "name=from:to")
        if len(parts) not in (2, 3):
            raise InputError(f"expected name=from:to, got '{shorten(str(given))}'")
        low, high = sorted(map(constant, parts[:2]))
        # A narrower range has no digits left to sample, and arithmetic on a wider one overflows.
        if not ACCUMULATED_ROUNDING * abs(high) < high - low < 1 / TINY:
            raise InputError(f"the range of '{name}' is empty or too wide")
    return name, (low, high)


def values(given: Range, option: str, default_count: int | None = None) -> tuple[str, Array]:
    """Evenly spaced, evenly in the logarithm, or listed with commas."""
    form = "name=from:to:count, name=from:to:count:log or name=a,b,c"
    with located(option):
        name, parts = _parts(given, form)
        if len(parts) == 1:
            listed = parts[0].split(",") if isinstance(parts[0], str) else np.ravel(parts[0]).tolist()
            result = np.array([constant(item) for item in listed])
            if not 0 < len(result) == len(set(result.tolist())):
                raise InputError(f"expected distinct values for '{name}'")
            return name, result
        logarithmic = "log" in parts
        parts = [part for part in parts if part != "log"]
        if len(parts) == 2 and default_count is not None:
            parts.append(default_count)
        if len(parts) != 3:
            raise InputError(f"expected {form}, got '{shorten(str(given))}'")
        low, high, count = map(constant, parts)
        if count % 1 or not 1 <= count <= limits.SWEEP_POINTS or (low == high and count > 1):
            raise InputError(f"expected different ends, and a whole count from 1 to the limit of {limits.SWEEP_POINTS}")
        if logarithmic and min(low, high) <= 0:
            raise InputError("a logarithmic range needs positive ends")
    return name, (np.geomspace if logarithmic else np.linspace)(low, high, int(count))


def grid_of(given: Ranges | None, option: str, most: int, default_count: int | None = None) -> dict[str, Array]:
    if given is None:
        return {}
    if isinstance(given, Mapping):
        each: list[Any] = [(name, listed) for name, listed in given.items()]
    else:
        starts_with_name = len(given) > 0 and isinstance(given[0], str) and "=" not in given[0]
        each = [given] if isinstance(given, str) or starts_with_name else list(given)
    axes = dict(values(item, option, default_count) for item in each)
    if len(axes) < len(each):
        raise InputError(f"{option}: a name is given twice")
    if np.prod([len(axis) for axis in axes.values()], dtype=float) > most:
        raise InputError(f"{option}: the grid has more than the limit of {most} points")
    return axes


def state(given: State, option: str) -> dict[str, float]:
    with located(option):
        if isinstance(given, str):
            items = [item.partition("=") for item in given.split(",")]
            if not all(equals for _, equals, _ in items):
                raise InputError(f"expected field=value,field=value, got '{shorten(given)}'")
            return {name.strip(): constant(value) for name, _, value in items}
        if not isinstance(given, Mapping):
            raise InputError(f"expected {{field: value}}, got {shorten(repr(given))}")
        return {name: constant(value) for name, value in given.items()}
