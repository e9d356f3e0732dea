"""What a user must know of a result: the rules in force, what they set aside, zeros and failures.

These go into the result's attributes as JSON, so that a stored result can still report them.
"""

import json
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import cpf
from ..display import spoken
from ..errors import listing, warn
from ..solving.model import Model
from ..solving.records import rank_cases, ttc_mw
from ..solving.runner import Runner
from ..solving.threads import ThreadPool
from ..studies.controls import control_facts
from ..studies.unused import idle_keys
from ..weights import Weights, select
from . import zeros

SLACK_TOLERANCE_MW = 0.5
TRIED_ROWS = 16  #: in which the outages that are set aside are tried
_ZERO = "TTC is 0"
ABOUT_LIMITERS = (
    "TTC and the value before the transfer are exact AC results; a further element of one outage "
    "is traced with the earlier ones lifted. The factor and the shortfall are linear estimates."
)


def _share(count: int, total: int) -> str:
    return f"{count:,} of {total:,} samples" if total > 1 else "this sample"


def _limit_rules(model: Model, records: np.ndarray) -> list[str]:
    limits, baseline, rules = model.settings.limits, model.baseline, []
    if limits.cutoff > 0:
        factors = np.zeros(0) if baseline.ptdfs is None else baseline.ptdfs.changes.base
        text = (
            f"cutoff = {limits.cutoff:g}: {cpf.is_monitored(factors, limits.cutoff).sum():,} of "
            f"{len(factors):,} rated branches and interfaces count in the intact grid"
        )
        text = text if len(factors) else f"cutoff = {limits.cutoff:g}: no branch has a rating"
        if opposed := int((records["opposed_overloads"] > 0).sum()):
            text += (
                f", where {_share(opposed, len(records))} had an overload that the transfer opposes"
            )
        rules.append(text)
    if limits.voltage_allowance > 0:
        text = f"voltage_allowance = {limits.voltage_allowance:g} pu"
        if outside := int((records["buses_outside_band"] > 0).sum()):
            most = np.nanmax(records["buses_outside_band"])
            text += (
                f": before the transfer, the intact grid had {'up to ' * (outside > 1)}{most:,.0f} "
                f"bus{'es' * int(most > 1)} outside the plain band, in "
                + _share(outside, len(records))
            )
        rules.append(text)
    if limits.skip_unsolvable == "rows":
        pairs = zip(set_aside(model), records["set_aside"].sum(axis=0), strict=True)
        counts = [f"{name} in {_share(count, len(records))}" for name, count in pairs if count]
        rules.append(f'skip_unsolvable = "rows": set aside {listing(counts, 12) or "no outage"}')
    elif limits.skip_unsolvable:
        rules.append(f"skip_unsolvable: set aside {listing(set_aside(model), 12) or 'no outage'}")
    excluded = [x for entry in model.settings.contingencies for x in getattr(entry, "exclude", ())]
    return rules + [f"exclude: left out {listing(excluded, 12)}"] * bool(excluded)


def _study_rules(model: Model) -> list[str]:
    sources, numbers = model.layout.sources, model.network.buses.number
    rules = [f"change: {words}" for words in model.network.changes.words]
    if len(buses := numbers[sources.bus[sources.unit < 0]]):
        rules.append(f"sources with no unit, which give MW alone and never fill: {listing(buses)}")
    return rules


def _control_rules(model: Model) -> list[str]:
    if not model.settings.controls.switched_on:
        return []
    acting = control_facts(model.network, model.settings).get("Controls that act", "none")
    return [f"controls that act: {acting}"]


def _balance_rules(model: Model, records: np.ndarray) -> list[str]:
    balance, banks = model.settings.balance, model.layout.banks
    if balance is None:
        return []
    rules = [f"balance: the units share each sample's imbalance by {balance.by}"]
    rules[0] += ", and cover the losses" * balance.losses
    if balance.floor == "zero":
        rules.append('floor = "zero": units may fall below Pmin')
        if count := int((records["curtailed_mw"] > 0).sum()):
            most = np.nanmax(records["curtailed_mw"])
            rules[-1] += (
                f"; plants were curtailed in {_share(count, len(records))}, by up to {most:,.0f} MW"
            )
    capacitors = int(np.isinf(banks.band_pu).all(axis=1).sum())
    if balance.capacitors:
        rules.append(f"capacitors: {capacitors:,} banks switch out to hold their base voltage")
    if balance.switched_shunts:
        rules.append(f"switched_shunts: {len(banks.node) - capacitors:,} settle in their bands")
    return rules


def set_aside(model: Model) -> list[str]:
    """The contingencies that ``skip_unsolvable`` leaves out, at the base values."""
    return model.layout.case_names[model.baseline.unsolvable].tolist()


def _about_set_aside(
    model: Model, records: np.ndarray, sample_of: Callable[[int], cpf.Samples], pool: ThreadPool
) -> str:
    """A sentence if a case that is set aside in every row would bind in some of a few."""
    baseline, ttc = model.baseline, ttc_mw(records)
    if len(baseline.doubtful) or not len(baseline.unsolvable) or not model.inputs.columns:
        return ""
    rows = np.flatnonzero(ttc > 0)
    rows = rows[np.argsort(ttc[rows], kind="stable")][::-1][:: -(-len(rows) // TRIED_ROWS) or 1]
    lowest, names = ttc[rows], []
    for k, row in enumerate(rows.tolist()):
        jobs = cpf.Jobs.of(0, baseline.unsolvable, ttc[row])
        found = baseline.trace(sample_of(row), jobs, pool, baseline.is_large)
        found = found[cpf.is_solved(found) & (ttc_mw(found) < ttc[row] - 0.01)]
        lowest[k] = ttc_mw(found).min(initial=ttc[row])
        names += model.layout.case_names[found["case"]].tolist()
    if not names:
        return ""
    return (
        f"skip_unsolvable sets aside what solves, and binds, in {(lowest < ttc[rows]).sum()} of "
        f"{len(rows)} rows that were tried: {listing(dict.fromkeys(names))}. Their mean TTC would "
        f"fall from {ttc[rows].mean():,.1f} to {lowest.mean():,.1f} MW. To count such an outage "
        'wherever it has a solution, set limits.skip_unsolvable = "rows".'
    )


def _ignored(model: Model) -> list[str]:
    limits = model.layout.problem.limits
    found = (
        spoken(model.layout.case_names[case], limits.kind[row], limits.label[row])
        for case, rows in sorted(model.baseline.ignored.items())
        for row in rows[np.argsort(limits.code[rows])]
    )
    return list(dict.fromkeys(found))


def _about_slack(model: Model, slack_mw: np.ndarray) -> tuple[str, bool]:
    """A sentence if the slack leaves its units' range, and whether it merits a warning.

    With no [balance] the slack stands for all balancing, as in the paper. So a minority of samples
    is only noted, with no advice.
    """
    units, balance = model.network.units, model.settings.balance
    at_slack = model.network.nodes.slack[units.node] & units.regulates & units.dispatchable
    low, high = units.p_range_mw[at_slack].sum(axis=0)
    low = min(low, 0.0) if balance and balance.floor == "zero" else low
    outside = slack_mw[
        (slack_mw < low - SLACK_TOLERANCE_MW) | (slack_mw > high + SLACK_TOLERANCE_MW)
    ]
    if not len(outside) or not model.settings.limits.generator_p:
        return "", False
    worst = outside[np.abs(outside - np.clip(outside, low, high)).argmax()]
    remedy = "Add [balance], with losses = true, to share that among the units."
    if balance is not None:
        remedy = (
            "The balancing units have no room left."
            if balance.losses
            else "Set balance.losses = true."
        )
    text = (
        f"The slack is outside its units' range of {low:g} to {high:g} MW in "
        f"{_share(len(outside), len(slack_mw))}, as far as {worst:,.1f} MW."
    )
    if balance is None and 2 * len(outside) <= len(slack_mw):
        return f"In this study the slack takes all the imbalance, with no limit. {text}", False
    return f"{text} {remedy}", True


def _about_exchange(model: Model) -> str:
    """The reason, if the exchange is NaN."""
    exchange = model.layout.exchange
    if exchange and np.isnan(exchange.dc_mw):
        return (
            "The exchange is not known: a DC link or FACTS device joins the sources' areas to the "
            "sinks', and the grid gives no MW for it alone."
        )
    if exchange and not exchange.has_tie:
        return (
            "No branch joins the sources' areas directly to the sinks', so the exchange is not "
            "known. An interface can meter what flows through other areas."
        )
    return ""


def attributes(
    model: Model,
    records: np.ndarray,
    sample_of: Callable[[int], cpf.Samples],
    pool: ThreadPool,
    of_samples: np.ndarray | None = None,
    weights: Weights = None,
    warn: Callable[[str], None] = warn,
) -> dict[str, str]:
    """The findings on some records, each as JSON. It also gives the warnings that they call for.

    If the records are the cases of one row, ``of_samples`` is the record of that row.
    """
    by_case, of_samples = of_samples is not None, records if of_samples is None else of_samples
    found: dict[str, Any] = {
        "rules": _study_rules(model)
        + _limit_rules(model, of_samples)
        + _balance_rules(model, of_samples)
        + _control_rules(model),
        "set_aside": set_aside(model),
        "exchange": _about_exchange(model),
        "unused": idle_keys(model.network, model.settings, len(model.layout.contingencies) - 1),
        "grid_notes": list(model.network.notes),
        "zeros": zeros.causes(model, records, sample_of, pool, weights),
    }
    counts = [int(of_samples[name].sum()) for name in ("skipped", "checked", "corrected")]
    if counts[0] or counts[2]:
        found["screening"] = dict(zip(("skipped", "checked", "missed"), counts, strict=True))
    slack, is_warning = _about_slack(model, of_samples["slack_mw"])
    found["slack"] = slack
    found["set_aside_binds"] = _about_set_aside(model, of_samples, sample_of, pool)
    found = {name: value for name, value in found.items() if value}
    if model.settings.limits.ignore_broken:
        found["ignored_limits"] = _ignored(model)
    for message in _warnings(model, records, found, by_case, weights):
        warn(message)
    if is_warning and (model.inputs.columns or model.settings.balance):
        warn(slack)
    return {name: json.dumps(value) for name, value in found.items()}


def of_runner(
    runner: Runner,
    columns: dict[str, np.ndarray] | None,
    weights: Weights,
    warn: Callable[[str], None] = warn,
) -> dict[str, str]:
    """The `attributes` of the rows that a runner has solved.

    With the ``columns`` from `Runner.described`, they include the kinds of the rows' zeros.
    """
    model, rows = runner.model, np.flatnonzero(runner.solved)
    weights = select(weights, rows)
    with model.pool(runner.resources) as pool:

        def sample_of(k: int) -> cpf.Samples:
            return model.operating(model.inputs.features(runner.values[rows[[k]]]), pool)[0]

        found = attributes(model, runner.records[rows], sample_of, pool, None, weights, warn)
    if columns and "zeros" in found and runner.resources.counter_transfer is not False:
        found["zero_kinds"] = json.dumps(zeros.kinds(columns, weights))
    return found


class Warnings:
    """Those of several transfers or studies, so that each is given once."""

    def __init__(self) -> None:
        self._names: dict[str, list[str]] = defaultdict(list)

    def of(self, name: object) -> Callable[[str], None]:
        """What to call in place of `warn`."""

        def collect(text: str) -> None:
            if text.startswith(_ZERO):
                text = f"{_ZERO} in most rows. The report says why."
            self._names[text].append(f"'{name}'")

        return collect

    def give(self) -> None:
        for text, names in self._names.items():
            warn(f"{listing(names)}: {text}")


def _warnings(
    model: Model, records: np.ndarray, found: dict[str, Any], by_case: bool, weights: Weights
) -> list[str]:
    """A few samples at 0 MW are a normal result, which reports explain without a warning."""
    messages, ttc, total = [], ttc_mw(records), len(records)
    if total and np.average(records["insecure"], weights=weights) > (0 if by_case else 0.5):
        where = "" if by_case else f" in {(ttc == 0).sum():,} of {total:,} solved samples"
        causes = " ".join(
            _capital(zeros.in_words(cause), k) for k, cause in enumerate(found["zeros"][:2])
        )
        advice = " If the inputs swing widely, add [balance]." * (
            not by_case and not model.settings.balance
        )
        messages.append(f"{_ZERO}{where}: {causes}{advice}")
    if by_case and np.isnan(ttc).any():
        names = listing(model.describe(records[np.isnan(ttc)])["case"])
        is_unknown = np.isnan(ttc[rank_cases(ttc, records["shortfall_mw"])[0]])
        effect = ", so the study's TTC is unknown" if is_unknown else ""
        messages.append(
            f"The solver failed or met no limit in case {names}{effect}. Inspect the curve with "
            "Study.trace."
        )
    elif np.isnan(ttc).any():
        messages.append(
            f"The solver failed on {np.isnan(ttc).sum():,} of {total:,} solved samples. Their TTC "
            "is NaN and their limit is 'failed'; statistics leave them out. Inspect one with "
            "Study.trace."
        )
    if "set_aside_binds" in found:
        messages.append(found["set_aside_binds"])
    if missed := found.get("screening", {}).get("missed"):
        messages.append(
            f"A check found {missed:,} binding case{'s' * (missed > 1)} that the screening had "
            "skipped. The answer is corrected, and all was screened again with wider margins. To "
            "be sure, use --no-screening (screening=False)."
        )
    return messages


def _capital(text: str, wanted: int) -> str:
    return text[0].upper() + text[1:] if wanted else text
