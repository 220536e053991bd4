"""NetCDF by the CF conventions. The map's value is its y."""

import tracemalloc
from pathlib import Path

import h5netcdf
import mottle
import numpy as np
import pytest
import xarray as xr

CENTRES = np.arange(10) + 0.5
NORTH_FIRST = np.repeat(CENTRES[::-1, None], 10, axis=1)
SQUARE = {"x": [0, 10], "y": [0, 10]}
MAP = {
    "equations": {"u": "laplace(u) - u"},
    "data": {"q": {"file": "map.nc"}},
    "domain": SQUARE | {"boundary": "no-flux", "points": 10},
    "initial": {"u": "1 + 0.1*cos(pi*x/10)"},
    "outputs": {"seen": "q"},
    "simulate": {"until": 1, "tolerance": 1e-3},
}


def save(coordinates, dimensions=("y", "x"), **others):
    xr.Dataset({"cover": (dimensions, NORTH_FIRST)} | others, coordinates).to_netcdf("map.nc", engine="h5netcdf")


def save_stored(values, **attributes):
    """As they are, without xarray's own fill value."""
    with h5netcdf.File("line.nc", "w") as file:
        file.dimensions = {"x": len(values)}
        file.create_variable("x", ("x",), data=np.arange(len(values), dtype=float))
        file.create_variable("q", ("x",), data=values).attrs.update(attributes)
    return {"file": "line.nc"}


@pytest.mark.parametrize(
    ("dimensions", "north", "east"),
    [
        (("y", "x"), ("lat", {}), ("lon", {})),
        (("x", "y"), ("x", {"axis": "Y"}), ("y", {"axis": "X"})),
        (("row", "col"), ("a", {"standard_name": "projection_y_coordinate"}), ("b", {"standard_name": "longitude"})),
        (("j", "i"), ("j", {"units": "degrees_north"}), ("i", {"units": "degree_E"})),
    ],
)
def test_a_map_from_north_to_south_is_not_upside_down(dimensions, north, east):
    save({north[0]: (dimensions[0], CENTRES[::-1], north[1]), east[0]: (dimensions[1], CENTRES, east[1])}, dimensions)
    run = mottle.simulate(MAP)
    assert abs(run["seen"] - run["y"]).max() < 1e-12


def test_coordinates_that_no_attribute_lists_are_found_and_bounds_are_no_data(table_of):
    bounds = (("x", "end"), np.add.outer(CENTRES, [-0.5, 0.5]))
    save({}, lat=("y", CENTRES[::-1]), lon=("x", CENTRES, {"bounds": "ends"}), ends=bounds, crs=0)
    assert table_of("map.nc", **SQUARE)[1][0].tolist() == CENTRES.tolist()


def test_a_map_that_lies_elsewhere_is_refused():
    save({"lat": ("y", CENTRES[::-1]), "lon": ("x", 30 * CENTRES)})
    with pytest.raises(mottle.InputError, match="data.q: the data cover x from 15 to 285"):
        mottle.load(MAP)


def test_a_map_without_coordinates_is_not_assumed_to_fit_in_silence():
    save({"x": CENTRES})
    with pytest.warns(mottle.MottleWarning, match="data.q: the file has no coordinates for 'y'"):
        run = mottle.simulate(MAP)
    assert len(mottle.summary(run)["warnings"]) == 1


def test_a_coordinate_that_only_counts_does_not_hide_the_true_one_in_silence(read):
    save({"y": np.arange(10), "x": CENTRES, "lat": ("y", CENTRES[::-1])})
    (warning,) = read("map.nc", x=[0, 10], y=[0, 9]).warnings
    assert "'y' only counts the values, but is used in place of 'lat'" in warning


def test_a_rotated_grid_is_not_taken_for_a_rectangular_one_in_silence():
    east, north = np.meshgrid(CENTRES, CENTRES)
    save({"lon": (("y", "x"), east + 0.1 * north), "lat": (("y", "x"), north - 0.1 * east)})
    assert "curved or rotated" in mottle.load(MAP).warnings[0]
    save({"lon": (("j", "i"), east + 0.1 * north), "lat": (("j", "i"), north - 0.1 * east)}, ("j", "i"))
    with pytest.raises(mottle.InputError, match="curved or rotated"):
        mottle.load(MAP)


@pytest.mark.parametrize("other", ["distance_to_road", "day", "mask"])
def test_another_variable_is_neither_the_data_nor_their_coordinate(other):
    xr.Dataset({"day_length": ("x", [1.0, 3, 2, 4]), other: ("x", [7.0, 3, 0, 10])}).to_netcdf(
        "line.nc", engine="h5netcdf"
    )
    experiment = mottle.load(MAP | {"data": {"day_length": "line.nc"}, "outputs": {}, "domain": {"x": [0, 10]}})
    assert experiment.to_dict()["data"]["day_length"]["axes"] == ["x"] and "no coordinates" in experiment.warnings[0]
    assert experiment.data["day_length"](np.array([0, 5])).tolist() == [1, 2]


def test_a_transect_keeps_its_name_and_coordinates_have_no_valid_range(table_of):
    along = ("x", [0, 300.0], {"units": "degrees_north", "axis": "Y", "valid_range": [-180, 180]})
    xr.Dataset({"q": ("x", [1.0, 2], {"valid_range": "0, 100"})}, {"x": along}).to_netcdf("line.nc", engine="h5netcdf")
    assert table_of("line.nc", x=[0, 300])[0] == {"x": [0, 300]}


@pytest.mark.parametrize(
    ("stored", "attributes", "meant"),
    [
        (np.uint8([1, 255, 100]), {"valid_range": np.uint8([0, 100])}, [1, 100]),
        (np.float32([1, -1, 0.1]), {"valid_min": 0.1}, [1, 0.1]),
        (np.float32([1, 9.96921e36, 3]), {}, [1, 3]),
        (np.int16([1, -32767, 3]), {}, [1, 3]),
        (np.int16([1, -9, 3]), {"missing_value": np.int16(-9)}, [1, 3]),
        (np.int16([10, 900, 500]), {"scale_factor": 0.1, "add_offset": 2.0, "valid_max": np.int16(500)}, [3, 52]),
        (np.int16([10, 900, 400]), {"scale_factor": 0.1, "valid_range": [0.0, 50.0]}, [1, 40]),
        (np.int8([1, -1, -56]), {"_Unsigned": "true", "valid_range": np.int8([0, -56])}, [1, 200]),
    ],
)
def test_invalid_and_unwritten_values_are_gaps(table_of, stored, attributes, meant):
    entry = save_stored(stored, **attributes)
    with pytest.raises(mottle.InputError, match="data.q: line.nc: there is a gap: no value at x = 1\\."):
        table_of(entry, x=[0, 2])
    assert table_of(entry | {"fill": -7}, x=[0, 2])[1] == pytest.approx([meant[0], -7, meant[1]])


def test_a_byte_has_no_default_fill(table_of):
    assert table_of(save_stored(np.uint8([0, 255, 3])), x=[0, 2])[1].tolist() == [0, 255, 3]


def test_a_huge_variable_is_refused_before_it_is_loaded():
    with h5netcdf.File("map.nc", "w") as file:
        file.dimensions = {"y": 30000, "x": 30000}
        file.create_variable("q", ("y", "x"), "f4", chunks=(100, 100))
    tracemalloc.start()
    with pytest.raises(mottle.InputError, match="30000 x 30000 values, more than the limit"):
        mottle.load(MAP)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1e8


def test_a_file_that_is_cut_short_is_called_damaged():
    save({"y": CENTRES, "x": CENTRES})
    Path("map.nc").write_bytes(Path("map.nc").read_bytes()[:3000])
    with pytest.raises(mottle.InputError, match="data.q: map.nc: the NetCDF file is damaged"):
        mottle.load(MAP)
