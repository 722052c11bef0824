"""The scan, the posterior and the three-pass fit, each beside a baseline."""

import numpy as np
import statsmodels.api as sm
from empfin import BFM

import factorpricing as fp
from benchmarks.common import factor_data, heading, once, report_speedup, seconds


def main() -> None:
    heading("baselines for many factors")
    factors = factor_data(588, 20, 16)[1]
    values = factors.to_numpy()
    subsets = np.random.default_rng(0).random((200, 16)) < 0.5

    def by_ols() -> None:
        # One call for all of a model's excluded factors, which is the least it needs.
        for chosen in subsets:
            sm.OLS(values[:, ~chosen], values[:, chosen]).fit()

    ours, peer = seconds(lambda: fp.selection.scan(factors).probabilities, by_ols)
    report_speedup(
        "65,535 subsets: OLS on 200, scaled up", ours, peer / 200 * 65535, 100
    )

    returns, factors = factor_data(819, 30, 4)
    (ours,) = seconds(
        lambda: fp.TwoPassModel(returns, factors, False).sample_posterior(10_000, rng=0)
    )
    report_speedup(
        "10,000 posterior draws: empfin",
        ours,
        once(lambda: BFM(returns, factors, 10_000)),
        5,
    )

    returns, factors = factor_data(588, 285, 5)
    ours, peer = seconds(
        lambda: fp.ThreePassModel(returns, factors).fit(cov_kwds={"maxlags": 6}).bse,
        lambda: np.linalg.svd(returns.to_numpy(), full_matrices=False),
    )
    report_speedup("three-pass, (588, 285): one thin SVD", ours, peer, 0.5)


if __name__ == "__main__":
    main()
