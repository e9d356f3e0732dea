"""Every array that the kernels read or write, and the codes that they return."""

from .frame import Floats, Frame, Ints, Varying

# How a trace ends.
CLEAR = 0  #: it reached the requested transfer and met no limit
MARGIN = 1  #: a voltage or thermal margin is zero
GENERATION = 2
COLLAPSE = 3
ISLAND = 4  #: every source, or every sink, is cut off
NO_LOAD = 5  #: no sink has load to share the transfer by
FAILED = 6
DEFERRED = 7  #: the sample left its batch for the careful path

# What happened at a logged point, besides the endings above.
STEP = 8
SATURATION = 9
REACTIVE = 10
TAP = 11

# Columns of ``results``.
TRANSFER, OUTCOME, ELEMENT, INSECURE, LOST_LOAD, LOST_GENERATION = range(6)
N_RESULTS = 6

FAR = 1e9  #: stands for "no limit"; an infinity would turn into NaN when masked by zero


class Workspace(Frame):
    """The data of one thread. Powers are per unit, and buses are in elimination order."""

    # The pattern; see `pattern.Pattern`.
    order: Ints
    row_start: Ints
    column: Ints
    target: Ints
    end_block: Ints
    end_adds: Ints
    fill: Ints

    # The network.
    ends: Ints  #: from and to bus of each branch
    y_given: Floats  #: G and B of yff, yft, ytf and ytt, for each branch
    y: Floats  #: the same, at the present tap positions
    shunt: Floats  #: G and B at each bus
    slack: Floats  #: 1 at a slack bus
    v_set: Floats
    tolerance: Floats  #: the mismatch accepted at each bus
    per_mw: Floats
    releases: Ints  #: 1 if a bus at a reactive limit may return to voltage control

    # Tap changers.
    tap_branch: Ints
    tap_bus: Ints
    tap_raises: Ints  #: the move, +1 or -1 rung, that raises the controlled voltage
    tap_first: Ints
    tap_rungs: Ints
    tap_ladder: Floats  #: lowest ratio and step, relative to the ratio in ``y_given``
    tap_band: Floats
    tap_rung: Ints
    tap_anchor: Ints
    tap_moved: Ints  #: the last move at the present transfer
    tap_armed: Floats  #: 1 for each side of the band that the tap answers to; -1 after an overshoot

    # The case.
    status: Floats
    regulated: Ints  #: the buses, slack aside, that control their voltage
    q_range: Floats  #: Qmax and Qmin of each of them
    v_band: Floats
    rated: Ints  #: the monitored branch ends, as 2 * branch + end
    rating: Floats
    gain: Floats  #: more than any margin changes per unit of mismatch, away from a nose
    start: Floats  #: e, f and reactive mode at each bus, then the sign of the determinant

    # The samples, a row each, in MW and Mvar and in the network's own order of nodes.
    rows: Ints
    p_in: Floats
    q_in: Floats
    demand_in: Floats
    weight_in: Floats
    room_in: Floats
    switched: Ints
    status_in: Floats
    stop_in: Floats
    results: Floats
    memory: Floats  #: see `memory`; empty if there are no notes
    learns: Ints  #: 1 if this case takes notes

    # The sources and sinks.
    member_bus: Ints
    member_side: Ints  #: where the sources begin, the sinks begin and the sinks end
    member_q: Floats  #: Mvar per MW
    weight: Varying
    room: Varying
    taken: Varying
    share: Varying

    # The present point.
    transfer: Varying
    e: Varying  #: real part of the voltage
    f: Varying  #: imaginary part
    vm: Varying
    mode: Varying  #: +1 at Qmax, -1 at Qmin, else 0
    q_held: Varying  #: the output of a bus at a reactive limit
    on: Varying
    live: Varying
    free_p: Varying  #: 1 where the bus has a P equation
    free_q: Varying
    y_self: Varying
    p_base: Varying
    q_base: Varying
    p: Varying  #: the scheduled injection
    q: Varying
    dp: Varying  #: its derivative by the transfer: the paper's vector b, equation (3)
    dq: Varying
    p_flow: Varying  #: the injection that the voltages give
    q_flow: Varying
    mutual: Varying  #: the part of each branch end's P and Q that depends on both voltages
    jacobian: Varying
    step: Varying  #: the mismatch, then Newton's step: angle and ln(vm) at each bus
    tangent: Varying
    q_rate: Varying
    margin: Varying
    rate: Varying

    # The last accepted point.
    anchor_margin: Varying
    anchor_rate: Varying
    anchor_mode: Varying
    anchor: Floats
    heading: Floats

    # Scratch space and the links to Python.
    lane: Varying
    parent: Ints
    pivot: Ints  #: the pivoting solver's address, whether it is forced, whether it is in use
    interrupted: Ints
    longest_step: Floats
    orientation: Floats  #: the sign of the determinant at the last point of the careful path
    active: Ints  #: the margin that defines the limit point; -1 at the nose
    log: Floats  #: transfer, event, element, value, then e and f at each bus, for each point
    logged: Ints
