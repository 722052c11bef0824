"""The statsmodels plumbing and the saved form."""
