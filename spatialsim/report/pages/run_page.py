"""The files of a run: its tables, figures and report, all made from the stored replicates."""

from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from spatialsim.data.store import folders
from spatialsim.errors import InputError
from spatialsim.report import studies
from spatialsim.report.decision import goals, objectives
from spatialsim.report.decision.objectives import Judgement
from spatialsim.report.decision.procedures import in_a_sentence
from spatialsim.report.figures import canvas, judging, of_a_run
from spatialsim.report.metrics import drivers, rounding
from spatialsim.report.metrics.accuracy import OFTEN
from spatialsim.report.metrics.evidence import Evidence, gather, metrics_of
from spatialsim.report.metrics.losses import loss_table
from spatialsim.report.metrics.summary import Summary
from spatialsim.report.pages import browser
from spatialsim.report.pages.filling import write_page
from spatialsim.report.results import RunTables
from spatialsim.report.run_tables import write_tables
from spatialsim.scenario.section import ALL

DRAWN_SCENARIOS = 6  # static figures and maps are made for the first scenarios
SHOWN_SCENARIOS = 100
MOST_WARNINGS = 30
MOST_CONCLUSIONS = 12


class Findings(NamedTuple):
    """A run's warnings and conclusions, for the screen."""

    warnings: list[str]
    conclusions: list[str]


def warnings_of_results(results: RunTables, summaries: list[Summary]) -> list[str]:
    """What the results themselves give cause for."""
    found = [
        f"{summary.name}: {warning}" if len(results.scenarios) > 1 else warning
        for summary in summaries
        for warning in summary.warnings
    ]
    if any("spr" not in summary.references for summary in summaries):
        found.append(
            f"spatialsim {results.manifest['versions']['spatialsim']} made these results, and its "
            "reference points and verdicts can be wrong; run the scenario again in a new folder."
        )
    if len(found) > MOST_WARNINGS:
        rest = f"{len(found) - MOST_WARNINGS} more like these; see `limit` in timeseries.csv."
        return [*found[-MOST_WARNINGS:], rest]
    return found


def _pooled_table(evidence: Evidence) -> pd.DataFrame:
    """A reference set's main metrics, as text."""
    rows = []
    for stock in evidence.summary.stocks:
        for procedure in evidence.procedures:
            cells = {"Species": stock, "Procedure": procedure}
            for metric, (heading, scale) in browser.COLUMNS.items():
                if "value" in (row := evidence.by_who.get((procedure, stock, ALL, metric), {})):
                    cells[heading] = " ".join(rounding.of_row(row, scale))
            rows.append(cells)
    return pd.DataFrame(rows).fillna("–")


def _sentences(results: RunTables, summary: Summary) -> dict[str, str]:
    has_regions = len(summary.units) > 2 * len(summary.stocks)
    own_words = results.manifest["scenarios"][summary.index].get("actions", {})
    return {
        name: in_a_sentence(summary.given[name], own_words.get(name, {}), has_regions)
        for name in summary.procedures
    }


def _trade_offs(judgements: list[Judgement]) -> list[canvas.Drawing]:
    """The figures of the trade-offs of the reference sets if there are any, and else of the first
    scenarios."""
    sets = [judgement for judgement in judgements if judgement.evidence.role == "reference set"]
    chosen = [judged for judged in sets or judgements if judged.evidence.summary.values][
        :DRAWN_SCENARIOS
    ]
    return [
        canvas.Drawing(
            name=folders.file_name(
                "objectives",
                *([str(n), judgement.evidence.name] if len(chosen) > 1 else []),
            ),
            title="The trade-off" + (f": {judgement.evidence.name}" if len(judgements) > 1 else ""),
            draw=judging.objectives,
            arguments=(judgement,),
            scenario=-1 if sets else judgement.evidence.summary.index,
        )
        for n, judgement in enumerate(chosen, start=1)
    ]


def _of_the_scenarios(
    results: RunTables, shown: list[Summary], driving: list[pd.DataFrame], all_figures: bool
) -> tuple[list[dict[str, pd.DataFrame]], list[canvas.Drawing]]:
    """The first scenarios' tables of maps, and their figures."""
    stocks = list(dict.fromkeys(stock for summary in shown for stock in summary.stocks))
    maps = [of_a_run.map_tables(results, summary) for summary in shown[:DRAWN_SCENARIOS]]
    return maps, [
        drawing
        for summary, tables, table in zip(shown, maps, driving, strict=False)
        for drawing in of_a_run.drawings(results, summary, stocks, tables, table, all_figures)
    ]


def figures_of(results: RunTables) -> dict[str, Figure]:
    """All that a report can have, by the names of their files."""
    summaries, evidence = gather(results)
    shown = summaries[:SHOWN_SCENARIOS]
    driving = [drivers.driver_table(results, summary) for summary in shown]
    trade_offs = _trade_offs(objectives.judge(results, evidence))
    _, of_scenarios = _of_the_scenarios(results, shown, driving, all_figures=True)
    figures = canvas.drawn([*trade_offs, *of_scenarios])
    if name := results.manifest["scenario"]["study"]:
        with canvas.styled():
            study = studies.analyse(name, results)
            figures |= {file: canvas.settled(parts[2]) for file, parts in study.figures.items()}
    return figures


def _study(results: RunTables, formats: list[str]) -> tuple[studies.Study, list[canvas.Plate]]:
    name = results.manifest["scenario"]["study"]
    with canvas.styled():
        study = studies.analyse(name, results) if name else studies.Study()
        plates = [
            canvas.Plate(title, text, canvas.save(figure, results.folder, file, formats))
            for file, (title, text, figure) in study.figures.items()
        ]
    for file, table in study.tables.items():
        folders.write_csv(results.folder / f"{file}.csv", table)
    return study, plates


def _write_if_any(results: RunTables, name: str, table: pd.DataFrame) -> None:
    """An earlier report's table must not outlive its objectives."""
    path = results.folder / f"{name}.csv"
    if len(table):
        folders.write_csv(path, table)
    elif "objectives" in results.manifest["scenario"]:  # where the folder's claim covers the name
        path.unlink(missing_ok=True)


def write_report(
    results: RunTables, studio: canvas.Studio = canvas.draw_here, all_figures: bool = False
) -> Findings:
    """Writes a run's tables, figures and report. all_figures: even if the scenario asks only for
    the main ones."""
    if not any(results.finished):
        raise InputError(f"{results.folder}: has no finished replicate; run the same command again")
    summaries, evidence = gather(results)
    results.metrics = metrics_of(evidence)
    judgements = objectives.judge(results, evidence)
    driving = [drivers.driver_table(results, summary) for summary in summaries]

    scenario = results.manifest["scenario"]
    shown = summaries[:SHOWN_SCENARIOS]
    stocks = list(dict.fromkeys(stock for summary in shown for stock in summary.stocks))
    formats = scenario["output"]["figure_formats"]
    trade_offs = _trade_offs(judgements)
    all_figures = all_figures or scenario["output"].get("figures") != "main"
    maps, orders = _of_the_scenarios(results, shown, driving, all_figures)
    finished_plates = studio([*trade_offs, *orders], results.folder, formats)

    write_tables(results)
    folders.write_csv(results.folder / "metrics.csv", results.metrics)
    _write_if_any(results, "objectives", objectives.objective_table(judgements))
    _write_if_any(
        results, "drivers", pd.concat([driver for driver in driving if len(driver)] or driving)
    )
    data: list[dict[str, Any]] = [
        browser.scenario_data(summary) | {"index": summary.index} for summary in shown
    ]
    for scenario_data, tables, summary in zip(data, maps, shown, strict=False):
        scenario_data["views"] = browser.map_data(tables, summary) if tables else None
    study, study_plates = _study(results, formats)
    warnings = warnings_of_results(results, summaries)
    conclusions = objectives.conclusions(judgements)
    conclusions = [results.withheld] if results.withheld else conclusions
    plates = finished_plates()
    sets = [
        scenario_evidence
        for scenario_evidence in evidence
        if scenario_evidence.role == "reference set"
    ][:SHOWN_SCENARIOS]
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
            for name in ("total", "failed", "failed_rules", "fallbacks", "stale", "old")
        },
        judgements=[
            judgement
            for judgement in judgements
            if judgement.evidence in [*evidence[: len(shown)], *sets]
        ],
        conclusions=conclusions,
        withheld=results.withheld,
        reference_sets=[(reference_set, _pooled_table(reference_set)) for reference_set in sets],
        robustness_tests=[
            scenario_evidence.name
            for scenario_evidence in evidence
            if scenario_evidence.role == "robustness test"
        ],
        decisions=[
            (summary, stocks.index(stock), stock, goals.decide(summary, stock))
            for summary in ([] if judgements or results.withheld else shown)
            for stock in summary.stocks
        ],
        drivers=[
            (summary.index, stocks.index(stock), drivers.in_words(stock_rows, summary.keys))
            for summary, table in zip(shown, driving, strict=False)
            for stock, stock_rows in table.groupby("stock", sort=False)
        ],
        losses=[(summary.index, loss_table(results, summary.index)) for summary in shown],
        trade_offs=list(filter(None, plates[: len(trade_offs)])),
        plates=list(filter(None, plates[len(trade_offs) :])),
        all_figures=all_figures,
        drawn_scenarios=DRAWN_SCENARIOS,
        study=study,
        study_plates=study_plates,
        data={
            "scenarios": data,
            "stocks": stocks,
            "colours": canvas.COLOURS,
            "labels": canvas.LABELS,
            "columns": [[name, heading] for name, (heading, _) in browser.COLUMNS.items()],
        },
        sentences=partial(_sentences, results),
        often=OFTEN,
        settling=objectives.settling,
    )
    return Findings(warnings, conclusions if len(conclusions) <= MOST_CONCLUSIONS else [])
