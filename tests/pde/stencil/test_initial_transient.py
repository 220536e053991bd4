import math

import numpy as np
from mottle.pde.stencil.adaptivity.initial_transient import first_allowances, next_allowances
from mottle.pde.stencil.adaptivity.spatial_error import ErrorEstimate


def estimate(ratio, is_corner=True):
    return ErrorEstimate(1e-6 * ratio, ratio, ratio / 10, is_corner)


def after(crossings):
    return lambda: np.array(crossings)


def test_only_a_rough_start_has_an_allowance():
    assert first_allowances([estimate(50), estimate(50, is_corner=False)]) == [math.inf, 0]


def test_an_allowance_follows_the_error_down_and_never_up():
    allowances, seen = [math.inf], []
    for ratio in (1000, 100, 150, 500):
        allowances = next_allowances(allowances, [estimate(ratio)], after([1]))
        seen += allowances
    assert seen == [2000, 200, 200, 200]


def test_it_ends_once_diffusion_has_had_its_time():
    assert next_allowances([200], [estimate(100)], after([31])) == [0]


def test_it_passes_only_to_roughness_that_the_start_explains():
    estimates = [estimate(10), estimate(30), estimate(30, is_corner=False), estimate(1e4)]
    assert next_allowances([20, 0, 0, 0], estimates, after([1] * 4)) == [20, 60, 0, 0]
