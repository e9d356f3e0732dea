"""The screen from Python."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..stage import Stage
from ..tracer import Jobs, Plan, Samples, Tracer
from ..workspace import Workspace
from . import frame as at
from .frame import FACTOR_STEP, MAX_OPENED, Screen
from .sweep import LANES, screen


@dataclass(frozen=True)
class Outline:
    """What the screen knows of every case, as the arrays of the same names in `Screen`."""

    reshapes: np.ndarray
    base_factor: np.ndarray
    differs_start: np.ndarray
    differs: np.ndarray
    differs_factor: np.ndarray


class Question(NamedTuple):
    """For some rows: which of ``cases`` could end before the transfer?"""

    rows: np.ndarray
    transfer_mw: np.ndarray
    shortfall_mw: np.ndarray
    last_case: np.ndarray
    cases: np.ndarray
    wanted: np.ndarray
    caution: np.ndarray


class Answer(NamedTuple):
    """By row and case."""

    safe: np.ndarray
    distance_mw: np.ndarray
    severity: np.ndarray


def differences(base: np.ndarray, factors: np.ndarray, cutoff: float) -> np.ndarray:
    """Where the cases' factors differ from the intact grid's in a way that the screen must know."""
    counts, counted = np.abs(factors) >= cutoff, np.abs(base) >= cutoff
    differs = np.abs(factors - base) > FACTOR_STEP
    if cutoff > 0:
        differs |= factors * base <= 0
    return (counts != counted) | (counts & differs)


def compile_screen() -> None:
    """Load or compile it on the calling thread."""
    screen(Workspace(), Stage(), Screen(LANES))


def _frame(tracer: Tracer) -> Screen:
    w, c, n, flows = tracer.w, Screen(LANES), tracer.solver.n, tracer.solver.n_flows
    slots, ends = LANES * (MAX_OPENED + 1), len(w.end_block)
    c.allocate(
        {
            "lu inverse": 2 * len(w.jacobian),
            "bus": 2 * n * at.N_BUS,
            "unit": 2 * len(w.regulated) * at.N_UNIT,
            "end": 2 * ends * at.N_END,
            "mutual": 4 * ends,
            "current": 4 * len(w.varied),
            "injection extra": 4 * n,
            "intact_live turn swell swell_before change change_before alive": n,
            "step band": 2 * n,
            "intact_range q_range output": 2 * len(w.regulated),
            "flow_scale": 2 * flows,
            "listed is_listed factor counts margin_before effect_before": flows + 1,
            "opened opened_share": slots,
            "correction": 16 * slots,
            "matrix": 32,
            "position": LANES,
            "lane": at.N_ROWS,
            "transfer caution only reshaped": 2,
        }
    )
    flow_of = np.full(ends // 2, -1)
    flow_of[w.rated] = np.arange(len(w.rated))
    c.bind(flow_of=flow_of)
    return c


def run_screen(
    plan: Plan, outline: Outline, samples: Samples, asked: Question, tracer: Tracer
) -> Answer:
    """Answer the question. The rows' notes must be the intact grid's, at their transfers."""
    c = tracer.scratch.get("screen") or tracer.scratch.setdefault("screen", _frame(tracer))
    tracer.load(tracer.w, plan, samples, Jobs.of(asked.rows, 0, asked.transfer_mw))
    c.bind(**vars(outline), cases=asked.cases, wanted=asked.wanted, caution_in=asked.caution)
    c.bind(shortfall=np.minimum(asked.shortfall_mw, 1e15), last_case=asked.last_case)
    c.allocate({"safe distance severity": asked.wanted.size})
    screen(tracer.w, tracer.stage, c)
    tracer.check_interrupt()
    shape = asked.wanted.shape
    return Answer(c.safe.reshape(shape) > 0, c.distance.reshape(shape), c.severity.reshape(shape))
