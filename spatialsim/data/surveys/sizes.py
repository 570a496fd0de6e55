"""A table of samples of sizes by year and area, such as those of the landings."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.surveys.catches import by_size, raised, read_catch, rows_of_species
from spatialsim.data.surveys.roles import COUNT
from spatialsim.data.surveys.size_classes import refuse_other_animals
from spatialsim.data.surveys.yearly import YearlyTable
from spatialsim.data.tables.columns import NONE, Role
from spatialsim.data.tables.options import IN_A_SCENARIO
from spatialsim.data.tables.reader import numbered
from spatialsim.scenario.files.finding import Reading
from spatialsim.scenario.seabed.tables import CatchTable

SAMPLE_SIZE = Role("sample_size", names=("sample_size",))


class SizeTable(NamedTuple):
    """Samples of sizes by area and year. counts: [area, year, class], between `edges` (mm).
    sample_size: [area, year], or NaN."""

    areas: list[str]
    counts: Array
    edges: Array
    sample_size: Array
    notes: list[str]
    reading: Reading


def _sample_sizes(reader: YearlyTable, cell: Array, cells: int) -> Array:
    sample_size = np.full(cells, np.nan)
    if column := reader.find(SAMPLE_SIZE):
        rows = reader.is_wanted
        given = reader.table.numbers(reader.table.take(column, "the effective sample size"))
        reader.table.require(given >= 0, column, "is negative; correct it")
        sample_size[cell[rows]] = given[rows]
        remedy = "differs within a year and region; give that of their whole sample"
        reader.table.require((sample_size[cell] == given) | ~rows, column, remedy)
    return sample_size


def read_sizes(
    path: Path,
    regions: Sequence[str],
    years: Array,
    keys: CatchTable,
    max_length_mm: float | None = None,
) -> SizeTable:
    """Numbers or shares, in a long or a wide table as for a survey. max_length_mm: that of the
    scenario's animals."""
    reader = YearlyTable(path, keys, IN_A_SCENARIO, amount=COUNT, areas=regions, history=years)
    table = reader.table
    if "cells" in table.columns:  # a table with the years as columns leaves its zeros blank
        table.columns["cells"] = [cell or "0" for cell in table.columns["cells"]]
    areas, cell = reader.cells(rows_of_species(reader, keys.species))
    rows = reader.is_wanted
    sample_size = _sample_sizes(reader, cell, len(areas) * len(years))
    catch = raised(reader, read_catch(reader, rows), cell, rows)
    for row in np.flatnonzero(np.isnan(catch.total)).tolist():
        table.fail(row, catch.column or "year", "has no known count; give it, or delete the sample")
    if catch.column != NONE:
        reader.refuse_repeats(numbered(cell, catch.sizes), "a year, region and size", can_add=True)
    counts, edges = by_size(reader, catch, cell, len(sample_size))
    if not counts.any():
        raise reader.stop("has no animals by size; give length_mm and count, or a column for each")
    if max_length_mm:
        refuse_other_animals(reader, counts, edges, max_length_mm)
    if (share := 1 - counts.sum() / catch.total.sum()) > 1e-9:
        note = f"{share:.1%} of the animals in {path.name} have no length, and were left out."
        reader.notes.append(note)
    first = int(counts.any(axis=1).argmax())
    middles = (edges[1:] + edges[:-1]) / 2
    worked = (
        f'For example, "{areas[first // len(years)]}" in {years[first % len(years)]}: '
        f"{counts[first].sum():,.6g} animals, of mean length "
        f"{np.average(middles, weights=counts[first]):.0f} mm. The plain mean of all the lengths "
        f"is {np.average(middles, weights=counts.sum(axis=0)):.0f} mm."
    )
    return SizeTable(
        areas=areas,
        counts=counts.reshape(len(areas), len(years), -1),
        edges=edges,
        sample_size=sample_size.reshape(len(areas), -1),
        notes=reader.notes,
        reading=reader.reading(worked, "region, species or raising_factor"),
    )
