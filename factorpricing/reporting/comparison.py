"""Several fitted models side by side."""

from __future__ import annotations

import html
import io
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal

import pandas as pd

from factorpricing.exceptions import SmallSampleWarning, attempt, collected
from factorpricing.extras import require
from factorpricing.inference.hypothesis import HypothesisTest
from factorpricing.inputs.checks import (
    check_choice,
    check_count,
    check_level,
    check_unique,
)
from factorpricing.inputs.types import FilePath, Premium
from factorpricing.reporting.markup import WIDTH, Table, latex_text, number
from factorpricing.reporting.protocols import Fitted, Overview, unwrapped
from factorpricing.reporting.verdict import Verdict
from factorpricing.reporting.writing import write_whole

_FACTS = ("Model", "Covariance", "R-squared", "Rank p-value", "J p-value", "T", "N")
STARS = "* p < 0.1, ** p < 0.05, *** p < 0.01."


def significance(pvalue: float) -> str:
    """The stars that `STARS` explains."""
    return "".join("*" for level in (0.1, 0.05, 0.01) if pvalue < level)


@dataclass(frozen=True, repr=False)
class Comparison:
    """The table from `compare`, which prints as text and displays as HTML.

    Attributes
    ----------
    notes : tuple of str
        The sentences below the table.
    """

    _table: Table
    _keys: list[tuple[str, str]]
    notes: tuple[str, ...]

    @property
    def _nfacts(self) -> int:
        return sum(row == "fact" for _, row in self._keys)

    def as_text(self) -> str:
        """The table as plain text.

        Returns
        -------
        str
            Lines of fixed width.
        """
        lines = self._table.as_text(width=None)
        width, last = max(map(len, lines)), len(lines) - self._nfacts
        notes = [textwrap.fill(note, max(width, WIDTH)) for note in self.notes]
        body = [*lines[:last], "-" * width, *lines[last:]]
        return "\n".join(["=" * width, *body, "=" * width, *notes])

    def as_html(self) -> str:
        """The table as HTML.

        Returns
        -------
        str
            A table and a paragraph.
        """
        return f"{self._table.as_html()}\n<p>{html.escape(' '.join(self.notes))}</p>"

    def as_latex(self, notes: bool = True) -> str:
        """A tabular for the booktabs package, followed by the notes unless declined.

        Parameters
        ----------
        notes : bool
            Whether to add the notes.

        Returns
        -------
        str
            With names escaped.
        """
        tabular = self._table.as_latex((len(self._keys) - self._nfacts,))
        text = latex_text(" ".join(self.notes))
        below = f"\n\\par\\smallskip\\noindent{{\\footnotesize {text}\\par}}"
        return f"{tabular}{below}\n" if notes else f"{tabular}\n"

    def as_csv(self) -> str:
        """The table as comma-separated values that no spreadsheet will run.

        Returns
        -------
        str
            Without the notes.
        """
        return self._table.as_csv()

    def to_frame(self) -> pd.DataFrame:
        """The cells as text, indexed by row name and kind.

        Returns
        -------
        DataFrame
            With names unescaped.
        """
        index = pd.MultiIndex.from_tuples(self._keys, names=["name", "row"])
        cells = [row[1:] for row in self._table.rows]
        return pd.DataFrame(cells, index, self._table.lines[0][1:])

    def to_excel(self, path: FilePath) -> None:
        """Write an xlsx file in which every cell is text.

        Parameters
        ----------
        path : path
            The file to write.
        """
        book = require("openpyxl", "excel", "Writing .xlsx files").Workbook()
        for i, cells in enumerate([*self._table.lines, *([n] for n in self.notes)], 1):
            for j, text in enumerate(cells, 1):
                book.active.cell(i, j, text).data_type = "s"
        buffer = io.BytesIO()
        book.save(buffer)
        write_whole(path, buffer.getvalue())

    __repr__ = as_text
    _repr_html_ = as_html


@dataclass
class _Column:
    """One model's cells, by row."""

    results: Any
    digits: int
    alpha: float
    cells: dict[tuple[str, str], str] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    # The parameters that have an unbounded set, or are otherwise not identified.
    unbounded: set[str] = field(default_factory=set)

    @cached_property
    def overview(self) -> Overview:
        return self.results._overview()

    @cached_property
    def verdict(self) -> Verdict | Exception | None:
        """The fit's verdict, why it failed, or None for a model that has none."""
        if self.overview.verdict is None:
            return None
        return attempt(partial(self.overview.verdict, self.alpha))

    def add(self, key: tuple[str, str], compute: Any) -> None:
        text = attempt(compute)
        if isinstance(text, Exception):
            self.failures.append(str(text))
        self.cells[key] = "n/a" if isinstance(text, Exception) else text

    def add_estimates(self, below: str, stars: bool) -> None:
        res = self.results
        under = res.bse if below == "se" else res.tvalues
        for i, name in enumerate(res.model.param_names):
            is_starred = stars and name not in self.unbounded
            marks = significance(res.pvalues[i]) if is_starred else ""
            self.cells[name, "estimate"] = number(res.params[i], self.digits) + marks
            text = number(under[i], self.digits) if below == "se" else f"{under[i]:.2f}"
            self.cells[name, below] = f"({text})"

    def add_sets(self, row: str, test: str, premium: str, **options: Any) -> None:
        res = self.results
        if test not in res._menu.robust:
            return
        if res._menu.of_premia and test != "fieller":
            options["premium"] = premium
        for name in res._tested_names:
            self.add((name, row), partial(self._set_text, name, test, options))

    def _set_text(self, name: str, test: str, options: dict[str, Any]) -> str:
        verdict = self.verdict if test == "fieller" else None
        if isinstance(verdict, Verdict) and verdict.sets:
            found = verdict.sets[name]
        else:
            with collected(SmallSampleWarning) as cautions:
                found = self.results.conf_set(name, test, self.alpha, **options)
            self.failures += cautions
        if not found.is_bounded:
            self.unbounded.add(name)
        return found.text(lambda end: number(end, self.digits))

    def add_leading_sets(self, premium: str) -> None:
        """Fieller sets, and FAR sets where there are none or the model may be true."""
        verdict = self.verdict
        if self.results._has_fieller:
            self.add_sets("set", "fieller", premium)
            if not isinstance(verdict, Verdict) or verdict.rejected is not False:
                return
            # FAR takes the model as true, for which there is then no support.
            if not verdict.identified:
                return
        options = {}
        if isinstance(verdict, Verdict):
            if verdict.identified is False:
                # Without Fieller sets the rank test decides. A FAR set would mislead,
                # as it can be short around an SDF that a spurious factor makes fit.
                self.unbounded.update(self.results._tested_names)
                return
            options = self.results._far_options(premium)
        self.add_sets("far set", "far", premium, **options)

    def _pvalue(self, part: str, compute: Callable[[], HypothesisTest] | None) -> str:
        """The p-value of the verdict's test called ``part``, or else of ``compute``."""
        verdict = self.verdict
        if verdict is not None and self.results._menu.of_model:
            if isinstance(verdict, Exception):
                raise verdict
            if part in verdict.unavailable:
                raise ValueError(verdict.unavailable[part])
            return f"{getattr(verdict, part).pvalue:.3f}"
        if compute is None:
            return ""
        test = compute()
        self.failures += test.cautions
        return f"{test.pvalue:.3f}"

    def add_facts(self) -> None:
        res = self.results
        about = self.overview
        facts = {
            "Model": lambda: about.label,
            "Covariance": lambda: res.cov_description,
            "R-squared": lambda: f"{about.rsquared():.3f}" if about.rsquared else "",
            "Rank p-value": lambda: self._pvalue("rank", about.rank_test),
            "J p-value": lambda: self._pvalue("specification", about.fit_test),
            "T": lambda: str(res.nobs),
            "N": lambda: str(about.nmoments),
        }
        for name, compute in facts.items():
            self.add((name, "fact"), compute)


def compare(
    results: Fitted | Sequence[Fitted] | Mapping[str, Fitted],
    names: Sequence[str] | None = None,
    below: Literal["se", "t"] = "se",
    stars: bool = True,
    sets: Literal["fieller", "far", "lm", "clr"] | None = "fieller",
    premium: Premium = "ex_post",
    alpha: float = 0.05,
    digits: int = 3,
) -> Comparison:
    """Put fitted models side by side.

    Parameters
    ----------
    results : list or dict of results
        Fits of any models. A dict's keys head the columns.
    names : list of str, optional
        The columns' headings; (1), (2), ... by default.
    below : {"se", "t"}
        What stands in parentheses under each estimate.
    stars : bool
        Mark Wald p-values below 0.1, 0.05 and 0.01, but not beside an unbounded set.
    sets : {"fieller", "far", "lm", "clr", None}
        The test behind each parameter's robust set, or None for no sets. Under Fieller
        sets stand the FAR sets of models that are identified and not rejected, or
        have no Fieller sets. Those follow `TwoPassResults.verdict` in allowing
        heteroskedasticity and the fit's lags.
    premium : {"ex_post", "ex_ante"}
        Which premium the two-pass sets concern, apart from the ex-ante Fieller sets.
    alpha : float
        One minus the sets' coverage.
    digits : int
        The decimals shown.

    Returns
    -------
    Comparison
        With ``as_text``, ``as_html``, ``as_latex``, ``as_csv``, ``to_frame`` and
        ``to_excel``. What cannot be computed shows as n/a, with the reason below.

    Examples
    --------
    >>> import factorpricing as fp
    >>> french = fp.datasets.load_french()
    >>> industries = french.returns.iloc[:, :12]
    >>> res = fp.TwoPassModel(industries, french.factors[["MktRF", "HML"]]).fit()
    >>> fp.compare({"two factors": res}).to_frame().loc["T", "fact"].tolist()
    ['819']
    """
    check_choice("below", below, ("se", "t"))
    check_choice("premium", premium, ("ex_post", "ex_ante"))
    check_choice("sets", sets or "far", ("fieller", "far", "lm", "clr"))
    fits, headings = _read_results(results, names)
    digits = check_count("digits", digits)
    columns = [_Column(fit, digits, check_level(alpha)) for fit in fits]
    for column in columns:
        if sets == "fieller":
            column.add_leading_sets(premium)
        elif sets:
            column.add_sets("set", sets, premium)
        column.add_estimates(below, stars)
        column.add_facts()
    parameters = dict.fromkeys(name for fit in fits for name in fit.model.param_names)
    keys = [
        (name, row)
        for name in parameters
        for row in ("estimate", below, "set", "far set")
    ]
    keys = [key for key in keys if any(key in column.cells for column in columns)]
    keys += [(n, "fact") for n in _FACTS if any(c.cells[n, "fact"] for c in columns)]
    rows = [
        [
            {"estimate": name, "fact": name, "far set": "  FAR"}.get(row, ""),
            *(c.cells.get((name, row), "") for c in columns),
        ]
        for name, row in keys
    ]
    notes = [{"se": "Standard errors", "t": "t-ratios"}[below] + " in parentheses."]
    if stars:
        notes.append(STARS)
        if any(column.unbounded for column in columns):
            notes.append("Estimates that are not identified get no stars.")
    if any(row in ("set", "far set") for _, row in keys):
        which = ""
        if any(fit._menu.of_premia for fit in fits):
            which = f" ({premium.replace('_', ' ')} for two-pass premia)"
        level, rows_shown = f"{100 * (1 - alpha):g}%", {row for _, row in keys}
        if sets and sets != "fieller":
            notes.append(f"Below them are robust {level} {sets.upper()} sets{which}.")
        elif "set" in rows_shown:
            notes.append(
                f"Below them are {level} Fieller sets, which allow weak factors and a "
                "false model."
            )
        if "far set" in rows_shown:
            notes.append(f"The {level} FAR sets assume a correct model{which}.")
    if any(fit.cov_type == "posterior" for fit in fits):
        notes.append(
            "A posterior shows its mean and deviation, and stars for intervals that "
            "exclude zero."
        )
    if ("Rank p-value", "fact") in keys:
        notes.append(
            "The rank test's null is no identification; the J test's, a correct model."
        )
        if any(isinstance(column.verdict, Verdict) for column in columns):
            notes.append(
                "For two-pass and SDF fits both use the jackknife distribution."
            )
    for heading, column in zip(headings, columns, strict=True):
        notes += [f"{heading}: {text}" for text in dict.fromkeys(column.failures)]
    return Comparison(
        Table(rows, "l" + "c" * len(fits), ["", *headings]), keys, tuple(notes)
    )


def _read_results(results: Any, names: Any) -> tuple[list[Any], list[str]]:
    if isinstance(results, Mapping):
        names, results = names or list(results), list(results.values())
    elif not isinstance(results, list | tuple):
        results = [results]
    fits = [unwrapped(each) for each in results]
    if not fits or not all(isinstance(fit, Fitted) for fit in fits):
        raise TypeError("results must be a list or dict of fitted models, from .fit().")
    headings = [str(n) for n in names or [f"({i + 1})" for i in range(len(fits))]]
    if len(headings) != len(fits):
        raise ValueError(f"names has {len(headings)} entries for {len(fits)} models.")
    check_unique(headings, "columns")
    return fits, headings
