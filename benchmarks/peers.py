"""Each peer as a function (problem, points, method, effort) -> a solve that returns the final fields.

Each level of effort is a shorter step or a tighter tolerance. Set-up and compilation happen
before the solve is returned, and are not timed with it.
"""

import logging
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import series
from problems import COARSE, PROBLEMS, Fields, Problem, Solve
from rectangles import Rectangle

#: Forward Euler looks for a blow-up after this many steps.
STEPS_BETWEEN_CHECKS = 200


def step_count(problem: Problem, effort: int) -> int:
    return round(problem.until / problem.series.longest_step * 2 ** (effort / 3))


def tolerance(effort: int) -> float:
    return 10 ** (-2 - effort / 3)


def _spectral(problem: Problem, points: int, fft: Any, xp: Any = np) -> tuple[Any, Any, Any, Any]:
    """The start, the linear rates, the nonlinear function and the way back to the grid."""
    k, shape = problem.wavenumbers(points), problem.shape(points)
    axes = tuple(range(1, problem.dimension + 1))

    def by_field(arrays: Any, of_cosines: Any, of_sines: Any) -> Any:
        if not (hostile := problem.series.hostile):
            return of_cosines(arrays, axes=axes)
        return np.array([(of_sines if index in hostile else of_cosines)(each) for index, each in enumerate(arrays)])

    def values(spectra: Any) -> Any:
        if not problem.periodic:
            return by_field(spectra.real, fft.idctn, fft.idstn)
        return fft.irfft(spectra, points) if problem.dimension == 1 else fft.irfftn(spectra, shape, axes)

    def analyse(fields: Any) -> Any:
        if not problem.periodic:
            return by_field(fields, fft.dctn, fft.dstn)
        return fft.rfft(fields) if problem.dimension == 1 else fft.rfftn(fields, axes=axes)

    nonlinear = problem.series.nonlinear(k, values, analyse, xp)
    return analyse(problem.initial(points)), problem.series.linear(k), nonlinear, values


def rkstiff(problem: Problem, points: int, method: str, effort: int) -> Solve:
    import importlib

    from rkstiff.solveras import SolverConfig
    from scipy import fft

    start, linear, nonlinear, values = _spectral(problem, points, fft)
    kind = getattr(importlib.import_module(f"rkstiff.{method.lower()}"), method)

    def rates(flat: np.ndarray) -> np.ndarray:
        return nonlinear(flat.reshape(start.shape)).ravel()

    def solve() -> Fields:
        state = start.ravel()
        if method in ("ETD4", "ETD5"):
            stepper, count = kind(linear.ravel(), rates), step_count(problem, effort)
            for _ in range(count):
                state = stepper.step(state, problem.until / count)
        else:
            solver = kind(linear.ravel(), rates, SolverConfig(epsilon=tolerance(effort)), loglevel="CRITICAL")
            state = solver.evolve(state, 0.0, problem.until, h_init=0.01, store_data=False)
        return Fields(values(state.reshape(start.shape)))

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
    return lambda: Fields(np.asarray(run(start)))


def solve_ivp(problem: Problem, points: int, method: str, effort: int) -> Solve:
    from scipy import fft, integrate, sparse

    start, linear, nonlinear, values = _spectral(problem, points, fft)
    # The stiff part of the Jacobian is enough for the implicit method's iteration.
    options = {"jac": sparse.diags(linear.ravel() + 0j).tocsc()} if method == "BDF" else {}

    def rates(_: float, flat: np.ndarray) -> np.ndarray:
        state = flat.reshape(start.shape)
        return (linear * state + nonlinear(state)).ravel()

    def solve() -> Fields:
        span, relative = (0, problem.until), tolerance(effort)
        absolute = relative * np.abs(start).max() * 1e-4
        result = integrate.solve_ivp(
            rates, span, start.ravel(), method, [span[1]], rtol=relative, atol=absolute, **options
        )
        return Fields(values(result.y[:, -1].reshape(start.shape)))

    return solve


def py_pde(problem: Problem, points: int, method: str, effort: int) -> Solve:
    import numba
    from scipy import sparse

    import pde

    half = problem.length / points / 2
    # Cell centres then fall on the other tools' points.
    box = [(problem.bounds[0] - half, problem.bounds[1] - half)] * problem.dimension
    grid = pde.CartesianGrid(box, points, periodic=True)
    reach, laplace = problem.series.reach, grid.make_operator("laplace", "periodic", backend="numba")
    reaction = numba.njit(series.cooperation if reach else series.gray_scott)
    first, second = series.COOPERATION_DIFFUSION if reach else series.GRAY_SCOTT_DIFFUSION
    cells = reach / (2 * half)

    @numba.njit
    def averaged(v: np.ndarray) -> np.ndarray:
        whole = int(cells + 0.5)
        sums = np.cumsum(np.concatenate((v[-whole - 1 :], v, v[: whole + 1])))
        inner = sums[2 * whole : 2 * whole + points] - sums[1 : 1 + points]
        return (inner + (cells + 0.5 - whole) * (np.roll(v, whole) + np.roll(v, -whole))) / (2 * cells)

    around = averaged if reach else numba.njit(lambda v: v)

    def rates(data: np.ndarray, t: float) -> np.ndarray:
        du, dv = reaction(data[0], data[1], around(data[1]))
        return np.stack((first * laplace(data[0]) + du, second * laplace(data[1]) + dv))

    class Equation(pde.PDEBase):
        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            return state.copy().__class__([pde.ScalarField(grid, row) for row in rates(state.data, t)])

        def make_evolution_rate(self, state: Any, backend: Any) -> Any:
            return rates

    start = pde.FieldCollection([pde.ScalarField(grid, row) for row in problem.initial(points)])
    if method == "BDF":
        # Its own implicit Euler method iterates without a Jacobian, and so is no help. Diffusion is the stiff part.
        ring = sum(sparse.eye(points, k=k) for k in (1, -1, points - 1, 1 - points)) - 2 * sparse.eye(points)
        bend = (ring if problem.dimension == 1 else sparse.kronsum(ring, ring)) / (2 * half) ** 2
        options = {"jac": sparse.kron(sparse.diags([first, second]), bend, "csc"), "atol": 1e-2 * tolerance(effort)}
        solver = pde.ScipySolver(Equation(), backend="numba", method="BDF", rtol=tolerance(effort), **options)
    else:
        solver = pde.RungeKuttaSolver(Equation(), backend="numba", adaptive=True, tolerance=tolerance(effort))
    stepper = solver.make_stepper(start, 1e-4)
    stepper(start.copy(), 0.0, 1e-3)

    def solve() -> Fields:
        state = start.copy()
        stepper(state, 0.0, float(problem.until))
        return Fields(state.data)

    return solve


def dedalus(problem: Problem, points: int, method: str, effort: int) -> Solve:
    import dedalus.public as d3

    logging.disable(logging.WARNING)
    coordinates = d3.CartesianCoordinates(*"xy"[: problem.dimension])
    spread = d3.Distributor(coordinates, dtype=np.float64)
    bases = [d3.RealFourier(c, points, problem.bounds) for c in coordinates.coords]
    u, v, w = (spread.Field(name=name, bases=bases) for name in "uvw")
    fields, reach = [u, v][: len(problem.series.equations)], problem.series.reach
    average = np.repeat(np.sinc(problem.wavenumbers(points).ravel()[: points // 2] * reach / np.pi), 2)

    def averaged(_: Any) -> np.ndarray:
        w["c"] = average * v["c"]
        return w["c"]

    names = {"u": u, "v": v, "dx": lambda field: d3.Differentiate(field, coordinates["x"])}
    if reach:
        names["w"] = d3.GeneralFunction(spread, v.domain, (), np.float64, "c", averaged, [v])
    equations = d3.IVP(fields, namespace=names)
    for text in problem.series.equations:
        equations.add_equation(text)
    solver, count = equations.build_solver(getattr(d3, method)), step_count(problem, effort)

    def solve() -> Fields:
        solver.timestepper = getattr(d3, method)(solver)
        for field, values in zip(fields, problem.initial(points), strict=True):
            field["g"] = values
        for _ in range(count):
            solver.step(problem.until / count)
        return Fields(np.array([field["g"] for field in fields]))

    return solve


def _discretised(problem: Problem, points: int, method: str, effort: int) -> tuple[Any, dict[str, float]]:
    """The method ends in the floor: the absolute tolerance against the relative one."""
    import differences

    discrete = getattr(differences, problem.differences)(points)
    discrete.rates(0.0, discrete.start, np.empty_like(discrete.start), *discrete.constants)
    return discrete, {"rtol": tolerance(effort), "atol": float(method.split()[-1]) * tolerance(effort)}


def scipy_bdf(problem: Problem, points: int, method: str, effort: int) -> Solve:
    from scipy import integrate

    (start, rates, constants, jacobian), tolerances = _discretised(problem, points, method, effort)

    def flat_rates(t: float, flat: np.ndarray) -> np.ndarray:
        rates(t, flat.reshape(start.shape), out := np.empty(start.shape), *constants)
        return out.ravel()

    def solve() -> Fields:
        span = 0.0, problem.until
        end = integrate.solve_ivp(flat_rates, span, start.ravel(), "BDF", span[1:], jac=jacobian, **tolerances).y
        return Fields(end.reshape(-1, *[points] * problem.dimension), 0.5)

    return solve


@cache
def _in_banded_order(rates: Any) -> Any:
    import numba

    @numba.njit
    def reordered(t: float, y: Any, out: Any, places: Any, fields: Any, changes: Any, constants: Any) -> None:
        flat_fields, flat_changes = fields.ravel(), changes.ravel()
        for i in range(len(y)):
            flat_fields[i] = y[places[i]]
        rates(t, fields, changes, *constants)
        for i in range(len(y)):
            out[places[i]] = flat_changes[i]

    return reordered


def cvode(problem: Problem, points: int, method: str, effort: int) -> Solve:
    """A cell's fields are neighbours in the matrix, and a ring is folded flat. CVODE differences the band itself."""
    from sksundae.cvode import CVODE

    (start, rates, constants, _), tolerances = _discretised(problem, points, method, effort)
    count, line = len(start), np.arange(points)
    order = np.minimum(2 * line, 2 * (points - line) - 1) if problem.periodic else line
    per_line = points ** (problem.dimension - 1)
    cells = np.add.outer(per_line * order, np.arange(per_line)).ravel()
    places = (count * cells + np.arange(count)[:, None]).ravel().astype(np.uintp)
    half, first, reordered = count * per_line * (1 + problem.periodic), np.empty(start.size), _in_banded_order(rates)
    first[places], rest = start.ravel(), (places, np.empty_like(start), np.empty_like(start), constants)
    reordered(0.0, first, np.empty_like(first), *rest)
    options = {"linsolver": method.split()[0], "lband": half, "uband": half, "max_num_steps": 10**6}

    def solve() -> Fields:
        solver = CVODE(lambda t, y, out: reordered(t, y, out, *rest), **options, **tolerances)
        solver.init_step(0.0, first)
        end = solver.step(problem.until)
        assert end.success
        return Fields(end.y[places].reshape(-1, *[points] * problem.dimension), 0.5)

    return solve


def euler(problem: Rectangle, points: int, method: str, effort: int) -> Solve:
    """Effort 0 is at about the limit of stability."""
    from five_point import Cells, inside

    cells = Cells(problem, points)
    count = int(np.ceil(problem.until / cells.euler_step * 2 ** (effort / 3)))

    def solve() -> Fields:
        old, new = cells.start.copy(), cells.start.copy()
        for taken in range(count):
            cells.update(old, new, 1.0, problem.until / count)
            old, new = new, old
            assert taken % STEPS_BETWEEN_CHECKS or np.isfinite(old.sum())
        return Fields(inside(old), problem.offset)

    return solve


def cvode_krylov(problem: Rectangle, points: int, method: str, effort: int) -> Solve:
    """BDF steps, solved without a matrix or a preconditioner. The method is the solver and the absolute tolerance."""
    from five_point import Cells, inside
    from sksundae.cvode import CVODE

    cells = Cells(problem, points)
    start = inside(cells.start).copy()
    fields, changes = np.zeros_like(cells.start), np.zeros_like(cells.start)
    linear_solver, floor = method.split()
    options = {"rtol": tolerance(effort), "atol": float(floor) * tolerance(effort), "max_num_steps": 10**6}

    def rates(t: float, flat: np.ndarray, out: np.ndarray) -> None:
        inside(fields)[:] = flat.reshape(start.shape)
        cells.update(fields, changes, 0.0, 1.0)
        out.reshape(start.shape)[:] = inside(changes)

    def solve() -> Fields:
        solver = CVODE(rates, linsolver=linear_solver, **options)
        solver.init_step(0.0, start.ravel())
        end = solver.step(problem.until)
        assert end.success
        return Fields(end.y.reshape(start.shape), problem.offset)

    return solve


class Peer(NamedTuple):
    module: str
    build: Callable[[Problem, int, str, int], Solve]
    #: Those to try on a problem; none if it does not apply.
    methods: Callable[[Problem], list[str]]
    #: Whether its error falls like the square of the spacing.
    has_differences: bool = False


def _on_series(*methods: str) -> Callable[[Problem], list[str]]:
    return lambda problem: list(methods) if problem.series and problem not in COARSE else []


def _on_periodic_series(*methods: str) -> Callable[[Problem], list[str]]:
    """Exponax has no walls, and its weights are those of real rates, which a drift has not."""

    def applicable(problem: Problem) -> list[str]:
        listed = _on_series(*methods)(problem)
        is_suited = listed and problem.periodic and np.isrealobj(problem.series.linear(problem.wavenumbers(16)))
        return listed if is_suited else []

    return applicable


def _on_differences(*methods: str) -> Callable[[Problem], list[str]]:
    return lambda problem: [f"{m} {floor:g}" for m in methods for floor in problem.floors if problem.differences]


def _where(in_plane: bool, methods: Callable[[Problem], list[str]]) -> Callable[[Problem], list[str]]:
    """Only for the cases in plane/, or only for the others."""
    return lambda problem: methods(problem) if isinstance(problem, Rectangle) == in_plane else []


def _of_rkstiff(problem: Problem) -> list[str]:
    # Its adaptive methods compute their weights anew for each length of step, which in the plane costs many steps.
    adaptive = () if isinstance(problem, Rectangle) else ("ETD35", "ETD34")
    return _on_series("ETD5", "ETD4", *adaptive)(problem)


def _of_py_pde(problem: Problem) -> list[str]:
    if problem not in COARSE:
        return []
    # The predator's diffusion holds explicit steps below 1e-4.
    return ["BDF"] if problem.series.reach else ["Runge-Kutta", "BDF"]


#: The likely winners come first, since the search gives up on what is much slower than the best so far.
PEERS = {
    "Exponax": Peer("exponax", exponax, _on_periodic_series("ETDRK4", "ETDRK2")),
    "rkstiff": Peer("rkstiff", rkstiff, _of_rkstiff),
    "solve_ivp": Peer("scipy", solve_ivp, _where(False, _on_series("BDF", "RK45"))),
    "Dedalus": Peer("dedalus", dedalus, _where(False, _on_series("SBDF4", "RK443"))),
    "CVODE": Peer("sksundae", cvode, _where(False, _on_differences("band", "lapackband")), True),
    "Euler": Peer("numba", euler, _where(True, lambda problem: ["five-point"]), True),
    "CVODE-Krylov": Peer("sksundae", cvode_krylov, _where(True, _on_differences("gmres")), True),
    "SciPy-BDF": Peer("scipy", scipy_bdf, _where(False, _on_differences("sparse")), True),
    "py-pde": Peer("pde", py_pde, _of_py_pde, True),
}
#: A finer grid already shortens these peers' steps, so the effort that a coarser one needed says nothing.
EFFORT_GOES_BY_GRID = {"Euler"}


if __name__ == "__main__":
    # A whole script, as a user of a peer would run it: TOOL PROBLEM POINTS METHOD EFFORT OUTPUT
    tool, name, points, method, effort, output = sys.argv[1:]
    np.save(output, PEERS[tool].build(PROBLEMS[name], int(points), method, int(effort))().values)
