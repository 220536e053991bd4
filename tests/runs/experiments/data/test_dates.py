"""Dates in tables, NetCDF files and arrays."""

import json
import shutil
import sys
from datetime import datetime, timedelta
from pathlib import Path

import mottle
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

#: u' = q, and q is the number of days since the first date. So u = 50 after ten days.
DATED = {"equations": {"u": "q"}, "initial": {"u": 0}, "simulate": {"until": 10}}
FIXTURES = Path(__file__).parents[3] / "fixtures" / "format-1"


def series(times, **attributes):
    values = np.linspace(0, 10, len(times))
    xr.Dataset({"q": ("time", values)}, {"time": ("time", times, attributes)}).to_netcdf("q.nc", engine="h5netcdf")
    return {"file": "q.nc"}


def table(*dates, header="date,rain"):
    Path("q.csv").write_text("\n".join([header, *(f"{date},{i}" for i, date in enumerate(dates))]))
    return {"file": "q.csv"}


@pytest.mark.parametrize(("unit", "step", "as_stored"), [("days", 1, 50), ("hours", 12, 50 / 24)])
def test_netcdf_keeps_its_numbers_and_names_their_unit_unless_one_is_given(unit, step, as_stored):
    entry = series(step * np.arange(11 if unit == "days" else 21), units=f"{unit} since 2020-01-01 00:00:00")
    with pytest.warns(mottle.MottleWarning, match=f"data.q: t counts in {unit} since 2020-01-01, as the file"):
        assert mottle.simulate(DATED | {"data": {"q": entry}})["u"][-1] == pytest.approx(as_stored, rel=1e-6)
    in_days = mottle.load(DATED | {"data": {"q": entry}}, {"data.q.time_unit": "days"})
    assert mottle.simulate(in_days)["u"][-1] == pytest.approx(50, rel=1e-6)


def test_a_table_counts_in_days_and_says_so():
    with pytest.warns(mottle.MottleWarning, match="data.q: t counts in days since 2020-02-25, by default"):
        run = mottle.simulate(DATED | {"data": {"q": table("2020-02-25", "2020-03-06")}})
    assert run["u"][-1] == pytest.approx(5, rel=1e-6)


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [("seconds", 1), ("minutes", 60), ("hours", 3600), ("weeks", 604800), ("months", 2629800), ("years", 31557600)],
)
def test_units_and_an_origin(table_of, unit, seconds):
    entry = table("2019-12-31", "2021-01-01") | {"time_unit": unit, "origin": "2020-01-01"}
    assert table_of(entry)[0]["t"] == pytest.approx([-86400 / seconds, 366 * 86400 / seconds])


@pytest.mark.parametrize(
    "layout",
    ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S", "%d %B %Y %H:%M", "%b %d %Y %H:%M"],
)
@given(st.lists(st.integers(1, 10**6), min_size=1, max_size=5, unique=True))
@settings(max_examples=5)
def test_dates_in_any_usual_spelling(table_of, layout, minutes):
    dates = [datetime(2019, 12, 25) + timedelta(minutes=count) for count in [0, *minutes]]
    entry = table(*(f"{date:{layout}}" for date in dates)) | {"time_unit": "minutes"}
    assert table_of(entry)[0]["t"] == pytest.approx([0, *sorted(minutes)])


@pytest.mark.parametrize(
    ("dates", "header", "days"),
    [
        (["20200131", "20200301"], "Date,rain", [0, 30]),
        (["43835", "43864.5"], "Date,rain", [0, 29.5]),
        (["2020-01-31,north", "2020-02-01,"], "date,remarks,rain", [0, 1]),
        (["2020-01", "2020-03"], "month,rain", [0, 60]),
        (["2020-03-29T00:00+01:00", "2020-03-30T01:00+02:00"], "time,rain", [0, 1]),
        (["2020-01-31,2020,1", "2020-02-01,2020,2"], "date,year,month,rain", [0, 1]),
        (["2020-01-31,2020", "2020-02-01,2020"], "date,year,rain", [0, 1]),
    ],
)
def test_other_layouts(table_of, dates, header, days):
    assert table_of(table(*dates, header=header))[0]["t"] == days


def test_first_rows_with_gaps_are_not_taken_for_headers(table_of):
    Path("q.csv").write_text("Installed:,2019-12-01\ndate,q\n2020-01-01,\n2020-01-02,NA\n2020-01-03,-\n2020-01-04,1\n")
    with pytest.raises(mottle.InputError, match="line 3: there is a gap"):
        table_of("q.csv")
    with pytest.raises(mottle.InputError, match="line 5: there is a gap: '-' is not a number"):
        table_of({"file": "q.csv", "fill": 0})


def test_the_dates_of_a_survey_along_a_transect_are_no_coordinate(table_of):
    assert table_of(table("1/2/2020,0", "NA,1", header="date,x,cover"), x=[0, 1])[0] == {"x": [0, 1]}
    assert table_of(table(10000, 20000, header="timestamp,q"))[0] == {"t": [10000, 20000]}


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["01/02/2020", "01/03/2020"], "line 2: '01/02/2020' is a date, but could mean 2020-02-01 or 2020-01-02"),
        (["2021-02-28", "2021-02-29"], "line 3: '2021-02-29' is no date"),
        (["2021-02-28", "soon"], "line 3: 'soon' is no date"),
        (["31.12.68", "01.01.69"], "line 2: the years have two digits"),
        (["2021-02-28", ""], "a date is missing"),
    ],
)
def test_unclear_dates_are_refused(read, dates, message):
    with pytest.raises(mottle.InputError, match=f"data.q: q.csv: {message}"):
        read(table(*dates))


@pytest.mark.parametrize(("calendar", "days"), [("standard", 60), ("noleap", 59), ("360_day", 60), ("all_leap", 60)])
def test_an_origin_follows_the_calendar(table_of, calendar, days):
    entry = series([0, 100], units="days since 2020-1-1 0:0:0", calendar=calendar)
    assert table_of(entry | {"origin": "2020-03-01", "time_unit": "days"})[0]["t"] == [-days, 100 - days]


def test_the_standard_calendar_is_julian_before_its_reform(table_of):
    """By Julian day numbers, 1 January of the year 1 is 1721424, and 1 January 2000 is 2451545."""
    entry = series([730121, 730131], units="days since 1-1-1 00:00:0.0")
    assert table_of(entry | {"origin": "2000-01-01", "time_unit": "days"})[0]["t"] == [0, 10]


def test_another_calendar_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "cftime", None)
    with pytest.raises(mottle.InputError, match='needs the library cftime.*pip install ".\\[data\\]"'):
        read(series([0, 100], units="days since 2020-01-01", calendar="noleap") | {"origin": "2020-03-01"})


def test_plain_years_take_a_number_as_their_origin(read, table_of):
    entry = table(1900, 1901, 1903, header="Year,hares")
    assert table_of(entry | {"origin": 1900})[0]["t"] == [0, 1, 3]
    with pytest.raises(mottle.InputError, match="origin: the times are plain numbers"):
        read(entry | {"origin": "1900-01-01"})
    assert not read(entry).warnings
    assert "time_unit is not used" in read(table(0, 1, header="t,hares") | {"time_unit": "days"}).warnings[0]


def test_the_options_stay_with_a_result_and_with_another_file(cli):
    table("2020-01-01", "2020-01-21")
    Path("m.toml").write_text(
        'equations = { u = "q" }\ninitial = { u = 0 }\nsimulate = { until = 1 }\n'
        'data = { q = { file = "q.csv", time_unit = "weeks", origin = 2020-01-08 } }'
    )
    cli("simulate m.toml -o run.nc")
    assert mottle.simulate("run.nc")["u"][-1] == pytest.approx(10.5 / 20, rel=1e-6)
    series([0, 480], units="hours since 2020-01-01")
    assert mottle.simulate(mottle.load("run.nc", {"data.q.file": "q.nc"}))["u"][-1] == pytest.approx(5.25, rel=1e-6)


def test_a_released_run_with_a_dated_file_is_resumed():
    entry = series(np.arange(11), units="days since 2020-01-01")
    shutil.copy(FIXTURES / "dated.nc", "run.nc")
    assert "source" not in json.loads(mottle.open_result("run.nc").attrs["experiment"])["data"]["q"]
    with pytest.warns(mottle.MottleWarning, match="t counts in days"):
        run = mottle.simulate(DATED | {"data": {"q": entry}}, output="run.nc", resume=True)
    assert run["u"][-1] == pytest.approx(50, rel=1e-6)


def test_two_records_that_begin_on_different_days_are_not_aligned_in_silence():
    data = {"q": table("2020-01-01", "2020-02-01"), "r": series([24, 999], units="hours since 2019-12-31")}

    def warnings(**more):
        entries = {name: entry | {"time_unit": "days"} | more for name, entry in data.items()}
        return mottle.load(DATED | {"data": entries}).warnings

    assert not warnings()
    table("2019-12-01", "2020-02-01")
    assert "q, r count their dates from different days" in warnings()[0] and not warnings(origin="2020-01-01")


@pytest.mark.parametrize("domain", [{}, {"domain": {"x": [0, 1], "points": 8}, "initial": {"u": "cos(2*pi*x)"}}])
def test_a_pulse_that_is_too_brief_for_the_steps_gets_a_warning(domain):
    pulse = {"t": [0, 3.3333333, 3.3333334, 3.3333335, 10], "values": [0, 0, 1e7, 0, 0]}
    with pytest.warns(mottle.MottleWarning, match="data.q: it has a pulse so brief .* simulate.max_step = 1.0e-07"):
        mottle.simulate(DATED | {"data": {"q": pulse}} | domain)


@pytest.mark.slow
def test_one_minute_of_rain_in_a_year_is_not_missed():
    rain = np.zeros(525_601)
    rain[200_003] = 1
    tables = DATED | {"data": {"q": {"t": np.arange(len(rain)), "values": rain}}, "simulate": {"until": 525_600}}
    assert mottle.simulate(tables)["u"][-1] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(
    ("header", "rows", "days"),
    [
        ("Year,Month,Day,rain", ["2020,2,28", "2020,3,1"], [0, 2]),
        ("month,year,rain", ["12,2020", "1,2021"], [0, 31]),
        ("time,rain", ["20191231", "20200101"], [0, 1]),
        ("Time (hours),rain", [0, 36], [0, 1.5]),
        ("date,hour,rain", ["2020-01-01,18", "2020-01-02,6"], [0, 0.5]),
        ("date,time,rain", ["2020-01-01,1830", "2020-01-02,0630"], [0, 0.5]),
        ("date,month,rain", ["2020-12-01,12", "2021-01-01,1"], [0, 31]),
        ("date,day,rain", ["2020-12-01,5", "2020-12-03,7"], [5, 7]),
        ("week,rain", [0, 2], [0, 14]),
        ('"#","Date Time, GMT-05:00","Temp"', ["1,01/30/20 11:00 PM", "2,01/31/20 11:00 AM"], [0, 0.5]),
    ],
)
def test_times_as_loggers_and_notebooks_have_them(table_of, header, rows, days):
    assert table_of(table(*rows, header=header) | {"time_unit": "days"})[0]["t"] == days


def test_monthly_means_stand_for_their_whole_months():
    entry = table("2021-01-16 12:00", "2021-02-15 00:00") | {"origin": "2021-01-01", "time_unit": "days"}
    tables = DATED | {"data": {"q": entry}, "simulate": {"until": 59}}
    with pytest.raises(mottle.InputError, match='use interpolation = "nearest"'):
        mottle.simulate(tables)
    run = mottle.simulate(mottle.load(tables, {"data.q.interpolation": "nearest"}))
    assert run["u"][-1] == pytest.approx(59 - (15.5 + 45) / 2, rel=1e-5)


def test_an_unknown_unit_of_time_is_named(read):
    assert "'day as %Y%m%d.%f' is not known" in read(series([20200101, 20200102], units="day as %Y%m%d.%f")).warnings[0]
