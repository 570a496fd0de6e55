"""One known surface, written as grids in many ways."""

import tracemalloc

import netCDF4
import numpy as np
import pyproj
import pytest
import xarray

from fixtures.reading import depths_in
from spatialsim import InputError
from spatialsim.data.places import rasters
from spatialsim.data.places.coordinates import Plane

pytestmark = pytest.mark.unit

PLANE = Plane("EPSG:32619", "EPSG:32619")
PLACES = np.array([[626_000.0, 4_540_000], [632_000, 4_543_000], [628_000, 4_544_000]])


def depth_at(east, north):
    return 50 + (east - 626_000) / 1000 + (north - 4_540_000) / 2000


def written(path, crs, unit=("m", 1), sign=("down", 1), depth_unit=("m", 1), flips=False):
    centre = pyproj.Transformer.from_crs(PLANE.crs, crs, always_xy=True).transform(*PLACES[0])
    x, y = (middle + np.arange(-30_000, 30_000, 1000.0) for middle in centre)
    back = pyproj.Transformer.from_crs(crs, PLANE.crs, always_xy=True)
    grid = sign[1] * depth_at(*back.transform(*np.meshgrid(x, y))) / depth_unit[1]
    about = {"grid_mapping": "where", "positive": sign[0], "units": depth_unit[0]}
    axes = {
        name: (name, values / unit[1], {"units": unit[0], "axis": axis})
        for name, values, axis in (("i", x, "X"), ("j", y, "Y"))
    }
    variables = {"z": (("j", "i"), grid, about), "where": ((), 0, pyproj.CRS(crs).to_cf())}
    dataset = xarray.Dataset(variables, axes)
    (dataset.isel(j=slice(None, None, -1)).transpose() if flips else dataset).to_netcdf(path)
    return path


@pytest.mark.parametrize(
    "how",
    [
        {"crs": "EPSG:32620"},
        {"crs": "EPSG:5070", "flips": True},
        {"crs": "EPSG:32620", "unit": ("km", 1000)},
        {"crs": "EPSG:32619", "sign": ("up", -1), "depth_unit": ("fathoms", 1.8288)},
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_netcdf_is_read_as_it_declares(how, tmp_path):
    found = depths_in(written(tmp_path / "d.nc", **how), "z", PLANE, PLACES)
    np.testing.assert_allclose(found, depth_at(*PLACES.T), rtol=1e-4)


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ({"sign": ("up", 1)}, "whole ground dry"),
        ({"unit": ("degrees", 1)}, "does not suit"),
        ({"depth_unit": ("dbar", 1)}, "no known length"),
    ],
)
def test_what_it_declares_must_make_sense(how, words, tmp_path):
    with pytest.raises(InputError, match=words):
        depths_in(written(tmp_path / "d.nc", PLANE.crs, **how), "z", PLANE, PLACES)


def test_only_the_grounds_window_of_a_world_grid_is_read_even_across_its_seam(tmp_path):
    with netCDF4.Dataset(tmp_path / "world.nc", "w") as file:
        for name, values in (("lat", np.arange(-90, 90, 0.01)), ("lon", np.arange(0, 360, 0.01))):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
        height = file.createVariable("z", "i2", ("lat", "lon"), chunksizes=(100, 100))
        height[14_000:14_200, :100], height[14_000:14_200, -100:] = -70, -30
    plane = Plane("EPSG:32631", "EPSG:32631")
    places = plane.project(np.array([[-0.3, 50.5], [0.3, 50.6], [0.2, 50.9]]), "EPSG:4326", "")
    tracemalloc.start()
    found = depths_in(tmp_path / "world.nc", "z", plane, places)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == pytest.approx([30, 70, 70]) and peak < 100e6  # the whole is 1,300 MB


@pytest.mark.parametrize("large_text", [0, rasters.LARGE_TEXT])
def test_a_fine_ascii_grid_is_averaged_over_the_ground(large_text, tmp_path, monkeypatch):
    monkeypatch.setattr(rasters, "LARGE_TEXT", large_text)
    monkeypatch.setattr(rasters, "MOST_PIXELS", 20)
    x, y = 620_000 + 100.0 * np.arange(200), 4_535_000 + 100.0 * np.arange(150)
    header = "ncols 200\nnrows 150\nxllcenter 620000\nyllcenter 4535000\ncellsize 100"
    np.savetxt(tmp_path / "d.asc", depth_at(x, y[::-1, None]), header=header, comments="")
    found = depths_in(tmp_path / "d.asc", None, PLANE, PLACES)
    np.testing.assert_allclose(found, depth_at(*PLACES.T), rtol=1e-3)
    assert len(rasters.read_ascii_grid(tmp_path / "d.asc", PLANE, PLACES).values) == 400
