"""The kinds of attractor. They stand apart so that a plot can name them without importing the analysis."""

ATTRACTORS = ("fixed point", "periodic", "quasiperiodic", "chaotic", "divergent", "unsettled")
FIXED, PERIODIC, QUASIPERIODIC, CHAOTIC, DIVERGENT, UNSETTLED = range(len(ATTRACTORS))
