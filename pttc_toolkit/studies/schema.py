"""What a study may say. docs/study-file.md describes each key."""

import re
from datetime import tzinfo
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    StrictBool,
    Tag,
    model_validator,
)

from .studyfile import ListFile, as_list_file
from .values import (
    ANY_CASE,
    AngleOrSwitch,
    Band,
    BandOrSwitch,
    Bus,
    Buses,
    Coefficient,
    Distribution,
    FactorOrSwitch,
    File,
    Files,
    Fraction,
    Labels,
    LocalTime,
    NonNegative,
    Number,
    Positive,
    RatingSet,
    RowsOrSwitch,
    frozen,
    listed,
    time_zone,
)


class Section(BaseModel):
    """A table of the study file. It cannot be changed, and takes no unknown key."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    def model_post_init(self, context: Any) -> None:
        vars(self).update({key: frozen(value) for key, value in vars(self).items()})


class Transfer(Section):
    sources: Annotated[Buses, Field(min_length=1)]
    sinks: Annotated[Buses, Field(min_length=1)]
    source_shares: tuple[NonNegative, ...] | None = None
    sink_shares: tuple[NonNegative, ...] | None = None
    source_kind: Annotated[Literal["generation", "injection"], ANY_CASE] = "generation"
    sink_kind: Annotated[Literal["load", "generation"], ANY_CASE] = "load"
    etc_mw: NonNegative = 0.0
    cbm_mw: NonNegative = 0.0

    @model_validator(mode="after")
    def _one_share_each(self) -> Self:
        for side in ("source", "sink"):
            shares, members = getattr(self, f"{side}_shares"), getattr(self, f"{side}s")
            if shares is not None and len(shares) != len(members):
                raise ValueError(f"{len(members)} {side}s but {len(shares)} {side}_shares")
            if shares is not None and not sum(shares) >= 1e-9:
                raise ValueError(f"every one of {side}_shares is 0")
        return self

    def entries(self, side: str) -> dict[int, int | str]:
        """The ``source`` or ``sink`` entries by position, without those whose share is 0."""
        shares, entries = getattr(self, f"{side}_shares"), getattr(self, f"{side}s")
        return {
            k: x for k, x in enumerate(entries) if shares is None or shares[k] > 1e-12 * sum(shares)
        }


class VoltageRange(Section):
    buses: Annotated[Buses, Field(min_length=1)]
    voltage: Band
    contingency_voltage: Band | None = None


class Limits(Section):
    voltage: BandOrSwitch = True
    thermal: FactorOrSwitch = 1.0
    angle: AngleOrSwitch = False
    generator_p: StrictBool = True
    generator_q: StrictBool = True
    q_release: StrictBool = True
    contingency_voltage: BandOrSwitch | None = None
    contingency_thermal: FactorOrSwitch | None = None
    rating: RatingSet = "A"
    contingency_rating: RatingSet = "A"
    monitor_buses: Buses | None = None
    monitor_branches: Labels | None = None
    ignore_broken: StrictBool = False
    cutoff: Fraction = 0.0
    voltage_allowance: Annotated[float, Field(strict=True, ge=0, le=0.5)] = 0.0
    skip_unsolvable: RowsOrSwitch = False
    thermal_basis: Annotated[Literal["file", "mva"], ANY_CASE] = "file"
    voltage_ranges: Annotated[tuple[VoltageRange, ...], BeforeValidator(listed)] = ()

    def model_post_init(self, context: Any) -> None:
        if "contingency_rating" not in self.model_fields_set:
            vars(self)["contingency_rating"] = self.rating


class Interface(Section):
    name: Annotated[str, Field(min_length=1)]
    branches: Annotated[Labels, Field(min_length=1)]
    limit_mw: Positive | None = None
    contingency_limit_mw: Positive | None = None


class AllOutages(Section):
    all: Annotated[Literal["N-1"], BeforeValidator(lambda x: "N-1" if x == "n-1" else x)]
    within: Buses | None = None
    min_kv: NonNegative = 0.0
    generators: StrictBool = False
    exclude: Labels = ()


class NamedOutage(Section):
    name: Annotated[str, Field(pattern=r"\S")]
    out: Labels = ()
    actions: Labels = ()
    rating: RatingSet | None = None
    thermal: FactorOrSwitch | None = None

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.out or self.actions):
            raise ValueError("give what goes 'out', or 'actions', or both")
        return self


def _spelled_out(entry: Any) -> Any:
    is_all = isinstance(entry, str) and " ".join(entry.lower().split()) == "all n-1"
    return {"all": "N-1"} if is_all else as_list_file(entry)


def _kind_of_entry(entry: Any) -> str:
    if isinstance(entry, dict):
        is_named = "all" not in entry and set(NamedOutage.model_fields) & set(entry)
        return "<named>" if is_named else "<all>"
    kinds: dict[type, str] = {AllOutages: "<all>", NamedOutage: "<named>", ListFile: "<file>"}
    return kinds.get(type(entry), "<list>")


Contingency = Annotated[
    Annotated[AllOutages, Tag("<all>")]
    | Annotated[NamedOutage, Tag("<named>")]
    | Annotated[File, Tag("<file>")]
    | Annotated[Labels, Field(min_length=1), Tag("<list>")],
    Discriminator(_kind_of_entry),
    BeforeValidator(_spelled_out),
]


class Change(Section):
    rate: Labels = ()
    duplicate: Labels = ()
    add: str = ""
    out: Labels = ()
    factor: Positive | None = None
    rating_mva: Positive | None = None
    r_pu: NonNegative = 0.0
    x_pu: Positive | None = None
    b_pu: Number = 0.0
    start: LocalTime | None = None
    end: LocalTime | None = None

    @model_validator(mode="after")
    def _one_thing(self) -> Self:
        takes = {"rate": "factor rating_mva", "add": "r_pu x_pu b_pu rating_mva"}
        given = {key for key, value in self if value}
        if len(actions := given & {"rate", "duplicate", "add", "out"}) != 1:
            raise ValueError("give exactly one of rate, duplicate, add and out")
        action = actions.pop()
        if stray := given - {action, "start", "end", *takes.get(action, "").split()}:
            raise ValueError(f"{min(stray)} does not go with {action}")
        if self.rate and (self.factor is None) == (self.rating_mva is None):
            raise ValueError("with rate, give either factor or rating_mva")
        if self.add and self.x_pu is None:
            raise ValueError("with add, give the new branch's x_pu")
        if self.start and self.end and not self.start < self.end:
            raise ValueError("start must come before end")
        return self


class Balance(Section):
    generators: Buses = ("all",)
    by: Annotated[Literal["capacity", "output"], ANY_CASE] = "capacity"
    floor: Annotated[Literal["pmin", "zero"], ANY_CASE] = "pmin"
    losses: StrictBool = False
    capacitors: StrictBool = False
    switched_shunts: StrictBool = False


class Weibull(Section):
    scale: Positive
    shape: Positive


class Beta(Section):
    a: Positive
    b: Positive
    max: Positive = 1000.0


class Plant(Section):
    bus: Bus
    rated_mw: Positive
    scheduled_mw: NonNegative = 0.0
    power_factor: Annotated[float, Field(strict=True, ge=0.01, le=1)] = 1.0

    @model_validator(mode="after")
    def _within_rating(self) -> Self:
        if self.scheduled_mw > self.rated_mw:
            raise ValueError("scheduled_mw is above rated_mw")
        return self


class Wind(Plant):
    cut_in: NonNegative
    rated_speed: Positive
    cut_out: Positive
    weibull: Weibull | None = None

    @model_validator(mode="after")
    def _speeds_in_order(self) -> Self:
        if not self.cut_in < self.rated_speed <= self.cut_out:
            raise ValueError("the speeds must rise from cut_in through rated_speed to cut_out")
        return self


class Solar(Plant):
    knee: Positive = 150.0
    standard: Positive = 1000.0
    beta: Beta | None = None

    @model_validator(mode="after")
    def _knee_first(self) -> Self:
        if self.knee > self.standard:
            raise ValueError("knee is above standard")
        return self


class Loads(Section):
    relative_std: Fraction = 0.0


class Correlation(Section):
    wind: Coefficient = 0.0
    solar: Coefficient = 0.0
    loads: Coefficient = 0.0
    inputs: tuple[str, ...] = ()
    matrix: tuple[tuple[Annotated[Number, Field(ge=-1.000001, le=1.000001)], ...], ...] = ()
    copula: Annotated[Literal["gaussian", "t"], ANY_CASE] = "gaussian"
    dof: Annotated[float, Field(strict=True, ge=1, le=1e6)] | None = None

    @model_validator(mode="after")
    def _dof_of_t(self) -> Self:
        if self.copula == "t" and self.dof is None:
            raise ValueError("a t copula needs its degrees of freedom, such as dof = 4")
        return self

    @model_validator(mode="after")
    def _square(self) -> Self:
        n = len(self.inputs)
        if len(self.matrix) != n or any(len(row) != n for row in self.matrix):
            raise ValueError(f"'inputs' names {n} inputs, so 'matrix' must be {n} by {n}")
        matrix = np.array(self.matrix).reshape(n, n)
        if not np.allclose(matrix, matrix.T) or not np.allclose(matrix.diagonal(), 1):
            raise ValueError("'matrix' must be symmetric, with ones on its diagonal")
        return self


class ForecastError(Section):
    inputs: Annotated[Labels, Field(min_length=1)]
    relative_std: Fraction = 0.0
    std: NonNegative = 0.0
    correlation: Fraction = 0.0

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not {"std", "relative_std"} & self.model_fields_set:
            raise ValueError("give std, relative_std or both")
        return self


class TapChanger(Section):
    branch: str
    bus: Bus
    band: Band
    ratio: Positive | None = None
    range: Band
    step: Annotated[float, Field(strict=True, ge=1e-4, le=1)]

    @model_validator(mode="after")
    def _starts_in_range(self) -> Self:
        if self.range[0] < 0.1:
            raise ValueError("the range must start at 0.1 or above")
        if self.ratio is not None and not self.range[0] <= self.ratio <= self.range[1]:
            raise ValueError("the ratio lies outside the range")
        return self


class Controls(Section):
    taps: StrictBool = False
    shunts: StrictBool = False
    statcoms: StrictBool = False
    remote_voltage: StrictBool = False
    phase_shifters: StrictBool = False
    dc_terminals: StrictBool = False
    capability_curves: StrictBool = False

    @property
    def switched_on(self) -> list[str]:
        return [key for key, acts in self if acts]


class Data(Section):
    columns: dict[str, str] = {}
    units: dict[str, str] = {}
    ignore: Labels = ()
    drop_missing: StrictBool = False
    missing: Annotated[
        tuple[Number, ...], BeforeValidator(lambda x: [x] if isinstance(x, int | float) else x)
    ] = ()
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    time: Labels = ()
    time_marks: Annotated[Literal["start", "end"], ANY_CASE] | None = None
    timezone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    start: Annotated[
        str | None, BeforeValidator(lambda x: x.isoformat() if hasattr(x, "isoformat") else x)
    ] = None
    step: Annotated[
        str | None,
        BeforeValidator(lambda x: f"{x.total_seconds()}s" if hasattr(x, "total_seconds") else x),
    ] = None

    @property
    def zone(self) -> tzinfo | None:
        """The zone that ``timezone`` names."""
        return None if self.timezone is None else time_zone(self.timezone)

    @model_validator(mode="after")
    def _times(self) -> Self:
        if self.timezone is not None:
            time_zone(self.timezone)
        if self.start is None and self.step is None:
            return self
        import pandas as pd

        start = "2000-01-01" if self.start is None else self.start
        moment = pd.to_datetime(start, format="ISO8601", errors="coerce")
        if not (re.match(r"\d{4}-\d\d-\d\d", start) and 1700 < moment.year < 2250):
            raise ValueError('start is an ISO date or time, such as "2016-01-01 06:00"')
        step = pd.to_timedelta("1h" if self.step is None else self.step, errors="coerce")
        if not 1 <= step.total_seconds() <= 366 * 86400:
            raise ValueError('step is a second to a year, with its unit, such as "15min" or "1h"')
        return self


class Settings(Section):
    """A whole study, its network aside."""

    title: str = ""
    transfer: Transfer
    contingencies: Annotated[tuple[Contingency, ...], BeforeValidator(listed)] = ()
    changes: Annotated[tuple[Change, ...], BeforeValidator(listed)] = ()
    subsystems: Files = ()
    monitored: Files = ()
    skip_unresolved: StrictBool = False
    limits: Limits = Limits()
    interfaces: tuple[Interface, ...] = ()
    balance: Balance | None = None
    loads: Loads = Loads()
    wind: tuple[Wind, ...] = ()
    solar: tuple[Solar, ...] = ()
    outages: dict[str, Fraction] = {}
    distributions: dict[str, Distribution] = {}
    correlation: Correlation = Correlation()
    errors: tuple[ForecastError, ...] = ()
    tap_changers: tuple[TapChanger, ...] = ()
    controls: Controls = Controls()
    data: Data = Data()
