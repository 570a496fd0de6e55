"""How far each procedure's estimates and advice are from the truth, once the farm is built."""

import numpy as np
import pandas as pd

from spatialsim.report.figures.canvas import GREY, colour, legend, mark, plain_panels
from spatialsim.report.metrics import rounding
from spatialsim.report.metrics.intervals import describe
from spatialsim.report.metrics.summary import Summary, summarise
from spatialsim.report.results import RunTables
from spatialsim.report.studies import Study
from spatialsim.scenario.section import ALL
from spatialsim_cases.comparison import baseline_of, totals

CAPTION = (
    "The error in the last year of each fit. Lines are medians, and the shading holds the middle "
    "half of the replicates. The first fit has no data from after the farm was built."
)


def _errors(summary: Summary) -> pd.DataFrame:
    """The errors in per cent, for the procedures that fit a model."""
    errors = summary.errors
    errors = errors[(errors["area"] == ALL) & ~errors["procedure"].isin(summary.fits.unfitted)]
    return errors.assign(ssb=100 * errors["ssb"], f=100 * errors["f"])


def _after_the_farm(errors: pd.DataFrame, first_year: int) -> pd.DataFrame:
    rows = []
    for procedure, fits in errors[errors["year"] >= first_year].groupby("procedure", sort=False):
        means = fits.groupby("replicate")[["ssb", "f"]].mean().astype(float)
        cells = [
            rounding.of_row(describe(means[name].to_numpy(), averaged=False)) for name in means
        ]
        rows.append([procedure, *(" ".join(cell).strip() for cell in cells)])
    return pd.DataFrame(rows, columns=["procedure", "Error in SSB (%)", "Error in F (%)"])


def _long_term(results: RunTables, unfished: str) -> pd.DataFrame:
    headings = {
        "catch_long": "Yield (t)",
        "catch_long_relative": f"Against {baseline_of(results)} (%)",
        "ssb_over_unfished_long": f"SSB over the {unfished} unfished (%)",
        "p_overfishing": "Years of overfishing (%)",
        "survey_cost_long": "Cost of surveys a year",
    }
    return totals(results, headings)


def analyse(results: RunTables) -> Study:
    summary = summarise(results, 0)
    if not (summary.values and len(summary.errors) and len(errors := _errors(summary))):
        return Study()
    figure, (axes,) = plain_panels(1, 2, 4, 2.8)
    for axis, (name, label) in zip(axes, {"ssb": "SSB", "f": "F"}.items(), strict=True):
        axis.axhline(0, color=GREY, linewidth=0.8)
        for procedure, fits in errors.groupby("procedure", sort=False):
            p = summary.procedures.index(procedure)
            quartiles = fits.groupby("year")[name].quantile(np.array([0.25, 0.5, 0.75])).unstack()
            lower, median, upper = quartiles.to_numpy().T
            shading = {"color": colour(p), "alpha": 0.12, "linewidth": 0}
            mark(axis.fill_between(quartiles.index, lower, upper, **shading), p)
            mark(axis.plot(quartiles.index, median, color=colour(p)), p)
        axis.set(xlabel="Last year of the data", ylabel=f"Error in {label} (%)")
        axis.set_xticks(errors["year"].unique())
    legend(figure, summary.procedures)
    return Study(
        shown={
            "Errors once the farm is built": _after_the_farm(errors, summary.years.first_feedback),
            "The long term": _long_term(results, unfished=summary.keys.unfished),
        },
        figures={"errors": ("Errors of the assessments", CAPTION, figure)},
    )
