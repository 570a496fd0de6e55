"""Maps and tow records of the seabed model, as tables."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.seabed.cells import CELL, TRIANGLE
from spatialsim.seabed.fleet import Fleet
from spatialsim.seabed.record import YearRecord

if TYPE_CHECKING:
    from spatialsim.seabed.design import SeabedDesign


def biomass_map(design: "SeabedDesign", kg: Array) -> Array:
    """kg per m² [species, triangle], from kg [species, node]."""
    density = ratio(kg, design.ground.node_area, 0)
    return np.asarray(density[:, design.ground.corners].mean(axis=2), np.float32)


def map_table(design: "SeabedDesign", records: list[YearRecord]) -> pd.DataFrame:
    """Biomass on 1 January, and the share swept by fleets that land the stock, in each triangle."""
    counts, tables = design.ground.grid.counts, []
    for record in records:
        assert record.biomass_map is not None
        for n, stock in enumerate(design.stocks):
            fleets = zip(design.fleets, record.fleets, strict=True)
            tows = sum(year.tows for fleet, year in fleets if n in fleet.species)
            columns = {"biomass_kg_m2": record.biomass_map[n], "swept": np.float32(tows / counts)}
            where = {"year": record.year, "stock": stock, "triangle": np.arange(1, len(counts) + 1)}
            tables.append(pd.DataFrame(where | columns))
    return pd.concat(tables, ignore_index=True)


def triangles(design: "SeabedDesign") -> pd.DataFrame:
    """The corners (m) and region of each ground triangle."""
    ground = design.ground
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


def tow_table(
    design: "SeabedDesign", fleet: Fleet, year: int, step: int, rounds: list[tuple[Array, Array]]
) -> pd.DataFrame:
    """A row for each tow and species. `cell` is the same number whenever that cell is towed."""
    ground = design.ground
    picks = np.concatenate([picks for picks, _ in rounds])
    triangle, cell = picks[:, TRIANGLE], picks[:, CELL]
    x, y = ground.grid.centres(triangle, cell).T

    def names(codes: Array, known: tuple[str, ...]) -> pd.Categorical:
        return pd.Categorical.from_codes(codes + 0 * cell, known)

    tows = {
        "year": np.int32(year),
        "step": np.int8(step + 1),
        "fleet": names(np.array(design.fleets.index(fleet)), tuple(design.keys.fleets)),
        "region": names(ground.region[triangle], ground.regions),
        "cell": (np.cumsum(ground.grid.counts) - ground.grid.counts)[triangle] + cell + 1,
        "x_m": x,
        "y_m": y,
    }
    catches = np.concatenate([kg for _, kg in rounds], axis=1)
    return pd.concat(
        pd.DataFrame(
            tows | {"stock": names(np.array(n), design.stocks), "catch_kg": np.float32(kg)}
        )
        for n, kg in zip(fleet.species, catches, strict=True)
    )
