"""A file's rows of cells, from CSV in its many dialects, a workbook, a zip or NetCDF."""

import csv
import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from spatialsim.data.store.unzipping import refuse_oversized
from spatialsim.errors import InputError
from spatialsim.scenario.files.netcdf import opened_netcdf
from spatialsim.scenario.files.text import as_text, read_bytes, read_text

TITLE_ROWS = 50  # the header is looked for this far down
MOST_NETCDF_ROWS = 5_000_000

Rows = list[tuple[int, list[str]]]  # line numbers and cells


class Sheet(NamedTuple):
    rows: Rows
    delimiter: str = ","


def _tidy(rows: Rows) -> Rows:
    stripped = [(line, [cell.strip() for cell in cells]) for line, cells in rows]
    return [(line, cells) for line, cells in stripped if any(cells)]


def _split(text: str, path: Path) -> Sheet:
    """Splits text into cells, by the delimiter that splits most of the first lines."""
    head = text[:20_000].split("\n")[: TITLE_ROWS + 20]

    def lines_split(delimiter: str) -> int:
        return sum(delimiter in line for line in head)

    # Decimal commas split lines too, but never the header, so they lose or tie and come last.
    delimiter = max(("\t", ";", "|", ","), key=lines_split)
    if not lines_split(delimiter):
        delimiter = " "
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        return Sheet(_tidy([(reader.line_num, cells) for cells in reader]), delimiter)
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}; check its quotes") from None


def _in_archive(path: Path) -> list[Sheet]:
    """A workbook's sheets, or a zip's one table."""
    from openpyxl import load_workbook

    content = io.BytesIO(read_bytes(path))
    with zipfile.ZipFile(content) as archive:
        refuse_oversized(path, archive)
        if path.suffix.lower() == ".zip":
            members = map(PurePosixPath, archive.namelist())
            names = [str(m) for m in members if m.suffix.lower() == ".csv" and m.name[0] != "."]
            texts = [as_text(archive.read(name), path) for name in names]
            is_datras = all(text.lstrip('"').startswith("Record") for text in texts)
            if not texts or (len(texts) > 1 and not is_datras):
                raise InputError(f"{path}: is a zip of {len(texts)} CSV files, not one; unpack it")
            return [_split("\n".join(texts), path)]
    sheets = []
    for sheet in load_workbook(content, read_only=True, data_only=True):
        cells = [["" if value is None else str(value) for value in row] for row in sheet.values]
        sheets.append(Sheet(_tidy(list(enumerate(cells, start=1)))))
    return sheets


def _in_netcdf(path: Path) -> Sheet:
    """It has a row for each combination of its dimensions."""
    import math

    import xarray

    with opened_netcdf(path) as file:
        dataset = xarray.open_dataset(xarray.backends.NetCDF4DataStore(file))
        if math.prod(dataset.sizes.values()) > MOST_NETCDF_ROWS:
            raise InputError(f"{path}: is too large a grid for a table; check that it is the one")
        has_labels = any(name in dataset.coords for name in dataset.dims)
        return _split(dataset.to_dataframe().to_csv(index=has_labels), path)


def read_sheets(path: Path) -> list[Sheet]:
    suffix = path.suffix.lower()
    try:
        if suffix in (".xlsx", ".xlsm", ".zip"):
            return _in_archive(path)
        return [_in_netcdf(path) if suffix == ".nc" else _split(read_text(path), path)]
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError) as error:
        raise InputError(
            f"{path}: is not a whole {suffix} file ({error}); save it as CSV"
        ) from None
