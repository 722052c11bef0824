"""Put the current output of the examples into the README and the quick start."""

import contextlib
import shutil
import tempfile

import matplotlib

from factorpricing.tests.test_docs import ROOT, SHOWING_OUTPUT, with_outputs


def main() -> None:
    matplotlib.use("Agg")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for page in SHOWING_OUTPUT:
            page.write_text(with_outputs(page.read_text("utf-8")), "utf-8")
        shutil.copy("pvalues.png", ROOT / "docs/figures")


if __name__ == "__main__":
    main()
