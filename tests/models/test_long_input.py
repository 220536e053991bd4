"""Input near the limits. The work is counted, not timed."""

import math

import mottle
import numpy as np
import pytest
from mottle.core.compiling import loops
from mottle.models.formulas import spelling
from mottle.models.formulas.expr import FUNCTIONS


def test_each_name_is_looked_up_in_constant_work(monkeypatch):
    spelled, spell = [], spelling.spelled_out
    monkeypatch.setattr(spelling, "spelled_out", lambda name: spelled.append(name) or spell(name))
    definitions = {"α0": "u"} | {f"α{i + 1}": f"alpha{i} + α{i}" for i in range(300)}
    with pytest.raises(mottle.InputError, match="more than 200000 terms"):
        mottle.load({"equations": {"u": "α300"}, "definitions": definitions})
    assert len(spelled) < 10 * len(definitions)


def long_formula():
    """About 20000 characters with every operation of the language, and its value at u = 0.6."""
    names = [name for name in FUNCTIONS if name != "acosh"]
    terms = [*(f"{name}(u)" for name in names), "acosh(1 + u)", "atan2(u, 2)", "u^2.5", "min(u, 0.3)", "-max(u, p)"]
    value = sum(FUNCTIONS[name](0.6) for name in names) + math.acosh(1.6) + math.atan2(0.6, 2) + 0.6**2.5 + 0.3 - 2
    terms += [f"where(u>{i}e-3,u/{i},-u)" for i in range(1, 760) if i != 600]
    return "+".join(terms), value + sum(0.6 / i for i in range(1, 600)) - 0.6 * 159


@pytest.mark.slow
def test_the_longest_formula_runs_without_being_compiled(spatial, monkeypatch):
    def refuse_long_code(loop, kinds):
        if len(loop._function.__code__.co_code) > 30_000:
            pytest.fail("the long formula is being compiled")
        return machine_code(loop, kinds)

    machine_code, (text, value) = loops.Loop._address, long_formula()
    monkeypatch.setattr(loops.Loop, "_address", refuse_long_code)
    assert 18_000 < len(text) < 20_000
    start = {"u": "0.6 + 1e-4*sin(x)", "v": 0}
    run = mottle.simulate(spatial({"u": "0", "v": text}, start, 1, {"points": 200}, 1e-3, parameters={"p": 2}))
    assert run["v"].values[-1, 0] == pytest.approx(value)
    source = {
        "kind": "map",
        "equations": {"u": "0.6", "v": text},
        "parameters": {"p": 2},
        "initial": {"u": 0.6, "v": 0},
    }
    assert mottle.orbit(source, steps=100)["last"].values == pytest.approx(np.array([0.6, value]))
