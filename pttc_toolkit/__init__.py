"""Probabilistic total and available transfer capability of power grids.

The public names are those in ``__all__``. Each loads on first use, so importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, PttcWarning
from .version import __version__

if TYPE_CHECKING:
    from .assessment.assess import assess
    from .assessment.result import Assessment
    from .assessment.surrogate import Surrogate, load_surrogate
    from .comparison import Comparison, compare
    from .continuation import continuation_power_flow
    from .forecasting.forecast import forecast
    from .forecasting.result import Forecast
    from .formats.load import load_network
    from .inputs.curves import solar_power, wind_power
    from .pce.basis import OrthonormalBasis, moments
    from .pce.estimator import SparsePCE
    from .pce.lar import least_angle_regression
    from .pce.shapley import shapley_effects
    from .pce.truncation import hyperbolic_indices
    from .results import load_result
    from .study import Study, load_study
    from .transfers import Transfers

_HOMES = {
    "assessment.assess": "assess",
    "assessment.result": "Assessment",
    "forecasting.forecast": "forecast",
    "forecasting.result": "Forecast",
    "results": "load_result",
    "assessment.surrogate": "Surrogate load_surrogate",
    "comparison": "Comparison compare",
    "transfers": "Transfers",
    "continuation": "continuation_power_flow",
    "pce.shapley": "shapley_effects",
    "formats.load": "load_network",
    "inputs.curves": "solar_power wind_power",
    "pce.basis": "OrthonormalBasis moments",
    "pce.estimator": "SparsePCE",
    "pce.lar": "least_angle_regression",
    "pce.truncation": "hyperbolic_indices",
    "study": "Study load_study",
}

__all__ = [
    "Assessment",
    "Comparison",
    "Forecast",
    "InputError",
    "OrthonormalBasis",
    "PttcWarning",
    "SparsePCE",
    "Study",
    "Surrogate",
    "Transfers",
    "__version__",
    "assess",
    "compare",
    "continuation_power_flow",
    "forecast",
    "hyperbolic_indices",
    "least_angle_regression",
    "load_network",
    "load_result",
    "load_study",
    "load_surrogate",
    "moments",
    "shapley_effects",
    "solar_power",
    "wind_power",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
