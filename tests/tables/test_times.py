"""Rows get the times that their columns mean, and several tables become one."""

import numpy as np
import pandas as pd
import pytest

from pttc_toolkit.cli.arguments import parse_arguments
from pttc_toolkit.errors import InputError, PttcWarning

HOURS = pd.date_range("2024-03-12", periods=48, freq="h")
QUARTERS = pd.date_range("2024-03-12", periods=192, freq="15min")


def table(times, **columns):
    return pd.DataFrame({**columns, "load_5": 90.0 + np.arange(len(times)) % 50})


def days(times):
    return {"Year": times.year, "Month": times.month, "Day": times.day}


def series(times, name="load_5"):
    return pd.DataFrame({name: 90.0 + np.arange(len(times))}, times.rename("time"))


def local(start, zone="Europe/Berlin", periods=16, freq="30min"):
    return pd.date_range(start, periods=periods, freq=freq, tz=zone)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p",
        "%d.%m.%y %H:%M", "%d-%b-%Y %H:%M", "%A, %B %d, %Y %I %p", "%d%b%Y:%H:%M:%S",
        "%Y%m%d:%H%M", "%Y%m%d%H", "%Y%m%dT%H%M%S", "%d.%m.%Y %H:%M - %d.%m.%Y 23:59 (CET)",
    ],
)  # fmt: skip
def test_spelling_of_a_time(read, saved, form):
    inputs = read(saved(table(HOURS, time=HOURS.strftime(form)).to_csv(index=False)))
    ahead = pd.Timedelta(hours=int("CET" in form))
    assert inputs.times.equals(HOURS) and inputs.instants.equals(HOURS - ahead)


DATES = HOURS.strftime("%Y-%m-%d")
LAYOUTS = {
    "hour": (HOURS, days(HOURS) | {"Hour": HOURS.hour}),
    "hour to 24": (HOURS, days(HOURS) | {"Hour": HOURS.hour + 1}),
    "period": (HOURS[:5], days(HOURS[:5]) | {"Period": HOURS.hour[:5] + 1}),
    "short period": (QUARTERS, days(QUARTERS) | {"Period": np.arange(192) % 96 + 1}),
    "minute": (QUARTERS, days(QUARTERS) | {"Hour": QUARTERS.hour, "Minute": QUARTERS.minute}),
    "interval": (
        QUARTERS,
        days(QUARTERS) | {"Delivery Hour": QUARTERS.hour + 1, "Interval": np.arange(192) % 4 + 1},
    ),
    "date and time": (HOURS, {"Date": DATES, "Time": HOURS.strftime("%H:%M")}),
    "date and span": (HOURS, {"Datum": DATES, "Uhrzeit": HOURS.strftime("%H:00-%H:59")}),
    "hour ending": (HOURS, {"Date": DATES, "Hour Ending": [f"{h + 1}:00" for h in HOURS.hour]}),
    "hhmm": (HOURS, {"Date": DATES, "Hour": 100 * HOURS.hour}),
    "serial": (HOURS, {"Date": np.round(45363 + np.arange(48) / 24, 5)}),
    "unix": (HOURS, {"timestamp": 1710201600 + 3600 * np.arange(48)}),
    "issued too": (HOURS, {"date issued": "2024-03-11", "valid_time": HOURS}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_time_in_several_columns(read, saved, layout):
    times, columns = LAYOUTS[layout]
    frame = table(times, **columns)
    for source in (saved(frame.to_csv(index=False)), frame, frame.set_index(list(columns))):
        assert read(source).times.equals(times)


def test_excel_dates_and_times(read, tmp_path):
    frame = table(HOURS, Date=HOURS.date, Time=HOURS.time)
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    assert read(tmp_path / "a.xlsx").times.equals(HOURS)


def test_labels_stay_as_they_are_written(read):
    inputs = read(table(HOURS, **days(HOURS), Period=HOURS.hour + 1))
    assert inputs.labels[0] == "2024 3 12 1"


def test_dates_of_two_readings_are_not_guessed(read):
    frame = table(range(2), date=["01/02/2024", "01/03/2024"])
    with pytest.warns(PttcWarning, match=r"row 0 .*'01/02/2024'.*data\.date_order"):
        inputs = read(frame, start="2020-01-01")
    assert (inputs.times, len(inputs.values)) == (None, 2)
    assert read(frame, date_order="dmy").times.month.tolist() == [2, 3]
    assert read(frame, date_order="mdy").times.day.tolist() == [2, 3]
    with pytest.warns(PttcWarning, match="row 1 .*'2024-02-30' is no date"):
        assert read(table(range(2), date=["2024-02-29", "2024-02-30"])).times is None


@pytest.mark.parametrize(
    "times",
    [
        local("2024-10-27"),
        local("2024-10-27")[::-1],
        local("2024-03-31"),
        local("2023-11-05", "America/New_York", freq="h"),
        local("2022-04-02 20:00", "America/Santiago"),
    ],
)
def test_change_of_the_clocks(read, saved, times):
    wall, frame = times.tz_localize(None), series(times)
    for source in (frame, saved(frame.to_csv())):
        inputs = read(source)
        assert inputs.times.equals(wall) and inputs.instants.equals(times.tz_convert(None))
    with pytest.warns(PttcWarning, match="only table 2 states a time zone"):
        mixed = read([series(wall), series(times, "load_7")])
    for inputs in (read(series(wall)), read([series(wall), series(wall, "load_7")]), mixed):
        assert inputs.times.equals(wall) and inputs.instants.is_unique
        assert (inputs.instants.argsort() == times.argsort()).all()
        assert (frame["load_5"].to_numpy() == inputs.values.T).all()


@pytest.mark.parametrize("start", ["2024-10-26", "2024-03-30"])
def test_periods_of_a_long_or_a_short_day(read, start):
    wall = local(start, periods=72, freq="h").tz_localize(None)
    period = pd.Series(wall).groupby(wall.day).cumcount().to_numpy() + 1
    assert read(table(wall, **days(wall), Period=period)).times.equals(wall)


def test_repeated_times_are_refused_unless_they_are_no_series(read, saved):
    for start in ("2024-10-15", "2024-10-27 12:00"):
        times = pd.date_range(start, periods=5, freq="h")[[0, 1, 2, 2, 3]]
        path = saved(series(times).to_csv())
        with pytest.raises(InputError, match=r"history.csv: line 5 repeats the time .* of line 4"):
            read(path)
        assert read(path, ignore="time").times is None
    with pytest.raises(InputError, match="repeats"):
        read(series(pd.DatetimeIndex(["2024-10-27 02:00"] * 3)))
    with pytest.warns(PttcWarning, match="without times"):
        assert len(read(table(HOURS, date=DATES)).values) == 48
    ensemble = read(table(HOURS, time=[*HOURS[:24]] * 2, scenario=HOURS.day))
    assert list(ensemble.times) == [*HOURS[:24]] * 2 and len(set(ensemble.members)) == 2


def test_numbered_rows_get_times_from_a_start(read):
    rows = table(range(3), hour=[1, 2, 5])
    assert read(rows).times is None
    inputs = read(rows, start="2024-03-12", step="15min")
    assert inputs.times.equals(QUARTERS[[0, 1, 4]]) and inputs.labels.tolist() == [1, 2, 5]
    assert read([table(range(24))] * 2, start="2024-03-12").times.equals(HOURS)
    with pytest.raises(InputError, match="out of range"):
        read(table(range(2), hour=[0, 10**17]), start="2024-03-12")


def test_tables_are_joined_and_stacked_at_once(read, saved):
    whole = pd.concat([series(HOURS, f"load_{bus}") + bus for bus in (5, 7, 9)], axis=1)
    pieces = [whole[[name]][rows] for rows in (slice(24), slice(24, 48)) for name in whole]
    pieces[1] = pieces[1][::-1].rename(columns={"load_7": "Load 7"})
    paths = [saved(piece.to_csv(), f"{k}.csv") for k, piece in enumerate(pieces)]
    for sources in (paths, (*paths[:3], whole[24:])):
        inputs = read(sources)
        np.testing.assert_array_equal(inputs.values, whole)
        assert inputs.times.equals(HOURS) and inputs.labels.equals(HOURS)
        assert inputs.row.tolist() == list(range(48))


def test_tables_in_different_zones_meet_at_the_same_instant(read):
    times = local("2024-10-27")
    inputs = read([series(times), series(times.tz_convert("UTC"), "load_7")[::-1]])
    assert (inputs.values[:, 0] == inputs.values[:, 1]).all()
    assert inputs.times.equals(times.tz_localize(None))


def test_a_gap_in_one_table_drops_that_time(read):
    other = series(HOURS, "load_7").replace(91.0, np.nan)
    with pytest.warns(PttcWarning, match="table 2: dropped 1 of 48"):
        inputs = read([series(HOURS), other], drop_missing=True)
    assert inputs.times.equals(HOURS.delete(1)) and inputs.row[:2].tolist() == [0, 2]


def test_tables_without_times(read):
    assert read([{"load_5": 90}, {"load_5": [91, 92]}]).values.tolist() == [[90], [91], [92]]
    numbered = [{"hour": [1, 2], "load_5": [90, 91]}, {"hour": [2, 1], "load_7": [101, 100]}]
    assert read(numbered).values.tolist() == [[90, 100], [91, 101]]
    with pytest.warns(PttcWarning, match="row by row"):
        assert read([{"load_5": 90}, {"load_7": 100}]).values.tolist() == [[90, 100]]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (series(HOURS[1:], "load_7"), "a.csv: line 2: the time 2024-03-12 00:00:00 is not in b"),
        (series(HOURS[47:]), "b.csv: line 2 repeats the time .* of a.csv, line 49"),
        (series(HOURS).assign(load_7=100), "b.csv: column 'load_5' is given twice: a.csv"),
        (3 * series(HOURS, "load_area_1"), "b.csv: .* of a.csv both set the load at bus 5"),
        (series(pd.RangeIndex(48), "load_7"), "b.csv: .*a.csv, which has times.*data.start"),
    ],
)
def test_tables_that_do_not_fit_are_refused(read, saved, other, message):
    with pytest.raises(InputError, match=message):
        read([saved(series(HOURS).to_csv(), "a.csv"), saved(other.to_csv(), "b.csv")])


@pytest.mark.parametrize(
    "words",
    [
        "ieee118 --data a.csv b.csv",
        "--data a.csv b.csv ieee118",
        "--data a.csv ieee118 --data b.csv",
        "--data a.csv --json ieee118 --data=b.csv",
    ],
)
def test_study_may_follow_the_tables_on_the_command_line(words):
    args = parse_arguments(["assess", *words.split()])
    assert (args.study, args.data) == ("ieee118", ["a.csv", "b.csv"])
