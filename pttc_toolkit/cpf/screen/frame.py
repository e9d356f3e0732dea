"""The arrays of the screen."""

from ..frame import Floats, Frame, Ints, Narrow, Singles

MAX_OPENED = 6  #: a case that opens more branches is traced
FACTOR_STEP = 0.002  #: a case's distribution factors are known to within this

# The numbers of each bus, regulated bus and branch end in one state of the intact grid.
VM, OWN_P, OWN_Q, HAS_P, HAS_Q, VM_RATE, N_BUS = range(7)
OUTPUT, STIFFNESS, PER_MVAR, TO_SET_POINT, N_UNIT = range(5)
FLOW_P, FLOW_Q, SELF_P, SELF_Q, P_RATE, N_END = range(6)

# The rows of ``lane``.
SAFE, SIZE, FIRST_SIZE, DISTANCE, EARLY_BEND, LATE_BEND, VOLTAGES, N_ROWS = range(8)


class Screen(Frame):
    """The data of one thread. The arrays of the intact grid hold state 0, and then state 1."""

    # What is asked, for each job of the workspace: a row, with its transfer as the job's stop.
    cases: Ints  #: in the order in which they fill the lanes
    wanted: Ints  #: by job and position in ``cases``
    shortfall: Floats  #: by job: MW of counter-transfer up to which an overload is of no interest
    last_case: Ints  #: by job: the last case whose voltages are of interest
    caution_in: Floats  #: by job: multiplies every allowance for error
    reshapes: Ints  #: by case; see `Survey`
    flow_of: Ints  #: of each branch; -1 if it is not rated
    base_factor: Singles  #: of each flow in the intact grid
    differs_start: Ints  #: by case: the flows whose factor is not the intact grid's
    differs: Ints
    differs_factor: Singles

    # The answers, by job and position in ``cases``.
    safe: Ints
    distance: Singles  #: about how many MW lie between the transfer and the nearest limit
    severity: Singles  #: the size of the outage's first effect

    # The intact grid.
    lu: Singles
    inverse: Floats
    bus: Singles
    unit: Singles
    end: Singles
    mutual: Singles
    current: Singles  #: P and Q of the constant-current loads
    injection: Floats
    transfer: Floats
    caution: Floats
    intact_live: Floats
    intact_range: Singles
    flow_scale: Singles

    # The cases in the lanes.
    position: Ints
    opened: Ints  #: for each lane a count, then its branches
    opened_share: Floats
    correction: Floats
    matrix: Floats
    listed: Ints  #: a count, then the flows that count in any lane
    is_listed: Ints
    reshaped: Ints
    lane: Narrow
    turn: Narrow  #: the change of each angle
    swell: Narrow  #: the relative change of each voltage
    step: Narrow
    change: Narrow  #: of the Mvar at each regulated bus, by that step
    change_before: Narrow  #: the last step of each voltage before the transfer
    swell_before: Narrow
    alive: Narrow
    extra: Narrow  #: the change of the injections, in both states
    q_range: Narrow
    output: Narrow  #: each regulated bus's Mvar before the last step, and what it then lacked
    band: Narrow
    factor: Narrow
    counts: Narrow
    margin_before: Narrow
    effect_before: Narrow
    only: Narrow
