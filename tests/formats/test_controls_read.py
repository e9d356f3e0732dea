"""The controls of pandapower nets and of XIIDM files, against the tools that wrote them."""

import numpy as np
import pandapower as pp
import pandas as pd
import psse_files
import pytest
from both_paths import everywhere, exported
from grids import voltage_at
from pandapower.control import DiscreteTapControl
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import pttc_toolkit as pttc
from pttc_toolkit.studies.controls import KEYS
from pttc_toolkit.template import study_template

ALL = dict.fromkeys(KEYS, True)
pytestmark = pytest.mark.filterwarnings("ignore::pttc_toolkit.PttcWarning")


def feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110.0, 110.0, 110.0, 20.0])
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_gen(net, 1, 20, 1.02, min_q_mvar=-40, max_q_mvar=40, max_p_mw=200)
    pp.create_lines_from_parameters(net, [0, 1, 0], [1, 2, 2], 60, 0.1, 0.4, 9, 9.0)
    pp.create_transformer(net, 2, 3, "63 MVA 110/20 kV")
    pp.create_load(net, 3, 25, 8)
    return net


def study_of(net, controls=ALL):
    limits = {"voltage": [0.94, 1.1], "thermal": False}
    transfer = {"sources": [1], "sinks": [3]}
    return pttc.Study(net, transfer=transfer, limits=limits, controls=controls)


def loaded_by(net, mw):
    net.load.loc[0, ["p_mw", "q_mvar"]] = np.array([25, 8]) * (1 + mw / 25)
    net.gen.loc[0, "p_mw"] = 20 + mw
    return net


def assert_solves_alike(study, net, **options):
    pp.runpp(net, numba=False, lightsim2grid=False, enforce_q_lims=True, **options)
    assert abs(voltage_at(study.trace(), -1)) == pytest.approx(net.res_bus.vm_pu.values, abs=1e-5)
    exported(study)


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_a_tap_controller(side):
    net = feeder()
    net.trafo["tap_side"] = side
    DiscreteTapControl(net, 0, 0.99, 1.02)
    study = study_of(net)
    mw = study.ttc().ttc_mw.item()
    assert mw > study_of(net, {}).ttc().ttc_mw.item() + 5
    assert_solves_alike(study, loaded_by(net, mw), run_control=True)


@pytest.mark.parametrize("kind", ["svc", "ssc"])
def test_an_svc_or_an_ssc(kind):
    net = feeder()
    pp.create_svc(net, 2, 60, -100, 1.01, 130) if kind == "svc" else pp.create_ssc(
        net, 2, 0, 5, 1.01
    )
    study, frozen = study_of(net), study_of(net, {})
    assert abs(voltage_at(frozen.trace(), 0))[2] == pytest.approx(1.01)
    net.trafo["shift_degree"] = 0.0  # with these devices, runpp starts flat
    assert_solves_alike(study, loaded_by(net, study.ttc().ttc_mw.item()))


def test_a_capability_curve():
    net = feeder()
    points = {"p_mw": [0.0, 20.0, 80.0], "q_min_mvar": -40.0, "q_max_mvar": [12.0, 10.0, -35.0]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0} | points)
    net.gen.loc[0, ["id_q_capability_characteristic", "curve_style"]] = 0, "straightLineYValues"
    create_q_capability_characteristics_object(net)
    study = study_of(net)
    mw = study.ttc().ttc_mw.item()
    assert mw < study_of(net, {}).ttc().ttc_mw.item() - 0.5
    assert_solves_alike(study, loaded_by(net, mw))


def test_the_controls_of_the_micro_grid(tmp_path):
    """ENTSO-E's test model, as pypowsybl ships it."""
    network = pytest.importorskip("pypowsybl").network
    grid = network.create_micro_grid_be_network()
    grid.save(path := tmp_path / "be.xiidm")
    controls = pttc.load_network(path).controls
    (tap,), (shifter,), (curve,) = (
        controls.taps,
        controls.phase_shifters,
        controls.capability_curves,
    )
    assert tap.band_pu == pytest.approx(np.array([10.565, 11.065]) / 10.5)
    assert (tap.end, len(tap.ratios)) == (1, 33)
    assert shifter.band_mw == (47.5, 82.5) and shifter.range_degree[0] < 0 < shifter.range_degree[1]
    assert curve[1:] == ((-100, 0, 100), (-200, -300, -200), (200, 300, 200))
    assert len(controls.remote_voltage) == 1


def test_a_line_commutated_converter_of_an_unsolved_case_draws_its_mvar(tmp_path):
    """100 MW at 500 kV are 0.2 kA, at which the inverter's 50 ohms drop 9.55 kV."""
    ends = "{}, 1, 30, {}, 0, {}, 230, 1, 1, 1.5, 0.5, 0.01, 0, 0, 0, '1', 0"
    link = [
        "'DC', 1, 0, 100, 500, 0, 0, 0, 'I', 0, 20, 1",
        ends.format(3, 15, 0),
        ends.format(4, 18, 50),
    ]
    network = psse_files.loaded(tmp_path, psse_files.raw(TWO_TERMINAL_DC=link))
    angles = np.radians(15), np.arccos(np.cos(np.radians(18)) * 500 / 509.55)
    study = pttc.Study(network, transfer={"sources": [2], "sinks": [5]}, limits={"thermal": False})
    drawn = {f"injectq_{bus}": -100 * np.tan(x) for bus, x in zip((3, 4), angles, strict=True)}
    acting = everywhere(study.replace(controls={"dc_terminals": True})).ttc_mw
    assert acting == pytest.approx(study.ttc(drawn).ttc_mw.item(), abs=0.01)
    assert acting < study.ttc().ttc_mw.item() - 1


def test_init_switches_on_what_the_file_has(tmp_path):
    net = feeder()
    DiscreteTapControl(net, 0, 0.99, 1.02)
    pp.to_json(net, str(path := tmp_path / "net.json"))
    (tmp_path / "study.toml").write_text(study_template(str(path), tmp_path))
    controls = vars(pttc.load_study(tmp_path / "study.toml").settings.controls)
    assert [key for key, is_on in controls.items() if is_on] == ["taps"]
