# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Measured weather in place of distributions
#
# What is the ATC of the same grid over a year of recorded weather, with no distribution assumed?
# The records are the two typical meteorological years (TMY3, from the US National Renewable Energy
# Laboratory) that ship in `pvlib`, which this notebook needs: `pip install pvlib`.
#
# The assumptions:
#
# - Wind speed is recorded at 10 m. A power law with the exponent `shear` takes it to
#   `hub_height_m`.
# - The panels lie flat, so they receive the global horizontal irradiance. TMY3 irradiance is
#   largely modelled from observations, and its months are chosen to be typical, so extremes are
#   rare in it.
# - One station's weather drives all twelve plants. Neither station has any link to this grid.
# - Loads stay at their base values, since the files have none. The slack bus makes up what the
#   plants produce above or below their schedule, as in the paper's study. In many hours that is
#   more than its units could give, which draws a warning.

# %% tags=["parameters", "needs-pvlib"]
samples = 8760  # hours, drawn from the year without replacement if there are fewer
runs = 200  # solver runs for the adaptive method
hub_height_m = 80.0
shear = 0.143  # about 1/7, the customary value for open land
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
from importlib.resources import files

import pandas as pd
import xarray as xr

import pttc_toolkit as pttc
from pttc_toolkit import plots
from pttc_toolkit.reproduction.notebook import Run, arranged, collect

run = Run("08_weather", globals())

# %% [markdown]
# ## The rows
#
# A table has a column for each input, here `wind_<bus>` in m/s and `solar_<bus>` in W/m². The wind
# speed at the hub is $v = v_{10} \, (h / 10\,\mathrm{m})^\mathrm{shear}$.

# %%
from pvlib.iotools import read_tmy3

study = pttc.load_study("ieee118")


def hourly_inputs(file):
    weather, _ = read_tmy3(files("pvlib") / "data" / file, coerce_year=2001)
    wind = weather.wind_speed * (hub_height_m / 10) ** shear
    columns = {f"wind_{plant.bus}": wind for plant in study.settings.wind}
    columns |= {f"solar_{plant.bus}": weather.ghi for plant in study.settings.solar}
    return pd.DataFrame(columns).sample(min(samples, len(weather)), random_state=seed).sort_index()


tables = {
    "Greensboro, NC": hourly_inputs("723170TYA.CSV"),
    "Sand Point, AK": hourly_inputs("703165TY.csv"),
}
tables["Sand Point, AK"][["wind_10", "solar_12"]].describe().round(1)

# %% [markdown]
# ## The computation
#
# For comparison, a third table draws the weather from the study's distributions, also with fixed
# loads. A table goes to `assess` as it is.

# %%
tables["Distributions"] = study.sample(samples, rng=seed).filter(regex="^(wind|solar)_")
results = {
    name: [
        pttc.assess(study, "mcs", rows, rng=seed, n_jobs=jobs),
        pttc.assess(study, "adaptive", rows, runs=runs, rng=seed, n_jobs=jobs),
    ]
    for name, rows in tables.items()
}
stored = collect(results)

# %% tags=["report"]
found = arranged(stored, "scenario", "method")
table = xr.Dataset(
    {
        "Runs": found.runs,
        "Mean, MW": found.mean_mw,
        "Std, MW": found.std_mw,
        "ATC 95 %, MW": found.atc_mw.sel(confidence=0.95, drop=True),
        "ATC 99 %, MW": found.atc_mw.sel(confidence=0.99, drop=True),
    }
)
run.table("weather", "TTC and ATC under a year of weather.", table)

# %% [markdown]
# Runs are not a measure of cost. A run of `adaptive` also gives gradients and may trace several
# cases in full, while one of Monte Carlo stops each case at the lowest TTC so far. These are the
# wall times, in seconds, on a machine that may have had other work.

# %%
found.time_s.sum("stage").sel(repeat=0).to_pandas().round(1)

# %% tags=["report"]
curves = {s: found.sel(scenario=s, method_="MCS", repeat=0) for s in found.scenario.values}
with run.drawing("weather", height=2.4) as figure:
    plots.plot_cdf(curves, figure.subplots())

# %% [markdown]
# ## What it found
#
# Recorded weather has a shape that the study's distributions lack: the sun is down for half of the
# hours, which is the step in the curves, while the study's irradiance is that of daylight. All
# three spreads are narrow beside that of [notebook 04](04_methods.ipynb), because on this transfer
# the loads cause nearly all of the variance ([notebook 10](10_causes.ipynb)). A real assessment
# needs their history too, as `load_<bus>` columns.

# %%
run.save(stored)

# %% [markdown]
# **Next:** [A study on a pandapower net](11_pandapower.ipynb).
