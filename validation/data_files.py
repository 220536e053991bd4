"""One map, or one series of dates, written in every format, orientation and layout that [data] reads.

Each function gives, for each file that it writes, a description and the entry that names the file.
"""

import csv
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import rasterio
import xarray as xr

Entry = dict[str, Any]
Rows = list[list[Any]]


class Folder:
    def __init__(self, path: Path) -> None:
        self._path, self._numbers = path, count()

    def new(self, suffix: str) -> Path:
        return self._path / f"{next(self._numbers)}{suffix}"

    def text(self, rows: Iterable[Sequence[Any]], separator: str = ",", encoding: str = "utf-8") -> Entry:
        """With semicolons go decimal commas."""
        mark = "," if separator == ";" else "."
        with open(path := self.new(".csv"), "w", newline="", encoding=encoding) as file:
            cells = ([repr(c).replace(".", mark) if isinstance(c, float) else c for c in row] for row in rows)
            csv.writer(file, delimiter=separator).writerows(cells)
        return {"file": str(path)}

    def workbook(self, rows: Rows) -> Entry:
        book = openpyxl.Workbook()
        book.active.append(["Notes on the survey"])
        sheet = book.create_sheet("Counts")
        for row in rows:
            sheet.append(row)
        book.save(path := self.new(".xlsx"))
        return {"file": str(path)}

    def netcdf(self, dataset: xr.Dataset, engine: Any = "h5netcdf") -> Entry:
        dataset.to_netcdf(path := self.new(".nc"), engine=engine)
        return {"file": str(path)}

    def tables(self, name: str, rows: Rows) -> Iterator[tuple[str, Entry]]:
        yield f"{name}, with commas", self.text(rows)
        yield f"{name}, with semicolons", self.text(rows, ";", "utf-8-sig")
        yield f"{name}, with tabs in UTF-16", self.text(rows, "\t", "utf-16")
        yield f"{name}, in a workbook", self.workbook(rows)


def _map_tables(folder: Folder, x: list[float], y: list[float], values: np.ndarray) -> Iterator[tuple[str, Entry]]:
    points = [[x[i], y[j], values[i, j].item()] for i, j in np.ndindex(values.shape)]
    yield from folder.tables("columns", [["x", "y", "cover"], *points])
    yield (
        "columns, backwards",
        folder.text([["cover", "Northing (m)", "Easting (m)"], *(p[::-1] for p in points[::-1])]),
    )
    north_first = [[y[j], *values[:, j].tolist()] for j in reversed(range(len(y)))]
    yield from folder.tables("pivot, north first", [["y\\x", *x], *north_first])
    yield "pivot, x down", folder.text([["x", *y], *([x[i], *values[i].tolist()] for i in range(len(x)))])


def _map_datasets(x: list[float], y: list[float], values: np.ndarray) -> Iterator[tuple[str, xr.Dataset]]:
    def dataset(first: str, second: str, **coordinates: Any) -> xr.Dataset:
        return xr.Dataset({"cover": ((first, second), values)}, coordinates)

    yield "coordinate variables", dataset("lon", "lat", lon=x, lat=y)
    yield "auxiliary coordinates", dataset("x", "y", lon=("x", x), lat=("y", y))
    yield "axis attributes", dataset("i", "j", i=("i", x, {"axis": "X"}), j=("j", y, {"axis": "Y"}))
    east, north = ({"standard_name": f"projection_{axis}_coordinate"} for axis in "xy")
    yield "standard names", dataset("column", "row", a=("column", x, east), b=("row", y, north))
    lon, lat = np.meshgrid(x, y, indexing="ij")
    yield "coordinates in two dimensions", dataset("i", "j", lon=(("i", "j"), lon), lat=(("i", "j"), lat))


def _rasters(folder: Folder, x: list[float], y: list[float], values: np.ndarray) -> Iterator[tuple[str, Entry]]:
    size, north_first = x[1] - x[0], values.T[::-1]
    for anchor, shift in (("corner", size / 2), ("center", 0.0)):
        header = {"ncols": len(x), "nrows": len(y), f"xll{anchor}": x[0] - shift, f"yll{anchor}": y[0] - shift}
        lines = [f"{key} {value!r}" for key, value in (header | {"cellsize": size, "NODATA_value": -9999}).items()]
        lines += [" ".join(map(repr, row)) for row in north_first.tolist()]
        (path := folder.new(".asc")).write_text("\n".join(lines))
        yield f"ASCII grid by its {anchor}", {"file": str(path)}
    for name, rows, top, step in (("north", north_first, y[-1], -size), ("south", values.T, y[0], size)):
        to_map = rasterio.Affine(size, 0, x[0] - size / 2, 0, step, top - step / 2)
        path = folder.new(".tif")
        with rasterio.open(path, "w", "GTiff", len(x), len(y), 1, "EPSG:32612", to_map, "float64") as raster:
            raster.write(rows, 1)
        yield f"GeoTIFF, {name} first", {"file": str(path)}


def map_files(folder: Folder, x: list[float], y: list[float], values: np.ndarray) -> Iterator[tuple[str, Entry]]:
    """For values[x, y] at the centres of square pixels."""
    yield from _map_tables(folder, x, y, values)
    yield from _rasters(folder, x, y, values)
    for name, dataset in _map_datasets(x, y, values):
        first, second = dataset["cover"].dims
        turned = dataset.transpose(second, first).isel({second: slice(None, None, -1)})
        yield f"NetCDF-4 with {name}", folder.netcdf(dataset)
        yield f"NetCDF-3 with {name}, north first", folder.netcdf(turned, "scipy")
        yield f"DataArray with {name}", {"values": turned["cover"].isel({first: slice(None, None, -1)})}


def _series_tables(folder: Folder, dates: list[datetime], values: list[float]) -> Iterator[tuple[str, Entry]]:
    pairs = list(zip(dates, values, strict=True))
    yield from folder.tables("dates", [["Date", "rain"], *map(list, pairs)])
    for layout in ("%d.%m.%Y %H:%M", "%Y/%m/%d %I:%M %p", "%d-%b-%Y %H:%M:%S", "%Y-%m-%dT%H:%MZ"):
        yield f"dates as {layout}", folder.text([["rain", "time"], *([v, f"{d:{layout}}"] for d, v in pairs[::-1])])
    zoned = ([f"{d + timedelta(hours=2):%Y-%m-%dT%H:%M}+02:00", v] for d, v in pairs)
    yield "dates in a time zone, without a header", folder.text(zoned)
    parted = ([f"{d:%Y-%m-%d}", f"{d:%H:%M}", v] for d, v in pairs)
    yield "dates and times of day", folder.text([["date", "time", "rain"], *parted])
    # Between two places with the same value, it is the same everywhere.
    yield "pivot, dates down", folder.text([["date\\x", 0, 1], *([d, v, v] for d, v in pairs)])
    yield "pivot, dates across", folder.text([["x", *dates], [0, *values], [1, *values]])


def series_files(folder: Folder, dates: list[datetime], values: list[float]) -> Iterator[tuple[str, Entry]]:
    """For x from 0 to 1."""
    yield from _series_tables(folder, dates, values)
    yield "inline", {"t": dates, "values": values}
    yield "DataArray", {"values": xr.DataArray(values, {"time": np.array(dates, "datetime64[ns]")})}
    for unit, engine in product(("seconds", "hours", "days"), ("h5netcdf", "scipy")):
        times = [(date - datetime(1950, 1, 1)) / timedelta(**{unit: 1}) for date in dates]
        when = ("record", times, {"units": f"{unit} since 1950-1-1 0:0:0"})
        yield f"{engine} in {unit}", folder.netcdf(xr.Dataset({"rain": ("record", values)}, {"when": when}), engine)
