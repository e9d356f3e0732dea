"""A table as HTML, Markdown, CSV and LaTeX. Each form keeps text as text."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd
import xarray as xr
from tabulate import tabulate

from ..display import Summary
from ..files import write_text
from ..tables.formats import write_csv
from .latex import latex_table


@dataclass(frozen=True)
class Spread:
    """A figure that depends on the seed."""

    median: float
    lowest: float
    highest: float


def _spread(values: pd.Series) -> Any:
    if values.nunique() > 1:
        return Spread(values.median(), values.min(), values.max())
    return next(iter(values.dropna()), float("nan"))


def _text(cell: Any, heading: str) -> str:
    if isinstance(cell, Spread):
        return "{} ({} to {})".format(*(_text(part, heading) for part in vars(cell).values()))
    if pd.isna(cell):
        return ""
    if isinstance(cell, float):
        return format(cell, "z.4f" if heading == "e_cloo" else "z.2f")
    return " ".join(str(cell).split())


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*\[\]<>|$&~]|(?<!\w)_|_(?!\w)", r"\\\g<0>", text)


@dataclass(frozen=True, repr=False)
class Table:
    """A caption, cells that are text, numbers or `Spread`, and a note on how they were made."""

    caption: str
    cells: pd.DataFrame
    note: str

    @classmethod
    def of(cls, caption: str, data: pd.DataFrame | xr.Dataset, note: str) -> Self:
        """A column for each label and each variable, with no empty row.

        A dataset's rows follow the dimensions of its first variable. Values along ``repeat``
        become one `Spread`.
        """
        if isinstance(data, xr.Dataset):
            data = data.reset_coords(drop=True).to_dataframe(next(iter(data.values())).dims)
        cells = data.dropna(how="all")
        labels = [name for name in cells.index.names if name != "repeat"]
        if "repeat" in cells.index.names:
            cells = cells.groupby(labels, sort=False).agg(_spread)
        if any(isinstance(cell, Spread) for cell in cells.to_numpy().flat):
            note += " A range is the median (lowest to highest) over the seeds."
        if None not in labels:
            cells = cells.reset_index(names=[name.rstrip("_").capitalize() for name in labels])
        return cls(caption, cells, note)

    def _rows(self) -> list[list[str]]:
        headings = list(self.cells.columns)
        rows = self.cells.itertuples(index=False)
        return [headings, *(list(map(_text, row, headings)) for row in rows)]

    def summary(self) -> Summary:
        """The table for a notebook or a terminal."""
        return Summary(self.caption, table=self._rows(), notes=[self.note])

    def markdown(self) -> str:
        """The table with its caption and note."""
        rows = [list(map(_markdown, row)) for row in self._rows()]
        body = tabulate(rows, "firstrow", "github", disable_numparse=True)
        return f"**{_markdown(self.caption)}**\n\n{body}\n\n{_markdown(self.note)}\n"

    def numbers(self) -> pd.DataFrame:
        """The cells to four decimals, with columns of their own for the ends of each spread."""
        columns = {}
        for heading, cells in self.cells.items():
            columns[heading] = [c.median if isinstance(c, Spread) else c for c in cells]
            if any(isinstance(cell, Spread) for cell in cells):
                for end in ("lowest", "highest"):
                    columns[f"{heading} ({end})"] = [getattr(cell, end, None) for cell in cells]
        return pd.DataFrame(columns).round(4)

    def write(self, stem: Path) -> None:
        """Write the ``.md``, ``.tex`` and ``.csv`` files."""
        write_text(stem.with_suffix(".md"), self.markdown())
        write_text(
            stem.with_suffix(".tex"), latex_table(stem.name, self.caption, self._rows(), self.note)
        )
        write_csv(self.numbers(), stem.with_suffix(".csv"))
