"""The time and memory of steady states in the plane. Each is solved in a process of its own, on one core."""

import json
import resource
import sys
import warnings
from pathlib import Path
from typing import Any

import mottle
from processes import on_one_core, timed_call


def _spots(side: float, boundary: str, **tables: Any) -> dict[str, Any]:
    """Schnakenberg's model, whose spots lie about 11 apart."""
    return {
        "equations": {"u": "laplace(u) + 0.1 - u + u^2*v", "v": "20*laplace(v) + 0.9 - u^2*v"},
        "domain": {"x": [0, side], "y": [0, side], "boundary": boundary, "points": 256},
        "initial": {"u": "1 + 0.01*noise()", "v": 0.9},
        "simulate": {"until": 4000, "frames": 2, "tolerance": 1e-3},
    } | tables


CASES = {
    "80², no-flux": _spots(80, "no-flux"),
    "80², periodic": _spots(80, "periodic"),
    "125², no-flux": _spots(125, "no-flux"),
    "60², hostile to u": _spots(60, "no-flux", walls={"u": "hostile"}),
}


def _solve(name: str, run: str) -> list[Any]:
    found = []
    taken = timed_call(lambda: found.append(mottle.summary(mottle.steady(CASES[name], start=run))))
    return [taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, found[0]["error"], found[0]["growth"]]


def report(folder: Path) -> list[str]:
    lines = ["| Domain | Seconds | GB | Stated error | Growth rate |", "|---|---|---|---|---|"]
    for number, name in enumerate(CASES):
        run = folder / f"spots-{number}.nc"
        # Linux passes the parent's peak memory on to its child, so the run has a process of its own too.
        on_one_core([__file__, "simulate", name, run])
        taken, memory, error, growth = json.loads(on_one_core([__file__, "steady", name, run]))
        lines.append(f"| {name} | {taken:.0f} | {memory:.2f} | {error:.0e} | {growth:.2g} |")
    return lines


if __name__ == "__main__":
    warnings.simplefilter("ignore", mottle.MottleWarning)
    command, name, run = sys.argv[1:]
    if command == "simulate":
        mottle.simulate(CASES[name], output=run)
    else:
        print(json.dumps(_solve(name, run)))
