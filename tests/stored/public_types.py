"""One small object of each public type, and the numbers that each must still give when it is opened.

To pin a release, check it out and run ``python public_types.py FOLDER`` with the oldest supported pandas and
statsmodels, whose pickles the newer ones open. A folder is never written twice.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from stored_study import simulate

import hessfix


def model(data=None):
    data = rows() if data is None else data
    return sm.Logit(data.y, data[["const", "x", "rare"]])


def rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"const": 1.0, "x": rng.normal(size=40), "rare": 1.0 * (np.arange(40) % 10 == 0)})
    return data.assign(y=np.maximum(data.x + rng.logistic(size=40) > 0, data.rare), site=np.repeat(["a", "b"], 20))


def objects():
    small = {"rng": 0, "ess": 100, "draws": 100}
    result = hessfix.rescue(model(), **small)
    matrix = pd.DataFrame([[1, 0.9, 0.7], [0.9, 1, -0.9], [0.7, -0.9, 1]], list("abc"), list("abc"))
    return {
        "result": result,
        "prior": result.prior,
        "diagnosis": result.diagnosis,
        "contrasts": result.t_test("x = rare"),
        "ratios": result.ratios(),
        "marginal_effects": result.get_margeff(),
        "first_difference": result.first_difference({"x": 0}, {"x": 1}),
        "table": result.summary(),
        "study": (study := hessfix.monte_carlo(simulate, replicates=8, truth=[0, 2], **small)),
        "study_summary": study.summary(),
        "groups": hessfix.rescue_groups(rows(), "site", model, **small),
        "repair": hessfix.repair_corr(matrix),
        "factorization": hessfix.generalized_cholesky(matrix),
        "firth": hessfix.firth(model()),
    }


def _quantities(stored):
    return [stored.mean, stored.sd, stored.conf_int(0.1), stored.draws.iloc[:3], stored.determined]


NUMBERS = {
    "result": lambda stored: [stored.params, stored.bse, stored.conf_int(), stored.sensitivity, stored.modes],
    "prior": lambda stored: [[term.scale, term.df, term.center] for term in stored.terms],
    "diagnosis": lambda stored: [len(stored.findings), len(stored.unidentified), stored.ok],
    **dict.fromkeys(["contrasts", "ratios", "marginal_effects", "first_difference"], _quantities),
    "table": lambda stored: [float(cell or "nan") for cell in stored.cells["mean"]],
    "study": lambda stored: [stored.replicates[["estimate", "se", "lower", "upper"]], stored.seed],
    "study_summary": lambda stored: [stored.table[["n", "bias", "coverage"]]],
    "groups": lambda stored: [stored.table[["estimate", "se"]], stored["a"].params],
    "repair": lambda stored: [stored.matrix],
    "factorization": lambda stored: [stored.factor, stored.shift],
    "firth": lambda stored: [stored.params, stored.cov_params(), stored.pvalues, stored.conf_int()],
}


def numbers(name, stored):
    return np.concatenate([np.asarray(part, dtype=float).ravel() for part in NUMBERS[name](stored)]).tolist()


if __name__ == "__main__":
    import public_types  # so that no pickle names `__main__`

    folder, made = Path(sys.argv[1]), public_types.objects()
    for name, thing in made.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=4))
    (folder / "numbers.json").write_text(json.dumps({name: numbers(name, thing) for name, thing in made.items()}))
