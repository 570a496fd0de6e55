"""Maps and tow records of the seabed model, as tables."""

import numpy as np
import pandas as pd

from spatialsim.arrays import FloatArray, IndexArray, ratio
from spatialsim.seabed.fishery.harvest import StepHarvest
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.sampling.parts import SeabedParts
from spatialsim.seabed.sampling.record import SeabedYear
from spatialsim.streams import Streams, mean_one_lognormal

GOLDEN = (5**0.5 - 1) / 2


def biomass_map(ground: MeshedGround, kg: FloatArray) -> FloatArray:
    """The biomass in kg per m² [species, triangle], from kg [species, node]."""
    density = ratio(kg, ground.node_area, 0)
    return np.asarray(density[:, ground.corners].mean(axis=2), np.float32)


def map_table(parts: SeabedParts, records: list[SeabedYear]) -> pd.DataFrame:
    """The maps, which have in each triangle: biomass on 1 January, the share swept by fleets that
    land the stock, and the share of the year for which it was closed."""
    counts = parts.ground.grid.counts * parts.ground.tows_per_cell
    tables = []
    for record in records:
        assert record.biomass_map is not None
        for n, stock in enumerate(parts.stocks):
            fleets = zip(parts.fleets, record.fleets, strict=True)
            tows = sum(year.tows for fleet, year in fleets if n in fleet.species)
            columns = {"biomass_kg_m2": record.biomass_map[n], "swept": np.float32(tows / counts)}
            columns["closed"] = np.float32(1 - record.is_open.mean(axis=0))
            where = {"year": record.year, "stock": stock, "triangle": np.arange(1, len(counts) + 1)}
            tables.append(pd.DataFrame(where | columns))
    return pd.concat(tables, ignore_index=True)


def triangles(ground: MeshedGround) -> pd.DataFrame:
    """The corners (m) and region of each ground triangle."""
    corners = ground.mesh.nodes[ground.grid.triangles]
    table = {
        "triangle": np.arange(1, len(corners) + 1),
        "region": np.array(ground.regions)[ground.region],
    }
    for axis, letter in enumerate("xy"):
        table |= {f"{letter}{corner + 1}_m": corners[:, corner, axis] for corner in range(3)}
    if (degrees := ground.plane.longitude_latitude(ground.centres)) is not None:
        table |= {"longitude": degrees[:, 0], "latitude": degrees[:, 1]}
    return pd.DataFrame(table).assign(crs=ground.plane.crs)


def _within_cells(ground: MeshedGround, triangle: IndexArray, cell: IndexArray) -> FloatArray:
    """Where the real tows of these cells lie: metres [cell, tow, xy], on an even lattice."""
    count = ground.tows_per_cell
    if count == 1:
        return ground.grid.centres(triangle, cell)[:, None]
    out = (np.arange(count) + 0.5) / count
    across = (np.arange(count) * GOLDEN + 0.5) % 1
    weights = (1 - out) * (1 - across), out * (1 - across), out * across, (1 - out) * across
    return np.asarray(np.column_stack(weights) @ ground.grid.outlines(triangle, cell))


def tow_table(
    parts: SeabedParts, harvest: StepHarvest, year: int, streams: Streams
) -> pd.DataFrame:
    """A row for each real tow and species. `cell` is the same number whenever that tow's ground is
    towed. The tows of one cell share its logged catch, each by its own noise."""
    assert harvest.listed
    ground = parts.ground
    fleet = harvest.fleet
    each = parts.ground.tows_per_cell
    step = harvest.step
    triangle, listed = (np.concatenate(part) for part in zip(*harvest.listed, strict=True))
    place = listed[:, 0].astype(np.int64)
    x, y = _within_cells(ground, triangle, place).reshape(-1, 2).T
    normal = streams("tows in a cell", fleet.name, year, step).standard_normal((len(place), each))
    noise = mean_one_lognormal(normal, fleet.keys.tow_log_sd)
    catches = listed[:, 1:].T[..., None] * noise / noise.sum(axis=1, keepdims=True)
    first_cell = np.cumsum(ground.grid.counts) - ground.grid.counts
    cell = np.add.outer((first_cell[triangle] + place) * each, np.arange(each)).ravel()

    def names(codes: IndexArray | int, known: tuple[str, ...]) -> pd.Categorical:
        return pd.Categorical.from_codes(codes + 0 * cell, known)

    fleet_names = tuple(other.name for other in parts.fleets)
    tows = {
        "year": np.int32(year),
        "step": np.int8(step + 1),
        "fleet": names(fleet_names.index(fleet.name), fleet_names),
        "region": names(np.repeat(ground.region[triangle], each), ground.regions),
        "cell": cell + 1,
        "x_m": x,
        "y_m": y,
    }
    return pd.concat(
        pd.DataFrame(tows | {"stock": names(n, parts.stocks), "catch_kg": np.float32(kg.ravel())})
        for n, kg in zip(fleet.species, catches, strict=True)
    )
