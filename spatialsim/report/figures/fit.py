"""Figures of one fit and its diagnostics. Each takes the fit's tables, and its docstring is its
caption."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

from spatialsim.report.figures.canvas import COLOURS, GREY, colour, panels, plain_panels, short

Tables = dict[str, pd.DataFrame]
LABELS = {
    "ssb": "SSB (catch units)",
    "f": "Full F (per year)",
    "mean_f": "Fbar (per year)",
    "recruitment": "Recruits (data's numbers)",
    "catch": "Catch (catch units)",
}
CLASSES = {"age": "Age (years)", "length_mm": "Length (mm)"}
BLUE, RED = COLOURS[:2]
MOST_SERIES = 24


def interval_of(table: pd.DataFrame, name: str) -> dict[str, pd.Series]:
    """The lower and upper ends of an estimate's 95% interval."""
    spread = np.exp(1.96 * np.minimum(table.get(f"{name}_log_se", np.nan), 3))
    return {"lower": table[name] / spread, "upper": table[name] * spread}


def _band(axis: Any, table: pd.DataFrame, name: str, ink: str, **style: Any) -> None:
    lower, upper = interval_of(table, name).values()
    axis.fill_between(table["year"], lower, upper, color=ink, alpha=0.18, linewidth=0)
    axis.plot(table["year"], table[name], color=ink, **style)


def _by_series(
    table: pd.DataFrame, height: float = 2.3
) -> tuple[Figure, list[tuple[Any, pd.DataFrame]]]:
    groups = list(table.groupby("series", sort=False))[:MOST_SERIES]
    columns = 4 if len(groups) % 4 == 0 else min(len(groups), 3)
    figure, axes = plain_panels(-(-len(groups) // columns), columns, height=height)
    for axis in axes.flat[len(groups) :]:
        axis.axis("off")
    for axis, (name, _) in zip(axes.flat, groups, strict=False):
        axis.set_title(short(str(name).replace(".", " ", 1)))
    return figure, [
        (axis, group_rows) for axis, (_, group_rows) in zip(axes.flat, groups, strict=False)
    ]


def stock(tables: Tables) -> Figure:
    """The estimates are shown with their 95% intervals, and the projection is in orange."""
    names = [name for name in ("ssb", "f", "recruitment") if name in tables["series"]]
    figure, (axes,) = plain_panels(1, len(names), 3.5, 2.7)
    for axis, name in zip(axes, names, strict=True):
        _band(axis, tables["series"], name, BLUE)
        if name in tables["projection"]:
            _band(axis, tables["projection"], name, RED, marker=".")
        axis.set(xlabel="Year", ylabel=LABELS[name], ylim=(0, None))
    return figure


def status(tables: Tables) -> Figure | None:
    """Each year's SSB and F are shown as ratios to their reference points. Later years are lighter,
    and the last year is ringed. In the shaded corner there are too few spawners and too much
    fishing."""
    table = tables["status"].dropna()
    if not len(table):
        return None
    figure, ((axis,),) = panels(1, 1, 5.5, 3.6)
    ssb = table["ssb_ratio"]
    f = table["f_ratio"]
    right = 1.1 * max(ssb.max(), 1.2)
    top = 1.1 * max(f.max(), 1.2)
    axis.fill_between([0, 1], 1, top, color=RED, alpha=0.12, linewidth=0)
    axis.axhline(1, color=GREY, linewidth=0.8)
    axis.axvline(1, color=GREY, linewidth=0.8)
    axis.plot(ssb, f, color="#BBBBBB", linewidth=0.8)
    dots = axis.scatter(ssb, f, 18, table["year"], cmap="viridis", zorder=3)
    axis.plot(ssb.iloc[-1], f.iloc[-1], "o", color="black", fillstyle="none", markersize=10)
    figure.colorbar(dots, ax=axis, label="Year", format="{x:.0f}")
    axis.set(xlabel="SSB / reference", ylabel="F / reference", xlim=(0, right), ylim=(0, top))
    return figure


def stock_and_recruits(tables: Tables) -> Figure:
    """Each year's recruits are set against the SSB that spawned them, and later years are lighter.
    If there is a line, it is what the model expects without covariates."""
    figure, stocks = _by_series(tables["stock_recruit"].rename(columns={"stock": "series"}), 2.8)
    for axis, rows in stocks:
        axis.scatter(rows["ssb"], rows["recruitment"], 18, rows["year"], cmap="viridis")
        if "expected" in rows:
            ordered = rows.sort_values("ssb")
            axis.plot(ordered["ssb"], ordered["expected"], color=BLUE)
        axis.set(xlabel=LABELS["ssb"], ylabel=LABELS["recruitment"], xlim=0, ylim=0)
        axis.locator_params("x", nbins=5)
        axis.set_title(axis.get_title() * (len(stocks) > 1))
    return figure


def selectivity(tables: Tables) -> Figure:
    """The selectivity of the last year is in colour, and that of earlier years is in grey."""
    figure, series = _by_series(tables["selectivity"], 1.9)
    for axis, rows in series:
        curves = rows.pivot(index="year", columns="age", values="selectivity")
        axis.plot(curves.columns, curves.drop_duplicates().T, color="#CCCCCC", linewidth=0.7)
        axis.plot(curves.columns, curves.iloc[-1], color=BLUE, marker=".")
        axis.set(xlabel="Age (years)", ylabel="Selectivity", ylim=(0, 1.05))
    return figure


def totals(tables: Tables) -> Figure:
    """The points are the observed catches and indices, with their 95% intervals, and the lines are
    the fitted values. All are in the units of the data."""
    figure, series = _by_series(tables["residuals"].dropna(subset="log_sd"))
    for axis, rows in series:
        spread = np.exp(1.96 * rows["log_sd"])
        observed = rows["observed"]
        axis.vlines(rows["year"], observed / spread, observed * spread, "#BBBBBB", linewidth=0.8)
        axis.plot(rows["year"], observed, "o", color=GREY, markersize=3)
        axis.plot(rows["year"], rows["predicted"], color=BLUE)
        top = min(axis.get_ylim()[1], 2 * rows[["observed", "predicted"]].max(axis=None))
        axis.set(xlabel="Year", ylabel="Total", ylim=(0, top))
    return figure


def _compositions(tables: Tables) -> tuple[pd.DataFrame, str, str]:
    """The rows of proportions, their column of classes, and its label."""
    table = tables["residuals"]
    column = "age" if "age" in table else "length_mm"
    return table[table["log_sd"].isna()], column, CLASSES[column]


def compositions(tables: Tables) -> Figure | None:
    """Bars are the observed proportions and lines are the fitted ones, both averaged over the years
    that were sampled."""
    table, column, label = _compositions(tables)
    if not len(table):
        return None
    figure, series = _by_series(table, 1.9)
    for axis, rows in series:
        means = rows.groupby(column)[["observed", "predicted"]].sum() / rows["year"].nunique()
        classes = means.index.to_numpy(float)
        axis.bar(classes, means["observed"], 0.85 * np.diff(classes).min(), color="#CCCCCC")
        axis.plot(classes, means["predicted"], color=BLUE, marker=".")
        axis.set(xlabel=label, ylabel="Share")
    return figure


def mean_of_each_sample(tables: Tables) -> Figure | None:
    """The points are the mean age or length in each year's sample, and the line is the fitted
    mean."""
    table, column, label = _compositions(tables)
    if not len(table):
        return None
    figure, series = _by_series(table, 1.9)
    for axis, rows in series:
        weighted = rows[["observed", "predicted"]].mul(rows[column].astype(float), axis=0)
        means = weighted.groupby(rows["year"]).sum()
        axis.plot(means["observed"], "o", color=GREY, markersize=3)
        axis.plot(means["predicted"], color=BLUE)
        axis.set(xlabel="Year", ylabel=f"Mean {label.lower()}")
    return figure


def _bubbles(tables: Tables, column: str) -> Figure | None:
    if "age" not in tables["residuals"] or not len(
        table := tables["residuals"].dropna(subset=column)
    ):
        return None
    figure, series = _by_series(table, 2.5)
    for axis, rows in series:
        total = int(table["age"].min()) - 1 if table["age"].notna().any() else 0
        ages = rows["age"].fillna(total).to_numpy(int)
        axis.scatter(
            rows["year"],
            ages,
            12 * rows[column].abs().clip(upper=6),
            np.where(rows[column] > 0, BLUE, RED),
            linewidths=0,
            alpha=0.75,
        )
        ticks = list(range(total, ages.max() + 1, 1 + (ages.max() - total) // 12))
        axis.set_yticks(ticks, ["total", *ticks[1:]])
        axis.set(xlabel="Year", ylabel="Age (years)")
    return figure


def pearson_residuals(tables: Tables) -> Figure | None:
    """The area of each circle shows the size of a residual. Blue means that more was observed than
    predicted, and orange that less was."""
    return _bubbles(tables, "pearson")


def one_step_ahead_residuals(tables: Tables) -> Figure | None:
    """If the model is right, these residuals are independent and standard normal. Blue ones are
    positive."""
    return _bubbles(tables, "one_step_ahead")


def normal_quantiles(tables: Tables) -> Figure | None:
    """The one-step-ahead residuals are set against the quantiles of the standard normal. If the
    model is right, they lie near the line."""
    table = tables["residuals"]
    if "age" not in table or not len(table := table.dropna(subset="one_step_ahead")):
        return None
    figure, series = _by_series(table)
    for axis, rows in series:
        axis.plot(
            ndtri((np.arange(len(rows)) + 0.5) / len(rows)),
            np.sort(rows["one_step_ahead"]),
            ".",
            color=BLUE,
            markersize=3,
        )
        axis.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        axis.set(xlabel="Normal quantile", ylabel="Residual (SDs)")
    return figure


def retrospective(tables: Tables) -> Figure:
    """Each line is a fit without the last few years, relative to the full fit. Dotted lines are
    fits that did not converge."""
    names = [name for name in LABELS if name in tables["retrospective"]]
    figure, (axes,) = plain_panels(1, len(names), 3.5, 2.5)
    peels = dict(list(tables["retrospective"].set_index("year").groupby("peel")))
    for axis, name in zip(axes, names, strict=True):
        for peel, peel_rows in peels.items():
            change = 100 * (peel_rows[name] / peels[0][name] - 1).dropna()
            axis.plot(
                change,
                color=colour(peel - 1) if peel else GREY,
                linestyle="-" if peel_rows["converged"].all() else ":",
                marker="o",
                markevery=[-1],
                markersize=4,
            )
        axis.set(xlabel="Year", ylabel=f"Change in {LABELS[name].partition(' (')[0]} (%)")
    return figure


def jitter(tables: Tables) -> Figure:
    """Each mark is a fit from scattered starting values. Crosses did not converge. A mark below
    zero is a better fit than the one reported."""
    figure, ((axis,),) = plain_panels(1, 1, 5, 2)
    for converged, rows in tables["jitter"].groupby("converged"):
        axis.plot(
            rows["run"],
            rows["nll_change"],
            "o" if converged else "x",
            color=BLUE if converged else RED,
        )
    axis.axhline(0, color=GREY, linewidth=0.8)
    low, high = axis.get_ylim()
    axis.set(xlabel="Run", ylabel="nll minus the fit's", ylim=(min(low, -0.1), max(high, 0.1)))
    axis.locator_params("x", integer=True)
    return figure


def self_test(tables: Tables) -> Figure | None:
    """The model was fitted again to data that were simulated from this fit. The lines show the
    errors of each converged fit, and their median."""
    table = tables["self_test"][tables["self_test"]["converged"]]
    if not len(table):
        return None
    figure, (axes,) = plain_panels(1, 3, 3.5, 2.5)
    for axis, name in zip(axes, ("ssb", "mean_f", "recruitment"), strict=True):
        errors = 100 * table.pivot(index="year", columns="run", values=f"{name}_error")
        axis.plot(errors.index, errors.to_numpy()[:, :50], color="#CCCCCC", linewidth=0.7)
        axis.plot(errors.median(axis=1), color=BLUE)
        axis.axhline(0, color=GREY, linewidth=0.8)
        axis.set(xlabel="Year", ylabel=f"Error in {LABELS[name].partition(' (')[0]} (%)")
    return figure
