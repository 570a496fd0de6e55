"""Which procedure does best on what, and how sure that is."""

from typing import Any

import numpy as np

from spatialsim.report.performance import BETTER
from spatialsim.report.summary import Summary
from spatialsim.scenario.section import ALL

GOALS = {
    "catch_long": ("Most catch in the long term", "t"),
    "catch_short": ("Most catch in the short term", "t"),
    "ssb_long": ("Most spawning biomass in the long term", "t"),
    "p_overfished": ("Fewest years overfished", "of years"),
    "p_overfishing": ("Fewest years of overfishing", "of years"),
    "catch_variation": ("Steadiest catch", "change a year"),
}
CLEAR = 0.05  # the sign test's level


def _goal(summary: Summary, stock: str, metric: str) -> dict[str, Any] | None:
    """The leader, and a sign test against the runner-up on the replicates that they share."""
    from scipy.special import bdtr

    sign = 1 if BETTER[metric] else -1
    rows = [
        r
        for r in summary.rows
        if (r["stock"], r["region"], r["metric"]) == (stock, ALL, metric) and "value" in r
    ]
    if len(rows) < 2:
        return None
    best, second = sorted(rows, key=lambda row: -sign * row["value"])[:2]
    values = summary.values[metric][:, :, summary.total(stock)]
    lead = sign * (
        values[:, summary.procedures.index(best["procedure"])]
        - values[:, summary.procedures.index(second["procedure"])]
    )
    wins, losses = int((lead > 0).sum()), int((lead < 0).sum())
    tied = [row["procedure"] for row in rows if row["value"] == best["value"]]
    if len(tied) > 1:
        sure = "A tie."
    else:
        verdict = "Clear" if 2 * bdtr(losses, wins + losses, 0.5) < CLEAR else "Not clear"
        sure = (
            f"{verdict}: beats “{second['procedure']}” in {wins} of {len(lead)} replicates, "
            f"and loses in {losses}."
        )
    goal, unit = GOALS[metric]
    scale, unit = (1, f" {unit}") if unit == "t" else (100, f"% {unit}")
    leaders = "all alike" if len(tied) == len(rows) else ", ".join(tied)
    return {
        "goal": goal,
        "best": leaders,
        "value": scale * best["value"],
        "unit": unit,
        "sure": sure,
    }


def _closest(summary: Summary, stock: str) -> dict[str, Any] | None:
    rows = [
        r
        for r in summary.rows
        if (r["stock"], r["region"], r["metric"]) == (stock, ALL, "ssb_error")
    ]
    if len(rows) < 2:
        return None
    best, second = sorted(rows, key=lambda row: abs(row["value"]))[:2]
    gap, error = (
        abs(second["value"]) - abs(best["value"]),
        np.hypot(best["monte_carlo_error"], second["monte_carlo_error"]),
    )
    sure = (
        f"{'Clear' if gap > 2 * error else 'Not clear'}: {100 * gap:.1f} points closer than "
        f"“{second['procedure']}”, give or take {100 * error:.1f}."
    )
    return {
        "goal": "Least bias in the last year's SSB",
        "best": best["procedure"],
        "value": 100 * best["value"],
        "unit": "%",
        "sure": sure,
    }


def decide(summary: Summary, stock: str) -> list[dict[str, Any]]:
    found = (
        [_goal(summary, stock, metric) for metric in GOALS]
        if summary.values
        else [_closest(summary, stock)]
    )
    return [goal for goal in found if goal]
