"""Naming what a pandapower net holds that is not modelled or not valid."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ..remarks import Remarks

MAX_BUS_INDEX = 100_000_000  #: pandapower allocates arrays as long as the highest index
# The elements that are modelled, each with the numbers that it must have when in service.
_NEEDED = {
    "bus": "vn_kv",
    "ext_grid": "vm_pu va_degree",
    "gen": "p_mw vm_pu scaling",
    "sgen": "p_mw q_mvar scaling",
    "load": "p_mw q_mvar scaling",
    "storage": "p_mw q_mvar scaling",
    "asymmetric_load": "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling",
    "asymmetric_sgen": "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling",
    "motor": "pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
    "shunt": "p_mw q_mvar step",
    "svc": "x_l_ohm x_cvar_ohm set_vm_pu thyristor_firing_angle_degree",
    "ssc": "set_vm_pu",
    "ward": "ps_mw qs_mvar pz_mw qz_mvar",
    "xward": "ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm vm_pu",
    "dcline": "p_mw loss_percent loss_mw vm_from_pu vm_to_pu",
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km parallel",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent parallel",
    "trafo3w": "sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv",
    "impedance": "rft_pu xft_pu rtf_pu xtf_pu sn_mva",
    "switch": "",
}
_POSITIVE = ("vn_", "vm_", "sn_", "length_km", "parallel", "cos_phi", "efficiency_percent")
_BUS_COLUMNS = ["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]
_LIMIT_COLUMNS = [
    f"{end}_{what}" for end in ("min", "max") for what in ("p_mw", "q_mvar", "vm_pu", "i_ka")
]
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
REFUSED_TABLES = (
    "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bus_dc", "line_dc",
    "load_dc", "source_dc",
)  # fmt: skip
REFUSED_OPTIONS = ("distributed_slack", "tdpf")
WARNED_OPTIONS = ("pf_options", "pf_options_nminus1")  #: those of ``run_contingency``


def column(table: pd.DataFrame, name: str, default: float | np.ndarray) -> np.ndarray:
    """An optional column of numbers, with ``default`` where it has none."""
    if name not in table:
        return np.full(len(table), default, dtype=float)
    cells = table[name]
    values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    for row in np.flatnonzero(np.isnan(values) & pd.notna(cells.to_numpy()))[:1]:
        raise InputError(f"{name} holds {cells.iloc[row]!r} at index {cells.index[row]}.")
    return np.where(np.isnan(values), default, values)


def running(net: Any, element: str) -> pd.DataFrame:
    """The elements that are in service, at a bus that is."""
    table = net[element]
    return table[table.in_service.astype(bool) & net.bus.in_service.loc[table.bus].to_numpy(bool)]


def labels(element: str, table: pd.DataFrame, chosen: Any = slice(None)) -> list[str]:
    return [f"{element} {index}" for index in table.index[chosen]]


def shunt_controllers(net: Any) -> pd.Series:
    """The controllers in service that switch a shunt by pandapower's own rule."""
    from pandapower.control.controller.shunt_control import DiscreteShuntController

    active = net.controller.object[column(net.controller, "in_service", 1) > 0]
    return active[[type(controller) is DiscreteShuntController for controller in active]]


def tap_controllers(net: Any) -> pd.Series:
    """Likewise those that move the taps of two-winding transformers."""
    from pandapower.control import ContinuousTapControl, DiscreteTapControl

    active = net.controller.object[column(net.controller, "in_service", 1) > 0]
    kinds = DiscreteTapControl, ContinuousTapControl
    return active[[type(x) in kinds and x.element == "trafo" for x in active]]


def _refuse(element: str, table: pd.DataFrame, bad: Any, cause: str) -> None:
    if np.any(bad):
        raise InputError(f"{element} {listing(table.index[np.asarray(bad)])}: {cause}.")


def check_tables(net: Any) -> None:
    """Refuse the faults that pandapower passes over, or reports without naming the element."""
    index = net.bus.index
    if len(index) == 0:
        raise InputError("the net has no bus.")
    outside = (index < 0) | (index > MAX_BUS_INDEX) | (index % 1 != 0)
    _refuse("bus", net.bus, outside, f"an index is a whole number from 0 to {MAX_BUS_INDEX:,}")
    for element, needed in _NEEDED.items():
        table, state = net[element], "closed" if element == "switch" else "in_service"
        _refuse(element, table, table.index.duplicated(), "the index is used twice")
        _refuse(element, table, ~table[state].isin([True, False]), f"{state} is not true or false")
        for name in table.columns.intersection(_BUS_COLUMNS):
            _refuse(element, table, ~table[name].isin(index), f"its {name} is not in net.bus")
        for name in table.columns.intersection(_LIMIT_COLUMNS):
            column(table, name, np.nan)  # a limit may be missing, but not text
        for name in needed.split():
            values, positive = column(table, name, np.nan), name.startswith(_POSITIVE)
            bad = ~np.isfinite(values) | (positive & (values <= 0))
            cause = f"{name} must be a {'positive ' if positive else ''}number"
            _refuse(element, table, bad & table[state].to_numpy(bool), cause)
    switch = net.switch
    _refuse("switch", switch, ~switch.et.isin(_SWITCHED), f"et must be one of {listing(_SWITCHED)}")
    for kind, element in _SWITCHED.items():
        missing = (switch.et == kind) & ~switch.element.isin(net[element].index)
        _refuse("switch", switch, missing, f"its element is not in net.{element}")
    if not (len(running(net, "ext_grid")) or running(net, "gen").slack.any()):
        raise InputError("no external grid or slack generator is in service.")


def refuse_unmodelled(net: Any) -> None:
    """Refuse whatever would otherwise be left out in silence."""
    found = []
    tables = {name: net[name] for name in REFUSED_TABLES if name in net}
    tables["controller"] = net.controller.drop(
        [*shunt_controllers(net).index, *tap_controllers(net).index]
    )
    tables["ssc"] = net.ssc[~net.ssc.controllable.astype(bool)]
    for name, table in tables.items():
        if (used := column(table, "in_service", 1) > 0).any():
            found.append(f"{name} {listing(table.index[used])}")
    loads, options = running(net, "load"), net.user_pf_options
    dependent = loads.filter(regex="^const_[zi]").astype(float).fillna(0).ne(0).any(axis=1)
    if dependent.any() and options.get("voltage_depend_loads", True):
        found.append(
            f"voltage-dependent load {listing(loads.index[dependent])} (for constant power, call "
            "pandapower.set_user_pf_options(net, voltage_depend_loads=False))"
        )
    sgens = running(net, "sgen")
    if (curved := column(sgens, "reactive_capability_curve", 0) > 0).any():
        found.append(f"the reactive capability curve of sgen {listing(sgens.index[curved])}")
    found += [f"the option {name}" for name in REFUSED_OPTIONS if options.get(name)]
    if found:
        raise InputError(
            f"not modelled: {'; '.join(found)}. Take them out of service or replace them."
        )


def name_simplified(net: Any, remarks: Remarks) -> None:
    """Note the limits that are not checked, and the elements that no transfer moves."""
    gens, switch = running(net, "gen"), net.switch
    buses = net.bus.loc[gens.bus]
    narrower = column(gens, "min_vm_pu", 0) > column(buses, "min_vm_pu", 0)
    narrower |= column(gens, "max_vm_pu", 2) < column(buses, "max_vm_pu", 2)
    remarks.count(
        "Gens whose min_vm_pu and max_vm_pu are narrower than their bus's",
        labels("gen", gens, narrower),
        "Only the bus's band is checked.",
        doubtful=True,
    )
    fusing = (switch.et == "b") & switch.closed.astype(bool) & ~(column(switch, "z_ohm", 0) > 0)
    remarks.count(
        "Closed bus switches with an in_ka and no z_ohm",
        labels("switch", switch, fusing & (column(switch, "in_ka", 0) > 0)),
        "As in pandapower, their current is unknown, so it is not checked.",
        doubtful=True,
    )
    others = ("storage", "motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen")
    remarks.count(
        "Storage, motors, wards and asymmetric elements",
        [label for element in others for label in labels(element, running(net, element))],
        "They take no part in a transfer or in balancing.",
    )
    links = labels("dcline", net.dcline, net.dcline.in_service.to_numpy(bool))
    remarks.count("DC lines", links, "Each carries its scheduled MW, less losses.")
    for name in WARNED_OPTIONS:
        if net.user_pf_options.get(name):
            remarks.warn(f"The options in {name} are not used; the net's own hold in every case.")
