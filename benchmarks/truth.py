"""How near four estimators come to known parameters, and how often their 95% intervals cover them.

    python benchmarks/truth.py [DESIGN ...] [--replicates N] [--keep FOLDER]

It prints the two tables of docs/accuracy.md. With `--keep`, replicates are saved as they finish and are not run again;
delete a design's file to rerun it.
"""

import argparse
import sys
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from truth_designs import DESIGNS

import hessfix

SAMPLING = {"ess": 400, "draws": 500}  # the sampler then adds a quarter of a percent to a squared error
NO_ANSWER = (np.nan, np.nan, np.nan, False)


def rescued(design, model, rng, prior):
    result = hessfix.rescue(model, prior=prior, rng=rng, progress=False, **SAMPLING, **design.options(model))
    return result.params[design.target], *result.conf_int().loc[design.target], result.reliable


def penalized(design, model, rng):
    result = hessfix.firth(model)
    interval = result.conf_int(cols=design.target).iloc[0]
    return result.params[design.target], *interval, result.reliable


def maximum_likelihood(design, model, rng):
    """statsmodels' own estimate, wherever its optimizer stops, and Wald's interval."""
    names, kind = model.exog_names, type(model).__name__
    position = names.index("x") + len(names) * (kind == "HurdleCountModel")  # whose zero part comes first
    options = {"GLM": {}, "PHReg": {}}.get(kind, {"maxiter": 500, "disp": 0})
    fit = model.fit(**options, **({"method": "bfgs"} if kind == "OrderedModel" else {}), **design.options(model))
    interval = np.reshape(np.asarray(fit.conf_int()), (-1, 2))[position]
    converged = np.all(getattr(fit, "mle_retvals", {}).get("converged", getattr(fit, "converged", True)))
    return np.ravel(fit.params, "F")[position], *interval, bool(converged and np.isfinite(interval).all())


ESTIMATORS = {
    "Default": partial(rescued, prior="auto"),
    "Firth": penalized,
    "Minimal": partial(rescued, prior="minimal"),
    "ML": maximum_likelihood,  # last, since fitting changes a model
}


def replicate(name, number, estimators=tuple(ESTIMATORS)):
    """A row for each estimator that takes this model. All see the same data."""
    design, rows = DESIGNS[name], []
    data_rng, sampler_rng = np.random.default_rng([zlib.crc32(name.encode()), number]).spawn(2)
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("ignore")
        model = design.simulate(data_rng, design.slopes)
        for estimator in (one for one in estimators if one not in design.too_slow):
            try:
                answer = ESTIMATORS[estimator](design, model, sampler_rng)
            except (hessfix.HessfixError, np.linalg.LinAlgError, ValueError) as error:
                if estimator == "Firth" and isinstance(error, hessfix.UnsupportedModelError):
                    continue
                answer = NO_ANSWER
            rows.append((number, estimator, *np.subtract(answer[:3], design.slopes[0]), answer[3]))
    return pd.DataFrame(rows, columns=["replicate", "estimator", "error", "lower", "upper", "reliable"])


def run(name, replicates, folder=None, estimators=tuple(ESTIMATORS)):
    path = None if folder is None else folder / f"{name}.csv"
    parts = [pd.read_csv(path)] if path and path.exists() else []
    for number in range(parts[0].replicate.max() + 1 if parts else 0, replicates):
        parts.append(replicate(name, number, estimators))
        if path:
            parts[-1].to_csv(path, mode="a", header=not path.exists(), index=False)
    return pd.concat(parts).query("replicate < @replicates")


def mean_and_error(values):
    return values.mean(), values.std() / np.sqrt(values.count())


def performance(rows):
    """Each figure with its Monte Carlo error. A replicate with no interval does not cover."""
    square, square_error = mean_and_error(rows.error**2)
    return {
        "coverage": mean_and_error((rows.lower < 0) & (rows.upper > 0)),
        "bias": mean_and_error(rows.error),
        "rmse": (np.sqrt(square), square_error / (2 * np.sqrt(square))),
        "reliable": mean_and_error(rows.reliable),
    }


def rmse_ratio(rows, estimator, yardstick):
    """On the replicates that both answered, with the delta method's error for paired samples."""
    squares = rows.pivot(index="replicate", columns="estimator", values="error")[[estimator, yardstick]].dropna() ** 2
    ratio = np.sqrt(squares[estimator].mean() / squares[yardstick].mean())
    relative = squares / squares.mean()
    return ratio, ratio * mean_and_error(relative[estimator] - relative[yardstick])[1] / 2


def percent(value, error):
    return f"{100 * value:.1f} ± {100 * error:.1f}"


def plain(value, error):
    digits = 3 if error < 1 else 0
    return f"{value:,.{digits}f} ± {error:,.{digits}f}"


def table(titles, rows, labels):
    lines = [titles, ["---"] * labels + ["--:"] * (len(titles) - labels), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def report(studies):
    overview, details = [], []
    for name, rows in studies.items():
        figures = {estimator: performance(own) for estimator, own in rows.groupby("estimator", sort=False)}
        coverage = [f"{100 * figures[key]['coverage'][0]:.1f}" if key in figures else "" for key in ESTIMATORS]
        ratios = [plain(*rmse_ratio(rows, "Default", key)) if key in figures else "" for key in ("Firth", "ML")]
        overview.append([DESIGNS[name].description, *coverage, *ratios])
        for k, (estimator, own) in enumerate(figures.items()):
            label = f"`{name}`, {DESIGNS[name].slopes[0]:g}, {rows.replicate.nunique()}" * (k == 0)
            cells = [percent(*own["coverage"]), plain(*own["bias"]), plain(*own["rmse"]), percent(*own["reliable"])]
            details.append([label, estimator, *cells])
    print(table(["Design", *ESTIMATORS, "RMSE over Firth's", "RMSE over ML's"], overview, 1), end="\n\n")
    print(table(["Design, truth, replicates", "Estimator", "Covers, %", "Bias", "RMSE", "Reliable, %"], details, 2))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("designs", nargs="*", metavar="DESIGN", help=f"by default all: {', '.join(DESIGNS)}")
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    arguments, studies = parser.parse_args(), {}
    for name in set(arguments.designs) - set(DESIGNS):
        parser.error(f"there is no design {name!r}. The designs are {', '.join(DESIGNS)}.")
    if arguments.keep:
        arguments.keep.mkdir(parents=True, exist_ok=True)
    for name in arguments.designs or DESIGNS:
        print(name, file=sys.stderr, flush=True)
        studies[name] = run(name, arguments.replicates, arguments.keep)
    report(studies)


if __name__ == "__main__":
    main()
