"""A scenario's real surveys, landings and indices, read and laid on its ground for a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.history.data import History, Priors, Sampler, SizeSamples, YearlyIndex
from spatialsim.conditioning.history.growth import ASYMPTOTE_LOGS, RATE_LOGS
from spatialsim.conditioning.history.stored import RealStations
from spatialsim.data.fishery.records import log_sd_from_cv
from spatialsim.data.surveys.indices import THOUSANDS_IN, IndexTable, read_index
from spatialsim.data.surveys.landings import read_landings
from spatialsim.data.surveys.sizes import read_sizes
from spatialsim.data.surveys.stations import read_stations
from spatialsim.data.tables.columns import KG_IN, TONNES_IN
from spatialsim.data.tables.options import Options
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.files.finding import Files, Reading
from spatialsim.scenario.seabed.fitted import FieldSdPrior, Series
from spatialsim.scenario.section import ALL
from spatialsim.seabed.design import SeabedDesign
from spatialsim.seabed.histories import survey_of
from spatialsim.seabed.real_surveys import RealSurvey, in_classes, laid_on
from spatialsim.seabed.sampling.ground_map import fleet_hazards

# Seconds, from SPA 3 and Georges Bank. The checks cost the same however many knots there are.
A_FIT = 15
A_YEAR_AND_SIZE = 0.025
A_PATCH_YEAR = 0.009
MOST_VALUES = 4e8  # in the curvature of the patches, at eight bytes each
SELECTIVITY_LOG_SD = 0.4
NO_SIZES = (
    "The tows have no sizes, so they cannot tell recruits from deaths. Natural mortality and "
    "growth stay at their priors, and the intervals are as wide as those make them."
)
NO_STATIONS = (
    "There are no stations, so these data cannot tell where the animals are, or how patchy they "
    "are. Each region is taken as even, and the fields of later years are the scenario's. The size "
    "of the stock is known only from how the series answered the landings, so it rests on natural "
    "mortality, growth and steepness, and on how the catch rates follow the stock."
)
# With no stations, little can tell a year's deaths from its recruits.
UNSEEN_DEATHS = FieldSdPrior(median=0.1, log_sd=0.3)


@dataclass(frozen=True, eq=False)
class RealData:
    """All that was read for one history. places: [station, xy], m, of each survey in turn.
    `stations` has each survey's tows in the model's sizes."""

    history: History
    knots: int
    places: Array
    stations: list[RealStations]
    notes: list[str]
    readings: list[Reading]

    @property
    def gears(self) -> list[str]:
        return [survey.name for survey in self.history.surveys]

    @property
    def expected_seconds(self) -> float:
        """Roughly, for the fit with its checks and its report, on two cores."""
        history = self.history
        years = len(self.history.years)
        knots = min(self.knots, len(history.ground.area)) if history.surveys else 1
        sizes_and_steps = len(history.biology.weight) * len(history.biology.recruit_steps)
        return A_FIT + years * (A_YEAR_AND_SIZE * sizes_and_steps + A_PATCH_YEAR * knots)


def _units_of(series: Series, is_by_weight: bool) -> Mapping[str, float]:
    """Factors to the unit in which the fit takes an index."""
    if series.holds == "effort":
        return {}
    if series.is_a_catch_rate:
        return KG_IN
    return TONNES_IN if is_by_weight else THOUSANDS_IN


class RealDataReader:
    """A reader of a stock's real data, which gathers the `notes` and `readings` of every file."""

    def __init__(self, design: SeabedDesign, stock: str, files: Files) -> None:
        self._design = design
        self._files = files
        self._n = design.stocks.index(stock)
        self._keys = design.histories.keys[self._n]
        self._key = f"seabed.species.{stock}.fitted"
        self._ground = design.ground
        self._species = design.species[self._n]
        self._years = design.years.first + np.arange(design.years.history)
        self.notes: list[str] = []
        self.readings: list[Reading] = []

    def _path(self, name: str | None, key: str) -> Path:
        if name is None:
            raise InputError(f"{self._key}.{key}: missing; give it, here or to the command")
        return self._files.find(name, f"{self._key}.{key}")

    def _keep(self, notes: list[str], reading: Reading) -> None:
        self.notes += notes
        self.readings.append(reading)

    def landings_kg(self) -> Array:
        """The landings [region, year], or [1, year] for the whole ground."""
        keys = self._keys.landings_table
        path = self._path(keys.file, "landings")
        landings = read_landings(path, self._ground.regions, self._years, keys)
        self._keep(landings.notes, landings.reading)
        return 1000 * landings.tonnes

    def surveys(self, only_named: bool = False) -> list[RealSurvey]:
        gears = self._design.histories.gears[self._n]
        found = []
        for gear, table in self._keys.tables(gears[0] if gears else "").items():
            if only_named and not table.file:
                continue
            is_plain = self._keys.survey and gear == gears[0]
            path = self._path(table.file, "survey" if is_plain else f"surveys.{gear}.file")
            stations = read_stations(
                path,
                self._ground.plane,
                table.years,
                table,
                hauls=self._path(table.hauls, "hauls") if table.hauls else None,
                options=Options(f"{gear}:" if len(gears) > 1 else ""),
                max_length_mm=self._species.edges[-1],
            )
            real = laid_on(
                stations=stations,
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
            whose = f"{gear}: " if len(gears) > 1 else ""
            self._keep([whose + note for note in real.notes], real.reading)
        return found

    def _places(self, areas: list[str]) -> Array:
        masks = self._ground.areas.masks | {ALL: self._ground.region >= 0}
        return np.array([masks[name] for name in areas])

    def _sampler(self, name: str, series: Series) -> Sampler:
        design = self._design
        n = self._n
        key = f"{self._key}.{self._keys.key_of(name)}"
        if series.survey:
            survey = survey_of(design, n, series.survey, key=self._keys.key_of(name))
            return Sampler("survey", survey.name, survey.stated_in(self._years, n), survey.step)
        fleets = [fleet.name for fleet in design.fleets if n in fleet.species]
        if series.fleet is None:
            return Sampler()
        require_known(
            f"{key}.fleet", [series.fleet], fleets, f"fleet of {self._species.name} called"
        )
        by_year = [fleet_hazards(design, n, series.fleet, year) for year in self._years.tolist()]
        landed, discarded = np.swapaxes(by_year, 0, 1)
        if not series.holds.startswith("discard"):
            return Sampler("landings", series.fleet, landed)
        if not discarded.any():
            raise InputError(f"{key}: {series.fleet} discards nothing; give it a min_size_mm")
        return Sampler("discards", series.fleet, discarded)

    def _series_path(self, name: str, series: Series) -> Path:
        key = self._keys.key_of(name)
        return self._path(series.file, key if key == "catch_rates" else f"{key}.file")

    def _covered(self, areas: list[str], sampler: Sampler, path: Path) -> Array:
        """A mask of the ground that a series covers [area, place]."""
        places = self._places(areas)
        if sampler.kind == "survey":
            places = places & survey_of(self._design, self._n, sampler.gear).footprint
            if not places.any(axis=1).all():
                area = areas[places.any(axis=1).argmin()]
                raise InputError(
                    f'{path}: "{area}" is outside the areas of {sampler.gear}; correct one'
                )
        return places

    def _per_unit_of_effort(
        self, table: IndexTable, fleet: str, landings_kg: Array, path: Path
    ) -> Array:
        """The landings are all but exact, so effort says just what the catch rate would."""
        by_area = dict(zip(self._ground.regions, landings_kg, strict=False))
        by_area = (by_area if len(landings_kg) == len(self._ground.regions) else {}) | {
            ALL: landings_kg.sum(axis=0)
        }
        for area in table.areas:
            if area not in by_area:
                raise InputError(
                    f'{path}: "{area}" has no landings of its own; give effort as they are given'
                )
        fleets = [each.name for each in self._design.fleets if self._n in each.species]
        shares = [
            self._design.landed_shares(self._n, year)[fleets.index(fleet)]
            for year in range(len(self._years))
        ]
        kg = np.array([by_area[area] for area in table.areas]) * shares
        return np.where(kg > 0, kg / table.value, np.nan)

    def _has_no_stations(
        self, sampler: Sampler, surveys: list[RealSurvey], given: Array, name: str
    ) -> Array:
        """Marks the years in which this gear has no stations. A year's totals and sizes would count
        twice beside its own stations."""
        is_free = np.ones(len(self._years), bool)
        for survey in surveys if sampler.kind == "survey" else ():
            if survey.tows.name == sampler.gear:
                is_free[survey.tows.catches.year] = False
        if count := (given & ~is_free).sum():
            self.notes.append(
                f'{count} values of "{name}" are of years that have stations, and were left out.'
            )
        return is_free

    def index(
        self, name: str, series: Series, surveys: list[RealSurvey], landings_kg: Array
    ) -> YearlyIndex:
        sampler = self._sampler(name, series)
        path = self._series_path(name, series)
        units = "biomass"
        if series.survey:
            units = survey_of(self._design, self._n, sampler.gear).keys.units
        has_stations = any(series.survey == survey.tows.name for survey in surveys)
        is_per_tow = series.is_a_catch_rate and not series.is_relative
        table = read_index(
            path,
            list(self._ground.areas.masks),
            self._years,
            series,
            units=_units_of(series, is_by_weight=units == "biomass"),
            is_absolute=has_stations or is_per_tow or series.efficiency_log_sd is not None,
        )
        self._keep(table.notes, table.reading)
        value = table.value
        efficiency_log_sd = series.efficiency_log_sd
        if series.holds == "effort":
            value = self._per_unit_of_effort(table, sampler.gear, landings_kg, path)
        if has_stations:
            if efficiency_log_sd is not None:
                raise InputError(
                    f"{self._key}.{self._keys.key_of(name)}.efficiency_log_sd: these totals have "
                    "the efficiency of the survey's stations; remove it"
                )
            efficiency_log_sd = 0.0
        value = np.where(self._has_no_stations(sampler, surveys, value > 0, name), value, np.nan)
        return YearlyIndex(
            name=name,
            areas=table.areas,
            places=self._covered(table.areas, sampler, path),
            value=value,
            log_sd=np.where(value > 0, log_sd_from_cv(table.cv), np.nan),
            sampler=sampler,
            is_by_weight=units == "biomass",
            efficiency_log_sd=efficiency_log_sd,
            has_extra_variance=series.extra_variance,
            power=series.power,
            power_log_sd=series.power_log_sd,
            is_per_tow=is_per_tow,
        )

    def sizes(self, name: str, series: Series, surveys: list[RealSurvey]) -> SizeSamples:
        sampler = self._sampler(name, series)
        path = self._series_path(name, series)
        species = self._species
        table = read_sizes(path, self._ground.regions, self._years, series, species.edges[-1])
        self._keep(table.notes, table.reading)
        if not table.counts[..., table.edges[1:] > species.edges[0]].any():
            raise InputError(f"{path}: all its animals are under min_length_mm; check their unit")
        counts, classes = in_classes(table.counts, table.edges, species)
        counts = (
            counts * self._has_no_stations(sampler, surveys, counts.sum(axis=2) > 0, name)[:, None]
        )
        measured = counts.sum(axis=2)
        return SizeSamples(
            name=name,
            areas=table.areas,
            places=self._covered(table.areas, sampler, path),
            shares=ratio(counts, measured[..., None], 0),
            classes=classes,
            sample_size=np.nan_to_num(table.sample_size, nan=series.sample_size) * (measured > 0),
            sampler=sampler,
        )

    def gear_log_odds(self) -> tuple[Array, float]:
        """The log odds of the fleet's selectivity [year, size], and the width of the prior on their
        shift."""
        if not self._keys.fleet_selectivity_sd_mm:
            return np.zeros(0), 0.0
        key = f"{self._key}.fleet_selectivity_sd_mm"
        species = self._species
        gears = [catch for fleet in self._design.fleets if (catch := fleet.catches[self._n])]
        if not any(
            series.is_of_sizes and not series.survey for series in self._keys.all_series.values()
        ):
            raise InputError(f"{key}: needs a series of the fleet's sizes; add one, or remove it")
        log_odds = []
        widths = []
        for year in self._years.tolist():
            curve = gears[0].curve_in(year) if len(gears) == 1 else None
            if not (curve and curve.width_mm and curve.l50_mm is not None):
                raise InputError(
                    f"{key}: needs a single fleet, with an l50_mm and no dome; remove it"
                )
            log_odds.append((species.lengths[: species.sizes] - curve.l50_mm) / curve.width_mm)
            widths.append(abs(curve.width_mm))
        return np.array(log_odds), self._keys.fleet_selectivity_sd_mm / widths[-1]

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
    rates = [
        (index.places, index.value > 0)
        for index in history.indices
        if index.sampler.kind != "survey"
    ]
    sizes = [
        (samples.places, samples.sample_size > 0)
        for samples in history.size_samples
        if samples.sampler.kind != "survey"
    ]
    return [
        f"{count} of the {name} are of a place and year with no landings, and were left out."
        for name, sources in (("catch rates", rates), ("samples of sizes", sizes))
        for places, is_given in sources
        if (count := (is_given & ~(places @ is_fished)).sum())
    ]


def read_what_is_named(design: SeabedDesign, stock: str, files: Files) -> RealDataReader:
    """Reads the tables that are named, for a history whose others are still to come."""
    keys = design.histories.keys[design.stocks.index(stock)]
    reader = RealDataReader(design, stock, files)
    stand_in = np.ones((len(design.ground.regions), design.years.history))
    landings_kg = reader.landings_kg() if keys.landings_table.file else stand_in
    surveys = reader.surveys(only_named=True)
    for name, series in keys.all_series.items():
        if series.is_of_sizes:
            reader.sizes(name, series, surveys)
        else:
            reader.index(name, series, surveys, landings_kg)
    reader.gear_log_odds()
    return reader


def read_real_data(design: SeabedDesign, stock: str, files: Files) -> RealData:
    n = design.stocks.index(stock)
    ground = design.ground
    layout = design.layout(stock)
    assert layout.ground and layout.size_biology
    keys = design.histories.keys[n]
    key = f"seabed.species.{stock}.fitted"
    species = design.species[n]
    years = layout.years
    sizes = slice(design.species[n].sizes)
    values = 28 * min(keys.knots, len(ground.region)) * len(years) ** 2
    if keys.has_stations and values > MOST_VALUES:
        raise InputError(
            f"{key}.knots: with {len(years)} years, the fit would need over {values / 4e7:.0f} GB; "
            "use fewer knots or years"
        )

    reader = RealDataReader(design, stock, files)
    surveys = reader.surveys()
    landings_kg = reader.landings_kg()
    if landings_kg.any() and not layout.fleets:
        raise InputError(f"seabed.fleets: none catches {stock}; add the gear that landed it")
    has_sizes = any(survey.stations.counts.any() for survey in surveys)
    for name in ("growth_areas", "growth_era_log_sd"):
        if getattr(keys, name) and not has_sizes:
            raise InputError(f"{key}.{name}: needs a survey with sizes; remove it")
    series = keys.all_series
    indices = [
        reader.index(name, each, surveys, landings_kg)
        for name, each in series.items()
        if not each.is_of_sizes
    ]
    size_samples = [
        reader.sizes(name, each, surveys) for name, each in series.items() if each.is_of_sizes
    ]
    indices = [index for index in indices if (index.value > 0).any()]
    if not (surveys or indices):
        raise InputError(
            f"{key}: has no stations and no index; give a survey's tows, or add a series"
        )
    if not (surveys or landings_kg.any()):
        raise InputError(
            f"{key}.landings: are all zero, and nothing else gives the stock a size; check them"
        )
    gear_log_odds, gear_shift_sd = reader.gear_log_odds()
    has_own_prior = surveys or "mortality_field_log_sd" in keys.model_fields_set
    follows_its_spawners = (
        not (surveys or species.stock_recruit.is_flat) and keys.start == "unfished"
    )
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
            field_sd=keys.mortality_field_log_sd if has_own_prior else UNSEEN_DEATHS,
            most_field_sd=keys.max_mortality_log_sd or np.inf,
            start=keys.start,
            gear_shift_sd=gear_shift_sd,
        ),
        indices=indices,
        size_samples=[samples for samples in size_samples if samples.sample_size.any()],
        gear_log_odds=gear_log_odds,
        stock_recruit=species.stock_recruit if follows_its_spawners else None,
        spawning_step=species.spawning_step,
        growth_areas={name: ground.areas.masks[name] for name in keys.growth_areas},
        growth_table=reader.growth_table(),
        crowding=species.crowding.on_own_sizes(species.sizes) if species.crowding else None,
    )
    lacking = [] if has_sizes else [NO_SIZES if surveys else NO_STATIONS]
    return RealData(
        history=history,
        knots=keys.knots,
        places=np.concatenate([np.zeros((0, 2)), *(survey.places for survey in surveys)]),
        stations=[survey.stations for survey in surveys],
        notes=[*reader.notes, *lacking, *_left_unfitted(history)],
        readings=reader.readings,
    )
