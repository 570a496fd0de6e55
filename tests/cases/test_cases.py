"""Every case is valid, and small versions of them run to their analyses."""

import shutil

import numpy as np
import pandas as pd
import pytest

import spatialsim
from spatialsim.loop.job import build_design
from worlds import loop, whole

NAMES = (
    "surfclam georges-bank cpue-bias rotation five-assessments naa-movement boundary-herring "
    "structure-sablefish georges-history wind-and-warming abalone"
)
COLUMNS = ["quantity", "published", "ours", "standard_error"]


def run(case, folder, **settings):
    return spatialsim.run(case, folder, settings=settings, workers=1, backend="cpu", quiet=True)


def test_every_case_is_listed_and_can_be_copied_with_its_readme(call, tmp_path):
    assert sorted(line.split()[0] for line in call("cases")[1].splitlines()) == sorted(
        NAMES.split()
    )
    for name in NAMES.split():
        assert (
            call("init", name, tmp_path / name)[0] == 0 and (tmp_path / name / "README.md").exists()
        )
    pairings = {
        "naa-movement": 60,
        "boundary-herring": 75,
        "structure-sablefish": 24,
        "five-assessments": 5,
    }
    for name, count in pairings.items():
        assert (
            sum(
                len(v.scenario.chosen_procedures) for v in spatialsim.load(tmp_path / name).variants
            )
            == count
        )


@pytest.mark.parametrize("name", ["naa-movement", "structure-sablefish", "rotation"])
def test_check_accepts_the_case(call, name):
    status, output, error = call("check", name)
    assert status == 0 and "memory" in output, error


@pytest.mark.slow
def test_surfclams_fits_converge_and_management_rebuilds_the_north():
    tables = loop("surfclam")
    assert tables["fits"]["converged"].mean() >= 0.95
    last = (
        tables["timeseries"]
        .query("year > 2028 and stock == 'Mactra' and region == 'North'")
        .groupby("procedure")["ssb"]
        .mean()
    )
    assert (last[["perfect knowledge", "pooled", "by region"]] > 1.15 * last["status quo"]).all()
    estimates = tables["estimates"].query("area == 'all'")
    # The fits are about an eighth too low, and one replicate's are a tenth either side of that.
    assert np.median(estimates["ssb"] / estimates["true_ssb"]) == pytest.approx(1, abs=0.25)


@pytest.mark.slow
def test_georges_bank_needs_only_the_published_shapefile_and_depths(shared, tmp_path):
    for path in (shared / "data/georges_bank").glob("GB*"):
        (folder := tmp_path / ("Grids" if path.suffix == ".csv" else "Shapefiles")).mkdir(
            exist_ok=True
        )
        shutil.copyfile(path, folder / path.name)
    short = {
        "years": {"history": 12, "feedback": 1},
        "only.procedures": ["perfect knowledge", "pooled"],
        "seabed.ground": {"nodes": 600, "tows_per_cell": 90},
        "seabed.burn_in_years": 0,
    }
    experiment = spatialsim.load("georges-bank", short, tmp_path)
    design = build_design(experiment.scenario, experiment.files)
    assert design.ground.mesh.ground_area == pytest.approx(22_143e6, rel=0.005)
    assert "habcam_2018_2023.csv was not found" in " ".join(design.warnings)
    tables = loop(experiment)
    last = whole(tables["timeseries"]).dropna(subset="advice")
    assert last["catch"].tolist() == pytest.approx(last["advice"].tolist(), rel=0.01)
    # Told of the discards, a pooled fit advises nearly what the truth does.
    assert tables["fits"]["converged"].all()
    assert last["advice"].iloc[1] == pytest.approx(last["advice"].iloc[0], rel=0.14)


@pytest.mark.slow
def test_cpue_bias_has_its_controls_and_both_kinds_of_bias(tmp_path):
    only = {
        "targeting": ["random", "strong"],
        "patchiness": ["even"],
        "memory": ["cell"],
        "procedures": ["survey", "nominal"],
    }
    run("cpue-bias", tmp_path, only=only, replicates=1, years={"feedback": 2})
    table = pd.read_csv(tmp_path / "cpue_bias.csv")
    assert list(table)[:4] == ["scenario", "replicate", "index", "beta"]
    beta = table.pivot_table("beta", "scenario", "index")
    assert (beta["survey"] - 1).abs().max() < 0.1 and (
        beta.loc["random_even_free_cell"] - 1
    ).abs().max() < 0.1
    assert (
        beta["nominal"]["strong_even_free_cell"] < 0.9
        and beta["nominal"]["strong_even_costly_cell"] > 1.2
    )
    assert (tmp_path / "figures/hyperstability.png").exists() and (
        tmp_path / "figures/hyperdepletion.png"
    ).exists()


@pytest.mark.slow
def test_a_misplaced_boundary_biases_herring_by_the_share_that_moved(tmp_path):
    run(
        "boundary-herring",
        tmp_path,
        only={"case": ["MGS_rec50-50_mov0-0"], "procedures": ["p = 0", "p = 0.35"]},
        replicates=5,
    )
    table = pd.read_csv(tmp_path / "published_comparison.csv")
    assert list(table) == COLUMNS and len(table) == 288 and table["ours"].count() == 9
    errors = pd.read_csv(tmp_path / "boundary_errors.csv").query(
        "view == 'segment' and quantity == 'ssb' and area == 1"
    )
    right, moved = (rows["estimate"].to_numpy() for _, rows in errors.groupby("procedure"))
    np.testing.assert_allclose(moved / right, 0.65, rtol=1e-3)


@pytest.mark.slow
def test_rotation_keeps_the_yield_that_permanent_closures_lose(tmp_path):
    small = {"seabed": {"ground": {"nodes": 200, "tows_per_cell": 22}}, "replicates": 1}
    results = run("rotation", tmp_path, **small)
    values = results.metrics.query("region == 'all'").set_index(["metric", "procedure"])["value"]
    catch = values["catch_long"] / values["catch_long", "open access"]
    assert catch["permanent closures"] < 0.8
    assert catch.drop("permanent closures").min() > 0.95
    assert values["ssb_long"].idxmax() == "permanent closures"
    assert "Changes from open access" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_counting_the_wind_farm_as_nothing_understates_the_stock(tmp_path):
    only = {"procedures": ["perfect knowledge", "farm surveyed", "farm as nothing"]}
    results = run("wind-and-warming", tmp_path, only=only, replicates=1)
    errors = whole(results.metrics).query("metric == 'ssb_error'").set_index("procedure")["value"]
    assert errors["farm as nothing"] < errors["farm surveyed"] - 0.1
    assert "Errors once the farm is built" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_five_assessments_pooling_costs_region_one_its_spawners(tmp_path):
    results = run("five-assessments", tmp_path, only={"procedures": ["PAN", "SpE"]}, replicates=2)
    table = pd.read_csv(tmp_path / "published_comparison.csv")
    assert list(table) == COLUMNS and results.fits["converged"].all()
    ours = table.set_index("quantity")["ours"]
    assert -0.5 < ours["ssb_long_relative; region 1; PAN"] < -0.2
    assert ours["catch_short_relative; region all; PAN"] > 0.1
    assert ours["catch_variation; region all; SpE"] == pytest.approx(0.134, abs=0.03)


@pytest.mark.slow
def test_naa_movement_effects_on_numbers_leave_more_spawners(tmp_path):
    only = {"movement": ["high"], "history": ["adaptive"], "procedures": ["PAN NAA", "PAN noNAA"]}
    short = {"years": {"feedback": 12}, "metrics": {"baseline": "PAN NAA"}}
    results = run("naa-movement", tmp_path, only=only, replicates=4, **short)
    assert list(pd.read_csv(tmp_path / "published_comparison.csv")) == COLUMNS
    assert results.fits["converged"].all()
    values = results.metrics.query("region == 'all'").set_index(["metric", "procedure"])["value"]
    assert values["ssb_long_relative", "PAN noNAA"] < -0.005
    shares = pd.read_csv(tmp_path / "last_year_overfishing.csv").set_index("procedure")["value"]
    assert shares["PAN noNAA"] >= shares["PAN NAA"]


@pytest.mark.slow
def test_sablefish_a_spatial_fit_without_movement_misplaces_the_spawners():
    only = {"truth": ["SH"], "procedures": ["SH:NM"]}
    tables = loop("structure-sablefish", {"only": only})
    errors = (
        tables["estimates"].eval("ssb / true_ssb - 1").abs().groupby(tables["estimates"]["area"])
    )
    assert tables["fits"]["converged"].all()
    assert errors.median().drop("all").max() > 0.25 > errors.median()["all"]
