"""The result of an assessment: an xarray dataset that also reports, plots and saves itself."""

from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..datasets import feasibility, save_dataset
from ..display import Summary
from ..errors import InputError
from ..files import PathLike
from ..reports import assessment as report
from ..reports.assessment_page import page
from ..reports.binding import binding
from ..reports.html import write_page
from ..reports.reported import NOT_WHOLE
from . import periods
from .effects import effects
from .methods import method_of
from .statistics import ERRORS
from .surrogate import Surrogate

_PREFIX = "surrogate_"
_REPORTED = {
    **dict.fromkeys(("ttc_mw", "case", "limit", "element", "solved"), ("sample",)),
    **dict.fromkeys(("mean_mw", "std_mw", "etc_mw", "cbm_mw"), ()),
    **dict.fromkeys(("trm_mw", "atc_mw"), ("confidence",)),
    **dict.fromkeys(("mean_interval_mw", "std_interval_mw"), ("error", "bound")),
    **dict.fromkeys(("trm_interval_mw", "atc_interval_mw"), ("error", "confidence", "bound")),
    "inputs": ("sample", "input"),
    "time_s": ("stage",),
}
_OF_ALL = "A selection of rows. Its statistics, such as atc_mw, are still those of all the rows."


class Assessment(xr.Dataset):
    """What `assess` returns. docs/api.md lists its variables and attributes.

    Copies and selections keep the surrogate. A selection shows as a plain dataset, and its
    statistics, such as ``atc_mw``, remain those of all the rows; `atc_by` gives its own.
    """

    __slots__ = ()

    @classmethod
    def _of(cls, dataset: xr.Dataset, surrogate: Surrogate | None) -> "Assessment":
        """A result from its data and its surrogate, which xarray hands on with the encoding."""
        result = cls(dataset.data_vars, dataset.coords, dataset.attrs)
        result.encoding["surrogate"] = surrogate
        return result

    def _lacks_rows(self) -> bool:
        rows = self.sizes.get("sample", 0)
        if "samples" not in self.attrs and "solved" in self:  # as in format 1
            return bool(self.solved.sum() != self.attrs.get("runs"))
        return rows != self.attrs.get("samples", rows)

    def _is_whole(self) -> bool:
        """Whether it holds all that the report reads, whatever has been done to it."""
        shaped = all(name in self and self[name].dims == dims for name, dims in _REPORTED.items())
        if not shaped or not self.sizes["confidence"] or self.sizes["error"] < len(ERRORS):
            return False
        attrs = {"study", "options", "method", "seed", "runs", "stopped", "failures"}
        return attrs <= set(self.attrs) and self.sizes["bound"] == 2 and not self._lacks_rows()

    @property
    def surrogate(self) -> Surrogate:
        """The fitted model, which predicts TTC for new rows."""
        if (found := self.encoding.get("surrogate")) is None:
            if "regressor" in self.attrs:
                raise InputError(f"{self.attrs['regressor']}: {self.attrs['not_saved']}")
            raise InputError("this result has no surrogate: none was fitted, or it was dropped.")
        return found

    def drop_encoding(self) -> Self:
        """As xarray's, but the surrogate stays."""
        result = super().drop_encoding()
        result.encoding["surrogate"] = self.encoding.get("surrogate")
        return result

    def to_dataframe(self, dim_order: Any = None) -> pd.DataFrame:
        """A row for each sample, with its inputs as columns, and the statistics in ``attrs``.

        With ``dim_order``, or for a choice of variables, this is xarray's product of dimensions.
        """
        if dim_order or "sample" not in self.coords or not {"level_mw", "stage"} & set(self.dims):
            return super().to_dataframe(dim_order)
        rows = self if "sample" in self.dims else self.expand_dims("sample")
        names = [name for name, values in rows.items() if values.dims == ("sample",)]
        frame = xr.Dataset.to_dataframe(rows[names])
        if "inputs" in rows and rows.inputs.ndim == 2:
            frame = pd.concat([frame, rows.inputs.transpose("sample", ...).to_pandas()], axis=1)
        others = {name: x for name, x in self.variables.items() if name not in {*frame, "inputs"}}
        frame.attrs = {name: x.values.tolist() for name, x in others.items() if name != "sample"}
        return frame

    def save(self, path: PathLike) -> None:
        """Write the result and its surrogate to netCDF, atomically. `load_result` reads it.

        Of a regressor, only its description is kept.
        """
        stored = xr.Dataset(self.data_vars, self.coords, self.attrs)
        surrogate = self.encoding.get("surrogate")
        if surrogate is not None and surrogate.regressor is None:
            stored = stored.assign(surrogate._stored(_PREFIX))
        save_dataset(stored, path, "result")

    def to_html(self, path: PathLike) -> None:
        """Write the report as one HTML file, with its pictures. It needs no network."""
        if not self._is_whole():
            raise InputError(NOT_WHOLE)
        write_page(page(self, *_reported(self)), path)

    def atc_by(self, period: str = "month") -> xr.Dataset:
        """The statistics of each ``"month"``, ``"season"`` or ``"hour"`` of the local clock.

        The dataset has ``atc_mw`` and ``trm_mw`` over the period and ``confidence``; ``mean_mw``,
        ``median_mw`` and ``zero_share`` of TTC; the ``rows``; and the ``cause`` that binds most.
        """
        return periods.atc_by(self, period)

    def binding(self, tail: float = 0.05) -> xr.Dataset:
        """How often each case and element binds: ``share`` overall, ``tail_share`` in the tail.

        ``tail`` is the share of the rows, those of lowest TTC, that counts as the tail. The
        adaptive method predicts each row's limit; ``ddspce`` and ``spce`` count solved rows only.
        """
        return binding(self, tail)

    def effects(self, rng: Any = 0) -> xr.Dataset:
        """Shapley effects: the share of the variance of TTC that is due to each input.

        They hold for correlated inputs; see `shapley_effects`. The dataset has ``effect`` and
        ``effect_error`` over ``input``, ``group_effect`` over ``group``, and ``unexplained``.
        """
        return effects(self, np.random.default_rng(rng))

    def feasibility(self, transfer_mw: ArrayLike) -> xr.DataArray:
        """The probability that each requested transfer fits within TTC, after ETC and CBM."""
        return feasibility(self, transfer_mw)

    def plot(self, ax: Any = None) -> Any:  # type: ignore[override]
        """Draw the distribution of TTC with TRM and ATC, and return the axes."""
        from ..plots import plot_pdf

        return plot_pdf(self, ax=ax)

    def __repr__(self) -> str:
        if self._is_whole():
            return repr(_summary(self))
        return super().__repr__() + (f"\n{_OF_ALL}" if self._lacks_rows() else "")

    def _repr_html_(self) -> str:
        data = super()._repr_html_()
        if not self._is_whole():
            return f"{data}<p>{_OF_ALL}</p>" if self._lacks_rows() else data
        return f"{_summary(self)._repr_html_()}<details><summary>Data</summary>{data}</details>"


def _by(result: xr.Dataset, period: str) -> xr.Dataset | None:
    """The statistics by period, if the rows have times in more than one."""
    found = periods.atc_by(result, period) if "time" in result.coords else None
    return found if found is not None and found.sizes[period] > 1 else None


def _reported(result: xr.Dataset) -> tuple[Any, xr.Dataset, xr.Dataset | None, xr.Dataset | None]:
    method = method_of(result.attrs["method"])
    return method, binding(result), _by(result, "month"), _by(result, "hour")


def _summary(result: xr.Dataset) -> Summary:
    return report.summary(result, *_reported(result))


def as_json(result: xr.Dataset) -> dict[str, Any]:
    """The figures that ``pttc assess --json`` prints."""
    return report.as_json(result, method_of(result.attrs["method"]), _by(result, "month"))


def read_assessment(stored: xr.Dataset) -> Assessment:
    """From the dataset of its file."""
    names = [name for name in stored.data_vars if str(name).startswith(_PREFIX)]
    return Assessment._of(
        stored.drop_vars(names), Surrogate._read(stored, _PREFIX) if names else None
    )
