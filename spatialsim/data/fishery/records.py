"""FisheryData: all that an assessment may see. Missing values are NaN.

Catches are in tonnes, numbers in thousands and weights in kg, or any other consistent units.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.data.fishery.seabed import GroundMap, SurveyStations
from spatialsim.data.fishery.yearly import YEARLY, Yearly

Units = Literal["biomass", "numbers"]


def log_sd_from_cv(cv: Any) -> Array:
    """σ = √ln(1 + CV²)"""
    return np.asarray(np.sqrt(np.log1p(np.square(cv))))


def cv_from_log_sd(log_sd: Any) -> Array:
    """CV = √(exp(σ²) − 1)"""
    return np.asarray(np.sqrt(np.expm1(np.square(log_sd))))


@dataclass(frozen=True, eq=False)
class Composition(Yearly):
    """Proportions [year, age or size] that sum to one, and their effective sample size [year].

    A year with no sample is all NaN.
    """

    proportions: Array = field(metadata=YEARLY)
    sample_size: Array = field(metadata=YEARLY)

    @property
    def sampled(self) -> Array:
        """The years with a sample."""
        return np.asarray((np.nansum(self.proportions, axis=1) > 0) & (self.sample_size > 0))


class GivenSelectivity(NamedTuple):
    """A block as a data file sets it up: its form, its starting values, and which are held."""

    form: str
    start: Array
    is_fixed: Array


class Handling(NamedTuple):
    """What becomes of the animals that a dredge meets, by size, given its selectivity s.

    Landings are in proportion to s × landed, and a series' catch to s × killed + incidental.
    """

    landed: Array
    killed: Array
    incidental: Any  # a number, or one for each of several series


@dataclass(frozen=True, eq=False)
class Coverage(Yearly):
    """Where a survey's index comes from, within its region.

    The region is cut into pieces by the footprints of all its surveys. km2, is_covered: [piece].
    tonnes_per_unit: [year, piece], the weight behind one unit of the index; NaN where it is not
    covered. is_lost: [year, piece], where it was kept out and counted the ground as empty.
    efficiency: its index over the stock that it selects on the ground that it covers.
    rest_is_empty: whether the user takes the ground that it does not reach as empty.
    """

    km2: Array
    is_covered: Array
    tonnes_per_unit: Array = field(metadata=YEARLY)
    is_lost: Array = field(metadata=YEARLY)
    efficiency: float
    rest_is_empty: bool


@dataclass(frozen=True, eq=False)
class DataSeries(Yearly):
    """The catches of one fleet, or the index of one survey, in one region.

    total, log_sd: [year]. A catch of zero is a year with no fishing; NaN is unknown.
    weight: [year, age], the mean weight of the animals caught.
    gear: series in different regions with the same gear may be pooled.
    timing: for an index, the fraction of the year at which it is taken.
    seasons: for a fleet, whether it fishes in each season; None for all year.
    age_range: the youngest and oldest age that it catches, if not all.
    ends_in_plus_group: its compositions' oldest age holds all older ones too.
    unknown_ages: [year, age], those that its total and its compositions leave out.
    mirrors: for a CPUE index, the fleet whose selectivity it has.
    members: for a pooled series, the share of each original series in it.
    step_shares: [year, step], for a fleet whose harvest comes at the start of each of some equal
    steps, after any spawning or survey and before natural deaths: the shares of its effort.
    dead: for landings, the same with the discards and incidental deaths added.
    gear_changes: the years in which its selectivity is known to change.
    efficiency: for a survey, its index over all that it selects in its region, if that is known.
    km2, coverage: for a survey of the seabed, the ground that it covers. A pooled one has only km2.
    tows_per_day: for a fleet that tows, and NaN if it is not known.
    landed_share, landed_share_at_age: for such dead catch, [year] and [year, age], by weight.
    """

    name: str
    region: str
    total: Array = field(metadata=YEARLY)
    log_sd: Array = field(metadata=YEARLY)
    weight: Array = field(metadata=YEARLY)
    ages: Composition | None = None
    sizes: Composition | None = None
    gear: str = ""
    units: Units = "biomass"
    composition_units: Units = "numbers"
    timing: float = 0.0
    seasons: tuple[bool, ...] | None = None
    age_range: tuple[int, int] | None = None
    mirrors: str | None = None
    members: Mapping[str, float] | None = None
    step_shares: Array | None = field(default=None, metadata=YEARLY)
    handling: Handling | None = None
    dead: "DataSeries | None" = None
    landed_share: Array | None = field(default=None, metadata=YEARLY)
    landed_share_at_age: Array | None = field(default=None, metadata=YEARLY)
    gear_changes: tuple[int, ...] = ()
    efficiency: float | None = None
    tows_per_day: float | None = None
    ends_in_plus_group: bool = False
    unknown_ages: Array | None = field(default=None, metadata=YEARLY)
    km2: float | None = None
    coverage: Coverage | None = None

    @property
    def landings(self) -> Array:
        """The total, less any discards and incidental deaths in it."""
        return self.total if self.landed_share is None else self.total * self.landed_share

    @property
    def landed_weight(self) -> Array:
        """What is landed for each animal in the catch: [year, age]."""
        share = self.landed_share_at_age
        return self.weight if share is None else self.weight * share

    @property
    def sources(self) -> Mapping[str, float]:
        return self.members or {self.name: 1.0}

    @property
    def last_known(self) -> int:
        """The place of its last year with a known total, or of the last year if none has."""
        return int(np.flatnonzero(~np.isnan(self.total) | np.isnan(self.total).all())[-1])

    def in_whole_years(self) -> Self:
        """The series for a model with no ages, in which a total that leaves some out is unknown."""
        if self.unknown_ages is None:
            return self
        return replace(self, total=np.where(self.unknown_ages.any(axis=1), np.nan, self.total))

    def _take(self, years: slice) -> Self:
        return replace(
            super()._take(years),
            ages=self.ages and self.ages._take(years),
            sizes=self.sizes and self.sizes._take(years),
            dead=self.dead and self.dead._take(years),
            coverage=self.coverage and self.coverage._take(years),
        )


@dataclass(frozen=True, eq=False)
class SizeBiology:
    """What is known of a species by size, for one step of `steps_per_year`.

    lengths_mm, weight (kg), maturity, natural_mortality (per year), recruit_sizes: [size].
    growth: [to size, from size]. recruit_steps: [step], the share of the year's recruits.
    """

    lengths_mm: Array
    weight: Array
    maturity: Array
    natural_mortality: Array
    growth: Array
    recruit_sizes: Array
    recruit_steps: Array


@dataclass(frozen=True, eq=False)
class Logbook(Yearly):
    """One gear's tows [year, block] and their recorded catch in kg, by statistical block.

    block_regions and block_areas_km2 are [block]. effort: [year], all its tows. The years of a
    fitted history have no logbook, but have the tows that their landings would have taken.
    """

    gear: str
    tows: Array = field(metadata=YEARLY)
    catch_kg: Array = field(metadata=YEARLY)
    block_regions: tuple[str, ...]
    block_areas_km2: Array
    timing: float
    effort: Array | None = field(default=None, metadata=YEARLY)


@dataclass(frozen=True, eq=False)
class Covariate(Yearly):
    """An environmental series: observed values and their standard errors, [year]."""

    value: Array = field(metadata=YEARLY)
    standard_error: Array = field(metadata=YEARLY)


@dataclass(frozen=True, eq=False)
class Tags(Yearly):
    """Cohorts of tags, released on 1 January.

    released, sample_size: [year, region, age]; the sample size is the cohort's weight in a fit.
    recovered: [year, region, age, years at liberty, fleet], the numbers reported. Years at
    liberty count from zero; those after the last year of data are NaN.
    """

    released: Array = field(metadata=YEARLY)
    recovered: Array = field(metadata=YEARLY)
    sample_size: Array = field(metadata=YEARLY)

    def _take(self, years: slice) -> Self:
        tags = super()._take(years)
        count = len(tags.released)
        liberty = tags.recovered.shape[3]
        later = np.add.outer(np.arange(count), np.arange(liberty)) >= count
        return replace(
            tags, recovered=np.where(later[:, None, None, :, None], np.nan, tags.recovered)
        )


@dataclass(frozen=True, eq=False, repr=False)
class FisheryData(Yearly):
    """All that an assessment may see: catches, indices, compositions, tags and biology.

    Missing values are NaN. Catches are in tonnes, numbers in thousands and weights in kg, or in any
    other consistent units. Data with no ages have a single age, of weight one.

    Attributes:
        years: The years, in order.
        regions: The names of the regions.
        fleets: A series for each gear in each region. Each has a ``name``, a ``region``, a
            ``total`` and its ``log_sd`` by year, a mean ``weight`` [year, age], and any
            compositions of ``ages`` and ``sizes``, with their ``proportions`` and ``sample_size``.
            A fleet's total is its dead catch, and its ``landings`` are the part that was landed.
        surveys: The same for each survey in each region, with its ``timing`` in the year.
        natural_mortality: Per year, as an array [year, region, age]. The last age is a plus group.
        maturity: In the same form.
        spawning_weight: In the same form.
        spawning_time: The fraction of the year before spawning.
        season_lengths: The fractions of a year that the seasons last.
        size_biology: On the seabed, growth, weight, maturity and mortality by size.
        logbooks: On the seabed, each gear's tows and catch by statistical block.
        covariates: Environmental series with their standard errors, by name.
        tags: Any tags that were released and recovered.
        hints: Settings that came with a data file, such as an ASAP3 file's selectivity blocks.
        notes: What the user should know about how the data were read.
        region_members: After regrouping, the share of each original region in each region. If a
            boundary has moved, these are the last year's.
        readings: Which columns of which files gave the data.
        ground: On the seabed, a map of the ground. It keeps the seabed's own regions.
        stations: On the seabed, each survey's tows.
        recruit_age: The true age of the first age class.
        yearly_members: If a boundary has moved, ``region_members`` by year.
        region_km2: On the seabed, the size of each of its own regions.

    Example:
        >>> model = spatialsim.start(small_scenario)
        >>> model.advance()
        >>> model.observations("fish")
        FisheryData(years 1-1, ages 1-8+, regions [1], fleets [trawl], surveys [spring])
    """

    years: Array = field(metadata=YEARLY)
    regions: tuple[str, ...]
    fleets: tuple[DataSeries, ...]
    surveys: tuple[DataSeries, ...]
    natural_mortality: Array = field(metadata=YEARLY)
    maturity: Array = field(metadata=YEARLY)
    spawning_weight: Array = field(metadata=YEARLY)
    spawning_time: float = 0.0
    season_lengths: tuple[float, ...] = (1.0,)
    size_biology: SizeBiology | None = None
    logbooks: tuple[Logbook, ...] = ()
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    tags: Tags | None = None
    hints: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    region_members: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    readings: tuple[str, ...] = ()
    ground: GroundMap | None = None
    stations: tuple[SurveyStations, ...] = ()
    recruit_age: int = 1
    yearly_members: Mapping[str, Mapping[str, Mapping[int, float]]] = field(default_factory=dict)
    region_km2: Mapping[str, float] = field(default_factory=dict)

    def sources_by_year(self, region: str) -> dict[str, Array]:
        """The share [year] of each original region in this one."""
        yearly = self.yearly_members.get(region, {})
        return {
            name: np.array([yearly.get(name, {}).get(year, share) for year in self.years.tolist()])
            for name, share in self.sources(region).items()
        }

    def sources(self, region: str) -> Mapping[str, float]:
        return self.region_members.get(region, {region: 1.0})

    def region_of_places(self) -> Array:
        """For each place of the ground, the region that has most of its data; or −1 for none."""
        assert self.ground
        names = self.ground.regions
        shares = np.array([[self.sources(r).get(old, 0) for old in names] for r in self.regions])
        return np.where(shares.any(axis=0), shares.argmax(axis=0), -1)[self.ground.region]

    @property
    def age_count(self) -> int:
        return int(self.maturity.shape[-1])

    @property
    def ages(self) -> Array:
        """What keys and outputs call the age classes."""
        return np.arange(self.age_count) + int(self.hints.get("first_age_name", 1))

    def between(self, first: int, last: int) -> Self:
        """The data of these years, both included."""
        years = slice(max(first - int(self.years[0]), 0), max(last - int(self.years[0]) + 1, 0))
        return replace(
            self._take(years),
            fleets=tuple(series._take(years) for series in self.fleets),
            surveys=tuple(series._take(years) for series in self.surveys),
            logbooks=tuple(logbook._take(years) for logbook in self.logbooks),
            covariates={name: series._take(years) for name, series in self.covariates.items()},
            tags=self.tags and self.tags._take(years),
            ground=self.ground and self.ground._take(years),
            stations=tuple(stations.during(self.years[years], years) for stations in self.stations),
        )

    def totals(self) -> pd.DataFrame:
        """Catches and indices as one long table."""
        kinds = [("catch", s) for s in self.fleets] + [("index", s) for s in self.surveys]
        tables = [
            pd.DataFrame(
                {"kind": kind, "name": series.name, "region": series.region, "year": self.years}
                | {"value": series.total, "log_sd": series.log_sd}
            )
            for kind, series in kinds
        ]
        return pd.concat(tables, ignore_index=True)

    def __repr__(self) -> str:
        fleets, surveys = (
            ", ".join(s.name for s in group) for group in (self.fleets, self.surveys)
        )
        return (
            f"FisheryData(years {self.years[0]}-{self.years[-1]}, ages 1-{self.age_count}+, "
            f"regions [{', '.join(self.regions)}], fleets [{fleets}], surveys [{surveys}])"
        )
