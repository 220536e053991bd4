"""Coefficients and starts on a grid, also where they jump, vanish or have peaks that the grid would miss."""
