"""The keys of a study that have no effect, so that a report can say so."""

from typing import Any

from ..errors import listing
from ..grid.network import Network
from .columns import Column, parse_columns
from .controls import idle_controls
from .schema import Settings


def _given(settings: Settings) -> dict[str, Any]:
    """The keys that differ from their defaults, and in each table those too."""
    keys = settings.model_dump(exclude_defaults=True)
    tables = {name: keys.get(name) or {} for name in ("limits", "balance", "correlation")}
    return keys | {f"{name}.{key}": x for name, table in tables.items() for key, x in table.items()}


def idle_keys(network: Network, settings: Settings, n_contingencies: int) -> list[str]:
    """Notes on the keys that another key, or the grid, leaves with nothing to act on."""
    limits, given = settings.limits, _given(settings)
    if limits.contingency_rating == limits.rating:  # it follows that key unless it is given
        given.pop("limits.contingency_rating", None)
    drawn = [name.split("_")[0].lower() for name in settings.distributions]
    several = {
        "wind": len(settings.wind) > 1,
        "solar": len(settings.solar) > 1,
        "loads": settings.loads.relative_std > 0 or drawn.count("load") > 1,
    }
    after = "contingency_voltage contingency_thermal contingency_rating skip_unsolvable"
    idle = [
        (not n_contingencies, "limits", after, "the study has no contingency"),
        (
            not (limits.thermal or limits.contingency_thermal),
            "limits",
            "rating contingency_rating thermal_basis",
            "thermal limits are off",
        ),
        (
            not (limits.voltage or limits.contingency_voltage or limits.voltage_ranges)
            and not settings.monitored,
            "limits",
            "monitor_buses voltage_allowance",
            "voltage limits are off",
        ),
        (not limits.generator_q, "limits", "q_release", "reactive limits are off"),
        (settings.correlation.copula != "t", "correlation", "dof", 'the copula is not "t"'),
        (not len(network.shunts.node), "balance", "switched_shunts", "the grid has none"),
        *(
            (not enough, "correlation", key, "fewer than two such inputs are random")
            for key, enough in several.items()
        ),
    ]
    notes = []
    for holds, table, keys, reason in idle:
        if holds and (names := [x for key in keys.split() if (x := f"{table}.{key}") in given]):
            notes.append(f"No effect, as {reason}: {listing(names)}.")
    if names := idle_controls(network, settings):
        notes.append(f"No effect, as the grid has none that can act: {listing(names)}.")
    return notes


def undrawn(settings: Settings) -> list[str]:
    """A note on the keys that only serve to draw rows, for when a table gives them."""
    given = _given(settings)
    keys = [f"[{x}]" for x in ("loads", "outages", "distributions", "correlation") if x in given]
    keys += ["weibull"] * any(plant.weibull for plant in settings.wind)
    keys += ["beta"] * any(plant.beta for plant in settings.solar)
    return [f"No effect, as a table gives the rows: {listing(keys)}."] if keys else []


def never_varied(network: Network, settings: Settings, columns: list[Column]) -> list[str]:
    """The inputs that the study makes random by name, and that none of these columns sets."""
    outages = [f"status_{label}" for label, chance in settings.outages.items() if chance]
    named = [
        column
        for names in (outages, list(settings.distributions))
        for column in parse_columns(network, settings, names)
    ]
    covered = {(column.kind, k) for column in columns for k in column.targets}
    lacking = [x.name for x in named if any((x.kind, k) not in covered for k in x.targets)]
    return list(dict.fromkeys(lacking))
