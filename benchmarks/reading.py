"""Time and memory to read a year of 15-minute inputs from CSV, and ten years."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pttc_toolkit.formats.load import load_network
from pttc_toolkit.grid.network import Network
from pttc_toolkit.studies.schema import Settings
from pttc_toolkit.studies.studyfile import find_study, read_study
from pttc_toolkit.studies.validation import validate
from pttc_toolkit.tables.checked import read_inputs

ROWS = 35_040


def _year(network: Network, settings: Settings) -> pd.DataFrame:
    """The 111 inputs of the 118-bus study, to three decimals."""
    rng = np.random.default_rng(0)
    columns = {f"wind_{plant.bus}": 9 * rng.weibull(2, ROWS) for plant in settings.wind}
    columns |= {f"solar_{plant.bus}": rng.uniform(0, 1000, ROWS) for plant in settings.solar}
    for bus, load_mw in zip(network.buses.number, network.buses.load_mva.real, strict=True):
        if load_mw > 0:
            columns[f"load_{bus}"] = load_mw * rng.normal(1, 0.05, ROWS)
    times = pd.date_range("2025-01-01", periods=ROWS, freq="15min", name="time")
    return pd.DataFrame(columns, times).round(3)


def _seconds(read: Callable[[], object]) -> float:
    start = time.process_time()
    read()
    return time.process_time() - start


def _peak_mb(read: Callable[[], object]) -> float:
    """Of what Python and numpy allocate. The parser's own buffers hold one block at a time."""
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure() -> dict[str, float]:
    """Processor seconds, peak megabytes, and the time as a multiple of ``pandas.read_csv``."""
    keys = read_study(find_study("ieee118"))
    network = load_network(keys.pop("network"))
    settings = validate(keys)
    header, rows = _year(network, settings).to_csv(lineterminator="\n").split("\n", 1)
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "history.csv"
        read = partial(read_inputs, network, settings, path)
        for name, years in (("year", 1), ("ten_years", 10)):
            with path.open("w") as file:
                file.write(f"{header}\n")
                file.writelines(rows.replace("2025-", f"{2025 + k}-") for k in range(years))
            seconds = _seconds(read)
            figures[f"{name}_s"] = seconds
            figures[f"{name}_peak_mb"] = _peak_mb(read)
            figures[f"{name}_over_read_csv"] = seconds / _seconds(partial(pd.read_csv, path))
    return figures


if __name__ == "__main__":
    for figure, value in measure().items():
        print(f"{figure:24} {value:8.2f}")
