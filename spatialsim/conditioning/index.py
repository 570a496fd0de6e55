"""A geostatistical index: each year's level, a lasting field, and a field that changes."""

from dataclasses import replace

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.fitting import Effort, fit_fields
from spatialsim.conditioning.spacetime.patches import lay_patches
from spatialsim.conditioning.spacetime.prior import ONE, Term, field_beliefs, fixed_sd
from spatialsim.conditioning.spacetime.problem import Predictions, Sums
from spatialsim.conditioning.spacetime.sampling import sample
from spatialsim.conditioning.spacetime.state import Fit
from spatialsim.conditioning.spacetime.tows import Occasions, Tows
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.fishery.seabed import GroundMap, SurveyStations

KNOTS, PAIRS = 100, 30
COLD = Effort(learning_rounds=8, settled_change=0.02)
WARM = COLD._replace(learning_rounds=1)
SMALLEST_LOG_SD = 0.01


class IndexModel:
    """A patch's parameters are its log catch per m² in each year. Catches count in lots that are
    worth the mean animal, so that the likelihood is near that of the counts."""

    def __init__(self, ground: GroundMap, stations: SurveyStations, years: Array) -> None:
        patches = self.patches = lay_patches(
            ground.centres, ground.area, ground.depth, ground.region[:, None], KNOTS
        )
        lot = stations.catch.sum() / stations.total.sum()
        counts = stations.catch[:, None] / lot
        self.tows = Tows(
            patch=patches.of_place[stations.place],
            occasion=stations.year - years[0],
            area=stations.area,
            counts=counts,
            is_counted=counts >= 0,
            worth=np.array([[lot]]),
            occasions=Occasions(year=np.arange(len(years)), survey=np.zeros(len(years), int)),
            efficiency_log_sd=np.zeros(1),
        )
        self.base = np.full(len(years), np.log(counts.sum() / stations.area.sum()))
        self.sums = Sums.none(len(patches))
        always, each = np.ones((1, len(years))), np.eye(len(years))
        self.terms = [
            Term("level", ONE, always, fixed_sd(2), patches.covariates),
            Term("years", years, each, fixed_sd(3), np.ones((len(patches), 1))),
            Term("lasting", ONE, always, field_beliefs(patches, 1.0, persists=False)),
            Term("changing", years, each, field_beliefs(patches, 0.5, persists=True)),
        ]

    def predict(self, parameters: Array) -> Predictions:
        return Predictions(parameters[..., None], 0 * parameters[..., None])

    def derivatives(self, parameters: Array) -> Predictions:
        return self.predict(np.tile(np.eye(len(self.base)), (len(self.patches), 1, 1)))

    def pulled_back(self, parameters: Array, slopes: Array) -> Array:
        return slopes[..., 0]


class GeostatisticalIndex:
    """It keeps each survey's last fit, from which the next one starts."""

    def __init__(self) -> None:
        self._fits: dict[str, Fit] = {}

    def _totals(self, ground: GroundMap, stations: SurveyStations, years: Array) -> Array:
        """Draws of what towing the whole of each region would catch: [region, draw, year]."""
        model, earlier = IndexModel(ground, stations, years), self._fits.get(stations.gear)
        fit = fit_fields(
            earlier.carried_to(model, model.tows) if earlier else Fit.cold(model, model.tows),
            WARM if earlier else COLD,
            is_cold=earlier is None,
        )
        if not fit.converged:
            raise ArithmeticError(f"the index of {stations.gear} did not settle")
        self._fits[stations.gear] = fit
        drawn = sample(fit, np.random.default_rng(1), PAIRS)
        region = ground.region[model.patches.first_place]
        areas = (region == np.arange(len(ground.regions))[:, None]) * model.patches.area
        return np.asarray(
            model.tows.worth * np.tensordot(areas, np.exp(drawn.joint.parameters(drawn.draws)), 1)
        )

    def applied_to(self, data: FisheryData) -> FisheryData:
        """For data by the ground's own regions. A region with no tows in a survey's year gets an
        index too. Compositions stay as sampled."""
        assert data.ground
        surveys = list(data.surveys)
        for stations in (stations for stations in data.stations if stations.catch.any()):
            totals = self._totals(data.ground, stations, data.years)
            is_surveyed = np.isin(data.years, stations.year)
            for n, series in enumerate(surveys):
                if series.gear == stations.gear:
                    draws = totals[data.ground.regions.index(series.region)]
                    surveys[n] = replace(
                        series,
                        total=np.where(is_surveyed, draws.mean(axis=0), np.nan),
                        log_sd=np.maximum(np.log(draws).std(axis=0), SMALLEST_LOG_SD),
                    )
        return replace(data, surveys=tuple(surveys))
