"""A study must read each model's own numbers under the right names, however statsmodels lays them out."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.regression.mixed_linear_model import MixedLMParams

from hessfix import monte_carlo
from hessfix.models.fitting import fit_model, reference_levels
from hessfix.support.quiet import quiet

RNG, ROWS = np.random.default_rng(0), 200
X = pd.DataFrame({"const": 1.0, "x": RNG.normal(size=ROWS)})
GROUP, CLASS, COUNT = np.arange(ROWS) // 10, RNG.integers(3, size=ROWS), RNG.negative_binomial(2, 0.4, ROWS)
Y = RNG.normal(size=ROWS) + RNG.normal(size=20)[GROUP] + RNG.normal(size=20)[GROUP] * X["x"]


class Forwarding(GenericLikelihoodModel):
    def loglike(self, params):
        return -np.sum((self.endog - self.exog @ params) ** 2) / 2

    def fit(self, **options):
        return super().fit(method="bfgs", **options)


class AlreadyQuiet(Forwarding):
    def fit(self, **options):
        return super().fit(disp=0, **options)


COUNT_MODELS = [sm.Poisson, sm.NegativeBinomial, sm.NegativeBinomialP, sm.ZeroInflatedPoisson, HurdleCountModel]
MODELS = {cls.__name__: lambda cls=cls: cls(COUNT, X) for cls in COUNT_MODELS} | {
    "GLM": lambda: sm.GLM(COUNT, X, sm.families.Poisson()),
    "OrderedModel": lambda: OrderedModel(CLASS, X[["x"]]),
    "ConditionalLogit": lambda: ConditionalLogit(1 * (CLASS > 0), X[["x"]], groups=GROUP),
    "PHReg": lambda: sm.PHReg(np.exp(Y), X[["x"]]),
    "MixedLM": lambda: sm.MixedLM(Y, X, GROUP),
    "SARIMAX": lambda: sm.tsa.SARIMAX(Y),
    "ARIMA": lambda: sm.tsa.ARIMA(Y, order=(1, 0, 0)),
    "Forwarding": lambda: Forwarding(Y, X),
    "AlreadyQuiet": lambda: AlreadyQuiet(Y, X),
}


def one_replicate(build):
    rows = monte_carlo(lambda rng: build(), replicates=1, rng=0).replicates.set_index("parameter")
    assert set(rows["status"]) == {"ordinary"}
    return rows


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_fitted_silently_with_its_defaults(name, capfd):
    rows = one_replicate(MODELS[name])
    assert capfd.readouterr() == ("", "")
    with quiet():
        fit = MODELS[name]().fit()
        expected = np.column_stack([fit.params, fit.bse, fit.conf_int()])
    np.testing.assert_allclose(rows[["estimate", "se", "lower", "upper"]], expected, rtol=1e-6)


@pytest.mark.parametrize(
    "name", ["NegativeBinomial", "HurdleCountModel", "OrderedModel", "PHReg", "MixedLM", "MNLogit"]
)
def test_an_estimator_of_the_same_model_gets_the_same_names(name):
    build = MODELS.get(name, lambda: sm.MNLogit(CLASS, X))
    estimators = {"own": "rescue", "again": lambda model: model.fit()}
    rows = monte_carlo(lambda rng: build(), replicates=1, estimators=estimators).replicates.set_index("estimator")
    pd.testing.assert_frame_equal(*(rows.loc[[key]].reset_index(drop=True) for key in estimators))


def test_multinomial_rows_carry_their_class():
    rows, fit = one_replicate(lambda: sm.MNLogit(CLASS, X)), sm.MNLogit(CLASS, X).fit(disp=0)
    for label in (1, 2):
        for term in X:
            expected = [fit.params[label - 1][term], fit.bse[label - 1][term], *fit.conf_int().loc[str(label), term]]
            np.testing.assert_allclose(rows.loc[f"{label}:{term}", "estimate":"upper"].astype(float), expected)


def test_parameters_that_are_held_fixed_are_skipped_by_name():
    free = MixedLMParams.from_components(np.ones(2), np.eye(2))
    with quiet():
        fit = sm.MixedLM(Y, X, GROUP, exog_re=X).fit(free=free)
    rows = one_replicate(lambda: fit)
    assert len(rows) == len(fit.params) - 1
    np.testing.assert_array_equal(rows[["estimate", "se"]], pd.concat([fit.params, fit.bse], axis=1).loc[rows.index])


@pytest.mark.parametrize("cls", COUNT_MODELS)
def test_names_do_not_depend_on_whether_the_fit_raised(cls):
    with quiet():
        healthy, singular = (fit_model(cls(COUNT, X.assign(z=z)))[1].names for z in (CLASS, 0.0))
    assert healthy == singular and "z" in healthy


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
@pytest.mark.parametrize(
    ("formula", "expected"),
    [("y ~ x * g", ["a"]), ("y ~ 0 + g", [""]), ("y ~ C(g, Treatment('b'))", ["b"]), ("y ~ x", [])],
)
def test_reference_levels_are_read_from_the_formula(engine, formula, expected, monkeypatch):
    if hasattr(statsmodels.formula, "options"):  # from 0.15
        monkeypatch.setattr("statsmodels.formula.options.formula_engine", engine)
    model = smf.ols(formula, X.assign(y=Y, g=np.array([*"abc"])[CLASS]))
    assert list(reference_levels(model, model.exog_names).values()) == expected


def test_the_base_class_of_an_outcome_is_a_reference_level():
    for model in (sm.MNLogit(CLASS + 3, X), OrderedModel(CLASS + 3, X[["x"]])):
        assert reference_levels(model, []) == {"the outcome": "3"}
