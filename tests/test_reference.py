"""The docstrings are complete and their examples are true, and the reference pages say the same."""

import doctest
import inspect
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import mottle
import pytest

ROOT = Path(__file__).parents[1]
reference = SimpleNamespace(**runpy.run_path(ROOT / "tools" / "reference.py"))
NAMES = [name for name in mottle.__all__ if not name.startswith("__")]
FUNCTIONS = [name for name in NAMES if name.islower()]
METHODS = ["Experiment.updated", "Experiment.to_dict"]

# Fields and parameters have names that no result uses for anything else.
FIELDS = ("u", "v")
ALLEE = {"equations": {"u": "laplace(u) + u*(1 - u)*(u - a)"}, "parameters": {"a": 0.25}}
INVASION = ALLEE | {"domain": {"x": [0, 100], "boundary": "no-flux"}, "initial": {"u": "1/(1 + exp(x - 20))"}}
BRUSSELATOR = {
    "equations": {"u": "laplace(u) + a - (b + 1)*u + u^2*v", "v": "d*laplace(v) + b*u - u^2*v"},
    "parameters": {"a": 1, "b": 3, "d": 9},
    "domain": {"x": [0, 30]},
}
STRIPES = {"equations": {"u": "a*u - u - 2*laplace(u) - laplace(laplace(u)) - u^3"}, "parameters": {"a": 0.01}}
EPIDEMIC = {"equations": {"u": "v - a*u*v", "v": "a*u*v - v"}, "parameters": {"a": 2}, "initial": {"u": 0.9, "v": 0.1}}
LOGISTIC_MAP = {
    "kind": "map",
    "equations": {"u": "a*u*(1 - u/b)"},
    "parameters": {"a": 3.2, "b": 1},
    "initial": {"u": 0.3},
}
DELAYED_LOGISTIC_MAP = {"kind": "map", "equations": {"u": "a*u*(1 - v)", "v": "u"}, "parameters": {"a": 1.5}}
PATCH = {
    "equations": {"u": "laplace(u) + u*(1 - u)"},
    "parameters": {"a": 3},
    "domain": {"x": [0, "a"], "boundary": "hostile"},
    "initial": {"u": "0.1*sin(pi*x/a)"},
    "simulate": {"until": 1},
}
SQUARE = PATCH | {"domain": {"x": [0, "a"], "y": [0, "a"], "boundary": "hostile"}}
NONLOCAL_PATCH = PATCH | {
    "equations": {"u": "laplace(u) + u*(1 - conv(near, u))"},
    "kernels": {"near": {"formula": "exp(-x^2)"}},
}
#: So stiff that the run changes its method.
STIFF = {
    "equations": {"u": "laplace(u) - 2*v(t - 1)", "v": "1e5*(u - v)*(1 + u^2)"},
    "domain": {"x": [0, "2*pi"]},
    "initial": {"u": "cos(x)", "v": "cos(x)"},
    "simulate": {"until": 4},
}
CHEMOTAXIS = {
    "equations": {"u": "laplace(u) - a*dx(u*dx(v)) + u*(1 - u)"},
    "constraints": {"v": "laplace(v) + u - v"},
    "parameters": {"a": 1},
}
NOISY = {
    "equations": {"u": "laplace(u) + 1 - u + 0.01*noise()"},
    "domain": {"x": [0, 10], "points": 32},
    "initial": {"u": 1},
    "simulate": {"until": 1},
}

#: A function, its arguments, and some names that only such a call brings into the result.
CALLS = [
    ("simulate", LOGISTIC_MAP, {}, "pattern"),
    ("simulate", SQUARE, {}, "y walls"),
    ("simulate", NONLOCAL_PATCH, {"check": True}, "checked kernel_walls kernel_factors"),
    ("simulate", STIFF, {}, "switches reason"),
    ("simulate", NOISY, {}, "FIELD_power calculus"),
    ("equilibria", EPIDEMIC, {"include_negative": True}, "conserved eigenvalues"),
    ("portrait", BRUSSELATOR, {"starts": [{"u": 1, "v": 1}]}, "period"),
    ("portrait", EPIDEMIC, {}, "conserved"),
    ("portrait", {"equations": {"u": "u*(1 - u - 2*v)", "v": "v*(1 - v - 2*u)"}}, {}, "from"),
    ("cycles", BRUSSELATOR, {}, "multipliers"),
    (
        "bifurcate",
        BRUSSELATOR,
        {"vary": "b=1:3", "along": "a=0.5:1.2", "cycles": True},
        "l1 last_period locus_state codimension_two ginzburg_landau",
    ),
    ("bifurcate", LOGISTIC_MAP, {"vary": "a=2:3.5"}, "coefficient"),
    ("bifurcate", DELAYED_LOGISTIC_MAP, {"vary": "a=1.5:2.5"}, "angle"),
    ("bifurcate", EPIDEMIC, {"vary": "a=0.5:2"}, "conserved"),
    ("orbit", LOGISTIC_MAP, {}, "samples min"),
    ("orbit", LOGISTIC_MAP, {"vary": "a=2.5,3.2", "along": "b=1,2"}, "counts"),
    ("orbit", LOGISTIC_MAP, {"basins": "u=0.2,0.4"}, "basin share"),
    ("dispersion", BRUSSELATOR, {"k": [1, 1j]}, "k_imag fastest_mode mode_k"),
    ("dispersion", NOISY, {}, "FIELD_power power_peak"),
    ("dispersion", EPIDEMIC, {}, "conserved"),
    ("turing_thresholds", BRUSSELATOR, {"vary": "b=1:3", "finite": True}, "boundary growth_slope"),
    (
        "turing_thresholds",
        BRUSSELATOR,
        {"vary": "b=1:5", "along": "a=0.5:2:8", "compare": "d=8,9"},
        "turing_hopf regime",
    ),
    ("turing_thresholds", BRUSSELATOR, {"vary": "b=1:3", "plane": True}, "quadratic hopf ginzburg_landau"),
    (
        "turing_thresholds",
        BRUSSELATOR,
        {"vary": "b=1:9", "along": "a=0.5:4:8", "plane": True},
        "changes regimes reason",
    ),
    ("steady", STRIPES, {"wavelength": 6.4, "vary": "a=0:0.02", "plane": True}, "zigzag transverse_growth"),
    ("steady", STRIPES, {"wavelength": 6.2, "vary": "a=0:0.02", "lattice": "square"}, "lattice shape"),
    ("steady", STRIPES, {"wavelength": 6.2, "vary": "a=0:0.02"}, "fastest bloch_growth points profiles"),
    ("steady", CHEMOTAXIS, {"wavelength": "2*pi", "vary": "a=3:8"}, "bloch"),
    ("steady", PATCH, {"at": "u=0", "vary": "a=3:3.5", "switch": True}, "ends"),
    ("steady", SQUARE, {"at": "u=0", "vary": "a=3:3.1"}, "speed_y place_y profile_width"),
    ("balloon", STRIPES, {"vary": "a=0:0.02", "wavelengths": [6.2], "workers": 1}, "boundaries"),
    ("speed", ALLEE, {"ahead": "u=0"}, "wave phase_speed duration"),
    ("speed", ALLEE, {"ahead": "u=0.25", "predict_only": True}, "tail_speed"),
    ("speed", ALLEE, {"ahead": "u=0", "vary": "a=0.3,0.6"}, "curve points"),
]
#: The keys of these entries are the names of kernels, of sides, or of kinds of attractor.
KEYED_BY_NAMES = ("kernel_factors", "kernel_walls", "walls", "counts")


def public(name):
    owner, _, member = name.partition(".")
    return getattr(getattr(mottle, owner), member) if member else getattr(mottle, owner)


def section(name, title):
    return reference.sections(inspect.getdoc(public(name))).get(title, "")


def keys_in(value):
    """At every depth."""
    if isinstance(value, list):
        return {key for item in value for key in keys_in(item)}
    if isinstance(value, dict):
        return {*value, *keys_in([item for key, item in value.items() if key not in KEYED_BY_NAMES])} - {*FIELDS}
    return set()


def general(name):
    return re.sub(rf"^({'|'.join(FIELDS)})(?=_|$)", "FIELD", name)


def assert_explained(function, result, axes=()):
    """Each variable is listed with its dimensions, and each key is named. `axes` are those that the user has named."""
    text = " ".join(section(function, "Returns").split())
    for name, variable in result.variables.items():
        if name not in axes:
            listed = re.findall(rf"`{general(name)}` (\([^:`]*\))", text)
            dimensions = [each for each in variable.dims if each not in axes]
            forms = {", ".join(dimensions) or "a number", ", ".join(["...", *dimensions])}
            assert any(f"({form})" in entry for form in forms for entry in listed), (name, variable.dims)
    assert {key for key in keys_in(mottle.summary(result)) if f"`{key}`" not in text} == set()


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES + METHODS)
def test_the_examples_print_what_they_say(name):
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(public(name)), {}, name, None, None)
    report = []
    assert doctest.DocTestRunner(verbose=False).run(examples, out=report.append).failed == 0, "".join(report)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_has_an_example_that_prints_something(name):
    assert any(example.want for example in doctest.DocTestParser().get_examples(section(name, "Examples")))


@pytest.mark.parametrize("name", FUNCTIONS + METHODS)
def test_every_argument_is_described_with_its_default(name):
    described = {}
    for head, text in reference.entries(section(name, "Parameters")):
        names, _, form = head.partition(" : ")
        assert text, head
        described |= {each.lstrip("*"): f"{form} {text}" for each in names.split(", ")}
    arguments = {key: value for key, value in inspect.signature(public(name)).parameters.items() if key != "self"}
    assert set(described) == set(arguments)
    for key, argument in arguments.items():
        # None stands for a behaviour, which the text describes.
        if argument.default not in (argument.empty, None):
            value = re.escape(repr(argument.default).replace("'", '"'))
            assert re.search(rf"default(:| is)? `?{value}", described[key]), key


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "model", "options", "expected"), CALLS, ids=[f"{call[0]}: {call[-1]}" for call in CALLS]
)
def test_every_part_of_a_result_is_explained(function, model, options, expected):
    result = public(function)(model, **options)
    assert set(expected.split()) <= {*map(general, result.variables), *keys_in(mottle.summary(result))}
    assert_explained(function, result, mottle.summary(result).get("axes", ()))


@pytest.mark.slow
def test_the_measures_of_a_run_are_explained():
    run = mottle.simulate(INVASION)
    assert mottle.summary(found := mottle.fronts(run))["fronts"]
    assert_explained("fronts", found)
    assert_explained("history", mottle.history(run, variable="u", threshold=0.5))
    assert set(re.findall(r"^ *- `(\w+)`:", section("pattern", "Returns"), re.M)) == set(mottle.pattern(run))


@pytest.mark.slow
def test_a_description_is_explained():
    description = mottle.describe(mottle.simulate(LOGISTIC_MAP))
    assert description["methods"]
    assert [key for key in description if f"`{key}`" not in section("describe", "Returns")] == []


def test_a_part_that_is_not_explained_is_noticed():
    result = mottle.orbit(LOGISTIC_MAP, steps=1000)
    for wrong in (
        result.assign(novelty=1),
        result.rename_dims(exponent="rank"),
        result.assign_attrs(summary='{"basins": [{"novelty": 1}]}'),
    ):
        with pytest.raises(AssertionError):
            assert_explained("orbit", wrong)


@pytest.mark.slow
def test_a_failed_run_is_explained():
    with pytest.raises(mottle.NumericalError) as failure:
        mottle.simulate({"equations": {"u": "u^2"}, "initial": {"u": 1}})
    assert "error" in mottle.summary(failure.value.partial)
    assert_explained("simulate", failure.value.partial)


@pytest.mark.slow
def test_a_sweep_is_explained():
    """Its other variables are the entries of the swept command's summary."""
    result = mottle.sweep("simulate", LOGISTIC_MAP, over={"a": [2, 3.2]}, seeds=2, workers=1)
    of_a_run = [
        name for name in result.data_vars if name in ("t", "steps", "integrator") or name.startswith(("u_", "pattern_"))
    ]
    assert {"u_max", "pattern_kind"} <= set(of_a_run)
    assert_explained("sweep", result.drop_vars(of_a_run), axes=("a", "seed"))


@pytest.mark.slow
def test_a_reproduction_is_explained():
    assert_explained("reproduce", mottle.reproduce("immigration-cooperation"))


@pytest.mark.parametrize("page", reference.PAGES)
def test_the_page_is_up_to_date(page):
    text = (reference.FOLDER / page).read_text(encoding="utf-8")
    assert text == reference.filled(text, reference.PAGES[page]()), "run python tools/reference.py"


def test_only_the_marked_parts_of_a_page_are_replaced():
    page = "before\n<!-- begin list: written by tools/reference.py -->\n\nold\n\n<!-- end list -->\nafter\n"
    assert reference.filled(page, {"list": "new"}) == page.replace("old", "new")
    with pytest.raises(ValueError, match="end list"):
        reference.filled(page.replace("<!-- end list -->", ""), {"list": "new"})


def test_every_command_and_option_has_a_help_text():
    for name, command in reference.command_line.commands.items():
        assert command.help, name
        assert [each.name for each in command.params if each.param_type_name == "option" and not each.help] == []
