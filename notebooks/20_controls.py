# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The grid as it is operated
#
# A planner's file says which taps regulate, which shunts switch, and which units hold another bus.
# By default all of these stay as stored. This notebook lets each act in turn, on one transfer, and
# then adds an operator's action after an outage. It needs the extra `psse`.

# %% tags=["parameters", "needs-powerio"]
lowest_pu = 0.9  # the bottom of the voltage band
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
import tempfile
import warnings
from pathlib import Path

import pandas as pd
import xarray as xr

import pttc_toolkit as pttc
from pttc_toolkit import plots
from pttc_toolkit.reproduction.notebook import Run

run = Run("20_controls", globals())

# %% [markdown]
# ## A grid with a control of each kind
#
# The plant at bus 2 sells to the town at bus 5. It is to hold the voltage of its yard, bus 3. The
# town has a tap changer and four capacitors, the hub a STATCOM, and the port a DC converter. A
# phase shifter keeps 20 to 40 MW on the second path to the hub.

# %%
RAW = """\
0, 100.0, 33, 0, 0, 60.0
Seven buses, with a control of each kind
A made-up grid
1, 'GRID', 230, 3, 1, 1, 1, 1.03000, 0.0000
2, 'PLANT', 18, 2, 1, 1, 1, 1.03000, 2.7062
3, 'YARD', 230, 1, 1, 1, 1, 1.01684, -0.5625
4, 'HUB', 230, 1, 1, 1, 1, 0.98423, -5.5617
5, 'TOWN', 69, 1, 1, 1, 1, 0.97234, -7.7025
6, 'PORT', 230, 1, 1, 1, 1, 0.97910, -5.8321
7, 'SHIFTED', 230, 1, 1, 1, 1, 1.01350, -1.3925
0 / END OF BUS DATA
4, '1', 1, 1, 1, 60, 15
5, '1', 1, 1, 1, 90, 25
6, '1', 1, 1, 1, 40, 10
0 / END OF LOAD DATA
0 / END OF FIXED SHUNT DATA
1, '1', 71.824, 11.581, 999, -999, 1.03
2, '1', 120, 28.113, 160, -80, 1.0168, 3, 100, 0, 1, 0, 0, 1, 1, 100, 900, 0
0 / END OF GENERATOR DATA
1, 3, '1', 0.015, 0.15, 0.08
3, 4, '1', 0.010, 0.10, 0.05
1, 4, '1', 0.030, 0.30, 0.12
7, 4, '1', 0.020, 0.20, 0.10
4, 6, '1', 0.005, 0.05, 0.02
0 / END OF BRANCH DATA
3, 2, 0, '1', 1, 1, 1, 0, 0, 2, 'STEP-UP', 1
0.001, 0.05, 100
1.0, 0, 0
1.0, 0
4, 5, 0, '1', 1, 1, 1, 0, 0, 2, 'TAPS', 1
0.001, 0.04, 100
1.0, 0, 0, 0, 0, 0, 1, 5, 1.1, 0.9, 1.01, 0.98, 17
1.0, 0
3, 7, 0, '1', 1, 1, 1, 0, 0, 2, 'SHIFTER', 1
0.001, 0.04, 100
1.0, 0, 0, 0, 0, 0, 3, 0, 15, -15, 40, 20, 33
1.0, 0
0 / END OF TRANSFORMER DATA
0 / END OF AREA DATA
0 / END OF TWO-TERMINAL DC DATA
'LINK', 1, 0
1, 1, 2, 300, 1.0
6, 2, 1, 30, 0.9791, 0, 0, 0, 0, 0, 1, 40, -40
0 / END OF VSC DC LINE DATA
0 / END OF IMPEDANCE CORRECTION DATA
0 / END OF MULTI-TERMINAL DC DATA
0 / END OF MULTI-SECTION LINE DATA
0 / END OF ZONE DATA
0 / END OF INTER-AREA TRANSFER DATA
0 / END OF OWNER DATA
'STATCOM', 4, 0, 1, 0, 0, 0.9842, 60
0 / END OF FACTS DEVICE DATA
5, 1, 0, 1, 1.03, 0.97, 0, 100, '', 0, 4, 15
0 / END OF SWITCHED SHUNT DATA
Q
"""
with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
    (path := Path(folder, "controls.raw")).write_text(RAW)
    grid = pttc.load_network(path)
rules = {"transfer": {"sources": [2], "sinks": [5]}, "limits": {"voltage": [lowest_pu, 1.12]}}
frozen = pttc.Study(grid, **rules)
frozen.check().facts["Controls that stay frozen"]

# %%
keys = ["taps", "shunts", "statcoms", "remote_voltage", "phase_shifters", "dc_terminals"]
pairs = {key: (frozen, frozen.replace(controls={key: True})) for key in keys}
pairs["all six"] = frozen, frozen.replace(controls=dict.fromkeys(keys, True))

# %% [markdown]
# A RAW file has no capability curves, but a pandapower net has. Here the plant's Mvar shrink as
# its MW rise, and the rest of the grid is the frozen one.

# %%
at_once = frozen.replace(limits={"voltage": [0.0, 0.01]})  # its limit is the base case
with warnings.catch_warnings(action="ignore"):
    net = at_once.to_pandapower()
    points = {"p_mw": [120.0, 220.0], "q_min_mvar": -80.0, "q_max_mvar": [60.0, 20.0]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0} | points)
    net.gen["id_q_capability_characteristic"], net.gen["reactive_capability_curve"] = 0, True
    curved = pttc.Study(net, **rules)
pairs["capability_curves"] = curved, curved.replace(controls={"capability_curves": True})

# %% [markdown]
# ## What each one does

# %%
curves = [
    study.trace(step=0.2)[["transfer_mw", "vm_pu", "ttc_mw"]].sel(bus=5, drop=True)
    for pair in pairs.values()
    for study in pair
]
longest = max(curve.sizes["point"] for curve in curves)
padded = [curve.pad(point=(0, longest - curve.sizes["point"])) for curve in curves]
stored = xr.concat(
    [xr.concat(padded[k : k + 2], "state") for k in range(0, len(padded), 2)], "control"
).assign_coords(control=list(pairs), state=["frozen", "acting"])
stored.attrs = {}

# %% tags=["report"]
with run.drawing("controls", height=3.6, width=7) as figure:
    axes = figure.subplots(2, 4, sharex=True, sharey=True)
    for ax, control in zip(axes.flat, stored.control.values, strict=True):
        for state, style in zip(stored.state.values, plots.LINES, strict=False):
            curve = stored.sel(control=control, state=state)
            ax.plot(curve.transfer_mw, curve.vm_pu, label=state, **style)
        ax.set_title(control)
    axes[0, 0].legend(frameon=False)
    figure.supxlabel("Transfer, MW", fontsize="medium")
    figure.supylabel("Voltage of the town, pu", fontsize="medium")

# %% tags=["report"]
table = stored.ttc_mw.to_pandas().rename(columns={"frozen": "Frozen, MW", "acting": "Acting, MW"})
run.table("controls", "TTC with each control frozen and acting.", table)

# %% [markdown]
# Taps and capacitors move in steps, so their curves are saws. A tap holds up the town at the cost
# of the buses above it, and one of those then ends the transfer. The STATCOM and the converter
# give way at their limits. The phase shifter and the capability curve take TTC away: a frozen
# model overstates it. With all six, the tap and the capacitors work against each other near the
# end, and a last move pulls the town out of its band. A trace lists every move.

# %%
events = pairs["all six"][1].trace()[["event_mw", "event_kind", "event_element"]]
events.to_dataframe().round(1)

# %% [markdown]
# ## An action after an outage
#
# A contingency may also say what is done about it. Its statements all act at once.

# %%
outage = {"name": "outage", "out": ["1-4"]}
shed = outage | {"name": "and 30 MW shed", "actions": ["decrease bus 4 load by 30 MW"]}
pairs["all six"][1].replace(contingencies=[outage, shed]).ttc().ttc_mw.to_dataframe().round(1)

# %%
run.save(stored)

# %% [markdown]
# **Next:** [A year on a real grid](16_year.ipynb).
