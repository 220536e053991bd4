"""Dispersion relations, thresholds, Turing curves and pattern measures."""
