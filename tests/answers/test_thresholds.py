"""Thresholds of models that have both a drift and a delay."""

from pathlib import Path

import mottle
import pytest

CASES = Path(__file__).parent / "cases"


@pytest.mark.slow
def test_a_delay_under_a_lopsided_kernel():
    result = mottle.turing_thresholds(CASES / "lopsided-delay.toml", vary=("d", 0.001, 0.2))
    (found,) = mottle.summary(result)["thresholds"]
    assert (found["value"], found["wavenumber"]) == pytest.approx((0.00193833, 7.27885), rel=2e-6)
