import shutil
import subprocess
import warnings
from pathlib import Path

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

FILES = sorted((Path(__file__).parents[2] / "fixtures" / "xpp").glob("*.ode"))


def table_of(path):
    run = mottle.simulate(path)
    return np.column_stack([run["t"], *run.data_vars.values()])


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_trajectories_are_those_that_xppaut_wrote(path):
    assert table_of(path) == pytest.approx(np.loadtxt(path.with_suffix(".dat")), rel=3e-6, abs=1e-6)


@pytest.mark.skipif(not shutil.which("xppaut"), reason="XPPAUT is not installed")
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_the_stored_trajectories_are_what_xppaut_gives(path):
    subprocess.run(["xppaut", "-silent", shutil.copy(path, "model.ode")], check=True, capture_output=True, timeout=60)
    assert np.loadtxt("output.dat") == pytest.approx(np.loadtxt(path.with_suffix(".dat")), rel=1e-6, abs=1e-7)


def test_names_are_reported_as_first_declared_and_set_in_any_case(ask):
    Path("m.ode").write_text("PAR Cap=2\ndPrey/dt=PREY*(1-prey/cap)\ninit pREY=1\n")
    assert [e["state"] for e in ask("equilibria m.ode --set CAP=3")["equilibria"]] == [
        {"Prey": 0},
        {"Prey": pytest.approx(3)},
    ]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("y[1..3]'=-y[j]", "arrays"),
        ("y'=-del_shft(y,1,1)", "arrays"),
        ("table f f.tab", "table"),
        ("global 1 x-1 {x=0}", "global"),
        ("y'=2x", r"2\*x"),
        ("y'=zz", "unknown name"),
        ("par x=1", "already declared"),
        ("init q=1", "no equation"),
    ],
)
def test_refusals_name_the_line(line, cause):
    Path("m.ode").write_text(f"# a comment\nx'=-x\n{line}\ndone\n")
    with pytest.raises(mottle.InputError, match=f"m.ode: line 3: .*{cause}"):
        mottle.load("m.ode")


def test_functions_that_double_at_each_level_are_refused():
    levels = "".join(f"f{i + 1}(a)=f{i}(a)+f{i}(a+1)\n" for i in range(50))
    Path("m.ode").write_text(f"x'=f50(x)\nf0(a)=a\n{levels}")
    with pytest.raises(mottle.InputError, match="line 1: .*longer than"):
        mottle.load("m.ode")


PIECES = [
    "x'",
    "dx/dt",
    "x(t+1)",
    "x(0)",
    "y'",
    "=",
    "=",
    "=",
    "x",
    "y",
    "a",
    "1",
    "-2",
    "0",
    "par",
    "p",
    "i",
    "init",
    "aux",
    "number",
    "@",
    "total",
    "dt",
    "meth=d",
    "d",
    "done",
    "!",
    "f(a)",
    "f(x)",
    "(",
    ")",
    "+",
    "*",
    "^",
    ",",
    "\\\n#",
    '"',
    "heav",
    "if",
    "then",
    "else",
    "ln",
    "[",
    "t",
    "pi",
    "\n",
    "\n",
    "\n",
]


@settings(max_examples=600)
@given(st.lists(st.sampled_from(PIECES), max_size=20).map(" ".join) | st.text(max_size=30))
def test_any_file_gives_a_model_or_a_clear_error(text):
    Path("m.ode").write_text("z'=-z\n" + text, errors="replace")
    try:
        with warnings.catch_warnings(action="ignore"):
            assert "z" in mottle.load("m.ode").fields
    except mottle.InputError as error:
        assert str(error).startswith("m.ode: ") and "\n" not in str(error)


@pytest.mark.parametrize("settings", ["par r=2; k=4\n@ total=1", "par k=4;r=2;\n@ dt=0.1; total=1;"])
def test_semicolons_part_assignments(settings):
    Path("m.ode").write_text(f"x'=r-x\n{settings}\ndone\n")
    assert mottle.simulate("m.ode")["x"].values[-1] == pytest.approx(1.264241, abs=1e-6)


def test_ignored_options_that_change_the_output_get_a_note(ask):
    Path("m.ode").write_text(
        "x'=-x\n@ total=1, TRANSIENT=0.5, meth=rk4\n@ range=1, rangeover=x, poimap=section, stoch=0\n"
    )
    notes = [note.split(" is ignored")[0] for note in ask("simulate m.ode")["notes"]]
    assert notes == [
        f"m.ode: line {line}: the option {option}"
        for line, option in [(2, "transient=0.5"), (3, "range=1"), (3, "poimap=section")]
    ]


def test_a_delay_written_as_a_call_is_not_advised_to_become_a_product():
    Path("m.ode").write_text("x'=x*(1-x(t-tau))\npar tau=1\n")
    with pytest.raises(mottle.InputError, match="line 1: .*is written .* delay"):
        mottle.load("m.ode")


#: For x' = -x(t - 1): the start, and x(1) and x(2) by the method of steps.
PASTS = [("x(0)=1", 0, -1 / 2), ("x(0)=1+t", 1 / 2, -1 / 3), ("init x=1", 1, 0), ("x(0)=1\ninit x=3", 2, -1 / 2)]


@pytest.mark.filterwarnings("ignore:.*is evaluated")
@pytest.mark.parametrize(("start", "first", "second"), PASTS)
def test_a_delay_has_the_past_that_xppaut_gives_it(start, first, second):
    Path("m.ode").write_text(f"x'=-Delay(X,tau)\npar tau=1\n{start}\n@ total=2,dt=.001,nout=1000,delay=2\ndone\n")
    run = mottle.simulate("m.ode")
    assert run["x"].values[1:] == pytest.approx([first, second], abs=1e-8)
    assert any("its past is 0" in note for note in mottle.summary(run)["notes"]) == start.startswith("init")
    if shutil.which("xppaut"):
        subprocess.run(["xppaut", "-silent", "m.ode"], check=True, capture_output=True, timeout=60)
        assert np.loadtxt("output.dat")[1:, 1] == pytest.approx([first, second], abs=2e-3)


@pytest.mark.parametrize(("option", "excess"), [("meth=euler", -1), ("meth=rungekutta", 0)])
def test_a_wiener_parameter_is_shared_and_follows_the_rule_of_the_method(option, excess):
    """For dx = x dW, log x - W is -t/2 by Itô's rule, and 0 by Stratonovich's."""
    Path("m.ode").write_text(f"wiener w\nx'=x*W\ny'=w\naux z=w\ninit x=1\n@ total=2,{option}\ndone\n")
    with pytest.warns(mottle.MottleWarning, match="aux z is left out"):
        end = mottle.simulate(mottle.load("m.ode", {"simulate.max_step": 0.002})).isel(t=-1)
    assert float(np.log(end["x"]) - end["y"]) == pytest.approx(excess, abs=0.01)


@pytest.mark.parametrize("method", ["cvode", "gear", "83dp", "5dp", "2rb", "rungekutta", "qualrk", "stiff"])
def test_the_note_on_noise_says_what_xppaut_does(method):
    Path("m.ode").write_text(f"wiener w\nx'=w\n@ total=1, meth={method}\ndone\n")
    (note,) = mottle.load("m.ode").notes
    draws_noise = method in ("rungekutta", "qualrk", "stiff")
    assert ("as in XPPAUT" in note, "XPPAUT draws no noise" in note) == (draws_noise, not draws_noise)
    if shutil.which("xppaut"):
        subprocess.run(["xppaut", "-silent", "m.ode"], check=True, capture_output=True, timeout=60)
        assert np.loadtxt("output.dat")[:, 1].any() == draws_noise


def test_besseli_has_its_true_value():
    """Debian's XPPAUT 6.11 gives 0 for it, so the value is from Abramowitz and Stegun's table 9.8."""
    Path("m.ode").write_text("x'=besseli(1,2)*exp(-2)\n@ total=1\ndone\n")
    assert mottle.simulate("m.ode")["x"][-1] == pytest.approx(0.2152692892, rel=1e-9)
