"""A fitted model of TTC that stands alone: it needs no network, and is stored as plain arrays."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..datasets import load_dataset, save_dataset
from ..errors import InputError, listing, located, warn
from ..files import PathLike
from ..inputs.curves import solar_power, wind_power
from ..reports.assessment import POOR_FIT
from ..solving.injections import Injections
from ..studies.columns import SWITCHES, UNITS
from ..studies.schema import Wind
from ..tables.checked import CONVERTED, Inputs
from ..tables.frames import stated_in
from ..tables.headers import looks_like_input
from ..tables.plausibility import impossible
from ..tables.units import stated_units
from .methods import METHODS

OUTSIDE = 0.05  #: how far beyond its range, as a share of that range, an input may lie unremarked


@dataclass(frozen=True, eq=False)
class Features:
    """The step from inputs to the solver's features: plants' weather becomes MW."""

    source: np.ndarray  #: the input of each feature
    wind: np.ndarray  #: a row for each plant: its feature, then the arguments of its curve
    solar: np.ndarray

    @classmethod
    def of(cls, inputs: Injections) -> "Features":
        wind, solar = [], []
        for k, plant in inputs.plants.items():
            if isinstance(plant, Wind):
                wind.append([k, plant.rated_mw, plant.cut_in, plant.rated_speed, plant.cut_out])
            else:
                solar.append([k, plant.rated_mw, plant.knee, plant.standard])
        return cls(inputs.source, np.reshape(wind, (-1, 5)), np.reshape(solar, (-1, 4)))

    def predict(self, values: np.ndarray) -> np.ndarray:
        features = values[:, self.source]
        for curve, plants in ((wind_power, self.wind), (solar_power, self.solar)):
            for k, *arguments in plants:
                features[:, int(k)] = curve(features[:, int(k)], *arguments)  # type: ignore[operator]
        return features


def _step_classes() -> dict[str, Any]:
    """The only steps that a file can name. Each is a dataclass of arrays, stored by field."""
    return {step.__name__: step for method in METHODS.values() for step in method.steps}


def by_prefix(names: np.ndarray) -> np.ndarray:
    """The kinds of inputs in a file that does not state them. There, each name begins with its."""
    return np.array([name.split("_")[0].lower() for name in names], dtype=object)


class Surrogate:
    """Predicts TTC from inputs. Get one from `Assessment.surrogate` or `load_surrogate`."""

    def __init__(
        self,
        names: np.ndarray,
        ranges: np.ndarray,
        steps: tuple[Any, ...],
        error: float,
        kinds: np.ndarray | None = None,
    ) -> None:
        self._kinds = by_prefix(names[:, 0]) if kinds is None else kinds
        self._names, self._ranges, self._steps, self._error = names, ranges, steps, error

    @classmethod
    def _fitted(
        cls, table: Inputs, steps: tuple[Any, ...], error: float, familiar: np.ndarray
    ) -> "Surrogate":
        """``familiar`` marks the rows that are like some run. It warns of any that are not."""
        written = {name: header for header, name in table.understood.items()}
        names = [[column.name, written.get(column.name, column.name)] for column in table.columns]
        ranges = np.stack([table.values[familiar].min(axis=0), table.values[familiar].max(axis=0)])
        kinds = np.array([column.kind for column in table.columns], dtype=object)
        return cls(np.array(names, dtype=object), ranges, steps, error, kinds)

    @property
    def inputs(self) -> list[str]:
        """The names of the columns that it needs."""
        return self._names[:, 0].tolist()

    @property
    def regressor(self) -> Any:
        """The fitted copy of the regressor that `assess` was given, or else None."""
        return getattr(self._steps[-1], "regressor", None)

    def __repr__(self) -> str:
        return f"<Surrogate of TTC: {len(self._names)} inputs>"

    def predict(self, inputs: Any) -> np.ndarray:
        """TTC in MW for each row. It warns of rows outside the population that it was made for.

        Parameters
        ----------
        inputs : DataFrame, xarray Dataset, Series or dict
            With a column for each of `inputs`, by that name or as the original table named it.
            Values are in the input's own unit, such as m/s, unless a ``units`` attribute says.
        """
        values = self._values(inputs)
        low, high = self._ranges
        slack = OUTSIDE * (high - low) + 1e-9
        outside = (values < low - slack) | (values > high + slack)
        # Of many fresh rows, a few always pass the extremes of the old ones by a little.
        far = (values < low - 5 * slack) | (values > high + 5 * slack)
        if (columns := far.any(axis=0) | (outside.mean(axis=0) > 0.005)).any():
            warn(
                f"{outside[:, columns].any(axis=1).sum():,} of {len(values):,} rows lie outside "
                f"the surrogate's data, in {listing(self._names[columns, 0])}. Their TTC is an "
                "extrapolation; solve them with Study.evaluate."
            )
        if self._error > POOR_FIT:
            warn(
                f"This surrogate is poor: it misses {100 * min(self._error, 1):.0f} % of the "
                "variance of TTC. Solve the rows with Study.evaluate."
            )
        with located("the surrogate"):
            for step in self._steps:
                values = step.predict(values)
        return np.maximum(values, 0.0)

    def _values(self, inputs: Any) -> np.ndarray:
        stated = stated_in(inputs)
        if isinstance(inputs, xr.DataArray):
            inputs = inputs.to_pandas()
        if isinstance(inputs, xr.Dataset):
            inputs = inputs.to_dataframe()
        if isinstance(inputs, pd.Series | dict):
            columns = {name: np.atleast_1d(values) for name, values in inputs.items()}
            if len({len(values) for values in columns.values()}) > 1:
                raise InputError("the columns differ in length; give each a value for every row.")
            inputs = pd.DataFrame(columns)
        if not isinstance(inputs, pd.DataFrame):
            raise InputError(f"give a DataFrame with named columns, not a {type(inputs).__name__}.")
        given = pd.Index([str(header).strip().lower() for header in inputs.columns])
        found = [
            np.flatnonzero(given.isin([n.strip().lower() for n in pair])) for pair in self._names
        ]
        for (name, _), places in zip(self._names, found, strict=True):
            if len(places) != 1:
                raise InputError(f"the surrogate needs one column '{name}', not {len(places)}.")
        others = given.delete(np.concatenate(found))
        if foreign := [header for header in others if looks_like_input(header)]:
            raise InputError(f"the surrogate was fitted without {listing(foreign)}; remove them.")
        values = inputs.iloc[:, np.concatenate(found)].apply(pd.to_numeric, errors="coerce")
        if values.empty:
            raise InputError("the table has no rows.")
        if len(gaps := np.argwhere(~np.isfinite(values.to_numpy(dtype=float, na_value=np.nan)))):
            row, column = gaps[0]
            raise InputError(f"row {inputs.index[row]}, column '{self.inputs[column]}': no number.")
        factors = [self._factor(k, x, stated.get(x, "")) for k, x in enumerate(values.columns)]
        numbers = values.to_numpy(dtype=float) * factors
        parts = self.inputs, self._kinds, numbers.T, self._ranges.T
        for name, kind, x, own in zip(*parts, strict=True):
            wrong, rule = impossible(kind, x)
            # A drawn population may break the rule itself, as a normal wind speed does.
            if wrong.any() and not impossible(kind, own)[0].any():
                row = wrong.argmax()
                raise InputError(
                    f"row {inputs.index[row]}, column '{name}' holds {x[row]:g}, but {rule}."
                )
        return numbers

    def _factor(self, k: int, header: Any, stated: str) -> float:
        """What turns a column into the unit of input ``k``."""
        (name, written), wanted = self._names[k], UNITS[self._kinds[k]]
        units = [] if self._kinds[k] in SWITCHES else stated_units(stated, wanted)
        if units and (units[0].measures != wanted or units[0].summed):
            raise InputError(f"column '{header}' is in {stated}; the surrogate needs {wanted}.")
        was_converted = written.removesuffix(CONVERTED).strip().lower() == name.lower()
        if was_converted and written.endswith(CONVERTED) and not units:
            warn(
                f"Column '{header}' is read in {wanted}, but in the surrogate's own table it had "
                f"another unit. State its unit: table.attrs['units'] = {{'{header}': '{wanted}'}}."
            )
        return units[0].factor if units else 1.0

    def save(self, path: PathLike) -> None:
        """Write the surrogate to netCDF, atomically. `load_surrogate` reads it."""
        if self.regressor is not None:
            raise InputError(
                "only a pickle could hold a regressor, and the toolkit stores none. The fitted "
                "model is this surrogate's regressor; store that as its library advises."
            )
        save_dataset(xr.Dataset(self._stored("")), path, "surrogate")

    def _stored(self, prefix: str) -> dict[str, Any]:
        kinds = np.array([type(step).__name__ for step in self._steps], dtype=object)
        arrays: dict[str, Any] = {
            "names": self._names,
            "kinds": self._kinds,
            "ranges": self._ranges,
            "steps": kinds,
            "error": self._error,
        }
        for kind, step in zip(kinds, self._steps, strict=True):
            arrays |= {f"{kind}_{part.name}": getattr(step, part.name) for part in fields(step)}
        return {
            prefix + name: ([f"{prefix}{name}_{axis}" for axis in range(np.ndim(values))], values)
            for name, values in arrays.items()
        }

    @classmethod
    def _read(cls, stored: xr.Dataset, prefix: str) -> "Surrogate":
        steps = []
        for kind in stored[f"{prefix}steps"].values:
            step = _step_classes()[kind]
            steps.append(
                step(*(stored[f"{prefix}{kind}_{part.name}"].values for part in fields(step)))
            )
        names = stored[f"{prefix}names"].values.astype(object)
        ranges, error = stored[f"{prefix}ranges"].values, stored[f"{prefix}error"].item()
        stated = stored.get(f"{prefix}kinds")
        kinds = None if stated is None else stated.values.astype(object)
        return cls(names, ranges, tuple(steps), error, kinds)


def load_surrogate(path: PathLike) -> Surrogate:
    """Read a surrogate that `Surrogate.save` wrote. Nothing in the file is executed."""
    try:
        return Surrogate._read(load_dataset(path, "surrogate"), "")
    except KeyError as error:
        raise InputError(f"{path}: the surrogate is damaged; it lacks {error}.") from None
