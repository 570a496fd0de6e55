"""Figures of procedures against objectives, and of what drives the outcome."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spatialsim.report.figures.canvas import (
    GREY,
    MARKERS,
    colour,
    legend,
    mark,
    plain_panels,
    short,
)
from spatialsim.report.objectives import MET, Judgement, Test
from spatialsim.scenario.judging import is_share
from spatialsim.scenario.section import ALL

MOST_PANELS, ACROSS, MOST_KEYS = 12, 3, 12
FORBIDDEN = {"color": "#D55E00", "alpha": 0.1, "linewidth": 0}


def grid_of(count: int, **options: Any) -> tuple[Figure, list[Any]]:
    count = min(count, MOST_PANELS)
    across = 2 if count == 4 else min(count, ACROSS)
    figure, axes = plain_panels(math.ceil(count / across), across, 3.5, 2.6, **options)
    for spare in axes.ravel()[count:]:
        spare.remove()
    return figure, list(axes.ravel()[:count])


def shade(axis: Any, test: Test, along: str) -> None:
    """Where the objective is broken, along "x" or "y"."""
    limits = [limit for limit in test.limits if np.isfinite(limit)]
    low, high = getattr(axis, f"get_{along}lim")()
    low, high = min(low, *limits), max(high, *limits)
    low, high = low - 0.06 * (high - low), high + 0.06 * (high - low)
    if is_share(test.keys.metric):
        low, high = max(low, -0.03), min(high, 1.03)
    span = axis.axvspan if along == "x" else axis.axhspan
    for ends in ((low, test.limits[0]), (test.limits[1], high)):
        if ends[0] < ends[1]:
            span(*ends, **FORBIDDEN)
    getattr(axis, f"set_{along}lim")(low, high)


def _ends(row: dict[str, Any]) -> list[float]:
    return [row.get(end, np.nan) for end in ("lower_95", "upper_95")]


def objectives(judgement: Judgement) -> Figure:
    """What is maximised, against each objective's metric, with 95% intervals. The shaded side
    breaks the objective. Filled marks meet every objective."""
    figure, axes = grid_of(len(judgement.tests), sharey=True)
    for n, (axis, test) in enumerate(zip(axes, judgement.tests, strict=False)):
        for p, own in enumerate(judgement.standings):
            cell, worth, ink = own.cells[n], own.maximised, colour(p)
            if "value" in cell and "value" in worth:
                x, y = cell["value"], worth["value"]
                bars = axis.plot(
                    _ends(cell), [y, y], [x, x], _ends(worth), color=ink, linewidth=0.8
                )
                fill = ink if own.overall == MET else "white"
                style = {"marker": MARKERS[p % len(MARKERS)], "markersize": 8, "zorder": 3}
                mark([*bars, *axis.plot(x, y, color=ink, markerfacecolor=fill, **style)], p)
        shade(axis, test, "x")
        axis.set(title=f"{short(test.name)}\n{short(test.place)}", xlabel=test.wording)
        if axis.get_subplotspec().is_first_col():
            axis.set_ylabel(judgement.maximise)
    legend(figure, [own.procedure for own in judgement.standings])
    return figure


def drivers(table: pd.DataFrame, procedures: list[str]) -> Figure:
    """The rank correlation, over replicates, of each drawn value with the outcome. Chance alone
    could give one in the grey band."""
    strength = table["rank_correlation"].abs().groupby(table["key"]).mean()
    keys = list(strength.nlargest(MOST_KEYS).index)
    groups = list(table[table["key"].isin(keys)].groupby(["metric", "region"], sort=False))[:ACROSS]
    figure, (axes,) = plain_panels(
        1, len(groups), 2.6 + 3 / len(groups), 1 + 0.3 * len(keys), sharey=True
    )
    for axis, ((metric, region), own) in zip(axes, groups, strict=True):
        band = own["by_chance"].mean()
        axis.axvspan(-band, band, color=GREY, alpha=0.15, linewidth=0)
        for name, rows in own.groupby("procedure", sort=False):
            p = procedures.index(name)
            places = rows["key"].map(keys.index) + 0.6 * ((p + 0.5) / len(procedures) - 0.5)
            marker = MARKERS[p % len(MARKERS)]
            mark(axis.plot(rows["rank_correlation"], places, marker, color=colour(p)), p)
        title = metric + f"\n{short(region)}" * (region != ALL)
        axis.set(xlim=(-1.05, 1.05), title=title, xlabel="Rank correlation")
    axes[0].set_yticks(range(len(keys)), [key.partition(".")[2][-48:] for key in keys])
    axes[0].set_ylim(len(keys) - 0.5, -0.5)
    legend(figure, procedures)
    return figure
