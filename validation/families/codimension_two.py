"""Points of codimension two, and the curves of transcritical points and of folds of cycles.

Each point is that of a normal form in random coordinates, whose unfolding parameters B1 and B2 are a random affine
function of mu and nu. The transcritical curves are where an epidemic has R₀ = 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import mottle
import numpy as np

from ..coordinates import in_random_coordinates
from ..disguises import Disguise, Tables
from ..problem import Check, log_uniform, uniform

SHARE = 5
#: Against the ranges, the error of a point, or of a point of a curve.
TOLERANCE = 1e-6
#: Both parameters range this far to either side of 0.
REACH = 0.2
#: A widened range reaches this factor further.
WIDENING = 1.3

#: From the two parameters to a number that is zero on a curve, and has about their size.
Implicit = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Unfolding:
    experiment: Tables
    spans: np.ndarray
    #: The kind and the place of the one point of codimension two, if there is one.
    point: tuple[str, np.ndarray] | None
    #: By their kinds, curves that must be found.
    curves: dict[str, Implicit] = field(default_factory=dict, repr=False)

    def checks(self, disguise: Disguise) -> list[Check]:
        first, second = self.spans * [1, WIDENING if disguise.widened else 1]
        result = mottle.bifurcate(
            disguise.experiment(self.experiment),
            vary=("mu", *first),
            along=("nu", *second),
            include_negative=self.point is not None,
        )
        summary, allowed = mottle.summary(result), TOLERANCE * np.ptp(self.spans, axis=1).min()
        points = summary["codimension_two"]
        checks = [Check("kinds", ", ".join(own["kind"] for own in points), self.point[0] if self.point else "")]
        if self.point and checks[0].passes:
            checks += [
                Check(key, points[0][key], float(right), allowed)
                for key, right in zip(("value", "along"), self.point[1], strict=True)
            ]
        for kind, implicit in self.curves.items():
            own = [np.array([curve["value"], curve["along"]]) for curve in summary["curves"] if curve["kind"] == kind]
            checks.append(Check(f"{kind} curves", len(own), 1))
            checks += [Check(f"{kind} curve", float(np.abs(implicit(*path)).max()), 0.0, allowed) for path in own]
        return checks


def sign(rng: np.random.Generator) -> int:
    return int(rng.choice([1, -1]))


def turning(rate: str, omega: float, first: str = "X", second: str = "Y") -> list[str]:
    return [f"({rate})*{first} - {omega}*{second}", f"{omega}*{first} + ({rate})*{second}"]


def normal_form(rng: np.random.Generator, kind: str) -> tuple[list[str], dict[str, Implicit]]:
    """The rates, and the curves that are checked, as functions of B1 and B2."""
    omega, decay, s = log_uniform(rng, 0.7, 3), log_uniform(rng, 1, 4), sign(rng)
    if kind == "cusp":
        return [f"B1 + B2*X + {s}*X^3", f"-{decay}*Y"], {"fold": lambda b1, b2: 27 * b1**2 + 4 * s * b2**3}
    if kind == "bogdanov-takens":
        return ["Y", f"B1 + B2*X + X^2 + {s}*X*Y"], {"fold": lambda b1, b2: 4 * b1 - b2**2, "hopf": lambda b1, b2: b1}
    if kind == "bautin":
        sides = [*turning(f"B1 + B2*R2 + {s}*R2^2", omega), f"-{decay}*Z + R2"]
        return sides[: rng.integers(2, 4)], {"cycle-fold": lambda b1, b2: 4 * s * b1 - b2**2}
    if kind == "zero-hopf":
        return [*turning(f"B2 + {uniform(rng, 0.5, 2)}*Z", omega), f"B1 + Z^2 + {s}*R2"], {"fold": lambda b1, b2: b1}
    other = f"B2 - {uniform(rng, 0.5, 2)}*(Z^2 + W^2) - R2"
    return [*turning("B1 - R2 - Z^2 - W^2", omega), *turning(other, omega * uniform(rng, 1.3, 1.7), "Z", "W")], {}


def unfolding(rng: np.random.Generator, kind: str) -> Unfolding:
    sides, curves = normal_form(rng, kind)
    tables, *_ = in_random_coordinates(rng, sides)
    place, angle = rng.uniform(-REACH / 2, REACH / 2, 2).round(4), rng.uniform(0, 2 * np.pi)
    mixing = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]).round(3)
    unfolded = {f"B{i + 1}": f"{a}*(mu - {place[0]}) + {b}*(nu - {place[1]})" for i, (a, b) in enumerate(mixing)}
    tables |= {
        "definitions": unfolded | tables["definitions"],
        "parameters": {"mu": 0.11, "nu": float(place[1]) + 0.002},
    }

    def in_parameters(implicit: Implicit) -> Implicit:
        return lambda mu, nu: implicit(*mixing @ [mu - place[0], nu - place[1]])

    spans = np.array([[-REACH, REACH]] * 2)
    return Unfolding(tables, spans, (kind, place), {name: in_parameters(own) for name, own in curves.items()})


def epidemic(rng: np.random.Generator) -> Unfolding:
    """mu is the rate of transmission, and nu that of recovery. With a latent stage, two fields appear together."""
    death, waking = log_uniform(rng, 0.01, 0.3), log_uniform(rng, 0.2, 3)
    equations = {"S": f"{death}*(1 - S) - mu*S*I", "I": f"mu*S*I - (nu + {death})*I"}
    surviving = 1.0
    if rng.random() < 0.5:
        equations |= {"E": f"mu*S*I - {waking + death!r}*E", "I": f"{waking}*E - (nu + {death})*I"}
        surviving = waking / (waking + death)
    tables = {"equations": equations, "parameters": {"mu": 1, "nu": log_uniform(rng, 0.1, 3)}}
    return Unfolding(
        tables, np.array([[0.05, 3], [0.1, 1]]), None, {"branch": lambda mu, nu: surviving * mu - nu - death}
    )


def draw(rng: np.random.Generator) -> Unfolding:
    kind = str(rng.choice(["cusp", "bogdanov-takens", "bautin", "zero-hopf", "double-hopf", "transcritical"]))
    return epidemic(rng) if kind == "transcritical" else unfolding(rng, kind)
