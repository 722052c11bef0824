"""Factorisations and weights, on plain arrays."""
