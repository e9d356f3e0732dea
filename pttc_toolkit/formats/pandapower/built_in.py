"""The nets that pandapower ships."""

import inspect
import random
import warnings
from typing import Any

from ...errors import InputError, suggest, warn

_DIFFERENT = ("case9", "case24_ieee_rts", "case57", "case118", "case300")


def built_in_net(name: str) -> Any:
    """A net of ``pandapower.networks``."""
    import pandapower.networks

    makers = {
        key: maker
        for key, maker in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks") and not key.startswith(("_", "get_"))
    }
    if name not in makers:
        raise InputError(f"pandapower.networks has no net '{name}'.{suggest(name, makers)}")
    if name in _DIFFERENT:
        warn(
            f"pandapower's {name} differs from MATPOWER's in its data, and numbers its buses from "
            f"0. To match published results, use 'matpower:{name}'."
        )
    try:
        inspect.signature(makers[name]).bind()
    except TypeError:
        raise InputError(f"pandapower:{name} needs arguments; build it and pass the net.") from None
    # The Kerber nets draw their cable types from Python's global generator.
    state = random.getstate()
    random.seed(0)
    try:
        with warnings.catch_warnings(action="ignore"):
            return makers[name]()
    finally:
        random.setstate(state)
