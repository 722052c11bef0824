"""Sorts beside a plain loop, on pandas and on Dask."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import factorpricing as fp
from factorpricing.stocks.sorts import Cutoffs, sort

pytestmark = pytest.mark.filterwarnings(
    "ignore:Portfolios .* are empty",
    "ignore:Ties in",
    "ignore:The sort leaves out",
    "ignore:For .* the breakpoints within",
)


def make_panel():
    """Shuffled stocks that enter, exit and miss months, with ties and missing cells."""
    rng = np.random.default_rng(0)
    data = fp.datasets.simulate_stocks(26, 70, life=40, gaps=0.08, rng=1)
    data = data.rename(columns={"permno": "asset", "mktcap_lag": "cap"})
    data["signal"] = rng.integers(-1, 2, len(data)).astype(float)
    data["coarse"] = data["bm"].round()
    data["sector"] = data["industry"] % 3.0
    data["rating"] = rng.choice(["A", "B", "C"], len(data))
    data.loc[rng.random(len(data)) < 0.03, "cap"] = 0
    for name in ("ret", "size", "cap", "signal", "sector"):
        data.loc[rng.random(len(data)) < 0.04, name] = np.nan
    # No stock has this month, in which a quarterly sort is due.
    data = data[data["date"] != "2001-04-30"]
    return data.sample(frac=1, random_state=0)


PANEL = make_panel()
DOUBLE = {"size": 2, "bm": [0.3, 0.7]}
DRIFT = {"drift": True}
CASES = [
    (DOUBLE, {}),
    (DOUBLE, {"dependent": True, "reference": "is_nyse", "weights": "cap"}),
    ({"coarse": 3}, {"ties": "lower", "min_assets": 5}),
    ({"coarse": 3}, {"ties": "higher", "within": ["sector", "is_nyse"]}),
    ({"signal": "values", "size": 2}, {"dependent": True}),
    ({"rating": "values", "coarse": Cutoffs([0, 1])}, {}),
    ({"coarse": Cutoffs([0, 1])}, {"ties": "lower", "hold": 3, "weights": "cap"}),
    (DOUBLE, {"within": "sector", "reference": "is_nyse", "dependent": True}),
    ({"size": 3}, {"hold": 4, "min_assets": 8}),
    ({"size": 3}, {"hold": 2, **DRIFT}),
    ({"size": 3}, {"rebalance": "quarterly", "weights": "cap"}),
    ({"size": 3}, {"rebalance": "yearly", "month": 3, **DRIFT}),
    (
        {"signal": "values", "coarse": 2},
        {"rebalance": "quarterly", "month": 2, "hold": 2, "weights": "cap", **DRIFT}
        | {"within": "sector", "ties": "lower", "reference": "is_nyse"},
    ),
]


def loop_groups(rows, by, options, values):
    """Each stock's groups in one month, one stock at a time."""
    within = np.atleast_1d(options.get("within", [])).tolist()
    rows = [row for row in rows if not any(pd.isna(row[x]) for x in [*by, *within])]
    groups = {row["asset"]: () for row in rows}

    def peers(row, earlier):
        own = earlier[row["asset"]] if options.get("dependent") else ()
        return [row[name] for name in within], own

    for name, breaks in by.items():
        earlier = dict(groups)
        rows = [row for row in rows if row["asset"] in earlier]
        known = {}
        for row in rows:
            if "reference" not in options or row[options["reference"]]:
                known.setdefault(str(peers(row, earlier)), []).append(row[name])
        if isinstance(breaks, int):
            breaks = np.arange(1, breaks) / breaks
        if not isinstance(breaks, str | Cutoffs):
            known = {key: np.quantile(each, breaks) for key, each in known.items()}
        for row in rows:
            if isinstance(breaks, str):
                groups[row["asset"]] += (values[name].index(row[name]) + 1,)
                continue
            cuts = getattr(breaks, "values", known.get(str(peers(row, earlier))))
            if cuts is None:
                del groups[row["asset"]]
            elif options.get("ties") == "lower":
                groups[row["asset"]] += (1 + sum(row[name] > x for x in cuts),)
            else:
                groups[row["asset"]] += (1 + sum(row[name] >= x for x in cuts),)
    return groups


def loop_sort(data, by, options, shape):
    """Returns and counts by date, and members by row."""
    months = {}
    for row in data.reset_index().to_dict("records"):
        month = 12 * row["date"].year + row["date"].month
        months.setdefault(month, {})[row["asset"]] = row
    values = {name: sorted(data[name].dropna().unique()) for name in by}
    sorts = {m: loop_groups(x.values(), by, options, values) for m, x in months.items()}
    step = {None: 1, "quarterly": 3, "yearly": 12}[options.get("rebalance")]

    def weight(asset, start, month):
        source = months[start if options.get("drift") else month][asset]
        value = source[options["weights"]] if "weights" in options else 1
        for past in range(start, month) if options.get("drift") else ():
            gain = months.get(past, {}).get(asset, {}).get("ret", np.nan)
            value *= 1 if np.isnan(gain) else 1 + gain / 100
        return value

    returns = {}
    counts = {}
    members = {}
    for month, rows in sorted(months.items()):
        latest = month - (month - options.get("month", 7)) % step
        date = next(iter(rows.values()))["date"]
        for asset, row in rows.items():
            blank = (np.nan,) * len(by)
            members[row["index"]] = sorts.get(latest, {}).get(asset, blank)
        for cell in itertools.product(*(range(1, n + 1) for n in shape)):
            means = []
            sizes = []
            for age in range(options.get("hold", 1)):
                start = latest - age * step
                held = [
                    (row["ret"], weight(asset, start, month))
                    for asset, row in rows.items()
                    if sorts.get(start, {}).get(asset) == cell
                ]
                held = [(r, w) for r, w in held if w > 0 and not np.isnan(r)]
                sizes.append(len(held))
                if len(held) < options.get("min_assets", 1):
                    means.append(np.nan)
                else:
                    means.append(sum(r * w for r, w in held) / sum(w for _, w in held))
            returns.setdefault(date, []).append(sum(means) / len(means))
            counts.setdefault(date, []).append(sum(sizes) / len(sizes))
    return pd.DataFrame(returns).T, pd.DataFrame(counts).T, pd.DataFrame(members).T


@pytest.mark.parametrize("by, options", CASES)
def test_a_plain_loop_agrees(by, options):
    grid = sort(PANEL, by, **options)
    shape = [int(x[-1]) for x in grid.returns.columns[-1].split("_")]
    returns, counts, members = loop_sort(PANEL, by, options, shape)
    filled = returns.dropna(how="all").index
    assert len(filled) > 12
    assert_allclose(grid.returns, returns.loc[filled[0] : filled[-1]], atol=1e-12)
    assert_allclose(grid.counts, counts.loc[grid.counts.index])
    assert grid.members.index.equals(PANEL.index)
    assert_array_equal(grid.members, members.loc[PANEL.index])


@pytest.mark.parametrize("by, options", [CASES[5], CASES[7], CASES[-1]])
def test_dask_agrees_with_pandas(by, options):
    frames = pytest.importorskip("dask.dataframe")
    ours = sort(frames.from_pandas(PANEL, 2, sort=False), by, **options)
    known = sort(PANEL, by, **options)
    for name in ("returns", "counts", "high_minus_low", "characteristics"):
        assert_frame_equal(getattr(ours, name), getattr(known, name), rtol=1e-11)
    assert isinstance(ours.members, frames.DataFrame)
    assert_frame_equal(ours.members.compute(), known.members)


@settings(max_examples=25, deadline=None)
@given(st.sampled_from(CASES), st.integers(9, 22), st.integers(0, 99))
def test_later_rows_move_no_earlier_output(case, last, seed):
    rng = np.random.default_rng(seed)
    end = np.sort(PANEL["date"].unique())[last]
    later = PANEL["date"] > end
    changed = PANEL.copy()
    for name in PANEL.columns.drop(["date", "asset"]):
        changed.loc[later, name] = rng.permutation(PANEL.loc[later, name].to_numpy())
    changed = changed[~later | (rng.random(len(later)) < 0.7)]
    one, other = (sort(data, case[0], **case[1]) for data in (PANEL, changed))
    for name in ("returns", "counts", "high_minus_low", "characteristics"):
        tables = [getattr(x, name).loc[:end].dropna(how="all") for x in (one, other)]
        if name == "counts":
            tables = [
                x.loc[one.returns.loc[:end].dropna(how="all").index] for x in tables
            ]
        assert_frame_equal(*tables, check_exact=True)
    earlier = PANEL.index[~later]
    assert_frame_equal(one.members.loc[earlier], other.members.loc[earlier])


def test_a_frame_of_many_blocks_beside_groupby():
    data = fp.datasets.simulate_stocks(100, 1500, rng=0)
    grid = sort(data, {"bm": 200}, asset="permno")
    means = data.groupby(["date", grid.members["bm"]])["ret"].mean().unstack()
    assert len(data) > 2**16
    assert_allclose(grid.returns, means, atol=1e-12)


def test_drifting_weights_compound_to_the_value_of_the_stocks_bought():
    data = fp.datasets.simulate_stocks(12, 20, life=1e6, gaps=0, rng=0)
    data["ret"] /= 100
    options = {"rebalance": "yearly", "month": 1, "drift": True, "percent": False}
    grid = sort(data, {"bm": 2}, asset="permno", **options)
    wealth = (1 + data["ret"]).groupby([grid.members["bm"], data["permno"]]).prod()
    assert_allclose((1 + grid.returns).prod(), wealth.groupby("bm").mean())


def test_values_follow_the_order_of_categories():
    ratings = pd.Categorical(PANEL["rating"], ["C", "unused", "B", "A"], ordered=True)
    grid = sort(PANEL.assign(rating=ratings), {"rating": "values"})
    assert_array_equal(
        grid.members["rating"], PANEL["rating"].map({"C": 1, "B": 2, "A": 3})
    )
    assert list(grid.summary().to_frame()) == ["C", "B", "A", "High-Low"]


def test_polars_agrees_with_pandas():
    polars = pytest.importorskip("polars")
    by, options = CASES[-1]
    assert_allclose(
        sort(polars.from_pandas(PANEL), by, **options).returns,
        sort(PANEL, by, **options).returns,
    )


def test_a_pickle_keeps_the_members():
    grid = sort(PANEL, DOUBLE)
    assert_frame_equal(pickle.loads(pickle.dumps(grid)).members, grid.members)


def test_a_pickle_of_the_three_released_fields_opens_and_prints():
    grid = sort(PANEL, DOUBLE)
    state = {x: getattr(grid, x) for x in ("returns", "counts", "high_minus_low")}
    # What pickle writes for an object of the class at its released path.
    opened = pickle.loads(
        b"\x80\x02cfactorpricing.stocks.sorts\nPortfolios\n)\x81"
        + pickle.dumps(state, 2)[2:-1]
        + b"b."
    )
    assert repr(opened) == repr(grid)
    assert opened.summary().panels[0] == grid.summary().panels[0]
    with pytest.raises(AttributeError, match="Sort again"):
        _ = opened.members
