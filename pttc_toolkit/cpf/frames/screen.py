"""The arrays of the screen. Its *states* are points on the way from no transfer to the stop."""

from ..jit import Frame, floats, group, ints, narrow, singles, varying_singles
from .work import BLOCK, POWER, UNKNOWNS

LANES = narrow.width
TIERS = LOCAL, LINEAR, ITERATED = 1, 2, 3
MAX_OPENED = 6  #: a case that opens more branches is traced
MAX_STATES = 12
PTDF_STEP = 0.002  #: a case's PTDFs are known to within this
#: A quantity, and its derivatives along the straight lines from the last state and to the next.
COURSE = "value arriving leaving"


class Questions(Frame):
    """For each job, which is a sample at a transfer: which of ``cases`` are safe?"""

    cases = ints("asked")  #: in the order in which they fill the lanes
    wanted = ints("jobs", "asked")
    shortfall_mw = floats("jobs")  #: up to which an overload is of no interest
    last_case = ints("jobs")  #: the last case whose bands are of interest
    safety_factor = floats("jobs")  #: multiplies every allowance for error

    first_tier = ints()
    last_tier = ints()

    tier = ints("jobs", "asked")  #: that has shown the case to be safe; 0 if none has
    distance_mw = singles("jobs", "asked")  #: about how far the transfer is from the nearest limit
    severity = singles("jobs", "asked")  #: the size of the outage's first effect


class CaseEffects(Frame):
    """The arrays of `PtdfChanges`."""

    changes_injections = ints("cases")
    lost_end = ints("cases")
    base = singles("flows")
    start = ints("change_starts")
    flow = ints("changes")
    ptdf = singles("changes")


class Intact(Frame):
    """The intact grid of one sample, in each state."""

    n_states = ints()
    lam = floats(MAX_STATES)
    lu = singles(MAX_STATES, "blocks", columns=BLOCK)
    inverse = floats(MAX_STATES, "blocks", columns=BLOCK)
    bus = singles(MAX_STATES, "buses", columns="vm p_self q_self has_p_equation has_q_equation")
    regulated = singles(MAX_STATES, "regulated", columns="output stiffness per_mvar to_set_point")
    sag_per_q = singles(MAX_STATES, "buses")  #: of one that holds its voltage, once it cannot
    end = singles(MAX_STATES, "ends", columns="p q p_self q_self")
    mutual = singles(MAX_STATES, "ends", columns=POWER)
    current = singles(MAX_STATES, "zip_buses", columns=POWER)  #: of the constant-current loads
    injection = floats(MAX_STATES, "buses", columns=POWER)
    delta_p = floats(MAX_STATES, "participants")
    band_value = singles(MAX_STATES, "bands", columns=COURSE)
    flow = singles(MAX_STATES, "flows", columns=COURSE)  #: its P, in its own direction
    loading = singles(MAX_STATES, "flows")  #: what its limit bounds, at its greater side
    end_p = singles(MAX_STATES, "ends", columns=COURSE)
    end_q = singles(MAX_STATES, "ends", columns=COURSE)
    detour = floats(MAX_STATES, columns="p band")  #: since the state before; see `kinks`
    branch_bend = singles(MAX_STATES, "branches", columns="early late")  #: likewise; see `bends`
    band_per_p = floats("participants")  #: how far its injection moves a band's quantity near it
    fastest_band = floats()  #: and how far the transfer moves any
    steepest = floats()  #: the furthest that a voltage's tangent runs over the whole transfer
    steepest_bus = ints()
    capacity = floats()  #: of the sources and sinks, that is left past the last state
    nose_room = floats()  #: how far, by that, the voltages may be from a nose
    band_room = singles("bands", 2)  #: for this and the next four, see `room`
    room_around = singles(2, "buses")
    flow_room = singles("flows")
    flow_bulge = singles("flows")
    branch_bulge = singles("branches")
    chord = floats("participants", columns="begin slope")
    live = floats("buses")
    q_range = singles("regulated", columns="highest lowest")
    edge = singles("bands", 2)  #: as `Margins`, after a contingency
    scale = singles("flows", 2)


class Screen(Frame):
    """The data of one thread, which is the ``c`` of every kernel. Each lane holds a case."""

    asked = group(Questions)
    effects = group(CaseEffects)
    intact = group(Intact)
    safety_factor = floats()
    stride = ints()  #: from one state to the next that is solved; the linear tier skips the kinks
    most_steps = ints()  #: in a state

    # The cases.
    position = ints("lanes")  #: in ``asked.cases``
    n_opened = ints("lanes")
    opened = ints("lanes", MAX_OPENED)
    opened_share = floats("lanes", MAX_OPENED)
    compensation = floats("lanes", MAX_OPENED, 4, 4)
    trips = varying_singles()  #: how many units
    changes_injections = ints()  #: 1 if any lane does
    extra = varying_singles(MAX_STATES, "buses", columns=POWER)  #: that change
    live = varying_singles("buses")
    q_range = varying_singles("regulated", columns="highest lowest")
    kept_range = varying_singles("compensators", columns="highest lowest")  #: see `ranges`
    #: Since the state before: how far the outage's effects may bend, and the case's own detour.
    course = varying_singles(MAX_STATES, columns="early late detour band_detour")

    # The iteration, in deviations from the intact grid. That of a voltage is relative.
    deviation = varying_singles("buses", columns="angle ln_vm")
    step = varying_singles("buses", columns=UNKNOWNS)
    size = varying_singles()  #: of the last step
    first_size = varying_singles()  #: the greatest first step in any state so far
    moved = varying_singles()  #: the sum of the steps in this state
    unit_q = varying_singles("regulated", columns="output lack")  #: before the last step
    accelerates = ints()  #: 1 if this step may change the next two; see `chord`
    gain = varying_singles("regulated")
    greatest_gain = varying_singles()
    q_change = varying_singles("buses")  #: by that step

    # The limits.
    edge = varying_singles("bands", 2)
    bands_count = varying_singles()
    capacity_counts = varying_singles()  #: 0 if an earlier case is at 0 MW, and so binds first
    band_seen = varying_singles(2, "bands", columns="value deviation last_step")  #: by state % 2
    n_listed = ints()
    listed = ints("flows")  #: the flows that may count in any lane
    is_listed = ints("flows")
    ptdf = varying_singles("flows")
    counts = varying_singles("flows")
    flow_seen = varying_singles(2, "flows", columns="margin effect")  #: likewise
    safe = varying_singles()
    distance = varying_singles()
    capacity = varying_singles()  #: that is left past the last state, where the case changes it

    scratch = varying_singles(columns=POWER)  #: by which a number passes between vector and lane
    matrix = floats(4, 8)
