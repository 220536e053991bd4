"""The coefficients of amplitude equations: in the plane, at Turing-Hopf and Hopf points, and of opposite waves.

In the plane, the models are Lotka-Volterra systems with a kernel and taxis. Their terms are quadratic, so the second
order of the expansion is written out by hand. The others are normal forms in random coordinates, whose coefficients can
be read off.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import mottle
import numpy as np
from scipy.optimize import brentq
from scipy.special import j0, jv

from ..coordinates import in_random_coordinates
from ..disguises import Disguise, Tables
from ..problem import Check, log_uniform, uniform

SHARE = 8
#: The relative error of a coefficient.
TOLERANCE = 1e-6
#: The relative step of a difference of order 4.
STEP = 3e-4
WAVENUMBERS = np.geomspace(0.05, 20, 400)
#: The vector (X, Y) of an oscillation X + iY ∝ exp(iωt), with the length 1.
ROTATING = np.array([1, -1j]) / np.sqrt(2)


def close(name: str, found: Any, expected: complex, factor: float = 1.0) -> list[Check]:
    """`found` is a number, or [re, im]. The factor undoes the disguise."""
    own = np.nan if found is None else factor * (complex(*found) if isinstance(found, list) else found)
    parts = [(name, np.real), *[(f"Im {name}", np.imag)] * isinstance(expected, complex)]
    return [Check(label, float(part(own)), float(part(expected)), TOLERANCE * abs(expected)) for label, part in parts]


def disguised(vector: np.ndarray, experiment: Tables, disguise: Disguise) -> np.ndarray:
    return vector * list(disguise.factors(experiment).values())


def cubic_factor(vector: np.ndarray, experiment: Tables, disguise: Disguise) -> float:
    """From the coefficient of |A|² for a critical vector of length 1 to that for this vector, in the plain units."""
    return disguise.time * float(np.linalg.norm(disguised(vector, experiment, disguise))) ** 2


@dataclass(frozen=True)
class Planform:
    experiment: Tables
    span: tuple[float, float]
    value: float
    vector: np.ndarray
    #: For that vector.
    quadratic: float
    cubics: dict[str, float]

    def checks(self, disguise: Disguise) -> list[Check]:
        result = mottle.turing_thresholds(disguise.experiment(self.experiment), vary=("p", *self.span), plane=True)
        found = min(mottle.summary(result)["thresholds"], key=lambda own: abs(own["value"] - self.value), default={})
        plane, factor = found.get("plane", {}), cubic_factor(self.vector, self.experiment, disguise)
        first_sign = np.sign(self.vector[-1 if disguise.reordered else 0])
        checks = close(
            "quadratic", plane.get("quadratic"), self.quadratic, first_sign * (factor * disguise.time) ** 0.5
        )
        for name, value in self.cubics.items():
            checks += close(name, (found | plane).get(name), value, factor)
        for name, entry in zip(self.experiment["equations"], self.vector, strict=True):
            shape = "spots" if self.quadratic * entry > 0 else "holes"
            checks.append(Check(f"shape of {name}", (plane.get("shape") or {}).get(name), shape))
        return checks


@dataclass(frozen=True)
class Community:
    """u_i' = d_i ∇²u_i + u_i Σ a_ij (u_j - level_j), with one link through a kernel, and with taxis of strength p."""

    levels: np.ndarray
    links: np.ndarray
    diffusion: np.ndarray
    far: tuple[int, int]
    kernel: Tables
    transform: Callable[[Any], Any] = field(repr=False)
    sign: int

    def links_at(self, k: Any) -> np.ndarray:
        links = self.links * np.ones((*np.shape(k), 1, 1))
        links[..., self.far[0], self.far[1]] *= self.transform(k)
        return links

    def matrix(self, k: Any, p: float) -> np.ndarray:
        movement = -np.diag(self.diffusion)
        movement[0, 1] = self.sign * p * self.levels[0]
        return self.levels[:, None] * self.links_at(k) + np.multiply.outer(k**2, movement)

    def product(self, p: float, first: tuple[np.ndarray, complex], second: tuple[np.ndarray, complex]) -> np.ndarray:
        """The terms in the product of two modes, each a vector and a wave vector kx + i ky."""
        terms = np.zeros(len(self.levels))
        for (a, ka), (b, kb) in ((first, second), (second, first)):
            terms += a * (self.links_at(abs(kb)) @ b)
            terms[0] += self.sign * p * ((ka + kb) * np.conj(kb)).real * a[0] * b[1]
        return terms

    def experiment(self, p: float) -> Tables:
        names, equations = list("uvw"[: len(self.levels)]), {}
        for i, name in enumerate(names):
            felt = [f"conv(K, {other})" if (i, j) == self.far else other for j, other in enumerate(names)]
            terms = (f"{a}*({seen} - {level})" for a, seen, level in zip(self.links[i], felt, self.levels, strict=True))
            equations[name] = f"{self.diffusion[i]}*laplace({name}) + {name}*({' + '.join(terms)})"
        equations["u"] += f" - {self.sign}*p*div(u*grad(v))"
        at = dict(zip(names, self.levels.tolist(), strict=True))
        return {"equations": equations, "parameters": {"p": p}, "kernels": {"K": self.kernel}, "at": at}


def community(rng: np.random.Generator) -> Community:
    count, reach, shape = rng.integers(2, 4), log_uniform(rng, 0.5, 2), str(rng.choice(["tophat", "gaussian"]))
    transforms = {
        "tophat": lambda k: disc_transform(k * reach),
        "gaussian": lambda k: np.exp(-((k * reach) ** 2) / 2),
    }
    return Community(
        levels=np.array([log_uniform(rng, 0.3, 3) for _ in range(count)]),
        links=np.array([[uniform(rng, -2, 2) for _ in range(count)] for _ in range(count)]),
        diffusion=np.array([log_uniform(rng, 0.2, 3) for _ in range(count)]),
        far=tuple(rng.integers(count, size=2).tolist()),
        kernel={"shape": shape, "range": reach},
        transform=transforms[shape],
        sign=int(rng.choice([1, -1])),
    )


def disc_transform(z: Any) -> Any:
    """2 J₁(z)/z"""
    return j0(z) + jv(2, z)


@np.errstate(divide="ignore")
def threshold_of(model: Community) -> tuple[float, float] | None:
    """The least p with a stationary neutral mode, and its k. The determinant is linear in p."""

    def neutral(k: Any) -> Any:
        without, with_one = (np.linalg.det(model.matrix(k, p)) for p in (0.0, 1.0))
        return without / (without - with_one)

    values = neutral(WAVENUMBERS)
    best = int(np.where(values > 0, values, np.inf).argmin())
    if not 0 < best < len(values) - 1 or values[best - 1 : best + 2].min() <= 0:
        return None

    def slope(k: float) -> float:
        return float(neutral(k * (1 + STEP * np.arange(-2, 3))) @ [1, -8, 0, 8, -1])

    low, high = WAVENUMBERS[[best - 1, best + 1]]
    if slope(low) * slope(high) > 0:
        return None
    k = brentq(slope, low, high, xtol=1e-14)
    growth = [
        np.linalg.eigvals(model.matrix(np.append(0, WAVENUMBERS), share * neutral(k))).real for share in (0, 0.999)
    ]
    return (float(neutral(k)), k) if np.max(growth) < 0 else None


def planform(rng: np.random.Generator) -> Planform:
    while (threshold := threshold_of(model := community(rng))) is None:
        pass
    (p, k), (left, _, right) = threshold, np.linalg.svd(model.matrix(*threshold[::-1]))
    q, adjoint = right[-1], left[:, -1] / (left[:, -1] @ right[-1])

    def feedback(first: complex, second: complex, third: complex) -> float:
        """Of the response to the first two modes, through the third."""
        response = np.linalg.solve(model.matrix(abs(first + second), p), -model.product(p, (q, first), (q, second)))
        return float(adjoint @ model.product(p, (response, first + second), (q, third)))

    def without_sum(other: complex) -> float:
        return feedback(other, -other, k) + feedback(k, -other, other)

    turned = k * np.exp(2j * np.pi / 3)
    cubics = {
        "landau": feedback(k, -k, k) + feedback(k, k, -k) / 2,
        "hexagon": without_sum(turned),
        "square": without_sum(1j * k) + feedback(k, 1j * k, -1j * k),
    }
    quadratic = float(adjoint @ model.product(p, (q, -turned), (q, -np.conj(turned))))
    return Planform(model.experiment(p / 2), (p / 2, 1.5 * p), p, q, quadratic, cubics)


def rotation(rate: str, omega: float, *terms: tuple[complex, str, str]) -> list[str]:
    """X' and Y' of (X + iY)' = (rate + iω)(X + iY) + Σ c (real + i imaginary), for terms (c, real, imaginary)."""
    of_x = " + ".join(f"{c.real}*({real}) - {c.imag}*({imaginary})" for c, real, imaginary in terms)
    of_y = " + ".join(f"{c.imag}*({real}) + {c.real}*({imaginary})" for c, real, imaginary in terms)
    return [f"({rate})*X - {omega}*Y + {of_x}", f"{omega}*X + ({rate})*Y + {of_y}"]


def on_both(coefficient: complex, template: str) -> tuple[complex, str, str]:
    return complex(coefficient), template.format("X"), template.format("Y")


def complex_number(rng: np.random.Generator, low: float, high: float) -> complex:
    return complex(uniform(rng, low, high), uniform(rng, -2, 2))


def short_waves(name: str, k: float) -> str:
    """It is 0 at this wavenumber, and negative at all others."""
    return f"-{name} - {2 / k**2!r}*laplace({name}) - {1 / k**4!r}*laplace(laplace({name}))"


@dataclass(frozen=True)
class HiddenForm:
    experiment: Tables
    options: dict[str, Any]
    #: The summary's list in which the one point is expected.
    key: str
    #: For each key: the right value, and the critical vector whose |A|² it multiplies, if it is a cubic coefficient.
    cubics: dict[str, tuple[complex, np.ndarray]]
    words: dict[str, str]
    diffusion: complex | None = None

    def checks(self, disguise: Disguise) -> list[Check]:
        points = mottle.summary(mottle.turing_thresholds(disguise.experiment(self.experiment), **self.options)).get(
            self.key
        )
        if len(points or ()) != 1:
            return [Check(self.key, len(points or ()), 1)]
        found = points[0] | points[0].get("ginzburg_landau", {})
        checks = [Check(name, found.get(name), word) for name, word in self.words.items()]
        for name, (value, vector) in self.cubics.items():
            checks += close(name, found.get(name), value, cubic_factor(vector, self.experiment, disguise))
        if self.diffusion:
            checks += close("diffusion", found.get("diffusion"), self.diffusion, disguise.time / disguise.length**2)
        return checks


def turing_hopf(rng: np.random.Generator) -> HiddenForm:
    """Z makes the pattern, and X and Y oscillate."""
    g, a, b, c = uniform(rng, -2, 1), uniform(rng, -2, 2), complex_number(rng, -2, 2), complex_number(rng, -2, 1)
    terms = on_both(log_uniform(rng, 0.3, 3), "laplace({})"), on_both(c, "R2*{}"), on_both(b, "Z^2*{}")
    sides = rotation(
        f"nu - {uniform(rng, -0.05, 0.05)} + {uniform(rng, -0.5, 0.5)}*mu", log_uniform(rng, 0.5, 3), *terms
    )
    growth = f"mu - {uniform(rng, -0.05, 0.05)} + {uniform(rng, -0.5, 0.5)}*nu"
    sides.append(f"({growth})*Z {short_waves('Z', log_uniform(rng, 0.5, 2))} + {g}*Z^3 + {a}*Z*R2")
    tables, matrix, centre = in_random_coordinates(rng, sides)
    pattern, oscillation = matrix[:, 2], matrix[:, :2] @ ROTATING
    cubics = {
        "landau": (3 * g, pattern),
        "turing_by_hopf": (2 * a, oscillation),
        "hopf_by_turing": (2 * b, pattern),
        "c1": (2 * c, oscillation),
    }
    tables |= {"parameters": {"mu": -0.2, "nu": -0.2}, "at": centre}
    return HiddenForm(tables, {"vary": ("mu", -0.3, 0.3), "along": ("nu", -0.3, 0.3, 12)}, "turing_hopf", cubics, {})


def ginzburg_landau(rng: np.random.Generator) -> HiddenForm:
    """A kernel adds half its variance to the diffusivity."""
    local, c, reach, strength = (
        complex_number(rng, 0.3, 2),
        complex_number(rng, -2, -0.2),
        *np.round(rng.uniform(0.3, 2, 2), 3),
    )
    terms = on_both(local, "laplace({})"), on_both(strength, "conv(K, {0}) - {0}"), on_both(c, "R2*{}")
    tables, matrix, centre = in_random_coordinates(rng, rotation("mu", log_uniform(rng, 0.5, 3), *terms))
    tables |= {"parameters": {"mu": -0.2}, "at": centre, "kernels": {"K": {"shape": "tophat", "range": float(reach)}}}
    diffusion = complex(local + strength * reach**2 / 6)
    words = {"benjamin_feir": "stable" if 1 + diffusion.imag / diffusion.real * c.imag / c.real > 0 else "unstable"}
    return HiddenForm(tables, {"vary": ("mu", -0.3, 0.4)}, "hopf", {"c1": (2 * c, matrix @ ROTATING)}, words, diffusion)


def opposite_waves(rng: np.random.Generator) -> HiddenForm:
    """Local saturation makes waves travel. Saturation that is averaged over a distance may make them stand."""
    k, reach, c, far = (
        log_uniform(rng, 0.5, 2),
        uniform(rng, 0.3, 3),
        complex_number(rng, -0.3, 0.5),
        -uniform(rng, 1, 3),
    )
    terms = (1 + 0j, short_waves("X", k), short_waves("Y", k)), on_both(c, "R2*{}"), on_both(far, "conv(K, R2)*{}")
    tables, matrix, centre = in_random_coordinates(rng, rotation("mu", log_uniform(rng, 0.5, 3), *terms))
    tables |= {"parameters": {"mu": -0.2}, "at": centre, "kernels": {"K": {"shape": "tophat", "range": reach}}}
    own, cross = c.real + far, 2 * c.real + far * (1 + float(np.sinc(2 * k * reach / np.pi)))
    cubics = {"landau": (2 * own, matrix @ ROTATING), "opposite": (2 * cross, matrix @ ROTATING)}
    words = {"waves": "travelling" if cross < own else "standing"}
    return HiddenForm(tables, {"vary": ("mu", -0.3, 0.4)}, "thresholds", cubics, words)


def draw(rng: np.random.Generator) -> Planform | HiddenForm:
    kinds = [planform, planform, turing_hopf, ginzburg_landau, opposite_waves]
    return kinds[rng.integers(len(kinds))](rng)
