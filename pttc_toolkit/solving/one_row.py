"""One row of inputs at its operating point, with threads to work on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .. import cpf
from ..errors import InputError, listing, suggest
from . import counter_transfer
from .model import Model
from .records import ttc_mw
from .threads import Resources, ThreadPool


class OneRow(NamedTuple):
    model: Model
    pool: ThreadPool
    values: np.ndarray  #: a table of this one row
    features: np.ndarray
    sample: cpf.Samples
    solved: bool

    def case(self, name: str | None) -> int:
        """The position of the named case, or else of the binding one."""
        if name is None:
            return self.model.binding_case(self.sample, self.solved, self.pool)
        names = self.model.layout.case_names.tolist()
        if name not in names:
            hint = suggest(name, names) if len(names) > 8 else ""
            raise InputError(f"the study has no case '{name}'; it has {listing(names)}.{hint}")
        return names.index(name)

    def describe(self, records: np.ndarray, of_row: np.ndarray) -> dict[str, np.ndarray]:
        """Records of its cases as labelled columns, with the counter-transfer of the whole row."""
        model, found = self.model, counter_transfer.unknown(1)
        if ttc_mw(of_row)[0] == 0 and counter_transfer.is_wanted(model.layout, self.pool.resources):
            found = counter_transfer.counter_transfers(model, self.pool, self.values, of_row)
        columns = model.describe(records)
        return counter_transfer.with_counter(model.layout, columns, found.repeat(len(records)))


@contextmanager
def one_row(model: Model, values: np.ndarray, resources: Resources | None) -> Iterator[OneRow]:
    features = model.inputs.features(values)
    with model.pool(resources) as pool:
        sample, solved = model.operating(features, pool)
        yield OneRow(model, pool, values, features[0], sample, bool(solved[0]))
