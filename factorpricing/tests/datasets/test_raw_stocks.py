"""The simulator of raw returns and accounts."""

import numpy as np
from numpy.testing import assert_allclose

import factorpricing as fp


def test_market_values_grow_by_the_returns():
    monthly, _ = fp.datasets.simulate_raw_stocks(30, 50, gaps=0, rng=0)
    growth = 100 * monthly.groupby("permno")["mktcap"].pct_change().dropna()
    assert_allclose(growth, monthly["ret"][growth.index], atol=1e-9)


def test_firms_report_once_a_year_while_they_trade():
    monthly, accounts = fp.datasets.simulate_raw_stocks(60, 200, gaps=0, rng=0)
    months = 12 * accounts["date"].dt.year + accounts["date"].dt.month
    assert set(months.groupby(accounts["permno"]).diff().dropna()) == {12}
    assert set(accounts["date"].dt.month) == {3, 6, 9, 12}
    assert len(accounts.merge(monthly)) == len(accounts)


def test_the_momentum_score_earns_its_premium():
    monthly, _ = fp.datasets.simulate_raw_stocks(1500, 80, life=1e7, gaps=0, rng=0)
    returns = monthly.pivot(index="date", columns="permno", values="ret")
    ranks = np.log1p(returns / 100).rolling(11).sum().shift(2).dropna().rank(axis=1)
    scores = (ranks - ranks.stack().mean()) / ranks.stack().std()
    slopes = (scores * returns).mean(axis=1).dropna()
    # Winners tend to be larger and dearer, which costs them part of the other premia.
    assert 2 * slopes.sem() < slopes.mean() < 0.3 + 3 * slopes.sem()
