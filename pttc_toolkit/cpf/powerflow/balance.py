"""The dispatch before the transfer, and the weight and headroom of its sources and sinks."""

from ..controls.compensators import add_compensators
from ..frames.codes import AT_SLACK, UNLIMITED
from ..frames.work import CaseState
from ..jit import kernel
from .actions import apply_actions, clear_actions, find_actions
from .sides import SINKS

IDLE_WEIGHT = 1e-10  #: that of a unit at 0 MW: it takes nothing until the others are full


@kernel
def _balances(s: CaseState, u: int, island: int) -> bool:
    return s.balance_weight[u] > 0.0 and s.island[s.units.bus[u]] == island


@kernel
def _dispatch_at(s: CaseState, sample: int, island: int, level: float) -> tuple[float, float]:
    """Move each balancing unit by ``level`` times its weight: their MW, and the free weight."""
    total, free, weight = 0.0, 0.0, s.balance_weight
    for u in range(s.units.first_plant):
        if _balances(s, u, island):
            wanted, allowed = s.samples.unit_mw[sample, u] + level * weight[u], s.units.range_mw[u]
            s.output[u] = min(max(wanted, allowed.lowest), allowed.highest)
            s.balance_share[u] = weight[u] if allowed.lowest <= wanted < allowed.highest else 0.0
            total += s.output[u]
            free += s.balance_share[u]
    return total, free


@kernel
def _fill(s: CaseState, sample: int, island: int) -> None:
    """Share an island's need among its balancing units, by Newton's method within a bracket."""
    need, below, above, level = s.imbalance[island], -UNLIMITED, UNLIMITED, 0.0
    for u in range(s.units.first_plant):
        need += s.output[u] if _balances(s, u, island) else 0.0
    total, free = _dispatch_at(s, sample, island, level)
    for _ in range(200):
        if abs(need - total) < 1e-10 + 1e-14 * abs(need):
            break
        below, above = (level, above) if total < need else (below, level)
        if free == 0.0:
            end = UNLIMITED if total < need else -UNLIMITED
            if _dispatch_at(s, sample, island, end)[0] == total:  # every unit is at its bound
                break
        level = level + (need - total) / free if free > 0.0 else UNLIMITED
        level = level if below < level < above else (below + above) / 2
        total, free = _dispatch_at(s, sample, island, level)
    s.imbalance[island] = need - total
    for u in range(s.units.first_plant):
        if free > 0.0 and _balances(s, u, island):
            s.balance_share[u] /= free


@kernel
def _can_curtail(s: CaseState, u: int, island: int) -> bool:
    return s.island[s.units.bus[u]] == island and s.output[u] > 0.0 and not s.is_held[u]


@kernel
def _curtail(s: CaseState, island: int) -> None:
    """Take a surplus off the island's plants, by one common factor."""
    units, made = s.units, 0.0
    for u in range(units.first_plant, len(s.output)):
        made += s.output[u] if _can_curtail(s, u, island) else 0.0
    if made > 0.0:
        cut = min(-s.imbalance[island], made)
        s.uncurtailed[island] = 1.0 - cut / made
        s.imbalance[island] += cut
        s.curtailed += cut
        for u in range(units.first_plant, len(s.output)):
            if _can_curtail(s, u, island):
                s.balance_share[u] = s.output[u] / made if cut < made else 0.0
                s.output[u] *= s.uncurtailed[island]


@kernel
def _add_units(s: CaseState) -> None:
    """Add the units' output to the injections, and sum their reactive limits at each bus."""
    for slot in range(len(s.regulates)):
        s.regulates[slot] = 0.0
        s.q_range[slot] = 0.0, 0.0
    for u in range(len(s.output)):
        i, slot, q_mvar = s.units.bus[u], s.units.slot[u], s.units.q_mvar[u]
        if s.running[u] > 0.0:
            s.injection[i].p += s.output[u]
            s.injection[i].q += q_mvar.fixed + q_mvar.per_mw * s.output[u]
            if not s.island_is_live[s.island[i]]:
                s.lost_generation += s.output[u]
            elif s.is_slack[i]:
                s.slack_output += s.output[u] if slot >= 0 or slot == AT_SLACK else 0.0
            elif slot >= 0:
                s.regulates[slot] = 1.0
                s.q_range[slot].highest += q_mvar.highest if s.cases.q_limits else UNLIMITED
                s.q_range[slot].lowest += q_mvar.lowest if s.cases.q_limits else -UNLIMITED


@kernel
def _add_loads(s: CaseState, sample: int) -> None:
    """Set the injections of all but the units, and count them and the losses as imbalance."""
    grid, samples = s.grid, s.samples
    p_mw, q_mvar, demand_mw = (
        samples.p_mw[sample],
        samples.q_mvar[sample],
        samples.demand_mw[sample],
    )
    of_first = 0.0  # island 0 is summed apart, since a sum in memory would hold up the loop
    for i in range(len(s.island)):
        node, island = grid.node[i], s.island[i]
        p = p_mw[node]
        s.injection[i] = p, q_mvar[node]
        if island == 0:
            of_first -= p
        else:
            s.imbalance[island] -= p
        if not s.island_is_live[island]:
            s.lost_load += demand_mw[node]
            s.lost_generation += p + demand_mw[node]
    s.imbalance[0] += of_first
    for j in range(len(grid.zip_buses)):
        load, island = samples.zip_mva[sample, j], s.island[grid.zip_buses[j]]
        s.imbalance[island] += load.g + load.p
        s.lost_generation -= 0.0 if s.island_is_live[island] else load.g + load.p
    for base_island in range(len(s.main_island)):
        if s.main_island[base_island] >= 0:
            s.imbalance[s.main_island[base_island]] += samples.losses_mw[sample, base_island]


@kernel
def _dispatch(s: CaseState, sample: int, with_actions: bool) -> None:
    """Set the injections of the loads, and the output of each unit that is not held."""
    s.lost_load = s.lost_generation = s.curtailed = s.slack_output = 0.0
    for island in range(s.n_pieces):
        s.imbalance[island], s.uncurtailed[island] = 0.0, 1.0
    _add_loads(s, sample)
    if with_actions:
        apply_actions(s)
    balancing = False
    for u in range(len(s.output)):
        s.balance_weight[u] = 0.0
        if not s.is_held[u]:
            s.output[u], s.balance_share[u] = s.running[u] * s.samples.unit_mw[sample, u], 0.0
            s.balance_weight[u] = s.samples.unit_weight[u] if s.running[u] > 0.0 else 0.0
        s.imbalance[s.island[s.units.bus[u]]] -= s.output[u]
        balancing |= s.samples.unit_weight[u] > 0.0
    for island in range(s.n_pieces):
        if s.island_is_live[island] and balancing:
            _fill(s, sample, island)
        if s.island_is_live[island] and s.units.curtails and s.imbalance[island] < -1e-9:
            _curtail(s, island)


@kernel
def balance(s: CaseState, sample: int) -> None:
    """Set the injections of a sample in the topology that `energise` left.

    Actions work on the balanced dispatch, and the other units then balance them in turn.
    """
    clear_actions(s)
    for with_actions in range(2):
        _dispatch(s, sample, with_actions > 0)
        if with_actions or not find_actions(s, sample):
            break
    _add_units(s)
    add_compensators(s)


@kernel
def _find_transfer_island(s: CaseState) -> int:
    """The live island that has sources and sinks; of several, that with the weightiest sinks."""
    found, most = -1, -1.0
    for island in range(s.n_pieces):
        sources, sinks, weight = False, False, 0.0
        for m in range(len(s.level) if s.island_is_live[island] else 0):
            if s.island[s.transfer.bus[m]] == island:
                is_sink = m >= s.transfer.side_start[SINKS]
                sources, sinks = sources or not is_sink, sinks or is_sink
                weight += s.weight[m] if is_sink else 0.0
        if sources and sinks and weight > most:
            found, most = island, weight
    return found


@kernel
def _leave_room_for_imbalance(s: CaseState) -> None:
    """What balancing leaves to the slack uses up its units' headroom, in proportion to that.

    A relief, or a need for which they have no headroom, is shared by their Pmax.
    """
    units, transfer, imbalance = s.units, s.transfer, s.imbalance[s.transfer_island]
    total, capacity = 0.0, 0.0
    for u in range(units.first_plant):
        at_slack = s.is_slack[units.bus[u]] and s.island[units.bus[u]] == s.transfer_island
        if at_slack and s.running[u] * units.p_max_mw[u] > 0.0:
            total += max(units.p_max_mw[u] - s.output[u], 0.0)
            capacity += units.p_max_mw[u]
    for m in range(transfer.side_start[SINKS]):
        if s.is_slack[transfer.bus[m]] and transfer.bound_mw[m] < UNLIMITED and capacity:
            s.imbalance_share[m] = max(transfer.bound_mw[m], 0.0) / capacity
            if imbalance > 0.0 and total > 0.0:
                s.imbalance_share[m] = max(s.headroom[m], 0.0) / total
            s.headroom[m] -= imbalance * s.imbalance_share[m]


@kernel
def takes_part(s: CaseState, m: int) -> bool:
    """Whether a participant runs, and lies in the island of the transfer."""
    u = s.transfer.unit[m]
    return s.island[s.transfer.bus[m]] == s.transfer_island and (u < 0 or s.running[u] > 0.0)


@kernel
def weigh_participants(s: CaseState, sample: int) -> None:
    """Set the weight and the headroom of each source and sink, after `balance`."""
    transfer, n_groups = s.transfer, len(s.transfer.group)
    sinks_have_shares = n_groups > 0 and transfer.group[n_groups - 1].end == len(s.level)
    for m in range(len(s.level)):
        u = transfer.unit[m]
        s.level[m] = s.samples.level_mw[sample, m] if u < 0 else s.output[u]
        s.weight[m], s.imbalance_share[m] = max(s.level[m], IDLE_WEIGHT), 0.0
        if u >= 0:
            sign = 1.0 if m < transfer.side_start[SINKS] else -1.0
            s.headroom[m] = sign * (transfer.bound_mw[m] - s.level[m])
        elif sinks_have_shares or s.level[m] > 0.0 or m < transfer.side_start[SINKS]:
            s.headroom[m] = 2.0 * UNLIMITED
        else:
            s.weight[m], s.headroom[m] = 0.0, 0.0
    for k in range(n_groups):
        group, total = transfer.group[k], 0.0
        for m in range(group.begin, group.end):
            total += s.weight[m]
        for m in range(group.begin, group.end):
            s.weight[m] *= transfer.group_share[k] / total
    s.transfer_island = _find_transfer_island(s)
    if s.transfer_island >= 0:
        _leave_room_for_imbalance(s)
    for m in range(len(s.level)):
        s.headroom[m] = max(s.headroom[m], 0.0) if takes_part(s, m) else 0.0


@kernel
def reverse_headroom(s: CaseState, sample: int) -> None:
    """Replace each participant's headroom by how far a counter-transfer can move it back."""
    transfer = s.transfer
    for m in range(len(s.level)):
        level, falls = s.level[m], m < transfer.side_start[SINKS] or transfer.unit[m] < 0
        if s.imbalance_share[m] > 0.0:  # a slack also gives what the file's dispatch lacks
            lacking = max(-s.samples.losses_mw[sample, s.grid.base_island[transfer.bus[m]]], 0.0)
            level += s.imbalance_share[m] * (s.imbalance[s.transfer_island] + lacking)
        room = (level - transfer.reverse_bound_mw[m]) * (1.0 if falls else -1.0)
        s.headroom[m] = max(room, 0.0) if takes_part(s, m) and s.weight[m] > 0.0 else 0.0
