"""Which procedure does best on what, and how sure that is."""

from typing import Any

import numpy as np

from spatialsim.report.metrics import rounding
from spatialsim.report.metrics.intervals import FEWEST_REPLICATES, lead
from spatialsim.report.metrics.summary import Summary
from spatialsim.report.metrics.wording import words_of
from spatialsim.report.text import quoted
from spatialsim.scenario.management.judging import BETTER
from spatialsim.scenario.section import ALL
from spatialsim.wording import counted

GOALS = {
    "catch_long": "Most catch in the long term",
    "catch_short": "Most catch in the short term",
    "ssb_long": "Most spawning biomass in the long term",
    "p_overfished": "Fewest years overfished",
    "p_overfishing": "Fewest years of overfishing",
    "catch_variation": "Steadiest catch",
}


def _rows(summary: Summary, stock: str, metric: str) -> list[dict[str, Any]]:
    wanted = stock, ALL, metric
    return [
        row
        for row in summary.rows
        if (row["stock"], row["region"], row["metric"]) == wanted and "value" in row
    ]


def _listed(rows: list[dict[str, Any]]) -> str:
    return quoted([row["procedure"] for row in rows])


def _verdict(
    goal: str, leader: dict[str, Any], summary: Summary, is_clear: bool, sure: str
) -> dict[str, str]:
    """A leader is named, with its result, only if its lead is clear."""
    return {
        "goal": goal,
        "best": leader["procedure"] if is_clear else "",
        "result": words_of(leader["metric"], summary.keys).amount(leader) if is_clear else "",
        "sure": sure,
    }


def _goal(summary: Summary, stock: str, metric: str) -> dict[str, str] | None:
    """The first must lead every rival clearly."""
    sign = 1 if BETTER[metric] else -1
    rows = sorted(_rows(summary, stock, metric), key=lambda row: -sign * row["value"])
    if len(rows) < 2:
        return None
    first, *rivals = (row["sample"] for row in rows)
    leads = [
        lead(first, rival, metric) if sign > 0 else lead(rival, first, metric) for rival in rivals
    ]
    close = [row for row, lead in zip(rows[1:], leads, strict=True) if not lead.is_clear]
    if not close:
        rival, least = min(enumerate(leads), key=lambda pair: pair[1].wins - pair[1].losses)
        sure = (
            f"Clear: beats “{rows[rival + 1]['procedure']}” in {least.wins} of {least.replicates} "
            f"replicates, and loses in {least.losses}."
        )
    else:
        alike = sorted(
            [rows[0], *close], key=lambda row: summary.procedures.index(row["procedure"])
        )
        if all(lead.is_clear or not lead.wins + lead.losses for lead in leads):
            sure = f"A tie in every replicate: {_listed(alike)}."
        else:
            sure = (
                f"Not clear: {counted(leads[0].replicates, 'replicate')} cannot tell "
                f"{_listed(alike)} apart."
            )
    return _verdict(GOALS[metric], rows[0], summary, not close, sure)


def _closest(summary: Summary, stock: str) -> dict[str, str] | None:
    rows = _rows(summary, stock, "ssb_error")
    fitted = [row for row in rows if row["procedure"] not in summary.fits.unfitted]
    if len(fitted) < 2:
        return None
    best, *rivals = sorted(fitted, key=lambda row: abs(row["value"]))
    gaps = np.array([abs(row["value"]) - abs(best["value"]) for row in rivals])
    errors = np.hypot(best["monte_carlo_error"], [row["monte_carlo_error"] for row in rivals])
    is_beaten = (gaps > 2 * errors) & (best["replicates"] >= FEWEST_REPLICATES)
    close = [row for row, beaten in zip(rivals, is_beaten, strict=True) if not beaten]
    if close:
        sure = f"Not clear: these replicates cannot tell {_listed([best, *close])} apart."
    else:
        gap = " ".join(rounding.with_error(100 * gaps[0], 100 * errors[0]))
        sure = f"Clear: {gap} points closer than “{rivals[0]['procedure']}”."
    return _verdict("Least bias in the last year's SSB", best, summary, not close, sure)


def decide(summary: Summary, stock: str) -> list[dict[str, str]]:
    found = (
        [_goal(summary, stock, metric) for metric in GOALS]
        if summary.values
        else [_closest(summary, stock)]
    )
    return [goal for goal in found if goal]
