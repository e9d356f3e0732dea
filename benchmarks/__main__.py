"""Measure the toolkit beside its peers, and print the figures of the manual."""

import argparse
import platform
import re
import shutil
import timeit
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
from tabulate import tabulate

import pttc_toolkit as pttc
from pttc_toolkit.cpf import WIDTH
from pttc_toolkit.solving.threads import Resources

from . import (
    controls,
    forecasts,
    peers,
    planning,
    processes,
    rare,
    reading,
    screening,
    sweeps,
    year,
)
from .year import Table

DOCS = processes.ROOT / "docs"
TURNS = 9  #: that we and lightsim2grid take, since the speed of a shared machine drifts


def _seconds(study: pttc.Study, samples: int, n_jobs: int, runs: int = 5) -> float:
    """The least wall time of `Study.evaluate` in some runs, the check of the table included."""
    work = partial(study.evaluate, study.sample(samples, rng=0), n_jobs, progress=False)
    return min(timeit.repeat(work, number=1, repeat=runs))


def _tool(package: str) -> str:
    return f"{package} {version(package)}"


def speed() -> Table:
    """One sample in all its cases, on one thread"""
    table = [["Study", "Tool", "Time, ms", "Times ours", "TTC of the base values, MW"]]
    for name, samples, transfer_mw in (("ieee118", 10_000, 300), ("pegase1354", 1_000, 1_400)):
        study, ours, theirs = pttc.load_study(name), [], []
        for _ in range(TURNS):
            ours.append(_seconds(study, samples, 1, runs=1) / samples)
            if find_spec("lightsim2grid"):
                theirs.append(peers.lightsim2grid(study, transfer_mw, ours[-1] * samples))
        found: dict[str, tuple[float, float | None]] = {
            f"pttc_toolkit, {samples:,} samples": (min(ours), study.ttc().ttc_mw.min().item())
        }
        if theirs:
            found[f"{_tool('lightsim2grid')}, no limits"] = min(theirs), None
        if name == "ieee118":
            found[f"{_tool('pandapower')}, bisection"] = peers.pandapower(study, transfer_mw)
        if name == "ieee118" and shutil.which("octave"):
            found["MATPOWER `runcpf`, Octave"] = peers.matpower(study, transfer_mw)
        for tool, (seconds, mw) in found.items():
            figures = f"{1e3 * seconds:,.3f}", f"{seconds / min(ours):,.1f}"
            table.append([f"`{name}`", tool, *figures, f"{mw:.2f}" if mw else "none"])
    return table


def outages(wecc: Path | None) -> Table:
    """Every outage, on one thread"""
    if not find_spec("lightsim2grid"):
        return [["Tool", "Time, s"], ["lightsim2grid", "not installed"]]
    times = sweeps.measure(wecc)
    times["hours"] /= sweeps.HOURS
    works = {
        "sweep": f"One AC N-1 sweep of ACTIVSg2000 by {_tool('lightsim2grid')}",
        "hours": f"An hour of `texas2000`, in a table of {sweeps.HOURS}",
        "limiters": "Its 20 lowest limiters at the base values",
        "every_ttc": "The TTC of each of its cases at the base values",
        "first_s": "Set-up and the base values of ACTIVSg10k",
        "next_s": "A further row of ACTIVSg10k",
        "wecc": f"A row of WECC 240, in a table of {sweeps.WECC_ROWS}",
    }
    table = [["Work", "Time, s", "Sweeps", "In the time of one sweep"]]
    for name in (name for name in works if name in times):
        share = times[name] / times["sweep"]
        table.append([works[name], f"{times[name]:.3g}", f"{share:.3g}", f"{1 / share:.3g}"])
    return table


def growth() -> Table:
    """From 200 to 25,000 buses, with every outage, on one thread"""
    table = [["Buses", "Cases", "TTC, MW", "Set-up and the base values, s", "A further row, s"]]
    table[0] += ["Peak memory, MB"]
    formats = {"buses": ",", "cases": ",", "mw": ",.1f", "first_s": ".3g", "next_s": ".3g"}
    for figures in map(sweeps.activsg, sweeps.GRIDS):
        table.append([format(figures[k], f) for k, f in (formats | {"peak_mb": ",.0f"}).items()])
    return table


def endings() -> Table:
    """Harder samples of `ieee118`, on one thread, with the binding case's events"""
    plain = pttc.load_study("ieee118")
    tap = {"branch": "38-37", "bus": 37, "band": [1.0, 1.02], "range": [0.85, 1.1], "step": 0.01}
    units = plain.network.units
    room_mw = np.random.default_rng(0).uniform(2, 12, len(units.node))
    p_range_mw = np.column_stack([units.p_range_mw[:, 0], units.output_mva.real + room_mw])
    tight = replace(plain.network, units=replace(units, p_range_mw=p_range_mw))
    studies = {
        "A voltage binds": plain,
        "A tap moves in each case": plain.replace(tap_changers=[tap]),
        "Many sources fill up": plain.replace(network=tight, transfer={"sources": ["all"]}),
        "It ends in collapse": plain.replace(limits={"voltage": False, "generator_p": False}),
    }
    times = {name: _seconds(study, 2000, 1) / 2000 for name, study in studies.items()}
    least = times["A voltage binds"]
    table = [["Sample", "Tap moves", "Sources filled", "Times the first"]]
    for name, seconds in times.items():
        events = [kind.split()[0] for kind in studies[name].trace().event_kind.values]
        counts = (str(events.count(kind)) for kind in ("tap", "p_max"))
        table.append([name, *counts, f"{seconds / least:.1f}"])
    return table


def outputs() -> Table:
    """All voltages and flows of 10,000 samples of `ieee118`, on one thread"""
    table = [["Cases", "TTC alone, s", "Times that, at the start", "Times that, at the limit"]]
    names, paper = ["vm_pu", "va_degree", "flow_mw", "flow_mva"], pttc.load_study("ieee118")
    rows = paper.sample(10_000, rng=0)
    requests: list[dict] = [{}, {"outputs": names}, {"outputs": names, "at": "limit"}]
    for study in (paper, paper.replace(contingencies=[])):
        works = [partial(study.evaluate, rows, 1, progress=False, **asked) for asked in requests]
        turns = [[timeit.timeit(work, number=1) for work in works] for _ in range(5)]
        plain, *others = np.min(turns, axis=0)
        table.append([str(len(study.cases)), f"{plain:.2f}", *(f"{s / plain:.2f}" for s in others)])
    return table


def rare_events() -> Table:
    """The 99.9 % ATC of `ieee118`, with ten lines that are each out with a chance of 0.001"""
    return rare.measure()


def threads() -> Table:
    """Threads, on 10,000 samples of `ieee118`"""
    counts = sorted({1, 2, Resources().threads})
    times = [_seconds(pttc.load_study("ieee118"), 10_000, count) for count in counts]
    rows = [[str(n), f"{times[0] / s:.2f}"] for n, s in zip(counts, times, strict=True)]
    return [["Threads", "Speed-up"], *rows]


def memory() -> Table:
    """More samples, and more buses"""
    table = [["Study", "Samples", "Threads", "Time, s", "Peak memory, MB"]]
    table[0] += ["Inputs and results, MB", "Mean TTC, MW"]
    formats = {"seconds": ".2f", "peak_mb": ",.0f", "data_mb": ",.0f", "mean_mw": ",.2f"}
    for name, samples, n_jobs in ("ieee118", 100_000, 1), ("pegase9241", 200, 2):
        figures = processes.evaluate(name, samples, n_jobs)
        cells = [format(figures[key], form) for key, form in formats.items()]
        table.append([f"`{name}`", f"{samples:,}", str(n_jobs), *cells])
    return table


def startup() -> Table:
    """Whole processes, from a read-only install"""
    times = processes.start_up()
    times["From Ctrl-C to exit, `pegase9241`"] = processes.interrupt("pegase9241", 500, 4.0)
    return [["Process", "Time, s"], *([what, f"{s:.2f}"] for what, s in times.items())]


def fit() -> Table:
    """Fitting the surrogate to 556 rows of `ieee118`"""
    if not find_spec("openturns"):
        return [["Tool", "Time, s"], ["OpenTURNS", "not installed"]]
    from .pce_fit import compare

    study = pttc.load_study("ieee118")
    x = study.sample(556, rng=0)
    times = compare(x, study.evaluate(x).ttc_mw)
    ours = times["pttc_toolkit"]
    rows = [[tool, f"{s:.3f}", f"{s / ours:.1f}"] for tool, s in times.items()]
    return [["Tool", "Time, s", "Times ours"], *rows]


def tables() -> Table:
    """Reading 111 inputs from CSV"""
    figures = reading.measure()
    formats = {"s": ".2f", "peak_mb": ",.0f", "over_read_csv": ".1f"}
    rows = [
        [
            f"{years * reading.ROWS:,}",
            *(format(figures[f"{span}_{k}"], f) for k, f in formats.items()),
        ]
        for span, years in (("year", 1), ("ten_years", 10))
    ]
    return [["Rows", "Time, s", "Peak memory, MB", "Times `pandas.read_csv`"], *rows]


def screened(rts: Path | None, wecc: Path | None) -> Table:
    """Screened against unscreened runs"""
    return screening.both_ways(rts, wecc)


def directed() -> Table:
    """The directed search"""
    return screening.directed()


def texas_year() -> list[Table]:
    """The year in figures"""
    return year.measure()


def backtests(rts: Path | None) -> Table:
    """Every seventh hour from July on, with 100 members"""
    return forecasts.backtests(rts) if rts else [["Transfer"], ["needs --rts"]]


def forecast_day() -> Table:
    """A day of `texas2000`, with 1,000 members an hour"""
    return forecasts.texas_day()


def control_agreement(texas: Path | None, wecc: Path | None) -> Table:
    """Ten transfers on each of two public grids, beside OpenLoadFlow"""
    return controls.agreement(texas, wecc)


def control_cost(texas: Path | None) -> Table:
    """ACTIVSg2000 with every outage, and its 149 switched shunts"""
    return controls.cost(texas) if texas else [["Shunts"], ["needs --texas"]]


def many_transfers(rts: Path | None) -> Table:
    """Every pair of neighbouring areas, on one thread"""
    return planning.many(rts)


def counter_transfers(rts: Path | None) -> Table:
    """Ten over-scheduled hours of RTS-GMLC, solved by pandapower at their counter-transfers"""
    return planning.counter_transfers(rts) if rts else [["Hour"], ["needs --rts"]]


def _markdown(found: Table | list[Table]) -> str:
    tables: Any = [found] if isinstance(found[0][0], str) else found
    options: Any = {"headers": "firstrow", "tablefmt": "github", "disable_numparse": True}
    return "\n\n".join(tabulate(table, **options) for table in tables)


def _write(name: str, text: str) -> None:
    """Put a part between its two marks, in the page of the manual that has them."""
    begin = f"<!-- {name} -->\n"
    (page,) = (page for page in DOCS.glob("*.md") if begin in page.read_text())
    before, rest = page.read_text().split(begin)
    page.write_text(before + begin + text + rest[rest.index("\n<!-- end -->") :])


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return (
        f"{model[1] if model else platform.machine()}, {Resources().threads} cores, {WIDTH} lanes; "
        f"{platform.system()}, Python {platform.python_version()}, {_tool('numba')}."
    )


def main() -> None:
    every: list[Callable[..., Any]] = [outages, growth, speed, endings, threads, startup, memory]
    every += [outputs, rare_events, fit, tables, screened, directed, texas_year]
    every += [backtests, forecast_day, control_agreement, control_cost]
    every += [many_transfers, counter_transfers]
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", help="run these parts alone")
    parser.add_argument("--rts", type=Path, metavar="FOLDER", help="the files of RTS-GMLC")
    parser.add_argument("--wecc", type=Path, metavar="FILE", help="the RAW file of WECC 240")
    parser.add_argument("--texas", type=Path, metavar="FILE", help="that of ACTIVSg2000")
    parser.add_argument("--write", action="store_true", help="also update the manual")
    args = parser.parse_args()
    for peer in ("pandapower", "lightsim2grid"):
        warnings.filterwarnings("ignore", module=peer)
    warnings.simplefilter("ignore", pttc.PttcWarning)
    print(_machine())
    if args.write:
        _write("machine", _machine())
    for name in args.only or parts:
        files = (getattr(args, wanted) for wanted in signature(parts[name]).parameters)
        text = f"### {parts[name].__doc__}\n\n{_markdown(parts[name](*files))}"
        print(f"\n{text}", flush=True)
        if args.write:
            _write(name, text)


if __name__ == "__main__":
    main()
