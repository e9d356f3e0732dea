"""The units, loads and shunts of a CGMES model.

pypowsybl drops a record that lacks one of its fields, and has no table of the loads' response to
the voltage. Both come from the file.
"""

from collections import Counter, defaultdict
from collections.abc import Collection

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from .powsybl import UNIT, Equipment, stacked, table
from .rdf import Objects
from .topology import Topology

_CONSUMERS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply")
_MACHINES = ("ExternalNetworkInjection", "SynchronousMachine")
_UNITS = (*_MACHINES, "EnergySource", "PowerElectronicsConnection")


def _drawn(objects: Objects, key: str) -> complex:
    fields = (("p", "activePower"), ("q", "reactivePower"))
    p, q = (objects.number(key, a if objects.get(key, a) else b, otherwise=0.0) for a, b in fields)
    return complex(p, q)


def _holds_voltage(objects: Objects, key: str) -> bool:
    control = objects.get(key, "RegulatingControl")
    return objects.get(control, "mode").endswith(".voltage") and objects.is_set(control, "enabled")


def _curves(topology: Topology, equipment: Equipment, units: pd.DataFrame) -> pd.DataFrame:
    """The range of Mvar of each unit that has a capability curve, at its stored MW."""
    objects, points, ranges = topology.objects, defaultdict(list), {}
    for key in objects.of("CurveData"):
        values = [objects.number(key, f"{x}value") for x in ("x", "y1", "y2")]
        points[objects.get(key, "Curve")].append(values)
    for key, mva in units.mva.items():
        if curve := points.get(objects.get(key, "InitialReactiveCapabilityCurve")):
            equipment.curves[key] = np.array(sorted(curve))
            mw, *mvar = equipment.curves[key].T
            ranges[key] = [np.interp(mva.real, mw, bound) for bound in mvar]
    return pd.DataFrame(list(ranges.values()), list(ranges), ["min_q", "max_q"], float)


def _written(topology: Topology, keys: list[str]) -> pd.DataFrame:
    """Units as the file has them."""
    objects, number, rows = topology.objects, topology.objects.number, []
    for key in keys:
        kv = number(key, "voltageMagnitude")
        if objects.is_set(key, "regulationStatus"):
            kv = number(key, "regulationTarget")
        elif objects.is_set(key, "controlEnabled") and _holds_voltage(objects, key):
            kv = number(key, "RegulatingControl", "targetValue")
        row = {"name": objects.name(key), "mva": -_drawn(objects, key)}
        row["kv"] = kv if kv > 0 else np.nan
        row["controllable"] = objects.get(key, "class") in _MACHINES
        for bound, none in (("min", -np.inf), ("max", np.inf)):
            row[f"{bound}_q"] = number(key, f"{bound}Q", otherwise=none)
            own = number(key, f"{bound}P", otherwise=none)
            row[f"{bound}_p"] = number(key, "GeneratingUnit", f"{bound}OperatingP", otherwise=own)
        rows.append(UNIT | row)
    return topology.placed(pd.DataFrame(rows, keys, list(UNIT)))


def _stand_ins(topology: Topology, equipment: Equipment, paired: Collection[str]) -> pd.DataFrame:
    """The injections at boundary points. Where both sides are in the model, they are off."""
    closed = equipment.branches[equipment.branches.on1 & equipment.branches.on2]
    switched = [topology.bus(x) for key in topology.closed for x in topology.terminals[key]]
    ties = {topology.bus(x) for key in paired for x in topology.terminals[key]}
    rows = _written(topology, topology.objects.of("EquivalentInjection"))
    rows = rows[rows.bus.isin(topology.points)]
    joined = rows.bus.map(Counter([*closed.bus1, *closed.bus2, *switched]))
    whole = (joined > 1) & (rows.bus.duplicated(keep=False) | rows.bus.isin(ties))
    return rows.assign(on=rows.on & (joined > 0) & ~whole)


def _numbered(objects: Objects, units: pd.DataFrame) -> pd.DataFrame:
    """The units in file order, each with a name such as ``gen 3``."""
    order = [key for key in objects.of(*_UNITS) if key in units.index]
    first = units.priority[(units.priority > 0) & units.kv.notna()].min()

    def word(key: str) -> str:
        kind = objects.get(key, "class")
        if kind == "EnergySource" and objects.get(key, "voltageMagnitude"):
            return "ext_grid"
        if kind == "ExternalNetworkInjection" and objects.is_set(key, "controlEnabled"):
            return "ext_grid" if units.priority[key] == first else "gen"
        return "gen" if kind == "SynchronousMachine" and _holds_voltage(objects, key) else "sgen"

    units = stacked([units.loc[order].assign(kind=list(map(word, order))), units.drop(order)])
    origin = units.kind + " " + units.groupby("kind").cumcount().astype(str)
    ranked = units[units.on & units.priority.notna()].sort_values("priority", kind="stable")
    if len(ranked) and (ranked.kind == "sgen").all():  # a slack with its control off
        origin[ranked.index[0]] = f"gen {(units.kind == 'gen').sum()}"
    return units.assign(origin=units.origin.where(units.kind == "dcline", origin))


def units(topology: Topology, equipment: Equipment, paired: Collection[str]) -> pd.DataFrame:
    """All that generates or holds a voltage. ``paired`` are the halves of tie lines."""
    objects, number = topology.objects, topology.objects.number
    read, stand_ins = equipment.units, _stand_ins(topology, equipment, paired)
    read = topology.placed(read[(read.kind != "boundary") & ~read.index.isin(stand_ins.index)])
    stated = [key for key in objects.of(*_MACHINES, "EquivalentInjection") if objects.get(key, "p")]
    own = _written(topology, [key for key in stated if key in read.index])
    read.loc[own.index, "mva"] = own.mva.astype(complex)
    read["kv"] = read.kv.fillna(own.kv.astype(float))
    for key in read.index[(read.kind == "svc") & read.kv.isna()]:
        read.loc[key, "mva"] = -1j * number(key, "q", otherwise=0.0)
    others = _written(topology, [key for key in objects.of(*_UNITS) if key not in read.index])
    lone = [key for key in objects.of("CsConverter", "VsConverter") if key not in read.index]
    converters = _written(topology, lone).assign(kind="converter", dispatchable=False)
    what = "DC converters of no two-terminal link"
    equipment.note(what, converters["name"], "They draw their stored MW and Mvar.")
    rows = stacked([read, others, converters, stand_ins])
    rows.update(curves := _curves(topology, equipment, rows[rows.on]))
    equipment.note_curves(rows["name"][curves.index])
    rows.loc[rows.index.isin(objects.of("EquivalentInjection")), "kind"] = "xward"
    rows["dispatchable"] &= rows.kind != "xward"
    controls = [objects.get(key, "RegulatingControl") for key in rows.index]
    rows["holds"] = [topology.bus(objects.get(key, "Terminal")) for key in controls]
    targets = np.array([number(key, "targetValue") for key in controls])
    by_voltage = [objects.get(key, "mode").endswith(".voltage") for key in controls]
    rows["resting_kv"] = np.where((targets > 0) & np.array(by_voltage, bool), targets, np.nan)
    ranks = pd.Series([number(key, "referencePriority") for key in rows.index], rows.index, float)
    sources = rows.index.isin(objects.of("EnergySource")) & rows.kv.notna()
    rows["priority"] = ranks.where(ranks > 0).mask(sources, 0)
    return _numbered(objects, rows)


def shunts(topology: Topology, equipment: Equipment) -> pd.DataFrame:
    objects, number, read = topology.objects, topology.objects.number, equipment.shunts
    keys = [key for key in objects.of("LinearShuntCompensator") if key not in read.index]
    each = [number(x, "gPerSection", otherwise=0) + 1j * number(x, "bPerSection") for x in keys]
    siemens = np.multiply(each, [number(key, "sections") for key in keys])
    return topology.placed(stacked([read, table({}, keys, siemens=siemens).dropna()]))


def _shares(objects: Objects, load: str, power: str) -> tuple[float, float, bool]:
    """The shares of constant current and impedance in a load's p or q, and if they are a fit."""
    response = objects.get(load, "LoadResponse")
    if objects.is_set(response, "exponentModel"):
        n = objects.number(response, f"{power}VoltageExponent", otherwise=0.0)
        # These give the slope and the curvature of V ** n at 1 pu.
        return n * (2 - n), n * (n - 1) / 2, n not in (0, 1, 2)
    parts = ("Current", "Impedance", "Power")
    shares = [objects.number(response, f"{power}Constant{x}", otherwise=0.0) for x in parts]
    total = sum(shares) or 1.0
    return shares[0] / total, shares[1] / total, False


def loads(topology: Topology, equipment: Equipment) -> pd.DataFrame:
    """The consumers, and the motors, which are no part of a bus's load."""
    objects = topology.objects
    rows = topology.placed(table({}, objects.of(*_CONSUMERS, "AsynchronousMachine")))
    rows = rows[rows.on]
    names = rows.index.map(objects.name)
    if blank := [objects.name(key) for key in rows.index if not objects.get(key, "p")]:
        raise InputError(f"the steady-state hypothesis gives no MW for {listing(blank, 4)}.")
    mva = np.array([_drawn(objects, key) for key in rows.index], dtype=complex)
    p, q = (np.reshape([_shares(objects, key, x) for key in rows.index], (-1, 3)).T for x in "pq")
    what = "Loads whose voltage exponent is not 0, 1 or 2"
    equipment.note(what, names[p[2] + q[2] > 0], "Each is the parabola that fits it at 1 pu.")
    return rows.assign(
        mva=mva,
        current_mva=mva.real * p[0] + 1j * mva.imag * q[0],
        impedance_mva=mva.real * p[1] + 1j * mva.imag * q[1],
        fixed=rows.index.isin(objects.of("AsynchronousMachine")),
    )
