"""What each subcommand does. Each imports what it needs, so that ``--help`` is quick."""

import argparse
import json
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError, listing, missing_extra, warn
from ..files import SUFFIXES, check_writable, promises_another, replacing, write_text

Arguments = argparse.Namespace
_PICTURES = (".png", ".pdf", ".svg")


def _study(args: Arguments, name: str | None = None) -> Any:
    from ..study import load_study

    study = load_study(name or args.study)
    for output in filter(None, map(vars(args).get, ("out", "checkpoint", "plot"))):
        check_writable(output)  # only now are the study's own files known
    if not vars(args).get("drop_missing"):
        return study
    if not args.data:
        warn("--drop-missing has no effect without --data.")
    return study.replace(data={"drop_missing": True})


def _check_outputs(args: Arguments, *kinds: str) -> str:
    """Before any long work, refuse a file that cannot be written or would replace an input.

    Returns the one of the ``kinds`` that the suffix of ``--out`` asks for; by default the first.
    """
    from ..formats.load import grid_format

    given = vars(args)
    inputs = given.get("study"), *(given.get("data") or []), *(given.get("actuals") or [])
    if (checkpoint := given.get("checkpoint")) is not None:
        check_writable(checkpoint, *inputs)
    if (picture := given.get("plot")) is not None:
        check_writable(picture, *inputs, checkpoint, args.out)
        if Path(picture).suffix.lower() not in _PICTURES:
            raise InputError(f"{picture}: name a picture, such as {listing(_PICTURES)}.")
    if args.out is None:
        return kinds[0]
    check_writable(args.out, *inputs, checkpoint)
    fitting = [kind for kind in kinds if not promises_another(args.out, kind)]
    if not fitting or grid_format(Path(args.out)):
        own = " or ".join(SUFFIXES[kind].split()[0] for kind in kinds)
        raise InputError(
            f"{args.out}: this command writes {' or '.join(kinds)}; name a {own} file."
        )
    return fitting[0]


def _delivered(result: Any, as_json: Callable[[Any], Any], args: Arguments, kind: str) -> str:
    """Write the files that were asked for, and return the answer to print."""
    from ..tables.formats import write_csv

    answer = json.dumps(as_json(result)) if args.json else repr(result)
    try:
        if args.out is not None and kind == "CSV":
            write_csv(result.to_dataframe().reset_index(), args.out)
        elif args.out is not None and kind == "HTML":
            result.to_html(args.out)
        elif args.out is not None:
            result.save(args.out)
        if vars(args).get("plot") is not None:
            from matplotlib.figure import Figure

            figure = Figure((8, 4.5), layout="constrained")
            result.plot(figure.subplots())
            with replacing(args.plot) as temporary:
                figure.savefig(temporary, dpi=150)
    except (OSError, InputError):
        print(answer, file=sys.stderr)  # the figures of a long run outlive a full disk
        raise
    return answer


@contextmanager
def _resources(args: Arguments) -> Iterator[dict[str, Any]]:
    options = {"n_jobs": args.jobs, "checkpoint": args.checkpoint, "screening": args.screening}
    if vars(args).get("counter_transfer") is not None:
        options["counter_transfer"] = args.counter_transfer
    if args.scheduler is None:
        yield options
        return
    try:
        from dask.distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "dask") from None
    try:
        client = Client(args.scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {args.scheduler}: no scheduler there ({error}).") from None
    with client:
        yield options | {"client": client}


def run_ttc(args: Arguments) -> str:
    from ..reports import cases

    study = _study(args)
    hour = int(args.hour) if args.hour and re.fullmatch("[0-9]+", args.hour) else args.hour
    options = {"hour": hour, "n_jobs": args.jobs, "counter_transfer": args.counter_transfer}
    if args.top is None:
        found = cases.frame_of(study.ttc(args.data, **options))
    else:
        found = study.limiters(args.top, args.data, screening=args.screening, **options)
    if args.json:
        return json.dumps(cases.as_json(found))
    row = "" if hour is None else f", row {hour}" if isinstance(hour, int) else f", at {hour}"
    return repr(cases.summary((study.settings.title or args.study) + row, found))


def run_evaluate(args: Arguments) -> str:
    from ..reports import cases
    from ..tables.formats import write_csv

    _check_outputs(args, "CSV")
    study = _study(args)
    with _resources(args) as resources:
        result = study.evaluate(args.data, **resources)
    write_csv(cases.sample_table(result), args.out)
    return cases.written(result, args.out)


def run_assess(args: Arguments) -> str:
    from ..assessment.assess import assess
    from ..assessment.result import as_json

    kind = _check_outputs(args, "netCDF", "HTML")
    study = _study(args)
    options = {"samples": args.samples, "runs": args.runs, "tolerance_mw": args.tolerance}
    with _resources(args) as resources:
        result = assess(study, args.method, args.data, rng=args.seed, **options, **resources)
    return _delivered(result, as_json, args, kind)


def run_forecast(args: Arguments) -> str:
    from ..forecasting.forecast import forecast
    from ..reports.forecast import as_json

    kind = _check_outputs(args, "CSV", "netCDF", "HTML")
    study = _study(args)
    names = ("start", "end", "every", "members", "method", "runs")
    options = {name: vars(args)[name] for name in names} | {"tolerance_mw": args.tolerance}
    with _resources(args) as resources:
        result = forecast(study, args.data, args.actuals, rng=args.seed, **options, **resources)
    return _delivered(result, as_json, args, kind)


def run_matrix(args: Arguments) -> str:
    from ..reports.transfers import as_json

    kind = _check_outputs(args, "CSV", "netCDF", "HTML")
    study = _study(args)
    with _resources(args) as resources:
        result = study.transfers(args.by, args.data, **resources)
    return _delivered(result, as_json, args, kind)


def run_compare(args: Arguments) -> str:
    from ..comparison import BASE, compare
    from ..reports.comparison import as_json

    kind = _check_outputs(args, "CSV", "netCDF", "HTML")
    names = [Path(file).stem for file in args.others]
    if len({BASE, *names}) <= len(names):  # some stem is not the file's alone
        names = [f"{k}: {file}" for k, file in enumerate(args.others, start=1)]
    base = _study(args)
    others = {name: _study(args, file) for name, file in zip(names, args.others, strict=True)}
    with _resources(args) as resources:
        result = compare(base, others, args.data, samples=args.samples, rng=args.seed, **resources)
    return _delivered(result, as_json, args, kind)


def run_init(args: Arguments) -> str:
    from ..template import NOTE, study_template

    if os.path.lexists(args.out):
        raise InputError(f"{args.out}: this file exists; remove it, or name another with --out.")
    _check_outputs(args, "TOML")
    text = study_template(args.network, Path(args.out).parent)
    write_text(args.out, text)
    remarks = [line.removeprefix(NOTE) for line in text.splitlines() if line.startswith(NOTE)]
    done = f"Wrote {args.out}. Edit its transfer, then run: pttc check {args.out}"
    return "\n".join([done, *remarks])


def run_check(args: Arguments) -> str:
    from ..tables.formats import write_csv

    _check_outputs(args, "CSV")
    report = _study(args).check(args.data)
    if args.out is not None:
        write_csv(report.to_dataframe(), args.out)
    return repr(report)


def run_reproduce(args: Arguments) -> str:
    from ..reproduction.run import reproduce

    reproduce(Path(args.out), args.notebooks, args.quick, dict(args.parameter))
    return f"Notebooks, results, figures and tables are in {args.out}."


def run_figures(args: Arguments) -> str:
    from ..reproduction.run import regenerate

    regenerate(Path(args.folder))
    return f"Figures and tables are in {args.folder}."
