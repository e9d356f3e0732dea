# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # DDSPCE, step by step
#
# How do a few hundred solver runs give the distribution of TTC over ten thousand rows, with no
# distribution assumed for any input? This notebook walks the paper's Steps 1 to 9 from the
# toolkit's primitives, each beside its equation, and checks that `assess` gives the same numbers.
#
# The idea is to write TTC, $Y$, as a short sum of polynomials in uncorrelated variables $\zeta$:
#
# $$Y \approx \hat Y = \sum_{k=1}^{M} c_k \, \Phi_k(\zeta_1, \dots, \zeta_N) \tag{9}$$
#
# Step 3 finds $\zeta$, Step 4 the polynomials, and Step 5 the terms and their coefficients $c_k$.

# %% tags=["parameters"]
study_name = "ieee118-outages-10"  # a shipped study, or the path of yours
degree = 2  # the order H
q_norm = 0.75  # the q of (22), which the paper does not give
runs = 556  # solver runs, the paper's M_p
samples = 10_000  # rows of inputs, the paper's M_s
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
from pttc_toolkit.reproduction.notebook import Run, collect

run = Run("12_method", globals())

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import Markdown
from scipy.linalg import hankel
from sklearn.decomposition import PCA
from sklearn.linear_model import lars_path

import pttc_toolkit as pttc

plt.rc("figure", figsize=(8, 3), **{"constrained_layout.use": True})
plt.rc("axes", prop_cycle=plt.cycler(color=["k", "#D55E00", "#0072B2"], ls=["-", "--", ":"]))
plt.rc("legend", frameon=False)

# %% [markdown]
# ## Step 1: the inputs
#
# The inputs $U = [v, r, P_L, \rho]$ are wind speeds, irradiances, loads, and the status of lines
# that may be out. They are drawn here, but from now on they are only a table, which could as well
# hold measurements.
#
# The method trains on $M_p$ random rows, about five for each input. So that the last step can
# compare like with like, we ask `assess` which rows it took, and use nothing else of its result.

# %%
study = pttc.load_study(study_name)
rows = study.sample(samples, rng=seed)
options = {"degree": degree, "q_norm": q_norm, "runs": runs, "e_stop": 0}
result = pttc.assess(study, "ddspce", rows, rng=seed, n_jobs=jobs, **options)

training = rows[result.solved.values]
print(f"{len(training)} training rows of {training.shape[1]} inputs")
training.iloc[:5, np.linspace(0, training.shape[1] - 1, 7, dtype=int)].round(2)

# %% [markdown]
# ## Step 2: solve the training rows
#
# A continuation power flow gives each row's TTC, by (7) and (8): see
# [notebook 13](13_continuation.ipynb). This is the only step that needs the grid.

# %%
y = study.evaluate(training, n_jobs=jobs).ttc_mw.values
print(f"TTC runs from {y.min():.1f} to {y.max():.1f} MW")

# %% [markdown]
# ## Step 3: standardise and decorrelate
#
# Products of polynomials in single variables are orthogonal only if the variables are independent.
# Principal component analysis, $\zeta = T_\mathrm{pca}(U)$, removes their linear correlation,
# though no other dependence. The inputs are standardised first, or their units would decide the
# components. Only the training rows take part.

# %%
varying = training.columns[training.nunique() > 1]
centre, spread = training[varying].mean(), training[varying].std(ddof=0)
pca = PCA(whiten=True, svd_solver="full").fit((training[varying] - centre) / spread)


def components(table):
    return pca.transform((table[varying] - centre) / spread)


zeta = components(training)

figure, axes = plt.subplots(1, 2, figsize=(7, 3))
for ax, values, name in zip(axes, (training[varying], zeta), ("inputs", "components"), strict=True):
    image = ax.imshow(np.corrcoef(values, rowvar=False), vmin=0, vmax=1, cmap="Blues")
    ax.set(title=f"Correlation of the {name}", xlabel="Column")
figure.colorbar(image, ax=axes)
plt.show()

# %% [markdown]
# ## Step 4: polynomials from moments
#
# Each variable gets polynomials that are orthogonal for its own distribution. All that they need of
# it is the raw moments (**4a**), which the data give:
#
# $$\mu_k = \frac{1}{M_p} \sum_{m=1}^{M_p} \zeta_m^k \tag{16}$$
#
# The polynomial $P^{(l)}(\zeta) = \sum_k p_k \zeta^k$ of (11) has a leading coefficient of 1, and
# is orthogonal to every lower power. Those conditions are a linear system (**4b**, **4c**):
#
# $$\begin{bmatrix} \mu_0 & \mu_1 & \cdots & \mu_l \\ \vdots & \vdots & & \vdots \\
# \mu_{l-1} & \mu_l & \cdots & \mu_{2l-1} \\ 0 & 0 & \cdots & 1 \end{bmatrix}
# \begin{bmatrix} p_0 \\ \vdots \\ p_{l-1} \\ p_l \end{bmatrix} =
# \begin{bmatrix} 0 \\ \vdots \\ 0 \\ 1 \end{bmatrix} \tag{17}$$
#
# Dividing by its norm makes it orthonormal (**4d**):
#
# $$\psi^{(l)} = \frac{P^{(l)}}{\Vert P^{(l)} \Vert}, \qquad
# \Vert P^{(l)} \Vert^2 = \sum_{k=0}^{l} \sum_{j=0}^{l} p_k \, p_j \, \mu_{k+j} \tag{18, 19}$$
#
# Here that is, to the letter, for the first component, beside `OrthonormalBasis`.

# %%
mu = pttc.moments(zeta[:, 0], 2 * degree)  # (16)
products = hankel(mu[: degree + 1], mu[degree:])  # row k, column j: mu[k + j]
last = np.eye(degree + 1)[-1]
p = np.linalg.solve(np.vstack([products[:-1], last]), last)  # (17)
psi = p / np.sqrt(p @ products @ p)  # (18), (19)

bases = [pttc.OrthonormalBasis.from_data(column, degree) for column in zeta.T]
np.testing.assert_allclose(psi, bases[0].coefficients[-1], atol=1e-8)
pd.DataFrame({"by (17)": psi, "OrthonormalBasis": bases[0].coefficients[-1]}).rename_axis("power")

# %% [markdown]
# `OrthonormalBasis` gets the same polynomials from a three-term recurrence, because (17) loses all
# its digits at high degrees, or when a variable's mean is far from 0.
#
# A basis takes the shape of its data. These are the bases of two inputs before PCA, over their
# histograms: a wind speed, which is skewed, and a line's status. A variable with two values has no
# polynomial above degree 1, since a straight line already passes through both.

# %%
figure, axes = plt.subplots(1, 2)
for ax, name in zip(axes, (varying[0], training[varying].nunique().idxmin()), strict=True):
    x = training[name]
    basis = pttc.OrthonormalBasis.from_data(x, degree=3)
    np.testing.assert_allclose(basis(x).T @ basis(x) / len(x), np.eye(basis.degree + 1), atol=1e-9)

    ax.hist(x, 25, weights=np.full(len(x), 4 / np.histogram(x, 25)[0].max()), bottom=-4, fc="0.85")
    grid = np.linspace(x.min(), x.max(), 200)
    for order in range(1, basis.degree + 1):
        ax.plot(grid, basis(grid)[:, order], label=rf"$\psi^{{({order})}}$")
    ax.set(xlabel=name, ylim=(-4, 4))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)

# %% [markdown]
# ## Step 5a: the candidate terms
#
# A term is a product of one polynomial in each variable, with the degrees $\alpha^k$:
#
# $$\Phi_k(\zeta) = \prod_{i=1}^{N} \psi_i^{(\alpha_i^k)}(\zeta_i) \tag{10}$$
#
# There are far too many, so the hyperbolic truncation keeps those with
#
# $$\Big(\sum_{i=1}^{N} (\alpha_i^k)^q\Big)^{1/q} \le H \tag{22}$$
#
# At $q = 1$ that is every term up to the total degree $H$. A smaller $q$ drops the products of
# several variables first, as this picture for two variables and $H = 5$ shows.

# %%
figure, axes = plt.subplots(1, 3, figsize=(7, 2.6), sharey=True)
for ax, norm in zip(axes, (1, 0.75, 0.5), strict=True):
    first = np.linspace(0, 5, 200)
    ax.plot(first, np.maximum(5**norm - first**norm, 0) ** (1 / norm), color="0.7")
    ax.plot(*pttc.hyperbolic_indices(2, degree=5, q=norm).T, "ko")
    ax.set(title=f"q = {norm}", xlabel=r"$\alpha_1$", xticks=range(6), aspect=1)
axes[0].set_ylabel(r"$\alpha_2$")
plt.show()

# %% [markdown]
# The matrix $\Psi$ holds each candidate's value in each training row.

# %%
alphas = pttc.hyperbolic_indices(len(bases), degree, q_norm)  # (22)


def terms(zeta, alphas):
    values = np.ones((len(zeta), len(alphas)))
    for basis, column, degrees in zip(bases, zeta.T, alphas.T, strict=True):
        used = degrees > 0  # the polynomial of degree 0 is 1
        values[:, used] *= basis(column)[:, degrees[used]]  # (10)
    return values


Psi = terms(zeta, alphas)
print(f"Psi has {Psi.shape[0]} rows and {Psi.shape[1]:,} candidate terms")

# %% [markdown]
# ## Steps 5b and 5c: choose the terms
#
# For any set of $M$ terms, least squares gives the coefficients:
#
# $$\hat C = (\Psi^T \Psi)^{-1} \Psi^T Y \tag{21}$$
#
# More terms always fit the training rows better. The leave-one-out error tells whether they also
# predict better. It needs no refit, only each row's leverage $h_m$, from the diagonal of
# $\Psi (\Psi^T \Psi)^{-1} \Psi^T$. A correction allows for having few rows to a term:
#
# $$e_{cloo} = \underbrace{\frac{\sum_m \big[(Y_m - \hat Y_m) / (1 - h_m)\big]^2}
# {\sum_m (Y_m - \hat\mu_Y)^2}}_{e_{loo}} \;
# \underbrace{\frac{M_p}{M_p - M} \Big(1 + \mathrm{tr}\big[(\Psi^T \Psi)^{-1}\big]\Big)}_{T(M, M_p)}
# \tag{23, 24}$$


# %%
def errors(design):
    n_rows, n_terms = design.shape
    inverse = np.linalg.inv(design.T @ design)
    residuals = y - design @ (inverse @ (design.T @ y))  # (21)
    leverages = np.sum(design @ inverse * design, axis=1)
    e_loo = np.mean((residuals / (1 - leverages)) ** 2) / y.var()  # (24)
    e_cloo = e_loo * n_rows / (n_rows - n_terms) * (1 + np.trace(inverse))  # (23)
    return {"training error": np.mean(residuals**2) / y.var(), "e_loo": e_loo, "e_cloo": e_cloo}


# %% [markdown]
# Least angle regression (LAR) spares us from trying every set. It starts from the constant, and
# keeps taking in the term that is most correlated with what is still unexplained. Only that order
# of entry is used: the first $M$ terms are refitted by (21), for each $M$.
#
# `least_angle_regression` does all of this with one QR factorisation, and returns the set with the
# least $e_{cloo}$. The cell also follows the path by hand. It takes scikit-learn's lasso form of
# LAR, since the plain form leaves the true path once a coefficient crosses zero.

# %%
model = pttc.least_angle_regression(Psi, y)

centred = Psi[:, 1:] - Psi[:, 1:].mean(axis=0)
unit_columns = centred / np.linalg.norm(centred, axis=0)
path = lars_path(unit_columns, y - y.mean(), method="lasso", max_iter=2 * len(y))[2] != 0
entered = np.flatnonzero(path.any(axis=1))
entry = [0, *1 + entered[np.argsort(path[entered].argmax(axis=1), kind="stable")]][: len(y) - 10]
along = pd.DataFrame({M: errors(Psi[:, entry[:M]]) for M in range(1, len(entry) + 1)}).T

np.testing.assert_allclose(errors(Psi[:, model.terms])["e_cloo"], model.e_cloo, rtol=1e-6)
ax = along.plot(logy=True, xlabel="Terms M, in order of entry", ylabel="Share of the variance")
ax.plot(len(model.terms), model.e_cloo, "o", color="#0072B2", label="least_angle_regression")
ax.legend()
print(f"By hand: {along.e_cloo.idxmin()} terms, with e_cloo = {along.e_cloo.min():.4f}")
print(f"least_angle_regression: {len(model.terms)} terms, with e_cloo = {model.e_cloo:.4f}")

# %% [markdown]
# ## Step 6: are there enough runs?
#
# If $e_{cloo}$ is above a target $e_{stop}$, the method solves more rows and goes back to Step 3.
# `assess` does so until `e_stop` (0.02) or the budget `runs` is reached; above, `e_stop=0` made it
# spend the budget. `SparsePCE` is Steps 3 to 5 as one scikit-learn regressor, which makes it easy
# to see what the last runs have bought.

# %%
regressor = pttc.SparsePCE(degree, q_norm, pca=True)
sizes = [round(share * len(y)) for share in (0.5, 0.75, 1)]
e_cloo = [regressor.fit(training[:size], y[:size]).e_cloo_ for size in sizes]
pd.DataFrame({"e_cloo": e_cloo}, pd.Index(sizes, name="runs")).round(4)

# %% [markdown]
# ## Step 7: predict every row
#
# The other rows go through the same components and the chosen terms of (9), with no power flow. A
# polynomial can overshoot, so a negative value counts as 0 MW.

# %%
ttc = np.maximum(terms(components(rows), alphas[model.terms]) @ model.coefficients, 0)

# %% [markdown]
# ## Steps 8 and 9: statistics, TRM and ATC
#
# The statistics are those of the predicted rows. At a confidence $p$, TRM is the distance from the
# mean down to the TTC that a share $p$ of the rows exceeds, their $1 - p$ quantile. Then
#
# $$\mathrm{ATC} = \mathbb{E}[\mathrm{TTC}] - \mathrm{TRM} - \mathrm{ETC} - \mathrm{CBM} \tag{1}$$

# %%
confidence = np.array([0.8, 0.9, 0.95, 0.98, 0.99])
mean, std = ttc.mean(), ttc.std(ddof=1)
trm = mean - np.quantile(ttc, 1 - confidence)
atc = mean - trm - study.settings.transfer.etc_mw - study.settings.transfer.cbm_mw  # (1)

# %% [markdown]
# ## The same in one call
#
# `assess(..., "ddspce")` took these steps. The last column solves every row, which the paper's
# solver needed two days for.

# %%
np.testing.assert_allclose(ttc, result.ttc_mw, atol=1e-6)
np.testing.assert_allclose(model.e_cloo, result.attrs["e_cloo"], rtol=1e-6)

exact = pttc.assess(study, "mcs", rows, rng=seed, n_jobs=jobs)
names = ["Mean", "Std", *(f"{what} {100 * p:g} %" for what in ("TRM", "ATC") for p in confidence)]
table = pd.DataFrame({"Step by step": [mean, std, *trm, *atc]}, pd.Index(names, name="MW"))
for heading, each in {"assess": result, "Every row solved": exact}.items():
    table[heading] = np.hstack([each.mean_mw, each.std_mw, each.trm_mw, each.atc_mw])
np.testing.assert_allclose(table["Step by step"], table["assess"], atol=1e-6)
table.round(2)

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4))
left.plot(exact.ttc_mw, ttc, ".", color="#0072B2", markersize=2, alpha=0.4)
left.axline((mean, mean), slope=1, color="k", linewidth=0.7)
left.set(xlabel="Solved TTC, MW", ylabel="Predicted TTC, MW")
right.ecdf(exact.ttc_mw, label="every row solved")
right.ecdf(ttc, label="DDSPCE")
right.set(yscale="log", ylim=(1e-3, 1.2), xlabel="TTC, MW", ylabel="Cumulative probability")
right.legend()
plt.show()

# %% [markdown]
# ## What it found

# %%
off = table["Step by step"] - table["Every row solved"]
Markdown(f"""
The steps give what `assess` gives, to 0.000001 MW in every row. From {len(y)} runs, LAR kept
**{len(model.terms)} of {len(alphas):,} terms**. Against solving all {len(rows):,} rows, the mean is
off by {off["Mean"]:+.1f} MW and the standard deviation by {off["Std"]:+.1f} MW. ATC is off by
{off["ATC 95 %"]:+.1f} MW at 95 % and by {off["ATC 99 %"]:+.1f} MW at 99 %.
""")

# %% [markdown]
# The logarithmic axis shows the lower tail, where ATC is read.
# [Notebook 03](03_order_and_runs.ipynb) varies $H$ and $M_p$, and
# [notebook 04](04_methods.ipynb) shows that Step 3 causes most of the error there.
#
# | Step | Equations | Primitive | Its code, in `pttc_toolkit/` |
# |---|---|---|---|
# | 3 | | `SparsePCE(pca=True)` | `pce/decorrelation.py` |
# | 4 | (11) to (19) | `moments`, `OrthonormalBasis` | `pce/basis.py` |
# | 5a | (22) | `hyperbolic_indices` | `pce/truncation.py` |
# | 5b, 5c | (20), (21), (23), (24) | `least_angle_regression` | `pce/lar.py` |
# | 6, 7 | (9), (10) | `assess` | `assessment/chaos.py`, `pce/expansion.py` |
# | 8, 9 | (1) | `assess` | `assessment/statistics.py` |

# %%
run.save(collect({study_name: [exact, result]}, curves=False))

# %% [markdown]
# **Next:** [Deterministic TTC, and what the margins mean](02_deterministic.ipynb).
