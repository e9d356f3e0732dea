# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The continuation power flow, step by step
#
# How is one TTC found? This notebook starts from one PV curve by `continuation_power_flow`. It then
# writes the paper's equations (2) to (8) in numpy, traces a curve by hand, and holds the toolkit's
# solver to the same equations: round the nose, along a transfer with its events, in a row of random
# inputs, and over all the cases.

# %% tags=["parameters"]
outage = "88-89"  # the contingency to trace: any branch of the 118-bus grid that cuts off no bus
seed = 0  # draws the row of random inputs
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
from pttc_toolkit.reproduction.notebook import Run

run = Run("13_continuation", globals())

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import Markdown

import pttc_toolkit as pttc
from pttc_toolkit import plots

plt.rc("figure", figsize=(7, 3), **{"constrained_layout.use": True})
plt.rc("axes", prop_cycle=plt.cycler(color=["k", "#D55E00", "#0072B2"], ls=["-", "--", ":"]))
plt.rc("legend", frameon=False)

# %% [markdown]
# ## One PV curve
#
# A continuation power flow needs a grid and a direction. On the 9-bus grid, let each unit of
# $\lambda$ (`lam`) add 30 MW and 10 Mvar of load at bus 5, and 30 MW of generation at bus 2. The
# slack takes up the losses.

# %%
pv = pttc.continuation_power_flow(
    "matpower:case9", dp_mw={5: -30, 2: 30}, dq_mvar={5: -10}, stop_at="full"
)
plots.plot_curve(pv)
pv[["event_lam", "event_kind", "event_element"]].to_dataframe().round(3)

# %% [markdown]
# The voltages sag ever faster as the load grows. Beyond the *nose*, `max_lam`, the power flow has
# no solution: this is voltage collapse. The curve returns along a lower branch, whose points solve
# the same equations but are no way to run a grid. The events are the nose, each reactive limit that
# a generator meets or leaves, and the ending.
#
# The rest of this notebook shows how such a curve is found, on the paper's 118-bus transfer.

# %%
paper = pttc.load_study("ieee118")
study = paper.replace(contingencies=[[outage]])
case = study.cases[1]
study

# %% [markdown]
# ## The power flow
#
# The state $x = [\theta, V]$ holds the angle and the magnitude of each bus's voltage. At each bus,
# generation less load must equal the power that flows into the network:
#
# $$f(x) = \begin{bmatrix} P_{Gi} - P_{Li} - P_i(x) \\ Q_{Gi} - Q_{Li} - Q_i(x) \end{bmatrix} = 0
# \tag{2}$$
#
# With complex voltages $v$ and the admittance matrix $Y$, that power is
# $P_i + j Q_i = v_i \, \overline{(Y v)_i}$. The contingency leaves its branch out of $Y$. In this
# grid each bus is one node of the network model, with one unit at most.

# %%
grid = study.network
buses, units, n = grid.buses, grid.units, len(grid.buses.number)
closed = grid.branches.in_service.copy()
closed[grid.branch(outage)] = False
assert grid.energised(closed).all(), f"{outage} cuts off a bus, which this notebook cannot follow"
Y = np.diag(grid.nodes.shunt_pu)
for ends, block in zip(grid.branches.nodes[closed], grid.branches.y_pu[closed], strict=True):
    Y[np.ix_(ends, ends)] += block.reshape(2, 2)


def power(v):
    """P + jQ into the network at each bus, in MW and Mvar."""
    return grid.base_mva * v * np.conj(Y @ v)


generation = np.bincount(units.bus, units.output_mva.real, n)
scheduled = generation - buses.load_mva

# %% [markdown]
# ## The direction of the transfer
#
# One MW of transfer raises the sources' generation and the sinks' load:
#
# $$b = \begin{bmatrix} \Delta P_{G,i} - \Delta P_{L,i} \\ -\Delta Q_{L,i} \end{bmatrix} \tag{3}$$
#
# The paper does not say how the MW is shared. Here sources share it by their output, and sinks by
# their load, at constant power factor ([notebook 14](14_choices.ipynb) tries other rules).

# %%
sources = [grid.bus(number) for number in study.settings.transfer.sources]
sinks = [grid.bus(number) for number in study.settings.transfer.sinks]
b = np.zeros(n, dtype=complex)
b[sources] += generation[sources] / generation[sources].sum()
b[sinks] -= buses.load_mva[sinks] / buses.load_mva[sinks].real.sum()
pd.DataFrame({"MW": b.real, "Mvar": b.imag}, pd.Index(buses.number, name="bus"))[b != 0].T.round(3)

# %% [markdown]
# ## The curve
#
# A transfer of $\lambda$ MW adds $\lambda b$ to the injections. The paper writes it as
#
# $$f(x, \lambda) = f(x) - \lambda b = 0 \tag{4}$$
#
# though with the signs of (2) and (3) it is $f(x) + \lambda b$, as in the code. The slack bus takes
# up the losses, so it has no equation for $P$. A bus with a generator holds its voltage, so it has
# none for $Q$. The unknowns are the other angles and magnitudes, and $\lambda$.

# %%
regulated = np.isin(np.arange(n), units.bus[units.regulates])
free = np.concatenate([~grid.nodes.slack, ~regulated])  # of the angles, then of the magnitudes
flat = np.concatenate([np.zeros(n), np.where(regulated, grid.nodes.v_set_pu, 1.0)])
SCALE = 1000  # MW for each unit of z[-1], so that the transfer weighs about as much as the angles


def voltage(z):
    x = flat.copy()
    x[free] = z[:-1]
    return x[n:] * np.exp(1j * x[:n])


def f(z):  # (4)
    mismatch = scheduled + SCALE * z[-1] * b - power(voltage(z))
    return np.concatenate([mismatch.real, mismatch.imag])[free]


def jacobian(z):
    v = voltage(z)
    own, mutual = np.diag(power(v)), grid.base_mva * v[:, None] * np.conj(Y * v)
    slopes = np.column_stack([-1j * (own - mutual), -(own + mutual) / abs(v), SCALE * b])
    return np.vstack([slopes.real, slopes.imag])[np.ix_(free, [*free, True])]


# %% [markdown]
# That is one equation fewer than unknowns, so the solutions form a curve. Raising $\lambda$ and
# solving again would fail at its nose, where the Jacobian by $x$ turns singular. Continuation
# *predicts* a step along the tangent instead, and *corrects* it by Newton's method, at right angles
# to that tangent. This added equation keeps the system regular around the nose.


# %%
def corrected(z, tangent):
    for _ in range(20):
        if abs(f(z)).max() < 1e-6:
            return z
        z = z - np.linalg.solve(np.vstack([jacobian(z), tangent]), np.append(f(z), 0))
    raise RuntimeError("Newton's method does not converge.")


tangent = last = np.eye(free.sum() + 1)[-1]  # at first, the transfer is held at 0
points = [corrected(np.append(flat[free], 0), tangent)]
while points[-1][-1] >= 0.85 * max(z[-1] for z in points):  # until well past the nose
    tangent = np.linalg.solve(np.vstack([jacobian(points[-1]), tangent]), last)
    tangent /= np.linalg.norm(tangent)
    length = min(0.1, 0.01 / abs(tangent[n - 1 : -1]).max())  # no voltage moves over 0.01 pu
    points.append(corrected(points[-1] + length * tangent, tangent))

transfer = SCALE * np.array(points)[:, -1]
magnitudes = abs(np.array([voltage(z) for z in points]))

# %% [markdown]
# Given the same $b$ and no reactive limits, `continuation_power_flow` must find the same nose.
# As $b$ is one MW of transfer, its `lam` is in MW.

# %%
direction = {
    "dp_mw": {buses.number[bus]: b[bus].real for bus in sources + sinks},
    "dq_mvar": {buses.number[bus]: b[bus].imag for bus in sinks},
}
free_curve = pttc.continuation_power_flow(
    grid, **direction, outages=[outage], q_limits=False, step=1
)
nose = free_curve.max_lam.item()
fold = np.argmax(np.diff(transfer) < 0)  # the first, since a curve may later rise again
np.testing.assert_allclose(transfer[fold], nose, rtol=1e-3)  # the nose lies between two points

weakest = magnitudes[fold].argmin()
ax = plt.subplots()[1]
ax.plot(transfer, magnitudes[:, weakest], ".-", label="by hand")
ax.plot(free_curve.lam, free_curve.vm_pu[:, weakest], "o", mfc="none", label="by the toolkit")
ax.set(xlabel="Transfer, MW", ylabel=f"Voltage at bus {buses.number[weakest]}, pu")
ax.legend()
print(f"The nose is at {transfer[fold]:.1f} MW by hand, and at {nose:.1f} MW by the toolkit")

# %% [markdown]
# ## The limits, and the events on the way
#
# Generators cannot hold their voltages that far. With their reactive limits, the nose comes sooner:

# %%
full_curve = pttc.continuation_power_flow(grid, **direction, outages=[outage], stop_at="full")
ax = plots.plot_curve(full_curve)
ax.set(xlabel="Transfer, MW", title=f"The nose is at {full_curve.max_lam:.1f} MW")
print(full_curve.stop_reason.item())

# %% [markdown]
# A real transfer ends sooner still. In each case $\kappa$, it is the largest $\lambda$ with
#
# $$\begin{aligned}
# & f^{(\kappa)}(x, \eta, U) - \lambda b = 0 && \text{(7a)} \\
# & V_{min,i} \le V_i \le V_{max,i} && \text{(7b)} \\
# & S_{ij} \le S_{ij,max} && \text{(7c)} \\
# & P_{min,i} \le P_{Gi} \le P_{max,i} && \text{(7d)} \\
# & Q_{min,i} \le Q_{Gi} \le Q_{max,i} && \text{(7e)}
# \end{aligned}$$
#
# The solver treats each as a signed margin, and locates where it reaches zero. A voltage (7b) or a
# flow (7c) ends the curve; this grid has no ratings. The generators' limits are *events* that
# change the equations. A source at its $P_{max}$ (7d) leaves $b$ to the others. A bus at a reactive
# limit (7e) holds that $Q$ in place of its voltage, until it is released.
#
# `Study.trace` runs the same solver, with the study's sharing, voltage band and limits of $P$.

# %%
curve = study.trace(case)
events = curve[["event_mw", "event_kind", "event_element"]].to_dataframe()
events.round(2)

# %% [markdown]
# Our own `power` turns the curve's voltages into each unit's output, so the limits can be checked,
# and the events seen, without trusting the solver.

# %%
v = (curve.vm_pu * np.exp(1j * np.radians(curve.va_degree))).values
added = np.outer(curve.transfer_mw, b * np.isin(np.arange(n), sinks))
output = np.array([power(point) for point in v]) + buses.load_mva - added  # P_G + j Q_G

low, high = study.settings.limits.voltage
limited = ~grid.nodes.slack[units.node]  # the slack has no limits
at, (q_min, q_max) = units.bus[limited], units.q_range_mvar[limited].T
p_max = np.bincount(units.bus, units.p_range_mw[:, 1], n)
raised = (output.real - generation)[:, sources].sum(axis=1)
np.testing.assert_allclose(raised, curve.transfer_mw, atol=0.01)  # (7a)
np.testing.assert_allclose(np.delete(output, units.bus, axis=1), 0, atol=0.01)  # (7a)
assert curve.insecure or ((low - 1e-5 < abs(v)) & (abs(v) < high + 1e-5)).all()  # (7b)
assert (output.real[:, sources] < p_max[sources] + 0.01).all()  # (7d)
assert ((q_min - 0.01 < output.imag[:, at]) & (output.imag[:, at] < q_max + 0.01)).all()  # (7e)

figure, (top, middle, bottom) = plt.subplots(3, sharex=True, figsize=(7, 7))
plots.plot_curve(curve, top, buses=2).set_xlabel("")
for bus in sources:
    room = p_max[bus] - output.real[:, bus]
    middle.plot(curve.transfer_mw, room, label=f"bus {buses.number[bus]}")
for number in events.event_element[events.event_kind.str.startswith("q_")].unique():
    bottom.plot(curve.transfer_mw, output.imag[:, grid.bus(int(number))], label=f"bus {number}")
middle.set(ylabel="Room below Pmax, MW")
bottom.set(ylabel="Reactive output, Mvar", xlabel="Transfer, MW")
for ax in (middle, bottom):
    ax.vlines(events.event_mw, 0, 1, "0.8", linewidth=0.7, transform=ax.get_xaxis_transform())
    ax.legend()

# %% [markdown]
# ## Random inputs
#
# Wind speeds, irradiances, loads and the status of lines, $U = [v, r, P_L, \rho]$, change the
# injections and $Y$. With the taps' ratios $\eta$ ([notebook 07](07_tap_changer.ipynb)), (4) is
#
# $$f(x, \eta, U) - \lambda b = 0 \tag{6}$$
#
# A wind farm's output follows from the speed. The paper prints another denominator, which is read
# here as a misprint:
#
# $$P_w(v) = \begin{cases} 0 & v \le v_{in} \text{ or } v > v_{out} \\
# \dfrac{v - v_{in}}{v_{rated} - v_{in}} P_{rw} & v_{in} < v \le v_{rated} \\
# P_{rw} & v_{rated} < v \le v_{out} \end{cases} \tag{5}$$
#
# The base case is taken to hold each plant's mean output, `scheduled_mw`, so a plant injects the
# rest. For one random row, here is (5) beside what the solved voltages say that each farm injects.

# %%
row = study.sample(1, rng=seed).iloc[0]
start = study.trace(case, row).isel(point=0)
solved = power((start.vm_pu * np.exp(1j * np.radians(start.va_degree))).values).real
farms = {}
for farm in study.settings.wind:
    speed, bus = row[f"wind_{farm.bus}"], grid.bus(farm.bus)
    mw = pttc.wind_power(speed, farm.rated_mw, farm.cut_in, farm.rated_speed, farm.cut_out)  # (5)
    injected = solved[bus] - generation[bus] + row.get(f"load_{farm.bus}", 0)
    farms[farm.bus] = [speed, mw.item(), mw - farm.scheduled_mw, injected]
headings = ["Speed, m/s", "Output by (5), MW", "Less the schedule", "By the power flow"]
farms = pd.DataFrame.from_dict(farms, "index", columns=headings).rename_axis("bus")
np.testing.assert_allclose(farms["Less the schedule"], farms["By the power flow"], atol=0.01)
farms.round(2)

# %% [markdown]
# ## The minimum over the cases
#
# The transfer must be safe in the intact grid and after each of the $N_c$ contingencies:
#
# $$\lambda^\mathrm{TTC} = \min\{\lambda^{(0)}, \lambda^{(1)}, \dots, \lambda^{(N_c)}\} \tag{8}$$
#
# `ttc` traces every case to its end. `evaluate`, which serves `assess`, needs only the minimum, so
# it stops each case at the lowest TTC found so far.

# %%
table = pd.DataFrame(
    {
        "Base values, MW": paper.ttc().ttc_mw.to_series(),
        "The random row, MW": paper.ttc(row).ttc_mw.to_series(),
    }
)
table.loc["minimum"] = lowest = table.min()  # (8)
np.testing.assert_allclose(paper.evaluate(row).ttc_mw, lowest.iloc[1], atol=0.01)
table.round(2)

# %% [markdown]
# ## What it found

# %%
Markdown(f"""
Without line {outage} and with no limits, the grid could carry {nose:,.0f} MW before its voltages
collapse, and {full_curve.max_lam:,.0f} MW with the generators' reactive limits. With all limits,
the transfer ends at **{curve.ttc_mw:.2f} MW**, on a `{curve.limit.item()}` limit, after
{len(events) - 1} events. Over the paper's cases, TTC is {lowest.iloc[0]:.2f} MW at the
base values and {lowest.iloc[1]:.2f} MW in the random row.
""")

# %% [markdown]
# So TTC is a function of the inputs, and a random variable when they are.
# [Notebook 12](12_method.ipynb) approximates that function from a few hundred rows.
#
# | Equations | Their code, in `pttc_toolkit/` |
# |---|---|
# | (2), the power flow | `cpf/powerflow/newton.py` |
# | (3) and (4), the transfer | `cpf/powerflow/direction.py`, `studies/sharing.py` |
# | predictor and corrector | `cpf/arclength/steps.py`, `cpf/powerflow/corrector.py` |
# | (5), wind power | `inputs/curves.py` |
# | (7), the limits | `cpf/limits/voltage.py`, `cpf/limits/thermal.py` |
# | (6), a row's injections | `solving/injections.py` |
# | (8), the minimum | `solving/search.py` |

# %%
run.save(curve[["transfer_mw", "vm_pu", "ttc_mw", "event_mw", "event_kind", "event_element"]])

# %% [markdown]
# **Next:** [DDSPCE, step by step](12_method.ipynb).
