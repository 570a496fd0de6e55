"""The scenario's table for a closure."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spatialsim.scenario.section import EVERY_MONTH, Count, Months, Name, Section, invalid


class Closure(Section):
    """Ground that is closed: for good, for a season, or on a schedule.

    A scenario gives its keys as a table, and a control rule may put one in its advice.

    Example:
        >>> rest = spatialsim.Closure(areas=["N"], first_year=2030, closed_years=2, open_years=1)
        >>> [rest.applies("fishing", year) for year in range(2029, 2034)]
        [False, True, True, False, True]
    """

    areas: list[Name] = Field(min_length=1)
    """Regions, or on the seabed also zones and named areas."""
    to: Literal["fishing", "surveys", "both"] = "fishing"
    """What is kept out."""
    fleets: Annotated[list[Name], Field(min_length=1)] | None = None
    """The fleets that are kept out, or in the regional model their gears. By default, all."""
    months: Months = EVERY_MONTH
    """The closed season."""
    first_year: int | None = None
    """By default it has always been closed."""
    last_year: int | None = None
    """By default it never reopens."""
    closed_years: Count = 1
    """With `open_years`, a cycle that starts closed in `first_year` (or in year 1)."""
    open_years: int = Field(default=0, ge=0)
    """The years of each cycle in which it is open."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fleets and self.to == "surveys":
            raise invalid(
                "fleets", 'are not kept out by a closure to "surveys"; remove one of them'
            )
        return self

    def binds(self, *names: str) -> bool:
        """Says whether it is for the fleet that has these names."""
        return self.fleets is None or bool(set(names) & set(self.fleets))

    @property
    def lasts_all_year(self) -> bool:
        return len(set(self.months)) == 12

    @property
    def is_permanent(self) -> bool:
        """Once begun, it holds every year."""
        return self.last_year is None and not self.open_years

    def stands(self, activity: str, year: int) -> bool:
        """Says whether it is in force for "fishing" or "surveys", if only in an open year of a
        cycle."""
        return (
            self.to in (activity, "both")
            and (self.first_year is None or year >= self.first_year)
            and (self.last_year is None or year <= self.last_year)
        )

    def applies(self, activity: str, year: int) -> bool:
        """Says whether it keeps out "fishing" or "surveys" in some months of this year."""
        start = 1 if self.first_year is None else self.first_year
        into_cycle = (year - start) % (self.closed_years + self.open_years)
        return self.stands(activity, year) and into_cycle < self.closed_years
