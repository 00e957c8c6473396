"""New data are matched by name, whatever the names and the kind of table."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from hessfix import InputError
from hessfix.models import regression_of
from hessfix.models.prediction import Sample, read_rows

VALUES = np.column_stack([np.ones(9), np.random.default_rng(0).normal(size=(9, 3))])
NUMBERED, Y = pd.DataFrame(VALUES), VALUES[:, 3]
FITS_POLARS = not sm.__version__.startswith("0.14")
POLARS = pl.DataFrame({"x": VALUES[:, 1], "z": VALUES[:, 2], "y": Y, "g": list("abc") * 3})


def design(model, data):
    regression = regression_of(model)
    return read_rows(regression, regression.response(None), {"exog": data}, True, None, None).designs["exog"]


@pytest.mark.parametrize("fitted", [[0, 1, 2], [2, 0, 1], [1, 2], [0, 3]])
def test_integer_names(fitted):
    model = sm.OLS(Y, NUMBERED[fitted])
    for new in (NUMBERED, NUMBERED[sorted(fitted)], NUMBERED[fitted[::-1]], NUMBERED.to_dict("list")):
        assert_allclose(design(model, new), model.exog)
    assert_allclose(design(model, NUMBERED.iloc[2]), model.exog[[2]])
    assert (Sample(regression_of(model)).scenario({fitted[-1]: 5}, "").designs["exog"][:, -1] == 5).all()


def test_integer_names_that_are_absent_or_could_be_positions():
    with pytest.raises(InputError, match="lacks 2"):
        design(sm.OLS(Y, NUMBERED[[0, 1, 2]]), NUMBERED[[0, 1, 3]])
    assert_allclose(
        design(sm.OLS(Y, NUMBERED[[0, 1, 2]].set_axis([1, 2, 3], axis=1)), NUMBERED[[0, 1, 2]]), VALUES[:, :3]
    )
    with pytest.raises(InputError, match="by name or by position"):
        design(sm.OLS(Y, sm.add_constant(pd.DataFrame(VALUES[:, 1:3]))), NUMBERED[[0, 1, 2]])


def test_polars_columns_are_matched_by_name():
    for exog in [pd.DataFrame(VALUES[:, 1:3], columns=["x", "z"]), POLARS["x", "z"]][: 1 + FITS_POLARS]:
        for new in (POLARS["z", "g", "x"], POLARS.lazy(), POLARS.to_dict()):
            assert_allclose(design(sm.OLS(Y, exog), new), VALUES[:, 1:3])
    with pytest.raises(InputError, match="lacks z"):
        design(sm.OLS(Y, exog), POLARS["x", "y"])


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical, pl.Enum(["c", "b", "a"])])
def test_polars_through_a_formula(kind):
    data = POLARS.with_columns(pl.col("g").cast(kind))
    fitted = data if FITS_POLARS else pd.DataFrame(POLARS.to_dict(as_series=False))
    model = smf.ols("y ~ I(x - x.mean()) * g", fitted)
    assert_allclose(design(model, data[2:4]), model.exog[2:4])
    assert np.isnan(design(model, data[:2].with_columns(g=pl.Series(["a", None]).cast(kind)))).any(axis=1).tolist() == [
        0,
        1,
    ]
    changed = Sample(regression_of(model)).scenario({"g": "b"}, "").designs["exog"]
    assert_allclose(changed, design(model, data.with_columns(g=pl.lit("b"))))
