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
MOST_MARKS = 100
SCORES = {
    "catch_short": "Short-term catch",
    "catch_long": "Long-term catch",
    "ssb_long": "Long-term SSB",
    "f_long": "Low long-term F",
    "catch_variation": "Steady catch",
}
RADAR = SCORES | {
    "ssb_short": "Short-term SSB",
    "p_overfishing": "Seldom overfishing",
    "p_overfished": "Seldom overfished",
}
HUB = 0.2  # the radius of a score of zero


def _columns(summary: Summary, stock: str) -> list[int]:
    """The total, and the first regions if there are several."""
    regions = [u for u, unit in enumerate(summary.units) if unit[0] == stock][:-1]
    return [summary.total(stock), *(regions[:MOST_REGIONS] if len(regions) > 1 else [])]


def trajectories(summary: Summary, stock: str) -> Figure:
    """Lines are medians, and the shading holds 90% of the replicates. Grey dashes are the true
    reference points, and red dots are the limits that the objectives use."""
    units = _columns(summary, stock)
    years = summary.years.first + np.arange(summary.years.total)
    names = [name for name in LABELS if name in summary.bands and name != "recruitment"]
    figure, axes = plain_panels(len(names), len(units), height=1.9, sharex=True)
    past = slice(summary.years.history)
    managed = slice(summary.years.history - 1, None)
    for row, name in zip(axes, names, strict=True):
        for axis, u in zip(row, units, strict=True):
            spans = [(0, past, GREY)] + [
                (p, managed, colour(p)) for p in range(len(summary.procedures))
            ]
            for p, span, ink in spans if summary.years.feedback else spans[:1]:
                low, _, median, _, high = summary.bands[name][:, p, u, span]
                axis.fill_between(years[span], low, high, color=ink, alpha=0.13, linewidth=0)
                axis.plot(years[span], median, color=ink)
            if name in summary.references:
                axis.plot(years, summary.references[name][u], "--", color=GREY, linewidth=0.8)
            for limit in (
                limit for limit in summary.limits if (limit.quantity, limit.unit) == (name, u)
            ):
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
    """These are the catch, SSB and F of all the regions together. Dots are medians, bars hold the
    middle half of the replicates, and lines hold the middle 90%."""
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
    """The long-term F and SSB are set against the true reference points, for the whole stock and up
    to three regions. Small marks are single years of the first replicates. Each line joins the
    yearly medians, and ends at the large mark. The shading at the top marks overfishing, and that
    at the left marks an overfished stock."""
    units = _columns(summary, stock)[:4]
    figure, axes = plain_panels(1, len(units), height=2.9)
    for axis, u in zip(axes[0], units, strict=True):
        ssb, f = (summary.status[name][:, :, u] for name in ("ssb", "f"))
        shown = slice(max(MOST_MARKS // ssb.shape[-1], 1))
        right, top = (max(2, 1.05 * np.nan_to_num(values).max()) for values in (ssb, f))
        limit = summary.keys.overfished_below
        axis.fill_between([0, right], 1, top, color="#E69F00", alpha=0.12, linewidth=0)
        axis.fill_between([0, limit], 0, top, color="#D55E00", alpha=0.12, linewidth=0)
        axis.axvline(1, color=GREY, linewidth=0.6)
        for p in range(len(summary.procedures)):
            style = {"color": colour(p), "marker": MARKERS[p % len(MARKERS)], "linestyle": ""}
            years = ssb[shown, p].ravel(), f[shown, p].ravel()
            mark(axis.plot(*years, markersize=3, alpha=0.35, markeredgewidth=0, **style), p)
            path = np.median([ssb[:, p], f[:, p]], axis=1)
            mark(axis.plot(*path, color=colour(p), linewidth=1.2, zorder=3), p)
            last = {"markersize": 9, "markeredgecolor": "white", "zorder": 4}
            mark(axis.plot(*path[:, -1], **last, **style), p)
        axis.set(
            xlim=(0, right),
            ylim=(0, top),
            xlabel="SSB / reference SSB",
            title=short(summary.units[u][1]),
        )
    axes[0, 0].set_ylabel(f"{'Equivalent F' if 'spr' in summary.bands else 'F'} / reference F")
    legend(figure, summary.procedures)
    return figure


def differences(summary: Summary, stock: str) -> Figure:
    """Each year is compared with the baseline procedure in the same replicate, for the whole stock.
    Lines are medians, and the shading holds the middle half of the replicates."""
    managed = slice(summary.years.history, None)
    u = summary.total(stock)
    years = (summary.years.first + np.arange(summary.years.total))[managed]
    figure, (axes,) = plain_panels(1, len(summary.differences), height=2.4)
    for axis, (name, bands) in zip(axes, summary.differences.items(), strict=True):
        for p in range(len(summary.procedures)):
            _, lower, median, upper, _ = 100 * bands[:, p, u, managed]
            mark(
                axis.fill_between(years, lower, upper, color=colour(p), alpha=0.13, linewidth=0), p
            )
            mark(
                axis.plot(years, median, color=colour(p), marker="o" if len(years) == 1 else ""), p
            )
        axis.set(xlabel="Year", ylabel="Difference (%)", title=LABELS[name].partition(" (")[0])
        axis.locator_params("x", integer=True, nbins=5)
    legend(figure, summary.procedures)
    return figure


def radar(summary: Summary, stock: str) -> Figure:
    """Each axis shows a mean score. In each replicate, the worst procedure scores at the inner ring
    and the best at the outer ring, however small the gap between them. See the table for the actual
    amounts."""
    names = [name for name in RADAR if f"{name}_score" in summary.values]
    scores = np.array(
        [summary.values[f"{name}_score"][:, :, summary.total(stock)] for name in names]
    )
    angles = 2 * np.pi * np.arange(len(names) + 1) / len(names)
    spokes = np.array([np.sin(angles), np.cos(angles)])
    figure, ((axis,),) = panels(1, 1, 6.4, 3.9)
    for share in (0, 0.5, 1):
        axis.plot(*spokes * (HUB + share), color=GREY, linewidth=0.5)
    for (x, y), name in zip(spokes.T, names, strict=False):
        axis.plot(*np.outer([x, y], [HUB, HUB + 1]), color=GREY, linewidth=0.5)
        side = "center" if abs(x) < 0.1 else "left" if x > 0 else "right"
        axis.text((HUB + 1.1) * x, (HUB + 1.1) * y, RADAR[name], ha=side, va="center")
    for p, means in enumerate(np.nan_to_num(scores).mean(axis=1).T):
        outline = spokes * (HUB + np.append(means, means[0]))
        mark(
            axis.plot(*outline, color=colour(p), marker=MARKERS[p % len(MARKERS)], markersize=4), p
        )
    axis.set(xlim=(-2.4, 2.4), ylim=(-1.45, 1.45), aspect="equal")
    axis.axis("off")
    legend(figure, summary.procedures)
    return figure


def trade_offs(summary: Summary, stock: str) -> Figure:
    """The left panel shows mean scores. In each replicate, the worst procedure scores 0 and the
    best scores 1, however small the gap between them. In the right panel, each procedure lies
    nearest to the score on which it does best."""
    count = len(summary.procedures)
    u = summary.total(stock)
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
