"""Exact derivatives of TTC, from one transposed solve at the limit point.

A limit is a margin m(x, transfer) = 0, so the transfer moves by -(dm/dx) / (dm/dtransfer).
Inputs act through the injections, through the participants' weights and headroom, and through
the sample's operating point: its losses and its shunts.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from .. import cpf
from ..datasets import labelled
from ..studies.columns import SWITCHES, UNITS
from .injections import Quantities
from .model import Model
from .runner import Runner


@dataclass(frozen=True)
class _Gradient:
    """Of one quantity: by each continuous feature, each island's losses and each bank's Mvar."""

    features: np.ndarray
    losses: np.ndarray
    banks: np.ndarray

    def __sub__(self, other: "_Gradient") -> "_Gradient":
        return _Gradient(
            *(a - b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def _through_actions(
    model: Model, end: cpf.EndPoint, by_node: np.ndarray, by_mw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What the case's actions add to a gradient by each bus's load, and by each unit's MW.

    ``by_mw`` is by each node's MW at 1 pu, apart from the flows that they cause.
    """
    network, fleet = model.network, model.layout.fleet
    by_load, by_unit = np.zeros((2, len(network.buses.node))), np.zeros(len(fleet.node))
    for acted in (x for x in end.actions if x.change.kind in ("load", "generation")):
        change, had = acted.change, acted.had_mva
        node, to_node = network.buses.node[[change.bus, change.to_bus]]
        value = by_node[node] * acted.at_voltage(abs(end.voltage[node])) + [by_mw[node], 0]
        if change.to_bus >= 0:
            value -= by_node[to_node] + [by_mw[to_node], 0]
        # Beyond its shares, the change is some MW at the bus's own power factor.
        of_mw = -1.0 if acted.is_cut else change.share.real
        per_mw = 1 / had.real if had.real > 0 else 0.0
        further = (acted.mva.real - change.share.real * had.real) * per_mw
        q_of_mw = had.imag * per_mw * (of_mw - change.share.real - further)
        by_p, by_q = value @ [of_mw, q_of_mw], value[1] * (change.share.imag + further)
        if change.kind == "load":
            by_load[:, change.bus] -= by_p, by_q
        else:
            units = fleet.at(network, change.bus)
            by_unit[units] += by_p + by_q * fleet.q_per_p[units]
    return by_load, by_unit


def _pull_back(
    model: Model,
    sample: cpf.Samples,
    end: cpf.EndPoint,
    by_node: np.ndarray,
    by_participant: np.ndarray | None = None,
    by_nominal: np.ndarray | float = 0.0,
) -> _Gradient:
    """Follow a gradient back through the dispatch of the job that ended at ``end``.

    ``by_node`` is by P and Q. ``by_participant`` has rows for level, headroom and Mvar per MW.
    ``by_nominal`` is by each node's MW at 1 pu, apart from the flows that they cause.
    """
    layout, inputs, island = model.layout, model.inputs, end.island
    fleet, participants, node = layout.fleet, layout.participants, layout.network.buses.node
    vm = np.abs(end.voltage)
    by_level, by_room, by_ratio = (
        np.zeros((3, len(participants.node))) if by_participant is None else by_participant
    )
    by_level = by_level - by_room * np.where(
        np.arange(len(by_room)) < participants.n_sources, 1, -1
    )
    by_nominal, q_per_p = by_nominal * (vm > 0), fleet.q_per_p + end.curve_slope

    by_unit = (by_node[:, 0] + by_nominal)[fleet.node] + q_per_p * by_node[fleet.node, 1]
    np.add.at(by_unit, participants.unit[participants.unit >= 0], by_level[participants.unit >= 0])
    # What one more MW of need does in each island: the balancing units give it, or else the slack.
    of_unit, share = island[fleet.node], end.balance_share * ~end.is_held
    price = np.bincount(of_unit, share * by_unit, len(island))
    if end.transfer_island >= 0 and not share[of_unit == end.transfer_island].any():
        price[end.transfer_island] -= by_room @ end.imbalance_share
    by_load, by_acted_unit = _through_actions(model, end, by_node, by_nominal - price[island])
    by_unit += by_acted_unit
    # The units on which an action works took their part of the need before it.
    gain = end.balance_share * end.is_held * (by_unit - price[of_unit])
    price += np.bincount(of_unit, gain, len(island))
    kept = np.where(
        np.arange(len(by_unit)) < len(layout.network.units.node),
        1.0,
        end.uncurtailed[island[fleet.node]],
    )
    by_unit = end.running * kept * (by_unit - price[island[fleet.node]])
    by_nominal = by_nominal - price[island]

    impedance, current = inputs.dependent.reshape(2, 2, -1)
    drawn = by_node[node].T * (1 + impedance * (vm[node] ** 2 - 1) + current * (vm[node] - 1))
    by_mw, by_mvar = by_load[0] - drawn[0] - by_nominal[node], by_load[1] - drawn[1]
    if layout.sinks.is_load:
        at, first = layout.sinks.bus, participants.n_sources
        mw, ratio = sample.level_mw[0, first:], sample.q_per_p[0, first:]
        per_mw = by_ratio[first:] * inputs.own_q[at] / np.where(mw > 0, mw, np.inf)
        by_mw[at] += by_level[first:] - per_mw * ratio
        by_mvar[at] += per_mw
    added = by_node[node, 0] + by_nominal[node], by_node[node, 1]
    gradient = Quantities(by_mw, by_mvar, *added, by_unit, np.zeros(len(inputs.bounds)))
    banks = layout.banks.node
    return _Gradient(
        inputs.by_feature(gradient),
        price[end.main_island] * (end.main_island >= 0),
        by_node[banks, 1] * vm[banks] ** 2 * end.bank_kept,
    )


def _through_operating_point(
    model: Model, sample: cpf.Samples, gradient: _Gradient, solver: cpf.Solver
) -> np.ndarray:
    """Add what the inputs do by changing the intact grid's losses and the shunts that settle."""
    problem = solver.problem
    if not problem.settles:
        return gradient.features
    if not solver.settle(model.baseline.table, sample.take([0]), 0)[0]:
        return np.full(len(gradient.features), np.nan)
    end, banks, weights = solver.end_point(), problem.banks.node, np.zeros((problem.n_nodes, 2))
    holding = banks[end.bank_holds_voltage]
    weights[holding, 1] = gradient.banks[end.bank_holds_voltage] / abs(end.voltage[holding]) ** 2
    by_node = solver.flow_gradient(weights) - weights
    if not problem.fleet.covers_losses:
        return gradient.features + _pull_back(model, sample, end, by_node).features
    # The losses are what the slack gives plus all other injections, and are themselves balanced.
    at_slack = np.outer(end.is_slack, [1.0, 0.0])
    of_slack = solver.flow_gradient(at_slack) - at_slack
    feedback = _pull_back(model, sample, end, of_slack, by_nominal=1.0).losses
    direct = gradient.losses + _pull_back(model, sample, end, by_node).losses
    worth = np.append(direct / (1 - feedback), 0.0)[problem.base_island]
    by_node = by_node + worth[:, None] * of_slack
    return gradient.features + _pull_back(model, sample, end, by_node, by_nominal=worth).features


def _by_participant(
    model: Model, sample: cpf.Samples, end: cpf.EndPoint, by_node: np.ndarray
) -> tuple[np.ndarray, float]:
    """A margin's change by each participant's level, headroom and Mvar per MW, and by the transfer.

    A full participant's headroom is what it has taken. The others divide the rest by weight.
    """
    participants, taken, share = model.layout.participants, end.delta_p_mw, end.participation_factor
    sign = np.where(np.arange(len(taken)) < participants.n_sources, 1.0, -1.0)
    by_own = by_node[participants.node]
    for acted in end.actions:
        for m, node, diverted in acted.diversions:
            by_own[m] += diverted * by_node[node]
    by_p, by_q = sign * by_own.T
    on_curve = np.append(end.curve_slope, 0.0)[participants.unit]
    value = by_p + (sample.q_per_p[0] + on_curve) * by_q
    gain = value - np.where(sign > 0, *(share[side] @ value[side] for side in (sign > 0, sign < 0)))
    free = np.where(share > 0, gain * taken, 0.0)  # by the logarithm of each weight
    level = np.maximum(end.level, cpf.IDLE_WEIGHT)
    for group in (slice(*edges) for edges in participants.groups[:, :2].astype(int)):
        free[group] -= level[group] * free[group].sum() / level[group].sum()
    by_level = np.where(level > cpf.IDLE_WEIGHT, free / level, 0.0)
    by_headroom = gain * (share == 0) * (taken > 0)
    return np.array([by_level, by_headroom, by_q * taken]), float(share @ value)


def _at_end(
    model: Model, sample: cpf.Samples, solver: cpf.Solver, limit: int
) -> tuple[_Gradient, float]:
    """A margin's gradient where the last trace ended, and its change by the transfer."""

    def here(row: int) -> tuple[_Gradient, float]:
        end, by_node = solver.end_point(), solver.gradient(row)
        by_participant, by_transfer = _by_participant(model, sample, end, by_node)
        return _pull_back(model, sample, end, by_node, by_participant), by_transfer

    end, (gradient, by_transfer) = solver.end_point(), here(limit)
    limit = end.limit if limit < 0 else limit
    if limit < 0 or solver.problem.limits.kind[limit] != "deviation":
        return gradient, by_transfer
    transfer_mw = end.delta_p_mw[: model.layout.participants.n_sources].sum()
    model.trace_case(0, sample, solver, transfer_mw, passes_limits=True)
    intact, intact_by_transfer = here(limit)
    return gradient - intact, by_transfer - intact_by_transfer


def margin_gradient(
    model: Model, case: int, sample: cpf.Samples, solver: cpf.Solver, limit: int = -1
) -> tuple[np.ndarray, float]:
    """The change of a limit's margin by each continuous feature, and by the transfer, at the end.

    For -1 it is the margin that ended the trace. The solver does not stay at its end point.
    """
    end, limits = solver.end_point(), solver.problem.limits
    gradient, by_transfer = _at_end(model, sample, solver, limit)
    limit = end.limit if limit < 0 else limit
    if limit >= 0 and limits.is_flow[limit]:
        bound_set = model.baseline.table.bound_set[case]
        if (k := sample.dynamic_rating[bound_set, limits.position[limit]]) >= 0:
            power = 2 if limits.kind[limit] == "thermal" else 1  # of the loading, in the margin
            by_rating = (1 - power * end.margin[limit]) / sample.rating_mva[0, k]
            gradient.features[model.inputs.rating_features[k]] += by_rating
    elif limit >= 0 and end.is_widened[limit]:  # this edge moves with the value before the transfer
        model.trace_case(case, sample, solver, 0.0, passes_limits=True)
        gradient -= _at_end(model, sample, solver, limit)[0]
    return _through_operating_point(model, sample, gradient, solver), by_transfer


def capacity(model: Model, sample: cpf.Samples, solver: cpf.Solver) -> tuple[float, np.ndarray]:
    """The transfer at which one side has no headroom left, and its gradient, after a trace."""
    end = solver.end_point()
    room, is_source = end.headroom, np.arange(len(end.level)) < model.layout.participants.n_sources
    full = is_source if room[is_source].sum() <= room[~is_source].sum() else ~is_source
    by_participant = np.outer([0.0, 1.0, 0.0], full & (room > 0) & (room < cpf.UNLIMITED))
    gradient = _pull_back(model, sample, end, np.zeros((solver.problem.n_nodes, 2)), by_participant)
    most = room[full].sum() if room[full].sum() < cpf.UNLIMITED else np.inf
    return most, _through_operating_point(model, sample, gradient, solver)


def end_gradient(
    model: Model, record: np.ndarray, sample: cpf.Samples, solver: cpf.Solver
) -> np.ndarray:
    """MW of transfer per unit of each feature, for the trace that just gave ``record``."""
    outcome = record["outcome"]
    if outcome == cpf.GENERATION:
        return capacity(model, sample, solver)[1]
    if outcome in (cpf.LIMIT, cpf.COLLAPSE) and not record["insecure"]:
        by_feature, by_transfer = margin_gradient(model, int(record["case"]), sample, solver)
        return -by_feature / by_transfer
    return np.full(model.inputs.n_continuous, np.nan if outcome == cpf.FAILED else 0.0)


def ttc_gradient(
    model: Model, features: np.ndarray, record: np.ndarray, solver: cpf.Solver
) -> np.ndarray:
    """The gradient of one solved row's TTC by each continuous feature; NaN after a failure."""
    if record["outcome"] == cpf.FAILED or not cpf.is_solved(record):
        return np.full(model.inputs.n_continuous, 0.0 if record["insecure"] else np.nan)
    sample = model.settled(features[None], solver)[0]
    return end_gradient(
        model, model.trace_case(int(record["case"]), sample, solver), sample, solver
    )


def sensitivities_of(runner: Runner) -> xr.Dataset:
    """Of a runner that has solved every row: the gradient by each continuous column."""
    model, columns = runner.model, runner.model.inputs.columns
    features = model.inputs.features(runner.values)

    def of_row(k: int, solver: cpf.Solver) -> np.ndarray:
        return ttc_gradient(model, features[k], runner.records[k], solver)

    with model.pool(runner.resources) as pool:
        rows = np.array(pool.map(of_row, list(range(len(features))), "sample"))
    kept = [j for j, column in enumerate(columns) if column.kind not in SWITCHES]
    values = model.inputs.by_column(runner.values, rows)[:, kept]
    coords = {
        "input": np.array([columns[j].name for j in kept], dtype=object),
        "input_unit": ("input", np.array([UNITS[columns[j].kind] for j in kept], dtype=object)),
    }
    variable = ("sample", "input"), values, {"units": "MW per input_unit"}
    return labelled({"sensitivity": variable}, coords)
