import json

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
import xarray

from spatialsim import InputError
from spatialsim.data.coordinates import Plane
from spatialsim.data.shapes import read_shapes
from spatialsim.data.surfaces import read_depth
from spatialsim.seabed.ground.basemap import mesh_outline
from worlds import SEABED, simulate

SQUARE = np.array([[0, 0], [0.4, 0], [0.4, 0.3], [0, 0.3]])


def outline(path, corners, header="lon,lat"):
    np.savetxt(path, corners, delimiter=",", header=header, comments="")
    return path


def area(path, crs=None):
    shapes = read_shapes(path, crs)
    return mesh_outline(shapes, shapes.plane(crs), 60, 0).ground_area


@pytest.mark.parametrize("west", [-70, 179.8, -0.2])
@pytest.mark.parametrize("lowest", [-180, 0])
def test_areas_are_right_in_either_convention_and_across_the_date_line(tmp_path, west, lowest):
    corners = SQUARE + np.array([west, -44])
    true = abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*corners.T)[0])
    corners[:, 0] = (corners[:, 0] - lowest) % 360 + lowest
    assert area(outline(tmp_path / "o.csv", corners)) == pytest.approx(true, rel=0.003)


@pytest.mark.parametrize("name", ["o.shp", "o.gpkg", "o.geojson"])
def test_every_format_gives_holes_parts_and_self_touching_rings_their_area(tmp_path, name):
    holed = shapely.box(0, 0, 4, 4).difference(shapely.box(1, 1, 2, 2))
    bow = shapely.Polygon([(5, 0), (7, 2), (7, 0), (5, 2)])
    shapes = shapely.to_wkb(shapely.transform([holed, bow], lambda p: 1000 * p + [5e5, 45e5]))
    pyogrio.raw.write(tmp_path / name, shapes, [], [], geometry_type="Polygon", crs="EPSG:26919")
    assert area(tmp_path / name) == pytest.approx(17e6, rel=0.003)


@pytest.mark.parametrize(
    ("corners", "header", "crs", "message"),
    [
        (SQUARE + np.array([-44, 172]), "lon,lat", None, "swap longitude and latitude"),
        (SQUARE + np.array([-70, 41]), "x,y", "EPSG:26919", "look like degrees"),
        (SQUARE * 1e6, "lon,lat", None, "cannot be longitude and latitude"),
        (SQUARE * 1e4, "x,y", None, "no declared units"),
        (np.r_[SQUARE, [[0, np.nan]]], "lon,lat", None, "row 6, column lat: has no value"),
    ],
)
def test_doubtful_coordinates_are_caught(tmp_path, corners, header, crs, message):
    with pytest.raises(InputError, match=message):
        read_shapes(outline(tmp_path / "o.csv", corners, header), crs)


@pytest.mark.parametrize("sign", [1, -1])
def test_depth_reads_the_same_from_points_and_grids_whatever_its_sign(tmp_path, sign):
    x, y = np.arange(0, 5000, 1000.0), np.arange(0, 4000, 1000.0)
    grid = sign * (20 + x / 100 + y[:, None] / 50)
    outline(tmp_path / "d.csv", np.c_[np.tile(x, 4), np.repeat(y, 5), grid.ravel()], "x_m,y_m,z")
    np.savetxt(
        tmp_path / "d.asc",
        grid[::-1],
        header="ncols 5\nnrows 4\nxllcenter 0\nyllcenter 0\ncellsize 1000",
        comments="",
    )
    xarray.Dataset({"z": (("y", "x"), grid)}, {"x": x, "y": y}).to_netcdf(tmp_path / "d.nc")
    places = np.array([[150.0, 2700], [3900, 10], [4100, 1500]])
    for name in ("d.csv", "d.asc", "d.nc"):
        found = read_depth(tmp_path / name, "z", Plane("local", "local"), places)
        np.testing.assert_allclose(found, [75.5, 59.2, 90], rtol=1e-5)


def test_the_mesh_command_measures_georges_bank(shared, call, tmp_path):
    assert (
        call("mesh", next((shared / "data/georges_bank").glob("*.shp")), "--out", tmp_path)[0] == 0
    )
    found = json.loads((tmp_path / "mesh.json").read_text())
    assert found["area_km2"] == pytest.approx(22_143, rel=0.005)
    assert (found["crs"], found["nodes"], found["cells"]) == (
        "EPSG:26919",
        pytest.approx(2000, rel=0.05),
        pytest.approx(4.9e6, rel=0.01),
    )
    assert (tmp_path / "mesh.png").stat().st_size > 10_000


def test_a_users_own_mesh_runs_and_a_bad_one_is_refused(tmp_path):
    outline(
        tmp_path / "nodes.csv",
        [[0, 0], [3000, 0], [6000, 0], [0, 4000], [3000, 4000], [6000, 4000]],
        "x_m,y_m",
    )
    triangles = outline(
        tmp_path / "triangles.csv",
        [[1, 2, 4], [2, 5, 4], [2, 3, 5], [3, 6, 5]],
        "node_1,node_2,node_3",
    )
    own = {"seabed.ground": {"outline": "unset", "mesh": str(tmp_path)}}
    assert simulate(SEABED, own, 1).region_extents().tolist() == pytest.approx([12e6, 12e6])
    outline(triangles, [[0, 1, 3]], "node_1,node_2,node_3")
    with pytest.raises(InputError, match="numbered 1 to 6"):
        simulate(SEABED, own, 0)
