"""The two regressions and their standard errors."""
