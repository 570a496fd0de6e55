"""The regional model's tables for biology, stocks and what varies in them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spatialsim.scenario.regional.movement import AgeCurve, Movement
from spatialsim.scenario.seabed.species import Curve, Weight
from spatialsim.scenario.section import (
    Correlation,
    LogSd,
    Name,
    NonNegative,
    Positive,
    Section,
    Share,
    invalid,
)

ByAge = NonNegative | list[NonNegative] | list[list[NonNegative]] | AgeCurve
ByYear = NonNegative | Annotated[list[NonNegative], Field(min_length=1)]


class Variation(Section):
    """Yearly random effects on a log or logit scale."""

    innovation_sd: LogSd
    """The standard deviation of the innovations, as in WHAM."""
    time_correlation: Correlation = 0
    """AR(1) by year."""
    age_correlation: Correlation | None = None
    """AR(1) by age, or along the parameters of selectivity. If it is not given, all ages share
    one effect on mortality or movement."""

    @property
    def variance(self) -> float:
        return (
            self.innovation_sd**2
            / (1 - self.time_correlation**2)
            / (1 - (self.age_correlation or 0) ** 2)
        )


class LengthAtAge(Section):
    """Von Bertalanffy's curve, L = L∞ (1 − exp(−K (age − t₀))), at true ages on 1 January."""

    linf_mm: Positive
    """The asymptotic length."""
    k_per_year: Positive
    """The growth rate."""
    t0_years: float = 0
    """The age at which the length would be zero."""


class Biology(Section):
    """Each value is one number, one for each age, or a row of those for each year from the first.
    The last row holds from then on."""

    life_history: Literal["short", "medium", "long"] | None = None
    """Built-in weight, maturity and mortality, for those that are not given."""
    weight_kg: ByAge | None = None
    """Weight, for spawning and, unless they have their own, for fleets and surveys."""
    growth: LengthAtAge | None = None
    """Length at age, for any weight, maturity or selectivity that is a curve in length."""
    weight: Weight | None = None
    """Weight at length, in place of `weight_kg`."""
    maturity: ByAge | Curve | None = None
    """Maturity. It may be a curve in age or in length."""
    natural_mortality_per_year: ByAge | None = None
    """Natural mortality."""
    female_share: Share | None = None
    """Multiplies spawning biomass. By default, 1."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("weight_kg", "weight", required=False)
        return self


class StockRecruitment(Section):
    """Recruits in thousands, from the spawning biomass of their birth year, in tonnes."""

    curve: Literal["mean", "beverton-holt", "ricker"] = "mean"
    """The stock-recruit curve."""
    mean: NonNegative | None = None
    """Mean recruitment, or unfished recruitment with a steepness. Without bias correction it is the
    median."""
    steepness: Annotated[float, Field(gt=0.2)] | None = None
    """With `mean`, in place of alpha and beta."""
    alpha: Positive | None = None
    """Recruits for each tonne of spawners, at low stock."""
    beta: Positive | None = None
    """Density dependence, per tonne."""
    innovation_sd: LogSd = 0
    """The standard deviation of the log innovations."""
    time_correlation: Correlation = 0
    """AR(1) by year."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {
            key for key in ("mean", "steepness", "alpha", "beta") if getattr(self, key) is not None
        }
        if given not in (
            [{"mean"}] if self.curve == "mean" else [{"mean", "steepness"}, {"alpha", "beta"}]
        ):
            raise invalid(
                "curve", 'give mean for "mean"; for a curve, alpha and beta, or mean and steepness'
            )
        if self.curve == "beverton-holt" and (self.steepness or 0) >= 1:
            raise invalid("steepness", 'should be below 1; for 1, use curve = "mean"')
        return self


class Stock(Section):
    """A population."""

    spawning_regions: list[Name] | None = None
    """Where it spawns and recruits. By default the region of its name, or all if it is the only
    stock."""
    recruit_shares: dict[Name, ByYear] | None = None
    """Each spawning region's share of its recruits: one value, or one for each year from the first.
    By default, equal."""
    recruitment: StockRecruitment
    """Its recruitment."""
    numbers_variation: Variation | None = None
    """Deviations of the numbers at ages 2 and older, in each region."""
    coupled_recruitment: bool = False
    """Recruitment takes the correlations of `numbers_variation`, as its youngest age."""
    first_recruits: NonNegative | None = None
    """The first year is in equilibrium with these recruits. By default, mean or unfished
    recruitment."""
    first_f: NonNegative = 0
    """And with this full F, summed over all fleets in the first year's pattern."""
    first_numbers: list[NonNegative] | dict[Name, list[NonNegative]] | None = None
    """Or the first year's thousands at age: shared out as recruits are, or by region."""
    biology: Biology = Biology()
    """Its own biology: everywhere under natal homing, and otherwise in its spawning regions."""

    @property
    def recruit_variation(self) -> Variation:
        if self.coupled_recruitment and self.numbers_variation:
            return self.numbers_variation.model_copy(
                update={"innovation_sd": self.recruitment.innovation_sd}
            )
        return Variation(
            innovation_sd=self.recruitment.innovation_sd,
            time_correlation=self.recruitment.time_correlation,
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.coupled_recruitment and not self.numbers_variation:
            raise invalid("numbers_variation", "missing; coupled_recruitment needs it")
        if self.coupled_recruitment and self.recruitment.time_correlation:
            raise invalid(
                "recruitment.time_correlation",
                "is that of numbers_variation when coupled; remove it",
            )
        return self


class TrueMovement(Movement):
    """Movement in the operating model."""

    variation: Variation | None = None
    """Random effects for each origin and destination."""
    variation_by_flow: dict[Name, dict[Name, Variation]] = Field(default={})
    """In place of that, by origin and then destination."""
    variation_by: list[Literal["stock", "season"]] = Field(default=[])
    """Each homing stock, or each season, has its own series of those effects."""
    trend_per_year: float = 0
    """A change in each rate's logit (or log) each year."""
    table: str | None = None
    """A file of rates by year and age, in place of those above: columns from_area, year, age, and
    to_NAME for each region. The last year holds from then on."""
    table_optional: bool = False
    """If that file is not found, use the rates above, with a warning."""
    strays_spawn: bool = False
    """Whether fish that stay away spawn with the stock where they are."""


class TrueLink(Section):
    """The effect of a covariate on a process, on its log or logit scale."""

    to: Literal["recruitment", "natural-mortality", "catchability", "movement"]
    """The process."""
    coefficients: Annotated[list[float], Field(min_length=1)]
    """Of the covariate, its square, and so on."""
    lag_years: Annotated[int, Field(ge=0, le=10)] = 0
    """The process responds to the covariate of this many years before."""
    only: list[Name] | None = None
    """The stocks, regions, surveys or origins that it acts on, in that order. By default, all."""


class TrueCovariate(Section):
    """An environmental series."""

    process: Literal["ar1", "random-walk"] = "ar1"
    """How it varies about its mean."""
    mean: float | Annotated[list[float], Field(min_length=1)] = 0
    """Its mean, or one for each year from the first."""
    trend_per_year: float = 0
    """A change in the mean each year."""
    innovation_sd: NonNegative = 1
    """The standard deviation of its innovations."""
    time_correlation: Correlation = 0
    """For AR(1)."""
    observation_sd: Positive = 0.1
    """The error with which it is observed."""
    links: list[TrueLink] = Field(default=[])
    """What it acts on."""
