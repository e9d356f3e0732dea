"""The controls of a pandapower net: tap controllers, SVCs, SSCs and capability curves.

`freeze` puts plain elements in the place of the last three, at what ``runpp`` finds for them.
"""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid.controls import (
    CONSTANT_CURRENT,
    CONSTANT_SUSCEPTANCE,
    MOST_STEPS,
    CapabilityCurve,
    Compensator,
    Controls,
    Tap,
)
from ...grid.network import Network
from ..remarks import Remarks
from .checks import column, labels, running, tap_controllers

UNLIMITED_MVAR = 1e5  #: pandapower gives an SSC no rating
OF_STEP = 0.6  #: a continuous controller's band reaches so much of a step to each side


class Frozen(NamedTuple):
    """What `freeze` has replaced. A compensator's ``node`` is still its bus."""

    svcs: list[Compensator]
    sscs: list[Compensator]
    curves: dict[str, CapabilityCurve]  #: by the unit's origin


def _svc_mvar(svc: Any, kv: float, degree: float) -> float:
    """What it gives at 1 pu and a firing angle: its capacitor, less its controlled reactor."""
    angle = np.radians(degree)
    conducting = (2 * (np.pi - angle) + np.sin(2 * angle)) / np.pi
    return float(-(kv**2) * (conducting / svc.x_l_ohm + 1 / svc.x_cvar_ohm))


def with_stand_ins(net: Any) -> Any:
    """A copy in which a gen holds the voltage of each SVC and SSC.

    With those themselves, ``runpp`` starts flat, and behind a phase shift finds a false solution.
    """
    import pandapower as pp

    net = copy.deepcopy(net)
    for kind in ("svc", "ssc"):
        for device in running(net, kind).itertuples():
            holding = [*running(net, "gen").bus, *running(net, "ext_grid").bus]
            if device.controllable and device.bus not in holding:
                pp.create_gen(
                    net, device.bus, 0.0, device.set_vm_pu, name=f"\0{kind} {device.Index}"
                )
        net[kind] = net[kind][:0]
    return net


def _freeze_svcs(net: Any, needed: dict[str, float]) -> Iterator[Compensator]:
    import pandapower as pp

    for svc in running(net, "svc").itertuples():
        kv, degree = net.bus.vn_kv[svc.bus], svc.thyristor_firing_angle_degree
        low, high = sorted(
            _svc_mvar(svc, kv, x) for x in (svc.min_angle_degree, svc.max_angle_degree)
        )
        mvar = _svc_mvar(svc, kv, degree)
        if (found := needed.get(f"\0svc {svc.Index}")) is not None:
            mvar = float(np.clip(found / svc.set_vm_pu**2, low, high))
        if not np.isfinite([low, high, mvar, svc.set_vm_pu]).all():
            raise InputError(f"svc {svc.Index}: its data give no valid susceptance.")
        pp.create_shunt(net, svc.bus, -mvar, name=f"svc {svc.Index}")
        if svc.controllable:
            band, limits = (svc.set_vm_pu,) * 2, (min(low - mvar, 0.0), max(high - mvar, 0.0))
            yield Compensator(svc.bus, band, limits, CONSTANT_SUSCEPTANCE)


def _freeze_sscs(net: Any, needed: dict[str, float]) -> Iterator[Compensator]:
    import pandapower as pp

    for ssc in running(net, "ssc").itertuples():
        mvar = needed.get(f"\0ssc {ssc.Index}", 0.0)
        pp.create_ward(net, ssc.bus, 0.0, -mvar, 0.0, 0.0, name=f"ssc {ssc.Index}")
        limits = -UNLIMITED_MVAR, UNLIMITED_MVAR
        yield Compensator(ssc.bus, (ssc.set_vm_pu,) * 2, limits, CONSTANT_CURRENT, mvar)


def _freeze_curves(net: Any) -> Iterator[tuple[str, CapabilityCurve]]:
    gens, table = running(net, "gen"), net.get("q_capability_curve_table")
    for gen in gens[column(gens, "reactive_capability_curve", 0) > 0].itertuples():
        if table is None or pd.isna(number := gen.id_q_capability_characteristic):
            raise InputError(f"the capability curve of gen {gen.Index} has no points.")
        own = table[table.id_q_capability_curve == number].sort_values("p_mw")
        points = own[["p_mw", "q_min_mvar", "q_max_mvar"]].drop_duplicates("p_mw").to_numpy(float).T
        if not (points.size and np.isfinite(points).all() and (points[1] <= points[2]).all()):
            raise InputError(f"the capability curve of gen {gen.Index} has no valid points.")
        limits = [np.interp(gen.p_mw * gen.scaling, points[0], mvar) for mvar in points[1:]]
        net.gen.loc[gen.Index, ["min_q_mvar", "max_q_mvar"]] = limits
        net.gen.loc[gen.Index, "reactive_capability_curve"] = False
        yield f"gen {gen.Index}", CapabilityCurve(-1, *(tuple(x.tolist()) for x in points))


def freeze(net: Any, solved: Any, remarks: Remarks) -> Frozen:
    """Change a private copy of a net. ``solved`` is `with_stand_ins` after ``runpp``, or None."""
    needed = (
        {} if solved is None else dict(zip(solved.gen["name"], solved.res_gen.q_mvar, strict=True))
    )
    devices = [labels(kind, running(net, kind)) for kind in ("svc", "ssc")]
    frozen = Frozen(
        list(_freeze_svcs(net, needed)),
        list(_freeze_sscs(net, needed)),
        dict(_freeze_curves(net)),
    )
    for kind in ("svc", "ssc"):
        net[kind] = net[kind][:0]
    taps = [f"controller {index}" for index in tap_controllers(net).index]
    for what, names, treatment, key in (
        ("SVCs", devices[0], "Each keeps the susceptance that runpp finds", "shunts"),
        ("SSCs", devices[1], "Each keeps the Mvar that runpp finds", "statcoms"),
        ("Gens with a curve", frozen.curves, "Each keeps its stored range", "capability_curves"),
        ("Tap controllers", taps, "Their taps stay as stored", "taps"),
    ):
        remarks.count(what, list(names), f"{treatment}. To let them act, set controls.{key}.", True)
    return frozen


def _tap(net: Any, network: Network, controller: Any, index: int, own: int) -> Tap:
    """Of the ``own``-th transformer of a controller, which has this index."""
    row, branch = net.trafo.loc[index], network.branches.origin.tolist().index(f"trafo {index}")
    is_plain = row.get("tap_changer_type", "Ratio") == "Ratio" and row.tap_side in ("hv", "lv")
    is_plain &= not column(net.trafo, "tap_dependency_table", 0)[net.trafo.index.get_loc(index)]
    is_plain &= not abs(row.tap_step_degree) > 0 and 0 < row.tap_max - row.tap_min < MOST_STEPS
    if not (is_plain and abs(row.tap_step_percent) > 0):
        raise InputError(f"not modelled: the controller of trafo {index}, which has no plain taps.")

    def turns(position: Any) -> Any:
        return 1 + (position - row.tap_neutral) * row.tap_step_percent / 100

    def of(name: str) -> float:
        return float(np.take(getattr(controller, name), own, mode="clip"))

    stored = row.tap_neutral if pd.isna(row.tap_pos) else row.tap_pos
    factors = turns(np.arange(row.tap_min, row.tap_max + 0.5)) / turns(stored)
    end = int(row.tap_side == "lv")
    ratios = np.sort(abs(network.branches.ratio[branch]) * (1 / factors if end else factors))
    if hasattr(controller, "vm_lower_pu"):
        band = of("vm_lower_pu"), of("vm_upper_pu")
    else:
        reach = max(of("tol"), OF_STEP * abs(row.tap_step_percent) / 100)
        band = of("vm_set_pu") - reach, of("vm_set_pu") + reach
    node = network.buses.node[network.bus(int(row[f"{controller.side}_bus"]))]
    return Tap(branch, int(node), band, tuple(ratios.tolist()), end)


def controls(net: Any, network: Network, frozen: Frozen) -> Controls:
    """As positions in the network that was made of the frozen net."""

    def placed(devices: list[Compensator]) -> tuple[Compensator, ...]:
        return tuple(x._replace(node=int(network.buses.node[network.bus(x.node)])) for x in devices)

    taps = {
        index: _tap(net, network, controller, index, own)
        for controller in tap_controllers(net)
        for own, index in enumerate(np.atleast_1d(controller.element_index).tolist())
        if net.trafo.in_service[index]
    }
    origins = network.units.origin.tolist()
    return Controls(
        taps=tuple(taps.values()),
        shunts=placed(frozen.svcs),
        statcoms=placed(frozen.sscs),
        capability_curves=tuple(
            curve._replace(unit=origins.index(origin)) for origin, curve in frozen.curves.items()
        ),
    )
