"""A constant added to a field changes none of these errors, so it must not silence what is said of them."""

import warnings

import mottle
import pytest

pytestmark = pytest.mark.slow


def remarks_on(source):
    with warnings.catch_warnings(action="ignore"):
        summary = mottle.summary(mottle.simulate(source))
    return " ".join(summary["notes"] + summary["warnings"])


@pytest.mark.parametrize("offset", [0, 1e3, 1e5])
def test_a_corner_that_is_carried_along(offset):
    source = {
        "equations": {"u": "-dx(u)"},
        "domain": {"x": [-5, 5]},
        "initial": {"u": f"{offset} + max(0, 1 - abs(x))"},
    }
    assert "has a corner" in remarks_on(source | {"simulate": {"until": 0.5}})


@pytest.mark.parametrize("method", ["spectral", "stencil"])
def test_a_hump_that_is_too_narrow_for_the_grid(method):
    source = {
        "equations": {"u": "-dx(u)"},
        "domain": {"x": [-5, 5], "points": 64},
        "initial": {"u": "1e5 + exp(-25*x^2)"},
        "simulate": {"until": 2, "method": method},
    }
    assert "points" in remarks_on(source)


def test_cell_means_beside_a_jump():
    """The steady profile is straight in each material, and has a corner between them."""
    resistance = "where(x < 0.3, x, 0.3 + (x - 0.3)/0.05)"
    source = {
        "equations": {"u": "div(where(x < 0.3, 1, 0.05)*grad(u))"},
        "domain": {"x": [0, 1], "points": 256},
        "walls": {"u": {"left": "u = 1e4", "right": "u = 1e4 + 14.3"}},
        "initial": {"u": f"1e4 + {resistance}"},
        "simulate": {"until": 1},
    }
    assert "holds means over its cells" in remarks_on(source)
