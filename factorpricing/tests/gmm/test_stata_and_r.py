"""Stata and R output stored in the tests of statsmodels 0.15 and linearmodels 7.1."""

from importlib import resources

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.datasets import macrodata

import factorpricing as fp

# Stata does not centre the moments unless asked to.
UNCENTRED = {"center": False}


def read(package, path):
    pytest.importorskip(package)
    file = resources.files(package).joinpath(path)
    if not file.is_file():
        pytest.skip(f"{package} was installed without {path}")
    reader = pd.read_stata if path.endswith(".dta") else pd.read_csv
    return reader(file).select_dtypes("number").astype(float)


@pytest.fixture(scope="module")
def griliches():
    return read("statsmodels", "sandbox/regression/tests/griliches76.dta")


@pytest.fixture(scope="module")
def simulated():
    return read("linearmodels", "tests/iv/results/simulated-data.dta")


@pytest.fixture(scope="module")
def misspecified():
    return read("linearmodels", "tests/iv/results/misspecified-data.csv")


CONTROLS = "expr + tenure + rns + smsa + C(year)"
WAGES = f"lw ~ s + iq + {CONTROLS} | med + kww + age + mrt + {CONTROLS}"
SHOWN = ["s", "iq", "expr", "Intercept"]


def fit_wages(data, method, errors_at="estimate"):
    return fp.GMMModel.from_formula(WAGES, data).fit(
        method, cov_kwds=UNCENTRED, errors_at=errors_at
    )


def test_two_stage_least_squares_matches_ivreg2(griliches):
    # statsmodels, results_ivreg2_griliches.results_robust.
    res = fit_wages(griliches, "one-step")
    params = [0.17242531190423, -0.00909883103476, 0.04928948974574, 4.0335098946211]
    errors = [0.02073946970741, 0.00488623921475, 0.00804979771814, 0.33503289255951]
    assert_allclose(res.params[SHOWN], params, rtol=1e-8)
    assert_allclose(res.bse[SHOWN], errors, rtol=1e-8)
    assert_allclose(res.j_test().statistic, 11.60148136780177, rtol=1e-8)
    assert_allclose(res.j_test().pvalue, 0.0030253131145893, rtol=1e-8)


def test_two_step_gmm_matches_ivreg2(griliches):
    # statsmodels, results_ivreg2_griliches.results_gmm2s_robust.
    res = fit_wages(griliches, "two-step")
    params = [0.17579576800916, -0.00928615655484, 0.0502827590727, 4.0039243729942]
    assert_allclose(res.params[SHOWN], params, rtol=1e-8)
    assert_allclose(res.j_test().statistic, 11.60148136780177, rtol=1e-8)
    found = fit_wages(griliches, "two-step", "weight").bse
    errors = [0.02067662557145, 0.00488241935929, 0.00804384217519, 0.33484233500232]
    assert_allclose(found[SHOWN], errors, rtol=1e-8)


def test_two_step_sandwich_matches_stata_gmm(griliches):
    # statsmodels, results_gmm_griliches.results_twostep.
    errors = [0.02085135579518, 0.00491818692744, 0.00810402250669, 0.33647541282379]
    found = fit_wages(griliches, "two-step", "sandwich").bse
    assert_allclose(found[SHOWN], errors, rtol=1e-8)


def test_iterated_gmm_matches_stata(griliches):
    # statsmodels, results_gmm_griliches_iter. Stata stops at a relative change of 1e-6.
    res = fit_wages(griliches, "iterated")
    params = [0.17587739850768, -0.00928586712743, 0.05031651549731, 4.0027753075622]
    errors = [0.02085563162829, 0.00491894287617, 0.00810558790493, 0.33649589464938]
    assert_allclose(res.params[SHOWN], params, rtol=1e-6)
    assert_allclose(res.bse[SHOWN], errors, rtol=1e-6)
    assert_allclose(res.j_test().statistic, 11.41312078635046, rtol=1e-6)


def test_rank_statistics_match_ivreg2(griliches):
    # statsmodels, results_ivreg2_griliches.results_robust: idstat, iddf and cdf.
    years = pd.get_dummies(griliches["year"])
    controls = np.c_[griliches[["expr", "tenure", "rns", "smsa"]], years]
    both = griliches[["med", "kww", "age", "mrt", "s", "iq"]].to_numpy()
    both = both - controls @ np.linalg.lstsq(controls, both, rcond=None)[0]
    res = fp.SDFModel(1 + both[:, :4], both[:, 4:]).fit()
    paap = res.rank_test(method="kp", cov_type="HC0", cov_kwds=UNCENTRED)
    assert_allclose(paap.statistic, 40.92698219921901, rtol=1e-8)
    assert paap.df == 3
    # Stata's F is for 4 instruments and 758 - 15 degrees of freedom; we have 758 - 3.
    donald = res.rank_test(cov_type="nonrobust", dist="asymptotic")
    assert_allclose(donald.statistic / 755 * 743 / 4, 12.55161416131593, rtol=1e-8)


# statsmodels, results_gmm_poisson: multonestep, multtwostep and multtwostepcenter.
# The coefficients of private, medicaid and totchr, their errors, and J.
POISSON = {
    ("one-step", False): (
        [0.67045580921478, 0.28551241628798, 0.28146161235562],
        [0.25039046077656, 0.10358919281318, 0.01380395117777],
        0.9213711276820714,
    ),
    ("two-step", False): (
        [0.67815288158883, 0.28872837589732, 0.28251027986119],
        [0.25053953449054, 0.1032733938985, 0.01378475918788],
        0.9398479544653281,
    ),
    ("two-step", True): (
        [0.67815486150911, 0.28872920226215, 0.28251055147828],
        [0.25053960844836, 0.10327332768441, 0.01378476509846],
        0.940091427212973,
    ),
}


@pytest.mark.parametrize(("method", "center"), POISSON)
def test_exponential_moments_match_stata(method, center):
    path = "sandbox/regression/tests/racd10data_with_transformed.csv"
    data = read("statsmodels", path).assign(const=1.0)
    data = data.query("private + medicaid < 2 and docvis <= 70")
    shared = ["medicaid", "totchr", "aget", "aget2", "educyr", "actlim", "const"]
    x = data[["private", *shared]].to_numpy()
    z = data[["income", "ssiratio", *shared]].to_numpy()

    def moments(params, visits):
        return z * (visits * np.exp(-x @ params) - 1)[:, None]

    res = fp.GMMModel(data["docvis"].to_numpy(), moments, np.zeros(8)).fit(
        method,
        cov_kwds={"center": center},
        weights=np.linalg.inv(z.T @ z / len(z)),
        errors_at="sandwich",
    )
    params, errors, objective = POISSON[method, center]
    assert_allclose(res.params[:3], params, rtol=1e-6)
    assert_allclose(res.bse[:3], errors, rtol=1e-6)
    # Stata divides the one-step weight by the variance of the errors.
    errors = data["docvis"] * np.exp(-x @ res.params) - 1
    scale = np.mean(errors**2) if method == "one-step" else 1
    assert_allclose(res.objective / scale, objective, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "errors"),
    [
        (("HC0", None), [1.3588550094989, 0.32114290415293, 0.32528567293437]),
        (
            ("HAC", {"maxlags": 4}),
            [1.1770944273439, 0.32878742225811, 0.29361854972141],
        ),
    ],
)
def test_newey_west_errors_match_ivreg2(options, errors):
    # statsmodels, results_macro_ols_robust: ivhc0_large and ivhac4_large. Stata held
    # the data in single precision.
    macro = macrodata.load_pandas().data
    data = 400 * np.log(macro[["realinv", "realgdp"]]).diff()
    data = data.assign(rate=macro["realint"].shift()).dropna()
    model = fp.GMMModel.from_formula("realinv ~ realgdp + rate", data)
    res = model.fit("one-step", *options)
    params = [-9.4816727746549, 4.3742216647032, -0.61399696947899]
    assert_allclose(res.params, params, rtol=1e-6)
    assert_allclose(res.bse, errors, rtol=1e-6)


@pytest.mark.parametrize(
    ("method", "center", "slope", "ratio", "j"),
    [
        ("one-step", False, 0.56847768918, 1.8912952413, 0.42317006975),
        ("two-step", False, 0.61029624904, 2.0957630944, 0.42317006975),
        ("two-step", True, 0.61083470127, 2.0978399767, 0.42592978028),
    ],
)
def test_bartlett_weights_match_ivregress(simulated, method, center, slope, ratio, j):
    # linearmodels, stata-iv-simulated-results.txt: 2sls and gmm, hac bartlett 12.
    formula = "y_kernel ~ x1 + x3 + x4 + x5 | z1 + z2 + x3 + x4 + x5"
    model = fp.GMMModel.from_formula(formula, simulated)
    res = model.fit(
        method, "HAC", {"maxlags": 12, "center": center}, errors_at="sandwich"
    )
    assert_allclose(res.params["x1"], slope, rtol=1e-8)
    assert_allclose(res.tvalues["x1"], ratio, rtol=1e-8)
    assert_allclose(res.j_test().statistic, j, rtol=1e-8)


@pytest.mark.parametrize(
    ("tested", "options", "statistic", "pvalue"),
    [
        ("x1", ("HC0", UNCENTRED), 1.55574213161442, 0.212289744694026),
        ("x1", ("HC0", None), 1.87409419953837, 0.171006901463212),
        ("x1 + x2", ("HC0", UNCENTRED), 79.7268018752872, 4.87017921518109e-18),
        ("x1", ("HAC", {"maxlags": 6} | UNCENTRED), 1.50617919510937, 0.21972303427152),
    ],
)
def test_c_test_matches_r(simulated, tested, options, statistic, pvalue):
    # linearmodels, c-stat-reference.csv: the sim_e2_i4 rows.
    formula = f"y_robust ~ x1 + x2 + x3 | x3 + z1 + z2 + x4 + x5 + {tested}"
    res = fp.GMMModel.from_formula(formula, simulated).fit("two-step", *options)
    test = res.c_test(list(range(6)))
    assert_allclose([test.statistic, test.pvalue], [statistic, pvalue], rtol=1e-8)


# linearmodels, centered-j-reference.csv: the CUE of mis_robust and mis_robust_center.
CUE_J = {False: 74.3965010577646, True: 98.9299830099001}


@pytest.mark.parametrize("center", CUE_J)
def test_cue_matches_r(misspecified, center):
    model = fp.GMMModel.from_formula("y ~ x | z1 + z2 + zb", misspecified)
    res = model.fit("cue", cov_kwds={"center": center})
    assert_allclose(res.params, [0.8152618, 0.5027237], rtol=1e-6)
    assert_allclose(res.j_test().statistic, CUE_J[center], rtol=1e-10)


def test_span_statistic_is_the_uncentred_cue_objective(misspecified):
    # Less its last row, this Jacobian is E z (1, x, y), which loses rank exactly when
    # the model above holds.
    formula = "weights ~ x + y | z1 + z2 + zb + group"
    res = fp.GMMModel.from_formula(formula, misspecified).fit()
    test = res.span_test("group")
    assert_allclose(test.statistic, CUE_J[False], rtol=1e-8)
    assert_allclose(test.pvalue, stats.chi2.sf(CUE_J[False], 2), rtol=1e-6)


def test_housing_errors_match_ivregress():
    # linearmodels, stata-iv-housing-results.txt: gmm-robust-asymptotic.
    pytest.importorskip("linearmodels")
    data = pd.read_csv(resources.files("linearmodels") / "tests/iv/results/housing.csv")
    formula = "rent ~ hsngval + pcturban | pcturban + faminc + C(region)"
    res = fp.GMMModel.from_formula(formula, data).fit(
        cov_kwds=UNCENTRED, errors_at="sandwich"
    )
    assert_allclose(res.tvalues, [10.379483568, 3.2739198727, 2.6304685206], rtol=1e-6)
