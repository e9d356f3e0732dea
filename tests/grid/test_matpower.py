"""MATPOWER cases: the shipped ones, their statements, and files as people save or damage them."""

import random
import re

import numpy as np
import pytest
from grids import base_voltage
from scipy.io import savemat

import pttc_toolkit as pttc
from pttc_toolkit.grid import matpower
from pttc_toolkit.grid.load import matpower_folder
from pttc_toolkit.grid.matlab import read_fields

CASE9 = (matpower_folder() / "case9.m").read_text()
TOO_LARGE = ("case_ACTIVSg25k", "case_ACTIVSg70k", "case_SyntheticUSA")
# The mean magnitude and mean angle of the bus voltages, from MATPOWER's runpf under Octave.
RUNPF = {
    "case4gs": (0.9928565, -0.3313108),
    "case14": (1.0484734, -12.0590416),
    "case16ci": (0.9918687, -0.4081913),
    "case24_ieee_rts": (1.0182205, 1.5973711),
    "case33bw": (0.9484562, -0.0029746),
    "case57": (0.9928839, -11.6802851),
    "case141": (0.9505510, -0.2416117),
    "case300": (1.0041529, -11.4019909),
    "case533mt_hi": (0.9824807, -0.4936404),
    "case_RTS_GMLC": (1.0321025, -4.9387480),
    "case1354pegase": (1.0413799, -15.6538430),
    "case2736sp": (1.0732833, 23.8718265),
    "case6515rte": (1.0343145, -22.3931598),
    "case8387pegase": (1.0392220, -15.7048505),
    "case13659pegase": (1.0213723, 10.2370648),
}


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8", newline="\n"):
        (path := tmp_path / "grid.m").write_text(text, encoding=encoding, newline=newline)
        return pttc.load_network(path)

    return from_text


def fields(text):
    return {key: value for key, value in read_fields(text).items() if value is not None}


def test_every_shipped_case_up_to_13659_buses_solves():
    names = [path.stem for path in matpower_folder().glob("case*.m") if path.stem not in TOO_LARGE]
    assert len(names) >= 75
    for name in names:
        voltage = base_voltage(f"matpower:{name}")
        assert np.abs(voltage).min() > 0.5, name
        if name in RUNPF:
            found = np.abs(voltage).mean(), np.angle(voltage, deg=True).mean()
            assert found == pytest.approx(RUNPF[name], abs=1e-6), name


def test_units_are_converted_by_the_statements_after_the_matrices():
    assert pttc.load_network("matpower:case33bw").buses.load_mva.sum() == pytest.approx(
        3.715 + 2.3j
    )


@pytest.mark.parametrize(
    ("statements", "load_mw"),
    [
        ("define_constants; mpc.bus(:, [PD QD]) = mpc.bus(:, [PD, QD]) * 2;", 630),
        ("k = 2^-1; mpc.bus(5, 3) = ... half\n k * mpc.bus(5, 3);", 270),
        ("if 0\n mpc.bus(5, 3) = 0;\nelse\n mpc.bus(7, 3) = 0;\nend", 215),
        ("%{\n%{\n%}\nmpc.bus(5, 3) = 0;\n%}", 315),
        ("mpc.gencost = mpc.gencost'; mpc.bus(5, 3) = 0; % it's off", 225),
        ("return\nmpc.bus(5, 3) = 0;", 315),
        ("function mpc = unused(mpc)\nmpc.bus(5, 3) = 0;", 315),
    ],
)
def test_statements_have_the_effect_that_they_have_in_matlab(read, statements, load_mw):
    assert read(CASE9 + statements).buses.load_mva.real.sum() == pytest.approx(load_mw)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.branch(3, :) = [];",
        "mpc.bus(1:3, 3) = 5;",
        "mpc.bus(5, 3) += 5;",
        "mpc.bus(10, 3) = 5;",
        "mpc.baseMVA = 2^-1^2;",
        "for k = 1:9, mpc.bus(k, 3) = 0; end",
        "system('touch ran');",
        "x = __import__('pathlib').Path('ran').touch();",
    ],
)
def test_any_other_statement_is_refused_by_line_and_not_run(read, statement, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = CASE9.count("\n") + 1
    with pytest.raises(pttc.InputError, match=f"grid.m: line {line}: cannot apply"):
        read(CASE9 + statement)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.bus(2, 1) = 1;", "row 1, 2: a bus number is used twice"),
        ("mpc.branch(4, 2) = 77;", "row 4: there is no bus 77"),
        ("mpc.branch(1, 4) = 0;", "row 1: the impedance is zero"),
        ("mpc.bus(5, 3) = NaN;", "row 5, column 3 is nan"),
        ("mpc.gen(1, 8) = 0;", "no slack bus"),
        ("mpc.convdc = [1 2 3];", "mpc.convdc is not modelled"),
    ],
)
def test_faulty_data_are_named(read, statement, message):
    with pytest.raises(pttc.InputError, match=message):
        read(CASE9 + statement)


def test_ratings_that_stand_for_none_and_open_branches(read):
    edits = "mpc.branch([1 2 3], 6) = 0; mpc.branch(2, 6) = 9900; mpc.branch(3, 6) = 99999;"
    branches = read(CASE9 + edits + "mpc.branch(5, 11) = 0;").branches
    assert np.flatnonzero(np.isinf(branches.rating_mva[:, 0])).tolist() == [0, 1, 2]
    assert np.flatnonzero(~branches.in_service).tolist() == [4]


def test_every_unit_at_a_bus_keeps_voltage_control():
    network = pttc.load_network("matpower:case24_ieee_rts")
    assert network.units.regulates[network.units_at(network.bus(1))].tolist() == [True] * 4


def test_a_dc_line_moves_its_scheduled_power_less_losses(read):
    line = "mpc.dcline = [4 9 1 50 0 0 0 1 1 0 99 -9 9 -9 9 1 0.02];"
    moved = "mpc.bus(4, 3) = 50; mpc.bus(9, 3) = 125 - 48;"
    np.testing.assert_allclose(base_voltage(read(CASE9 + line)), base_voltage(read(CASE9 + moved)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_on_windows(read, encoding):
    network = read(CASE9.replace("%% bus data", "%% données ±5 °"), encoding, "\r\n")
    assert network.digest == pttc.load_network("matpower:case9").digest


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("as_struct", [False, True])
def test_a_mat_file_gives_the_same_network(tmp_path, compressed, as_struct):
    case = fields((matpower_folder() / "case14.m").read_text())
    case |= {"bus_name": np.array(case["bus_name"], dtype=object), "version": "2", "z": 1j}
    savemat(tmp_path / "a.MAT", {"mpc": case} if as_struct else case, do_compression=compressed)
    assert (
        pttc.load_network(tmp_path / "a.MAT").digest == pttc.load_network("matpower:case14").digest
    )


def test_files_that_cannot_be_cases_are_refused_with_the_cause(tmp_path, monkeypatch):
    savemat(tmp_path / "two.mat", {"a": fields(CASE9), "b": fields(CASE9)})
    savemat(tmp_path / "bomb.mat", {"a": np.zeros(200_000)}, do_compression=True)
    (tmp_path / "hdf5.mat").write_bytes(b"MATLAB 7.3".ljust(124) + b"\0\2IM")
    (tmp_path / "large.m").write_text("%" * 1_100_000)
    (tmp_path / "net.p").write_bytes(b"")
    monkeypatch.setattr(matpower, "MAX_FILE_MB", 1)
    for name, message in {
        "two.mat": "several cases",
        "bomb.mat": "unpacks to over the limit",
        "hdf5.mat": "save it with -v7",
        "large.m": "over the limit",
        "net.p": "Pickles are never opened",
        "absent.m": "no such file",
    }.items():
        with pytest.raises(pttc.InputError, match=message):
            pttc.load_network(tmp_path / name)


def mutated_text(raw, rng):
    words = re.split(rb"(\s+|[][();,=])", raw)
    others = (
        b"0 -1 1e999 NaN Inf 1e-320 0.5 [ ] ( ) ; ' % ... = : end if else mpc.bus x \xff".split()
    )
    for _ in range(rng.randint(1, 3)):
        words[rng.randrange(len(words))] = rng.choice([b"", rng.choice(words), *others])
    return b"".join(words)


def mutated_bytes(raw, rng):
    damaged = bytearray(raw[: rng.randrange(1, len(raw))] if rng.random() < 0.1 else raw)
    for _ in range(rng.randint(1, 3)):
        damaged[rng.randrange(len(damaged))] = rng.randrange(256)
    return bytes(damaged)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["case9.m", "case10ba.m", "plain.mat", "packed.mat"])
def test_a_mutated_file_gives_a_network_or_an_input_error(tmp_path, kind, trials=300):
    path = tmp_path / kind
    if path.suffix == ".m":
        raw, mutate = (matpower_folder() / kind).read_bytes(), mutated_text
    else:
        case = fields(CASE9) | {"bus_name": np.array(list("abcdefghi"), dtype=object)}
        savemat(path, {"mpc": case}, do_compression=kind == "packed.mat")
        raw, mutate = path.read_bytes(), mutated_bytes
    outcomes = set()
    for seed in range(trials):
        path.write_bytes(mutate(raw, random.Random(seed)))
        try:
            outcomes.add(np.isfinite(pttc.load_network(path).branches.y_pu).all())
        except pttc.InputError as error:
            assert kind in str(error)
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_units_have_their_names_and_those_out_of_service_are_kept_apart(read):
    names = "mpc.gen_name = {\n'a' 'CT';\n'b' 'PV';\n'c' 'ST';\n}; mpc.gen(2, 8) = 0;"
    network = read(CASE9 + names)
    assert network.units.name.tolist() == ["a", "c"]
    assert (network.idle.name.tolist(), network.idle.p_max_mw.tolist()) == (["b"], [300])
    assert network.units_named("B") == network.units_named("unit gen 2") == [2]
