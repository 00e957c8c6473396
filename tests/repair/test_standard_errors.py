import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hessfix import InputError, corr_se

COV = pd.DataFrame([[4, 1, -1], [1, 1, 0], [-1, 0, 9.0]], list("abc"), list("abc"))


@pytest.mark.parametrize("df", [1e3, 1e12])
def test_large_df_gives_root_two_times_the_usual_error(df):
    r = COV / np.sqrt(np.outer(np.diag(COV), np.diag(COV)))
    pd.testing.assert_frame_equal(corr_se(COV, df, rng=0), np.sqrt(2 / df) * (1 - r**2), rtol=0.03, atol=0)


def test_small_df_matches_scipys_two_stages():
    rng = np.random.default_rng(0)
    draws = np.array([stats.invwishart.rvs(6, s, random_state=rng) for s in stats.wishart.rvs(6, COV, 4000, rng)])
    expected = np.std(draws[:, 0, 1] / np.sqrt(draws[:, 0, 0] * draws[:, 1, 1]))
    assert corr_se(COV, 6, rng=1).loc["a", "b"] == pytest.approx(expected, rel=0.05)


def test_a_ratio_of_variances_matches_the_delta_method():
    result = corr_se(COV, 2000, statistic=lambda v: v.loc["b", "b"] / v.loc["a", "a"], draws=4000, rng=0)
    assert result == pytest.approx(0.25 * np.sqrt(2 * 4 * (1 - 0.5**2) / 2000), rel=0.05)


def test_a_statistic_keeps_its_shape_and_labels():
    variances = corr_se(COV, 2000, statistic=lambda v: pd.Series(np.diag(v), v.index), draws=4000, rng=0)
    assert list(variances.index) == list("abc")
    assert_allclose(variances, np.diag(COV) * np.sqrt(4 / 2000), rtol=0.05)
    assert_allclose(corr_se(COV.to_numpy(), 2000, statistic=np.diag, draws=4000, rng=0), variances)


def test_a_seed_repeats_and_units_do_not_matter():
    assert_array_equal(corr_se(COV, 30, draws=50, rng=3), corr_se(COV, 30, draws=50, rng=3))
    scaled = COV * np.outer([1e-6, 1, 1e6], [1e-6, 1, 1e6])
    assert_allclose(corr_se(scaled, 30, draws=50, rng=3), corr_se(COV, 30, draws=50, rng=3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cov": [[1, 2], [2, 1]]}, "Repair it first"),
        ({"df": 2}, "number of variables, 3"),
        ({"df": np.inf}, "`df` must be"),
        ({"draws": 1}, "`draws` must be"),
        ({"rng": "seed"}, "`rng` must be"),
        ({"statistic": "ratio"}, "must be a function"),
        ({"statistic": lambda v: np.nan}, "not a finite number"),
        ({"statistic": lambda v: "text"}, "must return numbers"),
        ({"statistic": np.trace, "df": 5}, "must exceed 6"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        corr_se(**{"cov": COV, "df": 50, **arguments})
