"""First guesses at the lengths and times of a front's simulation, from the linear theory along the way to its wake."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.matrices import eigenvalues
from ...models.model import Model
from ...turing.dispersion import Dispersion
from ...turing.scan import Scan
from ..theory.edge import Edge
from ..theory.edge_width import EdgeWidth
from ..theory.rear import as_flow
from ..theory.spreading import Spreading

#: The states looked at between the two sides, and the wavenumbers.
_STATES, _WAVENUMBERS = 9, 300
#: The slowest rate counts as at least this share of the fastest. Below the second share it is neutral and sets no time;
#: if all are, the third stands in.
_LEAST_RATE, _NEUTRAL, _IF_ALL_NEUTRAL = 0.01, 1e-9, 0.2
#: A field's length is where its transport reaches a reaction rate, or this share of its most if it levels off.
_SATURATED = 0.5
#: Without a linear speed, the relaxation time in e-foldings of the slowest rate.
_RELAXATION = 0.5
#: The leading edge may change by this much in its logarithm from cell to cell.
_CHANGE_PER_CELL = 0.6
#: A step is this share of the fastest e-folding time, in which the passing of the edge counts with that margin.
_STEP_SHARE, _EDGE_MARGIN = 0.25, 1.5
#: The wake holds this many tail lengths, or as many of its own waves' lengths up to the second number of tail lengths.
#: A pattern's length is taken as the third number over its wavenumber.
_WAKE_LENGTHS, _LONGEST_WAKE, _HALF_WAVE = 30, 400, 3
#: It holds this many of the waves that an oscillating edge lays down, up to so many tail lengths, so many times over.
_LAID_WAVES, _LONGEST_LAID, _FILLINGS = 9, 1000, 1.2
#: A front crosses this many of a habitat's periods, and its wake holds that many.
_PERIODS_CROSSED, _PERIODS_IN_WAKE = 16, 2.5
#: In one generation a map's kernel reaches this many of its widths.
_MAP_MARGIN = 4
#: A run lasts this many relaxation times; or for the slowest field so many e-foldings, up to the third number of times.
_RELAXATIONS, _SLOW_FOLDINGS, _MOST_RELAXATIONS = 70, 25, 700
#: Against the natural speed, length over time, the least speed that counts.
_LEAST_SPEED = 0.02


@dataclass(frozen=True)
class Scales:
    """The measurement refines these as it needs."""

    spacing: float
    step: float
    #: The time in which the front relaxes, and the length of its longest tail.
    time: float
    length: float
    #: How long to run at first, for the front and the other fields ahead of it to relax.
    duration: float
    #: How far the leading edge of a front into an unstable state reaches, and how much of the wake to keep.
    edge_width: EdgeWidth | None
    wake: float
    #: The widest kernel's reach.
    margin: float
    #: The wavenumber with which the start is modulated.
    ripple: float

    def edge_width_at(self, t: float) -> float:
        return self.edge_width.at(t) if self.edge_width else 0.0

    @property
    def least_speed(self) -> float:
        """What the error of a front that hardly moves is measured against."""
        return _LEAST_SPEED * self.length / self.time


class _Balance(NamedTuple):
    """The extreme reaction rates, and the lengths over which transport keeps up with each."""

    fastest: float
    slowest: float
    shortest: float
    longest: float


def _fastest_of_each(jacobians: Array, fastest: float) -> Array:
    """For each field, the fastest rate of any loop that passes through it: the most |Jⁿ_ff|^(1/n) for n fields."""
    scaled = np.nan_to_num(jacobians / fastest)
    power, most = scaled, np.zeros(scaled.shape[-1])
    for links in range(1, len(most) + 1):
        most = np.fmax(most, np.abs(np.diagonal(power, axis1=1, axis2=2)).max(0) ** (1 / links))
        power = power @ scaled
    return fastest * np.where(most > _NEUTRAL, np.minimum(most, 1.0), 1.0)


def _slowest_of_each(edge: Edge, at_rest: Array, slowest: float) -> Array:
    """A field's tail is no longer for a slow rate that is not in its own group."""
    rates = np.empty(len(at_rest))
    for group in edge.groups()[0]:
        rates[group] = np.fmax(np.abs(eigenvalues(at_rest[np.ix_(group, group)]).real).min(), slowest)
    return rates


def _balance(model: Model, ahead: Array, behind: Array) -> _Balance:
    states = ahead + np.linspace(0, 1, _STATES)[:, None] * (behind - ahead)
    scan = Scan(model, states[[0, -1]], np.tile(model.parameters, (2, 1)))
    k, uniform = np.geomspace(scan.least, scan.most, _WAVENUMBERS), scan.linear.matrix(states, 0.0)
    fastest = float(np.nanmax(np.abs(eigenvalues(uniform)))) or 1.0
    at_rest = eigenvalues(uniform[0])
    rates = np.abs(at_rest.real)[np.abs(at_rest) > _NEUTRAL * fastest]
    slowest = float(max(rates.min(), _LEAST_RATE * fastest)) if len(rates) else _IF_ALL_NEUTRAL * fastest
    spatial_part = scan.linear.matrix(states[:, None], k) - uniform[:, None]
    transport = np.abs(np.diagonal(spatial_part, axis1=2, axis2=3)).max(0)
    # As [field, k], for the fields that move at all.
    moving = transport[:, moves := transport.max(0) > 0].T
    own_slowest = _slowest_of_each(Edge(model, ahead), uniform[0], slowest)[moves]
    own_fastest = np.maximum(_fastest_of_each(uniform, fastest)[moves], own_slowest)
    if not len(moving) and spatial_part.any():
        # Fields may move only through each other, as in a wave equation written as a system.
        rates = np.abs(eigenvalues(spatial_part + uniform[:, None])).max(-1)
        moving = np.abs(rates - rates[:, :1]).max(0)[None]
        own_fastest, own_slowest = np.array([fastest]), np.array([slowest])
    if not len(moving) and (widths := [float(kernel.width) for kernel in model.kernels() if kernel.width]):
        # A threshold under a kernel has no slope, and so moves nothing in the linear theory.
        return _Balance(fastest, slowest, min(widths), max(widths))
    if not len(moving):
        raise InputError("equations: no field diffuses or disperses, so no front can travel. Set a diffusion above 0")

    def lengths(rates: Array) -> Array:
        return 1 / k[np.argmax(moving >= np.minimum(rates, _SATURATED * moving.max(1))[:, None], axis=1)]

    return _Balance(fastest, slowest, lengths(own_fastest).min(), lengths(own_slowest).max())


def _length_of_waves(model: Model, behind: Array, speed: float) -> float:
    """That of the oscillation or the pattern which the state behind may have; 0 if it has neither."""
    dispersion = Dispersion(model, behind)
    frequency, k = np.abs(dispersion.branches(np.zeros(1)).imag).max(), dispersion.fastest.wavenumber
    return max(speed / frequency if frequency else 0.0, _HALF_WAVE / k if k else 0.0)


def first_scales(model: Model, ahead: Array, behind: Array, linear: Spreading | None, ripple: float) -> Scales:
    is_map, model = model.is_map, as_flow(model)
    pace, slowest, spacing, length = _balance(model, ahead, behind)
    time, edge_width, speed = _RELAXATION / slowest, None, length * slowest
    if linear and linear.decay_rate:
        speed, decay = abs(linear.speed), linear.decay_rate
        edge_width = linear.width or EdgeWidth(decay, slowest / decay**2)
        spacing, length = min(spacing, _CHANGE_PER_CELL / np.hypot(decay, linear.wavenumber_behind)), 1 / decay
        time = edge_width.relaxation_time
        pace = max(pace, _EDGE_MARGIN * (speed * decay + linear.frequency))
    margin = max((float(kernel.width) for kernel in model.kernels()), default=0.0)
    for_waves = min(_WAKE_LENGTHS * _length_of_waves(model, behind, speed), _LONGEST_WAKE * length)
    if is_map:
        time, margin = max(time, 1.0), _MAP_MARGIN * margin + speed
        spacing = min(spacing, *(kernel.width / 2 for kernel in model.kernels() if kernel.width), np.inf)
    duration = max(_RELAXATIONS * time, min(_SLOW_FOLDINGS / slowest, _MOST_RELAXATIONS * time))
    if linear and linear.wavenumber_behind:
        # The edge lays down waves of a known length.
        for_waves = max(for_waves, min(_LAID_WAVES * 2 * np.pi / linear.wavenumber_behind, _LONGEST_LAID * length))
        duration = max(duration, _FILLINGS * for_waves / speed)
    return Scales(
        spacing=float(spacing),
        step=1.0 if is_map else float(_STEP_SHARE / pace),
        time=float(time),
        length=float(length),
        duration=float(min(duration, linear.safe_time if linear else np.inf)),
        edge_width=edge_width,
        wake=float(max(_WAKE_LENGTHS * length, for_waves, 2 * margin)),
        margin=margin,
        ripple=float(ripple),
    )


def in_habitat(scales: Scales, period: float, cells: int, linear: Spreading | None) -> Scales:
    """For a front that repeats only after a period, of which it must cross many."""
    speed = abs(linear.speed) if linear and linear.speed else scales.length / scales.time / 4
    duration = max(scales.duration, _PERIODS_CROSSED * period / max(speed, scales.least_speed))
    spacing, wake = min(scales.spacing, period / cells), max(scales.wake, _PERIODS_IN_WAKE * period)
    return replace(scales, spacing=spacing, duration=duration, wake=wake, margin=scales.margin + period)
