"""The brush, and the button that adds noise. Their strength is relative to a field's size in the run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...runs.live.disturbances import brushed, dab, smallest_radius, with_noise
from ...runs.live.frames import Frame

#: A field counts as a density while it has not been below minus this share of its size. A series undershoots a little.
_UNDERSHOOT = 1e-3


class Brush:
    def __init__(self, first: Frame) -> None:
        self._sizes, self._least = np.zeros((2, len(first.values)))
        #: Once it is in use the sizes stay as they are, since each stroke would else be stronger than the last.
        self._is_in_use = False
        self._rng = np.random.default_rng(0)
        self.observe(first)

    def observe(self, frame: Frame) -> None:
        flat = frame.values.reshape(len(frame.values), -1)
        lows, highs = flat.min(1), flat.max(1)
        self._least = np.minimum(self._least, lows)
        if not self._is_in_use:
            self._sizes = np.max([self._sizes, highs, -lows], axis=0)

    @property
    def sizes(self) -> Array:
        """A field that has always been zero has no size of its own, and takes the largest other one, or else 1."""
        return np.where(self._sizes > 0, self._sizes, self._sizes.max() or 1.0)

    def _is_density(self, field: int) -> bool:
        return bool(self._least[field] >= -_UNDERSHOOT * self.sizes[field])

    def dabbed(self, now: Frame, field: int, centre: Sequence[float], radius: float, strength: float) -> Frame:
        self._is_in_use, values = True, now.values.copy()
        shape = dab(now.grid, centre, radius) if now.grid else 1.0
        values[field] = brushed(values[field], shape, strength, self.sizes[field], self._is_density(field))
        return now._replace(values=values)

    def disturbed(self, now: Frame, field_count: int) -> Frame:
        values = now.values.copy()
        for field in range(field_count):
            values[field] = with_noise(values[field], self.sizes[field], self._is_density(field), self._rng)
        return now._replace(values=values)

    def described(self, now: Frame) -> dict[str, Any]:
        are_densities = [self._is_density(field) for field in range(len(self.sizes))]
        return {
            "sizes": self.sizes,
            "are_densities": are_densities,
            "smallest_radius": smallest_radius(now.grid) if now.grid else 0.0,
        }
