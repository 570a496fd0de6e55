"""The paper's Table 2 and the SSB half of its Table 3; or, on the seabed, bias against distance."""

import numpy as np
import pandas as pd

from spatialsim.report.figures.canvas import GREY, MARKERS, colour, panels
from spatialsim.report.results import RunTables
from spatialsim.report.studies import Study
from spatialsim_cases.comparison import COLUMNS, agreement, median, published

# The paper's names for what is compared: our quantity, view, assessed area and segment.
VIEWS = {
    ("ssb", "1"): ("ssb", "segment", "1", "1"),
    ("ssb", "2"): ("ssb", "segment", "2", "2"),
    ("catch", "1a"): ("catch", "intersection", "1", "1"),
    ("catch", "1b"): ("catch", "intersection", "2", "1"),
    ("catch", "2"): ("catch", "intersection", "2", "2"),
}


def _risk(moved: pd.Series, right: pd.Series, tolerance: float) -> tuple[float, float]:
    """The share of replicates whose estimate shifts by more than this share of the mean."""
    shifts = (moved - right).dropna().abs() > tolerance * right.mean()
    return shifts.mean(), shifts.sem()


def _herring(errors: pd.DataFrame) -> Study:
    keys = ["scenario", "procedure", "quantity", "view", "area", "segment"]
    groups = dict(list(errors.set_index("replicate").groupby(keys)))
    rows = []
    for row in published(__package__).itertuples():
        view = VIEWS[row.metric.replace("risk", "ssb"), row.area]
        misplaced, right = (
            groups.get((row.scenario, f"p = {p:g}", *view), errors[:0]) for p in (row.p, 0)
        )
        name = f"{row.metric}; {row.scenario}; p = {row.p:g}; area {row.area}"
        ours = median(misplaced["error"])
        if row.metric == "risk":
            name += f"; tolerance {row.tolerance:g}"
            ours = _risk(misplaced["estimate"], right["estimate"], row.tolerance)
        rows.append((name, row.published, *ours))
    table = pd.DataFrame(rows, columns=COLUMNS)
    kind = table["quantity"].str.partition(";")[0]
    biases = table[kind != "risk"]
    titles = {"ssb": "Error in SSB (%)", "catch": "Error in the TAC (%)", "risk": "SSB risk"}
    figure = agreement({title: table[kind == name] for name, title in titles.items()})
    gaps = (biases["ours"] - biases["published"]).abs()
    return Study(
        findings=[
            f"Our {biases['ours'].count()} values of Table 2 correlate with the published ones at "
            f"{biases['ours'].corr(biases['published']):.3f}. "
            f"The median gap is {gaps.median():.1f} "
            f"points, and the largest {gaps.max():.1f}."
        ],
        tables={"published_comparison": biases, "published_risk": table[kind == "risk"]},
        figures={
            "published": ("Beside the published results", "Bars are one Monte Carlo error.", figure)
        },
    )


def _moving_boundary(errors: pd.DataFrame) -> Study:
    errors = errors.assign(km=pd.to_numeric(errors["procedure"].str.split().str[0], "coerce"))
    views = {
        "segment": "Against the population of its name",
        "area": "Against the ground it covers",
    }
    figure, (axes,) = panels(1, 2, 4.2, 3, sharey=True)
    for axis, (view, title) in zip(axes, views.items(), strict=True):
        for n, (area, area_errors) in enumerate(errors[errors["view"] == view].groupby("area")):
            bands = (
                area_errors.groupby("km")["error"].quantile(np.array([0.25, 0.5, 0.75])).unstack()
            )
            axis.fill_between(
                bands.index, bands[0.25], bands[0.75], color=colour(n), alpha=0.15, linewidth=0
            )
            axis.plot(bands[0.5], color=colour(n), marker=MARKERS[n % len(MARKERS)], label=area)
        axis.axhline(0, color=GREY, linewidth=0.8)
        axis.set(title=title, xlabel="Boundary moved east (km)")
    axes[0].set_ylabel("Error in the last year's SSB (%)")
    axes[0].legend()
    shown = errors.pivot_table("error", "km", ["view", "area"], "median")[list(views)]
    shown.columns = [f"{area}, against its {view} (%)" for view, area in shown.columns]
    return Study(
        shown={"Median errors": shown.reset_index()},
        figures={"moving_boundary": ("Bias against distance", "Medians and quartiles.", figure)},
    )


def analyse(results: RunTables) -> Study:
    if not results.columns("boundary_errors"):
        return Study(["No separate fit converged, so there is nothing to compare."])
    errors = results.table("boundary_errors")
    errors["error"] = 100 * (errors["estimate"] / errors["truth"] - 1)
    return (_moving_boundary if results.manifest["scenario"]["seabed"] else _herring)(errors)
