"""Exact derivatives of TTC, from one transposed solve at the limit point.

A limit is a margin m(x, transfer) = 0, so the transfer moves by -(dm/dx) / (dm/dtransfer).
Inputs act through the injections, through the weights and the room of the members, and through
the sample's operating point: its losses and its shunts.
"""

from dataclasses import dataclass

import numpy as np

from ..cpf import workspace as codes
from ..cpf.balance import IDLE
from ..cpf.tracer import Jobs, Samples, Tracer
from .injections import Quantities
from .model import Model
from .records import CASE, is_solved


@dataclass(frozen=True)
class _Gradient:
    """Of one quantity: by each continuous feature, each home's losses and each bank's Mvar."""

    features: np.ndarray
    losses: np.ndarray
    banks: np.ndarray

    def __sub__(self, other: "_Gradient") -> "_Gradient":
        return _Gradient(
            *(a - b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def _pull_back(
    model: Model,
    sample: Samples,
    tracer: Tracer,
    by_node: np.ndarray,
    by_member: np.ndarray | None = None,
    by_nominal: np.ndarray | float = 0.0,
) -> _Gradient:
    """Follow a gradient back through the dispatch of the job that ``tracer`` has just staged.

    ``by_node`` is by P and Q. ``by_member`` has rows for each member's level, its room and its Mvar
    per MW. ``by_nominal`` is by each node's MW at 1 pu, apart from the flows that they cause.
    """
    layout, inputs, s = model.layout, model.inputs, tracer.stage
    fleet, members, node = layout.fleet, layout.members, layout.network.buses.node
    island = tracer.by_node(s.island)
    live, vm = s.island_live[island] > 0, np.abs(tracer.voltage())
    by_level, by_room, by_ratio = (
        np.zeros((3, len(members.node))) if by_member is None else by_member
    )
    by_level = by_level - by_room * np.where(np.arange(len(by_room)) < members.n_sources, 1, -1)
    by_nominal = by_nominal * live

    by_unit = (by_node[:, 0] + by_nominal)[fleet.node] + fleet.q_mvar[:, 1] * by_node[fleet.node, 1]
    np.add.at(by_unit, members.unit[members.unit >= 0], by_level[members.unit >= 0])
    # What one more MW of need does in each island: the balancing units give it, or else the slack.
    price = np.bincount(island[fleet.node], s.balance_share * by_unit, len(island))
    if s.path[0] >= 0 and not s.balance_share[island[fleet.node] == s.path[0]].any():
        price[s.path[0]] -= by_room @ s.rest_share
    kept = np.where(np.arange(len(by_unit)) < fleet.n_units, 1.0, s.kept[island[fleet.node]])
    by_unit = s.running * kept * (by_unit - price[island[fleet.node]])
    by_nominal = by_nominal - price[island]

    impedance, current = inputs.dependent.reshape(2, 2, -1)
    drawn = by_node[node].T * (1 + impedance * (vm[node] ** 2 - 1) + current * (vm[node] - 1))
    by_mw, by_mvar = -drawn[0] - by_nominal[node], -drawn[1]
    if layout.sinks.is_load:
        at, first = layout.sinks.index, members.n_sources
        mw, ratio = sample.level_in[0, first:], sample.member_q_in[0, first:]
        per_mw = by_ratio[first:] * inputs.own_q[at] / np.where(mw > 0, mw, np.inf)
        by_mw[at] += by_level[first:] - per_mw * ratio
        by_mvar[at] += per_mw
    added = by_node[node, 0] + by_nominal[node], by_node[node, 1]
    gradient = Quantities(by_mw, by_mvar, *added, by_unit, np.zeros(len(inputs.hourly)))
    banks = layout.banks.node
    return _Gradient(
        inputs.by_feature(gradient),
        price[s.main] * (s.main >= 0),
        by_node[banks, 1] * vm[banks] ** 2,
    )


def _through_operating_point(
    model: Model, sample: Samples, gradient: _Gradient, tracer: Tracer
) -> np.ndarray:
    """Add what the inputs do by changing the intact grid's losses and the shunts that settle."""
    layout, w = model.layout, tracer.w
    if not layout.settles:
        return gradient.features
    if not tracer.settle(model.baseline.plan, sample.take([0]), np.zeros(1), layout.covers_losses)[
        0
    ]:
        return np.full(len(gradient.features), np.nan)
    banks, weights = layout.banks.node, np.zeros((layout.solver.n, 2))
    holding = (w.controls[len(w.controls) - len(banks) :] > 0) & (
        tracer.by_node(w.mode)[banks] == 0
    )
    weights[banks, 1] = holding * gradient.banks / tracer.by_node(w.vm)[banks] ** 2
    by_node = tracer.flow_gradient(weights) - weights
    if not layout.covers_losses:
        return gradient.features + _pull_back(model, sample, tracer, by_node).features
    # The losses are what the slack gives plus all other injections, and are themselves balanced.
    slack, home = tracer.by_node(tracer.stage.slack) > 0, layout.solver.home
    of_slack = tracer.flow_gradient(np.outer(slack, [1.0, 0.0])) - np.outer(slack, [1.0, 0.0])
    feedback = _pull_back(model, sample, tracer, of_slack, by_nominal=1.0).losses
    direct = gradient.losses + _pull_back(model, sample, tracer, by_node).losses
    worth = np.append(direct / (1 - feedback), 0.0)[home]
    by_node = by_node + worth[:, None] * of_slack
    return gradient.features + _pull_back(model, sample, tracer, by_node, by_nominal=worth).features


def _by_member(model: Model, tracer: Tracer, by_node: np.ndarray) -> tuple[np.ndarray, float]:
    """A margin's change by each member's level, room and Mvar per MW, and by the transfer.

    A full member's room is what it has taken. The others divide the rest by weight.
    """
    members, (taken, share) = model.layout.members, tracer.allocation()
    sign = np.where(np.arange(len(taken)) < members.n_sources, 1.0, -1.0)
    by_p, by_q = sign * by_node[members.node].T
    value = by_p + tracer.w.member_q * by_q
    gain = value - np.where(sign > 0, *(share[side] @ value[side] for side in (sign > 0, sign < 0)))
    free = np.where(share > 0, gain * taken, 0.0)  # by the logarithm of each weight
    level = np.maximum(tracer.stage.level, IDLE)
    for begin, end in members.groups[:, :2].astype(int):
        free[begin:end] -= level[begin:end] * free[begin:end].sum() / level[begin:end].sum()
    by_level = np.where(level > IDLE, free / level, 0.0)
    return np.array([by_level, gain * (share == 0) * (taken > 0), by_q * taken]), float(
        share @ value
    )


def margin_gradient(
    model: Model, case: int, sample: Samples, tracer: Tracer, place: int | None = None
) -> tuple[np.ndarray, float]:
    """The change of a margin by each continuous feature, and by the transfer, at the end point.

    ``place`` is a position in `Tracer.limits`; without it, the margin that ended the trace. The
    tracer does not stay at its end point.
    """
    solver, inputs, w = model.layout.solver, model.inputs, tracer.w
    margin = int(w.active[0]) if place is None else solver.first_limit + place
    place, by_node = margin - solver.first_limit, tracer.gradient(margin)
    by_member, by_transfer = _by_member(model, tracer, by_node)
    gradient = _pull_back(model, sample, tracer, by_node, by_member)
    rated = np.flatnonzero(sample.hourly == (place - 2 * solver.n) // 2)
    for k in rated:
        gradient.features[inputs.rating_features[k]] += (
            1 - 2 * w.margin[margin]
        ) / sample.hourly_in[0, k]
    if 0 <= place < 2 * solver.n and w.band[place] != w.band_in[min(case, 1)].flat[place]:
        # The allowance has moved this edge of the band along with the voltage before the transfer.
        tracer.trace_through(model.plan(case, tracer), sample, Jobs.of(0, case, 0.0))
        gradient -= _pull_back(model, sample, tracer, tracer.gradient(margin))
    return _through_operating_point(model, sample, gradient, tracer), by_transfer


def capacity(model: Model, sample: Samples, tracer: Tracer) -> tuple[float, np.ndarray]:
    """The transfer at which one side has no room left, and its gradient, after a trace."""
    room = tracer.stage.room.copy()
    is_source = np.arange(len(room)) < model.layout.members.n_sources
    full = is_source if room[is_source].sum() <= room[~is_source].sum() else ~is_source
    by_member = np.outer([0.0, 1.0, 0.0], full & (room > 0) & (room < codes.FAR))
    gradient = _pull_back(model, sample, tracer, np.zeros((tracer.solver.n, 2)), by_member)
    most = room[full].sum()
    return most if most < codes.FAR else np.inf, _through_operating_point(
        model, sample, gradient, tracer
    )


def end_gradient(model: Model, record: np.ndarray, sample: Samples, tracer: Tracer) -> np.ndarray:
    """MW of transfer per unit of each feature, for the trace that just gave ``record``."""
    outcome = record[codes.OUTCOME]
    if outcome == codes.GENERATION:
        return capacity(model, sample, tracer)[1]
    if outcome in (codes.MARGIN, codes.COLLAPSE) and not record[codes.INSECURE]:
        by_feature, by_transfer = margin_gradient(model, int(record[CASE]), sample, tracer)
        return -by_feature / by_transfer
    return np.full(model.inputs.n_continuous, np.nan if outcome == codes.FAILED else 0.0)


def ttc_gradient(
    model: Model, features: np.ndarray, record: np.ndarray, tracer: Tracer
) -> np.ndarray:
    """The gradient of one solved row's TTC by each continuous feature; NaN after a failure."""
    if record[codes.OUTCOME] == codes.FAILED or not is_solved(record):
        return np.full(model.inputs.n_continuous, 0.0 if record[codes.INSECURE] else np.nan)
    sample = model.settled(features[None], tracer)[0]
    return end_gradient(model, model.trace_case(int(record[CASE]), sample, tracer), sample, tracer)
