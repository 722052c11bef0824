"""Read numbers as people and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from factorpricing.io.files import FileFormatError
from factorpricing.wording import option

_MISSING = frozenset(
    [
        *("", ".", "..", "...", "-", "--", "\u2013", "\u2014", "?"),
        *(
            "na",
            "n/a",
            "n.a.",
            "n.a",
            "<na>",
            "nan",
            "null",
            "none",
            "nd",
            "missing",
            "\\n",
        ),
        *("#n/a", "#na", "#n/a n/a", "#nv", "#value!", "#div/0!", "#num!", "#null!"),
    ]
)
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_LOOSE = re.compile(
    r"[-+(\u2212\u2013]?[\d.,][\d.,'\u2019\s]*(?:e[-+]?\d+)?\s?%?[)-]?%?", re.I
)
_SIGNS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\xa0": " ", "\u202f": " "}
)


def is_number(text: str) -> bool:
    """Whether a cell could be a number in some notation."""
    return bool(_LOOSE.fullmatch(text)) and any(map(str.isdigit, text))


def is_missing(text: str) -> bool:
    """Whether a cell is empty or spells "not available"."""
    return text.lower() in _MISSING


def _grammar(decimal: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), "[' " + (".]" if decimal == "," else ",]")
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


def parse_numbers(
    cells: np.ndarray,
    place: Callable[[int, int], str],
    decimal: str | None,
    usual_decimal: str | None,
    percent: str,
    na_values: Iterable[Any],
) -> np.ndarray:
    """Convert a block of text; ``place(row, column)`` names a cell for messages.

    ``usual_decimal`` settles numbers such as 1.234 where the file's kind implies it.
    """
    codes, distinct = pd.factorize(cells.ravel())
    codes = codes.reshape(cells.shape)

    def fail(position: int, problem: str) -> FileFormatError:
        row, column = np.argwhere(codes == position)[0]
        return FileFormatError(
            f"{place(row, column)}: {distinct[position]!r} {problem}"
        )

    extra = {str(value) for value in na_values}
    present = [
        i for i, text in enumerate(distinct) if not (is_missing(text) or text in extra)
    ]
    bare = {i: _bare(distinct[i]) for i in present}
    misfits = {
        mark: [i for i in present if not grammar.fullmatch(bare[i][0])]
        for mark, grammar in _GRAMMARS.items()
    }
    if unreadable := set(misfits["."]) & set(misfits[","]):
        raise fail(
            min(unreadable),
            "is not a number. Correct it, list it in na_values=, or choose other "
            "columns with columns=.",
        )
    marked = [i for i in present if re.search("[.,]", bare[i][0])]
    if decimal is None and marked and not misfits["."] and not misfits[","]:
        commas = any("," in bare[i][0] for i in marked)
        if usual_decimal is None or commas:
            raise fail(
                marked[0],
                f"is ambiguous. Pass {option('decimal', '.')} or "
                f"{option('decimal', ',')}.",
            )
    decimal = decimal or ("," if len(misfits["."]) > len(misfits[","]) else ".")
    if misfits[decimal]:
        raise fail(
            misfits[decimal][0],
            f"does not have {decimal!r} as its decimal mark. Use one mark, or set "
            f"{option('decimal')}.",
        )
    values, signed = np.full(len(distinct), np.nan), np.zeros(len(distinct), dtype=bool)
    plain = str.maketrans({",": "", ".": "", "'": "", " ": "", decimal: "."})
    for i in present:
        values[i], signed[i] = float(bare[i][0].translate(plain)), bare[i][1]
    if np.isinf(values).any():
        raise fail(
            int(np.isinf(values).argmax()), "is too large for a number. Correct it."
        )
    values[np.isin(values, [float(v) for v in extra if _PLAIN.fullmatch(v)])] = np.nan
    unsigned = (~signed & (np.nan_to_num(values) != 0))[codes]
    mixed = np.argwhere(unsigned & signed[codes].any(axis=0))
    if len(mixed):
        row, column = mixed[0]
        raise FileFormatError(
            f"{place(row, column)}: {cells[row, column]!r} has no percent sign, though "
            "others in its column do. Write them all one way."
        )
    if percent == "fraction":
        values[signed] /= 100
    return values[codes]
