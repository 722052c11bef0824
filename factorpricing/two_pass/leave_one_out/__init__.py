"""The two-pass estimates with each period and each asset left out."""
