"""The controls of a PSS/E case. One whose data make no sense is left out, and so stays frozen."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from ...grid.controls import (
    CONSTANT_CURRENT,
    CONSTANT_MVAR,
    MOST_STEPS,
    Compensator,
    Controls,
    RemotePlant,
    Shifter,
    Tap,
)
from ...grid.network import Network
from .branches import Row, windings
from .text import Case


def _commutation_mvar(mw: float, ka: float, ohms: float, degree: float) -> float:
    """What a line-commutated converter draws at a firing or extinction angle.

    ``ohms`` is the commutating reactance of all its bridges. See Kundur (1994), section 10.2.
    """
    angle, drop_kv = np.radians(degree), 3 / np.pi * ohms * ka
    no_load_kv = (mw / ka + drop_kv) / np.cos(angle)
    return float(ka * np.sqrt(max(no_load_kv**2 - (mw / ka) ** 2, 0.0)))


class ControlReader:
    """``group`` numbers the nodes that jumpers join alike, and ``machines`` are those that run."""

    def __init__(
        self, case: Case, network: Network, group: np.ndarray, machines: list[Row]
    ) -> None:
        self.case, self.network, self.group, self.machines = case, network, group, machines
        self.node_of = {number: node for node, number in enumerate(network.buses.number.tolist())}
        links = ([x["from"], x["to"]] for x in case.tables["hvdc"] if x["in_service"])
        buses = chain(*links, *chain(*case.devices.values()))
        self.n_devices = Counter(group[self.node_of[bus]] for bus in buses if bus)

    def _transformers(self, mode: str) -> Iterator[tuple[int, Row]]:
        """Each branch in service whose winding regulates in this mode, with its control."""
        tables, buses = self.case.tables, self.network.buses
        found = list(enumerate(row.get("control") for row in tables["branches"]))
        sides = (winding for row in windings(self.case) for winding in row["windings"])
        for k, winding in enumerate(sides, start=len(found) + len(tables["switches"])):
            control, kv = winding.get("control"), buses.base_kv[self.node_of[winding["bus"]]]
            if not control or control["mode"] != "voltage":
                found.append((k, control))
            elif control["tap_max"] > 3 and kv > 0:  # powerio leaves these ranges in their unit
                found.append((k, control | {x: control[x] / kv for x in ("tap_min", "tap_max")}))
            elif winding.get("nominal_kv") in (None, 0, kv):
                found.append((k, control))
        for k, control in found:
            if control and control["enabled"] and control["mode"] == mode:
                is_sound = control["tap_min"] < control["tap_max"]
                is_sound &= control["band_min"] <= control["band_max"]
                if is_sound and self.network.branches.in_service[k]:
                    yield k, control

    def taps(self) -> Iterator[Tap]:
        for k, x in self._transformers("voltage"):
            band, ratios = (x["band_min"], x["band_max"]), (x["tap_min"], x["tap_max"])
            is_sound = 2 <= x["ntp"] <= MOST_STEPS and ratios[0] >= 0.1 and ratios[1] <= 3
            if is_sound and x["controlled_bus"] in self.node_of:
                yield Tap(
                    k,
                    self.node_of[x["controlled_bus"]],
                    band,
                    tuple(np.linspace(*ratios, x["ntp"])),
                )

    def shifters(self) -> Iterator[Shifter]:
        for k, x in self._transformers("active_flow"):
            yield Shifter(k, (x["band_min"], x["band_max"]), (x["tap_min"], x["tap_max"]))

    def remote_plants(self) -> Iterator[RemotePlant]:
        """The last unit at a bus decides. A plant at the held bus itself takes its share."""
        plants = {self.node_of[x["bus"]]: x for x in self.machines if x["regulates"]}
        slack, group = self.network.nodes.slack, self.group
        held = {node: self.node_of.get(x["regulated_bus"], node) for node, x in plants.items()}
        leaders: dict[int, int] = {}
        for node in plants:
            if held[node] != node and not slack[node] and group[held[node]] not in group[slack]:
                leaders.setdefault(group[held[node]], node)
        for node, row in plants.items():
            if (first := leaders.get(group[held[node]])) is not None and not slack[node]:
                share = row["mvar_share"] if row["mvar_share"] > 0 else 100.0
                yield RemotePlant(node, held[first], plants[first]["vg"], share)

    def _compensator(
        self, bus: float, held: float, v_set: float, low: float, high: float, exponent: int
    ) -> Iterator[Compensator]:
        """One, if it holds its own bus."""
        if held in (0, bus) and low < high and 0.1 < v_set < 10:
            yield Compensator(self.node_of[int(bus)], (v_set, v_set), (low, high), exponent)

    def _with_stored_mvar(self, found: Iterable[Compensator]) -> Iterator[Compensator]:
        """The stored state has only the sum of a bus's devices, so all of them must be here."""
        devices = list(found)
        count = Counter(device.node for device in devices)
        for device in devices:
            if count[device.node] == self.n_devices[self.group[device.node]]:
                mvar = self.network.nodes.fixed_mva[device.node].imag
                yield device._replace(fixed_mvar=float(mvar / count[device.node]))

    def statcoms(self) -> Iterator[Compensator]:
        for x in self.case.facts:
            if x.get("mode", 1) and not x.get("jbus", 0):
                most = x.get("shmx", 9999.0)
                data = x["ibus"], x.get("fcreg", 0), x.get("vset", 1.0), -most, most
                yield from self._compensator(*data, CONSTANT_CURRENT)

    def converters(self) -> Iterator[Compensator]:
        for line in (line for line in self.case.vsc_lines if line.get("mdc", 1)):
            for end in "12":
                x = {key[:-1]: value for key, value in line.items() if key.endswith(end)}
                if x.get("mode", 1) == 1 and x.get("type", 1):
                    data = x["ibus"], x.get("vsreg", 0), x.get("acset", 1.0)
                    limits = x.get("minq", -9999.0), x.get("maxq", 9999.0)
                    yield from self._compensator(*data, *limits, CONSTANT_MVAR)

    def line_commutated(self) -> Iterator[Compensator]:
        """In a case that is unsolved, and so has no Mvar for them, each is at its least angle."""
        for link, x in zip(self.case.tables["hvdc"], self.case.lcc_lines, strict=False):
            ka = link["pt"] / x["vschd"] if x.get("vschd", 0) > 0 else 0.0
            for end, bus, mw in ("r", link["from"], link["pf"]), ("i", link["to"], link["pt"]):
                node, ohms = self.node_of[bus], x.get(f"nb{end}", 1) * x.get(f"xc{end}", 0.0)
                stored = self.network.nodes.fixed_mva[node]
                if link["in_service"] and ka > 0 and stored.real and not stored.imag:
                    mvar = -_commutation_mvar(mw, ka, ohms, x.get(f"anmn{end}", 0.0))
                    yield Compensator(node, (1.0, 1.0), (mvar, mvar), CONSTANT_MVAR)

    def controls(self) -> Controls:
        return Controls(
            taps=tuple(self.taps()),
            statcoms=tuple(self._with_stored_mvar(self.statcoms())),
            remote_voltage=tuple(self.remote_plants()),
            phase_shifters=tuple(self.shifters()),
            dc_terminals=(*self._with_stored_mvar(self.converters()), *self.line_commutated()),
        )
