"""The CPU time of small, broken fits and of weekly SARIMAX with gaps.

The unit is one healthy statsmodels logit of a million rows and 20 columns, measured in the same run.
"""

import argparse
import time
import warnings

import numpy as np
import statsmodels.api as sm
from scipy import special
from statsmodels.discrete.truncated_model import TruncatedLFNegativeBinomialP

import hessfix


def seconds(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def unit():
    rng = np.random.default_rng(0)
    exog = sm.add_constant(rng.normal(size=(1_000_000, 19)))
    endog = rng.binomial(1, special.expit(exog @ np.full(20, 0.1)))
    return min(seconds(lambda: sm.Logit(endog, exog).fit(disp=0))[0] for _ in range(3))


def broken_counts(rng):
    """Nearly all zero, with one wild count, or with too little spread; and a continuous column or a rare dummy."""
    size, mean = rng.integers(6, 40), rng.uniform(1, 20)
    counts = [
        rng.poisson(mean, size) * (rng.random(size) < 0.15),
        rng.poisson(mean, size) + 150 * (np.arange(size) == 1),
        rng.binomial(int(mean) + 2, 0.7, size),
    ][rng.integers(3)]
    column = rng.normal(size=size) if rng.random() < 0.5 else 1.0 * (np.arange(size) < 2)
    return counts, sm.add_constant(column)


def gamma(counts, exog, rng):
    rows, links = rng.integers(4, 9), sm.families.links
    link = links.Log() if rng.random() < 0.7 else links.InversePower()
    return sm.GLM(rng.gamma(2, size=rows), np.resize(exog, (rows, 2)), sm.families.Gamma(link))


SMALL = {
    "NB2": lambda counts, exog, rng: sm.NegativeBinomial(counts, exog),
    "NB1": lambda counts, exog, rng: sm.NegativeBinomial(counts, exog, loglike_method="nb1"),
    "Generalized Poisson": lambda counts, exog, rng: sm.GeneralizedPoisson(counts, exog),
    "Truncated NB": lambda counts, exog, rng: TruncatedLFNegativeBinomialP(np.maximum(counts, 1), exog),
    "Zero-inflated NB": lambda counts, exog, rng: sm.ZeroInflatedNegativeBinomialP(counts, exog[:, :1]),
    "Gamma": gamma,
}


def answer(model, prior="auto"):
    result = hessfix.rescue(model, prior=prior, rng=0)
    str(result.summary())
    return result.reliable


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=30, help="of each small model")
    parser.add_argument("--prior", default="auto")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    one = unit()
    print(f"The unit is {one:.2f} s. Times include the first summary.")
    print(f"{'Model':<34}{'median':>8}{'slowest':>9}{'reliable':>10}")

    def report(name, models):
        times, reliable = zip(
            *(seconds(lambda model=model: answer(model, args.prior)) for model in models), strict=True
        )
        print(
            f"{name:<34}{np.median(times) / one:8.2f}{max(times) / one:9.2f}{sum(reliable):7}/{len(models)}", flush=True
        )

    for name, build in SMALL.items():
        generators = map(np.random.default_rng, range(args.fits))
        report(name, [build(*broken_counts(rng), rng) for rng in generators])
    co2 = sm.datasets.co2.load_pandas().data.co2.to_numpy()
    for series in (co2[:312], co2):
        model = sm.tsa.SARIMAX(series, order=(1, 1, 1), seasonal_order=(0, 1, 1, 52))
        report(f"SARIMAX, {len(series)} weeks, {np.isnan(series).sum()} missing", [model])


if __name__ == "__main__":
    main()
