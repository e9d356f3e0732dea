"""A network straight from the matrices of a MATPOWER case."""

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, listing, located
from ..files import check_readable, read_text
from .matfile import read_variables
from .matlab import read_fields
from .network import Branches, Buses, Idle, Network, Nodes, Units, rating_or_none, two_port

MAX_FILE_MB = 500
PQ, PV, SLACK, ISOLATED = 1, 2, 3, 4
# For each matrix: the columns that are read, and those of them that may be infinite.
_COLUMNS = {
    "bus": (13, [11, 12]),
    "gen": (10, [3, 4, 6, 8, 9]),
    "branch": (11, [5, 6, 7]),
    "dcline": (17, [9, 10, 11, 12, 13, 14]),
}
# Fields of MATPOWER's extensions that change the power flow.
_UNMODELLED = ("busdc", "convdc", "branchdc", "dcpol", "bus3p", "line3p", "svc", "swshunt")


def read_matpower(path: Path, name: str) -> Network:
    """Read a ``.m`` or ``.mat`` case."""
    check_readable(path, MAX_FILE_MB)
    text = read_text(path, MAX_FILE_MB) if path.suffix.lower() == ".m" else None
    with located(name):
        return from_matrices(_read_mat(path) if text is None else read_fields(text), name)


def _read_mat(path: Path) -> dict[str, Any]:
    variables = read_variables(path.read_bytes(), MAX_FILE_MB)
    structs = [value for value in variables.values() if isinstance(value, dict) and "bus" in value]
    if len(structs) > 1:
        raise InputError("the file holds several cases; save one alone.")
    return structs[0] if structs else variables


def _matrix(case: dict[str, Any], name: str) -> np.ndarray:
    width, unbounded = _COLUMNS[name]
    try:
        matrix = np.array(case.get(name, []), dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"mpc.{name} is not a matrix of numbers.") from None
    if matrix.size == 0:
        if name != "dcline":
            raise InputError(f"there is no mpc.{name}, so this is not a MATPOWER version 2 case.")
        return np.zeros((0, width))
    if matrix.ndim > 2 or matrix.shape[1] < width:
        raise InputError(f"mpc.{name} has {matrix.shape[1]} columns, and needs {width}.")
    matrix = matrix[:, :width]
    bad = ~(np.abs(matrix) < 1e15)
    bad[:, unbounded] = np.isnan(matrix[:, unbounded])
    if name == "gen":
        bad[:, 6] = False  # mBase is not used
    for row, column in np.argwhere(bad)[:1]:
        value = matrix[row, column]
        raise InputError(f"mpc.{name}, row {row + 1}, column {column + 1} is {value}.")
    return matrix


def _refuse(name: str, bad: np.ndarray | np.bool, cause: str) -> None:
    if bad.any():
        raise InputError(f"mpc.{name}, row {listing(np.flatnonzero(bad) + 1)}: {cause}.")


def _positions(numbers: np.ndarray, wanted: np.ndarray, name: str) -> np.ndarray:
    order = np.argsort(numbers)
    found = order[np.searchsorted(numbers, wanted, sorter=order).clip(max=len(numbers) - 1)]
    missing = numbers[found] != wanted
    unknown = listing(f"{number:g}" for number in np.unique(wanted[missing]))
    _refuse(name, missing.any(axis=1), f"there is no bus {unknown}")
    return found


def _branches(branch: np.ndarray, bus: np.ndarray) -> Branches:
    nodes = _positions(bus[:, 0], branch[:, :2], "branch")
    impedance = branch[:, 2] + 1j * branch[:, 3]
    short = np.abs(impedance) < 1e-12
    connected = (bus[nodes, 1] != ISOLATED).all(axis=1)
    in_service = (branch[:, 10] > 0) & connected
    _refuse("branch", short & in_service, "the impedance is zero; merge the two buses")
    _refuse("branch", (branch[:, 8] != 0) & (branch[:, 8] < 1e-3), "the ratio must be positive")
    _refuse("branch", (branch[:, 5:8] < 0).any(axis=1), "a rating is negative")
    series = 1 / np.where(short, 1, impedance)
    ratio = np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9]))
    charging = 0.5j * branch[:, 4]
    return Branches(
        nodes=nodes,
        buses=branch[:, :2].astype(np.int64),
        y_pu=two_port(series, series, charging, charging, ratio),
        ratio=ratio,
        in_service=in_service,
        closable=connected & ~short,
        rating_mva=rating_or_none(branch[:, [5, 5]]),
        emergency_mva=rating_or_none(branch[:, 6:8]),
        origin=np.array([f"branch {row + 1}" for row in range(len(branch))]),
    )


def _dc_injections(dcline: np.ndarray, bus: np.ndarray) -> np.ndarray:
    """DC lines as fixed injections at their scheduled flow, less their losses."""
    injection = np.zeros(len(bus), dtype=complex)
    ends = _positions(bus[:, 0], dcline[:, :2], "dcline")
    on = (dcline[:, 2] > 0) & (bus[ends, 1] != ISOLATED).all(axis=1)
    sent = dcline[:, 3]
    received = sent - dcline[:, 15] - dcline[:, 16] * sent
    np.add.at(injection, ends[:, 0], on * (-sent + 1j * dcline[:, 5]))
    np.add.at(injection, ends[:, 1], on * (received + 1j * dcline[:, 6]))
    return injection


def _names(names: Any, count: int) -> np.ndarray:
    """The text in a cell array, or in its first column."""
    if not isinstance(names, list) or len(names) != count:
        return np.full(count, "")
    names = [row[0] if isinstance(row, list) and row else row for row in names]
    return np.array([name if isinstance(name, str) else "" for name in names])


def _holds_data(value: Any) -> bool:
    return value.size > 0 if isinstance(value, np.ndarray) else value != []


def from_matrices(case: dict[str, Any], name: str) -> Network:
    """Build the model from ``baseMVA``, ``bus``, ``gen``, ``branch`` and ``dcline``."""
    if extensions := [key for key in _UNMODELLED if _holds_data(case.get(key, []))]:
        raise InputError(f"mpc.{extensions[0]} is not modelled.")
    bus, gen, branch, dcline = (_matrix(case, key) for key in _COLUMNS)
    given = case.get("baseMVA")
    base = np.ravel(given if isinstance(given, np.ndarray | float | int) else [])
    if base.size != 1 or not 1e-9 < base[0] < 1e9:
        raise InputError("mpc.baseMVA must be one positive number.")
    numbers, kind = bus[:, 0], bus[:, 1]
    _refuse("bus", (numbers % 1 != 0) | (numbers < 0), "a bus number must be a whole number")
    _, same, counts = np.unique(numbers, return_inverse=True, return_counts=True)
    _refuse("bus", counts[same] > 1, "a bus number is used twice")
    _refuse("bus", ~np.isin(kind, (PQ, PV, SLACK, ISOLATED)), "the type must be 1, 2, 3 or 4")

    at = _positions(numbers, gen[:, :1], "gen")[:, 0]
    running = (gen[:, 7] > 0) & (kind[at] != ISOLATED)
    regulates = running & (kind[at] != PQ)
    _refuse("gen", regulates & ~(gen[:, 5] > 0.1), "the voltage set point must be above 0.1 pu")
    _refuse("gen", regulates & (gen[:, 4] > gen[:, 3]), "Qmin is above Qmax")
    v_set = np.ones(len(bus))
    v_set[at[regulates]] = gen[regulates, 5]  # as in MATPOWER, the last unit at a bus decides
    controlled = np.isin(np.arange(len(bus)), at[regulates])
    slack = controlled & (kind == SLACK)
    if not slack.any():
        raise InputError("no slack bus (type 3) has a generator in service.")
    magnitude = np.where(controlled, v_set, np.where(bus[:, 7] > 0.1, bus[:, 7], 1.0))
    idle = ~running & (kind[at] != ISOLATED)
    origin = np.array([f"gen {row + 1}" for row in range(len(gen))])
    names = _names(case.get("gen_name"), len(gen))
    return Network(
        name=name,
        base_mva=float(base[0]),
        nodes=Nodes(
            shunt_pu=(bus[:, 4] + 1j * bus[:, 5]) / base[0],
            fixed_mva=_dc_injections(dcline, bus),
            v_set_pu=v_set,
            slack=slack,
            v_start_pu=magnitude * np.exp(1j * np.radians(bus[:, 8])),
        ),
        buses=Buses(
            number=numbers.astype(np.int64),
            name=_names(case.get("bus_name"), len(bus)),
            node=np.arange(len(bus)),
            load_mva=(bus[:, 2] + 1j * bus[:, 3]) * (kind != ISOLATED),
            band_pu=np.column_stack([bus[:, 12], np.where(bus[:, 11] > 0, bus[:, 11], np.inf)]),
            base_kv=bus[:, 9],
            area=np.array([f"{area:.15g}" for area in bus[:, 6]]),
            zone=np.array([f"{zone:.15g}" for zone in bus[:, 10]]),
        ),
        branches=_branches(branch, bus),
        units=Units(
            node=at[running],
            bus=at[running],
            output_mva=(gen[:, 1] + 1j * gen[:, 2])[running],
            p_range_mw=gen[running][:, [9, 8]],
            q_range_mvar=gen[running][:, [4, 3]],
            regulates=regulates[running],
            dispatchable=np.ones(running.sum(), dtype=bool),
            origin=np.array(origin[running].tolist()),  # the digest depends on the strings' width
            name=names[running],
        ),
        idle=Idle(bus=at[idle], p_max_mw=gen[idle, 8], origin=origin[idle], name=names[idle]),
        rating_basis="rateA, in MVA",
    )
