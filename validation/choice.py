"""Time the family `plane` with each method, and print how often `auto` is within twice the better forced one.

python -m validation.choice --seed 1 --count 40

A forced method counts only if it takes the problem without a warning. Times are processor times on one core.
"""

import argparse
import math
import os
import time
import warnings

import mottle

from .disguises import Tables
from .judging import OutOfTime, drawn, limited_to

#: The factor within which `auto` should stay.
ACCEPTABLE = 2.0
#: Each run gets so many seconds. A forced one is stopped once it has taken this many times as long as `auto`.
LONGEST = 120.0
HOPELESS = 1.5
FORCED = ("spectral", "stencil")


def seconds_for(experiment: Tables, method: str, limit: float) -> float:
    """The quicker of two runs, since the first may compile; inf if it is refused, warns or takes too long."""
    setting, best = mottle.load(experiment, {"simulate.method": method}), math.inf
    for _ in range(2):
        began = time.process_time()
        try:
            with warnings.catch_warnings(action="error", category=mottle.MottleWarning), limited_to(limit):
                mottle.simulate(setting)
        except (mottle.MottleError, mottle.MottleWarning):
            return math.inf
        except OutOfTime:
            continue
        best = min(best, time.process_time() - began)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=40)
    options = parser.parse_args()
    os.environ["MOTTLE_THREADS"] = "1"
    print("| Problem | Kind | `auto`, seconds | `spectral` | `stencil` | Ratio |", "|---" * 6 + "|", sep="\n")
    within = 0
    for index in range(options.count):
        problem, _ = drawn("plane", options.seed, index)
        chosen = seconds_for(problem.experiment, "auto", LONGEST)
        forced = [seconds_for(problem.experiment, method, min(1 + HOPELESS * chosen, LONGEST)) for method in FORCED]
        ratio = chosen / min(*forced, chosen) if chosen < math.inf else math.inf
        within += ratio <= ACCEPTABLE
        cells = [f"{number:.2f}" if number < math.inf else "-" for number in (chosen, *forced, ratio)]
        print(f"| {index} | {problem.kind} | {' | '.join(cells)} |", flush=True)
    print(f"\n`auto` is within {ACCEPTABLE:g} times the better forced method on {within} of {options.count}.")


if __name__ == "__main__":
    main()
