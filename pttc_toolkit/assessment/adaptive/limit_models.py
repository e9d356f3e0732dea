"""TTC as the least of one model for each limit."""

from dataclasses import dataclass, fields

import numpy as np

from .kriging import Kriging


@dataclass(frozen=True, eq=False)
class LimitModels:
    """The processes of all the limits, packed into arrays that can be stored."""

    stretch_mw: np.ndarray  #: the transfers between which each limit can bind
    sizes: np.ndarray  #: rows and columns of each field of each process; -1 columns for a vector
    numbers: np.ndarray

    @classmethod
    def of(cls, stretch_mw: np.ndarray, processes: list[Kriging]) -> "LimitModels":
        arrays = [getattr(process, part.name) for process in processes for part in fields(Kriging)]
        sizes = np.array([(*array.shape, -1)[:2] for array in arrays])
        return cls(stretch_mw, sizes, np.concatenate([array.ravel() for array in arrays]))

    def transfers(self, values: np.ndarray) -> np.ndarray:
        """The transfer at which each limit binds, from a row of its process's values."""
        start, end = self.stretch_mw.T[..., None]
        return np.where(values < end, np.maximum(values, start), np.inf)

    def least(self, values: np.ndarray) -> np.ndarray:
        """The TTC of each column of values."""
        return np.maximum(self.transfers(values).min(axis=0), 0.0)

    def predict(self, features: np.ndarray) -> np.ndarray:
        """TTC in MW for rows of features: the continuous ones, then the branch states."""
        parts = np.split(self.numbers, np.cumsum(np.abs(self.sizes.prod(axis=1)))[:-1])
        shapes = [(m,) if n < 0 else (m, n) for m, n in self.sizes]
        arrays = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
        step = len(fields(Kriging))
        processes = [Kriging(*arrays[k : k + step]) for k in range(0, len(arrays), step)]
        x, states = np.hsplit(features, [len(processes[0].centre)])
        return self.least(np.array([process.predict(x, states) for process in processes]))
