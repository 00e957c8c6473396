"""The entry points for repairing one matrix."""

import difflib
from dataclasses import replace
from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.repair.fixed import find_anchor
from hessfix.repair.inputs import ROUNDING, build_problem
from hessfix.repair.methods import METHODS, Method
from hessfix.repair.options import checked_option
from hessfix.repair.paragraph import in_words
from hessfix.repair.problem import Problem, Solution
from hessfix.repair.result import Repair, warn_unless_converged
from hessfix.repair.spectrum import DEFAULT_FLOOR, eigenvalues, exceeds, noise, plus_diagonal, rescaled, to_correlation
from hessfix.support.arrays import Array
from hessfix.support.prose import listing


def repair_corr(
    matrix: Any,
    method: str = "nearest",
    *,
    weights: Any = None,
    fixed: Any = None,
    min_eigenvalue: float | None = None,
    **options: Any,
) -> Repair:
    """Turn an estimated correlation matrix into a positive definite one with a unit diagonal.

    A matrix that is already valid comes back unchanged.

    Parameters
    ----------
    matrix : array_like or DataFrame, shape (n, n)
        The correlations. ``"nearest"`` also takes missing entries (NaN), triangles that disagree, and a diagonal
        that is only roughly 1.
    method : str
        With the options that each takes:

        - ``"nearest"``: the least weighted sum of squared changes. `weights`, `fixed`, ``max_iter``.
        - ``"eigenvalue"``: raise the small eigenvalues and rescale. ``absolute=False``.
        - ``"linear_shrink"``: mix with the identity, or with a positive definite ``target``.
        - ``"nonlinear_shrink"``: shrink in steps. ``function="tanh"`` or ``"arctan"``, ``delta=0.05``.
        - ``"bentler_yuan"``: shrink only the Heywood variables' correlations. ``k=0.96``, ``max_iter``.
        - ``"pdforce"``: Schaeffer's small positive eigenvalues. ``rule="prose"`` or ``"listing"``.
        - ``"bend"``: pull the eigenvalues toward their mean, optionally relative to a ``phenotypic`` matrix.
        - ``"weighted_bend"``: Jorjani's iteration. `weights`, `fixed`, ``max_iter``.
    weights : array_like or DataFrame, shape (n, n), optional
        How much each entry is trusted, such as its number of observations. Aligned by label.
    fixed : array_like or DataFrame of bool, shape (n, n), optional
        True where an entry must not change; marking one triangle is enough. Aligned by label.
    min_eigenvalue : float, optional
        The smallest eigenvalue that the result may have. By default a repair aims at the larger of 1e-8 and
        ``4e-10 * n``, which NumPy and SciPy take as definite, or higher if `matrix` is in single precision. 0 gives
        the papers' semidefinite answers. ``"eigenvalue"`` applies it before rescaling, as published, and so ends a
        little lower.
    **options
        See `method`. An option that the method does not use is an error.

    Returns
    -------
    Repair
        ``matrix`` is the result, labelled if the input is; ``summary()`` says what changed.

    Raises
    ------
    InputError
        If an argument cannot be used, or no valid matrix has the fixed entries.

    Warns
    -----
    UnreliableWarning
        If an iteration did not converge. The result is then valid, but is not the method's answer.

    See Also
    --------
    repair_cov, pool_cov

    Examples
    --------
    >>> repair_corr([[1, -0.9, -0.9], [-0.9, 1, 0.3], [-0.9, 0.3, 1]]).matrix.round(3)
    array([[ 1.   , -0.821, -0.821],
           [-0.821,  1.   ,  0.348],
           [-0.821,  0.348,  1.   ]])
    """
    result = _repair(matrix, method, True, min_eigenvalue, {"weights": weights, "fixed": fixed, **options})
    return warn_unless_converged(result)


def repair_cov(
    matrix: Any,
    method: str = "nearest",
    *,
    weights: Any = None,
    fixed: Any = None,
    min_eigenvalue: float | None = None,
    **options: Any,
) -> Repair:
    """Turn an estimated covariance matrix into a positive definite one.

    A matrix that is already valid comes back unchanged.

    Parameters
    ----------
    matrix : array_like or DataFrame, shape (n, n)
        The covariances. A small negative variance, as REML can give, is repaired by the methods that change
        variances (see Notes).
    method, weights, fixed, **options
        As in `repair_corr`. ``"nearest"`` with weights is Henshall and Meyer's FLBEND.
    min_eigenvalue : float, optional
        The smallest eigenvalue that the result may have, in the units of `matrix`. The default is enough for a
        Cholesky factor in any units, and for SciPy's distributions unless the variances are over 1e7 apart.

    Returns
    -------
    Repair

    Notes
    -----
    ``"eigenvalue"``, ``"linear_shrink"``, ``"nonlinear_shrink"`` and ``"bentler_yuan"`` repair the correlations
    and keep the variances. The other methods change variances too, and depend on the units: ``"nearest"`` puts
    most of the change on the variables with small variances. To treat all variables alike, divide the weights by
    ``numpy.outer(variances, variances)``.

    Examples
    --------
    >>> repair_cov([[4.0, 6.0], [6.0, 4.0]]).matrix.round(3)
    array([[5., 5.],
           [5., 5.]])
    """
    result = _repair(matrix, method, False, min_eigenvalue, {"weights": weights, "fixed": fixed, **options})
    return warn_unless_converged(result)


def pdforce(matrix: Any, *, rule: str = "prose") -> Any:
    """Make a covariance matrix positive definite by Schaeffer's (2010) rule for negative eigenvalues.

    Parameters
    ----------
    matrix : array_like or DataFrame, shape (n, n)
        A symmetric matrix.
    rule : {"prose", "listing"}
        The paper's text and its R listing differ. The text gives the paper's printed numbers.

    Returns
    -------
    ndarray or DataFrame
        The matrix alone; ``repair_cov(matrix, "pdforce")`` adds a report. The diagonal changes, so use
        ``repair_corr(matrix, "pdforce")`` for correlations.

    Notes
    -----
    Where the rule would leave an eigenvalue at zero, it is raised just enough for a Cholesky factor.
    """
    return _repair(matrix, "pdforce", False, None, {"rule": rule}).matrix


def _repair(matrix: Any, name: str, correlation: bool, min_eigenvalue: Any, options: dict[str, Any]) -> Repair:
    options = {option: value for option, value in options.items() if value is not None}
    method = _choose_method(name, options)
    settings = tuple(in_words(option, value) for option, value in options.items() if option != "max_iter")
    problem = build_problem(
        matrix,
        correlation=correlation,
        lenient=name == "nearest",
        weights=options.pop("weights", None),
        fixed=options.pop("fixed", None),
        min_eigenvalue=min_eigenvalue,
    )
    options = {option: checked_option(option, value, problem) for option, value in options.items()}
    if _is_valid(problem):
        solution = Solution(problem.values)
    else:
        if correlation or method.correlations_only or (name == "linear_shrink" and "target" not in options):
            _check_kept_variances(problem, name)
        solution = _solve(method, _within_reach(problem), options)
    notes = (*_input_notes(problem), *solution.notes)
    return Repair(problem.square, replace(solution, notes=notes), name, correlation, settings)


def _choose_method(name: Any, options: dict[str, Any]) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        close = difflib.get_close_matches(str(name), METHODS, n=1) if isinstance(name, str) else []
        hint = f" Did you mean {close[0]!r}?" if close else ""
        shown = repr(name) if isinstance(name, str) else f"a {type(name).__name__}"
        raise InputError(f"`method` must be one of {', '.join(map(repr, METHODS))}, not {shown}.{hint}")
    method = METHODS[name]
    for option in options:
        if option not in method.options:
            users = [repr(other) for other in METHODS if option in METHODS[other].options]
            hint = f" `{option}` belongs to {listing(users)}." if users else ""
            takes = listing(f"`{own}`" for own in (*method.options, "min_eigenvalue"))
            raise InputError(f"The method {name!r} does not use `{option}`; it takes {takes}.{hint}")
    return method


def _is_valid(problem: Problem) -> bool:
    values, asked = problem.values, problem.rule.asked
    if problem.accepts(values):
        return True
    if not asked or np.isnan(values).any():
        return False
    # A matrix can meet the floor exactly, as a diagonal one does, with nothing to spare for rounding.
    variances = np.diag(values)
    nearly = np.maximum(asked - problem.rule.allowance(variances), noise(len(values)) * variances)
    return exceeds(values, nearly) and bool(np.linalg.eigvalsh(values)[0] >= asked)


def _within_reach(problem: Problem) -> Problem:
    """Give up the part of the default floor that is for SciPy's sake, if the fixed entries rule it out."""
    if problem.fixed is None or not problem.automatic:
        return problem
    try:
        find_anchor(problem, problem.fixed | (np.eye(len(problem), dtype=bool) & problem.correlation))
    except InputError:
        rule = replace(problem.rule, for_scipy=False)
        return replace(problem, floor=rule.aim(problem.sd**2), rule=rule)
    return problem


def _check_kept_variances(problem: Problem, name: str) -> None:
    problem.square.reject(
        np.diag(np.diag(problem.values) < 0),
        f"The method {name!r} keeps the variances. To raise a negative one, use 'nearest', 'bend', 'weighted_bend' "
        "or 'pdforce'.",
    )
    problem.square.reject(
        np.diag(np.diag(problem.values) <= problem.floor),
        "That entry is kept, and no eigenvalue floor can reach it. Lower `min_eigenvalue`.",
    )


def _solve(method: Method, problem: Problem, options: dict[str, Any]) -> Solution:
    """Run a method on the scale that it is defined for, and bring its answer back."""
    if method.correlations_only and not problem.correlation:
        solution = _solve(method, problem.standardized(), options)
        return replace(solution, matrix=problem.unstandardize(solution.matrix))
    solution = method.solve(problem, **options)
    matrix = to_correlation(solution.matrix) if problem.correlation else solution.matrix
    ends_lower_by_design = method is METHODS["eigenvalue"] and not problem.automatic and problem.floor.any()
    # Methods settle fixed entries themselves, since lifting the diagonal would move them.
    settled = problem.fixed is not None and (problem.correlation or np.diag(problem.fixed).any())
    if not (ends_lower_by_design or settled):
        matrix = _lift(matrix, problem)
    return replace(solution, matrix=np.clip(matrix, -1, 1) if problem.correlation else matrix)


def _lift(matrix: Array, problem: Problem) -> Array:
    """Make up what rounding or rescaling took from the floor."""
    # A negative variance can end at zero, which has no scale of its own.
    variances = np.where(np.diag(matrix) > 0, np.diag(matrix), DEFAULT_FLOOR * problem.sd**2)
    if exceeds(matrix, problem.rule.enough(variances)):
        return matrix
    floor = problem.rule.aim(variances)
    # The default floor may be a far larger share of one variance than of another, and is raised in proportion.
    unit = floor / (floor / variances).max() if problem.automatic else variances
    lift = -eigenvalues(rescaled(plus_diagonal(matrix, -floor), 1 / np.sqrt(unit)))[0] * unit
    if problem.correlation:
        return to_correlation(plus_diagonal(matrix, lift / (1 - floor)))
    return plus_diagonal(matrix, lift)


def _input_notes(problem: Problem) -> list[str]:
    square, notes = problem.square, []
    gap = np.nan_to_num(rescaled(np.abs(square.values - square.values.T), 1 / problem.sd))
    if gap.max() > ROUNDING:
        i, j = divmod(int(gap.argmax()), len(square))
        notes.append(
            f"The input is not symmetric, so its triangles were averaged. They differ most at {square.cell(i, j)}: "
            f"{square.values[i, j]:.6g} against {square.values[j, i]:.6g}."
        )
    if problem.correlation and np.abs(np.diag(square.values) - 1).max() > ROUNDING:
        notes.append("The diagonal was set to 1 without rescaling. If these are covariances, use `repair_cov`.")
    if negative := np.flatnonzero(np.diag(square.values) < 0).tolist():
        notes.append(
            f"The variance was negative for {listing(map(square.name, negative))}. The data put such a variance near "
            "zero, so its new value, and the correlations that rest on it, come from the repair and are not estimates."
        )
    return notes
