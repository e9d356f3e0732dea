"""The result of a forecast: an xarray dataset that also reports, plots and saves itself."""

from typing import Any

import pandas as pd

from ..display import Summary
from ..reports import forecast as report
from ..reports.html import Page
from ..reports.reported import Reported


class Forecast(Reported):
    """What `forecast` returns: a dataset over ``time`` and ``confidence``.

    It prints as a table of hours. A selection shows as a plain dataset, and the scores of a
    backtest remain those of all the hours.
    """

    __slots__ = ()
    KIND = "forecast"

    def _summary(self) -> Summary | None:
        is_whole = self.sizes.get("time") == self.attrs.get("hours") and "confidence" in self.dims
        return report.summary(self) if is_whole else None

    def _page(self) -> Page:
        return report.page(self)

    def to_dataframe(self, dim_order: Any = None) -> pd.DataFrame:
        """A row for each hour, with columns such as ``atc_95_mw``.

        With ``dim_order``, or for a choice of variables, this is xarray's product of dimensions.
        """
        if (
            dim_order
            or not {"time", "confidence", "bound"} <= set(self.dims)
            or "limiter" not in self
        ):
            return super().to_dataframe(dim_order)
        return report.by_hour(self)

    def plot(self, ax: Any = None) -> Any:  # type: ignore[override]
        """Draw the ATC of each hour as a fan over the confidences, and return the axes."""
        from ..plots import plot_fan

        return plot_fan(self, ax=ax)
