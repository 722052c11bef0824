"""Compile LaTeX with the one package that tables need."""

import shutil
import subprocess

import pytest


def typeset(parts, folder):
    """Compile the parts as all.tex, or skip the test if there is no pdflatex."""
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    source = "\n\n".join([preamble, *parts, r"\end{document}"])
    (folder / "all.tex").write_text(source, "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    assert run.returncode == 0, run.stdout[-1500:]
