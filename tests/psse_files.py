"""Small PSS/E files, written from MATPOWER's matrices."""

import json
import warnings

import numpy as np

from pttc_toolkit import PttcWarning, load_network

SECTIONS = [
    *("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE"),
    *("TRANSFORMER", "AREA", "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION"),
    *("MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER"),
    *("FACTS DEVICE", "SWITCHED SHUNT", "GNE"),
]


def five_buses():
    """Two areas, two levels, two units at bus 2, and two circuits from 1 to 3."""
    buses = [(1, 3, 0, 0, 0, 1, 230), (2, 2, 0, 0, 0, 1, 230), (3, 1, 60, 15, 0, 1, 230)]
    buses += [(4, 1, 50, 10, 8, 2, 230), (5, 1, 30, 8, 0, 2, 115)]
    units = [(1, 40, 1.03, 1, 300), (2, 0, 1.02, 0, 50), (2, 70, 1.02, 1, 400)]
    units += [(2, 30, 1.02, 1, 200)]
    branches = [(1, 2, 0.06, 200, 0), (1, 3, 0.12, 100, 0), (3, 1, 0.10, 120, 0)]
    branches += [(2, 4, 0.09, 160, 0), (3, 4, 0.08, 150, 0), (4, 5, 0.07, 130, 0.98)]
    return {
        "baseMVA": 100.0,
        "bus": np.array([[*x[:4], 0, *x[4:6], 1, 0, x[6], x[5], 1.1, 0.9] for x in buses], float),
        "gen": np.array([[b, p, 0, 90, -60, v, 100, on, top, 0] for b, p, v, on, top in units]),
        "branch": np.array(
            [
                [a, b, x / 8, x, 0.04 * (not tap), mva, 1.2 * mva, 0, tap, 0, 1]
                for a, b, x, mva, tap in branches
            ]
        ),
    }


def records(case, version=33, circuits="1ab111", machines="1321"):
    """The lines of each section."""

    def line(*values):
        return ", ".join(f"'{x}'" if isinstance(x, str) else f"{x:.10g}" for x in values)

    more = [0] * 9 * (version >= 34)
    found = {name: [] for name in SECTIONS}
    for n, kind, p, q, g, b, area, vm, va, kv, zone, high, low in case["bus"]:
        band = [high, low, high, low] * (version > 32)
        found["BUS"] += [line(n, f"TOWN {n:g}", kv, kind, area, zone, 1, vm, va, *band)]
        found["LOAD"] += [line(n, "1", 1, area, zone, p, q, 0, 0, 0, 0, 1, 1)] * int(p != 0)
        found["FIXED SHUNT"] += [line(n, "1", 1, g, b)] * int(b != 0)
    for row, name in zip(case["gen"], machines, strict=True):
        middle = [0] * (1 + (version >= 35)) + [100, 0, 1, 0, 0, 1]
        tail = [row[7], 100, row[8], row[9], *[0] * (version >= 35), 1, 1]
        found["GENERATOR"] += [line(row[0], name, *row[1:6], *middle, *tail)]
    for (a, b, r, x, c, *rates, tap, shift, on), name in zip(case["branch"], circuits, strict=True):
        if tap:
            found["TRANSFORMER"] += [line(a, b, 0, name, 1, 1, 1, 0, 0, 2, "", on, 1, 1)]
            winding = line(tap, 0, shift, *rates, *more, 0, 0, *[0] * (version >= 35))
            found["TRANSFORMER"] += [line(r, x, 100), f"{winding}, 1.1,.9,1.1,.9,33,0,0,0", "1, 0"]
        else:
            rates = [*[""] * (version >= 34), *rates, *more]
            found["BRANCH"] += [line(a, b, name, r, x, c, *rates, 0, 0, 0, 0, on, 1, 0, 1, 1)]
    found["AREA"] = ["1, 0, 0, 10, 'WEST'", "2, 0, 0, 10, 'FAR EAST'"]
    found["ZONE"] = ["2, 'COAST'"]
    return found


def raw(sections=None, version=33, header="0, 0", **added):
    """The text of a RAW file. ``SWITCHED_SHUNT=[...]`` adds lines to that section."""
    sections = sections or records(five_buses(), version)
    names = [name for name in SECTIONS if version >= 34 or "SWITCHING" not in name]
    lines = [f"0, 100.0, {version}, {header}, 60.0 / a test", "FIVE BUSES", ""]
    lines += ["0 / END OF SYSTEM-WIDE DATA, BEGIN BUS DATA"] * (version >= 34)
    for name, following in zip(names, [*names[1:], "INDUCTION MACHINE"], strict=True):
        lines += sections[name] + added.get(name.replace(" ", "_").replace("-", "_"), [])
        lines += [f"0 / END OF {name} DATA, BEGIN {following} DATA"]
    return "\n".join([*lines, *added.get("INDUCTION_MACHINE", []), "0", "Q", ""])


def rawx(**added):
    """The five buses as RAWX, with fewer fields than PSS/E writes."""
    case = five_buses()
    bus, branch = case["bus"], case["branch"]
    units = zip(case["gen"][:, [0, 1, 3, 4, 5, 7, 8, 9]].tolist(), "1321", strict=True)
    lines = zip(branch[:5, :7].tolist(), "1ab11", strict=True)
    tables = {
        "caseid": ("ic sbase rev", [0, 100.0, 35]),
        "bus": ("ibus ide area baskv zone", bus[:, [0, 1, 6, 9, 10]].tolist()),
        "load": ("ibus pl ql", bus[2:, [0, 2, 3]].tolist()),
        "fixshunt": ("ibus bl", [[4, 8.0]]),
        "generator": ("ibus pg qt qb vs stat pt pb machid", [[*x, name] for x, name in units]),
        "acline": ("ibus jbus rpu xpu bpu rate1 rate2 ckt", [[*x, name] for x, name in lines]),
        "transformer": (
            "ibus jbus r1_2 x1_2 wdg1rate1 wdg1rate2 windv1 kbus",
            [[*branch[5, [0, 1, 2, 3, 5, 6, 8]].tolist(), 0]],
        ),
    } | added
    network = {key: {"fields": x.split(), "data": data} for key, (x, data) in tables.items()}
    return json.dumps({"network": network})


def loaded(folder, text, name="grid.raw"):
    """The network of a text, with its notes and without their warning."""
    (folder / name).write_text(text, encoding="utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PttcWarning)
        return load_network(folder / name)
