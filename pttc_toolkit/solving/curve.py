"""One traced curve: its points and events, and its end point as a state of the grid."""

import numpy as np
import xarray as xr

from ..cpf import workspace as codes
from ..cpf.solver import Tracer
from ..datasets import labelled
from ..errors import InputError
from ..grid.to_pandapower import OperatingPoint
from .injections import Operating
from .model import Model

_REACTIVE = {1: "q_max", -1: "q_min", 0: "q_release"}


def _event(model: Model, kind: int, element: int, value: int) -> tuple[str, str]:
    if kind == codes.REACTIVE:
        return _REACTIVE[value], model.node_label(element)
    if kind == codes.TAP:
        tap = model.taps[element]
        ratio = tap.lowest + value * tap.step
        return f"tap {ratio:.6g}", model.network.branch_labels[tap.branch]
    bound = "p_max" if element < model.members.n_sources else "p_min"
    return bound, model.node_label(model.members.node[element])


def trace_curve(
    model: Model, case: int, state: Operating, step: float, tracer: Tracer
) -> xr.Dataset:
    """The voltages along the transfer, the events on the way, and the limit that ends it."""
    result, log, voltages = tracer.log(model.prepare(case, tracer)[0], state.samples, np.inf, step)
    ending = {k: v[0] for k, v in model.describe(np.append(result, case)[None]).items()}
    kept = log[:, 0] <= result[codes.TRANSFER] + 1e-3
    log, voltages = log[kept], voltages[kept]
    events = [
        (transfer, *_event(model, int(kind), int(element), int(value)))
        for transfer, kind, element, value in log[log[:, 1] != codes.STEP]
    ]
    events.append((result[codes.TRANSFER], ending["limit"], ending["element"]))
    event_mw, kinds, elements = zip(*events, strict=True)
    buses = model.network.buses
    voltage = np.where(tracer.voltage() == 0, np.nan, voltages)[:, buses.node]
    variables = {
        "transfer_mw": ("point", log[:, 0]),
        "vm_pu": (("point", "bus"), np.abs(voltage)),
        "va_degree": (("point", "bus"), np.degrees(np.angle(voltage))),
        "event_mw": ("event", np.array(event_mw)),
        "event_kind": ("event", np.array(kinds, dtype=object)),
        "event_element": ("event", np.array(elements, dtype=object)),
    }
    return labelled(variables | ending, {"bus": buses.number})


def limit_point(model: Model, case: int, state: Operating, tracer: Tracer) -> OperatingPoint:
    """The state of the grid at the limit of one row in one case."""
    in_service = model.prepare(case, tracer)[0].in_service.copy()  # this may move the tracer
    record = model.trace_case(case, state, tracer)
    outcome = record[codes.OUTCOME]
    if outcome == codes.FAILED or (outcome == codes.COLLAPSE and record[codes.INSECURE]):
        name = model.contingencies[case].name
        raise InputError(f"case {name} has no solved state for these inputs, so none to export.")
    network, inputs = model.network, model.inputs
    change = state.change_mw[0] * (inputs.p + 1j * inputs.q)
    added = [
        ("sgen" if k in inputs.plants else "load", inputs.columns[inputs.source[k]].name, bus, mva)
        for k, (bus, mva) in enumerate(zip(inputs.bus, change * inputs.p, strict=True))
        if k in inputs.plants or inputs.is_load[k]
    ]
    unit_mw = state.unit_mw[0].copy()
    taken = np.split(tracer.allocation()[0], [model.members.n_sources])
    q_per_p = model.members.q_per_p[model.members.n_sources :]
    for side, mw in zip(inputs.sides, taken, strict=True):
        if side.is_load:
            powers = zip(side.index, mw * (1 + 1j * q_per_p), strict=True)
            added += [("load", "transfer", bus, mva) for bus, mva in powers]
        else:
            unit_mw[side.index] += side.sign * mw
    in_service[inputs.switched] &= state.samples.status[0] > 0
    factor = np.ones(len(in_service))
    for tap, rung in zip(model.taps, tracer.w.tap_rung, strict=True):
        factor[tap.branch] = (tap.lowest + rung * tap.step) / abs(
            network.branches.ratio[tap.branch]
        )
    return OperatingPoint(tracer.voltage(), in_service, factor, model.running(case), unit_mw, added)
