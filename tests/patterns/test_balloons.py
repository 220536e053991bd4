"""Busse balloons."""

import subprocess
import sys
import time
from pathlib import Path

import mottle
import numpy as np
import pytest
from mottle.commands import point

ROLLS = {
    "equations": {"a": "laplace(a) + a*(r - a^2 - b^2)", "b": "laplace(b) + b*(r - a^2 - b^2)"},
    "parameters": {"r": 1},
}


@pytest.mark.slow
def test_the_balloon_of_rolls():
    """They exist for r > k², and are stable for r > 3k²."""
    result = mottle.balloon(ROLLS, vary="r=0.05:2", wavelengths=[12, 4, 6], workers=1)
    found, k = mottle.summary(result), 2 * np.pi / np.array([6, 12])
    assert [(row["wavelength"], row["boundaries"]) for row in found["exists"]] == [
        (L, ["onset", "range"]) for L in (6, 12)
    ]
    assert [row["from"] for row in found["exists"]] == pytest.approx(k**2, rel=1e-7)
    (stable,) = found["stable"]
    assert stable["boundaries"] == ["eckhaus", "range"] and stable["from"] == pytest.approx(3 * k[1] ** 2, rel=1e-7)
    growth = result["uniform_value"] - (2 * np.pi / result["wave"]) ** 2
    assert np.abs(result["uniform_growth"] - growth).max() < 1e-9
    labels = [text.get_text() for text in mottle.plot(result).legends[0].get_texts()]
    assert labels == ["patterns exist", "stable patterns", "Turing curve", "onset", "Eckhaus"]


@pytest.mark.slow
def test_rows_on_workers_and_a_row_that_only_its_neighbour_leads_to(ask):
    """No onset has the wavelength 36: the Turing curve ends near 26."""
    found = ask("balloon nonlocal-cooperation --vary d1=0.1:0.9 --wavelengths 20,36 --workers 2 -o b.nc --csv b.csv")
    first, second = found["stable"]
    assert first["boundaries"] == second["boundaries"] == ["range", "hopf"] and second["wavelength"] == 36
    assert (first["to"], found["exists"][0]["to"]) == pytest.approx((0.1248699, 0.4564811), rel=1e-6)
    assert Path("b.csv").read_text().startswith("interval,low,high,wavelength,region,low_kind,high_kind")


@pytest.mark.slow
def test_a_row_that_fails_leaves_the_others(monkeypatch):
    from mottle.commands import balloon_rows

    own = balloon_rows.row_entries
    monkeypatch.setattr(balloon_rows, "row_entries", lambda e, **o: own(e, **o) if o["wavelength"] > 7 else 1 / 0)
    with pytest.warns(mottle.MottleWarning, match="the row of wavelength 6 failed"):
        found = mottle.summary(mottle.balloon(ROLLS, vary="r=0.05:2", wavelengths="6,12", workers=1))
    assert found["failed"] == [6] and len(found["stable"]) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wavelengths": "0:10:3"}, "--wavelengths: expected a length above 0"),
        ({"wavelengths": "5:10"}, "--wavelengths: expected from:to:count"),
        ({"wavelengths": [5], "workers": 0}, "--workers"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(mottle.InputError, match=message):
        mottle.balloon(ROLLS, vary="r=0:1", **options)


@pytest.mark.slow
def test_a_killed_balloon_keeps_its_rows(cli, monkeypatch):
    equations = "\n".join(f'{name} = "{text}"' for name, text in ROLLS["equations"].items())
    Path("rolls.toml").write_text(f"[equations]\n{equations}\n[parameters]\nr = 1\n")
    line = "balloon rolls.toml --vary r=0.05:2 --wavelengths 6,8,10,12 --workers 1 -o out.nc"
    log = Path("out.nc.part/points.jsonl")
    with subprocess.Popen([sys.executable, "-m", "mottle", *line.split()]) as process:
        while process.poll() is None and not (log.exists() and log.read_text().count("\n") > 1):
            time.sleep(0.002)
        process.kill()
    kept, computed, run_task = log.read_text().count("\n") - 1, [], point.run_task
    monkeypatch.setattr(point, "run_task", lambda task: computed.append(task) or run_task(task))
    assert "an unfinished balloon exists" in cli(line, 2).output
    assert "the balloon has changed: vary was" in cli(line + " --resume --vary r=0.05:3", 2).output
    for _ in range(2):
        cli(line + " --resume")
        assert kept >= 1 and len(computed) == 4 - kept and not log.parent.exists()
    exists = mottle.summary(mottle.open_result("out.nc"))["exists"]
    assert [row["from"] for row in exists] == pytest.approx((2 * np.pi / np.array([6, 8, 10, 12])) ** 2, rel=1e-7)
