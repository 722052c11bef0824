import itertools

import numpy as np

import factorpricing as fp

french = fp.datasets.load_french()
data = french.data.iloc[-240:]
returns, factors = data[french.returns.columns[:6]], data[["MktRF", "HML"]]
lags = [("HC0", None), ("HAC", {"maxlags": 2}), ("VARHAC", None)]
for kind, method, cov in itertools.product(
    ["mean", "intercept"], ["one-step", "two-step", "iterated"], lags
):
    fit = fp.SDFModel(returns, factors, kind).fit(method, *cov)
    print(fit, fit.j_test(), fit.risk_premia_se, label=(kind, method, cov))
model = fp.SDFModel(returns, factors)
for case in [("cue",), ("yogo",), ("hj",), ("hj", "misspecification")]:
    print(model.fit(*case), model.fit(*case).convert("intercept"), label=case)
sdf = model.fit("two-step", "HAC", {"maxlags": 1})
print(sdf.sdf, sdf.alphas, sdf.rsquared, sdf.risk_premia, sdf.predict(data[["Hlth"]]))
print(sdf.rank_test(), sdf.rank_test(0, "second-moment", "cd", "HC0"))
print(sdf.rank_test(1, "cov", "kp", "nonrobust", None, "asymptotic"))
print(sdf.identification(0.05, "kp").table, model.reduce(0.05, "kp", "HC0").loadings)
print(sdf.hj_distance, sdf.hj_test(), sdf.multipliers, sdf.span_test("Durbl"))
for method in ("sequential", "normal", "weighted-chi2"):
    print(sdf.multiplier_test("Durbl", method, 0.05), label=method)

iv = fp.GMMModel.from_formula("Durbl ~ MktRF | Manuf + Shops + SMB", data, baseline=[0])
for method, cov in itertools.product(["one-step", "two-step", "iterated"], lags):
    fit = iv.fit(method, *cov)
    print(fit, fit.j_test(), fit.distance_test(), fit.weights, label=(method, cov))
linear = iv.fit("cue")
print(linear.rank_test(), linear.c_test([0, 1, 2]), linear.sample_moments())
print(linear.moment_test("SMB", "weighted-chi2", "raw"), linear.span_test("SMB"))


def poisson(params, x):
    return np.c_[x - params[0], (x - params[0]) ** 2 - params[0] * params[1], x**3 - 57]


counts = np.random.default_rng(0).poisson(3.0, 300)
general = fp.GMMModel(counts, poisson, [1, 1], ["a", "b"], [(0.1, 9), (0.1, 9)]).fit()
print(general.jacobian, general.moment_cov, general.moment_means, general.objective)
for fit, test in itertools.product([sdf, linear, general], ["far", "lm", "clr"]):
    name, run = fit.params.index[-1], getattr(fit, f"{test}_test")
    print(run(fit.params * 1.05), run({name: 0.9}), label=(name, test))
    print(fit.conf_set(name, test, 0.1, (None, None)), label=(name, test))

for fit in (sdf, fp.TwoPassModel(returns, factors).fit()):
    table = fp.simulation.size(fit, ["wald", "far", "rank"], None, 20, 0.3, rng=0)
    print(table, label=fit.method)
