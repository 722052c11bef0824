"""Sphinx settings. Building the manual runs its examples."""

import importlib
import inspect
import re
import sys
from pathlib import Path

import nbformat

import factorpricing

FOLDER = Path(__file__).parent
# An example, with the output that the Markdown shows for it, if any.
EXAMPLE = re.compile(r"^```python\n(.*?)\n```\n(?:\n```text\n.*?^```\n)?", re.M | re.S)
SET_UP = """
%matplotlib inline
%config InlineBackend.figure_formats = ["svg"]
import textwrap, warnings
warnings.filterwarnings("ignore", "IProgress not found")
warnings.formatwarning = lambda text, kind, *_: (
    textwrap.fill(f"{kind.__name__}: {text}", 80) + "\\n"
)
"""

project = "factorpricing"
release = factorpricing.__version__
extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinxcontrib.bibtex",
]
exclude_patterns = ["_build", "templates"]
templates_path = ["templates"]
html_theme = "furo"
html_title = f"factorpricing {release}"
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
suppress_warnings = ["config.cache"]  # `own` below is a function.
default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
bibtex_bibfiles = ["references.bib"]
bibtex_default_style = "plain"
bibtex_reference_style = "author_year"


def as_notebook(text):
    """Plain Markdown, whose Python blocks become cells."""
    cells = [
        nbformat.v4.new_code_cell(part)
        if i % 2
        else nbformat.v4.new_markdown_cell(part)
        for i, part in enumerate(EXAMPLE.split(text))
    ]
    if len(cells) > 1:
        cells.insert(
            1, nbformat.v4.new_code_cell(SET_UP, metadata={"tags": ["remove-cell"]})
        )
    kernel = {"name": "python3", "language": "python", "display_name": "Python"}
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


# myst-nb finds its reader by an import path.
sys.modules["manual"] = type(sys)("manual")
sys.modules["manual"].as_notebook = as_notebook
nb_custom_formats = {".md": ["manual.as_notebook", {}]}
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 120
nb_execution_excludepatterns = [
    path.as_posix()
    for path in FOLDER.rglob("*.md")
    if not EXAMPLE.search(path.read_text("utf-8"))
]
nb_merge_streams = True


def own(module, name, members):
    """The public members that this package, and not statsmodels, gives a class."""
    bases = getattr(importlib.import_module(module), name).__mro__
    ours = [vars(base) for base in bases if base.__module__.startswith("factorpricing")]
    found = {m: each[m] for each in ours[::-1] for m in members if m in each}
    # Fields are described in the class's own docstring.
    return sorted(m for m in found if m[0] != "_" and hasattr(found[m], "__get__"))


def hide_constructors(app, what, name, thing, options, signature, annotation):
    """Results and records are made by the package, not by its users."""
    if what == "class" and "Parameters\n" not in (inspect.getdoc(thing) or ""):
        return "", None
    return None


autosummary_context = {"own": own}


def setup(app):
    app.connect("autodoc-process-signature", hide_constructors)
