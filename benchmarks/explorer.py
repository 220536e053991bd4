"""The explorer, in a headless Chromium on the same machine.

python benchmarks/explorer.py          the first picture, pictures a second, and how soon a slider shows
python benchmarks/explorer.py memory   ten minutes of play with moving sliders, the last two with a slow page.
                                       A model's name may follow
"""

import json
import signal
import statistics
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
from browser import new_page

#: For each case: the arguments of mottle explore, the slider that is moved, and the values that it takes in turn.
CASES = {
    "nonlocal-cooperation, on a line": (["nonlocal-cooperation"], "d1", (0.011, 0.012, 0.01)),
    "gray-scott, 256 x 256": (["gray-scott", "--set", "domain.points=256"], "F", (0.035, 0.036, 0.034)),
}
PLAYED_SECONDS = 10
MOVES = 20
SECONDS_BETWEEN_MOVES = 0.7
MINUTES = 10
SLOW_MINUTES = 2

#: It notes when each picture has been drawn. With `window.delay`, drawing one takes that many more milliseconds.
WATCH = """async () => {
  const { on } = await import("/page/connection.js");
  Object.assign(window, { drawn: 0, received: 0, delay: 0, once: new Set() });
  on("rows", () => window.received++);
  on("picture", () => {
    window.drawn++;
    for (const end = performance.now() + window.delay; performance.now() < end; );
  });
  for (const type of ["picture", "dispersion"]) on(type, (message) => once.forEach((check) => check(message)));
}"""
#: The milliseconds from a slider's move to the drawing of the run, and of the dispersion relation, with its new value.
MOVE = """async ([key, value]) => {
  const { setValues } = await import("/page/sliders.js");
  const began = performance.now();
  const until = (holds) => new Promise((resolve) => {
    const check = (message) => holds(message) && once.delete(check) && resolve(performance.now() - began);
    once.add(check);
  });
  const serial = setValues({ [key]: value });
  return Promise.all([until((m) => m.heeded >= serial), until((m) => m.type === "dispersion" && !m.is_stale)]);
}"""


@contextmanager
def explorer(page, arguments):
    """Once the first picture is drawn: the server's process, and the seconds since the command was given."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "mottle", "explore", *arguments, "--no-browser", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            page.goto(json.loads(server.stdout.readline())["url"])
            page.wait_for("Boolean(document.querySelector('#time:not(:empty)'))")
            seconds = time.perf_counter() - began
            page.evaluate(f"({WATCH})()")
            yield psutil.Process(server.pid), seconds
        finally:
            page.goto("about:blank")
            server.send_signal(signal.SIGINT)


def move_slider(page, key, value):
    return page.evaluate(f"({MOVE})({json.dumps([key, value])})")


def pictures_a_second(page, seconds):
    before, began = page.evaluate("[drawn, performance.now()]")
    time.sleep(seconds)
    after, ended = page.evaluate("[drawn, performance.now()]")
    return 1000 * (after - before) / (ended - began)


def median_and_worst(milliseconds):
    return f"{statistics.median(milliseconds) / 1000:.2f} ({max(milliseconds) / 1000:.2f})"


def measure_speed(page):
    print("| Model | First picture (s) | Pictures a second | Slider to run (s) | Slider to dispersion (s) |")
    print("|---|---|---|---|---|")
    for name, (arguments, key, values) in CASES.items():
        # The first visit fills the cache of compiled loops.
        with explorer(page, arguments):
            time.sleep(3)
        with explorer(page, arguments) as (_, first):
            rate, delays = pictures_a_second(page, PLAYED_SECONDS), []
            for move in range(MOVES):
                delays.append(move_slider(page, key, values[move % len(values)]))
                time.sleep(SECONDS_BETWEEN_MOVES)
        in_run, in_theory = map(median_and_worst, zip(*delays, strict=True))
        print(f"| {name} | {first:.1f} | {rate:.0f} | {in_run} | {in_theory} |", flush=True)


def megabytes(processes):
    return sum(process.memory_info().rss for process in processes) / 1e6


def measure_memory(page, name):
    arguments, key, values = CASES[name]
    print(f"{name}\n\n| Minute | Mottle (MB) | Browser (MB) | Pictures a second | Received for each drawn |")
    print("|---|---|---|---|---|")
    with explorer(page, arguments) as (server, _):
        for minute in range(1, MINUTES + 1):
            page.evaluate(f"delay = {500 * (minute > MINUTES - SLOW_MINUTES)}; drawn = received = 0")
            # Many changes at first, and then a long run without any.
            end = time.monotonic() + 60
            for move in range(MOVES):
                move_slider(page, key, values[move % len(values)])
            time.sleep(max(end - time.monotonic(), 0))
            drawn, received = page.evaluate("[drawn, received]")
            own = [server, *server.children()]
            others = [child for child in psutil.Process().children(recursive=True) if "chrom" in child.name()]
            cells = f"{megabytes(own):.0f} | {megabytes(others):.0f} | {drawn / 60:.0f} | {received / drawn:.2f}"
            print(f"| {minute} | {cells} |", flush=True)


def main():
    with new_page() as page:
        if sys.argv[1:2] == ["memory"]:
            for name in CASES:
                if name.startswith(tuple(sys.argv[2:]) or ""):
                    measure_memory(page, name)
        else:
            measure_speed(page)


if __name__ == "__main__":
    main()
