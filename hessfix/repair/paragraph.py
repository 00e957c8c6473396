"""A repair in the words of a paper."""

from hessfix.repair.summary import Figures
from hessfix.support.tables.cells import label_text, rounded
from hessfix.support.tables.labels import Relabeling

_HOW = {
    "nearest": "by moving to the nearest positive definite matrix in least squares (Rousseeuw and Molenberghs, 1993)",
    "eigenvalue": "by raising its small eigenvalues and rescaling (Rousseeuw and Molenberghs, 1993)",
    "linear_shrink": "by linear shrinking (Rousseeuw and Molenberghs, 1993)",
    "nonlinear_shrink": "by nonlinear shrinking (Rousseeuw and Molenberghs, 1993)",
    "bentler_yuan": "by scaling the correlations of its Heywood variables (Bentler and Yuan, 2010)",
    "pdforce": "by replacing its negative eigenvalues (Schaeffer, 2010)",
    "bend": "by bending (Hayes and Hill, 1981)",
    "weighted_bend": "by weighted bending (Jorjani et al., 2003)",
}
_MATRICES = {
    "weights": "with weights on the entries",
    "fixed": "with some entries held fixed",
    "target": "toward a given matrix",
    "phenotypic": "relative to the phenotypic matrix",
}
REFERENCES = {
    "Bentler and Yuan, 2010": "Bentler, P. M. and Yuan, K.-H. (2010). Positive definiteness via offdiagonal scaling of "
    "a symmetric indefinite matrix. UCLA Department of Statistics Papers. Published in 2011 in Psychometrika, "
    "76(1), 119-123.",
    "Hayes and Hill, 1981": "Hayes, J. F. and Hill, W. G. (1981). Modification of estimates of parameters in the "
    "construction of genetic selection indices ('bending'). Biometrics, 37, 483-493.",
    "Henshall and Meyer, 2002": "Henshall, J. M. and Meyer, K. (2002). PDMATRIX: Programs to make matrices positive "
    "definite. 7th World Congress on Genetics Applied to Livestock Production.",
    "Jorjani et al., 2003": "Jorjani, H., Klei, L. and Emanuelson, U. (2003). A simple method for weighted bending of "
    "genetic (co)variance matrices. Journal of Dairy Science, 86, 677-679.",
    "Rousseeuw and Molenberghs, 1993": "Rousseeuw, P. J. and Molenberghs, G. (1993). Transformation of non positive "
    "semidefinite correlation matrices. Communications in Statistics: Theory and Methods, 22(4), 965-984.",
    "Schaeffer, 2010": "Schaeffer, L. R. (2010). Modification of negative eigenvalues to create positive definite "
    "matrices and approximation of standard errors of correlation estimates. University of Guelph.",
}


def in_words(option: str, value: object) -> str:
    """Return an option of a method, as a phrase."""
    return _MATRICES.get(option) or f"with {option} = {value}"


def statement(result: Figures, settings: tuple[str, ...], words: Relabeling, digits: int = 3) -> str:
    """Return what was wrong, the method with its `settings`, and the largest change."""
    subject, rank = f"The {'correlation' if result._correlation else 'covariance'} matrix", result._rank
    fault = "" if rank is None else rank.verdict()
    if result.method == "pool":
        texts = [
            "The matrix was pooled from those of overlapping sets of variables, by iterative summation (Henshall and "
            "Meyer, 2002)."
        ]
    elif not result.changed:
        return f"{subject} was {fault or 'positive definite'}, and was not changed."
    else:
        how = _HOW[result.method] + "".join(f", {setting}" for setting in settings)
        how = how.replace("positive definite", "valid") if result.eigenvalues_after[0] <= 0 else how
        texts = [f"{subject} was {fault}. It was repaired {how}." if fault else f"{subject} was repaired {how}."]
    if missing := result._missing:
        texts.append(f"{missing:,} missing {'pair was' if missing == 1 else 'pairs were'} filled in, not estimated.")
    if len(result.largest_changes):
        row, column, before, after, change = result.largest_changes.iloc[0]
        first, second = (words.name(label_text(one)) for one in (row, column))
        entry = f"the variance of {first}" if row == column else f"{first} and {second}"
        texts.append(
            f"The largest change{'' if result._correlation else ', relative to the standard deviations,'} was "
            f"{abs(change):.2g}, for {entry} (from {rounded(before, abs(before), digits)} to "
            f"{rounded(after, abs(after), digits)})."
        )
    if not result.converged:
        texts.append("The iteration did not converge, so the matrix is valid but is not that method's answer.")
    return " ".join(texts)
