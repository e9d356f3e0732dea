"""The capacitor banks of a pandapower net, and the shunts that a controller switches."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid.network import NO_SHUNTS, Shunts
from ..remarks import Remarks
from .checks import column, running, shunt_controllers

MAX_LEVELS = 1000  #: of the switched shunts at one node together


def _mvar_by_step(net: Any, index: int) -> pd.Series:
    """The Mvar that a shunt's characteristic draws at its rated voltage, by step."""
    table = net.shunt_characteristic_table
    own = table[table.id_characteristic == net.shunt.id_characteristic_table[index]]
    return pd.Series(own.q_mvar.to_numpy(float), own.step.to_numpy(float))


def _steps(row: pd.Series, increment: float) -> np.ndarray:
    """The steps that a controller reaches from the stored one."""
    top = max(row.max_step, row.step)
    if not (increment > 0 and 0 <= top / increment <= MAX_LEVELS):
        raise InputError(
            f"shunt {row.name}: max_step and its controller's increment must give at most "
            f"{MAX_LEVELS} steps."
        )
    return np.unique([*np.arange(row.step % increment, top, increment), 0, row.step, top])


def banks(
    net: Any, node_of: np.ndarray, node_kv: np.ndarray, remarks: Remarks
) -> tuple[np.ndarray, Shunts]:
    """The susceptance of the capacitors at each node, and the switched shunts."""
    table = running(net, "shunt")
    node = pd.Series(node_of[table.bus.to_numpy(int)], table.index)
    rated_kv = column(table, "vn_kv", net.bus.vn_kv[table.bus].to_numpy(float))
    pu_per_mvar = pd.Series(-((node_kv[node] / rated_kv) ** 2) / net.sn_mva, table.index)
    tabled = pd.Series(column(table, "step_dependency_table", 0) > 0, table.index)
    stored = (table.q_mvar * table.step).astype(float)
    for index in table.index[tabled]:
        stored[index] = _mvar_by_step(net, index)[float(table.step[index])]
    stored *= pu_per_mvar

    found: dict[int, tuple[float, np.ndarray, tuple[float, float]]] = {}
    switched, frozen = [], []
    for controller in shunt_controllers(net):
        if (index := controller.shunt_index) not in table.index or index in switched:
            continue
        steps = _steps(table.loc[index], controller.increment)
        if tabled[index]:
            mvar = _mvar_by_step(net, index).reindex(steps).dropna().to_numpy()
        else:
            mvar = steps * table.q_mvar[index]
        band = controller.vm_set_pu - controller.tol, controller.vm_set_pu + controller.tol
        if not 0 < band[0] <= band[1] < np.inf:
            raise InputError(f"shunt {index}: its controller's vm_set_pu and tol give no band.")
        now, levels, shared = found.get(node[index], (0.0, np.zeros(1), band))
        levels = np.unique(np.add.outer(levels, mvar * pu_per_mvar[index]).round(12))
        local = node_of[controller.controlled_bus] == node[index]
        if local and band == shared and len(levels) <= MAX_LEVELS + 2:
            found[node[index]] = now + stored[index], levels, band
            switched.append(index)
        else:
            frozen.append(index)
    remarks.count(
        "Shunts with a controller",
        [f"shunt {index}" for index in switched],
        "They stay at their stored step unless the study sets balance.switched_shunts or "
        "controls.shunts, and only their Mvar change then.",
    )
    remarks.count(
        "Shunts that control another bus, or share a bus with one of another set point",
        [f"shunt {index}" for index in frozen],
        "They always stay at their stored step.",
        doubtful=True,
    )
    capacitors = np.bincount(node, stored.clip(lower=0), len(node_kv)).astype(float)
    if not found:
        return capacitors, NO_SHUNTS
    stored_pu, ladders, bands = zip(*found.values(), strict=True)
    width = max(map(len, ladders))
    return capacitors, Shunts(
        node=np.array(list(found)),
        stored_pu=np.array(stored_pu),
        levels_pu=np.array([np.pad(x, (0, width - len(x)), "edge") for x in ladders]),
        continuous=np.zeros(len(found), dtype=bool),
        band_pu=np.array(bands),
    )
