"""A table of landings by year and region."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.surveys.indices import SURELY_A_CODE, named_areas
from spatialsim.data.tables.missing import is_code_for_amount
from spatialsim.data.tables.table import read_table
from spatialsim.errors import InputError
from spatialsim.scenario.section import ALL

TONNES = ("catch_t", "landings_t", "catch_tonnes", "landings_tonnes", "tonnes", "catch_mt")
HOW = "Landings need the columns year, region and catch_t, which is in tonnes"


class LandingsTable(NamedTuple):
    """tonnes: [area, year], where the areas are the regions, or else just the whole ground."""

    tonnes: Array
    notes: list[str]
    reading: str


def read_landings(path: Path, regions: Sequence[str], years: Array) -> LandingsTable:
    """Every region needs one row in each of the years, unless all rows are of the region "all"."""
    table = read_table(path, ["year"], TONNES, remedy=HOW)
    table.refuse_totals()
    if len(amounts := [name for name in TONNES if table.first_of(name)]) > 1:
        raise InputError(f"{path}: has both {' and '.join(amounts)}; keep one")
    year = table.integers(table.take("year", "the year"))
    tonnes = table.numbers(table.take(amounts[0], "landings in tonnes"), missing=True)
    is_wanted, notes = np.isin(year, years), []
    is_known = (tonnes >= 0) & ~is_code_for_amount(tonnes, SURELY_A_CODE)
    table.require(is_known | ~is_wanted, amounts[0], "is not a known catch; give your best value")
    if not is_wanted.all():
        notes.append(
            f"{(~is_wanted).sum():,} rows of landings are outside {years[0]}-{years[-1]}, and were "
            "left out."
        )

    names = named_areas(table, regions, is_wanted)
    is_whole = np.array(names) == ALL
    areas = [ALL] if is_whole[is_wanted].all() else list(regions)
    if ALL not in areas and (is_whole & is_wanted).any():
        notes.append(f'The landings of "{ALL}" were left out, since the regions have their own.')

    found = np.full((len(areas), len(years)), np.nan)
    for row in np.flatnonzero(is_wanted & np.isin(names, areas)):
        where = areas.index(names[row]), year[row] - years[0]
        if not np.isnan(found[where]):
            remedy = f'repeats {year[row]} in "{names[row]}"; keep one row for each'
            table.fail(int(row), "year", remedy)
        found[where] = tonnes[row]
    for area, missing in np.argwhere(np.isnan(found)):
        raise InputError(
            f'{path}: has no row for {years[missing]} in "{areas[area]}" '
            f"({np.isnan(found).sum():,} are missing in all); add it, with 0 if nothing was "
            "landed, or shorten the history"
        )
    return LandingsTable(found, notes, table.reading())
