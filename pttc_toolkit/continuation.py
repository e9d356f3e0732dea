"""The continuation power flow as a primitive: a grid and a direction in, a curve out."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from . import cpf
from .datasets import labelled
from .display import at_limit
from .errors import InputError, located, warn
from .formats.load import load_network
from .grid.lists import Contingency
from .grid.network import Network
from .grid.outages import named_outage

#: What results give of the complex voltages, and of the complex flows into both ends of branches.
OF_BUSES: dict[str, Any] = {"vm_pu": np.abs, "va_degree": partial(np.angle, deg=True)}
OF_BRANCHES: dict[str, Any] = {
    "flow_mw": lambda flow: flow[..., 0].real,
    "flow_mvar": lambda flow: flow[..., 0].imag,
    "flow_mva": lambda flow: np.maximum(abs(flow[..., 0]), abs(flow[..., 1])),
}
_REASONS = {
    "collapse": "it reached the nose of the curve",
    "target": "it reached the lam that was asked for",
    "end_of_curve": "the lower branch could be followed no further",
    "failed": "the solver could not go on, and had met no nose",
}


def continuation_power_flow(
    network: Any,
    target: Any = None,
    dp_mw: Mapping[Any, float] | None = None,
    dq_mvar: Mapping[Any, float] | None = None,
    outages: Sequence[str] = (),
    stop_at: str | float = "nose",
    q_limits: bool = True,
    q_release: bool = True,
    step: float = 0.1,
) -> xr.Dataset:
    """Trace the power flow as the injections move along a direction, equations (2) to (4).

    The slack takes the rest, with no limits, and no unit stops at its Pmax.

    Parameters
    ----------
    network, target : anything that `load_network` takes
        ``target`` is the same grid with the loads and generation of ``lam`` = 1, as in ``runcpf``.
    dp_mw, dq_mvar : dict
        In place of ``target``: what each bus injects for each unit of ``lam``. A load is negative.
    outages : list of str
        Branches and units that are out together, such as ``["4-5", "gen 2"]``.
    stop_at : "nose", "limit", "full" or float
        ``"limit"`` is the grid's first voltage or thermal limit. ``"full"`` goes round the nose
        and down the lower branch, to ``lam`` = 0 or as far as it goes. A number is a ``lam``.
    q_limits, q_release : bool
        Whether a unit stops at its reactive limit, and whether it may later leave it.
    step : float
        The longest step. A step of 1 moves no voltage by more than 0.03 pu.

    Returns
    -------
    Dataset
        ``lam``, voltages and flows over ``point``; the events; ``max_lam`` and ``stop_reason``.

    Examples
    --------
    >>> curve = continuation_power_flow("matpower:case9", dp_mw={5: -30, 2: 30}, dq_mvar={5: -10})
    >>> curve.stop_reason.item()
    'it reached the nose of the curve'
    """
    grid, is_number = load_network(network), isinstance(stop_at, Real) and stop_at is not True
    if not (0 < float(stop_at) < np.inf if is_number else stop_at in ("nose", "limit", "full")):
        raise InputError(f"stop_at is {stop_at!r}; give 'nose', 'limit', 'full' or a lam above 0.")
    check_step(step)
    if q_limits not in (True, False) or q_release not in (True, False):
        raise InputError("q_limits and q_release are each True or False.")
    if (target is None) == (dp_mw is None and dq_mvar is None):
        raise InputError("give the direction either as target, or as dp_mw and dq_mvar.")
    if target is None:
        direction = _at_nodes(grid, dp_mw, "dp_mw") + 1j * _at_nodes(grid, dq_mvar, "dq_mvar")
    else:
        with located("target"):
            direction = _towards(grid, load_network(target))
    labels = [outages] if isinstance(outages, str) else [] if outages is None else list(outages)
    if not all(isinstance(label, str) for label in labels):
        raise InputError(
            f"outages is {outages!r}; give one list of names, such as ['4-5', 'gen 2']."
        )
    with located("outages"):
        cases = [Contingency("base")] + ([named_outage(grid, labels)] if labels else [])

    size_mw = np.abs(direction).sum() / 2  # of the transfer that stands for lam = 1
    if size_mw == 0:
        raise InputError("the direction is all zeros, so nothing changes with lam.")
    count = len(grid.units.node)
    fleet = cpf.Fleet(grid.units.node, np.zeros(count), grid.units.p_range_mw, q_limits, q_release)
    watched = cpf.Monitoring(
        _own_limits(grid) if stop_at == "limit" else {}, grid.branches.by_current
    )
    solver = cpf.Solver(cpf.Problem(grid, fleet, watched, fixed_mva=direction / size_mw))
    sample, case = _base_sample(solver.problem), len(cases) - 1
    cpf.compile_kernels()
    table = cpf.cold_start(solver, cpf.CaseTable.of(solver.problem, cases), sample)
    if cpf.solution(solver, table, sample, case) is None:
        after = f" without {cases[case].name}" if case else ""
        raise InputError(f"{grid.name}{after} has no power flow solution at lam = 0.")
    _check_direction(grid, direction, solver.end_point(), q_limits)
    stop_mw = float(stop_at) * size_mw if is_number else np.inf
    job = cpf.Jobs.of(0, case, stop_mw, passes_noses=stop_at == "full")
    return _described(solver.problem, solver.curve(table, sample, job, step), size_mw)


def check_step(step: Any) -> None:
    """Refuse a step length that is out of range."""
    if not isinstance(step, Real) or not 0.005 <= float(step) <= 1:
        raise InputError(f"step is {step}; give a value between 0.005 and 1.")


def _at_nodes(network: Network, by_bus: Mapping[Any, float] | None, name: str) -> np.ndarray:
    total = np.zeros(len(network.nodes.slack))
    with located(name):
        if by_bus is not None and not hasattr(by_bus, "items"):
            raise InputError("give a dict from bus to power, such as {5: -30, 2: 30}.")
        for bus, power in () if by_bus is None else by_bus.items():
            if not isinstance(power, Real) or not np.isfinite(float(power)):
                raise InputError(f"bus {bus} has {power!r}; give a finite number.")
            total[network.buses.node[network.bus(bus)]] += power
    return total


def _by_node(network: Network, node: np.ndarray, mva: np.ndarray) -> np.ndarray:
    total = np.zeros(len(network.nodes.slack), dtype=complex)
    np.add.at(total, node, mva)
    return total


def _towards(base: Network, target: Network) -> np.ndarray:
    """The change of each node's injection. The two grids must differ in nothing else."""

    def parts(grid: Network) -> dict[str, np.ndarray]:
        nodes, buses, branches, units = grid.nodes, grid.buses, grid.branches, grid.units
        return {
            "buses": np.append(buses.number, buses.node),
            "branches": np.column_stack([branches.nodes, branches.in_service, branches.y_pu]),
            "shunts or base": np.append(nodes.shunt_pu, grid.base_mva),
            "voltage controls": np.append(units.node[units.regulates], np.flatnonzero(nodes.slack)),
            "voltage set points": nodes.v_set_pu[units.node[units.regulates]],
            "voltage-dependent loads": np.append(buses.current_mva, buses.impedance_mva),
        }

    def injection(grid: Network) -> np.ndarray:
        units, load = grid.units, _by_node(grid, grid.buses.node, grid.buses.load_mva)
        output = np.where(units.regulates, units.output_mva.real, units.output_mva)
        return grid.nodes.fixed_mva + _by_node(grid, units.node, output) - load

    for (name, ours), theirs in zip(parts(base).items(), parts(target).values(), strict=True):
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-9, atol=1e-12):
            raise InputError(f"it has other {name}; only constant loads and generation may differ.")
    return injection(target) - injection(base)


def _own_limits(network: Network) -> dict[str, cpf.Limits]:
    buses, branches = network.buses, network.branches
    bands = np.array([network.node_band(band) for band in (buses.band_pu, buses.outage_band_pu)])
    ratings = np.array([branches.rating_mva, branches.outage_rating_mva])
    return {"voltage": cpf.Limits.of(bands), "thermal": cpf.Limits.of(ratings)}


def _base_sample(problem: cpf.Problem) -> cpf.Samples:
    network, buses = problem.network, problem.network.buses
    load, impedance, current = (
        _by_node(network, buses.node, mva)
        for mva in (buses.load_mva, buses.impedance_mva, buses.current_mva)
    )
    injection = network.nodes.fixed_mva - load + impedance + current
    dependent = np.column_stack([impedance.conj(), current])[problem.zip_nodes]
    arrays = {"p_mw": injection.real, "q_mvar": injection.imag, "demand_mw": load.real}
    arrays |= {"zip_mva": dependent.view(float), "unit_mw": network.units.output_mva.real}
    return cpf.Samples.of(problem, 1, **arrays)


def _check_direction(
    network: Network, direction: np.ndarray, start: cpf.EndPoint, q_limits: bool
) -> None:
    if len(dead := np.flatnonzero((direction != 0) & (start.voltage == 0))):
        label = network.node_labels[dead[0]]
        raise InputError(f"bus {label} is part of the direction, but is cut off from every slack.")
    units = network.units
    is_free = ~np.isfinite(units.q_range_mvar).any(axis=1) | (not q_limits)
    takes_q = np.isin(
        np.arange(len(direction)), units.node[units.regulates & is_free & (start.running > 0)]
    )
    if not np.where(takes_q, direction.real, direction)[~start.is_slack].any():
        raise InputError(
            "the slack and the units' Mvar take up the whole direction: no flow moves."
        )


def _described(problem: cpf.Problem, curve: cpf.Curve, size_mw: float) -> xr.Dataset:
    result, lam = curve.result, curve.transfer_mw / size_mw
    (limit,), (element,) = problem.limits.name_endings(np.array([result]))
    has_turned = any(kind == "collapse" for _, kind, _ in curve.events)
    if result["outcome"] == cpf.CLEAR:
        limit = "target"
    elif has_turned and lam[-1] < lam.max():
        limit = "end_of_curve"
    reason = _REASONS.get(limit) or f"it met a limit: {at_limit(limit, element)}"
    if limit == "target" and has_turned:
        reason = "it came down the lower branch to lam = 0"
    if result["insecure"]:
        reason = f"a limit is broken at lam = 0: {at_limit(limit, element)}"
    if limit == "failed":
        warn(f"The curve ends at lam = {lam[-1]:.6g}: {reason}. So max_lam is only a lower bound.")
    curve = curve._replace(events=[(x[0] / size_mw, x[1], x[2]) for x in curve.events])
    variables = {"lam": ("point", lam), "max_lam": lam.max(), "stop_reason": reason}
    variables |= {name: result[name] for name in ("insecure", "lost_load_mw", "lost_generation_mw")}
    ending = (lam[-1], limit, element)
    return curve_dataset(problem.network, curve, "event_lam", ending, variables)


def curve_dataset(
    network: Network, curve: cpf.Curve, axis: str, ending: tuple[float, str, str], more: dict
) -> xr.Dataset:
    """A curve's voltages, flows and events, of which the ``ending`` is the last."""
    events = curve.events
    if events and events[-1][1] == ending[1]:  # the nose at which it ends
        events = events[:-1]
    at, kinds, elements = zip(*events, ending, strict=True)
    voltage, flow = curve.voltage[:, network.buses.node], curve.flow_mva
    variables = {
        **{name: (("point", "bus"), of(voltage)) for name, of in OF_BUSES.items()},
        **{name: (("point", "branch"), of(flow)) for name, of in OF_BRANCHES.items()},
        axis: ("event", np.array(at)),
        "event_kind": ("event", np.array(kinds, dtype=object)),
        "event_element": ("event", np.array(elements, dtype=object)),
        "limit": ending[1],
        "element": ending[2],
    }
    coords = {"bus": network.buses.number, "branch": np.array(network.branch_labels, dtype=object)}
    return labelled(more | variables, coords)
