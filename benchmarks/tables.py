"""Read a table of 1000² rows: the time against numpy.loadtxt, and the whole process's memory."""

import resource
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import mottle
import numpy as np

SIDE = 1000
REPEATS = 3
#: As people round them, and as NumPy writes them by default.
FORMATS = ("%.6g", "%.18e")


def load(path: str) -> None:
    mottle.load({"equations": {"u": "q"}, "data": {"q": path}, "domain": {"x": [0, 1], "y": [0, 1]}})


def write(path: str, number_format: str) -> None:
    x, y = np.meshgrid(*[np.linspace(0, 1, SIDE)] * 2)
    rows = np.reshape([x, y, np.random.default_rng(0).random(x.shape)], (3, -1)).T
    np.savetxt(path, rows, number_format, ",", header="x,y,q", comments="")


def measure(path: str) -> None:
    load(path)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    own = min(timeit.repeat(lambda: load(path), number=1, repeat=REPEATS))
    plain = min(timeit.repeat(lambda: np.loadtxt(path, delimiter=",", skiprows=1), number=1, repeat=REPEATS))
    print(f"| {Path(path).stat().st_size / 1e6:.0f} MB | {own:.2f} s | {own / plain:.1f} | {megabytes:.0f} MB |")


def main() -> None:
    print("| File | `mottle.load` | Against `numpy.loadtxt` | Peak memory |\n|---|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for number_format in FORMATS:
            write(path := str(Path(folder, "map.csv")), number_format)
            # A process of its own, so that writing the file does not count towards its memory.
            subprocess.run([sys.executable, __file__, path], check=True)


if __name__ == "__main__":
    measure(sys.argv[1]) if sys.argv[1:] else main()
