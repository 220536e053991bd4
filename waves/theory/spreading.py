"""The linear spreading speed into an unstable uniform state.

For tails exp(ωt - sx), the speed is at most the envelope   c(λ) = max over k of Re ω(λ + ik)/λ,   at any λ > 0.
The least of these bounds is the speed if it lies at a saddle point of ω. That is so in two cases that need no search:

- The minimum lies on the real axis, with a real leading root. For a cooperative system this is the theorem that the
  least Perron root over s is the speed (Weinberger, Lewis and Li).
- Two roots meet at the minimum. Weakly coupled branches avoid crossing there, within a distance too small to resolve.

Otherwise the speed is that of the fastest pinched saddle (see `saddles`). One group's tail may also seed another group
(anomalous spreading).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, ROUNDING, SQRT_EPSILON, TINY, Array
from ...core.errors import InputError, NumericalError
from ...models.model import Model
from ...turing.dispersion import GROWTH_NOISE, Dispersion
from ...turing.maxima import ZOOMS, refined_maxima
from .edge import Edge, as_flow
from .edge_width import EdgeWidth
from .saddles import Saddle, find_saddle, is_pinched

#: Stands for an infinite speed, where a minimiser needs a finite number.
_UNBOUNDED = 1 / TINY
#: Samples of the wavenumber in each decade. Decay rates get half as many.
_PER_DECADE = 12
#: At each decay rate λ, these multiples of λ are sampled as wavenumbers too.
_NEAR_DECAY = np.union1d(np.geomspace(1e-7, 0.1, 13), np.geomspace(0.1, 10, 24))
#: The decay rates reach this factor beyond the model's range of wavenumbers, at either end.
_BEYOND_SCAN = 100
#: They stop at this share of the rate at which a kernel's transform diverges.
_SHORT_OF_DIVERGENCE = 0.9999
#: A minimum beyond this share of that rate lies at the divergence itself, where there is no saddle.
_AT_DIVERGENCE = 0.99
#: A maximum over the wavenumber needs only this many zooms to bracket a minimum or to draw a curve.
_ROUGH_ZOOMS = 1
#: The relative accuracy of a predicted speed. Speeds or rates that agree to it are taken as equal.
_TOLERANCE = 1e-6
#: Saddles are sought from these multiples of the envelope's best decay rate in Re s,
_START_DECAYS = 2.0 ** np.arange(-3, 5)
#: and from these in Im s.
_START_WAVENUMBERS = 3.0 ** np.arange(-1, 4)
#: The problem is ill-posed if the shortest waves grow at this multiple of the model's typical rate.
_ILL_POSED_GROWTH = 50
#: A picture shows these multiples of the selected decay rate.
SHOWN_DECAYS = np.linspace(0.2, 3, 60)


@dataclass(frozen=True)
class Spreading:
    #: Outwards, in the front's own direction; inf if a fat tail makes the front accelerate.
    speed: float
    #: The fields whose growth pulls the front.
    leaders: Array
    decay_rate: float | None = None
    #: Of the leading edge, seen from the moving front.
    frequency: float = 0.0
    #: None without a decay rate.
    width: EdgeWidth | None = None
    #: From `speed` to an upper bound on the linear speed. Only a front that beats this bound is surely pushed.
    gap_to_bound: float = 0.0
    #: Whether one field's tail seeds another and makes it faster than either alone.
    anomalous: bool = False
    #: Where one branch's tail outruns another's front, even relative rounding errors overtake it after this time.
    safe_time: float = np.inf

    @property
    def wavenumber_behind(self) -> float:
        """That of a stationary pattern in the wake, if the nodes that the edge lays down are conserved."""
        return self.frequency / abs(self.speed) if self.frequency and self.speed else 0.0


class _Maximum(NamedTuple):
    growth: float
    wavenumber: float


class _Group:
    """An irreducible block: fields that all act on each other. Each group has its own branches and its own speed."""

    def __init__(self, edge: Edge, fields: Array, dispersion: Dispersion) -> None:
        scan, self.fields = dispersion.scan, fields
        self.rates, self.steepest = partial(edge.rates, fields), edge.steepest(fields)
        count = int(_PER_DECADE * np.log10(scan.most / scan.least))
        self._wavenumbers = np.union1d([0, dispersion.fastest.wavenumber], scan.wavenumbers(count))
        self.growth = self._max_growth(0.0).growth
        self.unstable = self.growth > GROWTH_NOISE * scan.rate
        top = min(_BEYOND_SCAN * scan.most, _SHORT_OF_DIVERGENCE * self.steepest) or 1.0
        self.decays = np.geomspace(min(scan.least, top) / _BEYOND_SCAN, top, count // 2)

    def _max_growth(self, decay: float, zooms: int = ZOOMS) -> _Maximum:
        """The largest Re ω on the line Re s = decay, and where on the line it is."""

        def heights(k: Array) -> Array:
            return np.nan_to_num(self.rates(decay + 1j * k).real.max(-1), nan=np.inf, posinf=np.inf)

        waves = np.union1d(self._wavenumbers, decay * _NEAR_DECAY)
        top = (sampled := heights(waves)).max()
        # In a tie the lowest wavenumber wins.
        if top == np.inf or (at := np.argmax(sampled >= top - ROUNDING * abs(top))) == 0:
            return _Maximum(float(top), 0.0)
        low, high = waves.take([[[at - 1]], [[at + 1]]], mode="clip")
        growth, wavenumber = refined_maxima(heights, low, high, zooms)
        return max(_Maximum(growth.item(), wavenumber.item()), _Maximum(float(top), float(waves[at])))

    def envelope(self, decay: float, zooms: int = ZOOMS) -> float:
        """The speed of the fastest tail with this decay rate: an upper bound on the spreading speed."""
        if not decay < self.steepest:
            return _UNBOUNDED
        with np.errstate(all="ignore"):
            return min(self._max_growth(decay, zooms).growth / decay, _UNBOUNDED)

    def _rough_envelope(self) -> Array:
        """At `decays`, until it has risen twice. It has one minimum, since max Re ω is convex in the decay rate."""
        bounds = np.full(len(self.decays), _UNBOUNDED)
        for i, decay in enumerate(self.decays):
            bounds[i] = self.envelope(decay, _ROUGH_ZOOMS)
            if i > 1 and bounds[i] > bounds[i - 1] > bounds[i - 2]:
                break
        return bounds

    def _pure_drift(self, bounds: Array, at: int) -> float | None:
        """If nothing disperses this way, the envelope falls to its end, and ever steeper tails move with the drift."""
        if self.steepest < np.inf or at == 0 or (bounds[at + 1 :] < _UNBOUNDED).any():
            return None
        before, last = self.decays[at - 1], self.decays[at]
        drift = float((bounds[at] * last - bounds[at - 1] * before) / (last - before))
        if not abs(drift - bounds[at]) * last < 2 * self.growth:
            return None
        return drift if abs(drift) > _TOLERANCE * self.growth / last else 0.0

    def _real_tail_speeds(self, decays: Array) -> Array:
        """The speeds of tails with real s, which bound the envelope from below."""
        with np.errstate(all="ignore"):
            speeds = self.rates(decays).real.max(-1) / decays
        return np.where(np.isfinite(speeds) & (decays < self.steepest), speeds, _UNBOUNDED)

    def _real_tail_speed(self, decay: float) -> float:
        return float(self._real_tail_speeds(np.array([decay]))[0])

    def _leading_root(self, s: complex) -> complex:
        roots = self.rates(s)
        return complex(roots[np.argmax(roots.real)])

    def _are_same_speed(self, speed: float, bound: float, decay: float) -> bool:
        return abs(speed - bound) <= _TOLERANCE * (abs(bound) + self.growth / decay)

    def _saddle_at(self, s: complex, bound: float) -> Saddle | None:
        """The saddle near s, if its speed attains the bound."""
        saddle = find_saddle(self.rates, s, self._leading_root(s), self.steepest)
        return saddle if saddle and self._are_same_speed(saddle.speed, bound, s.real) else None

    def _on_real_axis(self) -> Spreading | None:
        """If the real s that minimises ω(s)/s also maximises Re ω over the wavenumbers, it minimises the envelope."""
        speeds = np.append(self._real_tail_speeds(self.decays), _UNBOUNDED)
        at = int(np.argmin(speeds))
        if at == 0 or (self.steepest == np.inf and speeds[at + 1] == _UNBOUNDED):
            return None
        high = np.append(self.decays, self.steepest)[at + 1]
        decay, bound = _minimum(self._real_tail_speed, self.decays[at - 1], high)
        # Beyond the last sample a kernel's transform may diverge.
        sides = (-1, 0, 1) if decay < self.decays[-1] else (-1, 0)
        beside = [self._leading_root(decay * (1 + side * _TOLERANCE)) for side in sides]
        if any(abs(root.imag) > SQRT_EPSILON * self.growth for root in beside):
            return None
        if not self._are_same_speed(self.envelope(decay), bound, decay):
            return None
        saddle = self._saddle_at(complex(decay), bound) or Saddle(complex(decay), complex(bound * decay), np.inf)
        return self._at_saddle(saddle, self._real_tail_speed)

    def _double_root(self, s: complex) -> Saddle | None:
        """The saddle point that lies within rounding of s, if another root meets the leading one there."""
        leading = self._leading_root(s)
        distances = np.sort(np.abs(self.rates(s) - leading))
        if len(self.fields) > 1 and distances[1] <= _TOLERANCE * (abs(leading) + self.growth):
            return Saddle(s, leading, np.inf)
        return None

    def _at_saddle(self, saddle: Saddle, tail_speed: Callable[[float], float]) -> Spreading:
        frequency = abs((saddle.rate - saddle.speed * saddle.s).imag)
        if frequency <= SQRT_EPSILON * abs(saddle.rate):
            frequency = 0.0
        width = EdgeWidth.measured(tail_speed, saddle.s.real, saddle.diffusion)
        return Spreading(saddle.speed, self.fields, saddle.s.real, frequency, width)

    def spreading(self) -> Spreading:
        if self.steepest == 0:
            return Spreading(np.inf, self.fields)
        if found := self._on_real_axis():
            return found
        bounds = self._rough_envelope()
        at = int(np.argmin(bounds))
        if (drift := self._pure_drift(bounds, at)) is not None:
            return Spreading(drift, self.fields)
        decay, bound = _minimum(self.envelope, self.decays[max(at - 1, 0)], self.decays[min(at + 1, len(bounds) - 1)])
        s = complex(decay, self._max_growth(decay).wavenumber)
        if saddle := self._saddle_at(s, bound) or self._double_root(s):
            return self._at_saddle(saddle, partial(self.envelope, zooms=_ROUGH_ZOOMS))
        if decay > _AT_DIVERGENCE * self.steepest:
            return Spreading(bound, self.fields, decay)
        # The least bound lies where two branches of different frequencies are equally fast, which is no saddle.
        saddle = self._fastest_pinched(decay, bound)
        return replace(
            self._at_saddle(saddle, self.envelope),
            width=EdgeWidth(saddle.s.real, saddle.diffusion),
            gap_to_bound=bound - saddle.speed,
            safe_time=-np.log(ROUNDING) / self.growth,
        )

    def _fastest_pinched(self, decay: float, bound: float) -> Saddle:
        found: list[Saddle] = []
        waves = [0.0, self._max_growth(0.0).wavenumber, *decay * _START_WAVENUMBERS]
        for s in (complex(a, b) for a in decay * _START_DECAYS for b in waves if a < self.steepest):
            for rate in self.rates(s):
                saddle = find_saddle(self.rates, s, rate, self.steepest)
                if saddle is None or not saddle.speed <= bound + _TOLERANCE * abs(bound):
                    continue
                if all(abs(saddle.rate - other.rate) > _TOLERANCE * abs(other.rate) for other in found):
                    found.append(saddle)
        for saddle in sorted(found, key=lambda saddle: -saddle.speed):
            if is_pinched(self.rates, saddle, self.growth, self.steepest):
                return saddle
        raise NumericalError(f"found no pinched saddle point; the linear spreading speed is at most {bound:.6g}")


def _minimum(function: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    """The place and the value, by Brent's method, as closely as rounding allows."""
    from scipy.optimize import minimize_scalar

    with np.errstate(all="ignore"):
        found = minimize_scalar(function, bounds=(low, high), options={"xatol": ACCUMULATED_ROUNDING * high})
    return float(found.x), float(found.fun)


def _seeded(source: _Group, own: Spreading | None, target: _Group, led: Spreading) -> Spreading | None:
    """Anomalous spreading: the source's shallow tail carries the target. `own` and `led` are their separate speeds."""
    from scipy.optimize import brentq

    if source.steepest == 0:
        return Spreading(np.inf, target.fields)
    low = (own.decay_rate or np.inf) if own else source.decays[0]
    high = min(led.decay_rate or target.decays[-1], source.decays[-1])

    def lead(decay: float) -> float:
        return source.envelope(decay) - target.envelope(decay)

    if not (low < high and lead(low) < 0 < lead(high)):
        return None
    # In the logarithm, since the bracket may span many decades.
    decay = float(np.exp(brentq(lambda log_decay: lead(np.exp(log_decay)), np.log(low), np.log(high))))
    width = EdgeWidth.measured(lambda s: max(source.envelope(s), target.envelope(s)), decay, np.inf)
    return Spreading(target.envelope(decay), target.fields, decay, width=width, anomalous=True)


def linear_spreading(model: Model, ahead: Array, direction: int = 1, absent: Array | None = None) -> Spreading | None:
    """None if the state is stable. Fields marked `absent` are zero on both sides and take no part."""
    dispersion, edge = Dispersion(as_flow(model), ahead), Edge(model, ahead, direction)
    if (
        not model.is_map
        and dispersion.unbounded
        and dispersion.fastest.growth > _ILL_POSED_GROWTH * dispersion.scan.rate
    ):
        raise InputError("equations: the problem is ill-posed: short waves grow without bound. Check the diffusion")
    sets, reach = edge.groups()
    groups = [_Group(edge, fields, dispersion) for fields in sets if absent is None or not absent[fields].all()]
    own = [group.spreading() if group.unstable else None for group in groups]
    found = list(own)
    for target, led in zip(groups, own, strict=True):
        for source, alone in zip(groups, own, strict=True):
            if led and source is not target and reach[target.fields[0], source.fields[0]]:
                found.append(_seeded(source, alone, target, led))
    return max(filter(None, found), key=lambda spreading: spreading.speed, default=None)


def tail_speeds(model: Model, ahead: Array, direction: int, linear: Spreading) -> tuple[Array, Array]:
    """Decay rates around the selected one, and the speed of the leading fields' fastest tail at each."""
    group = _Group(Edge(model, ahead, direction), linear.leaders, Dispersion(as_flow(model), ahead))
    decays = SHOWN_DECAYS * (linear.decay_rate or np.nan)
    decays = decays[decays < group.steepest]
    return decays, np.array([group.envelope(decay, _ROUGH_ZOOMS) for decay in decays])
