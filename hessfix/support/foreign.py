"""For an object of another package, the statsmodels call that gives the same model. No such package is imported."""

from typing import Any

_COX = 'smf.phreg("time ~ x1 + x2", data, status="event", ties="efron")'
_OLS = 'smf.ols("y ~ x1 + x2{}", data)'
_GLM = 'smf.glm("y ~ x1 + x2{}", data, family=sm.families.{})'
_EFFECTS = " + C(unit) + C(period)"
_LOGIT = 'smf.logit("y ~ x1 + x2{}", data)'

# By package, then by the start of a class's name. None marks a subclass that is another model than its base.
_CALLS: dict[str, dict[str, str | None]] = {
    "lifelines": {
        "CoxTimeVarying": 'smf.phreg("stop ~ x1 + x2", data, status="event", entry="start", ties="efron")',
        "CoxPH": _COX,
        "SemiParametricPH": _COX,
    },
    "linearmodels": {
        "PanelOLS": _OLS.format(_EFFECTS),
        "PanelEffects": _OLS.format(_EFFECTS),
        "Absorbing": _OLS.format(_EFFECTS),
        "RandomEffects": 'smf.mixedlm("y ~ x1 + x2", data, groups="unit")',
        "FirstDifference": 'smf.ols("y ~ 0 + x1 + x2", data.groupby("unit")[["y", "x1", "x2"]].diff())',
        "Between": 'smf.ols("y ~ x1 + x2", data.groupby("unit")[["y", "x1", "x2"]].mean())',
        "FamaMacBeth": None,
        "Pooled": _OLS.format(""),
        "OLS": _OLS.format(""),
    },
    "pyfixest": {
        "Fepois": _GLM.format(_EFFECTS, "Poisson()"),
        "Felogit": _LOGIT.format(_EFFECTS),
        "Feprobit": 'smf.probit("y ~ x1 + x2 + C(unit) + C(period)", data)',
        "Feiv": None,
        "Quantreg": None,
        "Feols": _OLS.format(_EFFECTS),
    },
    "sklearn": {
        "Logistic": "sm.Logit(y, sm.add_constant(X))",
        "Poisson": "sm.GLM(y, sm.add_constant(X), family=sm.families.Poisson())",
        "Gamma": "sm.GLM(y, sm.add_constant(X), family=sm.families.Gamma(sm.families.links.Log()))",
        **dict.fromkeys(("RidgeClassifier", "MultiTask")),
        **dict.fromkeys(("LinearRegression", "Ridge", "Lasso", "ElasticNet"), "sm.OLS(y, sm.add_constant(X))"),
    },
}
_ADVICE = {
    "lifelines": "PHReg takes `strata=` and `entry=` too.",
    "linearmodels": 'Keep the effects that you had. For clustered errors, add `cov_type="cluster"` and '
    '`cov_kwds={"groups": "unit"}`.',
    "sklearn": "That model has no penalty; state one as `prior=` if you want it.",
}
_ADVICE["pyfixest"] = _ADVICE["linearmodels"]


def classes_of(thing: Any, package: str) -> list[str]:
    """Return the names of the object's class and bases that `package` defines, the most specific first."""
    return [cls.__name__ for cls in type(thing).__mro__ if str(cls.__module__).partition(".")[0] == package]


def foreign_advice(thing: Any) -> str | None:
    """Return what to pass in place of a model or result of one of these packages; None for any other object."""
    package = next((package for package in _CALLS if classes_of(thing, package)), None)
    if package is None:
        return None
    subject = f"hessfix reads statsmodels' models, and this is {package}'s {type(thing).__name__}."
    if "Pipeline" in classes_of(thing, package):
        thing = thing.steps[-1][1]
    elif package == "linearmodels":
        thing = getattr(thing, "model", thing)  # a result's class does not say which estimator made it
    calls = _CALLS[package]
    call = next((calls[key] for name in classes_of(thing, package) for key in calls if name.startswith(key)), None)
    if call is None:
        return f"{subject} hessfix has no such model. If it has a likelihood, write it for `hessfix.rescue_loglike`."
    if package == "sklearn" and len(getattr(thing, "classes_", ())) > 2:
        call = call.replace("Logit", "MNLogit")
    return (
        f"{subject} With `import statsmodels.api as sm, statsmodels.formula.api as smf` and your own variables, call "
        f"`hessfix.rescue({call})`, or `hessfix.diagnose` on the same model. {_ADVICE[package]}"
    )
