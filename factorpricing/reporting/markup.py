"""Tables of text, written as plain text, HTML, LaTeX or CSV.

Every cell is treated as text, whatever characters a user's names contain.
"""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
import unicodedata
from dataclasses import dataclass
from itertools import zip_longest

WIDTH = 78

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
    "`": r"\textasciigrave{}",
    "\N{MINUS SIGN}": "$-$",
}
# pdflatex has no Greek letters in text mode, and names such as a delta are common.
for _letter in map(chr, range(0x3B1, 0x3CA)):
    _name = unicodedata.name(_letter).split()[-1].lower().replace("lamda", "lambda")
    _LATEX[_letter] = "o" if _name == "omicron" else f"$\\{_name}$"
    if re.fullmatch("gamma|delta|theta|lambda|xi|pi|sigma|phi|psi|omega", _name):
        _LATEX[_letter.upper()] = f"$\\{_name.title()}$"

_NUMBER = r"-?\d+\.?\d*(?:e[-+]\d+)?"
_END = rf"(?:{_NUMBER}|-?inf)"
_PIECE = rf"[\[(]{_END}, {_END}[\])]"


@dataclass(frozen=True)
class Table:
    """Rows of text. ``align`` has ``l``, ``c`` or ``r`` for each column."""

    rows: list[list[str]]
    align: str
    header: list[str] | None = None

    @property
    def lines(self) -> list[list[str]]:
        """The header, if any, and the rows."""
        return self.rows if self.header is None else [self.header, *self.rows]

    def as_text(self, width: int | None = WIDTH) -> list[str]:
        """Lines of ``width`` characters; cells that are too long are wrapped."""
        widths = [max(map(len, column)) for column in zip(*self.lines, strict=True)]
        gaps = len(widths) - 1
        width = width or sum(widths) + 3 * gaps
        while sum(widths) + 2 * gaps > width:
            widths[widths.index(max(widths))] -= 1
        gap = " " * ((width - sum(widths)) // gaps)
        widths[0] += (width - sum(widths)) % gaps
        text = []
        for cells in self.lines:
            wrapped = map(_wrapped, cells, widths)
            for parts in zip_longest(*wrapped, fillvalue=""):
                padded = [
                    format(part, f"{'<^>'['lcr'.index(side)]}{size}")
                    for part, size, side in zip(parts, widths, self.align, strict=True)
                ]
                text.append(gap.join(padded).rstrip())
            if cells is self.header:
                text.append("-" * width)
        return text

    def as_html(self) -> str:
        """One HTML table."""
        sides = [
            {"l": "left", "c": "center", "r": "right"}[side] for side in self.align
        ]
        rows = []
        for cells in self.lines:
            tag = "th" if cells is self.header else "td"
            row = "".join(
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            rows.append(f"<tr>{row}</tr>")
        return "\n".join(['<table class="simpletable">', *rows, "</table>"])

    def as_latex(self) -> str:
        """One booktabs tabular."""

        def line(cells: list[str]) -> str:
            # After \\, a leading [ or * would be read as an argument.
            guard = "{}" if cells[0].startswith(("[", "*")) else ""
            return guard + " & ".join(map(latex_cell, cells)) + r" \\"

        body = [line(self.header), r"\midrule"] if self.header else []
        body += map(line, self.rows)
        opening = [rf"\begin{{tabular}}{{{self.align}}}", r"\toprule"]
        return "\n".join([*opening, *body, r"\bottomrule", r"\end{tabular}"])

    def as_csv(self) -> str:
        """Comma-separated lines that a spreadsheet will not run as formulas."""
        buffer = io.StringIO()
        rows = ([spreadsheet_cell(cell) for cell in cells] for cells in self.lines)
        csv.writer(buffer, lineterminator="\n").writerows(rows)
        return buffer.getvalue()


def _wrapped(cell: str, width: int) -> list[str]:
    # Most cells fit, and wrapping them is the slow part of printing a summary.
    if len(cell) <= width and cell.isprintable():
        return [cell]
    return textwrap.wrap(cell, width)


def paragraph(text: str, width: int = WIDTH) -> str:
    """Wrap sentences, keeping each p-value, count and hyphenated name on one line."""
    unbreakable = "\N{NO-BREAK SPACE}"
    joined = re.sub(r"\b([pTNK]) ([=<]) ", rf"\1{unbreakable}\2{unbreakable}", text)
    return textwrap.fill(joined, width, break_on_hyphens=False).replace(
        unbreakable, " "
    )


def latex_text(text: str) -> str:
    """Escape text for LaTeX."""
    return "".join(_LATEX.get(char, char) for char in text).replace("--", "-{}-")


def latex_cell(text: str) -> str:
    """Escape a cell, setting numbers and sets in math mode."""
    if starred := re.fullmatch(rf"({_NUMBER}|\({_NUMBER}\))(\**)", text):
        math = starred[1] + (f"^{{{starred[2]}}}" if starred[2] else "")
    elif re.fullmatch(rf"{_PIECE}( U {_PIECE})*", text):
        math = text.replace("inf", r"\infty").replace(" U ", r" \cup ")
    else:
        return latex_text(text)
    return "$" + re.sub(r"e([-+]\d+)", r"\\mathrm{e}{\1}", math) + "$"


def spreadsheet_cell(text: str) -> str:
    """Mark as text a cell that a spreadsheet would otherwise evaluate."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if is_formula and not re.fullmatch(_NUMBER, text) else text


def fixed(value: float, digits: int) -> str:
    """Exactly ``digits`` decimals, and no sign on what rounds to zero."""
    text = f"{value:.{digits}f}"
    return text.removeprefix("-") if float(text) == 0 else text


def number(value: float, digits: int = 4) -> str:
    """Fixed decimals, or an exponent where those would hide the value."""
    fits = value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e5
    return fixed(value, digits) if fits else f"{value:.{max(digits - 2, 1)}e}"
