"""Which columns are the dates, the assets and the data."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import factorpricing as fp
from factorpricing.io import FileFormatError
from factorpricing.tests.io.test_table import CLEAN, TEXT, read

MONTHS = pd.period_range("2019-09", periods=8, freq="M")
# These numbers could be quarters: 1714Q4, 1816Q3 and so on.
PERMNOS = [17144, 18163, 19561]


def panel():
    month = np.repeat(np.arange(8), 3)
    firm = np.tile(np.arange(3), 8)
    dates = MONTHS[month]
    return pd.DataFrame(
        {
            "eom": dates.to_timestamp(how="end").normalize(),
            "permno": np.take(PERMNOS, firm),
            "ret": np.arange(24) / 8 + 0.0625,
            "size_rank": (month + firm) % 3 + 1,
            "datadate": (dates - 6).to_timestamp(),
            "year": dates.year,
            "fyear": dates.year - 1,
            "cusip": np.take(["03783310", "29379E10", "59491810"], firm),
            "ticker": np.take(["NA", "NULL", "TRUE"], firm),
            "name": np.take(["x", "y", "z"], (month // 4 + firm) % 3),
            "id": np.arange(24),
        }
    )


def written(frame, kind, index=False):
    engine = {"parquet": "pyarrow", "excel": "openpyxl"}.get(kind, "pandas")
    pytest.importorskip(engine)
    file = io.BytesIO()
    flag = "write_index" if kind == "stata" else "index"
    getattr(frame, f"to_{kind}")(file, **{flag: index})
    return file.getvalue()


@pytest.mark.parametrize("kind", ["csv", "parquet", "stata", "excel"])
@settings(max_examples=4)
@given(
    order=st.permutations(panel().columns.tolist()),
    rows=st.permutations(range(24)),
    columns=st.sampled_from([None, ["ticker", "cusip", "ret"]]),
)
def test_misleading_columns_in_any_order(kind, order, rows, columns):
    frame = panel()
    found = read(written(frame.loc[rows, order], kind), columns=columns).sort_index()
    assert found.index.tolist() == [(m, p) for m in MONTHS for p in PERMNOS]
    for name in ("ret", "cusip", "ticker"):
        assert found[name].tolist() == frame[name].tolist()


@pytest.mark.parametrize(
    "names, option, choice",
    [
        ({"eom": "rdq", "permno": "permno", "datadate": "datadate"}, "date", "rdq"),
        ({"ym": "t", "permno": "permno", "datadate": "datadate"}, "date", "t"),
        ({"eom": "date", "permno": "k", "size_rank": "size_rank"}, "asset", "k"),
    ],
)
def test_two_readings_name_both_columns(names, option, choice):
    frame = panel().assign(ym=lambda rows: rows["eom"].dt.strftime("%Y%m"))
    text = frame[[*names, "ret"]].rename(columns=names).to_csv(index=False)
    with pytest.raises(FileFormatError, match=f"'{choice}' and '.*{option}_column="):
        read(text)
    found = read(text, **{f"{option}_column": choice})
    assert found.loc[(MONTHS[1], 18163), "ret"] == 0.5625


def test_unreadable_dates_do_not_give_way_to_lagged_ones():
    frame = panel()[["permno", "datadate", "ret"]].assign(date=np.arange(24) // 3 + 716)
    with pytest.raises(FileFormatError, match="Line 2, column 'date': '716' is not a"):
        read(frame.to_csv(index=False))
    with pytest.raises(FileFormatError, match="No column of dates"):
        read(frame.drop(columns="datadate").to_csv(index=False))


def test_a_stored_index_outranks_the_names():
    frame = panel().set_index(["datadate", "size_rank"])
    reading = read(written(frame, "parquet", True)).attrs["reading"]
    assert reading["date_column"] == "datadate"
    assert reading["asset_column"] == "size_rank"
    years = CLEAN.set_axis(pd.RangeIndex(1990, 1994, name="year"))
    assert read(written(years, "parquet", None)).index.year.tolist() == [*years.index]


def test_errors_name_the_row_and_never_fall_back_on_a_rank():
    frame = panel()[["eom", "size_rank", "permno", "ret"]]
    twice = frame.assign(permno=frame["permno"].mask(frame.index == 4, 17144))
    with pytest.raises(FileFormatError, match=r"Line 6.*2019-10-31.*17144.*line 5"):
        read(twice.to_csv(index=False))
    with pytest.raises(FileFormatError, match="Line 6 has no 'permno'"):
        read(frame.assign(permno=frame["permno"].mask(frame.index == 4)).to_csv())
    with pytest.raises(FileFormatError, match=r"Line 5.*duplicate.*freq="):
        read(frame.to_csv(), freq="Y")


@pytest.mark.parametrize("heading", ["cusip", "Stkcd", "k"])
@pytest.mark.parametrize("last", ["03783310", "29379E10", "33333G10"])
def test_identifiers_stay_as_written_in_every_chunk(heading, last):
    labels = [*map(str, range(11111110, 11112210)), last]
    pairs = pd.MultiIndex.from_product([labels, MONTHS[:2]], names=[heading, "date"])
    # Wide rows make short chunks.
    lines = pd.DataFrame({"ret": 0.5}, pairs).to_csv().splitlines()
    found = read("\n".join(line + "," * 200 for line in lines))
    assert found.index.levels[1].tolist() == sorted(labels)


@pytest.mark.parametrize(
    "head, gap",
    [
        ("Date,SPX,Date,NKY", ""),
        ("Date,SPX,Date.1,NKY", ""),
        ("SPX date,SPX,NKY date,NKY", ""),
        ("SPX,,NKY,", ""),
        ("SPX,,,NKY,\nDate,PX_LAST,,Date,PX_LAST", ","),
    ],
)
def test_series_with_dates_of_their_own(head, gap):
    days = pd.bdate_range("2020-01-06", periods=12).to_period("D")
    one = pd.Series(np.arange(7) + 0.5, days[:7])
    other = pd.Series(np.arange(11) + 100.5, days.delete(3))
    left = [f"{day},{value}" for day, value in one.items()] + [","] * 4
    right = [f"{day},{value}" for day, value in other.items()]
    rows = [f"{a},{gap}{b}" for a, b in zip(left, right, strict=True)]
    found = read("\n".join([head, *rows]))
    assert [name[:3] for name in found] == ["SPX", "NKY"]
    assert_array_equal(found, np.c_[one.reindex(days), other.reindex(days)])
    alone = read("\n".join([head, *rows]), columns=[found.columns[1]])
    assert alone.index.tolist() == other.index.tolist()


def test_a_second_column_of_dates_is_never_ignored():
    text = CLEAN.assign(rdq=CLEAN.index + 1).iloc[:, [0, 2, 1]].to_csv()
    with pytest.raises(FileFormatError, match=r"'date' and 'rdq'.*date_column="):
        read(text)
    with pytest.warns(UserWarning, match="'rdq' hold other dates"):
        assert_frame_equal(read(text, date_column="date"), CLEAN)
    found = read(text, date_column=["date", "rdq"])
    assert_array_equal(found["Small Cap"][1:], CLEAN["Small Cap"])


@pytest.mark.parametrize(
    "head",
    [
        "Start,1989-11-01\nEnd,1990-02-28\nFrequency,M\nName,A,B\nCode,x(RI),y(RI)",
        "Name,A,B\nCode,902172,923456\nCURRENCY,U$,U$",
        "Trdmnt,A,B\nTrading Month,First return,Second return\nNo unit,No unit,CNY",
        "Trdmnt,A,B\n\u6708\u4efd,\u7532,\u4e59\n\u65e0,\u65e0,\u65e0",
    ],
)
def test_rows_that_describe_the_series_are_no_header(head):
    found = read(head + TEXT[TEXT.index("\n") :])
    assert_frame_equal(found, CLEAN.set_axis(["A", "B"], axis=1))


def test_columns_that_are_no_series():
    lines = TEXT.splitlines()
    extra = [",#ERROR,#ERROR,", ',"$$ER: 0904,NO DATA",$$ER: E100,0.5', *[",,,0.5"] * 3]
    text = "\n".join(a + b for a, b in zip(lines, extra, strict=True))
    assert_frame_equal(read(text, columns=[*CLEAN]), CLEAN)
    with pytest.warns(UserWarning, match="failed downloads|no name") as caught:
        assert_frame_equal(read(text), CLEAN)
    assert len(caught) == 2


@pytest.mark.parametrize("kind", ["csv", "parquet", "stata", "excel"])
def test_stored_row_numbers(kind):
    frame = CLEAN.to_timestamp().reset_index().set_axis([7, 0, 3, 1])
    content = written(frame.set_axis(["date", "a", "b"], axis=1), kind, True)
    found = read(content)
    assert list(found) == ["a", "b"]
    assert "(row numbers)" in found.attrs["reading"]["left_out"][0]
    assert read(content, allow="row_numbers").shape == (4, 3)


def test_a_level_called_index_is_data():
    assert list(read(TEXT.replace("Small Cap", "index"))) == ["Mkt-RF", "index"]
    assert list(read("date,index\n199001,3705\n199002,3459\n199003,2998")) == ["index"]


@pytest.mark.parametrize(
    "labels, expected",
    [
        ({1: "low", 3: "high"}, [1, 2, 3]),
        ({1: "low", 2: "low", 3: "high"}, [1, 2, 3]),
        ({1: "low", 2: "mid", 3: "high"}, ["low", "mid", "high"]),
    ],
)
def test_stata_value_labels(labels, expected):
    file = io.BytesIO()
    panel().to_stata(file, value_labels={"size_rank": labels})
    assert read(file.getvalue())["size_rank"].tolist()[:3] == expected


def test_codes_in_single_precision_and_true_values():
    frame = CLEAN.to_timestamp().set_axis(["a", "b"], axis=1).replace(-3, -9.99)
    found = read(written(frame.astype("f4"), "stata", True), na_values=[-9.99])
    assert found["a"].isna().tolist() == [False, True, True, False]
    text = "date,x\n199001,-44\n199002,0.02\n199003,0.01"
    with pytest.warns(fp.MissingDataWarning, match="allow='codes'"):
        assert read(text)["x"].count() == 2
    assert read(text, allow="codes")["x"].min() == -44


def test_the_reading_is_recorded_and_pandas_can_carry_it():
    found = read("My fund\nDatum;r\n31.01.20;1,5\n29.02.20;-0,25\n", century=2000)
    assert found.attrs["reading"] == {
        "encoding": "utf-8",
        "sep": ";",
        "header": 2,
        "decimal": ",",
        "date_column": "Datum",
        "first_date": "31.01.20 is 2020-01-31",
        "freq": "M",
    }
    assert pd.concat([found, found, read(TEXT)]).shape == (8, 3)
    assert_frame_equal(read(written(found, "parquet", True)), found)


def test_columns_that_are_not_asked_for_are_not_parsed():
    days = pd.period_range("1990-01-01", periods=2500, freq="D")
    rows = [f"{day},0.5" + ",0.25" * 400 for day in days]
    content = "\n".join(
        ["date" + "".join(f",c{j}" for j in range(401)), *rows]
    ).encode()
    file = io.BytesIO(content)
    tracemalloc.start()
    fp.read_table(file, columns=["c0"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2500 * 400 / 2


def test_old_workbooks_have_the_limit_of_new_ones(monkeypatch):
    monkeypatch.setattr("factorpricing.io.files.MAX_BYTES", 100)
    with pytest.raises(FileFormatError, match="limit of 100 bytes"):
        read(b"\xd0\xcf\x11\xe0" + bytes(200))


@pytest.mark.filterwarnings("ignore:Columns .* have data but no name")
@pytest.mark.parametrize("name", ["All currencies", "Developed currencies"])
@pytest.mark.parametrize("suffix", ["", " (net)"])
def test_currency_portfolios(data_dir, name, suffix):
    pytest.importorskip("python_calamine")
    path = data_dir / "more_publishers/CurrencyPortfolios.xls"
    found = fp.read_table(path, sheet=name + suffix)
    cells = pd.read_excel(path, name + suffix, engine="calamine")
    assert found.index.equals(pd.period_range("1983-11", "2021-05", freq="M"))
    assert list(found) == [n for n in cells if not n.startswith(("Dates", "Unnamed"))]
    assert_allclose(found, cells[list(found)])


@pytest.mark.parametrize("name", ["edhec.csv", "managers.csv"])
def test_hedge_funds(data_dir, name):
    path = data_dir / "more_publishers" / name
    expected = pd.read_csv(path, index_col=0, parse_dates=True).to_period("M")
    assert_frame_equal(fp.read_table(path), expected.rename_axis("date"))
