import itertools

import numpy as np

import factorpricing as fp

french = fp.datasets.load_french()
returns = french.returns.iloc[-240:, :8]
factors = french.factors[["MktRF", "HML"]].iloc[-240:]
model = fp.TwoPassModel(returns, factors, True, np.arange(8.0) ** 2, "raise")
for case in itertools.product(
    ["ols", "wls", "gls"],
    ["fama-macbeth", "shanken", "robust", "misspecification"],
    [None, {"maxlags": 3}, {"kernel": "parzen"}],
):
    print(model.fit(*case), label=case)
print(model.fit("ml"), model.fit("wls", weights=np.arange(1.0, 9)))

res = fp.TwoPassModel(returns, factors).fit("gls", cov_kwds={"maxlags": 2})
print(res.betas, res.beta_tvalues, res.alphas, res.premia_by_period, res.predict())
print(res.t_ratios(), res.t_ratios("covariance"), res.covariance_prices)
print(res.rsquared, res.rsquared_se, [res.rsquared_test(v) for v in (0, 0.5, 1)])
print(res.spec_test(), res.spec_test("asymptotic"), res.grs_test())
for case in [(), (0,), (1, "asymptotic"), (1, None, "cd", "HC0")]:
    print(res.rank_test(*case), label=case)
print(res.rank_test(0, None, "kp", "HAC", {"maxlags": 2}))
for names in (["MktRF"], ["SMB"]):
    rival = fp.TwoPassModel(returns, french.factors[names].iloc[-240:]).fit("gls")
    print(res.compare_rsquared(rival), label=names)

five = ["far", "gls_lm", "jgls", "fm_lm", "jfm"]
general = ["far", "gls_lm", "jgls", "clr", "combined"]
for tests, options in [
    ([*five, "clr", "combined", "drlm"], {}),
    ([*five, "clr", "combined", "drlm"], {"dist": "asymptotic"}),
    ([*five, "combined"], {"dist": "exact"}),
    ([*five, "clr"], {"sigma": "restricted", "dist": "asymptotic"}),
    (["far", "clr"], {"sigma": "restricted"}),
    (["clr"], {"sigma": "unrestricted"}),
    (["clr"], {"split": 100}),
    (["fm_lm", "jfm"], {"reference": "Durbl", "dist": "exact"}),
    (["fm_lm"], {"nuisance": "ols", "dist": "exact"}),
    (["combined"], {"weighting": "fm", "dist": "exact"}),
    (general, {"premium": "ex_ante"}),
    (general, {"premium": "ex_ante", "dist": "exact"}),
    (general, {"cov_type": "HC0"}),
    (["far", "clr"], {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}),
]:
    for test in tests:
        run, case = getattr(res, f"{test}_test"), (test, options)
        print(run([[0.5, 0.1], [0.0, 0.0]], **options), label=case)
        print(run({"HML": 0.2}, **options), label=case)
        print(res.conf_set("HML", test, 0.1, **options), label=case)
print(res.far_test([0.5, 0.1], "asymptotic", "ex_ante", "HAC", {"maxlags": 1}))

ragged = returns.copy()
ragged.iloc[:50, :2] = np.nan
gaps = fp.TwoPassModel(ragged, factors, missing="available")
for fit in (gaps.fit(), gaps.fit("wls", "robust"), gaps.fit(window=60)):
    case = fit.method, fit.nobs
    print(fit, fit.t_ratios(), fit.betas, fit.alphas, fit.rsquared, label=case)
    print(fit.assets_by_period, fit.betas_by_period(), fit.summary(), label=case)
