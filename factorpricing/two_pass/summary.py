"""The part of the two-pass summary that does not assume identification."""

from __future__ import annotations

from typing import Any

from factorpricing.exceptions import attempt
from factorpricing.inference.confidence_set import ConfidenceSet
from factorpricing.reporting.summary import Summary, rejects, sets_table, tests_table
from factorpricing.two_pass.robust.statistics import STATISTICS


def add_robust_inference(
    summary: Summary, results: Any, alpha: float, test: str | None
) -> None:
    """Append the rank and specification tests, the robust sets and the verdict."""
    names = results.model.factor_names
    rank, spec = attempt(results.rank_test), attempt(results.spec_test)
    tests = {
        f"Rank (H0: betas have rank {len(names) - 1})": rank,
        "Specification (H0: no pricing errors)": spec,
    }
    summary.add(tests_table(tests))
    summary.add_notes(*verdict(rejects(rank, alpha), rejects(spec, alpha), alpha))

    chosen = test or ("fm_lm" if isinstance(rank, Exception) else "far")

    def sets(premium: str = "ex_post") -> list[ConfidenceSet]:
        options = {"premium": premium} | (
            {} if chosen in ("clr", "drlm") else {"dist": "exact"}
        )
        return [results.conf_set(name, chosen, alpha, **options) for name in names]

    ex_post = sets() if test else attempt(sets)
    if not isinstance(ex_post, Exception):
        kind, columns = STATISTICS[chosen], {"ex post": ex_post}
        if kind.has_general_form:
            columns["ex ante"] = sets("ex_ante")
        heading = f"Robust {100 * (1 - alpha):g}% set ({kind.name})"
        summary.add(sets_table(heading, names, columns))
        if chosen != "far" and len(names) > 1:
            summary.add_notes("Each set assumes that the other premia are identified.")
    if results._robust.unused(None):
        summary.add_notes(
            "These tests and sets assume homoskedastic errors without lags, unlike the "
            "standard errors. Their methods take cov_type= and cov_kwds=."
        )
    failures = [each for each in (rank, spec, ex_post) if isinstance(each, Exception)]
    summary.add_notes(*map(str, failures))


def verdict(identified: bool | None, rejected: bool | None, alpha: float) -> list[str]:
    """One sentence, or none, on what the two tests imply."""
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
