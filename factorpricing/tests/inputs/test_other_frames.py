"""Polars and pyarrow frames give what pandas frames give, names and dates included."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal

import factorpricing as fp

pl = pytest.importorskip("polars")
pytest.importorskip("pyarrow")
KINDS = {
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": lambda frame: pl.from_pandas(frame).to_arrow(),
}


def columns(frame, stamp=lambda dates: dates):
    return frame.set_axis(
        stamp(frame.index.to_timestamp()).rename("date")
    ).reset_index()


@pytest.fixture(params=KINDS)
def convert(request):
    return KINDS[request.param]


@pytest.mark.parametrize(
    "stamp",
    [
        lambda d: d,
        lambda d: pd.Index(d.date),
        lambda d: d.tz_localize("Asia/Tokyo"),
        lambda d: d.strftime("%Y-%m"),
        lambda d: 100 * d.year + d.month,
    ],
)
@pytest.mark.parametrize("Model", [fp.TwoPassModel, fp.SDFModel])
def test_dates_line_the_frames_up(Model, convert, stamp, french, three):
    returns = french.returns.iloc[:200, :8]
    found = Model(
        convert(columns(returns, stamp)),
        convert(columns(three.iloc[50:])),
        align="overlap",
    ).fit()
    assert_series_equal(
        found.alphas, Model(returns, three.iloc[50:], align="overlap").fit().alphas
    )


def test_frames_without_dates_keep_their_names(convert, french, three):
    expected = fp.TwoPassModel(french.returns, three).fit().params
    for returns in (french.returns, convert(french.returns)):
        assert_series_equal(
            fp.TwoPassModel(returns, convert(three)).fit().params, expected
        )


def test_formulas_long_frames_and_the_rest(convert, french, three):
    data = convert(columns(french.data))
    for Model, formula in [
        (fp.TwoPassModel, "Hlth + Money + Utils ~ SMB"),
        (fp.GMMModel, "Hlth ~ SMB | Money + Utils"),
    ]:
        assert_series_equal(
            Model.from_formula(formula, data).fit().params,
            Model.from_formula(formula, french.data).fit().params,
        )
    long = columns(french.returns).melt("date", var_name="asset", value_name="return")
    sizes = pd.DataFrame(
        {"asset": french.returns.columns, "size": np.arange(30.0) ** 2}
    )
    found = fp.TwoPassModel.from_long(
        convert(long), convert(columns(three)), characteristics=convert(sizes)
    )
    expected = fp.TwoPassModel(french.returns, three, True, sizes.set_index("asset"))
    assert_series_equal(found.fit().params, expected.fit().params)
    assert_allclose(fp.compound(convert(columns(three)), "Q"), fp.compound(three, "Q"))
