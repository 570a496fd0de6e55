"""A scenario's real surveys, landings and indices, read and laid on its ground for a fit."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.history.data import History, Index, LandingSizes, Priors
from spatialsim.conditioning.history.growth import ASYMPTOTE_LOGS, RATE_LOGS
from spatialsim.conditioning.history.stored import RealStations
from spatialsim.data.fishery.records import log_sd_from_cv
from spatialsim.data.surveys.indices import read_index, read_sizes
from spatialsim.data.surveys.landings import read_landings
from spatialsim.data.surveys.stations import read_stations
from spatialsim.errors import InputError
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.section import ALL
from spatialsim.seabed.design import SeabedDesign
from spatialsim.seabed.histories import survey_of
from spatialsim.seabed.real_surveys import RealSurvey, in_classes, laid_on

# Seconds, from SPA 3 and Georges Bank. The checks cost the same however many knots there are.
A_FIT = 25
A_YEAR_AND_SIZE = 0.05
A_PATCH_YEAR = 0.009
MOST_VALUES = 4e8  # in the curvature of the patches, at eight bytes each
SELECTIVITY_LOG_SD = 0.4
NO_SIZES = (
    "The tows have no sizes, so they cannot tell recruits from deaths. Natural mortality and "
    "growth stay at their priors, and the intervals are as wide as those make them."
)


@dataclass(frozen=True, eq=False)
class RealData:
    """places: [station, xy], m, of each survey in turn. `stations` has each survey's tows in the
    model's sizes."""

    history: History
    knots: int
    places: Array
    stations: list[RealStations]
    notes: list[str]
    readings: list[str]

    @property
    def gears(self) -> list[str]:
        return [survey.name for survey in self.history.surveys]

    @property
    def expected_seconds(self) -> float:
        """Roughly, for the fit with its checks and its report, on two cores."""
        history, years = self.history, len(self.history.years)
        knots = min(self.knots, len(history.ground.area))
        sizes_and_steps = len(history.biology.weight) * len(history.biology.recruit_steps)
        return A_FIT + years * (A_YEAR_AND_SIZE * sizes_and_steps + A_PATCH_YEAR * knots)


class _Reader:
    """It gathers the `notes` and `readings` of all that it reads."""

    def __init__(self, design: SeabedDesign, stock: str, files: Files) -> None:
        self._design, self._files, self._n = design, files, design.stocks.index(stock)
        self._keys, self._key = design.histories.keys[self._n], f"seabed.species.{stock}.fitted"
        self._ground, self._species = design.ground, design.species[self._n]
        self._years = design.years.first + np.arange(design.years.history)
        self.notes: list[str] = []
        self.readings: list[str] = []

    def _path(self, name: str | None, key: str) -> Path:
        if name is None:
            raise InputError(f"{self._key}.{key}: missing; give it, here or to the command")
        return self._files.find(name, f"{self._key}.{key}")

    def _keep(self, notes: list[str], reading: str) -> None:
        self.notes += notes
        self.readings.append(reading)

    def landings_kg(self) -> Array:
        """[region, year], or [1, year] for the whole ground."""
        path = self._path(self._keys.landings, "landings")
        landings = read_landings(path, self._ground.regions, self._years)
        self._keep(landings.notes, landings.reading)
        return 1000 * landings.tonnes

    def surveys(self) -> list[RealSurvey]:
        gears, found = self._design.histories.gears[self._n], []
        for gear, table in self._keys.tables(gears[0]).items():
            is_plain = self._keys.survey and gear == gears[0]
            path = self._path(table.file, "survey" if is_plain else f"surveys.{gear}.file")
            real = laid_on(
                stations=read_stations(path, self._ground.plane, table.years, table),
                ground=self._ground,
                species=self._species,
                survey=survey_of(self._design, self._n, gear),
                n=self._n,
                years=self._years,
            )
            selectivity_log_sd = table.selectivity_log_sd
            if selectivity_log_sd is None:
                has_a_curve = np.ptp(real.tows.caught, axis=1).any()
                selectivity_log_sd = 0.0 if has_a_curve else SELECTIVITY_LOG_SD
            tows = real.tows._replace(
                efficiency_log_sd=table.efficiency_log_sd,
                selectivity_log_sd=selectivity_log_sd,
                saturates=table.saturates,
            )
            found.append(real._replace(tows=tows))
            whose = f"{gear}: " * (len(gears) > 1)
            self._keep([whose + note for note in real.notes], real.reading)
        return found

    def _places(self, areas: list[str]) -> Array:
        masks = self._ground.areas.masks | {ALL: self._ground.region >= 0}
        return np.array([masks[name] for name in areas])

    def _index(self, name: str, path: Path) -> Index:
        table = read_index(path, list(self._ground.areas.masks), self._years)
        self._keep(table.notes, table.reading)
        places = self._places(table.areas)
        return Index(name, table.areas, places, table.value, log_sd_from_cv(table.cv))

    def indices(self) -> list[Index]:
        found = []
        for gear, keys in self._keys.survey_totals.items():
            survey = survey_of(self._design, self._n, gear, key="survey_totals")
            path = self._path(keys.file, f"survey_totals.{gear}.file")
            index = self._index(gear, path)
            places = index.places & survey.footprint
            for area in np.array(index.areas)[~places.any(axis=1)]:
                raise InputError(f'{path}: "{area}" is outside the areas of {gear}; correct one')
            found.append(
                index._replace(
                    places=places,
                    caught=survey.stated_in(self._years, self._n),
                    step=survey.step,
                    is_by_weight=survey.keys.units == "biomass",
                    efficiency_log_sd=keys.efficiency_log_sd,
                )
            )
        if self._keys.catch_rates:
            path = self._path(self._keys.catch_rates, "catch_rates")
            found.append(self._index("catch rates", path))
        return found

    def landing_sizes(self) -> LandingSizes | None:
        if (keys := self._keys.landing_sizes) is None:
            return None
        path, species = self._path(keys.file, "landing_sizes.file"), self._species
        table = read_sizes(path, self._ground.regions, self._years, keys)
        self._keep(table.notes, table.reading)
        if not table.counts[..., table.edges[1:] > species.edges[0]].any():
            raise InputError(f"{path}: all its animals are under smallest_mm; check their unit")
        counts, classes = in_classes(table.counts, table.edges, species)
        measured = counts.sum(axis=2)
        return LandingSizes(
            areas=table.areas,
            places=self._places(table.areas),
            shares=ratio(counts, measured[..., None], 0),
            classes=classes,
            sample_size=np.nan_to_num(table.sample_size, nan=keys.sample_size) * (measured > 0),
        )

    def growth_table(self) -> Array:
        keys = self._keys
        if not (
            keys.growth_log_sd or keys.growth_era_log_sd or keys.growth_areas or keys.linf_prior
        ):
            return np.zeros(0)
        species = self._species
        asymptotes = np.exp(ASYMPTOTE_LOGS).tolist() if keys.linf_prior else [1.0]
        table = np.array(
            [
                [species.growth_times(rate, asymptote) for asymptote in asymptotes]
                for rate in np.exp(RATE_LOGS)
            ]
        )
        return table[..., : species.sizes, : species.sizes]


def _left_unfitted(history: History) -> list[str]:
    """Notes of the catch rates and landings' sizes that have no landings to go with them."""
    is_fished = history.landings_kg[history.area_of_place] > 0
    rates = [(index.places, index.value > 0) for index in history.indices if index.caught is None]
    sizes = [
        (landing_sizes.places, landing_sizes.sample_size > 0)
        for landing_sizes in [history.landing_sizes]
        if landing_sizes
    ]
    return [
        f"{count} of the {name} are of a place and year with no landings, and were left out."
        for name, sources in (("catch rates", rates), ("samples of sizes", sizes))
        for places, is_given in sources
        if (count := (is_given & ~(places @ is_fished)).sum())
    ]


def read_real_data(design: SeabedDesign, stock: str, files: Files) -> RealData:
    n, ground, layout = design.stocks.index(stock), design.ground, design.layout(stock)
    assert layout.ground and layout.size_biology
    keys, key = design.histories.keys[n], f"seabed.species.{stock}.fitted"
    species, years, sizes = design.species[n], layout.years, slice(design.species[n].sizes)
    if (values := 28 * min(keys.knots, len(ground.region)) * len(years) ** 2) > MOST_VALUES:
        raise InputError(
            f"{key}.knots: with {len(years)} years, the fit would need over {values / 4e7:.0f} GB; "
            "use fewer knots or years"
        )

    reader = _Reader(design, stock, files)
    surveys, landings_kg = reader.surveys(), reader.landings_kg()
    if landings_kg.any() and not layout.fleets:
        raise InputError(f"seabed.fleets: none catches {stock}; add the gear that landed it")
    has_sizes = any(survey.stations.counts.any() for survey in surveys)
    for name in ("growth_areas", "growth_era_log_sd"):
        if getattr(keys, name) and not has_sizes:
            raise InputError(f"{key}.{name}: needs a survey with sizes; remove it")
    history = History(
        years=years,
        # Assessments are told rates with the usual crowding in them, and this fit has its own.
        ground=replace(layout.ground, growth=species.growth[:, sizes, sizes]),
        biology=replace(layout.size_biology, natural_mortality=species.natural_mortality[sizes]),
        landings_kg=landings_kg,
        area_of_place=ground.region * (len(landings_kg) == len(ground.regions)),
        surveys=[survey.tows for survey in surveys],
        priors=Priors(
            mortality_log_sd=keys.mortality_log_sd,
            juvenile_mortality_log_sd=keys.juvenile_prior,
            growth_log_sd=keys.growth_log_sd,
            asymptote_log_sd=keys.linf_prior,
            growth_era_log_sd=keys.growth_era_log_sd,
            area_growth_log_sd=keys.area_growth_log_sd,
            field_sd=keys.mortality_field_sd,
            most_field_sd=keys.most_mortality_log_sd or np.inf,
            start=keys.start,
        ),
        indices=reader.indices(),
        landing_sizes=reader.landing_sizes(),
        growth_areas={name: ground.areas.masks[name] for name in keys.growth_areas},
        growth_table=reader.growth_table(),
        crowding=species.crowding.on_own_sizes(species.sizes) if species.crowding else None,
    )
    return RealData(
        history=history,
        knots=keys.knots,
        places=np.concatenate([survey.places for survey in surveys]),
        stations=[survey.stations for survey in surveys],
        notes=[*reader.notes, *[NO_SIZES] * (not has_sizes), *_left_unfitted(history)],
        readings=reader.readings,
    )
