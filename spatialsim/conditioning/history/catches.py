"""What a fitted history expects a survey to catch, at any stations in any of its years."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.history.sources.stations import KG, NUMBERS
from spatialsim.conditioning.history.summary import FittedStock
from spatialsim.streams import mean_one_lognormal

SIMULATED_TOWS = 2000  # at each station, for its interval
STATIONS_AT_ONCE = 500


class PredictedTows(NamedTuple):
    """The tows at which a catch is predicted. place (in the GroundMap), year (from 0) and area
    (m²): [station]. is_weighed: [station], as in `Stations`."""

    place: Array
    year: Array
    area: Array
    is_weighed: Array

    def only(self, kept: Array) -> "PredictedTows":
        return PredictedTows(*(values[kept] for values in self))


def own_stations(fitted: FittedStock, survey: int) -> PredictedTows:
    stations = fitted.model.surveys[survey]
    catches = stations.survey.catches
    return PredictedTows(catches.place, catches.year, catches.area, stations.is_weighed)


def expected_kg(fitted: FittedStock, survey: int, where: PredictedTows) -> Array:
    """The expected catch [draw, station], without the error that a year's tows share."""
    patch = fitted.layout.patch_of_place[where.place]
    kind = np.where(where.is_weighed, KG, NUMBERS)
    return np.asarray(fitted.draws.catches[:, survey][:, kind, patch, where.year] * where.area)


def tow_variance(fitted: FittedStock, survey: int) -> float:
    """The squared CV of a tow about what is expected of it, as the real tows show it."""
    where = own_stations(fitted, survey)
    observed = fitted.model.surveys[survey].kg
    expected = expected_kg(fitted, survey, where).mean(axis=0)
    year = np.unique(where.year, return_inverse=True)[1]
    expected *= ratio(np.bincount(year, observed), np.bincount(year, expected), 0)[year]
    by_year = ratio(
        np.bincount(year, (observed - expected) ** 2), np.bincount(year, expected**2), 0
    )
    return float(np.average(by_year, weights=np.bincount(year)))


def predictions(fitted: FittedStock, survey: int, where: PredictedTows, seed: int) -> Array:
    """The predictions in kg [station, 3]: the mean catch, and the 90% interval of what one tow
    would catch. That has the posterior's doubt, the survey's error in a year, and the noise of a
    tow."""
    stations = fitted.model.surveys[survey]
    noise = fitted.noise(survey)
    shares = stations.groups.kg
    shares = shares[: len(noise.group_shapes)] / shares.sum()
    variance = (1 + 1 / noise.tow_shape) * (1 + shares**2 @ (1 / noise.group_shapes)) - 1
    kg_each = stations.kg.sum() / stations.survey.catches.total.sum()
    random = np.random.default_rng([seed, 2])
    multipliers = random.gamma(1 / variance, variance, SIMULATED_TOWS)
    year_errors = random.standard_normal((SIMULATED_TOWS, 1))
    is_surveyed = np.isin(where.year, stations.years)
    year_log_sd = np.where(is_surveyed, noise.year_log_sd, fitted.forecast_log_sd(survey))

    columns = np.empty((3, len(where.place)))
    for first in range(0, len(where.place), STATIONS_AT_ONCE):
        some = np.arange(first, min(first + STATIONS_AT_ONCE, len(where.place)))
        expected = expected_kg(fitted, survey, where.only(some))
        means = expected[np.arange(SIMULATED_TOWS) % len(expected)] * multipliers[:, None]
        means *= mean_one_lognormal(year_errors, year_log_sd[some])
        caught = kg_each * random.poisson(np.minimum(means / kg_each, 1e15))
        lower, upper = np.quantile(caught, [0.05, 0.95], axis=0)
        mean = expected.mean(axis=0)
        columns[:, some] = mean, np.minimum(lower, mean), np.maximum(upper, mean)
    return columns.T
