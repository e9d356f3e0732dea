"""Which limits may bind somewhere in the population, judging by a few solved rows."""

import numpy as np

from ..cpf import workspace as codes
from ..cpf.solver import Tracer
from ..studies.model import Model
from .probe import DEAD, Limit, has_end

_SPREADS = 4.5  #: how many of its own spreads a margin may lie above zero and be watched
_DIPS = 3  #: saturations that are looked at in a case

Near = dict[Limit, np.ndarray]
"""Limits with their distance in each row: a margin, or TTC spreads beyond the row's TTC."""


def _may_reach_zero(margins: np.ndarray) -> np.ndarray:
    """For each column. Only the spread below the median counts: a huge value is no nearer."""
    middle = np.median(margins, axis=0)
    spread = np.sqrt(2 * (np.minimum(margins - middle, 0) ** 2).mean(axis=0))
    return ((middle < _SPREADS * spread) | (margins < 0).any(axis=0)) & (spread > 1e-7)


def saturations(model: Model, case: int, below_mw: float) -> np.ndarray:
    """The transfers at which the weightiest sources are full, in the base case."""
    samples, n = model.operating(model.inputs.nominal(), case).samples, model.members.n_sources
    weight, room = samples.weight[0, :n], np.minimum(samples.room_mw[0, :n], 1e9)
    weightiest = np.argsort(-weight)[: 4 * _DIPS]
    full = np.minimum(room, np.outer(room[weightiest] / weight[weightiest], weight)).sum(axis=1)
    return np.unique(full[(full > 1) & (full < min(below_mw, room.sum() - 1))][:_DIPS]) - 1e-3


def near_limits(
    model: Model, case: int, features: np.ndarray, ttc_mw: np.ndarray, scale: float, tracer: Tracer
) -> Near:
    """The limits and gates of one case that come near. ``scale`` is the spread of TTC."""
    dips = np.append(0.0, saturations(model, case, ttc_mw.max() + scale))
    seen, near = [], {}
    for position, (row, ttc) in enumerate(zip(features, ttc_mw, strict=True)):
        state, points = model.operating(row[None], case), []
        for stop in (*dips, ttc + 2 * scale):
            record = model.trace_case(case, state, tracer, stop)
            if not has_end(record):
                break
            margin, rate = tracer.limits()
            short = (
                0.0 if record[codes.OUTCOME] == codes.COLLAPSE else stop - record[codes.TRANSFER]
            )
            points.append((np.minimum(margin + rate * short, DEAD), rate))
        else:
            seen.append(points)
            if record[codes.OUTCOME] != codes.CLEAR and not record[codes.INSECURE]:
                distance = near.setdefault(Limit.of(record), np.full(len(ttc_mw), 2.0))
                distance[position] = (record[codes.TRANSFER] - ttc) / scale
    if len(seen) < 3:
        return near
    # Axes: stop, row, limit. Rows with no solution are filled in with the others.
    rows = np.array(seen)[np.arange(len(ttc_mw)) % len(seen)]
    margins, rates = rows.transpose(2, 1, 0, 3)
    names = tracer.limit_codes().tolist()

    # A loading is steady enough to extrapolate, so it counts even if another limit hides it.
    falling = (rates[-1] < 0).mean(axis=0) > 0.7
    for k in np.flatnonzero(_may_reach_zero(margins[-1]) & falling):
        if names[k] >= 2 * model.solver.n:
            ahead = margins[-1, :, k] / np.maximum(-rates[-1, :, k], 1e-12) / scale
            near[Limit(case, codes.MARGIN, names[k])] = np.minimum(2.0 + ahead, 100.0)
    for j, dip in enumerate(dips):
        chosen = _may_reach_zero(margins[j])
        if j:
            onward = dips[j + 1] if j + 1 < len(dips) else ttc_mw.mean() + 2 * scale
            after = np.median(margins[j + 1] - margins[j], axis=0) / max(onward - dip, 1.0)
            before = np.median(rates[j], axis=0)
            chosen &= (before < 0) & (after > 0.3 * before) & (onward > dip + 1)
        for k in np.flatnonzero(chosen):
            per_margin = -1 / rates[j, :, k].min() if j else 1.0
            near[Limit(case, codes.MARGIN, names[k], True, dip, per_margin)] = margins[j, :, k]
    return near


def trails(own: np.ndarray, other: np.ndarray) -> bool:
    """Whether one limit is so steadily behind another that it will not bind, or only just."""
    lead = own - other
    return bool(lead.mean() + 0.02 * own.std() >= 3 * lead.std())


def distinct(near: Near, most: int) -> list[Limit]:
    """The nearest limits and gates, without those that trail another, as a line's far end does."""
    found = []
    for gate in (False, True):
        kept: list[Limit] = []
        for limit in sorted((x for x in near if x.gate == gate), key=lambda x: near[x].mean()):
            if not any(trails(near[limit], near[x]) for x in kept if x.dip_mw <= limit.dip_mw):
                kept.append(limit)
        found += sorted(kept, key=lambda x: near[x].min() / (near[x].std() + 1e-9))[:most]
    return found
