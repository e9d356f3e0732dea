"""Which buses a sample leaves energised in a case, and which of them are slacks."""

from ..frames.codes import AT_SLACK, CLOSE, OPEN, TRIP
from ..frames.work import CaseState
from ..jit import kernel


@kernel
def _switch(s: CaseState, sample: int, case: int) -> None:
    n_branches, cases, samples = len(s.circuits), s.cases, s.samples
    for k in range(n_branches):
        s.circuits[k] = s.grid.closed[k]
    for u in range(len(s.running)):
        s.running[u] = 1.0
    for j in range(len(samples.switched)):
        k = samples.switched[j]
        if k < n_branches:
            s.circuits[k] = samples.status[sample, j]
        else:
            s.running[k - n_branches] = samples.status[sample, j]
    for k in range(cases.change_start[case], cases.change_start[case + 1]):
        change = cases.change[k]
        if change.kind == OPEN:
            s.circuits[change.element] *= cases.change_value[k]
        elif change.kind == CLOSE:
            s.circuits[change.element] = 1.0
        elif change.kind == TRIP:
            s.running[change.element] = 0.0


@kernel
def _root(s: CaseState, piece: int) -> int:
    while s.parent[piece] != piece:
        s.parent[piece] = s.parent[s.parent[piece]]
        piece = s.parent[piece]
    return piece


@kernel
def _join(s: CaseState) -> int:
    """Open branches cut the spanning forest into a few pieces, which its chords join again."""
    grid, island, count = s.grid, s.island, 0
    for t in range(len(grid.tree)):
        twig = grid.tree[t]
        if twig.branch >= 0 and s.circuits[twig.branch] > 0.0:
            island[twig.bus] = island[twig.parent]
        else:
            island[twig.bus] = s.parent[count] = count
            s.base_island[count] = grid.base_island[twig.bus]
            s.island_load[count], s.island_is_live[count] = 0.0, 0
            count += 1
    if count > 1:
        for chord in range(len(grid.chords)):
            k = grid.chords[chord]
            a, b = island[grid.bus_at_end[2 * k]], island[grid.bus_at_end[2 * k + 1]]
            if a != b and s.circuits[k] > 0.0:
                a, b = _root(s, a), _root(s, b)
                s.parent[max(a, b)] = min(a, b)
        for piece in range(count):
            s.parent[piece] = _root(s, piece)
        for i in range(len(island)):
            island[i] = s.parent[island[i]]
    return count


@kernel
def _heaviest(s: CaseState, base_island: int, live_only: bool) -> int:
    """The part of a base island that has most load, a live one if several do; -1 if none."""
    best, is_live = -1, s.island_is_live
    for piece in range(s.n_pieces):
        island = s.parent[piece]
        if s.base_island[piece] == base_island and (is_live[island] or not live_only):
            lead = 1.0 if best < 0 else s.island_load[island] - s.island_load[best]
            if lead > 0.0 or (lead == 0.0 and is_live[island] > is_live[best]):
                best = island
    return best


@kernel
def _move_slack(s: CaseState, base_island: int, island: int) -> None:
    """Make a slack of the island's voltage-controlling bus with the greatest Pmax, if it has one.

    The former slack stays energised only if it still has load to serve.
    """
    units, best = s.units, -1
    for slot in range(len(s.capacity)):
        s.capacity[slot] = 0.0
    for u in range(len(s.running)):
        if units.slot[u] >= 0 and s.running[u] > 0.0 and s.island[units.bus[u]] == island:
            s.capacity[units.slot[u]] += units.p_max_mw[u]
    for u in range(len(s.running)):
        slot = units.slot[u]
        if slot >= 0 and s.capacity[slot] > (0.0 if best < 0 else s.capacity[best]):
            best = slot
    if best >= 0:
        for i in range(len(s.is_slack)):
            is_former = s.is_slack[i] and s.grid.base_island[i] == base_island
            if is_former and s.island_load[s.island[i]] <= 0.0:
                s.is_slack[i] = s.island_is_live[s.island[i]] = 0
        s.is_slack[s.grid.regulated[best]] = s.island_is_live[island] = 1


@kernel
def _add_island_loads(s: CaseState, sample: int) -> None:
    island, node, demand_mw = s.island, s.grid.node, s.samples.demand_mw[sample]
    of_first = 0.0  # island 0 is summed apart, since a sum in memory would hold up the loop
    for i in range(len(island)):
        if island[i] == 0:
            of_first += demand_mw[node[i]]
        else:
            s.island_load[island[i]] += demand_mw[node[i]]
    s.island_load[0] += of_first


@kernel
def energise(s: CaseState, sample: int, case: int) -> None:
    """Apply the outages, and find the islands that stay energised."""
    s.number = case
    _switch(s, sample, case)
    s.n_pieces = _join(s)
    for i in range(len(s.island)):
        s.is_slack[i] = 0
    for u in range(len(s.running)):
        if s.units.slot[u] == AT_SLACK and s.running[u] > 0.0:
            i = s.units.bus[u]
            s.is_slack[i] = s.island_is_live[s.island[i]] = 1
    if s.n_pieces > 1:
        _add_island_loads(s, sample)
    for base_island in range(len(s.main_island)):
        island = _heaviest(s, base_island, False)
        if not s.island_is_live[island]:
            _move_slack(s, base_island, island)
        s.main_island[base_island] = _heaviest(s, base_island, True)


@kernel
def suits_every_sample(s: CaseState) -> bool:
    """Whether no sample can change what `energise` found: none switches, and nothing is cut off."""
    whole = len(s.samples.switched) == 0 and s.island_is_live[0] > 0
    for piece in range(s.n_pieces):
        whole &= s.parent[piece] == 0
    return whole
