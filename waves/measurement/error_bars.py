"""The error of a measured speed, from how much it changes with the grid, the domain or the fitted interval.

If an error falls like hᵖ, and dividing h by r changes the result by Δ, then Δ/(rᵖ - 1) of it remains (Richardson).
Here p is the lowest order that may hold. An error bar is

    SAFETY × (the sum of such estimates) + the solver's tolerance.
"""

#: The estimates hold only in the limit. This one factor allows for the terms that they neglect.
SAFETY = 1.5


def remaining_error(change: float, ratio: float, order: int) -> float:
    """That of the finer of two results, without the safety factor."""
    return abs(change) / (ratio**order - 1)
