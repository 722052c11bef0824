"""Every guard names an option that switches it off, wherever data come in."""

import inspect

import numpy as np
import pandas as pd
import pytest

import factorpricing as fp
from factorpricing.exceptions import collected
from factorpricing.tests.released import observe

FRENCH = fp.datasets.load_french()
RETURNS = FRENCH.returns.iloc[-120:, :8]
FACTORS = FRENCH.factors.iloc[-120:, :3]
CODED = RETURNS.copy()
CODED.iloc[7, 0] = -99.99
LONG = CODED.stack().rename_axis(["date", "asset"]).rename("return").reset_index()
MODELS = [
    fp.TwoPassModel,
    fp.SDFModel,
    fp.TimeSeriesModel,
    fp.ThreePassModel,
    fp.MimickingModel,
]
CALLS = [
    *(lambda m=m, **o: m(CODED, FACTORS, **o) for m in MODELS),
    *(
        lambda m=m, **o: m.from_formula("~ SMB", FACTORS, returns=CODED, **o)
        for m in MODELS
    ),
    lambda **o: fp.GMMModel.from_formula("NoDur ~ Durbl", CODED, **o),
    lambda **o: fp.GMMModel(CODED, lambda b, x: x - b[0], [0.0], **o),
    lambda **o: fp.TwoPassModel.from_long(LONG, FACTORS, **o),
    lambda **o: fp.TimeSeriesModel.from_long(LONG, FACTORS, freq="M", **o),
    lambda **o: fp.compound(CODED, "Q", **o),
    lambda **o: fp.selection.scan(CODED.iloc[:, :3], **o),
    lambda **o: fp.selection.sharpe_test(CODED.iloc[:, :2], FACTORS, **o),
    lambda **o: fp.selection.pairwise({"a": CODED.iloc[:, :2], "b": FACTORS}, **o),
    lambda **o: fp.selection.double_selection(
        CODED, FACTORS["HML"], FACTORS[["MktRF", "SMB"]], 0, repeats=1, **o
    ),
]


def complaints(call, **options):
    with collected() as messages:
        try:
            call(**options)
        except ValueError as error:
            messages.append(str(error))
    return " ".join(messages)


@pytest.mark.parametrize("call", CALLS)
def test_codes_can_be_allowed_everywhere(call):
    assert "allow='codes'" in complaints(call)
    assert "code" not in complaints(call, allow="codes")


@pytest.mark.parametrize(
    "guard, returns",
    [
        ("dates", RETURNS.assign(year=RETURNS.index.year)),
        ("row_numbers", RETURNS.assign(n=np.arange(120))),
        ("duplicates", RETURNS.assign(twin=RETURNS["NoDur"])),
        ("units", RETURNS / 100),
    ],
)
def test_each_guard_has_its_own_switch(guard, returns, tmp_path):
    def fit(**options):
        return fp.TwoPassModel(returns, FACTORS, **options).fit()

    assert f"allow={guard!r}" in complaints(fit, allow="codes")
    assert not complaints(fit, allow=["codes", guard])
    fit(allow=guard).save(tmp_path / "fit")
    assert fp.load(tmp_path / "fit").model.nassets == returns.shape[1]


def test_what_follows_from_a_fit_keeps_its_permission():
    res = fp.TwoPassModel(CODED, FACTORS, allow="codes").fit()
    assert "code" not in str(fp.robustness(res, "HML"))
    design = fp.simulation.Design(res, "resample", population="panel")
    assert design.fit(design.draw(0)).nobs == 120
    assert not res.get_influence().by_period.isna().any().any()


def test_an_unknown_guard_is_refused():
    with pytest.raises(ValueError, match=r"allow.*'codes'"):
        fp.TwoPassModel(RETURNS, FACTORS, allow="code")


def test_every_call_on_a_long_frame_takes_freq():
    signatures = [
        (path, inspect.signature(thing).parameters)
        for path in observe.public_paths()
        if observe.parameters(thing := observe.resolve(path))
    ]
    long = {path: names for path, names in signatures if {"date", "asset"} <= {*names}}
    assert len(long) > 8
    assert not [path for path, names in long.items() if "freq" not in names]


def test_results_map_assets_to_their_identifiers():
    numbered = RETURNS.set_axis(pd.RangeIndex(10001, 10009), axis=1)
    res = fp.TwoPassModel(numbered, FACTORS).fit()
    assert res.alphas.rename(res.asset_ids).index.tolist() == [*numbered.columns]
