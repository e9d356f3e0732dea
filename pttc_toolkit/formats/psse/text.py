"""PSS/E text through powerio, with a guard against each thing that it would misread in silence.

It takes a header with no version for the newest, finds sections by the comments on the ``0``
lines, takes an omitted limit for 0, shifts a line whose first field is omitted, and passes over
the devices that it has no table for.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, missing_extra

VERSIONS = (32, 33, 34, 35)
# The sections in file order, by the names that powerio looks for, each with its other spellings.
_SECTIONS = {
    "SYSTEM-WIDE": "SYSTEM.WIDE",
    "BUS": "BUS",
    "LOAD": "LOAD",
    "FIXED SHUNT": "FIXED",
    "GENERATOR": "GEN",
    "BRANCH": "BRANCH|NON.?TRANSFORMER|(AC )?LINE",
    "SYSTEM SWITCHING DEVICE": "(SYSTEM )?SWITCHING",
    "TRANSFORMER": "TRANSFORMER(?! IMP)",
    "AREA": "AREA",
    "TWO-TERMINAL DC": "(TWO|2).TERMINAL",
    "VSC DC LINE": "VSC|VOLTAGE.SOURCE",
    "IMPEDANCE CORRECTION": "(TRANSFORMER )?IMPEDANCE",
    "MULTI-TERMINAL DC": "MULTI.?TERMINAL",
    "MULTI-SECTION LINE": "MULTI.?SECTION",
    "ZONE": "ZONE",
    "INTER-AREA TRANSFER": "INTER.?AREA",
    "OWNER": "OWNER",
    "FACTS DEVICE": "FACTS",
    "SWITCHED SHUNT": "SWITCHED",
    "GNE": "GNE",
    "INDUCTION MACHINE": "INDUCTION",
    "SUBSTATION": "SUBSTATION",
}
_READ_BY_POWERIO = (*list(_SECTIONS)[1:10], "IMPEDANCE CORRECTION", "SWITCHED SHUNT")
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/]*)\s*(,|/.*|)""")
_END = re.compile(r"\s*0\s*(?:,\s*)?(/.*)?")
_UNLIMITED = {"qt": 9999, "qb": -9999, "pt": 9999, "pb": -9999}  #: PSS/E's defaults
_HARMLESS = ("FIELD_DROPPED", "RETAINED_SOURCE_ONLY", "SECTION_UNSUPPORTED")

Records = list[list[str]]


@dataclass
class Case:
    """powerio's tables, and what it leaves out."""

    tables: dict[str, Any]
    remarks: list[tuple[str, str]]  #: powerio's codes and messages
    header: list[float]  #: IC, SBASE, REV, XFRRAT, NXFRAT
    devices: dict[str, list[list[int]]]  #: the buses of each one in service, by kind
    zones: dict[int, str]
    passed_over: set[str]  #: the other sections that hold data
    multi_sections: list[tuple[str, list[int]]]  #: each line's id, and its buses from end to end
    facts: list[dict[str, Any]]  #: these and the next two by the names of their RAWX fields
    vsc_lines: list[dict[str, Any]]
    lcc_lines: list[dict[str, Any]]

    def doubts(self) -> list[str]:
        """powerio's messages about values that it had to replace."""
        doubts = (message for code, message in self.remarks if not code.endswith(_HARMLESS))
        return [message for message in doubts if "impedance correction" not in message]

    def unread(self) -> list[str]:
        """A note on the fields of a RAWX file that may bear on a result, and are not read."""
        found = (re.search(r"table `(\w+)` fields (.+) are not", text) for _, text in self.remarks)
        fields = [f"{x[2]} of {x[1]}" for x in found if x and not x[1].startswith("sub")]
        if any(row["extras"].get("psse_rsetnam") for row in self.tables["switches"]):
            fields.append("rsetnam of sysswd")
        return [f"Fields that are not read: {'; '.join(fields)}."] * bool(fields)


def parse(text: str, kind: str) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """What powerio reads from a text of the format ``kind``, and its remarks."""
    try:
        import powerio
    except ImportError:
        raise missing_extra("A PSS/E file", "psse") from None
    try:
        module = powerio.parse(text.encode(errors="replace"), format=kind)
        data = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except powerio.PowerIOError as error:
        cause = re.sub(r"^[A-Z_.]+: (.* read error: )?", "", str(error)).rstrip(".")
        if (value := re.search(r'field \d+ "(.+)" is not', cause)) and kind == "psse":
            lines = enumerate(text.split("\n"), start=1)
            holding = (k for k, line in lines if value[1] in line and value[1] in _values(line))
            place = next((f"line {k}: " for k in holding), "")
            cause = f"{place}'{value[1]}' is not a number"
        raise InputError(f"{cause}.") from None
    return data, [(remark.code, remark.message) for remark in module.diagnostics]


def _fields(line: str) -> list[str]:
    """The fields of a record, with their quotes. Commas or blanks part them."""
    return [value for value, after in _FIELD.findall(line.strip()) if value or after == ","]


def _values(line: str) -> list[str]:
    return [value.strip("'\" ") for value in _fields(line)]


@contextmanager
def _records_of(section: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(f"its {section} data are damaged.") from None


def _header(values: list[Any]) -> list[float]:
    with _records_of("header"):
        header = [float(value or 0) for value in [*values, 0, 0, 0, 0, 0][:5]]
    if header[2] not in VERSIONS:
        stated = f"is of version {header[2]:g}" if header[2] else "states no version"
        raise InputError(
            f"its header {stated}, and versions 32 to 35 are read. Save the case as one of those."
        )
    return header


def _section_named(comment: str, lead: str) -> str | None:
    spellings = _SECTIONS.items()
    return next((x for x, words in spellings if re.search(f"{lead} +(?:{words})", comment)), None)


def _sections(lines: list[str], first: int, version: float) -> dict[str, list[int]]:
    """The positions of each section's lines. Order decides wherever no comment names a section."""
    newer = ("SYSTEM-WIDE", "SYSTEM SWITCHING DEVICE")
    order = [name for name in _SECTIONS if version >= 34 or name not in newer]
    found: dict[str, list[int]] = {name: [] for name in _SECTIONS}
    current, stated = "BUS", False
    held: list[int] = []

    def keep(section: str) -> None:
        if held and found[section] and section != "SUBSTATION":
            raise InputError(f"line {held[0] + 1}: a second section of {section} data begins.")
        found[section] += held

    for k in range(first, len(lines)):
        line = lines[k].strip()
        if not line or line[0] in "@/":
            continue
        if line[0] in "Qq" and _fields(line.upper()) == ["Q"]:
            break
        if (end := _END.fullmatch(line)) is None:
            if not held and current == "BUS" and line[0].isalpha():
                current, stated = "SYSTEM-WIDE", False
            elif current == "SYSTEM-WIDE" and line[0].isdigit():
                current, held = "BUS", []
            held.append(k)
            continue
        comment = (end[1] or "").upper()
        ended = _section_named(comment, "END OF") or current
        if held and ended != current and (stated or current == "BUS"):
            raise InputError(f"line {k + 1}: {ended} data end here, but {current} data began.")
        if ended == "BUS" and not (held or comment):  # it closes empty system-wide data
            ended = "SYSTEM-WIDE"
        keep(ended)
        begun = _section_named(comment, "(?:BEGIN|START OF)")
        later = list(_SECTIONS)[list(_SECTIONS).index(ended) + 1 :]
        following = next((name for name in later if name in order), "SUBSTATION")
        current, stated, held = begun or following, begun is not None, []
    else:
        if held or current not in ("GNE", "INDUCTION MACHINE", "SUBSTATION"):
            raise InputError(
                f"it stops in its {current} data, so it is cut short. A whole file ends with a "
                "line that holds Q."
            )
    keep(current)
    return found


def _completed(section: str, line: str, version: float) -> str:
    """A record with PSS/E's defaults where powerio has others."""
    fields = _fields(line)
    if section == "GENERATOR":
        fields += [""] * (19 - len(fields))
        places = (4, 5, 17, 18) if version >= 35 else (4, 5, 16, 17)
        for place, default in zip(places, _UNLIMITED.values(), strict=True):
            fields[place] = fields[place] or str(default)
    elif len(fields) > 1:
        fields[1] = fields[1].removeprefix("-")  # the sign only marks the metered end
        if version >= 34 and len(fields) > 6 and fields[6][:1] in ("'", '"', ""):
            fields += [""] * (24 - len(fields))  # a short record is taken for an older one
    return ",".join(fields)


def _raw_devices(records: dict[str, Records]) -> dict[str, list[list[int]]]:
    def on(record: list[str], place: int) -> bool:
        return float([*record, ""][min(place, len(record))] or 1) != 0

    found = defaultdict(list)
    with _records_of("VSC DC LINE"):
        rows = records["VSC DC LINE"]
        for k in range(0, len(rows), 3):
            if on(rows[k], 1):
                found["VSC DC lines"].append([int(rows[k + end][0]) for end in (1, 2)])
    with _records_of("MULTI-TERMINAL DC"):
        rows, k = records["MULTI-TERMINAL DC"], 0
        while k < len(rows):
            sizes = [abs(int(size)) for size in rows[k][1:4]]
            if on(rows[k], 4):
                ends = [int(rows[k + 1 + end][0]) for end in range(sizes[0])]
                found["multi-terminal DC lines"].append(ends)
            k += 1 + sum(sizes)
    with _records_of("FACTS DEVICE"):
        for row in records["FACTS DEVICE"]:
            if on(row, 3):
                found["FACTS devices"].append([int(bus or 0) for bus in row[1:3]])
    with _records_of("INDUCTION MACHINE"):
        for row in records["INDUCTION MACHINE"]:
            if on(row, 2):
                found["induction machines"].append([int(row[0])])
    return found


def _named(names: str, record: list[str], suffix: str = "") -> dict[str, Any]:
    pairs = zip(names.split(), record, strict=False)
    return {name + suffix: float(value) for name, value in pairs if value and name != "_"}


def _links(rows: Records, line: str, converter: str, ends: str) -> list[dict[str, Any]]:
    """DC lines of three records each. A letter of ``ends`` follows the names of each converter."""
    return [
        _named(line, own) | _named(converter, first, ends[0]) | _named(converter, second, ends[1])
        for own, first, second in zip(rows[::3], rows[1::3], rows[2::3], strict=False)
    ]


def _voltage_devices(records: dict[str, Records]) -> tuple[list[dict[str, Any]], ...]:
    """The FACTS devices, the VSC lines and the two-terminal DC lines of a RAW file."""
    with _records_of("FACTS DEVICE"):
        names = "_ ibus jbus mode _ _ vset shmx" + " _" * 11 + " fcreg"
        facts = [_named(names, row) for row in records["FACTS DEVICE"]]
    with _records_of("VSC DC LINE"):
        converter = "ibus type mode _ acset _ _ _ _ _ _ maxq minq vsreg"
        vsc = _links(records["VSC DC LINE"], "_ mdc", converter, "12")
    with _records_of("TWO-TERMINAL DC"):
        lcc = _links(records["TWO-TERMINAL DC"], "_ _ _ _ vschd", "ip nb _ anmn _ xc", "ri")
    return facts, vsc, lcc


def _multi_section(line: list[Any], between: list[Any]) -> tuple[str, list[int]]:
    first, last, name = [*line, ""][:3]
    buses = [abs(int(bus or 0)) for bus in (first, *between, last)]
    return name or "&1", [bus for bus in buses if bus]


def read_raw(text: str) -> Case:
    """A RAW file."""
    if not text.strip():
        raise InputError("it is empty.")
    lines = text.split("\n")
    top = next((k for k, line in enumerate(lines) if line.strip()[:1] not in ("", "@")), 0)
    header = _header(_values(lines[top]))
    sections = _sections(lines, top + 3, header[2])
    if not sections["BUS"]:
        raise InputError("it holds no bus data after its header and two lines of title.")
    # Each line keeps its number, and powerio sees only the sections that it has tables for.
    clean = [""] * (len(lines) + 1)
    clean[top : top + 3] = lines[top], "case", "case"
    for name in _READ_BY_POWERIO:
        for k in sections[name]:
            if lines[k].lstrip().startswith(","):
                raise InputError(f"line {k + 1}: its first field is omitted; write it out.")
            short = name in ("GENERATOR", "BRANCH")
            clean[k] = _completed(name, lines[k], header[2]) if short else lines[k]
        if sections[name] and name != "BUS":
            clean[sections[name][0] - 1] = f"0 / BEGIN {name} DATA"
    tables, remarks = parse("\n".join([*clean, "0 / END OF DATA", "Q", ""]), "psse")
    others = {name: rows for name, rows in sections.items() if name not in _READ_BY_POWERIO}
    records = {name: [_values(lines[k]) for k in rows] for name, rows in others.items()}
    records["TWO-TERMINAL DC"] = [_values(lines[k]) for k in sections["TWO-TERMINAL DC"]]
    with _records_of("ZONE"):
        zones = {int(row[0]): "".join(row[1:2]) for row in records["ZONE"]}
    with _records_of("MULTI-SECTION LINE"):
        grouped = [_multi_section(row[:3], row[4:]) for row in records["MULTI-SECTION LINE"]]
    held = {name for name, rows in others.items() if rows}
    devices = _raw_devices(records)
    return Case(tables, remarks, header, devices, zones, held, grouped, *_voltage_devices(records))


def _winding_defaults(row: dict[str, Any], base_kv: dict[int, Any]) -> dict[str, Any]:
    """The first field of each further line of a transformer. With CW = 2, windings are in kV."""
    defaults, in_kv = {"r1_2": 0}, float(row.get("cw", 1)) == 2
    for side, end in enumerate(("ibus", "jbus", "kbus"), start=1):
        if (bus := int(row.get(end, 0))) and (key := f"windv{side}") not in row:
            defaults[key] = base_kv.get(bus, 0) if in_kv else 1
            if not float(defaults[key]) > 0:
                raise InputError(f"the transformer at bus {bus} has no {key}, and the bus no kV.")
    return defaults


def read_rawx(text: str) -> Case:
    """A RAWX file."""
    try:
        whole = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON, so it is damaged or cut short ({error}).") from None
    with _records_of("RAWX"):
        network = {name.lower(): table for name, table in whole["network"].items()}

        def rows(name: str) -> list[dict[str, Any]]:
            table = network.get(name) or {"fields": [], "data": []}
            names, data = [field.lower() for field in table["fields"]], table["data"]
            data = [data] if data and not isinstance(data[0], list) else data
            pairs = (zip(names, row, strict=False) for row in data)
            return [{key: value for key, value in row if value is not None} for row in pairs]

        def buses(name: str, switch: str, *ends: str) -> list[list[int]]:
            return [[int(x.get(end, 0)) for end in ends] for x in rows(name) if x.get(switch, 1)]

        case = rows("caseid")[0]
        header = _header([case.get(key) for key in ("ic", "sbase", "rev", "xfrrat", "nxfrat")])
        base_kv = {int(row["ibus"]): row.get("baskv", 0) for row in rows("bus")}
        completed = {
            "generator": [_UNLIMITED | row for row in rows("generator")],
            "transformer": [_winding_defaults(row, base_kv) | row for row in rows("transformer")],
            "twotermdc": [{"name": "DC"} | row for row in rows("twotermdc")],
        }
        for name, full in completed.items():
            if keys := list(dict.fromkeys(key for row in full for key in row)):
                network[name].update(fields=keys, data=[[*map(row.get, keys)] for row in full])
        devices = {
            "VSC DC lines": buses("vscdc", "mdc", "ibus1", "ibus2"),
            "multi-terminal DC lines": [
                [int(end["ib"]) for end in rows("ntermdcconv") if end["name"] == line["name"]]
                for line in rows("ntermdc")
                if line.get("mdc", 1)
            ],
            "FACTS devices": buses("facts", "mode", "ibus", "jbus"),
            "induction machines": buses("indmach", "stat", "ibus"),
        }
        zones = {int(row["izone"]): str(row.get("zoname", "")) for row in rows("zone")}
        grouped = [
            _multi_section(
                [row["ibus"], row["jbus"], row.get("mslid")],
                [row.get(f"dum{k}") for k in range(1, 10)],
            )
            for row in rows("msline")
        ]
        regulating = rows("facts"), rows("vscdc"), rows("twotermdc")
        others = {"gne": "GNE", "sub": "SUBSTATION"}
        held = {section for name, section in others.items() if rows(name)}
    tables, remarks = parse(json.dumps(whole | {"network": network}), "psse-rawx")
    devices = {kind: found for kind, found in devices.items() if found}
    return Case(tables, remarks, header, devices, zones, held, grouped, *regulating)
