"""The part of the two-pass summary that does not assume identification."""

from __future__ import annotations

from typing import Any

from factorpricing.exceptions import attempt
from factorpricing.inference.confidence_set import ConfidenceSet
from factorpricing.inputs.checks import check_choice
from factorpricing.reporting.summary import (
    Summary,
    rejects,
    remarks,
    sets_table,
    tests_table,
)
from factorpricing.reporting.verdict import add_fieller_sets, what_to_report
from factorpricing.two_pass.robust.statistics import STATISTICS

_WHICH_PREMIUM = (
    "The Fieller sets are for the expected premium. The FAR sets are for the "
    "premium earned in this sample, and assume a correct model."
)


def add_robust_inference(
    summary: Summary, results: Any, alpha: float, test: str | None
) -> None:
    """Append the robust sets, the rank and specification tests, and the verdict."""
    names = results.model.factor_names
    rank, spec = attempt(results.rank_test), attempt(results.spec_test)
    rejected, fieller = rejects(spec, alpha), attempt(lambda: results._fieller)

    def sets(chosen: str, **options: str) -> list[ConfidenceSet]:
        return [results.conf_set(name, chosen, alpha, **options) for name in names]

    if isinstance(fieller, Exception):
        summary.add_notes(*_verdict(rejects(rank, alpha), rejected, alpha))
        if test is None and rejects(rank, alpha) is not None:
            test = "far"
    else:
        shows_far = test is None and not rejected and not isinstance(rank, Exception)
        beside = {"FAR, ex post": sets("far")} if shows_far else {}
        weak = add_fieller_sets(summary, fieller, alpha, beside)
        summary.add_notes(*what_to_report(fieller, weak, rejected, alpha))
        if shows_far:
            summary.add_notes(_WHICH_PREMIUM)
    if test not in (None, "fieller"):
        kind = STATISTICS[check_choice("test", test, STATISTICS)]
        columns = {"ex post": sets(test)}
        if kind.has_general_form:
            columns["ex ante"] = sets(test, premium="ex_ante", dist="exact")
        heading = f"Robust {100 * (1 - alpha):g}% set ({kind.name})"
        summary.add(sets_table(heading, names, columns))
        if test != "far" and len(names) > 1:
            summary.add_notes(
                f"Each {kind.name} set assumes that the other premia are identified."
            )
    tests = {
        f"Rank (H0: betas have rank {len(names) - 1})": rank,
        "Specification (H0: no pricing errors)": spec,
    }
    summary.add(tests_table(tests))
    if results._robust.unused(None):
        summary.add_notes(
            "Apart from the Fieller sets, these tests and sets assume homoskedastic "
            "errors without lags, unlike the standard errors. Their methods take "
            "cov_type= and cov_kwds=."
        )
    summary.add_notes(*remarks([fieller, rank, spec]))


def _verdict(identified: bool | None, rejected: bool | None, alpha: float) -> list[str]:
    """One sentence, or none, on what the two tests imply without Fieller sets."""
    level = f"at the {100 * alpha:g}% level"
    weak = (
        "The premia are weakly identified: the rank test does not reject "
        f"{level}, so rely on the robust sets and not on the standard errors."
    )
    wrong = (
        f"The model is rejected {level}: no values of the premia price these assets."
    )
    both = (
        f"The model is rejected {level} and its premia are weakly identified, so do "
        "not rely on the estimates or their standard errors."
    )
    if identified is False:
        return [both if rejected else weak]
    return [wrong] if rejected else []
