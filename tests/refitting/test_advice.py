"""Every call that a diagnosis or a refusal offers works, on failed fits from a seeded generator."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import hessfix

pytestmark = pytest.mark.filterwarnings("ignore")
F, LINKS = sm.families, sm.families.links
MODELS = {
    "ols": lambda f, d: smf.ols("y" + f, d),
    "logit": lambda f, d: smf.logit("b" + f, d),
    "cloglog": lambda f, d: smf.glm("b" + f, d, family=F.Binomial(LINKS.CLogLog())),
    "log binomial": lambda f, d: smf.glm("b" + f, d, family=F.Binomial(LINKS.Log())),
    "poisson": lambda f, d: smf.poisson("c" + f, d, offset=d.shift_),
    "poisson glm": lambda f, d: smf.glm("c" + f, d, family=F.Poisson(), offset=d.shift_),
    "gamma": lambda f, d: smf.glm("a" + f, d, family=F.Gamma()),
    "negative binomial": lambda f, d: smf.negativebinomial("c" + f, d),
    "inflated": lambda f, d: sm.ZeroInflatedPoisson.from_formula("c" + f, d),
    "hurdle": lambda f, d: HurdleCountModel.from_formula("c" + f, d),
    "truncated": lambda f, d: TruncatedLFPoisson.from_formula("c" + f, d),
    "multinomial": lambda f, d: smf.mnlogit("k" + f, d),
    "ordered": lambda f, d: OrderedModel.from_formula("k" + f, d, hasconst=False),
    "beta": lambda f, d: BetaModel.from_formula("s" + f, d),
    "cox": lambda f, d: smf.phreg("a" + f, d, status="b"),
    "conditional": lambda f, d: ConditionalLogit.from_formula("b" + f + " - 1", d, groups="unit"),
    "mixed": lambda f, d: smf.mixedlm("y" + f, d, groups="unit"),
    "gee": lambda f, d: smf.gee("b" + f, "unit", d, family=F.Binomial(), cov_struct=sm.cov_struct.Exchangeable()),
    "quantile": lambda f, d: smf.quantreg("y" + f, d),
    "robust": lambda f, d: smf.rlm("y" + f, d),
}
FAULTS = (
    "twice",
    "rare",
    "huge",
    "tiny",
    "leak",
    "trait",
    "copy",
    "year + I(year ** 2)",
    "g * rare",
    "C(lead) + C(t) + C(start)",
)


def failed_fit(seed):
    """A model with one or two faults, fitted in some way; or the model itself, if that raises."""
    rng = np.random.default_rng(seed)
    n = rng.choice([42, 120])
    d = pd.DataFrame({"x": rng.normal(size=n), "unit": np.arange(n) // 6, "t": np.arange(n) % 6})
    d["g"], d["rare"], d["start"] = rng.choice(list("abc"), n), 1.0 * (rng.permutation(n) < 4), 2 + d.unit % 3
    index, keep = 0.5 * d.x + rng.normal(size=n)[d.unit] / 2, 1 - d.rare.astype(int)
    d["y"], d["a"], d["s"] = index + rng.normal(size=n), rng.gamma(3, np.exp(index)), rng.beta(2 * np.exp(index) + 1, 2)
    d["b"], d["c"] = keep * rng.binomial(1, special.expit(index)), keep * rng.poisson(rng.gamma(2, np.exp(index)))
    d["k"], d["lead"] = keep * np.digitize(index + rng.logistic(size=n), [-1, 1]), d.t - d.start
    d["twice"], d["huge"], d["tiny"] = 2 * d.x, 1e9 * rng.lognormal(size=n), 1e-8 * rng.normal(size=n)
    d["leak"], d["trait"], d["year"] = d.b + rng.random(n), d.unit % 2, 2000.0 + d.t
    d["copy"], d["shift_"] = d.x + 1e-5 * rng.normal(size=n), -600 * d.rare * (rng.random() < 0.3)
    terms = " + ".join(["x", *rng.choice(FAULTS, rng.integers(1, 3), replace=False)])
    model = list(MODELS.values())[seed % len(MODELS)](" ~ " + terms, d)
    ways = [{}, {}, {"maxiter": 2}, {"cov_type": "cluster", "cov_kwds": {"groups": d.unit.to_numpy()}}, {"scale": "X2"}]
    try:
        return model.fit(**ways[rng.integers(len(ways))])
    except Exception:
        return model


def calls_in(text):
    return set(re.findall(r"`(hessfix\.(?:refit|firth|rescue)\([^`]*)`", " ".join(str(text).split())))


def follow_the_advice(seed):
    fit = failed_fit(seed)
    calls = calls_in(diagnosis := hessfix.diagnose(fit))
    try:
        assert_sound(hessfix.refit(fit))
    except hessfix.HessfixError as refusal:
        assert not diagnosis.ok or hessfix.diagnose(fit).design_only, refusal
        calls |= calls_in(refusal)
    for call in calls:
        # Sampling is tested elsewhere, so a few draws will do.
        code = call.replace("rescue(", "quick(").removeprefix("hessfix." * ("rescue" in call))
        names = {"hessfix": hessfix, "fit": fit, "model": fit, "quick": partial(hessfix.rescue, ess=20, rng=0)}
        names["groups"] = getattr(fit, "cov_kwds", {}).get("groups")
        result = eval(code, names)
        if "refit" in call:
            assert_sound(result)


def assert_sound(fit):
    errors = np.asarray(fit.bse)
    assert np.isfinite(errors).all() and (errors > 0).all()
    assert set(hessfix.diagnose(fit).kinds) <= {"near_collinearity", "near_separation", "flat", "robust_covariance"}


@pytest.mark.parametrize("seed", [*range(40), *(pytest.param(k, marks=pytest.mark.slow) for k in range(40, 300))])
def test_every_call_that_is_offered_works(seed):
    follow_the_advice(seed)
