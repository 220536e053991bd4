"""A run without an end, whose parameters and state can be changed while it goes. `LiveRun` is its interface."""
