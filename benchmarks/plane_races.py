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

#: The effort of rkstiff's fifth-order steps in an independent solution.
SERIES_EFFORT = 7
#: Its share of the points of the reference, which has to spare some for being interpolated.
SERIES_SHARE = 3 / 4
#: Without a series, that solution is extrapolated from CVODE on the reference's grid and on one with half the points.
CVODE_EFFORT = 18


def _by_series(case: Rectangle) -> Fields:
    return peers.rkstiff(case, round(SERIES_SHARE * case.finest), "ETD5", SERIES_EFFORT)()


def _extrapolated(case: Rectangle) -> Fields:
    coarse, fine = (
        peers.cvode_krylov(case, points, "gmres 0.01", CVODE_EFFORT)().values
        for points in (case.finest // 2, case.finest)
    )
    return Fields((4 * case.resampled(fine, coarse.shape[1:]) - coarse) / 3)


def independent_solution(case: Rectangle, folder: Path) -> Fields:
    if not (path := folder / f"{case.name}-independent.npy").exists():
        np.save(path, (_by_series(case) if case.series else _extrapolated(case)).values)
    return Fields(np.load(path))


def _chosen(names: Iterable[str]) -> list[Rectangle]:
    return [case for case in CASES if case.name in names]


def accuracy(names: Iterable[str], folder: Path) -> list[str]:
    lines = ["| Case | Until | Independent solution | Mottle at defaults | The races' reference |", "|---" * 5 + "|"]
    for case in _chosen(names):
        right = independent_solution(case, folder)
        at_defaults = own.final_fields(own.experiment(case, own.CHOSEN))
        reference = Fields(np.load(precision.reference_file(case, folder))["values"])
        # The second is interpolated to the first one's points, and Mottle's grids are the finer.
        errors = " | ".join(f"{case.error(right, found):.0e}" for found in (at_defaults, reference))
        lines.append(f"| {case.name} | {case.until:g} | {'rkstiff' if case.series else 'CVODE'} | {errors} |")
    return lines


def _seconds_in_vain(problem: Rectangle, found: precision.Trials) -> float:
    """The time that every peer has been given in one trial at least, without meeting the target."""
    suited = [tool for tool, peer in peers.PEERS.items() if peer.methods(problem)]
    longest = [max((row["seconds"] for row in found.get(tool, [])), default=0.0) for tool in suited]
    assert min(longest) >= precision.LONGEST, f"{problem.name}: no peer has met the target, and not all were given time"
    return precision.LONGEST


def _row(problem: Rectangle, found: precision.Trials) -> tuple[list[str], float]:
    """The cells after the name, and the lead."""
    ours = precision.winner(problem, found["Mottle"])
    cells = [precision.setting(ours), f"{ours['seconds']:.3g}"]
    if not (ranking := precision.ranking(problem, found)):
        seconds = _seconds_in_vain(problem, found)
        lead = seconds / ours["seconds"]
        return [*cells, "none", f"over {int(seconds)}", f"**over {int(lead)}**", ""], lead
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
        cells, lead = _row(problem, precision.trials(problem, tools, folder))
        lines.append(f"| {' | '.join([case.name, *cells])} |")
        leads.append(lead)
    at_least = "at least " * any("**over" in line for line in lines)
    return [*lines, "", f"The geometric mean of the leads is {at_least}{statistics.geometric_mean(leads):.1f}."]


def report(names: Iterable[str], tools: list[str], folder: Path) -> list[str]:
    tables = [table(names, target, tools, folder) for target in TARGETS]
    return [line for lines in (*tables, accuracy(names, folder)) for line in (*lines, "")]
