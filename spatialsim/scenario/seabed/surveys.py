"""The scenario's tables for surveys of the seabed, and for a procedure's changes to them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spatialsim.scenario.seabed.gear import Gear
from spatialsim.scenario.section import (
    Count,
    LogSd,
    Month,
    Name,
    NonNegative,
    Positive,
    SampleSize,
    Section,
    Share,
    invalid,
    validate,
)

Tows = Annotated[int, Field(ge=2, le=1_000_000)]
Allocation = (
    Literal["area", "equal", "neyman"] | Annotated[dict[Name, Positive], Field(min_length=1)]
)
AreaNames = Annotated[list[Name], Field(min_length=1)]


class SurveyGear(Gear):
    """What a survey's tow takes of one species."""

    extra_zeros: Annotated[float, Field(ge=0, lt=1)] = 0
    """The chance that a tow catches none, whatever is there. The other tows catch more to make up
    for it, so the efficiency is still that of the average tow."""


class StationFile(Section):
    """Stations at given positions."""

    file: str
    """A table of positions. With a column `year`, each year's stations serve until the next year
    that has any."""


Stations = Literal["random", "fixed"] | StationFile


class Survey(Section):
    """A stratified survey. Its strata are regions, cut by zone and depth."""

    catches: Annotated[dict[Name, SurveyGear], Field(min_length=1)]
    """The species that it samples, by name."""
    tows: Tows | None = None
    """Tows a year, unless a file gives the stations. Each stratum gets at least two."""
    allocation: Allocation = "area"
    """How the strata share the tows: by area; equally; by area times the standard deviation of
    their catches in the last three surveys (Neyman's rule); or by a weight for each region, and by
    area within it."""
    stations: Stations = "random"
    """Stations are drawn anew each time, drawn once and kept, or read from a file."""
    replaced_share: Share = 0
    """The share of fixed stations that is replaced each time, oldest first."""
    lost_ground: Literal["mean", "nothing"] = "mean"
    """How the index counts ground that the survey is kept out of. It takes the mean of the rest of
    its stratum, or of its region if the whole stratum is lost; or it counts as holding nothing."""
    areas: AreaNames | None = None
    """The regions, zones or named areas that it covers; by default, all the ground. Its index is
    of those alone."""
    month: Month = 7
    """It takes place at the start of the step that holds this month."""
    interval_years: Count = 1
    """It runs in the first year and then at this interval."""
    first_year: int | None = None
    """That first year. By default, it is the history's."""
    enters_closures: bool = False
    """It may go where closures keep other surveys out, as a camera may between turbines."""
    cost_per_tow: NonNegative = 0
    """In the units of the prices."""
    cost_per_survey: NonNegative = 0
    """A further cost in each year that it runs."""
    stratify_by_zone: bool = False
    """Whether zones are strata too."""
    depth_strata_m: list[Positive] = Field(default=[])
    """Depths at which strata are cut."""
    tow_area_m2: Positive | None = None
    """The area that a tow samples. By default, the ground's `cell_area_m2`."""
    tow_log_sd: LogSd = 0.2
    """Tow-to-tow noise, on top of Poisson counts."""
    units: Literal["biomass", "numbers"] = "biomass"
    """The units of the index."""
    removes_catch: bool = False
    """Whether its tows kill what they catch."""
    ages_sampled: SampleSize = 100
    """Animals aged each year, in each region and species."""
    sizes_sampled: SampleSize = 200
    """Animals measured each year, in each region and species."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        is_given = isinstance(self.stations, StationFile)
        if not (self.tows or is_given):
            raise invalid("tows", "missing; add it, or a file of stations")
        if is_given and (self.tows or self.allocation != "area"):
            key = "tows" if self.tows else "allocation"
            raise invalid(key, "is set by the file of stations; remove it")
        if self.stations == "fixed" and self.allocation == "neyman":
            raise invalid(
                "allocation", "changes each year, which fixed stations cannot; change one"
            )
        if self.replaced_share and self.stations != "fixed":
            raise invalid("stations", 'should be "fixed" when replaced_share is given')
        return self


class SurveyChange(Section):
    """A procedure's survey. Under the name of one of `seabed.surveys` it changes that survey, whose
    series goes on. Under a new name it starts a new series. What is not given stays as it was."""

    like: Name | None = None
    """For a new survey: the one that it copies. By default, the first."""
    first_year: int | None = None
    """The year of its first survey. By default a new design starts with management, and keeps to
    the survey's calendar unless it changes the interval."""
    tows: Tows | None = None
    """Tows a year."""
    allocation: Allocation | None = None
    """How the strata share them, as in [a survey](seabed.md#survey)."""
    stations: Stations | None = None
    """Random, fixed or from a file, as there."""
    replaced_share: Share | None = None
    """The share of fixed stations that is replaced each time."""
    areas: AreaNames | None = None
    """Where it tows. A new survey's index is of these alone. For a changed one, the rest of its
    old footprint is lost ground."""
    lost_ground: Literal["mean", "nothing", "geostatistical"] | None = None
    """How its index counts the ground that it is kept out of. The last choice predicts that ground
    with the geostatistical index, which then serves for all the procedure's surveys and years."""
    interval_years: Count | None = None
    """The years between its surveys."""
    enters_closures: bool | None = None
    """It may go where closures keep other surveys out."""
    cost_per_tow: NonNegative | None = None
    """In the units of the prices."""
    cost_per_survey: NonNegative | None = None
    """A further cost in each year that it runs."""
    catches: Annotated[dict[Name, SurveyGear], Field(min_length=1)] | None = None
    """For a new survey: the species that it samples, with its gear for each."""
    tow_area_m2: Positive | None = None
    """For a new survey: the area that a tow samples."""
    month: Month | None = None
    """For a new survey: when it takes place."""

    def applied_to(self, survey: Survey, first_managed_year: int) -> Survey:
        given = self.model_dump(exclude={"like"}, exclude_none=True)
        table = survey.model_dump(exclude_none=True) | {"first_year": first_managed_year}
        if self.stations not in (None, "fixed"):
            table.pop("replaced_share")
        if isinstance(self.stations, StationFile):
            table = {
                key: value for key, value in table.items() if key not in ("tows", "allocation")
            }
        if self.lost_ground == "geostatistical":
            given["lost_ground"] = "mean"
        return validate(Survey, table | given)
