"""Every array that the kernels read or write, and the codes that they return."""

from .frame import Floats, Frame, Ints, Singles, Varying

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

# Columns of ``results``. After them stands the flow of each interface at the end of the trace.
TRANSFER, OUTCOME, ELEMENT, INSECURE, LOST_LOAD, LOST_GENERATION, SHORTFALL = range(7)
OUTSIDE = 7  #: buses whose voltage is outside the plain band before the transfer
OPPOSED = 8  #: overloads that are disregarded because the transfer opposes them
TAP_MOVES, CURTAILED = 9, 10
SLACK_MW, EXCHANGE = 11, 12  #: before the transfer, in the intact grid only
N_RESULTS = 13

# Columns of ``jobs``: a row of the samples, a case, and 1 if it replaces the row's notes.
ROW, CASE, LEARNS = range(3)
# Columns of ``case_table``: positions in ``starts`` and ``factors``, and 1 after a contingency.
START, FACTORS, AFTER_OUTAGE = range(3)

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
    y: Floats  #: G and B of yff, yft, ytf and ytt, for each branch
    shunt: Floats  #: G and B at each bus
    v_set: Floats
    tolerance: Floats  #: the mismatch accepted at each bus
    per_mw: Floats
    regulated: Ints  #: the buses that may control their voltage: units' buses, then banks'
    releases: Floats  #: 1 for each that may return to voltage control from a reactive limit
    varied: Ints  #: as in `Stage`

    # The banks of shunts, which are the last of ``regulated`` and the first of ``varied``.
    bank_band: Floats
    bank_levels: Floats  #: a rising row for each, in Mvar on top of the network's own shunt
    bank_stepped: Ints
    bank_side: Floats  #: +1 while it answers to the top of its band, -1 to the bottom

    # Tap changers.
    tap_branch: Ints
    tap_bus: Ints
    tap_raises: Ints  #: the move, +1 or -1 rung, that raises the controlled voltage
    tap_first: Ints
    tap_rungs: Ints
    tap_ladder: Floats  #: lowest ratio and step, relative to the ratio in ``y``
    tap_band: Floats
    tap_rung: Varying
    tap_moved: Varying  #: the last move at the present transfer
    tap_armed: Varying  #: 1 for each side of the band that it answers to; -1 after an overshoot
    tap_turn: Varying  #: the side to look at next, and the number of moves so far
    tap_anchor: Floats

    # The limits. The *flows* are the rated branches, and then the interfaces.
    rated: Ints
    by_current: Ints  #: 1 for each of them whose limit goes with the voltage
    term_start: Ints  #: of each interface, and last of the exchange
    term_end: Ints  #: 2 * branch + end
    term_sign: Floats
    band_in: Floats  #: by bus, before and then after a contingency
    limit_in: Floats  #: likewise, two for each flow
    hourly: Ints  #: the flows whose rating each sample gives
    hourly_factor: Floats
    hourly_in: Floats
    rules: Floats  #: the cutoff and the voltage allowance
    gain: Floats  #: more than any margin changes per unit of mismatch, away from a nose

    # The cases, and the jobs: one for each trace.
    case_table: Ints
    starts: Floats  #: e, f and reactive mode at each bus, then the sign of the determinant
    factors: Singles  #: the distribution factor of each flow
    jobs: Ints
    todo: Ints
    stop_in: Floats
    lift_start: Ints  #: limits that do not count in one job
    lifted: Ints
    results: Floats
    notes: Floats  #: of each row; see `memory`
    readings: Floats  #: if wanted, of each job before the transfer; see `counting.read_out`

    # The sources and sinks.
    member_bus: Ints
    member_side: Ints  #: where the sources begin, the sinks begin and the sinks end
    member_q: Varying  #: Mvar per MW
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
    controls: Varying  #: 1 for each of ``regulated`` that does so in this job
    q_range: Varying  #: its Qmax and Qmin
    band: Varying
    scale: Varying  #: for each side of each flow, 1 over its limit; 0 if it does not count
    link: Varying  #: each branch's mutual admittance, as a multiple of that in ``y``
    own: Varying  #: likewise, the own admittance of each end
    added: Varying  #: as `Stage.added_in`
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
    gate_flow: Varying

    # The last accepted point.
    anchor_margin: Varying
    anchor_rate: Varying
    anchor_mode: Varying
    anchor: Varying
    heading: Floats

    # Scratch space and the links to Python.
    lane: Varying
    pivot: Ints  #: the pivoting solver's address, whether it is forced, whether it is in use
    interrupted: Ints
    longest_step: Floats
    heedless: Ints  #: 1 if the careful path passes every limit
    orientation: Floats  #: the sign of the determinant at the last point of the careful path
    active: Ints  #: the margin that defines the limit point; -1 at the nose
    log: Floats  #: transfer, event, element, value, then e and f at each bus, for each point
    logged: Ints
