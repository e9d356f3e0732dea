"""Which rows of an earlier release's checkpoint a later correction may change."""

from pathlib import Path

import numpy as np

from .. import cpf
from ..formats.load import grid_format
from ..studies.sharing import scheduled_mw
from .model import Model


def is_read_anew(model: Model, is_version_1: bool, differ: list[str]) -> bool:
    """Whether its fingerprints may ``differ`` only because the grid is now read more faithfully."""
    network = model.network
    kind = grid_format(Path(network.name))
    if kind and kind.name in ("CGMES", "UCTE"):
        return "table" not in differ
    if network.lists.monitored.deviations:  # which were passed over
        return "table" not in differ
    return (
        is_version_1 and differ == ["study"] and bool(network.source is not None or network.notes)
    )


def since_version_1(model: Model) -> bool:
    """Whether a correction since format version 1 can change a TTC of this study."""
    network, layout, buses = model.network, model.layout, model.network.buses
    slack, branches, sources = network.nodes.slack, network.branches, layout.sources
    if (
        slack.sum() > 1
        or network.source is not None
        or np.isfinite(sources.bound_mw[slack[sources.node]]).any()
    ):
        return True
    closed = branches.in_service.copy()
    intact = network.energised(closed)
    closed[model.inputs.switched[model.inputs.switched < len(closed)]] = False
    load = np.bincount(buses.node, buses.load_mva.real, len(slack))
    for outage in layout.contingencies:
        lost = intact & ~network.energised(
            closed & ~np.isin(np.arange(len(closed)), outage.branches)
        )
        if lost.any() and (model.settings.balance or 2 * load[lost].sum() >= load[intact].sum()):
            return True
    return False


def _passes_a_kink(model: Model, values: np.ndarray, transfer_mw: np.ndarray) -> list[bool]:
    """Whether a source or a sink of each row's intact grid fills up below its transfer."""

    def look(row: int, solver: cpf.Solver) -> bool:
        sample = model.settled(model.inputs.features(values[[row]]), solver)[0]
        model.trace_case(0, sample, solver, transfer_mw[row] - 1e-3, passes_limits=True)
        end = solver.end_point()
        return bool(((end.participation_factor == 0) & (end.delta_p_mw > 0)).any())

    with model.pool() as pool:
        return pool.map(look, list(range(len(values))), "sample")


def since_0_1(model: Model, values: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Which rows of an earlier release a correction in 0.2.0 may change."""
    layout, network, participants = model.layout, model.network, model.layout.participants
    is_bounded = np.isfinite(participants.bound_mw)
    at_slack = network.nodes.slack[network.units.node]
    sizes = network.units.p_range_mw[at_slack, 1]
    by_slack = network.nodes.slack[participants.node[is_bounded]].any() and len(set(sizes)) > 1
    by_slack |= (scheduled_mw(network, model.settings) != network.units.output_mva.real).any()
    by_kinks = (records["skipped"] > 0) & (records["transfer_mw"] > 0) & is_bounded.any()
    if by_kinks.any():
        by_kinks[by_kinks] = _passes_a_kink(
            model, values[by_kinks], records["transfer_mw"][by_kinks]
        )
    inputs, closed = model.inputs, network.branches.in_service
    is_branch = inputs.switched < len(closed)
    status = inputs.features(values)[:, inputs.n_continuous :][:, is_branch]
    uses_ptdf = (model.settings.limits.cutoff > 0) | (records["shortfall_mw"] > 0)
    by_topology = (status != closed[inputs.switched[is_branch]]).any(axis=1)
    by_topology &= uses_ptdf | (layout.contingencies != layout.own_contingencies)
    by_exchange = layout.exchange is not None and layout.exchange.via_boundary
    by_zero_voltage = not network.buses.has_constant_power
    shunts_are_covered = layout.fleet.covers_losses and network.nodes.shunt_pu.real.any()
    by_shunts = shunts_are_covered & (records["transfer_mw"] == 0)
    return by_slack | by_kinks | by_topology | by_exchange | by_zero_voltage | by_shunts
