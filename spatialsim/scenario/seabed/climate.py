"""The scenario's tables for covariates that may change by year, and for a species' responses."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spatialsim.scenario.plugins import UserFunction
from spatialsim.scenario.seabed.ground import Surface
from spatialsim.scenario.seabed.tables import TableKeys
from spatialsim.scenario.section import Months, Name, NonNegative, Positive, Section, invalid

LONGEST_BASELINE = 1000  # years


class YearlySurface(Surface):
    """A value that varies over the ground. It varies by year too if its NetCDF variable has a time
    axis, or its table has a column of years or dates."""

    months: Months | None = None
    """For a file with several values a year: the months that are averaged. By default, all."""
    first_year: int | None = None
    """The scenario's year that the file's first year stands for. By default they are the same."""


class Gradient(Section):
    """A value that changes in a straight line with depth and with latitude."""

    value: float = 0
    """At a depth of zero, and at the latitude of the ground's centre."""
    per_m_depth: float = 0
    """Its change for each metre of depth."""
    per_degree_north: float = 0
    """Its change for each degree of latitude. On a ground in plain metres, that is 111 km."""


class Trend(Gradient):
    """The change in each year."""

    first_year: int | None = None
    """The first year that has changed. By default, the first after the baseline."""
    last_year: int | None = None
    """After this year it changes no more."""


class SeabedCovariate(TableKeys, Gradient):
    """A value by place and year, such as the temperature at the bottom. It is the sum of any file,
    gradient and trend."""

    file: str | None = None
    """A table of points, an ESRI ASCII grid, a GeoTIFF or CF NetCDF. It varies by year if the
    variable has a time axis, or the table has a column of years or dates."""
    column: str | None = None
    """For a table or NetCDF: the column or variable that holds the value."""
    months: Months | None = None
    """For a file with several values a year: the months that are averaged. By default, all."""
    first_year: int | None = None
    """The scenario's year that the file's first year stands for. By default they are the same."""
    trend: Trend | None = None
    """A steady change, which may itself differ by depth and latitude."""
    baseline_years: tuple[int, int] | None = None
    """The first and last years of the climate under which the species have the rates that the
    scenario gives them. By default, the first year; or all those of a fitted history."""

    @property
    def surface(self) -> YearlySurface | None:
        if self.file is None:
            return None
        return YearlySurface(**{key: getattr(self, key) for key in YearlySurface.model_fields})

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, field in YearlySurface.model_fields.items() if self.file is None else ():
            if key != "file" and getattr(self, key) != field.default:
                raise invalid("file", f"missing; {key} is for a file")
        if self.baseline_years and self.baseline_years[0] > self.baseline_years[1]:
            raise invalid("baseline_years", "is empty; give [first, last]")
        if (
            self.baseline_years
            and self.baseline_years[1] - self.baseline_years[0] >= LONGEST_BASELINE
        ):
            raise invalid(
                "baseline_years",
                f"spans over {LONGEST_BASELINE:,} years; give two years, not dates",
            )
        return self


class Response(Section):
    """How one of a species' rates follows a covariate. At each place, the rate is multiplied by the
    curve at that year's value, over the curve at the baseline's."""

    of: Literal["natural-mortality", "growth", "recruitment"]
    """The rate. For recruitment, the curve at the baseline is part of the habitat too."""
    covariate: Name
    """One of `seabed.covariates`."""
    log_slope: float | None = None
    """The curve is exp(log_slope × covariate)."""
    optimum: float | None = None
    """Or it is a bell, with its top here."""
    width: Positive | None = None
    """The bell's standard deviation."""
    points: Annotated[list[tuple[float, NonNegative]], Field(min_length=2)] | None = None
    """Or it joins these [covariate, height] pairs, and is level beyond them."""
    curve: UserFunction | None = None
    """Or it is your own function of `covariate`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("log_slope", "optimum", "points", "curve")
        if (self.optimum is None) != (self.width is None):
            raise invalid("width", "goes with optimum; give both or neither")
        values = [value for value, _ in self.points or []]
        if values != sorted(set(values)):
            raise invalid("points", "should be in rising order of the covariate")
        return self
