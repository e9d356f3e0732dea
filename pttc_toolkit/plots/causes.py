"""What moves TTC, and what limits it."""

from textwrap import fill
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .style import DARK, LIGHT, axes, plain, require


def plot_effects(effects: xr.Dataset, ax: Axes | None = None, most: int = 10) -> Axes:
    """The groups and the ``most`` influential inputs of `Assessment.effects`."""
    require(effects, "effect", "Assessment.effects")
    ax = axes(ax)
    top = effects.isel(input=np.argsort(-effects.effect.values, kind="stable")[:most])
    groups = np.arange(effects.sizes["group"])
    inputs = len(groups) + 0.5 + np.arange(top.sizes["input"])
    outline: dict[str, Any] = {"edgecolor": "black", "linewidth": 0.5}
    ax.barh(groups, 100 * effects.group_effect.values, color=DARK, label="group", **outline)
    share, error = 100 * top.effect.values, 100 * top.effect_error.values
    ax.barh(inputs, share, xerr=error, color=LIGHT, label="input ± standard error", **outline)
    names = [*effects.group.values, *top["input"].values]
    ax.set_yticks([*groups, *inputs], [plain(name) for name in names])
    ax.yaxis.set_inverted(True)
    ax.legend(loc="lower right", frameon=False)
    ax.set_xlabel("Share of the variance of TTC, %")
    return ax


def plot_binding(binding: xr.Dataset, ax: Axes | None = None, most: int = 6) -> Axes:
    """The ``most`` frequent limits of `Assessment.binding`, overall and in the lower tail."""
    require(binding, "share", "Assessment.binding")
    ax = axes(ax)
    weight = np.maximum(binding.share.values, binding.tail_share.values)
    top = binding.isel(cause=np.argsort(-weight, kind="stable")[:most])
    rows, tail = np.arange(top.sizes["cause"]), f"lowest {100 * binding.attrs['tail']:g} % of TTC"
    series = ((-0.2, top.share, DARK, "all samples"), (0.2, top.tail_share, LIGHT, tail))
    for shift, share, colour, label in series:
        bars = ax.barh(rows + shift, 100 * share.values, 0.4, color=colour, label=label)
        ax.bar_label(bars, fmt="%.1f", padding=2, fontsize="small")
    ax.set_yticks(rows, [plain(fill(str(cause), 24)) for cause in top.cause.values])
    ax.set(
        xlim=(0, 118), ylim=(1.25 * len(rows) + 0.1, -0.6), xlabel="Samples in which it binds, %"
    )
    ax.legend(loc="lower right", frameon=False)
    ax.set_xticks(range(0, 101, 20))
    return ax
