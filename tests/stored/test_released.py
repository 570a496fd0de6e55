"""What users stored with a released version. Never change or regenerate the folders beside this."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spatialsim
from spatialsim.streams import Streams
from spatialsim_kernels import Backend
from worlds import loop, simulate, whole

RELEASES = [Path(__file__).parent / "format_1"]
FITTED = Path(__file__).parent / "format_1_fitted"  # a posterior and a tuning, from version 0.2.0


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
@pytest.mark.parametrize("name", ["seabed", "regional"])
def test_stored_scenarios_meshes_and_results_open_whole(release, name, tmp_path, call):
    folder = shutil.copytree(release / name, tmp_path / name)
    stored = {table: pd.read_csv(folder / f"{table}.csv") for table in ("timeseries", "fits")}
    status, _, error = call("run", release / f"{name}.toml", "--out", folder, "--replicates", 2)
    assert status == 2 and "different version of spatialsim" in error
    status, _, error = call("report", folder)
    assert status == 0 and "0.1.0 made these results" in error
    for table, before in stored.items():
        pd.testing.assert_frame_equal(pd.read_csv(folder / f"{table}.csv")[list(before)], before)
    assert name in repr(spatialsim.open_results(folder))
    again = loop(release / f"{name}.toml")["timeseries"]
    assert list(again)[: len(stored["timeseries"].columns)] == list(stored["timeseries"])
    before = stored["timeseries"]["ssb"][:3].to_numpy()
    if name == "regional":
        assert again["ssb"][:3].tolist() == pytest.approx(before, rel=1e-4)
        return
    # A seed gives other fields than it did, so the stored stock is one draw among today's.
    design = simulate(release / f"{name}.toml", years=0).design
    models = [design.start(Streams(1, n), Backend()) for n in range(30)]
    for model in models:
        model.advance()
    draws = np.array([model.truth()["ssb"] for model in models])
    assert (np.abs(before - draws.mean(axis=0)) < 3 * draws.std(axis=0)).all()
    assert (draws.std(axis=0) < 0.1 * before).all()


def test_a_later_format_or_a_damaged_replicate_gets_a_clear_message(tmp_path, call):
    folder = shutil.copytree(RELEASES[0] / "regional", tmp_path / "run")
    (folder / "replicates/1/1.zip").write_bytes(b"half")
    assert "1.zip: is damaged" in call("report", folder)[2]
    (folder / "manifest.json").write_text('{"format_version": 99}')
    assert "upgrade spatialsim" in call("report", folder)[2]


def test_a_stored_posterior_opens_and_gives_the_history_that_it_did(tmp_path, call):
    """replicate_1.csv is what version 0.2.0 drew from it."""
    folder = shutil.copytree(FITTED / "history", tmp_path / "history")
    before, now = pd.read_csv(FITTED / "replicate_1.csv"), whole(simulate(folder).truth())
    assert now["biomass"].to_numpy() == pytest.approx(before["biomass"], rel=1e-4)
    status, _, error = call("run", folder, "--out", tmp_path / "run", "--workers", 1)
    assert status == 0, error
    assert spatialsim.open_results(tmp_path / "run").finished == [2]


def test_a_stored_tuning_opens_whole(tmp_path, call):
    folder = shutil.copytree(FITTED / "tune", tmp_path / "tune")
    assert spatialsim.load(folder / "tuned.toml").scenario.procedures["managed"].rule
    for trial in (folder / "trials").iterdir():
        assert spatialsim.open_results(trial).finished == [2]
    (check,) = (folder / "check").iterdir()
    stored = {name: pd.read_csv(check / f"{name}.csv") for name in ("timeseries", "fits")}
    status, _, error = call("report", check)
    assert status == 0, error
    for name, before in stored.items():
        pd.testing.assert_frame_equal(pd.read_csv(check / f"{name}.csv")[list(before)], before)


def test_a_posterior_of_the_second_format_gives_the_history_that_it_did():
    folder = Path(__file__).parent / "posterior_2"
    model, before = simulate(folder), pd.read_csv(folder / "replicate_1.csv")
    assert whole(model.truth())["biomass"].to_numpy() == pytest.approx(before["biomass"], rel=1e-4)
    (history,) = model.design.real_histories()
    assert history.converged and "productivity is in doubt" in history.warnings[0]


def test_a_posterior_with_no_stations_gives_the_history_and_the_series_that_it_did():
    folder = Path(__file__).parent / "posterior_5"
    model, before = simulate(folder), pd.read_csv(folder / "replicate_1.csv")
    assert whole(model.truth())["biomass"].to_numpy() == pytest.approx(before["biomass"], rel=1e-4)
    series = {each.gear: each.total for each in model.observations("scallop").surveys}
    assert series["sticky"] == pytest.approx(before["sticky"])
    assert loop(folder)["fits"]["converged"].all()


@pytest.mark.parametrize("name", ["posterior_3", "posterior_4"])
def test_a_later_posterior_gives_the_history_that_it_did_and_runs_on(name):
    """Each has two surveys, and an area with its own growth. The first has crowding."""
    folder = Path(__file__).parent / name
    model, before = simulate(folder), pd.read_csv(folder / "replicate_1.csv")
    assert whole(model.truth())["biomass"].to_numpy() == pytest.approx(before["biomass"], rel=1e-4)
    later = whole(loop(folder)["timeseries"]).query("year > 6")
    assert later["biomass"].between(before["biomass"].min() / 2, 2 * before["biomass"].max()).all()
