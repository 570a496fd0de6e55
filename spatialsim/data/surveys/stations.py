"""Survey stations and what they caught: counts by size in a long or a wide table, or totals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.places.positions import POSITION_COLUMNS, table_positions
from spatialsim.data.surveys.catches import Catch, by_length, raised, read_catch
from spatialsim.data.surveys.columns import LENGTH, SurveyReader
from spatialsim.data.surveys.left_columns import OFTEN
from spatialsim.data.tables.columns import NONE, flag
from spatialsim.data.tables.table import read_table
from spatialsim.errors import InputError
from spatialsim.scenario.seabed.survey_table import SurveyTable

FEWEST_MEASURED, LARGE_SHARE, JUMP = 20, 0.95, 6


@dataclass(frozen=True)
class Stations:
    """places: [station, xy], m. area (m²), year, depth (m; NaN if unknown): [station].

    counts: [station, size], between `edges` (mm); there may be no sizes. total: [station], with
    unmeasured animals. If only weights are known, `total` counts lots of `lot_kg`.
    `reading` says which columns gave all this.
    """

    path: Path
    places: Array
    area: Array
    year: Array
    depth: Array
    total: Array
    counts: Array
    edges: Array
    notes: tuple[str, ...]
    reading: str = ""
    lot_kg: float | None = None

    def __len__(self) -> int:
        return len(self.area)

    def only(self, kept: Array, note: str = "") -> Self:
        """Some stations. The note, with {} for the number left out, is kept if any are."""
        names = ("places", "area", "year", "depth", "total", "counts")
        notes = (note.format(f"{(~kept).sum():,}"),) if note and not kept.all() else ()
        return replace(self, notes=self.notes + notes, **{n: getattr(self, n)[kept] for n in names})

    def noting(self, note: str) -> Self:
        return replace(self, notes=(*self.notes, note))


def _stations_of_rows(reader: SurveyReader, facts: Array, catch: Catch, rows: Array) -> Array:
    """Each row's station, numbered in the table's order. `facts` [row, fact] end with the year."""
    table = reader.table
    spans_rows = catch.length is not None or not rows.all() or bool(reader.find(LENGTH))
    labels = reader.station_labels(spans_rows)
    sizes = np.zeros(len(table)) if catch.length is None else catch.length
    identity = np.nan_to_num(np.column_stack([facts, labels]), nan=-1)
    occasions = reader.left.occasions(np.column_stack([identity, sizes]), rows)
    identity, labels = np.hstack([identity, occasions]), np.hstack([labels, occasions])
    _, first, station = np.unique(identity, axis=0, return_index=True, return_inverse=True)
    station = np.argsort(np.argsort(first))[station.ravel()]
    kinds = np.column_stack([station, sizes])[rows]
    repeats = len(kinds) - len(np.unique(kinds, axis=0))
    if spans_rows or labels.size or repeats > OFTEN * len(kinds):
        reader.left.refuse_repeats(np.column_stack([station, sizes]), rows, spans_rows)
    if not spans_rows:
        if repeats and labels.size:
            reader.notes.append(f"{repeats:,} rows repeat a station; each is taken as its own tow.")
        return np.arange(len(table))
    # One row of a tow cannot be left out, for the rest would pass for its whole catch.
    is_known, tows = np.isfinite(facts.sum(axis=1)), list(map(tuple, np.c_[facts[:, -1], labels]))
    known = {tow for tow, tow_is_known in zip(tows, is_known, strict=True) if tow_is_known}
    for row in (row for row in np.flatnonzero(~is_known) if tows[row] in known):
        raise InputError(
            f"{table.path}, row {table.lines[row]}: lacks its position or area, and other rows may "
            "be of the same tow; fill it in, or delete all of that tow's rows"
        )
    if repeats and not labels.size and "station" not in reader.mapped and (catch.total > 1).any():
        raise InputError(
            f"{table.path}: {repeats:,} rows repeat a place and size, and may be other tows. Name "
            f"the tows with {flag('column', 'station', 'NAME')}, or add them with station={NONE}"
        )
    if repeats:
        reader.notes.append(f"{repeats:,} rows repeat a station and size, and were added up.")
    return np.asarray(station)


def open_stations(path: Path, plane: Plane, keys: SurveyTable) -> tuple[SurveyReader, Array]:
    """A reader of the table's other columns, and each row's position [row, xy] in m, or NaN."""
    named = keys.columns
    axes = [name] if (name := named.lon or named.x) else POSITION_COLUMNS[0]
    other = [name] if (name := named.lat or named.y) else POSITION_COLUMNS[1]
    remedy = f"Name the position with {flag('column', 'lon', 'NAME')}, and lat=; or x= and y="
    table = read_table(path, axes, other, remedy=remedy)
    for name in keys.ignore:
        table.ignore(name)
    table.refuse_totals()
    reader = SurveyReader(table, keys)
    points, crs = table_positions(
        table, plane.given, mapped=reader.mapped, unit=keys.units.position, missing=True
    )
    is_placed, places = ~np.isnan(points).any(axis=1), np.full(points.shape, np.nan)
    places[is_placed] = plane.project(points[is_placed], crs, path)
    return reader, places


def read_stations(
    path: Path, plane: Plane, years: Sequence[int] = (), keys: SurveyTable | None = None
) -> Stations:
    """A tow that caught only other species is an empty one. A length of 0 is not measured."""
    keys = keys or SurveyTable()
    reader, places = open_stations(path, plane, keys)
    table = reader.table
    year, area, depth, wanted = (
        reader.years(),
        reader.areas(),
        reader.depths(),
        reader.wanted_species(),
    )
    rows = np.ones(len(table), bool) if wanted is None else wanted
    catch = read_catch(reader, rows)
    factors = reader.raising_factors(has_catch=rows & (catch.total > 0))
    catch = raised(catch, factors * reader.tows_worth(catch.column, area))
    station = _stations_of_rows(reader, np.c_[places, area, year], catch, rows)
    reader.left.refuse_units(reader.roles_with_units, is_stated=bool(keys.units.catch))
    reader.left.refuse_subsampling(catch.total * rows, station)
    for guess in reader.guesses:
        reader.left.refuse_a_rival(*guess, station)

    first, total = np.unique(station, return_index=True)[1], np.where(rows, catch.total, 0)
    counts, edges = np.zeros((len(first), 0)), np.zeros(0)
    if catch.length is not None:
        counts, edges = by_length(catch.length, np.nan_to_num(total), station)
    elif catch.counts is not None and catch.edges is not None:
        counts, edges = np.zeros((len(first), catch.counts.shape[1])), catch.edges
        np.add.at(counts, station[rows], catch.counts[rows])
    stations = Stations(
        path=path,
        places=places[first],
        area=area[first],
        year=year[first],
        depth=depth[first],
        total=np.bincount(station, total),
        counts=counts,
        edges=edges,
        notes=tuple(reader.notes),
        reading=table.reading(),
    )
    if years and not np.isin(year, years).any():
        raise InputError(f"{path}: has no station in {min(years)}-{max(years)}; correct the years")
    if years:
        stations = stations.only(np.isin(stations.year, years), "{} stations are of other years.")
    stations = _usable(stations)
    if jump := _jump_in_sizes(stations):
        if not keys.units.length:
            raise InputError(
                f"{path}: {jump}, as if the unit had changed. Give each row's in a column "
                f"length_unit; or if there is only one, {flag('unit', 'length', 'mm|cm|in')}"
            )
        stations = stations.noting(f"Though they have one unit, {jump}.")
    return _described(stations, catch.is_weight)


def _jump_in_sizes(stations: Stations) -> str:
    """In words, if the larger animals of one year are many times as long as another's."""
    large = {}
    for year in np.unique(stations.year).tolist():
        below = stations.counts[stations.year == year].sum(axis=0).cumsum()
        if len(below) and below[-1] >= FEWEST_MEASURED:
            large[year] = stations.edges[np.searchsorted(below, LARGE_SHARE * below[-1])]
    years = sorted(large, key=large.__getitem__)
    if len(years) < 2 or large[years[-1]] < JUMP * large[years[0]]:
        return ""
    least, most = years[0], years[-1]
    return f"the larger animals are {large[least]:g} mm in {least} and {large[most]:g} mm in {most}"


def _usable(stations: Stations) -> Stations:
    for name, lack in (("places", "position"), ("area", "area swept"), ("total", "catch")):
        is_missing = np.isnan(getattr(stations, name).reshape(len(stations), -1)).any(axis=1)
        stations = stations.only(~is_missing, f"{{}} stations with a missing {lack} were not used.")
    return stations


def lot_of(caught_kg: Array) -> float:
    """The kg that stand for one animal, so that the likelihood of counts can serve for weights. It
    is about the lightest of these catches, none of which is empty."""
    median = float(np.median(caught_kg))
    return min(max(float(caught_kg.min()), median / 100), median / 20)


def _described(stations: Stations, is_weight: bool) -> Stations:
    if 0 < (unknown := np.isnan(stations.depth).sum()) < len(stations):
        stations = stations.noting(f"{unknown:,} depths are missing, and come from those around.")
    caught = stations.total[stations.total > 0]
    if is_weight and len(caught):
        lot = lot_of(caught)
        stations = replace(stations, total=stations.total / lot, lot_kg=lot)
    if not stations.counts.any():
        stations = replace(stations, counts=stations.counts[:, :0], edges=np.zeros(0))
        return stations.noting(
            "There are no sizes, so a run takes those of the scenario's unfished stock"
            + ", and its weights, to turn kg into numbers" * is_weight
            + "."
        )
    if (share := 1 - stations.counts.sum() / stations.total.sum()) > 1e-9:
        note = f"{share:.1%} of the animals have no length; they count in density, not in sizes."
        return stations.noting(note)
    return stations
