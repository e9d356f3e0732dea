"""Tables as people save them give the values of a clean file, or an error that says why not."""

import csv
import io
import re
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from pttc_toolkit.errors import InputError, PttcWarning
from pttc_toolkit.formats.load import load_network
from pttc_toolkit.studies.studyfile import find_study, read_study
from pttc_toolkit.studies.validation import validate
from pttc_toolkit.tables import cells, delimited, formats, workbooks
from pttc_toolkit.tables.checked import read_inputs

NAMES = ["wind_10", "solar_12", "load_59", "status_90-91"]
_RNG = np.random.default_rng(0)
CLEAN = pd.DataFrame(_RNG.uniform([1, 0, 200, 0], [20, 1000, 1300, 1], (30, 4)), columns=NAMES)
CLEAN["status_90-91"] = CLEAN["status_90-91"].round().astype(int)
TIMES = pd.date_range("2024-01-01", periods=30, freq="h", name="time")
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)
GERMAN = TEXT.replace(",", ";").replace(".", ",")


@cache
def keys_of(study):
    return read_study(find_study(study))


def read(source, study="ieee118", **options):
    keys = keys_of(study) | {"data": options}
    return read_inputs(load_network(keys.pop("network")), validate(keys), source)


def assert_clean(inputs):
    assert [column.name for column in inputs.columns] == NAMES
    np.testing.assert_array_equal(inputs.values, CLEAN.to_numpy())
    assert inputs.values.flags.c_contiguous and inputs.values.dtype == np.float64
    assert inputs.row.tolist() == list(range(30))


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


SAME = {
    "clean": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "windows-1252": f"Süd\n{TEXT}".encode("cp1252"),
    "windows-1252 after a mark": b"\xef\xbb\xbf" + f"{TEXT}# Süd\n".encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n") + "\x1a",
    "cr": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.rstrip(),
    "semicolons": TEXT.replace(",", ";"),
    "pipes": TEXT.replace(",", "|"),
    "spaces": TEXT.replace(",", "   "),
    "decimal commas": GERMAN,
    "separator line": f"sep=;\n{GERMAN}",
    "quoted": CLEAN.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "case and spaces": TEXT.upper().replace(",", " , "),
    "words and units": f"Wind 10 (m/s),Solar-12 [W/m²],LOAD059_MW,Status 90 91\n{BODY}",
    "blank rows": "\n\n" + TEXT.replace("\n", "\n\n,,,\n \n"),
    "title": f"Load 2024, wind and solar\nSite:,North\n\n{TEXT}",
    "comments": f"# wind_10, load_1, load_2, load_3, load_4\n{HEADER}\n#hourly\n{BODY}# end\n",
    "numpy header": f"# {TEXT}",
    "trailing separators": TEXT.replace("\n", ",\n"),
    "trailing separators in rows": HEADER + "\n" + BODY.replace("\n", ",,\n"),
    "true and false": TEXT.replace(",1\n", ",TRUE\n").replace(",0\n", ",false\n"),
    "index": CLEAN.to_csv(),
    "time": CLEAN.set_axis(TIMES).to_csv(),
}


@pytest.mark.parametrize("variant", SAME)
def test_variant_gives_the_clean_values(saved, variant):
    assert_clean(read(saved(SAME[variant])))


@pytest.mark.parametrize("study", ["ieee118-outages-20", "pegase1354"])
def test_reference_table_and_each_of_its_first_rows_read_without_a_warning(study):
    path = Path(__file__).parents[1] / "reference" / f"{study}_inputs.csv"
    frame, inputs = pd.read_csv(path, float_precision="round_trip"), read(path, study)
    np.testing.assert_array_equal(inputs.values, frame.to_numpy())
    assert inputs.understood == {name: name for name in frame}
    assert (inputs.origin, inputs.labels, inputs.unused) == (path.name, None, [])
    for k in range(3):
        np.testing.assert_array_equal(read(frame.iloc[k], study).values, inputs.values[[k]])


@pytest.mark.parametrize("form", ["{:.3f}", "{:.11f}", "{:.14f}", "{!r}", "{:.3E}", "{:.3f}e-30"])
@pytest.mark.parametrize("mark", [".", ","])
@pytest.mark.filterwarnings("ignore::pttc_toolkit.errors.PttcWarning")
def test_numbers_are_read_as_python_reads_them(saved, form, mark):
    words = [form.format(x) for x in np.random.default_rng(1).uniform(100, 999, 2000).tolist()]
    inputs = read(saved("\n".join(["load_59", *words, ""]).replace(".", mark)), decimal=mark)
    assert inputs.values[:, 0].tolist() == [float(word) for word in words]


def test_blocks_join_up_and_keep_line_numbers(saved, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CELLS", 1)
    text = f"{HEADER}\n{BODY * 9}\n5.5,,300,1\n{BODY}"
    with pytest.warns(PttcWarning, match="line 273, column 'solar_12'"):
        inputs = read(saved(text), drop_missing=True)
    np.testing.assert_array_equal(inputs.values, np.tile(CLEAN, (10, 1)))
    assert inputs.row[269:271].tolist() == [269, 271]


REFUSED = {
    "": "empty",
    "load_1,load_2\n": "no rows",
    "a,b\n1,2\n": "no column is an input; the headers are 'a', 'b'",
    "load_1,Load 1\n50,50\n": "columns 1 .* and 2 .* both set load_1",
    "load_1,load_2\n50,20\n50\n50,20\n": "line 3 has 1 fields",
    "load_1 Date Time\n1 50 2024-03-04 10:00\n": "line 2 has 4 fields",
    "load_1,load_2\n50,20\n5": "line 3 .* cut off",
    "load_1,load_2\n50,5,20,1\n": "line 2 has 4 fields.*decimal commas",
    "load_1,load_2,note\n50,20,\n1,050,20,\n": "line 3 has 4 fields",
    "load_1,load_2,load_3\n50,20,40\n#N/A,20\n": "line 3 has 2 fields",
    'load_1,note\n50,"open\n51,x\n': "line 2 has a quote",
    '"load_1\n(MW)"\n50\n': "must fit on one line",
    "load_59;load_1\n1,234;50\n": "line 2, column 'load_59' holds 1,234.*data.decimal",
    "load_59;load_1\n1.234;50\n": "decimals or thousands",
    "load_59\tload_1\n1.234\t50\n987\t50\n": "decimals or thousands",
    "load_59|load_1\n" + "987|50\n" * 8 + "1.234|50\n": "line 10.*decimals or thousands",
    'load_59,load_1\n"1,234",50.5\n': "both points and commas",
    "load_59;load_1\n" + "300,5;50\n" * 20 + "1.234;50\n": "line 22, column 'load_59' holds 1.234",
    "wnd_10,load_1\n5,50\n": "'wnd_10' looks like an input. Did you mean 'wind_10'",
    "PV 12,load_1\n5,50\n": "Did you mean 'solar_12'",
    "Load 999\n5\n": "'Load 999'.*no bus 999",
    "wind_100\n5\n": "no wind plant.*Did you mean 'wind_10'",
    "status_89-92\n1\n": "several circuits",
    "status_90-91\n1\n2\n": "line 3, column 'status_90-91' holds 2, but a status",
    "wind_10\n5\n-3\n": "line 3.*not negative",
    "load_1\nTrue\n": "holds 'True'",
    "load_1\n" + "50.5\n" * 8 + "True\n": "line 10, column 'load_1' holds 'True'",
    'load_1\n50\n""\n': "line 3, column 'load_1' has no value",
}


@pytest.mark.parametrize("text", REFUSED, ids=range(len(REFUSED)))
def test_refusal_names_the_file_and_the_cause(saved, text):
    with pytest.raises(InputError, match=f"history.csv: .*{REFUSED[text]}"):
        read(saved(text))


@pytest.mark.parametrize(
    ("rows", "decimal", "expected"),
    [
        ("1,234;50", ".", 1234),
        ("1.234;50", ",", 1234),
        ("1.234;50,12345678901234567", ",", 1234),
        ("1,234;50.12345678901234567", ".", 1234),
        ("277,125;50", ",", 277.125),
        ("277,125;50,5", None, 277.125),
        ("1.234,5;50", None, 1234.5),
        ("1\xa0234,5;50", None, 1234.5),
        ("1,234.5;50", None, 1234.5),
    ],
)
def test_decimal_mark_is_given_or_proved(saved, rows, decimal, expected):
    inputs = read(saved("load_59;load_1\n" + f"{rows}\n" * 12), decimal=decimal)
    assert inputs.values[:, 0].tolist() == [expected] * 12


@pytest.mark.parametrize("gap", ["", "NaN", "inf", "n/a", "#DIV/0!", "-9999", "-999.9", "9.97e36"])
def test_gap_is_named_or_dropped(saved, gap):
    path = saved(f"Title\ntime,load_1,load_2\n1,50,20\n\n2,51,{gap}\n3,52,22\n")
    with pytest.raises(InputError, match=r"line 5, column 'load_2'.*--drop-missing.*data\.drop_m"):
        read(path)
    with pytest.warns(PttcWarning, match="dropped 1 of 3 rows"):
        inputs = read(path, drop_missing=True)
    assert inputs.values.tolist() == [[50, 20], [52, 22]]
    assert (inputs.row.tolist(), inputs.labels.tolist(), inputs.dropped) == ([0, 2], [1, 3], 1)


def test_marks_depend_on_the_kind_and_can_be_added():
    assert read({"solar_12": 999, "load_59": 999}).values.tolist() == [[999, 999]]
    with pytest.warns(PttcWarning, match="dropped 2 of 3"):
        assert read({"wind_10": [5, -1, 99.9]}, missing=-1, drop_missing=True).row.tolist() == [0]
    with pytest.raises(InputError, match="every row"):
        read({"wind_10": np.nan}, drop_missing=True)


def test_columns_are_mapped_ignored_or_listed(saved):
    path = saved('North Farm ,load_total,Remarks,load_1\n5,4000,"a,\nb",50\n')
    options = {"columns": {"north farm": "wind_10"}, "ignore": ["load_t*"]}
    with pytest.warns(PttcWarning, match="not used: 'Remarks'\\.") as caught:
        inputs = read(path, **options)
    assert len(caught) == 1
    assert inputs.understood == {"North Farm ": "wind_10", "load_1": "load_1"}
    assert (inputs.unused, inputs.values.tolist()) == (["load_total", "Remarks"], [[5, 50]])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,load_1\n1,50\n2,52\nTotal,102\n", {}, "line 4 seems to be a summary"),
        ("50,20\nload_1,load_2\n50,20\n", {}, "above the header"),
        ("load_1\n" + "50.25\n" * 12 + "5", {}, "cut off"),
        ("A\n50\n", {"columns": {"A": "load_1", "B": "load_2"}}, "lacks B"),
    ],
)
def test_doubtful_layout_gets_a_warning(saved, text, options, message):
    with pytest.warns(PttcWarning, match=message):
        read(saved(text), **options)


@pytest.mark.parametrize(
    ("column", "factor", "message"),
    [
        ("load_59", 1e3, "kW or W"),
        ("load_59", 1e6, "kW or W"),
        ("load_59", 1e-3, "per unit"),
        ("load_59", -1, "consumption as positive"),
        ("solar_12", 1e-3, "kW/m²"),
        ("solar_12", 3600, "J/m²"),
        ("wind_10", 3.6, "km/h"),
    ],
)
def test_wrong_unit_gets_a_warning(column, factor, message):
    with pytest.warns(PttcWarning, match=f"{column} is .*{message}"):
        read(CLEAN.assign(**{column: CLEAN[column] * factor}))


def test_generation_beyond_capacity_gets_a_warning():
    assert read({"gen_10": [0, 550]}).dropped == 0
    with pytest.warns(PttcWarning, match="capacity"):
        read({"gen_10": [0, 900]})


def test_real_weather_and_nights_get_no_warning():
    pvlib = pytest.importorskip("pvlib")
    year, _ = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV")
    year = year[["wind_speed", "ghi"]].set_axis(["wind_10", "solar_12"], axis=1)
    night = pd.DataFrame({"solar_12": np.linspace(-3, 0.4, 40), "solar_59": 0.0})
    for table in (year, year[:24], year[:6], year[7:8], night):
        assert len(read(table).values) == len(table)


def test_labels_are_parsed_only_where_they_are_certain(saved):
    assert read(saved(SAME["time"])).labels.equals(TIMES)
    inputs = read(saved("Datum;Hour;load_1\n01.02.2024;07;50\n"))
    assert (inputs.labels.tolist(), inputs.unused) == (["01.02.2024 07"], [])
    assert read(CLEAN[5:]).labels.tolist() == list(range(5, 30))


def test_objects_give_the_clean_values_and_are_not_changed():
    timed = CLEAN.set_axis(TIMES)
    levels = pd.MultiIndex.from_tuples([tuple(name.split("_")) for name in NAMES])
    array = xr.DataArray(timed, dims=("time", "input"))
    for source in (timed, timed.to_xarray(), array, array.T, timed.set_axis(levels, axis=1)):
        assert_clean(inputs := read(source))
        assert inputs.labels.equals(TIMES) and inputs.origin == "the table"
        assert not np.shares_memory(inputs.values, array.values)
    for source in (CLEAN.to_dict("list"), CLEAN.astype(str), CLEAN.convert_dtypes()):
        assert_clean(read(source))
    assert_clean(read(CLEAN.set_index("wind_10")))
    for row in (CLEAN.iloc[3], CLEAN.iloc[3].to_dict(), array[3], timed.to_xarray().isel(time=3)):
        np.testing.assert_array_equal(read(row).values, CLEAN[3:4])
    assert read({"load_1": xr.DataArray(50.0)}).values.tolist() == [[50]]
    assert read(CLEAN["load_59"]).values.shape == (30, 1)


def test_xarray_variable_over_buses():
    load = xr.DataArray([[50, 51, 52], [20, 21, 22]], {"bus": [1, 2]}, ("bus", "hour"), "load")
    assert read(load).understood == {"load_1": "load_1", "load_2": "load_2"}
    assert read(load).values.tolist() == [[50, 20], [51, 21], [52, 22]]
    with pytest.raises(InputError, match="dimensions member, bus, hour"):
        read(load.expand_dims(member=2))


@pytest.mark.parametrize(
    "source", [np.ones((2, 2)), None, {}, {"load_1": [50], "load_2": [20, 21]}, {"load_1": 50j}]
)
def test_object_that_is_no_table_is_refused(source):
    with pytest.raises(InputError, match="the table: "):
        read(source)


def test_parquet_and_netcdf(tmp_path, monkeypatch):
    timed = CLEAN.set_axis(TIMES)
    timed.to_parquet(tmp_path / "a.parquet")
    timed.to_xarray().to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    timed.to_xarray().to_netcdf(tmp_path / "classic.nc", engine="scipy")
    for path in tmp_path.iterdir():
        assert_clean(inputs := read(path))
        assert inputs.labels.equals(TIMES)
    monkeypatch.setattr(formats.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=re.escape("pip install pyarrow")):
        formats._read_parquet(tmp_path / "a.parquet")


def test_workbook_sheets_titles_and_formulas(saved):
    rows = [["History"], [], [None, "Load 1", "status_90-91"], [None, 50.5, True], []]
    rows.append([None, "51,5", 0])
    one = saved(workbook(Notes=[["Load in 2024"]], Data=rows), "one.XLSX")
    assert read(one).values.tolist() == [[50.5, 1], [51.5, 0]]
    two = saved(workbook(Winter=rows, Summer=[*rows, [None, "=B4", 1]]), "two.xlsx")
    assert len(read(two, sheet="winter").values) == 2
    for sheet, message in {
        None: "'Winter', 'Summer' all hold inputs",
        "Sumer": "Did you mean 'Summer'",
        "Summer": "sheet 'Summer', row 7, column 'Load 1' has no value",
    }.items():
        with pytest.raises(InputError, match=message):
            read(two, sheet=sheet)


def test_limits_and_pickles_are_refused(saved, monkeypatch):
    with pytest.raises(InputError, match="pickles are never opened"):
        read(saved(b"\x80\x04", "a.pkl"))
    book = saved(workbook(Data=[["load_1"], [50]]), "a.xlsx")
    for module, limit, path in (
        (workbooks, "MAX_UNPACKED_MB", book),
        (cells, "MAX_CELLS", saved(TEXT)),
        (cells, "MAX_COLUMNS", saved(TEXT)),
        (formats, "MAX_FILE_MB", saved(TEXT)),
    ):
        with monkeypatch.context() as patch, pytest.raises(InputError, match="over the limit"):
            patch.setattr(module, limit, 0)
            read(path)


def test_written_csv_keeps_text_as_text_and_numbers_exact(tmp_path):
    text = ["=1+1", "@SUM(A1)", " +cmd", "-A1", "88-89", "-5.5", "a\r=1", "Süd"]
    frame = pd.DataFrame({"=name": text, "kind": pd.Categorical(text), "x": -CLEAN["wind_10"][:8]})
    formats.write_csv(frame, tmp_path / "out.csv")
    back = pd.read_csv(tmp_path / "out.csv", float_precision="round_trip")
    assert list(back) == ["'=name", "kind", "x"]
    assert back["'=name"].tolist() == [f"'{x}" for x in text[:4]] + text[4:]
    assert back["kind"].equals(back["'=name"]) and back["x"].equals(frame["x"])
    assert frame["=name"].tolist() == text


def test_failed_write_keeps_the_old_file(saved, monkeypatch):
    def fail(self, path, **options):
        Path(path).write_text("half")
        raise OSError("disk full")

    path = saved("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fail)
    with pytest.raises(OSError, match="disk full"):
        formats.write_csv(CLEAN, path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]
