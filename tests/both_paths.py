"""Solving by the fast path and by the plain one, which must agree."""

import numpy as np
import pandas as pd

from pttc_toolkit.cpf.tracer import Jobs, Tracer
from pttc_toolkit.solving.records import binding, unsolved
from pttc_toolkit.solving.threads import Resources
from pttc_toolkit.studies.columns import parse_columns


def model_of(study, table):
    """The prepared model of a study for the columns of a table, and a tracer for it."""
    model = study._model(parse_columns(study.network, study.settings, list(table.columns)))
    with model.crew(lanes=True):
        return model, Tracer(model.layout.solver)


def plainly(model, values, crew):
    """Every case of every row, traced to its own limit by the careful path; then the lowest."""
    samples, solved = model.operating(model.inputs.features(values), crew)
    cases = model.baseline.cases
    jobs = Jobs.of(np.repeat(np.arange(len(values)), len(cases)), np.tile(cases, len(values)))
    found = model.baseline.trace(samples, jobs, crew, lanes=False)
    records, intact = found[binding(jobs.row, found, len(values))], found[:: len(cases)]
    lost = (
        ~solved
        | (model.describe(intact)["limit"] == "collapse") & model.describe(intact)["insecure"]
    )
    records[lost] = unsolved(lost.sum(), len(model.layout.interfaces))
    return records


def solve_rows(study, table):
    """The result of each row, as a DataFrame."""
    model, values = model_of(study, table)[0], table.to_numpy(float)
    with model.crew(Resources(1, progress=False)) as crew:
        both = model.solve(values, crew), plainly(model, values, crew)
    fast, plain = (pd.DataFrame(model.describe(records)) for records in both)
    np.testing.assert_allclose(fast.ttc_mw, plain.ttc_mw, atol=1e-3, rtol=0)
    np.testing.assert_allclose(fast.shortfall_mw, plain.shortfall_mw, atol=1e-3, rtol=1e-4)
    assert (fast.limit == plain.limit).all()
    assert (fast.insecure == plain.insecure).all()
    return fast


def solve(study, **inputs):
    """The result of one row; with no inputs, of the base case."""
    return solve_rows(study, pd.DataFrame(inputs, index=[0])).iloc[0]
