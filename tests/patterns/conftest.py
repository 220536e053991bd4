"""An independent check of steady patterns: collocation, with a Jacobian by differences, on several wavelengths."""

import mottle
import numpy as np
import pytest


class Collocation:
    """`rates(fields, apply, p)` is the model in NumPy, where apply(symbol, field) multiplies each mode by symbol(k)."""

    def __init__(self, rates, length, points):
        self._rates, self.length, self.points = rates, length, points
        self._k = 2 * np.pi * np.fft.fftfreq(points, length / points)

    def _flow(self, u, speed, p):
        def apply(symbol, field):
            return np.fft.ifft(symbol(self._k) * np.fft.fft(field)).real

        return np.array(self._rates(u, apply, p)) + speed * apply(lambda k: 1j * k, u)

    def _jacobian(self, u, speed, p):
        steps = 1e-5 * np.eye(u.size).reshape(-1, *u.shape) * np.abs(u).max(1)[:, None]
        changes = [(self._flow(u + s, speed, p) - self._flow(u - s, speed, p)).ravel() / (2 * s.max()) for s in steps]
        return np.transpose(changes)

    def interpolated(self, profile):
        return np.fft.irfft(np.fft.rfft(profile, norm="forward"), self.points, norm="forward")

    def solved(self, profile, speed, p):
        """By Newton's method, with the shift fixed."""
        u = self.interpolated(profile)
        slope = np.fft.ifft(1j * self._k * np.fft.fft(u)).real.reshape(-1, 1)
        for _ in range(8):
            matrix = np.block([[self._jacobian(u, speed, p), slope], [slope.T, 0]])
            step = np.linalg.lstsq(matrix, np.append(-self._flow(u, speed, p), 0), rcond=1e-12)[0]
            u, speed = u + step[:-1].reshape(u.shape), speed + step[-1]
            if np.abs(step).max() < 1e-10:
                break
        return u, speed

    def spectrum(self, u, speed, p, wavelengths, bloch=0):
        """For the Bloch number bloch/wavelengths, from the right."""
        ring, size = Collocation(self._rates, wavelengths * self.length, wavelengths * self.points), self.points
        tiled, phases = np.tile(u, wavelengths), np.exp(2j * np.pi * bloch * np.arange(wavelengths) / wavelengths)
        columns = []
        for field, point in np.ndindex(u.shape):
            step = np.zeros_like(tiled)
            step[field, point] = 1e-5 * np.abs(u[field]).max()
            change = (ring._flow(tiled + step, speed, p) - ring._flow(tiled - step, speed, p)) / (2 * step.max())
            columns.append(np.einsum("fwx,w->fx", change.reshape(len(u), wavelengths, size), phases.conj()).ravel())
        values = np.linalg.eigvals(columns)
        return values[np.argsort(-values.real)]


@pytest.fixture
def collocation():
    return Collocation


@pytest.fixture
def points_of():
    """A branch's special points of one kind."""
    return lambda result, kind: [point for point in mottle.summary(result)["points"] if point["kind"] == kind]


@pytest.fixture(scope="session")
def klausmeier():
    equations = {"u": "laplace(u) + u^2*w - 0.45*u", "w": "500*laplace(w) + 182.5*dx(w) + A - w - u^2*w"}
    return mottle.load({"equations": equations, "parameters": {"A": 2}})
