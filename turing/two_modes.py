"""Two modes that compete through cubic terms, as opposite waves do, or a pattern and an oscillation.

Their squared amplitudes x obey Lotka-Volterra equations, x_i' = 2 x_i (μ_i + Σ_j c_ij x_j), with the growth rates μ
and the real parts c of the cubic coefficients.
"""

from typing import Literal

import numpy as np

from ..core.arrays import Array

#: Which of the modes are present.
State = Literal["neither", "first", "second", "both"]
_PRESENT: dict[State, list[int]] = {"neither": [], "first": [0], "second": [1], "both": [0, 1]}


def _is_stable(growth: Array, cubic: Array, present: list[int]) -> bool:
    squares, among = np.zeros(2), cubic[np.ix_(present, present)]
    squares[present] = np.linalg.solve(among, -growth[present])
    if (squares[present] <= 0).any():
        return False
    invasion = np.delete(growth + cubic @ squares, present)
    return bool((invasion < 0).all() and (np.linalg.eigvals(squares[present, None] * among).real < 0).all())


def stable_states(growth: Array, cubic: Array) -> list[State]:
    return [state for state, present in _PRESENT.items() if _is_stable(growth, cubic, present)]


def boundaries(cubic: Array) -> Array:
    """Rows μ: the directions from the origin across which `stable_states` may change."""
    # A mode begins to grow on the uniform state, or on the other mode.
    directions = [*np.eye(2), *-np.eye(2), *-cubic.T]
    if cubic[0, 0] * cubic[1, 1] < 0:
        # The mixed state has a Hopf bifurcation where the trace c_11 x_1 + c_22 x_2 vanishes.
        directions.append(-cubic @ np.abs(cubic.diagonal()[::-1]))
    return np.array(directions)
