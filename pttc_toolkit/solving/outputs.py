"""What a batch can give besides TTC: voltages, flows, each case's TTC and each entry's MW."""

from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from .. import cpf
from ..continuation import OF_BRANCHES, OF_BUSES
from ..datasets import labelled
from ..errors import InputError, listing, located, suggest
from ..grid.network import Network
from ..studies.selection import select_branches, select_buses
from .layout import Layout
from .model import Model
from .records import has_no_solution, ttc_mw
from .runner import Runner
from .threads import ThreadPool

OF_CASES = "case_ttc_mw"
DIMS = dict.fromkeys(OF_BUSES, "bus") | dict.fromkeys(OF_BRANCHES, "branch") | {OF_CASES: "case"}
OF_ENTRIES = {"source_mw": "source", "sink_mw": "sink"}
DIMS |= OF_ENTRIES
BEFORE_NOSE_MW = 0.01  #: at a nose the voltages are not well defined, so they are taken just before
OF_MEMORY = 0.7  #: the share of the free memory that the answer may take


def check_memory(needed_bytes: float, what: str, remedy: str) -> None:
    """Refuse work whose answer would not fit."""
    import psutil

    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # a container may have less than its machine
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if needed_bytes > OF_MEMORY * free:
        raise InputError(
            f"{what} would take {needed_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            f"are free. {remedy}"
        )


def _listed(entries: Any) -> list[Any]:
    items = list(entries) if np.iterable(entries) and not isinstance(entries, str) else [entries]
    return [x.item() if isinstance(x, np.generic) else x for x in items]


def _branches_of(network: Network, entry: Any) -> np.ndarray:
    return np.flatnonzero(select_branches(network, (str(entry),)))


def _chosen(name: str, entries: Any, select: Any, count: int) -> np.ndarray:
    """Positions in the order given, or all of them."""
    if entries is None:
        return np.arange(count)
    with located(name):
        found = [k for entry in _listed(entries) for k in select(entry)]
        if not found:
            raise InputError("this chooses nothing. Leave it out to have all.")
    return np.array(list(dict.fromkeys(found)))


@dataclass(frozen=True)
class Outputs:
    """A request; see `Study.evaluate`. Calling it is the `Work` on a chunk of rows."""

    names: list[str]
    at_limit: bool
    buses: np.ndarray
    branches: np.ndarray

    @classmethod
    def of(cls, layout: Layout, outputs: Any, at: Any, buses: Any, branches: Any) -> Self:
        """The user's arguments, checked."""
        network, names = layout.network, [] if outputs is None else _listed(outputs)
        for name in names:
            if name not in (*DIMS, "ttc_mw"):
                hint = suggest(name, DIMS) or f" Choose from {listing(DIMS)}."
                raise InputError(f"there is no output {name!r}.{hint}")
        names = [name for name in DIMS if name in names]
        if not isinstance(at, str) or at not in ("start", "limit"):
            raise InputError(f'at is {at!r}; give "start" or "limit".')
        for key, given, dim in (("buses", buses, "bus"), ("branches", branches, "branch")):
            if given is not None and dim not in map(DIMS.get, names):
                own = listing(name for name in DIMS if DIMS[name] == dim)
                raise InputError(
                    f"{key} chooses where to give {own}, but outputs has none of them."
                )
        n_buses, n_branches = len(network.buses.node), len(network.branches.nodes)
        buses = _chosen("buses", buses, partial(select_buses, network), n_buses)
        branches = _chosen("branches", branches, partial(_branches_of, network), n_branches)
        return cls(names, at == "limit", buses, branches)

    def check_size(self, layout: Layout, n_rows: int) -> None:
        """Refuse a request whose answer would not fit in memory."""
        sizes = {"bus": len(self.buses), "branch": len(self.branches)}
        sizes["case"] = len(layout.contingencies)
        sizes |= {side: len(entry_names(layout, side)) for side in OF_ENTRIES.values()}
        needed = 8 * n_rows * sum(sizes[DIMS[name]] for name in self.names)
        remedy = "Choose some buses= or branches=, or evaluate fewer rows at a time."
        check_memory(needed, f"{listing(self.names)} of {n_rows:,} rows", remedy)

    def __call__(
        self, model: Model, pool: ThreadPool, values: np.ndarray, records: np.ndarray
    ) -> dict[str, np.ndarray]:
        samples, solved = model.operating(model.inputs.features(values), pool)
        found = {}
        if set(self.names) & {*OF_BUSES, *OF_BRANCHES}:
            found = pool.once(lambda solver: self._states(model, samples, solved, records, solver))
        if sides := [name for name in self.names if name in OF_ENTRIES]:
            taken = pool.once(partial(_taken, model, samples, records))
            found |= {name: taken[name] for name in sides}
        if OF_CASES in self.names:
            found[OF_CASES] = _each_case(model, samples, solved, pool)
        return found

    def _states(
        self,
        model: Model,
        samples: cpf.Samples,
        solved: np.ndarray,
        records: np.ndarray,
        solver: cpf.Solver,
    ) -> dict[str, np.ndarray]:
        jobs = cpf.Jobs.of(range(len(samples)), 0, 0.0)
        is_nose = (records["outcome"] == cpf.COLLAPSE) & self.at_limit
        if self.at_limit:
            ttc = ttc_mw(records)
            solved = solved & ~np.isnan(ttc)
            stop_mw = np.where(is_nose, np.maximum(ttc - BEFORE_NOSE_MW, 0.0), ttc)
            jobs = cpf.Jobs.of(jobs.sample, records["case"], np.nan_to_num(stop_mw), jumps=True)
        jobs = model.baseline.with_ptdfs(jobs, samples, solver)
        states = partial(solver.states, model.baseline.table, samples)
        voltage, flow = states(replace(jobs, stop_mw=jobs.stop_mw * ~is_nose))
        if is_nose.any():  # only a trace gets that close to one
            voltage[is_nose], flow[is_nose] = states(replace(jobs.take(is_nose), jumps=False))
        voltage[~solved] = flow[~solved] = complex(np.nan, np.nan)
        voltage, flow = voltage[:, model.network.buses.node[self.buses]], flow[:, self.branches]
        found = {name: OF_BUSES[name](voltage) for name in self.names if name in OF_BUSES}
        return found | {name: OF_BRANCHES[name](flow) for name in self.names if name in OF_BRANCHES}

    def added_to(self, result: xr.Dataset, runner: Runner) -> xr.Dataset:
        """The result of a runner that has solved every row, with these outputs."""
        if not self.names:
            return result
        model, n_rows, arrays = runner.model, len(runner.values), {}
        with closing(runner.each_chunk(self, np.arange(n_rows), n_rows, runner.records)) as chunks:
            for rows, found in chunks:
                for name, values in found.items():
                    if name not in arrays:
                        arrays[name] = np.empty((n_rows, values.shape[1]))
                    arrays[name][rows] = values
        labels = {
            "bus": model.network.buses.number[self.buses],
            "branch": np.array(model.network.branch_labels, dtype=object)[self.branches],
            "case": model.layout.case_names[_counted(model)] if OF_CASES in arrays else None,
            **{side: entry_names(model.layout, side) for side in OF_ENTRIES.values()},
        }
        if OF_CASES in arrays:  # a variable cannot share its name with a dimension
            result = result.rename_vars(case="binding_case")
        variables = {name: (("sample", DIMS[name]), arrays[name]) for name in self.names}
        added = labelled(variables, {DIMS[name]: labels[DIMS[name]] for name in self.names})
        return result.assign(added.data_vars).assign_attrs(at="limit" if self.at_limit else "start")


def entry_names(layout: Layout, side: str) -> np.ndarray:
    """The study's ``source`` or ``sink`` entries, as text."""
    return np.array([str(x) for x in getattr(layout.settings.transfer, f"{side}s")], dtype=object)


def _taken(
    model: Model, samples: cpf.Samples, records: np.ndarray, solver: cpf.Solver
) -> dict[str, np.ndarray]:
    """The MW of each entry at the TTC. They differ from the shares once a member is full."""
    layout, ttc = model.layout, ttc_mw(records)
    by_member = np.outer(ttc, np.zeros(len(layout.participants.node)))
    for row in np.flatnonzero(ttc > 0):
        model.trace_case(int(records["case"][row]), samples.take([row]), solver, ttc[row])
        by_member[row] = solver.end_point().delta_p_mw
    sides = layout.sources, layout.sinks
    parts = np.split(by_member, [layout.participants.n_sources], axis=1)
    return {
        name: mw @ (side.group[:, None] == np.arange(len(entry_names(layout, dim))))
        for (name, dim), side, mw in zip(OF_ENTRIES.items(), sides, parts, strict=True)
    }


def _counted(model: Model) -> np.ndarray:
    """The cases that count in any row."""
    with model.pool():  # a cluster has left this machine's model unprepared
        return np.union1d(model.baseline.cases, model.baseline.doubtful)


def _each_case(
    model: Model, samples: cpf.Samples, solved: np.ndarray, pool: ThreadPool
) -> np.ndarray:
    """The TTC of each row and case; NaN where the case is set aside, or the solver failed."""
    baseline, rows = model.baseline, np.flatnonzero(solved)
    cases = np.union1d(baseline.cases, baseline.doubtful)
    intact = baseline.trace(samples, cpf.Jobs.of(rows, 0, stores_warm_start=True), pool, True)
    samples.forget_warm_starts(only_ends=True)
    jobs = cpf.Jobs.of(np.tile(rows, len(cases) - 1), cases[1:].repeat(len(rows)))
    records = cpf.joined([intact, baseline.trace(samples, jobs, pool, True)])
    set_aside = np.isin(records["case"], baseline.doubtful) & has_no_solution(records)
    ttc = np.zeros((len(samples), len(cases)))
    ttc[rows] = np.where(set_aside, np.nan, ttc_mw(records)).reshape(len(cases), len(rows)).T
    return ttc
