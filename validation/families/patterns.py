"""Runs whose kind of pattern is known by construction, from an exact solution or from a theorem."""

from dataclasses import dataclass, field

import numpy as np

from ..disguises import Disguise, Tables
from ..problem import Check, log_uniform, uniform
from ..runs import simulated

SHARE = 12
#: The relative error allowed in a speed, a period or a wavenumber.
MEASURES_TOLERANCE = 0.01
UNSETTLED = "not yet settled"


@dataclass(frozen=True)
class KnownPattern:
    experiment: Tables
    kind: str
    #: By their keys in the summary.
    measures: dict[str, float] = field(default_factory=dict)
    #: A word that a note must have.
    noted: str | None = None

    def checks(self, disguise: Disguise) -> list[Check]:
        _, summary = simulated(self.experiment, disguise)
        pattern = summary["pattern"]
        units = {
            "speed": disguise.sense * disguise.length / disguise.time,
            "period": disguise.time,
            "wavenumber": 1 / disguise.length,
        }
        checks = [Check("kind", pattern["kind"], self.kind)]
        for key, value in self.measures.items():
            checks.append(
                Check(key, pattern[key] and pattern[key] / units[key], value, MEASURES_TOLERANCE * abs(value))
            )
        if self.noted:
            checks.append(Check(f"a note says {self.noted}", str(self.noted in " ".join(summary["notes"])), "True"))
        return checks


def run(equations: dict[str, str], initial: dict[str, str], domain: Tables, until: float) -> Tables:
    return {"equations": equations, "initial": initial, "domain": domain, "simulate": {"until": until}}


def ripple(rng: np.random.Generator, length: float) -> str:
    """It suits a ring and no-flux walls alike."""
    return f"(1 + {uniform(rng, 0.05, 0.4)}*cos({2 * np.pi * rng.integers(1, 4) / length}*x))"


def line(rng: np.random.Generator, length: float) -> Tables:
    return {"x": [0, length], "boundary": str(rng.choice(["periodic", "no-flux"]))}


def extinction(rng: np.random.Generator) -> KnownPattern:
    """A predator starves, or a population dies once its conditions have worsened past a threshold."""
    length, start = uniform(rng, 5, 30), uniform(rng, 0.3, 1)
    initial = {"u": f"{start}*{ripple(rng, length)}"}
    if rng.random() < 0.5:
        death = uniform(rng, 1.2, 2)
        equations = {"u": "laplace(u) + u*(1 - u - v)", "v": f"0.5*laplace(v) + v*(u - {death})"}
        until, initial = uniform(rng, 25, 60) / (death - 1), initial | {"v": f"0.5*{ripple(rng, length)}"}
    else:
        until = uniform(rng, 600, 1500)
        equations = {"u": f"laplace(u) + u*(1 - t/{uniform(rng, 0.4, 0.75) * until} - u)"}
    return KnownPattern(run(equations, initial, line(rng, length), until), "uniform steady", noted="extinct")


def hard_winter(rng: np.random.Generator) -> KnownPattern:
    """A patch's population grows on average over a year, so it persists. The run ends in its first or second winter."""
    length, year, mean = uniform(rng, 2, 8), uniform(rng, 150, 400), uniform(rng, 0.05, 0.2)
    growth = f"{(np.pi / length) ** 2 + mean} + {uniform(rng, 0.8, 2)}*sin({2 * np.pi / year}*t)"
    domain, until = {"x": [0, length], "boundary": "hostile"}, (int(rng.integers(2)) + uniform(rng, 0.85, 1)) * year
    experiment = run({"u": f"laplace(u) + u*({growth} - u)"}, {"u": f"0.1*sin({np.pi / length}*x)"}, domain, until)
    return KnownPattern(experiment, UNSETTLED, noted="can recover")


def lambda_omega(growth: str, frequency: float, diffusion: float) -> dict[str, str]:
    return {
        "u": f"{diffusion}*laplace(u) + ({growth})*u - {frequency}*v",
        "v": f"{diffusion}*laplace(v) + ({growth})*v + {frequency}*u",
    }


def synchronous_cycle(rng: np.random.Generator) -> KnownPattern:
    length, frequency = uniform(rng, 3, 8), uniform(rng, 0.7, 3)
    initial = {"u": f"0.5*{ripple(rng, length)}", "v": "0.2"}
    experiment = run(lambda_omega("1 - u^2 - v^2", frequency, 1), initial, line(rng, length), uniform(rng, 80, 150))
    return KnownPattern(experiment, "uniform oscillation", {"period": 2 * np.pi / frequency})


def wave_train(rng: np.random.Generator) -> KnownPattern:
    """The plane wave of a λ-ω system, which is stable for k² < 1/3."""
    k, frequency = uniform(rng, 0.2, 0.5), uniform(rng, 0.5, 2)
    initial, domain = {"u": f"0.5*cos({k}*x)", "v": f"0.5*sin({k}*x)"}, {"x": [0, 2 * np.pi * rng.integers(1, 4) / k]}
    experiment = run(lambda_omega("1 - u^2 - v^2", frequency, 1), initial, domain, uniform(rng, 40, 100))
    return KnownPattern(experiment, "travelling wave", {"speed": -frequency / k, "wavenumber": k})


def damped_oscillation(rng: np.random.Generator) -> KnownPattern:
    """Every mode decays, and the run ends long before the slowest is faint. The damping may come from a delay."""
    length, until = uniform(rng, 10, 30), uniform(rng, 20, 60)
    if rng.random() < 0.5:
        equations = lambda_omega(f"-{uniform(rng, 0.5, 3) / until} - 0.01*(u^2 + v^2)", uniform(rng, 0.7, 2), 0.01)
        initial = {"u": f"{ripple(rng, length)} - {uniform(rng, 0, 1)}", "v": f"0.1*{ripple(rng, length)}"}
    else:
        # Hutchinson's equation is stable for delays below π/2, and globally so up to 3/2 (Wright).
        equations = {"u": f"0.02*laplace(u) + u*(1 - delay(u, {uniform(rng, 1.25, 1.45)}))"}
        initial = {"u": f"{uniform(rng, 0.7, 1)}*{ripple(rng, length)}"}
    return KnownPattern(run(equations, initial, line(rng, length), until), UNSETTLED)


def stripes(rng: np.random.Generator) -> KnownPattern:
    """Those of the Swift-Hohenberg equation are stable near the wavenumber 1."""
    k, excess = uniform(rng, 0.97, 1.03), log_uniform(rng, 0.1, 0.6)
    equations = {"u": f"({excess} - 1)*u - 2*laplace(u) - laplace(laplace(u)) - u^3"}
    domain = line(rng, 2 * np.pi * rng.integers(2, 9) / k)
    experiment = run(equations, {"u": f"0.05*cos({k}*x)"}, domain, uniform(rng, 25, 80) / excess)
    return KnownPattern(experiment, "stationary pattern", {"wavenumber": k})


def standing_wave(rng: np.random.Generator) -> KnownPattern:
    k, speed = uniform(rng, 0.5, 2), uniform(rng, 0.5, 2)
    equations, period = {"u": "v", "v": f"{speed**2}*laplace(u)"}, 2 * np.pi / (k * speed)
    experiment = run(equations, {"u": f"cos({k}*x)", "v": "0"}, line(rng, 4 * np.pi / k), uniform(rng, 8, 20) * period)
    return KnownPattern(experiment, "standing wave", {"period": period})


def moving_habitat(rng: np.random.Generator) -> KnownPattern:
    """A patch moves more slowly than the population can spread, so that settles to a pulse which keeps up."""
    speed, half, until = log_uniform(rng, 0.05, 1.2), uniform(rng, 2.5, 5), uniform(rng, 40, 70)
    distance = f"abs(x - {speed}*t)"
    growth = f"where({distance} < {half}, 1, -1)" if rng.random() < 0.5 else f"max(1 - {distance}/{half}, -1)"
    domain = {"x": [-20, speed * until + 25], "boundary": "hostile"}
    experiment = run({"u": f"laplace(u) + u*({growth} - u)"}, {"u": "exp(-x^2)"}, domain, until)
    return KnownPattern(experiment, "travelling wave", {"speed": speed})


def coarsening(rng: np.random.Generator) -> KnownPattern:
    """A drop of the Allen-Cahn equation shrinks by its curvature, with R² = R₀² - 2t."""
    radius = uniform(rng, 10, 14)
    inside = f"({radius**2} - (x - {1.8 * radius})^2 - (y - {1.8 * radius})^2)/{2 * radius}"
    domain = {"x": [0, 3.6 * radius], "y": [0, 3.6 * radius]}
    initial, until = {"u": f"tanh({inside}/sqrt(2))"}, uniform(rng, 0.08, 0.3) * radius**2
    return KnownPattern(run({"u": "laplace(u) + u - u^3"}, initial, domain, until), UNSETTLED)


def chaos(rng: np.random.Generator) -> KnownPattern:
    """The Kuramoto-Sivashinsky equation is chaotic on rings of this length."""
    length = uniform(rng, 100, 200)
    equations = {"u": "-laplace(u) - laplace(laplace(u)) - u*dx(u)"}
    waves = [f"0.4*sin({2 * np.pi * mode / length}*x + {uniform(rng, 0, 6)})" for mode in (1, 4, 9, 14)]
    initial = {"u": " + ".join(waves)}
    return KnownPattern(run(equations, initial, {"x": [0, length]}, uniform(rng, 400, 800)), "irregular")


def draw(rng: np.random.Generator) -> KnownPattern:
    kinds = [
        extinction,
        hard_winter,
        synchronous_cycle,
        wave_train,
        damped_oscillation,
        stripes,
        standing_wave,
        moving_habitat,
        coarsening,
        chaos,
    ]
    return kinds[rng.integers(len(kinds))](rng)
