"""Rerun the notebooks into this folder, and copy the new tables into docs/reproduction.md.

``python paper_figures/refresh.py`` runs them all; arguments go to ``pttc reproduce``.
``python paper_figures/refresh.py --stored`` only redraws from the stored results.
"""

import re
import sys
from pathlib import Path

from pttc_toolkit.cli import main
from pttc_toolkit.files import write_text

FOLDER = Path(__file__).resolve().parent
PAGE = FOLDER.parent / "docs" / "reproduction.md"


def with_tables(page: str) -> str:
    """The page, with each table between its markers as it stands in ``tables/``."""

    def current(found: re.Match[str]) -> str:
        table = (FOLDER / "tables" / f"{found[1]}.md").read_text(encoding="utf-8")
        return f"<!-- table: {found[1]} -->\n{table}<!-- end -->"

    return re.sub(r"<!-- table: (\w+) -->.*?<!-- end -->", current, page, flags=re.S)


if __name__ == "__main__":
    if sys.argv[1:] != ["--stored"] and main(["reproduce", *sys.argv[1:], "--out", str(FOLDER)]):
        sys.exit(1)
    if main(["figures", str(FOLDER)]):
        sys.exit(1)
    write_text(PAGE, with_tables(PAGE.read_text(encoding="utf-8")))
