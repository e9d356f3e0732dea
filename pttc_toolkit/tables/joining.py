"""Several tables as one. Each input must have exactly one value at each time."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InputError, listing
from ..grid.network import Network
from ..studies.columns import Column, first_overlap
from ..studies.schema import Data
from ..weights import select
from .cells import check_size
from .dates import Stamps, Unreadable
from .parts import Part
from .times import counted


def _stacks(parts: list[Part]) -> list[list[Part]]:
    """The tables, gathered by their set of inputs."""
    stacks: dict[frozenset[object], list[Part]] = defaultdict(list)
    for part in parts:
        stacks[frozenset(column.key for column in part.inputs.values())].append(part)
    return list(stacks.values())


def _numbered(parts: list[Part]) -> tuple[dict[Part, pd.Index], bool]:
    """Each row's own label, if those tell the rows apart, or else its position in its stack."""
    stacks = _stacks(parts)
    labels = {part: part.labels for part in parts if part.labels is not None}
    if len(labels) == len(parts) and all(
        _appended([labels[part] for part in stack]).is_unique for stack in stacks
    ):
        return labels, True
    positions = {}
    for stack in stacks:
        ends = np.cumsum([len(part.values) for part in stack])
        for part, end in zip(stack, ends, strict=True):
            positions[part] = pd.RangeIndex(end - len(part.values), end)
    return positions, False


def _appended(indexes: list[pd.Index]) -> pd.Index:
    return indexes[0].append(indexes[1:])


def start_clocks(parts: list[Part], options: Data) -> None:
    """Give numbered rows their times, from ``data.start``."""
    numbered = [
        part
        for part in parts
        if part.stamps is None and (part.labels is None or part.labels.dtype.kind in "iu")
    ]
    if options.start is None or not numbered:
        return
    numbers = _numbered(numbered)[0]
    first = min(int(labels.min()) for labels in numbers.values())
    for part in numbered:
        try:
            part.stamps = counted(numbers[part].to_numpy(np.int64) - first, options)
        except Unreadable as fault:
            row, cause = fault.args
            raise InputError(f"{part.origin}: {part.place(row)}: {cause}.") from None
        if part.labels is None:
            part.labels = part.stamps.wall.rename("time")


def _keys(parts: list[Part], notes: list[str]) -> list[pd.Index]:
    """For each table, what tells which of its rows belong with which of the others'."""
    stamps = [part.stamps for part in parts if part.stamps]
    if len(stamps) == len(parts):
        if all(x.utc is not None for x in stamps):
            return [x.utc for x in stamps]
        if zoned := [part for part in parts if part.stamps and part.stamps.utc is not None]:
            notes.append(
                f"only {listing(part.origin for part in zoned)} states a time zone; all are taken "
                "to be in it. Set data.timezone to that of the others."
            )
        if len(names := {x.zone for x in stamps} - {""}) > 1 - bool(zoned):
            notes.append(
                f"the zone {listing(sorted(names))} is not known, so the tables are matched by "
                "their clocks. Write the times with offsets, or set data.timezone."
            )
        for part, x in zip(parts, stamps, strict=True):
            part.again = part.again if x.utc is None else shown_before(x)
        one = np.timedelta64(1, "ns")
        keys = [x.wall + one * part.again for part, x in zip(parts, stamps, strict=True)]
        _check_one_clock(zoned, [keys[parts.index(part)] for part in zoned])
        return keys
    if stamps:
        timed, bare = (next(p for p in parts if bool(p.stamps) == has) for has in (True, False))
        cause = "".join(f": {note}" for note in bare.notes if "without times" in note)
        raise InputError(
            f"{bare.origin}: it cannot be matched with {timed.origin}, which has times"
            + (cause or ". Give it a time column, or set data.start.")
        )
    numbers, labelled = _numbered(parts)
    if not labelled and len(_stacks(parts)) > 1:
        notes.append("the tables have no times, so they are joined row by row.")
    return [numbers[part] for part in parts]


def _check_one_clock(zoned: list[Part], keys: list[pd.Index]) -> None:
    """Refuse to match tables by the clock if those that state their zones differ in it."""
    if zoned[1:]:
        instants = _appended([part.stamps.utc for part in zoned if part.stamps])
        pairs = pd.MultiIndex.from_arrays([_appended(keys), instants]).unique()
        if not len(pairs) == instants.nunique() == len(pairs.levels[0]):
            raise InputError(
                f"{listing(part.origin for part in zoned)} are in different time zones, and "
                "another table states none. Set data.timezone to its zone."
            )


def shown_before(stamps: Stamps) -> np.ndarray:
    """The rows whose local time has been that of an earlier instant."""
    assert stamps.utc is not None
    instants = pd.Series(stamps.utc.asi8)
    return (instants > instants.groupby(stamps.wall.asi8).transform("min")).to_numpy()


def _when(part: Part, row: int) -> str:
    if part.stamps:
        member = "" if part.members is None else f" of member {part.members[row]}"
        return f"the time {part.stamps.wall[row]}{member}"
    return "that row" if part.labels is None else f"the label {part.labels[row]}"


def _columns(network: Network, parts: list[Part]) -> list[tuple[Part, int]]:
    """Each input once, as the table and the position at which it first stands."""
    first: dict[object, tuple[Part, int]] = {}
    for part in parts:
        for j, column in part.inputs.items():
            first.setdefault(column.key, (part, j))
    places = list(first.values())
    if overlap := first_overlap(network, [part.inputs[j] for part, j in places]):
        (a, j), (b, k) = places[overlap[0]], places[overlap[1]]
        raise InputError(
            f"{b.origin}: column '{b.headers[k]}' and column '{a.headers[j]}' of {a.origin} "
            f"{overlap[2]}; keep one."
        )
    return places


def _twice(parts: list[Part], rows: list[np.ndarray], n: int, row: int, j: int) -> InputError:
    """The fault of table ``n``, whose row and column are filled already."""
    part, key = parts[n], parts[n].inputs[j].key
    other, own = next(
        (other, own)
        for other, own in zip(parts, rows, strict=True)
        if rows[n][row] in own and any(column.key == key for column in other.inputs.values())
    )
    if len(_stacks([part, other])) == 1:
        return InputError(
            f"{part.origin}: {part.place(row)} repeats {_when(part, row)} of {other.origin}, "
            f"{other.place(int((own == rows[n][row]).argmax()))}, in the same columns, such as "
            f"'{part.headers[j]}'. Tables with the same columns must cover different times."
        )
    return InputError(
        f"{part.origin}: column '{part.headers[j]}' is given twice: {other.origin} sets "
        f"{part.inputs[j].name} too. Keep it in one table."
    )


def _lacking(parts: list[Part], rows: list[np.ndarray], row: int, column: Column) -> InputError:
    part, own = next((p, own) for p, own in zip(parts, rows, strict=True) if row in own)
    at = int((own == row).argmax())
    others = [p.origin for p in parts if any(c.key == column.key for c in p.inputs.values())]
    return InputError(
        f"{part.origin}: {part.place(at)}: {_when(part, at)} is not in {listing(others)}, so it "
        f"has no {column.name}. The {'times' if part.stamps else 'rows'} do not match: tables "
        "with different columns must cover the same ones."
        + " If they are shifted, see data.timezone and data.time_marks."
        * bool(part.stamps)
    )


def _for_each_member(part: Part, members: np.ndarray) -> Part:
    """A table that is no ensemble, with its rows repeated for each member."""
    if part.members is not None or part.stamps is None:
        return part
    rows, stamps = np.arange(len(part.values)).repeat(len(members)), part.stamps
    stamps = replace(stamps, wall=stamps.wall[rows], utc=select(stamps.utc, rows))
    more = {"labels": select(part.labels, rows), "members": np.tile(members, len(part.values))}
    wider = replace(part, values=part.values[rows], lines=part.lines[rows], stamps=stamps, **more)
    wider.incomplete, wider.again = part.incomplete[rows], part.again[rows]
    return wider


def join(network: Network, parts: list[Part]) -> Part:
    """One table of all the inputs, with its rows in the order in which they are first given."""
    notes: list[str] = []
    if members := [part.members for part in parts if part.members is not None]:
        parts = [_for_each_member(part, pd.unique(np.concatenate(members))) for part in parts]
    places, keys = _columns(network, parts), _keys(parts, notes)
    columns = [part.inputs[j] for part, j in places]
    position = {column.key: k for k, column in enumerate(columns)}
    codes = pd.factorize(_appended(keys), use_na_sentinel=False)[0]
    if members := [part.members for part in parts if part.members is not None]:
        codes = pd.factorize(codes + len(codes) * pd.factorize(np.concatenate(members))[0])[0]
    first = np.unique(codes, return_index=True)[1]
    ends = np.cumsum([len(key) for key in keys])
    rows = np.split(codes, ends[:-1])
    check_size(len(first), len(columns))
    values = np.zeros((len(first), len(columns)))
    filled = np.zeros(values.shape, dtype=bool)
    origin = listing(part.origin for part in parts)
    headers = [part.headers[j] for part, j in places]
    whole = Part(origin, headers, dict(enumerate(columns)), values, first, "", notes=notes)
    for n, (part, own) in enumerate(zip(parts, rows, strict=True)):
        cells = own[:, None], np.array([position[column.key] for column in part.inputs.values()])
        for row, k in np.argwhere(filled[cells])[:1]:
            raise _twice(parts, rows, n, row, list(part.inputs)[k])
        values[cells], filled[cells] = part.values, True
        whole.incomplete[own] |= part.incomplete
    filled[whole.incomplete] = True  # a row that is dropped need not be in every table
    if not filled.all():
        row, k = np.unravel_index(filled.argmin(), filled.shape)
        raise _lacking(parts, rows, int(row), columns[k])
    if whole.incomplete.all():
        raise InputError(f"{origin}: every row has a gap in one of the tables.")
    whole.members = np.concatenate(members)[first] if members else None
    labels = [part.labels for part in parts if part.labels is not None]
    if len(labels) == len(parts) and len({str(x.dtype) for x in labels}) == 1:
        whole.labels = _appended(labels)[first]
    if stamps := [part.stamps for part in parts if part.stamps]:
        whole.stamps = Stamps(_appended([x.wall for x in stamps])[first])
        whole.again = np.concatenate([x.again for x in parts])[first]
        if all(x.utc is not None for x in stamps):
            whole.stamps = replace(whole.stamps, utc=_appended(keys)[first])
        if whole.labels is None:
            whole.labels = whole.stamps.wall.rename("time")
    whole.unused = list(dict.fromkeys(header for part in parts for header in part.unused))
    return whole
