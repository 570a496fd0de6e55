import numpy as np
import pytest
import shapely

from worlds import SEABED, simulate


def test_outlines_have_the_cells_areas_and_hold_their_centres():
    grid = simulate(SEABED, years=0).design.ground.grid
    triangle = np.repeat(np.arange(len(grid.counts)), grid.counts)
    cell = np.concatenate([np.arange(count) for count in grid.counts])
    shapes, centres = shapely.polygons(grid.outlines(triangle, cell)), grid.centres(triangle, cell)
    assert shapely.area(shapes) == pytest.approx(grid.areas[triangle])
    assert shapely.get_coordinates(shapely.centroid(shapes)) == pytest.approx(centres)
    assert np.array_equal(grid.cells_at(centres), (triangle, cell))
