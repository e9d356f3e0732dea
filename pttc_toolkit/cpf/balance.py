"""The dispatch before the transfer, and the weight and room of its sources and sinks."""

from .stage import AT_SLACK, Stage
from .vector import kernel
from .workspace import FAR

IDLE = 1e-10  #: the weight of an idle unit: it takes nothing until the others are full
LOST_LOAD, LOST_GENERATION, CURTAILED, SLACK_UNITS = range(4)  #: positions in ``totals``


@kernel
def _balances(s: Stage, u: int, island: int) -> bool:
    return s.unit_weight[u] * s.running[u] > 0.0 and s.island[s.unit_bus[u]] == island


@kernel
def _dispatch_at(s: Stage, row: int, island: int, level: float) -> tuple[float, float]:
    """Move each balancing unit by ``level`` times its weight: their MW, and the free weight."""
    total, free = 0.0, 0.0
    for u in range(s.first_plant[0]):
        if _balances(s, u, island):
            wanted = s.unit_in[row * len(s.output) + u] + level * s.unit_weight[u]
            low, high = s.unit_range[2 * u], s.unit_range[2 * u + 1]
            s.output[u] = min(max(wanted, low), high)
            s.balance_share[u] = s.unit_weight[u] if low <= wanted < high else 0.0
            total += s.output[u]
            free += s.balance_share[u]
    return total, free


@kernel
def _fill(s: Stage, row: int, island: int) -> None:
    """Share an island's need among its balancing units, by Newton's method within a bracket."""
    need, below, above, level = s.rest[island], -FAR, FAR, 0.0
    for u in range(s.first_plant[0]):
        need += s.output[u] if _balances(s, u, island) else 0.0
    total, free = _dispatch_at(s, row, island, level)
    for _ in range(200):
        if abs(need - total) < 1e-10 + 1e-14 * abs(need):
            break
        below, above = (level, above) if total < need else (below, level)
        if free == 0.0:
            end = FAR if total < need else -FAR
            if _dispatch_at(s, row, island, end)[0] == total:  # every unit is at its bound
                break
        level = level + (need - total) / free if free > 0.0 else FAR
        level = level if below < level < above else (below + above) / 2
        total, free = _dispatch_at(s, row, island, level)
    s.rest[island] = need - total
    for u in range(s.first_plant[0]):
        if free > 0.0 and _balances(s, u, island):
            s.balance_share[u] /= free


@kernel
def _curtail(s: Stage, island: int) -> None:
    """Take a surplus off the island's plants, by one common factor."""
    made = 0.0
    for u in range(s.first_plant[0], len(s.output)):
        made += max(s.output[u], 0.0) if s.island[s.unit_bus[u]] == island else 0.0
    if made > 0.0:
        cut = min(-s.rest[island], made)
        s.kept[island] = 1.0 - cut / made
        s.rest[island] += cut
        s.totals[CURTAILED] += cut
        for u in range(s.first_plant[0], len(s.output)):
            if s.island[s.unit_bus[u]] == island and s.output[u] > 0.0:
                s.balance_share[u] = s.output[u] / made if cut < made else 0.0
                s.output[u] *= s.kept[island]


@kernel
def _add_units(s: Stage) -> None:
    """Add the units' output to the injections, and sum their reactive limits at each bus."""
    for slot in range(len(s.controls)):
        s.controls[slot], s.q_range[2 * slot], s.q_range[2 * slot + 1] = 0.0, 0.0, 0.0
    for u in range(len(s.output)):
        i, slot = s.unit_bus[u], s.unit_slot[u]
        if s.running[u] > 0.0:
            s.p[i] += s.output[u]
            s.q[i] += s.unit_q[4 * u] + s.unit_q[4 * u + 1] * s.output[u]
            if not s.island_live[s.island[i]]:
                s.totals[LOST_GENERATION] += s.output[u]
            elif s.slack[i]:
                s.totals[SLACK_UNITS] += s.output[u] if slot >= 0 or slot == AT_SLACK else 0.0
            elif slot >= 0:
                s.controls[slot] = 1.0
                s.q_range[2 * slot] += s.unit_q[4 * u + 2]
                s.q_range[2 * slot + 1] += s.unit_q[4 * u + 3]


@kernel
def balance(s: Stage, row: int) -> None:
    """Set the injections of a sample in the topology that `energise` left."""
    n = len(s.p)
    for k in range(len(s.totals)):
        s.totals[k] = 0.0
    for island in range(s.n_islands[0]):
        s.rest[island], s.kept[island] = 0.0, 1.0
    whole = 0.0  # of island 0, which a sum in memory would hold up
    for i in range(n):
        cell, island = row * n + s.order[i], s.island[i]
        s.p[i], s.q[i] = s.p_in[cell], s.q_in[cell]
        if island == 0:
            whole -= s.p[i]
        else:
            s.rest[island] -= s.p[i]
        if not s.island_live[island]:
            s.totals[LOST_LOAD] += s.demand_in[cell]
            s.totals[LOST_GENERATION] += s.p[i] + s.demand_in[cell]
    s.rest[0] += whole
    for j in range(len(s.varied)):
        cell, island = 4 * (row * len(s.varied) + j), s.island[s.varied[j]]
        drawn = s.added_in[cell] + s.added_in[cell + 2]
        s.rest[island] += drawn
        s.totals[LOST_GENERATION] -= 0.0 if s.island_live[island] else drawn
    for home in range(len(s.main)):
        if s.main[home] >= 0:
            s.rest[s.main[home]] += s.losses_in[row * len(s.main) + home]
    balancing = False
    for u in range(len(s.output)):
        s.output[u], s.balance_share[u] = s.running[u] * s.unit_in[row * len(s.output) + u], 0.0
        s.rest[s.island[s.unit_bus[u]]] -= s.output[u]
        balancing |= s.unit_weight[u] > 0.0
    for island in range(s.n_islands[0]):
        if s.island_live[island] and balancing:
            _fill(s, row, island)
        if s.island_live[island] and s.curtails[0] and s.rest[island] < -1e-9:
            _curtail(s, island)
    _add_units(s)


@kernel
def _find_path(s: Stage) -> int:
    """The live island that has sources and sinks; of several, that with the weightiest sinks."""
    path, most = -1, -1.0
    for island in range(s.n_islands[0]):
        sources, sinks, weight = False, False, 0.0
        for m in range(len(s.level) * s.island_live[island]):
            if s.island[s.member_bus[m]] == island:
                is_sink = m >= s.member_side[1]
                sources, sinks = sources or not is_sink, sinks or is_sink
                weight += s.weight[m] if is_sink else 0.0
        if sources and sinks and weight > most:
            path, most = island, weight
    return path


@kernel
def _leave_room_for_rest(s: Stage) -> None:
    """What balancing leaves to the slack uses up its units' room, in proportion to that."""
    total, count, rest = 0.0, 0, s.rest[s.path[0]]
    for u in range(s.first_plant[0]):
        i = s.unit_bus[u]
        if s.slack[i] and s.island[i] == s.path[0] and s.running[u] * s.unit_p_max[u] > 0.0:
            total += max(s.unit_p_max[u] - s.output[u], 0.0)
            count += 1
    for m in range(s.member_side[1]):
        if s.slack[s.member_bus[m]] and s.member_bound[m] < FAR and count:
            by_room = rest > 0.0 and total > 0.0
            s.rest_share[m] = max(s.room[m], 0.0) / total if by_room else 1.0 / count
            s.room[m] -= rest * s.rest_share[m]


@kernel
def takes_part(s: Stage, m: int) -> bool:
    """Whether a member runs, and lies in the island of the transfer."""
    u = s.member_unit[m]
    return s.island[s.member_bus[m]] == s.path[0] and (u < 0 or s.running[u] > 0.0)


@kernel
def weigh_members(s: Stage, row: int) -> None:
    """Set the weight and the room of each source and sink, after `balance`."""
    has_shares = len(s.group_share) and s.member_group[len(s.member_group) - 1] == len(s.level)
    for m in range(len(s.level)):
        u = s.member_unit[m]
        s.level[m] = s.level_in[row * len(s.level) + m] if u < 0 else s.output[u]
        s.weight[m], s.rest_share[m] = max(s.level[m], IDLE), 0.0
        if u >= 0:
            s.room[m] = (s.member_bound[m] - s.level[m]) * (1.0 if m < s.member_side[1] else -1.0)
        elif has_shares or s.level[m] > 0.0:
            s.room[m] = 2.0 * FAR
        else:
            s.weight[m], s.room[m] = 0.0, 0.0
    for group in range(len(s.group_share)):
        begin, end, total = s.member_group[2 * group], s.member_group[2 * group + 1], 0.0
        for m in range(begin, end):
            total += s.weight[m]
        for m in range(begin, end):
            s.weight[m] *= s.group_share[group] / total
    s.path[0] = _find_path(s)
    if s.path[0] >= 0:
        _leave_room_for_rest(s)
    for m in range(len(s.level)):
        s.room[m] = max(s.room[m], 0.0) if takes_part(s, m) else 0.0
