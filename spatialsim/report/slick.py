"""A run's results as the tables from which the R package makes an object for Slick."""

from typing import Any

import numpy as np
import pandas as pd

from spatialsim.errors import InputError, require_known
from spatialsim.report.metrics.evidence import gather, metrics_of
from spatialsim.report.metrics.performance import yearly_status
from spatialsim.report.metrics.summary import Summary, judged_metrics
from spatialsim.report.metrics.wording import words_of
from spatialsim.report.results import RunTables
from spatialsim.report.text import sentence
from spatialsim.scenario.section import ALL

METRICS = (
    "catch_short",
    "catch_long",
    "catch_variation",
    "ssb_over_unfished_long",
    "p_overfishing",
    "p_overfished",
)
WHO = ["scenario", "procedure", "replicate"]


def _series(results: RunTables, summary: Summary, stock: str) -> pd.DataFrame:
    table = pd.concat(results.parts("timeseries", summary.index), ignore_index=True)
    table = table[(table["stock"] == stock) & (table["region"] == ALL)]
    numbers = {name: table[name].to_numpy(float) for name in table.select_dtypes("number")}
    status = yearly_status(numbers, summary.keys)
    kept = table[[*WHO, "year", "ssb", "catch", "f"]]
    return kept.assign(ssb_ratio=status["ssb"], f_ratio=status["f"])


def _by_replicate(summary: Summary, stock: str, metric: str, replicates: Any) -> pd.DataFrame:
    values = summary.values[metric][:, :, summary.total(stock)]
    axes = [[summary.name], replicates[: len(values)], summary.procedures]
    index = pd.MultiIndex.from_product(axes, names=["scenario", "replicate", "procedure"])
    return pd.DataFrame({"metric": metric, "value": np.ravel(values)}, index).reset_index()


def slick_tables(
    results: RunTables, stock: str | None, metrics: list[str] | None
) -> dict[str, Any]:
    """Slick's tables for the whole ground. By default the metrics are a few usual ones, and those
    that the procedures are judged by."""
    summaries, evidence = gather(results)
    if not summaries or not summaries[0].years.feedback:
        raise InputError(f"{results.folder}: has no managed years to compare; run some")
    first = summaries[0]
    if stock is None and len(first.stocks) > 1:
        raise InputError(f"stock: missing; choose one of {', '.join(first.stocks)}")
    stock = stock or first.stocks[0]
    require_known("stock", [stock], first.stocks, "stock")
    require_known("metrics", metrics or [], first.values, "metric")
    usual = dict.fromkeys([*METRICS, *judged_metrics(results, first.keys)])
    metrics = metrics or [name for name in usual if name in first.values]

    series = [_series(results, summary, stock) for summary in summaries]
    by_replicate = [
        _by_replicate(summary, stock, metric, table["replicate"].unique())
        for summary, table in zip(summaries, series, strict=True)
        for metric in metrics
        if metric in summary.values
    ]
    words = [words_of(metric, first.keys) for metric in metrics]
    every_metric = metrics_of(evidence)
    whole = every_metric[(every_metric["stock"] == stock) & (every_metric["region"] == ALL)]
    scenarios = [results.manifest["scenarios"][summary.index] for summary in summaries]
    return {
        "title": results.manifest["scenario"]["name"],
        "stock": stock,
        "last_history_year": first.years.first_feedback - 1,
        "scenarios": [scenario["name"] for scenario in scenarios],
        "design": pd.DataFrame(
            [each["levels"] or {"scenario": each["name"]} for each in scenarios]
        ),
        "series": pd.concat(series),
        "by_replicate": pd.concat(by_replicate),
        "metrics": whole,
        "labels": pd.DataFrame(
            {
                "code": metrics,
                "label": [sentence(each.label) for each in words],
                "scale": [each.scale for each in words],
            }
        ),
    }
