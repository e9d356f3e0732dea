"""The table of methods. It loads no numerical library, since ``pttc --help`` reads it."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

FEWEST_RUNS = 10  #: to fit a surrogate


@dataclass(frozen=True)
class Method:
    """A way from a `Task` to an `Estimate`, with what `assess` and the report must know of it."""

    path: str  #: its module in this folder, and its function there
    options: tuple[str, ...] = ()  #: the keywords of `assess` that the function takes
    fewest_runs: int = FEWEST_RUNS
    fewest_rows: int = FEWEST_RUNS
    predicts: bool = True  #: it gives a TTC for the rows that it does not solve
    chooses_rows: bool = False  #: by their margins, so that its runs are no random sample
    takes_design: bool = False  #: it fits to any rows, so ``train`` may choose them
    ranks_limiters: bool = False  #: it knows what binds, so it can measure what lifting gains
    instead: str = "mcs or adaptive"  #: what a report advises where its figures are doubtful

    @property
    def run(self) -> Callable[..., Any]:
        """The function, which is imported on first use."""
        return getattr(self._module(), self.path.partition(":")[2])

    @property
    def steps(self) -> tuple[type, ...]:
        """The classes that its surrogates are made of: the ``STEPS`` of its module."""
        return getattr(self._module(), "STEPS", ())

    def _module(self) -> Any:
        return import_module(f".{self.path.partition(':')[0]}", __package__)


_OF_CHAOS = ("degree", "q_norm", "e_stop")
METHODS = {
    "adaptive": Method(
        "adaptive.rounds:adaptive",
        ("tolerance_mw",),
        fewest_rows=1,
        chooses_rows=True,
        ranks_limiters=True,
        instead="mcs",
    ),
    "mcs": Method(
        "chaos:monte_carlo",
        fewest_runs=2,
        fewest_rows=1,
        predicts=False,
        ranks_limiters=True,
        instead="adaptive",
    ),
    "ddspce": Method("chaos:polynomial_chaos", (*_OF_CHAOS, "decorrelation"), takes_design=True),
    "spce": Method("chaos:spce", _OF_CHAOS, takes_design=True),
}
REGRESSOR = Method("regressor:regress", takes_design=True)  #: its name is its class's


def method_of(name: str) -> Method:
    """The method of a result. One that this release does not know reads like a regressor."""
    return METHODS.get(name, REGRESSOR)
