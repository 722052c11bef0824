"""He, Kelly and Manela (2017), Table 5: the price of intermediary capital risk."""

import factorpricing as fp
from benchmarks.papers import data_file

data = 100 * fp.read_table(data_file("he_kelly_manela/quarterly.csv"))
factors = {"Capital": data["intermediary_capital_risk_factor"], "Market": data.mkt_rf}
fits = dict.fromkeys(["FF25", "US_bonds", "Sov", "Options", "CDS", "Commod", "FX"])
for name, kind in [*zip(fits, fits, strict=True), ("All", "|".join(fits))]:
    excess = data.filter(regex=kind).sub(data["rf"], axis=0)
    gaps = "available" if name == "All" else "drop"
    fits[name] = fp.TwoPassModel(excess, factors, missing=gaps).fit(cov_type="robust")
rest = {"MAPE-R": lambda fit: abs(fits["All"].implied_alphas[fit.alphas.index]).mean()}
stats = ["rsquared", "implied_variance_ratio", "implied_mape", rest, "nassets", "nobs"]
look = {"below": "t", "digits": 2, "sets": None, "stars": False}
table = fp.compare(fits, stats=stats, labels={"zero_beta": "Intercept"}, **look)
table.save("he_kelly_manela.tex", caption="Prices of risk by asset class, in percent")
