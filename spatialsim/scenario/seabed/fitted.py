"""The scenario's table for a history that is fitted to real data."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spatialsim.scenario.seabed.tables import CatchTable, IndexKeys, SurveyTable, TableKeys
from spatialsim.scenario.section import Name, Section, invalid

MOST_KNOTS = 1500
# The keys that play no part in the fit.
OF_THE_FUTURE = {"recruitment_years", "fields", "survey_noise", "changes"}
CATCH_RATES = "catch rates"
LANDED = "landings"  # the names of the series of earlier keys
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


class Series(CatchTable, IndexKeys):
    """Yearly data with no stations, from one fleet or one survey."""

    file: str
    """A table of year, value and cv, and perhaps region. For sizes, it has year, perhaps region and
    sample_size, and numbers or shares by size."""
    fleet: Name | None = None
    """The fleet that they are from."""
    survey: Name | None = None
    """Or the survey."""
    holds: Literal["index", "effort", "discards", "sizes", "discard-sizes"] = "index"
    """An index is a fleet's catch rate, or a survey's total over its areas in its `units`. Effort
    is in tows, and discards are in tonnes, dead or alive. A fleet's sizes are of its landings."""
    is_relative: bool = False
    """Whether a fleet's catch rates or effort are in units of their own. If not, they are in kg a
    tow or in tows, and they set the efficiency of the simulated fleet."""
    efficiency_log_sd: EfficiencyLogSd | None = None
    """For the totals of a survey with no stations, or for discards: the width of a lognormal prior
    on their scale. By default only their trend is used."""
    extra_variance: bool = False
    """Whether a variance is estimated, on top of the table's CVs."""
    power: Annotated[float, Field(ge=0.1, le=3)] = 1
    """A catch rate follows the density to this power. Below one it is hyperstable."""
    power_log_sd: Annotated[float, Field(ge=0, le=1)] = 0
    """Above zero, the power is estimated under a lognormal prior of this width."""
    sample_size: Annotated[float, Field(gt=0, le=10_000)] = 50
    """For sizes: the effective size of a year's sample in a region, if the table has none."""

    @property
    def is_of_sizes(self) -> bool:
        return self.holds.endswith("sizes")

    @property
    def is_a_catch_rate(self) -> bool:
        return self.survey is None and self.holds in ("index", "effort")

    @model_validator(mode="after")
    def _check_series(self) -> Self:
        self._one_of("fleet", "survey")
        if self.survey and self.holds not in ("index", "sizes"):
            raise invalid("holds", f'"{self.holds}" are a fleet\'s; name a fleet, not a survey')
        applies = dict.fromkeys(("is_relative", "power", "power_log_sd"), self.is_a_catch_rate)
        applies["efficiency_log_sd"] = not (self.is_of_sizes or self.is_a_catch_rate)
        applies |= dict.fromkeys(("extra_variance", "cv"), not self.is_of_sizes)
        applies |= dict.fromkeys(("sample_size", "species", "tow_area_m2"), self.is_of_sizes)
        for key, does_apply in applies.items():
            if not does_apply and getattr(self, key) != type(self).model_fields[key].default:
                raise invalid(key, "does not apply to what this series holds; remove it")
        return self


class Landings(TableKeys):
    """A table of landings, and how to read it."""

    file: str | None = None
    """It has the year, the catch and perhaps the region. The command may give it."""


class IndexFile(IndexKeys):
    """An earlier form of a series of an index."""

    file: str
    """A table of year, value and cv, and perhaps region."""


class SurveyTotals(IndexFile):
    """An earlier form of a survey's series."""

    efficiency_log_sd: EfficiencyLogSd | None = None
    """The width of a lognormal prior on its efficiency. By default only its trend is used."""


class LandingSizes(CatchTable):
    """An earlier form of the series of sizes that all the fleets landed."""

    file: str
    """A table of year, perhaps region and sample_size, and numbers or shares by size."""
    sample_size: Annotated[float, Field(gt=0, le=10_000)] = 50
    """The effective size of a year's sample in a region, unless the table has its own."""


class Fitted(SurveyTable):
    """A history that is fitted to landings, and to survey stations or other series. It gives each
    replicate its own stock, habitat, levels and fields. Give `posterior`; or `landings` and the
    other data, for `run` to fit."""

    posterior: str | None = None
    """The file that `spatialsim condition --landings` wrote."""
    survey: str | None = None
    """A table of stations, with their years."""
    landings: str | Landings | None = None
    """A table of year, region and catch_t; or another, with the keys that say how to read it."""
    gear: Name | None = None
    """The scenario's survey that made those tows, if it has several."""
    surveys: dict[Name, SurveyFile] = Field(default={})
    """Several surveys' stations, by their names in the scenario."""
    series: dict[Name, Series] = Field(default={})
    """Any number of indices, and of samples of sizes, by names of your own."""
    survey_totals: dict[Name, SurveyTotals] = Field(default={})
    """An earlier form of `series`, by the names of surveys."""
    catch_rates: str | IndexFile | None = None
    """An earlier form of a series of relative catch rates, of all the fleets together."""
    landing_sizes: LandingSizes | None = None
    """An earlier form of a series of sizes, of all the fleets together."""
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
    fleet_selectivity_sd_mm: Annotated[float, Field(ge=0, le=100)] = 0
    """Above zero, the fleet's selectivity is estimated from the sizes that it landed. This is the
    width of the prior on its `l50_mm`. Its steepness has a log sd of 0.4."""
    saturates: bool = False
    """Whether each survey's efficiency falls where the animals are dense."""
    mortality_field_log_sd: FieldSdPrior = FieldSdPrior()
    """The prior on how much the log of natural mortality varies by place and year."""
    max_mortality_log_sd: Annotated[float, Field(ge=0.01, le=2)] | None = None
    """A lower cut-off for that prior."""
    recruitment_years: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    """The first and last of the fitted years whose recruits the future's resemble. By default, the
    whole history. It may be changed beside a posterior."""
    fields: Literal["posterior", "scenario"] = "posterior"
    """Whose recruitment and mortality fields drive the years after the history. A history with no
    stations has the scenario's."""
    survey_noise: Literal["posterior", "scenario"] = "posterior"
    """Whether later surveys are as noisy as the real ones, or have the scenario's `tow_log_sd`."""
    changes: Literal["refused", "after-history"] = "refused"
    """What to do if the biology or the gear is not what the fit took as given: refuse it, or take
    it as a real change in the first managed year."""

    def tables(self, gear: str) -> dict[str, SurveyFile]:
        """All the surveys with stations. gear: the one that `survey` is of, which comes first."""
        shared = {key: getattr(self, key) for key in SurveyFile.model_fields if key != "file"}
        found: dict[str, SurveyFile] = {}
        for name in dict.fromkeys([*([gear] if self.survey else []), *self.surveys]):
            survey_file = self.surveys.get(name, SurveyFile())
            given = {key: getattr(survey_file, key) for key in survey_file.model_fields_set}
            own = {"hauls": None} if found else {}
            found[name] = SurveyFile.model_validate(shared | own | given)
        if self.survey:
            found[gear] = found[gear].model_copy(update={"file": self.survey})
        return found

    @property
    def landings_table(self) -> Landings:
        return (
            self.landings if isinstance(self.landings, Landings) else Landings(file=self.landings)
        )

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
    def all_series(self) -> dict[str, Series]:
        """All the series, with those that are given in the earlier forms, which may name no
        fleet."""
        earlier = {
            name: Series(survey=name, **totals.model_dump())
            for name, totals in self.survey_totals.items()
        }
        if rates := self.catch_rates:
            rates = IndexFile(file=rates) if isinstance(rates, str) else rates
            earlier[CATCH_RATES] = Series.model_construct(is_relative=True, **dict(rates))
        if self.landing_sizes:
            earlier[LANDED] = Series.model_construct(holds="sizes", **dict(self.landing_sizes))
        return earlier | self.series

    def key_of(self, name: str) -> str:
        """The one that gives a series."""
        if name in self.series:
            return f"series.{name}"
        return {CATCH_RATES: "catch_rates", LANDED: "landing_sizes"}.get(
            name, f"survey_totals.{name}"
        )

    @property
    def has_stations(self) -> bool:
        return bool(self.survey or self.surveys)

    @property
    def waits_for_files(self) -> bool:
        """Says whether the command must give some of its tables."""
        stations = [table.file for table in self.tables(next(iter(self.surveys), "")).values()]
        return not self.posterior and None in (self.landings_table.file, *stations)

    @property
    def data_files(self) -> list[str | None]:
        stations = [name for table in self.surveys.values() for name in (table.file, table.hauls)]
        series = [table.file for table in self.all_series.values()]
        return [self.survey, self.hauls, self.landings_table.file, *stations, *series]

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("posterior", "survey", required=False)
        earlier = self.model_copy(update={"series": {}}).all_series
        for name in self.series:
            if name in earlier:
                raise invalid(f"series.{name}", "has the name of another key's series; rename it")
        if self.gear and self.surveys and not self.survey:
            raise invalid("gear", "says whose `survey` is, and there is none; remove it")
        if len(set(self.growth_areas)) < len(self.growth_areas):
            raise invalid("growth_areas", "names an area twice; keep one")
        self._one_of("posterior", "landings", required=False)
        of_the_fit = self.model_fields_set - OF_THE_FUTURE - {"posterior", "growth_areas"}
        if self.max_mortality_log_sd == FORMER_CAP:
            of_the_fit -= {"max_mortality_log_sd"}
        for key in sorted(of_the_fit) if self.posterior else ():
            if getattr(self, key) != type(self).model_fields[key].default:
                raise invalid(key, "cannot change a finished fit; remove it, or fit again")
        return self
