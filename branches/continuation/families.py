"""Settings that depend on one number, along which a solution is followed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ...core.arrays import Span
from ...models.formulas.expr import Expr
from ..solutions.solution import SteadySetting

#: The fewest steps across the range.
_STEPS_ACROSS = 16
#: A step changes the value by at most this share of itself, so that a range of decades is followed in each.
_RELATIVE_STEP = 0.3
#: If the range holds zero, the longest step there as a share of the range.
_STEP_AT_ZERO = 1 / 100
#: Shares of the range at which nothing special is likely to happen.
_TRIAL_SHARES = (0.3819, 0.7639)


@dataclass(frozen=True)
class Family:
    name: str
    span: Span
    #: From any setting of the family to that at a value.
    at: Callable[[SteadySetting, float], SteadySetting]

    def scale(self, value: float) -> float:
        """The longest step there."""
        low, high = self.span
        at_zero = 0.0 if low > 0 or high < 0 else _STEP_AT_ZERO * (high - low)
        return min((high - low) / _STEPS_ACROSS, _RELATIVE_STEP * abs(value) + at_zero)

    def around(self, value: float) -> Span:
        """The range, widened to hold this value."""
        return min(self.span[0], value), max(self.span[1], value)

    def trials(self, setting: SteadySetting) -> list[SteadySetting]:
        low, high = self.span
        return [self.at(setting, low + share * (high - low)) for share in _TRIAL_SHARES]


def of_parameter(name: str, index: int, span: Span, ends: Sequence[Sequence[Expr]] = ()) -> Family:
    """`ends` are those of the domain along each axis, if they move with the parameter."""

    def at(setting: SteadySetting, value: float) -> SteadySetting:
        model = setting.model.with_parameter(index, value)
        bounds = tuple((low, high) for low, high in map(model.evaluate, ends))
        return replace(setting, model=model, bounds=bounds or setting.bounds)

    return Family(name, span, at)


def of_wavelength(span: Span) -> Family:
    return Family("wavelength", span, SteadySetting.on_wavelength)


def of_damping(span: Span) -> Family:
    return Family("damping", span, lambda setting, value: replace(setting, damping=value))
