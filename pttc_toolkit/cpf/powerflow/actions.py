"""What a case's actions do to the loads, generation and shunts before the transfer."""

from ..frames.codes import ACT, OF_GENERATION, OF_LOAD, OF_SHUNT, UNLIMITED
from ..frames.work import CaseState
from ..jit import kernel


@kernel
def clear_actions(s: CaseState) -> None:
    """Forget those of the case before."""
    for j in range(len(s.zip_change)):
        s.zip_change[j] = 0.0, 0.0, 0.0, 0.0
    for k in range(len(s.diverted)):
        s.diverted[k] = 0.0
    for k in range(len(s.actions.unit)):
        s.is_held[s.actions.unit[k]] = 0
        s.acted_unit[s.actions.unit[k]] = 0.0, 0.0
    for control in range(len(s.is_stopped)):
        s.is_stopped[control] = 0
    for k in range(len(s.compensates)):
        s.compensates[k] = 1


@kernel
def _size_up(s: CaseState, sample: int, action: int) -> None:
    """Find the change of a bus's load or generation. It stops at 0 MW, and at Pmax."""
    actions, p, q, most = s.actions, 0.0, 0.0, 0.0
    if actions.kind[action] == OF_LOAD:
        load = s.samples.acted_mva[sample, actions.row[action].load]
        p, q, most = load.p, load.q, UNLIMITED
    for k in range(actions.unit_start[action], actions.unit_start[action + 1]):
        u = actions.unit[k]
        p += s.output[u]
        q += s.output[u] * s.units.q_mvar[u].per_mw
        most += s.running[u] * max(actions.p_max_mw[k], s.output[u])
        s.is_held[u] = 1
    share = actions.share[action]
    wanted = p + share.p * p + actions.mva[action].p
    reached = min(max(wanted, min(p, 0.0)), most)
    further = (reached - p - share.p * p) / p if p > 0.0 else 0.0
    s.acted[action] = p, q, reached - p, (share.q + further) * q, 1.0 if reached != wanted else 0.0
    first, last = actions.unit_start[action], actions.unit_start[action + 1]
    for k in range(first, last):
        u = actions.unit[k]
        part = s.output[u] / p if p > 0.0 else 1.0 / (last - first)
        s.acted_unit[u] = part * (reached - p), share.p


@kernel
def find_actions(s: CaseState, sample: int) -> bool:
    """Size up the case's actions on the present dispatch, and say whether it has any."""
    actions, cases, found = s.actions, s.cases, False
    for k in range(cases.change_start[s.number], cases.change_start[s.number + 1]):
        if cases.change[k].kind != ACT:
            continue
        action, found = cases.change[k].element, True
        if actions.kind[action] == OF_SHUNT:
            bank, mva = actions.row[action].bank, actions.mva[action]
            switched = s.samples.zip_mva[sample, bank].b if bank >= 0 else 0.0
            s.acted[action] = 0.0, 0.0, mva.p, mva.q - actions.bank_share[action] * switched, 0.0
            if actions.stops[action].control >= 0:
                s.is_stopped[actions.stops[action].control] = 1
            if actions.stops[action].compensator >= 0:
                s.compensates[actions.stops[action].compensator] = 0
        else:
            _size_up(s, sample, action)
        for j in range(actions.diversion_start[action], actions.diversion_start[action + 1]):
            s.diverted[j] = actions.diverted[j]
    return found


@kernel
def _inject(s: CaseState, i: int, p: float, q: float, is_load: bool) -> None:
    s.injection[i].p += p
    s.injection[i].q += q
    s.imbalance[s.island[i]] -= p
    if not s.island_is_live[s.island[i]]:
        s.lost_load -= p if is_load else 0.0
        s.lost_generation += 0.0 if is_load else p


@kernel
def _apply(s: CaseState, action: int) -> None:
    actions, p, q = s.actions, s.acted[action].p, s.acted[action].q
    bus, j, dependent = actions.bus[action], actions.row[action].zip, actions.dependent[action]
    if actions.kind[action] == OF_SHUNT:
        s.zip_change[j].g += p
        s.zip_change[j].b += q
        return
    if actions.kind[action] == OF_GENERATION:
        _inject(s, bus.own, p, q, False)
        return
    _inject(s, bus.own, -p, -q, True)
    if bus.other >= 0:
        _inject(s, bus.other, p, q, True)
    if j >= 0:  # some of the change is no constant power
        s.zip_change[j].g += dependent.g * p
        s.zip_change[j].b -= dependent.b * q
        s.zip_change[j].p += dependent.p * p
        s.zip_change[j].q += dependent.q * q
        s.injection[bus.own].p += (dependent.g + dependent.p) * p
        s.injection[bus.own].q += (dependent.b + dependent.q) * q


@kernel
def apply_actions(s: CaseState) -> None:
    """Add what `find_actions` found to the injections, and to each island's imbalance."""
    cases = s.cases
    for k in range(cases.change_start[s.number], cases.change_start[s.number + 1]):
        if cases.change[k].kind == ACT:
            _apply(s, cases.change[k].element)
