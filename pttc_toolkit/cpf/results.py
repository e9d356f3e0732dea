"""What a `Solver` answers. Powers are in MW and Mvar, and arrays by node in the network's order."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .action_table import Acted
from .frames.codes import COLLAPSE, FAILED, LIMIT_TOLERANCE
from .limit_table import LimitTable
from .regulation import Control

_FIELDS = {
    "case": int,
    "transfer_mw": float,
    "outcome": int,
    "limit": int,  # the row of the table of limits, or -1
    "insecure": bool,
    "lost_load_mw": float,
    "lost_generation_mw": float,
    "shortfall_mw": float,
    "control_moves": int,
    "buses_outside_band": float,  # before the transfer, and before the band is widened
    "opposed_overloads": float,  # disregarded, because the transfer opposes them
    "curtailed_mw": float,
    "slack_mw": float,  # this and the next are before the transfer, and in the intact grid only
    "exchange_mw": float,
    # What a search over the cases adds.
    "skipped": int,  # cases that the screen showed to be safe
    "checked": int,  # of those, the ones that were traced all the same
    "missed": int,  # and the ones that then changed the answer
    "corrected": int,  # likewise, in all the screenings of the sample so far
    "safety_factor": float,  # on the screen's allowances for error; inf with no screening
}


@cache
def _result_type(n_interfaces: int, n_doubtful: int) -> np.dtype:
    more = [("interface_mw", float, (n_interfaces,)), ("set_aside", bool, (n_doubtful,))]
    return np.dtype([*_FIELDS.items(), *more], align=True)


def blank_results(count: int, n_interfaces: int, n_doubtful: int = 0) -> np.ndarray:
    """A structured array with the fields above, and each interface's flow at the end.

    A search also says which of some doubtful cases it ``set_aside``.
    """
    results = np.zeros(count, _result_type(n_interfaces, n_doubtful))
    results["limit"] = -1
    return results


def joined(results: Sequence[np.ndarray]) -> np.ndarray:
    """Several arrays of results as one. As plain bytes, they are copied far faster."""
    if len(results) == 1:
        return results[0]
    whole = np.dtype((np.void, results[0].itemsize))
    return np.concatenate([part.view(whole) for part in results]).view(results[0].dtype)


def is_solved(results: np.ndarray) -> np.ndarray:
    """Whether each job has a solution before the transfer, as far as is known."""
    lost = (results["outcome"] == FAILED) & (results["transfer_mw"] == 0)
    return ~lost & ~((results["outcome"] == COLLAPSE) & results["insecure"])


class Readings(NamedTuple):
    """The limits before the transfer, by job and limit, each in the unit of its kind.

    They are NaN for what is out of service, and in a job with no solution.
    """

    limits: LimitTable
    results: np.ndarray
    value: np.ndarray
    bound: np.ndarray  #: in force in that sample and case
    widened: np.ndarray  #: the same, moved out by any allowance
    is_monitored: np.ndarray  #: after all the rules
    forward_mw: np.ndarray  #: of a flow, in its own direction
    ptdf: np.ndarray  #: of a flow

    def excess(self, widened: bool = False) -> np.ndarray:
        """How far each quantity is past its bound; for a flow, as a share of that."""
        bound = self.widened if widened else self.bound
        over = (self.value - bound) * (2 * self.limits.side - 1)
        flows = self.limits.is_flow
        over[:, flows] = self.value[:, flows] / bound[:, flows] - 1
        return np.where(np.isnan(over), -np.inf, over)

    def is_broken(self) -> np.ndarray:
        """Whether each limit is broken, whatever the rules make of that."""
        return self.excess() > LIMIT_TOLERANCE

    def counts(self) -> np.ndarray:
        """Whether each is broken under the rules, and so holds the transfer at 0 MW."""
        return self.is_monitored & (self.excess(widened=True) > LIMIT_TOLERANCE)


class EndPoint(NamedTuple):
    """Where the last trace by arc length ended, and how its job was dispatched."""

    voltage: np.ndarray  #: complex, and zero where it is de-energised
    limit: int  #: whose margin defines the point; -1 at a nose, a reactive limit or a control move
    margin: np.ndarray  #: of each limit; positive inside
    rate: np.ndarray  #: per MW of transfer
    is_monitored: np.ndarray
    is_widened: np.ndarray
    settings: list[tuple[Control, float]]  #: of the controls that are in use
    shift: np.ndarray  #: of each phase shifter, in radians from its stored angle
    compensates: np.ndarray  #: whether each compensator is in use
    curve_slope: np.ndarray  #: by unit: the Mvar per MW of one that is held on its capability curve
    q_output_mvar: np.ndarray  #: of the units and compensators that regulate at each node
    bank_holds_voltage: np.ndarray
    bank_kept: np.ndarray  #: the share of each that no action has removed
    actions: list[Acted]
    delta_p_mw: np.ndarray  #: what each participant has taken
    participation_factor: np.ndarray  #: and its share of the next MW

    # As in the frame `CaseState`.
    p_mw: np.ndarray
    island: np.ndarray
    is_slack: np.ndarray
    is_held: np.ndarray
    main_island: np.ndarray
    transfer_island: int
    circuits: np.ndarray
    running: np.ndarray
    output: np.ndarray
    balance_share: np.ndarray
    uncurtailed: np.ndarray
    level: np.ndarray
    weight: np.ndarray
    headroom: np.ndarray
    imbalance_share: np.ndarray


class Curve(NamedTuple):
    """One trace, point by point."""

    result: np.ndarray
    transfer_mw: np.ndarray
    voltage: np.ndarray  #: complex, by point and node; NaN where it is de-energised
    flow_mva: np.ndarray  #: complex, into each branch at both its ends
    events: list[tuple[float, str, str]]  #: the transfer, what happened, and at which element
