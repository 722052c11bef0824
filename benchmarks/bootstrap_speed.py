"""Bootstrap tests and sets beside a released commit, and how their times grow.

Usage: python -m benchmarks.bootstrap_speed [release | growth]

Times are process CPU time on one thread, with 999 draws. The release takes minutes.
"""

import sys

from benchmarks.common import heading, report_speedup
from benchmarks.released import COMMIT, time_both, time_job

OPTIONS = "boot = {'dist': 'bootstrap', 'rng': 0}\n"
FRENCH = """
data = fp.datasets.load_french()
returns, factors = data.returns.iloc[-748:, 5:], data.factors.iloc[-748:, :3]
"""
CONSUMPTION = """
data = fp.datasets.load_consumption()
returns, factors = data.returns, data.factors
"""
SIMULATED = """
from benchmarks.common import factor_data
returns, factors = factor_data({}, {}, {})
factors = factors.rename(columns={{"f2": "HML"}})
"""
TWO_PASS = "res = fp.TwoPassModel(returns, factors).fit()\n"
SDF = "res = fp.SDFModel(returns, factors).fit()\n"

CLR_SET = "res.conf_set('HML', 'clr', **boot)"
FAR_SET = "res.conf_set(test='far', **boot)"
FAR_TEST = "res.far_test({'HML': 0}, **boot)"
HAC_TEST = "res.far_test({'HML': 0}, cov_kwds={'maxlags': 6}, **boot)"
J_TEST = "res.j_test(**boot)"


def beside_the_release() -> None:
    heading(f"commit {COMMIT}")
    for label, setup, statement, target in (
        ("CLR set, (748, 25, 3)", FRENCH + TWO_PASS, CLR_SET, 25),
        ("FAR set for consumption, (202, 30, 1)", CONSUMPTION + TWO_PASS, FAR_SET, 25),
        ("FAR test, (748, 25, 3)", FRENCH + TWO_PASS, FAR_TEST, 4),
        ("specification test", FRENCH + TWO_PASS, J_TEST, 4),
        ("FAR test with 6 lags", FRENCH + TWO_PASS, HAC_TEST, None),
        ("SDF FAR test", FRENCH + SDF, FAR_TEST, None),
        ("SDF FAR set for consumption", CONSUMPTION + SDF, FAR_SET, None),
    ):
        repeats = 1 if "conf_set" in statement else 3
        ours, released = time_both(OPTIONS + setup, statement, repeats=repeats)
        report_speedup(label, ours.cpu, released.cpu, target)


def growth() -> None:
    print(
        f"\n{'Simulated data':<20}{'T':>6}{'N':>5}{'CPU':>11}{'growth':>8}{'peak':>9}"
    )
    for label, statement, (nobs, nassets, nfactors) in (
        ("CLR set", CLR_SET, (748, 25, 3)),
        ("FAR set", FAR_SET, (202, 30, 1)),
        ("FAR test", FAR_TEST, (748, 25, 3)),
        ("specification test", J_TEST, (748, 25, 3)),
    ):
        times = []
        for size in ((nobs, nassets), (10 * nobs, nassets), (nobs, 4 * nassets)):
            setup = OPTIONS + SIMULATED.format(*size, nfactors) + TWO_PASS
            timing = time_job(setup, statement)
            times.append(timing.cpu)
            print(
                f"{label:<20}{size[0]:6}{size[1]:5}{timing.cpu:9.2f} s"
                f"{timing.cpu / times[0]:7.1f}x{timing.megabytes:6.0f} MB"
            )


def main(part: str | None = None) -> None:
    if part not in (None, "release", "growth"):
        raise SystemExit(__doc__)
    if part != "growth":
        beside_the_release()
    if part != "release":
        growth()


if __name__ == "__main__":
    main(*sys.argv[1:2])
