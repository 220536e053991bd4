"""What the sliders of an experiment move, and over which ranges."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from ...core.arrays import Span
from ...core.errors import InputError
from ...models.formulas.expr import indices_of
from ...models.formulas.symbols import with_raised_powers
from ...models.scope import constant
from ...runs.experiments.experiment import Experiment

#: Without a range of its own, a positive value can be made this many times smaller or larger.
_DEFAULT_FACTOR = 10
#: A range whose ends differ by at least this factor is logarithmic, since its low end could else not be chosen.
_LOGARITHMIC_FROM = 20


@dataclass(frozen=True)
class Slider:
    #: As `--set` takes it: a parameter's name, or kernels.NAME.range.
    key: str
    label: str
    value: float
    low: float
    high: float
    is_logarithmic: bool
    unit: str
    #: Whether it takes whole numbers only, as the delay of a map does.
    is_whole: bool = False


def _default_range(value: float) -> Span:
    if value > 0:
        return value / _DEFAULT_FACTOR, value * _DEFAULT_FACTOR
    # What is negative may well change its sign.
    return (3 * value, -value) if value else (0.0, 1.0)


def _slider(key: str, label: str, value: float, span: Span | None, unit: str | None) -> Slider:
    low, high = span or _default_range(value)
    low, high = min(low, value), max(high, value)
    return Slider(
        key, label, value, low, high, low > 0 and high >= _LOGARITHMIC_FROM * low, with_raised_powers(unit or "")
    )


def _in_whole_steps(slider: Slider) -> Slider:
    low = math.floor(slider.low)
    return replace(slider, low=low, high=max(math.ceil(slider.high), low + 1), is_logarithmic=False, is_whole=True)


def kernel_ranges(experiment: Experiment) -> dict[str, float]:
    """By the kernel's name, those that are given as numbers. Any other follows its parameters."""
    found = {}
    for name, kernel in experiment.tables.kernels.items():
        if kernel.range is not None:
            with suppress(InputError):
                found[name] = constant(kernel.range)
    return found


def sliders_of(experiment: Experiment) -> list[Slider]:
    tables = experiment.tables
    of_parameters = [
        _slider(name, name, value, tables.ranges.get(name), tables.units.get(name))
        for name, value in tables.parameters.items()
    ]
    model = experiment.model
    for index in {index for lag in model.lags if model.is_map for index in indices_of("p", lag.delay)}:
        if of_parameters[index].value.is_integer():
            of_parameters[index] = _in_whole_steps(of_parameters[index])
    of_kernels = [
        _slider(f"kernels.{name}.range", f"range of {name}", value, None, tables.units.get("x"))
        for name, value in kernel_ranges(experiment).items()
    ]
    return of_parameters + of_kernels


def values_of(experiment: Experiment) -> dict[str, float]:
    return {slider.key: slider.value for slider in sliders_of(experiment)}


def first_plane(experiment: Experiment) -> list[str]:
    """Two keys for a Turing plane: if possible one that acts on uniform states, and one that acts only in space."""
    model, keys = experiment.model, list(values_of(experiment))
    if model.uniform_constrained is None:
        return keys[:2]
    in_reactions = {index for equation in model.uniform_equations for index in indices_of("p", equation)}
    in_equations = {index for expression in model.expressions for index in indices_of("p", expression)}
    local = [model.parameter_names[index] for index in sorted(in_reactions)]
    spatial = [model.parameter_names[index] for index in sorted(in_equations - in_reactions)]
    return list(dict.fromkeys([*local[:1], *spatial[:1], *local, *keys]))[:2]
