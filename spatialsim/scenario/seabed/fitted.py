"""The scenario's table for a history that is fitted to real data."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spatialsim.scenario.seabed.survey_table import SurveyTable
from spatialsim.scenario.section import Name, Section, invalid

MOST_KNOTS = 1500
# The keys that play no part in the fit.
OF_THE_FUTURE = {"recruitment_years", "fields", "survey_noise", "changes"}
JUVENILE_MORTALITY_LOG_SD = 0.4
LINF_LOG_SD = 0.05
NINETY_NINTH = 2.326  # percentile, in standard deviations
FORMER_CAP = 0.3  # version 0.2.0's default, which could stand beside a posterior


class FieldSdPrior(Section):
    """A lognormal prior on a field's standard deviation, cut off at its 99th percentile."""

    median: Annotated[float, Field(ge=0.01, le=2)] = 0.2
    """Its median."""
    log_sd: Annotated[float, Field(ge=0.01, le=2)] = 0.7
    """Its width. By default, nine tenths of it lie between 0.06 and 0.63."""

    @property
    def cut_off(self) -> float:
        return self.median * math.exp(NINETY_NINTH * self.log_sd)


EfficiencyLogSd = Annotated[float, Field(ge=0, le=2)]
SelectivityLogSd = Annotated[float, Field(ge=0, le=2)]
Start = Literal["unfished", "equilibrium", "free"]


class SurveyFile(SurveyTable):
    """One survey's stations. A key that it leaves out is taken from `fitted`."""

    file: str | None = None
    """Their table, unless the command gives it."""
    years: list[int] = Field(default=[])
    """The years to use."""
    efficiency_log_sd: EfficiencyLogSd = 0
    """The width of a lognormal prior on its efficiency, about the scenario's. Zero takes that as
    known."""
    selectivity_log_sd: SelectivityLogSd | None = None
    """The same for a multiplier of its catch of the smallest animals, which fades with size."""
    saturates: bool = False
    """Whether its efficiency falls where the animals are dense, by an amount that is estimated."""


class SurveyTotals(Section):
    """A survey's yearly totals over its areas, in its `units`, with no stations."""

    file: str
    """A table of year, value and cv, and perhaps region."""
    efficiency_log_sd: EfficiencyLogSd | None = None
    """The width of a lognormal prior on its efficiency. By default only its trend is used."""


class LandingSizes(SurveyTable):
    """Samples of the sizes that were landed."""

    file: str
    """A table of year, perhaps region and sample_size, and numbers or shares by size."""
    sample_size: Annotated[float, Field(gt=0, le=10_000)] = 50
    """The effective size of a year's sample in a region, unless the table has its own."""


class Fitted(SurveyTable):
    """A history that is fitted to survey stations and landings. It gives each replicate its own
    stock, habitat, levels and fields. Give `posterior`; or `landings`, with `survey` or `surveys`,
    for `run` to fit."""

    posterior: str | None = None
    """The file that `spatialsim condition --landings` wrote."""
    survey: str | None = None
    """A table of stations, with their years."""
    landings: str | None = None
    """A table of year, region and catch_t."""
    gear: Name | None = None
    """The scenario's survey that made those tows, if it has several."""
    surveys: dict[Name, SurveyFile] = Field(default={})
    """Several surveys' stations, by their names in the scenario."""
    survey_totals: dict[Name, SurveyTotals] = Field(default={})
    """The indices of any surveys that have no stations, by their names in the scenario."""
    catch_rates: str | None = None
    """A table of year, value and cv, and perhaps region. The values are in proportion to the mean
    exploitable density of the open ground."""
    landing_sizes: LandingSizes | None = None
    """The sizes of the landings."""
    years: list[int] = Field(default=[])
    """The surveys' years to use. By default, all those of the history."""
    knots: Annotated[int, Field(ge=1, le=MOST_KNOTS)] = 400
    """The number of patches to aim for."""
    start: Start = "equilibrium"
    """How the stock stood before the history: unfished, at equilibrium under an F that is
    estimated, or free of any tie to its later recruits."""
    mortality_log_sd: Annotated[float, Field(ge=0, le=1)] = 0.3
    """Natural mortality is estimated under a lognormal prior of this width about the scenario's.
    Zero takes it as known."""
    juvenile_mortality_log_sd: Annotated[float, Field(ge=0, le=2)] | None = None
    """The same for a further multiplier of the juveniles'. By default it is 0.4, or zero if natural
    mortality is known."""
    growth_log_sd: Annotated[float, Field(ge=0, le=0.5)] = 0.15
    """The same for the rate of growth."""
    linf_log_sd: Annotated[float, Field(ge=0, le=0.1)] | None = None
    """The same for the asymptotic length. By default it is 0.05, or zero if the rate is known."""
    growth_era_log_sd: Annotated[float, Field(ge=0, le=0.5)] = 0
    """Above zero, the rate of growth drifts slowly over the years, with this log sd. The mean of
    the last ten years goes on."""
    growth_areas: list[Name] = Field(default=[])
    """Areas that each have a further multiplier of that rate, which the sizes show. It stays
    beside a posterior."""
    area_growth_log_sd: Annotated[float, Field(gt=0, le=1)] = 0.4
    """The width of the prior on each of those."""
    efficiency_log_sd: EfficiencyLogSd = 0
    """The width of the prior on each survey's efficiency. Zero takes that as known."""
    selectivity_log_sd: SelectivityLogSd | None = None
    """The width of the prior on a multiplier of each survey's catch of the smallest animals. By
    default it is 0.4, or zero if the scenario gives that survey a selectivity."""
    saturates: bool = False
    """Whether each survey's efficiency falls where the animals are dense."""
    mortality_field_sd: FieldSdPrior = FieldSdPrior()
    """The prior on how much the log of natural mortality varies by place and year."""
    most_mortality_log_sd: Annotated[float, Field(ge=0.01, le=2)] | None = None
    """A lower cut-off for that prior."""
    recruitment_years: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    """The first and last of the fitted years whose recruits the future's resemble. By default, the
    whole history. It may be changed beside a posterior."""
    fields: Literal["posterior", "scenario"] = "posterior"
    """Whose recruitment and mortality fields drive the years after the history."""
    survey_noise: Literal["posterior", "scenario"] = "posterior"
    """Whether later surveys are as noisy as the real ones, or have the scenario's `tow_log_sd`."""
    changes: Literal["refused", "after-history"] = "refused"
    """What to do if the biology or the gear is not what the fit took as given: refuse it, or take
    it as a real change in the first managed year."""

    def tables(self, gear: str) -> dict[str, SurveyFile]:
        """All the surveys with stations. gear: the one that `survey` is of, which comes first."""
        shared = {key: getattr(self, key) for key in SurveyFile.model_fields if key != "file"}
        found = {}
        for name in dict.fromkeys([*[gear] * bool(self.survey), *self.surveys]):
            survey_file = self.surveys.get(name, SurveyFile())
            given = {key: getattr(survey_file, key) for key in survey_file.model_fields_set}
            found[name] = SurveyFile(**shared | given)
        if self.survey:
            found[gear] = found[gear].model_copy(update={"file": self.survey})
        return found

    @property
    def juvenile_prior(self) -> float:
        if self.juvenile_mortality_log_sd is not None:
            return self.juvenile_mortality_log_sd
        return JUVENILE_MORTALITY_LOG_SD if self.mortality_log_sd else 0.0

    @property
    def linf_prior(self) -> float:
        if self.linf_log_sd is not None:
            return self.linf_log_sd
        return LINF_LOG_SD if self.growth_log_sd else 0.0

    @property
    def data_files(self) -> list[str | None]:
        tables = *self.surveys.values(), *self.survey_totals.values(), self.landing_sizes
        return [
            self.survey,
            self.landings,
            self.catch_rates,
            *(table.file for table in tables if table),
        ]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.posterior or not self.surveys:
            self._one_of("posterior", "survey")
        if self.gear and self.surveys and not self.survey:
            raise invalid("gear", "says whose `survey` is, and there is none; remove it")
        if len(set(self.growth_areas)) < len(self.growth_areas):
            raise invalid("growth_areas", "names an area twice; keep one")
        self._one_of("posterior", "landings")
        of_the_fit = self.model_fields_set - OF_THE_FUTURE - {"posterior", "growth_areas"}
        if self.most_mortality_log_sd == FORMER_CAP:
            of_the_fit -= {"most_mortality_log_sd"}
        for key in sorted(of_the_fit) if self.posterior else ():
            if getattr(self, key) != type(self).model_fields[key].default:
                raise invalid(key, "cannot change a finished fit; remove it, or fit again")
        return self
