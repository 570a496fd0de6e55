"""Figures of a fitted history. Each docstring is its caption."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from spatialsim.arrays import Array
from spatialsim.report.figures.canvas import COLOURS, colour, panels, short
from spatialsim.report.figures.map_frame import rasterise

ACROSS = 6
MOST_REGIONS = 4
MOST_AREAS = 12
PIXELS = 220


def _regions(table: pd.DataFrame) -> list[str]:
    *parts, whole = table["region"].unique()
    return [whole, *(parts[:MOST_REGIONS] if len(parts) > 1 else [])]


def biomass(table: pd.DataFrame, intervals: pd.DataFrame) -> Figure:
    """The lines are posterior means, and the bands are 90% intervals. Biomass and recruits, which
    are aged one, are for 1 January. The bars are the landings that were given, and the line through
    them is what the fit took. Natural mortality is averaged over the biomass."""
    regions = _regions(table)
    rows = {
        "biomass_t": ("Biomass (t)", "biomass_{}_t"),
        "recruits_millions": ("Recruits (millions)", "recruits_{}_millions"),
        "removed_t": ("Landings (t)", ""),
        "f": ("F (per year)", "f_{}"),
        "natural_mortality": ("M (per year)", "natural_mortality_{}"),
    }
    table = table.merge(intervals, on=["year", "region"])
    figure, axes = panels(len(rows), len(regions), 3.5 if len(regions) > 1 else 7, 1.5, sharex=True)
    for column, region in zip(axes.T, regions, strict=True):
        years = table[table["region"] == region]
        bars = column[2].bar(years["year"], years["catch_t"], color="#CCCCCC")
        for axis, (name, (label, end)) in zip(column, rows.items(), strict=True):
            (line,) = axis.plot(years["year"], years[name], color=COLOURS[0])
            if end:
                ends = years[end.format("lower")], years[end.format("upper")]
                band = axis.fill_between(years["year"], *ends, alpha=0.25, linewidth=0)
            axis.set(ylim=(0, None), ylabel=label if region == regions[0] else "")
        column[0].set_title(short(region))
        column[-1].set_xlabel("Year")
        column[-1].locator_params("x", integer=True, nbins=5)
    labels = ["Fitted", "Its 90% interval", "Landings as given"]
    figure.legend([line, band, bars], labels, loc="outside lower center", ncols=3)
    return figure


def _yearly(table: pd.DataFrame, shape: float) -> tuple[Figure, Iterator[tuple[Any, pd.DataFrame]]]:
    """A panel for each year, whose height is `shape` times its width. Margins are fixed, since
    laying out so many is slow."""
    if "survey" in table and table["survey"].nunique() > 1:
        table = table.assign(year=table["survey"].map(short) + " " + table["year"].astype(str))
    groups = table.groupby("year")
    across = min(ACROSS if shape < 1.3 else 2 * ACROSS, max(len(groups), 3))
    rows = -(-len(groups) // across)
    width = 10.5 / max(across, ACROSS)
    height = rows * (width * shape + 0.28) + 0.75
    figure = Figure((width * across + 0.4, height))
    margins = {"left": 0.02, "right": 0.98, "bottom": 0.75 / height, "top": 1 - 0.22 / height}
    grid = figure.add_gridspec(rows, across, wspace=0.08, hspace=0.28 / (width * shape), **margins)
    axes = [figure.add_subplot(grid[n], yticks=[]) for n in range(len(groups))]
    for axis, year in zip(axes, groups.groups, strict=True):
        axis.set_title(str(year), pad=2, y=1)
    return figure, zip(axes, (group_rows for _, group_rows in groups), strict=True)


def _colour_bar(figure: Figure, layer: Any, label: str) -> None:
    height = figure.get_figheight()
    place = figure.add_axes((0.3, 0.48 / height, 0.4, 0.12 / height))
    bar = figure.colorbar(layer, place, orientation="horizontal", label=label, format="{x:g}")
    if isinstance(layer.norm, LogNorm):  # its own labels are LaTeX, which is never typeset here
        decades = np.ptp(np.log10(layer.get_clim()))
        bar.locator = LogLocator(subs=(1, 2, 3, 5) if decades < 1.5 else (1, 3), numticks=20)
        bar.ax.xaxis.set_minor_formatter(NullFormatter())


def _ground(corners: Array) -> tuple[Array, tuple[float, ...], float]:
    """The triangle under each pixel, the extent (m), and the shape of a panel."""
    (west, south) = corners.min(axis=(0, 1))
    size = np.ptp(corners, axis=(0, 1))
    under, side = rasterise(corners - [west, south], PIXELS)
    extent = west, west + side * under.shape[1], south, south + side * under.shape[0]
    return under, extent, float(np.clip(size[1] / size[0], 0.2, 3))


def _patch_maps(
    table: pd.DataFrame, corners: Array, patch: Array, column: str, label: str
) -> Figure:
    under, extent, shape = _ground(corners)
    figure, years = _yearly(table, shape)
    top = table[column].quantile(0.995)
    scale = LogNorm(np.clip(table[column].quantile(0.05), top / 1000, top / 3), top)
    for axis, rows in years:
        values = np.where(under < 0, np.nan, rows[column].to_numpy()[patch[under]])
        layer = axis.imshow(values, extent=extent, norm=scale, interpolation="none")
        axis.axis("off")
    _colour_bar(figure, layer, f"{label}. Each map is {(extent[1] - extent[0]) / 1000:.3g} km wide")
    return figure


def biomass_maps(table: pd.DataFrame, corners: Array, patch: Array) -> Figure:
    """Each map shows the posterior mean biomass in each patch on 1 January. North is up."""
    return _patch_maps(table, corners, patch, "biomass_t_km2", "Tonnes per km²")


def recruit_maps(table: pd.DataFrame, corners: Array, patch: Array) -> Figure:
    """Each map shows the posterior mean number of animals aged one in each patch on 1 January.
    North is up."""
    return _patch_maps(table, corners, patch, "recruits_per_m2", "Recruits per m²")


def residual_maps(table: pd.DataFrame, corners: Array) -> Figure:
    """Each dot is the difference between a tow's catch by weight and the fitted catch, divided by
    their mean. Most tows fall short, since a few catch far more. Look for blue or red that gathers
    in one place."""
    under, extent, shape = _ground(corners)
    figure, years = _yearly(table, shape)
    ground = np.where(under < 0, np.nan, 0.15)
    for axis, rows in years:
        axis.imshow(ground, extent=extent, cmap="Greys", clim=(0, 1), interpolation="none")
        layer = axis.scatter(
            rows["x_m"],
            rows["y_m"],
            5,
            rows["residual"],
            cmap="RdBu_r",
            linewidths=0,
            rasterized=True,
        )
        layer.set_clim(-2, 2)
        axis.axis("off")
    _colour_bar(figure, layer, "Less than expected ← → more")
    return figure


def size_fits(table: pd.DataFrame) -> Figure:
    """Grey shows the numbers by length, in mm, in each year's measured tows. Blue shows what the
    survey's gear would catch there from the fitted stock. Each panel has its own scale."""
    figure, years = _yearly(table, 0.62)
    for axis, rows in years:
        _sizes(axis, rows)
        axis.set_ylim(top=1.3 * axis.get_ylim()[1])
        axis.set_title(axis.get_title(), x=0.98, y=0.8, pad=0, ha="right")
    figure.supxlabel("Length (mm)", y=0.32 / figure.get_figheight(), fontsize="medium")
    figure.legend(*axis.get_legend_handles_labels(), loc="lower center", ncols=2)
    return figure


def _sizes(axis: Any, table: pd.DataFrame) -> None:
    lengths = table["length_mm"]
    axis.fill_between(
        lengths, table["observed"], step="mid", color="#BBBBBB", linewidth=0, label="Observed"
    )
    axis.plot(lengths, table["expected"], color=COLOURS[0], label="Fitted")
    axis.set(ylim=(0, None), yticks=[])
    axis.locator_params("x", nbins=3)
    axis.spines["left"].set_visible(False)


def sizes_by_area(table: pd.DataFrame) -> Figure:
    """Grey shows the numbers by length, in mm, in each area's measured tows of the last years, and
    blue shows the fit. Where a year has several surveys, the one named last is shown. If the fit
    runs ahead of the observed sizes year after year, animals grow more slowly in that area. Each
    panel has its own scale."""
    years = np.unique(table["year"])[-ACROSS:]
    areas = table["area"].unique()[:MOST_AREAS]
    figure, axes = panels(len(areas), len(years), 1.75, 1.1, sharex=True)
    for row, area in zip(axes, areas, strict=True):
        row[0].set_ylabel(short(area))
        for axis, year in zip(row, years, strict=True):
            area_rows = table[(table["area"] == area) & (table["year"] == year)]
            _sizes(axis, area_rows[area_rows["survey"].isin(area_rows["survey"].tail(1))])
            axis.set_title(str(year) if area == areas[0] else "")
            axis.set_xlabel("Length (mm)" if area == areas[-1] else "")
    figure.legend(*axis.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def retrospective(table: pd.DataFrame, peels: pd.DataFrame) -> Figure:
    """The full fit is black, with its 90% interval. The other lines are fits without the data of
    the last few years."""
    regions = _regions(table)
    first = peels["last_tows"].min() - 10
    figure, (axes,) = panels(1, len(regions), 3.5, 2.4)
    for axis, region in zip(axes, regions, strict=True):
        region_rows = table[(table["region"] == region) & (table["year"] >= first)]
        band = region_rows["year"], region_rows["biomass_lower_t"], region_rows["biomass_upper_t"]
        axis.fill_between(*band, color="black", alpha=0.12, linewidth=0)
        axis.plot(
            region_rows["year"], region_rows["biomass_t"], color="black", label="All the data"
        )
        shown = peels[(peels["region"] == region) & (peels["year"] >= first)]
        for n, (last, peel) in enumerate(shown.groupby("last_tows")):
            style = {"markevery": [-1], "color": colour(n), "label": f"Up to {last}"}
            axis.plot(peel["year"], peel["biomass_t"], "o-", **style)
        axis.set(title=short(region), xlabel="Year", ylim=(0, None))
        axis.locator_params("x", integer=True, nbins=5)
    axes[0].set_ylabel("Biomass (t)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
