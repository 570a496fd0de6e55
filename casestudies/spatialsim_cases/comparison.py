"""What the studies share: our results set beside published ones."""

from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spatialsim.report.figures.canvas import COLOURS, GREY, panels
from spatialsim.report.metrics import rounding
from spatialsim.report.metrics.intervals import describe
from spatialsim.report.results import RunTables
from spatialsim.scenario.management.judging import Metrics

COLUMNS = ["quantity", "published", "ours", "standard_error"]


def published(package: str) -> pd.DataFrame:
    """A case's published.csv. Its README gives the source."""
    with files(package).joinpath("published.csv").open(encoding="utf-8") as stream:
        return pd.read_csv(stream, dtype={"area": str, "region": str})


def baseline_of(results: RunTables) -> str:
    """The name of the procedure that relative metrics are measured from. A factor can vary it."""
    names = []
    for scenario in results.manifest["scenarios"]:
        procedures = scenario["procedures"]
        names.append(procedures[Metrics(**scenario["metrics"]).baseline_among(procedures)])
    return " or ".join(dict.fromkeys(names))


def comparable(
    claims: pd.DataFrame, results: RunTables, published_baseline: str
) -> tuple[pd.DataFrame, list[str]]:
    """The published values that mean the same as ours, and a sentence on any that do not."""
    baseline = baseline_of(results)
    if baseline == published_baseline:
        return claims, []
    reason = (
        f"The published differences are from {published_baseline}, and ours are from {baseline}, "
        "so they are not compared."
    )
    return claims[~claims["metric"].str.endswith("_relative")], [reason]


def median(values: Any) -> tuple[float, float]:
    """The median over replicates, with its Monte Carlo error."""
    found = describe(np.asarray(values, float), False) if len(values) else {}
    return found.get("value", np.nan), found.get("monte_carlo_error", np.nan)


def totals(results: RunTables, metrics: dict[str, str]) -> pd.DataFrame:
    """Whole-ground metrics under these headings, with their errors: a row for each procedure."""
    table = results.metrics[results.metrics["region"] == "all"]
    table = table[table["metric"].isin(metrics)]
    scale = np.where(table["metric"].map(metrics).str.contains("%"), 100, 1)
    text = [
        " ".join(rounding.of_row(row, row_scale)).strip()
        for row, row_scale in zip(table.to_dict("records"), scale, strict=True)
    ]
    wide = table.assign(text=text).pivot_table(
        "text", ["scenario", "procedure"], "metric", "first", sort=False
    )
    wide = wide.reindex(columns=list(metrics)).rename(columns=metrics).reset_index()
    return wide.drop(columns="scenario") if len(results.scenarios) == 1 else wide


def agreement(groups: dict[str, pd.DataFrame], logs: bool = False) -> Figure:
    """A panel of ours against the published for each group of rows, by its label."""
    figure, (axes,) = panels(1, len(groups), 3.4, 3)
    for axis, (label, rows) in zip(axes, groups.items(), strict=True):
        axis.errorbar(
            rows["published"],
            rows["ours"],
            rows["standard_error"].fillna(0),
            fmt="o",
            color=COLOURS[0],
            markersize=3,
            linewidth=0.6,
        )
        span = rows["published"].min(), rows["published"].max()
        axis.plot(span, span, color=GREY, linewidth=0.8)
        scale = "log" if logs and len(rows.dropna(subset="ours")) else "linear"
        axis.set(title=label, xlabel="Published", ylabel="Ours", xscale=scale, yscale=scale)
        if scale == "log":
            for side in (axis.xaxis, axis.yaxis):
                side.set_major_formatter("{x:g}")
                side.set_minor_formatter("")
    return figure
