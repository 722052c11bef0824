import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import factorpricing as fp
from factorpricing.tests.designs import assert_round_trip, assert_size

# Burnside's Table 2 on the 2013 files, from a separate calculation: b, errors, J.
TABLE_2 = {
    ("intercept", "one-step"): [3.30, -0.14, 5.09, 0.83, 1.22, 1.01, 49.35],
    ("intercept", "iterated"): [5.18, -1.23, 6.77, 0.80, 1.12, 0.92, 47.26],
    ("mean", "one-step"): [3.72, -0.13, 5.66, 1.06, 1.39, 1.31, 53.83],
    ("mean", "iterated"): [3.89, -0.62, 5.98, 1.01, 1.31, 1.19, 53.40],
}


def priced_sample(rng, nobs=600, nassets=6, rho=0.0):
    """Excess returns that two factors price, with unit-mean slopes (0.3, -0.2)."""
    rng = np.random.default_rng(rng)
    shocks = rng.standard_normal((nobs, 2))
    betas = np.c_[np.linspace(0.5, 1.5, nassets), np.cos(np.arange(nassets))]
    returns = (shocks + np.array([0.3, -0.2])) @ betas.T + rng.standard_normal(
        (nobs, nassets)
    )
    for t in range(1, nobs * bool(rho)):
        shocks[t] += rho * shocks[t - 1]
    return returns, shocks + np.array([1.0, 0.5])


@pytest.mark.parametrize("normalization, method", TABLE_2)
def test_burnside_table_2(data_dir, normalization, method):
    def quarterly(percent):
        months = percent.loc[194901:201212].to_numpy()
        return (1 + months / 100).reshape(256, 3, -1).prod(axis=1) - 1

    assets, factors = (
        pd.read_csv(
            data_dir / "french_2013" / name,
            sep=r"\s+",
            comment="%",
            header=None,
            index_col=0,
        )
        for name in ("portfolios_25.txt", "factors.txt")
    )
    factors[1] += factors[4]
    factors, bill = np.hsplit(quarterly(factors), [3])
    factors[:, :1] -= bill
    res = fp.SDFModel(quarterly(assets) - bill, factors, normalization).fit(method)
    found = [*res.params, *res.bse, res.j_test().statistic]
    assert_allclose(found, TABLE_2[normalization, method], atol=0.005)


@pytest.mark.parametrize("method", ["one-step", "two-step", "iterated", "cue"])
@pytest.mark.parametrize("lags", [0, 3])
def test_closed_forms_match_general_gmm(method, lags):
    returns, factors = priced_sample(0)
    options = method, "HAC", {"maxlags": lags, "center": False}

    def moments(params, _):
        return returns * (1 - factors @ params)[:, None]

    general = fp.GMMModel(None, moments, [0.0, 0.0]).fit(*options)
    res = fp.SDFModel(returns, factors, "intercept").fit(*options)
    assert_allclose([res.params, res.bse], [general.params, general.bse], rtol=1e-5)
    assert_allclose(res.j_test().statistic, general.j_test().statistic, rtol=1e-5)
    assert_allclose(res.alphas, general.moment_means, atol=1e-6)
    assert_allclose(res.sdf, 1 - factors @ res.params)


def test_yogo_matches_general_gmm():
    returns, factors = priced_sample(0)

    def moments(params, _):
        shocks = factors - params[2:]
        return np.c_[returns * (1 - shocks @ params[:2])[:, None], shocks]

    joint = fp.GMMModel(None, moments, np.zeros(4) + 0.1).fit(
        "iterated", "HC0", {"center": False}
    )
    res = fp.SDFModel(returns, factors).fit("yogo-iterated")
    assert_allclose([res.params, res.bse], [joint.params[:2], joint.bse[:2]], rtol=1e-5)
    assert_allclose(res.alphas, joint.moment_means[:6], atol=1e-6)
    assert res.j_test().df == joint.j_test().df == 4


def test_one_step_premia_are_two_pass_premia(french, three):
    res = fp.SDFModel(french.returns, three).fit("one-step")
    two_pass = fp.TwoPassModel(french.returns, three, zero_beta=False).fit()
    assert_allclose(res.risk_premia, two_pass.params)
    assert_allclose(res.alphas, two_pass.alphas)
    assert_allclose(res.rsquared, two_pass.rsquared)
    assert_allclose(res.risk_premia_se, two_pass.bse, rtol=0.03)
    assert_allclose(res.predict(french.returns.iloc[:, :4]), res.predict().iloc[:4])


@pytest.mark.parametrize("normalization", ["mean", "intercept"])
def test_j_is_the_same_at_steps_one_and_two(french, three, normalization):
    model = fp.SDFModel(french.returns, three, normalization)
    one, two = (model.fit(m).j_test().statistic for m in ("one-step", "two-step"))
    assert_allclose(one, two)


def test_conversions_round_trip_and_the_cue_is_one_sdf(french, three):
    mean = fp.SDFModel(french.returns, three).fit("cue")
    intercept = fp.SDFModel(french.returns, three, "intercept").fit("cue")
    assert_allclose(mean.sdf, intercept.sdf / intercept.sdf.mean())
    assert_allclose(mean.j_test().statistic, intercept.j_test().statistic)
    res = mean.model.fit()
    other = res.convert("intercept")
    assert_allclose(other.params, res.params / (1 + three.mean() @ res.params))
    assert_allclose(other.risk_premia_se, res.risk_premia_se)
    assert_allclose(other.convert("mean").cov_params(), res.cov_params())
    assert other.j_test().statistic == res.j_test().statistic
    assert "intercept, from mean" in str(other.summary())


def test_varhac_gives_lags_to_the_factors_alone():
    returns, factors = priced_sample(0, 3000, rho=0.7)
    model = fp.SDFModel(returns, factors)
    res = model.fit("one-step", "VARHAC")
    assert res._fit.long_run.orders == (0,) * 6 + (1, 1)
    assert "VARHAC, 0 to 1 lags" in str(res.summary())
    no_lags = model.fit("iterated", "VARHAC", {"maxlags": 0})
    assert_allclose(no_lags.bse, model.fit("iterated").bse)


@pytest.mark.slow
def test_standard_errors_and_tests_have_their_size():
    rng = np.random.default_rng(0)
    ratios = []
    pvalues = []
    slopes = np.array([0.3, -0.2])
    for _ in range(1000):
        model = fp.SDFModel(*priced_sample(rng, 2000))
        res = model.fit()
        yogo = model.fit("yogo")
        other = res.convert("intercept")
        ratios.append(
            np.r_[
                (res.params - slopes) / res.bse,
                (yogo.params - slopes) / yogo.bse,
                (res.risk_premia - slopes) / res.risk_premia_se,
                (other.params - slopes / 1.2) / other.bse,
            ]
        )
        tests = [
            res.j_test(),
            yogo.j_test(),
            res.hj_test(),
            other.far_test(slopes / 1.2),
        ]
        tests += [res.lm_test(slopes), res.clr_test(slopes)]
        pvalues.append([test.pvalue for test in tests])
    assert_size(pvalues)
    assert_size(np.abs(ratios) < 1.96)


@pytest.mark.parametrize("test", ["far", "lm", "clr"])
@pytest.mark.parametrize("noise", [0.0, 5.0, 100.0])
def test_robust_sets_round_trip(test, noise):
    returns, factors = priced_sample(0, 300)
    factors[:, 1] += np.random.default_rng(1).normal(1, noise, 300)
    res = fp.SDFModel(returns, factors).fit()
    grid = np.tan(np.linspace(-1.5707, 1.5707, 300))
    found = res.conf_set("f2", test)
    assert_round_trip(
        found, lambda v: getattr(res, f"{test}_test")({"f2": v}).pvalue, grid
    )


def test_failure_to_converge_warns(french, three):
    with pytest.warns(ConvergenceWarning, match="2 updates"):
        res = fp.SDFModel(french.returns, three).fit("iterated", maxiter=2)
    assert "NOT converged" in str(res.summary())


def test_more_assets_than_periods():
    model = fp.SDFModel(*priced_sample(0, 30, 50))
    assert "untested. Too few periods" in str(model.fit("one-step").summary())
    with pytest.raises(ValueError, match="T = 30 is too few periods for 50"):
        model.fit()


@pytest.mark.parametrize(
    "build, fit, message",
    [
        ({"normalization": "unit"}, {}, "normalization must be"),
        ({"prices": [1, 0]}, {}, "one for each of the 6"),
        ({"prices": {"asset1": 1}}, {}, "no entry for 'asset2'"),
        ({"prices": 1, "normalization": "intercept"}, {}, "Prices fix the scale"),
        (
            {"normalization": "intercept"},
            {"method": "hj"},
            "needs normalization='mean'",
        ),
        ({"normalization": "intercept"}, {"method": "yogo"}, "needs normalization"),
        ({}, {"cov_type": "misspecification"}, "method='hj' does"),
        ({}, {"method": "cue", "cov_type": "VARHAC"}, "'HC0' or 'HAC'"),
    ],
)
def test_bad_options(build, fit, message):
    with pytest.raises(ValueError, match=message):
        fp.SDFModel(*priced_sample(0), **build).fit(**fit)
