"""Card's (1995) returns to schooling, against ivmodels 0.10.0."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import factorpricing as fp

# The statistics and p-values at slopes 0, 0.1 and 0.3. Its AR is our FAR over 2.
IVMODELS = {
    "far": (
        2 * np.array([5.270214662629131, 1.4168740374821518, 2.157580126350176]),
        [0.0051425065505619205, 0.24247078805679378, 0.1156045311919125],
    ),
    "lm": (
        [8.134547357279477, 1.4892366827128907, 2.846068318981825],
        [0.004342968789396773, 0.22233493059890652, 0.09159769193267653],
    ),
    "clr": (
        [9.308870041165498, 1.6021887908715355, 3.083600968607583],
        [0.0033752055088750454, 0.21893502947078614, 0.08856034288683934],
    ),
}


def residuals(target, design):
    return target - design @ np.linalg.lstsq(design, target, rcond=None)[0]


@pytest.fixture(scope="module")
def card():
    data = pytest.importorskip("linearmodels.datasets.card").load().assign(const=1)
    regions = [f"reg66{i}" for i in range(2, 10)]
    controls = [
        "const",
        "black",
        "smsa",
        "south",
        "smsa66",
        "exper",
        "expersq",
        *regions,
    ]
    series = data[["lwage", "educ", "nearc4", "nearc2"]].to_numpy(float)
    return residuals(series, data[controls].to_numpy(float))


def moments(params, data):
    return data[:, 2:] * (data[:, :2] @ [1, -params[0]])[:, None]


def homoskedastic(params, data, other):
    z = data[:, 2:]
    errors = residuals(data[:, :2], z) @ [[1, 1], [-params[0], -other[0]]]
    return errors[:, 0] @ errors[:, 1] / (len(z) - z.shape[1]) * z.T @ z / len(z)


@pytest.fixture(scope="module")
def res(card):
    return fp.GMMModel(card, moments, [0.1], moment_cov=homoskedastic).fit("cue")


@pytest.mark.parametrize("test", IVMODELS)
def test_robust_tests(res, test):
    found = getattr(res, f"{test}_test")([0, 0.1, 0.3])
    assert_allclose([found.statistic, found.pvalue], IVMODELS[test], rtol=1e-6)


def test_set_and_j(res):
    assert_allclose(
        res.conf_set().intervals, [[0.05404290011051166, 0.36056272851079046]]
    )
    assert_allclose(res.j_test().statistic, 1.2315592840927723)


@pytest.mark.parametrize(
    "test, columns, moment_cov",
    [("lm", [2, 3], None), ("lm", [2, 3], homoskedastic), ("clr", [3], homoskedastic)],
)
def test_general_sets_do_not_shatter_far_from_the_estimate(
    card, test, columns, moment_cov
):
    data = card[:, [0, 1, *columns]]
    res = fp.GMMModel(data, moments, [0.1], moment_cov=moment_cov).fit()
    found = res.conf_set(test=test)
    assert (len(found.intervals), found.is_bounded) == (2, test == "lm")
    if moment_cov is None:
        exact = fp.GMMModel(data, moments, [0.1], linear=True).fit().conf_set(test=test)
        assert_allclose(found.intervals, exact.intervals, rtol=1e-6)
        with pytest.raises(ValueError, match="lost to rounding"):
            res.lm_test(1e13)
