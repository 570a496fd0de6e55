"""Which figures a run's report has. Each is an order that any process can carry out."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from spatialsim.data.store import folders
from spatialsim.report.figures import estimation, judging, maps, outcomes
from spatialsim.report.figures.canvas import Drawing
from spatialsim.report.metrics.summary import Summary
from spatialsim.report.results import RunTables


def _true_parameters(results: RunTables) -> dict[str, list[float]]:
    """The true parameters of the regional model, unless a factor may change them."""
    scenario = results.manifest["scenario"]
    changed = any(
        "stocks" in level.get("regional", {})
        for factor in scenario["factors"].values()
        for level in factor.values()
    )
    stocks = [] if changed or not scenario["regional"] else scenario["regional"]["stocks"].values()
    return {
        "mean_recruitment": [
            s["recruitment"]["mean"] for s in stocks if s["recruitment"]["curve"] == "mean"
        ],
        "recruitment_sd": [s["recruitment"]["sd"] for s in stocks],
        "numbers_sd": [s["numbers_variation"]["sd"] for s in stocks if s["numbers_variation"]],
    }


def map_tables(results: RunTables, summary: Summary) -> dict[str, pd.DataFrame]:
    """The tables of the first replicate's maps, if it has any."""
    names = "maps", "triangles", "cells", "close_view"
    found = {name: next(results.parts(name, summary.index), None) for name in names}
    return {name: table for name, table in found.items() if table is not None}


# A title, a function and its arguments. A figure with no title is drawn by the page itself.
Wanted = tuple[str, Callable[..., Any], tuple[Any, ...]]


def _of_stock(table: pd.DataFrame, stock: str) -> pd.DataFrame:
    return table[table["stock"] == stock]


def _main(
    summary: Summary, stock: str, tables: dict[str, pd.DataFrame], drivers: pd.DataFrame
) -> Iterator[Wanted]:
    """The figures that a decision needs."""
    about = summary, stock
    yield "", outcomes.trajectories, about
    if "maps" in tables:
        parts = maps.moments(_of_stock(tables["maps"], stock), summary.years.first_feedback - 1)
        yield "", maps.biomass_and_effort, (parts, tables["triangles"], tables.get("cells"))
    if summary.values and len(summary.procedures) > 1:
        yield "Trade-offs", outcomes.trade_offs, about
    if summary.values:
        yield "Stock status", outcomes.kobe, about
    if len(its_drivers := _of_stock(drivers, stock)):
        arguments = its_drivers, summary.procedures, summary.keys
        yield "What drives the outcome", judging.drivers, arguments
    yield "Estimate against truth", estimation.against_truth, about


def _further(
    results: RunTables, summary: Summary, stock: str, tables: dict[str, pd.DataFrame]
) -> Iterator[Wanted]:
    about = summary, stock
    if "cells" in tables:
        cells = _of_stock(tables["close_view"], stock)
        parts = maps.moments(cells, summary.years.first_feedback - 1)
        yield "", maps.close_view, (parts, tables["cells"])
    if summary.values:
        yield "Short and long term", outcomes.terms, about
    if summary.values and len(summary.procedures) > 1:
        yield "Differences from the baseline", outcomes.differences, about
        yield "Scores", outcomes.radar, about
    yield "Parameter recovery", estimation.recovery, (*about, _true_parameters(results))
    yield "Bias of the parameters", estimation.parameter_bias, about
    if len(indices := next(results.parts("indices", summary.index), pd.DataFrame())):
        yield "CPUE against biomass", estimation.indices, (*about, indices)


def drawings(
    results: RunTables,
    summary: Summary,
    stocks: list[str],
    tables: dict[str, pd.DataFrame],
    drivers: pd.DataFrame,
    all_figures: bool,
) -> Iterator[Drawing]:
    for stock in summary.stocks:
        parts = [str(summary.index + 1), summary.name] if len(results.scenarios) > 1 else []
        parts += [str(stocks.index(stock) + 1), stock] if len(stocks) > 1 else []
        wanted = list(_main(summary, stock, tables, drivers))
        if all_figures:
            wanted += _further(results, summary, stock, tables)
        for title, draw, arguments in wanted:
            name = folders.file_name(draw.__name__, *parts)
            yield Drawing(name, title, draw, arguments, summary.index, stocks.index(stock))
