"""The linear-noise approximation: the spatial power spectrum of small fluctuations about a stable uniform state.

A mode obeys dû/dt = J(k) û + B(k) ξ, with the noise terms taken at the state. Its covariance S solves Lyapunov's
equation J S + S J* + B B* = 0, whose diagonal is the spectrum. With delays it is an integral over frequencies:

    S = ∫ R B B* R* dω/2π,      R = (iω - J(iω))⁻¹
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..core.arrays import TINY, Array
from ..models.characteristic import Characteristic, largest
from ..models.formulas.expr import ZERO, substitute, symbols
from ..models.linear import Linearisation
from ..models.model import Model
from ..models.noise import WHITE, noises_in
from .dispersion import AT_INFINITY, Dispersion
from .maxima import local_maxima

#: The relative error of the integral over frequencies.
_TOLERANCE = 1e-5
#: A peak must exceed the power of the longest waves by this factor, which is well above the integral's error.
_ABOVE_LONG_WAVES = 1 + 100 * _TOLERANCE


def white_noises(model: Model) -> int:
    """Common noise moves the uniform mode alone, and so has no part in the spectrum."""
    return sum(noise.uses(WHITE) for noise in noises_in(model.noise))


def _driven(model: Model) -> Model:
    """A model in which the white noises are further fields, and the equations are the noise terms."""
    count, noises, constrained = len(model.fields), noises_in(model.noise), len(model.constraints)
    fields = symbols("u", count + white_noises(model) + constrained)
    spare = iter(fields[count:])
    renamed = {noise: next(spare) if noise.uses(WHITE) else ZERO for noise in noises}
    renamed |= dict(zip(fields[count:], model.uniform_constrained or (), strict=False))
    equations = substitute(model.noise, renamed) + (ZERO,) * white_noises(model)
    return replace(
        model, fields=model.fields[:1] * len(equations), equations=equations, noise=(), constrained=(), constraints=()
    )


def _by_lyapunov(matrices: Array, forcing: Array) -> Array:
    count, size, _ = matrices.shape
    identity = np.eye(size)
    both = np.einsum("rac,bd->rabcd", matrices, identity) + np.einsum("ac,rbd->rabcd", identity, matrices.conj())
    sources = (forcing @ forcing.conj().swapaxes(1, 2)).reshape(count, size * size, 1)
    covariances = np.linalg.solve(both.reshape(count, size * size, size * size), -sources)
    return covariances[:, :: size + 1, 0].real


def _by_frequencies(modes: Characteristic, forcing: Array) -> Array:
    """With ω = scale*sinh(s), which spreads the decades of frequency evenly."""
    from scipy.integrate import quad_vec

    identity, scales = np.eye(forcing.shape[1]), np.fmin.reduce(np.abs(modes.roots()), -1)
    reach = np.arcsinh((np.abs(modes.instant).max((1, 2)) / scales + 1).max() / _TOLERANCE)

    def density(s: float) -> Array:
        rates = 1j * scales * np.sinh(s)
        responses = np.linalg.solve(rates[:, None, None] * identity - modes.matrix(rates), forcing)
        return (np.abs(responses) ** 2).sum(-1) * (scales * np.cosh(s) / (2 * np.pi))[:, None]

    breaks = np.arange(-np.ceil(reach), np.ceil(reach) + 1)
    # Each mode and field is measured against its own rough total.
    units = sum(density(s) for s in breaks + 0.5) + TINY
    integral, _ = quad_vec(
        lambda s: density(s) / units, breaks[0], breaks[-1], epsabs=_TOLERANCE, norm="max", points=breaks, limit=400
    )
    return integral * units


class Fluctuations:
    def __init__(self, relation: Dispersion) -> None:
        self._relation, self._noise = relation, Linearisation(_driven(relation.model))
        self._state = np.append(relation.state, np.zeros(white_noises(relation.model)))

    def spectrum(self, k: Array) -> Array:
        """[k, field], in the direction of the fastest mode. It is NaN for a mode that does not decay."""
        relation, size = self._relation, len(self._relation.state)
        kx, ky = k * np.cos(angle := relation.fastest.angle), k * np.sin(angle) if angle else None
        modes = relation.scan.linear.characteristic(relation.state, kx, ky=ky)
        decays = largest(modes.roots().real) < -relation.rounding
        modes = replace(modes, instant=modes.instant[decays], lagged=modes.lagged[decays], delays=modes.delays[decays])
        forcing = self._noise.matrix(self._state, kx, ky=ky)[decays, :size, size:]
        spectrum = np.full((len(k), size), np.nan)
        if decays.any():
            spectrum[decays] = (
                _by_frequencies(modes, forcing) if modes.delays.any() else _by_lyapunov(modes.at_rest, forcing)
            )
        return spectrum

    def peaks(self) -> list[float | None]:
        """For each field, the wavenumber with the most power; None if the longest or the shortest waves have it."""
        scan = self._relation.scan
        fastest = self._relation.fastest.wavenumber or scan.least
        samples = np.union1d(scan.wavenumbers(), fastest)
        sampled, found = self.spectrum(samples), list[float | None]()

        def heights(field: int, k: Array) -> Array:
            return self.spectrum(k[0])[None, :, field]

        for field, column in enumerate(np.nan_to_num(sampled).T):
            top = int(np.argmax(column))
            of_longest_waves = column[column > 0][:1].sum()
            if column[top] <= _ABOVE_LONG_WAVES * of_longest_waves or samples[top] > AT_INFINITY * scan.most:
                found.append(None)
                continue
            _, places = local_maxima(partial(heights, field), samples[None, max(top - 2, 0) : top + 3])
            found.append(float(places[0, 0]))
        return found
