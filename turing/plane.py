"""Turing, wave and Hopf curves in a plane of two parameters, and the regimes between them."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..models.linear import is_oscillatory
from .instability import leading_uniform_root, regimes
from .thresholds import EquilibriumGrid, SignChanges, Threshold
from .turing_hopf import TuringHopfPoint, turing_hopf_points

#: The regimes are given at this many values of the varied parameter, besides those of the grid of equilibria.
_RASTER = 400
#: The code of a regime where the equilibrium does not exist.
_BLANK = -1


@dataclass(frozen=True)
class RegimeDiagram:
    thresholds: list[Threshold]
    #: Points (along, vary) of the Hopf curve.
    hopf: Array
    turing_hopf: list[TuringHopfPoint]
    #: regime[row, sample] indexes REGIMES; -1 where the equilibrium does not exist.
    samples: Array
    regime: Array


def _signs(equilibria: EquilibriumGrid, values: Array, crossings: SignChanges, samples: Array) -> Array:
    """Whether a test is positive at `samples`, with each change of sign at its located place."""
    edges = np.tile((equilibria.values[1:] + equilibria.values[:-1]) / 2, (len(values), 1))
    edges[np.divmod(crossings.cells, equilibria.shape[1])] = crossings.parameters[:, equilibria.index]
    return np.array([row[np.searchsorted(cuts, samples)] > 0 for row, cuts in zip(values, edges, strict=True)])


def regime_diagram_of(equilibria: EquilibriumGrid, along: int) -> RegimeDiagram:
    samples = np.union1d(np.linspace(equilibria.values[0], equilibria.values[-1], _RASTER), equilibria.values)
    thresholds: list[Threshold] = []
    unstable = dict.fromkeys(("turing", "wave"), np.zeros((equilibria.shape[0], len(samples)), bool))
    for kind in equilibria.indicators:
        values = equilibria.on_grid(test := equilibria.test(kind))
        crossings = equilibria.crossings(test, values)
        thresholds += equilibria.thresholds(kind, crossings, values)
        unstable[kind] = _signs(equilibria, values, crossings, samples)

    def uniform_oscillates(states: Array, parameters: Array) -> Array:
        return np.where(is_oscillatory(leading_uniform_root(equilibria.scan, states, parameters)), 1.0, -1.0)

    values = equilibria.on_grid(equilibria.uniform_growth)
    across, upwards = (equilibria.crossings(equilibria.uniform_growth, values, axis) for axis in (0, 1))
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
    return RegimeDiagram(thresholds, curve, turing_hopf_points(equilibria, along, thresholds), samples, regime)
