"""The arguments of the command line. Nothing heavy is imported, so that `--help` is quick."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dualproxy

AddArgument = Callable[..., object]

_CASE = "ieee14, ieee118, ieee300, pegase1354, pegase2869, a PGLib name, a case file or a dataset"
_LOADS = "a table instance,bus,pd,qd or instance,pd_<bus>,qd_<bus> in MW and MVAr, or a dataset"
_DISPATCH = (
    "a table instance,pg_<gen>,vm_<bus>, with or without qg_<gen>,va_<bus>; "
    "or a solved case, a PowerModels result or a pandapower net"
)
_CONES = "soc: one cone for each branch, as in the paper, or for each bus pair, which is tighter"


class _Version(argparse.Action):
    """Looks the version up only when it is asked for."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(f"dualproxy {dualproxy.__version__}")
        parser.exit()


def argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dualproxy", description="Proven lower bounds on the cost of AC optimal power flow."
    )
    parser.add_argument(
        "--version", action=_Version, nargs=0, default=argparse.SUPPRESS, help="print the version"
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")
    for name, add_options, summary in (
        ("certify", _certify_options, "check dispatches, and prove their gap to optimal"),
        (
            "dispatch",
            _dispatch_options,
            "find AC dispatches; with a proxy, quickly and with proven gaps",
        ),
        ("explain", _explain_options, "say why an instance is infeasible, or what makes it dear"),
        ("solve", _solve_options, "solve a relaxation, and prove a bound"),
        ("fit", _fit_options, "make a proxy, which bounds one grid's instances quickly"),
        ("bound", _bound_options, "bound instances with a proxy"),
        ("verify", _verify_options, "check exported certificates in exact arithmetic"),
        ("run", _run_options, "run the workflow in this folder"),
    ):
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add_options(command.add_argument)
    return parser


def _instance_options(add: AddArgument) -> None:
    counted = "what the numbers in LOADS count (default: bus)"
    add("--loads-by", choices=("bus", "load", "area", "zone"), help=counted)
    add("--outages", metavar="FILE", help="instance,element,id: what is out; or n-1, each in turn")
    add("--generators", metavar="FILE", help="instance,gen and any of pmin,pmax,qmin,qmax,c0,c1,c2")
    add("--decimal", choices=(".", ","), metavar="MARK", help="of text tables: . or ,")


def _jobs_option(add: AddArgument) -> None:
    add("--jobs", type=int, metavar="N", help="the most cores to use (default: all)")


def _output_option(add: AddArgument) -> None:
    add("-o", "--output", type=Path, metavar="OUT", help=".csv or .parquet; else printed")


def _certificates_option(add: AddArgument) -> None:
    add("--certificates", type=Path, metavar="FILE", help="export the duals, as .parquet")


def _relaxation_option(add: AddArgument, default: str) -> None:
    add(
        "--relaxation",
        choices=("soc", "sdp", "sdp-tight"),
        help=f"from quickest to tightest (default: {default})",
    )


def _certify_options(add: AddArgument) -> None:
    add("case", metavar="CASE", help=_CASE)
    add(
        "dispatch",
        metavar="DISPATCH",
        nargs="?",
        help=f"{_DISPATCH} (default: a dataset's own, or else Ipopt's)",
    )
    _output_option(add)
    add("--loads", metavar="LOADS", help=f"{_LOADS} (default: the dispatch's, or else the case's)")
    add("--proxy", metavar="PROXY", help="take the bounds from it, and solve nothing")
    _relaxation_option(add, "sdp")
    add("--repair", action="store_true", help="move violated dispatches to feasible ones nearby")
    add("--tolerance", type=float, metavar="PU", help="largest feasible violation (default: 1e-5)")
    add("--max-gap", type=float, metavar="PERCENT", help="work until each gap is proven this small")
    add("--minutes", type=float, metavar="M", help="with --max-gap: time limit for each instance")
    add(
        "--prove-feasible",
        action="store_true",
        help="prove that an exactly feasible point lies beside each dispatch, and bound its cost",
    )
    add("--save-dispatch", type=Path, metavar="FILE", help="write the points that were certified")
    add("--save-best", type=Path, metavar="FILE", help="with --max-gap: write the cheapest found")
    add("--report", type=Path, metavar="FILE", help="write a page with plots, as .html")
    _certificates_option(add)
    _jobs_option(add)
    _instance_options(add)


def _dispatch_options(add: AddArgument) -> None:
    add("case", metavar="CASE", help=_CASE)
    add("loads", metavar="LOADS", nargs="?", help=f"{_LOADS} (default: the case's own)")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="DISPATCH",
        help=".csv or .parquet; else costs are printed",
    )
    add("--proxy", metavar="PROXY", help="start from it, which is far quicker, and prove each gap")
    add(
        "--max-gap",
        type=float,
        metavar="PERCENT",
        help="with --proxy: go on until it is this small",
    )
    add("--minutes", type=float, metavar="M", help="with --max-gap: time limit for each instance")
    add("--prices", action="store_true", help="add lmp_<bus>: the marginal prices, in $/MWh")
    add("--time-limit", type=float, metavar="SECONDS", help="an instance that takes longer fails")
    _jobs_option(add)
    _instance_options(add)


def _explain_options(add: AddArgument) -> None:
    add("case", metavar="CASE", help=_CASE)
    add("loads", metavar="LOADS", nargs="?", help=f"{_LOADS} (default: the case's own)")
    _output_option(add)
    _relaxation_option(add, "an SDP round the trouble, then sdp-tight if need be")
    _jobs_option(add)
    _instance_options(add)


def _solve_options(add: AddArgument) -> None:
    add("case", metavar="CASE", help=_CASE)
    add("loads", metavar="LOADS", nargs="?", help=f"{_LOADS} (default: the case's own)")
    _output_option(add)
    _relaxation_option(add, "soc")
    add(
        "--solver",
        metavar="S",
        help="soc: clarabel128 (default), clarabel, julia-clarabel128 or julia-mosek",
    )
    add("--cones", choices=("branch", "pair"), help=f"{_CONES} (default: branch)")
    add("--time-limit", type=float, metavar="SECONDS", help="an instance that takes longer fails")
    _certificates_option(add)
    _jobs_option(add)
    _instance_options(add)


def _fit_options(add: AddArgument) -> None:
    add("case", metavar="CASE", help=_CASE)
    add("-o", "--output", type=Path, metavar="PROXY", required=True, help="a safetensors file")
    add(
        "--method",
        default="bank",
        metavar="M",
        help="bank (default), sdp-bank, or a neural method: nu-polar, nu-rect, lambda-polar or "
        "lambda-rect, each also with plain- before it",
    )
    _relaxation_option(add, "soc")
    add("--loads", metavar="LOADS", help=f"a load history (default: the paper's sampler): {_LOADS}")
    add("--cones", choices=("branch", "pair"), help=f"{_CONES} (default: pair)")
    add("--solves", type=int, metavar="K", help="bank: most instances to solve")
    add("--minutes", type=float, metavar="M", help="bank: start no further solve after this long")
    add("--blend", type=int, metavar="N", help="bank: runners-up to mix in; tighter, but slower")
    add("--steps", type=int, metavar="N", help="neural methods: training steps")
    add("--start-loads", type=int, metavar="N", help="warm-started methods: loads to solve first")
    add("--seed", type=int, default=0)
    _jobs_option(add)
    _instance_options(add)


def _bound_options(add: AddArgument) -> None:
    add("proxy", metavar="PROXY", help="a file that `fit` made")
    add("loads", metavar="LOADS", nargs="?", help=f"{_LOADS} (default: the case's own)")
    _output_option(add)
    add("--costs", metavar="FILE", help="instance,cost: what your feasible dispatches cost, in $/h")
    add(
        "--max-gap",
        "--tolerance",
        type=float,
        metavar="PERCENT",
        help="solve the instances with a larger gap",
    )
    add("--save-bank", type=Path, metavar="PROXY", help="write the bank with those solves added")
    _certificates_option(add)
    add("--case", metavar="CASE", help="refuse a proxy that was made for another network")
    _instance_options(add)


def _verify_options(add: AddArgument) -> None:
    add("case", metavar="CASE", help=_CASE)
    add("certificates", metavar="CERTIFICATES")
    _output_option(add)
    add("--loads", metavar="LOADS", help="also check that they are for exactly these loads")
    _instance_options(add)


def _run_options(add: AddArgument) -> None:
    example = "gap_table --cores 2 --configfile workstation"
    add("arguments", nargs="*", help=f"Snakemake's, such as: {example}")
