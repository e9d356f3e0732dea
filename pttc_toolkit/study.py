"""A study: a network, a transfer, contingencies, limits and uncertain inputs."""

import json
from collections.abc import Callable, Mapping
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .cpf.solver import Tracer
from .datasets import labelled
from .display import Summary
from .errors import InputError, listing, located, warn
from .files import PathLike
from .grid.load import load_network
from .grid.network import Network
from .grid.to_pandapower import to_pandapower
from .solving import findings
from .solving.curve import limit_point, trace_curve
from .solving.model import CASE, Model
from .solving.runner import Resources, Runner, for_each, in_threads
from .solving.sensitivity import ttc_gradient
from .studies.columns import UNITS, parse_columns
from .studies.listfiles import with_lists
from .studies.schema import Section, Settings, validate
from .studies.studyfile import find_study, read_study
from .tables.checked import Inputs, read_inputs


class Study:
    """What to assess. It never changes; `replace` gives a changed copy.

    Parameters
    ----------
    network : str, path, pandapower net or Network
        ``matpower:NAME``, ``pandapower:NAME``, a ``.m``, ``.mat`` or ``.json`` file, or a net.
    **settings
        The keys of a study file, with a dict for each table. Only ``transfer`` is required.

    Examples
    --------
    >>> study = Study("matpower:case9", transfer={"sources": [2, 3], "sinks": [5]})
    >>> study.replace(limits={"voltage": [0.97, 1.07]}).ttc().ttc_mw.item()  # doctest: +NUMBER
    67.8
    """

    def __init__(self, /, network: Any, **settings: Any) -> None:
        checked = validate(settings)
        grid = with_lists(load_network(network), checked)
        _check_names(grid, checked)
        self._base = Model(grid, checked, [])
        if not self._base.inputs.has_sink():
            raise InputError("transfer.sinks: none of these buses has load. Give sink_shares.")

    @property
    def network(self) -> Network:
        """The grid."""
        return self._base.network

    @property
    def settings(self) -> Settings:
        """The study's keys as read-only attributes, such as ``settings.limits.thermal``."""
        return self._base.settings

    @property
    def cases(self) -> list[str]:
        """``base``, then the name of each contingency."""
        return [contingency.name for contingency in self._base.contingencies]

    def replace(self, /, **changes: Any) -> "Study":
        """A copy with some keys changed.

        In ``transfer``, ``limits``, ``balance``, ``loads``, ``correlation`` and ``data``, the
        keys that are not given keep their values. Any other key is replaced whole.
        """
        network = changes.pop("network", self.network)
        keys = {key: getattr(self.settings, key) for key in self.settings.model_fields_set}
        for key, value in changes.items():
            if isinstance(keys.get(key), Section) and isinstance(value, Mapping):
                value = keys[key].model_dump(exclude_unset=True) | dict(value)
            keys[key] = value
        return Study(network, **keys)

    def ttc(self, inputs: Any = None) -> xr.Dataset:
        """The TTC of the intact grid and of each contingency. The study's TTC is their minimum.

        Parameters
        ----------
        inputs : dict, Series or table of one row, optional
            The inputs that differ from the base case.

        Returns
        -------
        Dataset over ``case``
            ``ttc_mw``, ``limit``, ``element``, ``insecure``, ``lost_load_mw`` and
            ``lost_generation_mw``.
        """
        model, features = self._one_row(inputs)

        def trace(case: int, tracer: Tracer) -> np.ndarray:
            return model.trace_case(case, model.operating(features, case), tracer)

        records = np.array(for_each(model, trace, range(len(self.cases)), "case"))
        columns = model.describe(records)
        for message in findings.about_cases(columns):
            warn(message)
        names = columns.pop("case")
        variables = {name: ("case", values) for name, values in columns.items()}
        return labelled(variables, {"case": names}, **findings.ignored_attribute(model))

    def sample(self, n: int, rng: Any = None, design: str = "random") -> pd.DataFrame:
        """Draw ``n`` rows of inputs from the study's distributions.

        Parameters
        ----------
        n : int
        rng : int or numpy.random.Generator, optional
        design : {"random", "lhs", "sobol"}
            Plain sampling, a Latin hypercube, or a scrambled Sobol sequence.
        """
        table = self._drawn(n, rng, design)
        return pd.DataFrame(table.values, columns=list(table.understood), copy=False)

    def evaluate(
        self,
        inputs: Any,
        n_jobs: int = -1,
        *,
        client: Any = None,
        checkpoint: PathLike | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """The exact TTC of each row of inputs: the minimum over the cases, equation (8).

        Parameters
        ----------
        inputs : DataFrame, xarray data, or the path of a table
        n_jobs : int
            Threads; -1 uses every core. The results do not depend on it.
        client : dask.distributed.Client, optional
            Solve on a cluster instead.
        checkpoint : path, optional
            A file to save to along the way, and to resume from.
        progress : bool
            Show a bar on stderr once the work has taken two seconds.

        Returns
        -------
        Dataset over ``sample``
            As `ttc`, with the binding ``case``. ``sample`` is the row's position in the table.
        """
        resources = Resources(n_jobs, client, checkpoint, progress)
        return self._solved(inputs, resources)[2]

    def sensitivities(self, inputs: Any = None, n_jobs: int = -1) -> xr.Dataset:
        """The exact change of TTC, in MW, per unit of each continuous input.

        Parameters
        ----------
        inputs : dict, Series, DataFrame or path, optional
            Rows of inputs. The default is the base case, with each load as an input.

        Returns
        -------
        Dataset
            As `evaluate`, with ``sensitivity`` over ``sample`` and ``input``. It is 0 where a
            limit is broken before any transfer, and one-sided where two limits bind at once.
        """
        if inputs is None:
            buses = self.network.buses
            loads = zip(buses.number, buses.load_mva.real, strict=True)
            inputs = {f"load_{number}": mw for number, mw in loads if mw != 0}
        resources = Resources(n_jobs)
        table, runner, result = self._solved(inputs, resources)
        model, features = runner.model, runner.model.inputs.features(table.values)

        def gradient(row: int, tracer: Tracer) -> np.ndarray:
            return ttc_gradient(model, features[row], runner.records[row], tracer)

        rows = np.array(for_each(model, gradient, range(len(features)), "sample", resources))
        columns = [column for column in table.columns if column.kind != "status"]
        continuous = [column.kind != "status" for column in table.columns]
        values = model.inputs.by_column(table.values, rows)[:, continuous]
        coords = {
            "input": np.array([column.name for column in columns], dtype=object),
            "input_unit": ("input", np.array([UNITS[c.kind] for c in columns], dtype=object)),
        }
        variable = (("sample", "input"), values, {"units": "MW per input_unit"})
        return result.merge(labelled({"sensitivity": variable}, coords))

    def trace(self, case: str | None = None, inputs: Any = None, step: float = 0.1) -> xr.Dataset:
        """One curve of the continuation, from no transfer to the first limit.

        Parameters
        ----------
        case : str, optional
            One of `cases`. The default is the binding case.
        inputs : dict, Series or table of one row, optional
        step : float
            The longest step. A step of 1 moves no voltage by more than 0.03 pu.

        Returns
        -------
        Dataset
            ``transfer_mw``, ``vm_pu`` and ``va_degree`` over ``point`` and ``bus``; the log
            ``event_mw``, ``event_kind`` and ``event_element``; and the ending, as in `ttc`.
        """
        if not 0.005 <= step <= 1:
            raise InputError(f"step is {step}; give a value between 0.005 and 1.")
        return self._in_case(case, inputs, lambda m, c, s, t: trace_curve(m, c, s, step, t))

    def to_pandapower(self, inputs: Any = None, case: str | None = None) -> Any:
        """The grid at its limit, as a solved pandapower net. Arguments are those of `trace`.

        What the inputs and the transfer add to loads and plants appears as named elements.
        """
        return to_pandapower(self.network, self._in_case(case, inputs, limit_point))

    def check(self, data: Any = None) -> Summary:
        """Report broken limits, unrated branches, islands, and how a table is understood."""
        if data is None:
            from .studies.distributions import check_distributions

            check_distributions(self.network, self.settings)
        table = None if data is None else read_inputs(self.network, self.settings, data)
        return findings.check(self._base, self._summary(), table)

    def plot(self, ax: Any = None) -> Any:
        """Draw the voltages along the transfer in the binding case, and return the axes."""
        from .plots import plot_curve

        return plot_curve(self.trace(), ax=ax)

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()

    def _summary(self) -> Summary:
        settings, network = self.settings, self.network
        spread, loads = settings.loads.relative_std, int((network.buses.load_mva.real > 0).sum())
        counts = {
            "wind plant{}": len(settings.wind),
            "solar plant{}": len(settings.solar),
            f"load{{}} with a spread of {100 * spread:g} %": loads if spread else 0,
            "random outage{}": len(settings.outages),
            "other distribution{}": len(settings.distributions),
        }
        inputs = [f"{n} {what.format('s' * (n > 1))}" for what, n in counts.items() if n]
        facts = {
            "Network": repr(network).removeprefix("<Network ").removesuffix(">"),
            "Sources": listing(settings.transfer.sources),
            "Sinks": listing(settings.transfer.sinks),
            "Contingencies": listing(self.cases[1:]) or "none",
            "Inputs": ", ".join(inputs) or "none",
        }
        return Summary(settings.title or "Study", facts)

    def _description(self) -> str:
        """The whole study as JSON, to store beside its results."""
        keys = self.settings.model_dump(mode="json", exclude_unset=True)
        return json.dumps({"network": self.network.name, **keys})

    @cached_property
    def _distribution(self) -> tuple[Any, Any]:
        from .studies.distributions import joint_distribution

        return joint_distribution(self.network, self.settings)

    def _drawn(self, n: int, rng: Any, design: str) -> Inputs:
        if not isinstance(n, Integral) or n < 1:
            raise InputError(f"the number of samples is {n}; give a whole number, 1 or more.")
        columns, copula = self._distribution
        values = copula.sample(int(n), generator(rng), design)
        names = {name: name for name in copula.names}
        return Inputs(columns, values, np.arange(n), None, names, [], 0, "the drawn samples")

    def _solved(self, inputs: Any, resources: Resources) -> tuple[Inputs, Runner, xr.Dataset]:
        table = read_inputs(self.network, self.settings, inputs)
        runner = Runner(Model(self.network, self.settings, table.columns), table.values, resources)
        columns = runner.model.describe(runner.solve(np.arange(len(table.values))))
        for message in findings.about_samples(columns):
            warn(message)
        variables = {name: ("sample", values) for name, values in columns.items()}
        ignored = findings.ignored_attribute(runner.model)
        return table, runner, labelled(variables, sample_coords(table), **ignored)

    def _one_row(self, inputs: Any) -> tuple[Model, np.ndarray]:
        if inputs is None:
            return self._base, self._base.inputs.nominal()
        table = read_inputs(self.network, self.settings, inputs)
        if len(table.values) != 1:
            raise InputError(f"give one row of inputs here, not {len(table.values):,}.")
        model = Model(self.network, self.settings, table.columns)
        return model, model.inputs.features(table.values)

    def _in_case(self, name: str | None, inputs: Any, work: Callable[..., Any]) -> Any:
        """``work(model, case, state, tracer)`` for one row, in the named or the binding case."""
        if name is not None and name not in self.cases:
            raise InputError(f"the study has no case '{name}'; it has {listing(self.cases)}.")
        model, features = self._one_row(inputs)

        def task(_: None, tracer: Tracer) -> Any:
            if name is None:
                case = int(model.solve_features(features, tracer, lanes=False)[0, CASE])
            else:
                case = self.cases.index(name)
            return work(model, case, model.operating(features, case), tracer)

        (answer,) = in_threads(model, task, [None])
        return answer


def generator(rng: Any) -> np.random.Generator:
    """The generator for a user's ``rng`` argument."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"the seed is {rng!r}; give a whole number, 0 or more.") from None


def sample_coords(table: Inputs) -> dict[str, Any]:
    """Each row's position in its table, and its time or other label if it has one."""
    coords: dict[str, Any] = {"sample": table.row}
    if (labels := table.labels) is not None:
        storable = isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "Mif"
        text = labels.to_numpy() if storable else np.array(list(map(str, labels)), dtype=object)
        coords["label"] = ("sample", text)
    return coords


def _check_names(network: Network, settings: Settings) -> None:
    """Refuse a plant, outage or distribution that names nothing in the network."""
    for kind in ("wind", "solar"):
        for position, plant in enumerate(getattr(settings, kind), start=1):
            with located(f"{kind}[{position}]"):
                network.bus(plant.bus)
    for place, names in (
        ("outages", [f"status_{label}" for label in settings.outages]),
        ("distributions", list(settings.distributions)),
        ("correlation", list(settings.correlation.inputs)),
    ):
        with located(place):
            parse_columns(network, settings, names)


def load_study(study: PathLike) -> Study:
    """Read a study file, or one of the shipped studies by name, such as ``ieee118``."""
    path = find_study(study)
    keys = read_study(path)
    with located(study):
        if "network" not in keys:
            validate(keys)  # a misspelt or misplaced key explains more than a missing one
            raise InputError("'network' is missing.")
        return Study(**keys)
