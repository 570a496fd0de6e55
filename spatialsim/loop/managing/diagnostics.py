"""Checks on a fit in the loop, and the adjustment for Mohn's rho that may follow them."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.contracts.estimates import Estimate, standard
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.retrospective import mohns_rho, peel_table
from spatialsim.errors import PluginError
from spatialsim.loop.plugins.answers import QUANTITIES
from spatialsim.loop.seeing.area_estimates import scaled_projection
from spatialsim.scenario.management.procedure import FitDiagnostics

RECENT_YEARS = 3
NINETY_PERCENT = 1.645  # standard errors to either side


def _rho(
    estimate: Estimate, data: FisheryData, peels: int, refit: Callable[[FisheryData], Estimate]
) -> dict[str, float]:
    """Mohn's rho, over the peels that converge. It is NaN if none does."""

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
        scores = index["pearson"]
        by_survey = index.groupby("series")["pearson"]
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
) -> dict[str, float]:
    """What the checks find, with any numbers that the estimate brought. They also go into its
    `diagnostics`, unless it keeps something of its own there."""
    brought = getattr(estimate, "diagnostics", {})
    is_ours = isinstance(brought, Mapping) and all(isinstance(v, Real) for v in brought.values())
    found = dict(brought) if is_ours else {}
    if keys.wants_errors:
        errors = standard(estimate).log_errors()
        found |= {f"{name}_log_se": error for name, error in errors.items()}
    if keys.residuals and isinstance(table := standard(estimate).residuals(), pd.DataFrame):
        found |= _residual_summary(table)
    if keys.retrospective_peels:
        found |= _rho(estimate, data, keys.retrospective_peels, refit)
    if keys.rho_adjustment != "never":
        found["rho_multiplier"] = _multiplier(found, keys.rho_adjustment)
    found = {name: float(value) for name, value in found.items()}
    if is_ours:
        with suppress(AttributeError):  # a property of its own
            estimate.diagnostics = found
    return found


def _multiplier(found: dict[str, float], when: str) -> float:
    """The multiplier of the last year's stock. With no rho, or no interval to judge it by, there is
    no change."""
    multiplier = 1 / (1 + found.get("ssb_rho", np.nan))
    reach = NINETY_PERCENT * found.get("ssb_log_se", np.nan) if when == "outside-interval" else 0
    return multiplier if abs(np.log(multiplier)) > reach else 1.0


def _rescales_its_projection(estimate: Estimate) -> bool:
    """Says whether an estimate's `rescaled` was written with its `project` in view."""
    for kind in type(estimate).__mro__:
        if inspect.isfunction(vars(kind).get("rescaled")):
            return True
        if "project" in vars(kind):
            return False
    return False


def as_adjusted(estimate: Estimate, multiplier: float) -> Estimate:
    """The estimate as the rule sees it. A projection that knows nothing of the adjustment is made
    from the stock as fitted, and its tonnes are then multiplied."""
    if multiplier == 1:
        return estimate
    adjusted = standard(estimate).rescaled(multiplier)
    if not _rescales_its_projection(estimate):
        vars(adjusted)["project"] = partial(scaled_projection, estimate, multiplier)
    return adjusted
