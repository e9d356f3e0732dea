"""The tour's figures and table, for print. The tour itself uses nothing of this folder."""

from typing import Any

import pandas as pd
import xarray as xr

TOUR = "01_tour"


def keep_tour(run: Any, stored: xr.Dataset) -> None:
    """Give a `Run` what is made from the tour's dataset, as any release stored it."""
    from .. import plots

    result = stored.isel(assessment=0, missing_dims="ignore")
    with run.drawing("tour_curve", height=2.8) as figure:
        plots.plot_curve(stored, figure.subplots())
    with run.drawing("tour_atc", height=2.2) as figure:
        plots.plot_pdf(result, figure.subplots())
    method, runs = (result.attrs.get(name) or result[name].item() for name in ("method", "runs"))
    row = {
        "Scenario": "N-1",
        "Method": method if method == "adaptive" else method.upper(),
        "Runs": runs,
        "Mean, MW": result.mean_mw.item(),
        "Std, MW": result.std_mw.item(),
        "ATC 95 %, MW": result.atc_mw.sel(confidence=0.95).item(),
        "ATC 99 %, MW": result.atc_mw.sel(confidence=0.99).item(),
    }
    run.table("tour", "TTC and ATC of the tour's study.", pd.DataFrame([row]))
