"""Long tables, pivot tables in time, and codes for gaps."""

import tracemalloc
from pathlib import Path

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.runs.experiments.data import table_cells

ROWS = 30_000


def saved(lines):
    Path("q.csv").write_text("\n".join(lines) + "\n")
    return {"file": "q.csv"}


def long_table(row="{0},{1}", header="t,q"):
    return [header, *(row.format(i, i / 8) for i in range(ROWS))]


@pytest.fixture
def slow_rows(monkeypatch):
    """The numbers of the lines that were read cell by cell."""
    numbers, cell_by_cell = [], table_cells.Columns._cell_by_cell

    def counted(self, rows):
        numbers.extend(line.number for line in rows)
        return cell_by_cell(self, rows)

    monkeypatch.setattr(table_cells.Columns, "_cell_by_cell", counted)
    return numbers


@pytest.mark.parametrize("corner", ["x\\t", "x (m/s) / time (days)"])
def test_a_pivot_table_whose_corner_names_time(table_of, corner):
    coordinates, values = table_of(saved([f"{corner},0,5,10", "0,0,5,10", "10,1,6,11"]), x=[0, 10], y=[0, 10])
    assert (coordinates, values.tolist()) == ({"t": [0, 5, 10], "x": [0, 10]}, [[0, 1], [5, 6], [10, 11]])


@pytest.mark.parametrize(
    ("value", "warns"), [(-9999, True), (-99.9, True), (-3000, True), (-3.4e38, True), (-9998, False), (50, False)]
)
def test_a_code_for_a_gap_is_not_used_in_silence(read, value, warns):
    warnings = read(saved(["t,q", "0,1", f"1,{value}", "2,3"])).warnings
    assert [text.startswith(f"data.q: {value:g} is used as a value, at 1 place.") for text in warnings] == [
        True
    ] * warns


def test_the_warning_reaches_the_result():
    tables = {"equations": {"u": "q"}, "initial": {"u": 0}, "simulate": {"until": 2}}
    with pytest.warns(mottle.MottleWarning, match="-9999 is used as a value"):
        mottle.simulate(tables | {"data": {"q": saved(["t,q", "0,1", "1,-9999", "2,3"])}})


@pytest.mark.parametrize(
    "lines",
    [
        long_table(),
        long_table("  {0}   {1}", "t q"),
        long_table('"{0}","site, north",{0},{1},', ",site,t,q,"),
        [line.replace(".", ",") for line in long_table("{0};{1}", "t;q")],
    ],
    ids=["commas", "spaces", "quotes and words", "decimal commas"],
)
def test_a_long_table_is_read_by_numpy(table_of, slow_rows, lines):
    coordinates, values = table_of(saved(lines))
    assert coordinates["t"] == list(range(ROWS)) and (values == np.arange(ROWS) / 8).all()
    assert len(slow_rows) < ROWS / 10


@given(st.integers(1, ROWS), st.sampled_from(["{0},{1} # checked", "\n,\n{0},{1},,", "'{0}', {0}/8"]))
@settings(max_examples=5)
def test_an_odd_line_is_read_wherever_it_stands(table_of, at, row):
    lines = long_table()
    lines[at] = row.format(at - 1, (at - 1) / 8)
    assert (table_of(saved(lines))[1] == np.arange(ROWS) / 8).all()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("24999;nan", "there is a gap"),
        ("24999;", "there is a gap"),
        ("24999;1;2", "expected 2 cells"),
        ("24999;1,5", "'1,5' has a comma, but other numbers have a point"),
    ],
)
def test_a_fault_far_down_is_refused_with_its_line(read, row, message):
    lines = long_table("{0};{1}", "t;q")
    lines[25_000] = row
    with pytest.raises(mottle.InputError, match=f"q.csv: line 25001: {message}"):
        read(saved(lines))


def test_gaps_take_the_value_of_fill(table_of, slow_rows):
    lines = long_table()
    lines[2::2] = [f"{i},{'NA' * (i % 3 > 0)}" for i in range(1, ROWS, 2)]
    values = table_of(saved(lines) | {"fill": -1})[1]
    assert (values[1::2] == -1).all() and (values[::2] == np.arange(0, ROWS, 2) / 8).all()
    assert len(slow_rows) < ROWS / 10


@pytest.mark.slow
def test_a_million_rows_take_little_memory(table_of):
    x, y = np.meshgrid(*[np.linspace(0, 1, 1000)] * 2, indexing="ij")
    np.savetxt("q.csv", np.reshape([x, y, x + 2 * y], (3, -1)).T, "%.12g", ",", header="x,y,q", comments="")
    tracemalloc.start()
    _, values = table_of("q.csv", x=[0, 1], y=[0, 1])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 250e6 and np.abs(values - x - 2 * y).max() < 1e-10


def test_a_pivot_table_has_one_decimal_mark_throughout(table_of):
    assert table_of(saved(["t;1,125;2,125", "0;0,5;1", "1;2;3"]), x=[1.125, 2.125])[0]["x"] == [1.125, 2.125]
