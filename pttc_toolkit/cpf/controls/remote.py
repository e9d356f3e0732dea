"""Plants that hold another bus's voltage, and share the Mvar by their weights. For one lane.

Each free plant keeps its Q equation, and is to give its share of what the free plants give, plus
its share of GAIN times the held voltage's error. The sum of these equations is that the error is
zero. They do not fit the fixed pivots, so `pivoting` solves them.

A plant at a limit is an ordinary PQ bus. It is released, like any other, when its voltage crosses
its set point. So that set point is put where the crossing means that its share is back in range.
"""

from ..frames.codes import UNLIMITED
from ..frames.work import Workspace
from ..jit import Array, kernel, sign_of
from ..powerflow.q_limits import Q_SCALE
from .curves import limit_rate

GAIN = 50.0  #: a typical bus's admittance, so that the mismatch has its usual scale


@kernel
def load_remote(w: Workspace) -> None:
    """A plant that ``w.case`` parts from the other bus holds its own, at the stored voltage."""
    remote, s = w.remote, w.case
    for group in range(len(remote.bus)):
        held = remote.bus[group]
        for m in range(remote.plant_start[group], remote.plant_start[group + 1]):
            i = w.grid.regulated[remote.slot[m]]
            is_joined = s.island[i] == s.island[held] and not s.is_slack[held]
            w.sharing.is_remote[m] = 1 if is_joined and s.regulates[remote.slot[m]] else 0
            w.equations.v_set[i] = remote.own_v_set[m]


@kernel
def _level_at_limit(w: Workspace, m: int, state: float) -> float:
    own = w.equations.q_range[w.remote.slot[m]]
    return (own.highest if state > 0.0 else own.lowest) / w.remote.weight[m]


@kernel
def first_to_leave(w: Workspace, slot: int) -> int:
    """Of plants that are all at limits as this one is, that whose limit is furthest out."""
    remote, states, best = w.remote, w.now.q_limit_state, slot
    for group in range(len(remote.bus)):
        furthest, is_among, found = -UNLIMITED, False, slot
        for m in range(remote.plant_start[group], remote.plant_start[group + 1]):
            state = states[remote.slot[m]]
            if w.sharing.is_remote[m] and state == states[slot] and w.sharing.release[m].by_vm:
                is_among |= remote.slot[m] == slot
                if state * _level_at_limit(w, m, state) > furthest:
                    furthest, found = state * _level_at_limit(w, m, state), remote.slot[m]
        best = found if is_among else best
    return best


@kernel
def _share_out(w: Workspace, group: int) -> None:
    remote, sharing, eq, now = w.remote, w.sharing, w.equations, w.now
    first, last, total, weight = remote.plant_start[group], remote.plant_start[group + 1], 0.0, 0.0
    for m in range(first, last):
        i = w.grid.regulated[remote.slot[m]]
        if sharing.is_remote[m] and now.q_limit_state[remote.slot[m]] == 0.0:
            total += w.newton.injection[i].q - now.injection[i].q
            weight += remote.weight[m]
    ratio = now.vm[remote.bus[group]] / remote.v_set[group]
    for m in range(first, last):
        i, state = w.grid.regulated[remote.slot[m]], now.q_limit_state[remote.slot[m]]
        sharing.share[m] = sharing.gain[m] = 0.0
        if not sharing.is_remote[m]:
            continue
        share = remote.weight[m] / weight if weight else 0.0
        if state == 0.0:
            sharing.n_free += 1
            sharing.share[m], sharing.gain[m] = share, share * GAIN * ratio
            eq.has_q_equation[i], eq.q_held[i] = 1.0, share * (total + GAIN * (1.0 - ratio))
        elif weight:
            sharing.release[m] = Q_SCALE * share, 0.0
            eq.v_set[i] = now.vm[i] + Q_SCALE * (share * total - eq.q_held[i])
        else:
            sharing.release[m] = 0.0, -1.0
            eq.v_set[i] = now.vm[i] + remote.v_set[group] - now.vm[remote.bus[group]]


@kernel
def share_mvar(w: Workspace) -> None:
    """Set the plants' equations, at the injections of the present point."""
    w.sharing.n_free = 0
    for group in range(len(w.remote.bus)):
        _share_out(w, group)


@kernel
def combine_rows(w: Workspace, x: Array, transposed: bool) -> None:
    """Turn a change of the injections into one of these equations; or go back with a gradient."""
    remote, share = w.remote, w.sharing.share
    for group in range(len(remote.bus)):
        total = 0.0 * w.now.lam
        for m in range(remote.plant_start[group], remote.plant_start[group + 1]):
            if share[m]:
                total += x[w.grid.regulated[remote.slot[m]]].q * (share[m] if transposed else 1.0)
        for m in range(remote.plant_start[group], remote.plant_start[group + 1]):
            if share[m]:
                x[w.grid.regulated[remote.slot[m]]].q -= total * (1.0 if transposed else share[m])


@kernel
def measure_releases(w: Workspace, speed: float) -> None:
    """Correct the rates of the margins of the plants at a limit, after `measure_q_limits`."""
    remote, sharing = w.remote, w.sharing
    for group in range(len(remote.bus)):
        first, last, held = (
            remote.plant_start[group],
            remote.plant_start[group + 1],
            remote.bus[group],
        )
        q_rate, vm_rate = 0.0, w.now.vm[held] * w.now.tangent[held].ln_vm
        for m in range(first, last):
            i = w.grid.regulated[remote.slot[m]]
            q_rate += w.margins.q_rate[i] - w.direction.slope[i].q if sharing.share[m] else 0.0
        for m in range(first, last):
            slot = remote.slot[m]
            if sharing.is_remote[m] and w.now.q_limit_state[slot] != 0.0:
                side, by = int(w.now.q_limit_state[slot] < 0.0), sharing.release[m]
                rate = by.by_q * q_rate + by.by_vm * vm_rate
                for k in range(len(w.curves.slot) if by.by_q else 0):
                    rate -= Q_SCALE * limit_rate(w, k, side) if w.curves.slot[k] == slot else 0.0
                w.margins.reactive[slot, side].rate = sign_of(side) * speed * rate


@kernel
def held_bus(w: Workspace, slot: int) -> int:
    """The bus that a plant helps to hold in this job; -1 if it holds its own alone."""
    remote = w.remote
    for group in range(len(remote.bus)):
        for m in range(remote.plant_start[group], remote.plant_start[group + 1]):
            if remote.slot[m] == slot and w.sharing.is_remote[m]:
                return remote.bus[group]
    return -1
