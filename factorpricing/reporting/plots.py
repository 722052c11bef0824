"""Plots of fitted models. Each takes ``ax=`` and returns the figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from factorpricing.inference.laws import ChiSquared, TwoSidedNormal
from factorpricing.inputs.checks import check_choice, check_count, check_level
from factorpricing.inputs.hypotheses import position_of
from factorpricing.inputs.types import (
    CovKwds,
    CovType,
    Dist,
    Key,
    Nuisance,
    Premium,
    Seed,
    Sigma,
    Weighting,
)
from factorpricing.reporting.canvas import (
    axes_or_new,
    draw_pvalue_curves,
    draw_regions,
    figure_of,
    label,
)
from factorpricing.reporting.protocols import Fitted, unwrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MOST_LABELS = 40


class _Subject:
    """Results of any kind, as the plots of tests see them."""

    def __init__(
        self, results: Fitted, tests: Sequence[str] | None, **options: object
    ) -> None:
        self.results = unwrapped(results)
        self.options = {k: value for k, value in options.items() if value is not None}
        self.menu, self.names = self.results._menu, self.results._tested_names
        if tests is None:
            tests = [
                t
                for t in self.menu.plotted
                if t != "fieller" or self.results._has_fieller
            ]
            if self.options.keys() & {"premium", "cov_type", "cov_kwds"}:
                tests = [t for t in tests if t not in self.menu.classical_only]
        titles = {**self.menu.robust, "wald": "Wald"}
        self.premium = self.options.get("premium", "ex_post")
        if set([tests] if isinstance(tests, str) else tests) <= {"fieller", "wald"}:
            self.premium = "ex_ante"
        elif self.menu.of_premia and self.premium == "ex_post":
            titles["fieller"] = "Fieller (ex ante)"
        self.tests = {
            test: titles[check_choice("tests", test, titles)]
            for test in ([tests] if isinstance(tests, str) else tests)
        }

    def name(self, name: Any) -> str:
        return self.names[position_of(name, self.names)]

    def axis_label(self, name: str) -> str:
        if not self.menu.of_premia:
            return label(name)
        premium = str(self.premium).replace("_", "-")
        return f"{premium.capitalize()} premium of {label(name)}"

    def estimate(self, name: str) -> float:
        return self.results.params[self.results.model.param_names.index(name)]

    def grid(self, name: str, limits: Any, points: int) -> np.ndarray:
        if limits is None:
            position = self.results.model.param_names.index(name)
            reach = 5 * self.results.bse[position] * np.array([-1, 1])
            bounds = getattr(self.results.model, "bounds", None)
            limits = self.estimate(name) + reach
            limits = limits if bounds is None else np.clip(limits, *bounds[position])
        if np.shape(limits) != (2,) or not -np.inf < limits[0] < limits[1] < np.inf:
            raise ValueError(
                f"A range must be two finite numbers, low first; got {limits}."
            )
        return np.linspace(limits[0], limits[1], check_count("points", points, 3))

    def pvalues(self, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {
            title: self._pvalues(test, values) for test, title in self.tests.items()
        }

    def _pvalues(self, test: str, values: dict[str, np.ndarray]) -> np.ndarray:
        res = self.results
        if test == "fieller":
            # It always allows heteroskedasticity, and takes only other lags.
            lags = {
                k: v for k, v in self.options.items() if k in ("cov_type", "cov_kwds")
            }
            return res.fieller_test(values, **lags).pvalue
        if test != "wald":
            return getattr(res, f"{test}_test")(values, **self.options).pvalue
        rows = [res.model.param_names.index(name) for name in values]
        gaps = (np.column_stack(list(values.values())) - res.params[rows]) / res.bse[
            rows
        ]
        correlation = (res.cov_params() / np.outer(res.bse, res.bse))[
            np.ix_(rows, rows)
        ]
        return ChiSquared(len(rows)).sf(
            np.sum(gaps.T * np.linalg.solve(correlation, gaps.T), 0)
        )


def plot_pvalues(
    results: Fitted,
    name: Key | None = None,
    tests: Sequence[str] | None = None,
    limits: tuple[float, float] | None = None,
    alpha: float = 0.05,
    points: int = 301,
    ax: Axes | None = None,
    *,
    dist: Dist | None = None,
    premium: Premium | None = None,
    cov_type: CovType | None = None,
    cov_kwds: CovKwds = None,
    sigma: Sigma | None = None,
    reference: Key | None = None,
    nuisance: Nuisance | None = None,
    split: int | None = None,
    weighting: Weighting | None = None,
    draws: int | None = None,
    rng: Seed = None,
) -> Figure:
    """P-values of several tests against one parameter, with a line at the level.

    Parameters
    ----------
    results : fitted model
        A fitted model.
    name : str
        The parameter; optional if there is only one.
    tests : list of str, optional
        Those of ``conf_set``, or "wald" for the usual test.
    limits : (float, float), optional
        Five standard errors either side of the estimate by default. A set can have
        pieces outside them.
    alpha : float
        The level, such as 0.05.
    points : int
        How many values are tested along an axis.
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.
    dist, premium, cov_type, cov_kwds, sigma, reference, nuisance, split, weighting
        Those that are given go to each robust test, such as ``premium="ex_ante"``. The
        Fieller test takes only ``cov_type`` and ``cov_kwds``.
    draws, rng
        For ``dist="bootstrap"``.

    Returns
    -------
    Figure
        The figure that holds the plot.
    """
    subject = _Subject(
        results,
        tests,
        dist=dist,
        premium=premium,
        cov_type=cov_type,
        cov_kwds=cov_kwds,
        sigma=sigma,
        reference=reference,
        nuisance=nuisance,
        split=split,
        weighting=weighting,
        draws=draws,
        rng=rng,
    )
    name = subject.name(name)
    values = subject.grid(name, limits, points)
    curves, ax = subject.pvalues({name: values}), axes_or_new(ax)
    draw_pvalue_curves(ax, values, curves, check_level(alpha))
    ax.set_xlabel(subject.axis_label(name))
    return figure_of(ax)


def plot_region(
    results: Fitted,
    x: Key,
    y: Key,
    tests: Sequence[str] = ("far", "wald"),
    xlim: tuple[float, float] | None = None,
    ylim: tuple[float, float] | None = None,
    alpha: float = 0.05,
    points: int = 61,
    ax: Axes | None = None,
    *,
    dist: Dist | None = None,
    premium: Premium | None = None,
    cov_type: CovType | None = None,
    cov_kwds: CovKwds = None,
    sigma: Sigma | None = None,
    reference: Key | None = None,
    nuisance: Nuisance | None = None,
    split: int | None = None,
    weighting: Weighting | None = None,
    draws: int | None = None,
    rng: Seed = None,
) -> Figure:
    """Joint confidence regions for two parameters.

    Parameters
    ----------
    results : results
        A fitted model.
    x : str
        The parameter along the horizontal axis.
    y : str
        The other.
    tests, alpha, points, ax, dist, premium, cov_type, cov_kwds, sigma, reference
        As for `plot_pvalues`.
    xlim : (float, float), optional
        The range of the first.
    ylim : (float, float), optional
        The range of the second.
    nuisance, split, weighting, draws, rng
        As for `plot_pvalues`.

    Returns
    -------
    Figure
        The figure that holds the plot.
    """
    alpha = check_level(alpha)
    subject = _Subject(
        results,
        tests,
        dist=dist,
        premium=premium,
        cov_type=cov_type,
        cov_kwds=cov_kwds,
        sigma=sigma,
        reference=reference,
        nuisance=nuisance,
        split=split,
        weighting=weighting,
        draws=draws,
        rng=rng,
    )
    x, y = subject.name(x), subject.name(y)
    if x == y:
        raise ValueError("x and y must be different parameters.")
    axes = subject.grid(x, xlim, points), subject.grid(y, ylim, points)
    across, up = (each.ravel() for each in np.meshgrid(*axes, indexing="ij"))
    surfaces = {
        k: v.reshape(points, points)
        for k, v in subject.pvalues({x: across, y: up}).items()
    }
    ax = axes_or_new(ax, (5.5, 4.5))
    handles = draw_regions(ax, axes, surfaces, alpha)
    handles += ax.plot(subject.estimate(x), subject.estimate(y), "k+", label="Estimate")
    ax.legend(handles=handles, frameon=False)
    ax.set(xlabel=subject.axis_label(x), ylabel=subject.axis_label(y))
    ax.set_title(f"{100 * (1 - alpha):g}% confidence regions")
    return figure_of(ax)


def _asset_names(results: Any) -> list[str]:
    return list(getattr(results.alphas, "index", [])) or [
        f"asset{i + 1}" for i in range(len(results.alphas))
    ]


def plot_fit(results: Fitted, labels: int = 6, ax: Axes | None = None) -> Figure:
    """Realised against fitted mean returns, for a two-pass or SDF model.

    Parameters
    ----------
    results : fitted model
        A fitted model.
    labels : int
        How many assets to name, from the worst priced down.
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Figure
        The figure that holds the plot.
    """
    fit = unwrapped(results)
    if not hasattr(fit, "fittedvalues"):
        raise TypeError("plot_fit needs the results of a TwoPassModel or an SDFModel.")
    fitted = np.asarray(fit.fittedvalues)
    errors = fit._error_scale * np.asarray(fit.alphas)
    realised, ax = fitted + errors, axes_or_new(ax, (5.0, 5.0))
    low, high = min(fitted.min(), realised.min()), max(fitted.max(), realised.max())
    limits = low - 0.08 * (high - low), high + 0.08 * (high - low)
    ax.plot(limits, limits, color="0.5", linewidth=0.8)
    ax.scatter(fitted, realised, s=18)
    names = _asset_names(results)
    for i in np.argsort(-np.abs(errors))[: check_count("labels", labels, 0)]:
        ax.annotate(
            label(names[i]),
            (fitted[i], realised[i]),
            (4, 0),
            textcoords="offset points",
            va="center",
            fontsize=8,
        )
    ax.set(xlabel="Fitted mean return", ylabel="Realised mean return", aspect="equal")
    ax.set(xlim=limits, ylim=limits)
    return figure_of(ax)


def plot_betas(
    results: Fitted,
    factor: Key | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Figure:
    """One factor's betas, sorted, with error bars and a line at their mean.

    Betas that all overlap the line cannot tell the premium from the zero-beta rate.

    Parameters
    ----------
    results : TwoPassResults
        A fitted model.
    factor : str
        Optional if there is only one.
    alpha : float
        One minus the bars' coverage.
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Figure
        The figure that holds the plot.
    """
    fit = unwrapped(results)
    if not hasattr(type(fit), "beta_tvalues"):
        raise TypeError("plot_betas needs the results of a TwoPassModel.")
    position = position_of(factor, results.model.factor_names, "factors")
    betas = np.asarray(fit.betas)[:, position]
    ratios = np.asarray(fit.beta_tvalues)[:, position]
    errors = np.divide(betas, ratios, out=np.zeros_like(betas), where=ratios != 0)
    half = TwoSidedNormal().isf(check_level(alpha)) * errors
    order, ax = np.argsort(betas), axes_or_new(ax, (7.0, 4.0))
    bars = f"Beta and {100 * (1 - alpha):g}% interval"
    ax.errorbar(
        range(len(betas)), betas[order], half[order], fmt="o", ms=3, lw=1, label=bars
    )
    ax.axhline(betas.mean(), color="0.4", linewidth=0.8, linestyle="--", label="Mean")
    names = _asset_names(results)
    if len(betas) <= _MOST_LABELS:
        ax.set_xticks(
            range(len(betas)), [label(names[i]) for i in order], rotation=90, size=8
        )
    else:
        ax.set_xlabel("Assets, sorted by beta")
    ax.set_ylabel(f"Beta on {label(results.model.factor_names[position])}")
    ax.legend(frameon=False, loc="upper left")
    return figure_of(ax)
