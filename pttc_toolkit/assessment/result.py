"""The result of an assessment: an xarray dataset that also reports, plots and saves itself."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..datasets import feasibility, load_dataset, save_dataset
from ..errors import InputError
from ..files import PathLike
from . import causes, report
from .surrogate import Surrogate

_PREFIX = "surrogate_"


class Assessment(xr.Dataset):
    """What `assess` returns. docs/api.md lists its variables and attributes.

    Whatever xarray derives from it, by selection or arithmetic, shows as a plain dataset.
    """

    __slots__ = ("_surrogate",)

    @classmethod
    def _of(cls, dataset: xr.Dataset, surrogate: Surrogate | None) -> "Assessment":
        """A whole result, from its data and its surrogate."""
        result = cls(dataset.data_vars, dataset.coords, dataset.attrs)
        result._surrogate = surrogate
        return result

    def _is_whole(self) -> bool:
        return hasattr(self, "_surrogate")

    def __getstate__(self) -> Any:
        return xr.Dataset(self.data_vars, self.coords, self.attrs), getattr(self, "_surrogate", ())

    def __setstate__(self, state: Any) -> None:
        xr.Dataset.__init__(self, state[0].data_vars, state[0].coords, state[0].attrs)
        if state[1] != ():
            self._surrogate = state[1]

    @property
    def surrogate(self) -> Surrogate:
        """The fitted model, which predicts TTC for new rows."""
        if (found := getattr(self, "_surrogate", None)) is None:
            raise InputError("this result has no surrogate: none was fitted, or it is a selection.")
        return found

    def save(self, path: PathLike) -> None:
        """Write the result and its surrogate to netCDF, atomically. `load_result` reads it."""
        stored = xr.Dataset(self.data_vars, self.coords, self.attrs)
        if (surrogate := getattr(self, "_surrogate", None)) is not None:
            stored = stored.assign(surrogate._stored(_PREFIX))
        save_dataset(stored, path, "result")

    def binding(self, tail: float = 0.05) -> xr.Dataset:
        """How often each case and element binds: ``share`` overall, ``tail_share`` in the tail.

        ``tail`` is the share of the rows, those of lowest TTC, that counts as the tail. The
        adaptive method predicts each row's limit; ``ddspce`` and ``spce`` count solved rows only.
        """
        return causes.binding(self, tail)

    def effects(self, rng: Any = 0) -> xr.Dataset:
        """Shapley effects: the share of the variance of TTC that is due to each input.

        They hold for correlated inputs; see `shapley_effects`. The dataset has ``effect`` and
        ``effect_error`` over ``input``, ``group_effect`` over ``group``, and ``unexplained``.
        """
        return causes.effects(self, np.random.default_rng(rng))

    def feasibility(self, transfer_mw: ArrayLike) -> xr.DataArray:
        """The probability that each requested transfer fits within TTC, after ETC and CBM."""
        return feasibility(self, transfer_mw)

    def plot(self, ax: Any = None) -> Any:  # type: ignore[override]
        """Draw the distribution of TTC with TRM and ATC, and return the axes."""
        from ..plots import plot_pdf

        return plot_pdf(self, ax=ax)

    def __repr__(self) -> str:
        return repr(report.summary(self)) if self._is_whole() else super().__repr__()

    def _repr_html_(self) -> str:
        data = super()._repr_html_()
        if not self._is_whole():
            return data
        return (
            f"{report.summary(self)._repr_html_()}<details><summary>Data</summary>{data}</details>"
        )


def load_result(path: PathLike) -> Assessment:
    """Read a result that `Assessment.save` or ``pttc assess --out`` wrote."""
    stored = load_dataset(path, "result")
    names = [name for name in stored.data_vars if str(name).startswith(_PREFIX)]
    return Assessment._of(
        stored.drop_vars(names), Surrogate._read(stored, _PREFIX) if names else None
    )
