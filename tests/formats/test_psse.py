"""PSS/E files give the grid that they describe, say what is simplified, or are refused."""

import gzip
import re
import sys

import numpy as np
import pandapower as pp
import pytest
from grids import base_voltage, runpp_voltage
from psse_files import five_buses, loaded, raw, rawx, records

from pttc_toolkit import InputError, PttcWarning, Study, load_network, load_study
from pttc_toolkit.formats import archives
from pttc_toolkit.formats.matpower.case import from_matrices
from pttc_toolkit.studies.cases import contingencies
from pttc_toolkit.studies.limits import limit_arrays
from pttc_toolkit.studies.selection import select_buses
from pttc_toolkit.studies.validation import validate

TRANSFER = {"sources": [2], "sinks": [4, 5]}


def as_pandapower(case):
    net = pp.create_empty_network(sn_mva=100.0, f_hz=50.0)
    for n, _, p, q, _, b, _, _, _, kv, _, high, low in case["bus"]:
        pp.create_bus(net, kv, index=int(n), min_vm_pu=low, max_vm_pu=high)
        pp.create_load(net, int(n), p, q)
        pp.create_shunt(net, int(n), -b)
    for n, p, _, high, low, v, _, on, top, _ in case["gen"]:
        limits = {"max_q_mvar": high, "min_q_mvar": low, "max_p_mw": top, "min_p_mw": 0.0}
        pp.create_gen(net, int(n), p, v, slack=n == 1, in_service=on > 0, **limits)
    for a, b, r, x, c, mva, _, _, tap, *_ in case["branch"]:
        if tap:
            vk, vkr = mva * np.hypot(r, x), mva * r
            pp.create_transformer_from_parameters(net, a, b, mva, 230 * tap, 115, vkr, vk, 0, 0)
        else:
            nf, ka = 1e9 * c / 529 / (100 * np.pi), mva / 230 / np.sqrt(3)
            pp.create_line_from_parameters(net, a, b, 1.0, 529 * r, 529 * x, nf, ka)
    return net


def ttc(network, **keys):
    limits = {"thermal_basis": "mva"} | keys.pop("limits", {})
    keys = {"transfer": TRANSFER, "contingencies": ["1-3#2", "3-4"], "limits": limits} | keys
    return Study(network, **keys).ttc().ttc_mw.values


def bare(text):
    return re.sub("(?m)^0 /.*", "0", text)


FORMS = {
    **{f"v{version}": lambda v=version: raw(version=v) for version in (32, 33, 34, 35)},
    **{f"bare {version}": lambda v=version: bare(raw(version=v)) for version in (33, 34, 35)},
    "only ends named": lambda: re.sub(", BEGIN.*", "", raw(version=34)).replace("END OF", "End of"),
    "other headings": lambda: raw().replace("N BRANCH", "N NON-TRANSFORMER BRANCH"),
    "no system-wide data": lambda: re.sub(".*SYSTEM-WIDE.*\n", "", raw(version=35)),
    "blanks": lambda: raw().replace(", ", " "),
    "comments": lambda: "@!IC,SBASE\n" + raw(version=35).replace("DATA\n", "DATA\n@! I, J\n"),
    "early Q": lambda: raw().partition("0 / END OF AREA")[0] + "Q",
    "short lines": lambda: raw(version=34).replace(", 0" * 14 + ", 1, 1, 0, 1, 1\n", "\n"),
    "metered end": lambda: raw().replace("\n2, 4, '1'", "\n2, -4, '1'"),
    "rawx": rawx,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_grid_as_matpower(tmp_path, form):
    network, expected = loaded(tmp_path, FORMS[form]()), from_matrices(five_buses(), "")
    assert network.notes == () and network.branch_labels == expected.branch_labels
    for table, columns in {
        "nodes": "shunt_pu v_set_pu slack",
        "buses": "number load_mva band_pu base_kv",
        "branches": "y_pu rating_mva in_service",
        "units": "node output_mva p_range_mw q_range_mvar",
    }.items():
        for column in columns.split():
            own, other = (getattr(getattr(x, table), column) for x in (network, expected))
            np.testing.assert_allclose(own, other, atol=1e-9, err_msg=column)
    assert network.branches.emergency_mva[0, 0] == 240
    assert [*network.units.name, *network.idle.name] == ["1:1", "2:2", "2:1", "2:3"]


def test_one_grid_gives_one_ttc_as_raw_matpower_and_pandapower(tmp_path):
    (tmp_path / "grid.raw.gz").write_bytes(gzip.compress(raw().replace("\n", "\r\n").encode()))
    expected = ttc(from_matrices(five_buses(), ""))
    assert expected.min() > 10
    assert ttc(tmp_path / "grid.raw.gz") == pytest.approx(expected, abs=1e-4)
    assert ttc(as_pandapower(five_buses())) == pytest.approx(expected, abs=0.01)


def test_ids_and_names_can_be_used(tmp_path):
    network = loaded(tmp_path, raw())
    labels = ["3-1:B", "1-3 ckt a", "Town 1-Town 3:'b '", "1-3#2", "trafo 1"]
    assert [network.branch(label) for label in labels] == [(2,), (1,), (2,), (2,), (5,)]
    with pytest.raises(InputError, match=r"no branch '1-3:2'; it has 1-3#1 \(1-3:a\)"):
        network.branch("1-3:2")
    for entry in ("area 2", "Area Far East", "zone coast"):
        assert select_buses(network, entry).tolist() == [3, 4]
    study = Study(network, transfer=TRANSFER, contingencies=["gen 2:1", "2:2", "1-3:b"])
    cases = contingencies(network, study.settings)
    assert [case.units for case in cases] == [(), (2,), (1,), ()]
    row = study.evaluate({"gen_2:1": [20.0], "status_1-3:a": [1]}, progress=False)
    assert row.ttc_mw.item() != pytest.approx(study.ttc().ttc_mw.min())


def test_rating_sets_bands_and_their_basis(tmp_path):
    line = "2, 3, 'X', 0, 0.2, 0, 'NAME', 10, 20, 0, 40, 0, 0, 0, 0, 0, 0, 0, 120"
    text = raw(version=35, header="0, 1", BRANCH=[line]).replace("1.1, 0.9\n", "1.2, 0.8\n", 1)
    network = loaded(tmp_path, text)
    assert network.branches.by_current.tolist() == [True] * 6 + [False]

    def in_force(**keys):
        limits = validate({"transfer": TRANSFER, "limits": keys}).limits
        found = [limit_arrays(network, limits, after) for after in (False, True)]
        assert [band[0].tolist() for band, _ in found] == [[0.9, 1.1], [0.8, 1.2]]
        return [rating[k, 1] for k in (5, 0) for _, rating in found]

    assert in_force() == [10, 10, 200, 200]
    assert in_force(rating="B") == in_force(rating=2) == [20, 20, 240, 240]
    assert in_force(rating="b", contingency_rating=12) == [20, 120, 240, 240]
    assert in_force(rating=4, contingency_rating="A") == [40, 10, 200, 200]
    with pytest.raises(InputError, match="has no rating C"):
        in_force(contingency_rating="C")


# One transformer of 50 MVA, with taps of 1.05 and 0.97, 100 kW of load loss and 10 % impedance.
X = np.sqrt(0.1**2 - 0.002**2)


@pytest.mark.parametrize(
    ("codes", "impedance", "high", "low"),
    [
        ("1, 1", f"0.004, {2 * X}, 50", "1.05, 0", "0.97, 0"),
        ("2, 2", f"0.002, {X}, 50", "241.5, 0", "111.55, 0"),
        ("3, 3", "100000, 0.1, 50", "1.05, 230", "0.97, 115"),
        ("3, 1", f"0.004, {2 * X}, 50", "1.0, 241.5", "1.0, 111.55"),
    ],
)
def test_winding_codes_and_phase_shift(tmp_path, codes, impedance, high, low):
    record = [f"3, 5, 0, 'T', {codes}, 1, 0, 0, 2, '', 1", impedance, f"{high}, 30, 50", low]
    network = loaded(tmp_path, raw(TRANSFORMER=record))
    turns = np.array([1.05 * np.exp(1j * np.pi / 6), -0.97])
    expected = np.outer(1 / turns.conj(), 1 / turns) / (0.004 + 2j * X)
    assert network.branches.y_pu[network.branch("5-3:T")[0]] == pytest.approx(expected.ravel())


def test_impedance_correction_at_the_stored_ratio(tmp_path):
    text = raw(IMPEDANCE_CORRECTION=["1, 0.9, 2.0, 1.1, 3.0"]).replace(",33,0,", ",33,1,")
    plain, corrected = loaded(tmp_path, raw()), loaded(tmp_path, text)
    assert corrected.branches.y_pu[5] == pytest.approx(plain.branches.y_pu[5] / 2.4)
    assert corrected.notes == ()
    other = rawx(transformer=("ibus jbus kbus x1_2 ang1 tab1", [[4, 5, 0, 0.1, 90, 1]]))
    network = loaded(tmp_path, other)
    assert network.branches.y_pu[5] == pytest.approx([-10j, -10, 10, -10j])
    assert "correction is not applied: 1" in network.notes[0]


def test_three_windings_and_line_shunts_against_pandapower(tmp_path):
    star = ["3, 5, 6, 'T', 1, 1, 1, 0, 0, 2, '', {}", "0, 0.2, 100, 0, 0.1, 100, 0, 0.25, 100"]
    star += ["1.02, 0, 0, 80", "1, 0, 0, 70", "1, 0, 0, 60"]
    added = {"BUS": ["6, 'T', 20"], "LOAD": ["6, '1', 1, 1, 1, 9, 3"], "TRANSFORMER": star}
    added["BRANCH"] = ["2, 3, '1', 0.01, 0.2, 0, 0, 0, 0, 0.01, 0.03, 0.02, -0.05"]
    net = as_pandapower(five_buses())
    pp.create_load(net, pp.create_bus(net, 20.0, index=6), 9.0, 3.0)
    pp.create_transformer3w_from_parameters(
        net, 3, 5, 6, 234.6, 115, 20, 100, 100, 100, 20, 10, 25, 0, 0, 0, 0, 0
    )
    pp.create_impedance(net, 2, 3, 0.01, 0.2, 100.0)
    pp.create_shunts(net, [2, 3], [-3.0, 5.0], [1.0, 2.0])
    network = loaded(tmp_path, raw(**added).format(1))
    assert base_voltage(network) == pytest.approx(runpp_voltage(net), abs=1e-7)
    windings = list(network.branch("6-3-5"))
    assert network.branches.rating_mva[windings].min(axis=1).tolist() == [80, 70, 60]
    assert network.branch(network.branch_labels[-1]) == network.branch("5-6-3:t") == (7, 8, 9)
    partly = loaded(tmp_path, raw(**added).format(2))
    assert partly.branches.in_service[windings].tolist() == [True, False, True]


def test_loads_defaults_and_isolated_buses(tmp_path):
    loads = ["3, '2', 1, 1, 1, 1, 2, 10, 20, 100, 200", "3, '3', 0, 1, 1, 7", "6, '1', 1, 1, 1, 9"]
    units = ["2, 'S', 5,,,, 1.02", "6, '1', 5"]
    wind = "2, 'W', 40, 0, 0, 0, 1.02, 0, 100, 0, 1, 0, 0, 1, 1, 100, 50, 0" + ", 1" * 8 + ", 2, .8"
    added = {"BUS": ["6, 'OFF', 230, 4"], "BRANCH": ["6, 1, '1', 0, 0.1"]}
    network = loaded(tmp_path, raw(LOAD=loads, GENERATOR=[*units, wind], **added))
    buses = network.buses
    assert buses.load_mva[[2, 5]].tolist() == [171 - 163j, 0]
    assert (buses.current_mva[2], buses.impedance_mva[2]) == (10 + 20j, 100 - 200j)
    assert network.units.q_range_mvar[3:] == pytest.approx(np.array([[-9999, 9999], [-30, 30]]))
    assert network.units.p_range_mw[3, 1] == 9999 and "6:1" in network.idle.name
    assert not network.branches.closable[network.branch("1-6")[0]]
    alone = loaded(tmp_path, raw(LOAD=loads[2:], BUS=["6, 'ALONE', 230"]))
    assert alone.notes == ("Loads or units with no path to a slack: 1, at bus 6. They are off.",)


def test_only_local_voltage_control_can_settle_and_the_rest_is_named(tmp_path):
    shunts = [
        "3, 1, 0, 1, 1.04, 0.98, 0, 100, '', 10, 1, -20, 2, 10, 1, 5",
        "4, 2, 1, 1, 1.01, 1.01, 4, 100, '', -3, 1, -20, 1, 5",
        "5, 1, 0, 1, 1.04, 0.98, 4, 100, '', 2, 1, 2",
        "2, 3, 0, 1, 1.04, 0.98, 0, 100, '', 4, 1, 4",
        "1, 1, 0, 0, 1.04, 0.98, 0, 100, '', 4, 1, 4",
    ]
    text = raw(SWITCHED_SHUNT=shunts).replace("1.02, 0, 100", "1.02, 4, 100")
    (tmp_path / "a.raw").write_text(text.replace("0, 0, 1.1,.9", "1, 5, 1.1,.9"))
    with pytest.warns(PttcWarning) as caught:
        network = load_network(tmp_path / "a.raw")
    assert len(caught) == 1 and all(note in str(caught[0].message) for note in network.notes)
    remote, frozen, taps = network.notes
    assert "remote voltage control: 2, at bus 2" in remote and network.nodes.v_set_pu[1] == 1
    assert ": 2, at bus 5, 2" in frozen and "taps and phase shifters: 1" in taps
    assert 100 * network.nodes.shunt_pu.imag == pytest.approx([0, 4, 10, 5, 2])
    own = network.shunts
    assert (own.node.tolist(), own.continuous.tolist()) == ([2, 3], [False, True])
    levels = np.array([[-20, 0, 10, 20, 25], [-20, -15, 0, 5, 5]])
    assert 100 * own.levels_pu == pytest.approx(levels)
    assert (own.stored_pu.tolist(), own.band_pu[0].tolist()) == ([0.1, -0.03], [0.98, 1.04])


@pytest.mark.parametrize("section", ["BRANCH", "SYSTEM_SWITCHING_DEVICE"])
def test_branch_without_impedance_joins_its_buses_and_can_open(tmp_path, section):
    sections = records(five_buses(), 35)
    sections["GENERATOR"][3] = "6" + sections["GENERATOR"][3][1:].replace("1.02", "1.025")
    tie = "2, 6, '1', 0, 0" if section == "BRANCH" else "2, 6, '1', 0"
    network = loaded(tmp_path, raw(sections, 35, BUS=["6, 'B', 230, 2"], **{section: [tie]}))
    assert [note.partition(":")[0] for note in network.notes] == [
        "Units across a jumper from another",
        "Branches with no impedance",
    ]
    whole, transfer = loaded(tmp_path, raw()), TRANSFER | {"sources": [2, 6]}
    split = ttc(network, transfer=transfer, contingencies=["3-4", "2-6"])
    assert split == pytest.approx(ttc(whole, contingencies=["3-4", "2:1"]), abs=0.02)


LINK = ["'DC', 1, 5, 20, 200", "3, 1, 40, 10, 0, 1, 230", "5, 1, 40, 10, 0, 1, 115"]
DEVICES = {
    "Two-terminal DC lines": {"TWO_TERMINAL_DC": LINK},
    "VSC DC lines": {"VSC_DC_LINE": ["'V', 1, 5", "3, 1, 1", "5, 2, 1", "'W', 0", "1", "2"]},
    "Multi-terminal DC lines": {"MULTI_TERMINAL_DC": ["'M', 2, 1, 1, 1", "3", "5", "1, 3", "1, 1"]},
    "FACTS devices": {"FACTS_DEVICE": ["'F', 3, 5, 1"]},
    "Induction machines": {"INDUCTION_MACHINE": ["3, '1', 1", "5, '1', 1", "4, '1', 0"]},
}


@pytest.mark.parametrize("kind", DEVICES)
def test_devices_are_fixed_at_the_stored_state(tmp_path, kind):
    case, net = five_buses(), as_pandapower(five_buses())
    pp.create_sgens(net, [3, 5], [-20.0, 19.95], [-9.0, -8.0])
    pp.runpp(net, numba=False)
    case["bus"][:, 7:9] = net.res_bus[["vm_pu", "va_degree"]].round(5)
    case["gen"][:, 1:3] = net.res_gen[["p_mw", "q_mvar"]]
    text = raw(records(case), **DEVICES[kind]).replace("TERMINAL DC DATA", "TERMINAL DC LINE DATA")
    network = loaded(tmp_path, text)
    assert network.notes[0].startswith(kind) and "stored state" in network.notes[0]
    assert network.nodes.fixed_mva == pytest.approx([0, 0, -20 - 9j, 0, 19.95 - 8j], abs=0.05)
    areas = {"sources": ["area 1"], "sinks": ["area 2"]}
    exchange = Study(network, transfer=areas).ttc().exchange_mw.item()
    link_mw = 0 if kind == "Induction machines" else 20
    assert exchange == pytest.approx(net.res_line.p_from_mw[3:].sum() + link_mw, abs=0.05)
    assert base_voltage(network) == pytest.approx(runpp_voltage(net), abs=1e-4)


def test_devices_of_an_unsolved_case(tmp_path):
    network = loaded(tmp_path, raw(TWO_TERMINAL_DC=LINK))
    assert network.nodes.fixed_mva == pytest.approx([0, 0, -20, 0, 19.95])
    assert "NO Mvar" in network.notes[0]
    assert network.links.drawn_mw.tolist() == [pytest.approx([20, -19.95])]
    facts = rawx(facts=("ibus jbus mode", [[3, 0, 1], [4, 0, 0]]))
    for text in (raw(**DEVICES["FACTS devices"]), facts):
        with pytest.raises(InputError, match=r"FACTS devices \(1\) are not modelled"):
            loaded(tmp_path, text)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("100.0, 33, 0, 0, 60.0", "100.0"), "states no version"),
        (lambda text: text.replace("100.0, 33", "100.0, 30"), "of version 30"),
        (lambda text: "", "it is empty"),
        (lambda text: text[: text.index("3, 4, '1'")], "stops in its BRANCH data"),
        (lambda text: text[: text.index("2, 'COAST'")], "cut short"),
        (lambda text: re.sub(".*END OF LOAD.*\n", "", text), "line 14: FIXED SHUNT data end here"),
        (lambda text: text.replace("0.12, ", "0.l2, "), "line 22: '0.l2' is not a number"),
        (lambda text: text.replace("230, 3", "230, 2"), "no bus is a slack"),
        (lambda text: text.replace("\n3, 4, '1'", "\n3, 9, '1'"), "bus 9"),
        (lambda text: text.replace("'1', 1, 1, 1, 0, 0, 2", "'1', 1, 7, 1, 0, 0, 2"), "CZ=7"),
        (lambda text: text.replace("90, -60", "-60, 90"), "unit 1:1: QB is above QT"),
        (lambda text: text.replace("0.00875, ", ", "), "line 28: its first field is omitted"),
        (lambda text: raw(TRANSFORMER=["1, 3, 5", "0, 1", "1e308", "1", "1"]), "its ratio is"),
        (lambda text: raw(GNE=["'G', 'MODEL', 1, 3"]), "GNE devices"),
        (lambda text: rawx()[:-40], "damaged or cut short"),
        (lambda text: '{"network": []}', "RAWX data are damaged"),
    ],
)
def test_refusal_names_the_file_and_the_cause(tmp_path, change, message):
    with pytest.raises(InputError, match=f"grid.raw: .*{message}"):
        loaded(tmp_path, change(raw()))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (raw(LOAD=["3, '2', 1, 1, 1, 30, 20, 0, 0, 0, 0, 1, 0"]), "Fixed loads (SCALE = 0): 1, at"),
        (
            raw(
                BUS=["6, 'X', 230, 4", "7"],
                BRANCH=["3, 7, '1', 0, .1"],
                LOAD=["7, '1', 1, 1, 1, 5"],
            ),
            None,
        ),
        (
            raw(BUS=["7"], BRANCH=["3, 7, '1', 0, .1"], LOAD=["7, '1', 1, 2, 1, 5"]),
            "Loads with an area",
        ),
        (rawx(generator=("ibus baslod", [[1, 0], [2, 2]])), "Base-load units: 1, at bus 2"),
        (
            rawx(fixshunt=("ibus bl steps", [[4, 8, 2]])),
            "Fields that are not read: steps of fixshunt",
        ),
        (
            rawx(sysswd=("ibus jbus xpu rsetnam", [[1, 4, 0.1, "A"]])),
            "Fields that are not read: rsetnam",
        ),
    ],
    ids=["scale", "default zone", "own area", "baslod", "unknown field", "named ratings"],
)
def test_fields_that_are_not_obeyed_are_named_and_no_others(tmp_path, text, note):
    notes = loaded(tmp_path, text).notes
    assert [x[: len(note or "")] for x in notes] == [note] * bool(note)


def test_rawx_defaults_and_tables_in_capitals(tmp_path):
    def network(fields, *values):
        text = rawx(transformer=(f"ibus jbus x1_2 {fields}", [[4, 5, 0.07, *values]]))
        return loaded(tmp_path, text.replace('"load"', '"LOAD"'))

    expected = network("r1_2 windv1 windv2", 0, 0.98, 1)
    assert expected.buses.load_mva.real.sum() == 140
    for found in (network("cw windv1", 2, 0.98 * 230), network("windv1", 0.98)):
        np.testing.assert_allclose(found.branches.y_pu, expected.branches.y_pu)
    link = rawx(twotermdc=("mdc setvl ipr ipi", [[1, 20, 3, 4]]))
    assert loaded(tmp_path, link).nodes.fixed_mva.real.tolist() == [0, 0, -20, 20, 0]


def test_archives_and_the_missing_extra(tmp_path, monkeypatch):
    path, packed = tmp_path / "grid.raw.gz", gzip.compress(raw().encode())
    path.write_bytes(packed[:-30])
    with pytest.raises(InputError, match=r"grid\.raw\.gz: this .gz file cannot be unpacked"):
        load_network(path)
    with pytest.raises(InputError, match="this is a grid, not a study"):
        load_study(path)
    path.write_bytes(packed)
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(InputError, match=r'pip install "\.\[psse\]"'):
        load_network(path)
    monkeypatch.setattr(archives, "MAX_MB", 1)
    path.write_bytes(gzip.compress(b" " * 3_000_000))
    with pytest.raises(InputError, match="unpacked, it is over the limit"):
        load_network(path)
