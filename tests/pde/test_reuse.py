"""What is kept from run to run is not served once a parameter, a datum or the grid has changed.

So each test makes its runs one after another, with the same formulas.
"""

import mottle
import numpy as np
import pytest
from mottle.models.formulas.expr import parameters_used, symbols
from mottle.pde.base.grid import Grid
from mottle.pde.coefficients.barriers import barriers_of
from mottle.pde.coefficients.cuts import jump_places, with_places
from mottle.pde.coefficients.sampling import sample_across_jumps, varying_coefficients
from mottle.pde.stencil.assembly.system import StencilSystem
from mottle.pde.stencil.space.mesh import Grading, Mesh

LINE = {"x": [0, 1], "points": 32}
#: Each differs from the one before in one thing. The first parameter is not in the formulas that are searched.
CHANGES = [
    ({"other": 1, "a": 0.3, "w": 1e-3}, LINE),
    ({"other": 2, "a": 0.3, "w": 1e-3}, LINE),
    ({"other": 2, "a": 0.41, "w": 1e-3}, LINE),
    ({"other": 2, "a": 0.41, "w": 1e-5}, LINE),
    ({"other": 2, "a": 0.41, "w": 1e-5}, LINE | {"points": 20}),
    ({"other": 2, "a": 0.41, "w": 1e-5}, {"x": [0, 2], "points": 20}),
    ({"other": 2, "a": 0.41, "w": 1e-5}, {"x": [0, 2], "points": 20, "boundary": "no-flux"}),
]


def experiment_with(equation, parameters, domain, **tables):
    return mottle.load({"equations": {"u": equation}, "parameters": parameters, "domain": domain} | tables)


def integral_of_source(experiment):
    system = StencilSystem(experiment.model, Mesh(experiment.grid))
    return system.evaluate(0.0).mean() * np.prod(experiment.grid.lengths)


def test_a_key_holds_the_parameters_that_occur():
    p = symbols("p", 12)
    assert parameters_used([p[11] * p[2], p[0]], range(1, 13)) == (1, 0, 3, *[0] * 8, 12)


def test_a_narrow_peak_in_a_start():
    for parameters, domain in CHANGES:
        experiment = experiment_with("other*laplace(u)", parameters, domain, initial={"u": "exp(-((x - a)/w)^2)"})
        values = sample_across_jumps([experiment.initial["u"]], experiment.grid, experiment.model.parameters)
        assert values.mean() * domain["x"][1] == pytest.approx(np.sqrt(np.pi) * parameters["w"], rel=1e-5)


def test_a_patch_in_a_coefficient():
    for parameters, domain in CHANGES:
        experiment = experiment_with("laplace(u) + other*where(abs(x - a) < w, a, 0)", parameters, domain)
        other, a, w = parameters.values()
        places = jump_places(varying_coefficients(experiment.model), experiment.grid, experiment.model.parameters)
        assert places[-2:] == pytest.approx([a - w, a + w], abs=1e-12)
        assert integral_of_source(experiment) == pytest.approx(2 * other * a * w, rel=1e-6)


def test_a_patch_in_the_plane():
    for other, a, points in [(1, 0.11, 16), (2, 0.11, 16), (2, 0.17, 16), (2, 0.17, 20)]:
        equation = "other*laplace(u) + where(abs(x - 0.5) < a, 1, 0)"
        experiment = experiment_with(equation, {"other": other, "a": a}, LINE | {"y": [0, 1], "points": points})
        assert integral_of_source(experiment) == pytest.approx(2 * a, rel=1e-4)


def test_a_narrow_ridge_in_data():
    for place, height in [(0.5, 100), (0.5, 300), (0.7, 300)]:
        ridge = {"x": [0, place - 1e-3, place, place + 1e-3, 1], "values": [0, 0, height, 0, 0]}
        experiment = experiment_with("laplace(u) + q", {}, LINE, data={"q": ridge})
        assert integral_of_source(experiment) == pytest.approx(1e-3 * height, rel=1e-6)


def test_the_edges_of_a_barrier():
    for parameters, domain in CHANGES:
        experiment = experiment_with("div(where(abs(x - a) < w, 0, 1)*grad(u)) - other*u", parameters, domain)
        _, a, w = parameters.values()
        assert barriers_of(experiment.model, experiment.grid).edges == pytest.approx([a - w, a + w], abs=1e-10)


def test_the_cells_of_a_mesh():
    for length, count, jump in [(1.0, 64, 0.3), (1.0, 64, 0.6), (1.0, 80, 0.6), (2.0, 80, 0.6)]:
        line = Grid(((0.0, length),), (16,), ("mirror",)).resized([count])
        (even,), (graded,) = Mesh(line).axes, Mesh(line, Grading(line, (jump,), 1e-3)).axes
        assert even.faces == pytest.approx(np.linspace(0, length, count + 1))
        assert graded.centres[graded.widths.argmin()] == pytest.approx(jump, abs=1e-3)


def test_places_join_samples_once_and_in_order():
    assert with_places(np.arange(3.0), np.array([2.5, 1, -1, 0.5, 0.5])).tolist() == [-1, 0, 0.5, 1, 2, 2.5]
