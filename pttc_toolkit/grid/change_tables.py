"""MATPOWER's change tables: lists of outages, and years of load."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError, suggest
from ..files import read_text
from .load import matpower_folder
from .matpower import MAX_FILE_MB

LABEL, PROBABILITY, TABLE, ROW, COLUMN, CHANGE, VALUE = range(7)
CONSTANTS = {
    name: number
    for names in (
        "CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH CT_TLOAD CT_TAREALOAD",
        "CT_REP CT_REL CT_ADD",
        "CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P",
    )
    for number, name in enumerate(names.split(), start=1)
} | {"BR_STATUS": 11, "GEN_STATUS": 8}


def read_change_table(source: str | Path) -> np.ndarray:
    """The rows of ``matpower:NAME`` or of a ``.m`` file, with the seven columns named above."""
    path = Path(source)
    if str(source).startswith("matpower:"):
        name = str(source).removeprefix("matpower:").strip().removesuffix(".m")
        known = {x.stem: x for x in matpower_folder().glob("*.m") if not x.stem.startswith("case")}
        if name not in known:
            raise InputError(f"the matpower package has no table '{name}'.{suggest(name, known)}")
        path = known[name]
    text = re.sub("%.*", "", read_text(path, MAX_FILE_MB))
    words = text.partition("[")[2].partition("]")[0].replace(";", " ").split()
    return np.array([CONSTANTS.get(word, word) for word in words], dtype=float).reshape(-1, 7)
