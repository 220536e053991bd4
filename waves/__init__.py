"""Spreading speeds, front tracking and wakes."""
