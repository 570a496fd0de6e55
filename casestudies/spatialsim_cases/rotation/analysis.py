"""Yield, catch rate, swept area and local depletion under each way of closing ground."""

from spatialsim.report.figures.canvas import panels
from spatialsim.report.figures.outcomes import boxes
from spatialsim.report.metrics.summary import summarise
from spatialsim.report.results import Results
from spatialsim.report.studies import Study
from spatialsim_cases.comparison import totals

GOALS = {
    "catch_long": "Yield (t a year)",
    "cpue_long": "Catch rate (kg a tow)",
    "swept_long": "Area swept (km² a year)",
    "depleted_long": "Ground depleted (%)",
}


def analyse(results: Results) -> Study:
    summary = summarise(results, 0)
    if not GOALS.keys() <= summary.values.keys():
        return Study()
    figure, (axes,) = panels(1, len(GOALS), 2.7, 1.6, sharey=True)
    for axis, (metric, label) in zip(axes, GOALS.items(), strict=True):
        values = summary.values[metric][:, :, summary.total(summary.stocks[0])].T
        boxes(
            axis,
            list(values * (100 if "%" in label else 1)),
            list(range(len(values))),
            summary.procedures,
        )
        axis.set_xlabel(label)
    caption = (
        "Each replicate's long-term mean. Ground is depleted below a fifth of its unfished "
        "biomass. "
        "Boxes are quartiles, and whiskers reach 5% and 95%."
    )
    paired = {"catch_long_relative": "Yield against the first (%)", "ssb_long": "SSB (t)"}
    return Study(
        shown={"Long-term medians": totals(results, GOALS | paired)},
        figures={"closures": ("Four measures", caption, figure)},
    )
