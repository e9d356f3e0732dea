"""Seeded random studies with controls, and the rules that each state must satisfy."""

from dataclasses import replace

import numpy as np
import oracle as o
import random_studies

import pttc_toolkit as pttc
from pttc_toolkit.formats.matpower.case import from_matrices
from pttc_toolkit.grid import controls as c

SMALL = ("case9", "case14", "case30", "case39", "case57", "case6ww")
FAST = ("taps", "shunts", "statcoms", "dc_terminals", "capability_curves")
PU, MVAR = 2e-6, 2e-3


def _controls(network, v, rng):
    """Each at a bus of its own, and near the state ``v``."""
    units, branches, slack = network.units, network.branches, network.nodes.slack
    free = list(rng.permutation(np.setdiff1d(np.arange(len(v)), units.node)))
    plants = list(rng.permutation(np.unique(units.node[~slack[units.node]])))
    lines, size = list(rng.permutation(len(branches.nodes))), network.buses.load_mva.real.mean()
    found = {key: [] for key in vars(c.NO_CONTROLS)}

    def band(node, width):
        middle = abs(v[node]) + rng.uniform(-0.005, 0.005)
        return middle - width / 2, middle + width / 2

    for kind in rng.permutation(7)[: len(free)]:
        node, mvar = int(free.pop()), size * rng.uniform(0.1, 0.8)
        near = [k for k in lines if node in branches.nodes[k]]
        if kind < 4:
            key = ("dc_terminals", "statcoms", "shunts", "shunts")[kind]
            own = band(node, 0.02 * (kind == 3))
            found[key].append(c.Compensator(node, own, (-mvar, mvar), min(kind, 2)))
        elif kind == 4:
            levels = tuple(mvar * np.linspace(-0.5, 1, 7))
            found["shunts"].append(c.SteppedShunt(node, node, band(node, 0.03), levels, 0.0))
        elif kind == 5 and near:
            lines.remove(k := int(near[0]))
            ratios = tuple(abs(branches.ratio[k]) * np.linspace(0.96, 1.04, 9))
            found["taps"].append(c.Tap(k, node, band(node, 0.03), ratios, int(rng.integers(2))))
        elif kind == 6:
            ends = branches.nodes[near].ravel()
            for plant in [x for x in plants if x in ends][:2]:
                share = rng.uniform(50, 100)
                found["remote_voltage"].append(c.RemotePlant(plant, node, abs(v[node]), share))
    for k in map(int, lines[:2]):
        mw, stored = network.flow_mva(v)[k, 0].real, np.angle(branches.ratio[k], deg=True)
        width = rng.choice([0.0, 0.2 * size])
        found["phase_shifters"].append(
            c.Shifter(k, (mw - width, mw + width), (stored - 3, stored + 3))
        )
    for unit in range(len(units.node)):
        (low, high), mw = units.q_range_mvar[unit], units.output_mva[unit].real
        points = (
            (0.9 * mw, mw + size, mw + 3 * size),
            (low,) * 3,
            high - (high - low) * np.array([0, 0.1, 0.5]),
        )
        found["capability_curves"].append(c.CapabilityCurve(unit, *map(tuple, points)))
    return c.Controls(**{key: tuple(x) for key, x in found.items()})


def draw(seed, keys=None, names=SMALL):
    """A study in which these keys are on; by default, a random half."""
    case, sources, sinks, settings = random_studies.draw(seed, names)
    rng, network = np.random.default_rng([seed, 2]), from_matrices(case, "grid")
    v = (o.power_flow(case) or [np.ones(len(case["bus"]), complex)])[0]
    network = replace(network, controls=_controls(network, v, rng))
    keys = keys or [key for key in vars(c.NO_CONTROLS) if rng.random() < 0.5]
    transfer = {"sources": sources, "sinks": sinks}
    return pttc.Study(network, transfer=transfer, controls=dict.fromkeys(keys, True), **settings)


def _assert_holds(vm, band, mvar, low, high):
    """Below its band it gives all that it can, above it the least, and inside it nothing."""
    assert low - MVAR < mvar < high + MVAR
    assert vm > band[0] - PU or mvar > high - MVAR
    assert vm < band[1] + PU or mvar < low + MVAR
    assert not band[0] + PU < vm < band[1] - PU or abs(mvar) < MVAR


def assert_rules(study, net):
    """Of the continuous controls, on the results of runpp in an exported state."""
    network, acting = study.network, study._baseline.layout.regulation
    vm, number = net.res_bus.vm_pu.to_numpy(), network.buses.number
    gens = net.gen.assign(mvar=net.res_gen.q_mvar)[net.gen.in_service]
    plants = gens.groupby("bus")[["mvar", "min_q_mvar", "max_q_mvar"]].sum()
    added = net.sgen[net.sgen.name == "compensator"].groupby("bus").q_mvar.sum()
    for x in (x for x in acting.compensators if vm[x.node] > 0):
        limits = np.array(x.range_mvar) * vm[x.node] ** x.exponent
        _assert_holds(vm[x.node], x.band_pu, added.get(number[x.node], 0.0), *limits)
    remote = [x for x in acting.remote_plants if vm[x.node] > 0 and vm[x.held_node] > 0]
    remote = [x for x in remote if number[x.node] in plants.index]
    levels = []
    for x in remote:
        mvar, low, high = plants.loc[number[x.node]]
        _assert_holds(vm[x.held_node], (x.v_set_pu,) * 2, mvar, low, high)
        levels += [mvar / x.share] * int(low + MVAR < mvar < high - MVAR)
    assert np.ptp(levels or 0) < MVAR
    for node in set(network.units.node) - {x.node for x in acting.remote_plants}:
        if vm[node] > 0 and number[node] in plants.index:
            _assert_holds(vm[node], (network.nodes.v_set_pu[node],) * 2, *plants.loc[number[node]])
