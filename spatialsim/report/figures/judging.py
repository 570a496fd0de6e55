"""Figures of procedures against objectives, and of what drives the outcome."""

import math
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spatialsim.arrays import Array
from spatialsim.report.decision.objectives import MET, Judgement, StockObjective
from spatialsim.report.decision.tuning import Tuning
from spatialsim.report.figures.canvas import (
    GREY,
    MARKERS,
    colour,
    legend,
    mark,
    plain_panels,
    short,
)
from spatialsim.report.metrics.wording import Words, words_of
from spatialsim.report.text import sentence
from spatialsim.scenario.management.judging import Metrics, is_share
from spatialsim.scenario.section import ALL

MOST_PANELS = 12
ACROSS = 3
MOST_KEYS = 12
FORBIDDEN = {"color": "#D55E00", "alpha": 0.1, "linewidth": 0}


def grid_of(count: int, **options: Any) -> tuple[Figure, list[Any]]:
    count = min(count, MOST_PANELS)
    across = 2 if count == 4 else min(count, ACROSS)
    figure, axes = plain_panels(math.ceil(count / across), across, 3.5, 2.6, **options)
    for spare in axes.ravel()[count:]:
        spare.remove()
    return figure, list(axes.ravel()[:count])


def shade(axis: Any, test: StockObjective, along: str) -> None:
    """Where the objective is broken, along "x" or "y", which is in the metric's own unit."""
    floor, ceiling = (test.words.scale * limit for limit in test.limits)
    limits = [limit for limit in (floor, ceiling) if np.isfinite(limit)]
    low, high = getattr(axis, f"get_{along}lim")()
    low = min(low, *limits)
    high = max(high, *limits)
    margin = 0.06 * (high - low)
    low = low - margin
    high = high + margin
    if is_share(test.keys.metric):
        low = max(low, -3)
        high = min(high, 103)
    span = axis.axvspan if along == "x" else axis.axhspan
    for ends in ((low, floor), (ceiling, high)):
        if ends[0] < ends[1]:
            span(*ends, **FORBIDDEN)
    getattr(axis, f"set_{along}lim")(low, high)


def _with_ends(row: dict[str, Any], words: Words) -> Array:
    ends = [row.get(key, np.nan) for key in ("lower_95", "value", "upper_95")]
    return np.asarray(words.scale * np.array(ends))


def _label(words: Words, letters: int = 36) -> str:
    return textwrap.fill(sentence(words.label), letters)


def objectives(judgement: Judgement) -> Figure:
    """The metric that is maximised is set against each objective's metric, with 95% intervals. The
    shaded side breaks the objective. Procedures with filled marks meet every objective."""
    figure, axes = grid_of(len(judgement.tests), sharey=True)
    maximised = judgement.evidence.maximised_words
    for n, (axis, test) in enumerate(zip(axes, judgement.tests, strict=False)):
        for p, standing in enumerate(judgement.standings):
            if "value" in standing.cells[n] and "value" in standing.maximised:
                left, x, right = _with_ends(standing.cells[n], test.words)
                bottom, y, top = _with_ends(standing.maximised, maximised)
                ink = colour(p)
                bars = axis.plot(
                    [left, right], [y, y], [x, x], [bottom, top], color=ink, linewidth=0.8
                )
                fill = ink if standing.overall == MET else "white"
                style = {"marker": MARKERS[p % len(MARKERS)], "markersize": 8, "zorder": 3}
                mark([*bars, *axis.plot(x, y, color=ink, markerfacecolor=fill, **style)], p)
        shade(axis, test, "x")
        axis.set(title=f"{short(test.name)}\n{short(test.place)}", xlabel=_label(test.words))
        if axis.get_subplotspec().is_first_col():
            axis.set_ylabel(_label(maximised, letters=26))
    legend(figure, [standing.procedure for standing in judgement.standings])
    return figure


def tuning_curves(tuning: Tuning) -> Figure:
    """Each mark is a value that was tried, with its 95% interval. All the values met the same
    random numbers. The shaded side breaks the objective, and filled marks meet every objective. The
    black curve is smoothed over the trials. The dashed line is the best value, in a grey band for
    its interval, and a dotted line is the safest value that cannot be told from it."""
    judgements = tuning.tried[tuning.best]
    tests = judgements[0].tests
    values = np.array(sorted(tuning.tried))
    figure, axes = grid_of(1 + len(tests))
    passes = np.array([not tuning.outcomes[value].breach for value in values])
    for n, axis in enumerate(axes):
        words = tests[n - 1].words if n else judgements[0].evidence.maximised_words
        for place in range(len(judgements)):
            rows = [
                [standing.maximised, *standing.cells][n]
                for standing in tuning.standings(place).values()
            ]
            low, middle, high = np.transpose([_with_ends(row, words) for row in rows])
            ink = colour(place)
            axis.fill_between(values, low, high, color=ink, alpha=0.15, linewidth=0)
            axis.plot(values, middle, "o-", color=ink, markerfacecolor="white", markersize=4)
            axis.plot(values[passes], middle[passes], "o", color=ink, markersize=4)
        axis.set(xlabel=tuning.trials.key, ylabel=_label(words, letters=26), title="To maximise")
        if n:
            shade(axis, tests[n - 1], "y")
            axis.set_title(f"{short(tests[n - 1].name)}\n{short(tests[n - 1].place)}")
        if tuning.value is not None:
            axis.axvline(tuning.value, color=GREY, linestyle="--", linewidth=0.9)
        if tuning.interval:
            axis.axvspan(*tuning.interval, color=GREY, alpha=0.12, linewidth=0)
        if tuning.safest is not None and tuning.safest != tuning.value:
            axis.axvline(tuning.safest, color=GREY, linestyle=":", linewidth=1.2)
    worth = judgements[0].evidence.maximised_words
    smoothed = [_with_ends({"value": value}, worth)[1] for value in tuning.curve.smoothed]
    axes[0].plot(values, smoothed, color="black", linewidth=1)
    if len(judgements) > 1:
        legend(figure, [judgement.evidence.name for judgement in judgements])
    return figure


def drivers(table: pd.DataFrame, procedures: list[str], judged_by: Metrics) -> Figure:
    """Each mark is the rank correlation between a drawn value and the outcome, over the replicates.
    Chance alone could give a correlation within the grey band."""
    strength = table["rank_correlation"].abs().groupby(table["key"]).mean()
    keys = list(strength.nlargest(MOST_KEYS).index)
    groups = list(table[table["key"].isin(keys)].groupby(["metric", "region"], sort=False))[:ACROSS]
    figure, (axes,) = plain_panels(
        1, len(groups), 2.6 + 3 / len(groups), 1 + 0.3 * len(keys), sharey=True
    )
    for axis, ((metric, region), metric_rows) in zip(axes, groups, strict=True):
        band = metric_rows["by_chance"].mean()
        axis.axvspan(-band, band, color=GREY, alpha=0.15, linewidth=0)
        for name, rows in metric_rows.groupby("procedure", sort=False):
            p = procedures.index(name)
            places = rows["key"].map(keys.index) + 0.6 * ((p + 0.5) / len(procedures) - 0.5)
            marker = MARKERS[p % len(MARKERS)]
            mark(axis.plot(rows["rank_correlation"], places, marker, color=colour(p)), p)
        title = _label(words_of(metric, judged_by)._replace(unit=""), letters=28)
        title += f"\n{short(region)}" if region != ALL else ""
        axis.set(xlim=(-1.05, 1.05), title=title, xlabel="Rank correlation")
    axes[0].set_yticks(range(len(keys)), [key.partition(".")[2][-48:] for key in keys])
    axes[0].set_ylim(len(keys) - 0.5, -0.5)
    legend(figure, procedures)
    return figure
