"""A logit on real data that ends in an absurd standard error, explained and rescued."""

import warnings

import statsmodels.api as sm
import statsmodels.formula.api as smf

import hessfix

# The 1996 American National Election Study, which ships with statsmodels.
data = sm.datasets.anes96.load_pandas().data
data["republican"] = (data.PID >= 4).astype(int)
data["very_liberal"] = (data.selfLR == 1).astype(int)

with warnings.catch_warnings(record=True):
    fit = smf.logit("republican ~ very_liberal + age + income", data).fit(disp=0)
print("What statsmodels reports:", fit.summary().tables[1], "", sep="\n")

result = hessfix.rescue(fit, rng=0)
print(result.summary())
