"""The notebooks, their runner, and the stored results behind the figures and the docs."""

import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import jupytext
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pttc_toolkit import InputError
from pttc_toolkit.cli import main
from pttc_toolkit.cpf.tracer import Tracer
from pttc_toolkit.reproduction import folder, records, run
from pttc_toolkit.reproduction.figures import FIGURES, make_figure
from pttc_toolkit.reproduction.formats import Spread, Table
from pttc_toolkit.reproduction.notebook import Run
from pttc_toolkit.reproduction.parameters import defaults, notebook_paths
from pttc_toolkit.reproduction.tables import TABLES

ROOT = Path(__file__).parents[2]
COMMITTED = ROOT / "paper_figures"
NOTEBOOKS = notebook_paths()


@pytest.fixture(scope="module")
def stored():
    return folder.load_results(COMMITTED)


def files_in(path):
    return {file.relative_to(path): file.read_bytes() for file in path.rglob("*") if file.is_file()}


def started(tmp_path, name="05_outages", **given):
    """A notebook's `Run`, as after papermill has injected the given parameters."""
    given = {"out": str(tmp_path)} | given
    cell = "# Parameters\n" + "".join(f"{key} = {value!r}\n" for key, value in given.items())
    return Run(name, defaults(NOTEBOOKS[name]) | given | {"In": ["", cell]})


@pytest.mark.parametrize("script", sorted((ROOT / "notebooks").glob("*.py")), ids=lambda p: p.stem)
def test_each_pair_is_in_sync_and_has_no_outputs(script):
    def content(notebook):
        return [(c.cell_type, c.source, c.metadata.get("tags")) for c in notebook.cells]

    notebook = jupytext.read(NOTEBOOKS[script.stem])
    assert content(notebook) == content(jupytext.read(script))
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    assert notebook.metadata.kernelspec.name == "python3"
    assert f'Run("{script.stem}", globals())' in script.read_text(encoding="utf-8")
    assert defaults(NOTEBOOKS[script.stem]).keys() >= {"samples", "seed", "jobs", "out"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-p sample 500", "no parameter 'sample'. Did you mean 'samples'?"),
        ("tour -p q 0.3", "no parameter 'q'"),
        ("-p samples 1e3", "samples is '1e3'; give a whole number"),
        ("-p q 3", "q is 3.0; give 0 to 1"),
        ("-p q nan", "q is nan"),
        ("-p shear inf", "shear is inf"),
        ("-p jobs 0", "jobs is 0"),
        ("-p large_grid maybe", "give True or False"),
        ("-p out elsewhere", "--out"),
        ("05_outage", "no notebook '05_outage'. Did you mean '05_outages'?"),
        ("12", "no notebook '12'"),
    ],
)
def test_the_command_refuses_before_any_work(arguments, message, tmp_path, capsys):
    assert main(["reproduce", *arguments.split(), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_parameters_get_their_types_and_go_to_the_notebooks_that_declare_them():
    texts = {"q": "1", "large_grid": "false", "seeds": "2"}
    plan = run._plan(["5", "notebooks/09_convergence.ipynb", "outages"], True, texts)
    assert plan == {
        "05_outages": {"samples": 1000, "seeds": 2, "q": 1.0},
        "09_convergence": {"samples": 1000, "seeds": 2, "large_grid": False},
    }


def test_without_pvlib_the_weather_is_skipped_unless_it_was_asked_for(monkeypatch, capsys):
    monkeypatch.setattr(run, "find_spec", lambda name: None)
    assert NOTEBOOKS.keys() - run._plan([], True, {}).keys() == {"08_weather"}
    assert "Skipped: 08_weather" in capsys.readouterr().err
    with pytest.raises(InputError, match="pip install pvlib"):
        run._plan(["weather"], True, {})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"large_grid": "false"}, "True or False"),
        ({"seeds": 2.5}, "whole"),
        ({"seed": True}, "whole"),
    ],
)
def test_a_notebook_checks_the_types_that_papermill_gives_it(given, message, tmp_path):
    with pytest.raises(InputError, match=message):
        started(tmp_path, "09_convergence", **given)


def test_plain_papermill_refuses_a_mistyped_name(tmp_path):
    command = [sys.executable, "-m", "papermill", NOTEBOOKS["05_outages"], "out.ipynb"]
    environment = run._environment(tmp_path) | {"PYTHONPATH": str(ROOT)}
    ended = subprocess.run(
        [*command, "-p", "sample", "500"], cwd=tmp_path, env=environment, capture_output=True
    )
    assert ended.returncode != 0
    assert b"Did you mean 'samples'?" in ended.stderr


def test_a_notebook_runs_on_this_python_and_repeats_the_committed_numbers(
    stored, tmp_path, monkeypatch
):
    kernel = tmp_path / "jupyter" / "kernels" / "python3"
    kernel.mkdir(parents=True)
    other = {
        "argv": ["no-such-python", "{connection_file}"],
        "display_name": "",
        "language": "python",
    }
    (kernel / "kernel.json").write_text(json.dumps(other))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    sources, out = files_in(ROOT / "notebooks"), tmp_path / "a {folder}"
    run.reproduce(out, ["2"], False, {"jobs": "1"})

    new, old = folder.load_results(out)["02_deterministic"], stored["02_deterministic"]
    assert json.loads(new.attrs["parameters"]) == json.loads(old.attrs["parameters"]) | {"jobs": 1}
    names = ["ttc_mw", "mean_mw", "std_mw", "atc_mw"]
    xr.testing.assert_allclose(new[names], old[names], atol=0.02)
    written = {path.name for path in files_in(out)}
    assert written >= {"02_deterministic.ipynb", "table_01.tex", "figure_1.pdf"}
    assert files_in(ROOT / "notebooks") == sources


def test_a_failed_notebook_is_named_and_leaves_earlier_results(tmp_path, monkeypatch, capsys):
    broken = jupytext.read(NOTEBOOKS["06_n2"])
    broken.cells[2].source = "raise RuntimeError('out of luck')"
    jupytext.write(broken, tmp_path / "06_n2.ipynb")
    monkeypatch.setattr(run, "notebook_paths", lambda: {"06_n2": tmp_path / "06_n2.ipynb"})
    out = tmp_path / "out"
    shutil.copytree(COMMITTED / "results", out / "results")
    (out / "executed").mkdir()
    (out / "executed" / "06_n2.ipynb").write_text("earlier")
    before = files_in(out)
    assert main(["reproduce", "--out", str(out)]) == 2
    assert "06_n2 failed: RuntimeError: out of luck" in capsys.readouterr().err
    assert files_in(out).items() > before.items()


def test_a_result_that_cannot_be_drawn_replaces_nothing(stored, tmp_path):
    notebook, dataset = started(tmp_path, "02_deterministic"), stored["02_deterministic"]
    notebook.save(dataset)
    before = files_in(tmp_path)
    with pytest.raises(AttributeError, match="pdf_per_mw"):
        notebook.save(dataset.drop_vars("pdf_per_mw"))
    assert files_in(tmp_path) == before
    assert "139.66" in notebook.table("table_01")._repr_html_()


def test_settings_and_longer_labels_survive_a_round_trip(stored, tmp_path):
    parameters = json.loads(stored["09_convergence"].attrs["parameters"])
    assert parameters["large_grid"] is True
    old = stored["11_pandapower"]
    longer = old.assign(scenario=("assessment", ["a far longer label, with é", "b"]))
    both = xr.concat([old, longer], "assessment")
    folder.save_result(tmp_path, "11_pandapower", both)
    xr.testing.assert_identical(folder.load_results(tmp_path)["11_pandapower"], both)


def test_the_committed_tables_and_figures_come_from_the_stored_results(tmp_path, monkeypatch):
    monkeypatch.setattr(Tracer, "__init__", pytest.fail)
    shutil.copytree(COMMITTED / "results", tmp_path / "results")
    run.regenerate(tmp_path)
    assert files_in(tmp_path / "tables") == files_in(COMMITTED / "tables")
    assert len(files_in(tmp_path / "tables")) == 3 * len(TABLES)
    # The bytes of a figure depend on the version of matplotlib.
    assert files_in(tmp_path / "figures").keys() == files_in(COMMITTED / "figures").keys()
    assert len(files_in(tmp_path / "figures")) == 2 * len(FIGURES)


def test_a_figure_is_the_same_at_another_time_and_in_another_style(stored, monkeypatch):
    from matplotlib import rc_context

    files = make_figure("figure_1", stored["02_deterministic"])
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1")
    with rc_context({"font.family": "serif", "savefig.bbox": "tight"}):
        assert make_figure("figure_1", stored["02_deterministic"]) == files
    assert int.from_bytes(files["png"][16:20]) == 3.5 * 300


def test_redrawing_needs_results(tmp_path):
    with pytest.raises(InputError, match="no stored results"):
        run.regenerate(tmp_path)


def test_the_docs_hold_the_committed_tables():
    page = (ROOT / "docs" / "reproduction.md").read_text(encoding="utf-8")
    assert runpy.run_path(str(COMMITTED / "refresh.py"))["with_tables"](page) == page
    assert all(f"<!-- table: table_{number:02} -->" in page for number in range(1, 12))


def test_the_committed_results_are_full_runs_that_agree_with_the_paper(stored):
    for name, path in NOTEBOOKS.items():
        used = json.loads(stored[name].attrs["parameters"])
        assert used == {key: value for key, value in defaults(path).items() if key != "out"}
    tables = folder.tables_of(stored)
    sampled = tables["summary_monte_carlo"].cells
    assert len(sampled) == 5
    assert sampled["Mean difference, %"].abs().max() < 1.5
    assert sampled["Std difference, %"].abs().max() < 5
    assert tables["summary_deterministic"].cells["Difference, MW"].abs().max() < 0.5


def test_the_transcribed_numbers_give_the_errors_that_the_paper_prints():
    paper = records.published()
    fits = paper[~paper.exact]
    mean = [-1.3652, -0.7675, -0.5183] * 2 + [0.0888, -0.4864, -0.4342, -0.6018, 0.1722]
    std = [4.2371, 2.1018, 0.2698, -11.2994, -5.3635, -2.5383, -0.7764, -1.7228, -6.2605, 0.1797]
    assert list(fits.mean_error) == pytest.approx([*mean, -0.5053, 0.1195], abs=2e-4)
    assert list(fits.std_error) == pytest.approx([*std, -2.1818, 0.2741, -0.7183], abs=2e-4)
    for level in (80, 90, 95, 98, 99):
        total = (fits[f"trm_{level}"] + fits[f"atc_{level}"]).dropna()
        means = paper[paper.exact].set_index("scenario").mean_mw[fits.scenario[total.index]]
        assert list(total) == pytest.approx(list(means), abs=1e-4)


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
