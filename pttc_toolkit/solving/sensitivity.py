"""Exact derivatives of TTC, from one transposed solve at the limit point.

A limit is a margin m(x, transfer) = 0, so the transfer moves by -(dm/dx) / (dm/dtransfer).
Inputs act through the injections, and through the weights and the room of the members.
"""

import numpy as np

from ..cpf import workspace as codes
from ..cpf.solver import Tracer
from .injections import Operating
from .model import CASE, Model


def _per_side(model: Model, by_member: np.ndarray) -> list[np.ndarray]:
    return np.split(by_member, [model.members.n_sources])


def margin_gradient(
    model: Model, case: int, state: Operating, tracer: Tracer, limit: int | None = None
) -> tuple[np.ndarray, float]:
    """The change of a margin by each continuous feature, and by the transfer, at the end point.

    ``limit`` is a position in `Tracer.limits`; without it, the margin that ended the trace.
    """
    members, sides = model.members, model.inputs.sides
    by_node = tracer.gradient(limit)
    value = by_node[0][members.node] + members.q_per_p * by_node[1][members.node]
    value[members.n_sources :] *= -1
    taken, share = tracer.allocation()
    parts = zip(
        sides, state.levels, *(_per_side(model, x) for x in (value, taken, share)), strict=True
    )
    sources, sinks = (side.by_level(level[0], *rest) for side, level, *rest in parts)
    by_feature = model.inputs.pull_back(state, model.running(case), by_node, (sources, sinks))
    return by_feature, float(share @ value)


def capacity(model: Model, case: int, state: Operating, tracer: Tracer) -> tuple[float, np.ndarray]:
    """The transfer at which one side has no room left, and its gradient, after a trace."""
    live = tracer.voltage()[model.members.node] != 0
    rooms = _per_side(model, np.where(live, state.samples.room_mw[0], 0.0))
    full = int(rooms[1].sum() < rooms[0].sum())
    sources, sinks = (
        -side.sign * (rooms[k] > 0) * (k == full) for k, side in enumerate(model.inputs.sides)
    )
    nothing = np.zeros(model.solver.n)
    gradient = model.inputs.pull_back(
        state, model.running(case), (nothing, nothing), (sources, sinks)
    )
    return float(rooms[full].sum()), gradient


def end_gradient(model: Model, record: np.ndarray, state: Operating, tracer: Tracer) -> np.ndarray:
    """MW of transfer per MW of each continuous feature, for the trace that just gave ``record``."""
    case, outcome = int(record[CASE]), record[codes.OUTCOME]
    if outcome == codes.GENERATION:
        return capacity(model, case, state, tracer)[1]
    if outcome in (codes.MARGIN, codes.COLLAPSE) and not record[codes.INSECURE]:
        by_feature, by_transfer = margin_gradient(model, case, state, tracer)
        return -by_feature / by_transfer
    return np.full(model.inputs.n_continuous, np.nan if outcome == codes.FAILED else 0.0)


def ttc_gradient(
    model: Model, features: np.ndarray, record: np.ndarray, tracer: Tracer
) -> np.ndarray:
    """The gradient of one solved row's TTC by each continuous feature; NaN after a failure."""
    case = int(record[CASE])
    if record[codes.OUTCOME] == codes.FAILED:
        return np.full(model.inputs.n_continuous, np.nan)
    state = model.operating(features[None], case)
    return end_gradient(model, model.trace_case(case, state, tracer), state, tracer)
