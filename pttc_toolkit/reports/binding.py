"""How often each limit binds, by the weights of the rows."""

from collections import Counter

import numpy as np
import xarray as xr

from ..datasets import labelled
from ..display import spoken
from ..errors import InputError
from ..weights import quantile, weights_of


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
