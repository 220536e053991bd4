"""Run the benchmarks, print their tables as Markdown, and draw out/work-precision.png."""

import argparse
import tempfile
from pathlib import Path

import analyses
import continuation
import delays
import line_races
import noise
import ordinary
import plane_races
import precision
import scaling
import startup
import steady_plane
import steps
from problems import COARSE, MAIN, P1, PROBLEMS, Problem
from rectangles import CASES

PARTS = (
    *PROBLEMS,
    "scaling",
    "first-run",
    "start-up",
    "steps",
    "cores",
    "map",
    "sweep",
    "tolerance",
    "snaking",
    "klausmeier",
    "steady-plane",
    "front-windows",
)
PLANE_CASES = tuple(case.name for case in CASES)
PARTS += ("delays", "white-noise", "ordinary", "line", *PLANE_CASES)
#: The references and the peers' trials. Remove it to have them made anew.
KEPT = Path("out", "benchmarks")
#: The problems in the picture.
DRAWN = 3


def show(lines: list[str]) -> None:
    print("\n".join(lines), end="\n\n", flush=True)


def compare(problems: list[Problem], peers: list[str], scratch: Path) -> None:
    KEPT.mkdir(parents=True, exist_ok=True)
    everything = {problem: precision.trials(problem, peers, KEPT) for problem in problems}
    for group in (MAIN, COARSE):
        if chosen := {problem: everything[problem] for problem in group if problem in everything}:
            show(precision.table(chosen, KEPT, with_checks=group is not COARSE))
    if P1 in everything:
        show(precision.first_results(everything[P1], scratch))
        if best := precision.winner(P1, everything[P1].get("rkstiff", [])):
            show(analyses.beside_rkstiff(best["seconds"]))
            show(continuation.lattices_beside_rkstiff(best["seconds"]))
    if drawn := {problem: found for problem, found in everything.items() if problem in MAIN[:DRAWN]}:
        precision.draw(drawn, KEPT.parent / "work-precision.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--peers", nargs="*", choices=precision.installed(), default=precision.installed())
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        compare([PROBLEMS[part] for part in options.only if part in PROBLEMS], options.peers, folder)
        if cases := [part for part in options.only if part in PLANE_CASES]:
            show(plane_races.report(cases, options.peers, KEPT))
        others = {
            "scaling": scaling.report,
            "cores": steps.on_two_cores,
            "first-run": lambda: startup.first_runs(folder),
            "start-up": lambda: startup.report(folder),
            "steps": steps.report,
            "snaking": lambda: continuation.report("snaking"),
            "klausmeier": lambda: continuation.report("klausmeier"),
            "steady-plane": lambda: steady_plane.report(folder),
            "front-windows": analyses.front_windows,
            "delays": delays.report,
            "white-noise": noise.report,
            "ordinary": ordinary.report,
            "line": line_races.report,
            "map": analyses.regime_map,
            "tolerance": analyses.tolerances,
            "sweep": lambda: analyses.sweep_and_memory(folder),
        }
        for part, report in others.items():
            if part in options.only:
                show(report())


if __name__ == "__main__":
    main()
