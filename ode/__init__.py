"""The temporal case: equilibria, trajectories, continuation, cycles and maps."""
