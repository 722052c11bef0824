"""Read numbers as people and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from factorpricing.io.files import FileFormatError
from factorpricing.wording import option

_WORDS = (
    "na n/a n.a. n.a <na> nan null none nd missing \\n . .. ... - -- \u2013 \u2014 ?"
)
_ERRORS = "#n/a,#na,#n/a n/a,#nv,#value!,#div/0!,#num!,#null!,"
_MISSING = frozenset(_WORDS.split() + _ERRORS.split(","))
MISSING_SPELLINGS = sorted({*_MISSING, *map(str.upper, _MISSING), "NaN"})
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_LOOSE = re.compile(
    r"[-+(\u2212\u2013]?[\d.,][\d.,'\u2019\s]*(?:e[-+]?\d+)?\s?%?[)-]?%?", re.I
)
_FRACTION = re.compile(r"[.,]\d*[1-9]|%")
_SIGNS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\xa0": " ", "\u202f": " "}
)


def trimmed(cell: str) -> str:
    """A cell without spaces, or the marks with which spreadsheets keep it as text."""
    cell = " ".join(cell.replace("\u200b", "").split())
    if not cell.startswith(("=", "'")):
        return cell
    return re.sub(
        r"""^="(.*)"$|^'([-\d][^']*)'?$""", lambda m: m[1] or m[2] or "", cell
    )


def is_number(text: str) -> bool:
    """Whether a cell could be a number in some notation."""
    return bool(_LOOSE.fullmatch(text)) and any(map(str.isdigit, text))


def is_fraction(text: str) -> bool:
    """Whether a cell is a number with a fractional part, which no identifier has."""
    return bool(_FRACTION.search(text)) and is_number(text)


def is_missing(text: str) -> bool:
    """Whether a cell is empty or spells "not available"."""
    return text.lower() in _MISSING


def _grammar(decimal: str) -> re.Pattern[str]:
    point = re.escape(decimal)
    group = "[' " + (".]" if decimal == "," else ",]")
    whole = rf"(?:\d+|[1-9]\d?\d?(?:{group}\d\d\d)+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_GRAMMARS = {decimal: _grammar(decimal) for decimal in ".,"}


def _bare(text: str) -> tuple[str, bool]:
    """The number with a leading sign and no percent sign, and whether it had one."""
    text, percent = text.translate(_SIGNS), text.count("%") == 1
    text = re.sub(r" ?%(?=\)?$)", "", text) if percent else text
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return text, percent


def is_text(column: pd.Series, mostly: bool) -> bool:
    """Whether a column holds labels: no digits or, if ``mostly``, few numbers."""
    cells = [c for c in map(str, column.dropna().unique()) if not is_missing(c.strip())]
    if mostly:
        return 2 * sum(is_number(cell.strip()) for cell in cells) < len(cells)
    return bool(cells) and not re.search(r"\d", "".join(cells))


@dataclass(frozen=True)
class Notation:
    """How a file writes numbers. ``usual`` is any mark that its kind implies."""

    decimal: str | None
    usual: str
    percent: str
    codes: Sequence[str]

    @property
    def numeric_codes(self) -> list[float]:
        """The missing-value codes that are numbers."""
        return [float(code) for code in self.codes if _PLAIN.fullmatch(code)]

    def parse(self, cells: np.ndarray, place: Callable[[int, int], str]) -> np.ndarray:
        """Convert text and numbers; ``place(row, column)`` names a cell."""
        codes, distinct = pd.factorize(cells.ravel(), use_na_sentinel=False)
        codes = codes.reshape(cells.shape)

        def fail(position: Any, problem: str) -> FileFormatError:
            row, column = np.argwhere(codes == position)[0]
            return FileFormatError(
                f"{place(row, column)}: {distinct[position]!r} {problem}"
            )

        values = np.full(len(distinct), np.nan)
        signed = np.zeros(len(distinct), bool)
        bare = {}
        for i, cell in enumerate(distinct):
            if isinstance(cell, int | float) and not isinstance(cell, bool):
                values[i] = cell
            elif not (is_missing(text := trimmed(str(cell))) or text in self.codes):
                bare[i], signed[i] = _bare(text)
        misfits = {
            m: [i for i in bare if not form.fullmatch(bare[i])]
            for m, form in _GRAMMARS.items()
        }
        if unreadable := set(misfits["."]) & set(misfits[","]):
            remedy = (
                f"list it in {option('na_values')}, or choose other columns with "
                f"{option('columns')}"
            )
            raise fail(min(unreadable), f"is not a number. Correct it, {remedy}.")
        marked = [i for i in bare if re.search("[.,]", bare[i])]
        either = (
            self.decimal is None and marked and not misfits["."] and not misfits[","]
        )
        if either and (not self.usual or any("," in bare[i] for i in marked)):
            raise fail(
                marked[0],
                f"is ambiguous. Pass {option('decimal', '.')} or "
                f"{option('decimal', ',')}.",
            )
        decimal = self.decimal or (
            "," if len(misfits["."]) > len(misfits[","]) else "."
        )
        if misfits[decimal]:
            remedy = f"Use one mark, or set {option('decimal')}."
            raise fail(
                misfits[decimal][0],
                f"does not have {decimal!r} as its decimal mark. {remedy}",
            )
        plain = str.maketrans({",": "", ".": "", "'": "", " ": "", decimal: "."})
        values[list(bare)] = [float(text.translate(plain)) for text in bare.values()]
        if np.isinf(values).any():
            raise fail(
                np.isinf(values).argmax(), "is too large for a number. Correct it."
            )
        values[np.isin(values, self.numeric_codes)] = np.nan
        mixed = (~signed & (np.nan_to_num(values) != 0))[codes] & signed[codes].any(
            axis=0
        )
        if mixed.any():
            raise FileFormatError(
                f"{place(*np.argwhere(mixed)[0])} has no percent sign, though others "
                "in its column do. Write them all one way."
            )
        return np.where(signed & (self.percent == "fraction"), values / 100, values)[
            codes
        ]
