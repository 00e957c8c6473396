"""Read the terms of a model's formula, under patsy or formulaic."""

import ast
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hessfix.likelihood.design import Predictor
from hessfix.likelihood.terms import Coding, Term
from hessfix.models.copying import formula_spec

# statsmodels' prefixes for a second equation, and whether that always has the formula's own design.
_PREFIXES = {"": True, "zm_": True, "inflate_": False}


@dataclass(frozen=True)
class _Written:
    """A term as either engine describes it. Factors go by their code, and columns by their labels."""

    name: str
    labels: list[str]
    levels: dict[str, Sequence[Any] | None]  # None for a numeric factor
    contrasts: list[dict[str, Any]]  # of each block of columns, in order; only if no factor is numeric


def specification(model: Any) -> Any:
    """Return what the formula engine remembers of the right-hand side; None if the model has no formula."""
    found = formula_spec(model)
    return getattr(found, "rhs", found)


def formula_terms(model: Any, labels: Sequence[str]) -> list[Term]:
    """Return the formula's terms, with their positions among these column labels. Empty without a formula."""
    # A frame from patsy's `dmatrix` carries its own description.
    spec = specification(model) or getattr(model.data.orig_exog, "__dict__", {}).get("design_info")
    if not hasattr(spec, "terms"):
        return []
    written = _from_patsy(spec) if hasattr(spec, "term_codings") else _from_formulaic(spec)
    frame = getattr(model.data, "frame", None)
    known = {str(name) for name in getattr(frame, "columns", frame if isinstance(frame, dict) else [])}
    position = {label: j for j, label in enumerate(labels)}
    terms = (_term(term, position, known) for term in written)
    return [term for term in terms if len(term.columns)]


def predictor_terms(model: Any, predictors: Sequence[Predictor]) -> dict[int, list[Term]]:
    """Return the formula's terms in each of the predictors, by its position, whose columns the formula names."""
    found: dict[int, list[Term]] = {}
    for k, predictor in enumerate(predictors):
        if k and predictor.labels is predictors[k - 1].labels:  # the classes of a multinomial model
            found[k] = found[k - 1]
            continue
        prefix = max((text for text in _PREFIXES if all(x.startswith(text) for x in predictor.labels)), key=len)
        prefix = prefix if len(predictors) > 1 else ""
        terms = formula_terms(model, [label.removeprefix(prefix) for label in predictor.labels])
        found[k] = terms if _PREFIXES[prefix] else [replace(term, name=prefix + term.name) for term in terms]
    return found


def _from_patsy(spec: Any) -> Iterator[_Written]:
    for term, blocks in spec.term_codings.items():
        levels = {factor.name(): spec.factor_infos[factor].categories for factor in term.factors}
        contrasts = [
            {factor.name(): block.contrast_matrices[factor].matrix for factor in block.factors}
            for block in (blocks if None not in levels.values() else [])
        ]
        yield _Written(term.name(), spec.column_names[spec.term_slices[term]], levels, contrasts)


def _from_formulaic(spec: Any) -> Iterator[_Written]:
    states = {code: state for code, (_, state) in spec.encoder_state.items()}
    for term, blocks, labels in spec.structure:
        codes = [factor.expr for factor in term.factors if factor.expr in states]
        levels = {code: states[code].get("categories") for code in codes}
        is_coded = all("contrasts" in states[code] for code in codes)
        contrasts = [
            {
                part.factor.expr: states[part.factor.expr]["contrasts"].get_coding_matrix(part.reduced, sparse=True)
                for part in block.factors
            }
            for block in (blocks if is_coded else [])
        ]
        yield _Written("Intercept" if str(term) == "1" else str(term), list(labels), levels, contrasts)


def _term(written: _Written, position: dict[str, int], known: set[str]) -> Term:
    columns = np.array([position.get(label, -1) for label in written.labels], dtype=np.intp)
    plain = {code: _plain_name(code) for code in written.levels}
    if len(set(plain.values())) < len(plain):
        plain = {code: code for code in plain}
    codings, first = [], 0
    for block in filter(None, written.contrasts):
        width = int(np.prod([matrix.shape[1] for matrix in block.values()]))
        codings.append(Coding({plain[code]: matrix for code, matrix in block.items()}, columns[first : first + width]))
        first += width
    variables = dict.fromkeys(name for code in written.levels for name in _variables(code, known))
    levels = {plain[code]: tuple(levels) for code, levels in written.levels.items() if levels is not None}
    coded = tuple(codings) if first == len(columns) else ()
    return Term(written.name, columns[columns >= 0], tuple(variables), levels, coded)


def _parse(code: str) -> ast.expr:
    """Return a factor's code, with each quoted name, ``Q("a b")`` or in backticks, as a plain one."""

    class Unquote(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            if getattr(node.func, "id", "") == "Q" and node.args and isinstance(node.args[0], ast.Constant):
                return ast.Name(str(node.args[0].value))
            return self.generic_visit(node)

    try:
        tree = ast.parse(re.sub(r"`([^`]*)`", lambda match: f"Q({match[1]!r})", code), mode="eval")
    except SyntaxError:  # formulaic has removed the backticks of a name that stands alone
        return ast.Name(code)
    body: ast.expr = Unquote().visit(tree).body
    return body


def _plain_name(code: str) -> str:
    """Return a factor's variable, such as ``state`` for ``C(state, Sum)``."""
    node = _parse(code)
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "C" and node.args:
        return ast.unparse(node.args[0])
    return node.id if isinstance(node, ast.Name) else code


def _variables(code: str, known: set[str]) -> list[str]:
    if code in known:
        return [code]
    nodes = list(ast.walk(_parse(code)))
    called = {id(part) for node in nodes if isinstance(node, ast.Call) for part in ast.walk(node.func)}
    names = [node for node in nodes if isinstance(node, ast.Name)]
    functions = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    in_data = [node.id for node in names if node.id in known and id(node) not in functions]
    return in_data or [node.id for node in names if id(node) not in called][:1]
