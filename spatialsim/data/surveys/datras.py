"""ICES DATRAS exchange files: HH records of hauls, and HL records of numbers at length."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.surveys.hauls import with_hauls
from spatialsim.data.tables.options import Options
from spatialsim.data.tables.rows import TITLE_ROWS, Rows, Sheet
from spatialsim.data.tables.table import Table, column_key, require_columns, table_in
from spatialsim.errors import InputError
from spatialsim.scenario.seabed.tables import SurveyTable

# Each field's name, and its name in the later format.
LATER = {
    "ship": "platform",
    "stno": "stationname",
    "haulno": "haulnumber",
    "hauldur": "haulduration",
    "shootlat": "shootlatitude",
    "shootlong": "shootlongitude",
    "depth": "bottomdepth",
    "haulval": "haulvalidity",
    "stdspecreccode": "standardspeciescode",
    "bycspecreccode": "bycatchspeciescode",
    "speccode": "speciescode",
    "valid_aphia": "validaphiaid",
    "specval": "speciesvalidity",
    "totalno": "totalnumber",
    "subfactor": "subsamplingfactor",
    "lngtcode": "lengthcode",
    "lngtclass": "lengthclass",
    "hlnoatlngt": "numberatlength",
}
HAUL = ("survey", "year", "quarter", "country", "ship", "gear", "stno", "haulno")
SPECIES = ("valid_aphia", "scientificname_worms", "speccode")
MAY_MATTER = ("survey", "quarter", "gear", "stdspecreccode", "bycspecreccode")
MM_IN_CLASS = {".": 1, "0": 1, "1": 10, "2": 10, "5": 10}
UNKNOWN = -9


def is_datras(sheets: list[Sheet]) -> bool:
    rows = [cells for sheet in sheets[:1] for _, cells in sheet.rows[:TITLE_ROWS]]
    return any(_is_a_header(row) and below[0] in ("HH", "HL") for row, below in pairwise(rows))


def _is_a_header(cells: list[str]) -> bool:
    return column_key(cells[0]).replace("_", "") in ("recordtype", "recordheader")


def _records(kind: str, files: dict[Path, list[Sheet]]) -> Table:
    for path, (sheet, *_) in files.items():
        rows: Rows = []
        header = sheet.rows[0]
        for row in sheet.rows:
            header = row if _is_a_header(row[1]) else header
            if row[1][0] == kind:
                rows += [row] if rows else [header, row]
        if rows:
            return table_in(path, [Sheet(rows, sheet.delimiter)], [rows[0][1][0]])
    raise InputError(
        f"{next(iter(files))}: is a DATRAS file with no {kind} records; give one that has HH and "
        "HL, or give the HL file and name the HH file with --hauls (in a scenario, hauls)"
    )


def _field(table: Table, name: str) -> str:
    return table.first_of(name, LATER.get(name, name)) or name


def _known(table: Table, name: str) -> Array:
    values = table.numbers(table.take(_field(table, name), "DATRAS defines it"), missing=True)
    return np.where(values == UNKNOWN, np.nan, values)


def _add_catches(table: Table, has_catch: Array) -> None:
    """The columns length_mm, and count: the number in the whole haul."""
    length_class = np.nan_to_num(_known(table, "lngtclass"))
    code = table.take(_field(table, "lngtcode"), "DATRAS defines it")
    mm = np.array([MM_IN_CLASS.get(cell.removesuffix(".0"), 0) for cell in table.cells(code)])
    table.require((mm > 0) | (length_class == 0), code, "is no code for a class of lengths")
    count = _known(table, "hlnoatlngt") * _known(table, "subfactor")
    if table.first_of("totalno", LATER["totalno"]):  # for animals that were counted, not measured
        count = np.where(length_class > 0, count, _known(table, "totalno"))
    is_per_hour = table.labels(table.take("datatype", "DATRAS defines it")) == "c"
    if is_per_hour.any():
        count = np.where(is_per_hour, count * _known(table, "hauldur") / 60, count)
    if table.first_of("specval", LATER["specval"]):
        count[_known(table, "specval") == 0] = np.nan
    count = np.where(has_catch, np.nan_to_num(count, nan=UNKNOWN), 0)
    for name, values in (("length_mm", length_class * mm), ("count", count)):
        table.columns[name] = [
            repr(value).replace(".", table.decimal_mark or ".") for value in values.tolist()
        ]


def read_datras(
    files: dict[Path, list[Sheet]], keys: SurveyTable, options: Options
) -> tuple[Table, Array, SurveyTable]:
    """The joined table as `with_hauls` gives it, and the keys that read it. The user's keys come
    first."""
    hauls = _records("HH", files)
    catches = _records("HL", files)
    catches.options = options
    for table, names in (
        (hauls, ("year", "haulno", "shootlat", "shootlong", "haulval", "datatype")),
        (catches, ("year", "haulno", "lngtcode", "lngtclass", "hlnoatlngt", "subfactor")),
    ):
        groups = [(name, LATER.get(name, name)) for name in names]
        require_columns(table, *groups, remedy="Download it again from DATRAS")
    link = [key for name in HAUL if (key := _field(hauls, name)) in catches.columns]
    latitude = _field(hauls, "shootlat")
    is_unplaced = hauls.numbers(latitude, missing=True) == UNKNOWN
    hauls.columns[latitude] = np.where(is_unplaced, "NA", hauls.columns[latitude]).tolist()
    catches.ignore(catches.columns.keys() & hauls.columns.keys() - set(link))
    table, has_catch = with_hauls(catches, hauls, link)
    _add_catches(table, has_catch)

    species = [key for name in SPECIES if (key := _field(table, name)) in table.columns]
    wanted = column_key(str(keys.species))
    species.sort(key=lambda key: wanted not in table.labels(key))
    columns = {
        "lon": _field(table, "shootlong"),
        "lat": latitude,
        "depth": table.first_of("depth", LATER["depth"]),
        "species": next(iter(species), None),
        "distance": table.first_of("distance"),
        "width": None if keys.tow_width_m else table.first_of("wingspread"),
        "length": "length_mm",
        "count": "count",
    } | keys.columns.model_dump(exclude_none=True)
    units = {"depth": "m", "distance": "m", "width": "m", "catch": "per_tow"}
    keep = {_field(table, "haulval"): ["V"]}
    keep |= {column_key(name): values for name, values in keys.keep.items()}
    may_matter = {_field(table, name) for name in MAY_MATTER}
    for key in may_matter:
        table.taken.pop(key, None)
    needed = {*may_matter, *table.taken, *keep, *map(column_key, filter(None, columns.values()))}
    table.ignore(table.columns.keys() - needed)
    settled = {
        "columns": columns,
        "units": units | keys.units.model_dump(exclude_none=True),
        "keep": keep,
    }
    given = keys.model_dump(include=set(SurveyTable.model_fields))
    return table, has_catch, SurveyTable.model_validate(given | settled)
