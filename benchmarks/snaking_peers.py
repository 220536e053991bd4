"""The snaking branch in other continuation tools. Each gets a converged start, and returns the folds that it found.

The Python tools get the half domain on cosines, which is the smallest discretisation that we know for it.
"""

import contextlib
import io
import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.fft import dct, idct

LENGTH, START, RANGE = 50.0, -0.67, (-0.8, -0.5)
AUTO = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p"))
#: A run is given up after so long, and a branch after so many steps.
_PATIENCE_SECONDS, _MOST_STEPS = 90, 20000

Run = Callable[[], list[float]]


class Cosines:
    def __init__(self, points: int) -> None:
        self.x = (np.arange(points) + 0.5) * LENGTH / points
        self.k = np.pi / LENGTH * np.arange(points)
        self.symbol = -((1 - self.k**2) ** 2)
        self.linear = idct(self.symbol[:, None] * dct(np.eye(points), axis=0), axis=0)

    def rates(self, u: np.ndarray, r: float) -> np.ndarray:
        square = u * u
        return self.linear @ u + u * (r + square * (2 - square))

    def jacobian(self, u: np.ndarray, r: float) -> np.ndarray:
        square = u * u
        return self.linear + np.diag(r + square * (6 - 5 * square))

    def start(self, profile: np.ndarray) -> np.ndarray:
        """From the values of the solution at the centres of any cells."""
        u = np.cos(np.outer(self.x, self.k)) @ (dct(profile) / len(profile))[: len(self.k)] - profile.mean()
        for _ in range(8):
            u -= np.linalg.solve(self.jacobian(u, START), self.rates(u, START))
        return u


def _within(deadline: float) -> None:
    if time.perf_counter() > deadline:
        raise TimeoutError


def _turning_values(path: np.ndarray) -> list[float]:
    """By a polynomial through the five points about each turn. That is quicker and closer than bice's own bisection."""
    found, rises = [], np.diff(path[:, -1]) > 0
    for turn in np.flatnonzero(rises[1:] != rises[:-1]) + 1:
        near = path[max(turn - 2, 0) : turn + 3]
        places = (near - path[turn]) @ (path[turn + 1] - path[turn - 1])
        curve = np.polynomial.Polynomial.fit(places, near[:, -1], len(near) - 1)
        found.append(float(curve(min(curve.deriv().roots(), key=abs).real)))
    return found


def with_bice(profile: np.ndarray, points: int, step: float, iterations: int, eigenvalues: int) -> Run:
    """With the exact Jacobian. Its steps grow up to `step` while Newton's method takes fewer than `iterations`."""
    import bice

    space = Cosines(points)
    start = space.start(profile)

    class Equation(bice.Equation):
        r = START

        def rhs(self, u: np.ndarray) -> np.ndarray:
            return space.rates(u, self.r)

        def jacobian(self, u: np.ndarray) -> np.ndarray:
            return space.jacobian(u, self.r)

    def one_way(sense: int, deadline: float) -> list[float]:
        problem, equation = bice.Problem(), Equation((points,))
        equation.u = start.copy()
        problem.add_equation(equation)
        problem.continuation_parameter = (equation, "r")
        problem.settings.neigs, problem.settings.use_sparse_matrices = eigenvalues, False
        stepper = problem.continuation_stepper
        stepper.ds, stepper.ds_max, stepper.ndesired_newton_steps = sense * step / 4, step, iterations
        path = []
        while RANGE[0] < equation.r < RANGE[1]:
            _within(deadline)
            problem.continuation_step()
            path.append(np.append(equation.u, equation.r))
        return _turning_values(np.array(path))

    def run() -> list[float]:
        deadline = time.perf_counter() + _PATIENCE_SECONDS
        with contextlib.redirect_stdout(io.StringIO()):
            return one_way(1, deadline) + one_way(-1, deadline)

    return run


def with_pycont(profile: np.ndarray, points: int, step: float) -> Run:
    """It takes no Jacobian, so its Krylov solver gets the equation divided by its linear part, and no stability."""
    import pycont

    space = Cosines(points)
    start, inverse = space.start(profile), np.linalg.inv(space.linear - np.eye(points))
    options = {"param_min": RANGE[0], "param_max": RANGE[1], "bifurcation_detection": False, "analyze_stability": False}

    def run() -> list[float]:
        deadline = time.perf_counter() + _PATIENCE_SECONDS

        def residual(u: np.ndarray, r: float) -> np.ndarray:
            _within(deadline)
            return inverse @ space.rates(u, r)

        steps = 1e-6, step, step / 4, _MOST_STEPS
        found = pycont.arclengthContinuation(residual, start, START, *steps, options, verbosity="off")
        return [event.p for event in found.events if event.kind == "LP"]

    return run


def with_auto(profile: np.ndarray, folder: Path, intervals: int, degree: int, step: float) -> Run:
    """By collocation with the exact Jacobian, compiled beforehand. It gives no stability for such a problem."""
    program, source = folder / "snaking", Path(__file__).with_name("snaking.f90")
    if not program.exists():
        objects = sorted(AUTO.glob("lib/*.o"))
        subprocess.run(["gfortran", "-O2", "-fopenmp", source, *objects, "-o", program], cwd=folder, check=True)
    space, x = Cosines(256), np.linspace(0, LENGTH, 2001)
    series = dct(space.start(profile)) / 256 * np.where(space.k, 1, 0.5)
    derivatives = [np.cos(np.outer(x, space.k) + order * np.pi / 2) @ (series * space.k**order) for order in range(4)]
    np.savetxt(folder / "start.dat", np.column_stack([x / LENGTH, *derivatives]))

    def one_way(sense: int) -> list[float]:
        constants = f"""dat='start', PAR={{1: {START}}}, NDIM=4, IPS=4, IRS=0, ILP=1, ICP=[1], NBC=4, NINT=0
NTST={intervals}, NCOL={degree}, IAD=3, ISP=0, ISW=1, IPLT=0, NMX={_MOST_STEPS}, NPR={_MOST_STEPS}, MXBF=0, IID=0
ITMX=8, ITNW=7, NWTN=3, JAC=1, EPSL=1e-7, EPSU=1e-7, EPSS=1e-4, IADS=1, RL0={RANGE[0]}, RL1={RANGE[1]}
DS={sense * step / 4}, DSMIN=1e-8, DSMAX={step}
"""
        (folder / "fort.2").write_text(constants)
        lines = subprocess.run(
            [program], cwd=folder, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=_PATIENCE_SECONDS
        ).stdout
        if " MX " in lines:
            raise ArithmeticError
        rows = [line.split() for line in (folder / "fort.7").read_text().splitlines()]
        # The type 5 is a fold.
        return [float(row[4]) for row in rows if row[0] != "0" and row[2] == "5"]

    return lambda: one_way(1) + one_way(-1)
