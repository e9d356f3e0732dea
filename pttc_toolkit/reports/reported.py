"""What the results that print as a report have in common."""

from contextlib import suppress
from typing import ClassVar, Self

import xarray as xr

from ..datasets import save_dataset
from ..display import Summary
from ..errors import InputError
from ..files import PathLike
from .html import Page, write_page

NOT_WHOLE = "a report needs the whole result, and this is a part of one."


class Reported(xr.Dataset):
    """A dataset that prints as a report while it is whole, and as a plain one otherwise."""

    __slots__ = ()
    KIND: ClassVar[str]  #: of its files

    @classmethod
    def of(cls, dataset: xr.Dataset) -> Self:
        """A result from its data."""
        return cls(dataset.data_vars, dataset.coords, dataset.attrs)

    def _summary(self) -> Summary | None:
        raise NotImplementedError

    def _page(self) -> Page:
        raise NotImplementedError

    def _report(self) -> Summary | None:
        with suppress(AttributeError, KeyError):  # a user has dropped something that it reads
            return self._summary()
        return None

    def save(self, path: PathLike) -> None:
        """Write the result to netCDF, atomically. `load_result` reads it."""
        save_dataset(xr.Dataset(self.data_vars, self.coords, self.attrs), path, self.KIND)

    def to_html(self, path: PathLike) -> None:
        """Write the report as one HTML file, with its pictures. It needs no network."""
        if not self._report():
            raise InputError(NOT_WHOLE)
        write_page(self._page(), path)

    def __repr__(self) -> str:
        return repr(report) if (report := self._report()) else super().__repr__()

    def _repr_html_(self) -> str:
        data = super()._repr_html_()
        if not (report := self._report()):
            return data
        return f"{report._repr_html_()}<details><summary>Data</summary>{data}</details>"
