"""A DataFrame, a GeoDataFrame or an xarray object serves wherever a file does."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray

import spatialsim
from spatialsim.scenario.files.given import as_file
from worlds import ROOT

KINDS = ROOT / "tests/data/kinds"
UTM = "EPSG:32619"
ORIGIN = np.array([600_000, 4_500_000])


def test_a_snapshot_from_objects_is_that_from_files_and_its_folder_stands_alone(tmp_path):
    tows = pd.read_csv(KINDS / "surveys/open_classes.csv")
    tows[["x_m", "y_m"]] += ORIGIN
    tows.to_csv(tmp_path / "tows.csv", index=False)
    points = geopandas.points_from_xy(tows.pop("x_m"), tows.pop("y_m"), crs=UTM)
    outline = geopandas.GeoDataFrame(geometry=[shapely.box(*ORIGIN, *ORIGIN + 10_000)], crs=UTM)
    outline.to_file(tmp_path / "outline.gpkg")
    axes = {"x": ORIGIN[0] + np.arange(3) * 5000, "y": ORIGIN[1] + np.arange(3) * 5000}
    depth = xarray.DataArray(20.0 + np.arange(9).reshape(3, 3), axes, name="z")
    depth.to_netcdf(tmp_path / "depth.nc")
    in_feet = {"units": {"depth": "ft"}}

    from_files = spatialsim.condition(
        tmp_path / "tows.csv",
        tmp_path / "a",
        outline=tmp_path / "outline.gpkg",
        depth={"file": tmp_path / "depth.nc"} | in_feet,
        nodes=30,
    )
    from_objects = spatialsim.condition(
        geopandas.GeoDataFrame(tows, geometry=points),
        tmp_path / "b",
        outline=outline,
        depth={"file": depth} | in_feet,
        nodes=30,
    )
    pd.testing.assert_frame_equal(
        from_files.tables["surface"], from_objects.tables["surface"], rtol=1e-4
    )
    assert from_objects.tables["surface"]["depth_m"].max() == pytest.approx(28 * 0.3048)
    assert sorted(path.suffix for path in (tmp_path / "b/inputs").iterdir()) == [
        ".csv",
        ".geojson",
        ".nc",
    ]
    spatialsim.start(tmp_path / "b").advance()
    assert as_file(depth) == as_file(depth.copy()) != as_file(depth + 1)


def test_a_mesh_of_a_data_frame_keeps_it(tmp_path):
    corners = pd.read_csv(KINDS / "surveys/square.csv")
    assert spatialsim.mesh(corners, tmp_path, nodes=30).summary["area_km2"] == pytest.approx(100)
    assert len(list((tmp_path / "inputs").iterdir())) == 1


@pytest.mark.slow
def test_tidy_tables_may_be_data_frames(shared, tmp_path):
    folder = shared / "reference/two_region/data_pooled"
    tables = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    model = {"diagnostics": {"retrospective_peels": 0, "jitter": 0, "self_tests": 0}}
    from_frames = spatialsim.fit(tables, model, tmp_path)
    assert from_frames.summary["nll"] == pytest.approx(spatialsim.fit(folder, model).summary["nll"])
    assert len(list((tmp_path / "inputs").glob("*/*.csv"))) == len(tables)


@pytest.mark.slow
def test_a_historys_tables_take_the_keys_and_its_warnings_follow_it_into_a_run(call, tmp_path):
    history = KINDS / "history"
    landed = pd.read_csv(history / "landings.csv").drop(columns="catch_t")
    landed = pd.concat([landed.assign(gear=gear, landed=15_000) for gear in ("rake", "dredge")])
    landed.assign(price=range(20)).to_csv(tmp_path / "landed.csv", index=False)
    options = ["--scenario", history / "totals_by_stratum.toml", "--gear", "survey"]
    options += ["--landings", tmp_path / "landed.csv", "--unit", "landings:catch=kg"]
    options += ["--column", "landings:catch=landed", "--column", "landings:category=gear"]
    options += ["--unit", "survey:length=mm", "--workers", 1, "--out", tmp_path / "fitted"]
    status, said, _ = call("condition", history / "tows.csv", *options)
    assert status == 0 and "assumed" not in said and "--ignore landings:price" in said
    catches = pd.read_csv(tmp_path / "fitted/history.csv").query("region == 'all'")["catch_t"]
    np.testing.assert_allclose(catches, 30)
    results = spatialsim.run(tmp_path / "fitted", tmp_path / "run", workers=1, quiet=True)
    assert sum("not used: price" in warning for warning in results.manifest["warnings"]) == 1
