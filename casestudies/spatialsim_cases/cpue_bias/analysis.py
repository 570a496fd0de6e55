"""β in index ∝ biomass^β for each index, and what managing on each costs."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from spatialsim.report.figures.canvas import GREY, MARKERS, colour, legend, panels
from spatialsim.report.figures.map_frame import MapFrame
from spatialsim.report.figures.maps import LAYERS, ColourScale, furnish, map_panels, paint
from spatialsim.report.results import RunTables
from spatialsim.report.studies import Study
from spatialsim_cases.comparison import baseline_of

INDICES = ("survey", "nominal", "standardised", "area-weighted")


def power(biomass: pd.Series, index: pd.Series) -> tuple[float, float, float]:
    """The slope of ln index on ln biomass, and its 95% limits if the errors are independent."""
    usable = (biomass > 0) & (index > 0)
    if usable.sum() < 3:
        return np.nan, np.nan, np.nan
    line = stats.linregress(np.log(biomass[usable]), np.log(index[usable]))
    half = stats.t.ppf(0.975, usable.sum() - 2) * line.stderr
    return line.slope, line.slope - half, line.slope + half


def _betas(results: RunTables) -> pd.DataFrame:
    """The estimates of β from the history, which every procedure shares."""
    rows = []
    for n, scenario in enumerate(results.manifest["scenarios"]):
        end = scenario["years"]["first"] + scenario["years"]["history"]
        for part in results.parts("indices", n):
            past = part[(part["year"] < end) & (part["procedure"] == scenario["procedures"][0])]
            rows += [
                (
                    scenario["name"],
                    replicate,
                    index.removesuffix("-cpue"),
                    *power(logbook["biomass"], logbook["value"]),
                    stock,
                    gear,
                )
                for (replicate, stock, gear, index), logbook in past.groupby(
                    ["replicate", "stock", "gear", "index"], sort=False
                )
            ]
    return pd.DataFrame(
        rows, columns=["scenario", "replicate", "index", "beta", "lower", "upper", "stock", "gear"]
    )


def _overview(results: RunTables, betas: pd.DataFrame) -> Figure:
    metrics = results.metrics[results.metrics["region"] == "all"].rename(
        columns={"procedure": "index"}
    )
    columns = {
        "β": betas.groupby(["scenario", "index"])["beta"]
        .agg(value="mean", monte_carlo_error="sem")
        .reset_index()
    }
    baseline = baseline_of(results)
    for label, metric in (
        (f"Long-term catch against {baseline} (%)", "catch_long_relative"),
        (f"Long-term SSB against {baseline} (%)", "ssb_long_relative"),
        ("Years overfished (%)", "p_overfished"),
    ):
        columns[label] = metrics[metrics["metric"] == metric]
    names = results.scenarios
    figure, (axes,) = panels(1, len(columns), 2.9, 0.8 + 0.26 * len(names), sharey=True)
    for axis, (label, table) in zip(axes, columns.items(), strict=True):
        for n, index in enumerate(INDICES):
            index_rows = (
                table[table["index"] == index]
                .drop_duplicates("scenario")
                .set_index("scenario")
                .reindex(names)
            )
            scale = 100 if "%" in label else 1
            axis.errorbar(
                scale * index_rows["value"],
                np.arange(len(names)) + 0.17 * (n - 1.5),
                xerr=scale * 1.96 * index_rows["monte_carlo_error"].fillna(0),
                fmt=MARKERS[n],
                color=colour(n),
                markersize=3.5,
                linewidth=0.7,
            )
        for row in range(0, len(names), 2):
            axis.axhspan(row - 0.5, row + 0.5, color="#F2F2F2", zorder=0)
        axis.axvline(label == "β", color=GREY, linewidth=0.8)
        axis.set(xlabel=label.replace(" against", "\nagainst"), ylim=(len(names) - 0.5, -0.5))
        if label.startswith("Years overfished"):
            axis.set_xlim(left=-1)  # a share's bar would otherwise reach below zero
    axes[0].set_yticks(range(len(names)), [name.replace("_", ", ")[:40] for name in names])
    legend(figure, INDICES)
    return figure


def _mechanism(results: RunTables, scenario: str) -> Figure:
    n = results.scenarios.index(scenario)
    maps = next(results.parts("maps", n))
    ground = MapFrame(next(results.parts("triangles", n)))
    corners = ground.corners
    span = results.manifest["scenarios"][n]["years"]
    maps = maps[
        (maps["procedure"] == maps["procedure"].iloc[0]) & (maps["stock"] == maps["stock"].iloc[0])
    ]
    years = span["first"] + np.linspace(0.1, 1, 3) * (span["history"] - 1)
    figure, axes = map_panels(2, len(years), corners)
    furnish(axes, ground)
    for row, (column, (label, colours)) in zip(axes, LAYERS.items(), strict=True):
        frames = [maps[maps["year"] == round(year)][column].to_numpy() for year in years]
        scale = ColourScale.of(np.concatenate(frames))
        layers = [
            paint(axis, corners, frame, scale, colours)
            for axis, frame in zip(row, frames, strict=True)
        ]
        scale.colour_bar(figure, layers[0], row, label.replace(" in", "\nin"))
    for axis, year in zip(axes[0], years, strict=True):
        axis.set_title(f"Year {round(year)}")
    return figure


def analyse(results: RunTables) -> Study:
    betas = _betas(results)
    means = betas.pivot_table("beta", "scenario", "index", sort=False)
    study = Study(tables={"cpue_bias": betas}, shown={"Mean β": means.reset_index()})
    caption = (
        "Below one, an index hides a decline; above one, it overstates it. "
        "Bars are 95% Monte Carlo intervals."
    )
    study.figures["beta"] = (
        "Bias, and the cost of managing on it",
        caption,
        _overview(results, betas),
    )
    if "nominal" in means:
        nominal = means["nominal"].dropna()
        for name, scenario in (
            ("hyperstability", nominal.idxmin()),
            ("hyperdepletion", nominal.idxmax()),
        ):
            if (nominal[scenario] < 1) == (name == "hyperstability"):
                text = (
                    f"Nominal CPUE shows most {name} in {scenario}, "
                    f"where β is {nominal[scenario]:.2f}."
                )
                study.findings.append(text)
                study.figures[name] = (
                    name.capitalize(),
                    f"The first replicate of {scenario}.",
                    _mechanism(results, scenario),
                )
    return study
