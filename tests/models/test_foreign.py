import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import hessfix
from hessfix.errors import InputError


def refusal(package, name, **attributes):
    with pytest.raises(InputError) as caught:
        hessfix.rescue(type(name, (), {"__module__": f"{package}.inner", **attributes})())
    return str(caught.value)


@pytest.mark.parametrize(
    ("package", "name", "model"),
    [
        ("lifelines", "CoxPHFitter", "PHReg"),
        ("lifelines", "CoxTimeVaryingFitter", "PHReg"),
        ("linearmodels", "PanelOLS", "OLS"),
        ("linearmodels", "FirstDifferenceOLS", "OLS"),
        ("linearmodels", "RandomEffects", "MixedLM"),
        ("pyfixest", "Fepois", "GLM"),
        ("sklearn", "LogisticRegressionCV", "Logit"),
        ("sklearn", "Ridge", "OLS"),
    ],
)
def test_the_printed_call_builds_a_model(package, name, model):
    rng, rows = np.random.default_rng(0), np.arange(60)
    data = pd.DataFrame(rng.random((60, 3)), columns=["x1", "x2", "time"]).assign(y=rng.integers(2, size=60))
    data = data.assign(event=data.y, start=0.0, stop=data.time, unit=rows // 6, period=rows % 6)
    call = re.search(r"`hessfix.rescue\((.*?)\)`", refusal(package, name))[1]
    assert type(eval(call, {"sm": sm, "smf": smf, "data": data, "y": data.y, "X": data[["x1"]]})).__name__ == model


def test_another_model_is_not_sent_to_a_likeness():
    for package, name in ("sklearn", "RidgeClassifier"), ("pyfixest", "Feiv"), ("lifelines", "WeibullAFTFitter"):
        assert "no such model" in refusal(package, name)
    assert "MNLogit" in refusal("sklearn", "LogisticRegression", classes_=[0, 1, 2])
