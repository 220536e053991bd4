"""Experiment files, storage, sweeps, plots, the command line and the papers' experiments."""
