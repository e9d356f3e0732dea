"""What the kernels of one thread work on. A *lane* holds one job: a sample in a case."""

from ..jit import Frame, floats, group, ints, singles, varying
from . import controls as of_controls
from . import inputs

POWER = "p q"
UNKNOWNS = "angle/p ln_vm/q"  #: a right-hand side in P and Q, which the LU solves in place
BLOCK = "a b c d"  #: a 2x2 block, row by row: P, then Q, by angle and by ln(vm)
MARGIN = "value rate"


class CaseState(Frame):
    """One job's islands and dispatch, on its way into a lane. Powers are in MW and Mvar."""

    grid = group(inputs.Grid)
    units = group(inputs.Units)
    transfer = group(inputs.Transfer)
    actions = group(inputs.Actions)
    compensators = group(of_controls.Compensators)
    cases = group(inputs.Cases)
    samples = group(inputs.SampleRows)
    number = ints()  #: of the case

    # The topology. Open branches cut the spanning forest into pieces, and chords join them again.
    circuits = floats("branches")  #: the share that is closed
    running = floats("units")
    island = ints("buses")
    is_slack = ints("buses")
    n_pieces = ints()
    parent = ints("buses")  #: of each piece; an island has the number of its first piece
    base_island = ints("buses")  #: of each piece
    island_load = floats("buses")
    island_is_live = ints("buses")
    main_island = ints("base_islands")  #: the live one that has most load
    capacity = floats("regulated")

    # The dispatch.
    injection = floats("buses", columns=POWER)
    output = floats("units")
    balance_weight = floats("units")
    balance_share = floats("units")  #: its part of one more MW in its island
    imbalance = floats("buses")  #: in each island, what balancing leaves to the slack
    uncurtailed = floats("buses")  #: in each island, the share of the plants' output that stays
    regulates = floats("regulated")
    q_range = floats("regulated", columns="highest lowest")
    lost_load = floats()
    lost_generation = floats()
    curtailed = floats()
    slack_output = floats()

    # The actions. Only the case's own rows of ``acted`` mean anything.
    acted = floats("actions", columns="had_p had_q p q is_cut")
    is_held = ints("units")  #: an action works on it, so it does not balance the actions
    acted_unit = floats("units", columns="mw share")  #: its part of that, and of the diversions
    is_stopped = ints("controls")
    compensates = ints("compensators")
    zip_change = floats("zip_buses", columns=inputs.ZIP)
    diverted = floats("diversions")

    # The sources and sinks.
    transfer_island = ints()  #: -1 if no island has both
    level = floats("participants")
    weight = floats("participants")
    headroom = floats("participants")
    imbalance_share = floats("participants")  #: the headroom that one more MW of imbalance takes


class Equations(Frame):
    """The power flow equations of each lane's job."""

    live = varying("buses")
    has_p_equation = varying("buses")
    has_q_equation = varying("buses")
    mutual_scale = varying("branches")  #: its mutual admittances, as a multiple of ``Grid.y``
    self_scale = varying("ends")  #: likewise
    zip_load = varying("zip_buses", columns=inputs.ZIP)
    y_self = varying("buses", columns="g b")  #: the diagonal of the admittance matrix
    v_set = floats("buses")
    regulates = varying("regulated")  #: 1 if it does so in this job
    q_range = varying("regulated", columns="highest lowest")
    q_held = varying("buses")  #: the output of a bus at a reactive limit


class Direction(Frame):
    """How the injections change with the transfer."""

    base = varying("buses", columns=POWER)
    slope = varying("buses", columns=POWER)  #: the paper's vector b, equation (3)
    weight = varying("participants")
    headroom = varying("participants")
    q_per_p = varying("participants")
    delta_p = varying("participants")
    participation_factor = varying("participants")  #: its share of the next MW
    diverted = varying("diversions")


class State(Frame):
    """A point of the curve."""

    lam = varying()  #: the transfer
    e = varying("buses")  #: the real part of the voltage
    f = varying("buses")  #: the imaginary part
    vm = varying("buses")
    injection = varying("buses", columns=POWER)  #: as scheduled
    q_limit_state = varying("regulated")  #: +1 at Qmax, -1 at Qmin, else 0
    position = varying("controls")
    tangent = varying("buses", columns=UNKNOWNS)  #: the derivative by the transfer
    margin = varying("events", columns=MARGIN)  #: see `limits.margins`


class Newton(Frame):
    """One iteration."""

    injection = varying("buses", columns=POWER)  #: that the voltages give
    mutual = varying("ends", columns=POWER)  #: the part of the flow that depends on both voltages
    jacobian = varying("blocks", columns=BLOCK)
    step = varying("buses", columns=UNKNOWNS)  #: the mismatch, and then the step
    flow_weight = floats("buses", columns=POWER)  #: see `adjoint`
    n_factorisations = varying()  #: that the lane's jobs have needed
    determinant_sign = floats()  #: of the last `decompose`
    pivoting_solver = ints()  #: its address
    pivoting_is_forced = ints()
    pivoting_is_in_use = ints()


class Margins(Frame):
    """The three parts of the present point's margins, and what they are measured against."""

    reactive = varying("regulated", 2, columns=MARGIN)
    control = varying("controls", 2, columns=MARGIN)
    limit = varying("limits", columns=MARGIN)
    first_control = ints()  #: where those two begin in ``State.margin``
    first_limit = ints()
    edge = varying("limits")  #: in force, of a band
    scale = varying("limits")  #: of a flow, 1 over its bound in force; 0 if it is not monitored
    q_rate = varying("buses")  #: only those of regulated buses mean anything
    interface_flow = varying("sums")


class Arc(Frame):
    """Continuation by arc length."""

    predictor = floats("buses", columns=UNKNOWNS)  #: the change for each unit of arc length
    predictor_lam = floats()  #: that of the transfer, times ``lam_weight``
    lam_weight = floats()
    longest_step = floats()
    sense = floats()  #: +1 while the transfer rises, and -1 while it falls
    n_turns = ints()  #: the noses that the trace has rounded
    dispatched_lam = floats()  #: where the direction last changed
    last_event = ints()  #: the margin that defines the end point; -1 at a nose


class Log(Frame):
    """The points of a curve. ``count`` goes on when it is full."""

    count = ints()
    point = floats("points", columns="transfer_mw event element value")
    voltage = floats("points", "buses", columns="e f")
    ln_vm_rate = floats("points", "buses")  #: as the curve arrives
    flow = floats("points", "ends", columns=POWER)


class IntactCurve(Frame):
    """The voltages of one sample's intact grid along the transfer: a parabola up to each knot."""

    lam = floats("knots")
    vm = floats("knots", "buses", columns="value rate bend")


class StepControl(Frame):
    """What each lane of a batch knows of its trace. A flag is 1 or 0."""

    job = varying()
    stop = varying()
    upper_sign = varying()  #: of the determinant on the upper branch
    outcome = varying()  #: or RUNNING, or IDLE
    reached = varying()  #: the transfer at the end; -1 if a limit is broken before any
    event = varying()  #: the margin that ended it
    n_points = varying()
    n_rounds = varying()  #: at the present point
    has_arrived = varying()  #: at a solved point that has no step behind it
    control_event = varying()  #: that is to be answered now, or 0
    is_regulating = varying()  #: controls are moving at one transfer
    worst_margin = varying()
    next_p_limit = varying()  #: the transfer at which the next participant is full
    second_p_limit = varying()  #: and just short of that of the one after it
    trusted_step = varying()
    way_to_nose = (
        varying()
    )  #: an estimate; this and the last three are from the last accepted point
    failed_lambda = varying()  #: the lowest transfer that a step has found past a fold
    q_limit_lambda = varying()  #: of the reactive limit that the present step only just passes
    exactness = varying()  #: 1 if the present point must be exact; 2 if so must its tangent


class Workspace(Frame):
    """All that a kernel can reach. It is the ``w`` of every kernel, and a `CaseState` the ``s``."""

    grid = group(inputs.Grid)
    sparsity = group(inputs.Sparsity)
    transfer = group(inputs.Transfer)
    interfaces = group(inputs.Interfaces)
    controls = group(of_controls.Controls)
    compensators = group(of_controls.Compensators)
    curves = group(of_controls.Curves)
    remote = group(of_controls.Remote)
    shifters = group(of_controls.Shifters)
    banks = group(inputs.Banks)
    actions = group(inputs.Actions)
    limits = group(inputs.LimitRows)
    cases = group(inputs.Cases)
    samples = group(inputs.SampleRows)
    jobs = group(inputs.JobList)
    interrupted = ints()

    case = group(CaseState)
    equations = group(Equations)
    direction = group(Direction)
    now = group(State)
    last_accepted = group(State)
    newton = group(Newton)
    margins = group(Margins)
    control_state = group(of_controls.ControlState)
    ranges = group(of_controls.Ranges)
    sharing = group(of_controls.Sharing)
    shifting = group(of_controls.Shifting)
    arc = group(Arc)
    log = group(Log)
    intact_curve = group(IntactCurve)
    lanes = group(StepControl)


class DcFlow(Frame):
    """The DC power flow of a case in each lane, and what is found for each job."""

    matrix = varying("blocks")
    angle = varying("buses")  #: the injection, which is solved in place
    job = ints("lanes")
    compensates = ints()  #: 1 if the jobs are of one sample, whose intact grid's factors may serve
    intact_angle = varying("buses")
    opened = varying()  #: the one branch, or -1
    left = varying()  #: the share of its circuits
    compensation = varying()
    is_done = ints("jobs")
    ptdf = singles("jobs", "flows")
    changes_injections = ints("jobs")  #: 1 if the case cuts off a bus or trips a unit
    #: Of the first branch that it opens, the end that is de-energised, if all that it cuts off is
    #: de-energised and has no source or sink; or else -1.
    lost_end = ints("jobs")
