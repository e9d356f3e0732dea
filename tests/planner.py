"""The rules of docs/model.md once more, on MATPOWER's matrices and `oracle`'s power flow."""

import copy
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import oracle as o
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components
from threadpoolctl import threadpool_limits

LIMITS = {"voltage": False, "thermal": False, "cutoff": 0.0, "voltage_allowance": 0.0}
BALANCE = {"by": "capacity", "floor": "pmin", "losses": False, "capacitors": False}


def ends(case):
    return o.rows(case, case["branch"][:, o.FROM]), o.rows(case, case["branch"][:, o.TO])


def islands(case):
    links, closed = np.eye(len(case["bus"])), case["branch"][:, o.CLOSED] > 0
    links[tuple(end[closed] for end in ends(case))] = 1
    return connected_components(links, directed=False)[1]


def flows_mva(case, v):
    """The complex power that enters each branch at its from end, and at its to end."""
    return case["baseMVA"] * np.array(
        [(at @ v) * (y @ v).conj() for at, y in o.admittances(case)[1:]]
    )


def share(total, weight, room):
    """Share ``total`` by weight. Those that are full leave the rest to the others."""
    taken, free = np.zeros(len(room)), room > 0
    while free.any():
        taken[free] = (total - taken[~free].sum()) * weight[free] / weight[free].sum()
        if not (full := free & (taken > room)).any():
            break
        taken[full], free = room[full], free & ~full
    return taken


@dataclass
class Planner:
    """A study. A row may have the columns ``load_``, ``wind_``, ``status_`` and ``rating_``."""

    case: dict
    sources: list
    sinks: list
    limits: dict
    balance: dict | None = None
    contingencies: list = ()
    interfaces: list = ()
    wind: list = ()  #: each with a cut-in speed of 0

    def __post_init__(self):
        self.limits = LIMITS | self.limits
        self.balance = None if self.balance is None else BALANCE | self.balance
        self.labels = list(o.from_matrices(self.case, "").branch_labels)

    def sample(self, row=()):
        """The intact grid at a row's operating point; None if it has none."""
        case = copy.deepcopy(self.case) | {"plants": np.zeros(len(self.case["bus"]))}
        bus, branch = case["bus"], case["branch"]
        case["losses"] = case["gen"][:, o.PG] @ (case["gen"][:, o.RUNS] > 0) - bus[:, o.PD].sum()
        for name, value in dict(row).items():
            kind, place = name.split("_")
            if kind == "load":
                at = o.rows(case, int(place))
                bus[at, o.PD : o.QD + 1] *= value / bus[at, o.PD]
            elif kind == "wind":
                (plant,) = (x for x in self.wind if x["bus"] == int(place))
                mw = plant["rated_mw"] * min(value / plant["rated_speed"], 1)
                case["plants"][o.rows(case, int(place))] = mw
            else:
                branch[self.labels.index(place), o.CLOSED if kind == "status" else o.RATE_A] = value
        rules = self.balance or BALANCE
        banks = (bus[:, o.BS] > 0) & (bus[:, o.KIND] == 1) & bool(rules["capacitors"] and len(row))
        if not rules["losses"] and not banks.any():
            return case
        whole, flow = bus[:, o.BS].copy(), None
        for _ in range(200):
            state = State(self, case, flow)
            if (flow := state.flow) is None:
                return None
            more = (state.slack_excess_mw - state.rest_mw) * rules["losses"]
            change = self._switch(state, banks & state.live, whole) if banks.any() else 0.0
            if abs(more) + np.abs(change).max() < 1e-6:
                return case
            case["losses"] += more
            bus[:, o.BS] += change
        raise AssertionError("the operating point does not settle")

    def _switch(self, state, banks, whole):
        """A Newton step of the banks that are not at an end, with slopes by finite differences."""
        now, vm = state.case["bus"][:, o.BS], abs(state.flow[0])
        high, change = vm - abs(self.base.flow[0]), np.zeros(len(vm))
        free = np.flatnonzero(
            banks & np.where(high > 0, now > 0, now < whole) | banks & (now > 0) & (now < whole)
        )
        slopes = np.zeros((len(free), len(free)))
        for k, at in enumerate(free):
            case = copy.deepcopy(state.case)
            case["bus"][at, o.BS] += 1e-3
            slopes[:, k] = 1e3 * (abs(o.power_flow(case, state.flow)[0]) - vm)[free]
        bounds = (-now[free], whole[free] - now[free])
        for _ in range(50 * bool(len(free))):
            for k, at in enumerate(free):
                wanted = change[at] - (high[at] + slopes[k] @ change[free]) / slopes[k, k]
                change[at] = np.clip(wanted, bounds[0][k], bounds[1][k])
        return change

    @cached_property
    def base(self):
        return State(self, self.sample())

    def after(self, case, outage):
        case = copy.deepcopy(case)
        for label in outage:
            if label.startswith("gen"):
                case["gen"][case["gen"][:, o.AT] == int(label[4:]), o.RUNS] = 0
            else:
                case["branch"][self.labels.index(label), o.CLOSED] = 0
        return case

    def terms(self, interface):
        """The sign with which each end of each branch counts in an interface."""
        signs = np.zeros((2, len(self.labels)))
        for label in interface["branches"]:
            signs[0, self.labels.index(label.lstrip("-"))] = -1 if label[0] == "-" else 1
        return signs

    def factors(self, outage):
        """The DC model's share of the transfer in each branch, then in each interface."""
        state = State(self, self.after(self.sample(), outage))
        case, branch = state.case, state.case["branch"]
        unit = np.eye(len(case["bus"]))
        incidence = np.subtract(*(unit[end] for end in ends(case)))
        ratio = np.where(branch[:, o.RATIO] == 0, 1, branch[:, o.RATIO])
        by_angle = (branch[:, o.CLOSED] / (branch[:, o.X] * ratio))[:, None] * incidence
        sharing = state.room > 1e-9 if (state.room > 1e-9).any() else state.is_source
        given = np.bincount(state.at, state.weight * sharing, len(unit))
        mw = (given / given.sum() - state.sink_mw / state.sink_mw.sum()) if given.any() else given
        factors = by_angle @ np.linalg.pinv(incidence.T @ by_angle) @ mw
        return np.append(factors, [self.terms(x)[0] @ factors for x in self.interfaces])

    @threadpool_limits.wrap(limits=1)
    def trace(self, sample, outage=()):
        """A sample in one case."""
        return Trace(self, State(self, self.after(sample, outage)), self.factors(outage), outage)


class State:
    """A sample in one topology before the transfer: its slacks, dispatch, sources and sinks."""

    def __init__(self, planner, case, start=None):
        self.case = case = copy.deepcopy(case)
        bus, gen, self.island = case["bus"], case["gen"], islands(case)
        self.at, runs = o.rows(case, gen[:, o.AT]), gen[:, o.RUNS] > 0
        gen[~runs, o.PG] = 0
        bus[~np.isin(range(len(bus)), self.at[runs]), o.KIND] = 1
        load = np.bincount(self.island, bus[:, o.PD])
        main = self.island == load.argmax()
        strength = np.bincount(self.at, gen[:, o.PMAX] * runs, len(bus)) * main
        if 3 not in bus[main, o.KIND] and strength.any():
            bus[(bus[:, o.KIND] == 3) & (load[self.island] <= 0), o.KIND] = 2
            bus[strength.argmax(), o.KIND] = 3
        self.live, slack = o.energised(case), bus[:, o.KIND] == 3
        self.curtailed_mw, rest = 0.0, {}
        first = max(self.island[slack], key=lambda k: load[k])
        for k in self.island[slack]:
            rest[k] = self._balance(planner, self.island == k, case["losses"] * (k == first))
        self.rest_mw, self.demand = rest[first], bus[:, o.PD : o.QD + 1].copy()
        self.lost_load_mw = bus[~self.live, o.PD].sum()
        bus[:, o.PD] -= case["plants"]
        self._choose_members(planner, rest)
        if (flow := o.power_flow(case, start)) is not None:
            v = flow[0]
            given = case["baseMVA"] * (v * (o.admittances(case)[0] @ v).conj()).real + bus[:, o.PD]
            excess = given - np.bincount(self.at, gen[:, o.PG], len(bus))
            self.slack_mw = given[slack].sum()
            self.slack_excess_mw = excess[slack & (self.island == first)].sum()
        self.flow = flow

    def _balance(self, planner, inside, losses):
        """Balance an island, and return what is left to its slack."""
        gen, plants, rules = self.case["gen"], self.case["plants"], planner.balance
        here, output = inside[self.at] & (gen[:, o.RUNS] > 0), gen[:, o.PG].copy()
        need = self.case["bus"][inside, o.PD].sum() + losses - plants[inside].sum()
        if rules is None:
            return need - output[here].sum()
        to_zero, stated = rules["floor"] == "zero", gen[:, o.PMAX] < 9999
        weight = np.where(stated & (rules["by"] == "capacity"), gen[:, o.PMAX], output)
        moves = here & (weight > 0)
        bounded = planner.case["bus"][self.at, o.KIND] != 3
        bounded |= stated & (to_zero or rules["losses"])
        low, high = np.where(bounded, gen[:, [o.PMIN, o.PMAX]].T, [[-np.inf], [np.inf]])
        low, high = (0, high) if to_zero else (np.minimum(low, output), np.maximum(high, output))

        def short(level):
            gen[moves, o.PG] = np.clip(output + level * weight, low, high)[moves]
            return need - gen[here, o.PG].sum()

        if short(1e4) > 0:
            return short(1e4)
        if short(-1e4) >= 0:
            return short(brentq(short, -1e4, 1e4, xtol=1e-14))
        cut = min(-short(-1e4), plants[inside].sum()) * to_zero
        plants[inside] *= 1 - cut / (plants[inside].sum() or 1)
        self.curtailed_mw += cut
        return short(-1e4) + cut

    def _choose_members(self, planner, rest):
        bus, gen = self.case["bus"], self.case["gen"]
        source, sink = (
            np.isin(gen[:, o.AT], planner.sources),
            np.isin(bus[:, o.NUMBER], planner.sinks),
        )
        mw = np.maximum(self.demand[:, 0], 0) * sink
        both = [k for k in rest if k in self.island[self.at[source]] and k in self.island[sink]]
        self.path = max(both, key=lambda k: mw[self.island == k].sum(), default=None)
        on_path = self.island == self.path
        self.is_source = source & on_path[self.at] & (gen[:, o.RUNS] > 0)
        self.sink_mw, self.weight = mw * on_path, np.maximum(gen[:, o.PG], 1e-10)
        room = gen[:, o.PMAX] - gen[:, o.PG]
        at_slack = (bus[self.at, o.KIND] == 3) & on_path[self.at] & (gen[:, o.RUNS] > 0)
        if at_slack.any():
            left = np.maximum(room[at_slack], 0)
            by_room = rest[self.path] > 0 and left.any()
            room[at_slack] -= rest[self.path] * (left / left.sum() if by_room else 1 / len(left))
        self.room = np.maximum(room, 0) * self.is_source

    def shifted(self, mw):
        case = copy.deepcopy(self.case)
        case["gen"][:, o.PG] += share(mw, self.weight, self.room)
        case["bus"][:, o.PD : o.QD + 1] += (
            self.demand * mw * (self.sink_mw > 0)[:, None] / self.sink_mw.sum()
        )
        return case


@dataclass
class Trace:
    """The limits that count for a state: two for each bus, then each branch and interface."""

    planner: Planner
    state: State
    factors: np.ndarray
    outage: list
    lifted: list = field(default_factory=list)

    @cached_property
    def names(self):
        numbers = [f"{n:.0f}" for n in self.state.case["bus"][:, o.NUMBER]]
        names = [("voltage", n) for n in 2 * numbers] + [
            ("thermal", x) for x in self.planner.labels
        ]
        return names + [("interface", x["name"]) for x in self.planner.interfaces]

    def values(self, v):
        """Each quantity that has an upper limit; the voltage is negated for its lower one."""
        mva = flows_mva(self.state.case, v) * self.state.live[ends(self.state.case)[0]]
        gates = [(self.planner.terms(x) * mva.real).sum() for x in self.planner.interfaces]
        return np.concatenate([-abs(v), abs(v), abs(mva).max(axis=0), gates])

    @cached_property
    def bounds(self):
        limits, case, v = self.planner.limits, self.state.case, self.state.flow[0]
        before, split = self.values(v), 2 * len(v)
        low, high = limits["voltage"] or (-9, 9)
        band = np.repeat([-low, high], len(v))
        if limits["voltage_allowance"]:
            band = np.maximum(band, before[:split] + limits["voltage_allowance"])
        rating = case["branch"][:, o.RATE_A] * limits["thermal"]
        key = "contingency_limit_mw" if self.outage else "limit_mw"
        gates = [x.get(key, x["limit_mw"]) for x in self.planner.interfaces]
        rating = np.append(np.where(rating > 0, rating, np.inf), gates)
        mw = np.append(np.subtract(*flows_mva(case, v).real), before[len(before) - len(gates) :])
        opposed = (before[split:] > rating) & (self.factors * mw < 0) & (limits["cutoff"] > 0)
        rating[opposed | (abs(self.factors) < limits["cutoff"])] = np.inf
        return np.append(np.where(np.tile(self.state.live, 2), band, np.inf), rating)

    def excess(self, flow):
        excess = self.values(flow[0]) - self.bounds
        excess[self.lifted] = -np.inf
        return excess

    @threadpool_limits.wrap(limits=1)
    def next_limit(self, step_mw, stop_mw=np.inf):
        """The transfer, kind, element and shortfall of the first limit, which is then lifted.

        None if the transfer passes ``stop_mw``.
        """
        state, flow = self.state, self.state.flow
        if flow is None:
            return 0.0, "collapse", "", 0.0
        excess, split = self.excess(flow), 2 * len(flow[0])
        if excess.max() > 1e-7:
            shortfall = excess[split:] / np.maximum(abs(self.factors), 1e-12)
            k = split + shortfall.argmax() if shortfall.max() > 0 else excess.argmax()
            self.lifted.append(k)
            return 0.0, *self.names[k], max(shortfall.max(), 0) if shortfall.max() < 1e7 else np.inf
        if not state.sink_mw.any():
            return 0.0, "island" if state.path is None else "no_load", "", 0.0
        reached, most, k = 0.0, state.room.sum(), None
        levels = (state.room / state.weight)[:, None]  # a flow may peak where a source fills up
        kinks = np.minimum(levels * state.weight, state.room).sum(axis=1)
        while step_mw > 5e-4 and reached < most:
            trial = min(reached + step_mw, most, *kinks[kinks > reached])
            found = o.power_flow(state.shifted(trial), flow)
            if found is not None and (excess := self.excess(found)).max() <= 1e-9:
                reached, flow = trial, found
                if reached > stop_mw:
                    return None
            else:
                step_mw, k = step_mw / 2, None if found is None else excess.argmax()
        if reached == most or k is None:
            return reached, "generation" if reached == most else "collapse", "", 0.0
        self.lifted.append(k)
        return reached, *self.names[k], 0.0
