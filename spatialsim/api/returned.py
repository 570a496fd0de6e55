"""What the functions return: tables, figures, and a summary that a notebook shows."""

import html
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from spatialsim.assessment.analysis import result as of_a_fit
from spatialsim.report import results as of_a_run
from spatialsim.scenario.section import ALL

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spatialsim.report.metrics.summary import Summary

HEADLINE = "catch_long", "ssb_long", "p_overfishing", "p_overfished", "ssb_error", "convergence"
MOST_ROWS = 40


def _page(paragraphs: Iterable[str], table: pd.DataFrame | None = None) -> str:
    text = "".join(f"<p>{html.escape(paragraph)}</p>" for paragraph in paragraphs)
    if table is None:
        return text
    return text + str(table.to_html(index=False, float_format="{:,.4g}".format, max_rows=MOST_ROWS))


def _warnings(summary: dict[str, Any]) -> list[str]:
    return [f"Warning: {warning}" for warning in summary.get("warnings", [])]


def main_metrics(summaries: Iterable["Summary"]) -> pd.DataFrame:
    """The main metrics for the whole ground, as text with their intervals."""
    from spatialsim.report.metrics.wording import words_of
    from spatialsim.report.text import sentence

    cells: dict[tuple[str, ...], dict[str, str]] = {}
    for summary in summaries:
        for row in summary.rows:
            if row["region"] == ALL and row["metric"] in HEADLINE and "value" in row:
                words = words_of(row["metric"], summary.keys)
                who = row["scenario"], row["stock"], row["procedure"]
                cells.setdefault(who, {})[sentence(words.name)] = words.amount(row)
    names = "Scenario", "Species", "Procedure"
    table = pd.DataFrame(dict(zip(names, who, strict=True)) | row for who, row in cells.items())
    return table.fillna("–")


class Results(of_a_run.RunTables):
    """The results of a run, as :func:`run` and :func:`open_results` give them.

    Tables are pandas DataFrames, and maps are xarray Datasets. In a notebook, the object shows the
    recommendation and the main metrics.

    Example:
        >>> results = spatialsim.run(small_scenario, "results", quiet=True)
        >>> results.timeseries.query("region == 'all'")["year"].max()
        np.int64(15)
        >>> results.figures["kobe"].savefig("kobe.pdf")
    """

    @cached_property
    def figures(self) -> dict[str, "Figure"]:
        """The report's figures as matplotlib objects, by the names of their files."""
        from spatialsim.report.pages.run_page import figures_of

        return figures_of(self)

    def _repr_html_(self) -> str:
        from spatialsim.report.decision import objectives
        from spatialsim.report.metrics.evidence import gather

        if not any(self.finished):
            return _page([repr(self)])
        summaries, evidence = gather(self)
        conclusions = objectives.conclusions(objectives.judge(self, evidence))
        warnings = {"warnings": [text for summary in summaries for text in summary.warnings]}
        said = [self.withheld] if self.withheld else conclusions
        return _page(
            [repr(self), *said, *_warnings(self.manifest), *_warnings(warnings)],
            main_metrics(summaries),
        )


class FitResult(of_a_fit.FitTables):
    """An assessment's fit to your data, as :func:`fit` gives it.

    Attributes:
        summary: The content of fit.json.
        tables: The CSV files as DataFrames, by name. Each starts with the column ``area``.

    Example:
        >>> model = spatialsim.start(small_scenario)
        >>> for _ in range(10):
        ...     model.advance()
        >>> quick = {"retrospective_peels": 0, "jitter": 0, "self_tests": 0}
        >>> result = spatialsim.fit(model.observations("fish"), {"diagnostics": quick})
        >>> len(result.ssb), "stock" in result.figures
        (10, True)
    """

    @cached_property
    def figures(self) -> dict[str, "Figure"]:
        """The report's figures as matplotlib objects, by the names of their files."""
        from spatialsim.report.figures import canvas
        from spatialsim.report.figures.of_a_fit import drawing, possible
        from spatialsim.report.pages.fit_page import tables_of

        drawings = []
        for number, area in enumerate(self.summary.get("areas", [""]), start=1):
            tables = tables_of(area, self.tables)
            label = [str(number), area] if area else []
            drawings += [drawing(name, tables, *label) for name in possible(tables)]
        return canvas.drawn(drawings)

    def _repr_html_(self) -> str:
        series = self.tables.get("series")
        last = None if series is None else series[series["year"] > series["year"].max() - 5]
        return _page([repr(self), *_warnings(self.summary)], last)


@dataclass(repr=False)
class Output:
    """What :func:`condition` or :func:`mesh` wrote.

    Attributes:
        folder: Where its files are.
        summary: The content of condition.json or mesh.json.
        tables: The CSV files as DataFrames, by name.
        headline: The main findings, in sentences.

    Example:
        >>> meshed = spatialsim.mesh(outline_file, "mesh", nodes=100)
        >>> round(meshed.summary["area_km2"]), list(meshed.figures)
        (12, ['mesh'])
    """

    folder: Path
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    headline: list[str]
    _drawings: list[Any] = field(default_factory=list)

    @cached_property
    def figures(self) -> dict[str, "Figure"]:
        """Return the figures as matplotlib objects, by the names of their files."""
        from spatialsim.report.figures import canvas

        return canvas.drawn(self._drawings)

    def __repr__(self) -> str:
        return f"Output(in {self.folder}: {' '.join(self.headline)})"

    def _repr_html_(self) -> str:
        history = self.tables.get("history")
        last = None if history is None else history[history["year"] == history["year"].max()]
        return _page(
            [*self.headline, *_warnings(self.summary), f"Its files are in {self.folder}."], last
        )
