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
        blocks: Iterator[str],
        separator: str | None,
        dates: DateOptions,
        date_column: Any,
        header: int | None,
    ) -> None:
        count, text = SAMPLE_ROWS + (header or 0), ""
        while text.count("\n") < count and (block := next(blocks, None)) is not None:
            text += block
        head = text.split("\n", count)
        if hint := re.fullmatch(r'"?sep=([^"\n])"?[,;\t ]*', head[0]):
            separator, head[0] = separator or hint[1], ""
        sample = [*enumerate(head[:count], 1)]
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
        self._blocks = itertools.chain(["\n".join(head[self._line - 1 :])], blocks)
        names = self.layout.labels or max(
            (row.cells for row in self.layout.sample), key=len
        )
        self._needed = (
            max(self.layout.column, *(j for j, name in enumerate(names) if name)) + 1
        )
        self._width = max(self._needed, len(self.layout.sample[0].cells))
        self._kept: list[np.ndarray] = []
        self._undated: list[Row] = []

    def read(self, size: int | None = -1) -> str:
        for block in filter(None, self._blocks):
            regular = self._regular(block)
            numbers = np.arange(len(regular)) + self._line
            self._line += len(regular)
            if not regular.all():
                lines, odd = block.split("\n"), np.flatnonzero(~regular).tolist()
                for row in _rows(((numbers[i], lines[i]) for i in odd), self.separator):
                    if row.comment or not self._dates.recognises(
                        row.cell(self.layout.column)
                    ):
                        self._undated.append(row)
                    else:
                        regular[row.line - numbers[0]] = True
                        lines[row.line - numbers[0]] = self._mended(row)
                block = "\n".join([*itertools.compress(lines, regular.tolist()), ""])
            self._kept.append(numbers[regular])
            if block:
                return block
        return ""

    def _regular(self, block: str) -> np.ndarray:
        """Which lines have the usual number of fields, no open quote and no comment."""
        content = block.encode()
        if self.separator != SPACES:
            # Nearly every block is plain throughout, which its punctuation shows.
            line = (self.separator * (self._width - 1) + "\n").encode()
            kept = content.translate(None, bytes({*range(256)} - {*line, *b'"#%/'}))
            if kept == line * (count := len(kept) // len(line)):
                return np.ones(count, dtype=bool)
        text = np.frombuffer(content, np.uint8)
        ends, marks = text == ord("\n"), text == ord(self.separator)
        if self.separator == SPACES:
            marks = (text > 32) & np.r_[text[1:] <= 32, True]
        regular = np.ones(np.count_nonzero(ends), dtype=bool)
        if '"' in block:
            quoted = np.logical_xor.accumulate(text == ord('"'))
            regular, marks = regular & ~quoted[ends].any(), marks & ~quoted
        places = np.flatnonzero(ends[np.flatnonzero(marks | ends)])
        regular &= np.diff(places, prepend=-1) == self._width + (
            self.separator == SPACES
        )
        if "#" in block or "%" in block or "//" in block:
            regular &= [not COMMENT.match(line) for line in block.split("\n")[:-1]]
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
    ) -> tuple[pd.DataFrame, list[Row], str | None]:
        """The cells by line, with plain numbers parsed; other rows; the mark."""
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
            # A dict of types is slow, and only a format can need leading zeros.
            dtype=(self._dates.date_format and {self.layout.column: object})
            if plain
            else object,
            decimal=decimal if plain else ".",
            na_values=missing,
            keep_default_na=False,
            skipinitialspace=True,
            low_memory=False,
            chunksize=max(400_000 // self._width, 2000),
        )
        frame = pd.concat(chunks, ignore_index=True)
        seen = decimal if marks or decimal != usual else None
        return frame.set_axis(np.concatenate(self._kept)), self._undated, seen
