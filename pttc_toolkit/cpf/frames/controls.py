"""What the kernels are given of the controls, and what they keep of them. See `inputs`."""

from ..jit import Frame, floats, ints, varying

RANGE = "highest lowest"


class Controls(Frame):
    """The controls that move from one position to the next, to keep a quantity in a band."""

    kind = ints("controls")  #: a position in `controls.moves.KINDS`
    element = ints("controls")  #: what it moves, such as a branch
    bus = ints("controls")  #: where it measures
    raises = ints("controls")  #: the move, +1 or -1, that raises the quantity
    start = ints("controls")
    setting_start = ints("setting_starts")
    setting = floats("settings")  #: at each position
    stored = floats("controls")  #: the setting that `Grid` holds
    band = floats("controls", 2)
    plain_end = ints("branches")  #: one that no tap changes


class ControlState(Frame):
    """What the controls in each lane have done."""

    is_on = varying("controls")
    last_move = varying("controls")  #: at the present transfer
    armed = varying("controls", 2)  #: 1 for a side of the band that it answers; -1 if it overshot
    next_side = varying()  #: whose turn it is, as 2 * control + side
    n_moves = varying()
    bank_side = floats("banks")  #: +1 while it answers to the top of its band, -1 to the bottom


class Compensators(Frame):
    """See `grid.controls.Compensator`."""

    slot = ints("compensators")
    v_set = floats("compensators")
    exponent = ints("compensators")
    range_mvar = floats("compensators", columns=RANGE)
    fixed_mvar = floats("compensators")


class Curves(Frame):
    """The capability curves. Their units have no range in `Units`."""

    unit = ints("curves")
    slot = ints("curves")
    participant = ints("curves")  #: or -1
    point_start = ints("curve_starts")
    point = floats("curve_points", columns=f"p {RANGE}")


class Ranges(Frame):
    """The reactive ranges in each lane that follow a voltage, or a unit's MW."""

    compensator = varying("compensators", columns=RANGE)  #: at 1 pu; zero if it is not in use
    others = varying("curves", columns=RANGE)  #: of the units at a curve's bus that have none
    #: The unit's MW before the transfer, and the multiple of its part of the transfer.
    unit = varying("curves", columns="is_on start kept")
    line = varying("curves", columns=RANGE)  #: its range, run back straight to no transfer
    rate = varying("curves", columns=RANGE)  #: by the transfer
    curve_slope = varying("curves", columns=RANGE)  #: by the unit's MW


class Remote(Frame):
    """The buses that are held from afar, and then their plants."""

    bus = ints("held")
    v_set = floats("held")
    plant_start = ints("plant_starts")
    slot = ints("plants")
    weight = floats("plants")
    own_v_set = floats("plants")  #: that it holds at its own bus if it cannot reach the other


class Sharing(Frame):
    """How the plants share, at the present point. A *free* one is at no limit."""

    is_remote = ints("plants")  #: 1 if it holds the other bus in this job
    n_free = ints()
    share = floats("plants")  #: among the free ones; 0 for any other
    gain = floats("plants")  #: the Mvar that a free one is short, by ln(vm) of the held bus
    #: For one at a limit, how its margin follows the free plants' Mvar, and the held voltage.
    release = floats("plants", columns="by_q by_vm")


class Shifters(Frame):
    """The phase shifters. A *shift* is an angle less the stored one."""

    branch = ints("shifters")
    control = ints("shifters")
    on_branch = ints("branches")  #: or -1
    band = floats("shifters", 2)
    range = floats("shifters", 2)


class Shifting(Frame):
    """The phase shifters at the present point."""

    position = ints("shifters")
    shift = floats("shifters")
    #: For each edge of the band, the shift that puts the flow there. And how the angle across
    #: the branch must then follow ln(vm) at its two ends.
    needed = floats("shifters", 2, columns="shift by_from by_to")
    holding = ints("shifters")  #: the edge that it holds, or -1
    parent = ints("buses")  #: for finding what joins its ends
