"""The method to use when none is named. Sizes decide, so that every machine decides alike."""

from ..solving.model import Model
from ..solving.runner import Runner

EXACT_MINUTES = 5.0
#: Fitted to one thread of an AMD EPYC, on grids of 73 to 9,241 buses; see docs/methods.md.
_SECONDS_PER_BUS, _DOUBLING_BUSES = 2e-7, 1100
_ALWAYS_TRACED, _SCREENED_COST, _WITHOUT_LANES = 110, 0.05, 8
_REMOTE_CONTROL = 400  #: as on WECC 240; each Newton step then goes through SuperLU


def minutes(rows: int, buses: int, cases: int, screened: bool, lanes: bool = True) -> float:
    """About how long one thread takes to solve so many rows."""
    traces = min(cases, _ALWAYS_TRACED + _SCREENED_COST * cases) if screened else cases
    seconds = _SECONDS_PER_BUS * buses * (1 + buses / _DOUBLING_BUSES)
    return rows * traces * seconds * (1 if lanes else _WITHOUT_LANES) / 60


def minutes_for(model: Model, rows: int, screening: bool) -> tuple[float, str]:
    """About how long so many rows take, and the start of a sentence that says so."""
    layout = model.layout
    buses, cases = layout.problem.n_nodes, len(layout.contingencies)
    screened = model.baseline.can_screen and screening
    needed = minutes(rows, buses, cases, screened, layout.problem.can_batch)
    needed *= _REMOTE_CONTROL if layout.regulation.remote_plants else 1
    sizes = f"{rows:,} rows of {cases:,} case{'s' * (cases > 1)} on {buses:,} buses take"
    if needed <= EXACT_MINUTES:
        return needed, f"{sizes} under {EXACT_MINUTES:g} minutes on one thread"
    return needed, f"{sizes} about {needed:,.0f} minutes on one thread; method mcs solves all"


def choose(runner: Runner, runs: int | None) -> tuple[str, str]:
    """The method, and the reason for the report."""
    if runs is not None:
        return "adaptive", "runs sets a budget"
    needed, reason = minutes_for(runner.model, len(runner.values), runner.resources.screening)
    return "mcs" if needed <= EXACT_MINUTES else "adaptive", reason
