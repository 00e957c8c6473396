"""A negative binomial whose dispersion is estimated at zero, so that its standard errors are not to be trusted.

Executions in 17 US states in 1997, from Jeff Gill, which ship with statsmodels. Given these predictors, the counts vary
no more than Poisson counts.
"""

import warnings

import statsmodels.api as sm
import statsmodels.formula.api as smf

import hessfix

data = sm.datasets.cpunish.load_pandas().data
data["INCOME"] /= 10_000
formula = "EXECUTIONS ~ INCOME + PERBLACK + SOUTH + DEGREE"

with warnings.catch_warnings(record=True):
    fit = smf.negativebinomial(formula, data).fit(maxiter=500, disp=0)
    print("What statsmodels reports:", fit.summary().tables[1], "", sep="\n")

result = hessfix.rescue(fit, rng=0)
print(result.summary())

ratio = result.bse / smf.poisson(formula, data).fit(disp=0).bse
print("\nFixing alpha at zero would hide the doubt about it. Posterior sd over Poisson standard error:")
print(ratio.dropna().round(2).to_string())
