"""Stations with no catches, at which a catch is to be predicted."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.surveys.tows import TowReader
from spatialsim.data.tables.options import ANYWHERE
from spatialsim.data.tables.reader import YEAR
from spatialsim.scenario.seabed.tables import SurveyTable


class PlannedStations(NamedTuple):
    """Stations at which to predict a catch. rows: the table as it was written. places: [row, xy],
    m, or NaN. year, area (m², or NaN) and survey (its number): [row]. `reading` says which columns
    gave all this."""

    rows: pd.DataFrame
    places: Array
    year: Array
    area: Array
    survey: Array
    reading: str


def read_planned(
    path: Path, plane: Plane, keys: SurveyTable, years: Array, surveys: Sequence[str]
) -> PlannedStations:
    """Reads stations that have no catches. years: those that are allowed. If there are several
    `surveys`, a column "survey" may name each row's, which is otherwise the first."""
    reader = TowReader(path, None, keys.model_copy(update={"ignore": [], "keep": {}}), ANYWHERE)
    table = reader.table
    places = reader.places(plane)
    if not (year_column := reader.find(YEAR)):
        raise reader.stop(f"has no years; name their column with {ANYWHERE.column('year')}")
    year = reader.years(year_column)
    remedy = f"is outside the history, {years[0]}-{years[-1]}; correct it, or lengthen the history"
    table.require(np.isin(year, years), year_column, remedy)
    area = reader.areas()
    survey = np.zeros(len(table), int)
    if len(surveys) > 1 and (column := table.first_of("survey")):
        names = table.text(table.take(column, "the survey"))
        remedy = f"is not a fitted survey; write {' or '.join(surveys)}"
        table.require(np.isin(names, surveys), column, remedy)
        survey = np.array([surveys.index(name) for name in names])
    rows = pd.DataFrame({name: table.cells(key) for key, name in table.headers.items()})
    return PlannedStations(rows, places, year, area, survey, table.reading())
