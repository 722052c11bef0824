"""The size of a disaster, which both disaster models share."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np


class DisasterSize(NamedTuple):
    """Z: ``least`` plus an exponential variable with the given ``rate``."""

    least: float
    rate: float

    def moment(self, order: int) -> float:
        """``E Z^order``."""
        return sum(
            math.perm(order, i) * self.least ** (order - i) / self.rate**i
            for i in range(order + 1)
        )

    def mgf(self, s: float) -> float:
        """``E exp(s Z)``, for s below the rate."""
        # The standard library is much the quicker for one number.
        exp: Any = np.exp if isinstance(s, np.ndarray) else math.exp
        return self.rate * exp(s * self.least) / (self.rate - s)

    def draw(self, occurs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A size wherever ``occurs`` is true, and zero elsewhere."""
        sizes = np.zeros(occurs.shape)
        sizes[occurs] = self.least + rng.exponential(1 / self.rate, occurs.sum())
        return sizes
