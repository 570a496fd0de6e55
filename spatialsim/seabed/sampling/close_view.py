"""A small square of the ground, followed cell by cell, in which single tows show."""

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, most_central, ratio
from spatialsim.seabed.ground import calendar
from spatialsim.seabed.sampling.parts import SeabedParts
from spatialsim.seabed.sampling.record import SeabedYear
from spatialsim.seabed.stock.population import Population

CELLS_ACROSS = 30
POINTS_ACROSS = 120
GOOD_ENOUGH = 0.7  # of the best ground


def _centre(parts: SeabedParts) -> Array:
    """The view's centre, in the middle of the good ground that the fleets may tow."""
    ground = parts.ground
    worth = np.full(len(parts.ground.region), 1e-12)
    for fleet in parts.fleets:
        for n in fleet.species:
            habitat = parts.species[n].unfished_recruits[ground.corners].mean(axis=1)
            worth += fleet.site * ratio(habitat, habitat.max(), 0)
    year = parts.years.first_feedback - 1
    steps = parts.keys.steps_per_year
    is_open = calendar.open_ground(ground.areas, parts.keys.closures, "fishing", year, steps)
    worth *= is_open.any(axis=0) + 1e-6
    good = ground.centres[worth >= GOOD_ENOUGH * worth.max()]
    return most_central(good)


class CloseView:
    def __init__(self, parts: SeabedParts) -> None:
        self._parts = parts
        self._middle = _centre(parts)
        self._side = CELLS_ACROSS * np.sqrt(parts.ground.cell_area)
        across = self._side * np.linspace(-0.5, 0.5, POINTS_ACROSS)
        points = self._middle + np.stack(np.meshgrid(across, across), axis=-1).reshape(-1, 2)
        self._triangles, self._cells = parts.ground.grid.cells_at(points)

    def look(self, population: Population, year: int) -> Array:
        """The biomass in kg per m² [species, cell], of the sizes that the fleets land as the
        history ends."""
        parts = self._parts
        numbers, _ = population.bed.in_cells(self._triangles, self._cells)
        bands = parts.ground.band[self._triangles]
        weight = np.stack(
            [species.weights.at(year, step=0)[bands] for species in parts.species], axis=1
        )
        shares = [fleet.exploitable(parts.years.history - 1) for fleet in parts.fleets]
        landed = np.max([0 * weight[0], *shares], axis=0)
        landed[~landed.any(axis=1)] = 1
        kg = (numbers * landed * weight).sum(axis=2).T
        return np.asarray(kg / parts.ground.grid.areas[self._triangles], np.float32)

    def tables(self, records: list[SeabedYear]) -> dict[str, pd.DataFrame]:
        """`cells` has each one's corners and the square, and `close_view` the years."""
        outlines = self._parts.ground.grid.outlines(self._triangles, self._cells)
        cells = {f"{a}{k + 1}_m": outlines[:, k, n] for n, a in enumerate("xy") for k in range(4)}
        west, south = self._middle - self._side / 2
        square = {"west_m": west, "south_m": south, "side_m": self._side}
        index = pd.MultiIndex.from_product(
            [[record.year for record in records], self._parts.stocks, 1 + np.arange(len(outlines))],
            names=["year", "stock", "cell"],
        )
        seen = np.ravel([record.close_view for record in records if record.close_view is not None])
        return {
            "cells": pd.DataFrame(cells | square),
            "close_view": pd.DataFrame({"exploitable_kg_m2": seen}, index).reset_index(),
        }
