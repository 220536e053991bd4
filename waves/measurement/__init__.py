"""Measured speeds and wakes: from simulations in a moving window, from travelling waves, and from stored runs."""
