"""A geostatistical index: each year's level, a lasting field, and a field that changes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.fitting import SearchLimits, fit_fields
from spatialsim.conditioning.spacetime.patches import lay_patches
from spatialsim.conditioning.spacetime.prior import ONE, Key, Term, field_beliefs, fixed_sd
from spatialsim.conditioning.spacetime.problem import PullBack, Sums
from spatialsim.conditioning.spacetime.sampling import sample
from spatialsim.conditioning.spacetime.state import SpacetimeFit
from spatialsim.conditioning.spacetime.tows import FittedTows, Occasions
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.fishery.seabed import GroundMap, SurveyStations

KNOTS = 100
ANCHORS = 40  # of the field that changes
PAIRS = 32
COLD = SearchLimits(learning_rounds=8, settled_change=0.02, pairs=16)
WARM = COLD._replace(learning_rounds=1)
SMALLEST_LOG_SD = 0.01


class IndexModel:
    """A patch's parameters are its log catch per m² in each year. Catches count in lots that are
    worth the mean animal, so that the likelihood is near that of the counts."""

    def __init__(self, ground: GroundMap, stations: SurveyStations, years: Array) -> None:
        patches = self.patches = lay_patches(
            ground.centres, ground.area, ground.depth, ground.region[:, None], KNOTS
        )
        counts = stations.catch[:, None] * stations.total.sum() / stations.catch.sum()
        surveyed, occasion = np.unique(stations.year - years[0], return_inverse=True)
        self.tows = FittedTows(
            patch=patches.of_place[stations.place],
            occasion=occasion,
            area=stations.area,
            counts=counts,
            is_counted=counts >= 0,
            replicates=np.ones(len(counts)),
            kinds=np.zeros((1, 1), int),
            occasions=Occasions(year=surveyed, survey=np.zeros_like(surveyed)),
        )
        self.base = np.full(len(years), np.log(counts.sum() / stations.area.sum()))
        self.sums = Sums.none(len(patches))
        always = np.ones((1, len(years)))
        each = np.eye(len(years))
        places, basis = patches.anchors(ANCHORS)
        lasting = field_beliefs(patches, log_sd=1.0, persists=False)
        changing = field_beliefs(patches, log_sd=0.5, persists=True)
        self.terms = [
            Term("changing", years, each, changing, basis, places),
            Term("lasting", ONE, always, lasting, np.eye(len(patches)), patches.knots),
            Term("level", ONE, always, fixed_sd(2), patches.covariates),
            Term("years", years, each, fixed_sd(3), np.ones((len(patches), 1))),
        ]

    def trust(self, hyper: Mapping[Key, float]) -> Array:
        return np.ones(1)

    def predict(self, parameters: Array) -> tuple[Array, PullBack]:
        density = np.exp(parameters)
        return density[..., None], lambda slopes: slopes[..., 0] * density

    def derivatives(self, parameters: Array, directions: Array) -> Iterator[Array]:
        for density, along in zip(np.exp(parameters.T), directions.T, strict=True):
            yield density[:, None, None] * along


class GeostatisticalIndex:
    """An index from a spatial fit to a survey's tows. Each survey's next fit starts from its
    last."""

    def __init__(self) -> None:
        self._fits: dict[str, SpacetimeFit] = {}

    def _totals(self, ground: GroundMap, stations: SurveyStations, years: Array) -> Array:
        """Draws of what towing all its ground in each region would catch: [region, draw, year]."""
        model = IndexModel(ground, stations, years)
        earlier = self._fits.get(stations.gear)
        fit = fit_fields(
            earlier.carried_to(model) if earlier else SpacetimeFit.cold(model),
            WARM if earlier else COLD,
            is_cold=earlier is None,
        )
        if not fit.converged:
            raise ArithmeticError(f"the index of {stations.gear} did not settle")
        self._fits[stations.gear] = fit
        joint, draws = sample(fit, np.random.default_rng(1), PAIRS)
        density = np.exp(joint.parameters(draws))
        # Over all years, the tows should catch what they did, which heavy tails would spoil.
        tows = model.tows
        density *= stations.catch.sum() / (density.mean(axis=1)[tows.patch, tows.year] @ tows.area)
        region = ground.region[model.patches.first_place]
        covered = ground.area if stations.footprint is None else ground.area * stations.footprint
        by_patch = np.bincount(model.patches.of_place, covered)
        areas = (region == np.arange(len(ground.regions))[:, None]) * by_patch
        return np.asarray(np.tensordot(areas, density, 1))

    def applied_to(self, data: FisheryData) -> FisheryData:
        """The data with this index in place of the surveys' own, for data by the ground's own
        regions. A region with no tows in a survey's year gets an index too. Compositions stay as
        sampled."""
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
