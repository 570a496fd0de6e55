"""Our differences from the baseline beside the paper's statements. A range is given as its
middle."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spatialsim.report.figures.canvas import GREY, MARKERS, colour, legend, panels
from spatialsim.report.metrics import rounding
from spatialsim.report.metrics.intervals import describe
from spatialsim.report.results import RunTables
from spatialsim.report.studies import Study
from spatialsim_cases.comparison import COLUMNS, baseline_of, comparable, published

DRAWN = {
    ("ssb_long_relative", "all"): "Long-term SSB (%)",
    ("catch_long_relative", "all"): "Long-term catch (%)",
    ("f_long_relative", "1"): "Long-term F in region 1 (%)",
}
WITH = "All with NAA"
WITHOUT = "All without NAA"


def _differences(results: RunTables) -> Figure:
    table = results.metrics
    procedures = results.manifest["scenarios"][0]["procedures"]
    figure, (axes,) = panels(1, len(DRAWN), 3.3, 3.8, sharey=True)
    for axis, ((metric, region), label) in zip(axes, DRAWN.items(), strict=True):
        chosen = table[(table["metric"] == metric) & (table["region"] == region)]
        for n, scenario in enumerate(results.scenarios):
            scenario_rows = (
                chosen[chosen["scenario"] == scenario].set_index("procedure").reindex(procedures)
            )
            axis.errorbar(
                100 * scenario_rows["value"],
                np.arange(len(scenario_rows)) + 0.6 * ((n + 0.5) / len(results.scenarios) - 0.5),
                xerr=100 * scenario_rows["monte_carlo_error"].fillna(0),
                fmt=MARKERS[n % len(MARKERS)],
                color=colour(n),
                markersize=4,
            )
        axis.axvline(0, color=GREY, linewidth=0.8)
        axis.set(xlabel=label, ylim=(len(procedures) - 0.5, -0.5))
    axes[0].set_yticks(range(len(procedures)), procedures)
    legend(figure, results.scenarios)
    return figure


def _last_year_overfishing(results: RunTables) -> pd.DataFrame:
    """The share of replicates that overfish in the last year: for each procedure, and over the
    structures that ignore movement, with and without effects on numbers."""
    parts = []
    for part in results.parts("timeseries"):
        last = part[(part["region"] == "all") & (part["year"] == part["year"].max())]
        if "spr" in last:
            overfishing = last["spr"] < last["spr_reference"]
        else:  # results of version 0.1
            overfishing = last["f"] > last["f_reference"]
        parts.append(last[["scenario", "procedure", "replicate"]].assign(share=1.0 * overfishing))
    table = pd.concat(parts)
    effects = table["procedure"].str.extract(" (NAA|noNAA)$")[0]
    groups = table.assign(procedure=effects.map({"NAA": WITH, "noNAA": WITHOUT})).dropna()
    shares = pd.concat([groups, table]).groupby(["scenario", "procedure", "replicate"], sort=False)
    by_replicate = shares["share"].mean().groupby(level=[0, 1], sort=False)
    return pd.DataFrame(
        {"scenario": scenario, "procedure": procedure}
        | describe(replicate_rows.to_numpy(), averaged=True, share=True)
        for (scenario, procedure), replicate_rows in by_replicate
    )


def _in_per_cent(shares: pd.DataFrame) -> pd.DataFrame:
    text = [" ".join(rounding.of_row(row, 100)).strip() for row in shares.to_dict("records")]
    wide = shares.assign(text=text).pivot_table(
        "text", "procedure", "scenario", "first", sort=False
    )
    return wide.reset_index()


def analyse(results: RunTables) -> Study:
    table = results.metrics
    rows = []
    claims, findings = comparable(published(__package__), results, published_baseline="SpE Fix")
    for claim in claims.itertuples():
        claim_rows = table[
            (table["metric"] == claim.metric)
            & (table["region"] == claim.region)
            & table["scenario"].isin([f"{claim.movement}_{h}" for h in claim.histories.split()])
            & table["procedure"].isin(claim.procedures.split(";"))
        ]
        rows += [
            (
                f"{claim.metric}; region {claim.region}; {row.scenario}; {row.procedure}",
                claim.published,
                row.value,
                row.monte_carlo_error,
            )
            for row in claim_rows.itertuples()
        ]
    caption = f"Median differences from {baseline_of(results)}. Bars are one Monte Carlo error."
    overfishing = _last_year_overfishing(results)
    return Study(
        findings=findings,
        tables={
            "published_comparison": pd.DataFrame(rows, columns=COLUMNS),
            "last_year_overfishing": overfishing,
        },
        shown={"Replicates that overfish in the last year (%)": _in_per_cent(overfishing)},
        figures={"differences": ("Against the baseline", caption, _differences(results))},
    )
