"""Why a compiled loop of steps has returned."""

#: It has reached the target.
REACHED = 0
#: It needs room or random numbers, or has run for long enough. Call it again.
PAUSED = 1
#: A field is not finite, or the step has fallen to the rounding of the clock.
FAILED = 2
#: The steps are so short that an implicit method would be quicker.
STIFF = 3
