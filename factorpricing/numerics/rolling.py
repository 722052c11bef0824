"""Regressions and compounded returns over many assets' rolling windows.

Each asset's life is cut into blocks as long as the window. A window is then the end of
one block and the start of the next, so its sums need no subtraction: an outlier costs
no digits once it has left, and no later value touches an earlier result.

Assets and times are codes from zero, in any order.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

# Cells worked on at once, few enough to stay in the cache.
_CELLS = 2**15

# The assets and the times of some rows.
Places: TypeAlias = tuple[np.ndarray, np.ndarray]


class Rolling(NamedTuple):
    """Each row's slopes (K x rows), and residual variance if asked for; NaN if none."""

    betas: np.ndarray
    variances: np.ndarray | None


class _Blocks:
    """A cell for each time in each asset's life, in blocks as long as the window."""

    def __init__(self, window: int, *places: Places) -> None:
        nassets = max(int(assets.max()) for assets, _ in places) + 1
        kind = np.result_type(*(times for _, times in places))
        first = np.full(nassets, max(times.max() for _, times in places) + 1, kind)
        last = np.full(nassets, -1, kind)
        for assets, times in places:
            np.minimum.at(first, assets, times)
            np.maximum.at(last, assets, times)
        counts = np.maximum((last - first) // window + 1, 0)
        begins = np.cumsum(counts) - counts
        order = np.arange(counts.sum()) - np.repeat(begins, counts)
        self.window = window
        self.first = first
        self.shape = (len(order), window)
        self.size = len(order) * window
        # Each block's first time, and whether the block before it is the same asset's.
        self.starts = np.repeat(first, counts) + order * window
        self.continues = order > 0
        self._offsets = begins * window - first

    def cells(self, assets: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The cell of each row."""
        cells = self._offsets[assets]
        cells += times
        return cells

    def rows(self, assets: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The row in each cell, or -1; shape (blocks, window)."""
        kind = np.int32 if len(assets) < 2**31 else np.int64
        rows = np.full(self.size, -1, kind)
        rows[self.cells(assets, times)] = np.arange(len(assets), dtype=kind)
        return rows.reshape(self.shape)

    def batches(self) -> Iterator[tuple[slice, int]]:
        """Some blocks at a time, and how many of them only lead in to the others."""
        step = max(_CELLS // self.window, 1)
        for begin in range(0, self.shape[0], step):
            lead = min(begin, 1)
            yield slice(begin - lead, begin + step), lead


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

    ``factors`` has a row for each time, and NaN where there is none. A regression needs
    ``least`` returns.
    """
    found = rolling_fits(
        (assets, times), returns, factors, window, least, whole=with_variances
    ).T
    if with_variances:
        return Rolling(found[1:-2].copy(), found[-2].copy())
    return Rolling(np.ascontiguousarray(found), None)


def rolling_fits(
    places: Places,
    returns: np.ndarray,
    factors: np.ndarray,
    window: int,
    least: int,
    at: Places | None = None,
    whole: bool = True,
) -> np.ndarray:
    """The fits to the ``window`` before each of the distinct places ``at``.

    Those are by default the places of the returns. The columns are the intercept, the
    slopes, the residual variance and the count or, unless ``whole``, the slopes alone.
    """
    blocks = _Blocks(window, places, *([] if at is None else [at]))
    sources = blocks.rows(*places)
    targets = sources if at is None else blocks.rows(*at)
    origin = _origin(factors)
    # The factors at each time that a block reaches, shape (K, times).
    shocks = np.full((len(origin), blocks.starts.max() + window), np.nan)
    shocks[:, : len(factors)] = (factors - origin)[: shocks.shape[1]].T
    is_known = np.isfinite(shocks).all(axis=0)
    shocks[:, ~is_known] = 0
    pairs = _pairs(len(origin), whole)
    # The spare last row takes the fits of the cells that no row wants.
    found = _aligned(len((at or places)[0]) + 1, len(origin) + 3 * whole)
    # As one record, a row's statistics reach their random place in one write.
    record = np.dtype((np.void, found.strides[0]))
    slots = np.arange(window)[:, None]
    for part, lead in blocks.batches():
        # These have the axes slot and block.
        rows = sources[part].T.astype(np.intp, order="C")
        times = slots + blocks.starts[part]
        values = returns.take(rows, mode="wrap")
        present = (rows >= 0) & np.isfinite(values) & is_known.take(times, mode="clip")
        # The first products are with the constant, so they are the series themselves.
        terms = np.empty((len(pairs), *rows.shape))
        terms[0] = present
        for k, each in enumerate(shocks, 1):
            np.multiply(each.take(times, mode="clip"), terms[0], out=terms[k])
        terms[len(origin) + 1] = np.where(present, values, 0.0)
        for k, (i, j) in enumerate(pairs):
            if i > 0:
                np.multiply(terms[i], terms[j], out=terms[k])
        sums = _window_sums(terms, blocks.continues[part])
        fits = np.stack(_solve(sums, origin, least, whole), axis=-1)
        wanted = rows if at is None else targets[part].T.astype(np.intp, order="C")
        wanted[:, :lead] = -1
        found.view(record).ravel()[wanted.ravel()] = fits.view(record).ravel()
    return found[:-1]


def pooled_fits(
    places: Places,
    returns: np.ndarray,
    factors: np.ndarray,
    window: int,
    least: int,
    at: Places,
    groups: np.ndarray,
) -> np.ndarray:
    """As `rolling_fits`, for windows that count groups of times, such as months.

    ``groups`` has the group of each time, and the times of ``at`` are groups.
    """
    assets, times = places
    grouped = (assets, groups[times])
    blocks = _Blocks(window, grouped, at)
    origin = _origin(factors)
    present = np.isfinite(returns) & np.isfinite(factors).all(axis=1)[times]
    cells = blocks.cells(*grouped)[present]
    del grouped
    shocks = (each[times[present]] for each in (factors - origin).T)
    series = [np.ones(len(cells), dtype=bool), *shocks, returns[present]]
    pairs = _pairs(len(origin), True)
    terms = np.empty((len(pairs), *blocks.shape[::-1]))
    for k, (i, j) in enumerate(pairs):
        totals = np.bincount(cells, series[i] * series[j], blocks.size)
        terms[k] = totals.reshape(blocks.shape).T
    block, slot = np.divmod(blocks.cells(*at), window)
    sums = _window_sums(terms, blocks.continues)[:, slot, block]
    return np.stack(_solve(sums, origin, least, True), axis=-1)


def rolling_growth(
    places: Places, returns: np.ndarray, start: int, end: int, least: int, unit: float
) -> np.ndarray:
    """Each row's asset's return, compounded from ``start`` to ``end`` times before.

    It is NaN with fewer than ``least`` returns. ``unit`` is 100 for percent.
    """
    assets, times = places
    blocks = _Blocks(start - end + 1, places, (assets, times + (end == 0)))
    grid = np.full(blocks.shape, np.nan)
    grid.ravel()[blocks.cells(*places)] = returns
    found = np.empty(blocks.shape)
    for part, lead in blocks.batches():
        values = np.ascontiguousarray(grid[part].T) / unit
        # A total loss has no logarithm, so it is counted apart.
        logs = np.log1p(np.where(values > -1, values, 0.0))
        terms = np.stack([logs, values <= -1, ~np.isnan(values)])
        total, losses, counts = _window_sums(terms, blocks.continues[part])
        growth = np.where(losses > 0, -1.0, np.expm1(total))
        growth[counts < least] = np.nan
        found[part][lead:] = unit * growth.T[lead:]
    del grid
    # A life's first cell has an empty window, as has any time before it.
    after = np.maximum(times - (end - 1), blocks.first[assets])
    return found.take(blocks.cells(assets, after))


def _aligned(nrows: int, ncolumns: int) -> np.ndarray:
    """An empty table that starts on a cache line, so that few rows straddle two."""
    memory = np.empty(nrows * ncolumns + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + nrows * ncolumns].reshape(nrows, ncolumns)


def _origin(factors: np.ndarray) -> np.ndarray:
    """Measuring factors from an early value keeps a large mean from costing digits."""
    return factors[np.isfinite(factors).all(axis=1).argmax()]


def _pairs(nfactors: int, whole: bool) -> list[tuple[int, int]]:
    """The products that a fit needs, among the constant, the factors and the return."""
    pairs = [*itertools.combinations_with_replacement(range(nfactors + 2), 2)]
    return pairs if whole else pairs[:-1]


def _window_sums(terms: np.ndarray, continues: np.ndarray) -> np.ndarray:
    """Over the cells before each one. The axes are series, slot and block.

    The terms are overwritten.
    """
    window = terms.shape[1]
    sums = np.empty_like(terms)
    sums[:, 0] = 0
    for slot in range(1, window):
        np.add(sums[:, slot - 1], terms[:, slot - 1], out=sums[:, slot])
    # Each slot's sum to the end of its block, which the asset's next block needs.
    for slot in range(window - 2, -1, -1):
        terms[:, slot] += terms[:, slot + 1]
    terms *= np.r_[continues[1:], False].astype(float)
    sums.reshape(-1)[1:] += terms.reshape(-1)[:-1]
    return sums


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def _solve(
    products: np.ndarray, origin: np.ndarray, least: int, whole: bool
) -> list[np.ndarray]:
    """The columns of `rolling_fits`, from the sums of products, which are used up."""
    count = len(origin)
    last = count + 1
    pairs = _pairs(count, whole)
    sums = dict(zip(pairs, products, strict=True))
    nobs = sums[0, 0]
    # What is left of a sum of squares below its floor is rounding error.
    floors = {
        i: (1e-13 if i == last else 1e-11) * sums[i, i] for i, j in pairs[1:] if i == j
    }
    # Gaussian elimination of all the normal equations at once, the constant first.
    usable = nobs >= least
    for pivot in range(last):
        if pivot:
            usable &= sums[pivot, pivot] > floors[pivot]
        for i in range(pivot + 1, last + whole):
            ratio = sums[pivot, i] / sums[pivot, pivot]
            for j in range(i, last + 1):
                sums[i, j] -= ratio * sums[pivot, j]
    # Back substitution leaves the coefficients in the returns' column.
    blank = np.where(usable, 1.0, np.nan)
    solved = range(0 if whole else 1, last)
    for i in reversed(solved):
        for j in range(i + 1, last):
            sums[i, last] -= sums[i, j] * sums[j, last]
        sums[i, last] /= sums[i, i]
        sums[i, last] *= blank
    found = [sums[i, last] for i in solved]
    if not whole:
        return found
    for slope, shift in zip(found[1:], origin, strict=True):
        found[0] -= shift * slope
    left = sums[last, last]
    variance = np.where(left > floors[last], left, 0.0) / (nobs - last) * blank
    return [*found, variance, nobs]
