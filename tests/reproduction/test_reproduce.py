"""`pttc reproduce`, and notebooks under plain papermill."""

import json
import os
import shutil
from pathlib import Path

import jupytext
import pandas as pd
import papermill
import pytest
import xarray as xr

from pttc_toolkit import InputError
from pttc_toolkit.cli import main
from pttc_toolkit.reproduction import run
from pttc_toolkit.reproduction.notebook import load_result
from pttc_toolkit.reproduction.parameters import Notebook, notebooks

ROOT = Path(__file__).parents[2]
COMMITTED = ROOT / "paper_figures"


@pytest.fixture(autouse=True)
def this_checkout(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)


def files_in(path):
    return {file.relative_to(path): file.read_bytes() for file in path.rglob("*") if file.is_file()}


def planned(*arguments):
    return {notebook.name: values for notebook, values in run._plan(*arguments).items()}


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
        ("99", "no notebook '99'"),
        ("-p degrees 4", "degrees is 4; give a list, such as [2, 3]"),
        ("-p degrees [2,", "degrees is '[2,'; give a list"),
        ("-p degrees [2,2.5]", "degrees[1] is 2.5; give a whole number"),
        ("-p contingencies ['88-89']", "contingencies[0] is '88-89'; give a list"),
    ],
)
def test_the_command_refuses_before_any_work(arguments, message, tmp_path, capsys):
    assert main(["reproduce", *arguments.split(), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_parameters_get_their_types_and_go_to_the_notebooks_that_declare_them():
    texts = {"q": "1", "large_grid": "false", "seeds": "2", "lines": "['90-91']"}
    assert planned(["5", "notebooks/09_convergence.ipynb", "outages"], True, texts) == {
        "05_outages": {"samples": 1000, "seeds": 2, "q": 1.0, "lines": ["90-91"]},
        "09_convergence": {"samples": 1000, "seeds": 2, "large_grid": False},
    }


def test_without_pvlib_the_weather_is_skipped_unless_it_was_asked_for(monkeypatch, capsys):
    monkeypatch.setattr(run, "find_spec", lambda name: None if name == "pvlib" else name)
    assert notebooks().keys() - planned([], True, {}).keys() == {"08_weather"}
    assert "Skipped: 08_weather" in capsys.readouterr().err
    with pytest.raises(InputError, match="pip install pvlib"):
        planned(["weather"], True, {})


def test_a_renamed_copy_runs_elsewhere_with_its_own_parameters_and_refuses_others(
    tmp_path, monkeypatch
):
    copy = jupytext.read(notebooks()["02_deterministic"].path)
    copy.cells[1].source += "\noffset_mw = -1.5"
    jupytext.write(copy, tmp_path / "mine.ipynb")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(papermill.PapermillExecutionError, match="Did you mean 'samples'"):
        papermill.execute_notebook("mine.ipynb", None, {"sample": 500}, progress_bar=False)

    given = {"outages": ["7-12", "88-89"], "samples": 100, "offset_mw": -3.0}
    papermill.execute_notebook("mine.ipynb", None, given, progress_bar=False)
    table = pd.read_csv("reproduction/tables/table_01.csv")
    assert list(table["Outage, here"]) == ["none", "7-12", "88-89"]
    assert list(table["TTC, here, MW"]) == pytest.approx([300, 300, 139.65], abs=0.01)
    used = load_result(Path("reproduction"), "02_deterministic").attrs["parameters"]
    assert json.loads(used).items() >= given.items()


def test_a_notebook_runs_on_this_python_and_repeats_the_committed_numbers(tmp_path, monkeypatch):
    kernel = tmp_path / "jupyter" / "kernels" / "python3"
    kernel.mkdir(parents=True)
    other = {
        "argv": ["no-such-python", "{connection_file}"],
        "display_name": "",
        "language": "python",
    }
    (kernel / "kernel.json").write_text(json.dumps(other))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    sources, out = files_in(ROOT / "notebooks"), tmp_path / "a {folder}"
    run.reproduce(out, ["2"], False, {"jobs": "1"})

    new, old = (load_result(folder, "02_deterministic") for folder in (out, COMMITTED))
    assert json.loads(new.attrs["parameters"]) == json.loads(old.attrs["parameters"]) | {"jobs": 1}
    names = ["ttc_mw", "mean_mw", "std_mw", "atc_mw"]
    xr.testing.assert_allclose(new[names], old[names], atol=0.02)
    written = {path.name for path in files_in(out)}
    assert written >= {"02_deterministic.ipynb", "table_01.tex", "figure_1.pdf"}
    assert files_in(ROOT / "notebooks") == sources


def test_failed_notebooks_are_named_and_leave_earlier_results_and_no_names(
    tmp_path, monkeypatch, capsys
):
    cells = {
        "01_raises": "left_over = 1\nraise RuntimeError('out of luck')",
        "02_borrows": "left_over",
        "03_dies": "import os\nos._exit(1)",
        "04_works": "print(out)",
    }
    shipped = {}
    for name, cell in cells.items():
        text = f'# %% tags=["parameters"]\nout = ""\n\n# %%\n{cell}\n'
        notebook = jupytext.reads(text, "py:percent")
        notebook.metadata.kernelspec = {"name": "python3", "display_name": "", "language": "python"}
        jupytext.write(notebook, tmp_path / f"{name}.ipynb")
        shipped[name] = Notebook(tmp_path / f"{name}.ipynb")
    monkeypatch.setattr(run, "shipped_notebooks", lambda: shipped)
    monkeypatch.setattr(os, "cpu_count", lambda: 1)  # so that all share one kernel
    out = tmp_path / "out"
    shutil.copytree(COMMITTED / "results", out / "results")
    (out / "executed").mkdir()
    (out / "executed" / "01_raises.ipynb").write_text("earlier")
    before = files_in(out)

    assert main(["reproduce", "--quick", "--out", str(out)]) == 2
    said = capsys.readouterr().err
    assert "01_raises failed: RuntimeError: out of luck" in said
    assert "02_borrows failed: NameError" in said
    assert "03_dies failed: Kernel died" in said
    assert (out / "executed" / "04_works.ipynb").exists()
    assert files_in(out).items() > before.items()
