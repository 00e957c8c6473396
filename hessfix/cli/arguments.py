"""The command's arguments."""

import argparse
from typing import Any

from hessfix import __version__
from hessfix.cli.reader.layouts import NAMED
from hessfix.cli.reader.limits import MAX_VARIABLES
from hessfix.repair.methods import METHODS

_EPILOG = f"""\
A file holds one matrix of up to {MAX_VARIABLES:,} variables, as text or xlsx, with or without labels. One triangle is
enough. So is a table of pairs, or what R, pandas, SAS, SPSS, Stata, MATLAB, LISREL or Mplus print.
'-' reads standard input. The result goes to standard output as CSV, and the report to standard error.
Exit status: 0 done, 1 unusable input, 2 wrong arguments, 3 written but not converged."""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hessfix", description="Repair and pool correlation and covariance matrices.", epilog=_EPILOG
    )
    parser.add_argument("--version", action="version", version=f"hessfix {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose, add_arguments in (
        ("repair", "make a matrix positive definite", _add_repair),
        ("pool", "combine matrices of overlapping sets of variables", _add_pool),
        ("corr-se", "simulate standard errors of correlations, about sqrt(2) times the usual ones", _add_corr_se),
    ):
        description = f"{purpose[0].upper()}{purpose[1:]}."
        command = commands.add_parser(name, help=purpose, description=description, epilog=_EPILOG, allow_abbrev=False)
        add_arguments(command)
        _add_common(command)
    return parser


def _add_repair(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE")
    add(
        "-m",
        "--method",
        default="nearest",
        choices=list(METHODS),
        type=lambda name: name.replace("-", "_"),
        metavar="NAME",
        help=f"{', '.join(METHODS)} (default: nearest)",
    )
    add("--weights", metavar="FILE", help="matrix of how much each entry is trusted (nearest, weighted_bend)")
    add("--fixed", metavar="FILE", help="matrix with 1 where an entry must not change (nearest, weighted_bend)")
    _add_iteration(parser)
    add = parser.add_argument_group("options of single methods").add_argument
    add("--absolute", action="store_true", default=None, help="eigenvalue: flip negative eigenvalues")
    add("--target", metavar="FILE", help="linear_shrink: the matrix to shrink toward (default: no correlations)")
    add("--function", choices=["tanh", "arctan"], help="nonlinear_shrink: the scale to shrink on (default: tanh)")
    add("--delta", type=float, help="nonlinear_shrink: the step (default: 0.05)")
    add("--k", type=float, help="bentler_yuan: the communality given to Heywood variables (default: 0.96)")
    add("--rule", choices=["prose", "listing"], help="pdforce: the paper's text or its R listing (default: prose)")
    add("--phenotypic", metavar="FILE", help="bend: the phenotypic covariance matrix")


def _add_pool(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="labelled matrices")
    parser.add_argument(
        "--weights",
        nargs="+",
        type=_numbers,
        metavar="W",
        help="a number for each file, such as its degrees of freedom; give them after the files (default: equal)",
    )
    _add_iteration(parser)


def _add_corr_se(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE")
    add("--df", type=float, required=True, metavar="N", help="degrees of freedom behind the matrix")
    add(
        "-m",
        "--method",
        choices=("schaeffer", "wishart"),
        default="schaeffer",
        help="wishart gives the usual errors; the default, schaeffer, 1.41 times those",
    )
    add("--draws", type=int, default=10_000, metavar="N", help="matrices to simulate (default: 10000)")
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same result (default: 0)")


def _add_iteration(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--min-eigenvalue", type=float, metavar="X", help="the least allowed (default: enough for NumPy and SciPy)")
    add("--max-iter", type=int, metavar="N", help="the most steps of an iterative method")


def _add_common(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="FILE", help="write the result here, whole or not at all")
    parser.add_argument("-q", "--quiet", action="store_true", help="leave out the report, but not remarks on the input")
    reading = parser.add_argument_group("reading files (detected unless given)")
    kind: dict[str, Any] = {"dest": "correlation", "action": "store_const"}
    add = reading.add_mutually_exclusive_group().add_argument
    add("--correlation", const=True, help="correlations, even if the diagonal is not quite 1", **kind)
    add("--covariance", const=False, help="covariances, even if the diagonal is 1", **kind)
    reading.add_argument("--delimiter", choices=["comma", "semicolon", "tab", "bar", "space"])
    reading.add_argument("--decimal", choices=["point", "comma"])
    reading.add_argument("--encoding", metavar="NAME", help="such as cp1250 or shift_jis")
    reading.add_argument("--sheet", metavar="NAME", help="the sheet of an xlsx file")
    reading.add_argument("--layout", choices=list(NAMED), help="packed is a lower triangle, row after row")
    reading.add_argument("--dot", choices=["missing", "zero"], help="what a dot in place of an entry means")
    reading.add_argument("--column", metavar="NAME", help="the column of entries in a table of pairs")
    reading.add_argument(
        "--as-is", action="store_true", help="skip the checks that the numbers are one symmetric matrix"
    )


def _numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number; give the weights after the files") from None
