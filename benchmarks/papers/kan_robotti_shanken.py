"""A table in the style of Kan, Robotti and Shanken (2013), with four t-ratios."""

import factorpricing as fp
from benchmarks.papers import data_file

files = ["testassets", "FFFactors", "FFFactorsStar"]
r, ff, star = (100 * fp.read_table(data_file(f"krs_example/{n}.xlsx")) for n in files)
models = {"FF3": fp.TwoPassModel(r, ff), "FF3 star": fp.TwoPassModel(r, star)}
fits = {"OLS": {name: model.fit() for name, model in models.items()}}
fits["GLS"] = {name: m.fit("gls", krs_scaling=True) for name, m in models.items()}
ratios = ["fama-macbeth", "shanken", "robust", "misspecification"]
stats = ["rsquared", "rsquared_se", "rsquared_one_pvalue", "rsquared_zero_pvalue"]
look = {"below": ratios, "sets": None, "stars": False, "stats": stats}
table = fp.compare(fits, labels={"zero_beta": fp.reporting.Math(r"\gamma_0")}, **look)
table.save("kan_robotti_shanken.tex", caption="Premia and cross-sectional fit")
