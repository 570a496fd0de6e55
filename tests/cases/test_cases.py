"""Every case is valid, and small versions of them run to their analyses."""

import shutil

import numpy as np
import pandas as pd
import pytest

import spatialsim
from spatialsim.loop.job import build_design
from spatialsim.report.studies import cases
from worlds import loop, whole

NAMES = (
    "surfclam georges-bank cpue-bias rotation five-assessments naa-movement boundary-herring "
    "structure-sablefish"
)
COLUMNS = ["quantity", "published", "ours", "standard_error"]
PERFECT = {"assessment": {"method": "perfect-knowledge"}}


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


def test_surfclams_fits_converge_and_management_rebuilds_the_north():
    tables = loop("surfclam")
    assert tables["fits"]["converged"].mean() >= 0.95
    last = (
        tables["timeseries"]
        .query("year > 2028 and stock == 'Mactra' and region == 'North'")
        .groupby("procedure")["ssb"]
        .mean()
    )
    assert (last.drop("status quo") > 1.15 * last["status quo"]).all()
    estimates = tables["estimates"].query("area == 'all'")
    assert abs(np.median(estimates["ssb"] / estimates["true_ssb"]) - 1) < 0.15


def test_georges_bank_needs_only_the_published_shapefile_and_depths(shared, tmp_path):
    for path in (shared / "data/georges_bank").glob("GB*"):
        (folder := tmp_path / ("Grids" if path.suffix == ".csv" else "Shapefiles")).mkdir(
            exist_ok=True
        )
        shutil.copyfile(path, folder / path.name)
    short = {
        "years": {"history": 2, "feedback": 1},
        "only.procedures": ["perfect knowledge"],
        "seabed.burn_in_years": 0,
    }
    experiment = spatialsim.load("georges-bank", short, tmp_path)
    design = build_design(experiment.scenario, experiment.files)
    assert design.ground.mesh.ground_area == pytest.approx(22_143e6, rel=0.005)
    assert "habcam_2018_2023.csv was not found" in design.warnings[-1]
    last = whole(loop(experiment)["timeseries"]).iloc[-1]
    assert last["catch"] == pytest.approx(last["advice"], rel=1e-3)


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
    right, moved = (own["estimate"].to_numpy() for _, own in errors.groupby("procedure"))
    np.testing.assert_allclose(moved / right, 0.65, rtol=1e-3)


@pytest.mark.parametrize(("name", "filled"), [("five-assessments", 23), ("naa-movement", 2)])
def test_the_closed_loop_studies_set_their_results_beside_the_published_ones(
    tmp_path, name, filled
):
    text = (cases()[name] / "scenario.toml").read_text()
    names = ["PAN", "SpE"] if name == "five-assessments" else ["SpE Fix", "PAN NAA"]
    scenario = text.partition("[factors.movement.high]")[0].partition("[procedures.PAN]")[0]
    scenario += "[factors.movement.high]\n[factors.history.adaptive]\n" * (name == "naa-movement")
    (tmp_path / "scenario.toml").write_text(scenario)
    procedures = {
        each: PERFECT | {"rule": {"method": "constant-f", "share": 0.5 + n / 4}}
        for n, each in enumerate(names)
    }
    run(
        tmp_path,
        tmp_path / "out",
        procedures=procedures,
        replicates=2,
        years={"feedback": 3},
        metrics={"baseline": names[1]},
    )
    table = pd.read_csv(tmp_path / "out/published_comparison.csv")
    assert list(table) == COLUMNS and table["ours"].count() == filled
