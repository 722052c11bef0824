"""The command line: from files to a summary and a LaTeX table."""

from factorpricing.cli.command import main

__all__ = ["main"]
