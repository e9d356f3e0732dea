"""What the kernels are given. Buses are numbered in elimination order, and nodes as in the network.

Branch k has the *ends* 2 k (from) and 2 k + 1 (to). A power whose name has no unit is per unit.
"""

from ..jit import Frame, floats, inlined, ints, singles

ZIP = "g b p q"  #: a constant admittance, and the P and Q of a constant current at 1 pu


@inlined
def branch_of(end: int) -> int:
    return end >> 1


@inlined
def other_end(end: int) -> int:
    return end ^ 1


class Grid(Frame):
    """The network."""

    per_mw = floats()
    node = ints("buses")
    bus_at_end = ints("ends")
    y = floats("ends", columns="g_self b_self g_mutual b_mutual")  #: yff and yft, or ytt and ytf
    susceptance = floats("branches")  #: in the DC model
    closed = floats("branches")
    by_current = ints("branches")  #: 1 if the rating is a current
    shunt = floats("buses", columns="g b")
    tolerance = floats("buses")  #: the mismatch that is accepted
    regulated = ints("regulated")  #: the buses that may hold their voltage: units', then banks'
    regulated_ends = ints("regulated_ends")  #: the branch ends at those buses
    releases = floats("regulated")  #: 1 if it may return to voltage control from a reactive limit
    zip_buses = ints("zip_buses")  #: whose shunt or voltage-dependent load differs between samples
    base_island = ints("buses")  #: its part of the intact grid; -1 if that has no slack
    tree = ints("buses", columns="bus parent branch")  #: a spanning forest, parents first
    chords = ints("chords")  #: the other branches


class Sparsity(Frame):
    """The indices of the block LU."""

    row_start = ints("row_starts")  #: where each bus's entries begin in ``column``
    column = ints("entries")  #: the later bus of each off-diagonal entry
    target = ints("products")  #: the block that each product of two entries updates
    end_block = ints("ends")
    end_adds = ints("ends")  #: 1 if that block already holds a diagonal or a parallel circuit
    fill = ints("fill")  #: the blocks that no branch writes


class Units(Frame):
    """The units, and then the plants."""

    first_plant = ints()
    curtails = ints()  #: 1 if a surplus is taken off the plants
    bus = ints("units")
    slot = ints("units")  #: the position of its bus in ``Grid.regulated``
    q_mvar = floats("units", columns="fixed per_mw highest lowest")
    p_max_mw = floats("units")
    range_mw = floats("units", columns="lowest highest")  #: in balancing


class Transfer(Frame):
    """The direction: participants (sources, then sinks) that can fill up, and a fixed part."""

    side_start = ints(3)  #: where the sources begin, the sinks begin and the sinks end
    bus = ints("participants")
    unit = ints("participants")  #: -1 for a load, or for a source that has no unit
    bound_mw = floats("participants")  #: the level at which it stops
    reverse_bound_mw = floats("participants")  #: likewise, in a counter-transfer
    group = ints(
        "groups", columns="begin end"
    )  #: the participants that have one share between them
    group_share = floats("groups")
    fixed = floats("buses_or_none", columns="p q")  #: injected for each unit of transfer


class Interfaces(Frame):
    """Sums of the MW that enter branch ends: the interfaces, and last the exchange."""

    term_start = ints("term_starts")
    end = ints("terms")
    sign = floats("terms")


class Banks(Frame):
    """The banks of shunts, which are the last of ``Grid.regulated`` and the first ``zip_buses``."""

    levels_mvar = floats("banks", "levels")  #: rising, on top of the network's own shunt
    stepped = ints("banks")


class Actions(Frame):
    """What contingencies change at buses; see `grid.lists.BusChange`. -1 stands for none."""

    kind = ints("actions")
    bus = ints("actions", columns="own other")
    row = ints("actions", columns="load zip bank")  #: in ``acted_mva``, ``zip_buses`` and `Banks`
    share = floats("actions", columns="p q")
    mva = floats("actions", columns="p q")
    dependent = floats("actions", columns=ZIP)  #: the shares of a load's change that are so
    bank_share = floats("actions")  #: of the bank's switched Mvar, that go with a shunt
    stops = ints("actions", columns="control compensator")  #: of a switched shunt
    unit_start = ints("action_starts")
    unit = ints("acted_units")
    p_max_mw = floats("acted_units")
    #: A *diversion* adds, at a bus, some share of a participant's part of the transfer.
    diversion_start = ints("action_starts")
    diversion = ints("diversions", columns="participant bus")
    diverted = floats("diversions")


class LimitRows(Frame):
    """The table of limits; see `limit_table.LimitTable`."""

    kind_start = ints("kind_starts")
    kind = ints("limits")
    element = ints("limits")
    bus = ints("limits")  #: that must be energised for the limit to count, or -1
    branch = ints("limits")  #: that must be closed, or -1
    is_flow = ints("limits")
    position = ints("limits")  #: in ``bands`` or in ``flows``
    bands = ints("bands")  #: the first row of each quantity that has a band
    flows = ints("flows")  #: and of each flow
    on_branch = ints("branches", "kinds")  #: the first row of a kind on a branch, or -1
    bound = floats("bound_sets", "limits")  #: in the unit of its kind
    per_unit = floats("limits")  #: the kernels' value for 1 of that unit
    edge = floats("bound_sets", "limits")  #: the bound of a band, as the kernels' value
    allowance = floats("limits")
    most_allowance = floats()
    cutoff = floats()
    gain = floats()  #: more than any margin changes per unit of mismatch, away from a nose


class Cases(Frame):
    """The arrays of a `CaseTable`. Case 0 is the intact grid."""

    change_start = ints("change_starts")
    change = ints("changes", columns="kind element")
    change_value = floats("changes")
    bound_set = ints("cases")
    start_row = ints("cases")
    start = floats("starts", "buses", columns="e f q_limit_state")
    start_sign = floats("starts")
    bank_band = floats("banks", 2)
    q_limits = ints()


class SampleRows(Frame):
    """The arrays of `Samples`."""

    p_mw = floats("samples", "nodes")
    q_mvar = floats("samples", "nodes")
    demand_mw = floats("samples", "nodes")
    zip_mva = floats("samples", "zip_buses", columns=ZIP)
    acted_mva = floats("samples", "acted_loads", columns="p q")
    losses_mw = floats("samples", "base_islands")
    unit_mw = floats("samples", "units")
    level_mw = floats("samples", "participants")
    q_per_p = floats("samples", "participants")
    status = floats("samples", "switched")
    rating_mva = floats("samples", "dynamic_ratings")
    warm_lam = floats("samples", 2)
    warm_start = singles("samples", 2, "buses", columns="real imag q_limit_state")
    unit_weight = floats("units")
    switched = ints("switched")
    dynamic_rating = ints("bound_sets", "flows")
    rating_factor = floats("bound_sets", "dynamic_ratings")


RESULT = (
    "transfer_mw outcome limit insecure lost_load_mw lost_generation_mw shortfall_mw "
    "buses_outside_band opposed_overloads control_moves curtailed_mw slack_mw exchange_mw"
)
READING = "value bound widened is_monitored forward_mw"


class JobList(Frame):
    """The arrays of `Jobs`, and what comes of them; see `results`."""

    sample = ints("jobs")
    case = ints("jobs")
    stop_mw = floats("jobs")
    ptdf_row = ints("jobs")
    ptdf = singles("ptdf_rows", "flows")
    enforce = ints("masks", "limits")
    stores_warm_start = ints()
    passes_limits = ints()
    passes_noses = ints()
    reverses = ints()
    jumps = ints()
    todo = ints("todo")
    result = floats("jobs", columns=RESULT)
    interface_mw = floats("jobs", "interfaces")
    reading = floats("jobs_or_none", "limits", columns=READING)
    voltage = floats("jobs_or_none", "nodes", columns="e f")  #: at the end; so is the next
    flow = floats("jobs_or_none", "ends", columns="p q")
