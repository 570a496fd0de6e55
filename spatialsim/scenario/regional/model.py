"""The scenario's table for the regional operating model, with its fleets and surveys."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spatialsim.scenario.closures import Closure
from spatialsim.scenario.regional.movement import Seasons, season_lengths
from spatialsim.scenario.regional.stocks import (
    Biology,
    ByAge,
    ByYear,
    Stock,
    TrueCovariate,
    TrueMovement,
    Variation,
)
from spatialsim.scenario.seabed.species import Curve
from spatialsim.scenario.section import (
    ALL,
    Count,
    Family,
    LogSd,
    Name,
    NonNegative,
    Positive,
    SampleSize,
    Section,
    Share,
    check_names,
    invalid,
)


class FishingHistory(Section):
    """A shape for the history of F."""

    shape: Literal["constant", "up-down", "down-up", "high-low", "low-high"]
    """Constant at `high`; two straight ramps; or a step."""
    low: NonNegative = 0
    """The lowest F."""
    high: NonNegative
    """The highest F."""
    turn: Share = 0.5
    """How far through the history the ramps meet, or the step comes."""
    log_sd: LogSd = 0
    """Lognormal noise with a mean of one."""
    noise_on: Literal["f", "ramp"] = "f"
    """The noise multiplies F, or only the distance along the current ramp."""
    shared_noise: bool = False
    """Whether fleets with this set meet the same noise."""


class Sampled(Section):
    """What fleets and surveys share."""

    region: Name | None = None
    """By default the region of its name, or the only one."""
    selectivity: ByAge | Curve = 1
    """A curve in age or in length, values by age, or a row of those for each year."""
    selectivity_variation: Variation | None = None
    """Random effects on the logits of the curve's parameters (as shares of the oldest age), or of
    the values."""
    weight_kg: ByAge | None = None
    """Its own weight at age."""
    cv: ByYear = 0.1
    """The CV of its total: one value, or one for each year."""
    log_sd: LogSd | None = None
    """Or the log standard deviation."""
    sample_size: SampleSize | Annotated[list[SampleSize], Field(min_length=1)] = 100
    """Of its age composition: one value, or one for each year. With 0 there is none."""
    compositions: Family = "multinomial"
    """The distribution of its compositions."""
    dispersion: Positive = 1
    """That distribution's parameter, as the assessment defines it."""
    composition_correlation: Annotated[float, Field(ge=0, lt=1)] = 0.5
    """For the AR(1) logistic-normal: the correlation between neighbouring ages."""


class RegionalFleet(Sampled):
    """A fleet: one gear in one region."""

    gear: Name = "fleet"
    """Fleets of one gear are pooled when regions are merged."""
    history_f: ByYear | FishingHistory
    """Its full F: one value, one for each history year, or a shape."""
    seasons: list[Count] | None = None
    """The seasons in which it fishes. By default, all."""
    units: Literal["biomass", "numbers"] = "biomass"
    """The units in which its catch is reported. Advice is always in tonnes."""
    reported_share: ByYear = 1
    """Misreporting: the share of its catch that is reported; one value, or one for each year."""
    price_per_kg: NonNegative = 1
    """For its revenue."""
    cost_per_f: NonNegative = 0
    """The cost of a year's fishing at a full F of one, in the units of the price."""


class RegionalSurvey(Sampled):
    """A survey of one region."""

    gear: Name = "survey"
    """Surveys of one gear are pooled when regions are merged."""
    catchability: Positive = 0.2
    """Its catchability."""
    catchability_variation: Variation | None = None
    """Random effects on its log."""
    timing: Share = 0.5
    """The fraction of the year before it."""
    units: Literal["biomass", "numbers"] = "numbers"
    """The units of its index."""
    interval_years: Count = 1
    """It runs in the first year, or the last of its `years`, and then at this interval."""
    years: list[int] | None = None
    """The years of the history in which it ran."""
    last_year: int | None = None
    """It never runs after this year."""

    def runs_in(self, year: int, history: range) -> bool:
        if self.last_year is not None and year > self.last_year:
            return False
        if self.years is not None and (year in history or year in self.years):
            return year in self.years
        return (year - max(self.years or [history.start])) % self.interval_years == 0


class Tagging(Section):
    """Tags go out each 1 January, to regions and ages in proportion to the surveys' true catch."""

    share_tagged: Share | None = None
    """The share of all fish that is tagged each year."""
    tags_per_year: Positive | None = None
    """Or their number."""
    interval_years: Count = 1
    """They go out in the first year and then at this interval."""
    years_followed: Annotated[int, Field(ge=1, le=50)] = 5
    """The years in which a cohort's recoveries are counted."""
    reporting_rate: Share | dict[Name, Share] = 1
    """The share of recovered tags that is reported, or each fleet's."""
    loss_per_year: NonNegative = 0
    """The instantaneous rate at which tags are shed."""
    overdispersion: Annotated[float, Field(ge=1)] = 1
    """The variance of recoveries over that of a multinomial."""
    sample_size: Annotated[int, Field(ge=1, le=10**9)] | None = None
    """Or the effective size of every cohort, whatever its number of tags."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("share_tagged", "tags_per_year")
        return self


class Regional(Section):
    """Fish that move, by age and region. Numbers are thousands, weights kg and catches tonnes."""

    name: Name = "fish"
    """What results call the stocks together."""
    regions: Annotated[list[Name], Field(min_length=1, max_length=50)] = ["1"]
    """The regions. One in which no stock spawns is a sink."""
    ages: Annotated[int, Field(ge=2, le=200)]
    """The oldest age, which is a plus group."""
    recruit_age: Annotated[int, Field(ge=0, le=30)] = 1
    """The true age of the youngest class, which comes from the spawners of so many years before.
    Other keys and the outputs still call that class age 1."""
    seasons: Seasons = 1
    """The number of seasons, or their lengths as fractions of a year."""
    spawning_time: Share = 0
    """The fraction of the year before spawning."""
    population: Literal["panmictic", "one-stock", "natal-homing", "metapopulation"] = (
        "metapopulation"
    )
    """One stock that mixes fully each season; one stock whose recruits are shared among regions
    (spatial heterogeneity); stocks that go home to spawn; or stocks that spawn wherever they
    are."""
    stocks: Annotated[dict[Name, Stock], Field(min_length=1)]
    """The stocks, by name."""
    biology: Biology = Biology()
    """Biology, unless a region or a stock has its own."""
    region_biology: dict[Name, Biology] = Field(default={})
    """Biology by region."""
    mortality_variation: Variation | dict[Name, Variation] | None = None
    """Random effects on log natural mortality: shared, or by region."""
    movement: TrueMovement | None = None
    """How fish move between the regions. By default they stay put."""
    fleets: Annotated[dict[Name, RegionalFleet], Field(min_length=1)]
    """The fleets, by name."""
    surveys: dict[Name, RegionalSurvey] = Field(default={})
    """The surveys, by name."""
    covariates: dict[Name, TrueCovariate] = Field(default={})
    """Environmental series, by name."""
    tagging: Tagging | None = None
    """A tagging programme."""
    ageing_error: NonNegative | list[list[NonNegative]] = 0
    """The CV of a read age, or a matrix[true][read] whose rows sum to one."""
    closures: list[Closure] = Field(default=[])
    """Closures that hold in the history and under every procedure."""
    deviations: str | None = None
    """A table (stock, region, year, age, deviation) of log deviations of numbers to use in place of
    random ones."""
    effects: str | None = None
    """A table (process, name, year, position, value) of other random effects to use in place of
    random ones, as `spatialsim fit` writes it. Later years go on from its last."""
    bias_correction: bool = False
    """Give lognormal deviations of numbers, and observation errors, a mean of one."""
    max_f: Positive = 10
    """The highest F of any fleet."""

    def region_of(self, name: str, series: Sampled) -> str:
        return series.region or (name if len(self.regions) > 1 else self.regions[0])

    def homes(self, name: str) -> list[str]:
        alone = len(self.stocks) == 1 and (
            len(self.regions) == 1 or self.population in ("panmictic", "one-stock")
        )
        return self.stocks[name].spawning_regions or (self.regions if alone else [name])

    @model_validator(mode="after")
    def _check(self) -> Self:
        if ALL in self.regions or len(set(self.regions)) < len(self.regions):
            raise invalid("regions", f'should be different names, and none "{ALL}"')
        if self.population in ("panmictic", "one-stock") and len(self.stocks) > 1:
            raise invalid(
                "stocks", f'there are {len(self.stocks)}, but "{self.population}" has one'
            )
        if self.population == "panmictic" and self.movement:
            raise invalid(
                "movement", 'a panmictic stock mixes fully; remove it, or use "one-stock"'
            )
        self._check_stocks()
        self._check_names_of_regions()
        self._check_fleets()
        return self

    def _check_stocks(self) -> None:
        taken: list[str] = []
        for name, stock in self.stocks.items():
            key = f"stocks.{name}"
            homes = self.homes(name)
            check_names(f"{key}.spawning_regions", homes, self.regions, "region")
            check_names(
                f"{key}.recruit_shares", stock.recruit_shares or [], homes, "spawning region"
            )
            if isinstance(stock.first_numbers, dict):
                check_names(f"{key}.first_numbers", stock.first_numbers, self.regions, "region")
            if self.population == "natal-homing" and len(homes) > 1:
                raise invalid(f"{key}.spawning_regions", "under natal homing, give one region")
            if self.population == "metapopulation" and set(homes) & set(taken):
                raise invalid(
                    f"{key}.spawning_regions", 'another stock spawns there; use "natal-homing"'
                )
            taken += homes
        if len({stock.recruitment.curve for stock in self.stocks.values()}) > 1:
            raise invalid("stocks", "have different recruitment curves; give all the same kind")

    def _check_names_of_regions(self) -> None:
        check_names("region_biology", self.region_biology, self.regions, "region")
        if isinstance(self.mortality_variation, dict):
            check_names("mortality_variation", self.mortality_variation, self.regions, "region")
        for source, by_destination in (
            self.movement.variation_by_flow if self.movement else {}
        ).items():
            check_names(
                "movement.variation_by_flow", [source, *by_destination], self.regions, "region"
            )
        groups: dict[str, dict[str, Sampled]] = {
            "fleets": dict(self.fleets),
            "surveys": dict(self.surveys),
        }
        for kind, group in groups.items():
            for name, series in group.items():
                check_names(
                    f"{kind}.{name}.region", [self.region_of(name, series)], self.regions, "region"
                )

    def _check_fleets(self) -> None:
        seasons = len(season_lengths(self.seasons))
        for name, fleet in self.fleets.items():
            if max(fleet.seasons or [0]) > seasons:
                raise invalid(f"fleets.{name}.seasons", f"there are only {seasons} seasons")
        if self.tagging and isinstance(self.tagging.reporting_rate, dict):
            check_names("tagging.reporting_rate", self.tagging.reporting_rate, self.fleets, "fleet")
