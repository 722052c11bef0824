import doctest
import importlib
import pkgutil
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import factorpricing

ROOT = Path(factorpricing.__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, request, axes):
    code = "".join(examples(page))
    if "pdflatex" in code and not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    for name in re.findall(r'"([^"]+\.zip)"', code):
        shutil.copy(request.getfixturevalue("data_dir") / "french_raw" / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    namespace = {}
    exec(compile(code, page.name, "exec"), namespace)
    assert namespace["fp"] is factorpricing


def test_docstring_examples():
    modules = pkgutil.walk_packages(factorpricing.__path__, "factorpricing.")
    names = [module.name for module in modules if ".tests" not in module.name]
    known = {"fp": factorpricing, "np": np, "pd": pd}
    results = [
        doctest.testmod(importlib.import_module(name), extraglobs=known)
        for name in names
    ]
    assert sum(r.attempted for r in results) > 0 == sum(r.failed for r in results)


def test_the_readme_shows_its_real_output(tmp_path, monkeypatch, capsys, axes):
    monkeypatch.chdir(tmp_path)
    exec(examples(ROOT / "README.md")[0], {})
    shown = re.search(
        r"^```text\n(.*?)^```", (ROOT / "README.md").read_text(), re.M | re.S
    )
    assert capsys.readouterr().out == shown[1]
