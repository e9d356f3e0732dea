"""Areas, named units, MATPOWER's change tables and pandapower's frames set what they should."""

import copy
import tomllib

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from grids import every_element
from oracle import AREA, PMIN, small_case

from pttc_toolkit.errors import InputError, PttcWarning
from pttc_toolkit.formats.load import load_network
from pttc_toolkit.formats.matpower.case import from_matrices
from pttc_toolkit.solving.injections import Injections
from pttc_toolkit.solving.layout import Layout
from pttc_toolkit.studies.columns import base_value
from pttc_toolkit.studies.validation import validate
from pttc_toolkit.tables.checked import read_inputs


@pytest.fixture(scope="module")
def grid():
    """Units, in order: Grid, Dam, gen_2, Twin, Twin, time, 3, 309_WIND_1; then the idle Old."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 110, zone=["Far West", "Far West", "north", "north", "empty"])
    net.bus["area"] = [1, 1, 1, 2, 2]
    pp.create_lines(net, [0, 1, 2, 3], [1, 2, 3, 4], 10, "149-AL1/24-ST1A 110.0")
    pp.create_ext_grid(net, 0, name="Grid")
    pp.create_loads(net, [1, 2, 3], [10, 20, 30], [1, 2, 3])
    pp.create_gen(net, 2, 10, name="Dam")
    names = ["gen_2", "Twin", "Twin", "time", "3", "309_WIND_1"]
    pp.create_sgens(net, [3, 3, 3, 4, 4, 4], 1.0, name=names)
    pp.create_sgen(net, 1, 1.0, name="Old", in_service=False)
    return load_network(net)


@pytest.mark.parametrize(
    ("header", "value", "key"),
    [
        ("load_area_1", 30, ("load", (1, 2))),
        ("Load zone North (MW)", 50, ("load", (2, 3))),
        ("load_zone_far_west", 10, ("load", (1,))),
        ("load_all", 60, ("load", (1, 2, 3))),
        ("q_area_1", -3, ("q", (1, 2))),
        ("Q 03 [Mvar]", 3, ("q", (3,))),
        ("dam", 10, ("gen", (1,))),
        ("309_WIND_1 (MW)", 1, ("gen", (7,))),
        ("unit sgen 2", 1, ("gen", (4,))),
        ("Old", 1, ("gen", (8,))),
        ("status_Dam", 0, ("running", (1,))),
        ("rating_2-1", 80, ("rating", (1,))),
        ("inject_4", -2, ("inject", (4,))),
    ],
)
def test_name_sets_its_part_of_the_grid(read, grid, header, value, key):
    assert [column.key for column in read({header: value}, grid).columns] == [key]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"load_area_7": 1}, "has no area 7; it has 1, 2"),
        ({"load_zone_empty": 1}, "no base load"),
        ({"load_area_1": 30, "load_2": 20}, "both set the load at bus 2"),
        ({"q_area_1": 3, "q_zone_north": 5}, "both set the load at bus 2"),
        ({"gen_4": 3, "309_WIND_1": 1}, "both set a unit at bus 4"),
        ({"Twin": 1}, "2 units have that name; choose from 'unit sgen 1', 'unit sgen 2'"),
        ({"309_WND_1": 1}, "Did you mean '309_WIND_1'"),
        ({"Damm": 1, "load_1": 10}, "Did you mean 'Dam'"),
        ({"status_Damm": 1}, "Did you mean 'status_Dam'"),
        ({"Grid": 1}, "is the slack"),
        ({"rating_1-2": 0}, "a rating is positive"),
        ({"status_Dam": 0.5}, "a status is 1"),
    ],
)
def test_name_that_fits_nothing_or_too_much_is_refused(read, grid, row, message):
    with pytest.raises(InputError, match=message):
        read(row, grid)


def test_buses_and_times_come_before_units_of_the_same_name(read, grid):
    with pytest.warns(PttcWarning) as caught:
        inputs = read({"time": 7, "gen_2": 10, "3": 1, "Q1": 1, "Rating notes": 1}, grid)
    assert [column.key for column in inputs.columns] == [("gen", (1,))]
    assert (inputs.labels.tolist(), inputs.unused) == ([7], ["3", "Q1", "Rating notes"])
    assert '{ "gen_2" = "unit sgen 0" }' in str(caught[0].message)
    with pytest.warns(PttcWarning, match="status_Old has no effect"):
        read({"status_Old": 1}, grid)


def changes(*rows):
    return "function chgtab = year\ndefine_constants;\nchgtab = [\n" + ";\n".join(rows) + "\n];\n"


def test_changes_apply_in_turn_to_the_base_case(read, saved):
    text = changes(
        "10 0 CT_TLOAD 5 CT_LOAD_ALL_PQ CT_REL 2",
        "10 0 CT_TLOAD 5 CT_LOAD_ALL_P CT_ADD 5",
        "20 0 CT_TLOAD 7 CT_LOAD_FIX_PQ CT_REP 110",
        "20 0 CT_TBRCH 2 BR_STATUS CT_REP 0",
        "30 0 CT_TGEN 3 GEN_STATUS CT_REP 0",
        "30 0 CT_TBRCH 3 6 CT_REL 0.5",
    )
    inputs = read(saved(text, "year.m"))
    assert inputs.labels.tolist() == [10, 20, 30]
    assert dict(zip(inputs.understood, inputs.values.T.tolist(), strict=True)) == {
        "load_5": [185, 90, 90],
        "q_5": [60, 30, 30],
        "load_7": [100, 110, 100],
        "status_4-5": [1, 0, 1],
        "status_unit gen 3": [1, 1, 0],
        "rating_5-6": [150, 150, 75],
    }
    for row, message in {
        "1 0 CT_TGEN 2 9 CT_REP 10": "column 9 of CT_TGEN",
        "1 0 CT_TLOAD 5 CT_LOAD_DIS_P CT_REP 10": "CT_LOAD_DIS_P",
        "1 0 CT_TBRCH 99 BR_STATUS CT_REP 0": "CT_TBRCH row 99",
    }.items():
        with pytest.raises(InputError, match=f"year.m: label 1: .*{message}"):
            read(saved(changes(row), "year.m"))


def four_loads(p_min=0):
    """Area 1 has a bus with Mvar alone, and the Mvar of area 2 sum to 0."""
    lines = [(1, k, 0.1) for k in range(2, 6)]
    case = small_case([0, 10j, 12, 60 + 20j, 30 - 20j], [(2, 0, 0, -9, 9)], lines)
    case["bus"][3:, AREA], case["gen"][1, PMIN] = 2, p_min
    return from_matrices(case, "four loads")


@pytest.mark.parametrize(
    ("rows", "mva"),
    [
        (["CT_TLOAD 2 CT_LOAD_ALL_PQ CT_REL 0.25"], [0, 2.5j, 12, 60 + 20j, 30 - 20j]),
        (["CT_TAREALOAD 1 CT_LOAD_ALL_PQ CT_REP 24"], [0, 20j, 24, 60 + 20j, 30 - 20j]),
        (["CT_TAREALOAD 2 CT_LOAD_FIX_P CT_ADD 45"], [0, 10j, 12, 90 + 20j, 45 - 20j]),
        (
            [
                "CT_TBUS 1 PD CT_ADD 8",
                "CT_TLOAD 0 CT_LOAD_ALL_PQ CT_REP 220",
                "CT_TBUS 4 QD CT_REP 5",
            ],
            [16, 20j, 24, 120 + 5j, 60 - 40j],
        ),
        (
            ["CT_TAREALOAD 1 CT_LOAD_ALL_P CT_REL 0", "CT_TLOAD 0 CT_LOAD_ALL_PQ CT_REL 2"],
            [0, 20j, 0, 120 + 40j, 60 - 40j],
        ),
    ],
)
def test_changes_give_each_bus_the_load_that_matpower_does(read, saved, rows, mva):
    network, text = four_loads(), changes(*(f"1 0 {row}" for row in rows))
    inputs = read(saved(text, "year.m"), network)
    layout = Layout(network, validate({"transfer": {"sources": 1, "sinks": 4}}))
    found = Injections(layout, inputs.columns).quantities(inputs.values)
    np.testing.assert_allclose((found.load_mw + 1j * found.load_mvar)[:, 0], mva, atol=1e-9)


def test_changes_that_would_mean_something_else_are_refused(read, saved):
    emptied = "1 0 CT_TLOAD 0 CT_LOAD_ALL_P CT_REL 0; 1 0 CT_TBUS 3 PD CT_REP 0"
    with pytest.raises(InputError, match="label 1: loads that sum to 0 MW"):
        read(saved(changes(emptied, "1 0 CT_TLOAD 0 CT_LOAD_ALL_P CT_REP 9"), "a.m"), four_loads())
    with pytest.raises(InputError, match="CT_LOAD_FIX_P involves dispatchable"):
        read(saved(changes("1 0 CT_TLOAD 0 CT_LOAD_FIX_P CT_REP 9"), "a.m"), four_loads(-5))
    keys = {"transfer": {"sources": 2, "sinks": 5}, "limits": {"contingency_rating": "B"}}
    table = saved(changes("1 0 CT_TBRCH 3 RATE_A CT_REL 0.5"), "a.m")
    with pytest.raises(InputError, match="RATE_A cannot be changed alone"):
        read_inputs(load_network("matpower:case9"), validate(keys), table)


def test_published_year_that_lists_zones_as_areas(read):
    year, network = "matpower:scenarios_ACTIVSg200", load_network("matpower:case_ACTIVSg200")
    with pytest.raises(InputError, match=r"zones .* as areas") as refusal:
        read(year, network)
    options = tomllib.loads(str(refusal.value).partition("table: ")[2])
    inputs = read(year, network, start="2017-01-01", **options)
    assert [column.name for column in inputs.columns[:2]] == ["load_zone_2", "q_zone_2"]
    zone_mvar = network.buses.load_mva[network.buses.zone == "2"].imag.sum()
    np.testing.assert_allclose(inputs.values[:2, :2], [[412.8, zone_mvar], [378.4, zone_mvar]])
    assert (inputs.labels[-1], inputs.times[-1]) == (8760, pd.Timestamp("2017-12-31 23:00"))
    assert inputs.values.shape == (8760, 12)
    assert read(year, network, ignore="q_*", **options).values.shape == (8760, 6)


def node_mva(network, inputs):
    """What the last row adds to the injection of each node."""
    added = np.zeros(len(network.nodes.slack), dtype=complex)
    signs = {"load": -1, "q": -1j, "gen": 1, "inject": 1, "injectq": 1j}
    for column, x in zip(inputs.columns, inputs.values[-1], strict=True):
        node = (network.units if column.kind == "gen" else network.buses).node[column.targets[0]]
        added[node] += signs[column.kind] * (x - base_value(network, column))
    return added


def test_frames_inject_what_pandapower_does_with_them(read):
    net, rng = every_element(), np.random.default_rng(0)
    pp.create_load(net, 21, -2.0, 0.5)
    network, frames = load_network(net), {("motor", "pn_mech_mw"): pd.DataFrame()}
    keys = ["load.p_mw", "load.scaling", "sgen.p_mw", "sgen.q_mvar", "gen.p_mw", "storage.p_mw"]
    changed = copy.deepcopy(net)
    for element, name in (key.split(".") for key in [*keys, "storage.q_mvar", "ward.ps_mw"]):
        base = net[element][name].iloc[1 if name == "scaling" else 0 :]
        frame = pd.DataFrame(rng.uniform(0.7, 1.1, (3, len(base))), columns=base.index) * base
        frames[element, name] = frame
        changed[element].loc[base.index, name] = frame.iloc[-1]
    for each in (net, changed):
        pp.runpp(each, numba=False)
    expected = np.zeros(len(network.nodes.slack), dtype=complex)
    for element, sign in {"load": -1, "storage": -1, "ward": -1, "sgen": 1, "gen": 1}.items():
        change = (changed[f"res_{element}"] - net[f"res_{element}"]).fillna(0)
        if element == "ward":  # its results hold its impedance too
            change = pd.DataFrame({"p_mw": changed.ward.ps_mw - net.ward.ps_mw, "q_mvar": 0})
        mva = change.p_mw + 1j * change.q_mvar * (element != "gen")
        nodes = network.buses.node[net.bus.index.get_indexer(net[element].bus)]
        np.add.at(expected, nodes, sign * mva.to_numpy())
    live = network.energised(network.branches.in_service)
    found = node_mva(network, read(frames, network))
    np.testing.assert_allclose(found[live], expected[live], atol=1e-9)


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ({("gen", "vm_pu"): {0: [1.0]}}, "'vm_pu'.*cannot be applied"),
        ({("load", "p_mw"): {9: [1.0]}}, "column 9 is not the index"),
        ({("load", "p_mw"): {1: [1.0, None]}}, "'p_mw'.*row 1, column 1 has no number"),
        ({("load", "p_mw"): {1: [1.0]}, ("sgen", "p_mw"): {1: [1, 2]}}, "rows do not match"),
    ],
)
def test_frame_that_cannot_be_applied_is_refused(read, grid, frames, message):
    with pytest.raises(InputError, match=message):
        read({key: pd.DataFrame(columns) for key, columns in frames.items()}, grid)
