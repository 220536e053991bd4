import mottle
import numpy as np
import pytest


@pytest.fixture
def read():
    """The experiment that has this entry as q."""

    def load(entry, **domain):
        tables = {"equations": {"u": "q"}, "data": {"q": entry}, "initial": {"u": 0}}
        return mottle.load(tables | ({"domain": domain | {"boundary": "no-flux"}} if domain else {}))

    return load


@pytest.fixture
def table_of(read):
    """Its coordinates, as lists, and its values."""

    def unpack(entry, **domain):
        table = read(entry, **domain).data["q"]
        return {axis: np.round(along, 9).tolist() for axis, along in table.coordinates.items()}, table.values

    return unpack
