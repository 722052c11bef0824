"""Values that are not data, and data in the wrong units."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import factorpricing as fp
from factorpricing.exceptions import collected


@pytest.fixture
def decimals(french):
    return french.returns.iloc[-120:] / 100, french.factors.iloc[-120:, :2] / 100


@pytest.mark.parametrize("code", [-44, -55, -66, -77, -88, -99])
def test_codes_among_decimals_but_not_among_percent(decimals, code):
    returns, factors = decimals
    percent = 100 * returns
    returns.iloc[5, 3] = percent.iloc[5, 3] = code
    with pytest.raises(ValueError, match=f"'Enrgy'.* {code} at 2007-09"):
        fp.TwoPassModel(returns, factors, missing="available")
    with pytest.warns(fp.MissingDataWarning, match="code"):
        fp.TwoPassModel(returns - 0.003, factors)
    assert fp.TwoPassModel(percent, 100 * factors).nobs == 120


@pytest.mark.parametrize("loss", [-100, -100.3])
def test_a_total_loss_is_data(french, loss):
    returns = french.returns.iloc[:60].copy()
    returns.iloc[30:, 0] = [loss, *[np.nan] * 29]
    assert (
        fp.TwoPassModel(returns, french.factors.iloc[:60], missing="available").nassets
        == 30
    )


def test_stocks_that_do_not_trade(decimals):
    returns, factors = decimals
    brief, stale = (pd.Series(0.0, returns.index[:count]) for count in (3, 20))
    with pytest.warns(fp.MissingDataWarning, match="fewer than min_periods"):
        model = fp.TwoPassModel(
            returns.assign(a=brief, b=brief, c=stale), factors, missing="available"
        )
    with pytest.warns(fp.MissingDataWarning, match="explain 'c' exactly"):
        res = model.fit("wls")
    assert_allclose(res.params, fp.TwoPassModel(returns, factors).fit("wls").params)


def test_an_empty_dummy_costs_no_period(decimals):
    returns, factors = decimals
    returns.iloc[:80, 0] = np.nan
    dummy = pd.Series(np.eye(30)[0], returns.columns, name="mining")
    with pytest.warns(fp.MissingDataWarning, match="'mining' is zero.* 80 periods"):
        res = fp.TwoPassModel(returns, factors, True, dummy, "available").fit(
            "ols", "fama-macbeth"
        )
    slopes = res.premia_by_period["mining"].dropna()
    assert (res.nobs, len(slopes)) == (120, 40)
    assert_allclose(
        [res.params["mining"], res.bse["mining"]],
        [slopes.mean(), slopes.sem()],
        rtol=0.01,
    )


def euler(params, data):
    return (params[0] * np.exp(-params[1] * data[:, 0]))[:, None] * data[:, 1:]


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda r, f: fp.TwoPassModel(r, 100 * f), "percent and the other in decimals"),
        (lambda r, f: fp.SDFModel(100 * r, f), "percent and the other in decimals"),
        (
            lambda r, f: fp.TwoPassModel(r.assign(Manuf=100 * r.Manuf), f),
            "'Manuf' moves",
        ),
        (
            lambda r, f: fp.TwoPassModel(
                r.where(r < 0.1), 100 * f, missing="available"
            ),
            "average asset",
        ),
        (lambda r, f: fp.TwoPassModel((1 + r).cumprod(), f), "like prices"),
        (
            lambda r, f: fp.TwoPassModel(r, f.assign(R_F=np.linspace(0.004, 0, 120))),
            "risk-free",
        ),
        (lambda r, f: fp.SDFModel(r, f, prices=1), "gross return"),
        (lambda r, f: fp.SDFModel(1 + r, f), "gross return"),
        (lambda r, f: fp.compound(r, "Q"), "percent=False"),
        (lambda r, f: fp.compound(0 * r + 0.3, "Q", False), "percent=True"),
        (
            lambda r, f: fp.GMMModel(r.to_numpy(), euler, {"beta": 1, "gamma": 2}),
            "'beta' only scales",
        ),
    ],
)
def test_wrong_units_warn(decimals, call, message):
    with pytest.warns(fp.UnitsWarning, match=message):
        call(*decimals)


@pytest.mark.filterwarnings("ignore::factorpricing.MissingDataWarning", "ignore:Line")
def test_real_files_used_rightly_do_not_warn(data_dir, french):
    def read(name, **options):
        return fp.read_table(data_dir / name, **options)

    hkm = read("he_kelly_manela/quarterly.csv")
    assets = hkm.filter(regex=r"_\d\d$").sub(hkm["rf"], axis=0)
    lettau = read("lettau_ludvigson_rebuilt.csv")
    daily = read("publishers/ff3_daily.csv")
    pairs = [
        (
            unit * assets.filter(like=kind).dropna(),
            unit * hkm[["intermediary_capital_risk_factor", "mkt_rf"]],
        )
        for unit in (1, 100)
        for kind in {name[:-3] for name in assets} - {"All"}
    ] + [
        (lettau.filter(regex="^S"), lettau.iloc[:, :3]),
        (read("factor_zoo/zoo_returns.csv"), read("factor_zoo/zoo_factors.csv")),
        (
            read("publishers/osap_wide.csv"),
            read("publishers/q5.csv").drop(columns="R_F"),
        ),
        (read("publishers/kozak_ret10_value.csv"), french.factors / 100),
        (french.returns, read("publishers/liq.txt")),
        (
            french.returns,
            read("publishers/fredmd.csv")[["INDPRO", "CPIAUCSL", "GS10"]].pct_change(),
        ),
    ]
    for returns, factors in pairs:
        assert (
            fp.TwoPassModel(returns, factors, missing="available", align="overlap").nobs
            > 40
        )
    for frame, percent in [
        (daily, True),
        (daily["RF"], True),
        (assets, False),
        (hkm["rf"], False),
    ]:
        assert len(fp.compound(frame, "Y", percent)) > 40


def quiet_cases():
    """Data that are in the right units, though they may not look it."""
    rng = np.random.default_rng(0)
    months = pd.period_range("2000-01", periods=240, freq="M")
    market = rng.normal(0.005, 0.045, (240, 1))
    noise = rng.standard_normal((240, 6))
    stocks = market * np.linspace(0.8, 1.2, 6) + 0.01 * noise
    standard = (market - market.mean()) / market.std(ddof=1)
    rate = 0.003 + 0.002 * np.sin(np.arange(240) / 25)[:, None] + 1e-4 * noise
    bond_index = 40 * market
    maturities = np.array([0.01, 0.03, 0.1, 0.3, 0.6, 1.2])
    calls = np.maximum(market * np.linspace(30, 70, 6) + 0.1 * noise, -1)
    return {
        "standardized": (stocks, standard),
        "standardized earlier": (pd.DataFrame(stocks, months)[30:], standard[30:]),
        "demeaned": (stocks, 100 * (market - market.mean())),
        "bills": (rate, market),
        "bills in percent": (100 * rate, 100 * market),
        "quarterly bills in percent": (400 * rate, 100 * market),
        "a yield curve": ((bond_index + 0.3 * noise) * maturities, bond_index),
        "short bonds": (0.3 + 0.01 * (bond_index + 0.3 * noise), bond_index),
        "options": (calls, market),
    }


@pytest.mark.parametrize("case", quiet_cases())
def test_right_units_are_quiet(case):
    with collected() as messages:
        fp.TwoPassModel(*quiet_cases()[case])
    assert not messages


def test_right_payoffs_and_compounding_are_quiet():
    cases = quiet_cases()
    bills, market = cases["bills"]
    calls = cases["options"][0]
    puts = 3.0 * (market + 0.01 * np.arange(6) < -0.05)
    months = pd.period_range("2000-01", periods=240, freq="M")
    with collected() as messages:
        fp.SDFModel(1 + bills, market, prices=1)
        fp.SDFModel(puts[:, :3], market, prices=1)
        fp.compound(pd.DataFrame(calls, months), "Q", percent=False)
        fp.compound(pd.DataFrame(cases["a yield curve"][0], months), "Q")
    assert not messages


def test_daily_percent_is_not_taken_for_a_standardized_factor():
    rng = np.random.default_rng(0)
    market = pd.Series(rng.normal(0.03, 1.05, 500), pd.bdate_range("2020", periods=500))
    returns = (market.to_numpy()[:, None] + 0.3 * rng.standard_normal((500, 4))) / 100
    with pytest.warns(fp.UnitsWarning, match="in percent.*allow='units'"):
        fp.TwoPassModel(returns, market)


def test_low_prices_are_told_from_gross_returns(decimals):
    returns, factors = decimals
    with pytest.warns(fp.UnitsWarning, match="like prices"):
        fp.TwoPassModel((1 + returns - returns.mean()).cumprod(), factors)


def test_true_values_that_equal_codes_are_not_refused(decimals):
    returns, factors = decimals
    surprises = np.zeros(120)
    surprises[[5, 30, 61, 90]] = 25, -44, -12, 8
    assert fp.TwoPassModel(returns, factors.assign(bp=surprises)).nobs == 120
    leverage = 100 * factors
    leverage.iloc[5, 1] = -100.59
    assert fp.TwoPassModel(100 * returns, leverage).nobs == 120
    returns.iloc[[5, 9], 0] = -0.9999, -0.7
    with pytest.warns(fp.MissingDataWarning, match="allow='codes'"):
        assert fp.TwoPassModel(returns, factors).nobs == 120


@pytest.mark.parametrize(
    "numbers",
    [
        np.arange(120),
        np.arange(120)[::-1] + 700,
        np.random.default_rng(0).permutation(120),
        30 * np.arange(120) - 900,
    ],
)
def test_row_numbers_are_not_an_asset(decimals, numbers):
    returns, factors = decimals
    with pytest.raises(ValueError, match=r"'n'.*numbers the rows.*'row_numbers'"):
        fp.TwoPassModel(returns.assign(n=numbers), factors)
    with pytest.raises(ValueError, match="numbers the rows"):
        fp.TwoPassModel(returns, factors.assign(index=numbers))
    assert fp.TwoPassModel(returns, factors.assign(trend=numbers)).nfactors == 3
