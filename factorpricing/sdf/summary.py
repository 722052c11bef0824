"""The part of the SDF summary that says whether to believe the estimates."""

from __future__ import annotations

from typing import Any

import numpy as np

from factorpricing.exceptions import attempt
from factorpricing.inference.pseudo_true import PseudoTrue
from factorpricing.reporting.summary import Summary, rejects, remarks, tests_table
from factorpricing.reporting.verdict import add_fieller_sets, what_to_report
from factorpricing.sdf.conversions import sdf_mean
from factorpricing.sdf.estimators import Fit
from factorpricing.sdf.identification import MATRICES


def add_diagnostics(
    summary: Summary, results: Any, alpha: float, test: str | None
) -> None:
    """Append the robust sets, the tests of fit and of rank, and the verdict."""
    tests = {"J (H0: no pricing errors)": attempt(results._j)}
    if results.method == "hj":
        distance = f"HJ distance {results.hj_distance:.4f} (H0: zero)"
        tests = {distance: attempt(results.hj_test)} | tests
    rejected = rejects(next(iter(tests.values())), alpha)
    fieller = results._fieller if test == "fieller" else None
    if results._has_fieller:
        fieller = attempt(lambda: results._fieller)
    weak = []
    if isinstance(fieller, PseudoTrue):
        weak = add_fieller_sets(summary, fieller, alpha, {})
        summary.add_notes(*what_to_report(fieller, weak, rejected, alpha))
    elif rejected:
        summary.add_notes(f"The model is rejected at the {100 * alpha:g}% level.")
    results._add_sets(summary, test, alpha)
    doubts = remarks([fieller, *tests.values()])
    found = attempt(lambda: results.identification(alpha))
    if isinstance(found, Exception):
        tests["Rank"] = found
        doubts.append(str(found))
    else:
        highest = {matrix: (rank, each) for (matrix, rank), each in found.tests.items()}
        for matrix, (rank, each) in highest.items():
            tests[f"Rank (H0: {MATRICES[matrix]} has rank {rank})"] = each
        # Rank tests reject too readily to overrule an unbounded Fieller set.
        if not (weak and found.identified):
            summary.add_notes(found.verdict)
        doubts += found.notes
    summary.add(tests_table(tests))
    summary.add_notes(*mean_warning(results._fit), *doubts)


def mean_warning(fit: Fit) -> list[str]:
    """A sentence if the SDF's mean is negative or near zero."""
    if fit.system.kind == "mean":
        return []
    mean, influence = sdf_mean(fit)
    error = np.sqrt(fit.covariance_of(influence[:, None]).item())
    # Without prices the intercept is one, which gives "small" a scale.
    small = 0.1 if fit.system.kind == "intercept" else 0.0
    if mean > max(2 * error, small):
        return []
    state = "negative" if mean < 0 else "near zero"
    return [
        f"Warning: the mean of the SDF is {state} ({mean:.3g}, standard error "
        f"{error:.3g}). It then implies no positive price for a safe payoff, and a "
        "good fit is no evidence for the model."
    ]
