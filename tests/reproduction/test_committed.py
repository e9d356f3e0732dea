"""The notebooks in the repository: their pairs, their executed copies, and what they stored."""

import json
import re
import runpy
import shutil
from pathlib import Path

import jupytext
import nbformat
import pandas as pd
import pytest
import xarray as xr

import pttc_toolkit as pttc
from pttc_toolkit import cpf
from pttc_toolkit.reproduction import run
from pttc_toolkit.reproduction.notebook import load_result
from pttc_toolkit.reproduction.parameters import notebooks

ROOT = Path(__file__).parents[2]
COMMITTED = ROOT / "paper_figures"
NOTEBOOKS = notebooks()
each_notebook = pytest.mark.parametrize(
    "name", sorted(script.stem for script in (ROOT / "notebooks").glob("*.py"))
)


def content(notebook):
    return [(c.cell_type, c.source, c.metadata.get("tags") or None) for c in notebook.cells]


def files_in(path):
    return {file.name: file.read_bytes() for file in path.iterdir()}


@each_notebook
def test_each_pair_is_in_sync_and_has_no_outputs(name):
    notebook = jupytext.read(NOTEBOOKS[name].path)
    assert content(notebook) == content(jupytext.read(ROOT / "notebooks" / f"{name}.py"))
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    assert notebook.metadata.kernelspec.name == "python3"
    if name == "01_tour":
        assert "pttc_toolkit.reproduction" not in jupytext.writes(notebook, "py")
    else:
        assert f'Run("{name}", globals())' in NOTEBOOKS[name].tagged("report")[0]


def test_each_notebook_leads_to_the_next_in_the_reading_order():
    order = re.findall(r"\]\((\w+)\.ipynb\)", (ROOT / "notebooks" / "README.md").read_text("utf-8"))
    assert order[:3] == ["01_tour", "13_continuation", "12_method"]
    assert sorted(order) == list(NOTEBOOKS)
    for name, following in zip(order, [*order[1:], order[0]], strict=True):
        assert f"({following}.ipynb)" in jupytext.read(NOTEBOOKS[name].path).cells[-1].source


def test_a_stored_dataset_is_selected_by_label():
    path = COMMITTED / "results" / "05_outages.nc"
    with pytest.raises(pttc.InputError, match="Open it with xarray"):
        pttc.load_result(path)
    stored, plain = load_result(path), xr.load_dataset(path).sel(scenario="q = 0.1")
    exact = stored.sel(scenario="q = 0.1", method="MCS", confidence=0.95)
    assert exact.atc_mw == plain.sel({"method": "mcs"}).atc_mw.sel(confidence=0.95)
    assert stored.sel(method="ddspce", seed=[0, 1]).sizes["assessment"] == 6
    assert stored.sel(confidence=0.951, method="nearest").confidence == 0.95
    with pytest.raises(KeyError, match=r"there are N-1, q = 0\.1"):
        stored.sel(scenario="q = 0.5")


@pytest.mark.parametrize("path", sorted(COMMITTED.glob("tables/*.tex")), ids=lambda path: path.stem)
def test_a_latex_table_has_one_caption_a_label_and_numbers_to_the_right(path):
    text = path.read_text("utf-8")
    assert text.count(r"\caption{") == 1 and r"\caption{Table" not in text and text.isascii()
    assert rf"\label{{tab:{path.stem}}}" in text
    sides = re.search(r"\\begin\{tabular\}\{([lr]+)\}", text)[1]
    cells = pd.read_csv(path.with_suffix(".csv")).filter(regex=r"(?<!est\))$")
    for side, (_, column) in zip(sides, cells.items(), strict=True):
        assert side == "r" or column.dtype.kind != "f"


@each_notebook
def test_each_notebook_imports_only_the_public_surface_and_its_support(name):
    text = (ROOT / "notebooks" / f"{name}.py").read_text(encoding="utf-8")
    modules = set(re.findall(r"^(?:from|import) (pttc_toolkit\S*)", text, re.M))
    assert modules <= {"pttc_toolkit", "pttc_toolkit.reproduction.notebook"}
    assert set(re.findall(r"\bpttc\.(\w+)", text)) <= set(pttc.__all__)


@each_notebook
def test_the_executed_copy_is_a_whole_run_of_these_sources_on_no_particular_machine(name):
    path = COMMITTED / "executed" / f"{name}.ipynb"
    executed = nbformat.read(path, 4)
    stale = f"run: python paper_figures/refresh.py {name}"
    assert content(executed) == content(jupytext.read(NOTEBOOKS[name].path)), stale
    for cell in (cell for cell in executed.cells if cell.cell_type == "code"):
        shown = {kind for output in cell.outputs for kind in output.get("data", ())}
        assert cell.execution_count
        assert "error" not in [output.output_type for output in cell.outputs]
        assert "image/png" in shown or not re.search(r"run\.drawing|plt\.subplots", cell.source)
        assert "text/html" in shown or "run.table" not in cell.source
    text = re.sub(r'"image/png": "[^"]*"', "", path.read_text(encoding="utf-8"))
    assert not re.findall(
        r"/(?:tmp|home|root|work|usr|opt|Users)/|\b[A-Z]:\\\\|site-packages", text
    )
    assert path.stat().st_size < 400_000


def test_tidying_keeps_warnings_and_drops_paths_and_progress_bars():
    bar = "\r 40%|####  | 4/10\r     \r"
    stderr = f"pttc: compiling the solver\n{bar}PttcWarning: poor\n{bar}"
    outputs = [nbformat.v4.new_output("stream", name="stderr", text=t) for t in (stderr, bar)]
    injected = {"tags": ["injected-parameters"]}
    cells = [
        nbformat.v4.new_code_cell('out = "/somewhere"', metadata=injected),
        nbformat.v4.new_code_cell("work()", outputs=outputs, metadata={"papermill": {}}),
    ]
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"papermill": {"path": "/somewhere"}})
    tidied = runpy.run_path(str(COMMITTED / "refresh.py"))["tidy"](notebook)
    assert [output.text for output in tidied.cells[0].outputs] == ["PttcWarning: poor\n"]
    assert not re.findall("somewhere|papermill", json.dumps(tidied))


def test_the_index_leads_to_every_notebook_and_to_each_table_and_figure_of_the_paper():
    links = set(re.findall(r"\]\(([^)]*)\)", (COMMITTED / "README.md").read_text(encoding="utf-8")))
    assert all((COMMITTED / link).exists() for link in links)
    assert links >= {f"executed/{name}.ipynb" for name in NOTEBOOKS}
    assert links >= {f"tables/table_{number:02}.md" for number in range(1, 12)}
    assert links >= {f"figures/figure_{number}.png" for number in range(1, 5)}


@each_notebook
def test_the_files_that_a_notebook_names_exist(name):
    text = (ROOT / "notebooks" / f"{name}.py").read_text(encoding="utf-8")
    assert set(re.findall(r"\]\((\w+)\.ipynb\)", text)) <= NOTEBOOKS.keys()
    for module in re.findall(r"`(\w+/[\w/]+\.py)`", text):
        assert (ROOT / "pttc_toolkit" / module).exists()


def test_the_committed_tables_and_figures_come_from_the_stored_results(tmp_path, monkeypatch):
    monkeypatch.setattr(cpf.Solver, "__init__", pytest.fail)
    shutil.copytree(COMMITTED / "results", tmp_path / "results")
    run.regenerate(tmp_path)
    assert files_in(tmp_path / "tables") == files_in(COMMITTED / "tables")
    # The bytes of a figure depend on the version of matplotlib.
    assert files_in(tmp_path / "figures").keys() == files_in(COMMITTED / "figures").keys()


def test_the_committed_results_are_full_runs_that_agree_with_the_paper():
    for name, notebook in NOTEBOOKS.items():
        if "summary" not in notebook.tags:
            used = json.loads(load_result(COMMITTED, name).attrs["parameters"])
            assert used == {key: value for key, value in notebook.defaults.items() if key != "out"}
    sampled = pd.read_csv(COMMITTED / "tables" / "summary_monte_carlo.csv")
    assert len(sampled) == 5
    assert sampled["Mean difference, %"].abs().max() < 1.5
    assert sampled["Std difference, %"].abs().max() < 5
    lowest = pd.read_csv(COMMITTED / "tables" / "summary_deterministic.csv")
    assert lowest["Difference, MW"].abs().max() < 0.5


def test_the_defaults_are_the_shipped_studies():
    def settings(study):
        return pttc.load_study(f"ieee118{study}").settings

    outages, pairs = (list(map(list, settings(study).contingencies)) for study in ("", "-n2"))
    assert [[branch] for branch in NOTEBOOKS["02_deterministic"].defaults["outages"]] == outages
    assert NOTEBOOKS["06_n2"].defaults["contingencies"] == pairs
    assert NOTEBOOKS["05_outages"].defaults["lines"] == list(settings("-outages-10").outages)
    (tap,), typed = settings("-ultc").tap_changers, NOTEBOOKS["07_tap_changer"].defaults
    assert (typed["tap_ratio"], typed["tap_step"]) == (tap.ratio, tap.step)


def test_the_manual_leads_from_every_equation_to_code_that_exists():
    text = (ROOT / "docs" / "code.md").read_text(encoding="utf-8")
    covered = set()
    for equations, module, names in re.findall(r"^\| (.*?) \|.*/(pttc\S*)\) \|(.*)", text, re.M):
        defined = re.findall(r"(?:def|class) (\w+)", (ROOT / module).read_text(encoding="utf-8"))
        assert set(re.findall(r"\w+", names)) <= set(defined), module
        if numbers := list(map(int, re.findall(r"\((\d+)", equations))):
            covered |= set(range(numbers[0], numbers[-1] + 1))
    assert covered == set(range(1, 25))
