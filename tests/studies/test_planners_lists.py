"""PSS/E's lists say the same as a study that is written by hand."""

import json
from contextlib import nullcontext

import numpy as np
import pandapower as pp
import pytest
from psse_files import five_buses, loaded, raw

from pttc_toolkit import InputError, PttcWarning, Study, load_network, load_study
from pttc_toolkit.formats.matpower.case import from_matrices
from pttc_toolkit.formats.psse import lists
from pttc_toolkit.grid.lists import Flowgate
from pttc_toolkit.studies.cases import contingencies
from pttc_toolkit.studies.limits import interfaces, limit_arrays, limits_by_kind
from pttc_toolkit.studies.listfiles import with_lists
from pttc_toolkit.studies.selection import select_buses
from pttc_toolkit.studies.validation import validate

TRANSFER = {"sources": [2], "sinks": [4, 5]}
SUB = """COM the seller, the buyer and the rest
SUBSYSTEM 'PLANT'
  BUS 2
END
SUBSYSTEM 'CITY'
  AREA 2
END
SYSTEM MIXED
  JOIN
    AREA 2
    KVRANGE 200 300
  END
  BUSES 1 2
END
SUBSYSTEM EITHER
  ZONE 2
  BUS 1
END
SUBSYSTEM LOW
  KV 115
END
END
"""
CON = """/ two named outages
CONTINGENCY 'F 01'
  OPEN LINE FROM BUS 1 TO BUS 3 CKT {second}
END
contingency F02
  trip branch from bus 4 to bus 3  / circuit 1
COM and a unit
  remove machine {last} from bus 2
end
END
"""
MON = """MONITOR VOLTAGE RANGE SUBSYSTEM 'CITY' 0.97 1.06
MONITOR BRANCHES
  2 4 1
END
MONITOR BRANCHES IN SUBSYSTEM 'CITY'
END
"""
STAR = ["3, 5, 6, 'T'", "0, 0.2, 100, 0, 0.1, 100, 0, 0.25, 100", "1, 0, 0, 80", "1", "1"]


@pytest.fixture
def grid(tmp_path):
    """The five buses, a three-winding transformer to a sixth, and an open line."""
    added = {"BUS": ["6, 'T', 20"], "BRANCH": ["2, 3, '1', 0, .1" + ", 0" * 9]}
    return loaded(tmp_path, raw(TRANSFORMER=STAR, **added))


@pytest.fixture
def read(grid, tmp_path):
    def read(sub=SUB, con=None, mon=None, **keys):
        for key, text in {"subsystems": sub, "contingencies": con, "monitored": mon}.items():
            if text is not None:
                keys[key] = tmp_path / f"a.{key[:3]}"
                keys[key].write_text(text)
        settings = validate({"transfer": TRANSFER, **keys})
        return with_lists(grid, settings), settings

    return read


def test_lists_give_the_ttc_of_the_study_by_hand_in_any_format(tmp_path):
    loaded(tmp_path, raw())
    files = {"subsystems": "a.sub", "monitored": "a.mon", "contingencies": "a.con"}
    keys = "".join(f"{key} = '{name}'\n" for key, name in files.items())
    study = "network = 'grid.raw'\ntransfer = { sources = 'plant', sinks = 'subsystem City' }\n"
    texts = (SUB, MON, CON.format(second="B", last=1), study + keys)
    for name, text in zip([*files.values(), "a.toml"], texts, strict=True):
        (tmp_path / name).write_text(text)
    listed, copy = load_study(tmp_path / "a.toml"), from_matrices(five_buses(), "copy")
    limits = {"monitor_branches": ["2-4", "4-5"], "monitor_buses": "area 2"}
    outages = [{"name": "F 01", "out": "1-3#2"}, {"name": "F02", "out": ["3-4", "unit gen 4"]}]
    by_hand = Study(
        copy, transfer=TRANSFER, contingencies=outages, limits=limits | {"voltage": (0.97, 1.06)}
    )
    expected = by_hand.ttc().to_dataframe()[["ttc_mw", "limit", "element"]]
    assert expected.ttc_mw.min() > 0 and set(expected.limit) == {"voltage", "thermal"}
    (tmp_path / "b.con").write_text(CON.format(second=2, last=3))
    for study in (listed, listed.replace(network=copy, contingencies=tmp_path / "b.con")):
        found = study.ttc().to_dataframe()[expected.columns]
        assert found.round(4).equals(expected.round(4))
        assert str(tmp_path) not in study._description()
    assert json.loads(listed._description())["subsystems"] == ["a.sub"]
    assert listed.network.digest != listed.replace(monitored=[]).network.digest


def test_subsystems_and_levels_are_groups_of_buses(read):
    network = read()[0]
    groups = {"mixed": [1, 2, 4], "EITHER": [1, 4, 5], "low": [5], "230 kV": [1, 2, 3, 4]}
    groups |= {"20-115kV": [5, 6], "area 2 at 230 kV": [4], "either 100 - 200 kv": [5]}
    for entry, numbers in groups.items():
        assert network.buses.number[select_buses(network, entry)].tolist() == numbers
    for entry, message in {
        "plnat": "Did you mean 'plant'",
        "area 1 at 115 kV": "the levels there are 230, 20 kV",
        "1 kV " * 3000: "has no bus",
        "subsystem X": "it has city, either",
    }.items():
        with pytest.raises(InputError, match=message):
            select_buses(network, entry)
    with pytest.raises(InputError, match="is a bus too"):
        select_buses(read("SUBSYSTEM 'TOWN 1' BUS 2 END\nEND")[0], "town 1")
    with pytest.warns(PttcWarning, match="outside any JOIN"):
        assert read("SUBSYSTEM A\nAREA 2\nKV 230\nEND\nEND")[0].lists.subsystems == {"a": (3,)}


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("SINGLE BRANCH IN SUBSYSTEM CITY", ["4-5"]),
        ("SINGLE TIE FROM AREA 2", ["2-4", "3-4", "trafo3w 3-5-6:T"]),
        ("SINGLE BRANCH IN KV 20 3WLOWVOLTAGE", ["trafo3w 3-5-6:T"]),
        ("SINGLE BRANCH IN ZONE 1\nSKIP\n3 TO 1 CKT A\nEND", ["1-2", "3-1#2"]),
        ("SINGLE UNIT IN SUBSYSTEM PLANT", ["2:2", "2:1"]),
        ("DOUBLE BRANCH IN AREA 1", ["1-2+1-3#1", "1-2+3-1#2", "1-3#1+3-1#2"]),
        ("CONTINGENCY A B\nTRIP BUS 5\nEND\n" * 2, ["A B", "A B (line 4)"]),
    ],
)
def test_cases_by_rule(read, text, names):
    assert [case.name for case in contingencies(*read(con=f"{text}\nEND"))][1:] == names


def test_buses_windings_and_what_is_out_already(read):
    actions = ["DISCONNECT BUS 2", "DISCONNECT BUS 6", "OPEN LINE FROM BUS 6 TO BUS 3 TO 5 CKT T"]
    actions += ["OPEN LINE FROM BUS 2 TO BUS 3", "REMOVE UNIT 3 FROM BUS 2"]
    text = "".join(f"CONTINGENCY C{k}\n{action}\nEND\n" for k, action in enumerate(actions))
    network, settings = read(con=text + "END")
    found = [(case.branches, case.units) for case in contingencies(network, settings)[1:]]
    assert found == [((0, 3), (1, 2)), ((9,), ()), ((7, 8, 9), ())]
    assert network.notes == ("a.con: outages passed over as out of service: 2.",)


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("con", CON.format(second=7, last=1), "line 3: .*no branch '1-3:7'.* contingency F 01"),
        ("con", CON.format(second="a", last=9), "line 8: bus 2 has no machine 9"),
        ("con", "\nCONTINGENCY A\nADD MACHINE 1 TO BUS 2\nEND\nEND", "line 3: 'ADD MACHINE"),
        ("con", "CONTINGENCY A\nX DISPATCH\n\nY\nEND\nZ\nEND\nEND", "line 2: 'X DISP.*: line 6"),
        ("con", "COM\nSINGLE BRANCH IN SUBSYSTEM X\nEND", "line 2: .*has no subsystem X"),
        ("con", "END\nSINGLE BRANCH IN AREA 1", "line 2: .* follows the END"),
        ("sub", SUB.replace("BUS 1", "BUS 99"), "line 17: grid.raw has no bus 99"),
        ("sub", SUB.replace("BUS 2", "SCALE ALL"), "line 3: 'SCALE ALL' is not understood"),
        ("mon", MON.replace("2 4 1", "junk\n2 4 1\n2 5 1"), "line 3: 'junk'.*: line 5"),
        ("mon", "MONITOR LINE FROM BUS 1 TO BUS 2\nMONITOR TIES FROM AREA 9\nEND", "line 2"),
        (
            "con",
            "CONTINGENCY 'A' TRIP BUS 4\nTRIP BUS 5\nEND\nEND",
            "line 1: 'CONTINGENCY 'A' TRIP",
        ),
        ("con", "CONTINGENCY A OPEN LINE FROM BUS 1 TO BUS 2\nEND\nEND", "line 1: 'CONTINGENCY"),
        ("mon", "MONITOR TIES FROM AREA 1 TO AREA 2\nEND", "line 1: 'MONITOR TIES FROM AREA 1 TO"),
        ("mon", "MONITOR VOLTAGE DEVIATION BUS 1 5 5\nEND", "line 1: a deviation is"),
        ("mon", "MONITOR VOLTAGE RANGE BUS 1 0.9 1.1 95 105\nEND", "line 1: a range is"),
        ("mon", "MONITOR VOLTAGE RANGE BUS 1 95 105\nEND", "line 1: a range is"),
        ("mon", "MONITOR INTERFACE I RATING 9 MW\n2 4\n3 5\nEND\nEND", "line 1: .*: line 3"),
    ],
)
def test_unresolved_line_is_an_error_or_is_skipped_and_listed(read, kind, text, message):
    with pytest.raises(InputError, match=f"a.{kind}: {message}.*skip_unresolved"):
        read(**{kind: text})
    with pytest.warns(PttcWarning, match="skipped"):
        network, settings = read(**{kind: text}, skip_unresolved=True)
    assert network.notes[0].startswith(f"a.{kind}: skipped {message[:6]}")
    assert len(contingencies(network, settings)) == 1 + ("F02" in text)
    assert interfaces(network, settings) == []


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("sub", SUB.replace("JOIN", "JOIN J")),
        (
            "con",
            CON.format(second="b", last=1)
            .replace("F02", "'F02' 0.1 2")
            .replace("  / circuit 1", ""),
        ),
        ("con", "SKIP\n1 TO 2 CKT 1\nEND\nSINGLE TIE FROM AREA 2\nDOUBLE UNIT IN KV 230\nEND"),
        ("mon", MON + "COM"),
        ("mon", "MONITOR ALL BRANCHES\nMONITOR VOLTAGE DEVIATION IN AREA 1 .1\nEND"),
        ("mon", "MONITOR INTERFACE A RATING 9 MW\nFROM BUS 2 TO BUS 4\nEND\nEND"),
    ],
)
@pytest.mark.filterwarnings("ignore::pttc_toolkit.PttcWarning")
def test_no_word_of_a_statement_is_passed_over(read, kind, text):
    read(**{kind: text})
    lines = text.split("\n")
    for k, line in enumerate(lines):
        if line and not line.startswith(("/", "COM")):
            with pytest.raises(InputError):
                read(**{kind: "\n".join([*lines[:k], f"{line} EXCEPT", *lines[k + 1 :]])})


@pytest.mark.parametrize("more", [{"kind": "ties_between"}, {"owner": 2}])
def test_what_a_later_powerio_adds_is_refused(read, monkeypatch, more):
    def parse(text, kind, real=lists.parse):
        data, remarks = real(text, kind)
        for statement in data.get("statements", []):
            statement.update(more)
        return data, remarks

    monkeypatch.setattr(lists, "parse", parse)
    with pytest.raises(InputError, match="line 1: 'MONITOR TIES FROM AREA 2' is not understood"):
        read(mon="MONITOR TIES FROM AREA 2\nEND")


@pytest.mark.parametrize(
    ("statement", "labels"),
    [
        ("TIES FROM SUBSYSTEM CITY KVRANGE 200 500", {"2-4", "3-4"}),
        ("TIES FROM SUBSYSTEM CITY KVRANGE 100 200", {"trafo3w 3-5-6:T"}),
        ("TIES FROM KV 115 KVRANGE 115 115", {"4-5", "trafo3w 3-5-6:T"}),
        ("BRANCHES IN SUBSYSTEM CITY KVRANGE 100 500", {"4-5"}),
        ("BRANCHES IN SUBSYSTEM EITHER KVRANGE 100 200", set()),
    ],
)
def test_kvrange_narrows_branches_and_ties(read, statement, labels):
    with pytest.warns(PttcWarning, match="select no branch") if not labels else nullcontext():
        network = read(mon=f"MONITOR {statement}\nEND")[0]
    assert {network.branch_labels[k] for k in network.lists.monitored.branches} == labels


def test_voltages_of_one_level_before_and_after_a_contingency(read):
    text = """MONITOR VOLTAGE RANGE SUBSYSTEM CITY KV 115 0.90 1.10 0.97 1.05
    MONITOR VOLTAGE RANGE SUBSYSTEM CITY 0.92 1.2
    MONITOR VOLTAGE DEVIATION SUBSYSTEM CITY KV 230 0.03
    MONITOR VOLTAGE DEVIATION AREA 2 0.05 0.06
    END"""

    def in_force(**limits):
        network, settings = read(mon=text, limits=limits)
        return limits_by_kind(network, settings.limits, [], ())

    bands, deviations = in_force()["voltage"].bound, in_force()["deviation"]
    assert bands[:, 3:5].tolist() == [[[0.92, 1.2], [0.97, 1.05]], [[0.92, 1.2], [0.92, 1.1]]]
    after = in_force(contingency_voltage=(0.8, 1.3))["voltage"].bound[1]
    assert after[3:5].tolist() == [[0.8, 1.3], [0.9, 1.1]]
    assert deviations.elements.tolist() == [3, 4] and np.isinf(deviations.bound[0]).all()
    assert deviations.bound[1].tolist() == [[-0.03, 0.06], [-0.05, 0.06]]
    edits = [text, text.replace("0.90", "0.91"), text.replace("0.03", "0.04")]
    assert len({read(mon=x)[0].digest for x in edits}) == 3
    with pytest.warns(PttcWarning, match="Line 1 selects no bus"):
        assert len(read(mon=text.replace("115", "500"))[0].lists.monitored.ranges) == 1


def test_threewinding_at_a_bus_opens_that_winding_alone(read):
    orders = ["3 TO BUS 5 TO BUS 6", "6 TO BUS 3 TO BUS 5"]
    text = "".join(
        f"CONTINGENCY C{x[0]}\nCOM\nopen threewinding at bus {x} CKT T\nEND\n" for x in orders
    )
    assert [case.branches for case in contingencies(*read(con=text + "END"))[1:]] == [(7,), (9,)]


def test_double_outages_include_two_circuits_of_one_line(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 10, "149-AL1/24-ST1A 110.0", parallel=3)
    (tmp_path / "a.con").write_text("DOUBLE BRANCH IN KV 110\nEND")
    settings = validate({"transfer": TRANSFER, "contingencies": tmp_path / "a.con"})
    assert contingencies(with_lists(load_network(net), settings), settings)[1].circuits == (0, 0)


def test_list_that_is_cut_short(read):
    text = CON.format(second="a", last=1)
    with pytest.raises(InputError, match=r"a\.con: line 5.* no END"):
        read(con=text[: text.index("end")])
    with pytest.warns(PttcWarning, match="cut short"):
        read(con=text[: text.index("contingency")])
    with pytest.raises(InputError, match="holds no statement"):
        read(mon="")


def test_monitoring_by_file_equals_that_by_hand(read):
    text = """MONITOR VOLTAGE RANGE KV 230 0.95 1.05
    MONITOR VOLTAGE RANGE AREA 2 0.92 1.04
    MONITOR TIES FROM SUBSYSTEM CITY
    MONITOR BRANCHES IN AREA 2
    MONITOR INTERFACE 'EAST' RATING 150 MW
      2 4 1
      4 3 1
    END
    END"""
    network, settings = read(mon=text)
    ranges = [{"buses": "230 kV", "voltage": (0.95, 1.05)}]
    ranges += [{"buses": "area 2", "voltage": (0.92, 1.04)}]
    limits = {"monitor_buses": ["100-230 kV"], "monitor_branches": ["city", "3-5-6"]}
    east = {"name": "EAST", "branches": ["2-4", "town 4-town 3"], "limit_mw": 150}
    plain, by_hand = read(limits=limits | {"voltage_ranges": ranges}, interfaces=[east])
    for after in (False, True):
        band, rating = limit_arrays(network, settings.limits, after)
        assert band[2:6].tolist() == [[0.95, 1.05], [0.95, 1.04], [0.92, 1.04], [-np.inf, np.inf]]
        assert np.flatnonzero(np.isfinite(rating[:, 0])).tolist() == [3, 4, 6, 7]
        assert all(map(np.array_equal, (band, rating), limit_arrays(plain, by_hand.limits, after)))
    gate = Flowgate("EAST", (6, 9), (1, 1), (150, 150))
    assert interfaces(network, settings) == interfaces(plain, by_hand) == [gate]


def test_a_range_overrides_a_general_band_and_one_for_contingencies_both(read):
    ranges = [{"buses": 1, "voltage": (0.97, 1.03)}]
    ranges += [{"buses": 2, "voltage": (0.98, 1.02), "contingency_voltage": (0.85, 1.15)}]
    limits = {"voltage": (0.95, 1.05), "contingency_voltage": (0.8, 1.2), "voltage_ranges": ranges}
    network, settings = read(limits=limits)
    lows = [limit_arrays(network, settings.limits, x)[0][:3, 0].tolist() for x in (False, True)]
    assert lows == [[0.97, 0.98, 0.95], [0.8, 0.85, 0.8]]


def test_interface_is_metered_at_the_bus_named_first(read):
    def gate(*labels):
        return interfaces(*read(interfaces=[{"name": "A", "branches": labels, "limit_mw": 1}]))[0]

    found = gate("1-3:b", "-line 1", "5-3-6", "trafo3w 3-5-6:T", "- Town 5-4")
    assert (found.ends, found.signs) == ((5, 0, 16, 14, 13), (1, -1, 1, 1, -1))
    with pytest.raises(InputError, match=r"interfaces\[1\]: branch 1-2 is listed twice"):
        gate("1-2", "2-1")


def test_digests_are_those_that_stored_checkpoints_hold(grid, read):
    con = (
        CON.format(second="b", last=1).removesuffix("END\n")
        + "DOUBLE BRANCH IN SUBSYSTEM CITY\nEND"
    )
    mon = "MONITOR INTERFACE 'A' RATING 100 MW\n2 4 1\n3 4 1\nEND\n" + MON
    networks = [from_matrices(five_buses(), "copy"), grid, read()[0], read(con=con, mon=mon)[0]]
    assert [network.digest[:16] for network in networks] == [
        "b89bc6258c3e1921",
        "7140b7c7ce612381",
        "a9ba3f7ec4e97e18",
        "bf3961c43f227f75",
    ]
