"""The cross-sectional R2."""

from __future__ import annotations

import numpy as np


def cross_sectional_rsquared(
    errors: np.ndarray, spread: np.ndarray, means: np.ndarray, returns_size: float
) -> float:
    """One less the squared length of ``errors`` over that of ``spread``.

    ``means`` and ``returns_size`` tell a real spread from rounding error.
    """
    if np.ptp(means) <= 1e-14 * returns_size:
        raise ValueError(
            "The cross-sectional R2 is undefined, as every asset has the same mean "
            "return. Pass several assets whose returns are not demeaned."
        )
    return float(1 - errors @ errors / (spread @ spread))
