"""A first study for any grid, as commented TOML."""

import json
import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .errors import PttcWarning
from .first_study import BAND_PU, SPREAD, Keys, design, largest, remarks
from .formats.load import NAMED, load_network
from .grid.network import Network
from .studies.controls import can_screen, keys_in_file

SLOW_CONTROLS = 10_000  #: cases times buses, beyond which a row with no screen takes seconds
NOTE = "# NOTE: "  #: begins a line of the file that the command also prints
_COMMENTS = {
    "voltage": "The grid has no voltage limits of its own.",
    "contingency_rating": "The grid's emergency ratings hold after an outage.",
    "contingency_thermal": (
        "ASSUMED: with the plain ratings, an outage overloads a branch before each transfer tried."
    ),
    "generator_q": "The base case has no solution within the generators' reactive limits.",
    "cutoff": "A branch counts only if it carries at least this share of the transfer.",
    "voltage_allowance": "A voltage that is already near or past its band may still move this far.",
    "skip_unsolvable": "An outage with no solution at the base values counts where it has one.",
    "by": "The units follow each sample's load, in proportion to their output or capacity.",
    "floor": "They may fall below Pmin, which stands in for switching some off.",
    "losses": "They also cover the losses, so that the slack takes no more than its share.",
    "capacitors": "Capacitor banks switch out at light load, to hold their base voltage.",
}


def _controls_table(network: Network, keys: Keys) -> str:
    """The file's controls, switched on. Those that would make a first run very slow are not."""
    if not (found := keys_in_file(network)):
        return ""
    n_traces = len(network.branches.origin) if "contingencies" in keys else 1
    is_large = n_traces * len(network.buses.node) > SLOW_CONTROLS
    slow = [key for key in found if is_large and not can_screen(network, key)]
    lines = ["[controls]", "# These act before and after an outage, and along the transfer."]
    lines += [f"{key} = true" for key in found if key not in slow]
    lines += ["# With these every outage is traced, which takes far longer."] * bool(slow)
    return "\n".join([*lines, *(f"#{key} = true" for key in slow)]) + "\n\n"


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _example(why: str, table: str) -> str:
    return f"# {why}\n#" + table.replace("\n", "\n#")


def _location(network: str, folder: Path) -> str:
    if network.startswith(NAMED):
        return network
    path = Path(network).absolute()
    path = path.parent.resolve() / path.name
    with suppress(ValueError):  # no relative path leads to another Windows drive
        path = Path(os.path.relpath(path, folder.resolve()))
    return path.as_posix()


def _table(name: str, keys: Keys) -> str:
    lines = (f"# {_COMMENTS[key]}\n{key} = {_toml(value)}" for key, value in keys.items())
    return "\n".join([f"[{name}]", *lines])


def _limits_table(network: Network, limits: Keys) -> str:
    lines = [_table("limits", limits), f"# A multiple of each rating: {network.rating_basis}."]
    lines += ["#thermal = 1.0"] + ["#contingency_thermal = 1.2"] * (
        "contingency_thermal" not in limits
    )
    lines += ["# Each bus has its own voltage band, unless you give one."]
    lines += [f"#voltage = {BAND_PU}"] * ("voltage" not in limits)
    return "\n".join([*lines, "#contingency_voltage = [0.88, 1.12]"])


def _input_tables(network: Network, sink: int) -> str:
    load_mw = network.buses.load_mva.real
    mw = load_mw[network.bus(sink)]
    plant = f"bus = {sink}\nrated_mw = {float(f'{0.2 * mw:.2g}') if mw > 0 else 0.1}"
    wind = (
        "A wind farm. Its input is the wind speed in m/s.",
        f"[[wind]]\n{plant}\ncut_in = 3.5\nrated_speed = 13.0\ncut_out = 25.0\n"
        "weibull = { scale = 9.0, shape = 2.0 }",
    )
    solar = _example(
        "A solar plant. Its input is the irradiance in W/m².",
        f"[[solar]]\n{plant}\nbeta = {{ a = 2.0, b = 2.0, max = 1000 }}",
    )
    if mw <= 0:  # there is no load to vary, and an assessment needs one random input
        return f"# {wind[0]}\n{wind[1]}\n\n{solar}"
    loads = f"[loads]\n# Each load is normal about its base value.\nrelative_std = {SPREAD}"
    uniform = f'name = "uniform", loc = {0.9 * mw:.3g}, scale = {0.2 * mw:.3g}'
    other = _example(
        "Any scipy.stats distribution for one input.",
        f"[distributions]\nload_{sink} = {{ {uniform} }}",
    )
    return "\n\n".join([loads, _example(*wind), solar, other])


def _other_tables(network: Network, sink: int) -> str:
    """The other tables, commented out, with names and sizes that fit the grid."""
    branches = network.branches
    tables = {
        "The correlation within each group of inputs.": (
            "[correlation]\nwind = 0.8\nsolar = 0.5\nloads = 0.4"
        ),
        "Your own names for the columns of a table, as in pttc assess --data history.csv.": (
            f'[data]\ncolumns = {{ "City demand" = "load_{sink}" }}\ndrop_missing = true'
        ),
    }
    for k in np.flatnonzero(branches.in_service & branches.closable)[-1:]:
        label = _toml(network.branch_labels[k])
        tables["The probability that a branch is out."] = f"[outages]\n{label} = 0.01"
    transformer = np.char.startswith(branches.origin, "trafo ") | (branches.ratio != 1)
    for k in np.flatnonzero(transformer & branches.in_service & (branches.buses >= 0).all(1))[:1]:
        tables["A tap changer that holds a bus in its band."] = (
            f"[[tap_changers]]\nbranch = {_toml(network.branch_labels[k])}\n"
            f"bus = {branches.buses[k, 1]}\nband = [0.98, 1.04]\nrange = [0.9, 1.1]\nstep = 0.0125"
        )
    return "\n\n".join(_example(why, table) for why, table in tables.items())


def study_template(network: str, folder: Path) -> str:
    """The text of a study that runs on ``network`` when it is saved in ``folder``."""
    grid = load_network(network)
    with warnings.catch_warnings(action="ignore", category=PttcWarning):
        keys = design(grid)
        notes = "".join(f"{NOTE}{remark}\n" for remark in remarks(grid, keys))
    transfer, outages = keys["transfer"], keys.get("contingencies", [])
    sink = next(iter(largest(grid, grid.buses.load_mva.real)), transfer["sinks"][0])
    members = "\n".join(f"{key} = {_toml(value)}" for key, value in transfer.items())
    none = "" if outages else "# None is listed: the grid is radial, so each would cut buses off.\n"
    balance = _table("balance", keys["balance"]) + "\n\n" if "balance" in keys else ""
    return f"""\
# A first study. Its transfer and inputs are guesses from the grid: replace them with your own.
# Run it with pttc check, pttc ttc and pttc assess. To use an example, remove its #.
{notes}title = {_toml(f"Transfer capability of {grid.name}")}
network = {_toml(_location(network, folder))}

# Each entry is one case: a branch, a list of branches that open together, "gen BUS" or "all N-1".
{none}contingencies = {_toml(outages)}

[transfer]
# The units at the sources supply load that is added at the sinks. "area 1" names a whole area.
{members}
# Existing commitments and the capacity benefit margin, which ATC leaves out.
#etc_mw = 0.0
#cbm_mw = 0.0

{_limits_table(grid, keys["limits"])}

{balance}{_controls_table(grid, keys)}{_input_tables(grid, sink)}

{_other_tables(grid, sink)}
"""
