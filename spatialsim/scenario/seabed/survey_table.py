"""The keys that say how to read a table of survey stations."""

from typing import Literal

from pydantic import Field

from spatialsim.scenario.section import Name, Positive, Section


class SurveyColumns(Section):
    """The column for each role, where its name does not settle it. "none" takes no column."""

    lon: Name | None = None
    """Longitude."""
    lat: Name | None = None
    """Latitude."""
    x: Name | None = None
    """Easting."""
    y: Name | None = None
    """Northing."""
    year: Name | None = None
    """The year, or a date."""
    station: Name | None = None
    """What tells one tow from another."""
    species: Name | None = None
    """The species."""
    area: Name | None = None
    """The area swept."""
    depth: Name | None = None
    """The depth."""
    length: Name | None = None
    """In a long table, the lower edge of the size class."""
    sizes: Name | None = None
    """In a wide table, what the names of the size classes start with."""
    count: Name | None = None
    """The number caught. Beside a wide table's sizes, it makes those a subsample."""
    weight: Name | None = None
    """The weight caught, which is used if there are no counts."""
    raising_factor: Name | None = None
    """What each row's catch is multiplied by, where only a subsample was counted."""
    sampled_fraction: Name | None = None
    """Or what it is divided by."""
    whole_catch: Name | None = None
    """Or the size of the whole catch, as in baskets or kg, which is divided by `subsample`."""
    subsample: Name | None = None
    """The size of the part that was counted, in the same unit."""


class SurveyUnits(Section):
    """Units, where a column's name gives none or gives the wrong one."""

    position: Literal["m", "km", "degrees", "ddmm"] | None = None
    """In "ddmm", 4430.5 is 44 degrees and 30.5 minutes."""
    area: Literal["m2", "km2", "ha", "ft2", "nm2"] | None = None
    """Of the area swept; "nm2" is square nautical miles."""
    depth: Literal["m", "fathoms", "ft"] | None = None
    """Of the depth."""
    length: Literal["mm", "cm", "in"] | None = None
    """Of the sizes."""
    weight: Literal["kg", "g", "t", "lb"] | None = None
    """Of the weight caught."""
    catch: Literal["per_tow", "per_m2", "per_100m2", "per_ha", "per_km2", "per_nm2"] | None = None
    """Whether counts and weights are a tow's, or densities, which are multiplied by the area
    swept."""


class SurveyTable(Section):
    """How to read a table of stations."""

    columns: SurveyColumns = SurveyColumns()
    """Which column holds what."""
    units: SurveyUnits = SurveyUnits()
    """Their units."""
    ignore: list[Name] = Field(default=[])
    """Columns that do not matter, though they look as if they might."""
    species: Name | int | None = None
    """The one to take, of several in the table."""
    tow_area_m2: Positive | None = None
    """The area that every tow swept, in place of a column."""
