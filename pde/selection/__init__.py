"""The choice of an engine for a problem, and the change to another during a run."""
