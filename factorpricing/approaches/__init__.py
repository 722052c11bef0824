"""One factor's premium under several approaches, side by side."""

from factorpricing.approaches.table import RobustnessTable, robustness

__all__ = ["RobustnessTable", "robustness"]
