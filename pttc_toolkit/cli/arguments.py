"""The subcommands and their options."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

from ..assessment.methods import METHODS
from ..version import __version__
from . import commands


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pttc", description="Probabilistic total and available transfer capability."
    )
    parser.add_argument("--version", action="version", version=__version__)
    choices = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any, text: str, of_study: bool = True) -> Any:
        name = run.__name__.removeprefix("run_")
        sub = choices.add_parser(name, help=text, description=text, allow_abbrev=False)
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

    def countering(add: Any) -> None:
        add("--counter-transfer", action=argparse.BooleanOptionalAction,
            help="find the reverse transfer that secures a row (default: if cheap)")  # fmt: skip

    def solving(add: Any) -> None:
        threads(add)
        add("--scheduler", metavar="ADDRESS", help="solve on this Dask cluster")
        add("--checkpoint", metavar="FILE", help="save progress here, and resume from it")

    add = command(commands.run_ttc, "deterministic TTC of the intact grid and each contingency")
    add("--top", type=int, metavar="N", help="only the N lowest pairs of outage and element")
    table(add, required=False)
    add("--hour", metavar="TIME", help="the table's row: a time, or a position from 0")
    countering(add)
    add("--json", action="store_true", help="print JSON")
    threads(add)

    add = command(commands.run_evaluate, "exact TTC of each row of a table")
    table(add, required=True)
    add("--out", metavar="OUT.csv", required=True, help="the file to write")
    countering(add)
    solving(add)

    add = command(commands.run_assess, "distribution of TTC, with TRM and ATC")
    *names, last = METHODS
    add("--method", help=f"{', '.join(names)} or {last} (default: every row if that is quick)")
    table(add, required=False)
    add("--samples", type=int, metavar="N", help="rows to draw if there is no table (10,000)")
    add("--runs", type=int, metavar="N", help="the most samples that the solver may evaluate")
    add("--tolerance", type=float, metavar="MW", help="adaptive: the accuracy of ATC to stop at")
    add("--seed", type=int, default=0, metavar="S", help="the seed (default: 0)")
    add(
        "--out", metavar="FILE", help="save the result and its surrogate as .nc, or report as .html"
    )
    countering(add)
    add("--json", action="store_true", help="print JSON")
    solving(add)

    add = command(commands.run_forecast, "ATC of each coming hour, or a backtest of past ones")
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
    add("--out", metavar="FILE", help="the hours as .csv, the result as .nc, or a report as .html")
    add("--plot", metavar="FILE", help="draw the fan, as .png, .pdf or .svg")
    add("--json", action="store_true", help="print JSON")
    solving(add)

    add = command(commands.run_matrix, "TTC across every border, and each area's total import")
    table(add, required=False)
    add("--by", choices=("area", "zone"), help="the groups (default: areas, or else zones)")
    add("--out", metavar="FILE", help="each row as .csv, the result as .nc, or a report as .html")
    add("--plot", metavar="FILE", help="draw the matrix, as .png, .pdf or .svg")
    add("--json", action="store_true", help="print JSON")
    countering(add)
    solving(add)

    add = command(commands.run_compare, "what other studies gain over a base", of_study=False)
    add("study", metavar="base", help="the study file of the grid as it is")
    add("others", metavar="other", nargs="+", help="study files, such as ones with [[changes]]")
    table(add, required=False)
    add("--samples", type=int, metavar="N", help="rows to draw if there is no table (1,000)")
    add("--seed", type=int, default=0, metavar="S", help="the seed (default: 0)")
    add(
        "--out", metavar="FILE", help="the changes as .csv, the result as .nc, or a report as .html"
    )
    add("--plot", metavar="FILE", help="draw the changes, as .png, .pdf or .svg")
    add("--json", action="store_true", help="print JSON")
    solving(add)

    add = command(commands.run_init, "write a commented study for a network", of_study=False)
    add("network", help="matpower:NAME, pandapower:NAME, or a grid file such as .m, .json or .raw")
    add("--out", default="study.toml", metavar="FILE", help="the new file (default: study.toml)")

    add = command(commands.run_check, "report broken limits, islands, and how a table is read")
    table(add, required=False)
    add("--out", metavar="OUT.csv", help="write every finding here")

    add = command(
        commands.run_reproduce, "run the notebooks that reproduce the paper", of_study=False
    )
    add("notebooks", nargs="*", help="names or numbers of notebooks (default: all)")
    add("--quick", action="store_true", help="small samples, to check that all runs")
    add("--out", default="reproduction", metavar="DIR", help="the folder (default: reproduction)")
    add("-p", "--parameter", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"),
        help="set a notebook parameter")  # fmt: skip

    add = command(
        commands.run_figures, "redraw figures and tables from stored results", of_study=False
    )
    add(
        "folder", nargs="?", default="paper_figures", help="holds results/ (default: paper_figures)"
    )
    return parser


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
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
