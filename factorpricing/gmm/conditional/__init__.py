"""Tests of pricing moments, given trusted moments that may identify little."""

from factorpricing.gmm.conditional.simulation import (
    ConditionalTest,
    Simulated,
    least_squares_of_draws,
)

__all__ = ["ConditionalTest", "Simulated", "least_squares_of_draws"]
