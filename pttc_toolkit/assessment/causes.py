"""Why TTC is what it is: the inputs that move it, and the limits that bind."""

from collections import Counter

import numpy as np
import xarray as xr

from ..datasets import labelled
from ..display import spoken
from ..errors import InputError
from ..studies.columns import BOUNDS
from ..weights import quantile, weights_of
from .surrogate import by_prefix

_GROUPS = {
    "wind": "wind",
    "solar": "solar",
    "load": "load",
    "q": "load",
    "gen": "generation",
    "inject": "injections",
    "injectq": "injections",
    **dict.fromkeys(BOUNDS, "ratings"),
    "status": "outages",
    "running": "outages",
}


def _tally(labels: np.ndarray, counts: np.ndarray) -> Counter[tuple[str, ...]]:
    sums: Counter[tuple[str, ...]] = Counter()
    for label, count in zip(map(tuple, labels), counts.tolist(), strict=True):
        sums[label] += count
    return sums


def binding(result: xr.Dataset, tail: float = 0.05) -> xr.Dataset:
    """See `Assessment.binding`."""
    if not 0 < tail <= 1:
        raise InputError(f"tail is {tail}; give a share of the rows between 0 and 1.")
    known = (result["limit"].values != "") & result.ttc_mw.notnull().values
    ttc = result.ttc_mw.values[known]
    names = ("case", "limit", "element")
    labels = np.column_stack([result[name].values[known] for name in names])
    weights = weights_of(result, known)
    counts = np.ones(len(ttc)) if weights is None else weights
    overall = _tally(labels, counts)
    lowest = _tally(labels, counts * (ttc <= quantile(ttc, tail, weights)))
    causes = [cause for cause, _ in overall.most_common()]
    variables = {
        "share": ("cause", [overall[cause] / overall.total() for cause in causes]),
        "tail_share": ("cause", [lowest[cause] / lowest.total() for cause in causes]),
    }
    coords = dict(
        zip(names, (("cause", part) for part in np.array(causes, dtype=object).T), strict=True)
    )
    spelled = np.array([spoken(*cause) for cause in causes], dtype=object)
    return labelled(variables, {"cause": spelled, **coords}, tail=tail)


def effects(result: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """See `Assessment.effects`."""
    from ..pce.shapley import weighted_effects

    known = result.ttc_mw.notnull().values
    x, y, names = (
        result["inputs"].values[known],
        result.ttc_mw.values[known],
        result["input"].values,
    )
    stated = result["input_kind"].values if "input_kind" in result.coords else by_prefix(names)
    kinds = [_GROUPS[kind] for kind in stated]
    groups = list(dict.fromkeys(kinds))
    members = [groups.index(kind) for kind in kinds]
    found = weighted_effects(x, y, weights_of(result, known), members, rng)
    variables = {
        "effect": ("input", found.effects),
        "effect_error": ("input", found.standard_errors),
        "group_effect": ("group", found.group_effects),
        "unexplained": found.unexplained,
    }
    return labelled(variables, {"input": names, "group": np.array(groups, dtype=object)})
