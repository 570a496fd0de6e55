"""Survey stations and what they caught: counts by size in a long or a wide table, or totals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.surveys import structure
from spatialsim.data.surveys.catches import RowCatch, by_size, raised, read_catch, rows_of_species
from spatialsim.data.surveys.hauls import LINK
from spatialsim.data.surveys.size_classes import refuse_other_animals
from spatialsim.data.surveys.tows import TowReader
from spatialsim.data.tables.columns import NONE
from spatialsim.data.tables.options import ANYWHERE, Options
from spatialsim.data.tables.reader import YEAR, numbered
from spatialsim.errors import InputError
from spatialsim.scenario.files.finding import Reading
from spatialsim.scenario.seabed.tables import SurveyTable

FEWEST_MEASURED = 20
LARGE_SHARE = 0.95
JUMP = 6
UNREAD = Reading("")
ROLES = "species, station, raising_factor, or whole_catch with subsample"


@dataclass(frozen=True)
class Stations:
    """A survey's stations and their catches. places: [station, xy], m. area (m²), year, depth (m;
    NaN if unknown): [station].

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
    reading: Reading = UNREAD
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


def _tow_of_rows(
    reader: TowReader, facts: Array, catch: RowCatch, rows: Array, spans_rows: bool
) -> tuple[Array, bool]:
    """Numbered in the table's order; and whether columns name the tows. `facts` [row, fact] end
    with the year."""
    is_known = np.isfinite(facts).all(axis=1)
    facts = np.nan_to_num(facts, nan=-1)
    labels = reader.labels(facts, catch.sizes, rows, spans_rows)
    # One row of a tow cannot be left out, for the rest would pass for its whole catch.
    named = numbered(facts[:, -1], *labels)
    is_stray = ~is_known & np.isin(named, named[is_known])
    if spans_rows and is_stray.any():
        raise InputError(
            f"{reader.table.path}, row {reader.table.lines[is_stray.argmax()]}: lacks its position "
            "or area, and other rows may be of the same tow; fill it in, or delete all of that "
            "tow's rows"
        )
    return numbered(facts, *labels), bool(labels)


def _catch_by_tow(reader: TowReader, facts: Array, area: Array) -> tuple[RowCatch, Array]:
    """Each row's part of its tow's whole catch, and that tow."""
    rows = reader.is_counted & rows_of_species(reader, reader.keys.species)
    catch = read_catch(reader, rows)
    is_long = catch.length is not None or bool(reader.parts or reader.table.joined)
    spans_rows = is_long or not rows.all()
    tow, is_named = _tow_of_rows(reader, facts, catch, rows, spans_rows)
    worth = structure.tows_worth(reader, catch, area, rows)
    if catch.length is not None:
        structure.check_lengths(reader, catch, tow, rows)
    elif catch.column and spans_rows:
        rows = structure.total_once(reader, catch, tow, rows)
    own_tow = tow if spans_rows else np.arange(len(tow))
    catch = raised(reader, catch, own_tow, rows)
    if catch.column != NONE:
        structure.check_repeats(reader, catch, tow, rows, is_named=is_named, spans_rows=spans_rows)
    structure.check_weights(reader, catch, own_tow, rows)
    return catch.times(worth), own_tow


def read_stations(
    path: Path,
    plane: Plane,
    years: Sequence[int] = (),
    keys: SurveyTable | None = None,
    *,
    hauls: Path | None = None,
    options: Options = ANYWHERE,
    max_length_mm: float | None = None,
) -> Stations:
    """A tow that caught only other species is an empty one. hauls: the file that `keys` name.
    max_length_mm: that of the scenario's animals, if there is a scenario."""
    reader = TowReader(path, hauls, keys or SurveyTable(), options)
    places = reader.places(plane)
    year_column = reader.find(YEAR)
    year = reader.years(year_column) if year_column else np.zeros(len(places), int)
    area = reader.areas()
    depth = reader.depths()
    catch, tow = _catch_by_tow(reader, np.column_stack([places, area, year]), area)
    first = np.unique(tow, return_index=True)[1]
    counts, edges = by_size(reader, catch, tow, len(first))
    if max_length_mm:
        refuse_other_animals(reader, counts, edges, max_length_mm)
    stations = Stations(
        path=path,
        places=places[first],
        area=area[first],
        year=year[first],
        depth=depth[first],
        total=np.bincount(tow, catch.total),
        counts=counts,
        edges=edges,
        notes=tuple(reader.notes),
    )
    if years and not np.isin(year, years).any():
        raise InputError(f"{path}: has no station in {min(years)}-{max(years)}; correct the years")
    worked = _worked_tow(stations, reader, first, "kg" if catch.is_weight else "animals")
    if years:
        stations = stations.only(np.isin(stations.year, years), "{} stations are of other years.")
    stations = _usable(stations)
    if jump := _jump_in_sizes(stations):
        if not reader.keys.units.length:
            raise reader.stop(
                f"{jump}, as if the unit had changed. Give each row's in a column length_unit; or "
                f"if there is only one, {options.units({'length': 'UNIT'})}"
            )
        stations = stations.noting(f"Though they have one unit, {jump}.")
    if len(stations):
        mean = np.mean(stations.total / stations.area)
        worked += f" The plain mean of the {len(stations):,} tows is {mean:.3g} per m²."
    return _described(replace(stations, reading=reader.reading(worked, ROLES)), catch.is_weight)


def _worked_tow(stations: Stations, reader: TowReader, first_rows: Array, unit: str) -> str:
    """The first that caught anything, in words."""
    density = stations.total / stations.area
    if not (density > 0).any():
        return "No tow caught anything."
    tow = int(np.argmax(density > 0))
    table = reader.table
    row = first_rows[tow]
    named = [key for key, use in table.taken.items() if use in ("the station", LINK)]
    name = f"tow {table.cells(named[-1])[row]}" if named else "the tow"
    words = (
        f"For example, {name} in row {table.lines[row]}: {stations.total[tow]:,.6g} {unit} in "
        f"{stations.area[tow]:,.6g} m², so {density[tow]:.2g} per m²"
    )
    if stations.counts[tow].any():
        middles = (stations.edges[1:] + stations.edges[:-1]) / 2
        words += f", of mean length {np.average(middles, weights=stations.counts[tow]):.0f} mm"
    return words + "."


def _jump_in_sizes(stations: Stations) -> str:
    """Says so in words, if the larger animals of one year are many times as long as another's."""
    large = {}
    for year in np.unique(stations.year).tolist():
        below = stations.counts[stations.year == year].sum(axis=0).cumsum()
        if len(below) and below[-1] >= FEWEST_MEASURED:
            large[year] = stations.edges[np.searchsorted(below, LARGE_SHARE * below[-1])]
    years = sorted(large, key=large.__getitem__)
    if len(years) < 2 or large[years[-1]] < JUMP * large[years[0]]:
        return ""
    least = years[0]
    most = years[-1]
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
            + (", and its weights, to turn kg into numbers" if is_weight else "")
            + "."
        )
    if (share := 1 - stations.counts.sum() / stations.total.sum()) > 1e-9:
        note = f"{share:.1%} of the animals have no length; they count in density, not in sizes."
        return stations.noting(note)
    return stations
