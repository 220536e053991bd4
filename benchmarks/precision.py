"""Error against time for every installed tool, each on one core in a process of its own.

The references and the peers' trials take long to make, so they are kept in a folder. Only the times of a race count.
"""

import importlib.util
import json
import statistics
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import own
from peers import PEERS, tolerance
from problems import P1, Problem
from processes import on_one_core, timed_process

HERE = Path(__file__).parent
Row = dict[str, Any]
#: By tool.
Trials = dict[str, list[Row]]
#: The longest that a trial may take, in seconds; and that against the fastest peer so far.
LONGEST, BEHIND = 60.0, 3
#: A tool's whole search gets the first number of seconds, and the second times the longest trial.
SEARCH_SECONDS, SEARCH_TRIALS = 60, 6
#: The check of a reference has this much more effort than the fastest peer needs, and that many times its cells; for a
#: series, along each axis.
CHECKS = {"series": (6, 1.25), "differences": (6, 3), "quick differences": (12, 16)}
#: Below this many seconds, a peer can afford the last of those. Its best setting may owe much to errors that cancel.
QUICK = 0.1
#: A tool's settings within this factor of its quickest are timed again: at most so many, for about so many seconds each
#: turn.
CLOSE, MOST_CLOSE, CLOSE_SECONDS = 2, 16, 8.0


def installed() -> list[str]:
    return [tool for tool, peer in PEERS.items() if importlib.util.find_spec(peer.module)]


def _rows(task: str, problem: Problem, *arguments: Any, seconds: float | None = None) -> list[Row]:
    printed = on_one_core([HERE / "search.py", task, problem.name, *arguments], seconds)
    return [json.loads(line) for line in printed.splitlines() if line.startswith("{")]


def _kept(path: Path, compute: Callable[[], Any]) -> Any:
    if not path.exists():
        path.write_text(json.dumps(compute()))
    return json.loads(path.read_text())


def reference_file(problem: Problem, folder: Path) -> Path:
    if not (path := folder / f"{problem.reference_name}.npz").exists():
        np.savez(path, **own.reference(problem)._asdict())
    return path


def winner(problem: Problem, rows: list[Row]) -> Row | None:
    passing = (row for row in rows if row["error"] <= problem.target)
    return min(passing, key=lambda row: ("raced" not in row, row["seconds"]), default=None)


def peer_trials(problem: Problem, tools: list[str], folder: Path) -> Trials:
    reference, found, patience = reference_file(problem, folder), {}, LONGEST
    for tool in (tool for tool in tools if PEERS[tool].methods(problem)):
        budget = SEARCH_SECONDS + SEARCH_TRIALS * patience
        search = partial(_rows, "search", problem, tool, reference, patience, seconds=budget)
        found[tool] = _kept(folder / f"{problem.name}-{tool}.json", search)
        if best := winner(problem, found[tool]):
            patience = min(patience, BEHIND * best["seconds"])
    return found


def _quickest(problem: Problem, tool: str, rows: list[Row]) -> Row:
    passing = sorted((row for row in rows if row["error"] <= problem.target), key=lambda row: row["seconds"])
    close = [row for row in passing if row["seconds"] < CLOSE * passing[0]["seconds"]]
    close = close[: min(MOST_CLOSE, int(CLOSE_SECONDS / passing[0]["seconds"]))]
    return close[_rows("choose", problem, tool, json.dumps(close))[-1]["quickest"]] if len(close) > 1 else passing[0]


def trials(problem: Problem, tools: list[str], folder: Path) -> Trials:
    found = {"Mottle": _rows("search", problem, "Mottle", reference_file(problem, folder), LONGEST)}
    found |= peer_trials(problem, tools, folder)
    ranked = ranking(problem, found)
    assert winner(problem, found["Mottle"]), f"{problem.name}: Mottle has missed the target"
    entrants = [tool for tool, best in ranked if best["seconds"] <= BEHIND * ranked[0][1]["seconds"]]
    winners = {tool: _quickest(problem, tool, found[tool]) for tool in [*entrants, "Mottle"]}
    for tool, seconds in _rows("race", problem, json.dumps(winners))[-1].items():
        winners[tool] |= {"seconds": seconds, "raced": True}
    print(f"{problem.name}: {json.dumps(winners)}", file=sys.stderr)
    return found


def ranking(problem: Problem, found: Trials) -> list[tuple[str, Row]]:
    """The peers that met the target, the fastest first."""
    winners = [(tool, best) for tool, rows in found.items() if tool != "Mottle" and (best := winner(problem, rows))]
    return sorted(winners, key=lambda entry: entry[1]["seconds"])


def check_of_reference(problem: Problem, found: Trials, folder: Path) -> float:
    """How closely the fastest peer comes to it, on a finer grid and with more effort."""
    tool, best = ranking(problem, found)[0]
    effort, factor = CHECKS["series"]
    if PEERS[tool].has_differences:
        effort, cells = CHECKS["quick differences" if best["seconds"] < QUICK else "differences"]
        factor = cells ** (1 / problem.dimension)
    points = round(best["points"] * factor)
    finer = json.dumps({"method": best["method"], "points": points, "effort": best["effort"] + effort})
    check = partial(_rows, "check", problem, tool, reference_file(problem, folder), finer)
    return _kept(folder / f"{problem.name}-check.json", check)[0]["error"]


def setting(row: Row) -> str:
    return f"{row['points'] or 'chosen'}, {row['effort']}"


def table(everything: dict[Problem, Trials], folder: Path, with_checks: bool = True) -> list[str]:
    heads = ["Problem", "Target", "Mottle", "Seconds", "Fastest peer", "Seconds", "Lead", "Leads over others"]
    lines, leads = [heads + ["Reference"] * with_checks], []
    for problem, found in everything.items():
        ours = winner(problem, found["Mottle"])
        (tool, best), *others = (entry for entry in ranking(problem, found) if "raced" in entry[1])
        leads.append(best["seconds"] / ours["seconds"])
        cells = [problem.name, f"{problem.target:.0e}", setting(ours), f"{ours['seconds']:.3g}"]
        cells += [f"{tool} {best['method']}, {setting(best)}", f"{best['seconds']:.3g}", f"**{leads[-1]:.1f}**"]
        cells.append(", ".join(f"{name} {row['seconds'] / ours['seconds']:.1f}" for name, row in others))
        lines.append(cells + ([f"{check_of_reference(problem, found, folder):.0e}"] if with_checks else []))
    text = [f"| {' | '.join(cells)} |" for cells in lines]
    mean = f"The geometric mean of the leads is {statistics.geometric_mean(leads):.1f}."
    return [text[0], "|---" * len(lines[0]) + "|", *text[1:], "", mean]


def first_results(found: Trials, folder: Path) -> list[str]:
    """Whole processes for P1: with empty caches, and the best of three later runs."""
    lines, ours = ["| P1, whole process | Cold, seconds | Warm, seconds | Warm ratio |", "|---|---|---|---|"], None
    for tool, rows in found.items():
        if (best := winner(P1, rows)) is None:
            continue
        command = [HERE / "peers.py", tool, "P1", best["points"], best["method"], best["effort"], folder / "result.npy"]
        if tool == "Mottle":
            change = f"simulate.tolerance={tolerance(best['effort'])}"
            command = ["-m", "mottle", "simulate", own.P1_FILE, "--set", change, "-o", folder / "result.nc", "--force"]
            command += ["--set", f"domain.points={best['points'] or 'auto'}"]
        times: list[float] = []
        while len(times) < 2 or len(times) < 4 and times[-1] < 10:
            times.append(timed_process(command, folder / "cache"))
        ours = ours or min(times[1:])
        lines.append(f"| {tool} | {times[0]:.3g} | {min(times[1:]):.3g} | {min(times[1:]) / ours:.1f} |")
    return lines


def draw(everything: dict[Problem, Trials], path: Path) -> None:
    from mottle.plots.style import MARKERS, legend_below, new_figure, styled

    with styled():
        figure = new_figure(4 * len(everything), 4.2)
        for axes, (problem, found) in zip(
            figure.subplots(1, len(everything), squeeze=False, sharex=True)[0], everything.items(), strict=True
        ):
            for number, (tool, rows) in enumerate(found.items()):
                # Only trials that no quicker one beats.
                front = [(np.inf, 1.0)]
                for seconds, error in sorted((row["seconds"], row["error"]) for row in rows):
                    if error < front[-1][1]:
                        front.append((seconds, error))
                axes.loglog(*np.reshape(front[1:], (-1, 2)).T, marker=MARKERS[number], markersize=4, label=tool)
            axes.tick_params(which="minor", labelbottom=False, labelleft=False)
            axes.axhline(problem.target, color="grey", linestyle=":", label="target")
            axes.set(title=problem.name, xlabel="solving time (s)", ylabel="error")
        legend_below(figure, columns=7)
        figure.savefig(path, dpi=110)
