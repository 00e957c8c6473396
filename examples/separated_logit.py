"""Separation in a logit, and how much the answer depends on the prior.

Spector and Mazzeo's data on a teaching method, which ship with statsmodels. No student with a grade point average
under 2.8 improved their grade without the method, so that group's coefficient has no finite estimate.
"""

import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import hessfix

data = sm.datasets.spector.load_pandas().data
data["weak_untaught"] = ((data.GPA < 2.8) & (data.PSI == 0)).astype(int)
model = smf.logit("GRADE ~ PSI + TUCE + weak_untaught", data)  # it need not be fitted

result = hessfix.rescue(model, rng=0)
print(result.summary())

results = {
    "auto": result,
    "normal(0, 1)": hessfix.rescue(model, prior={"weak_untaught": 1}, rng=0),
    "normal(0, 10)": hessfix.rescue(model, prior={"weak_untaught": 10}, rng=0),
    "Jeffreys": hessfix.rescue(model, prior="jeffreys", rng=0),
}
print("\nPosterior means under four priors:")
print(pd.DataFrame({name: rescued.params for name, rescued in results.items()}).round(2))
print("\nFirth's estimate, the mode under Jeffreys' prior:")
print(results["Jeffreys"].modes.iloc[0].round(2).to_string())
