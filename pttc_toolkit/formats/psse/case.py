"""A network straight from powerio's tables of a PSS/E RAW or RAWX file."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import chain, combinations
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, listing, located
from ...grid.controls import UNLESS_ON
from ...grid.grouping import groups, sum_at
from ...grid.names import folded
from ...grid.network import NO_IDLE, NO_SHUNTS, Buses, Idle, Links, Network, Nodes, Shunts, Units
from ..archives import unpacked_text
from ..remarks import simplified
from .branches import LEAST_PU, Row, branch_table, is_corrected, windings
from .controls import ControlReader
from .parts import loads_and_shunts, multi_section_lines
from .text import Case, read_raw, read_rawx

JUMPER_PU = 1e-4  #: up to this impedance, PSS/E takes two buses for one
MAX_LEVELS = 500  #: of a shunt whose blocks switch in any combination
_LEFT_OUT = {
    "SUBSTATION": "The nodes and breakers inside substations are left out: each bus is whole.",
}


def read_psse(path: Path) -> Network:
    """Read a RAW or RAWX file, gzipped or not."""
    text = unpacked_text(path)
    with located(path.name), np.errstate(all="ignore"):
        case = read_rawx(text) if text.lstrip().startswith("{") else read_raw(text)
        builder = _Builder(case)
        return simplified(builder.network(path.name), builder.notes)


def _column(rows: list[Row], *keys: str) -> np.ndarray:
    values = np.array([[row[key] for key in keys] for row in rows], float).reshape(-1, len(keys))
    return values[:, 0] if len(keys) == 1 else values


def _complex(rows: list[Row], real: str, imaginary: str) -> np.ndarray:
    return _column(rows, real, imaginary) @ [1, 1j]


def _levels(shunt: Row) -> np.ndarray:
    """The Mvar that a switched shunt can have: by its blocks in order, or in any combination."""
    blocks = [(block["b"], min(block["steps"], MAX_LEVELS)) for block in shunt["control"]["blocks"]]
    if shunt["extras"].get("psse_adjm") == 1:
        levels = np.zeros(1)
        for mvar, count in blocks:
            levels = np.unique(np.add.outer(levels, mvar * np.arange(count + 1)).round(9))
            if len(levels) > MAX_LEVELS:
                break
        else:
            return levels
    steps = np.array([mvar for mvar, count in blocks for _ in range(count)])
    return np.unique([0.0, *steps[steps < 0].cumsum(), *steps[steps > 0].cumsum()])


class _Builder:
    """Each bus is a node, in file order, and the star points follow."""

    def __init__(self, case: Case) -> None:
        self.case, self.rows = case, case.tables["buses"]
        self.base_mva = case.tables["base_mva"]
        if not 1e-9 < self.base_mva < 1e9:
            raise InputError("SBASE must be positive.")
        if "GNE" in case.passed_over:
            raise InputError("it holds GNE devices, which are not modelled.")
        for code, message in case.remarks:
            if code.endswith("VALUE_UNSUPPORTED"):
                raise InputError(f"{message.partition('; ')[0]}.")
        stars = windings(case)
        numbers = [row["id"] for row in self.rows] + [-k - 1 for k in range(len(stars))]
        self.node_of = {number: node for node, number in enumerate(numbers)}
        self.kind = np.array([row["kind"] for row in self.rows] + ["PQ"] * len(stars))
        vm, va = np.vstack([_column(self.rows, "vm", "va"), _column(stars, "star_vm", "star_va")]).T
        self.stored = np.where(vm > 0.1, vm, 1.0) * np.exp(1j * np.radians(va))
        self.branches, self.impedance = branch_table(case, self.node_of, self.kind == "ISOLATED")
        self.jumpers = self.branches.in_service & (np.abs(self.impedance) <= JUMPER_PU)
        self.jumpers &= self.branches.ratio == 1
        self.notes: list[str] = []

    def note(self, what: str, places: list[Any], treatment: str) -> None:
        if places:
            at = listing(dict.fromkeys(places), 3)
            self.notes.append(f"{what}: {len(places)}, at bus {at}. {treatment}")

    def running(self, table: str) -> list[Row]:
        return [row for row in self.case.tables[table] if self.runs(row)]

    def runs(self, row: Row) -> bool:
        return row["in_service"] and self.kind[self.node_of[row["bus"]]] != "ISOLATED"

    def at(self, rows: list[Row]) -> np.ndarray:
        return np.array([self.node_of[row["bus"]] for row in rows], dtype=int)

    def total(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        return sum_at(nodes, values, len(self.kind))

    def buses(self) -> Buses:
        rows, loads = self.rows, self.running("loads")
        varying = [row["voltage_model"] | row for row in loads if row["voltage_model"]]
        current, impedance = (
            self.total(self.at(varying), _complex(varying, f"p_{part}", f"q_{part}"))[: len(rows)]
            for part in ("constant_current", "constant_impedance")
        )
        # A bus that omits its area or zone is in number 1, where powerio gives 0.
        elsewhere = [
            x["bus"]
            for x in loads
            if any(
                x["extras"].get(f"psse_{key}") not in (None, rows[self.node_of[x["bus"]]][key] or 1)
                for key in ("area", "zone")
            )
        ]
        self.note(
            "Loads with an area or zone of their own",
            elsewhere,
            "They count in those of their bus.",
        )
        self.note(
            "Fixed loads (SCALE = 0)",
            [x["bus"] for x in loads if x["extras"].get("psse_scal") == 0 and (x["p"] or x["q"])],
            "They are scaled like any other: as sinks, and with their area or zone.",
        )
        band = _column(rows, "vmin", "vmax")
        emergency = _column(rows, "evlo", "evhi")  # None where it equals the normal band
        bands = np.array([band, np.where(np.isnan(emergency), band, emergency)])
        bands[..., 1][bands[..., 1] <= 0] = np.inf
        return Buses(
            number=np.array([row["id"] for row in rows], dtype=np.int64),
            name=np.array([row["name"] or "" for row in rows]),
            node=np.arange(len(rows)),
            load_mva=self.total(self.at(loads), _complex(loads, "p", "q"))[: len(rows)],
            band_pu=bands[0],
            base_kv=_column(rows, "base_kv"),
            area=np.array([str(row["area"] or 1) for row in rows]),
            zone=np.array([str(row["zone"] or 1) for row in rows]),
            outage_band_pu=bands[1],
            current_mva=current,
            impedance_mva=impedance,
            owner=np.array([str(row["extras"].get("psse_owner", 1)) for row in rows]),
        )

    def machines(self) -> list[Row]:
        """The generators with their names, and with the reactive limits of wind machines."""
        details = self.case.tables.get("detailed_connectivity") or {}
        extras = {
            item["component"]["local_id"]: item["properties"]
            for item in details.get("component_metadata", [])
            if item["component"]["component_type"] == "generator"
        }
        machines = []
        taken: dict[int, set[str]] = defaultdict(set)
        for k, row in enumerate(self.case.tables["generators"], start=1):
            own, ids = extras.get(row["uid"], {}), taken[row["bus"]]
            # powerio keeps an id only if it is not the lowest number that is free at the bus.
            free = next(str(n) for n in range(1, len(ids) + 2) if str(n) not in ids)
            ids.add(machine := own.get("psse_eqid", free))
            row = row | {"origin": f"gen {k}", "name": f"{row['bus']}:{machine}"}
            row["regulates"] = self.kind[self.node_of[row["bus"]]] != "PQ"
            row["base_load"] = own.get("psse_baslod", "0") != "0"
            row["mvar_share"] = float(own.get("psse_rmpct", 100))
            mode, factor = own.get("psse_wmod"), float(own.get("psse_wpf", 1)) or 1.0
            mvar = row["pg"] * np.sqrt(max(1 - factor * factor, 0)) / factor
            if mode == "2":
                row |= {"qmin": -abs(mvar), "qmax": abs(mvar)}
            elif mode == "3":
                row |= {"qmin": mvar, "qmax": mvar, "qg": mvar}
            machines.append(row)
        return machines

    def units(self, machines: list[Row]) -> tuple[Units, np.ndarray]:
        """The units in service, and the voltage that each node is to hold."""
        rows = [row for row in machines if self.runs(row)]
        fixed = [row["bus"] for row in rows if not row["regulates"]]
        self.note("Units at load buses", fixed, "They inject their stored MW and Mvar.")
        base_load = [row["bus"] for row in rows if row["base_load"]]
        self.note(
            "Base-load units", base_load, "They move like any other, as sources and to balance."
        )
        held = {row["bus"] for row in rows}
        bare = [row for row in self.rows if row["kind"] == "REF" and row["id"] not in held]
        self.note("Slack buses with no unit", [x["id"] for x in bare], "Each gets one, unlimited.")
        free: Row = {"pmin": -np.inf, "pmax": np.inf, "qmin": -np.inf, "qmax": np.inf}
        free |= {"pg": 0, "qg": 0, "name": "", "regulates": True, "regulated_bus": None}
        rows += [free | {"bus": x["id"], "vg": x["vm"], "origin": f"slack {x['id']}"} for x in bare]
        v_set, remote = np.ones(len(self.kind)), []
        for row in (row for row in rows if row["regulates"]):
            node = self.node_of[row["bus"]]
            v_set[node] = row["vg"]  # the last unit at a bus decides
            if row["regulated_bus"] not in (None, row["bus"]):
                v_set[node] = abs(self.stored[node])
                remote.append(row["bus"])
            if row["qmin"] > row["qmax"]:
                raise InputError(f"unit {row['name']}: QB is above QT.")
            if not 0.1 < v_set[node] < 10:
                raise InputError(f"bus {row['bus']}: the voltage to hold is {v_set[node]:g} pu.")
        treatment = f"Each holds its own bus at the stored voltage, {UNLESS_ON}"
        self.note("Units with remote voltage control", remote, treatment)
        units = Units(
            node=self.at(rows),
            bus=self.at(rows),
            output_mva=_complex(rows, "pg", "qg"),
            p_range_mw=_column(rows, "pmin", "pmax"),
            q_range_mvar=_column(rows, "qmin", "qmax"),
            regulates=np.array([row["regulates"] for row in rows], dtype=bool),
            dispatchable=np.ones(len(rows), dtype=bool),
            origin=np.array([row["origin"] for row in rows]),
            name=np.array([row["name"] for row in rows]),
        )
        return units, v_set

    def idle(self, machines: list[Row]) -> Idle:
        if not (rows := [row for row in machines if not self.runs(row)]):
            return NO_IDLE
        origin, name = (np.array([row[key] for row in rows]) for key in ("origin", "name"))
        return Idle(self.at(rows), _column(rows, "pmax"), origin, name)

    def shunts(self) -> Shunts:
        """The switched shunts that can settle. The others stay as they are stored."""
        messages = " ".join(message for _, message in self.case.remarks)
        partly_off = set(map(int, re.findall(r"shunt at bus (\d+) block \d+ has S=", messages)))
        local: dict[int, Row] = {}
        frozen = []
        for row in self.running("shunts"):
            if (control := row["control"]) is None or control["mode"] == "locked":
                continue
            holds = control["control_bus"] in (None, row["bus"]) and row["bus"] not in partly_off
            holds &= "psse_modsw" not in row["extras"] and 0 < control["vlow"] <= control["vhigh"]
            if not holds or local.setdefault(row["bus"], row | control)["uid"] != row["uid"]:
                frozen.append(row["bus"])
        what = "Switched shunts that do not simply hold their own bus"
        self.note(what, frozen, "They stay as stored.")
        if not (rows := list(local.values())):
            return NO_SHUNTS
        levels = [_levels(row) / self.base_mva for row in rows]
        width = max(map(len, levels))
        return Shunts(
            node=self.at(rows),
            stored_pu=_column(rows, "b") / self.base_mva,
            levels_pu=np.array([np.pad(own, (0, width - len(own)), "edge") for own in levels]),
            continuous=np.array([row["mode"] == "continuous" for row in rows]),
            band_pu=_column(rows, "vlow", "vhigh"),
        )

    def other_notes(self) -> None:
        tables, stars = self.case.tables, [x for x in windings(self.case) if x["in_service"]]
        closed = [row | {"bus": row["from"]} for row in tables["branches"] if row["in_service"]]
        sides = closed + [winding for row in stars for winding in row["windings"]]
        automatic = [row["bus"] for row in sides if (row.get("control") or {}).get("enabled")]
        self.note(
            "Automatic taps and phase shifters", automatic, f"They stay as stored, {UNLESS_ON}"
        )
        corrected = [
            row["bus"]
            for row in closed + [row | row["windings"][0] for row in stars]
            if any(key.startswith("psse_tab") for key in row["extras"]) and not is_corrected(row)
        ]
        self.note(
            "Transformers whose impedance correction is not applied",
            corrected,
            "They have their nominal impedance.",
        )
        short = self.branches.in_service & (np.abs(self.impedance) < LEAST_PU)
        short &= self.branches.buses[:, 1] >= 0
        treatment = f"Each has a reactance of {LEAST_PU:g} pu."
        self.note("Branches with no impedance", self.branches.buses[short, 0].tolist(), treatment)
        swings = [
            x["slack_bus"] for x in tables["areas"] if x["slack_bus"] and x["net_interchange"]
        ]
        self.note("Areas with a scheduled interchange", swings, "It is not held.")
        self.notes += self.case.unread()
        self.notes += [note for name, note in _LEFT_OUT.items() if name in self.case.passed_over]
        if doubts := self.case.doubts():
            self.notes.append(f"Values that were replaced: {len(doubts)}. {doubts[0]}.")

    def unexplained(self, network: Network, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The MVA that the stored state lacks in each group of nodes, and its rounding error."""
        buses, branches, units = network.buses, self.branches, network.units
        closed, vm = branches.in_service & ~self.jumpers, np.abs(self.stored)
        flow, ends = network.flow_mva(self.stored)[closed], group[branches.nodes[closed]]
        own = vm[buses.node]
        load = buses.load_mva + buses.current_mva * (own - 1) + buses.impedance_mva * (own**2 - 1)
        lacking = self.total(ends.ravel(), flow.ravel()) + self.total(group[buses.node], load)
        lacking += self.total(group, self.base_mva * vm**2 * network.nodes.shunt_pu.conj())
        lacking -= self.total(group[units.node], units.output_mva)
        stiffness = self.total(ends.ravel(), np.abs(branches.y_pu[closed][:, 1:3]).ravel()).real
        return lacking, 0.5 + 2e-5 * self.base_mva * stiffness  # voltages have five decimals

    def injections(self, network: Network, group: np.ndarray) -> tuple[np.ndarray, Links]:
        """The MVA that DC lines, FACTS devices and induction machines inject, and their links."""
        links = [row for row in self.case.tables["hvdc"] if row["in_service"]]
        dead = {row["id"] for row in self.rows if row["kind"] == "ISOLATED"}
        links = [row for row in links if not {row["from"], row["to"]} & dead]
        others = dict(self.case.devices)
        devices = {"two-terminal DC lines": [[row["from"], row["to"]] for row in links]} | others
        at = {
            kind: [bus for ends in found for bus in ends if bus] for kind, found in devices.items()
        }
        for kind, buses in at.items():
            if unknown := sorted(set(buses) - {row["id"] for row in self.rows}):
                raise InputError(f"its {kind} name bus {listing(unknown)}, which does not exist.")
        nodes = np.array([self.node_of[bus] for buses in at.values() for bus in buses], dtype=int)
        sent, rest = nodes[: 2 * len(links)], nodes[2 * len(links) :]
        scheduled = self.total(sent, (_column(links, "pf", "pt") * [-1, 1]).ravel())
        lacking, rounding = self.unexplained(network, group)
        live = network.energised(self.branches.in_service)
        checked = np.setdiff1d(group[live & (self.kind != "REF")], group[nodes])
        solved = np.sum(np.abs(lacking[checked]) > rounding[checked]) <= len(checked) // 100
        solved &= np.ptp(np.angle(self.stored[live])) > 0
        plain, mw = np.setdiff1d(group[sent], group[rest]), self.total(group, scheduled).real
        solved &= np.all((np.abs(lacking.real - mw) < rounding + 0.05 * np.abs(mw))[plain])
        if others and not solved:
            kinds = listing(f"{kind} ({len(found)})" for kind, found in others.items())
            raise InputError(
                f"its {kinds} are not modelled. They can stand as the fixed injections of the "
                "stored state, but that is no power-flow solution: solve the case and save it."
            )
        treatment = "Each is fixed at the MW and Mvar of the stored state."
        if not solved:
            treatment = (
                "The case is unsolved, so each is fixed at its scheduled MW, and draws NO Mvar "
                "without controls.dc_terminals."
            )
        for kind, found in devices.items():
            self.note(kind[0].upper() + kind[1:], [ends[0] for ends in found if ends], treatment)
        first = nodes[np.unique(group[nodes], return_index=True)[1]]
        injected = self.total(first, lacking[group[first]]) if solved else scheduled
        # The stored state gives only the sum of the devices at a bus, and none of a meshed link.
        alone = np.bincount(group[nodes], minlength=len(lacking)) == 1
        stored_mw = np.where(alone & solved, -lacking.real, np.nan)[group]
        pairs, set_mw = list(sent.reshape(-1, 2)), _column(links, "pf", "pt") * [1, -1]
        drawn = list(np.where(np.isnan(stored_mw[sent]), set_mw.ravel(), stored_mw[sent]))
        for ends in chain(*others.values()):
            for pair in combinations([self.node_of[bus] for bus in ends if bus], 2):
                pairs.append(np.array(pair))
                drawn += [stored_mw[node] if len(ends) == 2 else np.nan for node in pair]
        return injected, Links(np.reshape(pairs, (-1, 2)).astype(int), np.reshape(drawn, (-1, 2)))

    def network(self, name: str) -> Network:
        if not (slack := self.kind == "REF").any():
            raise InputError("no bus is a slack (type 3).")
        buses, machines = self.buses(), self.machines()
        group = groups(len(slack), self.branches.nodes[self.jumpers])
        units, v_set = self.units(machines)
        # Across a jumper, two set points would drive a current that only Q limits stop.
        holding = np.unique(units.node[units.regulates])
        first = {group[node]: v_set[node] for node in [*holding[::-1], *np.flatnonzero(slack)]}
        differs = [node for node in holding if v_set[node] != first[group[node]]]
        treatment = "They hold the voltage of the first."
        self.note("Units across a jumper from another", buses.number[differs].tolist(), treatment)
        v_set[holding] = [first[group[node]] for node in holding]
        magnitude = np.array(
            [first.get(k, abs(v)) for k, v in zip(group, self.stored, strict=True)]
        )
        banks = self.running("shunts")
        shunt = _complex(banks, "g", "b") / self.base_mva
        nodes = Nodes(
            shunt_pu=self.total(self.at(banks), shunt),
            fixed_mva=np.zeros(len(slack), dtype=complex),
            v_set_pu=v_set,
            slack=slack,
            v_start_pu=magnitude * np.exp(1j * np.angle(self.stored)),
            capacitor_pu=self.total(self.at(banks), np.maximum(shunt.imag, 0)).real,
        )
        basis = ["current at nominal voltage" if x > 0 else "MVA" for x in self.case.header[3:]]
        names = [(f"area {x['name'] or ''}", x["number"]) for x in self.case.tables["areas"]]
        names += [(f"zone {zone}", number) for number, zone in self.case.zones.items()]
        names = [(folded(label), k) for label, k in names]
        times = Counter(label for label, _ in names)
        network = Network(
            name=name,
            base_mva=self.base_mva,
            nodes=nodes,
            buses=buses,
            branches=self.branches,
            units=units,
            rating_basis=f"the file's rating sets, as {basis[1]} for lines and {basis[0]} for "
            "transformers",
            idle=self.idle(machines),
            shunts=self.shunts(),
            has_ids=True,
            parts=loads_and_shunts(self.case, self.node_of),
            sections=multi_section_lines(self.case, self.branches),
            aliases={label: str(k) for label, k in names if times[label] == 1},
        )
        fixed_mva, links = self.injections(network, group)
        nodes = replace(nodes, fixed_mva=fixed_mva)
        dead = ~network.energised(self.branches.in_service)[buses.node]
        dead &= (buses.load_mva != 0) | np.isin(buses.node, units.node)
        self.note(
            "Loads or units with no path to a slack", buses.number[dead].tolist(), "They are off."
        )
        self.other_notes()
        values = (nodes.shunt_pu, nodes.fixed_mva, buses.load_mva, units.output_mva)
        if not all((np.abs(x) < 1e15).all() for x in (*values, self.branches.y_pu, self.stored)):
            raise InputError("a power, voltage or admittance is beyond any real value.")
        network = replace(network, nodes=nodes, links=links)
        reader = ControlReader(self.case, network, group, list(filter(self.runs, machines)))
        return replace(network, controls=reader.controls())
