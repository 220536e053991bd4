"""Turing, wave and Hopf curves in a plane of two parameters, and the regimes between them."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..models.linear import is_oscillatory
from .following import follow
from .instability import regimes, uniform_leader
from .thresholds import Crossings, EquilibriumGrid, Threshold

#: The regimes are given at this many values of the varied parameter, besides the survey's own.
_RASTER = 400
#: A Turing-Hopf point is solved for to this tolerance. It counts if it lies within the second share of the plane from
#: its guess, and the uniform growth rate there is below the third share of the model's rate.
_TOLERANCE, _NEAR_GUESS, _ON_HOPF_CURVE = 1e-10, 0.2, 1e-8
#: The code of a regime where the equilibrium does not exist.
_BLANK = -1


@dataclass(frozen=True)
class Plane:
    thresholds: list[Threshold]
    #: Points (along, vary) of the Hopf curve, and where it meets a Turing curve.
    hopf: Array
    turing_hopf: Array
    #: regime[row, sample] indexes REGIMES; -1 where the equilibrium does not exist.
    samples: Array
    regime: Array


def _signs(survey: EquilibriumGrid, values: Array, crossings: Crossings, samples: Array) -> Array:
    """Whether a test is positive at `samples`, with each change of sign at its located place."""
    edges = np.tile((survey.values[1:] + survey.values[:-1]) / 2, (len(values), 1))
    edges[np.divmod(crossings.cells, survey.shape[1])] = crossings.parameters[:, survey.index]
    return np.array([row[np.searchsorted(cuts, samples)] > 0 for row, cuts in zip(values, edges, strict=True)])


def _meeting(survey: EquilibriumGrid, free: list[int], near: Threshold, guess: Array) -> Array | None:
    """Where the Turing measure and the uniform growth rate both vanish, by Powell's hybrid method."""
    from scipy.optimize import root

    def both(point: Array) -> list[float]:
        there = near.parameters[None].copy()
        there[0, free] = point
        state = follow(survey.kinetics, near.state, near.parameters, there)
        return [survey.test("turing")(state, there)[0], uniform_leader(survey.scan, state, there)[0].real]

    solution = root(both, guess, tol=_TOLERANCE)
    _, uniform_growth = solution.fun
    is_near = (np.abs(solution.x - guess) < _NEAR_GUESS * np.ptp(survey.parameters[:, free], axis=0)).all()
    return solution.x if is_near and abs(uniform_growth) < _ON_HOPF_CURVE * survey.scan.rate else None


def _turing_hopf(survey: EquilibriumGrid, along: int, thresholds: list[Threshold]) -> Array:
    """Points (along, vary) at which, from one row to the next, a Turing curve crosses the Hopf curve."""
    points, free = [], [along, survey.index]
    stationary = [threshold for threshold in thresholds if threshold.kind == "turing"]
    if not stationary:
        return np.zeros((0, 2))
    states, parameters = np.array([t.state for t in stationary]), np.array([t.parameters for t in stationary])
    leaders, rows = uniform_leader(survey.scan, states, parameters), np.array([t.row for t in stationary])
    for i, threshold in enumerate(stationary):
        following = np.flatnonzero(rows == threshold.row + 1)
        if not len(following):
            continue
        j = following[np.argmin(np.abs(parameters[following, survey.index] - threshold.value))]
        if (leaders[i].real > 0) == (leaders[j].real > 0) or not is_oscillatory(leaders[[i, j]]).all():
            continue
        share = leaders[i].real / (leaders[i] - leaders[j]).real
        guess = (1 - share) * parameters[i, free] + share * parameters[j, free]
        if (point := _meeting(survey, free, threshold, guess)) is not None:
            points.append(point)
    return np.reshape(points, (-1, 2))


def map_plane(survey: EquilibriumGrid, along: int) -> Plane:
    samples = np.union1d(np.linspace(survey.values[0], survey.values[-1], _RASTER), survey.values)
    thresholds: list[Threshold] = []
    unstable = dict.fromkeys(("turing", "wave"), np.zeros((survey.shape[0], len(samples)), bool))
    for kind in survey.measures:
        values = survey.on_grid(test := survey.test(kind))
        crossings = survey.crossings(test, values)
        thresholds += survey.thresholds(kind, crossings, values)
        unstable[kind] = _signs(survey, values, crossings, samples)

    def uniform_growth(states: Array, parameters: Array) -> Array:
        return uniform_leader(survey.scan, states, parameters).real

    def uniform_turns(states: Array, parameters: Array) -> Array:
        return np.where(is_oscillatory(uniform_leader(survey.scan, states, parameters)), 1.0, -1.0)

    values = survey.on_grid(uniform_growth)
    across, upwards = (survey.crossings(uniform_growth, values, axis) for axis in (0, 1))
    hopf = [c.take(uniform_turns(c.states, c.parameters) > 0).parameters for c in (across, upwards)]
    unlocated = upwards.take(np.zeros(0, int))
    regime = regimes(
        _signs(survey, values, upwards, samples),
        _signs(survey, survey.on_grid(uniform_turns), unlocated, samples),
        unstable["turing"],
        unstable["wave"],
    )
    regime[~_signs(survey, np.reshape(survey.exists, survey.shape), unlocated, samples)] = _BLANK
    curve = np.vstack(hopf)[:, [along, survey.index]]
    return Plane(thresholds, curve, _turing_hopf(survey, along, thresholds), samples, regime)
