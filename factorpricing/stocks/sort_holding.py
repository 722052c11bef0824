"""Hold sorted portfolios, and add up their returns.

Portfolios that are held beyond one period need all the rows of an asset. The returns
have passed their guards.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from factorpricing.inputs.long_format import LongFrame
from factorpricing.inputs.overrides import is_guarded, override
from factorpricing.stocks.sort_rules import Recipe, Schedule


@dataclass(frozen=True, eq=False)
class Earnings:
    """Sums over stocks, by period, cohort and portfolio (T, hold, P). Parts add up."""

    counts: np.ndarray
    invested: np.ndarray
    earned: np.ndarray

    @classmethod
    def blank(cls, nperiods: int, recipe: Recipe) -> Earnings:
        shape = (nperiods, recipe.hold, recipe.nportfolios)
        return cls(np.zeros(shape, dtype=int), np.zeros(shape), np.zeros(shape))

    def __add__(self, other: Earnings) -> Earnings:
        return Earnings(
            self.counts + other.counts,
            self.invested + other.invested,
            self.earned + other.earned,
        )

    def means(self, min_assets: int) -> np.ndarray:
        """The mean over the cohorts (T, P); NaN if one of them has too few stocks."""
        invested = np.where(self.counts >= min_assets, self.invested, np.nan)
        return (self.earned / invested).mean(axis=1)


def earn(long: LongFrame, cells: np.ndarray, recipe: Recipe) -> Earnings:
    """The sums of portfolios that are held only in the period of their sort."""
    returns = long.numbers(recipe.returns)
    sizes = long.weights(recipe.weights)
    shape = (len(long.timeline.labels), 1, recipe.nportfolios)
    keys = np.multiply(long.timeline.codes, recipe.nportfolios, dtype=np.intp)
    keys += cells
    return Earnings(*_sums(keys, cells >= 0, returns, sizes, shape))


def _sums(
    keys: np.ndarray,
    is_member: np.ndarray,
    returns: np.ndarray,
    sizes: np.ndarray | None,
    shape: tuple[int, ...],
) -> list[np.ndarray]:
    """The stocks, weights and weighted returns under each key. It changes ``keys``."""
    is_held = is_member & ~np.isnan(returns)
    if sizes is not None:
        is_held &= sizes > 0
    # Rows that are not held go to a spare key, which saves copying the others.
    spare = int(np.prod(shape))
    keys[~is_held] = spare

    def total(values: np.ndarray | None) -> np.ndarray:
        flat = None if values is None else np.broadcast_to(values, keys.shape).ravel()
        return np.bincount(keys.ravel(), flat, spare)[:spare].reshape(shape)

    counts = total(None)
    if sizes is None:
        return [counts, counts.astype(float), total(returns)]
    return [counts, total(sizes), total(sizes * returns)]


def carry(
    long: LongFrame,
    cells: np.ndarray,
    recipe: Recipe,
    schedule: Schedule,
) -> tuple[np.ndarray, Earnings]:
    """Each row's portfolio in the latest sort, and the sums of all the cohorts."""
    returns = long.numbers(recipe.returns)
    sizes = long.weights(recipe.weights)
    if recipe.unit is not None and is_guarded("units"):
        long.refuse(
            returns < -recipe.unit,
            f"{recipe.returns!r} has a loss of over 100%",
            f"Check the data and percent=, or pass {override('units')} to count it "
            "as a total loss in the weights.",
        )
    by_period = long.by_period_rows()
    is_final = np.ones(len(cells), dtype=bool)
    is_final[long.superseded] = False
    # Each live cohort has a slot, with each asset's portfolio and stake (hold, N).
    book = np.full((recipe.hold, len(long.asset_labels)), -1, dtype=cells.dtype)
    stakes = np.zeros(book.shape)
    offsets = np.arange(recipe.hold)[:, None] * recipe.nportfolios
    latest = np.empty_like(cells)
    sums = Earnings.blank(len(by_period), recipe)
    previous = schedule.rounds[0]
    for period, rows in enumerate(by_period):
        current = schedule.rounds[period]
        # Cohorts expire on time, even if a gap leaves no new sort to replace them.
        for due in range(max(previous, current - recipe.hold) + 1, current + 1):
            book[due % recipe.hold] = -1
        previous = current
        if not rows.size:
            continue
        slot = current % recipe.hold
        if schedule.is_sorted[period]:
            bought = rows[is_final[rows]]
            book[slot, long.assets[bought]] = cells[bought]
            stakes[slot, long.assets[bought]] = 1 if sizes is None else sizes[bought]
        assets = long.assets[rows]
        held = book[:, assets]
        latest[rows] = held[slot]
        gains = returns[rows]
        weights = None if sizes is None else sizes[rows]
        if recipe.unit is not None:
            weights = stakes[:, assets]
            growth = np.maximum(1 + np.nan_to_num(gains) / recipe.unit, 0)
            np.multiply.at(stakes, (slice(None), assets), growth)
        sums.counts[period], sums.invested[period], sums.earned[period] = _sums(
            held + offsets, held >= 0, gains, weights, sums.counts.shape[1:]
        )
    return latest, sums
