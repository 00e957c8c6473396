"""What each subcommand does, and how errors reach the user."""

import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from hessfix.cli.arguments import build_parser
from hessfix.cli.reader import Format, read_matrix
from hessfix.cli.reader.checks import has_unit_diagonal
from hessfix.cli.writer import check_destination, write_matrix
from hessfix.errors import HessfixError, InputError, UnreliableWarning
from hessfix.repair import corr_se, pool_cov, repair_corr, repair_cov
from hessfix.repair.inputs import ROUNDING
from hessfix.repair.spectrum import to_correlation

_MATRIX_OPTIONS = ("weights", "fixed", "target", "phenotypic")
_PLAIN_OPTIONS = ("min_eigenvalue", "max_iter", "absolute", "function", "delta", "k", "rule")
# The library's messages name its own arguments and functions.
_SHELL_WORDS = {
    **{name: "--" + name.replace("_", "-") for name in (*_MATRIX_OPTIONS, *_PLAIN_OPTIONS, "df", "draws")},
    "min_eigenvalue=0": "--min-eigenvalue 0",
    "rng": "--seed",
    "repair_cov": "hessfix repair --covariance",
    "repair_corr": "hessfix repair",
}


@dataclass(frozen=True)
class _Outcome:
    matrix: Any
    report: Callable[[], str]
    converged: bool = True


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `hessfix` command on `argv`, by default the process's arguments, and return its exit status."""
    args = build_parser().parse_args(argv)
    paths = args.files if args.command == "pool" else [args.file]
    try:
        others = [getattr(args, option) for option in _MATRIX_OPTIONS] if args.command == "repair" else []
        check_destination(args.output, [*paths, *filter(None, others)])
        with warnings.catch_warnings(action="ignore", category=UnreliableWarning):
            outcome = _COMMANDS[args.command](args)
        write_matrix(outcome.matrix, args.output)
        if not args.quiet:
            _say(_for_the_shell(outcome.report(), paths))
    except HessfixError as error:
        _say(f"hessfix: error: {_for_the_shell(str(error), paths)}")
        return 1
    except MemoryError:
        _say("hessfix: error: There is not enough memory for this matrix. Nothing was changed.")
        return 1
    except BrokenPipeError:
        # Python flushes standard output once more at exit, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    if not outcome.converged:
        _say("hessfix: warning: Not converged. The matrix is valid but is not the method's answer; raise --max-iter.")
    return 0 if outcome.converged else 3


def _repair(args: Namespace) -> _Outcome:
    matrix = _read(args.file, args)
    options = {name: getattr(args, name) for name in _PLAIN_OPTIONS}
    for name in _MATRIX_OPTIONS:
        if getattr(args, name) is not None:
            options[name] = _read(getattr(args, name), args, role=name)
    repair = repair_corr if _are_correlations([matrix], args) else repair_cov
    # Positions in a file count from 1, so that is how the report names variables that have no labels.
    labelled = isinstance(matrix, pd.DataFrame)
    if not labelled:
        matrix = _numbered(matrix)
        options = {name: np.asarray(value) if np.ndim(value) else value for name, value in options.items()}
    result = repair(matrix, args.method, **options)
    if args.quiet and not np.allclose(matrix, matrix.T, rtol=ROUNDING, atol=0, equal_nan=True):
        _say(f"hessfix: {args.file}: The two triangles differ, and were averaged.")
    return _Outcome(result.matrix if labelled else result.matrix.to_numpy(), result.summary, result.converged)


def _pool(args: Namespace) -> _Outcome:
    parts = [_read(path, args) for path in args.files]
    for path, part in zip(args.files, parts, strict=True):
        if not isinstance(part, pd.DataFrame):
            raise InputError(f"{path} has no labels, and pooling matches variables by name. Add a header row.")
    weights = None if args.weights is None else [weight for group in args.weights for weight in group]
    limit = {} if args.max_iter is None else {"max_iter": args.max_iter}
    result = pool_cov(parts, weights=weights, min_eigenvalue=args.min_eigenvalue, **limit)
    if not _are_correlations(parts, args):
        return _Outcome(result.matrix, result.summary, result.converged)
    matrix = pd.DataFrame(to_correlation(result.matrix.to_numpy()), result.matrix.index, result.matrix.columns)
    # Rescaling can undercut the floor.
    matrix = repair_corr(matrix, "linear_shrink", min_eigenvalue=args.min_eigenvalue).matrix
    note = "The parts are correlations, so that matrix was then scaled to a unit diagonal. --covariance keeps it."
    return _Outcome(matrix, lambda: f"{result.summary()}\n{note}", result.converged)


def _corr_se(args: Namespace) -> _Outcome:
    matrix = _read(args.file, args)
    labelled = isinstance(matrix, pd.DataFrame)
    errors = corr_se(
        matrix if labelled else _numbered(matrix), args.df, method=args.method, draws=args.draws, rng=args.seed
    )
    report = (
        f"Standard errors of the correlations at {args.df:g} degrees of freedom, from {args.draws} draws with seed "
        f"{args.seed}."
    )
    if args.method == "schaeffer":
        report += "\nSchaeffer's method samples twice, so they are about sqrt(2) times those of --method wishart."
    return _Outcome(errors if labelled else errors.to_numpy(), lambda: report)


_COMMANDS = {"repair": _repair, "pool": _pool, "corr-se": _corr_se}


def _read(path: str, args: Namespace, role: str = "matrix") -> Any:
    form = Format(
        **{field.name: getattr(args, field.name) for field in fields(Format) if field.name != "role"}, role=role
    )
    if role != "matrix":
        form = replace(form, layout=None)
    if role in ("weights", "fixed"):
        form = replace(form, correlation=False)
    matrix, remarks = read_matrix(path, form)
    for remark in remarks:
        _say(f"hessfix: {path}: {remark}")
    if role == "fixed":
        return matrix.fillna(0) if isinstance(matrix, pd.DataFrame) else np.where(np.isnan(matrix), 0, matrix)
    return matrix


def _are_correlations(matrices: list[Any], args: Namespace) -> bool:
    if args.correlation is not None:
        return bool(args.correlation)
    return all(has_unit_diagonal(np.asarray(matrix)) for matrix in matrices)


def _numbered(matrix: Any) -> pd.DataFrame:
    numbers = range(1, len(matrix) + 1)
    return pd.DataFrame(matrix, index=numbers, columns=numbers)


def _for_the_shell(text: str, paths: list[str]) -> str:
    paths = ["standard input" if path == "-" else path for path in paths]
    words = {**_SHELL_WORDS, "matrix": paths[0], "cov": paths[0]}
    words |= {f"parts[{position}]": path for position, path in enumerate(paths)}
    return re.sub(r"`([^`]+)`", lambda match: words.get(match[1], match[0]), text)


def _say(text: str) -> None:
    # Labels come from files, and must not be able to send commands to a terminal.
    print(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text), file=sys.stderr)
