"""Threads, clusters, checkpoints and interrupts: the same result whatever happens on the way."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pttc_toolkit
from pttc_toolkit import InputError, Study, load_study
from pttc_toolkit.cpf.jit import entry
from pttc_toolkit.datasets import load_dataset
from pttc_toolkit.solving.model import Model

NAME, ROWS = "ieee118-outages-20", 3500
PATIENCE_S = 600  #: only keeps a broken test from hanging
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(pttc_toolkit.__file__).parents[1])}
STALLING_RUN = f"""
import itertools, sys, threading
import pttc_toolkit as pttc
from pttc_toolkit.solving import checkpoint_files, model

checkpoint_files.INTERVAL_S = 0
solve, calls = model.Model.solve, itertools.count()
model.Model.solve = lambda *args: solve(*args) if next(calls) < 3 else threading.Event().wait()
study = pttc.load_study("{NAME}")
study.evaluate(study.sample({ROWS}, rng=0), n_jobs=1, checkpoint=sys.argv[1])
"""


@pytest.fixture(scope="module")
def run():
    """A study, a table, and the result of an undisturbed run on one thread."""
    study = load_study(NAME)
    table = study.sample(ROWS, rng=0)
    return study, table, study.evaluate(table, n_jobs=1, progress=False)


@pytest.fixture
def chunks(monkeypatch):
    """The size of each chunk that is solved in this process."""
    sizes, solve = [], Model.solve

    def counting(model, values, *more):
        sizes.append(len(values))
        return solve(model, values, *more)

    monkeypatch.setattr(Model, "solve", counting)
    return sizes


def saved_rows(path):
    return load_dataset(path, "checkpoint").sizes["row"]


@pytest.mark.parametrize("n_jobs", [2, 5, -1])
def test_identical_for_any_number_of_jobs(run, n_jobs):
    study, table, expected = run
    xr.testing.assert_identical(study.evaluate(table, n_jobs), expected)


@pytest.mark.parametrize("n_jobs", [0, -2, 1.5])
def test_impossible_number_of_jobs(run, n_jobs):
    with pytest.raises(InputError, match="number of jobs"):
        run[0].evaluate(run[1], n_jobs)


def test_cluster_survives_a_killed_worker(run, monkeypatch):
    distributed = pytest.importorskip("dask.distributed")
    study, table, expected = run
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **addresses) as cluster,
        distributed.Client(cluster) as client,
    ):
        processes, submit, futures, killed = client.run(os.getpid), client.submit, [], []

        def submit_and_kill(*args, **options):
            futures.append(submit(*args, **options))
            if len(futures) == 11:  # some chunks are done, and others are under way
                holders = client.who_has(futures[:1])[futures[0].key]
                killed.append(processes[holders[0]])
                os.kill(killed[0], signal.SIGKILL)
            return futures[-1]

        monkeypatch.setattr(client, "submit", submit_and_kill)
        result = study.evaluate(table, client=client)
        assert killed[0] not in client.run(os.getpid, on_error="ignore").values()
    xr.testing.assert_identical(result, expected)


def test_killed_run_resumes(run, chunks, tmp_path):
    study, table, expected = run
    path, deadline = tmp_path / "run.nc", time.monotonic() + PATIENCE_S
    with subprocess.Popen([sys.executable, "-c", STALLING_RUN, path], env=ENVIRONMENT) as process:
        while not path.exists() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.05)
        process.kill()
    saved = saved_rows(path)
    assert 0 < saved < ROWS
    xr.testing.assert_identical(study.evaluate(table, 2, checkpoint=path), expected)
    assert sum(chunks) == ROWS - saved
    xr.testing.assert_identical(study.evaluate(table, checkpoint=path), expected)
    assert sum(chunks) == ROWS - saved


def test_interrupt_stops_the_threads_and_saves(run, monkeypatch, tmp_path):
    study, table, expected = run
    path, solve, calls, stopped = tmp_path / "run.nc", Model.solve, [], []

    def interrupting(model, values, *more):
        calls.append(len(values))
        if len(calls) == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            deadline = time.monotonic() + PATIENCE_S
            while not more[0]._interrupted and time.monotonic() < deadline:
                time.sleep(0.01)
            stopped.append(threading.current_thread())
        return solve(model, values, *more)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Model, "solve", interrupting)
        study.evaluate(table, n_jobs=1, checkpoint=path)
    signal.signal(signal.SIGINT, handler)
    assert len(calls) == 3
    assert not stopped[0].is_alive()
    assert saved_rows(path) <= sum(calls[:2])
    xr.testing.assert_identical(study.evaluate(table, checkpoint=path), expected)


def test_checkpoint_of_another_study_or_table_is_refused(run, tmp_path):
    study, table, path = run[0], run[1][:5], tmp_path / "run.nc"
    study.evaluate(table, checkpoint=path)
    stored = path.read_bytes()
    for other in ({"limits": {"voltage": [0.93, 1.06]}}, {"contingencies": ["88-89"]}):
        with pytest.raises(InputError, match="another study"):
            study.replace(**other).evaluate(table, checkpoint=path)
    for other in (table[:4], table[::-1], table.assign(load_90=163.0)):
        with pytest.raises(InputError, match="another table"):
            study.evaluate(other, checkpoint=path)
    assert path.read_bytes() == stored
    assert study.replace(title="renamed").evaluate(table, checkpoint=path).sizes["sample"] == 5


def test_a_file_that_is_no_checkpoint_is_refused_and_kept(run, tmp_path):
    (path := tmp_path / "notes.txt").write_text("a day's work")
    with pytest.raises(InputError, match=r"notes\.txt"):
        run[0].evaluate(run[1][:5], checkpoint=path)
    assert path.read_text() == "a day's work"


def test_checkpoint_of_format_1_resumes(chunks, tmp_path):
    """The stored file holds the first 256 of these rows."""
    study = Study("matpower:case9", transfer={"sources": [2, 3], "sinks": [5]})
    table = pd.DataFrame({"load_5": 60 + np.arange(300) / 4})
    path = shutil.copy(Path(__file__).parents[1] / "formats" / "checkpoint-1.nc", tmp_path)
    result = study.evaluate(table, checkpoint=path)
    assert sum(chunks) == 300 - 256
    xr.testing.assert_allclose(result, study.evaluate(table), rtol=0, atol=1e-3)


def test_first_run_says_that_it_compiles(tmp_path):
    command = [sys.executable, "-m", "pttc_toolkit", "ttc", "ieee118"]
    environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        line = process.stderr.readline()
        process.kill()
    assert "compiling the solver" in line


def test_kernels_compile_where_no_cache_can_be_kept():
    homeless = eval("lambda x: x + 1")  # with no source file, numba finds no place for a cache
    assert entry(homeless)(1) == 2


def test_study_of_9241_buses():
    study = load_study("pegase9241")
    result = study.replace(contingencies=["9042-221"]).evaluate(study.sample(2, rng=0))
    assert (result.ttc_mw > 1500).all()
    assert set(result.limit.values) == {"thermal"}
