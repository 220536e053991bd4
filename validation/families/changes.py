"""Live runs, whose parameters are changed on the way as the explorer's sliders change them.

Nagumo's front 1/(1 + exp((x - X)/√2)) has the same shape for every threshold a, and moves at X' = (1 - 2a)/√2. In a
linear equation with a seasonal rate and a delay, each Fourier mode obeys a scalar delay equation, which is solved by
the method of steps. The explorer has no function that returns its numbers, so these use the live run beneath it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import mottle
import numpy as np
from mottle.core.messages import announce
from mottle.runs.live.run import LiveRun
from scipy.integrate import solve_ivp

from ..disguises import Disguise, Tables
from ..problem import Check, log_uniform, uniform

SHARE = 4
#: As for any run, by dimension; relative to the field's largest value.
TOLERANCES = {0: 3e-5, 1: 3e-5, 2: 1e-4}
#: The run goes on for this many times the experiment's duration.
OVERRUN = 1.25

#: The time from which they hold, and the parameters' values. The first begins at 0.
Stages = tuple[tuple[float, dict[str, float]], ...]


def live_run(plain: Tables, stages: Stages, disguise: Disguise) -> tuple[list[np.ndarray], np.ndarray]:
    """The coordinates and the field at the end, in plain units."""
    experiment = mottle.load(disguise.experiment(plain | {"parameters": stages[0][1]}))
    live = LiveRun(experiment)
    for begin, parameters in stages[1:]:
        live.advance(begin * disguise.time)
        live.change(experiment.updated(parameters))
    live.advance(OVERRUN * plain["simulate"]["until"] * disguise.time)
    announce(live.warnings())
    along = (disguise.sense * disguise.length, disguise.length)
    places = live.now.grid.coordinates() if live.now.grid else ()
    return [axis / unit for axis, unit in zip(places, along, strict=False)], live.now.values[
        0
    ] / disguise.field_factors[0]


def spans(stages: Stages, end: float) -> list[tuple[float, float, dict[str, float]]]:
    ends = [*(begin for begin, _ in stages[1:]), end]
    return [(begin, until, parameters) for (begin, parameters), until in zip(stages, ends, strict=True)]


@dataclass(frozen=True)
class SteeredFront:
    stages: Stages
    until: float

    def checks(self, disguise: Disguise) -> list[Check]:
        plain = {
            "equations": {"u": "laplace(u) + u*(1 - u)*(u - a)"},
            "domain": {"x": [-50, 50], "boundary": "no-flux"},
            "initial": {"u": "1/(1 + exp(x/sqrt(2)))"},
            "simulate": {"until": self.until},
        }
        (x,), found = live_run(plain, self.stages, disguise)
        moves = [(end - begin) * (1 - 2 * p["a"]) for begin, end, p in spans(self.stages, OVERRUN * self.until)]
        exact = 1 / (1 + np.exp(x / np.sqrt(2) - sum(moves) / 2))
        return [Check("largest error", float(np.abs(found - exact).max()), 0.0, TOLERANCES[1])]


@dataclass(frozen=True)
class SeasonalDelay:
    dimension: int
    boundary: str
    frequency: float
    stages: Stages
    until: float

    def amplitude(self, squared_wavenumber: float) -> float:
        """At the end, of a mode that was 1 until t = 0."""
        pieces: list[tuple[float, Callable[[float], np.ndarray]]] = [(-np.inf, lambda t: np.ones(1))]

        def earlier(t: float) -> np.ndarray:
            return next(solution for begin, solution in reversed(pieces) if begin <= t)(t)

        def rate(t: float, value: np.ndarray, p: dict[str, float]) -> np.ndarray:
            own = p["r"] * np.sin(self.frequency * t) - p["D"] * squared_wavenumber
            return own * value - p["b"] * earlier(t - p["tau"])

        value = np.ones(1)
        for begin, end, p in spans(self.stages, OVERRUN * self.until):
            edges = np.linspace(begin, end, int((end - begin) / p["tau"]) + 2)
            for span in zip(edges, edges[1:], strict=False):
                solved = solve_ivp(rate, span, value, "DOP853", dense_output=True, args=(p,), rtol=1e-11, atol=1e-13)
                pieces.append((span[0], solved.sol))
                value = solved.y[:, -1]
        return float(value[0])

    def checks(self, disguise: Disguise) -> list[Check]:
        axes = "xy"[: self.dimension]
        plain = {
            "equations": {"u": f"D*laplace(u) + r*sin({self.frequency}*t)*u - b*delay(u, tau)"},
            "initial": {"u": "1 + " + "*".join(["0.5", *(f"cos({axis})" for axis in axes)])},
            "simulate": {"until": self.until},
        }
        if axes:
            plain["domain"] = dict.fromkeys(axes, [0, 2 * np.pi]) | {"boundary": self.boundary}
        places, found = live_run(plain, self.stages, disguise)
        wave = 0.5 * np.prod(np.cos(np.broadcast_arrays(*places)), axis=0)
        exact = self.amplitude(0) + self.amplitude(self.dimension) * wave
        # The solution may pass through zero at the end, so its size is at least that of the start.
        allowed = TOLERANCES[self.dimension] * max(np.abs(exact).max(), 1.0)
        return [Check("largest error", float(np.abs(found - exact).max()), 0.0, allowed)]


def draw(rng: np.random.Generator) -> SteeredFront | SeasonalDelay:
    def stages(until: float, parameters: Callable[[], dict[str, float]]) -> Stages:
        changes = sorted({uniform(rng, 0.01 * until, OVERRUN * until * 0.99) for _ in range(rng.integers(1, 8))})
        return tuple((begin, parameters()) for begin in [0.0, *changes])

    if rng.random() < 0.3:
        until = uniform(rng, 5, 25)
        return SteeredFront(stages(until, lambda: {"a": uniform(rng, 0.1, 0.9)}), until)

    def parameters() -> dict[str, float]:
        rates = {"D": log_uniform(rng, 0.01, 1), "r": uniform(rng, -1, 1), "b": uniform(rng, -0.3, 1.5)}
        return rates | {"tau": uniform(rng, 0.5, 1.4)}

    until, boundary = uniform(rng, 2, 6), str(rng.choice(["periodic", "no-flux"]))
    return SeasonalDelay(int(rng.integers(3)), boundary, uniform(rng, 0.5, 6), stages(until, parameters), until)
