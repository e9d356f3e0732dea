"""What a .con file can name besides branches and machines: loads, shunts and grouped lines."""

from collections import defaultdict
from itertools import count, pairwise

from ...grid.names import folded
from ...grid.network import Branches, Part
from .text import Case


def loads_and_shunts(case: Case, bus_of: dict[int, int]) -> tuple[Part, ...]:
    """Each with its id."""
    found = []
    taken: dict[tuple[str, int], set[str]] = defaultdict(set)
    for row in (*case.tables["loads"], *case.tables["shunts"]):
        kind = "load" if "p" in row else "switched shunt" if row["control"] else "shunt"
        ids = taken[kind, row["bus"]]
        # powerio keeps an id only if it is not the lowest number that is free at the bus.
        name = row["extras"].get("id") or next(str(n) for n in count(1) if str(n) not in ids)
        ids.add(name)
        powers = [complex(row["p"], row["q"]) if kind == "load" else complex(row["g"], row["b"])]
        if model := row.get("voltage_model"):
            for part in ("constant_impedance", "constant_current"):
                powers.append(complex(model[f"p_{part}"], model[f"q_{part}"]))
        found.append(Part(kind, bus_of[row["bus"]], name, *(x * row["in_service"] for x in powers)))
    return tuple(found)


def multi_section_lines(
    case: Case, branches: Branches
) -> dict[tuple[frozenset[int], str], tuple[int, ...]]:
    """The branches of each. A grouping whose sections are not clear is left out."""
    between = defaultdict(list)
    for k, ends in enumerate(branches.buses.tolist() if case.multi_sections else ()):
        between[frozenset(ends)].append(k)
    found = {}
    for name, buses in case.multi_sections:
        steps = [between[frozenset(pair)] for pair in pairwise(buses)]
        if steps and all(len(step) == 1 for step in steps):
            found[frozenset((buses[0], buses[-1])), folded(name)] = tuple(x[0] for x in steps)
    return found
