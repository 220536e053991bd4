"""Each peer as a function (problem, points, method, effort) -> a solve that returns the final fields.

Effort counts from 0 up; each level is a shorter step or a tighter tolerance. Set-up and compilation happen
before the solve is returned, and are not timed with it.
"""

import logging
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from problems import PROBLEMS, Problem

Solve = Callable[[], np.ndarray]


def step_count(problem: Problem, effort: int) -> int:
    return round(problem.until / problem.longest_step * 2 ** (effort / 3))


def tolerance(effort: int) -> float:
    return 10 ** (-2 - effort / 3)


def _spectral(problem: Problem, points: int, fft: Any, xp: Any = np) -> tuple[Any, Any, Any, Any]:
    """The start, the linear rates, the nonlinear function and the way back to the grid."""
    k, shape = problem.wavenumbers(points), (points,) * problem.dimension
    axes, average = tuple(range(1, problem.dimension + 1)), np.sinc(k * problem.reach / np.pi)
    linear = -np.multiply.outer(problem.diffusion, k**2)

    def values(spectra: Any) -> Any:
        return fft.irfft(spectra, points) if problem.dimension == 1 else fft.irfftn(spectra, shape, axes)

    def analyse(fields: Any) -> Any:
        return fft.rfft(fields) if problem.dimension == 1 else fft.rfftn(fields, axes=axes)

    def nonlinear(spectra: Any) -> Any:
        fields = values(xp.concatenate([spectra, average * spectra[1:]]) if problem.reach else spectra)
        return analyse(xp.stack(problem.reaction(fields[0], fields[1], fields[-1])))

    return analyse(problem.initial(points)), linear, nonlinear, values


def rkstiff(problem: Problem, points: int, method: str, effort: int) -> Solve:
    import importlib

    from rkstiff.solveras import SolverConfig
    from scipy import fft

    start, linear, nonlinear, values = _spectral(problem, points, fft)
    kind = getattr(importlib.import_module(f"rkstiff.{method.lower()}"), method)

    def rates(flat: np.ndarray) -> np.ndarray:
        return nonlinear(flat.reshape(start.shape)).ravel()

    def solve() -> np.ndarray:
        state = start.ravel()
        if method in ("ETD4", "ETD5"):
            stepper, count = kind(linear.ravel(), rates), step_count(problem, effort)
            for _ in range(count):
                state = stepper.step(state, problem.until / count)
        else:
            solver = kind(linear.ravel(), rates, SolverConfig(epsilon=tolerance(effort)), loglevel="CRITICAL")
            state = solver.evolve(state, 0.0, problem.until, h_init=0.01, store_data=False)
        return values(state.reshape(start.shape))

    return solve


def exponax(problem: Problem, points: int, method: str, effort: int) -> Solve:
    import jax

    jax.config.update("jax_enable_x64", True)
    import exponax as ex
    import jax.numpy as jnp

    start, linear, nonlinear, values = _spectral(problem, points, jnp.fft, jnp)
    count = step_count(problem, effort)
    # Its integrator is used directly, which keeps the state in Fourier space from step to step.
    stepper = getattr(ex.etdrk, method)(problem.until / count, jnp.asarray(linear + 0j), nonlinear)
    run = jax.jit(lambda state: values(ex.repeat(stepper.step_fourier, count)(state))).lower(start).compile()
    return lambda: np.asarray(run(start))


def solve_ivp(problem: Problem, points: int, method: str, effort: int) -> Solve:
    from scipy import fft, integrate, sparse

    start, linear, nonlinear, values = _spectral(problem, points, fft)
    # The stiff part of the Jacobian is enough for the implicit method's iteration.
    options = {"jac": sparse.diags(linear.ravel() + 0j).tocsc()} if method == "BDF" else {}

    def rates(_: float, flat: np.ndarray) -> np.ndarray:
        state = flat.reshape(start.shape)
        return (linear * state + nonlinear(state)).ravel()

    def solve() -> np.ndarray:
        span, relative = (0, problem.until), tolerance(effort)
        absolute = relative * np.abs(start).max() * 1e-4
        result = integrate.solve_ivp(
            rates, span, start.ravel(), method, [span[1]], rtol=relative, atol=absolute, **options
        )
        return values(result.y[:, -1].reshape(start.shape))

    return solve


def py_pde(problem: Problem, points: int, method: str, effort: int) -> Solve:
    import numba

    import pde

    half = problem.length / points / 2
    # Cell centres then fall on the other tools' points.
    box = [(problem.bounds[0] - half, problem.bounds[1] - half)] * problem.dimension
    grid = pde.CartesianGrid(box, points, periodic=True)
    laplace, reaction = (grid.make_operator("laplace", "periodic", backend="numba"), numba.njit(problem.reaction))
    first, second, cells = *problem.diffusion, problem.reach / (2 * half)

    @numba.njit
    def averaged(v: np.ndarray) -> np.ndarray:
        whole = int(cells + 0.5)
        sums = np.cumsum(np.concatenate((v[-whole - 1 :], v, v[: whole + 1])))
        inner = sums[2 * whole : 2 * whole + points] - sums[1 : 1 + points]
        return (inner + (cells + 0.5 - whole) * (np.roll(v, whole) + np.roll(v, -whole))) / (2 * cells)

    around = averaged if problem.reach else numba.njit(lambda v: v)

    def rates(data: np.ndarray, t: float) -> np.ndarray:
        du, dv = reaction(data[0], data[1], around(data[1]))
        return np.stack((first * laplace(data[0]) + du, second * laplace(data[1]) + dv))

    class Equation(pde.PDEBase):
        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            return state.copy().__class__([pde.ScalarField(grid, row) for row in rates(state.data, t)])

        def make_evolution_rate(self, state: Any, backend: Any) -> Any:
            return rates

    start = pde.FieldCollection([pde.ScalarField(grid, row) for row in problem.initial(points)])
    solver = pde.RungeKuttaSolver(Equation(), backend="numba", adaptive=True, tolerance=tolerance(effort))
    stepper = solver.make_stepper(start, 1e-4)
    stepper(start.copy(), 0.0, 1e-3)

    def solve() -> np.ndarray:
        state = start.copy()
        stepper(state, 0.0, float(problem.until))
        return state.data

    return solve


def dedalus(problem: Problem, points: int, method: str, effort: int) -> Solve:
    import dedalus.public as d3

    logging.disable(logging.WARNING)
    coordinates = d3.CartesianCoordinates(*"xy"[: problem.dimension])
    spread = d3.Distributor(coordinates, dtype=np.float64)
    bases = [d3.RealFourier(c, points, problem.bounds) for c in coordinates.coords]
    u, v, w = (spread.Field(name=name, bases=bases) for name in "uvw")
    average = np.repeat(np.sinc(problem.wavenumbers(points).ravel()[: points // 2] * problem.reach / np.pi), 2)

    def averaged(_: Any) -> np.ndarray:
        w["c"] = average * v["c"]
        return w["c"]

    names = {"u": u, "v": v}
    if problem.reach:
        names["w"] = d3.GeneralFunction(spread, v.domain, (), np.float64, "c", averaged, [v])
    equations = d3.IVP([u, v], namespace=names)
    for name, diffusion, reaction in zip("uv", problem.diffusion, problem.reaction_text, strict=True):
        equations.add_equation(f"dt({name}) - {diffusion}*lap({name}) = {reaction}")
    solver, count = equations.build_solver(getattr(d3, method)), step_count(problem, effort)

    def solve() -> np.ndarray:
        solver.timestepper = getattr(d3, method)(solver)
        u["g"], v["g"] = problem.initial(points)
        for _ in range(count):
            solver.step(problem.until / count)
        return np.array([u["g"], v["g"]])

    return solve


#: Name: (module to import, function, methods to try)
PEERS: dict[str, tuple[str, Callable[[Problem, int, str, int], Solve], tuple[str, ...]]] = {
    "rkstiff": ("rkstiff", rkstiff, ("ETD4", "ETD5", "ETD35", "ETD34")),
    "Exponax": ("exponax", exponax, ("ETDRK4", "ETDRK2")),
    "solve_ivp": ("scipy", solve_ivp, ("BDF", "RK45")),
    "py-pde": ("pde", py_pde, ("Runge-Kutta",)),
    "Dedalus": ("dedalus", dedalus, ("SBDF4", "RK443")),
}


if __name__ == "__main__":
    # A whole script, as a user of a peer would run it: TOOL PROBLEM POINTS METHOD EFFORT OUTPUT
    tool, name, points, method, effort, output = sys.argv[1:]
    np.save(output, PEERS[tool][1](PROBLEMS[name], int(points), method, int(effort))())
