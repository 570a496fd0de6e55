"""The keys that say how to read a table."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from spatialsim.scenario.section import Name, Positive, Section


class TableColumns(Section):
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
    """The year, a date, or a season such as 2011/12."""
    month: Name | None = None
    """In a table of climate, the month."""
    region: Name | None = None
    """In a table with no positions, the region or area."""
    station: Name | None = None
    """What tells one tow from another. Commas part several columns."""
    species: Name | None = None
    """The species."""
    category: Name | None = None
    """What parts one catch into rows that are added up, such as sex or gear. Commas part
    several."""
    area: Name | None = None
    """The area swept."""
    distance: Name | None = None
    """Or the distance towed, which is multiplied by the width."""
    width: Name | None = None
    """The width that the gear sweeps."""
    depth: Name | None = None
    """The depth."""
    length: Name | None = None
    """In a long table, the size class."""
    sizes: Name | None = None
    """In a wide table, what the names of the size classes start with."""
    count: Name | None = None
    """The number caught. Beside a wide table's sizes, it makes those a subsample. With "none", each
    row of a long table is one animal."""
    weight: Name | None = None
    """The weight caught, which is used if there are no counts."""
    raising_factor: Name | None = None
    """What each row's catch is multiplied by, where only a subsample was counted."""
    sampled_fraction: Name | None = None
    """Or what it is divided by."""
    whole_catch: Name | None = None
    """Or the size of the whole catch, as in baskets or kg, which is divided by `subsample`."""
    subsample: Name | None = None
    """The size of the part that was counted, in the same unit. If this is the column of counts,
    their sum over the tow is taken."""
    catch: Name | None = None
    """The landings. Commas part several columns, which are added up."""
    value: Name | None = None
    """The value of an index or a covariate."""
    cv: Name | None = None
    """An index's coefficient of variation."""
    standard_error: Name | None = None
    """Or its standard error, in the unit of its value."""
    sample_size: Name | None = None
    """The effective size of a sample of sizes."""


Mass = Literal["kg", "g", "t", "kt", "lb"]
Distance = Literal["m", "km", "nmi", "ft"]
PerArea = Literal["per_tow", "per_m2", "per_100m2", "per_ha", "per_km2", "per_nm2"]


class TableUnits(Section):
    """Units, where a column's name gives none or gives the wrong one."""

    position: Literal["m", "km", "degrees", "ddmm"] | None = None
    """In "ddmm", 4430.5 is 44 degrees and 30.5 minutes."""
    year: Literal["season-start", "season-end"] | None = None
    """Which of its two years a season such as 2011/12 counts in."""
    area: Literal["m2", "km2", "ha", "ft2", "nm2"] | None = None
    """Of the area swept; "nm2" is square nautical miles."""
    distance: Distance | None = None
    """Of the distance towed."""
    width: Distance | None = None
    """Of the gear's width."""
    depth: Literal["m", "fathoms", "ft", "km", "cm"] | None = None
    """Of the depth."""
    length: Literal["mm", "cm", "in"] | None = None
    """Of the sizes."""
    size_class: Literal["lower-edge", "midpoint"] | None = None
    """What a size class is named for. By default, its lower edge."""
    weight: Mass | None = None
    """Of the weight caught."""
    catch: Literal[Mass, PerArea] | None = None
    """Of landings. For stations, it says whether counts and weights are a tow's, or densities,
    which are multiplied by the area swept."""
    sampled_fraction: Literal["fraction", "percent"] | None = None
    """By default, a fraction."""
    value: Literal[Mass, "animals", "thousands", "millions", "degC", "degF", "K"] | None = None
    """Of an index; or of a temperature, which is turned into degrees Celsius."""
    cv: Literal["fraction", "percent"] | None = None
    """By default, a fraction."""


def _as_texts(values: object) -> list[str]:
    return [str(value) for value in (values if isinstance(values, list) else [values])]


class TableKeys(Section):
    """How to read any table."""

    columns: TableColumns = TableColumns()
    """Which column holds what."""
    units: TableUnits = TableUnits()
    """Their units."""
    keep: dict[Name, Annotated[list[str], BeforeValidator(_as_texts)]] = Field(default={})
    """Only the rows that have one of these values in each of these columns are used."""
    ignore: list[Name] = Field(default=[])
    """Columns that vary, but do not matter."""


class CatchTable(TableKeys):
    """How to read a table of what was caught."""

    species: Name | int | None = None
    """The one to take, of several in the table."""
    tow_area_m2: Positive | None = None
    """The area that every tow swept, in place of a column."""


class IndexKeys(TableKeys):
    """How to read a table of an index."""

    cv: Annotated[float, Field(gt=0, le=3)] | None = None
    """The CV of every value, in place of a column."""


class SurveyTable(CatchTable):
    """How to read a table of stations."""

    tow_width_m: Positive | None = None
    """Or the width that every tow swept, beside a column of distances."""
    hauls: str | None = None
    """A table with a row for each tow, which is joined to the catches by the columns that they
    share. A tow with no catch is an empty one."""
