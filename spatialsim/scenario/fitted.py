"""The scenario's table for a history that is fitted to real data."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spatialsim.scenario.section import Name, Section, invalid
from spatialsim.scenario.survey_table import SurveyTable

MOST_KNOTS = 1500
OF_THE_FUTURE = {"fields", "survey_noise", "changes"}  # the keys that play no part in the fit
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


class Fitted(SurveyTable):
    """A history that is fitted to survey stations and landings. It gives each replicate its own
    stock, habitat, levels and fields. Give `posterior`; or `survey` and `landings`, for `run` to
    fit."""

    posterior: str | None = None
    """The file that `spatialsim condition --landings` wrote."""
    survey: str | None = None
    """A table of stations, with their years."""
    landings: str | None = None
    """A table of year, region and catch_t."""
    gear: Name | None = None
    """The scenario's survey that made those tows, if it has several."""
    years: list[int] = Field(default=[])
    """The survey's years to use. By default, all those of the history."""
    knots: Annotated[int, Field(ge=1, le=MOST_KNOTS)] = 400
    """The number of patches to aim for."""
    mortality_log_sd: Annotated[float, Field(ge=0, le=1)] = 0.3
    """Natural mortality is estimated under a lognormal prior of this width about the scenario's.
    Zero takes it as known."""
    growth_log_sd: Annotated[float, Field(ge=0, le=0.5)] = 0.15
    """The same for the rate of growth."""
    efficiency_log_sd: Annotated[float, Field(ge=0, le=2)] = 0
    """The same for the survey's efficiency."""
    mortality_field_sd: FieldSdPrior = FieldSdPrior()
    """The prior on how much the log of natural mortality varies by place and year."""
    most_mortality_log_sd: Annotated[float, Field(ge=0.01, le=2)] | None = None
    """A lower cut-off for that prior."""
    fields: Literal["posterior", "scenario"] = "posterior"
    """Whose recruitment and mortality fields drive the years after the history."""
    survey_noise: Literal["posterior", "scenario"] = "posterior"
    """Whether later surveys are as noisy as the real ones, or have the scenario's `tow_log_sd`."""
    changes: Literal["refused", "after-history"] = "refused"
    """What to do if the biology or the gear is not what the fit took as given: refuse it, or take
    it as a real change in the first managed year."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("posterior", "survey")
        self._one_of("posterior", "landings")
        of_the_fit = self.model_fields_set - OF_THE_FUTURE - {"posterior"}
        if self.most_mortality_log_sd == FORMER_CAP:
            of_the_fit -= {"most_mortality_log_sd"}
        for key in sorted(of_the_fit) if self.posterior else ():
            if getattr(self, key) != type(self).model_fields[key].default:
                raise invalid(key, "cannot change a finished fit; remove it, or fit again")
        return self
