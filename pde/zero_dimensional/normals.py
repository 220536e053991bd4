"""The random numbers of a run without a domain. They depend on the seed and the step's number alone.

Philox is a counter-based generator, so any range of its numbers can be had at once, and there is no state to save.
"""

import numpy as np

from ...core.arrays import Array
from ..noise.random_numbers import HALVINGS, OF_STEPS, WITHIN_STEPS

#: The steps whose numbers are drawn together.
BLOCK = 4096


class Normals:
    def __init__(self, seed: int, noises: int) -> None:
        self._bits = np.random.Philox(seed)
        self._generator, self._state = np.random.Generator(self._bits), self._bits.state
        #: [step % BLOCK, noise], for the steps before `end[0]`.
        self.block, self.end = np.zeros((BLOCK, noises)), np.zeros(1, np.int64)
        #: [place, noise], for Lévy's construction of the path within one step. The halves of place p are 2p and 2p + 1.
        self.bridge = np.zeros((2 ** (HALVINGS + 1), noises))

    def _draw(self, stream: int, index: int, out: Array) -> None:
        self._state["state"]["counter"][2:] = index, stream
        self._bits.state = self._state
        self._generator.standard_normal(out=out)

    def draw_block(self, step: int) -> None:
        """Draw the block that holds this step."""
        if self.end[0] != (end := (step // BLOCK + 1) * BLOCK):
            self._draw(OF_STEPS, step // BLOCK, self.block)
            self.end[0] = end

    def draw_bridge(self, step: int) -> None:
        self._draw(WITHIN_STEPS, step, self.bridge)
