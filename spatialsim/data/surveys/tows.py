"""The tows in a survey's table: which are kept, where they were, and what area they swept."""

import re
from pathlib import Path

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.places.positions import position_names, table_positions
from spatialsim.data.surveys.datras import is_datras, read_datras
from spatialsim.data.surveys.hauls import with_hauls
from spatialsim.data.surveys.roles import AREA, DISTANCE, SPECIES, STATION, WIDTH
from spatialsim.data.tables.columns import DEPTH, Role
from spatialsim.data.tables.missing import is_code_for_depth
from spatialsim.data.tables.options import Options
from spatialsim.data.tables.reader import YEAR, TableReader, numbered, varies_within
from spatialsim.data.tables.rows import read_sheets
from spatialsim.data.tables.table import Table, column_key, require_columns, table_in
from spatialsim.scenario.seabed.tables import SurveyTable

SMALLEST_PLAIN = 20  # an area or a distance under this, with no unit, is hardly in metres
LARGEST_AREA_M2 = 5e6
_OCCASION = re.compile(r"date|cruise|season|quarter|voyage|vessel|(^|_)(survey|trip|leg|month|day)")
_DATE = re.compile(r"\d{1,4}[-/.](\d{1,2}|[A-Za-z]{3,9})[-/.]\d{1,4}([ T].*)?")


def _link(catches: Table, hauls: Table, keys: SurveyTable) -> list[str]:
    shared = [key for key in hauls.columns if key in catches.columns]
    if not keys.columns.station:
        return [key for key in shared if key not in map(column_key, keys.ignore)]
    named = [*map(column_key, keys.columns.station.split(",")), *YEAR.candidates(hauls)]
    return [key for key in shared if key in named]


def _opened(
    path: Path, hauls: Path | None, keys: SurveyTable, options: Options
) -> tuple[Table, Array, SurveyTable]:
    files = {file: read_sheets(file) for file in (path, hauls) if file}
    if is_datras(files[path]):
        return read_datras(files, keys, options)
    axes = position_names(keys.columns)
    placed = table_in(hauls or path, files[hauls or path], *axes)
    placed.options = options
    remedy = f"Name the position with {options.column('lon')}, and lat; or x and y"
    require_columns(placed, *axes, remedy=remedy + ". If another file has it, give that as --hauls")
    if not hauls:
        return placed, np.ones(len(placed), bool), keys
    catches = table_in(path, files[path])
    catches.options = options
    return *with_hauls(catches, placed, _link(catches, placed, keys)), keys


class TowReader(TableReader):
    """Reads a survey's tows. is_counted [row]: whether a row's catch counts. A tow with no such row
    is an empty one."""

    keys: SurveyTable

    def __init__(self, path: Path, hauls: Path | None, keys: SurveyTable, options: Options) -> None:
        table, self.is_counted, keys = _opened(path, hauls, keys, options)
        super().__init__(table, keys)
        self.refuse_totals(self._station_columns())
        of_catches = [name for name in keys.keep if self._chooses_catches(name)]
        for name in of_catches:
            self.is_counted &= self.kept(name)
        rows = self.drop_rows(name for name in keys.keep if name not in of_catches)
        self.is_counted = self.is_counted[rows]

    def _station_columns(self) -> list[str]:
        return (
            self.listed("station") if "station" in self.mapped else STATION.candidates(self.table)
        )

    def _chooses_catches(self, name: str) -> bool:
        """Says whether a column under `keep` chooses among a tow's catches, and not among the
        tows."""
        table = self.table
        key = column_key(name)
        if table.joined:
            return key not in table.joined
        if key in (*self.parts, *SPECIES.candidates(table)):
            return True
        places = [table.first_of(*names) for names in position_names(self.keys.columns)]
        named = [column for column in self._station_columns() if column not in STATION.vague]
        tow = numbered(*map(table.labels, filter(None, [*places, self.find(YEAR), *named])))
        is_kept = self.kept(name)
        if varies_within(tow, is_kept) and not np.isin(tow, tow[is_kept]).all():
            raise self.stop(
                f"some tows have no row that is kept by column {name}. If it tells tows apart, "
                "those are left out: give "
                f"{self.options.column('station', ','.join([*named, key]))}"
                f". If it parts a tow's catch, they are empty: give "
                f"{self.options.column('category', key)}"
            )
        return False

    def places(self, plane: Plane) -> Array:
        """The positions [row, xy], m, or NaN."""
        points, crs = table_positions(
            self.table, plane.given, mapped=self.mapped, unit=self.keys.units.position, missing=True
        )
        is_placed = ~np.isnan(points).any(axis=1)
        points[is_placed] = plane.project(points[is_placed], crs, self.table.path)
        points[~is_placed] = np.nan
        return points

    def _measure(self, role: Role, column: str, meaning: str) -> Array:
        """An area or a length of the tow, in m² or m."""
        table = self.table
        values, _ = self.amounts(column)
        table.require(values != 0, column, "is not above zero; correct it, or write NA")
        if np.isnan(values).all():
            raise self.stop(
                f"column {table.header(column)} has no values; {self._how_to_give_area}"
            )
        typical = np.nanmedian(values)
        doubt = ""
        if typical < SMALLEST_PLAIN and role is not WIDTH:
            doubt = f"column {table.header(column)} is typically {typical:g}, and names no unit"
        factor, unit = self.units(role, column, doubt)
        table.take(column, f"{meaning} ({unit})")
        return values * factor

    @property
    def _how_to_give_area(self) -> str:
        return (
            f"name the column of the area swept with {self.options.column('area')}, or those of "
            "distance and width; or give --tow-area M2 or --tow-width M (in a scenario, "
            "tow_area_m2 "
            "or tow_width_m)"
        )

    def _may_name_zones(self, column: str) -> bool:
        if column != "area" or "area" in self.mapped or self.keys.units.area:
            return False
        if not self.table.has_numbers(column):
            return True
        known = np.unique(self.table.numbers(column, missing=True))
        known = known[known > 0]
        is_whole = len(known) and not (known % 1).any()
        return bool(is_whole and (np.median(known) < SMALLEST_PLAIN or 1 < len(known) < 10))

    def areas(self) -> Array:
        """The areas swept in m², or NaN."""
        if one_area := self.keys.tow_area_m2:
            self.notes.append(f"Every tow is taken to have swept {one_area:g} m².")
            return np.full(len(self.table), one_area)
        one_width = self.keys.tow_width_m
        column = None if one_width or "distance" in self.mapped else self.find(AREA)
        is_vague = column is None or (column == "area" and "area" not in self.mapped)
        distance = self.find(DISTANCE) if is_vague else None
        width = self.find(WIDTH) if distance and not one_width else None
        if distance and (width or one_width):
            metres = self._measure(WIDTH, width, "the width swept") if width else one_width
            areas = self._measure(DISTANCE, distance, "the distance towed") * metres
        elif not column:
            raise self.stop(f"has no column of the area swept; {self._how_to_give_area}")
        elif self._may_name_zones(column):
            raise self.stop(
                f"column {self.table.header(column)} may name zones. If it is the area swept, give "
                f"{self.options.units({'area': 'm2'})}; if not, {self._how_to_give_area}"
            )
        else:
            areas = self._measure(AREA, column, "the area swept")
        if (typical := np.nanmedian(areas)) > LARGEST_AREA_M2 and not self.keys.units.area:
            problem = f"its area swept is typically {typical:g} m², which is too large for one tow"
            raise self.stop(f"{problem}; {self._how_to_give_area}")
        return np.asarray(areas)

    def depths(self) -> Array:
        """The depths in m, or NaN."""
        if not (column := self.find(DEPTH)):
            return np.full(len(self.table), np.nan)
        factor, unit = self.units(DEPTH, column)
        values = self.table.numbers(self.table.take(column, f"depth ({unit})"), missing=True)
        return np.where(is_code_for_depth(values) | (values == 0), np.nan, abs(values) * factor)

    def labels(self, facts: Array, sizes: Array, rows: Array, spans_rows: bool) -> list[Array]:
        """What names each row's tow, beside its facts [row, fact]: its station, and any date or
        cruise that tells apart rows of one size. A column that differs in each row of a long table
        only numbers the rows."""
        table = self.table
        if table.joined:
            return [np.array(next(iter(table.joined.values())).lines)]
        columns = self._station_columns()
        if spans_rows and "station" not in self.mapped:
            columns = [key for key in columns if len(set(table.cells(key))) < len(table)]
        labels = [table.labels(table.take(key, "the station")) for key in columns]
        place = numbered(facts)
        for key in columns if spans_rows else ():
            is_named = np.isin(table.cells(key), list(self.words(key)))
            remedy = "names no tow, though other rows at that place do; fill it in"
            table.require(is_named | ~np.isin(place, place[is_named]), key, remedy)
        identity = numbered(facts, sizes, *labels)
        for key in self.telling_apart(identity, rows, [*self.left(), *self.keys.keep]):
            if _OCCASION.search(column_key(key)) or all(map(_DATE.fullmatch, self.words(key))):
                labels.append(table.labels(table.take(key, "the occasion of the tow")))
        return labels
