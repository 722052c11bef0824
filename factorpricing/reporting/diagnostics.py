"""The tables that a summary draws from a verdict."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from factorpricing.inference.hypothesis import HypothesisTest, pvalue_text
from factorpricing.reporting.markup import Table, number
from factorpricing.reporting.summary import Summary, rejects
from factorpricing.reporting.verdict import Verdict


@dataclass(frozen=True)
class Pair:
    """One null, tested on the jackknife distribution and as the papers do.

    A test that could not be computed is None or an error.
    """

    label: str
    jackknife: HypothesisTest | Exception | None
    published: HypothesisTest | Exception | None


def add_fieller_sets(summary: Summary, verdict: Verdict) -> None:
    """Append the sets, with an estimate beside each bounded one."""
    if not verdict.sets:
        return
    estimates = verdict.bias_corrected
    rows = [
        [name, number(estimates[name]) if name in estimates else "", format(found)]
        for name, found in verdict.sets.items()
    ]
    header = [f"Robust {100 * (1 - verdict.alpha):g}% set", "bias-corrected", "Fieller"]
    summary.add(Table(rows, "lrr", header))


def add_tests(
    summary: Summary,
    pairs: Sequence[Pair],
    assumption: str,
    explanation: str,
    alpha: float,
    share_statistic: bool,
) -> None:
    """Append each pair of tests, and ``explanation`` if the two of a pair disagree.

    ``assumption`` heads the column of the papers' p-values.
    """
    rows = []
    for position, pair in enumerate(pairs):
        statistic, pvalue = _cells(pair.jackknife)
        if (
            position
            and pair.jackknife
            and pair.jackknife is pairs[position - 1].jackknife
        ):
            # Two of the papers' tests share a null, whose jackknife test stands once.
            statistic = pvalue = ""
        published_statistic, published_pvalue = _cells(pair.published)
        if share_statistic:
            rows.append([pair.label, published_statistic, pvalue, published_pvalue])
        else:
            cells = [statistic, pvalue, published_statistic, published_pvalue]
            rows.append([pair.label, *cells])
    second = [] if share_statistic else ["statistic"]
    header = ["Test", "statistic", "p, jackknife", *second, f"p, {assumption}"]
    summary.add(Table(rows, "l" + "r" * (len(header) - 1), header))
    for pair in pairs:
        if isinstance(pair.published, HypothesisTest):
            valid = pair.jackknife and rejects(pair.jackknife, alpha)
            if valid != rejects(pair.published, alpha):
                summary.add_notes(explanation)


def _cells(test: HypothesisTest | Exception | None) -> tuple[str, str]:
    if not isinstance(test, HypothesisTest):
        return "n/a", "n/a"
    return number(float(test.statistic), 2), pvalue_text(test)
