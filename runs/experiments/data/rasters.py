"""Rasters: GeoTIFF files and ESRI's ASCII grids. The coordinates are those of the pixels' centres."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ....core.arrays import Array
from ....core.errors import InputError, plural, shorten
from ....pde.base.grid import SAME_PLACE
from .content import Content, optional_library, require_size
from .table_lines import MISSING, number

_HEADER_LINE = re.compile(r"\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)[ \t]+(\S+)", re.I)
#: The characters of an ASCII grid that are converted at a time, which bounds the memory.
_BLOCK = re.compile(r".{1,131072}\S*", re.S)


def _raster(x: Array, y: Array, values: Array) -> Content:
    """A single row or column is a transect."""
    coordinates = {axis: along for axis, along in {"y": y, "x": x}.items() if len(along) > 1}
    return Content(coordinates, values.squeeze(), is_raster=True)


def is_ascii_grid(text: str) -> bool:
    first = _HEADER_LINE.match(text)
    return first is not None and first[1].lower() in ("ncols", "nrows")


def _header(text: str) -> tuple[dict[str, float], int]:
    """The header's entries, and the position at which it ends."""
    header, end = {}, 0
    while match := _HEADER_LINE.match(text, end):
        key, end = match[1].lower(), match.end()
        value = np.nan if key == "nodata_value" and MISSING.fullmatch(match[2]) else number(match[2])
        if value is None:
            raise InputError(f"{match[1]}: expected a number, got '{shorten(match[2])}'")
        header[key] = value
    return header, end


def _centres(header: dict[str, float], axis: str, count_key: str) -> Array:
    size, corner = header.get(f"d{axis}", header.get("cellsize")), header.get(f"{axis}llcorner")
    if size is None or size <= 0:
        raise InputError("the header needs a cellsize above 0")
    first = header.get(f"{axis}llcenter") if corner is None else corner + size / 2
    if first is None:
        raise InputError(f"the header lacks {axis}llcorner")
    return first + size * np.arange(int(header[count_key]))


def _spelt_out(word: str, text: str) -> float:
    """A value in a form that NumPy may not know, such as one with a typographic minus."""
    value = np.nan if word.lower() == "nan" else number(word)
    if value is None:
        line = next(count for count, words in enumerate(map(str.split, text.split("\n")), 1) if word in words)
        raise InputError(f"line {line}: '{shorten(word)}' is not a number. Write a gap as NODATA_value")
    return value


def _pixel_values(text: str, start: int) -> Array:
    parts = [np.zeros(0)]
    for block in _BLOCK.finditer(text, start):
        # GIS programs write the decimal mark of the computer's language.
        words = block[0].replace(",", ".").split()
        try:
            parts.append(np.array(words, float))
        except ValueError:
            parts.append(np.array([_spelt_out(word, text) for word in block[0].split()]))
    return np.concatenate(parts)


def _packing(path: Path) -> tuple[float, float]:
    """The scale and the offset, which GDAL keeps in a file beside the grid."""
    beside = path.with_name(path.name + ".aux.xml")
    if not beside.is_file():
        return 1.0, 0.0
    try:
        about = ElementTree.parse(beside)
        return float(about.findtext("PAMRasterBand/Scale", "1")), float(about.findtext("PAMRasterBand/Offset", "0"))
    except (OSError, ValueError, ElementTree.ParseError):
        raise InputError(f"{beside.name} may say how its values are scaled, but cannot be read") from None


def read_ascii_grid(path: Path, text: str) -> Content:
    """By NumPy, since GDAL takes a word that is no number as 0, and ignores values beyond the stated size."""
    header, end = _header(text)
    shape = [header.get(key, 0) for key in ("nrows", "ncols")]
    if any(count < 1 or count % 1 for count in shape):
        raise InputError("the header needs ncols and nrows, as whole numbers above 0")
    rows, columns = map(int, shape)
    require_size([rows, columns])
    x, y = _centres(header, "x", "ncols"), _centres(header, "y", "nrows")
    values = _pixel_values(text, end)
    if len(values) != rows * columns:
        raise InputError(f"the header announces {rows} rows of {columns} values, but {len(values)} values follow")
    if (gap := header.get("nodata_value")) is not None:
        # The header and the pixels may give the largest single-precision number to different digits.
        values[np.isclose(values, gap, rtol=1e-6 if abs(gap) > 1e30 else 0.0, atol=0)] = np.nan
    scale, offset = _packing(path)
    return _raster(x, y[::-1], values.reshape(rows, columns) * scale + offset)


def _band(raster: Any, variable: str | None) -> int:
    """The number of the wanted band, from 1."""
    names = {name: band for band, name in zip(raster.indexes, raster.descriptions, strict=True) if name}
    bands = {str(band): band for band in raster.indexes} | names
    if variable in bands:
        return bands[variable]
    if variable is None and raster.count == 1:
        return 1
    cause = "" if variable is None else f"there is no band '{shorten(variable)}'; "
    listed = f" ({shorten(', '.join(names))})" if names else ""
    raise InputError(f"{cause}it has {plural(raster.count, 'band')}{listed}. Choose one, as with variable = 1")


def _pixels(raster: Any, variable: str | None) -> Content:
    require_size(raster.shape)
    band, to_map = _band(raster, variable), raster.transform
    if to_map.is_identity:
        raise InputError(
            "the image does not say where it lies. Give it coordinates, as with "
            "gdal_translate -a_ullr LEFT TOP RIGHT BOTTOM in.tif out.tif"
        )
    # By how many pixels a rotation moves the farthest one.
    if max(abs(to_map.b * raster.height / to_map.a), abs(to_map.d * raster.width / to_map.e)) > SAME_PLACE:
        raise InputError("the raster is rotated against its coordinates. Align it, as with gdalwarp in.tif out.tif")
    stored = raster.read(band, masked=True)
    if stored.dtype.kind == "c":
        raise InputError("its values are complex numbers")
    values = stored.astype(float).filled(np.nan) * raster.scales[band - 1] + raster.offsets[band - 1]
    x = to_map.c + to_map.a * (np.arange(raster.width) + 0.5)
    y = to_map.f + to_map.e * (np.arange(raster.height) + 0.5)
    return _raster(x, y, values)


def read_geotiff(path: Path, variable: str | None) -> Content:
    rasterio = optional_library("rasterio", "reading a GeoTIFF")
    try:
        # With this one driver, a file cannot make GDAL read from anywhere else.
        with rasterio.open(path.absolute(), driver="GTiff") as raster:
            return _pixels(raster, variable)
    except (rasterio.errors.RasterioError, ZeroDivisionError):
        raise InputError("the GeoTIFF is damaged, or its pixels have no size") from None
