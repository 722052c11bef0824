"""Fama and French (2015), Tables 5, 6 and 7: tests of the five-factor model."""

from benchmarks.papers import data_file
from factorpricing import TimeSeriesModel, read_french
from factorpricing.reporting import by_model, grid, spanning, stack

f = read_french(data_file("fama_french_2015/5f_data.csv"))["1963-07":"2013-12"]
rf = f.pop("RF")
fits = {"B/M": {}, "OP": {}}
for sort, file in zip(fits, ["5x5_on_size_BM", "ME_OP_5x5"], strict=True):
    returns = read_french(data_file(f"fama_french_2015/25_Portfolios_{file}.csv"))
    excess = returns.loc[f.index].sub(rf, axis=0)
    for m in ["HML", "HML RMW", "HML CMA", "RMW CMA", "HML RMW CMA"]:
        fits[sort][m] = TimeSeriesModel(excess, f[f"Mkt-RF SMB {m}".split()]).fit()
stats = ["grs_statistic", "mape", "alpha_ratio", "alpha_squared_ratio"]
by_model(fits, stats).save("ff5.tex", caption="Adding factors to Mkt-RF and SMB")
spanning([TimeSeriesModel(f[n], f.drop(columns=n)).fit() for n in f]).save("ff6.tex")
stack({m: grid(fits["B/M"][m], (5, 5)) for m in ["HML", "HML RMW CMA"]}).save("ff7.tex")
