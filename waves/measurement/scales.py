"""First guesses at the lengths and times of a front's simulation, from the linear theory along the way to its wake."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import SOLVER_NOISE, Array
from ...core.errors import InputError
from ...core.matrices import eigenvalues
from ...models.model import Model
from ...turing.dispersion import Dispersion
from ...turing.scan import Scan
from ..theory.edge import Edge, as_flow
from ..theory.edge_width import EdgeWidth
from ..theory.spreading import Spreading

#: After this many e-foldings, in space or in time, an exponential is negligible: it has changed by 1e11.
E_FOLDINGS = 25
#: The Jacobian is sampled at this many states on the straight line between the two sides.
_STATES = 9
#: The slowest rate counts as at least this share of the fastest, which bounds the first run's length.
_MIN_RATE_RATIO = 0.01
#: If every rate at the invaded state is zero, this share of the fastest stands in for the slowest.
_RATE_RATIO_IF_NEUTRAL = 0.2
#: A field's length is where its transport reaches a reaction rate, or this share of its limit if it levels off.
_SATURATED = 0.5
#: Without a linear speed, the relaxation time in e-folding times of the slowest rate.
_RELAXATION_TIME = 0.5
#: The leading edge's logarithm changes by at most this much in a cell, which eighth order resolves.
_EDGE_DECAY_PER_CELL = 0.6
#: A step is this share of the fastest e-folding time.
_STEP_SHARE = 0.25
#: The rate at which the edge passes a point counts this many times, since errors there go straight into the speed.
_EDGE_RATE_WEIGHT = 1.5
#: The first run lasts at least this many relaxation times, for the fit to see the front's final approach.
_MIN_RELAXATIONS = 70
#: It waits for the slowest field too, but for no more than this many.
_MAX_FIRST_RELAXATIONS = 700
#: The window's wake holds this many tail lengths, and as many length scales of any waves that it may have.
_WAKE_LENGTHS = 30
#: Waves that may not appear at all get at most this many tail lengths.
_MAX_GUESSED_WAKE = 400
#: Those that an oscillating edge is sure to lay down get at most this many.
_MAX_PREDICTED_WAKE = 1000
#: Once its wavelength is known, a wake is judged on this many waves.
WAKE_WAVES = 9
#: The front then crosses that wake this many times, so that nothing of the start is left in it.
WAKE_CROSSINGS = 1.2
#: A front crosses this many of a habitat's periods, for its mean speed to show.
_PERIODS_CROSSED = 16
#: Its wake holds this many, for means over a period to be compared.
_PERIODS_IN_WAKE = 2.5
#: In one generation a map's kernel reaches this many of its widths.
_MAP_REACH = 4
#: A speed's error is measured against at least this share of length/time, since the front may stand still.
_MIN_SPEED = 0.02


@dataclass(frozen=True)
class Scales:
    """The convergence study refines these as it needs."""

    spacing: float
    step: float
    #: The time in which the front relaxes.
    time: float
    #: The tail length: the distance over which its longest tail falls by e.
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
        return _MIN_SPEED * self.length / self.time

    def speed_scale(self, speed: float) -> float:
        """What the error of this speed is measured against."""
        return max(abs(speed), self.least_speed)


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
    return fastest * np.where(most > SOLVER_NOISE, np.minimum(most, 1.0), 1.0)


def _slowest_of_each(edge: Edge, at_ahead: Array, slowest: float) -> Array:
    """For each field, the slowest rate of its own group. Those of other groups do not lengthen its tail."""
    rates = np.empty(len(at_ahead))
    for group in edge.groups()[0]:
        rates[group] = np.fmax(np.abs(eigenvalues(at_ahead[np.ix_(group, group)]).real).min(), slowest)
    return rates


def _balance(model: Model, ahead: Array, behind: Array) -> _Balance:
    states = ahead + np.linspace(0, 1, _STATES)[:, None] * (behind - ahead)
    scan = Scan(model, states[[0, -1]], np.tile(model.parameters, (2, 1)))
    k, uniform = scan.wavenumbers(), scan.linear.matrix(states, 0.0)
    fastest = float(np.nanmax(np.abs(eigenvalues(uniform)))) or 1.0
    at_ahead = eigenvalues(uniform[0])
    rates = np.abs(at_ahead.real)[np.abs(at_ahead) > SOLVER_NOISE * fastest]
    slowest = float(max(rates.min(), _MIN_RATE_RATIO * fastest)) if len(rates) else _RATE_RATIO_IF_NEUTRAL * fastest
    spatial_part = scan.linear.matrix(states[:, None], k) - uniform[:, None]
    own_rates = np.abs(np.diagonal(spatial_part, axis1=2, axis2=3)).max(0)
    # As [field, k], for the fields that move at all.
    transport = own_rates[:, is_mobile := own_rates.max(0) > 0].T
    own_slowest = _slowest_of_each(Edge(model, ahead), uniform[0], slowest)[is_mobile]
    own_fastest = np.maximum(_fastest_of_each(uniform, fastest)[is_mobile], own_slowest)
    if not len(transport) and spatial_part.any():
        # Fields may move only through each other, as in a wave equation written as a system.
        rates = np.abs(eigenvalues(spatial_part + uniform[:, None])).max(-1)
        transport = np.abs(rates - rates[:, :1]).max(0)[None]
        own_fastest, own_slowest = np.array([fastest]), np.array([slowest])
    if not len(transport) and (widths := [float(kernel.width) for kernel in model.kernels() if kernel.width]):
        # A threshold under a kernel has no slope, and so moves nothing in the linear theory.
        return _Balance(fastest, slowest, min(widths), max(widths))
    if not len(transport):
        raise InputError("equations: no field diffuses or disperses, so no front can travel. Set a diffusion above 0")

    def lengths(rates: Array) -> Array:
        return 1 / k[np.argmax(transport >= np.minimum(rates, _SATURATED * transport.max(1))[:, None], axis=1)]

    return _Balance(fastest, slowest, lengths(own_fastest).min(), lengths(own_slowest).max())


def _length_of_waves(model: Model, behind: Array, speed: float) -> float:
    """The length scale of the oscillation or the pattern that the state behind may have; 0 if it has neither."""
    dispersion = Dispersion(model, behind)
    frequency, k = np.abs(dispersion.branches(np.zeros(1)).imag).max(), dispersion.fastest.wavenumber
    return max(speed / frequency if frequency else 0.0, np.pi / k if k else 0.0)


def first_scales(model: Model, ahead: Array, behind: Array, linear: Spreading | None, ripple: float) -> Scales:
    is_map, model = model.is_map, as_flow(model)
    fastest, slowest, spacing, length = _balance(model, ahead, behind)
    time, edge_width, speed = _RELAXATION_TIME / slowest, None, length * slowest
    if linear and linear.decay_rate:
        speed, decay = abs(linear.speed), linear.decay_rate
        edge_width = linear.width or EdgeWidth(decay, slowest / decay**2)
        spacing, length = min(spacing, _EDGE_DECAY_PER_CELL / np.hypot(decay, linear.wavenumber_behind)), 1 / decay
        time = edge_width.relaxation_time
        fastest = max(fastest, _EDGE_RATE_WEIGHT * (speed * decay + linear.frequency))
    margin = max((float(kernel.width) for kernel in model.kernels()), default=0.0)
    for_waves = min(_WAKE_LENGTHS * _length_of_waves(model, behind, speed), _MAX_GUESSED_WAKE * length)
    if is_map:
        time, margin = max(time, 1.0), _MAP_REACH * margin + speed
        spacing = min(spacing, *(kernel.width / 2 for kernel in model.kernels() if kernel.width), np.inf)
    duration = max(_MIN_RELAXATIONS * time, min(E_FOLDINGS / slowest, _MAX_FIRST_RELAXATIONS * time))
    if linear and linear.wavenumber_behind:
        # The edge lays down waves of a known length.
        wavelength = 2 * np.pi / linear.wavenumber_behind
        for_waves = max(for_waves, min(WAKE_WAVES * wavelength, _MAX_PREDICTED_WAKE * length))
        duration = max(duration, WAKE_CROSSINGS * for_waves / speed)
    return Scales(
        spacing=float(spacing),
        step=1.0 if is_map else float(_STEP_SHARE / fastest),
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
