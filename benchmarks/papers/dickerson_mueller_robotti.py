"""Dickerson, Mueller and Robotti (2023), Table 3: priced risk in corporate bonds."""

import factorpricing as fp
from benchmarks.papers import data_file

r = 100 * fp.read_table(data_file("corporate_bonds/portfolios.csv"))[:"2016-12"]
f = 100 * fp.read_table(data_file("corporate_bonds/bbw4.csv"))[:"2016-12"]
models = {"MKTB": fp.TwoPassModel(r, f["MKTB"]), "BBW": fp.TwoPassModel(r, f)}
how = {"cov_type": "robust", "cov_kwds": {"maxlags": 3}}
ols = {name: model.fit("ols", **how) for name, model in models.items()}
gls = {name: m.fit("gls", krs_scaling=True, **how) for name, m in models.items()}
look = {"below": ["robust", "misspecification"], "sets": None, "stars": False}
stats = ["rsquared", "rsquared_one_pvalue"]
fits = {"OLS": ols, "GLS": gls}
table = fp.compare(fits, digits=2, stats=stats, labels={"zero_beta": "Const"}, **look)
table.save("dickerson_mueller_robotti.tex", caption="Prices of beta risk in bonds")
