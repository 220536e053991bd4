"""Turing, wave and Hopf curves in a plane of two parameters, and the regimes between them."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import SOLVER_NOISE, Array
from ..models.linear import CRITICAL, is_oscillatory
from .following import follow
from .instability import leading_uniform_root, regimes
from .thresholds import EquilibriumGrid, SignChanges, Threshold

#: The regimes are given at this many values of the varied parameter, besides those of the grid of equilibria.
_RASTER = 400
#: A Turing-Hopf point counts only within this fraction of the plane from its first guess.
_NEAR_GUESS = 0.2
#: The code of a regime where the equilibrium does not exist.
_BLANK = -1


@dataclass(frozen=True)
class RegimeDiagram:
    thresholds: list[Threshold]
    #: Points (along, vary) of the Hopf curve, and where it meets a Turing curve.
    hopf: Array
    turing_hopf: Array
    #: regime[row, sample] indexes REGIMES; -1 where the equilibrium does not exist.
    samples: Array
    regime: Array


def _signs(equilibria: EquilibriumGrid, values: Array, crossings: SignChanges, samples: Array) -> Array:
    """Whether a test is positive at `samples`, with each change of sign at its located place."""
    edges = np.tile((equilibria.values[1:] + equilibria.values[:-1]) / 2, (len(values), 1))
    edges[np.divmod(crossings.cells, equilibria.shape[1])] = crossings.parameters[:, equilibria.index]
    return np.array([row[np.searchsorted(cuts, samples)] > 0 for row, cuts in zip(values, edges, strict=True)])


def _turing_hopf_point(equilibria: EquilibriumGrid, free: list[int], near: Threshold, guess: Array) -> Array | None:
    """Where the Turing indicator and the uniform growth rate both vanish, by Powell's hybrid method."""
    from scipy.optimize import root

    def both(point: Array) -> list[float]:
        there = near.parameters[None].copy()
        there[0, free] = point
        state = follow(equilibria.kinetics, near.state, near.parameters, there)
        return [equilibria.test("turing")(state, there)[0], leading_uniform_root(equilibria.scan, state, there)[0].real]

    solution = root(both, guess, tol=SOLVER_NOISE)
    _, uniform_growth = solution.fun
    is_near = (np.abs(solution.x - guess) < _NEAR_GUESS * np.ptp(equilibria.parameters[:, free], axis=0)).all()
    return solution.x if is_near and abs(uniform_growth) < CRITICAL * equilibria.scan.rate else None


def _turing_hopf(equilibria: EquilibriumGrid, along: int, thresholds: list[Threshold]) -> Array:
    """Points (along, vary) at which, from one row to the next, a Turing curve crosses the Hopf curve."""
    points, free = [], [along, equilibria.index]
    stationary = [threshold for threshold in thresholds if threshold.kind == "turing"]
    if not stationary:
        return np.zeros((0, 2))
    states, parameters = np.array([t.state for t in stationary]), np.array([t.parameters for t in stationary])
    roots, rows = leading_uniform_root(equilibria.scan, states, parameters), np.array([t.row for t in stationary])
    for i, threshold in enumerate(stationary):
        following = np.flatnonzero(rows == threshold.row + 1)
        if not len(following):
            continue
        j = following[np.argmin(np.abs(parameters[following, equilibria.index] - threshold.value))]
        if (roots[i].real > 0) == (roots[j].real > 0) or not is_oscillatory(roots[[i, j]]).all():
            continue
        fraction = roots[i].real / (roots[i] - roots[j]).real
        guess = (1 - fraction) * parameters[i, free] + fraction * parameters[j, free]
        if (point := _turing_hopf_point(equilibria, free, threshold, guess)) is not None:
            points.append(point)
    return np.reshape(points, (-1, 2))


def regime_diagram_of(equilibria: EquilibriumGrid, along: int) -> RegimeDiagram:
    samples = np.union1d(np.linspace(equilibria.values[0], equilibria.values[-1], _RASTER), equilibria.values)
    thresholds: list[Threshold] = []
    unstable = dict.fromkeys(("turing", "wave"), np.zeros((equilibria.shape[0], len(samples)), bool))
    for kind in equilibria.indicators:
        values = equilibria.on_grid(test := equilibria.test(kind))
        crossings = equilibria.crossings(test, values)
        thresholds += equilibria.thresholds(kind, crossings, values)
        unstable[kind] = _signs(equilibria, values, crossings, samples)

    def uniform_growth(states: Array, parameters: Array) -> Array:
        return leading_uniform_root(equilibria.scan, states, parameters).real

    def uniform_oscillates(states: Array, parameters: Array) -> Array:
        return np.where(is_oscillatory(leading_uniform_root(equilibria.scan, states, parameters)), 1.0, -1.0)

    values = equilibria.on_grid(uniform_growth)
    across, upwards = (equilibria.crossings(uniform_growth, values, axis) for axis in (0, 1))
    hopf = [c.take(uniform_oscillates(c.states, c.parameters) > 0).parameters for c in (across, upwards)]
    unlocated = upwards.take(np.zeros(0, int))
    regime = regimes(
        _signs(equilibria, values, upwards, samples),
        _signs(equilibria, equilibria.on_grid(uniform_oscillates), unlocated, samples),
        unstable["turing"],
        unstable["wave"],
    )
    regime[~_signs(equilibria, np.reshape(equilibria.exists, equilibria.shape), unlocated, samples)] = _BLANK
    curve = np.vstack(hopf)[:, [along, equilibria.index]]
    return RegimeDiagram(thresholds, curve, _turing_hopf(equilibria, along, thresholds), samples, regime)
