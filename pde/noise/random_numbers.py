"""The random numbers of a run. They depend on the seed and the step's number alone.

A frame within a step needs the Brownian path there. That is filled in by halving (Lévy's construction), with numbers
that are seeded by their place in the step, so that any choice of frames sees the same path.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.arrays import Array

# The keys that keep the streams of numbers apart from each other, and from that of the start's noise.
OF_STEPS = 1
WITHIN_STEPS = 2
_OF_SUBSTEPS = 3

#: To reach a frame, a step is halved at most this many times. Frames that are closer still share their numbers.
HALVINGS = 8
#: A frame this close to the end of a step, as a share of the step, is taken to lie on it.
SAME_TIME = 1e-9


def _generator(*keys: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(keys))


def divided(normals: Array, shares: Array, seed: int, step: int) -> Array:
    """[substep, number]: those of substeps with these shares of a step, whose increments add up to the step's own."""
    roots = np.sqrt(shares)[:, None]
    fresh = _generator(seed, _OF_SUBSTEPS, step).standard_normal((len(shares), len(normals)))
    return fresh + roots * (normals - (roots * fresh).sum(0))


class NormalNumbers:
    """Standard normal numbers, in one flat array: a slice for each noise, of one entry if that is common."""

    def __init__(self, seed: int, count: int) -> None:
        self._seed, self._generator = seed, _generator(seed, OF_STEPS)
        #: The numbers of the step that comes next.
        self.normals = np.zeros(count)
        self.draw()

    def draw(self) -> None:
        self._generator.standard_normal(out=self.normals)

    def state(self) -> Mapping[str, Any]:
        return self._generator.bit_generator.state

    def restore(self, state: Mapping[str, Any], normals: Array) -> None:
        self._generator.bit_generator.state, self.normals[:] = dict(state), normals

    def within(self, step: int, share: float) -> Array:
        """The numbers of a shorter step, which covers this share of the next one."""
        low, high, at_low, at_high, place = 0.0, 1.0, np.zeros(len(self.normals)), self.normals, 1
        for halving in range(HALVINGS + 1):
            middle = share if halving == HALVINGS else (low + high) / 2
            part, fresh = (middle - low) / (high - low), _generator(self._seed, WITHIN_STEPS, step, place)
            spread = math.sqrt(part * (high - middle))
            path = at_low + part * (at_high - at_low) + spread * fresh.standard_normal(len(at_low))
            if middle == share:
                break
            if share < middle:
                high, at_high, place = middle, path, 2 * place
            else:
                low, at_low, place = middle, path, 2 * place + 1
        return path / math.sqrt(share)
