"""What each function of the R package gets back: tables, sentences, and the lines that it plots."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import spatialsim
from spatialsim.api import running, scenarios
from spatialsim.api.returned import main_metrics
from spatialsim.data.store import folders
from spatialsim.report.metrics.summary import Summary
from spatialsim.report.metrics.wording import words_of
from spatialsim.report.text import sentence
from spatialsim.scenario.management.judging import Metrics
from spatialsim.scenario.section import ALL

Reply = dict[str, Any]


def _lines(table: pd.DataFrame, panel: str, group: Any, columns: list[str]) -> pd.DataFrame:
    """A table's rows as lines to plot. columns: those of x and the value, and then of any lower and
    upper ends."""
    names = dict(zip(columns, ("x", "value", "lower", "upper"), strict=False))
    return table.reindex(columns=columns).rename(columns=names).assign(panel=panel, group=group)


def _run_lines(summary: Summary) -> pd.DataFrame:
    """The medians and 90% ranges of the first scenario."""
    lines = []
    for stock in summary.stocks:
        for name in ("ssb", "catch"):
            panel = sentence(words_of(name, summary.keys).label)
            panel = f"{stock}: {panel}" if len(summary.stocks) > 1 else panel
            for number, procedure in enumerate(summary.procedures):
                lower, _, median, _, upper = summary.bands[name][:, number, summary.total(stock)]
                years = range(summary.years.first, summary.years.first + len(median))
                table = pd.DataFrame(
                    {"year": years, "median": median, "lower": lower, "upper": upper}
                )
                lines.append(_lines(table, panel, procedure, list(table)))
    return pd.concat(lines)


def _failures(fits: pd.DataFrame) -> list[str]:
    """R raises these as warnings, since a slip in a rule there is easily missed."""
    failed = fits[fits["fallback"] != ""]
    return [
        f"{procedure}: {len(rows):,} calls failed, and fell back. The first reason in `fits` is: "
        f"{rows['reason'].iloc[0]}"
        for procedure, rows in failed.groupby("procedure", sort=False)
    ]


def _of_a_run(results: spatialsim.Results) -> Reply:
    from spatialsim.report.decision import objectives
    from spatialsim.report.metrics.evidence import gather, metrics_of
    from spatialsim.report.pages.run_page import warnings_of_results
    from spatialsim.report.run_tables import TABLES

    about = f"{len(results.scenarios):,} scenario(s), with {sum(results.finished):,} replicates"
    reply: Reply = {
        "folder": results.folder.resolve(),
        "summary": results.manifest,
        "headline": [f"The run {results.manifest['scenario']['name']} has {about}."],
        "tables": {},
    }
    if not any(results.finished):
        return reply
    summaries, evidence = gather(results)
    tables = {name: results.table(name) for name in TABLES if results.columns(name)}
    judgements = objectives.judge(results, evidence)
    conclusions = objectives.conclusions(judgements)
    tables["metrics"] = metrics_of(evidence)
    tables["objectives"] = objectives.objective_table(judgements)
    return reply | {
        "tables": tables,
        "headline": reply["headline"] + ([results.withheld] if results.withheld else conclusions),
        "warnings": results.manifest.get("warnings", []) + warnings_of_results(results, summaries),
        "failures": _failures(tables["fits"]) if "fits" in tables else [],
        "lines": _run_lines(summaries[0]),
        "x_label": "Year",
        "main": main_metrics(summaries),
    }


def run(**arguments: Any) -> Reply:
    return _of_a_run(spatialsim.run(**arguments))


def open_results(folder: str) -> Reply:
    return _of_a_run(spatialsim.open_results(folder))


def check(scenario: Any, settings: Any = None, data: str | None = None) -> Reply:
    lines = running.check(scenarios.load_to_check(scenario, settings or {}, data))
    warnings = [line.removeprefix("Warning: ") for line in lines if line.startswith("Warning: ")]
    return {"headline": lines[: len(lines) - len(warnings)], "warnings": warnings, "tables": {}}


def fit(data: Any, model: Any = None, out: str | None = None) -> Reply:
    from spatialsim.report.figures.canvas import LABELS
    from spatialsim.report.figures.fit import interval_of

    result = spatialsim.fit(data, model, out)
    series = result.tables.get("series", pd.DataFrame())
    verdict = "converged" if result.converged else f"did NOT converge: {result.summary['reason']}"
    lines = [
        _lines(
            series.assign(**interval_of(series, name)),
            LABELS[name],
            series["area"],
            ["year", name, "lower", "upper"],
        )
        for name in ("ssb", "f", "recruitment")
        if name in series
    ]
    return {
        "folder": out and Path(out).resolve(),
        "summary": result.summary,
        "headline": [f"The fit {verdict}. Its negative log-likelihood is {result.nll:.4f}."],
        "warnings": result.summary["warnings"],
        "tables": result.tables,
        "lines": pd.concat(lines) if lines else None,
        "x_label": "Year",
        "main": series.tail(5),
    }


def condition(survey: Any = None, **arguments: Any) -> Reply:
    output = spatialsim.condition(survey, **arguments)
    if "history" in output.tables:
        table = output.tables["history"]
        columns = ["year", "biomass_t", "biomass_lower_t", "biomass_upper_t"]
        lines = _lines(table, "Biomass (t)", table["region"], columns)
    else:
        table = output.tables["years"]
        is_counted = "density_per_m2" in table
        columns = [
            "year",
            "density_per_m2" if is_counted else "biomass_kg_per_m2",
            "lower",
            "upper",
        ]
        lines = _lines(table, "Animals per m²" if is_counted else "kg per m²", ALL, columns)
    return {
        "folder": output.folder.resolve(),
        "summary": output.summary,
        "headline": [*(f"Read {words}" for words in output.summary["readings"]), *output.headline],
        "warnings": output.summary["warnings"],
        "tables": output.tables,
        "lines": lines,
        "x_label": "Year",
        "main": table[table["year"] == table["year"].max()],
    }


def tune(**arguments: Any) -> Reply:
    from spatialsim.api.tuning import MARKER

    spatialsim.tune(**arguments)
    folder = Path(arguments["out"]).resolve()
    summary = folders.read_marker(folder / MARKER)
    table = pd.read_csv(folder / "tuning.csv", dtype={"scenario": str})
    maximised = table.columns[table.columns.get_loc("monte_carlo_error") - 1]
    return {
        "folder": folder,
        "summary": summary,
        "headline": summary["conclusions"],
        "warnings": summary["warnings"],
        "tables": {"tuning": table},
        "lines": _lines(
            table,
            sentence(words_of(maximised, Metrics()).name),
            table["scenario"],
            ["value", maximised],
        ),
        "x_label": summary["key"],
        "main": table,
    }


def slick(folder: str, stock: str | None = None, metrics: list[str] | None = None) -> Reply:
    from spatialsim.report.slick import slick_tables

    return slick_tables(spatialsim.open_results(folder), stock, metrics)


FUNCTIONS: dict[str, Callable[..., Reply]] = {
    function.__name__: function
    for function in (run, open_results, check, fit, condition, tune, slick)
}
