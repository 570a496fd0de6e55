"""The tables and report of a fitted history."""

from pathlib import Path
from typing import Any

import pandas as pd

from spatialsim.arrays import Array
from spatialsim.conditioning.history.refits import FORECAST_COLUMNS
from spatialsim.data.store import folders
from spatialsim.report.figures import canvas, history, history_checks
from spatialsim.report.pages.filling import write_page
from spatialsim.scenario.section import ALL

LAST_YEAR = {
    "region": "Region",
    "biomass_t": "Biomass (t)",
    "biomass_cv": "Its CV",
    "exploitable_t": "Exploitable (t)",
    "ssb_t": "SSB (t)",
    "recruits_millions": "Recruits (millions)",
    "f": "F in that year",
    "catch_t": "Landings (t)",
}
PRODUCTIVITY = {
    "natural_mortality_per_year": "Natural mortality, the mean over places and years",
    "effective_mortality_per_year": "Natural mortality that the unfished biomass meets",
    "growth_factor": "Rate of growth over the scenario's, the mean over places",
    "unfished_recruits_millions": "Unfished recruits aged one (millions)",
    "ssb_unfished_t": "Unfished SSB (t)",
    "first_ssb_over_unfished": "The first year's SSB, over the unfished",
    "last_ssb_over_unfished": "The last year's SSB, over the unfished",
    "f_reference": "{} (per year)",
    "ssb_reference_t": "SSB at {} (t)",
    "catch_reference_t": "Catch at {} (t)",
}
LEVELS = {
    "mortality": "Natural mortality",
    "juvenile mortality": "Natural mortality of juveniles, over that of adults",
    "growth": "Rate of growth",
    "asymptotic length": "Asymptotic length",
    "efficiency": "Survey efficiency",
    "selectivity": "Survey catch of the smallest animals",
    "power": "The power of the density that a catch rate follows",
}
PRIORS = {
    "last_biomass_change": "Last biomass",
    "mortality_change": "Natural mortality",
    "recruits_change": "Unfished recruits",
    "ssb_unfished_change": "Unfished SSB",
    "catch_reference_change": "Catch at {}",
}
ENDS = {"value": "Estimate", "lower": "From", "upper": "To"}


def _drawings(
    tables: dict[str, pd.DataFrame], corners: Array, patch: Array
) -> list[canvas.Drawing]:
    stock = tables["history"]
    index = tables["index"]
    maps = (tables["recruits"], corners, patch)
    if not len(index):  # only stations can show where the animals were
        maps = (index, corners, patch)
    unfished = tables["productivity"].set_index("quantity").loc["ssb_unfished_t"]
    past = stock[stock["region"] == ALL]
    wanted: list[tuple[str, Any, tuple[Any, ...]]] = [
        ("The survey against the fit", history_checks.survey_index, (index,)),
        ("The stock", history.biomass, (stock, tables["intervals"])),
        ("The future beside the past", history_checks.future, (past, tables["future"], unfished)),
        ("A forecast of the last surveys", history_checks.forecast, (index, tables["forecast"])),
        ("The hindcast", history_checks.hindcast, (tables.get("hindcast", ()),)),
        ("Retrospective", history.retrospective, (stock, tables["retrospective"])),
        ("Biomass", history.biomass_maps, maps),
        ("Recruits", history.recruit_maps, maps),
        ("Fits to sizes", history.size_fits, (tables["sizes"],)),
        ("Fits to sizes, by area", history.sizes_by_area, (tables["sizes_by_area"],)),
        ("Indices with no stations", history_checks.other_indices, (tables["other_indices"],)),
        ("Sizes with no stations", history_checks.landing_sizes, (tables["landing_sizes"],)),
        ("Residuals", history.residual_maps, (tables["residuals"], corners)),
    ]
    return [
        canvas.Drawing(
            draw.__name__, title, draw, given, has_parts_to_hide="maps" not in draw.__name__
        )
        for title, draw, given in wanted
        if all(len(piece) for piece in given)
    ]


def _level_name(name: str, summary: dict[str, Any]) -> str:
    kind, _, whose = name.partition(": ")
    if name == "efficiency":
        whose = next(iter(summary["surveys"]))
    return LEVELS[kind] + (f": {whose}" if whose else "")


def _prior_table(table: pd.DataFrame, reference: str) -> pd.DataFrame:
    return pd.DataFrame(
        {"The prior's median": table["prior_median"], "The estimate": table["field_log_sd"]}
        | {
            heading.format(reference): table[name].map(lambda change: f"{round(100 * change):+}%")
            for name, heading in PRIORS.items()
        }
        | {"Refit settled": table["converged"].map({True: "yes", False: "no"})}
    )


def _skill_table(skill: pd.DataFrame) -> pd.DataFrame:
    def with_interval(row: pd.Series, name: str) -> str:
        lower = row[f"{name}_lower"]
        interval = "" if pd.isna(lower) else f" ({lower:.2f} to {row[f'{name}_upper']:.2f})"
        return f"{row[name]:.2f}{interval}"

    return pd.DataFrame(
        {
            "Series": row["series"],
            "Ground": "whole" if row["region"] == ALL else row["region"],
            "Origins": row["origins"],
            "MASE over the last survey": with_interval(row, "mase_last_survey"),
            "MASE over the mean of three": with_interval(row, "mase_mean_of_three"),
            "Log bias": f"{row['log_bias']:+.2f}",
            "Coverage": f"{row['coverage']:.0%}",
        }
        for _, row in skill.iterrows()
    )


def write(
    folder: Path,
    summary: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    corners: Array,
    patch: Array,
) -> list[canvas.Drawing]:
    """Gives its figures' drawings. corners: [triangle, corner, xy], m. patch: [triangle]."""
    drawings = _drawings(tables, corners, patch)
    for key, table in tables.items():
        if len(table.columns):
            folders.write_csv(folder / f"{key}.csv", table)
    if why_not := summary["why_no_forecast"]:
        blank = pd.DataFrame(index=[0], columns=FORECAST_COLUMNS)
        folders.write_csv(folder / "forecast.csv", blank.assign(note=why_not))
    stock = tables["history"]
    reference = summary["reference"]
    productivity = tables["productivity"].set_index("quantity").loc[list(PRODUCTIVITY)]
    productivity.index = pd.Index(
        [text.format(reference) for text in PRODUCTIVITY.values()], name=""
    )
    levels = pd.DataFrame(
        {"": _level_name(name, summary)} | level
        for name, level in summary["levels"].items()
        if level["prior_log_sd"]
    )
    fields = pd.DataFrame(
        {"Field": field, "Parameter": name.replace("_", " ")} | parameter
        for field, parameters in summary["fields"].items()
        for name, parameter in parameters.items()
    )
    write_page(
        folder / "report.html",
        "history.html",
        title=f"The history of {summary['stock']}",
        found=summary,
        last=stock[stock["year"] == stock["year"].max()][list(LAST_YEAR)].rename(columns=LAST_YEAR),
        productivity=productivity.reset_index().rename(columns=ENDS),
        levels=levels.rename(columns=ENDS | {"prior_log_sd": "The prior's log sd"}),
        priors=_prior_table(tables["priors"], reference),
        skill=_skill_table(tables["skill"]),
        fields=fields.rename(columns=ENDS),
        plates={drawing.name: drawing.carry_out(folder, ("png",)) for drawing in drawings},
    )
    return drawings
