"""What one solver run says about each limit, not only about the one that binds.

TTC is the least of the transfers at which the limits are met. A trace with one limit alone in
force gives that limit's transfer, and one transposed solve gives its gradient.

That transfer jumps where a margin dips and recovers: at 0 MW if the transfer relieves it, or
where a source is full and others take over. So the stretch up to a dip is watched by itself, as
a *gate*: a limit that binds only if it is met before the dip.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...cpf import workspace as codes
from ...cpf.counting import NO_BAND
from ...cpf.tracer import Jobs, Plan, Samples, Tracer
from ...solving.model import Model
from ...solving.records import CASE, as_records
from ...solving.sensitivity import capacity, end_gradient, margin_gradient

DEAD = 10.0  #: a larger margin is that of a de-energised bus, or of no limit


class Limit(NamedTuple):
    """One way in which a transfer ends."""

    case: int
    outcome: int  #: MARGIN, GENERATION or COLLAPSE
    code: int = -1
    until_mw: float = np.inf  #: a gate's dip

    @classmethod
    def of(cls, record: np.ndarray) -> "Limit":
        """The limit that ended a record. An island or a lack of load is a capacity of 0."""
        case, outcome = int(record[CASE]), int(record[codes.OUTCOME])
        if outcome == codes.MARGIN:
            until = 0.0 if record[codes.INSECURE] else np.inf
            return cls(case, outcome, int(record[codes.ELEMENT]), until)
        return cls(case, outcome if outcome == codes.COLLAPSE else codes.GENERATION)


class Reading(NamedTuple):
    """A limit's transfer in one run, with its gradient.

    It is inf if the limit is out of reach, -inf if there is no solution, and NaN if unknown.
    """

    value: float
    gradient: np.ndarray | None = None
    rate: float = 0.0  #: of the limit's margin, per MW of transfer
    margin: float = 0.0  #: if the trace ended off the limit; the gradient is then the margin's

    def extended(self, mw_per_margin: float) -> "Reading":
        """With the margin counted as transfer.

        One factor for all rows keeps the value continuous, where each row's own slope would
        jump and be near zero.
        """
        if self.gradient is None or not self.margin:
            return self
        return Reading(self.value + mw_per_margin * self.margin, mw_per_margin * self.gradient)


def _alone(plan: Plan, sample: Samples, place: int) -> tuple[Plan, Samples]:
    """With one limit of `Solver.codes` in force, or with none if ``place`` is -1."""
    band = np.tile([-NO_BAND, NO_BAND], (*plan.band_in.shape[:2], 1))
    limit, flow = np.full(plan.limit_in.shape, np.inf), (place - band[0].size) // 2
    if flow >= 0:
        limit[:, flow, place % 2] = plan.limit_in[:, flow, place % 2]
    elif place >= 0:
        band[:, place // 2, place % 2] = plan.band_in[:, place // 2, place % 2]
    factor = np.where(sample.hourly == flow, sample.hourly_factor, np.inf)
    return replace(plan, band_in=band, limit_in=limit), replace(sample, hourly_factor=factor)


def has_end(result: np.ndarray) -> bool:
    """Whether a trace ended at a solved point."""
    outcome = result[codes.OUTCOME]
    return outcome != codes.FAILED and not (outcome == codes.COLLAPSE and result[codes.INSECURE])


def read_limit(
    model: Model, limit: Limit, state: Samples, reach_mw: float, tracer: Tracer
) -> Reading:
    """The reading of a limit in one row. The trace goes no farther than ``reach_mw``."""
    stops = {codes.GENERATION: 0.0, codes.COLLAPSE: np.inf}
    stop = stops.get(limit.outcome, reach_mw if np.isinf(limit.until_mw) else limit.until_mw)
    k = int(tracer.solver.places(np.array([limit.code]))[0]) if limit.code >= 0 else -1
    alone = _alone(model.plan(limit.case, tracer), state, k)
    record = as_records(tracer.trace(*alone, Jobs.of(0, limit.case, stop)), limit.case)[0]
    outcome, transfer = record[codes.OUTCOME], record[codes.TRANSFER]
    if not has_end(record):
        return Reading(-np.inf if outcome == limit.outcome else np.nan)
    if limit.outcome == codes.GENERATION:
        return Reading(*capacity(model, state, tracer))
    met = outcome == limit.outcome and not record[codes.INSECURE]
    if codes.COLLAPSE in (outcome, limit.outcome):
        return (
            Reading(transfer, end_gradient(model, record, state, tracer))
            if met
            else Reading(np.inf)
        )
    margin, rate = (values[k] for values in tracer.limits())
    if met and stop > 0:
        return Reading(transfer, end_gradient(model, record, state, tracer), rate)
    flow_side = k - 2 * tracer.solver.n
    if margin > DEAD or (flow_side >= 0 and tracer.w.scale[flow_side] == 0):
        return Reading(np.inf)
    if stop == 0 and flow_side >= 0 and model.settings.limits.cutoff > 0 and min(margin, rate) > 0:
        return Reading(np.inf)  # the transfer opposes this flow, so an overload would not count
    return Reading(transfer, margin_gradient(model, limit.case, state, tracer, k)[0], rate, margin)
