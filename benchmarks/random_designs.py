"""Judge every kind of number that the default prints, beside Firth's, over designs that are drawn at random.

    python benchmarks/random_designs.py [KIND ...] [--designs N] [--seed S]

It prints the tables of docs/accuracy.md. Every design has ordinary columns, and an exposure that few rows have.
"""

import argparse
import warnings
import zlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, special
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.miscmodels.ordinal_model import OrderedModel

import hessfix

SAMPLING = {"ess": 400, "draws": 500}  # the sampler then adds a quarter of a percent to a squared error
LARGE = 2.5  # an odds ratio of 12
HARM = 0.2  # an estimate above this reads as harm


class Sample(NamedTuple):
    model: Any
    truth: pd.Series  # of the coefficients that are judged, with the exposure last
    events: np.ndarray | None  # none of which may fall among the exposed
    observed: np.ndarray | None = None  # what the last column of the predictions predicts
    expected: float = np.nan  # the true mean of that


def columns(rng, rows, count, exposed):
    """Return normal, log-normal and 0/1 columns that are correlated, the exposure, and the true coefficients."""
    rows, count = rng.integers(*rows), rng.integers(*count)
    latent = 0.4 * rng.normal(size=(rows, 1)) + 0.9 * rng.normal(size=(rows, count + 1))
    shapes = [lambda z: z, lambda z: 1.0 * (z > 0.4), lambda z: np.exp(0.7 * z) / 1.5]
    kinds = [0, *rng.choice(3, count - 1, p=[0.4, 0.4, 0.2])]
    x = pd.DataFrame({f"x{j}": shapes[kind](latent[:, j]) for j, kind in enumerate(kinds)})
    x["exposed"] = 1.0 * (latent[:, -1].argsort().argsort() < rng.integers(*exposed))
    slopes = rng.choice([0, 0.4, -0.4, 0.8, -0.8], count) * (rng.random(count) < 6 / count)
    return x, pd.Series([*slopes, rng.choice([0, 0, 1, -1, LARGE, -LARGE])], x.columns)


def at_rate(inverse, index, rate):
    return inverse(index + optimize.brentq(lambda level: inverse(index + level).mean() - rate, -30, 30))


def binary(rows, count, exposed, rates, model=sm.Logit, inverse=special.expit, scale=1.0):
    def draw(rng):
        x, truth = columns(rng, rows, count, exposed)
        mean = at_rate(inverse, x.to_numpy() @ truth * scale, rng.uniform(*rates))
        y = rng.binomial(1, mean)
        return Sample(model(y, x.assign(const=1.0)), truth * scale, y, y, mean.mean())

    return draw


def poisson(rng):
    x, truth = columns(rng, (200, 800), (2, 6), (3, 40))
    years = rng.uniform(0.2, 3, len(x))
    mean = at_rate(np.exp, x.to_numpy() @ truth + np.log(years), rng.uniform(15, 60) / len(x))
    y = rng.poisson(mean)
    return Sample(sm.Poisson(y, x.assign(const=1.0), exposure=years), truth, y, y, mean.mean())


def panel(rng):
    x, truth = columns(rng, (100, 240), (2, 4), (4, 15))
    units = np.arange(len(x)) // rng.integers(5, 10)
    effects = rng.normal(size=len(x))[units]
    x["x0"] += effects / 2
    mean = at_rate(special.expit, x.to_numpy() @ truth + effects, rng.uniform(0.15, 0.5))
    y = rng.binomial(1, mean)
    return Sample(sm.Logit(y, x.join(pd.get_dummies(units, prefix="unit", dtype=float))), truth, y, y, mean.mean())


def negative_binomial(rng):
    x, truth = columns(rng, (50, 250), (2, 5), (4, 12))
    mean, alpha = at_rate(np.exp, x.to_numpy() @ truth, rng.uniform(0.5, 3)), rng.choice([1e-6, 0.4, 1.2])
    y = rng.poisson(mean * rng.gamma(1 / alpha, alpha, len(x)))
    return Sample(sm.NegativeBinomial(y, x.assign(const=1.0)), truth, y, y, mean.mean())


def zero_inflated(rng):
    x, truth = columns(rng, (200, 600), (2, 4), (4, 15))
    z, slope = pd.DataFrame({"const": 1.0, "z": rng.exponential(3, len(x))}), rng.choice([0, -0.3, -0.8])
    mean, present = at_rate(np.exp, x.to_numpy() @ truth, rng.uniform(1.5, 4)), special.expit(-slope * z.z.to_numpy())
    y = rng.poisson(mean) * rng.binomial(1, present)
    model = sm.ZeroInflatedPoisson(y, x.assign(const=1.0), exog_infl=z)
    return Sample(model, pd.concat([pd.Series({"inflate_z": slope}), truth]), y, y, (mean * present).mean())


def hurdle(rng):
    x, truth = columns(rng, (120, 400), (2, 4), (4, 15))
    passing = at_rate(lambda index: -np.expm1(-np.exp(index)), x.to_numpy() @ truth, rng.uniform(0.15, 0.5))
    mean = at_rate(np.exp, x.to_numpy() @ truth / 2, rng.uniform(1, 3))
    first = -np.log1p(rng.random(len(x)) * np.expm1(-mean))  # the time of the first event, given that there is one
    y = (1 + rng.poisson(mean - first)) * rng.binomial(1, passing)
    truth = pd.concat([truth[:-1] / 2, truth.add_prefix("zm_")])
    return Sample(HurdleCountModel(y, x.assign(const=1.0)), truth, y, y, (passing * mean / -np.expm1(-mean)).mean())


def multinomial(rng):
    x, truth = columns(rng, (90, 400), (2, 6), (4, 15))
    middle = rng.choice([0, 0.5, -0.5], len(truth))
    odds = np.exp(x.to_numpy() @ middle - 0.5)
    last = at_rate(special.expit, x.to_numpy() @ truth - np.log1p(odds), rng.uniform(0.07, 0.3))
    y = np.where(rng.random(len(x)) < last, 2, rng.binomial(1, odds / (1 + odds)))
    truth = pd.concat([pd.Series(middle, x.columns)[:-1].add_prefix("1:"), truth.add_prefix("2:")])
    return Sample(sm.MNLogit(y, x.assign(const=1.0)), truth, y == 2, y == 2, last.mean())


def ordered(rng):
    x, truth = columns(rng, (50, 300), (2, 8), (4, 12))
    index, above = x.to_numpy() @ truth, rng.uniform(0.2, 0.7)
    shares = np.array([at_rate(special.expit, index, above * part) for part in (1, 0.6, 0.3)])
    y = (rng.random(len(x)) < shares).sum(axis=0)
    return Sample(OrderedModel(y, x, distr="logit"), truth, y, y == y.max(), shares[y.max() - 1].mean())


def cox(rng):
    x, truth = columns(rng, (60, 400), (2, 7), (4, 15))
    wait = rng.exponential(np.exp(-x.to_numpy() @ truth))
    end = np.sort(wait)[rng.integers(15, 50)]
    return Sample(sm.PHReg(np.minimum(wait, end), x, status=1 * (wait <= end)), truth, wait <= end)


def conditional(rng):
    x, truth = columns(rng, (120, 300), (2, 6), (4, 15))
    size = 4
    x = x[: len(x) // size * size]
    utility = (x.to_numpy() @ truth + rng.gumbel(size=len(x))).reshape(-1, size)
    y = (utility == utility.max(axis=1, keepdims=True)).ravel()
    return Sample(ConditionalLogit(1 * y, x, groups=np.arange(len(x)) // size), truth, y)


def mixed(rng):
    x, truth = columns(rng, (40, 120), (2, 4), (4, 12))
    groups = np.arange(len(x)) % rng.integers(5, 15)
    level, slope = (rng.choice([0, 0.3, 1]) * rng.normal(size=15)[groups] for _ in range(2))
    y = x.to_numpy() @ truth + level + slope * x.x0.to_numpy() + rng.normal(size=len(x))
    x = x.assign(const=1.0)
    return Sample(sm.MixedLM(y, x, groups, exog_re=x[["const", "x0"]]), truth, None)


KINDS = {
    "small": ("Logit, 25 to 80 rows", binary((25, 80), (2, 4), (4, 12), (0.2, 0.6))),
    "wide": ("Logit, 15 to 30 slopes", binary((150, 250), (15, 30), (4, 12), (0.25, 0.5))),
    "rare": ("Logit, rare events", binary((500, 1000), (2, 8), (3, 50), (0.02, 0.05))),
    "panel": ("Logit, 10 to 50 units", panel),
    "probit": ("Probit", binary((40, 300), (2, 6), (4, 15), (0.1, 0.5), sm.Probit, special.ndtr, 1 / 1.7)),
    "poisson": ("Poisson, rare events", poisson),
    "negbin": ("Negative binomial", negative_binomial),
    "inflated": ("Zero-inflated Poisson", zero_inflated),
    "hurdle": ("Poisson hurdle", hurdle),
    "multinomial": ("Multinomial", multinomial),
    "ordered": ("Ordered logit", ordered),
    "cox": ("Cox, 15 to 50 failures", cox),
    "conditional": ("Conditional logit", conditional),
    "mixed": ("Mixed, random slope", mixed),
}


def last_column(values):
    return np.reshape(np.asarray(values), (len(values), -1))[:, -1]


def replicate(kind, number):
    """Return a row for each coefficient, and the figures of the fit."""
    data_rng, sampler_rng = np.random.default_rng([zlib.crc32(kind.encode()), number]).spawn(2)
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("ignore")
        model, truth, events, observed, expected = KINDS[kind][1](data_rng)
        result = hessfix.rescue(model, rng=sampler_rng, progress=False, **SAMPLING)
        try:
            peer = hessfix.firth(model)
        except hessfix.UnsupportedModelError:
            peer = None
        rows = pd.DataFrame({"truth": truth, "is_exposure": truth.index == truth.index[-1]})
        low, high = result.conf_int().loc[truth.index].to_numpy().T
        rows = rows.assign(default=result.params, covers=(low < truth) & (truth < high), p=result.pvalues)
        rows["firth"] = np.nan if peer is None else peer.params
        fit = {"reliable": result.reliable}
        if peer is not None:
            low, high = peer.conf_int(cols=truth.index[-1]).iloc[0]
            fit["firth_covers"] = low < truth.iloc[-1] < high
        fit |= {"is_large": truth.iloc[-1] > 1.2, "covers": rows.covers.iloc[-1]}
        if events is not None and not np.asarray(model.exog)[:, _exposure(model)] @ events:
            fit |= {"harm": rows.default.iloc[-1] > HARM}
            fit |= {} if peer is None else {"firth_harm": rows.firth.iloc[-1] > HARM}
        if observed is not None:
            average = result.avg_predictions()
            low, high = average.conf_int().iloc[-1]
            fit |= {"total": average.mean.iloc[-1] / observed.mean(), "rate_covers": low < expected < high}
            fit |= {} if peer is None else {"firth_total": last_column(peer.predict()).mean() / observed.mean()}
    return rows, fit


def _exposure(model):
    return list(model.data.orig_exog.columns).index("exposed")


def run(kind, designs, seed=0):
    rows, fits = zip(*(replicate(kind, number) for number in range(seed, seed + designs)), strict=True)
    figures = ["harm", "firth_harm", "firth_covers", "total", "firth_total", "rate_covers"]
    fits = pd.DataFrame(fits)
    return pd.concat(rows, ignore_index=True), fits.reindex(columns=fits.columns.union(figures)).astype(float)


def error_ratio(rows):
    """Return the default's root mean squared error over Firth's."""
    return np.linalg.norm(rows.default - rows.truth) / np.linalg.norm(rows.firth - rows.truth)


def percent(values):
    return f"{100 * values.mean():.0f}" if values.count() else ""


def ratio(value):
    return f"{value:.2f}" if np.isfinite(value) else ""


def beside(ours, theirs):
    return f"{ours} ({theirs})" if theirs else ours


def table(titles, rows):
    lines = [["Model", *titles], ["---"] + ["--:"] * len(titles), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def report(studies):
    usual, exposure = [], []
    for kind, (rows, fits) in studies.items():
        slopes, exposed, large = rows[~rows.is_exposure], rows[rows.is_exposure], fits.is_large.to_numpy() > 0
        usual.append(
            [
                KINDS[kind][0],
                percent(fits.reliable),
                percent(slopes.covers),
                ratio(error_ratio(slopes)),
                percent(rows.p[rows.truth == 0].dropna() < 0.05),
                beside(ratio(fits.total.median()), ratio(fits.firth_total.median())),
                percent(fits.rate_covers),
            ]
        )
        cells = [KINDS[kind][0], str(fits.harm.count() or ""), beside(percent(fits.harm), percent(fits.firth_harm))]
        for some in (~large, large):
            cells += [beside(percent(fits.covers[some]), percent(fits.firth_covers[some]))]
            cells += [ratio(error_ratio(exposed[some]))]
        exposure.append(cells)
    titles = [
        "Reliable",
        "Slopes cover",
        "Error",
        "False positives",
        "Predicted over observed",
        "Mean prediction covers",
    ]
    print(table(titles, usual), end="\n\n")
    titles = ["Samples with no event", "Of those, read as harm", "Covers", "Error", "Large harm: covers", "Error"]
    print(table(titles, exposure))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"by default all: {', '.join(KINDS)}")
    parser.add_argument(
        "--designs", type=int, default=300, help="of each kind; a third as many mixed models, which are slow"
    )
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for kind in set(arguments.kinds) - set(KINDS):
        parser.error(f"there is no kind {kind!r}. The kinds are {', '.join(KINDS)}.")
    counts = {kind: max(1, arguments.designs // (3 if kind == "mixed" else 1)) for kind in arguments.kinds or KINDS}
    report({kind: run(kind, count, arguments.seed) for kind, count in counts.items()})


if __name__ == "__main__":
    main()
