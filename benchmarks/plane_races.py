"""The cases in plane/ beside their fastest peer, and beside an independent solution."""

import statistics
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import own
import peers
import precision
from problems import Fields
from rectangles import CASES, TARGETS, Rectangle, at_target

#: An independent solution has this share of the reference's points, which has to spare some for being interpolated.
SHARE_OF_POINTS = 3 / 4
#: The effort of CVODE, for a case without a series.
CVODE_EFFORT = 15
#: At second order, a hundredth of the error takes a hundred times the cells of a plane, and so at least this many times
#: as long.
LEAST_SLOWING = 30


def _solved(case: Rectangle, points: int) -> np.ndarray:
    if case.series:
        return peers.rkstiff(case, points, "ETD5", case.series_effort)().values
    return peers.cvode_krylov(case, points, "gmres 0.01", CVODE_EFFORT)().values


def _independent(case: Rectangle) -> np.ndarray:
    """An error of second order is removed by Richardson's extrapolation."""
    points = round(SHARE_OF_POINTS * case.finest)
    if case.series and not case.series.hostile:
        return _solved(case, points)
    coarse, fine = _solved(case, points // 2), _solved(case, points)
    return (4 * case.resampled(fine, coarse.shape[1:]) - coarse) / 3


def independent_solution(case: Rectangle, folder: Path) -> Fields:
    if not (path := folder / f"{case.name}-independent.npy").exists():
        np.save(path, _independent(case))
    return Fields(np.load(path))


def _chosen(names: Iterable[str]) -> list[Rectangle]:
    return [case for case in CASES if case.name in names]


def _difference(case: Rectangle, *pair: Fields) -> float:
    """At the points of the coarser one. Those of the finer one lie closer to the walls than a spline can be trusted."""
    return case.error(*sorted(pair, key=lambda fields: fields.values.size))


def accuracy(names: Iterable[str], folder: Path) -> list[str]:
    lines = ["| Case | Until | Independent solution | Mottle at defaults | The races' reference |", "|---" * 5 + "|"]
    for case in _chosen(names):
        right = independent_solution(case, folder)
        at_defaults = own.final_fields(own.experiment(case, own.CHOSEN))
        reference = Fields(np.load(precision.reference_file(case, folder))["values"])
        errors = " | ".join(f"{_difference(case, right, found):.0e}" for found in (at_defaults, reference))
        lines.append(f"| {case.name} | {case.until:g} | {'rkstiff' if case.series else 'CVODE'} | {errors} |")
    return lines


def contenders(case: Rectangle, target: float, tools: list[str], folder: Path) -> list[str]:
    """Differences are spared the search at the smaller target if their time at the larger one rules them out."""
    if target == TARGETS[0]:
        return tools
    loose, strict = (at_target(case, each) for each in (TARGETS[0], target))
    series = [tool for tool in tools if not peers.PEERS[tool].has_differences]
    by_series = precision.ranking(strict, precision.peer_trials(strict, series, folder))
    to_beat = by_series[0][1]["seconds"] if by_series else precision.LONGEST
    ranking = precision.ranking(loose, precision.peer_trials(loose, tools, folder))
    hopeful = [tool for tool, best in ranking if LEAST_SLOWING * best["seconds"] < to_beat]
    return [tool for tool in tools if tool in series or tool in hopeful]


def _require_fair_bound(problem: Rectangle, tools: list[str], found: precision.Trials) -> None:
    """If no peer has met the target, each must have been in the race, and each search must have run out of time."""
    suited = [tool for tool, peer in peers.PEERS.items() if peer.methods(problem)]
    longest = [max((row["seconds"] for row in found[tool]), default=0.0) for tool in suited if tool in found]
    is_fair = set(suited) <= set(tools) and all(seconds >= precision.LONGEST for seconds in longest)
    assert is_fair, f"{problem.name}: no peer has met the target, and not all were given time"


def _row(problem: Rectangle, tools: list[str], found: precision.Trials) -> tuple[list[str], float]:
    """The cells after the name, and the lead."""
    ours = precision.winner(problem, found["Mottle"])
    cells = [precision.setting(ours), f"{ours['seconds']:.3g}"]
    if not (ranking := precision.ranking(problem, found)):
        _require_fair_bound(problem, tools, found)
        lead = precision.LONGEST / ours["seconds"]
        return [*cells, "none", f"over {precision.LONGEST:g}", f"**over {int(lead)}**", ""], lead
    (tool, best), *others = (entry for entry in ranking if "raced" in entry[1])
    lead = best["seconds"] / ours["seconds"]
    cells += [f"{tool} {best['method'].split()[0]}, {precision.setting(best)}", f"{best['seconds']:.3g}"]
    behind = (f"{name} {row['seconds'] / ours['seconds']:.1f}" for name, row in others)
    return [*cells, f"**{lead:.2g}**" if lead < 1 else f"**{lead:.1f}**", ", ".join(behind)], lead


def table(names: Iterable[str], target: float, tools: list[str], folder: Path) -> list[str]:
    heads = f"| Case, error ≤ {target:.0e} | Mottle | Seconds | Fastest peer | Seconds | Lead | Leads over others |"
    lines, leads = [heads, "|---" * 7 + "|"], []
    for case in _chosen(names):
        problem = at_target(case, target)
        found = precision.trials(problem, contenders(case, target, tools, folder), folder)
        cells, lead = _row(problem, tools, found)
        lines.append(f"| {' | '.join([case.name, *cells])} |")
        leads.append(lead)
    at_least = "at least " * any("**over" in line for line in lines)
    return [*lines, "", f"The geometric mean of the leads is {at_least}{statistics.geometric_mean(leads):.1f}."]


def report(names: Iterable[str], tools: list[str], folder: Path) -> list[str]:
    tables = [table(names, target, tools, folder) for target in TARGETS]
    return [line for lines in (*tables, accuracy(names, folder)) for line in (*lines, "")]
