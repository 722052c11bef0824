import sys

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import factorpricing as fp


@pytest.fixture
def data(french):
    return french.returns.iloc[:, :12], french.factors[["MktRF", "HML"]]


@pytest.mark.parametrize("Model", [fp.TwoPassModel, fp.SDFModel])
def test_pvalue_curves(Model, data, axes):
    res = Model(*data).fit()
    assert res.plot_pvalues("HML", ["far", "wald"], ax=axes, points=21) is axes.figure
    far, wald, level = axes.lines
    assert_allclose(far.get_ydata(), res.far_test({"HML": far.get_xdata()}).pvalue)
    assert_allclose(
        wald.get_ydata()[3], res.t_test(f"HML = {wald.get_xdata()[3]:.15f}").pvalue
    )
    assert list(level.get_ydata()) == [0.05, 0.05]
    fieller, *others = res.plot_pvalues("HML", points=5).axes[0].lines
    expected = res.fieller_test({"HML": fieller.get_xdata()}).pvalue
    assert len(others) == 4 and list(fieller.get_ydata()) == list(expected)


def test_the_region_is_where_the_test_accepts(data, axes):
    res = fp.TwoPassModel(*data).fit()
    assert res.plot_region("HML", "MktRF", tests="far", ax=axes) is axes.figure
    edge = axes.collections[-1].get_paths()[0].vertices
    assert_allclose(res.far_test(edge[:, ::-1]).pvalue, 0.05, atol=0.003)


@pytest.mark.parametrize("Model", [fp.TwoPassModel, fp.SDFModel])
def test_fit_plot(Model, data, axes):
    returns = data[0].rename(columns=lambda name: f"${name}^$")
    res = Model(returns, data[1]).fit()
    res.plot_fit(ax=axes).canvas.draw()
    assert_allclose(
        axes.collections[0].get_offsets(), np.c_[res.predict(), returns.mean()]
    )


def test_beta_bars_are_ols_intervals(data, axes):
    res = fp.TwoPassModel(*data).fit()
    res.plot_betas("HML", ax=axes)
    lowest = axes.get_xticklabels()[0].get_text()
    ols = sm.OLS(data[0][lowest], sm.add_constant(data[1])).fit(use_t=False)
    assert_allclose(
        axes.collections[0].get_segments()[0][:, 1], ols.conf_int().loc["HML"]
    )


def test_without_matplotlib(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        fp.TwoPassModel(*data).fit().plot_fit()
