"""Values that cannot be meant: marks for a gap, impossible numbers, and plainly wrong units."""

from collections import Counter, defaultdict

import numpy as np

from ..errors import listing
from ..grid.network import Network
from ..studies.columns import BOUNDS, RESERVED, SWITCHES, Column, base_value

_NINES = np.array([99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999])
_MARKS = np.concatenate([_NINES, -_NINES, [-9900, -32767, -32768]])
_FILL = 1e15  #: netCDF's and other fill values lie beyond
_WEATHER = {"wind": (0.0, 75.0), "solar": (-50.0, 2000.0)}  # pyranometers dip below 0 at night
_RULES = {
    "wind": "a wind speed is not negative",
    "solar": "an irradiance is not far below 0",
    "status": "a status is 1 (in service) or 0 (out)",
    **dict.fromkeys(BOUNDS, "a rating or a limit is positive"),
    "rating": "a rating is positive",
    **dict.fromkeys(RESERVED, "ETC and CBM are not negative"),
}


def _base_mw(network: Network, column: Column) -> float:
    """The base value, or 0 for a branch that has no rating."""
    return base if np.isfinite(base := base_value(network, column)) else 0.0


def _most_mw(network: Network, column: Column) -> float:
    """The most that an input of power can be expected to reach."""
    base, targets = abs(_base_mw(network, column)), np.array(column.targets)
    if column.kind == "gen":
        if (idle := targets[0] - len(network.units.node)) >= 0:
            capacity = network.idle.p_max_mw[idle]
        else:
            capacity = np.abs(network.units.p_range_mw[targets]).max(axis=1).sum()
        if 0 < capacity < 9000:  # larger figures stand for no limit
            return 1.1 * max(capacity, base)
    return max(10 * base, np.abs(network.buses.load_mva.real).sum())


def gaps(
    network: Network,
    column: Column,
    x: np.ndarray,
    factor: float | np.ndarray,
    marks: tuple[float, ...],
) -> np.ndarray:
    """Where a column has no number, one of ``marks``, or a usual mark that is no likely value.

    ``x`` is as written, and ``factor`` converts it.
    """
    if column.kind in (*_WEATHER, *SWITCHES):
        low, high = _WEATHER.get(column.kind, (0.0, 1.0))
    else:
        base = _base_mw(network, column)
        low, high = min(3 * base, -100.0), max(3 * abs(base), 1000.0)
    found = ~(np.abs(x) < _FILL)
    odd = np.flatnonzero((x < low) | (x > high / factor))
    # Single precision, in which many files hold -999.9, does not keep every digit.
    with np.errstate(over="ignore"):
        found[odd] |= np.isin(x[odd].astype(np.float32), _MARKS.astype(np.float32))
    for mark in marks:
        found |= (x == mark) | (x == float(np.float32(mark)))
    return found


def impossible(kind: str, x: np.ndarray) -> tuple[np.ndarray, str]:
    """Where a column breaks the rule of its kind, and the rule."""
    if kind in SWITCHES:
        return (x != 0) & (x != 1), _RULES["status"]
    if kind in BOUNDS:
        return x <= 0, _RULES[kind]
    if kind in RESERVED:
        return x < 0, _RULES[kind]
    return x < _WEATHER.get(kind, (-np.inf,))[0], _RULES.get(kind, "")


def _too_large(network: Network, column: Column, x: np.ndarray) -> str | None:
    peak, mean = np.abs(x).max(), np.abs(x).mean()
    if column.kind == "wind":
        # The windiest sites average about 12 m/s; only a short record can be all storm.
        usual = 18 if len(x) >= 200 else 25 if len(x) >= 20 else np.inf
        wrong = mean > usual or peak > _WEATHER["wind"][1]
        return "too high for wind in m/s: is it in km/h?" if wrong else None
    if column.kind == "solar":
        wrong = peak > _WEATHER["solar"][1]
        return "too high for irradiance in W/m²: is it in J/m², or a power?" if wrong else None
    base, most = abs(_base_mw(network, column)), _most_mw(network, column)
    if column.kind in BOUNDS:
        wrong = 0 < base < mean / 2.5
        return "far above the network's own rating: is it in amperes or kVA?" if wrong else None
    if mean > 100 * (base or most if column.kind == "load" else most):
        return "over 100 times what the network has there: is it in kW or W, not MW?"
    if peak > most:
        limit = "its units' capacity" if column.kind == "gen" else "the whole network's load"
        return f"beyond {limit} in some rows: is it in MW, and free of spikes?"
    return None


def _too_small(network: Network, column: Column, x: np.ndarray) -> str | None:
    peak = np.abs(x).max()
    if column.kind == "wind":
        return "never above 1.5 m/s: is it in per unit?" if 0 < peak <= 1.5 else None
    if column.kind == "solar":  # a night has noise about 0, and a dawn has whole numbers
        wrong = 0.05 < x.max() <= 1.5 and x.min() > -0.05 and (x % 1).any()
        return "never above 1.5 W/m²: is it in kW/m² or per unit?" if wrong else None
    base = 0.0 if column.kind == "q" else _base_mw(network, column)  # Mvar may well be near 0
    if 0 < peak < abs(base) / (5 if peak <= 2 else 30):
        return "far below the network's own value: is it in per unit or GW, not MW?"
    if base > 0 and x.max() <= 0 and x.mean() < -base / 5 and column.kind == "load":
        return "never positive: a load counts consumption as positive."
    return None


def doubts(network: Network, columns: list[Column], values: np.ndarray, in_mw: bool) -> list[str]:
    """A sentence for each way in which columns seem to be in the wrong unit.

    Small values raise no doubt in a format that is always ``in_mw``.
    """
    large: dict[tuple[str, str], list[str]] = defaultdict(list)
    small: dict[tuple[str, str], list[str]] = defaultdict(list)
    for j, column in enumerate(columns):
        if column.kind not in SWITCHES:
            x = np.ascontiguousarray(values[:, j])
            if cause := _too_large(network, column, x):
                large[column.kind, cause].append(column.name)
            elif not in_mw and (cause := _too_small(network, column, x)):
                small[column.kind, cause].append(column.name)
    # A few small values may be a calm or a shutdown; many rows, or most of a kind, are not.
    # One weather makes all the plants calm or dark at once, so there it takes three rows.
    of_kind = Counter(column.kind for column in columns)
    for (kind, cause), names in small.items():
        cells = len(values) * (1 if kind in _WEATHER else len(names))
        if len(values) >= 20 or (cells >= 3 and 2 * len(names) > of_kind[kind]):
            large[kind, cause] = names
    return [
        f"{listing(names, 4)} {'is' if len(names) == 1 else 'are'} {cause}"
        for (_, cause), names in large.items()
    ]
