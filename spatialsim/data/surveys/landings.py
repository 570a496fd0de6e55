"""A table of landings by year and region."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.surveys.yearly import SURELY_A_CODE, YearlyTable
from spatialsim.data.tables.columns import TONNES_IN, Role
from spatialsim.data.tables.missing import is_code_for_amount
from spatialsim.data.tables.options import Options
from spatialsim.scenario.files.finding import Reading
from spatialsim.scenario.seabed.tables import TableKeys
from spatialsim.scenario.section import ALL

CATCH = Role("catch", names=("tonnes",), vague=("catch", "landings"), units=TONNES_IN)


class LandingsTable(NamedTuple):
    """The landings by area and year. tonnes: [area, year], where the areas are the regions, or else
    just the whole ground."""

    tonnes: Array
    notes: list[str]
    reading: Reading


def read_landings(
    path: Path, regions: Sequence[str], years: Array, keys: TableKeys | None = None
) -> LandingsTable:
    """Every region needs a row in each of the years, unless all rows are of the region "all"."""
    options = Options("landings:")
    reader = YearlyTable(
        path, keys or TableKeys(), options, amount=CATCH, areas=regions, history=years
    )
    table = reader.table
    is_whole = reader.area == ALL
    is_by_region = bool((reader.is_wanted & ~is_whole).any())
    if is_by_region and (reader.is_wanted & is_whole).any():
        reader.notes.append(
            f'The landings of "{ALL}" were left out, since the regions have their own.'
        )
    given_areas, cell = reader.cells(is_whole != is_by_region)
    rows = reader.is_wanted

    column = reader.find(CATCH) or reader.only_numbers(CATCH.name)
    factor, unit = reader.units(CATCH, column, doubt="it does not name the unit of its landings")
    written = table.numbers(table.take(column, f"the landings ({unit})"), missing=True)
    is_known = (written >= 0) & ~is_code_for_amount(written, SURELY_A_CODE)
    table.require(is_known | ~rows, column, "is not a known catch; give your best value")
    reader.refuse_repeats(cell, "a year and region", can_add=True)

    areas = list(regions) if is_by_region else [ALL]
    tonnes = (written * factor)[rows]
    where = [areas.index(name) for name in reader.area[rows]], reader.year[rows] - years[0]
    found = np.full((len(areas), len(years)), np.nan)
    found[where] = 0
    np.add.at(found, where, tonnes)
    if np.isnan(found).any():
        area, year = np.argwhere(np.isnan(found))[0]
        raise reader.stop(
            f'has no row for {years[year]} in "{areas[area]}" ({np.isnan(found).sum():,} are '
            "missing in all); add it, with 0 if nothing was landed, or shorten the history"
        )
    worked = (
        f'For example, "{given_areas[0]}" landed {found[areas.index(given_areas[0]), -1]:,.6g} t '
        "in "
        f"{years[-1]}. The plain mean for the whole ground is {found.sum(axis=0).mean():,.6g} t a "
        "year."
    )
    return LandingsTable(found, reader.notes, reader.reading(worked, "region or year"))
