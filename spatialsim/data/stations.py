"""Survey stations with counts by size, from a long or a wide table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data import coordinates
from spatialsim.data.coordinates import Plane
from spatialsim.data.tables import Table, read_table
from spatialsim.errors import InputError

AREAS = ("area_m2", "area_swept_m2", "swept_area_m2", "area_swept", "swept_area", "sqm", "area")
DEPTHS = ("depth_m", "depth", "setdpth")
LENGTHS = ("length_mm", "size_mm", "height_mm", "length", "size")
COUNTS = ("count", "number", "n")
STATIONS = ("station", "tow", "haul", "id")
_WIDE = re.compile(r"(?:n|x|l|count|size|length|len)?_?(\d+)(?:_(\d+))?(?:_?mm)?")


@dataclass(frozen=True)
class Stations:
    """places: [station, xy], m. area (m²), year, depth (m; NaN if unknown): [station].
    counts: [station, size], between `edges` (mm). total: [station], with unmeasured animals."""

    path: Path
    places: Array
    area: Array
    year: Array
    depth: Array
    total: Array
    counts: Array
    edges: Array
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.area)

    def only(self, kept: Array, note: str = "") -> Self:
        """Some stations. The note, with {} for the number left out, is kept if any are."""
        names = ("places", "area", "year", "depth", "total", "counts")
        notes = (note.format(f"{(~kept).sum():,}"),) if note and not kept.all() else ()
        return replace(self, notes=self.notes + notes, **{n: getattr(self, n)[kept] for n in names})


def _counts(table: Table, column: str) -> Array:
    counts = table.numbers(column, missing=True)
    table.require(~(counts < 0), column, "is negative; correct it")
    return counts


def _wide(table: Table) -> tuple[Array, Array]:
    found = {
        float(f"{match[1]}.{match[2] or 0}"): name
        for name in table.columns
        if (match := _WIDE.fullmatch(name))
    }
    if len(found) < 2:
        raise InputError(
            f"{table.path}: has no counts by size; give columns length_mm and count, "
            "or one for each size, named for its lower edge in mm, such as n_040"
        )
    lengths = sorted(found)
    return np.array(lengths), np.column_stack([_counts(table, found[n]) for n in lengths])


def _long(table: Table, length: str, count: str, identity: Array) -> tuple[Array, Array, Array]:
    """Lengths, counts [station, size], and each station's first row. An empty tow has no length."""
    _, first, station = np.unique(identity, axis=0, return_index=True, return_inverse=True)
    counts, given = _counts(table, count), _counts(table, length)
    table.require(~np.isnan(counts), count, "has no value; write 0 for an empty tow")
    lengths, size = np.unique(np.nan_to_num(given), return_inverse=True)
    totals = np.zeros((len(first), len(lengths)))
    np.add.at(totals, (station.ravel(), size), counts)
    order = np.argsort(first)
    return lengths, totals[order], first[order]


def read_stations(path: Path, plane: Plane, years: Sequence[int] = ()) -> Stations:
    """Lengths are the lower edges of classes. A length of 0 is counted but not measured."""
    table = read_table(path, *coordinates.POSITION_COLUMNS, AREAS)
    places = plane.project(*coordinates.table_positions(table, plane.given), path)
    area_column, depth_column = table.first_of(*AREAS) or "", table.first_of(*DEPTHS)
    area = table.numbers(area_column)
    table.require(area > 0, area_column, "is not a positive area in m²; correct it")
    year = table.integers("year") if table.first_of("year") else np.zeros(len(table), int)
    depth = np.abs(table.numbers(depth_column, missing=True)) if depth_column else np.nan * area

    length, count, notes = table.first_of(*LENGTHS), table.first_of(*COUNTS), []
    if length and count:
        name = table.first_of(*STATIONS)
        labels = np.unique(table.text(name), return_inverse=True)[1] if name else 0 * year
        lengths, counts, rows = _long(table, length, count, np.c_[places, area, year, labels])
    else:
        (lengths, counts), rows = _wide(table), np.arange(len(table))
        if blanks := int(np.isnan(counts).sum()):
            notes.append(f"{blanks:,} missing counts were taken as zero.")
        counts = np.nan_to_num(counts)
    measured = lengths > 0
    if measured.sum() < 2:
        raise InputError(f"{path}: has under two sizes; give counts by size")
    edges = np.append(lengths[measured], lengths[-1] + np.diff(lengths[measured]).min())
    stations = Stations(
        path=path,
        places=places[rows],
        area=area[rows],
        year=year[rows],
        depth=depth[rows],
        total=counts.sum(axis=1),
        counts=counts[:, measured],
        edges=edges,
        notes=tuple(notes),
    )
    if years and not np.isin(year, years).any():
        raise InputError(f"{path}: has no station in {min(years)}-{max(years)}; correct the years")
    if years:
        stations = stations.only(np.isin(stations.year, years), "{} stations are of other years.")
    if unmeasured := stations.total.sum() - stations.counts.sum():
        share = unmeasured / stations.total.sum()
        note = f"{share:.1%} of the animals have no length; they count in density, not in sizes."
        stations = replace(stations, notes=(*stations.notes, note))
    return stations
