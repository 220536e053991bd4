"""Grids, transforms, the exponential integrator, and step and resolution control."""
