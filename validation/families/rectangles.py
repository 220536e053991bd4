"""Steady states in a rectangle: critical patches and Turing points in closed form, and radial spots."""

from dataclasses import dataclass, field
from typing import Any

import mottle
import numpy as np
from scipy.integrate import solve_bvp
from scipy.optimize import brentq

from ..disguises import Disguise, Tables
from ..problem import Check, log_uniform, uniform

SHARE = 4
#: The relative error of a special point or a single solution, beyond which the manual promises a warning.
POINT_TOLERANCE = 1e-6
#: The same for a growth rate.
GROWTH_TOLERANCE = 1e-4
#: A spot's tail falls like exp(-r). This far away, its periodic images change it by less than the tolerance.
SPOT_PERIOD = 24


@dataclass(frozen=True)
class SteadyPlane:
    experiment: Tables
    at: dict[str, float] | None = None
    #: The range of the parameter p, and the branch points in it.
    span: tuple[float, float] | None = None
    points: list[float] = field(default_factory=list)
    growth: float | None = None
    peak: float | None = None

    def checks(self, disguise: Disguise) -> list[Check]:
        result = mottle.steady(
            disguise.experiment(self.experiment),
            at=self.at and disguise.state(self.experiment, self.at),
            vary=self.span and ("p", *self.span),
        )
        summary: dict[str, Any] = mottle.summary(result)
        found = sorted(point["value"] for point in summary.get("points", []))
        checks = [Check("points", len(found), len(self.points))]
        for value, right in zip(found, self.points, strict=False):
            checks.append(Check("branch point", value, right, POINT_TOLERANCE * right))
        if self.growth is not None:
            growth = summary["growth"] * disguise.time
            checks.append(Check("growth", growth, self.growth, GROWTH_TOLERANCE * abs(self.growth)))
        if self.peak is not None:
            peak = summary["fields"]["u"]["max"] / disguise.field_factors[0]
            checks.append(Check("peak", peak, self.peak, POINT_TOLERANCE * self.peak))
        return checks


def decay_rates(length: float, loss: float, count: int = 2) -> np.ndarray:
    """The first k² of u'' = -k² u with u = 0 at one end, and u' = -loss u at the other."""
    brackets = [np.pi * np.array([mode + 0.5, mode + 1]) / length for mode in range(count)]
    return (
        np.array([brentq(lambda k: k * np.cos(k * length) + loss * np.sin(k * length), *ends) for ends in brackets])
        ** 2
    )


def critical_patch(rng: np.random.Generator) -> SteadyPlane:
    """A river along x between hostile ends. One bank is hostile, and the other loses some animals."""
    length, width, loss = log_uniform(rng, 1, 10), log_uniform(rng, 1, 10), log_uniform(rng, 0.1, 5)
    drift = uniform(rng, 0, 4 / length)
    rates = np.sort(np.add.outer((np.pi * np.array([1, 2]) / length) ** 2, decay_rates(width, loss)).ravel())
    first, second = rates[:2] + drift**2 / 4
    walls = {"left": "hostile", "right": "hostile", "bottom": "hostile", "top": f"dy(u) = -{loss}*u"}
    experiment = {
        "equations": {"u": f"laplace(u) - {drift}*dx(u) + p*u*(1 - u)"},
        "parameters": {"p": 0.6 * first},
        "domain": {"x": [0, length], "y": [0, width]},
        "walls": {"u": walls},
    }
    return SteadyPlane(experiment, {"u": 0}, (first / 2, (first + second) / 2), [first], -0.4 * first)


def turing_points(rng: np.random.Generator) -> SteadyPlane:
    """In the Brusselator, the mode with k² = q is neutral at p = 1 + q + a²(1 + q)/(d q)."""
    a, d, sides = uniform(rng, 2, 4), uniform(rng, 8, 16), [uniform(rng, 3, 9) for _ in "xy"]
    squares = np.add.outer(*((np.pi * np.arange(12) / side) ** 2 for side in sides)).ravel()[1:]
    neutral = np.sort(1 + squares + a**2 * (1 + squares) / (d * squares))
    # Two at most, and none beyond the Hopf point of the uniform mode.
    points = [value for value in neutral[:2] if value < 1 + a**2]
    high = (points[-1] + min(neutral[len(points)], 1 + a**2)) / 2
    experiment = {
        "equations": {"u": f"laplace(u) + {a} - (p + 1)*u + u^2*v", "v": f"{d}*laplace(v) + p*u - u^2*v"},
        "parameters": {"p": 0.9 * points[0]},
        "domain": {"x": [0, sides[0]], "y": [0, sides[1]], "boundary": "no-flux"},
    }
    return SteadyPlane(experiment, {"u": a, "v": 0.9 * points[0] / a}, (0.8 * points[0], high), points)


def spot(rng: np.random.Generator) -> SteadyPlane:
    """The ground state of ∇²u - u + u³ - b u⁵ = 0, which is the threshold between dying out and spreading."""
    quintic, radii = uniform(rng, 0, 0.06), np.linspace(0, SPOT_PERIOD, 500)

    def slopes(r: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.array([y[1], y[0] - y[0] ** 3 + quintic * y[0] ** 5])

    guess = 2.2 / np.cosh(1.3 * radii) * np.array([1 + 0 * radii, -1.3 * np.tanh(1.3 * radii)])
    singular = np.diag([0.0, -1.0])
    radial = solve_bvp(slopes, lambda a, b: [a[1], b[0]], radii, guess, S=singular, tol=1e-9, max_nodes=10**5)
    peak, half = float(radial.y[0, 0]), SPOT_PERIOD / 2
    experiment = {
        "equations": {"u": f"laplace(u) - u + u^3 - {quintic}*u^5"},
        "domain": {"x": [-half, half], "y": [-half, half]},
        "initial": {"u": f"{peak:.2f}/cosh(1.3*sqrt((x - {uniform(rng, 0, 1)})^2 + y^2))"},
        "simulate": {"until": 1e-3},
    }
    return SteadyPlane(experiment, peak=peak)


def draw(rng: np.random.Generator) -> SteadyPlane:
    kinds = [critical_patch, turing_points, spot]
    return kinds[rng.integers(len(kinds))](rng)
