"""Checks on a fit in the loop, and the adjustment for Mohn's rho that may follow them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.assessment.retrospective import peel_table
from spatialsim.contracts import Estimate
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.mohns_rho import mohns_rho
from spatialsim.loop.answers import QUANTITIES
from spatialsim.loop.time_limit import PluginError
from spatialsim.scenario.management.procedure import FitDiagnostics

RECENT_YEARS = 3
NINETY_PERCENT = 1.645  # standard errors to either side


def _rho(
    estimate: Estimate, data: FisheryData, peels: int, refit: Callable[[FisheryData], Estimate]
) -> dict[str, float]:
    """Over the peels that converge. It is NaN if none does."""

    def columns(part: FisheryData) -> dict[str, Any]:
        try:
            found = estimate if part is data else refit(part)
        except PluginError:
            found = Estimate(converged=False)
        series = {name: getattr(found, name) for name in QUANTITIES}
        known = {name: values for name, values in series.items() if values is not None}
        return {"converged": found.converged, "year": part.years} | known

    rho = mohns_rho(peel_table(data, peels, columns))
    return {"rho_peels": rho.pop("peels")} | {f"{name}_rho": value for name, value in rho.items()}


def _residual_summary(table: pd.DataFrame) -> dict[str, float]:
    """Where the model is right and its errors are as told, each RMS is near one, or a little under
    it, and the other two are near zero."""
    is_index = table["is_total"] & table["series"].str.startswith("survey.")
    kinds = {
        "catch": table["is_total"] & ~is_index,
        "index": is_index,
        "composition": ~table["is_total"],
    }
    summary = {
        f"{kind}_residual_rms": float(np.sqrt((table["pearson"][rows] ** 2).mean()))
        for kind, rows in kinds.items()
        if rows.any()
    }
    if is_index.any():
        index = table[is_index].sort_values("year", kind="stable")
        scores, by_survey = index["pearson"], index.groupby("series")["pearson"]
        summary["index_residual_correlation"] = (scores * by_survey.shift()).sum() / (
            scores**2
        ).sum()
        summary["index_residual_recent"] = by_survey.tail(RECENT_YEARS).mean()
    return summary


def diagnosed(
    estimate: Estimate,
    data: FisheryData,
    keys: FitDiagnostics,
    refit: Callable[[FisheryData], Estimate],
) -> Estimate:
    """The estimate with its `diagnostics`."""
    found = dict(estimate.diagnostics)
    if keys.wants_errors:
        found |= {f"{name}_log_se": error for name, error in estimate.log_errors().items()}
    if keys.residuals and (table := estimate.residuals()) is not None:
        found |= _residual_summary(table)
    if keys.retrospective_peels:
        found |= _rho(estimate, data, keys.retrospective_peels, refit)
    if keys.rho_adjustment != "never":
        found["rho_multiplier"] = _multiplier(found, keys.rho_adjustment)
    return replace(estimate, diagnostics={name: float(value) for name, value in found.items()})


def _multiplier(found: dict[str, float], when: str) -> float:
    """Of the last year's stock. With no rho, or no interval to judge it by, there is no change."""
    multiplier = 1 / (1 + found.get("ssb_rho", np.nan))
    reach = NINETY_PERCENT * found.get("ssb_log_se", np.nan) if when == "outside-interval" else 0
    return multiplier if abs(np.log(multiplier)) > reach else 1.0


def as_adjusted(estimate: Estimate) -> Estimate:
    """As the rule sees it."""
    multiplier = estimate.diagnostics.get("rho_multiplier", 1.0)
    return estimate if multiplier == 1 else estimate.rescaled(multiplier)
