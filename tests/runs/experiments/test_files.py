import csv
import json
import warnings
from pathlib import Path

import mottle
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.runs.experiments.kernel_tables import parse_table

CLEAN = """\
# Räuber und Beute
[equations]
u = "d*laplace(u) + alpha*u*(1 - conv(K, u)) - u^2/4"
[parameters]
d = 0.25
alpha = -0.5
[kernels]
K = { table = "kernel.csv" }
[domain]
x = [-5, 5]
"""
TABLE = "distance,weight\n0,1\n0.5,0.75\n2,0\n"


def loaded(text=CLEAN, table=TABLE, encoding="utf-8", newline="\n"):
    Path("sub").mkdir(exist_ok=True)
    Path("sub/m.toml").write_text(text, encoding, newline=newline)
    Path("sub/kernel.csv").write_text(table, encoding, newline=newline)
    return mottle.load("sub/m.toml")


def meaning(experiment):
    return (
        experiment.model.equations,
        experiment.model.parameter_values,
        experiment.to_dict()["kernels"],
        experiment.to_dict()["domain"],
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline):
    assert meaning(loaded(encoding=encoding, newline=newline)) == meaning(loaded())
    Path("m.ode").write_text("# Räuber\nx'=-a*x\npar a=2\ndone\n", encoding, newline=newline)
    assert mottle.load("m.ode").parameters == {"a": 2}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("alpha*u*(1 - conv(K, u)) - u^2/4", "α·u×(1\u00a0−\u00a0conv(K, u)) − u²/4"),
        ("d = 0.25", 'd = "0.25"'),
        ("d = 0.25", "d = 1/4  # a quarter"),
        ("d = 0.25", "d = .25"),
        ("d = 0.25", "d\u00a0=\u00a0“2.5×10⁻¹”"),
        ("alpha = -0.5", "α = −0.5"),
        ("[-5, 5]", "[−10/2, '5']"),
        (
            'u = "d*laplace(u) + alpha*u*(1 - conv(K, u)) - u^2/4"',
            "u = d*laplace(u) + alpha*u*(1 - conv(K, u)) - u^2/4",
        ),
    ],
)
def test_pasted_and_typed_forms(old, new):
    assert old in CLEAN and meaning(loaded(CLEAN.replace(old, new))) == meaning(loaded())


@pytest.mark.parametrize(
    "table",
    [
        "Dispersal of seeds\n\nAbstand;Gewicht\n0;1\n0,5;0,75\n;\n2;0\n\n",
        '"0","1"\n"0,5","0,75"\n"2","0"',
        "0\t1\t\n1/2\t7.5E-01\t\n2\t0\t",
        "# comment\n0 1\n0.5   0.75\n2 0",
        "weight,distance\n1,0\n0.75,0.5\n0,2",
    ],
)
def test_tables_as_spreadsheets_save_them(table):
    assert parse_table(table) == [[0, 1], [0.5, 0.75], [2, 0]]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("0,1\n1,n/a\n2,0", "line 2"),
        ("d,w\nNaN,1\n1,1\n2,0", "line 2"),
        ("0;1\n1,000;0", "could mean 1.000 or 1000"),
        ("0;0.5\n1,5;0", "one decimal mark"),
        ("0,1\n0,2", "listed twice"),
        ("", "no rows"),
    ],
)
def test_unclear_tables_are_refused(table, cause):
    with pytest.raises(mottle.InputError, match=f"m.toml: kernels.K.table: .*{cause}"):
        loaded(table=table)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[parameters]", "[paramters]", "paramters: unknown key. Did you mean 'parameters'"),
        ("x = [-5, 5]", "x = [-5, 5]\npionts = 64", "domain.pionts: unknown key. Did you mean 'points'"),
        ("x = [-5, 5]", "x = [-5, 5]\nuntil = 64", "It belongs in [simulate]"),
        ("[-5, 5]", "[5, -5]", "domain.x: expected [left, right] with left < right, but the ends are reversed"),
        ("0.25", "nan", "parameters.d: expected a finite number"),
        ("0.25", "true", "parameters.d: expected a number"),
        ("0.25", "0,25", "Decimals take a point"),
        ("d = 0.25", "d = 1\nd = 2", "line 6: not valid TOML (the key is given twice)"),
        ("d = 0.25", "u = 1", "parameters.u: the name is already declared"),
        ('table = "kernel.csv"', 'shape = "gausian", range = 1', "Did you mean 'gaussian'"),
        ('table = "kernel.csv"', 'shape = "tophat", range = "alpha"', "kernels.K.range: expected a number from 0 up"),
        ("kernel.csv", "missing.csv", "missing.csv: there is no such file"),
        ("x = [-5, 5]", "x = [-5, 5]\ny = [0, 1]\npoints = 100000", "domain.points: the grid has more than the limit"),
        ("x = [-5, 5]", 'x = [-5, 5]\nboundary = "noflux"', "Did you mean 'no-flux'"),
        ("[equations]", 'model = "m.toml"\n[equations]', "in a circle"),
        ("[domain]", "#" * 2_000_001 + "\n[domain]", "larger than the limit"),
    ],
    ids=lambda text: text[:25],
)
def test_bad_files_get_one_message(cli, old, new, message):
    with pytest.raises(mottle.InputError):
        loaded(CLEAN.replace(old, new))
    text = cli("simulate sub/m.toml", 2).stderr
    assert text.startswith("error: sub/m.toml: ") and message in text and text.count("\n") == 1


@settings(max_examples=400)
@given(st.integers(0, len(CLEAN)), st.integers(0, 6), st.text("[]{}=\"',.\n#-09 uαx/\\", max_size=4))
def test_any_damage_gives_an_experiment_or_a_clear_error(at, removed, added):
    try:
        assert loaded(CLEAN[:at] + added + CLEAN[at + removed :]).fields
    except mottle.InputError as error:
        assert str(error).startswith("sub/m.toml: ")


@given(st.text('0123456789.,;\t "e-/\n#x', max_size=40))
def test_any_table_gives_rows_or_a_clear_error(text):
    try:
        assert np.isfinite(parse_table(text)).all()
    except mottle.InputError as error:
        assert "line" in str(error) or "no rows" in str(error)


def test_a_file_overrides_its_model_key_by_key():
    Path("m.toml").write_text(
        'model = "nonlocal-cooperation"\n[parameters]\nalpha = 0.4\n[kernels]\nphi = { shape = "laplace" }\n'
    )
    experiment = mottle.load("m.toml", {"d1": "1/2", "simulate.until": 5})
    document = experiment.to_dict()
    assert [experiment.parameters[name] for name in ("alpha", "d1", "d2")] == [0.4, 0.5, 10]
    assert (
        document["kernels"]["phi"] == {"shape": "laplace", "range": "delta"} and document["simulate"]["frames"] == 201
    )
    with pytest.raises(mottle.InputError, match="parameters.alpah: .*Did you mean 'alpha'"):
        mottle.load({"model": "nonlocal-cooperation", "parameters": {"alpah": 1}})


@pytest.mark.slow
def test_a_result_is_plain_netcdf_and_runs_again_from_itself(cli):
    table = "\n".join(f"{i / 1000},{1 - i / 4000}" for i in range(4001))
    loaded(CLEAN + '[initial]\nu = "1 + 0.1*noise()"\n[simulate]\nuntil = 1\nframes = 4\nseed = 7', table)
    cli("simulate sub/m.toml -o first.nc")
    Path("sub/kernel.csv").unlink()
    cli("simulate first.nc -o again.nc")
    with xr.open_dataset("first.nc") as first, xr.open_dataset("again.nc") as again:
        xr.testing.assert_identical(first, again)
        assert first["u"].dims == ("t", "x") and (first.attrs["format_version"], first.attrs["seed"]) == (1, 7)
        assert json.loads(first.attrs["experiment"])["parameters"]["d"] == 0.25


def test_an_output_that_is_too_large_is_refused_at_once():
    with pytest.raises(mottle.InputError, match="simulate.frames: the result would take"):
        mottle.simulate(
            mottle.load("nonlocal-cooperation", {"domain.points": 2**24, "simulate.frames": 10**6}), output="out.nc"
        )
    assert not list(Path().iterdir())


def test_text_stays_text_in_exports_and_labels():
    with warnings.catch_warnings(action="ignore"):
        result = mottle.sweep("dispersion", "nonlocal-cooperation", over={"delta": [1, -1]}, workers=1)
    result["regime"] = ("delta", ["=1+cmd()", r"$\nonsense$"])
    mottle.save(result, "out.csv")
    with open("out.csv") as handle:
        rows = list(csv.DictReader(handle))
    assert (rows[0]["regime"], rows[1]["delta"]) == ("'=1+cmd()", "-1.0")
    assert r"\$\nonsense\$" in [text.get_text() for text in mottle.plot(result, "out.png").legends[0].get_texts()]


@pytest.mark.parametrize(
    "table",
    [
        ",distance,weight\n0,0.0,1\n1,0.5,0.75\n2,2.0,0\n",
        '"","distance","weight"\n"1",0,1\n"2",0.5,0.75\n"3",2,0\n',
        '"";"distance";"weight"\n"4";0;1\n"7";0,5;0,75\n"9";2;0\n',
        '"distance" "weight"\n"1" 0 1\n"2" 0.5 0.75\n"3" 2 0\n',
        "   distance  weight\n0       0.0    1.00\n1       0.5    0.75\n2       2.0    0.00\n",
        ",Unnamed: 0,weight,distance\n0,0,1,0\n1,1,0.75,0.5\n2,2,0,2\n",
        ",distance,weight\nno.,m,1/m\n0,0,1\n1,0.5,0.75\n2,2,0\n",
        ",0,1\n0,0.0,1\n1,0.5,0.75\n2,2.0,0\n",
        ",distance,weight\nnear,0,1\nmiddle,0.5,0.75\nfar,2,0\n",
        ",distance,weight\n,0,1\n,0.5,0.75\n,2,0\n",
        "#X,W\n####\n0,1 #N/A before\n#0.2,9\n0.5,0.75 #TODO\n2,0\n",
    ],
)
def test_index_columns_and_comments(table):
    assert parse_table(table) == [[0, 1], [0.5, 0.75], [2, 0]]


@pytest.mark.parametrize(
    ("table", "line"),
    [
        ("distance,weight\n#DIV/0!,1.5\n0.5,1.25\n1,0\n", 2),
        ("0,1\n#N/A,0.5\n2,0\n", 2),
        ("0;1\n1;0,5\n#WERT!;#WERT!\n", 3),
        ("#REF!\t2\n1\t1\n2\t0\n", 1),
        ("0,1\n#######,0.5\n2,0\n", 2),
        ("d,w\nNA,NA\n1,1\n2,0\n", 2),
        (",d,w\n0,0,1\n1,0.5,#N/A\n2,2,0\n", 3),
        (",d,w\n0,0,1\n1,0.5,\n2,2,0\n", 3),
        ("distance,weight,sd\n0,1,0.1\n1,0.5,0.1\n2,0,0.1\n", 2),
        ("0,1,0.1\n1,0.5,0.1\n2,0,0.1\n", 1),
        (",distance\n0,0\n1,0.5\n2,2\n", 2),
        ("d,w,site\n0,1,north\n2,0,south\n", 2),
    ],
)
def test_error_cells_and_unclear_columns_are_refused_with_their_line(table, line):
    with pytest.raises(mottle.InputError, match=f"^line {line}: "):
        parse_table(table)
