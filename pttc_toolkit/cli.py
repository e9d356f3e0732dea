"""The ``pttc`` command. Each subcommand imports what it needs, so that ``--help`` is quick."""

import argparse
import gc
import json
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from .assessment.methods import METHODS
from .errors import InputError, PttcWarning, listing, missing_extra, warn
from .files import SUFFIXES, check_writable, promises_another, replacing, write_text
from .version import __version__

Arguments = argparse.Namespace
_PICTURES = (".png", ".pdf", ".svg")


def _study(args: Arguments) -> Any:
    from .study import load_study

    study = load_study(args.study)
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
    from .formats.load import grid_format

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


def _delivered(result: Any, answer: str, args: Arguments, kind: str) -> str:
    """Write the files that were asked for, and pass the answer on."""
    from .tables.formats import write_csv

    try:
        if args.out is not None and kind == "CSV":
            write_csv(result.to_dataframe().reset_index(), args.out)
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


def _ttc(args: Arguments) -> str:
    from .reports import cases

    study = _study(args)
    if args.top is None:
        found = cases.frame_of(study.ttc(n_jobs=args.jobs))
    else:
        found = study.limiters(args.top, n_jobs=args.jobs, screening=args.screening)
    if args.json:
        return json.dumps(cases.as_json(found))
    return repr(cases.summary(study.settings.title or args.study, found))


def _evaluate(args: Arguments) -> str:
    from .reports import cases
    from .tables.formats import write_csv

    _check_outputs(args, "CSV")
    study = _study(args)
    with _resources(args) as resources:
        result = study.evaluate(args.data, **resources)
    write_csv(cases.sample_table(result), args.out)
    return cases.written(result, args.out)


def _assess(args: Arguments) -> str:
    from .assessment.assess import assess
    from .assessment.result import as_json

    kind = _check_outputs(args, "netCDF")
    study = _study(args)
    options = {"samples": args.samples, "runs": args.runs, "tolerance_mw": args.tolerance}
    with _resources(args) as resources:
        result = assess(study, args.method, args.data, rng=args.seed, **options, **resources)
    answer = json.dumps(as_json(result)) if args.json else repr(result)
    return _delivered(result, answer, args, kind)


def _forecast(args: Arguments) -> str:
    from .forecasting.forecast import forecast
    from .reports.forecast import as_json

    kind = _check_outputs(args, "CSV", "netCDF")
    study = _study(args)
    names = ("start", "end", "every", "members", "method", "runs")
    options = {name: vars(args)[name] for name in names} | {"tolerance_mw": args.tolerance}
    with _resources(args) as resources:
        result = forecast(study, args.data, args.actuals, rng=args.seed, **options, **resources)
    answer = json.dumps(as_json(result)) if args.json else repr(result)
    return _delivered(result, answer, args, kind)


def _init(args: Arguments) -> str:
    from .template import study_template

    if os.path.lexists(args.out):
        raise InputError(f"{args.out}: this file exists; remove it, or name another with --out.")
    _check_outputs(args, "TOML")
    write_text(args.out, study_template(args.network, Path(args.out).parent))
    return f"Wrote {args.out}. Edit its transfer, then run: pttc check {args.out}"


def _check(args: Arguments) -> str:
    from .tables.formats import write_csv

    _check_outputs(args, "CSV")
    report = _study(args).check(args.data)
    if args.out is not None:
        write_csv(report.to_dataframe(), args.out)
    return repr(report)


def _reproduce(args: Arguments) -> str:
    from .reproduction.run import reproduce

    reproduce(Path(args.out), args.notebooks, args.quick, dict(args.parameter))
    return f"Notebooks, results, figures and tables are in {args.out}."


def _figures(args: Arguments) -> str:
    from .reproduction.run import regenerate

    regenerate(Path(args.folder))
    return f"Figures and tables are in {args.folder}."


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pttc", description="Probabilistic total and available transfer capability."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any, text: str, of_study: bool = True) -> Any:
        name = run.__name__.lstrip("_")
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(run=run)
        if of_study:
            about = "a study file, or a shipped study such as ieee118"
            sub.add_argument("study", help=about).required = False  # --data may have taken it
            sub.set_defaults(refuse=sub.error)
        return sub.add_argument

    def table(add: Any, required: bool) -> None:
        add("--data", metavar="TABLE", required=required, nargs="+", action="extend",
            help="one or more tables: CSV, Excel, Parquet, netCDF, matpower:NAME")  # fmt: skip
        add("--drop-missing", action="store_true", help="drop the table's rows that have gaps")

    def threads(add: Any) -> None:
        add("--jobs", type=int, default=-1, metavar="N", help="threads (default: every core)")
        add("--no-screening", dest="screening", action="store_false", help="trace every case")

    def solving(add: Any) -> None:
        threads(add)
        add("--scheduler", metavar="ADDRESS", help="solve on this Dask cluster")
        add("--checkpoint", metavar="FILE", help="save progress here, and resume from it")

    add = command(_ttc, "deterministic TTC of the intact grid and each contingency")
    add("--top", type=int, metavar="N", help="only the N lowest pairs of outage and element")
    add("--json", action="store_true", help="print JSON")
    threads(add)

    add = command(_evaluate, "exact TTC of each row of a table")
    table(add, required=True)
    add("--out", metavar="OUT.csv", required=True, help="the file to write")
    solving(add)

    add = command(_assess, "distribution of TTC, with TRM and ATC")
    *names, last = METHODS
    add("--method", help=f"{', '.join(names)} or {last} (default: every row if that is quick)")
    table(add, required=False)
    add("--samples", type=int, metavar="N", help="rows to draw if there is no table (10,000)")
    add("--runs", type=int, metavar="N", help="the most samples that the solver may evaluate")
    add("--tolerance", type=float, metavar="MW", help="adaptive: the accuracy of ATC to stop at")
    add("--seed", type=int, default=0, metavar="S", help="the seed (default: 0)")
    add("--out", metavar="RESULT.nc", help="save the result and its surrogate")
    add("--json", action="store_true", help="print JSON")
    solving(add)

    add = command(_forecast, "ATC of each coming hour, or a backtest of past ones")
    table(add, required=True)
    add("--actuals", metavar="TABLE", nargs="+", action="extend", help="what came in past hours")
    add("--from", dest="start", metavar="TIME", help="the first hour, such as 2020-07-01")
    add("--to", dest="end", metavar="TIME", help="the end, which is not included")
    add("--every", type=int, default=1, metavar="N", help="take only each Nth hour")
    add("--members", type=int, metavar="N", help="rows of inputs for each hour (200)")
    add("--method", help="mcs, shortlist, adaptive or ddspce (default: mcs if that is quick)")
    add("--runs", type=int, metavar="N", help="the most members to solve in each hour")
    add("--tolerance", type=float, metavar="MW", help="the accuracy of ATC to stop at")
    add("--seed", type=int, default=0, metavar="S", help="the seed (default: 0)")
    add("--out", metavar="FILE", help="write the hours as .csv, or the whole result as .nc")
    add("--plot", metavar="FILE", help="draw the fan, as .png, .pdf or .svg")
    add("--json", action="store_true", help="print JSON")
    solving(add)

    add = command(_init, "write a commented study for a network", of_study=False)
    add("network", help="matpower:NAME, pandapower:NAME, or a grid file such as .m, .json or .raw")
    add("--out", default="study.toml", metavar="FILE", help="the new file (default: study.toml)")

    add = command(_check, "report broken limits, islands, and how a table is read")
    table(add, required=False)
    add("--out", metavar="OUT.csv", help="write every finding here")

    add = command(_reproduce, "run the notebooks that reproduce the paper", of_study=False)
    add("notebooks", nargs="*", help="names or numbers of notebooks (default: all)")
    add("--quick", action="store_true", help="small samples, to check that all runs")
    add("--out", default="reproduction", metavar="DIR", help="the folder (default: reproduction)")
    add("-p", "--parameter", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"),
        help="set a notebook parameter")  # fmt: skip

    add = command(_figures, "redraw figures and tables from stored results", of_study=False)
    add(
        "folder", nargs="?", default="paper_figures", help="holds results/ (default: paper_figures)"
    )
    return parser


def _arguments(argv: Sequence[str] | None) -> Arguments:
    """The arguments. In ``--data a.csv b.csv STUDY``, the study is taken back from the tables."""
    args = _parser().parse_args(argv)
    if vars(args).get("study", "") is None:
        lists = [x for x in map(vars(args).get, ("data", "actuals")) if x and len(x) > 1]
        if not (words := [word for each in lists for word in each]):
            args.refuse("the following arguments are required: study")
        named = [w for w in words if w.lower().endswith(".toml") or re.fullmatch(r"[\w-]+", w)]
        args.study = (named or words)[-1]
        next(each for each in lists if args.study in each).remove(args.study)
    return args


def _show_warning(message: Any, category: Any, *place: Any, **more: Any) -> None:
    origin = "" if issubclass(category, PttcWarning) else f"{category.__name__}: "
    print(f"pttc: warning: {origin}{message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The exit status is 2 for bad input, and 130 after an interrupt."""
    args = _arguments(argv)
    try:
        # Whatever a library prints goes to stderr, so that stdout holds the answer alone.
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.simplefilter("default", PttcWarning)
            warnings.showwarning = _show_warning
            answer = args.run(args)
        encoding = sys.stdout.encoding or "utf-8"
        print(answer.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError, MemoryError) as error:
        print(f"pttc: error: {str(error) or 'out of memory'}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        resume = " Run the same command to resume." if vars(args).get("checkpoint") else ""
        print(f"pttc: interrupted.{resume}", file=sys.stderr)
        return 130
    if argv is None:
        gc.freeze()  # the process ends here, and collecting numba's objects takes half a second
    return 0
