"""Stations with no catches, at which a catch is to be predicted."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.surveys.columns import YEAR
from spatialsim.data.surveys.stations import open_stations
from spatialsim.data.tables.columns import flag
from spatialsim.errors import InputError
from spatialsim.scenario.seabed.survey_table import SurveyTable


class PlannedStations(NamedTuple):
    """rows: the table as it was written. places: [row, xy], m, or NaN. year, area (m², or NaN) and
    survey (its number): [row]. `reading` says which columns gave all this."""

    rows: pd.DataFrame
    places: Array
    year: Array
    area: Array
    survey: Array
    reading: str


def read_planned(
    path: Path, plane: Plane, keys: SurveyTable, years: Array, surveys: Sequence[str]
) -> PlannedStations:
    """years: those that are allowed. If there are several `surveys`, a column "survey" may name
    each row's, which is otherwise the first."""
    reader, places = open_stations(path, plane, keys.model_copy(update={"ignore": []}))
    table = reader.table
    if not (year_column := reader.find(YEAR)):
        raise InputError(
            f"{path}: has no years; name their column with {flag('column', 'year', 'NAME')}"
        )
    year = reader.years()
    remedy = f"is outside the history, {years[0]}-{years[-1]}; correct it, or lengthen the history"
    table.require(np.isin(year, years), year_column, remedy)
    area = reader.areas()
    reader.left.refuse_units(reader.roles_with_units, is_stated=True)
    survey = np.zeros(len(table), int)
    if len(surveys) > 1 and (column := table.first_of("survey")):
        names = table.text(table.take(column, "the survey"))
        remedy = f"is not a fitted survey; write {' or '.join(surveys)}"
        table.require(np.isin(names, surveys), column, remedy)
        survey = np.array([surveys.index(name) for name in names])
    rows = pd.DataFrame({table.header(key): cells for key, cells in table.columns.items()})
    return PlannedStations(rows, places, year, area, survey, table.reading())
