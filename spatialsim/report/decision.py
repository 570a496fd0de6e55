"""Which procedure does best on what, and how sure that is."""

from typing import Any

import numpy as np

from spatialsim.report import rounding
from spatialsim.report.intervals import CLEAR, sign_test
from spatialsim.report.pages import quoted
from spatialsim.report.summary import Summary
from spatialsim.scenario.judging import BETTER
from spatialsim.scenario.section import ALL

GOALS = {
    "catch_long": ("Most catch in the long term", "t"),
    "catch_short": ("Most catch in the short term", "t"),
    "ssb_long": ("Most spawning biomass in the long term", "t"),
    "p_overfished": ("Fewest years overfished", "of years"),
    "p_overfishing": ("Fewest years of overfishing", "of years"),
    "catch_variation": ("Steadiest catch", "change a year"),
}
FEWEST_REPLICATES = 6  # that the sign test can pass with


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
    goal: str, leader: dict[str, Any], unit: str, is_clear: bool, sure: str
) -> dict[str, str]:
    """A leader is named, with its result, only if its lead is clear."""
    value, error = rounding.of_row(leader, 1 if unit == "t" else 100)
    result = f"{value} {error}".strip() + (" t" if unit == "t" else f"% {unit}")
    return {
        "goal": goal,
        "best": leader["procedure"] if is_clear else "",
        "result": result if is_clear else "",
        "sure": sure,
    }


def _goal(summary: Summary, stock: str, metric: str) -> dict[str, str] | None:
    """A lead is clear if a sign test on the shared replicates passes against every rival."""
    sign = 1 if BETTER[metric] else -1
    rows = sorted(_rows(summary, stock, metric), key=lambda row: -sign * row["value"])
    if len(rows) < 2:
        return None
    columns = [summary.procedures.index(row["procedure"]) for row in rows]
    values = sign * summary.values[metric][:, columns, summary.total(stock)]
    lead = values[:, :1] - values[:, 1:]
    wins, losses, chance = sign_test(lead)
    close = [row for row, own in zip(rows[1:], chance, strict=True) if not own < CLEAR]
    if not close:
        rival = int(chance.argmax())
        sure = (
            f"Clear: beats “{rows[rival + 1]['procedure']}” in {wins[rival]} of {len(lead)} "
            f"replicates, and loses in {losses[rival]}."
        )
    else:
        alike = sorted(
            [rows[0], *close], key=lambda row: summary.procedures.index(row["procedure"])
        )
        if ((wins + losses == 0) | (chance < CLEAR)).all():
            sure = f"A tie in every replicate: {_listed(alike)}."
        else:
            sure = f"Not clear: {len(lead)} replicates cannot tell {_listed(alike)} apart."
    goal, unit = GOALS[metric]
    return _verdict(goal, rows[0], unit, not close, sure)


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
    return _verdict("Least bias in the last year's SSB", best, "", not close, sure)


def decide(summary: Summary, stock: str) -> list[dict[str, str]]:
    found = (
        [_goal(summary, stock, metric) for metric in GOALS]
        if summary.values
        else [_closest(summary, stock)]
    )
    return [goal for goal in found if goal]
