"""Labels that the user marks as mathematics."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from factorpricing.reporting.markup import latex_text

_ACCENTS = {"hat": "\u0302", "widehat": "\u0302", "bar": "\u0304", "tilde": "\u0303"}
_UPRIGHT = ("mathrm", "text", "textrm", "operatorname")
_SYMBOLS = {
    **dict.fromkeys(["left", "right", "!", "mathit", "mathbf"], ""),
    **dict.fromkeys([",", ";", "quad"], " "),
    "times": "\N{MULTIPLICATION SIGN}",
    "cdot": "\N{MIDDLE DOT}",
    "infty": "\N{INFINITY}",
    "le": "\N{LESS-THAN OR EQUAL TO}",
    "ge": "\N{GREATER-THAN OR EQUAL TO}",
    "ne": "\N{NOT EQUAL TO}",
    "pm": "\N{PLUS-MINUS SIGN}",
    "prime": "\N{PRIME}",
}


class Run(NamedTuple):
    """A stretch of a label in one style. ``script`` is "^", "_" or nothing."""

    text: str
    script: str = ""
    italic: bool = False


class Math(str):
    r"""A label that holds mathematics, in LaTeX's notation.

    LaTeX and Markdown get the formula as written. The other formats show its Greek
    letters, accents, subscripts and superscripts, and any other command by its name.

    Parameters
    ----------
    source : str
        A formula, or text with formulas between dollar signs.

    Examples
    --------
    >>> from factorpricing.reporting import Math
    >>> Math("Adjusted $R^2$"), Math("R^2").latex
    ('Adjusted R^2', '$R^2$')
    """

    source: str

    def __new__(cls, source: str) -> Math:
        marked = source if "$" in source else f"${source}$"
        bare = re.sub(r"\\.", "", marked)
        if bare.count("$") % 2 or bare.count("{") != bare.count("}"):
            raise ValueError(f"The dollar signs or braces of {source!r} do not pair.")
        plain = [
            f"{run.script}({run.text})"
            if run.script and len(run.text) > 1 and not run.text.isalnum()
            else run.script + run.text
            for run in _read(marked, italics=False)
        ]
        label = super().__new__(cls, "".join(plain))
        label.source = marked
        return label

    def __getnewargs__(self) -> tuple[str]:
        return (self.source,)

    @property
    def latex(self) -> str:
        """The formulas as written, with the text between them escaped."""
        return "".join(
            f"${part}$" if is_formula else latex_text(part)
            for part, is_formula in parts(self.source)
        )


def parts(source: str) -> list[tuple[str, bool]]:
    """The pieces between dollar signs, and whether each is a formula."""
    pieces = re.split(r"(?<!\\)\$", source)
    return [
        (piece, True) if i % 2 else (piece.replace(r"\$", "$"), False)
        for i, piece in enumerate(pieces)
        if piece
    ]


def runs(label: str) -> list[Run]:
    """A label as styled text, for formats that have no LaTeX."""
    return _read(label.source, True) if isinstance(label, Math) else [Run(label)]


def as_label(name: object) -> str:
    """Any name as text, keeping its mark if it is mathematics."""
    return name if isinstance(name, Math) else str(name)


def joined(*labels: str) -> str:
    """Labels end to end, of which the unmarked ones stay text."""
    if not any(isinstance(label, Math) for label in labels):
        return "".join(labels)
    sources = [
        label.source if isinstance(label, Math) else label.replace("$", r"\$")
        for label in labels
    ]
    # Only the formulas' braces must pair, so the check in Math is passed over.
    whole = str.__new__(Math, "".join(labels))
    whole.source = "".join(sources)
    return whole


def _read(source: str, italics: bool) -> list[Run]:
    merged: list[Run] = []
    for part, is_formula in parts(source):
        tokens = iter(re.findall(r"\\[A-Za-z]+ ?|\\.|.", part))
        for run in _group(tokens, "", italics) if is_formula else [Run(part)]:
            if merged and merged[-1][1:] == run[1:]:
                merged[-1] = run._replace(text=merged[-1].text + run.text)
            else:
                merged.append(run)
    return merged


def _group(tokens: Iterator[str], script: str, italics: bool) -> list[Run]:
    """The runs up to the closing brace."""
    found = []
    for token in tokens:
        if token == "}":
            break
        found += _atom(token, tokens, script, italics)
    return found


def _atom(token: str, tokens: Iterator[str], script: str, italics: bool) -> list[Run]:
    """The runs of one token, with the argument that it takes."""
    if token == "{":
        return _group(tokens, script, italics)
    if token in ("^", "_"):
        return _atom(next(tokens, ""), tokens, token, italics)
    if not token.startswith("\\"):
        return [Run(token, script, italics and token.isalpha())]
    name = token[1:].strip() or ","
    if name in _UPRIGHT:
        return _atom(next(tokens, ""), tokens, script, False)
    if name in _ACCENTS:
        inner = _atom(next(tokens, ""), tokens, script, italics)
        return [run._replace(text=run.text + _ACCENTS[name]) for run in inner]
    if name == "frac":
        above = _atom(next(tokens, ""), tokens, script, italics)
        below = _atom(next(tokens, ""), tokens, script, italics)
        return [Run("(", script), *above, Run(")/(", script), *below, Run(")", script)]
    case = "CAPITAL" if name[0].isupper() else "SMALL"
    letter = name.removeprefix("var").upper().replace("LAMBDA", "LAMDA")
    try:
        greek = unicodedata.lookup(f"GREEK {case} LETTER {letter}")
    except KeyError:
        return [Run(_SYMBOLS.get(name, name), script)]
    return [Run(greek, script, italics and case == "SMALL")]
