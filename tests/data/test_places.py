import json
import zipfile

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
import xarray

from fixtures.reading import depths_in
from spatialsim import InputError
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.places.shapes import read_shapes
from spatialsim.seabed.ground.basemap import mesh_outline
from worlds import SEABED, simulate

SQUARE = np.array([[0, 0], [0.4, 0], [0.4, 0.3], [0, 0.3]])


def outline(path, corners, header="lon,lat"):
    np.savetxt(path, corners, "%.17g", delimiter=",", header=header, comments="")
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
        found = depths_in(tmp_path / name, "z", Plane("local", "local"), places)
        np.testing.assert_allclose(found, [75.5, 59.2, 90], rtol=1e-5)


def written(tmp_path, text):
    (tmp_path / "o.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
    return tmp_path / "o.csv"


@pytest.mark.parametrize(
    "text",
    [
        "lat_dd,lon_dd / 44,-66.5 / 44,-66.25 / 44.5,-66.25",
        "Lat,Long / 44 00 N,66 30 W / 44 00.0 N,66 15 W / 44 30 N,66 15 W",
        "lat;lon / N44°00';W66°30,0' / N44°0';W66°15' / N44°30';W66°15'",
        "lat,lon / 44:00:00,-66:30:00 / 44:00:00,-66:15:00 / 44:30:00,-66:15:00",
        "lat_deg,lat_min,lon_deg,lon_min / 44,0,-66,30 / 44,0,-66,15 / 44,30,-66,15",
        "latdeg,latmin,ns,londeg,lonmin,ew / 44,0,N,66,30,W / 44,0,N,66,15,W / 44,30,N,66,15,W",
        "Latitude,Longitude / 4400,-6630 / 4400,-6615 / 4430,-6615",
        "lat,lat_dd,lon_w / 4400,44,66.5 / 4400,44,66.25 / 4430,44.5,66.25",
        "POS,X,Y,PID / 2,-66.25,44,1 / 1,-66.5,44,1 / 3,-66.25,44.5,1",
    ],
)
def test_positions_as_people_write_them(tmp_path, text):
    corners = read_shapes(written(tmp_path, text), "EPSG:4326").corners
    np.testing.assert_allclose(corners[:3], [[-66.5, 44], [-66.25, 44], [-66.25, 44.5]])


@pytest.mark.parametrize(
    ("text", "crs", "message"),
    [
        ("lat,lat_dd,lon / 44,45,1 / 44,45,2 / 45,46,2", None, "lat and lat_dd could each be lat"),
        ("lat,lon / 44 61 N,1 / 44,2 / 45,2", None, "row 2, column lat: .* is not in degrees"),
        ("x,y / 500,4500 / 530,4500 / 530,4540", "EPSG:26919", "look like UTM kilometres"),
        ("x_m,y_m / 500,4500 / 530,4500 / 530,4540", None, "look like UTM kilometres"),
        ("x,y / 3400,3500 / 3430,3500 / 3430,3540", "EPSG:3035", "kilometres"),
    ],
)
def test_doubtful_positions_are_refused(tmp_path, text, crs, message):
    with pytest.raises(InputError, match=message):
        area(written(tmp_path, text), crs)


def test_kilometres_are_read_when_the_columns_or_the_crs_say_so(tmp_path):
    rows, in_km = " / 500,4500 / 530,4500 / 530,4540", "+proj=utm +zone=19 +units=km"
    for header, crs in (("x_km,y_km", "EPSG:26919"), ("x,y", in_km), ("x_km,y_km", in_km)):
        assert area(written(tmp_path, header + rows), crs) == pytest.approx(6e8, rel=0.003)


def test_pbsmapping_tables_keep_beds_apart_and_cut_out_falling_rings(tmp_path):
    def ring(pid, sid, west, south, side, order):
        corners = 1000 * (np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * side + [west, south])
        return np.c_[[[pid, sid]] * 4, order, corners]

    rising, falling = [1, 2, 3, 4], [4, 3, 2, 1]
    rings = [ring(1, 1, 0, 0, 4, rising), ring(1, 2, 1, 1, 1, falling), ring(2, 1, 9, 0, 2, rising)]
    path = outline(tmp_path / "o.csv", np.vstack(rings), "PID,SID,POS,X,Y")
    assert area(path, "local") == pytest.approx(19e6, rel=0.003)
    assert read_shapes(path, "local", "zone").names == ["1", "2"]


def shapefile(path, shapes, kind="Polygon"):
    shapes = shapely.to_wkb(shapely.transform(shapes, lambda p: 1000 * p + [5e5, 45e5]))
    pyogrio.raw.write(path, shapes, [], [], geometry_type=kind, crs="EPSG:26919")
    return path


def test_a_zip_of_shapefiles_needs_a_layer_only_if_it_has_several(tmp_path, call):
    for count, (name, side) in enumerate((("bed", 4), ("bank", 9)), start=1):
        shapefile(tmp_path / f"{name}.shp", [shapely.box(0, 0, side, side)])
        with zipfile.ZipFile(tmp_path / "é.zip", "a") as archive:
            for part in tmp_path.glob(f"{name}.*"):
                archive.write(part, f"GIS data/{part.name}")
            archive.writestr(f"__MACOSX/._{name}.shp", "")
        if count == 1:
            assert area(tmp_path / "é.zip") == pytest.approx(16e6, rel=0.003)
    mesh = "mesh", tmp_path / "é.zip", "--nodes", 40, "--out", tmp_path / "m"
    status, _, error = call(*mesh)
    assert status == 2 and "--layer" in error and "bank" in error
    status, output, _ = call(*mesh, "--layer", "Bank")
    assert status == 0 and "81.00 km²" in output and "from layer bank" in output


def test_lines_that_close_are_an_outline_with_its_islands(tmp_path):
    pieces = [[(0, 0), (4, 0), (4, 4)], [(0, 0), (0, 4), (4, 4)], shapely.box(1, 1, 2, 2).exterior]
    lines = list(map(shapely.LineString, pieces))
    assert area(shapefile(tmp_path / "a.shp", lines, "LineString")) == pytest.approx(15e6, rel=3e-3)
    with pytest.raises(InputError, match="is not closed"):
        area(shapefile(tmp_path / "b.shp", lines[1:], "LineString"))


def test_depth_from_a_geotiff_in_another_projection_with_a_gap(tmp_path):
    lon, lat = np.meshgrid(np.arange(-69.995, -68, 0.01), np.arange(41.995, 40, -0.01))
    height = -(50 + 20 * (lon + 69) + 30 * (lat - 41))
    height[100, 100] = -32768
    where = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.01, 0, -70, 0, -0.01, 42)}
    shape = {"width": 200, "height": 200, "count": 1, "dtype": "float32", "nodata": -32768}
    with rasterio.open(tmp_path / "d.tif", "w", compress="lzw", **where, **shape) as image:
        image.write(height, 1)
    plane, degrees = Plane("EPSG:26919", "EPSG:26919"), np.array([[-68.995, 40.995], [-69.2, 41.3]])
    found = depths_in(tmp_path / "d.tif", None, plane, plane.project(degrees, "EPSG:4326", ""))
    np.testing.assert_allclose(found, [49.95, 55], rtol=1e-4)


def test_a_real_scallop_area_with_touching_corners_is_meshed(shared, call, tmp_path):
    assert call("mesh", shared / "data/spa3/SPA3_modelledArea.shp", "--out", tmp_path)[0] == 0
    found = json.loads((tmp_path / "mesh.json").read_text())
    assert found["area_km2"] == pytest.approx(found["outline_area_km2"], rel=0.003)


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
    given_mesh = {"seabed.ground": {"outline": "unset", "mesh": str(tmp_path)}}
    assert simulate(SEABED, given_mesh, 1).region_extents().tolist() == pytest.approx([12e6, 12e6])
    outline(triangles, [[0, 1, 3]], "node_1,node_2,node_3")
    with pytest.raises(InputError, match="numbered 1 to 6"):
        simulate(SEABED, given_mesh, 0)
