"""ASCII grids, GeoTIFF files and workbooks; classes and gaps."""

import sys
from datetime import date
from pathlib import Path

import mottle
import numpy as np
import openpyxl
import pytest
import rasterio

GRID = "ncols 4\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 0.5\nNODATA_value -9999\n1 2 3 4\n5 6 7 8\n"
DOMAIN = {"x": [0, 2], "y": [0, 1]}
CENTRES, VALUES = {"x": [0.25, 0.75, 1.25, 1.75], "y": [0.25, 0.75]}, [[5, 1], [6, 2], [7, 3], [8, 4]]
NORTH_UP = rasterio.Affine(0.5, 0, 0, 0, -0.5, 1)


def grid(text=GRID):
    Path("grid.asc").write_text(text)
    return {"file": "grid.asc"}


def geotiff(*bands, transform=NORTH_UP, scale=1.0, **options):
    bands = np.uint8(bands or [[[1, 2, 3, 4], [5, 6, 7, 8]]])
    with rasterio.open("map.tif", "w", "GTiff", 4, 2, len(bands), None, transform, "uint8", **options) as raster:
        raster.write(bands)
        raster.scales = [scale] * len(bands)
    return {"file": "map.tif"}


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return {"file": "book.xlsx"}


@pytest.mark.parametrize(
    "write",
    [
        grid,
        lambda: grid(GRID.upper().replace("LLCORNER 0", "LLCENTER 0,25").replace("0.5", "0,5").replace("3 4", "3\n4")),
        lambda: grid(GRID.replace("cellsize 0.5", "dx 0.5\ndy 0.5").replace("NODATA_value -9999\n", "")),
        lambda: grid(GRID.replace("5 6", "−9999 6")) | {"fill": 5},
        geotiff,
    ],
)
def test_a_raster_has_its_first_row_in_the_north(table_of, write):
    coordinates, values = table_of(write(), **DOMAIN)
    assert (coordinates, values.tolist()) == (CENTRES, VALUES)


def test_a_raster_covers_its_pixels_and_no_more(read):
    with pytest.raises(mottle.InputError, match="the data cover x from 0 to 2, but the domain is \\[0, 10\\]"):
        read(grid(), x=[0, 10], y=[0, 1])


def test_nearest_gives_each_pixel_its_value_up_to_its_edge(read):
    table = read(grid() | {"interpolation": "nearest"}, **DOMAIN).data["q"]
    assert table(np.array([0, 0.499, 0.501, 2]), np.array([0, 0.501, 0.499, 1])).tolist() == [5, 1, 6, 4]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7", "-9999", "there is a gap: no value at x = 1.25, y = 0.25"),
        ("7", "NA", "line 8: 'NA' is not a number"),
        ("7 8", "7", "the header announces 2 rows of 4 values, but 7 values follow"),
        ("7 8", "7 8 9", "the header announces .* but 9 values follow"),
        ("yllcorner 0\n", "", "the header lacks yllcorner"),
        ("ncols 4", "ncols 40000000", "it has 2 x 40000000 values, more than the limit"),
    ],
)
def test_a_faulty_grid_is_refused(read, old, new, message):
    with pytest.raises(mottle.InputError, match=f"data.q: grid.asc: {message}"):
        read(grid(GRID.replace(old, new)), **DOMAIN)


def test_a_geotiff_has_bands_a_scale_and_gaps(table_of):
    entry = geotiff(np.zeros((2, 4)), [[2, 4, 6, 8], [10, 12, 255, 16]], scale=0.5, nodata=255)
    with pytest.raises(mottle.InputError, match="map.tif: it has 2 bands"):
        table_of(entry, **DOMAIN)
    with pytest.raises(mottle.InputError, match="there is a gap: no value at x = 1.25, y = 0.25"):
        table_of(entry | {"variable": 2}, **DOMAIN)
    assert table_of(entry | {"variable": 2, "fill": 7}, **DOMAIN)[1].tolist() == VALUES


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    ("transform", "message"), [(None, "does not say where it lies"), (rasterio.Affine.rotation(10), "is rotated")]
)
def test_a_geotiff_must_lie_along_its_axes(read, transform, message):
    with pytest.raises(mottle.InputError, match=message):
        read(geotiff(transform=transform), **DOMAIN)


def test_classes_become_values_before_they_are_interpolated(cli):
    geotiff([[41, 41, 52, 52], [41, 41, 52, 11]])
    Path("m.toml").write_text(
        'equations = { u = "laplace(u) + q" }\ninitial = { u = 0 }\nsimulate = { until = 1, tolerance = 1e-3 }\n'
        'domain = { x = [0, 2], y = [0, 1], boundary = "no-flux" }\n'
        'data = { q = { file = "map.tif", classes = { 11 = 0, 41 = 1.0, 52 = 0.3 } } }'
    )
    assert mottle.load("m.toml").data["q"](1.0, 0.75) == pytest.approx(0.65)
    cli("simulate m.toml --set data.q.interpolation=nearest --set data.q.classes.11=2 -o run.nc")
    assert mottle.open_result("run.nc")["u"][-1].mean() == pytest.approx((4 + 0.9 + 2) / 8, rel=1e-6)


def test_a_code_without_a_value_is_refused(read):
    with pytest.raises(mottle.InputError, match="data.q: classes: the data have codes without a value: 3, 8\\."):
        read(grid() | {"classes": dict.fromkeys([1, 2, 4, 5, 6, 7], 1)}, **DOMAIN)


def test_a_workbook_is_read_like_a_table(table_of):
    rows = [
        ["Rain gauge, plot 3"],
        [],
        [None, "date", "rain"],
        [None, date(2020, 2, 28), 1],
        [None, date(2020, 3, 1), 2.5],
    ]
    coordinates, values = table_of(workbook(Notes=[["collected in", 2020]], Rain=rows))
    assert (coordinates, values.tolist()) == ({"t": [0, 2]}, [1, 2.5])


def test_of_several_sheets_one_must_be_named(table_of):
    entry = workbook(wet=[["t", "q"], [0, 1], [1, 2]], dry=[["t", "q"], [0, 0], [1, "=B2+1"]])
    assert table_of(entry | {"sheet": "wet"})[1].tolist() == [1, 2]
    with pytest.raises(mottle.InputError, match="book.xlsx: several sheets hold numbers: wet, dry"):
        table_of(entry)
    # No program has worked the formula out.
    with pytest.raises(mottle.InputError, match="book.xlsx: line 3: there is a gap"):
        table_of(entry | {"sheet": "dry"})


@pytest.mark.parametrize(("write", "library"), [(geotiff, "rasterio"), (workbook, "openpyxl")])
def test_a_missing_library_and_a_damaged_file_get_a_message(read, monkeypatch, write, library):
    entry = write()
    Path(entry["file"]).write_bytes(Path(entry["file"]).read_bytes()[:100])
    with pytest.raises(mottle.InputError, match="damaged"):
        read(entry, **DOMAIN)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(mottle.InputError, match=f'needs the library {library}.*pip install ".\\[data\\]"'):
        read(entry, **DOMAIN)


def test_a_grid_takes_the_scale_that_gdal_left_beside_it(table_of):
    band = '<PAMRasterBand band="1"><Offset>3</Offset><Scale>0.5</Scale></PAMRasterBand>'
    Path("grid.asc.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert (table_of(grid(), **DOMAIN)[1] == 3 + 0.5 * np.array(VALUES)).all()
