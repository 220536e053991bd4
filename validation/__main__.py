"""Run the validation, and print its table. The exit status is 1 if Mottle crashed or was wrong in silence.

python -m validation --seed 1                              a full run
python -m validation --seed 1 --family speeds --count 20   part of one
python -m validation --seed 1 --family speeds --index 7    one problem, shown in full
"""

import argparse
import multiprocessing
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from mottle.core.cores import cores

from .families import NAMES, family
from .judging import Outcome, Verdict, drawn, judge

#: Enough problems to tell 97% right from 96%, in under an hour.
FULL_RUN = 1000
#: The first problem of each family may have to compile its loops. It is posed once before the count, with this time.
SECONDS_TO_COMPILE = 120


def describe(outcome: Outcome) -> str:
    attempts = {"plain": outcome.plain, "disguised": outcome.disguised}
    return "\n".join(
        f"{outcome.family} {outcome.index}, {form}: {attempt.verdict.label} ({attempt.seconds:.1f} s) {attempt.reason}"
        for form, attempt in attempts.items()
    )


def table_row(name: str, outcomes: list[Outcome]) -> list[str]:
    counts = Counter(outcome.verdict for outcome in outcomes)
    bars = [holds for outcome in outcomes for holds in outcome.plain.error_bars + outcome.disguised.error_bars]
    held = f"{sum(bars)} of {len(bars)}" if bars else ""
    right = [outcome for outcome in outcomes if outcome.verdict == Verdict.RIGHT]
    by_bar = sum(outcome.plain.needs_error_bar or outcome.disguised.needs_error_bar for outcome in right)
    return [name, str(len(outcomes)), *(str(counts[verdict]) for verdict in Verdict), held, str(by_bar)]


def table(outcomes: list[Outcome]) -> str:
    header = ["Family", "Problems", *(verdict.label.capitalize() for verdict in Verdict)]
    header += ["Error bars that hold", "Right only by its error bar"]
    names = dict.fromkeys(outcome.family for outcome in outcomes)
    rows = [table_row(name, [outcome for outcome in outcomes if outcome.family == name]) for name in names]
    lines = [header, ["---"] * len(header), *rows, table_row("all", outcomes)]
    return "\n".join("| " + " | ".join(cells) + " |" for cells in lines)


def run(names: list[str], seed: int, count: int, workers: int) -> list[Outcome]:
    shares = sum(family(name).SHARE for name in names)
    counts = {name: -(-count * family(name).SHARE // shares) for name in names}
    os.environ.update(MOTTLE_THREADS="1", OPENBLAS_NUM_THREADS="1")
    outcomes = []
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        for warming in [pool.submit(judge, name, seed, 0, SECONDS_TO_COMPILE) for name in names]:
            warming.result()
        for job in [pool.submit(judge, name, seed, index) for name in names for index in range(counts[name])]:
            outcomes.append(job.result())
            if outcomes[-1].verdict != Verdict.RIGHT:
                print(describe(outcomes[-1]), file=sys.stderr, flush=True)
    return outcomes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--family", action="append", choices=NAMES, help="repeatable; by default all")
    parser.add_argument("--count", type=int, default=FULL_RUN, help="problems, over all chosen families")
    parser.add_argument("--index", type=int, action="append", help="repeatable; pose only this problem")
    parser.add_argument("--workers", type=int, default=cores())
    options = parser.parse_args()
    names = options.family or list(NAMES)
    if options.index:
        outcomes = []
        for name, index in ((name, index) for name in names for index in options.index):
            print(*drawn(name, options.seed, index), sep="\n", flush=True)
            outcomes.append(judge(name, options.seed, index, SECONDS_TO_COMPILE))
            print(describe(outcomes[-1]))
    else:
        outcomes = run(names, options.seed, options.count, options.workers)
        print(table(outcomes))
    return int(any(outcome.verdict >= Verdict.CRASHED for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
