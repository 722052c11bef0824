"""The Fieller sets at the head of a summary, and the sentence on what to report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from factorpricing.inference.confidence_set import ConfidenceSet
from factorpricing.inference.pseudo_true import PseudoTrue
from factorpricing.reporting.markup import Table, number
from factorpricing.reporting.summary import Summary
from factorpricing.wording import listing


def add_fieller_sets(
    summary: Summary,
    fieller: PseudoTrue,
    alpha: float,
    beside: Mapping[str, Sequence[ConfidenceSet]],
) -> list[str]:
    """Append the table, and return the names whose sets are unbounded."""
    sets, names = fieller.sets(alpha), fieller.names
    columns = {"Fieller": sets, **beside}
    rows = [
        [name, number(estimate), *map(format, found)]
        for name, estimate, *found in zip(
            names, fieller.estimates, *columns.values(), strict=True
        )
    ]
    header = [f"Robust {100 * (1 - alpha):g}% set", "bias-corrected", *columns]
    summary.add(Table(rows, "l" + "r" * (1 + len(columns)), header))
    return [name for name, each in zip(names, sets, strict=True) if not each.is_bounded]


def what_to_report(
    fieller: PseudoTrue, weak: list[str], rejected: bool | None, alpha: float
) -> list[str]:
    """A sentence for each thing that is wrong, or one if nothing is."""
    one, several = (noun.removeprefix("ex-ante ") for noun in fieller.nouns)
    sentences = []
    if rejected:
        sentences.append(
            f"The model is rejected at the {100 * alpha:g}% level: say so, and report "
            f"the Fieller sets, which cover the {several} of its best fit under "
            f"{fieller.weights} weights."
        )
    if weak:
        subject = (
            f"{one} of {listing(weak)} is"
            if len(weak) == 1
            else f"{several} of {listing(weak)} are"
        )
        sentences.append(
            f"The {subject} weakly identified: report the unbounded Fieller "
            f"{'set' if len(weak) == 1 else 'sets'}, and neither the estimate nor its "
            "standard error."
        )
    return sentences or [
        f"The {several} are identified: report the estimates with their Fieller sets."
    ]
