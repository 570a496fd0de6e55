"""The files of a run: its tables, figures and report, all made from the stored replicates."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from spatialsim.data import store
from spatialsim.errors import InputError
from spatialsim.report import browser, decision, studies
from spatialsim.report.figures import canvas, estimation, maps, outcomes
from spatialsim.report.pages import caption, write_page
from spatialsim.report.results import Results
from spatialsim.report.summary import Summary, metric_table, summarise

TABLES = ("timeseries", "fits", "estimates", "indices", "stocks", "boundary_errors")
DRAWN_SCENARIOS = 6  # static figures and maps are made for the first scenarios
SHOWN_SCENARIOS = 100
MOST_WARNINGS = 30


def write_tables(results: Results) -> None:
    for name in TABLES:
        if columns := results.columns(name):
            store.write_csv(
                results.folder / f"{name}.csv",
                (part.reindex(columns=columns) for part in results.parts(name)),
            )
    output = results.manifest["scenario"]["output"]
    if output["tows"] and results.columns("tows"):
        import pyarrow as pa
        from pyarrow import parquet

        with store.replacing(results.folder / "tows.parquet") as path:
            writer = None
            for part in results.parts("tows"):
                names = dict.fromkeys(part.select_dtypes("category"), "str")
                table = pa.Table.from_pandas(part.astype(names), preserve_index=False)
                writer = writer or parquet.ParquetWriter(path, table.schema)
                writer.write_table(table)
            assert writer
            writer.close()
    for n, name in enumerate(
        results.scenarios if output["maps"] and results.columns("maps") else []
    ):
        if next(results.parts("triangles", n), None) is not None:
            with store.replacing(
                results.folder / "maps" / f"{store.file_name(str(n + 1), name)}.nc"
            ) as path:
                results.maps(name).to_netcdf(path, engine="netcdf4")


def _true_parameters(results: Results) -> dict[str, list[float]]:
    """Those of the regional model, unless a factor may change them."""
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


def _plates(
    results: Results, summary: Summary, stocks: list[str], grids: tuple[Any, Any]
) -> list[canvas.Plate]:
    formats, plates = results.manifest["scenario"]["output"]["figure_formats"], []
    indices = next(results.parts("indices", summary.index), pd.DataFrame())
    for stock in summary.stocks:
        wanted: list[tuple[str, Callable[..., Any], tuple[Any, ...]]] = [
            ("", outcomes.trajectories, ())
        ]
        if summary.values:
            wanted += [
                ("Short and long term", outcomes.terms, ()),
                ("Stock status", outcomes.kobe, ()),
            ]
            wanted += [("Trade-offs", outcomes.trade_offs, ())] * (len(summary.procedures) > 1)
        wanted += [
            ("Estimate against truth", estimation.against_truth, ()),
            ("Parameter recovery", estimation.recovery, (_true_parameters(results),)),
        ]
        wanted += [("CPUE against biomass", estimation.indices, (indices,))] * bool(len(indices))
        figures = [
            (title, draw, partial(draw, summary, stock, *more)) for title, draw, more in wanted
        ]
        if grids[0] is not None:
            own = grids[0][grids[0]["stock"] == stock]
            figures.append(
                (
                    "",
                    maps.biomass_and_effort,
                    partial(
                        maps.biomass_and_effort, own, grids[1], summary.years.first_feedback - 1
                    ),
                )
            )
        for title, draw, make in figures:
            if figure := make():
                parts = [str(summary.index + 1), summary.name] * (len(results.scenarios) > 1)
                parts += [str(stocks.index(stock) + 1), stock] * (len(stocks) > 1)
                name = store.file_name(draw.__name__, *parts)
                if not title:  # the page draws these itself
                    canvas.write(figure, results.folder, name, formats)
                    continue
                svg = canvas.save(figure, results.folder, name, formats)
                plates.append(
                    canvas.Plate(title, caption(draw), svg, summary.index, stocks.index(stock))
                )
    return plates


def _warnings(results: Results, summaries: list[Summary]) -> list[str]:
    """What the results themselves give cause for."""
    found = [
        f"{summary.name}: {warning}" if len(results.scenarios) > 1 else warning
        for summary in summaries
        for warning in summary.warnings
    ]
    if any("spr" not in summary.bands for summary in summaries):
        found.append(
            f"spatialsim {results.manifest['versions']['spatialsim']} made these results, and its "
            "reference points and verdicts can be wrong; run the scenario again in a new folder."
        )
    if len(found) > MOST_WARNINGS:
        rest = f"{len(found) - MOST_WARNINGS} more like these; see `limit` in timeseries.csv."
        return [*found[-MOST_WARNINGS:], rest]
    return found


def write_report(results: Results) -> list[str]:
    """Returns the warnings that the results give cause for."""
    if not any(results.finished):
        raise InputError(f"{results.folder}: has no finished replicate; run the same command again")
    write_tables(results)
    summaries = [summarise(results, n) for n, count in enumerate(results.finished) if count]
    results.metrics = metric_table(summaries)
    store.write_csv(results.folder / "metrics.csv", results.metrics)
    scenario, shown = results.manifest["scenario"], summaries[:SHOWN_SCENARIOS]
    stocks = list(dict.fromkeys(stock for summary in shown for stock in summary.stocks))
    data, plates = (
        [browser.scenario_data(summary) | {"index": summary.index} for summary in shown],
        [],
    )
    with canvas.styled():
        for summary, own in zip(shown[:DRAWN_SCENARIOS], data, strict=False):
            grids = (
                next(results.parts("maps", summary.index), None),
                next(results.parts("triangles", summary.index), None),
            )
            plates += _plates(results, summary, stocks, grids)
            if grids[0] is not None:
                own["map"] = browser.map_data(*grids, summary)
        study = (
            studies.analyse(scenario["study"], results) if scenario["study"] else studies.Study()
        )
        study_plates = [
            canvas.Plate(
                title,
                text,
                canvas.save(figure, results.folder, name, scenario["output"]["figure_formats"]),
            )
            for name, (title, text, figure) in study.figures.items()
        ]
    for name, table in study.tables.items():
        store.write_csv(results.folder / f"{name}.csv", table)
    warnings = _warnings(results, summaries)
    write_page(
        results.folder / "report.html",
        "run.html",
        title=scenario["name"],
        manifest=results.manifest,
        finished=sum(results.finished),
        summaries=shown,
        warnings=[*results.manifest.get("warnings", []), *warnings],
        fits={
            name: sum(getattr(summary.fits, name) for summary in summaries)
            for name in ("total", "failed", "failed_rules", "fallbacks", "stale")
        },
        decisions=[
            (s, stocks.index(stock), stock, decision.decide(s, stock))
            for s in shown
            for stock in s.stocks
        ],
        plates=plates,
        drawn_scenarios=DRAWN_SCENARIOS,
        study=study,
        study_plates=study_plates,
        data={
            "scenarios": data,
            "stocks": stocks,
            "colours": canvas.COLOURS,
            "labels": canvas.LABELS,
        }
        | {"columns": [[name, heading] for name, (heading, _) in browser.COLUMNS.items()]},
    )
    return warnings
