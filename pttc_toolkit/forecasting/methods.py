"""Which method estimates the TTC of an hour's members."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..assessment.arguments import check_options, method_name
from ..assessment.choice import EXACT_MINUTES, minutes_for
from ..assessment.estimate import Estimate, Task
from ..assessment.methods import METHODS, method_of
from ..errors import InputError
from ..solving.runner import Runner
from .shortlist import shortlisted

SHORTLIST = "shortlist"  #: the method that only a forecast has
HOURS_A_DAY = 24


def checked_name(method: Any, runs: Any, options: dict[str, Any]) -> str | None:
    """The method's name; None if the sizes are to choose it."""
    if isinstance(method, str) and method == SHORTLIST:
        if runs is not None:
            raise InputError("runs does not apply to the method shortlist; give tolerance_mw.")
        name: str | None = SHORTLIST
    else:
        name = method_name("adaptive" if method is None and runs is not None else method)
    if name == "spce":
        raise InputError("spce needs distributions, which members have not; use ddspce.")
    check_options("adaptive" if name in (None, SHORTLIST) else str(name), runs, options)
    return name


def by_size(runner: Runner, members: int) -> tuple[str, str]:
    """The default and its reason. A day decides, so that the hours asked for do not."""
    minutes, reason = minutes_for(runner.model, HOURS_A_DAY * members, runner.resources.screening)
    return "mcs" if minutes <= EXACT_MINUTES else SHORTLIST, f"a day's {reason}"


def estimator(name: str, method: Any, options: dict[str, Any]) -> Callable[[Task], Estimate]:
    """The method with its options."""
    if name == SHORTLIST:
        return partial(shortlisted, **options)
    if name not in METHODS:
        return partial(method_of(name).run, regressor=method)
    own = {key: options[key] for key in options.keys() & METHODS[name].options}
    return partial(METHODS[name].run, **own)
