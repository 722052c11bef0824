"""Inference on linear combinations of the fitted moments."""
