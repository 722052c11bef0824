"""Cheng, Dou and Liao's (2022) Table 1 and Figure 2, on Shiller's annual series."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import factorpricing as fp


@pytest.fixture
def script(data_dir, monkeypatch):
    pytest.importorskip("openpyxl")
    if not (data_dir / "shiller_annual.xlsx").exists():
        pytest.skip("The data folder lacks shiller_annual.xlsx.")
    monkeypatch.syspath_prepend(Path(fp.__file__).parents[1])
    return importlib.import_module("benchmarks.papers.cheng_dou_liao_table1")


def test_table_1(script, data_dir):
    data = script.us_series(data_dir)
    assert list(data.index) == list(range(1872, 2020))
    ours = script.table_1(data, covariance="sample", cov_type="HC0")
    published = pd.DataFrame(script.PUBLISHED, script.COLUMNS).T
    estimates = script.COLUMNS[2:]
    assert_allclose(ours[estimates], published[estimates], rtol=0.13)
    # From a separate implementation, whose draws were others.
    assert_allclose(ours["J p-value"], [0.229, 0.543, 0.549, 0.513, 0.320], atol=6e-4)
    conditional = ours["conditional p-value"]
    expected = np.array([0.032, 0.201, 0.199, 0.170, 0.060])
    error = np.sqrt(2 * expected * (1 - expected) / 2500)
    assert (abs(conditional - expected) < 3 * error).all()


def test_figure_2s_first_panel_agrees_with_the_test(script, data_dir):
    figure = importlib.import_module("benchmarks.papers.cheng_dou_liao_figure2")
    res = figure.fit(script.us_series(data_dir), 0.007)
    axis = np.linspace(-0.1, 0.1, 3)
    found = res.uncertainty_set(["bill_mean", "premium"], [axis, axis], rng=0)
    test = res.conditional_test(rng=0)
    assert_allclose(found.pvalues["conditional"][1, 1], test.pvalue, atol=1 / 2500)
    assert_allclose(found.pvalues["j"][1, 1], test.j_test.pvalue, rtol=1e-6)
    assert found.accepted()[1, 1] and not found.reaches_edge("j")
