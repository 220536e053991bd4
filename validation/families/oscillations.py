"""Hopf points, their relatives in maps and with delays, and limit cycles, of normal forms in random coordinates.

In polar coordinates a flow is r' = r g(r², mu), θ' = h(r, θ, mu), with a third field that decays in some. Its cycles
are the zeros of g, so everything is known in closed form. The fields that Mottle sees are those coordinates after a
quadratic shear, a random linear map and a shift, none of which changes a period, a frequency or a criticality.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import mottle
import numpy as np

from ..coordinates import in_random_coordinates
from ..disguises import Disguise, Tables
from ..problem import Check, log_uniform, uniform

SHARE = 10
#: Against the range, the error of a special point; and the relative error of a frequency or coefficient.
POINT_TOLERANCE = 1e-6
#: Along a branch, cycles are corrected to a millionth of a step, which is this much of the period at worst.
PERIOD_TOLERANCE = 1e-5
#: This share of the problems are Hopf points of flows. The other kinds share the rest evenly.
HOPF_SHARE = 0.4
#: Following cycles takes longest, so only this share of the Hopf points is asked for them.
CYCLES_SHARE = 0.3
#: A widened range has this much more on each side.
WIDENING = 0.25


@dataclass(frozen=True)
class Bifurcation:
    """The one special point, other than folds and branch points, of the equilibrium at the centre."""

    kind: str
    value: float
    criticality: str
    omega: float | None = None
    #: Re c₁ for the critical vector `vector`, whose length is not 1.
    cubic: float | None = None
    vector: tuple[complex, ...] = ()


@dataclass(frozen=True)
class Oscillation:
    experiment: Tables
    span: tuple[float, float]
    onset: Bifurcation | None = None
    #: The periods of all cycles at a value of mu. None if cycles are not asked for.
    periods: Callable[[float], list[float]] | None = field(default=None, repr=False)
    #: The values at which the cycles are counted, and those of their folds.
    probes: tuple[float, ...] = ()
    cycle_folds: tuple[float, ...] = ()

    def checks(self, disguise: Disguise) -> list[Check]:
        low, high = np.add(self.span, np.array([-WIDENING, WIDENING]) * disguise.widened)
        result = mottle.bifurcate(
            disguise.experiment(self.experiment),
            vary=("mu", low, high),
            include_negative=True,
            cycles=self.periods is not None,
        )
        return self._onset_checks(mottle.summary(result), disguise) + self._cycle_checks(result, disguise)

    def _onset_checks(self, summary: dict[str, Any], disguise: Disguise) -> list[Check]:
        onset, points = self.onset, [p for p in summary["points"] if "criticality" in p]
        checks = [Check("kinds", ", ".join(p["kind"] for p in points), onset.kind if onset else "")]
        if onset is None or not checks[0].passes:
            return checks
        (point,) = points
        checks.append(Check("value", point["value"], onset.value, POINT_TOLERANCE * np.ptp(self.span)))
        checks.append(Check("criticality", point["criticality"], onset.criticality))
        if onset.omega:
            checks.append(Check("omega", point["omega"] * disguise.time, onset.omega, POINT_TOLERANCE * onset.omega))
        if onset.cubic:
            vector = np.multiply(onset.vector, list(disguise.factors(self.experiment).values()))
            found = float(point["c1_real"] * disguise.time * np.linalg.norm(vector) ** 2)
            checks.append(Check("c1_real", found, onset.cubic, POINT_TOLERANCE * abs(onset.cubic)))
        return checks

    def _cycle_checks(self, result: Any, disguise: Disguise) -> list[Check]:
        if self.periods is None:
            return []
        values, branch = result["cycle_value"].values, result["cycle_branch"].values
        checks = []
        for probe in self.probes:
            passes = (branch[1:] == branch[:-1]) & ((values[1:] > probe) != (values[:-1] > probe))
            checks.append(Check(f"cycles at mu = {probe:.4g}", int(passes.sum()), len(self.periods(probe))))
            for sample in np.flatnonzero(passes):
                found = float(result["cycle_period"][sample]) / disguise.time
                nearest = min(self.periods(values[sample]), key=lambda period: abs(period - found), default=0.0)
                checks.append(Check(f"period at mu = {values[sample]:.4g}", found, nearest, PERIOD_TOLERANCE * nearest))
        points = sorted(mottle.summary(result)["cycle_points"], key=lambda point: point["value"])
        checks.append(
            Check("cycle points", " ".join(p["kind"] for p in points), " ".join("fold" for _ in self.cycle_folds))
        )
        for point, fold in zip(points, self.cycle_folds, strict=False):
            checks.append(Check("fold of cycles", point["value"], fold, POINT_TOLERANCE * np.ptp(self.span)))
        return checks


@dataclass(frozen=True)
class LoneCycle:
    """At fixed parameters, where no continuation leads to what the search misses."""

    experiment: Tables
    period: float

    def checks(self, disguise: Disguise) -> list[Check]:
        found = mottle.cycles(disguise.experiment(self.experiment), include_negative=True)
        periods = found["period"].values / disguise.time
        checks = [Check("cycles", len(periods), 1)]
        return checks + [Check("period", float(own), self.period, POINT_TOLERANCE * self.period) for own in periods]


def rotating(rng: np.random.Generator, growth: str, turning: str) -> tuple[Tables, np.ndarray]:
    sides = [f"X*({growth}) - Y*({turning})", f"Y*({growth}) + X*({turning})"]
    if rng.random() < 0.3:
        sides.append(f"{uniform(rng, -1, 1)}*R2 - {log_uniform(rng, 0.5, 5)}*Z")
    return in_random_coordinates(rng, sides)[:2]


def criticality_of(coefficient: float) -> str:
    return "degenerate" if coefficient == 0 else "supercritical" if coefficient < 0 else "subcritical"


def signed(rng: np.random.Generator, low: float, high: float) -> float:
    return float(rng.choice([-1, 1])) * log_uniform(rng, low, high)


def hopf(rng: np.random.Generator) -> Oscillation:
    """g = mu - onset + a r² - r⁴, with a fold of cycles if a > 0."""
    onset, omega, twist = uniform(rng, -0.2, 0.2), log_uniform(rng, 0.5, 5), uniform(rng, 0, 1)
    with_cycles = rng.random() < CYCLES_SHARE
    a = signed(rng, 0.5, 1.2) if with_cycles else signed(rng, 1e-3, 10) * (rng.random() > 0.15)
    experiment, matrix = rotating(rng, f"mu - {onset} + {a}*R2 - R2^2", f"{omega} + {twist}*R2")
    # X + iY = z is the displacement z (1, -i)/2 plus its conjugate.
    point = Bifurcation("hopf", onset, criticality_of(a), omega, a, tuple(matrix[:, :2] @ [0.5, -0.5j]))
    problem = Oscillation(experiment, (-0.7, 0.6), point)
    if not with_cycles:
        return problem

    def periods(mu: float) -> list[float]:
        squares = np.roots([-1, a, mu - onset])
        return [2 * np.pi / (omega + twist * square.real) for square in squares if not square.imag and square.real > 0]

    folds = (onset - a * a / 4,) if a > 0 else ()
    return replace(problem, periods=periods, probes=(onset - a * a / 8, 0.4), cycle_folds=folds)


def invariant_circle(rng: np.random.Generator) -> Oscillation:
    """The cycle r = 1 is born where two equilibria on it merge, at mu = drag."""
    drag = uniform(rng, 0.7, 1.3)
    experiment, _ = rotating(rng, f"{log_uniform(rng, 0.3, 3)}*(1 - R2)", f"mu - {drag}*Y")

    def periods(mu: float) -> list[float]:
        return [2 * np.pi / np.sqrt(mu * mu - drag * drag)] if mu > drag else []

    return Oscillation(experiment, (0.4, 2.0), None, periods, (0.9 * drag, 1.05 * drag, 1.9))


def isola(rng: np.random.Generator) -> Oscillation:
    """Two cycles exist within `reach` of `middle`, about an equilibrium that is always stable."""
    middle, reach, omega = uniform(rng, -0.2, 0.2), uniform(rng, 0.15, 0.4), log_uniform(rng, 0.5, 5)
    experiment, _ = rotating(rng, f"{reach}^2 - (mu - {middle})^2 - (R2 - 1)^2", f"{omega} + R2")

    def periods(mu: float) -> list[float]:
        gap = reach**2 - (mu - middle) ** 2
        return [2 * np.pi / (omega + 1 + sign * np.sqrt(gap)) for sign in (-1, 1)] if gap > 0 else []

    return Oscillation(experiment, (-0.7, 0.7), None, periods, (middle,), (middle - reach, middle + reach))


def lone_cycle(rng: np.random.Generator) -> LoneCycle:
    """The cycle r = 1. Where the turning slows with r, Newton's method is slow to find the equilibrium inside it."""
    omega, twist = uniform(rng, 2, 5), uniform(rng, -1.5, 1)
    experiment, _ = rotating(rng, "1 - R2", f"{omega} + {twist}*R2")
    return LoneCycle(experiment, 2 * np.pi / (omega + twist))


def neimark_sacker(rng: np.random.Generator) -> Oscillation:
    onset, a = uniform(rng, -0.1, 0.1), signed(rng, 1e-2, 10)
    angle = uniform(rng, 0.3, 1.4)
    cos, sin, gain = float(np.cos(angle)), float(np.sin(angle)), f"(1 + mu - {onset} + {a}*R2)"
    sides = [f"{gain}*({cos!r}*X - {sin!r}*Y)", f"{gain}*({sin!r}*X + {cos!r}*Y)"]
    experiment, *_ = in_random_coordinates(rng, sides, is_map=True)
    return Oscillation(experiment, (-0.3, 0.3), Bifurcation("neimark-sacker", onset, criticality_of(a)))


def flip(rng: np.random.Generator) -> Oscillation:
    onset, a = uniform(rng, -0.1, 0.1), signed(rng, 1e-2, 10)
    sides = [f"-X*(1 + mu - {onset} + {a}*X^2)", f"{uniform(rng, 0.1, 0.5)}*Y + {uniform(rng, -1, 1)}*X^2"]
    experiment, *_ = in_random_coordinates(rng, sides, is_map=True)
    return Oscillation(experiment, (-0.3, 0.3), Bifurcation("flip", onset, criticality_of(a)))


def delayed(rng: np.random.Generator) -> Oscillation:
    """u' = -mu f(u(t - τ)) has its Hopf point at mu τ = π/2. An odd f that flattens makes it supercritical."""
    tau, centre = uniform(rng, 1.1, 1.6), uniform(rng, -3, 3) * (rng.random() < 0.5)
    shape, criticality = [("tanh", "supercritical"), ("sinh", "subcritical")][rng.integers(2)]
    steepness = log_uniform(rng, 0.1, 10)
    equations = {"u": f"-mu*{shape}({steepness}*(delay(u, {tau}) - {centre}))/{steepness}"}
    omega = np.pi / 2 / tau
    experiment = {"equations": equations, "parameters": {"mu": 1}}
    return Oscillation(experiment, (0.5, 2.0), Bifurcation("hopf", omega, criticality, omega))


def draw(rng: np.random.Generator) -> Oscillation | LoneCycle:
    others = [invariant_circle, isola, lone_cycle, neimark_sacker, flip, delayed]
    return hopf(rng) if rng.random() < HOPF_SHARE else others[rng.integers(len(others))](rng)
