"""Figures by which a fitted history checks itself. Each docstring is its caption."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spatialsim.conditioning.history.summary import NINETY
from spatialsim.report.figures.canvas import COLOURS, GREY, colour, panels, short
from spatialsim.scenario.section import ALL

INDEX = "Catch (t per km² swept)"
YEARS_BEFORE_A_FORECAST = 10
MOST_INDICES = 8


def _observed(axis: Any, index: pd.DataFrame) -> None:
    value = index["observed_t_km2"]
    spread = np.exp(NINETY * index["observed_cv"])
    bars = value - value / spread, value * spread - value
    axis.errorbar(
        index["year"], value, bars, fmt="o", ms=4, color="black", lw=0.8, label="Observed"
    )


def _finish(figure: Figure, axes: list[Any], label: str) -> Figure:
    for axis in axes:
        axis.set(ylim=(0, None), ylabel=label)
        axis.locator_params("x", integer=True)
    axes[-1].set_xlabel("Year")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _by_survey(table: pd.DataFrame) -> tuple[Figure, list[tuple[Any, str, pd.DataFrame]]]:
    """A panel for each, which is named if there are several."""
    surveys = list(table.groupby("survey", sort=False))
    figure, axes = panels(len(surveys), 1, 9, 3 if len(surveys) == 1 else 2.5)
    for axis, (name, _) in zip(axes[:, 0], surveys, strict=True):
        axis.set_title(short(str(name)) if len(surveys) > 1 else "")
    return figure, [
        (axis, str(name), survey_rows)
        for axis, (name, survey_rows) in zip(axes[:, 0], surveys, strict=True)
    ]


def survey_index(index: pd.DataFrame) -> Figure:
    """The points are what each survey caught, with the 90% interval of its sampling error. The line
    is what the fitted stock would give at the same tows. A run of years on one side of the line is
    a warning sign."""
    figure, surveys = _by_survey(index)
    for axis, _, table in surveys:
        fitted = table["fitted_t_km2"]
        spread = np.exp(NINETY * table["fitted_log_sd"])
        axis.fill_between(table["year"], fitted / spread, fitted * spread, alpha=0.25, linewidth=0)
        axis.plot(table["year"], fitted, color=COLOURS[0], label="Fitted, with its 90% interval")
        _observed(axis, table)
    return _finish(figure, figure.axes, INDEX)


def forecast(index: pd.DataFrame, forecasts: pd.DataFrame) -> Figure:
    """The last surveys are forecast by a fit that had the landings of those years, but not their
    tows. That fit took nothing from the full fit. For comparison, the last survey
    is left to stand, so that each later tow is given the mean catch of that survey's five nearest
    tows."""
    figure, surveys = _by_survey(forecasts)
    for axis, name, ahead in surveys:
        ends = ahead["forecast_lower_t_km2"], ahead["forecast_upper_t_km2"]
        axis.vlines(ahead["year"], *ends, alpha=0.25, linewidth=12)
        label = "Forecast, with its 90% interval"
        axis.plot(ahead["year"], ahead["forecast_t_km2"], "s-", label=label)
        rival = ahead["year"], ahead["last_survey_t_km2"]
        axis.plot(*rival, "^--", color=COLOURS[1], label="The last survey stands")
        _observed(axis, index[index["survey"] == name].tail(YEARS_BEFORE_A_FORECAST + len(ahead)))
    return _finish(figure, figure.axes, INDEX)


def hindcast(table: pd.DataFrame) -> Figure:
    """Each short line is a blind forecast of the years after one origin, and its bars are 90%
    intervals. The points are what was then observed, on the whole ground."""
    shown = table[(table["region"] == ALL) | table["tows"].isna()]
    series = list(shown.groupby(["series", "region"], sort=False))[:MOST_INDICES]
    figure, axes = panels(len(series), 1, 9, 3)
    for axis, ((name, region), rows) in zip(axes[:, 0], series, strict=True):
        for number, (_, ahead) in enumerate(rows.groupby("origin")):
            years = ahead["year"] + 0.15 * (ahead["year"] - ahead["origin"] - 1.5).clip(upper=1)
            axis.vlines(years, ahead["lower"], ahead["upper"], color=COLOURS[0], alpha=0.3, lw=3)
            label = None if number else "Forecast, with its 90% interval"
            axis.plot(years, ahead["forecast"], "s-", ms=3, color=COLOURS[0], label=label)
        axis.plot(rows["year"], rows["observed"], "o", ms=4, color="black", label="Observed")
        axis.set_title(short(str(name)) + ("" if region == ALL else f", {short(str(region))}"))
    _finish(figure, figure.axes, INDEX)
    for axis, (_, rows) in zip(axes[:, 0], series, strict=True):
        if rows["tows"].isna().all():
            axis.set_ylabel("Index")
    return figure


def other_indices(table: pd.DataFrame) -> Figure:
    """The points are the indices that have no stations, with the 90% intervals of their
    errors. The line is the fitted stock, at the scale that suits them best."""
    series = list(table.groupby(["index", "region"], sort=False))[:MOST_INDICES]
    figure, axes = panels(len(series), 1, 9, 2.2)
    for axis, ((name, region), series_rows) in zip(axes[:, 0], series, strict=True):
        axis.plot(series_rows["year"], series_rows["fitted"], color=COLOURS[0], label="Fitted")
        _observed(
            axis, series_rows.rename(columns={"observed": "observed_t_km2", "cv": "observed_cv"})
        )
        axis.set_title(f"{short(str(name))}, {short(str(region))}")
    return _finish(figure, figure.axes, "Index")


def landing_sizes(table: pd.DataFrame) -> Figure:
    """The points are the sampled shares of the animals in each group of sizes, and the lines
    are the fitted shares."""
    regions = list(table.groupby(["series", "region"], sort=False))[:MOST_INDICES]
    figure, axes = panels(len(regions), 1, 9, 2.4)
    for axis, ((name, region), samples) in zip(axes[:, 0], regions, strict=True):
        for n, (from_mm, size_rows) in enumerate(samples.groupby("from_mm")):
            label = f"From about {from_mm:.0f} mm" if n else "The smallest"
            axis.plot(size_rows["year"], size_rows["expected"], color=colour(n), label=label)
            axis.plot(size_rows["year"], size_rows["observed"], "o", ms=4, color=colour(n))
        axis.set_title(f"{short(str(name))}, {short(str(region))}")
    return _finish(figure, figure.axes, "Share of the numbers")


def future(past: pd.DataFrame, ahead: pd.DataFrame, unfished_ssb: pd.Series) -> Figure:
    """The left panel shows the biomass in the history, and then in later years if the history's
    mean landings went on. The line is the median, and the band holds 90% of the futures. A jump
    where the two meet means that the future stock is not like the fitted one. The right panel sets
    the history's SSB beside the unfished SSB."""
    figure, ((left, right),) = panels(1, 2, 5, 3, width_ratios=[3, 2])
    parts = {"History": past, f"Landing {ahead['catch_t'].mean():,.0f} t a year": ahead}
    for (label, part_values), shade in zip(parts.items(), COLOURS, strict=False):
        band = part_values["year"], part_values["biomass_lower_t"], part_values["biomass_upper_t"]
        left.fill_between(*band, color=shade, alpha=0.25, linewidth=0)
        left.plot(part_values["year"], part_values["biomass_t"], color=shade, label=label)
    left.plot([], [], "--", color=GREY, label="Unfished SSB, with its 90% interval")
    right.plot(past["year"], past["ssb_t"], color=COLOURS[0])
    right.axhspan(unfished_ssb["lower"], unfished_ssb["upper"], color=GREY, alpha=0.2, linewidth=0)
    right.axhline(unfished_ssb["value"], color=GREY, linestyle="--")
    right.set(ylim=(0, None), xlabel="Year", ylabel="SSB (t)")
    right.locator_params("x", integer=True, nbins=5)
    return _finish(figure, [left], "Biomass (t)")
