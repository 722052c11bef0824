"""Tests that do not assume that the betas identify the premia."""
