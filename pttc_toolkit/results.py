"""Opening a stored result of any kind."""

from typing import Any

from .assessment.result import read_assessment
from .comparison import Comparison
from .datasets import load_with_kind
from .files import PathLike
from .forecasting.result import Forecast
from .transfers import Transfers

_READERS: dict[str, Any] = {
    "result": read_assessment,
    Forecast.KIND: Forecast.of,
    Transfers.KIND: Transfers.of,
    Comparison.KIND: Comparison.of,
}


def load_result(path: PathLike) -> Any:
    """Read what a result's ``save``, or a command's ``--out``, wrote as netCDF."""
    kind, stored = load_with_kind(path, *_READERS)
    return _READERS[kind](stored)
