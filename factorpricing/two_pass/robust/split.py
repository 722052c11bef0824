"""The two parts of a split sample, for the exact CLR test."""

from __future__ import annotations

import numpy as np

from factorpricing.exceptions import SampleSizeError
from factorpricing.inputs.checks import check_count
from factorpricing.two_pass.estimation.first_pass import FirstPass
from factorpricing.two_pass.robust.contrasts import Contrasts
from factorpricing.two_pass.robust.spectrum import Spectrum


def split_sample(contrasts: Contrasts, split: int) -> tuple[Contrasts, Spectrum]:
    """The later periods, and their spectrum when weighted by the earlier ones' S."""
    check_count("split", split)
    if split not in contrasts.splits:
        first = contrasts.first
        least = contrasts.count + first.nfactors + 1
        if not least <= split <= first.nobs - least:
            remedy = (
                f"Choose split from {least} to {first.nobs - least}"
                if 2 * least <= first.nobs
                else f"That takes T >= {2 * least}; use far_test or fewer assets"
            )
            raise SampleSizeError(
                f"Both parts of a split sample need {least} periods "
                f"({contrasts.sizes}, split = {split}). {remedy}."
            )
        for rows in (slice(split), slice(split, None)):
            part = first.scores[rows]
            if np.linalg.matrix_rank(part - part.mean(axis=0), 1e-7) < first.nfactors:
                raise ValueError(
                    f"With split = {split} the factors are constant or collinear in "
                    "one part of the sample. Choose another split."
                )
        early, late = (
            Contrasts(
                FirstPass(first.returns[rows], first.demeaned_factors[rows]),
                contrasts.controls,
                contrasts.asset_names,
            )
            for rows in (slice(split), slice(split, None))
        )
        whitened = np.sqrt(late.first.nobs) * early.whiten(late.first.coefficients)
        contrasts.splits = {split: (late, Spectrum.of(whitened, late.count))}
    return contrasts.splits[split]
