"""The design that keeps real factors and residuals, and flips the residuals' signs."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import factorpricing as fp
from factorpricing.simulation import Design, Sample, SimulationWarning
from factorpricing.tests.designs import rate_band

JACKKNIFE = {"dist": "jackknife"}


@pytest.fixture(scope="module")
def panel():
    french = fp.datasets.load_french()
    return french.returns.iloc[-120:, :8], french.factors.iloc[-120:, :2]


@pytest.fixture(scope="module")
def res(panel):
    return fp.TwoPassModel(*panel).fit()


def errors_of(design, sample):
    systematic = design.expected_returns + sample.shocks @ design.betas.T
    return sample.returns.to_numpy() - systematic


@settings(max_examples=15, derandomize=True, deadline=None)
@given(nobs=st.integers(40, 300), scale=st.floats(0, 3), seed=st.integers(0, 99))
def test_each_period_keeps_its_factors_and_residuals(panel, res, nobs, scale, seed):
    returns, factors = (frame.to_numpy() for frame in panel)
    rows = np.arange(nobs) % 120
    real = sm.OLS(returns, sm.add_constant(factors)).fit().resid[rows]
    design = Design(res, "signs", nobs=nobs, beta_scale=scale)
    sample = design.draw(seed)
    errors = errors_of(design, sample)
    signs = np.sign(np.sum(errors * real, axis=1, keepdims=True))
    assert_allclose(errors, signs * real, atol=1e-10)
    assert abs(signs.mean()) < 4 / np.sqrt(nobs)
    path = factors[rows] - factors[rows].mean(axis=0) + factors.mean(axis=0)
    assert_allclose(sample.factors, path, atol=1e-12)
    assert not np.allclose(sample.returns, design.draw(seed + 1).returns)


def both_signs(design):
    """A draw and its mirror image, which together have the population's moments."""
    sample = design.draw(0)
    mirrored = sample.returns - 2 * errors_of(design, sample)
    returns = np.r_[sample.returns, mirrored]
    return Sample(returns, np.r_[sample.factors, sample.factors], sample.shocks)


@pytest.mark.parametrize("nobs", [None, 50, 170])
@pytest.mark.parametrize("errors", ["signs", "normal"])
@pytest.mark.parametrize("options", [{}, {"normalization": "intercept"}, {"prices": 1}])
def test_the_true_sdf_is_that_of_the_fixed_path(panel, options, errors, nobs):
    returns = panel[0] / 100 + ("prices" in options)
    fit = fp.SDFModel(returns, panel[1] / 100, **options).fit("one-step")
    design = Design(fit, errors, "fixed", nobs)
    assert_allclose(design.fit(both_signs(design)).params, design.params, rtol=1e-7)


@pytest.mark.parametrize("nobs", [None, 50])
@pytest.mark.parametrize("method", ["ols", "gls"])
def test_a_false_model_has_its_pseudo_true_premia(panel, method, nobs):
    fit = fp.TwoPassModel(*panel).fit(method)
    design = Design(fit, "signs", nobs=nobs, population="panel")
    assert design.errors == "signs"
    assert design.false_nulls(["spec", "fieller"]) == ["spec"]
    assert_allclose(design.expected_returns, panel[0].mean())
    assert_allclose(design.fit(both_signs(design)).params[1:], design.premia)


def test_signed_residuals_are_the_innovations(res):
    plain = Design(res, "signs")
    design = Design(res, "signs", autocorrelation=0.6)
    errors = errors_of(design, design.draw(0))
    innovations = errors_of(plain, plain.draw(0))
    assert_allclose(errors[1:] - 0.6 * errors[:-1], 0.8 * innovations[1:], atol=1e-10)


def test_useless_factors_are_still_drawn(res):
    design = Design(res, "signs", useless=1)
    moved = design.draw(0).factors != design.draw(1).factors
    assert moved.any().tolist() == [False, False, True]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"persistence": 0.5}, "keeps the real factors"),
        ({"df": 8}, "df belongs to"),
        ({"population": "panel", "misspecification": 1}, "Leave out misspecification"),
    ],
)
def test_options_that_contradict_signs(res, options, message):
    with pytest.raises(ValueError, match=message):
        Design(res, "signs", **options)


@pytest.mark.parametrize("prices", [None, 1])
@pytest.mark.parametrize("misspecification", [0, 1])
@pytest.mark.parametrize("scale", [1, {"SMB": 0}, 0])
def test_a_rank_null_is_judged_by_its_options(panel, prices, misspecification, scale):
    returns = panel[0] / 100 + (prices or 0)
    fit = fp.SDFModel(returns, panel[1] / 100, prices=prices).fit()
    design = Design(fit, "signs", beta_scale=scale, misspecification=misspecification)
    population = both_signs(design)
    factors = sm.add_constant(population.factors) if prices else population.factors
    moments = {
        "second-moment": population.returns.T @ factors / len(factors),
        "cov": np.cov(population.returns.T, population.factors.T)[:8, 8:],
    }
    for matrix, values in moments.items():
        actual = np.linalg.matrix_rank(values, tol=1e-12)
        for rank in range(values.shape[1]):
            assert design._exceeds_rank(rank, matrix) == (actual > rank)
        assert design._exceeds_rank(None, matrix) == (actual == values.shape[1])


def test_size_warns_of_a_rank_that_is_too_low(res):
    tests = {"one": "rank", "zero": ("rank", {"rank": 0})}
    with pytest.warns(SimulationWarning, match="nulls of '?zero'? are false"):
        fp.simulation.size(res, tests, replications=2, beta_scale={"SMB": 0}, rng=0)


def test_the_jackknife_holds_its_size_where_the_exact_test_does_not(french, three):
    fit = fp.TwoPassModel(french.returns, three).fit()
    tests = {"exact": "rank", "jackknife": ("rank", JACKKNIFE)}
    with warnings.catch_warnings():
        # The exact test's own warning would come in most samples.
        warnings.simplefilter("error")
        table = fp.simulation.size(
            fit, tests, replications=100, rng=0, errors="signs", beta_scale={"HML": 0}
        )
    assert table.loc["jackknife", "rate"] < rate_band(100)[1]
    assert table.loc["exact", "rate"] > 0.3


@pytest.mark.parametrize("Model", [fp.TwoPassModel, fp.SDFModel])
def test_power_of_the_jackknife_far_test(panel, Model):
    # These industries' real betas differ too little for any test to have full power.
    design = Design(Model(*panel).fit(), "signs", beta_scale=5, premia={"MktRF": 0.5})
    tests = {"far": ("far", JACKKNIFE), "spec": ("spec", JACKKNIFE)}
    table = fp.simulation.power(design, "MktRF", [0.5, 5], tests, 30, rng=0)
    assert (table["failed"] == 0).all()
    assert table.loc[(5.0, "far"), "rate"] > 0.9
    assert table["rate"].drop((5.0, "far")).max() < rate_band(30)[1]
