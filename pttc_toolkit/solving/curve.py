"""One traced curve: its points and events, and its end point as a state of the grid."""

from itertools import compress

import numpy as np
import xarray as xr

from .. import cpf
from ..continuation import curve_dataset
from ..errors import InputError
from ..formats.pandapower.export import OperatingPoint
from .model import Model
from .records import unsolved, with_intact


def _bound(model: Model, record: np.ndarray, sample: cpf.Samples, solver: cpf.Solver) -> tuple:
    """The bound of the limit that a record names, as a variable with its unit."""
    job = model.baseline.with_ptdfs(cpf.Jobs.of(0, record["case"], 0.0), sample, solver)
    read, row = solver.read(model.baseline.table, sample, job, False), record["limit"]
    return (), read.widened[0, row], {"units": str(read.limits.unit[row])}


def trace_curve(
    model: Model, case: int, sample: cpf.Samples, step: float, solver: cpf.Solver
) -> xr.Dataset:
    """The voltages and flows along the transfer, the events on the way, and the last limit."""
    intact = model.trace_case(0, sample, solver, 0.0)
    job = model.baseline.with_ptdfs(cpf.Jobs.of(0, case), sample, solver)
    curve = solver.curve(model.baseline.table, sample, job, step)
    record = with_intact(np.array([curve.result]), intact)
    if not cpf.is_settled(solver.problem, sample):  # the curve is that of a mere guess
        record = unsolved(1, len(model.layout.interfaces))
        record["case"] = case
        curve = cpf.Curve(
            record[0], curve.transfer_mw[:0], curve.voltage[:0], curve.flow_mva[:0], []
        )
    facts = {name: values[0] for name, values in model.describe(record).items()}
    if record["outcome"][0] == cpf.LIMIT:
        facts["limit_in_force"] = _bound(model, record[0], sample, solver)
    ending = record["transfer_mw"][0], facts["limit"], facts["element"]
    facts = {"transfer_mw": ("point", curve.transfer_mw)} | facts
    return curve_dataset(model.network, curve, "event_mw", ending, facts)


def _added(
    model: Model, features: np.ndarray, end: cpf.EndPoint
) -> list[tuple[str, str, int, complex]]:
    """What the inputs add to the network's own loads and plants, by the names of their columns."""
    network, inputs, fleet = model.network, model.inputs, model.layout.fleet
    names = [inputs.columns[j].name for j in inputs.source]
    vm, added = np.abs(end.voltage)[network.buses.node], []
    for feature, bus, is_load, mva in inputs.bus_changes(features):
        impedance, current = inputs.dependent[:, bus].reshape(2, 2) * is_load
        p, q = 1 + impedance * (vm[bus] ** 2 - 1) + current * (vm[bus] - 1)
        added.append(
            ("load" if is_load else "sgen", names[feature], bus, mva.real * p + 1j * mva.imag * q)
        )
    weather = [(kind, x) for kind in ("wind", "solar") for x in getattr(model.settings, kind)]
    idle = network.idle
    plants = [
        (name or origin, bus, 0.0)
        for name, origin, bus in zip(idle.name, idle.origin, idle.bus, strict=True)
    ]
    plants += [(f"{kind}_{x.bus}", network.bus(x.bus), x.scheduled_mw) for kind, x in weather]
    for unit, (name, bus, scheduled) in enumerate(plants, start=len(network.units.node)):
        mw = end.output[unit] - scheduled
        added.append(("sgen", str(name), bus, mw * (1 + 1j * fleet.q_per_p[unit])))
    return added


def _acted(
    model: Model, end: cpf.EndPoint, sample: cpf.Samples
) -> list[tuple[str, str, int, complex]]:
    """What the case's actions add to the loads and the generation, at these voltages."""
    node, added = model.network.buses.node, []
    taken = end.delta_p_mw * (1 + 1j * sample.q_per_p[0])
    for acted in end.actions:
        change, vm = acted.change, abs(end.voltage[node[acted.change.bus]])
        own = {m for m, _, _ in acted.diversions}
        of_transfer = change.share.real * sum(taken[m] for m in own)
        if change.kind == "generation":
            is_source = all(m < model.layout.participants.n_sources for m in own)
            mva = acted.mva + (of_transfer if is_source else -of_transfer)
            added.append(("sgen", "action", change.bus, mva))
        elif change.kind == "load":
            p, q = acted.at_voltage(vm) * [acted.mva.real, acted.mva.imag]
            added.append(("load", "action", change.bus, complex(p, q) + of_transfer))
            if change.to_bus >= 0:
                added.append(("load", "action", change.to_bus, -acted.mva - of_transfer))
        else:
            added.append(("load", "action", change.bus, acted.mva.real * vm**2))
    return added


def _compensated(model: Model, end: cpf.EndPoint) -> list[tuple[str, str, int, complex]]:
    """The Mvar that compensators add to their stored ones. Units at their bus give theirs first."""
    network, units, added = model.network, model.network.units, []
    regulates = units.regulates & (end.running[: len(units.node)] > 0)
    left = end.q_output_mvar.copy()
    for device in compress(model.layout.regulation.compensators, end.compensates):
        if device.unit >= 0:  # it is exported as that unit
            continue
        node, scale = device.node, abs(end.voltage[device.node]) ** device.exponent
        of_units = np.clip(left[node], *units.q_range_mvar[regulates & (units.node == node)].sum(0))
        mvar = np.clip(left[node] - of_units, *(scale * np.array(device.range_mvar)))
        left[node] -= mvar
        bus = int(np.argmax(network.buses.node == node))
        added.append(("sgen", "compensator", bus, 1j * (mvar - device.fixed_mvar)))
    return added


def limit_point(
    model: Model, case: int, features: np.ndarray, sample: cpf.Samples, solver: cpf.Solver
) -> OperatingPoint:
    """The state of the grid at the limit of one row in one case."""
    record, layout, network = model.trace_case(case, sample, solver), model.layout, model.network
    if record["outcome"] == cpf.FAILED or not (
        cpf.is_solved(record) and cpf.is_settled(solver.problem, sample)
    ):
        name = layout.case_names[case]
        raise InputError(f"case {name} has no solved state for these inputs, so none to export.")
    end, branches, count = solver.end_point(), network.branches, len(network.units.node)
    added = _added(model, features, end) + _acted(model, end, sample)
    unit_mw = end.output[:count].copy()
    taken = np.split(end.delta_p_mw, [layout.participants.n_sources])
    q_per_p = sample.q_per_p[0, layout.participants.n_sources :]
    for side, mw in zip((layout.sources, layout.sinks), taken, strict=True):
        if side.is_load:
            powers = zip(side.bus, mw * (1 + 1j * q_per_p), strict=True)
            added += [("load", "transfer", bus, mva) for bus, mva in powers]
        else:
            is_new = side.unit < 0
            unit_mw[side.unit[~is_new]] += side.sign * mw[~is_new]
            powers = zip(side.bus[is_new], mw[is_new] + 0j, strict=True)
            added += [("sgen", "transfer", bus, mva) for bus, mva in powers]
    factor, rating = np.ones(len(end.circuits), complex), np.full(len(end.circuits), np.nan)
    switched = np.zeros(layout.problem.n_nodes)
    switched[layout.banks.node] = sample.zip_mva[0, : len(layout.banks.node), 1] / network.base_mva
    for control, setting in end.settings:
        if control.kind == "tap":
            factor[control.element // 2] = setting / control.stored
        elif control.kind == "shunt":
            switched[control.element] = (setting - control.stored) / network.base_mva
    factor[[shifter.branch for shifter in layout.regulation.shifters]] *= np.exp(1j * end.shift)
    added += _compensated(model, end)
    for column, mva in zip(model.inputs.bounds, sample.rating_mva[0], strict=True):
        if column.kind == "rating":
            rating[column.targets[0]] = mva
    for acted in (x for x in end.actions if x.change.kind.endswith("shunt")):
        switched[network.buses.node[acted.change.bus]] += acted.mva.imag / network.base_mva
    q_range_mvar = network.units.q_range_mvar.copy()
    for unit, p_mw, *limits in layout.regulation.curves:
        q_range_mvar[unit] = [np.interp(unit_mw[unit], p_mw, mvar) for mvar in limits]
    for device in (x for x in layout.regulation.compensators if x.unit >= 0):
        scale = abs(end.voltage[device.node]) ** device.exponent
        q_range_mvar[device.unit] = scale * np.array(device.range_mvar)
    return OperatingPoint(
        voltage_pu=end.voltage,
        in_service=end.circuits > 0,
        tap_factor=factor,
        tap_at_to_end=layout.problem.arrays["controls"]["plain_end"] % 2 == 0,
        running=end.running[:count] > 0,
        unit_mw=unit_mw,
        q_range_mvar=q_range_mvar,
        added=added,
        circuits_out=np.rint(branches.circuits * (1 - end.circuits) * (end.circuits > 0)).astype(
            int
        ),
        shunt_change_pu=switched,
        slack=end.is_slack,
        rating_mva=rating,
    )
