"""Small data sets that ship with the package."""

from factorpricing.datasets.loaders import Dataset, load_consumption, load_french
from factorpricing.datasets.raw_stocks import simulate_raw_stocks
from factorpricing.datasets.simulated import simulate_stocks

__all__ = [
    "Dataset",
    "load_consumption",
    "load_french",
    "simulate_raw_stocks",
    "simulate_stocks",
]
