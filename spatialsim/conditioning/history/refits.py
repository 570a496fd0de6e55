"""The same history fitted in other ways, to see how it stands up."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialsim.conditioning.history.data import History
from spatialsim.conditioning.history.hindcast import SURVEYS_BEHIND, BlindFit
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.history.skill import log_errors
from spatialsim.conditioning.history.summary import FittedStock
from spatialsim.conditioning.spacetime.fitting import SearchLimits, fit_fields
from spatialsim.conditioning.spacetime.state import SpacetimeFit
from spatialsim.data.retrospective import mohns_rho
from spatialsim.scenario.section import ALL

MOST_PEELS = 3
PAIRS = 12  # of opposite draws from each
RELEARNT = SearchLimits(learning_rounds=8, settled_change=0.02, fewest_rounds=4, most_rounds=10)
PRIOR_MULTIPLES = 0.5, 1.0, 2.0  # of the median of the prior on the mortality field's sd
FORECAST_NAMES = {
    "series": "survey",
    "forecast": "forecast_t_km2",
    "last_survey": "last_survey_t_km2",
    "lower": "forecast_lower_t_km2",
    "upper": "forecast_upper_t_km2",
}
FORECAST_COLUMNS = [
    "year",
    "tows",
    "observed_t_km2",
    "observed_cv",
    "forecast_t_km2",
    "last_survey_t_km2",
    "survey",
    "forecast_lower_t_km2",
    "forecast_upper_t_km2",
]


def under_a_prior(fit: SpacetimeFit, multiple: float, spawning_step: int, seed: int) -> FittedStock:
    """A refit for one of PRIOR_MULTIPLES. All are refits with the same random numbers, the stated
    prior's too, so that they differ by the prior alone."""
    assert isinstance(fit.model, HistoryModel)
    history = fit.model.history
    stated = history.priors.field_sd
    field_sd = stated.model_copy(update={"median": multiple * stated.median})
    changed = replace(history, priors=history.priors._replace(field_sd=field_sd))
    start = fit.carried_to(HistoryModel(changed, fit.model.knots))
    return FittedStock.of(fit_fields(start, RELEARNT, is_cold=False), spawning_step, seed, PAIRS)


def peel_origins(history: History) -> list[int]:
    """The last year of data in each of the retrospective's refits, the latest first."""
    surveyed = history.surveyed_years.tolist()
    count = min(MOST_PEELS, max(len(surveyed) // 3, len(surveyed) - SURVEYS_BEHIND))
    return [year for year in surveyed[-2::-1][:count] if history.can_be_fitted_up_to(year)]


def retrospective(
    peels: Sequence[BlindFit], whole: pd.DataFrame, on_their_knots: pd.DataFrame
) -> pd.DataFrame:
    """Each peel's biomass up to its origin. It is scaled by the history table of the `whole` fit,
    over that of a fit to all the data on the peels' own knots."""
    keys = ["year", "region"]
    scale = whole.set_index(keys)["biomass_t"] / on_their_knots.set_index(keys)["biomass_t"]
    tables = [
        (peel.stock.set_index(keys)["biomass_t"] * scale)
        .loc[pd.MultiIndex.from_frame(peel.stock[keys])]
        .reset_index()
        .assign(last_tows=peel.origin, converged=peel.converged)
        for peel in peels
        if len(peel.stock)
    ]
    empty = pd.DataFrame(columns=[*keys, "biomass_t", "last_tows", "converged"])
    return pd.concat(tables, ignore_index=True) if tables else empty


def rho_by_region(whole: pd.DataFrame, peels: pd.DataFrame) -> dict[str, float]:
    """Mohn's rho of biomass, if any peel converged."""
    if not peels["converged"].any():
        return {}
    years_peeled = whole["year"].max() - peels["last_tows"]
    fits = pd.concat([whole.assign(peel=0, converged=True), peels.assign(peel=years_peeled)])
    return {
        str(region): mohns_rho(table, ["biomass_t"])["biomass_t"]
        for region, table in fits.groupby("region", sort=False)
    }


def why_no_forecast(history: History, peels: Sequence[BlindFit]) -> str:
    """Empty if the earliest peel has one, of a survey's stations."""
    if not history.surveys:
        return "There are no stations to forecast."
    if (count := len(history.surveyed_years)) <= SURVEYS_BEHIND or not peels:
        return (
            f"No blind forecast was made. It takes {SURVEYS_BEHIND} surveyed years to fit and one "
            f"more to test, and there are {count}."
        )
    if peels[-1].forecasts.empty:
        return f"No blind forecast was made, since the fit up to {peels[-1].origin} gave none."
    return ""


def forecast_table(peel: BlindFit, index: pd.DataFrame) -> pd.DataFrame:
    """The forecasts of the surveys with stations, on the whole ground. `index` is the whole fit's
    table."""
    whole_ground = peel.forecasts[peel.forecasts["region"] == ALL].drop(columns="tows")
    table = index.merge(whole_ground.rename(columns=FORECAST_NAMES), on=["year", "survey"])
    return table[FORECAST_COLUMNS]


def forecast_errors(forecast: pd.DataFrame) -> dict[str, float]:
    """The root mean squares of ln(forecast / observed), for the fit and for its rival."""
    if forecast.empty:
        return {}
    table = forecast.rename(columns={"observed_t_km2": "observed"})
    return {
        name: float(np.sqrt(np.mean(log_errors(table, column) ** 2)))
        for name, column in (("fit", "forecast_t_km2"), ("last_survey", "last_survey_t_km2"))
    }
