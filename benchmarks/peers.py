"""The same transfers, traced by other tools. Each function returns seconds for one sample."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from pttc_toolkit.grid.load import matpower_folder
from pttc_toolkit.grid.matlab import read_fields


def _case(study: Any) -> tuple[dict[str, Any], list[tuple[int, ...]], np.ndarray, np.ndarray]:
    """The MATPOWER matrices, each case's open branches, and the shares of units and buses."""
    name = study.network.name.removeprefix("matpower:")
    fields = read_fields((matpower_folder() / f"{name}.m").read_text())
    case = {key: fields[key] for key in ("baseMVA", "bus", "gen", "branch")}
    transfer = study.settings.transfer
    outages = [sum(map(study.network.branch, c), ()) for c in ((), *study.settings.contingencies)]
    units = np.isin(case["gen"][:, 0], transfer.sources) * np.maximum(case["gen"][:, 1], 0)
    loads = np.isin(case["bus"][:, 0], transfer.sinks) * np.maximum(case["bus"][:, 2], 0)
    return case, outages, units / units.sum(), loads / loads.sum()


def lightsim2grid(study: Any, transfer_mw: float) -> Callable[[], None]:
    """A function that traces every case from 0 to ``transfer_mw``, with no limit at all."""
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.continuationPowerflow import ContinuationPowerFlow
    from lightsim2grid.network import init_from_matpower

    case, outages, units, loads = _case(study)
    traces = []
    for opened in outages:
        variant = copy.deepcopy(case)
        variant["branch"][list(opened), 10] = 0
        grid = init_from_matpower(variant)
        grid.consider_only_main_component()
        at = [load.bus_id for load in grid.get_loads()]
        q_per_p = case["bus"][at, 3] / np.where(loads[at] > 0, case["bus"][at, 2], 1)
        direction = {
            "gen_p": transfer_mw * units,
            "load_p": transfer_mw * loads[at],
            "load_q": transfer_mw * loads[at] * q_per_p,
        }
        if not np.isclose(direction["load_p"].sum(), transfer_mw):
            raise RuntimeError("lightsim2grid's loads do not match the case's buses")
        traces.append((ContinuationPowerFlow(grid, AlgorithmType.NRSing_KLU), direction))

    def run() -> None:
        for solver, direction in traces:
            result = solver.run(direction=direction, stop_at_lam=1.0, adapt_step=True)
            if not result.success:
                raise RuntimeError(f"lightsim2grid: {result.msg}")

    return run
