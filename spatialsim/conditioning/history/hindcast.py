"""Blind forecasts of a history's own later data, beside those that need no model.

The fit behind a forecast is told nothing after its origin but the landings. It starts from nothing,
and learns its own variances. Of the later data, the forecast knows only where the stations were.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialsim.arrays import Array
from spatialsim.conditioning.history.catches import PredictedTows, expected_kg, tow_variance
from spatialsim.conditioning.history.data import History, YearlyIndex
from spatialsim.conditioning.history.soundness import faults
from spatialsim.conditioning.history.stages import fit_history
from spatialsim.conditioning.history.summary import NINETY, T_KM2, FittedStock
from spatialsim.errors import InputError
from spatialsim.scenario.section import ALL

YEARS_AHEAD = 2
SURVEYS_BEHIND = 3  # that an origin must have, unless it is named
NEIGHBOURS = 5
PAIRS = 64
COLUMNS = [
    "origin",
    "year",
    "series",
    "region",
    "observed",
    "forecast",
    "lower",
    "upper",
    "last_survey",
    "mean_of_three",
    "converged",
    "tows",
]


class BlindFit(NamedTuple):
    """A fit that saw no data after its origin. forecasts: with the `COLUMNS`. stock: the fit's
    history table, up to its origin."""

    origin: int
    converged: bool
    forecasts: pd.DataFrame
    stock: pd.DataFrame


def possible_origins(history: History) -> list[int]:
    return list(history.surveyed_years[SURVEYS_BEHIND - 1 : -1].tolist())


def chosen_origins(history: History, wanted: int | Sequence[int]) -> list[int]:
    """The origins of the hindcast. wanted: some years, or how many of the last possible ones."""
    first, last = history.surveyed_years[[0, -1]]
    if isinstance(wanted, int):
        if not (origins := possible_origins(history)[-wanted:]):
            raise InputError(
                f"--hindcast: needs {SURVEYS_BEHIND} surveyed years up to an origin and one after "
                f"it, and there are {len(history.surveyed_years)} in all; remove it"
            )
        return origins
    for origin in wanted:
        if not (origin < last and history.can_be_fitted_up_to(origin)):
            raise InputError(
                f"--hindcast: {origin} needs a catch in a survey up to that year, and a survey "
                f"after it. The surveys run from {first} to {last}; choose a year between them"
            )
    return sorted(set(wanted))


def last_year_forecast(history: History, origin: int) -> int:
    """Two years on, or the next survey's if that is later."""
    following = history.surveyed_years[history.surveyed_years > origin][0]
    return int(max(following, min(origin + YEARS_AHEAD, history.years[-1])))


def blind_fit(
    history: History,
    knots: int,
    origin: int,
    last: int,
    seed: int,
    areas: Mapping[str, Array] | None = None,
) -> BlindFit:
    """A fit that is blind after its origin, with forecasts up to the `last` year, for the whole
    ground and for some `areas`, which are masks [place]. By default those are its regions, if it
    has several."""
    ground = history.ground
    if areas is None and len(ground.regions) > 1:
        areas = {name: ground.region == number for number, name in enumerate(ground.regions)}
    areas = {ALL: np.ones(len(ground.area), bool), **(areas or {})}
    history = history.until(last)
    fit = fit_history(history.blind_after(origin), knots).final
    try:
        fitted = FittedStock.of(fit, spawning_step=0, seed=seed, pairs=PAIRS)
    except np.linalg.LinAlgError:
        nothing = pd.DataFrame(columns=["year", "region", "biomass_t"])
        return BlindFit(origin, False, pd.DataFrame(columns=COLUMNS), nothing)
    rows = [*_of_stations(fitted, history, origin, areas), *_of_indices(fitted, history, origin)]
    converged = not faults(fitted)
    forecasts = pd.DataFrame(rows, columns=COLUMNS).assign(origin=origin, converged=converged)
    stock = fitted.history_table()
    return BlindFit(origin, converged, forecasts, stock[stock["year"] <= origin])


def _forecast(expected: Array, variance: float) -> dict[str, float]:
    """The mean and 90% interval of an observation, from draws of what is expected of it, and from
    the variance of its own log."""
    logs = np.log(expected)
    half_width = NINETY * np.sqrt(logs.var() + variance)
    lower, upper = np.exp(logs.mean() + half_width * np.array([-1, 1]))
    return {"forecast": float(expected.mean()), "lower": lower, "upper": upper}


def _standing(places: Array, year: Array, density: Array, before: int) -> Array:
    """What each of the last three surveys before a year would give at every station, as the mean
    of its nearest few tows: [survey, station], the latest last."""
    found = []
    for earlier in np.unique(year[year < before])[-SURVEYS_BEHIND:]:
        is_its = year == earlier
        neighbours = list(range(1, min(NEIGHBOURS, is_its.sum()) + 1))
        nearest = KDTree(places[is_its]).query(places, neighbours)[1]
        found.append(density[is_its][nearest].mean(axis=1))
    return np.array(found)


def _of_stations(
    fitted: FittedStock, history: History, origin: int, areas: Mapping[str, Array]
) -> Iterator[dict[str, Any]]:
    """The forecasts of the stations, in t per km² swept."""
    ground = history.ground
    told = [survey.name for survey in fitted.model.history.surveys]
    seen = int(origin + 1 - history.years[0])
    for survey in history.surveys:
        if survey.name not in told:
            continue
        number = told.index(survey.name)
        catches = survey.catches
        usual_kg_each = fitted.model.surveys[number].usual_kg_each
        kg, is_weighed = catches.in_kg(history.biology.weight, usual_kg_each)
        where = PredictedTows(catches.place, catches.year, catches.area, is_weighed)
        rivals = _standing(ground.centres[catches.place], catches.year, kg / catches.area, seen)
        of_a_tow = tow_variance(fitted, number)
        for year in np.unique(catches.year[catches.year >= seen]):
            for region, is_inside in areas.items():
                if not (tows := is_inside[catches.place] & (catches.year == year)).any():
                    continue
                swept = catches.area[tows]
                expected = expected_kg(fitted, number, where.only(tows)).astype(float) + 1e-30
                shares = expected.mean(axis=0) / expected.mean(axis=0).sum()
                sampling = np.log1p(of_a_tow * shares @ shares)
                density = T_KM2 * expected.sum(axis=1) / swept.sum()
                standing = T_KM2 * rivals[:, tows] @ swept / swept.sum()
                yield {
                    "year": history.years[year],
                    "series": survey.name,
                    "region": region,
                    "observed": T_KM2 * kg[tows].sum() / swept.sum(),
                    **_forecast(density, sampling + fitted.forecast_log_sd(number) ** 2),
                    "last_survey": standing[-1],
                    "mean_of_three": standing.mean(),
                    "tows": int(tows.sum()),
                }


def _of_indices(fitted: FittedStock, history: History, origin: int) -> Iterator[dict[str, Any]]:
    """The forecasts of the indices, in their own units."""
    whole: dict[str, YearlyIndex] = {index.name: index for index in history.indices}
    for number, source in enumerate(fitted.model.indices):
        index = whole[source.index.name]
        log_scales = source.log_scales(
            fitted.draws.sums[:, fitted.model.rows[source]], fitted.values
        )
        powers = source.powers(fitted.values)[:, 0]
        is_given = (index.value > 0) & source.members.any(axis=2)
        for area, year in zip(*np.nonzero(is_given & (history.years > origin)), strict=True):
            if not (is_past := is_given[area] & (history.years <= origin)).any():
                continue
            amounts = fitted.draws.indices[:, number, :, year] @ source.members[area, year]
            variance = float(np.mean(index.log_sd[area, is_past] ** 2))
            variance += fitted.extra_log_sd(source) ** 2
            if (towing := fitted.model.history.stations_of(index.sampler)) is not None:
                amounts = amounts * np.exp(fitted.draws.efficiency[:, towing])
            past = index.value[area, is_past]
            yield {
                "year": history.years[year],
                "series": index.name,
                "region": index.areas[area],
                "observed": index.value[area, year],
                **_forecast(amounts**powers * np.exp(log_scales[:, area]), variance),
                "last_survey": past[-1],
                "mean_of_three": past[-SURVEYS_BEHIND:].mean(),
            }
