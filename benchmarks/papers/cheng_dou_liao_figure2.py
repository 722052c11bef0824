"""Cheng, Dou and Liao's Figure 2: model uncertainty sets on the data of Table 1.

They report conditional sets with about 40% of the volume of the J sets.
"""

from __future__ import annotations

import warnings

import pandas as pd

import factorpricing as fp
from benchmarks.common import data_folder
from benchmarks.papers.cheng_dou_liao_table1 import us_series
from benchmarks.papers.shared import RUN, panels, save, set_up

# For this figure the paper narrows the bounds on theta2.
BOX = (0.001, 0.02), (5.0, 8.0), (0.95, 0.999), (3.0, 6.0)
ERRORS = {
    "bill_mean": "Error in the mean bill return",
    "return_variance": "Error in the variance of excess returns",
}


def fit(data: pd.DataFrame, p: float) -> fp.GMMResults:
    """The fit at one disaster probability, with the covariance of Table 1."""
    economy = fp.macro.TimeVaryingDisaster(p=p, box=BOX)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fp.macro.SampleCovarianceWarning)
        return economy.model(data, "sample").fit("cue", "HC0")


def extent(found, test: str) -> list[float]:
    """The width of the set along each axis, in percentage points."""
    inside = found.accepted(test)
    ends = [axis[inside.any(axis=1 - i)] for i, axis in enumerate(found.axes)]
    return [round(100 * float(each[-1] - each[0]), 1) for each in ends]


def main() -> None:
    set_up()
    data = us_series(data_folder())
    benchmark = fit(data, 0.007)
    unions = {"p = 0.7%": [], "union over p": [fit(data, 0.005), fit(data, 0.009)]}
    cases = [(title, moment) for title in unions for moment in ERRORS]
    figure, axes = panels(2, 2)
    for letter, ax, (title, moment) in zip("ABCD", axes, cases, strict=True):
        found = benchmark.uncertainty_set(
            [moment, "premium"], 41, others=unions[title], **RUN
        )
        ratio = found.area() / found.area("j")
        print(f"\n{letter}. {title}: {found}\nRatio of the areas: {ratio:.0%}")
        print("Widths:", extent(found, "conditional"), "and J's", extent(found, "j"))
        found.plot(ax)
        ax.set(
            title=f"{letter}. {title}: area {ratio:.0%} of J's",
            xlabel=ERRORS[moment],
            ylabel="Error in the equity premium",
        )
        legend = ax.get_legend()
        legend.remove()
    labels = [text.get_text() for text in legend.get_texts()]
    figure.legend(
        legend.legend_handles,
        labels,
        loc="outside lower center",
        ncols=3,
        frameon=False,
    )
    save(figure, "cheng_dou_liao_figure2")


if __name__ == "__main__":
    main()
