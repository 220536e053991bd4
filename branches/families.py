"""Settings that depend on one number, along which a solution is followed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ..core.arrays import Span
from ..models.formulas.expr import Expr
from .spaces import Setting

#: A step covers at most the first share of the range, and the second share of the value plus the third of the range.
_OF_RANGE, _OF_VALUE, _AT_ZERO = 1 / 16, 0.3, 1 / 100
#: Shares of the range at which nothing special is likely to happen.
_TRIAL_SHARES = (0.3819, 0.7639)


@dataclass(frozen=True)
class Family:
    name: str
    span: Span
    #: From any setting of the family to that at a value.
    at: Callable[[Setting, float], Setting]

    def scale(self, value: float) -> float:
        """The longest step there."""
        low, high = self.span
        at_zero = 0.0 if low > 0 or high < 0 else _AT_ZERO * (high - low)
        return min(_OF_RANGE * (high - low), _OF_VALUE * abs(value) + at_zero)

    def around(self, value: float) -> Span:
        """The range, widened to hold this value."""
        return min(self.span[0], value), max(self.span[1], value)

    def trials(self, setting: Setting) -> list[Setting]:
        low, high = self.span
        return [self.at(setting, low + share * (high - low)) for share in _TRIAL_SHARES]


def of_parameter(name: str, index: int, span: Span, ends: Sequence[Expr] = ()) -> Family:
    """`ends` are those of the domain, if they move with the parameter."""

    def at(setting: Setting, value: float) -> Setting:
        model = setting.model.with_parameter(index, value)
        low, high = model.evaluate(ends) if ends else setting.bounds
        return replace(setting, model=model, bounds=(low, high))

    return Family(name, span, at)


def of_wavelength(span: Span) -> Family:
    return Family("wavelength", span, lambda setting, value: replace(setting, bounds=(0.0, value)))


def of_damping(span: Span) -> Family:
    return Family("damping", span, lambda setting, value: replace(setting, damping=value))
