"""What a family of problems provides."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .disguises import Disguise


@dataclass(frozen=True)
class Check:
    """One thing that Mottle reported, in the problem's plain units, beside the right value."""

    name: str
    found: float | str | None
    expected: float | str | None
    #: The absolute error that the manual allows a number.
    allowed: float = 0.0
    #: The error that the result itself states, if it does.
    error_bar: float | None = None
    #: Whether that error was made to reach a prediction, so that it holds whenever the prediction is right.
    is_widened: bool = False

    @property
    def error(self) -> float:
        if isinstance(self.found, float | int) and isinstance(self.expected, float | int):
            return abs(self.found - self.expected)
        return 0.0 if self.found == self.expected else np.inf

    @property
    def passes(self) -> bool:
        return self.error <= max(self.allowed, self.error_bar or 0.0)

    @property
    def error_bar_holds(self) -> bool:
        return self.error_bar is not None and self.error <= self.error_bar

    def __str__(self) -> str:
        bar = "" if self.error_bar is None else f" ± {self.error_bar:.2g}"
        return f"{self.name}: {self.found}{bar}, but expected {self.expected} to within {self.allowed:.2g}"


class Problem(Protocol):
    """Its `repr` should show enough to pose it again by hand."""

    def checks(self, disguise: Disguise) -> list[Check]:
        """Ask Mottle at default settings, and undo the disguise in its answers."""
        ...


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """A number that is as likely to lie in one decade as in another. It is rounded, as a paper would print it."""
    return rounded(np.exp(rng.uniform(np.log(low), np.log(high))))


def uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return rounded(rng.uniform(low, high))


def rounded(value: float) -> float:
    return float(f"{value:.4g}")
