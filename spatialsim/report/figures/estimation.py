"""Figures of estimates and indices against the truth."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spatialsim.report.figures.canvas import (
    GREY,
    MARKERS,
    colour,
    legend,
    mark,
    plain_panels,
    short,
)
from spatialsim.report.figures.outcomes import boxes
from spatialsim.report.metrics.summary import Summary
from spatialsim.scenario.section import ALL

MOST_POINTS = 300
MOST_PARAMETERS = 24
PARAMETERS = {
    "mean_recruitment": "Mean recruitment (thousands)",
    "recruitment_sd": "SD of log recruitment",
    "numbers_sd": "SD of log numbers, ages 2+",
}


def against_truth(summary: Summary, stock: str) -> Figure | None:
    """The left panel sets the last year's estimate of SSB against the truth, for up to 300
    converged fits of each procedure. A perfect estimate would lie on the line. The other panels
    show the errors in SSB and F through the years of the first fit, as medians and quartiles over
    the replicates."""
    errors = summary.errors
    if not len(errors) or not len(
        errors := errors[(errors["stock"] == stock) & (errors["area"] == ALL)]
        .query("procedure not in @summary.fits.unfitted")
        .dropna(subset=["estimate", "truth"])
    ):
        return None
    figure, ((scatter, *lines),) = plain_panels(1, 3, 3.3, 2.9)
    for p, name in enumerate(summary.procedures):
        procedure_errors = errors[errors["procedure"] == name][:MOST_POINTS]
        mark(
            scatter.plot(
                procedure_errors["truth"],
                procedure_errors["estimate"],
                MARKERS[p % len(MARKERS)],
                color=colour(p),
                markersize=3,
                alpha=0.55,
                markeredgewidth=0,
            ),
            p,
        )
        if (
            name in summary.fits.unfitted
            or not len(summary.first_errors)
            or (
                name,
                stock,
                ALL,
            )
            not in summary.first_errors.index.droplevel("year")
        ):
            continue
        first = summary.first_errors.sort_index().loc[name, stock, ALL]
        for axis, quantity in zip(lines, ("ssb", "f"), strict=True):
            low, median, high = 100 * first[quantity].to_numpy().T
            mark(
                axis.fill_between(first.index, low, high, color=colour(p), alpha=0.13, linewidth=0),
                p,
            )
            mark(axis.plot(first.index, median, color=colour(p)), p)
    top = 1.1 * max(errors["truth"].max(), errors["estimate"].quantile(0.98), 1e-9)
    scatter.plot([0, top], [0, top], color=GREY, linewidth=0.8)
    scatter.set(xlim=(0, top), ylim=(0, top), xlabel="True SSB (t)", ylabel="Estimated SSB (t)")
    scatter.locator_params(nbins=4)
    for axis, label in zip(lines, ("SSB", "F"), strict=True):
        axis.axhline(0, color=GREY, linewidth=0.8)
        axis.set(xlabel="Year", ylabel=f"Error in {label} (%)")
        axis.locator_params("x", integer=True, nbins=5)
    legend(figure, summary.procedures, shown=set(errors["procedure"]))
    return figure


def recovery(summary: Summary, stock: str, truths: dict[str, list[float]]) -> Figure | None:
    """These are the estimates from each replicate's last converged fit, by stock or area. Dots are
    medians, bars hold the middle half of the replicates, and lines hold the middle 90%. A dashed
    line marks the true value."""
    table = summary.fits.parameters
    if not len(table) or len(table.columns) == 3:
        return None
    long = table[table["stock"] == stock].melt(["procedure", "stock", "area"]).dropna()
    parts = long["variable"].str.partition(".")
    where = parts[2].where(parts[2] != "", long["area"])
    long = long.assign(
        kind=parts[0], label=long["procedure"] + (": " + where).where(where != ALL, "")
    )
    rows = [
        (p, label)
        for p, name in enumerate(summary.procedures)
        for label in long[long["procedure"] == name]["label"].unique()
    ]
    if not rows:
        return None
    figure, (axes,) = plain_panels(1, 3, 3.3, 0.6 + 0.22 * len(rows), sharey=True)
    for axis, (kind, title) in zip(axes, PARAMETERS.items(), strict=True):
        groups = [
            long[(long["kind"] == kind) & (long["label"] == label)]["value"].to_numpy(float)
            for _, label in rows
        ]
        boxes(axis, groups, [p for p, _ in rows], [label for _, label in rows])
        for value in truths.get(kind, []):
            axis.axvline(value, color=GREY, linestyle="--", linewidth=0.8)
        axis.set_xlabel(title)
    return figure


def parameter_bias(summary: Summary, stock: str) -> Figure | None:
    """These are the errors in each parameter that has a true value, from each replicate's last
    converged fit. Dots are medians, and lines hold the middle half of the replicates. The figure
    shows the 24 largest biases, and metrics.csv has them all."""
    table = summary.parameter_errors
    if not len(table) or not len(table := table[table["stock"] == stock]):
        return None
    label = table["parameter"] + (" (" + table["area"] + ")").where(table["area"] != ALL, "")
    by_label = (100 * table["error"]).groupby(
        [label.rename("label"), table["procedure"]], sort=False
    )
    quartiles = by_label.quantile(np.array([0.25, 0.5, 0.75])).unstack()
    largest = quartiles[0.5].abs().groupby("label").max().nlargest(MOST_PARAMETERS)
    labels = sorted(largest.index)
    figure, ((axis,),) = plain_panels(1, 1, 7, 0.9 + 0.24 * len(labels))
    for (name, procedure), (lower, median, upper) in quartiles.iterrows():
        if name in labels:
            p = summary.procedures.index(procedure)
            place = labels.index(name) + 0.7 * ((p + 0.5) / len(summary.procedures) - 0.5)
            style = {"marker": MARKERS[p % len(MARKERS)], "markersize": 4, "markevery": [1]}
            mark(
                axis.plot(
                    [lower, median, upper], [place] * 3, color=colour(p), linewidth=1, **style
                ),
                p,
            )
    axis.axvline(0, color=GREY, linewidth=0.8)
    axis.set_yticks(range(len(labels)), [name[-48:] for name in labels])
    axis.set(ylim=(len(labels) - 0.5, -0.5), xlabel="Error in the estimate (%)")
    legend(figure, summary.procedures)
    return figure


def indices(summary: Summary, stock: str, table: pd.DataFrame) -> Figure | None:
    """Each index is set against the true biomass that its gear selects, and both are divided by
    their mean in the replicate. An index that is proportional to the biomass lies on the line. The
    history is grey. The figure shows up to four gears, and up to 300 years of each procedure."""
    table = table[
        (table["stock"] == stock) & table["index"].isin(["nominal-cpue", "survey"])
    ].dropna()
    series = list(table.groupby(["index", "gear"], sort=True))[:4]
    if not series:
        return None
    figure, (axes,) = plain_panels(1, len(series), 3.4, 2.9)
    for axis, ((kind, gear), series_rows) in zip(axes, series, strict=True):
        scaled = series_rows[["biomass", "value"]] / series_rows.groupby("replicate")[
            ["biomass", "value"]
        ].transform("mean")
        past = series_rows["year"] < summary.years.first_feedback
        first = past & (series_rows["procedure"] == summary.procedures[0])
        axis.plot(
            *scaled[first][:MOST_POINTS].to_numpy().T,
            "o",
            color=GREY,
            markersize=3,
            alpha=0.5,
            markeredgewidth=0,
        )
        for p, name in enumerate(summary.procedures):
            points = scaled[~past & (series_rows["procedure"] == name)][:MOST_POINTS].to_numpy().T
            mark(
                axis.plot(
                    *points,
                    MARKERS[p % len(MARKERS)],
                    color=colour(p),
                    markersize=3,
                    alpha=0.55,
                    markeredgewidth=0,
                ),
                p,
            )
        top = 1.05 * np.nanmax([*scaled.max(), 1])
        axis.plot([0, top], [0, top], color=GREY, linewidth=0.8)
        label = "Survey index" if kind == "survey" else "Catch per tow"
        axis.set(
            xlim=(0, top),
            ylim=(0, top),
            xlabel="Biomass / its mean",
            ylabel=f"{label} / its mean",
            title=short(gear),
        )
    legend(figure, summary.procedures)
    return figure
