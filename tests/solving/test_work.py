"""Speed, guarded with no clock: how much work fixed studies take.

Each bound is about a tenth over today's count. If a change saves work, lower it.
"""

from collections import Counter

import numpy as np
import pytest

import pttc_toolkit as pttc
from pttc_toolkit import cpf

pytestmark = pytest.mark.filterwarnings("ignore::pttc_toolkit.errors.PttcWarning")


@pytest.fixture
def work(monkeypatch):
    """Counts factorisations, traces, those by arc length, and the cases that each tier passes."""
    counts, run, screen = Counter(), cpf.Solver._run, cpf.run_screen

    def counted_run(solver, kernel, *arguments):
        before = solver.n_factorisations
        run(solver, kernel, *arguments)
        counts["factorisations"] += solver.n_factorisations - before
        counts[kernel.__name__] += len(solver._w.jobs.todo)

    def counted_screen(*arguments):
        answer = screen(*arguments)
        counts.update(answer.tier[answer.safe].tolist())
        return answer

    monkeypatch.setattr(cpf.Solver, "_run", counted_run)
    monkeypatch.setattr(cpf, "run_screen", counted_screen)
    return counts


def test_samples_of_the_papers_study(work):
    study = pttc.load_study("ieee118")
    study.evaluate(study.sample(500, rng=0), 1)
    assert 3000 < work["factorisations"] < 10_000
    assert work["trace_batches"] < 3300 and work["trace_each"] < 12


def test_hours_of_texas_with_every_outage(work):
    study = pttc.load_study("texas2000")
    peak = study.network.buses.load_mva.real.sum()
    study.evaluate({"load_all": peak * np.array([0.5, 0.65, 0.8, 0.95])}, 1)
    assert 100 < work["factorisations"] < 670
    assert work["trace_batches"] < 78 and work["trace_each"] < 12
    assert work[cpf.LOCAL] > 4900 and work[cpf.ITERATED] < 2900


def test_the_lowest_limiters_of_texas(work):
    pttc.load_study("texas2000").limiters(20, n_jobs=1)
    assert 100 < work["factorisations"] < 1920
    assert work["trace_batches"] < 175 and work[cpf.ITERATED] < 1500
