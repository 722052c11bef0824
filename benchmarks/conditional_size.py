"""Why the conditional test is conservative in short samples of the two small economies.

Usage: python -m benchmarks.conditional_size [replications]
"""

from functools import partial

import factorpricing as fp
from benchmarks.common import replications
from benchmarks.papers.shared import RUN, set_up


def one_sample(economy, nobs: int, covariance: str, cov_kwds, rng) -> dict:
    model = economy.model(economy.simulate(nobs, rng), covariance, paths=1000)
    res = model.fit("cue", cov_kwds=cov_kwds, starts=0)
    test = res.conditional_test(499, rng, grid=25)
    return {"rejected": test.pvalue < 0.05, "on bound": bool(test.on_bound)}


def main() -> None:
    set_up()
    count = replications(1000)
    print(f"Percent of {count} samples")
    disaster, long_run = fp.macro.DisasterRisk, fp.macro.LongRunRisk
    narrow, wide = (0.03, 0.09), (0.02, 0.15)
    cases = [
        *(
            (disaster, nobs, narrow, "model", None)
            for nobs in (150, 1500, 15_000, 100_000)
        ),
        *((disaster, nobs, wide, "model", None) for nobs in (150, 15_000)),
        *((long_run, nobs, narrow, "sample", None) for nobs in (500, 2000, 10_000)),
        (long_run, 500, wide, "sample", None),
        (long_run, 10_000, narrow, "sample", {"maxlags": 5}),
    ]
    for kind, nobs, limits, covariance, cov_kwds in cases:
        job = partial(
            one_sample, kind(premium_range=limits), nobs, covariance, cov_kwds
        )
        key = kind.__name__, nobs, str(limits), str(cov_kwds or "")
        found = fp.simulation.replicate(job, count, **RUN).astype(float)
        print(*key, (100 * found.mean()).round(1).to_dict(), flush=True)


if __name__ == "__main__":
    main()
