"""The figures, each a function of stored results. Numbered ones are the paper's."""

import io
import json
from collections.abc import Callable
from typing import Any

import xarray as xr
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .. import plots
from .records import cases, computed, first

COLUMN_INCHES = 3.5  #: one column of the IEEE Transactions
_STYLE = {
    "font.size": 7.5,
    "legend.fontsize": 6.5,
    "axes.titlesize": 7.5,
    "lines.linewidth": 1.1,
    "axes.linewidth": 0.6,
    "hatch.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}
_METHODS = {"mcs": "MCS", "ddspce": "DDSPCE", "spce": "SPCE", "adaptive": "adaptive"}


def _distributions(figure: Figure, results: dict[str, xr.Dataset]) -> Any:
    upper, lower = figure.subplots(2, sharex=True)
    plots.plot_pdf(results, upper).set(xlabel="")
    plots.plot_cdf(results, lower)
    lower.legend(handles=lower.lines[-1:], loc="lower right", frameon=False)
    upper.set_title(f"(a) PDF, with the margins of {next(iter(results))}", loc="left")
    lower.set_title("(b) CDF", loc="left")
    return lower


def _methods(figure: Figure, stored: xr.Dataset, scenario: str) -> Any:
    """As in the paper, the marked TRM and ATC are those of DDSPCE."""
    present = stored.method.values[stored.scenario.values == scenario]
    methods = [method for method in ("ddspce", "mcs", "spce") if method in present]
    return _distributions(figure, {_METHODS[m]: first(stored, scenario, m) for m in methods})


def _outages(figure: Figure, stored: xr.Dataset) -> None:
    q = json.loads(stored.attrs["parameters"])["q"]
    _methods(figure, stored, f"q = {q:g}" if q else "N-1").set_xlabel(f"TTC with q = {q:g}, MW")


def _tap_changer(figure: Figure, stored: xr.Dataset) -> None:
    ax = _methods(figure, stored, "ULTC")
    for scenario, word, line in (("ULTC", "with", 3), ("N-1", "without", 4)):
        ttc = cases(stored, scenario).ttc_mw.min()
        label = f"deterministic, {word}\nULTC: {ttc:.1f} MW"
        ax.axvline(ttc, label=label, **plots.LINES[line])
    ax.legend(handles=ax.lines[-3:], loc="upper left", frameon=False, borderaxespad=0.1)


def _scenarios(stored: xr.Dataset) -> dict[str, xr.Dataset]:
    return {name: first(stored, name, "mcs") for name in dict.fromkeys(stored.scenario.values)}


def _definitions(figure: Figure, stored: xr.Dataset) -> None:
    deterministic = cases(stored, "N-1").ttc_mw.min()
    plots.plot_definitions(first(stored, "N-1", "mcs"), deterministic, figure.subplots())


def _convergence(figure: Figure, stored: xr.Dataset) -> None:
    """Medians over the seeds, with bars from the lowest to the highest."""
    studies = computed(stored).groupby("scenario", sort=False)
    axes = figure.subplots(2, len(studies), sharey=True, squeeze=False)
    for (scenario, frame), (by_runs, by_time) in zip(studies, axes.T, strict=True):
        exact, rest = frame[frame.exact].iloc[0], frame[~frame.exact]
        rest = rest.assign(error=rest.worst_error.clip(lower=0.01))
        for (method, label), line, marker in zip(
            _METHODS.items(), plots.LINES, "os^D", strict=False
        ):
            budgets = rest[rest.method == method].groupby("budget")
            error = budgets.error.median()
            reach = [error - budgets.error.min(), budgets.error.max() - error]
            look = {"marker": marker, "markersize": 3, "elinewidth": 0.5, **line}
            by_runs.errorbar(budgets.runs.median(), error, reach, label=label, **look)
            by_time.errorbar(budgets.wall_s.median(), error, reach, **look)
        by_time.axvline(exact.wall_s, color="0.6", linewidth=2, label="every row solved", zorder=0)
        by_runs.set(title=scenario, xlabel="Solver runs")
        by_time.set(xlabel="Wall time, s")
    for ax in axes.flat:
        ax.set(xscale="log", yscale="log")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
        low, high = ax.get_xlim()
        if high < 100 * low:  # decades alone would leave too few labels
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    figure.supylabel("Largest error of ATC at 80 % to 99 %, MW (shown from 0.01)", size=7.5)
    handles = [handle for ax in axes[:, 0] for handle in ax.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)


def _feasibility(figure: Figure, stored: xr.Dataset) -> None:
    kept = stored[["ttc_mw", "insecure", "etc_mw", "cbm_mw"]]
    results = {name: kept.isel(assessment=k) for k, name in enumerate(stored.scenario.values)}
    plots.plot_feasibility(results, figure.subplots())


def _single(plot: Callable[..., Any], pick: Callable[[xr.Dataset], Any] = xr.Dataset.copy) -> Any:
    return lambda figure, stored: plot(pick(stored), figure.subplots())


def _binding(figure: Figure, stored: xr.Dataset) -> None:
    shares = stored[["share", "tail_share"]]
    states = [shares.sel(state=state) for state in stored.state.values]
    states = [state.isel(cause=state.share.values > 0) for state in states]
    heights = [min(state.sizes["cause"], 4) + 0.6 for state in states]
    axes = figure.subplots(len(states), sharex=True, height_ratios=heights)
    for state, ax in zip(states, axes, strict=True):
        plots.plot_binding(state, ax, most=4).set_title(state.state.item(), loc="left")
    axes[0].set_xlabel("")
    axes[0].get_legend().remove()


#: For each figure: its notebook, its height in inches, and what draws it.
FIGURES: dict[str, tuple[str, float, Callable[[Figure, xr.Dataset], Any]]] = {
    "tour_curve": ("01_tour", 2.4, _single(plots.plot_curve)),
    "tour_atc": ("01_tour", 2.2, _single(plots.plot_pdf, lambda s: s.isel(assessment=0))),
    "figure_1": ("02_deterministic", 2.5, _definitions),
    "figure_2": ("04_methods", 3.9, lambda figure, stored: _methods(figure, stored, "N-1")),
    "figure_3": ("05_outages", 3.9, _outages),
    "figure_4": ("07_tap_changer", 3.9, _tap_changer),
    "weather": ("08_weather", 2.4, _single(plots.plot_cdf, _scenarios)),
    "convergence": ("09_convergence", 4.2, _convergence),
    "effects": ("10_causes", 2.8, _single(plots.plot_effects)),
    "binding": ("10_causes", 3.0, _binding),
    "feasibility": ("10_causes", 2.4, _feasibility),
    "pandapower": ("11_pandapower", 2.4, _single(plots.plot_pdf, _scenarios)),
}


def make_figure(name: str, stored: xr.Dataset) -> dict[str, bytes]:
    """One of `FIGURES` as ``pdf`` and ``png``, the same whatever the date or the user's style."""
    _, height, draw = FIGURES[name]
    files = {}
    with style.context(["default", _STYLE]):
        figure = Figure((COLUMN_INCHES, height), layout="constrained")
        draw(figure, stored)
        for kind, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
            figure.savefig(buffer := io.BytesIO(), format=kind, dpi=300, metadata=metadata)
            files[kind] = buffer.getvalue()
    return files
