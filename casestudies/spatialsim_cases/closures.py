"""Ways of closing ground, each against the baseline in the same replicate."""

import numpy as np
import pandas as pd

from spatialsim.report.figures.canvas import GREY, panels
from spatialsim.report.figures.outcomes import boxes
from spatialsim.report.metrics import rounding
from spatialsim.report.metrics.intervals import describe
from spatialsim.report.metrics.summary import summarise
from spatialsim.report.results import RunTables
from spatialsim.report.studies import Study
from spatialsim_cases.comparison import totals

MEASURES = {
    "catch_long": ("Yield", "t a year"),
    "profit_discounted": ("Discounted profit", "in all"),
    "swept_long": ("Area swept", "km² a year"),
    "ssb_long": ("SSB", "t"),
}
RISKS = {"p_overfishing": "Years of overfishing (%)", "p_shortfall": "Years short of quota (%)"}
CAPTION = (
    "Each replicate against the baseline in the same replicate. Profit is over all the managed "
    "years, and the rest are long-term means. Boxes are quartiles, and whiskers reach 5% and 95%."
)


def compare(results: RunTables) -> Study:
    summary = summarise(results, 0)
    measures = {metric: words for metric, words in MEASURES.items() if metric in summary.values}
    if not measures:
        return Study()
    names = summary.procedures
    whole = summary.total(summary.stocks[0])
    figure, (axes,) = panels(1, len(measures), 2.7, 1.9, sharey=True)
    changes = pd.DataFrame({"procedure": names})
    for axis, (metric, (name, _)) in zip(axes, measures.items(), strict=True):
        values = summary.values[metric][:, :, whole].T
        baseline = values[summary.baseline]
        percent = 100 * (values - baseline) / np.where(baseline == 0, np.nan, np.abs(baseline))
        axis.axvline(0, color=GREY, linewidth=0.8)
        boxes(axis, list(percent), list(range(len(names))), names)
        axis.set_xlabel(f"{name} (%)")
        described = (rounding.of_row(describe(change, averaged=False)) for change in percent)
        changes[f"{name} (%)"] = [" ".join(parts).strip() for parts in described]
    headings = {metric: f"{name} ({unit})" for metric, (name, unit) in measures.items()}
    title = f"Changes from {names[summary.baseline]}"
    return Study(
        shown={"Medians, and mean risks": totals(results, headings | RISKS), title: changes},
        figures={"closures": (title, CAPTION, figure)},
    )
