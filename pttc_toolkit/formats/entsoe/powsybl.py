"""The equipment that pypowsybl finds in a file, as plain tables. All use of it is here."""

import logging
import tempfile
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listing, missing_extra
from ...grid.controls import UNLESS_ON

#: A unit's columns, where its kind has none. It keeps the bus that it ``holds`` at ``kv``. A slack
#: whose control is off has its stored voltage, or else its ``resting_kv``.
UNIT = {
    "kind": "gen", "origin": "", "name": "", "on": True, "mva": 0j, "kv": np.nan, "holds": "",
    "min_p": -np.inf, "max_p": np.inf, "min_q": -np.inf, "max_q": np.inf,
    "priority": np.nan, "resting_kv": np.nan, "dispatchable": True, "controllable": True,
}  # fmt: skip
#: A branch is an ideal transformer at end 1, which multiplies the kV by ``rho``, and a pi section.
BRANCH = {
    "kind": "line", "z": 0j, "y1": 0j, "y2": 0j, "rho": 1 + 0j, "on1": True, "on2": True,
    "side": 1, "amperes1": np.inf, "amperes2": np.inf, "mva1": np.inf, "mva2": np.inf,
}  # fmt: skip
FROZEN = f", {UNLESS_ON}"
_SIDES = {"ONE": 1, "TWO": 2, "THREE": 3}
STAR = "\0star "  #: before the id of a three-winding transformer, the bus of its star point


@dataclass
class Equipment:
    """Tables by id, in kV, ohms, siemens and MVA. Loads draw their ``mva``, and units give it."""

    buses: pd.DataFrame  #: name, kv, low_kv, high_kv, area, zone, and the complex stored_kv
    switches: pd.DataFrame  #: the closed ones: bus1 and bus2
    branches: pd.DataFrame
    units: pd.DataFrame  #: of those in an island, the one of least ``priority`` is the slack
    loads: pd.DataFrame  #: those that are ``fixed`` are no part of their bus's load
    shunts: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    tap_changers: pd.DataFrame = field(default_factory=pd.DataFrame)  #: see `_tap_changers`
    switched_shunts: pd.DataFrame = field(default_factory=pd.DataFrame)
    curves: dict[str, np.ndarray] = field(default_factory=dict)  #: rows of MW, Qmin and Qmax

    def note(self, what: str, names: Collection[Any], treatment: str) -> None:
        """Say how some elements are treated, if there are any."""
        if len(names):
            self.notes.append(f"{what}: {len(names)} ({listing(names, 3)}). {treatment}")

    def note_curves(self, names: Collection[str]) -> None:
        self.note(
            "Capability curves", names, f"Each unit keeps the Mvar range of its stored MW{FROZEN}"
        )


def imported(name: str, content: bytes, kind: str, parameters: dict[str, str]) -> Any:
    """pypowsybl's network of a file's content. Its name tells pypowsybl the format."""
    if find_spec("pypowsybl") is None:
        raise missing_extra(f"Reading {kind}", "cgmes")
    logger = logging.getLogger("powsybl")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        import pypowsybl

        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, name)).write_bytes(content)
            try:
                return pypowsybl.network.load(path, parameters)
            except pypowsybl.PyPowsyblError as error:
                cause = " ".join(str(error).split())[:300]
                raise InputError(f"it is damaged, cut short or not {kind} ({cause}).") from None
    finally:
        logger.setLevel(level)


def table(defaults: dict[str, Any], index: Any, **columns: Any) -> pd.DataFrame:
    """Rows that have the ``defaults`` in the columns that are not given."""
    return pd.DataFrame(defaults | columns, index=index)


def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([x for x in tables if len(x)] or tables[:1])


def _get(grid: Any, kind: str) -> pd.DataFrame:
    """A table with every column, a name in each row, and inf for Java's greatest number."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of columns
        rows = getattr(grid, f"get_{kind}")(all_attributes=True)
    numbers = rows.select_dtypes(float)
    for column in numbers.columns[(np.abs(numbers.to_numpy()) > 1e300).any(axis=0)]:
        rows[column] = rows[column].mask(rows[column].abs() > 1e300, np.inf * rows[column])
    if "name" in rows:
        rows["name"] = rows["name"].where(rows["name"] != "", rows.index.get_level_values(0))
    return rows


def _place(rows: pd.DataFrame, side: int | str = "", end: int | str = "") -> dict[str, Any]:
    return {f"bus{end}": rows[f"bus_breaker_bus{side}_id"], f"on{end}": rows[f"connected{side}"]}


def _buses(grid: Any, boundary: pd.DataFrame, stars: pd.DataFrame) -> pd.DataFrame:
    rows, levels = _get(grid, "bus_breaker_view_buses"), _get(grid, "voltage_levels")
    level = levels.join(_get(grid, "substations")[["country", "TSO"]], on="substation_id")
    level = level.loc[rows.voltage_level_id].set_axis(rows.index)
    none = {"low_kv": np.nan, "high_kv": np.nan, "area": "", "zone": "", "stored_kv": np.nan + 0j}
    own = table(
        none, rows.index, name=rows.index, kv=level.nominal_v,
        low_kv=level.low_voltage_limit, high_kv=level.high_voltage_limit,
        area=level.country.fillna(""), zone=level.TSO.fillna(""),
        stored_kv=rows.v_mag * np.exp(1j * np.radians(rows.v_angle)),
    )  # fmt: skip
    first = boundary.drop_duplicates("far").set_index("far")
    kv = first.voltage_level_id.map(levels.nominal_v)
    points = table(none, first.index, name=first.key, kv=kv)
    return stacked([own, points, table(none, STAR + stars.index, kv=stars.rated_u0.to_numpy())])


def _boundary_lines(grid: Any) -> pd.DataFrame:
    """With the bus at the far end of each, which the two halves of a tie line share."""
    rows = _get(grid, "boundary_lines")
    rows["far"] = "\0boundary " + rows.tie_line_id.where(rows.paired, rows.index).astype(str)
    rows["key"] = rows.pairing_key.where(rows.pairing_key != "", rows.index)
    return rows


def _transformers(rows: pd.DataFrame, side: int | str, /, **columns: Any) -> pd.DataFrame:
    r, x, g, b = (rows[f"{key}{side}_at_current_tap"] for key in "rxgb")
    rho = rows[f"rho{side}"] * np.exp(1j * np.radians(rows[f"alpha{side}"]))
    columns |= _place(rows, side or 1, 1) | {"name": rows["name"]}
    return table(BRANCH, rows.index, z=r + 1j * x, y1=g + 1j * b, rho=rho, **columns)


def _branches(grid: Any, boundary: pd.DataFrame, stars: pd.DataFrame) -> pd.DataFrame:
    lines, pairs = _get(grid, "lines"), _get(grid, "2_windings_transformers")
    parts = [
        table(
            BRANCH, lines.index, name=lines["name"], z=lines.r + 1j * lines.x,
            y1=lines.g1 + 1j * lines.b1, y2=lines.g2 + 1j * lines.b2,
            **_place(lines, 1, 1), **_place(lines, 2, 2),
        ),
        table(
            BRANCH, boundary.index, name=boundary["name"], z=boundary.r + 1j * boundary.x,
            y1=boundary.g + 1j * boundary.b, bus2=boundary.far, **_place(boundary, "", 1),
        ),
        _transformers(pairs, "", kind="trafo", **_place(pairs, 2, 2)),
    ]  # fmt: skip
    for side in (1, 2, 3):
        parts.append(_transformers(stars, side, kind="trafo3w", side=side, bus2=STAR + stars.index))
    return stacked(parts)


def _rate(grid: Any, equipment: Equipment) -> None:
    """Give each branch end its permanent limits: of the set in force, or else the lowest."""
    rows = grid.get_loading_limits(all_attributes=True, show_inactive_sets=True).reset_index()
    branches = equipment.branches
    rows = rows[(rows.acceptable_duration == -1) & rows.element_id.isin(branches.index)]
    rows = rows[(rows.value > 0) & (rows.value < 1e300)]
    rows["side"] = rows.side.map({"TWO": 2, "THREE": 3}).fillna(1).astype(int)
    rows = rows[rows.selected | ~rows.groupby(["element_id", "side"]).selected.transform("any")]
    several = rows.groupby(["element_id", "side", "type"]).value.transform("nunique") > 1
    names = branches["name"].groupby(level=0).first()
    for what, chosen, treatment in (
        ("several sets of limits", several, "The lowest limit holds."),
        ("a limit in MW", rows.type == "ACTIVE_POWER", "It is held as a limit in MVA."),
    ):
        equipment.note(f"Branches with {what}", names[rows.element_id[chosen].unique()], treatment)
    for unit, chosen in (("amperes", rows.type == "CURRENT"), ("mva", rows.type != "CURRENT")):
        least = rows[chosen].groupby(["element_id", "side"]).value.min().to_dict()
        for end, sides in ((1, branches.side), (2, np.where(branches.kind == "trafo3w", 0, 2))):
            keys = zip(branches.index, sides, strict=True)
            branches[f"{unit}{end}"] = [least.get(key, np.inf) for key in keys]


def _controlling(rows: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    """Equipment that can control a voltage, as units."""
    controls = rows.regulating & (rows.regulation_mode == "VOLTAGE")
    target = rows.regulation_value.fillna(rows.local_target_v)
    own = {"name": rows["name"], "kv": target.where(controls), **_place(rows)}
    own["holds"] = rows.get("regulated_bus_breaker_bus_id", "")
    if "min_q_at_target_p" in rows:
        own["min_q"] = rows.min_q_at_target_p.fillna(rows.min_q).fillna(-np.inf)
        own["max_q"] = rows.max_q_at_target_p.fillna(rows.max_q).fillna(np.inf)
    return table(UNIT, rows.index, **(own | columns))


def _generators(grid: Any) -> pd.DataFrame:
    rows = _get(grid, "generators")
    priority = grid.get_extensions("referencePriorities").priority.groupby(level=0).min()
    priority = priority[priority > 0].reindex(rows.index)
    slacks = grid.get_extensions("slackTerminal").bus_id
    rated = np.maximum(rows.rated_s.fillna(np.inf), rows.target_p.abs())
    return _controlling(
        rows,
        mva=rows.target_p + 1j * rows.local_target_q.fillna(0.0),
        min_p=rows.min_p.where(np.isfinite(rows.min_p), -rated),
        max_p=rows.max_p.where(np.isfinite(rows.max_p), rated),
        priority=priority.mask(rows.bus_id.isin(slacks), 0),
    )


def _converters(grid: Any, equipment: Equipment) -> list[pd.DataFrame]:
    """Both ends of each DC line, at its set MW less the losses on the way."""
    links = _get(grid, "hvdc_lines")
    vsc, lcc = _get(grid, "vsc_converter_stations"), _get(grid, "lcc_converter_stations")
    kept = 1 - stacked([vsc, lcc]).loss_factor / 100
    mw, origin = pd.Series(0.0, kept.index), pd.Series("dcline", kept.index)
    for k, link in enumerate(links.itertuples()):
        ends = [link.converter_station1_id, link.converter_station2_id]
        origin[ends] = [f"dcline_from {k}", f"dcline_to {k}"]
        if link.connected1 and link.connected2:
            sender, receiver = ends if "SIDE_1_RECTIFIER" in link.converters_mode else ends[::-1]
            sent = link.target_p * kept[sender]
            arrives = sent - link.r * (sent / link.nominal_v) ** 2
            mw[[sender, receiver]] = [-link.target_p, arrives * kept[receiver]]
    equipment.note("DC lines", links["name"], "Each carries its set MW, whatever the transfer.")
    drawn = mw[lcc.index].abs() * np.tan(np.arccos(lcc.power_factor))
    common = {"dispatchable": False, "kind": "dcline", "origin": origin}
    return [
        _controlling(vsc, mva=mw[vsc.index] + 1j * vsc.target_q.fillna(0.0), **common),
        table(UNIT, lcc.index, mva=mw[lcc.index] - 1j * drawn, **_place(lcc), **common),
    ]


def _compensators(grid: Any, equipment: Equipment) -> pd.DataFrame:
    rows = _get(grid, "static_var_compensators")
    treatment = "Each holds its voltage with no slope, within the Mvar that it has at that voltage."
    mvar = -rows.target_q.where(rows.regulating, 0.0).fillna(0.0)
    units = _controlling(rows, kind="svc", mva=1j * mvar, dispatchable=False)
    equipment.note("Static var compensators", units["name"][units.on & (units.kv > 0)], treatment)
    return units.assign(min_q=rows.b_min, max_q=rows.b_max)  # in siemens, until its kV is known


def _boundary_units(grid: Any, equipment: Equipment, boundary: pd.DataFrame) -> pd.DataFrame:
    """What a boundary line with no other half takes from the grid, or gives it."""
    rows = boundary[~boundary.paired].join(_get(grid, "boundary_lines_generation"))
    mva = rows.target_p.fillna(0.0) - rows.p0 + 1j * (rows.target_q.fillna(0.0) - rows.q0)
    kv = rows.target_v.where(rows.voltage_regulator_on.eq(True))
    what = "Boundary lines that control a voltage"
    equipment.note(what, rows["name"][kv.notna()], "They have no reactive limit.")
    own = {"name": rows["name"], "bus": rows.far, "mva": mva, "kv": kv, "dispatchable": False}
    return table(UNIT, rows.index, kind="boundary", **own)


def _tap_changers(grid: Any, kind: str) -> pd.DataFrame:
    """Those that regulate, each with the ``factors`` by which its steps change the stored ratio.

    ``measured_side`` is 0 for one that measures at other equipment than its own transformer.
    """
    rows, found = _get(grid, f"{kind}_tap_changers"), []
    steps = _get(grid, f"{kind}_tap_changer_steps").reset_index(level="position")
    for key, row in rows[rows.regulating & rows.oltc].iterrows():
        own = steps[(steps.index == key) & (steps.side == row.side)].set_index("position")
        rho = own.rho * np.exp(1j * np.radians(own.get("alpha", 0.0)))
        reactance = 1 + own.x / 100
        is_own = row.get("regulated_element_id", key) == key
        found.append(
            {
                "id": key,
                "side": _SIDES.get(row.side, 1),
                "measured_side": _SIDES.get(row.regulated_side, 0) * is_own,
                "mode": row.regulation_mode,
                "target": row.regulation_value,
                "deadband": np.nan_to_num(row.target_deadband),
                "factors": (rho[row.tap] / rho).to_numpy(),
                # Taps at the to end show as an impedance that goes with the ratio squared.
                "end": int(np.ptp(reactance / own.rho**2) < np.ptp(reactance)),
            }
        )
    return pd.DataFrame(found).set_index("id") if found else pd.DataFrame()


def _switched_shunts(grid: Any, shunts: pd.DataFrame) -> pd.DataFrame:
    """Those that regulate their own bus, with the siemens that they have and can have."""
    rows = shunts[shunts.regulating & (shunts.regulating_bus_id == shunts.bus_id)]
    each = _get(grid, "linear_shunt_compensator_sections").b_per_section
    uneven = _get(grid, "non_linear_shunt_compensator_sections").b
    levels = [
        each[key] * np.arange(count + 1) if key in each.index else np.append(0.0, uneven[key])
        for key, count in rows.max_section_count.items()
    ]
    columns = {"target": rows.target_v, "deadband": rows.target_deadband.fillna(0.0)}
    return table(columns, rows.index, stored=rows.b, levels=pd.Series(levels, rows.index, object))


def _note_controls(grid: Any, equipment: Equipment, shunts: pd.DataFrame) -> None:
    taps = stacked([_get(grid, f"{kind}_tap_changers") for kind in ("ratio", "phase")])
    names = equipment.branches["name"].groupby(level=0).first()
    automatic = names[taps.index[taps.regulating].unique()]
    equipment.note("Regulating taps and phase shifters", automatic, f"They stay as stored{FROZEN}")
    moved = names[taps.index[(taps.solved_tap_position - taps.tap).abs() > 0].unique()]
    what = "Taps that the solved state has moved"
    equipment.note(what, moved, "Each keeps the position from before it was solved.")
    switched = shunts["name"][shunts.regulating & shunts.connected]
    equipment.note("Regulating shunts", switched, f"They stay as stored{FROZEN}")
    angles = grid.get_voltage_angle_limits().index
    equipment.note("Limits on voltage angles", angles, "They are not checked.")


def equipment_of(grid: Any) -> Equipment:
    """The tables of a pypowsybl network."""
    if len(converters := grid.get_dc_nodes().index):
        raise InputError(f"its DC grid is not modelled (nodes {listing(converters, 3)}).")
    boundary, stars = _boundary_lines(grid), _get(grid, "3_windings_transformers")
    switches, loads, shunts = (_get(grid, x) for x in ("switches", "loads", "shunt_compensators"))
    closed = switches[~switches.open & (switches.bus_breaker_bus1_id != "")]
    buses = _get(grid, "bus_breaker_view_buses")
    mismatch = buses.fictitious_p0.fillna(0.0) + 1j * buses.fictitious_q0.fillna(0.0)
    mismatch = mismatch[mismatch != 0]
    load = {"on": True, "fixed": False, "current_mva": 0j, "impedance_mva": 0j}
    equipment = Equipment(
        buses=_buses(grid, boundary, stars),
        switches=pd.DataFrame({f"bus{k}": closed[f"bus_breaker_bus{k}_id"] for k in (1, 2)}),
        branches=_branches(grid, boundary, stars),
        units=pd.DataFrame(),
        loads=stacked(
            [
                table(load, loads.index, mva=loads.p0 + 1j * loads.q0, **_place(loads)),
                table(load, mismatch.index, mva=mismatch, bus=mismatch.index, fixed=True),
            ]
        ),
        shunts=table({}, shunts.index, siemens=shunts.g + 1j * shunts.b, **_place(shunts)),
    )
    _rate(grid, equipment)
    _note_controls(grid, equipment, shunts)
    equipment.tap_changers = stacked([_tap_changers(grid, kind) for kind in ("ratio", "phase")])
    equipment.switched_shunts = _switched_shunts(grid, shunts)
    batteries = _get(grid, "batteries")
    stored = batteries.target_p + 1j * batteries.target_q.fillna(0.0)
    equipment.units = stacked(
        [
            _generators(grid),
            _controlling(batteries, kind="battery", mva=stored, dispatchable=False),
            _compensators(grid, equipment),
            *_converters(grid, equipment),
            _boundary_units(grid, equipment, boundary),
        ]
    )
    return equipment
