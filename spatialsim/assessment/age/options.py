"""The options of the age-structured assessment."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spatialsim.assessment.options import Controlled
from spatialsim.scenario.regional.movement import (
    EffectCorrelation,
    Movement,
    Seasons,
    season_lengths,
)
from spatialsim.scenario.section import (
    Age,
    Family,
    Name,
    NonNegative,
    Positive,
    Section,
    Share,
    invalid,
)


class Effects(Section):
    """Yearly random effects on a process, on its log or logit scale."""

    correlation: EffectCorrelation = "independent"
    """Independent, or AR(1) by year, by age or by both. For selectivity, "age" runs along its
    parameters."""
    by_age: bool = False
    """For mortality and movement: each age has its own, even with no correlation by age."""


class Selectivity(Section):
    """A block of selectivity."""

    form: Literal["logistic", "decreasing-logistic", "double-logistic", "by-age", "file"] = (
        "logistic"
    )
    """Its shape. "file" takes each block's type, starting values and phases from an ASAP3 file."""
    fixed_at_one: list[Age] = Field(default=[])
    """For `by-age`: the fully selected ages. Give at least one."""
    fixed_at_zero: list[Age] = Field(default=[])
    """For `by-age`: ages that are never caught."""
    first_year: int | None = None
    """In a list of blocks: when this one starts."""
    effects: Effects | None = None
    """Random effects on its parameters."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.form != "by-age" and (self.fixed_at_one or self.fixed_at_zero):
            raise invalid("form", 'should be "by-age" when ages are fixed')
        return self


class SeriesOptions(Section):
    """Options for one fleet or survey, or for all of one gear."""

    selectivity: Selectivity | Annotated[list[Selectivity], Field(min_length=1)] | None = None
    """One block, or several in time."""
    compositions: Family | None = None
    """The likelihood of its compositions."""
    estimate_cv: bool | None = None
    """Whether a multiplier of the log sd of its totals is estimated."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.selectivity, list):
            starts = [block.first_year for block in self.selectivity[1:]]
            if None in starts or starts != sorted({year or 0 for year in starts}):
                raise invalid("selectivity", "give each block after the first a later first_year")
        return self


class SurveyOptions(SeriesOptions):
    """Options for one survey, or for all of one gear."""

    catchability_effects: Effects | None = None
    """Random effects on its catchability."""
    mirrors: Name | None = None
    """A fleet whose selectivity it has."""


class NaturalMortality(Section):
    """Natural mortality starts from the data's."""

    estimate: Literal["no", "constant", "by-age"] = "no"
    """Whether it is estimated."""
    by_region: bool = False
    """Whether each region has its own estimates and effects."""
    effects: Effects | None = None
    """Random effects."""


class FittedMovement(Movement):
    """Movement in an assessment. The rates given are fixed, or are the start and the prior mean."""

    estimate: bool = False
    """Estimate every rate that is given above zero."""
    estimate_by: list[Literal["stock", "season", "age"]] = Field(default=[])
    """What the estimates differ by, besides origin and destination."""
    prior_sd: Positive | None = None
    """The standard deviation of a normal prior on each estimate's logit or log."""
    effects: Effects | None = None
    """Random effects, for each origin and destination."""
    effects_by: list[Literal["stock", "season"]] = Field(default=[])
    """Each homing stock, or each season, has its own series of those effects. The series of one
    origin and destination share their spread and correlations."""


class Link(Section):
    """The effect of a covariate on a process, on its log or logit scale."""

    to: Literal["recruitment", "natural-mortality", "catchability", "movement"]
    """The process."""
    lag_years: Annotated[int, Field(ge=0, le=10)] = 0
    """The process responds to the covariate of this many years before."""
    degree: Annotated[int, Field(ge=1, le=4)] = 1
    """The degree of the polynomial."""
    only: list[Name] | None = None
    """The stocks, regions, surveys or origins that it acts on, in that order. By default, all."""


class CovariateOptions(Section):
    """An environmental series, observed with error."""

    process: Literal["ar1", "random-walk"] = "ar1"
    """How the true value moves."""
    links: list[Link] = Field(default=[])
    """What it acts on."""


class TagOptions(Section):
    """The Brownie likelihood of any tags in the data."""

    reporting_rate: Share = 1
    """The share of recovered tags that is reported, or its starting value."""
    estimate_reporting: bool = False
    """Estimate it for each fleet."""
    loss_per_year: NonNegative = 0
    """The instantaneous rate at which tags are shed."""


class AgeOptions(Controlled):
    """A state-space model by age and region, with WHAM's equations."""

    population: Literal["metapopulation", "natal-homing", "one-stock"] = "metapopulation"
    """With several regions: fish spawn wherever they are; each stock goes home to spawn; or one
    stock's recruits are shared among regions."""
    spawning_regions: Annotated[list[Name], Field(min_length=1)] | None = None
    """The regions with spawners and recruits, each a stock unless there is one. By default, all."""
    recruit_shares: dict[Name, Positive] | None = None
    """For one stock: each spawning region's share of recruits. By default they are estimated."""
    seasons: Seasons | None = None
    """The number of seasons, or their lengths. By default, the data's."""
    movement: FittedMovement | None = None
    """By default, none."""
    recruitment: Literal["mean", "beverton-holt", "ricker"] = "mean"
    """Recruits vary about a mean, or about a curve."""
    effects: Literal["all-ages", "recruitment", "none"] = "all-ages"
    """Random effects on all numbers at age, or on recruitment alone. With none, each year's
    recruitment is a free parameter, as in a statistical catch-at-age model."""
    correlation: EffectCorrelation = "independent"
    """Among those effects."""
    coupled_recruitment: bool = False
    """Recruitment shares the older ages' correlations by year and by age. Otherwise it has its own
    correlation by year, and none with older ages."""
    first_year: Literal["free", "equilibrium", "shared-out"] = "free"
    """First-year numbers: one parameter for each age and region; an equilibrium recruitment and F;
    or one for each age, shared among regions as recruits are."""
    first_year_log_sd: Positive | None = None
    """A penalty that draws free first-year numbers to an unfished decay from mean recruitment."""
    likelihood: Literal["marginal", "penalised"] = "marginal"
    """Integrate the effects out; or estimate them as fixed effects, with their spreads held."""
    bias_correction: bool = False
    """Give lognormal process and observation errors a mean of one, not a median of one."""
    selectivity: Selectivity = Selectivity()
    """For every series without its own."""
    compositions: Family = "multinomial"
    """For every series without its own."""
    composition_zeros: Literal["missing", "pooled"] = "missing"
    """For the Dirichlet and logistic-normal likelihoods: an age that is observed as zero is left
    out, or its predicted share joins the next older age that has some fish."""
    estimate_cv: Literal["no", "surveys", "all"] = "no"
    """The series whose totals' log sd has an estimated multiplier, `log_sd_factor`. That of a catch
    is seldom identified, since each year has its own F."""
    composition_constant: Annotated[float, Field(ge=0, le=0.1)] = 0
    """Added to observed and predicted proportions, as some other programs do."""
    fleets: dict[Name, SeriesOptions] = Field(default={})
    """Options by fleet or gear."""
    surveys: dict[Name, SurveyOptions] = Field(default={})
    """Options by survey or gear."""
    natural_mortality: NaturalMortality = NaturalMortality()
    """By default it is fixed at the data's."""
    covariates: dict[Name, CovariateOptions] = Field(default={})
    """The covariates of the data to use."""
    tags: TagOptions = TagOptions()
    """How tags are fitted."""
    project_effects: bool = True
    """In projections, random effects and covariates go on to their expected values. Otherwise
    rates stay at their recent mean, and numbers have no deviations."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.seasons:
            season_lengths(self.seasons)
        if self.population != "one-stock" and self.recruit_shares:
            raise invalid("recruit_shares", 'needs population = "one-stock"')
        if self.effects == "recruitment" and "age" in self.correlation:
            raise invalid("correlation", 'by age needs effects = "all-ages"')
        if self.coupled_recruitment and self.effects != "all-ages":
            raise invalid("coupled_recruitment", 'needs effects = "all-ages"')
        if self.effects == "none":
            self._check_free_recruitment()
        if self.first_year_log_sd and (
            self.first_year == "equilibrium" or self.recruitment != "mean"
        ):
            raise invalid("first_year_log_sd", "needs free first-year numbers and mean recruitment")
        return self

    def _check_free_recruitment(self) -> None:
        links = [link.to for covariate in self.covariates.values() for link in covariate.links]
        unused = {
            "correlation": self.correlation != "independent",
            "recruitment": self.recruitment != "mean",
            "covariates": "recruitment" in links,
        }
        if key := next(filter(unused.get, unused), None):
            raise invalid(
                key, 'could not act on free recruits; remove it, or set effects = "recruitment"'
            )
