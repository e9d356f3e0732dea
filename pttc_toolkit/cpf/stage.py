"""One sample in one case, made ready for a trace: its topology, dispatch and members."""

from .frame import Floats, Frame, Ints

# What a case changes.
OPEN = 0  #: a branch keeps this share of its circuits
TRIP = 1  #: a unit stops
LIFT = 2  #: a limit does not count

NO_CONTROL, AT_SLACK = -1, -2  #: values of ``unit_slot``


class Stage(Frame):
    """The data of one thread. Powers are in MW and Mvar, and buses are in elimination order."""

    # The network. A *home* is a part of the intact grid that has a slack.
    order: Ints
    ends: Ints
    closed: Floats
    home: Ints  #: of each bus; -1 if it is de-energised in the intact grid
    tree: Ints  #: a spanning forest, parents first: bus, parent, and branch or -1
    chords: Ints  #: the other branches
    regulated: Ints
    varied: Ints  #: the buses whose shunt or constant-current load differs between samples

    # The units, and then the plants.
    unit_bus: Ints
    unit_slot: Ints  #: the position of its bus in ``regulated``
    unit_q: Floats  #: fixed Mvar, Mvar per MW, Qmax and Qmin
    unit_p_max: Floats
    unit_range: Floats  #: the lowest and highest output that balancing gives it
    first_plant: Ints
    curtails: Ints

    # The sources and sinks.
    member_bus: Ints
    member_side: Ints
    member_unit: Ints  #: -1 for a load
    member_bound: Floats  #: the level at which it stops
    member_group: Ints  #: where each entry of the study that has a share begins and ends
    group_share: Floats

    # The cases.
    change_start: Ints
    change: Ints  #: kind and element
    change_value: Floats

    # The samples, a row each, with buses in the network's own order.
    p_in: Floats  #: of everything but units and plants
    q_in: Floats
    demand_in: Floats
    added_in: Floats  #: at each ``varied`` bus: G, B, and P and Q of constant current, at 1 pu
    losses_in: Floats  #: in each home: what the balanced injections sum to
    unit_in: Floats
    unit_weight: Floats  #: in balancing
    level_in: Floats  #: by member, for loads
    member_q_in: Floats  #: Mvar per MW
    switched: Ints  #: branches, and past their end units
    status_in: Floats

    # The topology.
    on: Floats
    running: Floats
    island: Ints  #: of each bus
    parent: Ints
    island_home: Ints
    island_load: Floats
    island_live: Ints
    n_islands: Ints
    main: Ints  #: the live island of each home that has most load
    slack: Ints
    strength: Floats

    # The dispatch.
    p: Floats
    q: Floats
    output: Floats
    balance_share: Floats  #: each unit's part of one more MW in its island
    rest: Floats  #: in each island, what balancing leaves to the slack
    kept: Floats  #: in each island, the share of the plants' output that is not curtailed
    controls: Floats
    q_range: Floats
    totals: Floats  #: lost load, lost generation, curtailed MW, and the slacks' units' MW

    # The transfer.
    level: Floats
    weight: Floats
    room: Floats
    rest_share: Floats  #: how much of a member's room one more MW of ``rest`` takes
    path: Ints  #: the island in which it takes place; -1 if there is none
