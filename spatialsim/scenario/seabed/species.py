"""The scenario's tables for a species that stays put."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spatialsim.scenario.plugins import UserFunction
from spatialsim.scenario.seabed.climate import Response, YearlySurface
from spatialsim.scenario.seabed.fitted import Fitted
from spatialsim.scenario.seabed.places import Where
from spatialsim.scenario.seabed.tables import SurveyTable
from spatialsim.scenario.section import (
    EVERY_MONTH,
    Month,
    Months,
    NonNegative,
    Positive,
    Section,
    invalid,
)

FITTED_RECRUITMENT = ("unfished_per_m2", "unfished_biomass_t", "depth_preference", "habitat")


class Curve(Section):
    """A logistic curve in length."""

    l50_mm: float
    """The length at which it reaches a half."""
    l95_mm: float
    """The length at which it reaches 0.95."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.l95_mm == self.l50_mm:
            raise invalid("l95_mm", "equals l50_mm; make it a little larger")
        return self


class InverseLogistic(Section):
    """A year's mean growth, which falls with length as abalone's does (Haddon, Mundy and Tarbath
    2008, Fishery Bulletin 106)."""

    max_increment_mm: Positive
    """That of the smallest animals."""
    l50_mm: Positive
    """The length at which it is down to a half."""
    l95_mm: Positive
    """The length at which it has fallen by 95%."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.l95_mm - self.l50_mm <= 0.75 * self.max_increment_mm:
            raise invalid(
                "l95_mm",
                "should be above l50_mm by over 0.75 of max_increment_mm, or small animals "
                "would overtake larger ones",
            )
        return self


class Growth(Section):
    """Growth by a random increment, whose mean follows von Bertalanffy's curve, an inverse
    logistic or your own function; or else a transition matrix."""

    linf_mm: Positive | None = None
    """The asymptotic length."""
    k_per_year: Positive | None = None
    """The growth rate."""
    linf_sd_mm: NonNegative = 0
    """How much single animals differ in their asymptotic length. Above zero, some pass linf_mm."""
    increments: Literal["lognormal", "gamma", "normal"] = "lognormal"
    """The distribution of the increment in one step."""
    spread: Annotated[float, Field(ge=0.01, le=2)] = 0.15
    """The increment's log standard deviation if lognormal, and otherwise its CV."""
    matrix: list[list[NonNegative]] | None = None
    """Your own matrix for one step: matrix[to][from], with columns that sum to one."""
    inverse_logistic: InverseLogistic | None = None
    """Or that curve, in place of von Bertalanffy's."""
    mean_increment: UserFunction | None = None
    """Or your own function of `length_mm` and `years`, which gives the mean growth in mm."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("linf_mm", "matrix", "mean_increment", "inverse_logistic")
        self._one_of("k_per_year", "matrix", "mean_increment", "inverse_logistic")
        if self.linf_sd_mm > (self.linf_mm or 0) / 3:
            raise invalid("linf_sd_mm", "should be at most a third of linf_mm")
        if self.matrix is not None:
            if any(len(row) != len(self.matrix) for row in self.matrix):
                raise invalid("matrix", "is not square; give one row and one column for each size")
            for size, column in enumerate(zip(*self.matrix, strict=True), start=1):
                if abs(sum(column) - 1) > 1e-3:
                    raise invalid(
                        "matrix",
                        f"column {size} sums to {sum(column):.4g}, not 1; "
                        "rows are destinations, so it may need transposing",
                    )
        return self


class DeepGrowth(Growth):
    """Growth from some depth down."""

    deeper_than_m: Positive
    """The depth from which this growth applies."""


class LocalGrowth(Where, Growth):
    """Growth in some areas, or where a covariate lies between limits."""


class Weight(Section):
    """Weight in kg at a length L in mm."""

    a_kg: Positive | None = None
    """The factor in a·L^b."""
    b: Positive = 3
    """The power in a·L^b."""
    log_kg_polynomial: Annotated[list[float], Field(min_length=1)] | None = None
    """Or the coefficients in ln kg = b0 + b1·L + b2·L² + ..."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("a_kg", "log_kg_polynomial")
        return self


class LocalWeight(Where, Weight):
    """Weight at length in some areas, or where a covariate lies between limits."""


class WeightFactor(Section):
    """Multipliers of the weight at every length and place."""

    by_month: Annotated[list[Positive], Field(min_length=12, max_length=12)] = [1] * 12
    """From January. A step has the mean of its months."""
    by_year: dict[int, Positive] = Field(default={})
    """For single years. Other years have a factor of one, as the reference points do."""


class DepthPreference(Section):
    """Habitat that follows a lognormal density in depth."""

    log_mean: float
    """The mean of ln depth (m)."""
    log_sd: Positive
    """The standard deviation of ln depth."""


class Recruitment(Section):
    """Recruitment from Beverton and Holt's curve or your own, times habitat, season and the
    recruitment field."""

    unfished_per_m2: Positive | None = None
    """Recruits a year when unfished, averaged over the ground."""
    unfished_biomass_t: Positive | None = None
    """The unfished biomass on 1 January, which sets the recruits in place of `unfished_per_m2`."""
    steepness: Annotated[float, Field(gt=0.2, le=1)] = 1
    """The share of unfished recruitment at a fifth of the unfished spawners."""
    curve: UserFunction | None = None
    """Or your own function of `depletion`, which is the spawners over the unfished spawners. It
    gives the recruits over the unfished recruits, so it must be 1 at 1."""
    dispersal_km: Positive | None = None
    """Spawners within this distance supply a place. By default the whole ground does."""
    connectivity: dict[str, dict[str, NonNegative]] | None = None
    """Or, for each region, the share of its larvae that settles in each region."""
    spawner_threshold_kg_m2: NonNegative = 0
    """No recruits settle where the supplying spawners are sparser than this."""
    spawning_month: Month = 1
    """Spawning biomass is measured at the start of the step that holds this month."""
    months: Months = EVERY_MONTH
    """The months in which recruits settle."""
    length_mm: Positive | None = None
    """The recruits' mean length. By default they all enter the smallest size."""
    length_sd_mm: Positive = 1
    """The standard deviation of that length."""
    depth_preference: DepthPreference | None = None
    """Habitat by depth."""
    habitat: YearlySurface | None = None
    """Relative habitat quality from a file, which may give it by year. It multiplies any depth
    preference."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("unfished_per_m2", "unfished_biomass_t", required=False)
        if self.curve and self.steepness != 1:
            raise invalid("steepness", "conflicts with curve; keep one of them")
        self._one_of("dispersal_km", "connectivity", required=False)
        return self


class Start(SurveyTable):
    """First densities and sizes from survey stations. Each replicate has its own posterior draw."""

    survey: str
    """A table of stations, as `spatialsim condition` reads."""
    years: list[int] = Field(default=[])
    """The survey's years to use; by default, all. The stock starts as it was in the last."""
    efficiency: Annotated[float, Field(gt=0, le=1)] = 1
    """The share of the animals in the area swept that was counted."""
    habitat_power: Annotated[float, Field(ge=0, le=2)] = 1
    """Habitat is multiplied by the surveyed density to this power; 0 leaves it alone."""
    range_km: Positive | None = None
    """The field's range. Without this and the next two, all three are estimated."""
    log_sd: Positive | None = None
    """The field's standard deviation."""
    dispersion: Positive | None = None
    """The negative binomial's dispersion."""
    optional: bool = False
    """If the table is not found, start unfished, with a warning."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({value is None for value in (self.range_km, self.log_sd, self.dispersion)}) > 1:
            raise invalid("range_km", "goes with log_sd and dispersion; give all three or none")
        return self


class DensityDependence(Section):
    """Where c = (density / at_per_m2) ^ power at a node, natural mortality gains added_per_year ×
    c, and the rate of growth is divided by 1 + growth_slowing × c."""

    added_per_year: NonNegative = 0
    """The mortality that is added at that density."""
    growth_slowing: NonNegative = 0
    """At that density, 1 halves the rate of growth of every size."""
    at_per_m2: Positive = 1
    """That density, in numbers."""
    power: Annotated[float, Field(gt=0, le=3)] = 1
    """How steeply it rises."""
    below_mm: Positive | None = None
    """Only smaller animals die of it. By default, all do."""
    density_of: Literal["those-affected", "all"] = "those-affected"
    """The animals that count in the density."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.added_per_year or self.growth_slowing):
            raise invalid("added_per_year", "should be above 0, unless growth_slowing is")
        return self


class Species(Section):
    """One species."""

    sizes: Annotated[int, Field(ge=1, le=200)]
    """The number of equal size classes."""
    min_length_mm: NonNegative = 0
    """The lower edge of the first class."""
    max_length_mm: Positive | None = None
    """The upper edge of the last class. By default, linf_mm plus three times linf_sd_mm."""
    ages: Annotated[int, Field(ge=2, le=100)] = 10
    """The oldest age, which is a plus group. Animals turn 1 on the 1 January after they settle."""
    growth: Growth
    """Growth, wherever `deep_growth` and `local_growth` do not replace it."""
    deep_growth: list[DeepGrowth] = Field(default=[])
    """Growth in deeper bands."""
    local_growth: list[LocalGrowth] = Field(default=[])
    """Growth in some places. Where they overlap, the last holds."""
    weight: Weight
    """Weight at length."""
    local_weight: list[LocalWeight] = Field(default=[])
    """Weight at length in some places. Where they overlap, the last holds."""
    weight_factor: WeightFactor = WeightFactor()
    """How weight changes by month and year."""
    maturity: Curve
    """Maturity at length."""
    natural_mortality_per_year: Positive | list[Positive] | UserFunction
    """Mean natural mortality: one value, one for each size, or your own function of `length_mm` and
    `weight_kg`."""
    density_dependence: DensityDependence | None = None
    """More natural deaths, or slower growth, where the animals are crowded."""
    responses: list[Response] = Field(default=[])
    """How its mortality, growth and recruitment follow the covariates. Assessments are not told."""
    recruitment: Recruitment
    """Recruitment and habitat."""
    start: Start | None = None
    """The stock at the start of the history, in place of the burn-in's."""
    fitted: Fitted | None = None
    """Or the whole history, from real data."""

    @property
    def top_edge_mm(self) -> float:
        return self.max_length_mm or (self.growth.linf_mm or 0) + 3 * self.growth.linf_sd_mm

    @model_validator(mode="after")
    def _check_level(self) -> Self:
        self._one_of("start", "fitted", required=False)
        below = self.density_dependence.below_mm if self.density_dependence else None
        if below is not None and below <= self.min_length_mm:
            raise invalid("density_dependence.below_mm", "is not above min_length_mm; raise it")
        given = [key for key in FITTED_RECRUITMENT if getattr(self.recruitment, key) is not None]
        if self.fitted and given:
            raise invalid(f"recruitment.{given[0]}", "is estimated in a fitted history; remove it")
        if not (self.fitted or self.recruitment.unfished_per_m2 or "unfished_biomass_t" in given):
            raise invalid(
                "recruitment.unfished_per_m2",
                "missing, so the scenario waits for a fit; make one with spatialsim condition "
                "--landings, and run the scenario that it writes. Or give unfished_per_m2 or "
                "unfished_biomass_t",
            )
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        largest = self.top_edge_mm
        if not largest:
            raise invalid("max_length_mm", "missing; growth with no linf_mm needs it")
        if largest <= self.min_length_mm:
            raise invalid("min_length_mm", f"is not below the largest length, {largest}; lower it")
        by_size = {"natural_mortality_per_year": self.natural_mortality_per_year}
        matrices = {"growth.matrix": self.growth.matrix} | {
            f"{kind}[{number}].matrix": growth.matrix
            for kind in ("deep_growth", "local_growth")
            for number, growth in enumerate(getattr(self, kind), start=1)
        }
        for key, values in (by_size | matrices).items():
            if isinstance(values, list) and len(values) != self.sizes:
                raise invalid(key, f"has {len(values)} entries; give {self.sizes}, one a size")
        return self
