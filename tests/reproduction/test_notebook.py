"""What a notebook calls: the check of its parameters, its tables, and its stored result."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import rc_context

from pttc_toolkit import InputError
from pttc_toolkit.reproduction import run
from pttc_toolkit.reproduction.formats import Spread, Table
from pttc_toolkit.reproduction.notebook import Run, beside_paper, load_result, redraw
from pttc_toolkit.reproduction.parameters import assigned, notebooks

COMMITTED = Path(__file__).parents[2] / "paper_figures"


def started(tmp_path, name="05_outages", **given):
    """A notebook's `Run`, as after papermill has injected the given parameters."""
    given = {"out": str(tmp_path)} | given
    cell = "# Parameters\n" + "".join(f"{key} = {value!r}\n" for key, value in given.items())
    notebook = notebooks()[name]
    return Run(name, notebook.defaults | given | {"In": [*notebook.tagged("parameters"), cell]})


def with_results(folder, *names):
    (folder / "results").mkdir()
    for name in names:
        shutil.copy(COMMITTED / "results" / f"{name}.nc", folder / "results")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"large_grid": "false"}, "True or False"),
        ({"seeds": 2.5}, "whole"),
        ({"seed": True}, "whole"),
        ({"sample": 500}, "Did you mean 'samples'"),
    ],
)
def test_a_notebook_checks_what_papermill_gives_it(given, message, tmp_path):
    with pytest.raises(InputError, match=message):
        started(tmp_path, "09_convergence", **given)


def test_the_parameters_are_those_of_the_cell_as_it_last_ran(tmp_path):
    first, edited = (f"{line}\nout = {str(tmp_path)!r}" for line in ("a = 1", "b = 2 * 3"))
    history = [first, "# Parameters\nmistyped = 1", "%%% no Python", edited]
    assert Run("mine", assigned(edited) | {"In": history}).parameters == {"b": 6}
    with pytest.raises(InputError, match="first run the cell of parameters"):
        Run("mine", {"In": [""]})


def test_a_notebook_also_runs_as_its_script(tmp_path):
    cell = f"samples = 200\nout = {str(tmp_path)!r}\n"
    (script := tmp_path / "mine.py").write_text(f"# %% tags\n{cell}\n# %%\nraise SystemExit\n")
    assert Run("mine", assigned(cell) | {"__file__": str(script)}).parameters == {"samples": 200}


def test_nothing_is_written_before_save(tmp_path):
    notebook = started(tmp_path, lines=["90-91"])
    shown = notebook.table("t", "A table.", pd.DataFrame({"MW": [1.0]}))
    assert "lines = ['90-91'], q = 0.1" in shown.notes[0]
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    notebook.save(xr.Dataset({"mw": 1.0}))
    assert (tmp_path / "tables" / "t.csv").read_text() == "MW\n1.0\n"
    assert load_result(tmp_path, "05_outages").mw == 1


def test_a_notebook_that_only_names_its_tables_gets_those_of_the_shipped_one(tmp_path):
    parameters = 'samples = 10000\nout = ""'
    namespace = {"samples": 10000, "out": str(tmp_path), "In": [parameters]}
    notebook = Run("02_deterministic", namespace)
    notebook.save(load_result(COMMITTED, "02_deterministic"))
    assert "139.66" in notebook.table("table_01")._repr_html_()
    assert notebook.figure("figure_1").data == (tmp_path / "figures" / "figure_1.png").read_bytes()


def test_settings_and_longer_labels_survive_a_round_trip(tmp_path):
    old = load_result(COMMITTED, "11_pandapower")
    longer = old.assign(scenario=("assessment", ["a far longer label, with é", "b"]))
    both = xr.concat([old, longer], "assessment")
    started(tmp_path, "09_convergence", large_grid=False).save(both)
    back = load_result(tmp_path, "09_convergence")
    xr.testing.assert_equal(back, both)
    assert json.loads(back.attrs["parameters"])["large_grid"] is False


def test_a_figure_is_the_same_at_another_time_and_in_another_style(tmp_path, monkeypatch):
    with_results(tmp_path, "02_deterministic")
    files = redraw(notebooks()["02_deterministic"], tmp_path)._figures["figure_1"]
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1")
    with rc_context({"font.family": "serif", "savefig.bbox": "tight"}):
        assert redraw(notebooks()["02_deterministic"], tmp_path)._figures["figure_1"] == files
    assert int.from_bytes(files["png"][16:20]) == 3.5 * 300


def test_redrawing_needs_whole_results_and_else_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="no stored results"):
        run.regenerate(tmp_path)
    with_results(tmp_path, "03_order_and_runs")
    started(tmp_path, "06_n2").save(load_result(COMMITTED, "06_n2").drop_vars("std_mw"))
    with pytest.raises(InputError, match=r"06_n2\.nc: this lacks .*std_mw"):
        run.regenerate(tmp_path)
    assert not list(tmp_path.glob("tables/*"))


def test_the_summary_makes_the_tables_that_the_results_suffice_for(tmp_path):
    with_results(tmp_path, "02_deterministic", "06_n2", "07_tap_changer")
    redraw(notebooks()["15_summary"], tmp_path).save()
    assert [path.stem for path in tmp_path.glob("tables/*.csv")] == ["summary_deterministic"]


def test_the_transcribed_numbers_give_the_errors_that_the_paper_prints():
    printed = {
        "02": (
            [-1.3652, -0.7675, -0.5183] * 2,
            [4.2371, 2.1018, 0.2698, -11.2994, -5.3635, -2.5383],
        ),
        "03": ([-0.5183, 0.0888], [0.2698, -0.7764]),
        "06": ([-0.5183, -0.4864, -0.4342], [0.2698, -1.7228, -6.2605]),
        "09": ([-0.6018, 0.1722], [0.1797, -2.1818]),
        "10": ([-0.5053, 0.1195], [0.2741, -0.7183]),
    }
    for number, (mean, std) in printed.items():
        table = pd.read_csv(COMMITTED / "tables" / f"table_{number}.csv").query("Source == 'paper'")
        assert list(table["Mean error, %"].dropna()) == pytest.approx(mean, abs=2e-4)
        assert list(table["Std error, %"].dropna()) == pytest.approx(std, abs=2e-4)
    for name, count in {"04_methods": 5, "05_outages": 7, "07_tap_changer": 6}.items():
        paper = beside_paper(load_result(COMMITTED, name), "method").sel(source="paper", repeat=0)
        gaps = (paper.trm_mw + paper.atc_mw - paper.mean_mw.sel(method_="MCS")).to_series().dropna()
        assert list(gaps) == pytest.approx([0] * count, abs=1e-4)


def test_repeats_become_a_range_and_empty_rows_go():
    mw = [[3.0, 1.0, 8.0], [np.nan] * 3, [5.0, np.nan, np.nan]]
    data = xr.Dataset({"MW": (("method_", "repeat"), mw)}, {"method_": ["c", "b", "a"], "x": 1})
    cells = Table.of("", data, "").cells
    assert cells.to_dict("list") == {"Method": ["c", "a"], "MW": [Spread(3, 1, 8), 5]}


def test_text_stays_text_in_every_format(tmp_path):
    text = r"=<b>|$x_1$ & 5% \input{a}"
    cells = pd.DataFrame({"Name": [text, "b"], "MW": [Spread(2.0, -0.001, 3.0), np.nan]})
    table = Table(text, cells, text)
    table.write(tmp_path / "t")
    markdown, latex = ((tmp_path / name).read_text() for name in ("t.md", "t.tex"))
    assert markdown.count(r"=\<b\>\|\$x_1\$ \& 5% \\input{a}") == 3
    assert "2.00 (0.00 to 3.00)" in markdown
    assert latex.count(r"\$x\_1\$ \& 5\% \textbackslash{}input\{a\}") == 3
    assert "<b>" not in table.summary()._repr_html_()
    assert pd.read_csv(tmp_path / "t.csv").iloc[0].tolist() == [f"'{text}", 2, -0.001, 3]
