"""Small results of many kinds of model, and what each must still give when it is opened.

To pin a release, check it out and run ``python every_kind.py FOLDER [NAME ...]`` with the oldest supported pandas and
statsmodels, whose pickles the newer ones open. A file is never written twice.
"""

import json
import lzma
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.miscmodels.ordinal_model import OrderedModel
from stored_study import simulate, simulate_panel

import hessfix

SMALL = {"rng": 0, "ess": 100, "draws": 100}
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
STUDY = {"replicates": 16, "truth": [0, 2], "rng": 0, "ess": 300, "draws": 300}
CLUSTERED_STUDY = {"replicates": 3, "cov_type": "cluster", **SMALL}


def rows(levels=12, size=5, seed=0):
    """No row in which `rare` is 1 has an event."""
    rng, row = np.random.default_rng(seed), np.arange(levels * size)
    data = pd.DataFrame({"g": row // size, "x": rng.normal(size=len(row)), "rare": 1 * (row % 14 == 0)})
    index, common = 0.7 * data.x + 0.5 * rng.normal(size=levels)[data.g], 1 - data.rare
    return data.assign(
        y=common * (index + rng.logistic(size=len(row)) > 0),
        n=common * rng.poisson(np.exp(1 + index) * rng.gamma(3, 1 / 3, len(row))) * (rng.random(len(row)) > 0.25),
        z=index + rng.normal(size=len(row)),
        grade=common * np.digitize(index + rng.logistic(size=len(row)), [-0.7, 0.7]),
    )


def _rescue(model, formula, data=None, **options):
    return hessfix.rescue(model(formula, rows() if data is None else data), **SMALL, **options)


def _counts(model, **arguments):
    data = rows()
    return model(data.n, sm.add_constant(data[["x", "rare"]]), **arguments)


def _logit(**options):
    return _rescue(smf.logit, "y ~ x + rare", **options)


def _with_groups(formula, data):
    return smf.mixedlm(formula, data, groups="g", re_formula="~x")


def _cox(formula, data):
    return smf.phreg(formula, data, status=data.y)


def _conditional(_, data):
    return sm.ConditionalLogit(data.y, data[["x", "rare"]], groups=data.g)


def _imputed():
    return hessfix.combine(_rescue(smf.logit, "y ~ x + rare", rows().assign(x=rows(seed=k).x)) for k in range(3))


RESULTS = {
    "logit": _logit,
    "jeffreys": lambda: _logit(prior="jeffreys"),
    "clustered": lambda: _logit(**CLUSTERED),
    "collinear": lambda: _rescue(smf.probit, "y ~ x + rare + I(2 * rare)"),
    "poisson": lambda: _rescue(smf.poisson, "n ~ x + rare"),
    "negative_binomial": lambda: _rescue(smf.negativebinomial, "n ~ x + rare"),
    "zero_inflated": lambda: hessfix.rescue(
        _counts(sm.ZeroInflatedPoisson, exog_infl=sm.add_constant(rows().z)), **SMALL
    ),
    "hurdle": lambda: hessfix.rescue(_counts(HurdleCountModel), **SMALL),
    "multinomial": lambda: _rescue(smf.mnlogit, "grade ~ x + rare"),
    "ordered": lambda: hessfix.rescue(OrderedModel(rows().grade, rows()[["x", "rare"]], distr="logit"), **SMALL),
    "cox": lambda: _rescue(_cox, "np.exp(z) ~ x + rare"),
    "conditional": lambda: _rescue(_conditional, ""),
    "mixed": lambda: _rescue(_with_groups, "z ~ x"),
    "short_panel": lambda: _rescue(smf.logit, "y ~ x + rare + C(g)"),
    "absorbed_logit": lambda: _rescue(smf.logit, "y ~ x + rare + C(g)", rows(100, 4)),
    "absorbed_clustered": lambda: _rescue(smf.poisson, "n ~ x + rare + C(g)", rows(100, 3), **CLUSTERED),
    "crossed_logit": lambda: _rescue(
        smf.logit, "y ~ x + rare + C(g) + C(h)", rows(60, 8).assign(h=np.arange(480) % 53)
    ),
    "bias_reduced": lambda: _logit(**CLUSTERED | {"cov_type": "CR2"}),
    "curve": lambda: hessfix.rescue_curve(
        np.power, np.arange(1.0, 9), np.arange(1.0, 9) ** 0.7 + rows().z[:8] / 9, [1.0], **SMALL
    ),
    "combined": _imputed,
}
OTHERS = {
    "predictions": lambda: _logit().get_prediction(rows().head(3)),
    "average_slopes": lambda: _logit().avg_slopes(),
    "average_predictions": lambda: _logit().avg_predictions(by="rare"),
    "pooled_slopes": lambda: _imputed().avg_slopes(),
    "quantity": lambda: _logit().quantity(lambda params: params["x"] / params["rare"]),
    "ratio_table": lambda: _logit().ratios().summary(),
    "comparison": lambda: _logit().comparison(),
    "correlation_table": lambda: _logit().corr_table(),
    "refit": lambda: hessfix.refit(smf.logit("y ~ x + rare", rows())),
    "firth": lambda: hessfix.firth(smf.poisson("n ~ x + rare", rows())),
    "pooled_covariance": lambda: hessfix.pool_cov([rows()[["x", "z"]].cov(), rows(seed=1)[["z", "n"]].cov()]),
    "study": lambda: hessfix.monte_carlo(simulate, **STUDY),
    "minimal_study": lambda: hessfix.monte_carlo(simulate, prior="minimal", **STUDY),
    "study_summary": lambda: hessfix.monte_carlo(simulate, **STUDY).summary(),
}
CHECKPOINTS = {
    "default_prior": lambda path: hessfix.monte_carlo(simulate, checkpoint=path, **STUDY),
    "minimal_prior": lambda path: hessfix.monte_carlo(simulate, checkpoint=path, prior="minimal", **STUDY),
    "clustered_study": lambda path: hessfix.monte_carlo(
        simulate_panel, checkpoint=path, prior="minimal", **CLUSTERED_STUDY
    ),
}


def _slope(result):
    return [name for name in result.params.index if name.endswith("x") or name.startswith("x")][:1]


def _by_type(stored):
    kinds = {cls.__name__ for cls in type(stored).__mro__}
    if "RescueResults" in kinds:
        return {
            "estimates": lambda: [stored.params, stored.bse, stored.conf_int(), stored.mcse],
            "draws": lambda: [stored.draws.iloc[[0, -1]], stored.draws.mean(), stored.cov_params().iloc[-1]],
            "prior": lambda: [np.diff(stored.prior.logpdf(stored.draws.iloc[:5]))],
            "checks": lambda: [stored.ess, stored.reliable, stored.sensitivity, stored.modes],
            "pvalues": lambda: [stored.pvalues.iloc[stored._record.unfolded]],
            "statistics": lambda: [stored.llf, stored.aic],
            "effects": lambda: [stored.avg_slopes("x").mean],
            "predictions": lambda: [np.asarray(stored.predict())[1:4]],
            "tests": lambda: [stored.lr_test_terms("x")["pvalue"]],
            "profile": lambda: [stored.conf_int(method="profile", cols=_slope(stored))],
        }
    if "Quantities" in kinds:
        return {"estimates": lambda: [stored.mean, stored.sd, stored.conf_int(0.1), stored.draws.iloc[:3]]}
    if "Table" in kinds:
        return {"cells": lambda: [pd.to_numeric(column, errors="coerce") for column in stored.cells.values()]}
    if "Study" in kinds:
        return {"replicates": lambda: [stored.replicates[["estimate", "se", "lower", "upper"]], stored.seed]}
    if "StudySummary" in kinds:
        return {"table": lambda: [stored.table[["n", "bias", "coverage"]]]}
    if "Repair" in kinds:
        return {"matrix": lambda: [stored.matrix]}
    return {"estimates": lambda: [stored.params, stored.bse, stored.pvalues, stored.conf_int()]}


def numbers(stored, aspect):
    return np.concatenate([np.asarray(part, dtype=float).ravel() for part in _by_type(stored)[aspect]()]).tolist()


def _pin(folder, name):
    """Store an object with the numbers that it gives once opened again, leaving out what that release refused."""
    packed = pickle.dumps((RESULTS | OTHERS)[name](), protocol=4)
    stored, found = pickle.loads(packed), {}
    for aspect in _by_type(stored):
        try:
            found[aspect] = numbers(stored, aspect)
        except hessfix.HessfixError as refusal:
            print(name, aspect, refusal)
    (folder / f"{name}.xz").write_bytes(lzma.compress(packed))
    (folder / f"{name}.json").write_text(json.dumps(found))


if __name__ == "__main__":
    for name in sys.argv[2:] or [*RESULTS, *OTHERS, *CHECKPOINTS]:
        if name in CHECKPOINTS:
            CHECKPOINTS[name](Path(sys.argv[1]) / f"{name}.jsonl")
        else:
            _pin(Path(sys.argv[1]), name)
