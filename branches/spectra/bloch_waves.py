"""Perturbations exp(iγx + iκy) × a periodic function, of a pattern that is periodic along x.

The Bloch number γ and the transverse wavenumber κ are shares of the pattern's wavenumber. On a line κ is 0.
"""

from typing import NamedTuple

#: How closely the fastest Bloch number, or the logarithm of the fastest κ, is located.
BLOCH_TOLERANCE = 1e-4
#: About a known maximum, the next is sought this far to either side in γ.
BLOCH_REACH = 1 / 8


class Wave(NamedTuple):
    """γ and κ."""

    bloch: float
    across: float = 0.0


class Peak(NamedTuple):
    growth: float
    wave: Wave
