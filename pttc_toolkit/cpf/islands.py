"""Which buses a sample leaves energised in a case, and which of them are slacks."""

from .stage import AT_SLACK, OPEN, TRIP, Stage
from .vector import kernel


@kernel
def _switch(s: Stage, row: int, case: int) -> None:
    m = len(s.on)
    for k in range(m):
        s.on[k] = s.closed[k]
    for u in range(len(s.running)):
        s.running[u] = 1.0
    for j in range(len(s.switched)):
        k, status = s.switched[j], s.status_in[row * len(s.switched) + j]
        if k < m:
            s.on[k] = status
        else:
            s.running[k - m] = status
    for c in range(s.change_start[case], s.change_start[case + 1]):
        if s.change[2 * c] == OPEN:
            s.on[s.change[2 * c + 1]] *= s.change_value[c]
        elif s.change[2 * c] == TRIP:
            s.running[s.change[2 * c + 1]] = 0.0


@kernel
def _root(s: Stage, piece: int) -> int:
    while s.parent[piece] != piece:
        s.parent[piece] = s.parent[s.parent[piece]]
        piece = s.parent[piece]
    return piece


@kernel
def _join(s: Stage) -> int:
    """Open branches cut the spanning forest into a few pieces, which its chords join again."""
    count = 0
    for t in range(0, len(s.tree), 3):
        i, k = s.tree[t], s.tree[t + 2]
        if k >= 0 and s.on[k] > 0.0:
            s.island[i] = s.island[s.tree[t + 1]]
        else:
            s.island[i], s.parent[count], s.island_home[count] = count, count, s.home[i]
            s.island_load[count], s.island_live[count] = 0.0, 0
            count += 1
    if count > 1:
        for c in range(len(s.chords)):
            k = s.chords[c]
            a, b = s.island[s.ends[2 * k]], s.island[s.ends[2 * k + 1]]
            if a != b and s.on[k] > 0.0:
                a, b = _root(s, a), _root(s, b)
                s.parent[max(a, b)] = min(a, b)
        for piece in range(count):
            s.parent[piece] = _root(s, piece)
        for i in range(len(s.island)):
            s.island[i] = s.parent[s.island[i]]
    return count


@kernel
def _heaviest(s: Stage, home: int, live_only: bool) -> int:
    """The island of a home that has most load, a live one if several do; -1 if there is none."""
    best = -1
    for piece in range(s.n_islands[0]):
        island = s.parent[piece]
        if s.island_home[piece] == home and (s.island_live[island] or not live_only):
            lead = 1.0 if best < 0 else s.island_load[island] - s.island_load[best]
            if lead > 0.0 or (lead == 0.0 and s.island_live[island] > s.island_live[best]):
                best = island
    return best


@kernel
def _move_slack(s: Stage, home: int, island: int) -> None:
    """Make a slack of the island's voltage-controlling bus with the greatest Pmax, if it has one.

    The former slack stays energised only if it still has load to serve.
    """
    best = -1
    for slot in range(len(s.strength)):
        s.strength[slot] = 0.0
    for u in range(len(s.running)):
        slot = s.unit_slot[u]
        if slot >= 0 and s.running[u] > 0.0 and s.island[s.unit_bus[u]] == island:
            s.strength[slot] += s.unit_p_max[u]
    for u in range(len(s.running)):
        slot = s.unit_slot[u]
        if slot >= 0 and s.strength[slot] > (0.0 if best < 0 else s.strength[best]):
            best = slot
    if best >= 0:
        for i in range(len(s.slack)):
            if s.slack[i] and s.home[i] == home and s.island_load[s.island[i]] <= 0.0:
                s.slack[i], s.island_live[s.island[i]] = 0, 0
        s.slack[s.regulated[best]], s.island_live[island] = 1, 1


@kernel
def energise(s: Stage, row: int, case: int) -> None:
    """Apply the outages, and find the islands that stay energised."""
    _switch(s, row, case)
    n = len(s.island)
    s.n_islands[0] = _join(s)
    for i in range(n):
        s.slack[i] = 0
    for u in range(len(s.running)):
        if s.unit_slot[u] == AT_SLACK and s.running[u] > 0.0:
            s.slack[s.unit_bus[u]], s.island_live[s.island[s.unit_bus[u]]] = 1, 1
    if s.n_islands[0] > 1:
        for i in range(n):
            s.island_load[s.island[i]] += s.demand_in[row * n + s.order[i]]
    for home in range(len(s.main)):
        island = _heaviest(s, home, False)
        if not s.island_live[island]:
            _move_slack(s, home, island)
        s.main[home] = _heaviest(s, home, True)


@kernel
def suits_every_row(s: Stage) -> bool:
    """Whether no sample can change what `energise` found: none switches, and nothing is cut off."""
    whole = len(s.switched) == 0 and s.island_live[0] > 0
    for piece in range(s.n_islands[0]):
        whole &= s.parent[piece] == 0
    return whole
