"""Coefficients from files and arrays. In `shown`, the start is the coefficient itself."""

from pathlib import Path

import mottle
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.pde.coefficients.sampling import sample

LINE = {"x": [0, 2], "boundary": "no-flux", "points": 8}
PLANE = LINE | {"y": [0, 1]}


def loaded(entry, domain=LINE):
    return mottle.load({"equations": {"u": "-u"}, "data": {"q": entry}, "initial": {"u": "q"}, "domain": domain})


def shown(entry, domain=LINE):
    experiment = loaded(entry, domain)
    return sample([experiment.initial["u"]], experiment.grid, np.zeros(0))[0], *experiment.grid.coordinates()


def saved(text, encoding="utf-8"):
    Path("q.csv").write_bytes(text.encode(encoding))
    return {"file": "q.csv"}


@pytest.mark.parametrize(
    "text",
    [
        "x,q\n0,0.5\n1,1.5\n2,2.5\n",
        "0 0.5\n2 2.5\n1 1.5",
        "# x,quality\n0.0e0,5e-1\n2.0e0,2.5e0\n",
        "Survey of the marsh\r\nDistance (km);Quality\r\n0;0,5\r\n1;1,5\r\n2;2,5\r\n;\r\n",
        ",x,cover\n0,0,0.5\n1,1,1.5\n2,2,2.5\n",
        '"x" "cover"\n"1" 0 0.5\n"2" 2 2.5\n',
        "q\tx\n0.5\t0\n2.5\t2\n",
        "site,x,rain,q\nA,0,7,0.5\nB,2,NA,2.5\n",
        ",x,,q\n,0,,0.5\n,2,,2.5\n",
        "km,cover\n0,0.5\n2,2.5\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_people_save_them(text, encoding):
    values, x = shown(saved(text, encoding))
    assert values == pytest.approx(x + 0.5)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,q\n0,0,0\n0,1,10\n2,0,2\n2,1,12\n",
        "lat,lon,cover\n1,2,12\n1,0,10\n0,2,2\n0,0,0\n",
        "0,0,0\n0,1,10\n2,0,2\n2,1,12\n",
        "y\\x,0,1,2\n1,10,11,12\n0,0,1,2\n",
        "x,0,1\n0,0,10\n2,2,12\n",
    ],
)
def test_maps_as_rows_or_as_a_pivot_table(text):
    values, x, y = shown(saved(text), PLANE)
    assert values == pytest.approx(x + 10 * y)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_variables_and_data_arrays_are_read_by_their_coordinates(engine):
    array = xr.DataArray([[10.0, 12], [0, 2]], {"y": [1.0, 0], "x": [0.0, 2]})
    xr.Dataset({"cover": array, "rain": 0 * array}).to_netcdf("map.nc", engine=engine)
    for entry in ({"file": "map.nc", "variable": "cover"}, array):
        values, x, y = shown(entry, PLANE)
        assert values == pytest.approx(x + 10 * y)
    with pytest.raises(mottle.InputError, match="data.q: map.nc: .*no variable 'q'"):
        loaded("map.nc", PLANE)


@given(st.lists(st.floats(-9, 9), min_size=4, max_size=12), st.sampled_from(["periodic", "no-flux", "hostile"]))
@settings(max_examples=30)
def test_a_plain_array_has_the_values_at_the_grid_points(values, boundary):
    assert shown(np.array(values), LINE | {"boundary": boundary, "points": len(values)})[0] == pytest.approx(values)


def test_on_a_ring_the_ends_are_joined():
    assert shown([0, 2, 4, 6], {"x": [0, 2], "points": 8})[0] == pytest.approx([0, 1, 2, 3, 4, 5, 6, 3])


def test_a_cubic_spline_is_exact_for_a_cubic():
    places = np.array([0, 0.3, 1, 1.2, 2])
    values, x = shown({"x": places, "values": places**3, "interpolation": "cubic"})
    assert values == pytest.approx(x**3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,q\n0,1\n1,\n2,1\n", "q.csv: line 3: there is a gap"),
        ("x,q\n0,1\n1,NA\n2,1\n", "q.csv: line 3: there is a gap"),
        ("x,q\n0,1\n1,#DIV/0!\n2,1\n", "q.csv: line 3: there is a gap"),
        ("x,q\n0,1\n1,1\n", "the data cover x from 0 to 1, but the domain is \\[0, 2\\]"),
        ("x,q\n0,1\n1,1\n1,3\n2,1\n", "q.csv: there are two values at x = 1"),
        ("x,y,q\n0,0,0\n0,1,10\n2,0,2\n", "q.csv: there is a gap: no value at x = 2, y = 1"),
        ("x,y,q\n0,0,0\n0,1,1\n2,0,2\n2,1,2\n", "it varies in y, but there is no domain.y"),
        ("x,rain,cover\n0,1,1\n2,1,1\n", "q.csv: it is unclear which column"),
        ("1,2,3,4\n5,6,7,8\n", "q.csv: .*layout is unclear"),
        ("t,q\n1/2/2020,1\n1/3/2020,2\n", "q.csv: line 2: .* is a date"),
        ("", "q.csv: found no rows"),
    ],
)
def test_refusals_name_the_entry(text, message):
    with pytest.raises(mottle.InputError, match=f"data.q: {message}"):
        loaded(saved(text))


def test_an_array_with_a_gap_is_refused_with_its_place():
    with pytest.raises(mottle.InputError, match="data.q: there is a gap: no value at x = 1"):
        loaded(xr.DataArray([1, np.nan, 1], {"x": [0, 1, 2]}))


RAIN = {"t": [0, 1, 1.01, 1.02, 4], "values": [0, 0, 100, 0, 0.5]}
FORCED = {"equations": {"u": "laplace(u) + rain*u"}, "data": {"rain": RAIN}, "simulate": {"until": 4}}


@pytest.mark.parametrize("method", ["spectral", "stencil", None])
def test_a_table_in_time_is_a_forcing_and_no_pulse_of_it_is_missed(method):
    source, growth = FORCED | {"initial": {"u": 2}}, np.exp(np.trapezoid(RAIN["values"], RAIN["t"]))
    if method:
        source = mottle.load(
            source | {"domain": {"x": [0, "2*pi"]}}, {"initial.u": "2 + cos(x)", "simulate.method": method}
        )
    assert mottle.simulate(source)["u"][-1].mean() == pytest.approx(2 * growth, rel=1e-5)


def test_a_forcing_must_cover_the_run():
    with pytest.raises(mottle.InputError, match="data.rain: the data cover t from 0 to 4, .* to 5"):
        mottle.simulate(mottle.load(FORCED | {"initial": {"u": 1}}, {"simulate.until": 5}))


def test_tables_serve_in_time_and_space_and_at_walls():
    """u = t²x/2 + t."""
    source = {
        "equations": {"u": "laplace(u) + source"},
        "data": {
            "source": {"t": [0, 2], "x": [0, 1], "values": [[1, 1], [1, 3]]},
            "level": {"t": [0, 2], "values": [0, 2]},
        },
        "walls": {"u": {"left": "u = level", "right": "dx(u) = level^2/2"}},
    }
    run = mottle.simulate(source | {"domain": {"x": [0, 1]}, "initial": {"u": 0}, "simulate": {"until": 2}})
    assert abs(run["u"] - run["t"] ** 2 * run["x"] / 2 - run["t"]).max() < 1e-5


@pytest.mark.parametrize("ridge", ["q", "max(0, 10 - 100*abs(x - 41.1))"])
def test_a_narrow_ridge_is_not_missed(ridge):
    table = {"x": [0, 41, 41.1, 41.2, 100], "values": [0, 0, 10, 0, 0]}
    source = {"equations": {"u": f"laplace(u) + {ridge}"}, "data": {"q": table}, "domain": {"x": [0, 100]}}
    run = mottle.simulate(source | {"initial": {"u": 1}, "simulate": {"until": 1}})
    assert 100 * (run["u"][-1].mean() - 1) == pytest.approx(1, rel=2e-2)


def test_data_stay_with_the_result_and_replace_a_parameter(cli):
    saved("x,r\n0,1\n2,3\n")
    Path("base.toml").write_text(
        '[equations]\nu = "-r*u"\n[parameters]\nr = 1\n[initial]\nu = 1\n[simulate]\nuntil = 1\n'
    )
    Path("m.toml").write_text(
        'model = "base.toml"\n[data]\nr = { file = "q.csv" }\n[domain]\nx = [0, 2]\nboundary = "no-flux"\n'
    )
    cli("simulate m.toml -o run.nc")
    saved("x,r\n0,2\n2,2\n")
    again, other = mottle.simulate("run.nc"), mottle.simulate(mottle.load("run.nc", {"data.r.file": "q.csv"}))
    assert abs(again["u"][-1] - np.exp(-1 - again["x"])).max() < 1e-5
    assert abs(other["u"][-1] - np.exp(-2)).max() < 1e-5
