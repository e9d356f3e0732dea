"""Which inputs move TTC."""

import numpy as np
import xarray as xr

from ..datasets import labelled
from ..studies.columns import BOUNDS
from ..weights import weights_of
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
