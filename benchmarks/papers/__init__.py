"""One replication script for each paper."""

import os
from pathlib import Path


def data_file(name: str) -> Path:
    """A file in the folder of public data."""
    if not os.environ.get("FACTORPRICING_DATA"):
        raise SystemExit("Set FACTORPRICING_DATA to the folder of the public files.")
    return Path(os.environ["FACTORPRICING_DATA"]) / name
