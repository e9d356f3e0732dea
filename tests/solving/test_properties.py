"""What must hold on any grid, on seeded random studies."""

import copy

import numpy as np
import oracle as o
import pytest
from both_paths import model_of, solve, solve_rows
from random_studies import draw, inputs

from pttc_toolkit import cpf, load_study

SEEDS = range(25)


def ttc_mw(case, sources, sinks, settings):
    return solve(o.study_of(case, sources, sinks, **settings)).ttc_mw


def secure(seed):
    """The first random study from this seed's own sequence whose TTC is above zero."""
    for attempt in range(50):
        study = draw([seed, attempt])
        if (found := ttc_mw(*study)) > 0:
            return study, found
    raise AssertionError("no secure study")


@pytest.mark.parametrize("seed", range(80))
def test_fast_path_equals_plain_path(seed):
    case, sources, sinks, settings = draw(seed)
    study = o.study_of(case, sources, sinks, **settings | ({"balance": {}} if seed % 4 else {}))
    found = solve_rows(study, inputs(study, seed))
    within_slack = case["bus"][o.rows(case, sinks), o.KIND] == 3  # such a transfer has no limit
    assert within_slack.any() or not found.ttc_mw.isna().any()


@pytest.mark.parametrize(
    ("seed", "more"),
    [
        pytest.param(835, {"balance": {}}, id="a stressed case gives the next a wild start"),
        pytest.param(3255, {}, id="an event close to the nose before any transfer"),
        pytest.param(4725, {}, id="an event close to the nose"),
        pytest.param(3767, {"limits": {"q_release": False}}, id="two modes collapse at once"),
    ],
)
def test_rare_random_studies(seed, more):
    case, sources, sinks, settings = draw(seed)
    study = o.study_of(case, sources, sinks, **settings).replace(**more)
    assert solve_rows(study, inputs(study, seed, 32)).ttc_mw.notna().all()


def test_fast_path_stops_at_a_fold_that_a_release_mends():
    case, sources, sinks, settings = draw(188)
    study = o.study_of(case, sources, sinks, **settings)
    table = inputs(study, 188, 32).iloc[[10] * 8]
    model, solver = model_of(study, table)
    samples = model.settled(model.inputs.features(table.to_numpy()), solver)[0]
    cases, jobs = model.baseline.table, cpf.Jobs.of(range(8), 1, np.linspace(795, 900, 8))
    fast, careful = (solver.trace(cases, samples, jobs, batched=way) for way in (True, False))
    assert (careful["outcome"] == cpf.COLLAPSE).all()
    for name in fast.dtype.names:
        np.testing.assert_allclose(fast[name], careful[name], atol=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_equals_repeated_power_flows(seed):
    case, sources, sinks, settings = draw([seed, 99], ("case9", "case14", "case30"))
    limits = settings["limits"] | {"generator_p": True}
    found = solve(o.study_of(case, sources, sinks, limits=limits))
    band, thermal = limits["voltage"] or (0, 9), limits["thermal"] or np.inf
    expected, limit = o.Transfer(case, sources, sinks, band, thermal).ttc(max(found.ttc_mw / 6, 1))
    assert (found.ttc_mw, found.limit) == (pytest.approx(expected, abs=0.01), limit)


def test_a_row_does_not_depend_on_its_neighbours():
    study = load_study("ieee118-outages-20")
    table = study.sample(50, rng=0)
    model, values = model_of(study, table)[0], table.to_numpy()
    chosen = np.random.default_rng(0).permutation(50)[:21]
    with model.pool() as pool:
        together, apart = model.solve(values, pool), model.solve(values[chosen], pool)
    np.testing.assert_array_equal(apart, together[chosen])


@pytest.mark.parametrize("seed", SEEDS)
def test_unchanged_by_the_form_of_the_data(seed):
    (original, sources, sinks, settings), expected = secure(seed)
    rng, same = np.random.default_rng(seed), pytest.approx(expected, abs=1e-3)
    network = o.from_matrices(original, "")
    outages = [[network.branch(label)[0] for label in c] for c in settings["contingencies"]]

    def with_outages(case, new_row):
        labels = o.from_matrices(case, "").branch_labels
        return settings | {"contingencies": [[labels[new_row[k]] for k in c] for c in outages]}

    case = copy.deepcopy(original)
    number = rng.permutation(10_000) + 1
    for table, columns in (("bus", [o.NUMBER]), ("gen", [o.AT]), ("branch", [o.FROM, o.TO])):
        case[table][:, columns] = number[case[table][:, columns].astype(int)]
    case["bus"] = rng.permutation(case["bus"])
    renumbered = with_outages(case, np.arange(len(case["branch"])))
    assert ttc_mw(case, number[sources], number[sinks], renumbered) == same

    order = rng.permutation(len(case["branch"]))
    case = original | {"branch": original["branch"][order]}
    assert ttc_mw(case, sources, sinks, with_outages(case, np.argsort(order))) == same

    gen, part = original["gen"], rng.uniform(0.1, 0.9, (len(original["gen"]), 1))
    case = original | {"gen": np.vstack([gen, gen])}
    case["gen"][:, [o.PG, o.QG, o.QMAX, o.QMIN, o.PMAX, o.PMIN]] *= np.vstack([part, 1 - part])
    idle_source = (gen[np.isin(gen[:, o.AT], sources), o.PG] <= 0).any()  # these share by count
    assert idle_source or ttc_mw(case, sources, sinks, settings) == same

    case, factor = copy.deepcopy(original), 10 ** rng.uniform(-2, 2)
    case["baseMVA"] *= factor
    case["branch"][:, [o.R, o.X, o.B]] *= [factor, factor, 1 / factor]
    assert ttc_mw(case, sources, sinks, settings) == same


@pytest.mark.parametrize("seed", SEEDS)
def test_never_rises_with_a_contingency_or_a_tighter_limit(seed):
    (case, sources, sinks, settings), _ = secure(seed)
    rng, study = np.random.default_rng(seed), o.study_of(case, sources, sinks, **settings)
    table = inputs(study, seed, 8)
    low, high = settings["limits"]["voltage"] or (0.8, 1.2)
    extra = [str(rng.choice(study.network.branch_labels))]
    before = solve_rows(study, table).ttc_mw
    for change in (
        {"contingencies": [*settings["contingencies"], extra]},
        {"limits": {"voltage": [low + rng.uniform(0, 0.02), high - rng.uniform(0, 0.002)]}},
        {"limits": {"thermal": rng.uniform(0.8, 1)}},
    ):
        assert not (solve_rows(study.replace(**change), table).ttc_mw > before + 1e-4).any()


@pytest.mark.parametrize("seed", range(20))
def test_outage_factors_by_compensation_are_those_of_each_cases_own_factors(seed):
    case, sources, sinks, _ = draw(seed)
    if seed % 5 == 0:  # a second slack, which may keep an island alive
        case["bus"][o.rows(case, sources[:1]), o.KIND] = 3
    keys = {"contingencies": [{"all": "N-1", "generators": True}], "limits": {"thermal": 1.0}}
    study = o.study_of(case, sources, sinks, **keys)
    model, solver = model_of(study, inputs(study, seed).iloc[:, :0])
    asked = model.baseline.table, model.baseline.sample, cpf.Jobs.of(0, range(len(study.cases)))
    for quick, plain in zip(solver.ptdf(*asked, True), solver.ptdf(*asked), strict=True):
        np.testing.assert_allclose(quick, plain, atol=1e-6)
