"""Solving by the fast path and by the plain one, which must agree."""

import numpy as np
import pandas as pd

from pttc_toolkit.cpf.solver import Tracer
from pttc_toolkit.solving.model import Model
from pttc_toolkit.studies.columns import parse_columns


def model_of(study, table):
    """The model of a study for the columns of a table, and a tracer for it."""
    columns = parse_columns(study.network, study.settings, list(table.columns))
    model = Model(study.network, study.settings, columns)
    return model, Tracer(model.solver)


def solve_rows(study, table):
    """The result of each row, as a DataFrame."""
    model, tracer = model_of(study, table)
    fast, plain = (
        pd.DataFrame(model.describe(model.solve(table.to_numpy(float), tracer, fast=way)))
        for way in (True, False)
    )
    np.testing.assert_allclose(fast.ttc_mw, plain.ttc_mw, atol=1e-3, rtol=0)
    assert (fast.limit == plain.limit).all()
    assert (fast.insecure == plain.insecure).all()
    return fast


def solve(study, **inputs):
    """The result of one row; with no inputs, of the base case."""
    return solve_rows(study, pd.DataFrame(inputs, index=[0])).iloc[0]
