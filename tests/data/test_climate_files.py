"""Climate files as they come. Every value is invented."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import spatialsim
from spatialsim import InputError
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.places.surfaces import read_surface
from spatialsim.scenario.seabed.climate import YearlySurface

KINDS = Path(__file__).parent / "kinds" / "climate"
LOCAL = Plane("local", "local")
SQUARE = np.array([[1000.0, 2000], [9000, 3000], [5000, 9000]])
UTM = Plane("EPSG:32619", "EPSG:4326")
DEGREES = np.array([[-67.6, 41.4], [-67.4, 41.45], [-67.5, 41.6]])


def read(path, plane=LOCAL, places=SQUARE, **keys):
    return read_surface(path, YearlySurface(file=path.name, column="temp", **keys), plane, places)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("yearly.csv", {}),
        ("by_month.csv", {}),
        ("by_date.csv", {}),
        ("minus_999.csv", {}),
        ("no_places.csv", {}),
        ("stamped_at_end.nc", {}),
        ("kelvin.nc", {"units": {"value": "K"}}),
    ],
)
def test_each_form_gives_the_same_warming(name, keys):
    found = read(KINDS / name, **keys)
    assert found.years == list(range(2011, 2031)) and not found.reading.warnings
    np.testing.assert_allclose(found.values.T, [10 + 0.2 * np.arange(20)] * 3, atol=1e-4)


def test_values_far_from_a_curves_points_are_refused_and_nearer_ones_draw_a_warning(call):
    setting = "seabed.covariates.temp"
    errors = call("check", KINDS / "bed.toml", "--set", f"{setting}.file=kelvin.nc")[2]
    assert 'units.value = "K"' in errors
    assert (
        "so it changes nothing"
        in call("check", KINDS / "bed.toml", "--set", f"{setting}.value=40")[1]
    )


def test_months_are_chosen_from_a_table_by_month_or_by_date(tmp_path):
    table = pd.read_csv(KINDS / "by_month.csv")
    expected = table.query("month in (7, 8)").groupby("year")["temp"].mean()
    dates = pd.to_datetime(table[["year", "month"]].assign(day=15))
    table.drop(columns=["year", "month"]).assign(date=dates).to_csv(tmp_path / "d.csv", index=False)
    for path in (KINDS / "by_month.csv", tmp_path / "d.csv"):
        np.testing.assert_allclose(read(path, months=[7, 8]).values[:, 0], expected)


def test_rows_that_repeat_a_place_and_year_are_a_question(tmp_path):
    table = pd.read_csv(KINDS / "yearly.csv")
    both = pd.concat([table.assign(ssp="low"), table.assign(ssp="high", temp=table["temp"] + 2)])
    both.to_csv(path := tmp_path / "t.csv", index=False)
    with pytest.raises(InputError, match=r"column ssp \(high, low\) tells apart.*keep.ssp"):
        read(path)
    assert read(path, keep={"ssp": "high"}).values[0] == pytest.approx([12] * 3)
    assert read(path, ignore=["ssp"]).values[0] == pytest.approx([11] * 3)


def warmth(lon, lat):
    return 10 + (lon + 67) - 2 * (lat - 41)


def grid(step=0.05):
    lon, lat = np.arange(-70, -65, step), np.arange(39, 44, step)
    axes = {"i": ("i", lon, {"units": "degrees_E"}), "j": ("j", lat, {"units": "degrees_N"})}
    return xarray.Dataset({"temp": (("j", "i"), warmth(lon, lat[:, None]))}, axes)


def curved():
    across, up = np.meshgrid(np.arange(-2, 2, 0.05), np.arange(-2, 2, 0.05))
    lon, lat = -67.5 + 0.8 * across + 0.3 * up, 41.5 + 0.8 * up - 0.3 * across
    axes = {"nav_x": (("y", "x"), lon, {"standard_name": "longitude"})}
    axes["nav_y"] = ("y", "x"), lat, {"units": "degrees_north"}
    return xarray.Dataset({"temp": (("y", "x"), warmth(lon, lat))}, axes)


def with_gaps(fill, **attributes):
    dataset = grid()
    dataset["temp"][::3, ::3] = fill
    dataset["temp"].attrs = attributes
    return dataset


def packed():
    dataset = with_gaps(-32.767, scale_factor=0.001)  # the default fill of a short
    return dataset.assign(
        temp=dataset["temp"].copy(data=(1000 * dataset["temp"]).round().astype("i2"))
    )


def with_levels():
    layers = [grid() + 9, grid(), grid() * np.nan]
    return xarray.concat(layers, "lev").assign_coords(
        lev=("lev", [5, 50, 200], {"positive": "down"})
    )


GRIDS = {
    "degrees_E": grid,
    "one coarse cell": lambda: grid(step=1),
    "two-dimensional coordinates": curved,
    "an unstructured mesh": lambda: curved().stack(node=["y", "x"], create_index=False),
    "a valid range": lambda: with_gaps(-11.77, valid_range=[-2.0, 40.0]),
    "a code": lambda: with_gaps(-999),
    "packed": packed,
    "levels": with_levels,
}


@pytest.mark.parametrize("name", GRIDS)
def test_netcdf_is_read_by_cf(tmp_path, name):
    GRIDS[name]().to_netcdf(tmp_path / "t.nc")
    found = read(tmp_path / "t.nc", UTM, UTM.project(DEGREES, "EPSG:4326", ""))
    np.testing.assert_allclose(found.values[0], warmth(*DEGREES.T), atol=0.01)
    assert bool(found.reading.warnings) == (name == "levels")


def test_a_level_or_a_member_is_chosen_with_keep(tmp_path):
    xarray.concat([with_levels(), with_levels() + 2], "member").to_netcdf(path := tmp_path / "t.nc")
    places = UTM.project(DEGREES, "EPSG:4326", "")
    with pytest.raises(InputError, match=r"axis member too, with 1, 2; give keep.member"):
        read(path, UTM, places)
    found = read(path, UTM, places, keep={"member": [1, 2], "lev": 5})
    np.testing.assert_allclose(found.values[0], warmth(*DEGREES.T) + 10, atol=0.01)


def test_a_run_stores_and_repeats_the_warning_until_the_column_is_ignored(tmp_path):
    table = pd.read_csv(KINDS / "yearly.csv").assign(quality=lambda table: table.index % 2)
    settings = {"seabed.covariates.temp.file": table}
    options = {"settings": settings, "workers": 1, "quiet": True}
    results = spatialsim.run(KINDS / "bed.toml", tmp_path, **options)
    assert sum("not used: quality" in warning for warning in results.manifest["warnings"]) == 1
    assert "not used: quality" in (tmp_path / "report.html").read_text(encoding="utf-8")
    last = results.timeseries.query("year == 2030 and region == 'all'")["ssb"].item()
    assert last == pytest.approx(38.5, abs=0.1)
    (kept,) = (tmp_path / "inputs").iterdir()
    pd.testing.assert_frame_equal(pd.read_csv(kept), table)

    spatialsim.run(KINDS / "bed.toml", tmp_path, **options)
    settings["seabed.covariates.temp.file"] = table.assign(temp=table["temp"] + 1)
    with pytest.raises(InputError, match="holds results for a different"):
        spatialsim.run(KINDS / "bed.toml", tmp_path, **options)
