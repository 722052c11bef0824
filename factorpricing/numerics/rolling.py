"""Rolling regressions of many assets' returns on common factors.

Each asset's life is cut into blocks as long as the window. A window is then the end of
one block and the start of the next, so its sums need no subtraction: an outlier costs
no digits once it has left, and no later value touches an earlier result.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

# Cells worked on at once, few enough to stay in the cache.
_CELLS = 2**15


class Rolling(NamedTuple):
    """Each row's slopes (K x rows), and residual variance if asked for; NaN if none."""

    betas: np.ndarray
    variances: np.ndarray | None


def rolling_regressions(
    assets: np.ndarray,
    times: np.ndarray,
    returns: np.ndarray,
    factors: np.ndarray,
    window: int,
    least: int,
    with_variances: bool = False,
) -> Rolling:
    """For each row, regress its asset's returns in the ``window`` before it.

    ``assets`` and ``times`` are codes from zero, in any order. ``factors`` has a row
    for each time, and NaN where there is none. A regression needs ``least`` returns.
    """
    first, last = np.full((2, assets.max() + 1), [[len(factors)], [-1]])
    np.minimum.at(first, assets, times)
    np.maximum.at(last, assets, times)
    counts = np.maximum((last - first) // window + 1, 0)
    ends = np.cumsum(counts)
    cells = ((ends - counts) * window - first)[assets]
    cells += times
    grid = np.full((ends[-1], window), np.nan)
    grid.ravel()[cells] = returns
    order = np.arange(len(grid)) - np.repeat(ends - counts, counts)
    starts = np.repeat(first, counts) + order * window
    # Measuring factors from an early value keeps a large mean from costing digits.
    origin = factors[np.isfinite(factors).all(axis=1).argmax()]
    shocks = np.vstack([factors - origin, np.full((window, len(origin)), np.nan)]).T
    found = np.empty((len(origin) + with_variances, *grid.shape))
    step = max(_CELLS // window, 1)
    for begin in range(0, len(grid), step):
        part = slice(max(begin - 1, 0), begin + step)
        drivers = shocks[:, np.arange(window)[:, None] + starts[part]]
        fitted = _regressions(
            grid[part].T, drivers, order[part] > 0, least, with_variances
        )
        found[:, begin : begin + step] = fitted[..., begin - part.start :].swapaxes(
            1, 2
        )
    found = found.reshape(len(found), -1).take(cells, axis=1)
    return Rolling(found[: len(origin)], found[-1] if with_variances else None)


def _window_sums(terms: np.ndarray, continues: np.ndarray) -> np.ndarray:
    """Over the cells before each one; the axes are slot, series and block."""
    sums, tail = np.empty_like(terms), np.zeros_like(terms[0, :, 1:])
    sums[0] = 0
    for slot in range(1, len(terms)):
        np.add(sums[slot - 1], terms[slot - 1], out=sums[slot])
    for slot in range(len(terms) - 1, -1, -1):
        tail += terms[slot, :, :-1]
        sums[slot, :, 1:] += tail * continues[1:]
    return sums


@np.errstate(divide="ignore", invalid="ignore")
def _regressions(
    returns: np.ndarray,
    factors: np.ndarray,
    continues: np.ndarray,
    least: int,
    with_variances: bool,
) -> np.ndarray:
    """The slopes, then any variances, for returns by slot and block."""
    count = len(factors)
    present = np.isfinite(returns) & np.isfinite(factors).all(axis=0)
    series = [present, *(np.where(present, each, 0.0) for each in (*factors, returns))]
    pairs = [*itertools.combinations_with_replacement(range(count + 2), 2)]
    pairs = pairs if with_variances else pairs[:-1]
    terms = np.empty((len(returns), len(pairs), returns.shape[1]))
    for k, (i, j) in enumerate(pairs):
        np.multiply(series[i], series[j], out=terms[:, k])
    sums = dict(zip(pairs, _window_sums(terms, continues).swapaxes(0, 1), strict=True))
    raw = {i: sums[i, j].copy() for i, j in pairs if i == j}
    # Gaussian elimination of all the normal equations at once, the constant first.
    usable = raw[0] >= least
    for pivot in range(count + 1):
        usable &= sums[pivot, pivot] > 1e-11 * raw[pivot]
        for i, j in pairs:
            if i > pivot:
                sums[i, j] -= sums[pivot, i] / sums[pivot, pivot] * sums[pivot, j]
    found = np.empty((count + with_variances, *returns.shape))
    for i in range(count, 0, -1):
        known = sum(sums[i, j] * found[j - 1] for j in range(i + 1, count + 1))
        found[i - 1] = (sums[i, count + 1] - known) / sums[i, i]
    if with_variances:
        left = sums[count + 1, count + 1]
        found[-1] = np.where(left > 1e-13 * raw[count + 1], left, 0.0) / (
            raw[0] - count - 1
        )
    found[:, ~usable] = np.nan
    return found
