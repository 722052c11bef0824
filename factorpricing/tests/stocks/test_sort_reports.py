"""What a sort tells its user: its table, warnings and errors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import factorpricing as fp
from factorpricing.stocks.sorts import Cutoffs, sort

PANEL = fp.datasets.simulate_stocks(48, 200, rng=0).rename(columns={"permno": "asset"})
FACTORS = PANEL.groupby("date")[["mkt", "value"]].first()
MONTH = PANEL["date"].dt.month


def newey_west(series, factors=None):
    design = np.ones((len(series), 1))
    if factors is not None:
        design = np.c_[design, factors.loc[series.index]]
    fit = sm.OLS(series.to_numpy(), design).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    return [fit.params[0], fit.tvalues[0]]


@pytest.mark.parametrize("factors", [None, FACTORS])
def test_a_double_sorts_table_beside_statsmodels(factors):
    grid = sort(PANEL, {"size": 2, "bm": 3})
    table = grid.summary(factors, {"maxlags": 3}).to_frame(values=True)
    block = table.loc["Mean return" if factors is None else "Alpha"]
    r = grid.returns
    for (row, column), series in {
        ("2", "1"): r["size2_bm1"],
        ("1", "High-Low"): r["size1_bm3"] - r["size1_bm1"],
        ("High-Low", "2"): r["size2_bm2"] - r["size1_bm2"],
        ("High-Low", "High-Low"): r.iloc[:, [0, 2, 3, 5]] @ [1, -1, -1, 1],
    }.items():
        assert_allclose(block.loc[row, f"bm, {column}"], newey_west(series, factors))
    overall = table.loc["High-Low, averaged over the other groups", "size"]
    assert_allclose(overall, newey_west(grid.high_minus_low["size"], factors))
    own = PANEL[(grid.members == [2, 1]).all(axis=1)].groupby("date")
    assert_allclose(table.loc[("Stocks", "2"), "bm, 1"], own.size().mean())
    assert_allclose(table.loc[("Average bm", "2"), "bm, 1"], own["bm"].mean().mean())


def test_alphas_with_gaps_are_those_of_the_time_series_model():
    with pytest.warns(fp.MissingDataWarning, match="empty or too small"):
        grid = sort(PANEL[MONTH != 5], {"bm": [0.2, 0.6]}, min_assets=31)
    model = fp.TimeSeriesModel(grid.returns, FACTORS, "available", align="overlap")
    with pytest.warns(fp.MissingDataWarning, match="lags count calendar periods"):
        fit = model.fit(cov_kwds={"maxlags": 3})
    assert grid.returns["bm1"].isna().any()
    table = grid.summary(FACTORS, {"maxlags": 3}).to_frame(values=True)
    assert_allclose(table.loc["Alpha"].iloc[:, :3], [fit.params, fit.tvalues])


def test_the_risk_free_rate_lowers_the_means_and_not_the_spread():
    grid = sort(PANEL, {"bm": 2})
    rate = pd.Series(0.25, FACTORS.index)
    raw, excess = (
        grid.summary(risk_free=x).to_frame(values=True).iloc[0] for x in (None, rate)
    )
    assert_allclose(raw - excess, [0.25, 0.25, 0], atol=1e-12)
    with pytest.raises(ValueError, match="risk_free lacks 3 of"):
        grid.summary(risk_free=rate[3:])
    with pytest.warns(fp.MissingDataWarning, match="factors lack 3 of"):
        grid.summary(FACTORS[3:])


def test_a_triple_sorts_table_saves(tmp_path):
    by = {"is_nyse": "values", "size": Cutoffs([0]), "bm": 2}
    sort(PANEL, by).summary().save(tmp_path / "table.tex")
    text = (tmp_path / "table.tex").read_text()
    assert r"Mean return, is\_nyse True" in text
    assert "under 0" in text


def test_ties_that_empty_a_group_name_the_option():
    data = PANEL.assign(dummy=(PANEL["bm"] > 1).astype(int))
    with pytest.warns(fp.MissingDataWarning, match="Ties in 'dummy'.*ties='lower'"):
        sort(data, {"dummy": 2})
    assert sort(data, {"dummy": 2}, ties="lower").returns.equals(
        sort(data, {"dummy": "values"}).returns
    )


def test_ties_that_distort_a_group_warn_until_the_rule_is_named():
    data = PANEL.assign(signal=np.digitize(PANEL["bm"], [-1, 1]))
    with pytest.warns(UserWarning, match="uneven in 48 of 48 sorts.*'values'"):
        sort(data, {"signal": 2})
    sort(data, {"signal": 2}, ties="higher")
    sort(PANEL.round({"bm": 2}), {"bm": 5})


def test_drift_warns_of_decimals_taken_for_percent():
    with pytest.warns(fp.exceptions.UnitsWarning, match="percent=False"):
        sort(PANEL.assign(ret=PANEL["ret"] / 100), {"bm": 2}, hold=2, drift=True)


def test_groups_that_cannot_be_sorted_warn():
    industry = PANEL["industry"].where(PANEL.index >= 3)
    with pytest.warns(fp.MissingDataWarning, match="3 rows with no 'industry'"):
        sort(PANEL.assign(industry=industry), {"bm": 2}, within="industry")
    industry = PANEL["industry"].where(PANEL.index >= 3, 99)
    with pytest.warns(UserWarning, match="For 3 rows, the breakpoints within"):
        sort(PANEL.assign(industry=industry), {"bm": 2}, within="industry")


@pytest.mark.parametrize(
    "columns, options, message",
    [
        ({"bm": np.nan}, {}, "Every value of 'bm' is missing"),
        (
            {"bm": PANEL["bm"].where(MONTH == 6)},
            {"rebalance": "yearly"},
            "of July, .* in June. .*month=",
        ),
        (
            {"bm": PANEL["bm"].where(MONTH == 6), "size": PANEL["size"][MONTH == 7]},
            {"by": {"size": 2, "bm": 2}},
            "No row has all of",
        ),
        (
            {"bm": PANEL["bm"].where(MONTH == 6), "ret": PANEL["ret"][MONTH == 7]},
            {"weights": "mktcap_lag"},
            "No sorted stock has a return",
        ),
        ({"is_nyse": False}, {"reference": "is_nyse"}, "True for none"),
        ({"cap": 0}, {"weights": "cap"}, "positive 'cap'"),
        ({}, {"min_assets": 500}, "fewer than min_assets=500"),
        ({}, {"hold": 60}, "hold=60 needs .* more than 48"),
        ({}, {"hold": 0}, "at least 1"),
        ({}, {"ties": "low"}, "Did you mean 'lower'"),
        ({}, {"within": "bm"}, "its own groups"),
        ({}, {"by": {"bm": "values"}}, "distinct values"),
        ({"bm": 1}, {"by": {"bm": "values"}}, "only the value 1"),
        ({}, {"drift": True}, "hold= or rebalance="),
        ({}, {"drift": True, "hold": 2, "percent": False}, "over 100%.*percent="),
    ],
)
def test_an_error_names_the_true_cause(columns, options, message):
    with pytest.raises(ValueError, match=message):
        sort(PANEL.assign(**columns), **{"by": {"bm": 2}, **options})


@pytest.mark.parametrize("values", [[], [2, 1], [1, 1], [np.nan], "low", [[1, 2]]])
def test_cutoffs_must_rise(values):
    with pytest.raises(ValueError, match="rising order"):
        Cutoffs(values)
