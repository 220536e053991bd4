"""Spreading speeds at sharp avoided crossings, against the wind, and under ecological diffusion."""

from pathlib import Path

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

CASES = Path(__file__).parent / "cases"
#: The file, its fields, the direction, and the least Perron root over s.
INVASIONS = [
    ("rare-dispersers", "uv", "right", 3.2099318),
    ("two-morphs", "ed", "right", 1.5299782),
    ("two-morphs-map", "uv", "right", 1.9357058),
    ("upwind-stages", "sra", "left", 0.097240),
    ("ecological-diffusion", "u", "right", 1.851546),
]


def speed(name, fields, direction, **options):
    ahead = dict.fromkeys(fields, 0)
    return mottle.summary(mottle.speed(CASES / f"{name}.toml", ahead=ahead, direction=direction, **options))


@pytest.mark.parametrize(("name", "fields", "direction", "right"), INVASIONS)
@pytest.mark.slow
def test_predictions(name, fields, direction, right):
    assert speed(name, fields, direction, predict_only=True)["predicted"] == pytest.approx(right, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "fields", "direction", "right"), INVASIONS)
def test_measurements(name, fields, direction, right):
    found = speed(name, fields, direction)
    assert found["kind"] == "pulled"
    assert abs(found["measured"] - right) <= found["error"] + 1e-6
    assert found["error"] < 2e-3 * right


@settings(max_examples=20)
@given(decades=st.floats(-8, 0), diffusion=st.floats(1.5, 20), growth=st.floats(-0.2, 0.6))
def test_two_morphs_spread_at_the_least_perron_root_however_weakly_they_are_coupled(decades, diffusion, growth):
    rate = 10.0**decades

    def bound(s):
        matrix = [[s * s + 1 - rate, rate], [rate, diffusion * s * s + growth - rate]]
        return np.linalg.eigvalsh(matrix)[-1] / s

    right = minimize_scalar(bound, bounds=(0.01, 3), options={"xatol": 1e-12}).fun
    source = {
        "equations": {"u": "laplace(u) + u*(1 - u - v) + m*(v - u)", "v": "D*laplace(v) + v*(r - u - v) + m*(u - v)"},
        "parameters": {"m": rate, "D": diffusion, "r": growth},
    }
    found = mottle.summary(mottle.speed(source, ahead={"u": 0, "v": 0}, predict_only=True))
    assert found["predicted"] == pytest.approx(right, rel=1e-6)
