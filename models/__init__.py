"""Equation text to an immutable Model; derivatives; compiled functions; errors; the catalogue."""
