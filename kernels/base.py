"""What every kernel offers."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..core.arrays import Array


class KernelError(ValueError):
    """A formula or table that is no usable kernel."""


class Kernel(ABC):
    """A weight K(x) on the line; conv(K, f)(x) = ∫ K(x - y) f(y) dy.

    In two dimensions a radial kernel is represented by its integral over y. By the projection-slice
    theorem, that function's transform at |k| is the two-dimensional transform.
    """

    symmetric: bool = True
    #: Whether K(-x) = -K(x).
    odd: bool = False
    changes_sign: bool = False
    #: Whether its transform is bounded. If not, it is as stiff as a derivative.
    is_bounded: bool = True
    #: ∫ K, and what the formula or table was multiplied by to give K.
    mass: float = 1.0
    factor: float = 1.0
    #: A typical distance.
    width: Any = 1.0
    #: The distance of the farthest edge or bump. The transform oscillates in k with period 2π/ripple.
    ripple: Any = 0.0
    #: K falls like exp(-rate |x|) to the left and right: inf if faster, 0 for a fat tail.
    tail_rates: tuple[Any, Any] = (np.inf, np.inf)

    @abstractmethod
    def values(self, x: Array) -> Array:
        """K(x)."""

    @abstractmethod
    def radial(self, distance: Array) -> Array:
        """The kernel in the plane, whose integral over y is K."""

    @abstractmethod
    def transform(self, k: Array) -> Array:
        """∫ K(x) exp(-ikx) dx, for k within the strip that the tails allow."""

    @abstractmethod
    def pieces(self, rate: float = 0.0) -> Array:
        """Edges of intervals on which K is smooth, out to where K(x) exp(rate |x|) is negligible."""
