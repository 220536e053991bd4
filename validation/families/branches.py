"""Steady branches of u'' + lam f(u) = 0, with their folds and branch points, against the time map.

With F' = f, a solution falls from its peak m to 0 over the distance T(m)/√lam, where

    T(m) = ∫₀ᵐ du / √(2 (F(m) - F(u))).

That distance is half of a patch with hostile edges, or for an odd f a quarter of a wavelength. So the branch is
lam = (T(m)/distance)², and its folds are the extremes of T.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import mottle
import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.optimize import minimize_scalar

from ..disguises import Disguise, Tables
from ..problem import Check, log_uniform, uniform

SHARE = 10
#: The relative error of a special point or a single solution, beyond which the manual promises a warning.
POINT_TOLERANCE = 1e-6
#: A widened range reaches this factor further on each side.
WIDENING = 1.3
_NODES, _WEIGHTS = (leggauss(60)[0] + 1) / 2, leggauss(60)[1] / 2

Reaction = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Diagram:
    experiment: Tables
    span: tuple[float, float]
    #: Pairs (kind, value) of all special points.
    points: list[tuple[str, float]]
    wavelength: float | None = None
    at: float | None = None
    #: The maximum of u at the experiment's own lam, if the solution there is unique.
    peak: float | None = None

    def checks(self, disguise: Disguise) -> list[Check]:
        widening = WIDENING if disguise.widened else 1.0
        result = mottle.steady(
            disguise.experiment(self.experiment),
            vary=("lam", self.span[0] / widening, self.span[1] * widening),
            wavelength=self.wavelength and self.wavelength * disguise.length,
            at=None if self.at is None else disguise.state(self.experiment, {"u": self.at}),
            switch=self.wavelength is None and self.points[0][0] == "branch",
        )
        summary: dict[str, Any] = mottle.summary(result)
        found, expected = sorted((point["kind"], point["value"]) for point in summary["points"]), sorted(self.points)
        checks = [Check("kinds", " ".join(kind for kind, _ in found), " ".join(kind for kind, _ in expected))]
        for (kind, value), (_, right) in zip(found, expected, strict=True) if checks[0].passes else ():
            checks.append(Check(kind, value, right, POINT_TOLERANCE * right))
        checks += [Check("end", branch["ends"][1], "range") for branch in summary["branches"]]
        if self.peak is not None:
            peak = summary["fields"] and summary["fields"]["u"]["max"] / disguise.field_factors[0]
            checks.append(Check("peak", peak, self.peak, POINT_TOLERANCE * self.peak))
        return checks


def time_map(reaction: Reaction, peak: float) -> float:
    """With u = m (1 - s²) the integrand is smooth. F(m) - F(u) is m s² times the mean of f between u and m."""
    means = reaction(peak * (1 - np.outer(_NODES**2, _NODES))) @ _WEIGHTS
    return float(np.sqrt(2 * peak / means) @ _WEIGHTS)


def folds(reaction: Reaction, distance: float, highest: float) -> list[float]:
    """The values of lam at the extremes of the time map, for peaks up to `highest`."""
    peaks = np.geomspace(1e-3 * highest, highest, 300)
    slopes = np.sign(np.diff([time_map(reaction, peak) for peak in peaks]))
    found = []
    for i in np.flatnonzero(slopes[1:] != slopes[:-1]):
        sign = slopes[i + 1]
        best = minimize_scalar(
            lambda peak, sign=sign: sign * time_map(reaction, peak),
            bounds=(peaks[i], peaks[i + 2]),
            options={"xatol": 1e-10},
        )
        found.append(float(best.fun / distance) ** 2)
    return found


def on_patch(reaction: str, length: float, lam: float) -> Tables:
    return {
        "equations": {"u": f"laplace(u) + lam*({reaction})"},
        "parameters": {"lam": lam},
        "domain": {"x": [0, length], "boundary": "hostile"},
    }


def ignition(rng: np.random.Generator) -> Diagram:
    """The perturbed Gelfand problem, whose branch is S-shaped."""
    length, softening, peak = log_uniform(rng, 0.5, 5), uniform(rng, 0.17, 0.235), uniform(rng, 0.1, 0.3)

    def reaction(u: np.ndarray) -> np.ndarray:
        return np.exp(u / (1 + softening * u))

    turns, own = folds(reaction, length / 2, 200), (2 * time_map(reaction, peak) / length) ** 2
    experiment = on_patch(f"exp(u/(1 + {softening}*u))", length, own) | {"initial": {"u": 0}}
    experiment["simulate"] = {"until": 5 * length**2}
    return Diagram(experiment, (own / 2, 1.2 * max(turns)), [("fold", turn) for turn in turns], peak=peak)


def weak_allee_effect(rng: np.random.Generator) -> Diagram:
    """The extinct state has a branch point at the critical patch size, and populations persist below that."""
    length, help_ = log_uniform(rng, 0.5, 5), uniform(rng, 1.5, 6)

    def reaction(u: np.ndarray) -> np.ndarray:
        return u * (1 - u) * (1 + help_ * u)

    (turn,), critical = folds(reaction, length / 2, 0.95), (np.pi / length) ** 2
    experiment = on_patch(f"u*(1 - u)*(1 + {help_}*u)", length, 0.8 * turn)
    return Diagram(experiment, (0.7 * turn, 2 * critical), [("branch", critical), ("fold", turn)], at=0.0)


def periodic(rng: np.random.Generator) -> Diagram:
    """A cubic-quintic reaction, whose patterns leave u = 0 backwards if the cubic term is positive."""
    wavelength, cubic = log_uniform(rng, 1, 30), float(rng.choice([-1, 1])) * uniform(rng, 0.5, 3)

    def reaction(u: np.ndarray) -> np.ndarray:
        return u + cubic * u**3 - u**5

    plateau = np.sqrt(cubic / 2 + np.sqrt(cubic**2 / 4 + 1))
    turns, onset = folds(reaction, wavelength / 4, 0.98 * plateau), (2 * np.pi / wavelength) ** 2
    peak = None if turns else uniform(rng, 0.2, 0.7) * plateau
    own = (4 * time_map(reaction, peak) / wavelength) ** 2 if peak else onset
    experiment = {"equations": {"u": f"laplace(u) + lam*(u + {cubic}*u^3 - u^5)"}, "parameters": {"lam": own}}
    points = [("onset", onset), *(("fold", turn) for turn in turns)]
    return Diagram(experiment, (0.7 * min([onset, *turns]), 2.5 * onset), points, wavelength, 0.0, peak)


def widening_pulse(rng: np.random.Generator) -> Diagram:
    """For Nagumo's cubic the period grows with the amplitude, so each lam has one pattern and there is no fold.

    But at lam = 1/2 two fronts stand at any distance, and the branch is vertical to within exp(-wavelength/√8).
    """
    wavelength = uniform(rng, 30, 110)
    gap = float(np.sqrt(1 / 4 - (2 * np.pi / wavelength) ** 2))
    experiment = {"equations": {"u": "laplace(u) + u*(1 - u)*(u - lam)"}, "parameters": {"lam": 0.3}}
    return Diagram(experiment, ((0.5 - gap) / 2, 0.6), [("onset", 0.5 - gap)], wavelength, 0.3)


def draw(rng: np.random.Generator) -> Diagram:
    kinds = [ignition, weak_allee_effect, periodic, widening_pulse]
    return kinds[rng.integers(len(kinds))](rng)
