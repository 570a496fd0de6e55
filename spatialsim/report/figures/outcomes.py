"""Figures of what each procedure did to the stock and the catch."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spatialsim.arrays import Array, ratio
from spatialsim.report.figures.canvas import (
    GREY,
    LABELS,
    LIMIT_INK,
    MARKERS,
    colour,
    legend,
    mark,
    panels,
    plain_panels,
    short,
)
from spatialsim.report.metrics.summary import Summary

MOST_REGIONS = 6
SCORES = {
    "catch_short": "Short-term catch",
    "catch_long": "Long-term catch",
    "ssb_long": "Long-term SSB",
    "f_long": "Low long-term F",
    "catch_variation": "Steady catch",
}


def _columns(summary: Summary, stock: str) -> list[int]:
    """The total, and the first regions if there are several."""
    regions = [u for u, unit in enumerate(summary.units) if unit[0] == stock][:-1]
    return [summary.total(stock), *(regions[:MOST_REGIONS] if len(regions) > 1 else [])]


def trajectories(summary: Summary, stock: str) -> Figure:
    """Medians, with 90% of replicates shaded. Grey dashes are the true reference points, and red
    dots are the limits that the objectives use."""
    units, years = _columns(summary, stock), summary.years.first + np.arange(summary.years.total)
    names = [name for name in LABELS if name in summary.bands and name != "recruitment"]
    figure, axes = plain_panels(len(names), len(units), height=1.9, sharex=True)
    past, managed = slice(summary.years.history), slice(summary.years.history - 1, None)
    for row, name in zip(axes, names, strict=True):
        for axis, u in zip(row, units, strict=True):
            spans = [(0, past, GREY)] + [
                (p, managed, colour(p)) for p in range(len(summary.procedures))
            ]
            for p, span, ink in spans if summary.years.feedback else spans[:1]:
                low, _, median, _, high = summary.bands[name][:, p, u, span]
                axis.fill_between(years[span], low, high, color=ink, alpha=0.13, linewidth=0)
                axis.plot(years[span], median, color=ink)
            if name in summary.references and np.isfinite(summary.references[name][u]):
                axis.axhline(summary.references[name][u], color=GREY, linestyle="--", linewidth=0.8)
            for limit in (own for own in summary.limits if (own.quantity, own.unit) == (name, u)):
                axis.plot(years, limit.values, ":", color=LIMIT_INK, linewidth=1.3)
            axis.set_ylim(bottom=0)
        row[0].set_ylabel(LABELS[name])
    for top, bottom, u in zip(axes[0], axes[-1], units, strict=True):
        top.set_title(short(f"{stock}: {summary.units[u][1]}"))
        bottom.set_xlabel("Year")
        bottom.locator_params("x", integer=True, nbins=5)
    legend(figure, summary.procedures)
    return figure


def boxes(axis: Any, groups: list[Array], indices: list[int], names: list[str]) -> None:
    """Horizontal boxes, coloured by procedure: quartiles, and whiskers to 5% and 95%."""
    for place, (values, p) in enumerate(zip(groups, indices, strict=True)):
        if len(values := values[np.isfinite(values)]):
            low, lower, median, upper, high = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95])
            mark(axis.plot([low, high], [place] * 2, color=colour(p), linewidth=1), p)
            mark(
                axis.plot(
                    [lower, upper], [place] * 2, color=colour(p), linewidth=7, solid_capstyle="butt"
                ),
                p,
            )
            mark(
                axis.plot(
                    median, place, "o", color="white", markeredgecolor=colour(p), markersize=5
                ),
                p,
            )
    axis.set_yticks(range(len(names)), map(short, names))
    axis.set_ylim(len(names) - 0.4, -0.6)
    axis.locator_params("x", nbins=4)


def terms(summary: Summary, stock: str) -> Figure:
    """Catch, SSB and F in all regions, over replicates. Dots are medians, bars are quartiles, and
    lines reach 5% and 95%."""
    count = len(summary.procedures)
    figure, axes = plain_panels(2, 3, height=0.75 + 0.24 * count, sharey=True, sharex="col")
    for row, term in zip(axes, ("short", "long"), strict=True):
        for axis, name in zip(row, ("catch", "ssb", "f"), strict=True):
            values = summary.values[f"{name}_{term}"][:, :, summary.total(stock)]
            boxes(axis, list(values.T), list(range(count)), summary.procedures)
            axis.set_title(f"{term.capitalize()} term")
            axis.set_xlabel(LABELS[name] if term == "long" else "")
    return figure


def kobe(summary: Summary, stock: str) -> Figure:
    """The last year against the true reference points, for the whole stock and at most three
    regions. Small marks are replicates (the first 100), and large ones are medians. The top is
    shaded for overfishing, and the left for an overfished stock."""
    units = _columns(summary, stock)[:4]
    figure, axes = plain_panels(1, len(units), height=2.9)
    for axis, u in zip(axes[0], units, strict=True):
        ssb, f = (summary.values[f"{name}_ratio_last"][:, :, u] for name in ("ssb", "f"))
        right, top = (max(2, 1.05 * np.nan_to_num(values).max()) for values in (ssb, f))
        limit = summary.keys.overfished_below
        axis.fill_between([0, right], 1, top, color="#E69F00", alpha=0.12, linewidth=0)
        axis.fill_between([0, limit], 0, top, color="#D55E00", alpha=0.12, linewidth=0)
        axis.axvline(1, color=GREY, linewidth=0.6)
        for p in range(len(summary.procedures)):
            style = {"color": colour(p), "marker": MARKERS[p % len(MARKERS)], "linestyle": ""}
            mark(
                axis.plot(
                    ssb[:100, p], f[:100, p], markersize=3, alpha=0.45, markeredgewidth=0, **style
                ),
                p,
            )
            mark(
                axis.plot(
                    np.median(ssb[:, p]),
                    np.median(f[:, p]),
                    markersize=9,
                    markeredgecolor="white",
                    zorder=3,
                    **style,
                ),
                p,
            )
        axis.set(
            xlim=(0, right),
            ylim=(0, top),
            xlabel="SSB / reference SSB",
            title=short(summary.units[u][1]),
        )
    axes[0, 0].set_ylabel(f"{'Equivalent F' if 'spr' in summary.bands else 'F'} / reference F")
    legend(figure, summary.procedures)
    return figure


def trade_offs(summary: Summary, stock: str) -> Figure:
    """Left: mean scores, from 0 for a replicate's worst procedure to 1 for its best, however small
    the gap between them. Right: each procedure lies nearest the score that it does best on."""
    count, u = len(summary.procedures), summary.total(stock)
    scores = {
        name: np.nan_to_num(summary.values[f"{name}_score"][:, :, u]).mean(axis=0)
        for name in SCORES
    }
    figure, ((bars, triangle),) = panels(1, 2, 4.6, max(3.2, 0.42 * count))
    corners = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])
    three = ("catch_long", "ssb_long", "catch_variation")
    triangle.fill(*corners.T, facecolor="#F4F4F4", edgecolor=GREY)
    for share in (0.25, 0.5, 0.75):
        for a, b, c in (corners, np.roll(corners, 1, 0), np.roll(corners, 2, 0)):
            triangle.plot(
                *(share * a + (1 - share) * np.array([b, c])).T, color="white", linewidth=1
            )
    for corner, name, rise in zip(corners, three, (-0.07, -0.07, 0.04), strict=True):
        triangle.text(corner[0], corner[1] + rise, SCORES[name], ha="center")
    for p in range(count):
        places = np.arange(len(SCORES)) + 0.8 * ((p + 0.5) / count - 0.5)
        mark(
            list(
                bars.barh(
                    places, [each[p] for each in scores.values()], 0.75 / count, color=colour(p)
                )
            ),
            p,
        )
        weights = np.array([scores[name][p] for name in three])
        point = ratio(weights, weights.sum(), 1 / 3) @ corners
        mark(
            triangle.plot(
                *point,
                marker=MARKERS[p % len(MARKERS)],
                color=colour(p),
                markersize=9,
                markeredgecolor="white",
            ),
            p,
        )
    bars.set_yticks(range(len(SCORES)), SCORES.values())
    bars.set(xlim=(0, 1), ylim=(len(SCORES) - 0.5, -0.5), xlabel="Score (0 to 1)")
    triangle.set(xlim=(-0.2, 1.2), ylim=(-0.12, 0.98), aspect="equal")
    triangle.axis("off")
    legend(figure, summary.procedures)
    return figure
