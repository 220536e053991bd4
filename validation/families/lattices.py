"""Hexagons and stripes in the plane, for u_t = mu u - (q² + ∇²)² u + b u² - u³.

The answers come from collocation by cosines on a quarter of the lattice's rectangular cell, which uses none of the
lattice's rotations. A pattern is solved for at a given amplitude, with mu as an unknown. The equation has an energy, so
stripes zigzag where that is least in their wavenumber: there q²∫u_x² = ∫u_xx².
"""

from dataclasses import dataclass
from typing import Any

import mottle
import numpy as np
from scipy.fft import dct
from scipy.optimize import brentq, minimize_scalar

from ..disguises import Disguise, Tables
from ..problem import Check, uniform

SHARE = 3
#: The error of a special point. mu and q are of order 1 or less.
TOLERANCE = 1e-6
#: The cosines to half a wavelength. Their amplitudes fall by a factor of some ten from one to the next.
MODES = 10
#: From the linear mode, Newton's method converges in fewer steps.
ITERATIONS = 12
#: A widened range reaches this factor further on each side.
WIDENING = 1.3


@dataclass(frozen=True)
class PlanePoint:
    experiment: Tables
    vary: tuple[str, float, float]
    wavelength: float
    options: dict[str, Any]
    #: The shape of a branch, the kind of the first point at which it changes its stability, and that point's value.
    points: list[tuple[str | None, str, float]]

    def checks(self, disguise: Disguise) -> list[Check]:
        name, low, high = self.vary
        margin = (high - low) * (WIDENING - 1) / 2 * disguise.widened
        result = mottle.steady(
            disguise.experiment(self.experiment),
            vary=(name, low - margin, high + margin),
            wavelength=self.wavelength * disguise.length,
            at={"u": 0},
            **self.options,
        )
        summary, checks = mottle.summary(result), []
        shapes = [branch.get("shape", {}).get("u") for branch in summary["branches"]]
        for shape, kind, value in self.points:
            own = [point for point in summary["points"] if shapes[point["branch"]] == shape and point["kind"] == kind]
            found = next((point["value"] for point in own if point["changes_stability"]), None)
            checks.append(Check(f"{kind} of {shape or 'stripes'}", found, value, TOLERANCE))
        return checks


class Cell:
    """A rectangle with no-flux walls, whose sides are given in half wavelengths of the wavenumber k."""

    def __init__(self, k: float, sides: tuple[float, float], b: float, q: float = 1.0) -> None:
        counts = [max(round(MODES * side), 1) for side in sides]
        lengths = [np.pi * (side or 1) / k for side in sides]
        self.x, self.y = np.meshgrid(
            *[own * (np.arange(n) + 0.5) / n for own, n in zip(lengths, counts, strict=True)], indexing="ij"
        )
        self.cosines = np.kron(*[dct(np.eye(n), norm="ortho", axis=0) for n in counts])
        self.squares = np.add.outer(
            *[(np.pi * np.arange(n) / own) ** 2 for own, n in zip(lengths, counts, strict=True)]
        ).ravel()
        self.k, self.b, self.linear = k, b, -(self.cosines.T * (q**2 - self.squares) ** 2) @ self.cosines

    def modes(self, *angles: float) -> np.ndarray:
        return sum(np.cos(self.k * (self.x * np.cos(a) + self.y * np.sin(a))) for a in np.radians(angles)).ravel()

    def jacobian(self, u: np.ndarray, mu: float) -> np.ndarray:
        return self.linear + np.diag(mu + 2 * self.b * u - 3 * u**2)

    def pattern(self, mode: np.ndarray, amplitude: float) -> tuple[np.ndarray, float]:
        """With this multiple of the mode in it; and its mu."""
        u, mu = amplitude * mode, 0.0
        for _ in range(ITERATIONS):
            matrix = np.block([[self.jacobian(u, mu), u[:, None]], [mode, 0.0]])
            step = np.linalg.solve(matrix, -np.append(self.linear @ u + mu * u + self.b * u**2 - u**3, 0.0))
            u, mu = u + step[:-1], mu + step[-1]
        return u, float(mu)


def equation(b: float, **parameters: float) -> Tables:
    rate = f"mu*u - q^4*u - 2*q^2*laplace(u) - laplace(laplace(u)) + {b}*u^2 - u^3"
    return {"equations": {"u": rate}, "parameters": {"mu": 0.1, "q": 1.0} | parameters}


def hexagonal(rng: np.random.Generator) -> PlanePoint:
    """The hexagons' fold, and where the stripes stop yielding to them."""
    b, k = float(rng.choice([1, -1])) * uniform(rng, 0.03, 0.35), uniform(rng, 0.95, 1.05)
    cell = Cell(k, (2, 2 / np.sqrt(3)), b)
    hexagons, stripes, oblique = np.sign(b) * cell.modes(0, 120, 240), cell.modes(0), cell.modes(120, 240)
    fold = minimize_scalar(
        lambda a: cell.pattern(hexagons, a)[1], bounds=(0.01 * abs(b), abs(b) / 2), options={"xatol": 1e-7}
    )

    def invasion(amplitude: float) -> float:
        values, vectors = np.linalg.eigh(cell.jacobian(*cell.pattern(stripes, np.sign(b) * amplitude)))
        return float(values[np.abs(oblique @ vectors).argmax()])

    _, gain = cell.pattern(stripes, brentq(invasion, abs(b) / 2, 2.5 * abs(b), xtol=1e-10))
    points = [("spots" if b > 0 else "holes", "fold", float(fold.fun)), ("stripes", "branch", gain)]
    return PlanePoint(equation(b), ("mu", -0.1, gain + 0.1), 2 * np.pi / k, {"lattice": "hexagonal"}, points)


def zigzag(rng: np.random.Generator) -> PlanePoint:
    b, amplitude, k = uniform(rng, -0.1, 0.1), uniform(rng, 0.4, 0.8), uniform(rng, 0.9, 1.1)

    def stripes(q: float) -> tuple[float, float]:
        cell = Cell(k, (1, 0), b, q)
        u, mu = cell.pattern(cell.modes(0), amplitude)
        return float((cell.cosines @ u) ** 2 @ (cell.squares * (q**2 - cell.squares))), mu

    q = brentq(lambda q: stripes(q)[0], 0.9 * k, 1.1 * k, xtol=1e-12)
    experiment = equation(b, mu=stripes(q)[1], q=0.98 * q)
    return PlanePoint(experiment, ("q", 0.96 * q, 1.03 * q), 2 * np.pi / k, {"plane": True}, [(None, "zigzag", q)])


def draw(rng: np.random.Generator) -> PlanePoint:
    return hexagonal(rng) if rng.random() < 0.6 else zigzag(rng)
