"""Which unit each column of a table is in, and the factor that gives its input's own."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import InputError, listing
from ..studies.columns import SWITCHES, UNITS, Column
from .cells import Table, is_number
from .dates import Stamps
from .headers import Headers, key_of
from .steps import changing_steps, given_step, ticks
from .units import Unit, parse_unit, stated_units, units_in

_REMEDY = "If it is in another unit, state that in data.units; else convert its values."


class Factor(NamedTuple):
    """What turns a column into its input's unit. For a sum, it may differ from row to row."""

    factor: float | np.ndarray
    summed: bool


def _in_remarks(table: Table, j: int, wanted: str) -> Iterator[Unit]:
    """What a legend, a row of metadata or a row above the header says of column ``j``."""
    name, others = key_of(table.headers[j]), set(map(key_of, table.headers[1:]))
    for cells, below in zip(table.remarks, [*table.remarks[1:], []], strict=False):
        keys, said = [key_of(cell).strip("#: ") for cell in cells], []
        line = " ".join(" ".join(cells).split()).lstrip("# ")
        if f"{name} units" in keys:
            said = below[keys.index(f"{name} units") :][:1]
        elif everywhere := re.fullmatch(r"(?i)(units?|einheit)\W+(\S+)", line):
            said = [everywhere[2]]
        elif re.match(rf"{re.escape(name)}[:=]? ", line, re.I) and not others & set(keys[1:]):
            yield from units_in(line[len(name) :], wanted) if j or len(cells) < 2 else []
        if not said and j < len(cells) <= len(table.headers) and keys[0] not in others:
            said = [] if any(map(is_number, cells)) else [cells[j].lstrip("# ")]
        yield from (unit for x in said if (unit := parse_unit(x)) and unit.measures == wanted)


def _unit_of(table: Table, meaning: Headers, j: int, column: Column) -> Unit | None:
    header, wanted = table.headers[j], UNITS[column.kind]
    if (given := meaning.given_unit(header, column)) is not None:
        stated = stated_units(given, wanted)
    else:
        stated = meaning.units(header, wanted) + stated_units(table.units.get(header, ""), wanted)
        if not stated and table.remarks:
            stated = list(_in_remarks(table, j, wanted))
    if column.kind.endswith("rating") and given is None and re.search(r"[(\[]A[)\]]", header):
        stated = [Unit("A")]
    for unit in stated:
        if unit.measures != wanted and (unit.measures or column.kind not in SWITCHES):
            raise InputError(
                f"column '{header.strip()}' is in {unit.text}, which cannot be converted: "
                f"{column.name} is {'1 or 0' if wanted == '1' else f'in {wanted}'}. {_REMEDY}"
            )
        if unit.summed != stated[0].summed or not math.isclose(unit.factor, stated[0].factor):
            raise InputError(
                f"column '{header.strip()}' is said to be in {stated[0].text} and in {unit.text}. "
                "State the right unit in data.units."
            )
    return stated[0] if stated else None


def _interval(stamps: Stamps | None) -> float | None:
    """The seconds between rows, if that is one length throughout, apart from missing rows."""
    if stamps is None or len(steps := np.diff(np.unique(ticks(stamps)))) == 0:
        return None
    longer = steps[steps > steps.min()]
    in_a_row = (steps[2:] == steps[:-2]) & (steps[1:-1] == steps[2:]) & (steps[2:] > steps.min())
    regular = 2 * len(longer) <= len(steps) and not (longer % steps.min()).any()
    return steps.min() if regular and not in_a_row.any() else None


def _titled(table: Table, plain: dict[str, list[str]]) -> Iterator[str]:
    """Notes on a title that names another unit than that of columns which state none."""
    own = tuple(key_of(header) for header in table.headers if header.strip())
    for cells in table.remarks if plain else []:
        if not key_of(line := " ".join(cells)).lstrip("# ").startswith(own):
            for wanted, headers in plain.items():
                for unit in units_in(line + " -", wanted):
                    if unit.measures == wanted and (unit.summed or unit.factor != 1):
                        yield (
                            f"a remark speaks of {unit.text}, but {listing(headers, 4)} is read in "
                            f"{wanted}. State its unit in data.units."
                        )
                        return


def find_factors(
    table: Table, meaning: Headers, inputs: dict[int, Column], stamps: Stamps | None
) -> tuple[dict[int, Factor], list[str]]:
    """The factor of each column that needs converting, by position, and notes that say so."""
    units: dict[int, Factor] = {}
    converted: dict[str, list[str]] = defaultdict(list)
    plain: dict[str, list[str]] = defaultdict(list)
    options = meaning.settings.data
    step = given_step(options) or (3600 if options.start and stamps is None else 0)
    changing = None if stamps is None or table.seconds else changing_steps(stamps, options)
    seconds = (table.seconds or _interval(stamps) or step) if changing is None else changing
    for j, column in {}.items() if table.in_mw else inputs.items():
        header, wanted = f"'{table.headers[j].strip()}'", UNITS[column.kind]
        if (unit := _unit_of(table, meaning, j, column)) is None:
            plain[wanted].append(header)
        elif unit.summed or not math.isclose(unit.factor, 1):
            over, units[j] = "", Factor(unit.factor, False)
            if unit.summed:
                if not np.any(seconds):
                    raise InputError(
                        f"column {header} is in {unit.text}, a sum over each row's interval, but "
                        "the rows have no evenly spaced times. Give the interval in data.step."
                    )
                over = f" in {' or '.join(f'{x / 60:g}' for x in np.unique(seconds))} min"
                units[j] = Factor(unit.factor / seconds, True)
            if meaning.given_unit(table.headers[j], column) is None:
                converted[f"from {unit.text}{over} to {wanted}"].append(header)
    notes = [f"converted {listing(headers, 4)} {how}." for how, headers in converted.items()]
    return units, [*notes, *_titled(table, plain)]
