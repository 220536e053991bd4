"""Compiled time stepping for fields without a domain that have delays or noise.

Each method is one loop, which is compiled once for all models, and calls a model's own loops by their addresses.
"""
