"""Figures by which a fitted history checks itself. Each docstring is its caption."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spatialsim.conditioning.history.summary import NINETY
from spatialsim.report.figures.canvas import COLOURS, GREY, panels

INDEX = "Catch for the area swept (t per km²)"
YEARS_BEFORE_A_FORECAST = 10


def _observed(axis: Any, index: pd.DataFrame) -> None:
    value, spread = index["observed_t_km2"], np.exp(NINETY * index["observed_cv"])
    bars = value - value / spread, value * spread - value
    axis.errorbar(
        index["year"], value, bars, fmt="o", ms=4, color="black", lw=0.8, label="Observed"
    )


def _finish(figure: Figure, axis: Any, label: str) -> Figure:
    axis.set(ylim=(0, None), ylabel=label)
    axis.locator_params("x", integer=True)
    figure.legend(*axis.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def survey_index(index: pd.DataFrame) -> Figure:
    """What each survey caught, with the 90% interval of its sampling error, and what the fitted
    stock would give at the same tows. A run of years on one side of the line is a warning."""
    figure, ((axis,),) = panels(1, 1, 9, 3)
    fitted, spread = index["fitted_t_km2"], np.exp(NINETY * index["fitted_log_sd"])
    axis.fill_between(index["year"], fitted / spread, fitted * spread, alpha=0.25, linewidth=0)
    axis.plot(index["year"], fitted, color=COLOURS[0], label="Fitted, with its 90% interval")
    _observed(axis, index)
    return _finish(figure, axis, INDEX)


def forecast(index: pd.DataFrame, ahead: pd.DataFrame) -> Figure:
    """The last surveys, forecast by a fit that had their years' landings but not their tows. It
    keeps the whole fit's ranges and variances. Its rival lets the last survey stand: each later tow
    is given the mean catch of that survey's five nearest."""
    figure, ((axis,),) = panels(1, 1, 9, 3)
    ends = ahead["forecast_lower_t_km2"], ahead["forecast_upper_t_km2"]
    axis.fill_between(ahead["year"], *ends, alpha=0.25, linewidth=0)
    axis.plot(ahead["year"], ahead["forecast_t_km2"], "s-", label="Forecast, with its 90% interval")
    rival = ahead["year"], ahead["last_survey_t_km2"]
    axis.plot(*rival, "^--", color=COLOURS[1], label="The last survey stands")
    _observed(axis, index.tail(YEARS_BEFORE_A_FORECAST + len(ahead)))
    return _finish(figure, axis, INDEX)


def future(past: pd.DataFrame, ahead: pd.DataFrame, unfished_ssb: pd.Series) -> Figure:
    """On the left, the history's biomass, and the years after it if the history's mean landings
    went on: the median and the middle 90% of futures. A jump where they meet means that the future
    is not the stock that was fitted. On the right, the history's SSB beside the unfished SSB."""
    figure, ((left, right),) = panels(1, 2, 5, 3, width_ratios=[3, 2])
    parts = {"History": past, f"Landing {ahead['catch_t'].mean():,.0f} t a year": ahead}
    for (label, own), colour in zip(parts.items(), COLOURS, strict=False):
        band = own["year"], own["biomass_lower_t"], own["biomass_upper_t"]
        left.fill_between(*band, color=colour, alpha=0.25, linewidth=0)
        left.plot(own["year"], own["biomass_t"], color=colour, label=label)
    left.plot([], [], "--", color=GREY, label="Unfished SSB, with its 90% interval")
    right.plot(past["year"], past["ssb_t"], color=COLOURS[0])
    right.axhspan(unfished_ssb["lower"], unfished_ssb["upper"], color=GREY, alpha=0.2, linewidth=0)
    right.axhline(unfished_ssb["value"], color=GREY, linestyle="--")
    right.set(ylim=(0, None), ylabel="SSB (t)")
    right.locator_params("x", integer=True, nbins=5)
    return _finish(figure, left, "Biomass (t)")
