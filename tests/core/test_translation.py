"""Translated code against the same source run by Python itself."""

import math
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mottle.core.compiling.chains import Callback, chained, shared
from mottle.core.compiling.loops import Loop, generated_loop, strict_loop
from mottle.core.compiling.translation import simd
from mottle.core.compiling.translation.assembly import Untranslatable
from mottle.core.compiling.translation.calling import call_back, subroutine
from mottle.core.compiling.translation.simd import joined, load, shuffled, store
from mottle.ode.integration.workspace import copy

TABLE = np.array([2.0, 3.0, 5.0])
small = st.integers(-9, 9)
floats = st.floats(allow_nan=True, allow_infinity=True)


def both(loop, *arguments):
    """The result and the arrays afterwards: from the machine code, and from Python."""
    outcomes = []
    for function in (loop, loop._function):
        copies = [a.copy() if isinstance(a, np.ndarray) else a for a in arguments]
        with np.errstate(all="ignore"):
            outcomes.append([function(*copies) or 0, *(a for a in copies if isinstance(a, np.ndarray))])
    return outcomes


def assert_alike(loop, *arguments):
    for ours, pythons in zip(*both(loop, *arguments), strict=True):
        np.testing.assert_array_equal(ours, pythons)


@strict_loop
def integers(out, numbers):
    a, b = numbers[0], numbers[1]
    out[0], out[1], out[2], out[3] = a // b, a % b, abs(a) - -b, a**3
    out[4], out[5], out[6] = min(a, b, 2), a | b, 2 * (a < b) + (a == b) - 4 * (not a)
    out[7], out[8], out[9] = a and b, a or b, -3 < a <= b


@given(small, small, st.sampled_from([np.int32, np.int64]))
def test_integers(a, b, dtype):
    assert_alike(integers, np.zeros(10, dtype), np.array([a, b], dtype))


@strict_loop
def reals(out, x):
    a, b = x[0], x[1]
    out[0], out[1], out[2], out[3] = a * b + a, a / b, max(a, b), min(a, b)
    out[4], out[5], out[6], out[7] = np.maximum(a, b), np.minimum(a, b), np.sign(a), np.floor(a)
    out[8], out[9], out[10], out[11] = a != b, a >= b, np.isnan(a), 1 if a else b
    out[12] = np.sqrt(a) - abs(b)


@given(floats, floats)
def test_floats_also_when_they_are_not_finite(a, b):
    assert_alike(reals, np.zeros(13), np.array([a, b]))


@strict_loop
def slices(out, table, start, stop, index):
    part = table[1, start:stop]
    out[:] = len(part)
    for value in part:
        out[1] += value
    out[2], out[3] = table[index, -1], table[:, index][2] * TABLE[index]
    table[index, start:] = -1


@given(small, small, st.integers(-3, 2))
def test_slices_and_negative_indices(start, stop, index):
    assert_alike(slices, np.zeros(4), np.arange(15.0).reshape(3, 5) ** 2, start, stop, index)


def _clipped(value, limit):
    if value > limit:
        return limit, 1
    return value / 2, 0


@strict_loop
def flow(marks, count, lanes):
    total = clips = 0
    for i in range(count, -3, -2):
        if i == 3:
            continue
        half, clipped = _clipped(i, 4)
        total, clips = total + half, clips + clipped
        while clips > 1:
            clips -= 1
            if total > 10:
                break
        marks[i % 4] |= i > 0
    for number, weight in enumerate([lane * 0.5 for lane in lanes]):
        total += number * weight + _clipped(total, 1)[0]
    return total + 100 * clips


@given(st.integers(-5, 14))
def test_control_flow_helpers_and_a_variable_that_widens(count):
    assert_alike(flow, np.zeros(4, bool), count, (0, 1, 2))


@subroutine
def _count_above(values, limit):
    count = 0
    for value in values:
        count += value > limit
    values[0] = math.copysign(limit, -values[0])
    return count


@strict_loop
def calls(table, limit):
    copy(table[1], table[0], _count_above(table[2], limit))
    return _count_above(table[:, 1], limit / 2) + 10 * _count_above(table[1, 1:], 2 * limit)


@given(small)
def test_subroutines_and_functions_of_other_files(limit):
    assert_alike(calls, np.arange(-6.0, 9).reshape(3, 5), limit)


@strict_loop
def complexes(out, z):
    a, b = z[0], z[1]
    out[0], out[1], out[2], out[3] = a * b - 2, -a.conjugate() / 4 + b.imag, np.exp(a), abs(b) * a


@given(*[st.floats(-3, 3)] * 4)
def test_complex_numbers(p, q, r, s):
    (_, ours, _), (_, pythons, _) = both(complexes, np.zeros(4, complex), np.array([p + 1j * q, r + 1j * s]))
    assert ours == pytest.approx(pythons, rel=1e-14, abs=1e-14)


@strict_loop
def four_at_a_time(x, factor):
    z = joined(load(x, 0), load(x, 3)) * factor[0] - 1
    z = shuffled(z, z.conjugate() * z, (7, 0, 2, 5))
    store(x, 1, z.real)
    simd.store(x, 4, -z.imag)


def test_simd_vectors():
    assert_alike(four_at_a_time, np.arange(8.0) ** 2, np.array([2 - 3j]))


@pytest.mark.parametrize(
    "body",
    ["b = a\n    b = 1", "a[0] = a[0.5]", "a[:] = a", "return a.sum()", "for i in range(0, 4, int(a[0])): a[i] = 0"],
)
def test_what_has_no_translation_is_refused_and_never_guessed(body):
    with pytest.raises(Untranslatable):
        generated_loop(f"def function(a):\n    {body}").bind(np.ones(4))


@Loop
def affine(x, factor, shift):
    x[0] = factor * x[0] + shift
    return math.sqrt(x[0])


def test_a_chain_keeps_the_order_the_result_and_its_arguments():
    x = np.ones(1)
    calls = [affine.bind(x, 2.0, 1.0), affine.bind(x, 3.0, 0.0), lambda: x.fill(x[0] + 1)]
    calls = chained([*calls, *chained([affine.bind(x, 2.0, 0.0), affine.bind(x, 1.0, 1.0)]), affine.given(x)(1.0, 4.0)])
    assert len(calls) == 3 and [call() for call in calls] == [3, None, 5]


@strict_loop
def repeated(callback, times):
    total = 0.0
    for _ in range(times):
        total += call_back(callback)
    return total


def test_a_loop_calls_another_back():
    x = np.ones(1)
    assert Callback(affine, x, 4.0, 0.0).given_to(repeated)(3) == 2 + 4 + 8 and x[0] == 64


def test_shared_tasks_are_each_done_once_and_in_their_phases_whenever_helpers_come():
    cells = np.zeros((6, 1))
    lead, assist = shared(
        [[affine.bind(cell, *numbers) for cell in cells] for numbers in ((0.0, 1.0), (2.0, 0.0), (3.0, 1.0))]
    )
    assist()
    assert not cells.any()
    is_over = threading.Event()

    def keep_helping():
        while not is_over.is_set():
            assist()

    helper = threading.Thread(target=keep_helping)
    helper.start()
    results = {(lead(), *cells.ravel())[1:] for _ in range(300)}
    is_over.set()
    helper.join()
    assert results == {(7,) * 6}
    assert shared([[affine.bind(cells[0], 1.0, 1.0), print]]) is None
