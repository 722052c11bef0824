"""Delimited and space-aligned text: a sample gives the layout, and pandas the body."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from factorpricing.inputs.notations import DateOptions
from factorpricing.io.files import FileFormatError
from factorpricing.io.layout import (
    COMMENT,
    SAMPLE_ROWS,
    SPACES,
    Row,
    find_layout,
    is_data,
)
from factorpricing.io.parse_numbers import trimmed
from factorpricing.wording import option

_SEPARATORS = ("\t", ";", "|", ",", SPACES)
# A number that shows which mark is the decimal one, as 1.234 does not.
_TELLING = re.compile(r"[-+]?(0[.,]\d+|\d*[.,](\d{1,2}|\d{4,}))")


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [*map(trimmed, cells)] if re.search(r"""[\s='\u200b]""", line) else cells


def _rows(lines: Iterable[tuple[int, str]], separator: str) -> Iterator[Row]:
    opens = re.compile(rf'(?:^|{re.escape(separator)})\s*"[^"]*$')
    queue = deque(lines)
    while queue:
        number, line = queue.popleft()
        mark = COMMENT.match(line)
        while not mark and line.count('"') % 2 and opens.search(line):
            if not queue or queue[0][0] > number + 2:
                raise FileFormatError(f"Line {number} has an unclosed quotation mark.")
            line += " " + queue.popleft()[1]
        line = line[mark.end() :] if mark else line
        if any(cells := _split(line, separator)):
            yield Row(number, cells, bool(mark), line)


class Delimited(io.TextIOBase):
    """A text file, which reads as its well-formed lines of data alone."""

    def __init__(
        self,
        blocks: Iterator[list[str]],
        separator: str | None,
        dates: DateOptions,
        date_column: Any,
        header: int | None,
    ) -> None:
        head: list[str] = []
        while (
            len(head) < SAMPLE_ROWS + (header or 0)
            and (block := next(blocks, None)) is not None
        ):
            head += block
        if hint := re.fullmatch(r'"?sep=([^"\n])"?[,;\t ]*', head[0]):
            separator, head[0] = separator or hint[1], ""
        sample = [*enumerate(head[: SAMPLE_ROWS + (header or 0)], 1)]
        if separator is None:
            probes = [line for _, line in sample if line.strip()][::-1]
            probes = probes[:: len(probes) // 16 + 1]
            scores = {
                s: sum(is_data(_split(t, s), dates) for t in probes if s in t)
                for s in _SEPARATORS
            }
            best = max(scores.values())
            separator = next(
                (s for s in _SEPARATORS if scores[s] >= 0.7 * best > 0), ","
            )
        rows = [*_rows(sample, separator)]
        self.layout = find_layout(rows, dates, date_column, header, separator == SPACES)
        self.separator, self._dates = separator, dates
        self._line = self.layout.sample[0].line
        self._blocks = itertools.chain([head[self._line - 1 :]], blocks)
        names = self.layout.labels or max(
            (row.cells for row in self.layout.sample), key=len
        )
        self._needed = (
            max(self.layout.column, *(j for j, name in enumerate(names) if name)) + 1
        )
        self._width = max(self._needed, len(self.layout.sample[0].cells))
        self._kept: list[np.ndarray] = []
        self._undated: list[Row] = []
        self._known: set[str] = set()

    def read(self, size: int | None = -1) -> str:
        for lines in self._blocks:
            numbers, self._line = (
                np.arange(len(lines)) + self._line,
                self._line + len(lines),
            )
            regular = self._regular(lines)
            odd = np.flatnonzero(~regular).tolist()
            for row in _rows(((numbers[i], lines[i]) for i in odd), self.separator):
                if row.comment or not self._dates.recognises(
                    row.cell(self.layout.column)
                ):
                    self._undated.append(row)
                else:
                    regular[row.line - numbers[0]] = True
                    lines[row.line - numbers[0]] = self._mended(row)
            self._kept.append(numbers[regular])
            if regular.any():
                return "\n".join(itertools.compress(lines, regular.tolist())) + "\n"
        return ""

    def _regular(self, lines: list[str]) -> np.ndarray:
        """Which lines have the usual number of fields, and a date in its place."""
        mark, column = (
            None if self.separator == SPACES else self.separator,
            self.layout.column,
        )
        counts = (
            [line.count(mark) + 1 for line in lines]
            if mark
            else [len(line.split()) for line in lines]
        )
        regular = np.array(counts, dtype=int) == self._width
        whole = [*itertools.compress(lines, regular.tolist())]
        cells = [line.split(mark, column + 1)[column] for line in whole]
        new = set(cells) - self._known
        dated = self._dates.among(new) | {
            c for c in new if c[:1] in ' "' and self._dates.recognises(c.strip(' "'))
        }
        self._known |= dated
        text = "".join(whole)
        if (
            len(dated) < len(new)
            or '"' in text
            or (column and any(c in text for c in "#%/"))
        ):
            regular[regular] = [
                cell in self._known
                and line.count('"') <= 2 * (cell[:1] == '"')
                and not COMMENT.match(line)
                for cell, line in zip(cells, whole, strict=True)
            ]
        return regular

    def _mended(self, row: Row) -> str:
        if len(row.cells) < self._needed or any(row.cells[self._width :]):
            raise FileFormatError(
                f"Line {row.line} has {len(row.cells)} fields where {self._needed} are "
                "expected. Check it for a missing value or a stray separator, or pass "
                f"{option('sep')}."
            )
        cells = (row.cell(j).replace('"', '""') for j in range(self._width))
        return self.separator.join(f'"{cell}"' for cell in cells)

    def body(
        self, decimal: str | None, missing: list[str]
    ) -> tuple[pd.DataFrame, np.ndarray, str | None]:
        """The cells, with plain numbers parsed; their lines; any decimal mark seen."""
        probes = [
            cell
            for row in self.layout.sample[::10]
            for cell in row.others(self.layout.column)[:30]
        ]
        marks = Counter(
            "," if "," in cell else "." for cell in probes if _TELLING.fullmatch(cell)
        )
        usual = "." if self.separator != ";" and "," not in "".join(probes) else None
        decimal = decimal or max(marks, key=marks.__getitem__, default=usual)
        plain = decimal is not None and decimal != self.separator
        chunks = pd.read_csv(
            self,
            sep=r"\s+" if self.separator == SPACES else self.separator,
            names=range(self._width),
            index_col=False,
            dtype={self.layout.column: object} if plain else object,
            decimal=decimal if plain else ".",
            na_values=missing,
            keep_default_na=False,
            skipinitialspace=True,
            low_memory=False,
            chunksize=400_000 // self._width + 1,
        )
        frame, lines = pd.concat(chunks, ignore_index=True), np.concatenate(self._kept)
        self.layout.judge(self._undated, lines[-1])
        return frame, lines, decimal if marks or decimal != usual else None
