"""How far ahead of a pulled front its leading edge reaches, and how fast that edge relaxes.

The front at time t descends from individuals that ran ahead of it and then fell back. Let G₊ and G₋ be the growth
rates, seen from the front, of tails whose decay rate is larger and smaller by δ. By Chernoff's bound, the paths that
stray farther than

    W = N/(2δ) + t H/δ,     H = G₊G₋/(G₊ + G₋)

have a share of about exp(-N). At an ordinary saddle point G = Dδ², and the least W over δ is the diffusive √(NDt).
Where two weakly coupled branches cross, D is huge and means nothing. G then grows like δ, and W in proportion to t.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

#: N above. What strays beyond the window then has a share of 1e-13. Weakly coupled fields are slowed by a smaller N.
_E_FOLDINGS = 30
#: The values of δ, as shares of the edge's decay rate.
_TILTS = (0.5, 0.25, 0.1)
#: The widest edge, in tail lengths. The stencil engine keeps a tail's digits for 575 of them.
_MAX_WIDTH = 520


@dataclass(frozen=True)
class EdgeWidth:
    decay_rate: float
    #: D = ω''/2 at the saddle point; infinite where two branches cross.
    diffusion: complex
    #: Pairs of δ and H.
    tilts: tuple[tuple[float, float], ...] = ()

    @classmethod
    def measured(
        cls, tail_speed: Callable[[float], float], decay_rate: float, diffusion: complex | None = None
    ) -> "EdgeWidth":
        """`tail_speed` gives the speed of the fastest tail with a given decay rate. It is least at `decay_rate`.

        Unless D is given, it is the second difference of ω over the smallest δ.
        """
        speed, tilts = tail_speed(decay_rate), []
        for tilt in (share * decay_rate for share in _TILTS):
            growths = [s * (tail_speed(s) - speed) for s in (decay_rate + tilt, decay_rate - tilt)]
            if min(growths) > 0:
                tilts.append((tilt, 1 / sum(1 / growth for growth in growths)))
        return cls(decay_rate, sum(growths) / (2 * tilt**2) if diffusion is None else diffusion, tuple(tilts))

    @property
    def relaxation_time(self) -> float:
        """1/(λ²D). Where branches cross, D is capped at twice its least secant estimate 2H/δ²."""
        secants = [2 * growth / tilt**2 for tilt, growth in self.tilts]
        return 1 / (self.decay_rate**2 * min(abs(self.diffusion.real), 2 * min(secants, default=np.inf)))

    def at(self, t: float) -> float:
        widths = [(_E_FOLDINGS / 2 + t * growth) / tilt for tilt, growth in self.tilts]
        if np.isfinite(self.diffusion):
            widths.append(math.sqrt(_E_FOLDINGS * t * abs(self.diffusion) ** 2 / abs(self.diffusion.real)))
        return min([*widths, _MAX_WIDTH / self.decay_rate])
