"""How many principal components a three-pass fit needs.

Too few bias the premia, and too many only add a little noise. So the default keeps
every component for which one of three rules sees a need. All three look at the returns
alone, so that one factor's premium does not depend on the other factors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from factorpricing.latent.components import Components

# The components that the penalised rule and the test of premia look at, by default.
USUAL_MOST = 10
# Those among which a gap is sought, and the run of eigenvalues that measures noise.
_GAP_MOST = 40
_RUN = 5
EXAMINED = _GAP_MOST + _RUN


def count_by_eigenvalues(
    eigenvalues: np.ndarray, nobs: int, nassets: int, penalty: float
) -> int:
    """Giglio and Xiu's rule: one less than the j that minimises ``l_j + j phi``."""
    rate = np.log(nobs * nassets) * (nassets**-0.5 + nobs**-0.5)
    step = penalty * np.median(eigenvalues) * rate
    return int(np.argmin(eigenvalues + step * np.arange(len(eigenvalues))))


@dataclass(frozen=True)
class Counts:
    """The components that each rule asks for.

    Attributes
    ----------
    penalised : int
        Giglio and Xiu's number. Its penalty is a multiple of the median eigenvalue, so
        it fails if that one is strong too.
    gap : int
        Those before the last wide gap in the eigenvalues.
    priced : int
        Those up to the last whose premium is significant.
    """

    penalised: int
    gap: int
    priced: int

    @classmethod
    def of(
        cls,
        returns: np.ndarray,
        eigenvalues: np.ndarray,
        components: Components,
        most: int,
    ) -> Counts:
        """From the leading eigenvalues of ``R'R / (N T)`` and their components."""
        nobs, nassets = returns.shape
        rank = min(nobs - 1, nassets)
        values = np.zeros(min(rank, max(EXAMINED, most + 1)))
        values[: len(eigenvalues)] = eigenvalues[: len(values)]
        # Noise stays near the edge of Marchenko and Pastur's distribution.
        later = np.maximum(returns.var(axis=0).mean() - np.cumsum(values), 0)
        later /= np.maximum(rank - np.arange(1, len(values) + 1), 1)
        edge = (1 + np.sqrt(rank / max(nobs - 1, nassets))) ** 2
        clear = (values > 1.5 * edge * later) & (values > 0)
        # One wild period makes an eigenvalue too, but no factor.
        peaks = np.max(components.series[:, : len(clear)] ** 2, axis=0) / nobs
        clear[: len(peaks)] &= peaks < 0.4
        # The components have unit variance, so these are t-ratios.
        ratios = np.abs(components.premia[: min(most, rank // 2)]) * np.sqrt(nobs)
        critical = -special.ndtri(0.025 / max(len(ratios), 1))
        searched = min(_GAP_MOST, max(rank // 2, USUAL_MOST), rank - _RUN)
        return cls(
            count_by_eigenvalues(eigenvalues[:most], nobs, nassets, 0.5),
            _count_by_gap(values, clear, searched),
            _last((ratios > critical) & clear[: len(ratios)]),
        )

    @property
    def needed(self) -> int:
        """The largest of the three."""
        return max(self.penalised, self.gap, self.priced)

    def __str__(self) -> str:
        return (
            f"Giglio and Xiu's rule asks for {self.penalised}, the gaps in the "
            f"eigenvalues for {self.gap}, and the components' own premia for "
            f"{self.priced}"
        )


def _count_by_gap(values: np.ndarray, clear: np.ndarray, most: int) -> int:
    """Onatski's (2010) rule: the last gap that is twice what noise would leave."""
    if most < 1:
        return 0
    gaps = -np.diff(values[: most + 1])
    count = most
    for _ in range(10):
        # At the edge of the noise, eigenvalues fall in proportion to j^(2/3).
        places = np.arange(count, count + _RUN)
        slope = np.polyfit(places ** (2 / 3), values[places], 1)[0]
        previous = count
        count = _last((gaps > 2 * abs(slope)) & clear[:most])
        if count == previous:
            break
    return count


def _last(marked: np.ndarray) -> int:
    """The position of the last mark, from one; zero if there is none."""
    return int(np.max(np.flatnonzero(marked) + 1, initial=0))
