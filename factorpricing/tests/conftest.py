import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import factorpricing as fp

# BLAS threads only slow such small problems, above all on a busy machine.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
threadpool_limits(1)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("FACTORPRICING_DATA")
    if not folder:
        pytest.skip("set FACTORPRICING_DATA to the folder of real data files")
    return Path(folder)


@pytest.fixture
def french():
    return fp.datasets.load_french()


@pytest.fixture
def three(french):
    return french.factors[["MktRF", "SMB", "HML"]]


@pytest.fixture
def axes():
    pytest.importorskip("matplotlib").use("Agg")
    from matplotlib import pyplot

    yield pyplot.subplots()[1]
    pyplot.close("all")


@pytest.fixture(scope="session")
def zoo(data_dir):
    """285 portfolios and 97 factors."""
    names = ("returns", "factors")
    return [fp.read_table(data_dir / f"factor_zoo/zoo_{name}.csv") for name in names]
