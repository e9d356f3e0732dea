"""pandapower nets, cross-checked against runpp, and their JSON files."""

import copy
import json
import random
import sys

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from grids import base_voltage, every_element, runpp_voltage
from pandapower.control import ContinuousTapControl

import pttc_toolkit as pttc

TRANSFER = {"sources": [3], "sinks": [21]}
BAND = {"voltage": [0.8, 1.2]}


def assert_same_as_runpp(net):
    np.testing.assert_allclose(base_voltage(net), runpp_voltage(net), atol=1e-6)


def test_every_element_gives_the_base_case_of_runpp():
    net = every_element()
    assert_same_as_runpp(net)
    assert pttc.load_network(net).buses.number.tolist() == net.bus.index.tolist()


@pytest.mark.filterwarnings("ignore:.*island that has no slack")
@pytest.mark.parametrize("seed", range(5))
def test_any_switching_state_gives_the_base_case_of_runpp(seed):
    net, rng = every_element(), np.random.default_rng(seed)
    net.switch["closed"] ^= rng.random(len(net.switch)) < 0.4
    for element in ("line", "trafo", "trafo3w", "impedance", "sgen", "xward", "dcline", "shunt"):
        net[element]["in_service"] ^= rng.random(len(net[element])) < 0.2
    net.bus.loc[rng.choice([55, 14, 22, 30, 20, 13]), "in_service"] ^= True
    net.dcline["p_mw"] *= rng.choice([-1, 1])
    assert_same_as_runpp(net)


@pytest.mark.parametrize("name", ["create_cigre_network_hv", "case89pegase"])
def test_built_in_nets_give_the_base_case_of_runpp(name):
    assert_same_as_runpp(getattr(pn, name)())


def test_a_slack_generator_and_the_nets_own_options():
    net = every_element()
    net.ext_grid["in_service"] = False
    net.gen.loc[0, "slack"] = True
    pp.set_user_pf_options(net, trafo_model="pi", trafo3w_losses="star", switch_rx_ratio=0.5)
    assert_same_as_runpp(net)


def test_a_switch_with_no_impedance_given_fuses_its_buses():
    net = every_element()
    net.switch.loc[8, "z_ohm"] = np.nan
    np.testing.assert_allclose(base_voltage(net), base_voltage(every_element()))


def test_the_users_net_is_not_altered_and_later_edits_do_not_reach_the_study():
    net = every_element()
    before, keys = pp.to_json(net), set(net)
    study = pttc.Study(net, transfer=TRANSFER, limits=BAND)
    exported = study.to_pandapower()
    assert (pp.to_json(net), set(net), net._ppc) == (before, keys, None)
    net.load["p_mw"] *= 2
    assert study.to_pandapower().load.equals(exported.load)


def test_no_limit_is_made_up():
    net = every_element()
    net.line.loc[[9, 2, 30], "max_i_ka"] = [np.nan, 99999.0, 9900 / (np.sqrt(3) * 110)]
    net.trafo.loc[2, "sn_mva"] = net.impedance.loc[0, "sn_mva"] = 99.999
    network = pttc.load_network(net)
    for label in ("line 9", "line 2", "line 30", "trafo 2", "impedance 0"):
        assert np.isinf(network.branches.rating_mva[network.branch(label)]).all()
    with pytest.warns(pttc.PttcWarning, match="No bus .* has voltage limits"):
        pttc.Study(network, transfer=TRANSFER)


def test_a_bus_behind_a_closed_switch_changes_nothing():
    plain = pn.case9()
    split = copy.deepcopy(plain)
    for element, row in (("load", 0), ("gen", 0)):
        bus = pp.create_bus(split, 345.0)
        pp.create_switch(split, split[element].bus[row], bus, "b")
        split[element].loc[row, "bus"] = bus
    transfer = {"sources": [1, 2], "sinks": [4, 6]}
    expected = pttc.Study(plain, transfer=transfer).ttc()
    for names in (transfer, {"sources": [10, 2], "sinks": [9, 6]}):
        found = pttc.Study(split, transfer=names).ttc()
        assert found.ttc_mw.item() == pytest.approx(expected.ttc_mw.item(), abs=1e-4)
        assert found.element.item() == expected.element.item()


def test_closing_a_transformer_energises_all_that_is_behind_it():
    net = every_element()
    found = base_voltage(net, {"status_3-23": 1, "status_12-3": 1})
    net.trafo.loc[9, "in_service"] = net.line.loc[1, "in_service"] = True
    np.testing.assert_allclose(found, runpp_voltage(net), atol=1e-6)


@pytest.mark.parametrize("label", ["7-90", "12-21", "3-55"])
def test_a_status_cannot_close_an_open_switch_or_reach_a_bus_out_of_service(label):
    with pytest.raises(pttc.InputError, match="open switch"):
        base_voltage(every_element(), {f"status_{label}": 1})


def edit(element, row, name, value):
    def change(net):
        net[element][name] = net[element][name].where(net[element].index != row, value)

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (edit("load", 1, "const_z_p_percent", 30.0), "voltage-dependent load 1"),
        (edit("gen", 7, "reactive_capability_curve", True), "capability curve of gen 7"),
        (lambda net: pp.create_tcsc(net, 7, 3, 1, -10, 5, 145), "tcsc 0"),
        (lambda net: pp.create_ssc(net, 7, 0, 5, controllable=False), "ssc 0"),
        (lambda net: pp.create_vsc(net, 7, pp.create_bus_dc(net, 150), 0, 4, 1), "vsc 0; bus_dc 0"),
        (lambda net: ContinuousTapControl(net, 5, 1.0, element="trafo3w"), "controller 0"),
        (lambda net: ContinuousTapControl(net, 2, 1.0), "controller of trafo 2"),
        (lambda net: pp.set_user_pf_options(net, distributed_slack=True), "distributed_slack"),
        (edit("line", 30, "x_ohm_per_km", np.nan), "line 30: x_ohm_per_km must be a number"),
        (edit("line", 30, "length_km", 0.0), "line 30: length_km must be a positive"),
        (edit("line", 30, "df", 0.0), "line 30: df must be"),
        (edit("line", 30, "to_bus", 8), "line 30: its to_bus is not in net.bus"),
        (edit("shunt", 0, "bus", 1000), "shunt 0: its bus is not"),
        (edit("switch", 11, "element", 77), "switch 11: its element is not in net.line"),
        (edit("load", 2, "p_mw", np.nan), "load 2: p_mw"),
        (edit("gen", 7, "max_p_mw", "6 MW"), "max_p_mw holds '6 MW' at index 7"),
        (edit("load", 2, "in_service", None), "load 2: in_service"),
        (edit("motor", 0, "cos_phi", 1.2), "motor at bus 30"),
        (edit("gen", 7, "min_q_mvar", 5.0), "gen 7: min_q_mvar is above"),
        (lambda net: net.ext_grid.drop([4, 2], inplace=True), "no external grid"),
        (lambda net: pp.create_bus(net, 20.0, index=10**10), "bus 10000000000: an index"),
    ],
)
def test_what_is_not_modelled_or_not_valid_is_refused_by_name(change, message):
    net = every_element()
    change(net)
    with pytest.raises(pttc.InputError, match=message):
        pttc.load_network(net)


def test_unmodelled_elements_are_accepted_once_they_are_switched_off():
    net = every_element()
    pp.create_svc(net, 7, 1, -10, 1.0, 145, in_service=False)
    ContinuousTapControl(net, 6, 1.0, in_service=False)
    net.load["const_i_p_percent"] = 50.0
    pp.set_user_pf_options(net, voltage_depend_loads=False)
    np.testing.assert_allclose(base_voltage(net), base_voltage(every_element()))


def test_pandapowers_case118_warns_and_differs_from_matpowers():
    with pytest.warns(pttc.PttcWarning, match="use 'matpower:case118'"):
        network = pttc.load_network("pandapower:case118")
    transfer = {"sources": [86, 88, 110], "sinks": [87, 89, 90, 91, 102]}
    study = pttc.Study(network, transfer=transfer, contingencies=["87-88"])
    assert study.ttc().ttc_mw.min() == pytest.approx(125.5, abs=0.1)


def test_a_net_that_pandapower_draws_at_random_is_the_same_each_time():
    state, name = random.getstate(), "pandapower:create_kerber_landnetz_kabel_1"
    assert pttc.load_network(name).digest == pttc.load_network(name).digest
    assert random.getstate() == state


@pytest.fixture(scope="module")
def saved():
    net = every_element()
    ContinuousTapControl(net, 6, 1.0, in_service=False)
    return pp.to_json(net)


def test_a_json_file_gives_the_same_grid_in_any_encoding(tmp_path, saved):
    expected = base_voltage(every_element())
    for encoding in ("utf-8", "utf-16"):
        (path := tmp_path / "net.JSON").write_text(saved, encoding=encoding, newline="\r\n")
        np.testing.assert_allclose(base_voltage(path), expected, atol=1e-8)


IMPORT = json.dumps({"_module": "bystander", "_class": "Thing", "_object": "{}"})


def wrapped(module, name, text, **more):
    return json.dumps({"_module": module, "_class": name, "_object": text, **more})


def table(cell):
    text = f'{{"columns": ["a"], "index": [0], "data": [[{cell}]]}}'
    return wrapped("pandas.core.frame", "DataFrame", text, orient="split")


@pytest.mark.parametrize(
    "entry",
    [
        IMPORT,
        wrapped("bystander", "function", "run"),
        f'{{"twice": {IMPORT}, "twice": 0}}',
        table(IMPORT),
        table(IMPORT.replace("_module", "_module\\ud800").replace("_class", "_class\\ud800")),
        wrapped("pandapower.auxiliary", "pandapowerNet", f"[{IMPORT}, damaged"),
        wrapped("pandapower.control.basic_controller", "Controller", f'{{"a": {IMPORT}}}'),
    ],
    ids=["object", "function", "repeated key", "cell", "disguised key", "damaged", "controller"],
)
def test_a_json_file_imports_nothing(tmp_path, monkeypatch, saved, entry):
    (tmp_path / "bystander.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    (path := tmp_path / "net.json").write_text(saved.replace('"bus":', f'"x": {entry}, "bus":', 1))
    with pytest.raises(pttc.InputError, match=r"asks to import bystander|not valid text"):
        pttc.load_network(path)
    assert "bystander" not in sys.modules


def test_a_json_file_opens_no_other_file(tmp_path):
    (other := tmp_path / "other.json").write_text("{}")
    (path := tmp_path / "net.json").write_text(wrapped("pandas", "DataFrame", str(other)))
    with pytest.raises(pttc.InputError, match="a path to another file"):
        pttc.load_network(path)


def mutated_json(text, rng):
    """The file with one cell, column or table damaged."""
    document = json.loads(text)
    tables = {
        name: content
        for name, entry in document["_object"].items()
        if isinstance(entry, dict) and entry.get("_class") == "DataFrame"
        if (content := json.loads(entry["_object"]))["data"]
    }
    name = rng.choice(sorted(tables))
    content, value = tables[name], rng.choice([None, 0, -1, 1e300, 10**12, 0.5, "x", [], True])
    cells = rng.choice([content["index"], content["columns"], *[rng.choice(content["data"])] * 8])
    cells[rng.randrange(len(cells))] = value
    document["_object"][name]["_object"] = json.dumps(content)
    if rng.random() < 0.1:
        document["_object"][rng.choice(sorted(document["_object"]))] = value
    return json.dumps(document)[: -1 if rng.random() < 0.05 else None]


def test_a_mutated_json_file_gives_a_network_or_an_input_error(tmp_path, saved):
    outcomes, path = set(), tmp_path / "net.json"
    for seed in range(8):
        path.write_text(mutated_json(saved, random.Random(seed)))
        try:
            outcomes.add(np.isfinite(pttc.load_network(path).branches.y_pu).all())
        except pttc.InputError as error:
            assert "net.json" in str(error)
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_units_have_their_names_and_branches_their_circuits():
    net = every_element()
    net.gen["name"] = ["Mill", None, "Spare"]
    pp.create_sgen(net, 55, 1.0, in_service=False)
    network = pttc.load_network(net)
    assert network.units.origin[network.units_named("mill")].tolist() == ["gen 0"]
    assert network.idle.name.tolist() == ["Spare"]
    assert network.branches.origin[network.branches.circuits == 2].tolist() == ["line 2", "trafo 6"]
