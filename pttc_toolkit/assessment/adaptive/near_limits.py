"""Which limits may bind somewhere in the population, judging by a few solved rows."""

import numpy as np

from ...cpf import workspace as codes
from ...cpf.tracer import Jobs, Samples, Tracer
from ...solving.model import Model
from .single_limit import DEAD, Limit, has_end

_SPREADS = 5.0  #: how many of its own spreads a margin may lie above zero and be watched
_SATURATIONS = 3  #: that are looked at in a case

Near = dict[Limit, np.ndarray]
"""Limits with their margin in each row, or with the TTC spreads by which they trail."""


def saturations(model: Model, case: int, below_mw: float, tracer: Tracer) -> np.ndarray:
    """The transfers at which the weightiest sources are full, at the base values."""
    model.trace_case(case, model.baseline.sample, tracer, 0.0)
    n = model.layout.members.n_sources
    weight, room = tracer.stage.weight[:n], np.minimum(tracer.stage.room[:n], 1e9)
    weightiest = np.argsort(-weight)[: 4 * _SATURATIONS]
    full = np.minimum(room, np.outer(room[weightiest] / weight[weightiest], weight)).sum(axis=1)
    return np.unique(full[(full > 1) & (full < min(below_mw, room.sum() - 1))][:_SATURATIONS])


def _margins(
    model: Model, case: int, state: Samples, stops: np.ndarray, tracer: Tracer
) -> np.ndarray | None:
    """Every margin of a case at each of these transfers, or where the curve ends before that."""
    plan, found = model.plan(case, tracer), []
    for stop in stops:
        if not has_end(tracer.trace_through(plan, state, Jobs.of(0, case, stop))[0]):
            return None
        margins = tracer.limits()[0]
        margins[2 * tracer.solver.n :][tracer.w.scale == 0] = DEAD  # these do not count
        found.append(margins)
    return np.minimum(found, DEAD)


def _may_reach_zero(margins: np.ndarray) -> np.ndarray:
    """For each column. Only the spread below the median counts: a huge value is no nearer."""
    middle = np.median(margins, axis=0)
    spread = np.sqrt(2 * (np.minimum(margins - middle, 0) ** 2).mean(axis=0))
    return (middle < _SPREADS * spread) & (spread > 1e-7) | (margins < -1e-5).any(axis=0)


def near_limits(
    model: Model,
    case: int,
    features: np.ndarray,
    ttc_mw: np.ndarray,
    scale: float,
    closely: bool,
    tracer: Tracer,
) -> Near:
    """The limits and gates of one case that come near. ``scale`` is the spread of TTC.

    Dips are sought where sources saturate, and if ``closely`` all along the curve.
    """
    top = ttc_mw.max() + scale
    ladder = top * np.linspace(0, 1, 13 if closely else 2) ** 1.5
    stops = np.unique(np.append(ladder, saturations(model, case, 0.99 * top, tracer)))
    seen = []
    near: Near = {}
    for position, (row, ttc) in enumerate(zip(features, ttc_mw, strict=True)):
        state = model.settled(row[None], tracer)[0]
        record = model.trace_case(case, state, tracer, ttc + 2 * scale)
        if record[codes.OUTCOME] not in (codes.CLEAR, codes.FAILED) and not record[codes.INSECURE]:
            distance = near.setdefault(Limit.of(record), np.full(len(ttc_mw), 2.0))
            distance[position] = (record[codes.TRANSFER] - ttc) / scale
        if (
            along := _margins(model, case, state, np.append(stops, ttc + scale), tracer)
        ) is not None:
            seen.append(along)
    if len(seen) < 3:
        return near
    # Axes: stop, row, limit. Rows with no solution are filled in with the others.
    *margins, beyond = np.array(seen)[np.arange(len(ttc_mw)) % len(seen)].transpose(1, 0, 2)
    names = tracer.solver.codes.tolist()
    slopes = np.median(np.diff(margins, axis=0), axis=1) / np.diff(stops)[:, None]
    for k in np.flatnonzero(_may_reach_zero(beyond) & (slopes[-1] < 0)):
        ahead = beyond[:, k] / -slopes[-1, k] / scale
        near.setdefault(Limit(case, codes.MARGIN, names[k]), np.maximum(1.0 + ahead, 0.01))
    for j, dip in enumerate(stops[:-1]):
        chosen = _may_reach_zero(margins[j])
        if j:
            chosen &= (slopes[j - 1] < 0) & (slopes[j] > 0.35 * slopes[j - 1])
        else:  # the rules may say that no voltage, and no opposed flow, is broken before a transfer
            rules, first_flow = model.settings.limits, 2 * tracer.solver.n
            chosen[:first_flow] &= rules.voltage_allowance == 0
            chosen[first_flow:] &= (slopes[0, first_flow:] < 0) | (rules.cutoff == 0)
        for k in np.flatnonzero(chosen):
            near[Limit(case, codes.MARGIN, names[k], max(dip - 1e-3, 0.0))] = margins[j][:, k]
    return near


def trails(own: np.ndarray, other: np.ndarray) -> bool:
    """Whether one limit is so steadily behind another that it will not bind, or only just."""
    lead = own - other
    return bool(lead.mean() + 0.02 * own.std() >= 3 * lead.std())


def distinct(near: Near, most: int) -> list[Limit]:
    """The nearest limits and gates, without those that trail another, as a line's far end does."""
    found = []
    for is_gate in (False, True):
        kept: list[Limit] = []
        alike = [limit for limit in near if np.isfinite(limit.until_mw) == is_gate]
        for limit in sorted(alike, key=lambda x: near[x].mean()):
            if not any(trails(near[limit], near[x]) for x in kept if x.until_mw == limit.until_mw):
                kept.append(limit)
        found += sorted(kept, key=lambda x: near[x].min() / (near[x].std() + 1e-9))[:most]
    return found
