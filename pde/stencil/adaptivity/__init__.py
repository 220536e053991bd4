"""The first mesh, its refinement during a run, and the record of where the tolerance was not met."""
