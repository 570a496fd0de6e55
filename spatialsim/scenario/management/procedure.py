"""The scenario's tables for a management procedure: data, assessment, rule and quotas."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from spatialsim.scenario.closures import Closure
from spatialsim.scenario.plugins import Plugin
from spatialsim.scenario.seabed.species import Growth
from spatialsim.scenario.seabed.surveys import SurveyChange
from spatialsim.scenario.section import (
    Count,
    LogSd,
    Name,
    NonNegative,
    Positive,
    Section,
    Share,
    invalid,
)

Structure = Literal["pooled", "fleets-as-areas", "separate", "spatial"]
Groups = dict[Name, Annotated[list[Name], Field(min_length=1)]]
PartShare = Annotated[float, Field(ge=0, lt=1)]
FromYears = Positive | Annotated[dict[int, Positive], Field(min_length=1)]


class Misplaced(Section):
    """A boundary drawn in the wrong place."""

    source: Name
    """The region that loses data."""
    to: Name
    """The region that gains them."""
    share: PartShare | Annotated[dict[int, PartShare], Field(min_length=1)]
    """The share of the source's catches and indices that moves. In a table by year, each share
    holds from its year on, and nothing moves before the first."""


class DroppedYears(Section):
    """Some years of a fleet's or a survey's data, which are treated as missing."""

    fleet: Name | None = None
    """The fleet, or a gear."""
    survey: Name | None = None
    """Or the survey, or a gear."""
    years: Annotated[list[int], Field(min_length=1)] | None = None
    """The years."""
    first_year: int | None = None
    """Or the first of a run of years. By default, it starts with the data."""
    last_year: int | None = None
    """The last of that run. By default, it has no end."""
    only: Literal["total", "compositions", "ages", "sizes"] | None = None
    """What is dropped. By default, the total and the compositions both are."""

    def includes(self, year: int) -> bool:
        if self.years:
            return year in self.years
        is_late_enough = self.first_year is None or year >= self.first_year
        return is_late_enough and (self.last_year is None or year <= self.last_year)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("survey", "fleet")
        self._one_of("years", "first_year", required=self.last_year is None)
        self._one_of("years", "last_year", required=False)
        return self


class DataStep(Section):
    """What happens to the observations on their way to the assessment."""

    merge_regions: Groups = Field(default={})
    """New regions, each a list of old ones. Their fleets and surveys are pooled by gear."""
    merge_fleets: Groups = Field(default={})
    """New fleets, each a list of old ones."""
    merge_surveys: Groups = Field(default={})
    """New surveys, each a list of old ones."""
    drop_regions: list[Name] = Field(default=[])
    """Regions to leave out, with their fleets and surveys."""
    drop_fleets: list[Name] = Field(default=[])
    """Fleets to leave out."""
    drop_surveys: list[Name] = Field(default=[])
    """Surveys to leave out."""
    drop_years: list[DroppedYears] = Field(default=[])
    """Years of a series, or of its compositions, to leave out."""
    misplaced: list[Misplaced] = Field(default=[])
    """Misplaced boundaries."""
    window_years: Annotated[int, Field(ge=2)] | None = None
    """Use only the latest years. By default the window grows."""
    lag_years: Annotated[int, Field(ge=0)] = 0
    """The latest years are not yet available."""
    index: Literal[
        "survey", "geostatistical", "nominal-cpue", "standardised-cpue", "area-weighted-cpue"
    ] = "survey"
    """The abundance index that the assessment gets."""
    other_deaths: Literal["counted", "hidden"] = "counted"
    """Whether discards and incidental deaths are in the catch that the assessment gets."""
    use_tags: bool = True
    """Whether the assessment gets any tag data."""
    pool_indices: Literal["sum", "catch", "equal"] = "sum"
    """Pooled indices are summed, or averaged with catch weights or equal weights."""
    pool_compositions: Literal["numbers", "totals", "equal"] = "numbers"
    """Pooled compositions are weighted by the numbers behind them, by the series' totals in
    their own units, or equally."""
    pool_biology: Literal["equal", "catch", "survey"] = "survey"
    """The weights of regions in pooled weight, maturity and mortality."""
    pool_errors: Literal["derived", "kept"] = "derived"
    """Pooled CVs and sample sizes are derived from those of the parts, or stay at their mean."""
    catch_cv: FromYears | None = None
    """The CV that the assessment is told for catches, in place of the data's. In a table by year,
    each value holds from its year on, and earlier years keep the data's."""
    index_cv: FromYears | None = None
    """The same for indices. A CPUE index has 0.2 unless this is given."""
    catch_sample_size: FromYears | None = None
    """The sample size that it is told for catch compositions, in the same forms."""
    index_sample_size: FromYears | None = None
    """The same for index compositions."""
    tag_sample_size: Positive | None = None
    """The same for each tag cohort."""


class Apportionment(Section):
    """How advice is shared among fleets and regions."""

    by: Literal[
        "assessment",
        "survey",
        "survey-and-gear-catch",
        "equal",
        "gear-equal",
        "region-catch",
        "gear-catch",
        "region-gear-catch",
        "fleet-catch",
        "weights",
        "none",
    ] = "assessment"
    """The rule; docs/management.md defines each."""
    years: Count = 3
    """The recent years over which catches or indices are averaged."""
    surveys: list[Name] | None = None
    """The surveys to use. By default, all."""
    fleet_weights: dict[Name, NonNegative] | None = None
    """For `weights`: by fleet."""
    region_weights: dict[Name, NonNegative] | None = None
    """For `weights`: by region, shared equally among its fleets."""

    @property
    def is_as_advised(self) -> bool:
        """Says whether it leaves each fleet's share to the advice."""
        return self.by in ("assessment", "none")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("fleet_weights", "region_weights", required=self.by == "weights")
        weights = self.fleet_weights or self.region_weights
        if self.by != "weights" and weights:
            raise invalid("by", 'should be "weights" when weights are given')
        if self.by == "weights" and not sum((weights or {}).values()):
            raise invalid("", "the weights are all zero; make one positive")
        return self


class Implementation(Section):
    """Error between the advice and what the fleets try to take, by fleet and year."""

    error: Literal["constant", "lognormal", "normal", "uniform"] = "constant"
    """The distribution of the multiplier."""
    factor: NonNegative = 1
    """Its mean."""
    spread: LogSd = 0
    """Its log standard deviation, CV, or relative half-width, in that order."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.error == "constant" and self.spread:
            raise invalid("error", "should name a distribution when spread is given")
        return self


class Misspecification(Section):
    """What the assessment and the rule are told, in place of the truth."""

    natural_mortality_per_year: Positive | dict[Name, Positive] | None = None
    """One M for all ages and sizes; or one for each species."""
    natural_mortality_factor: Positive | None = None
    """Or the true M times this."""
    growth: Growth | dict[Name, Growth] | None = None
    """On the seabed: the growth, or each species'. Weight and maturity at age follow it."""
    weight_factor: Positive | list[Positive] = 1
    """The true weights at age times this: one factor, or one for each age."""
    efficiency_factor: Positive = 1
    """The surveys' true efficiency, or catchability, times this."""
    ageing_error: NonNegative | list[list[NonNegative]] = 0
    """Ages are misread: the CV of a read age, or a matrix[true][read] whose rows sum to one."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("natural_mortality_per_year", "natural_mortality_factor", required=False)
        return self


class FitDiagnostics(Section):
    """Checks on each converged fit in the loop. They go into fits.csv, and rules can read them."""

    standard_errors: bool = False
    """Keep the standard errors of the logs of the last year's SSB, F and recruitment."""
    retrospective_peels: Annotated[int, Field(ge=0, le=20)] = 0
    """Refit with up to this many of the last years removed, and keep Mohn's rho."""
    residuals: bool = False
    """Keep a summary of the standardised residuals."""
    rho_adjustment: Literal["never", "always", "outside-interval"] = "never"
    """Whether the rule sees the last year's stock divided by 1 + Mohn's rho of SSB. The third
    choice adjusts only when that moves SSB outside its 90% interval."""

    @property
    def wants_errors(self) -> bool:
        return self.standard_errors or self.rho_adjustment == "outside-interval"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rho_adjustment != "never" and not self.retrospective_peels:
            raise invalid("retrospective_peels", "is 0, but rho_adjustment needs some; give 5")
        return self


class GearRule(Section):
    """On the seabed: a change that a procedure makes to the fleets' gear."""

    min_size_mm: NonNegative | dict[Name, NonNegative] | None = None
    """The new minimum size, or one for each species."""
    max_size_mm: Positive | dict[Name, Positive] | None = None
    """The new maximum size, or one for each species. With a minimum, it makes a slot."""
    areas: Annotated[list[Name], Field(min_length=1)] | None = None
    """The regions, zones or named areas in which those sizes hold. By default, all the ground."""
    ring_mm: Positive | None = None
    """The new ring size. Selectivity's lengths grow in proportion to it, from the fleet's own."""
    fleets: list[Name] | None = None
    """The fleets that it binds. By default, all that catch the procedure's species."""
    first_year: int | None = None
    """When it starts. By default, with management."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_size_mm is None and self.max_size_mm is None and self.ring_mm is None:
            raise invalid("min_size_mm", "missing; give it, max_size_mm or ring_mm")
        if self.areas and self.ring_mm:
            raise invalid("areas", "are for size limits; give ring_mm a table of its own")
        return self


class InSeason(Section):
    """On the seabed: what shuts an area for the rest of a year. The areas are those that have
    quotas. A table gives each its own value."""

    min_kg_per_tow: Positive | dict[Name, Positive] | None = None
    """An area shuts to a fleet when its catch rate there, so far that year, falls below this."""
    bycatch_numbers: dict[Name, NonNegative | dict[Name, NonNegative]] = Field(default={})
    """Caps on the numbers that all fleets catch in a year, by the name of a species or of a fleet's
    `bycatch_per_tow`. One number is for the whole ground."""


class Procedure(Section):
    """One way to manage the fishery."""

    description: str = ""
    """A sentence for the report. By default, one is made from the other keys."""
    assessment: Plugin | None = None
    """The assessment. A rule such as constant catch needs none."""
    rule: Plugin | None = None
    """The control rule. With none, fishing goes on as in the last year of the history."""
    structure: Structure = "pooled"
    """One fit to pooled data; one fit with each region's fleets and surveys kept apart; one fit
    for each region; or one fit that sees the regions, which is the spatiotemporal model's
    default."""
    interval_years: Count = 1
    """The years between assessments."""
    surveys: dict[Name, SurveyChange] = Field(default={})
    """On the seabed: the surveys that it changes or adds."""
    data: DataStep = DataStep()
    """Changes to the data."""
    told: Misspecification = Misspecification()
    """Wrong biology, a wrong efficiency, and misread ages."""
    diagnostics: FitDiagnostics = FitDiagnostics()
    """Standard errors, Mohn's rho and residuals for each fit, and any rho adjustment."""
    apportionment: Apportionment = Apportionment()
    """How advice is shared out."""
    implementation: Implementation = Implementation()
    """Implementation error."""
    max_increase: NonNegative | None = None
    """The largest relative rise in total advice from one year to the next."""
    max_decrease: Share | None = None
    """The largest relative fall."""
    closures: list[Closure] = Field(default=[])
    """Closures that this procedure adds."""
    gear: GearRule | list[GearRule] | None = None
    """The size limits or the ring size that it brings in. Of a list, the later overrule."""
    in_season: InSeason = InSeason()
    """Closures within a year, on a low catch rate or a cap on bycatch."""
    species: list[Name] | None = None
    """The species that it manages. The others go on as in the last year of the history."""
    timeout_seconds: Positive = 600
    """An assessment or rule that takes longer has failed."""

    @property
    def gear_rules(self) -> list[GearRule]:
        return [self.gear] if isinstance(self.gear, GearRule) else self.gear or []

    @model_validator(mode="before")
    @classmethod
    def _geostatistical_if_asked(cls, table: Any) -> Any:
        surveys = table.get("surveys") if isinstance(table, dict) else None
        changes = surveys.values() if isinstance(surveys, dict) else ()
        is_asked = any(
            isinstance(change, dict) and change.get("lost_ground") == "geostatistical"
            for change in changes
        )
        if not (is_asked and isinstance(data := table.get("data", {}), dict)):
            return table
        if data.get("index", "geostatistical") != "geostatistical":
            raise invalid("data.index", 'conflicts with lost_ground = "geostatistical"; remove it')
        return table | {"data": data | {"index": "geostatistical"}}

    @model_validator(mode="before")
    @classmethod
    def _spatial_by_default(cls, table: Any) -> Any:
        assessment = table.get("assessment") if isinstance(table, dict) else None
        if isinstance(assessment, dict) and assessment.get("method") == "spatiotemporal":
            return {"structure": "spatial"} | table
        return table


class Reference(Section):
    """Which reference points, and the averages behind them and behind projections."""

    basis: Literal["spr", "msy"] = "spr"
    """FX%, or FMSY."""
    spr_percent: Annotated[float, Field(gt=0, lt=100)] = 40
    """The X in FX%."""
    average_years: Count = 5
    """The latest years over which biology, movement and the pattern of F are averaged."""
    recruitment_years: Count | None = None
    """The latest years over which recruitment is averaged. By default, all."""
    weighting: Literal["recruitment", "catch", "survey"] | list[NonNegative] = "recruitment"
    """The weights of stocks in FX%: by mean recruitment, by the recent catch or index in their
    spawning regions, or as listed."""
    by_region: bool = False
    """For an age model that sees several regions: each has its own F. Together they leave X% of the
    unfished SSB in every region with spawners, or else give the highest total catch."""
    climate: Literal["baseline", "current"] = "baseline"
    """With "current", perfect knowledge uses the rates of the coming year's climate. An assessment,
    which is not told of the climate, uses the recruitment of its last `average_years`."""

    @property
    def years_of_recruitment(self) -> int | None:
        """The latest that are averaged, or None for all."""
        return self.recruitment_years or (self.average_years if self.climate == "current" else None)
