"""Polars and pyarrow frames give what pandas frames give, names and dates included."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal

import factorpricing as fp

pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")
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


@pytest.fixture
def small(french):
    return french.returns.iloc[:60, :5], french.factors["MktRF"].iloc[:60]


def assert_same_fit(frame, returns, factor):
    found = fp.TimeSeriesModel(frame, factor, align="overlap").fit()
    expected = fp.TimeSeriesModel(returns, factor, align="overlap").fit()
    assert_series_equal(found.alphas, expected.alphas)


def test_what_pandas_stored_is_no_asset(small):
    returns, factor = small
    assert_same_fit(pa.Table.from_pandas(returns), returns, factor)
    assert_same_fit(pl.from_pandas(returns.reset_index()), returns, factor)
    filtered = pa.Table.from_pandas(columns(returns).drop(index=5))
    for frame in (filtered, pl.from_arrow(filtered).with_row_index()):
        assert_same_fit(frame, returns.drop(index=returns.index[5]), factor)


def test_consecutive_years_stay_dates(small):
    years = pd.RangeIndex(1960, 2020, name="year")
    returns = small[0].set_axis(years)[1:]
    factor = small[1].set_axis(years)[:-1]
    expected = fp.TimeSeriesModel(returns[:-1].to_numpy(), factor[1:].to_numpy()).fit()
    other = pl.from_pandas(factor.reset_index())
    for frame in (pl.from_pandas(returns.reset_index()), pa.Table.from_pandas(returns)):
        found = fp.TimeSeriesModel(frame, other, align="overlap").fit()
        assert_allclose(found.alphas, expected.alphas)


def test_the_dates_are_chosen_as_in_a_file(small):
    returns, factor = small
    dates = returns.index
    lagged = returns.assign(datadate=(dates - 6).to_timestamp())
    for frame, left_out in [
        (lagged.assign(date=dates.to_timestamp()), "datadate"),
        (returns.assign(year=dates.year, month=dates.month), "month"),
    ]:
        with pytest.warns(UserWarning, match=f"'{left_out}' hold dates too"):
            assert_same_fit(pl.from_pandas(frame), returns, factor)
    with pytest.raises(ValueError, match="'datadate', 'rdq' could each be the dates"):
        fp.TimeSeriesModel(
            pl.from_pandas(lagged.assign(rdq=dates.to_timestamp())), factor
        )
