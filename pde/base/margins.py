"""The margins within which both engines tolerate an error, and beyond which they report it."""

from .grid import Grid

#: From this ratio of a step's error to what is allowed on, the step is shortened at once, before one is rejected.
RATIO_NEAR_REJECTION = 0.7
#: A rough start's allowance is this multiple of its least error ratio so far, since that fluctuates as it dies away.
TRANSIENT_MARGIN = 2
#: Reactions may amplify one field's relative roughness this much in another. Anything more is the other's own.
TRANSIENT_GAIN = 100
#: An error in space, or an undershoot, is reported from this many tolerances on, since the estimates are rough.
REPORTED_RATIO = 10
#: The same for a term that is convolved, as a map's fields are. The convolution averages its error.
REPORTED_RATIO_IN_TERM = 100
#: The ringing of a Fourier series that is not reported stays within this many tolerances of its field.
TOLERANCES_OF_RINGING = 20


def about_convolved_term(grid: Grid, size: float, points: int) -> str:
    return (
        f"{grid.label} points do not resolve a term inside conv or mean: its error may reach {size:.0e} of its size. "
        f"Use domain.points = {points}, or a smooth function in place of a step"
    )
