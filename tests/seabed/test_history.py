"""A history is fitted to files that the simulator made, and the run goes on from it."""

import json

import numpy as np
import pandas as pd
import pytest

import spatialsim
from spatialsim.data.surveys.landings import read_landings
from spatialsim.errors import InputError
from worlds import SEABED, command, loop, simulate, whole

YEARS = 10
LONGER = {"years.history": YEARS}
FLAGS = ["--scenario", SEABED, "--set", f"years.history={YEARS}", "--knots", 20]


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """The folder, with tows.csv and landings.csv, and the truth behind them."""
    folder, model = tmp_path_factory.mktemp("history"), simulate(SEABED, LONGER)
    data, truth = model.observations("scallop"), model.truth()
    stations, edges = data.stations[0], model.design.species[0].edges
    places = data.ground.centres[stations.place]
    tows = pd.DataFrame(
        {"year": stations.year, "x_m": places[:, 0], "y_m": places[:, 1], "area_m2": stations.area}
    )
    tows[[f"n_{edge:03.0f}" for edge in edges[:-1]]] = stations.counts
    is_kept = (tows["year"] != 4) & ((tows["year"] != 6) | (tows.index % 20 == 0))
    tows[is_kept].to_csv(folder / "tows.csv", index=False)
    landings = truth.query("region != 'all'")[["year", "region", "catch"]]
    landings = pd.concat([landings, landings.head(2).assign(year=-5)])
    landings.rename(columns={"catch": "catch_t"}).to_csv(folder / "landings.csv", index=False)
    return folder, truth


@pytest.fixture(scope="module")
def fitted(world):
    folder = world[0]
    files = folder / "tows.csv", "--landings", folder / "landings.csv"
    done = command("condition", *files, *FLAGS, "--out", folder / "fit")
    assert done.returncode == 0, done.stderr
    assert "round 1" in done.stderr
    return folder / "fit"


@pytest.mark.slow
def test_the_fit_finds_the_true_biomass_and_takes_the_landings(world, fitted):
    both = pd.read_csv(fitted / "history.csv").merge(world[1], on=["year", "region"])
    assert len(both) == 3 * YEARS
    assert np.abs(both["biomass_t"] / both["biomass"] - 1).median() < 0.08
    assert both["biomass"].between(both["biomass_lower_t"], both["biomass_upper_t"]).mean() > 0.7
    assert both["catch_t"].to_numpy() == pytest.approx(both["catch"], rel=1e-5)
    assert both["removed_t"].to_numpy() == pytest.approx(both["catch"], rel=0.02)
    found = json.loads((fitted / "condition.json").read_text("utf-8"))
    assert found["converged"] and any("left out" in note for note in found["notes"])
    field = found["fields"]["mortality"]["log_sd"]
    assert field["lower"] < 0.2 < field["upper"]


@pytest.mark.slow
def test_each_replicate_goes_on_from_its_own_draw(fitted):
    last = whole(pd.read_csv(fitted / "history.csv")).iloc[-1]
    runs = [whole(simulate(fitted, replicate=n).truth()).iloc[-1] for n in range(1, 7)]
    biomass = np.array([run["biomass"] for run in runs])
    assert biomass.mean() == pytest.approx(last["biomass_t"], rel=2 * last["biomass_cv"])
    assert 0.3 < biomass.std() / biomass.mean() / last["biomass_cv"] < 2
    assert [run["catch"] for run in runs] == pytest.approx([last["catch_t"]] * 6, rel=0.02)


@pytest.mark.slow
def test_assessments_see_the_real_past_and_then_simulated_years(world, fitted):
    tows = pd.read_csv(world[0] / "tows.csv")
    seen = [simulate(fitted, years=YEARS + 1, replicate=n).observations("scallop") for n in (1, 2)]
    for data in seen:
        stations = data.stations[0]
        past = stations.counts[stations.year <= YEARS]
        assert past == pytest.approx(tows.filter(like="n_").to_numpy())
        assert np.isnan(data.surveys[0].total[3])
    first, second = (data.surveys[0].total for data in seen)
    assert first[YEARS - 1] == second[YEARS - 1] and first[YEARS] != second[YEARS]


@pytest.mark.slow
def test_a_run_fits_its_own_history_once(world, tmp_path):
    fitted = {"survey": "tows.csv", "landings": "landings.csv", "knots": 8}
    species = {"fitted": fitted, "recruitment": {"unfished_per_m2": "unset"}}
    settings = LONGER | {"seabed.species.scallop": species, "seabed.burn_in_years": 0}
    options = {"data": world[0], "settings": settings, "workers": 1, "quiet": True}
    spatialsim.run(SEABED, tmp_path, replicates=1, **options)
    written = (tmp_path / "history/posterior.npz").stat().st_mtime_ns
    assert spatialsim.run(SEABED, tmp_path, replicates=2, **options).finished == [2]
    assert (tmp_path / "history/posterior.npz").stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("1,West,1\n1,Eest,2\n2,West,1\n2,East,1", "Eest"),
        ("1,West,1\n1,East,-2\n2,West,1\n2,East,1", "-2"),
        ("1,West,1\n1,East,2", "2"),
    ],
)
def test_bad_landings_are_refused_by_name(tmp_path, rows, words):
    (tmp_path / "landed.csv").write_text(f"year,region,catch_t\n{rows}\n")
    with pytest.raises(InputError, match=rf"landed\.csv.*{words}"):
        read_landings(tmp_path / "landed.csv", ("West", "East"), np.array([1, 2]))


def test_the_spatiotemporal_assessment_advises_each_region_as_perfect_knowledge_does():
    spatial = {
        "assessment": {"method": "spatiotemporal", "knots": 20},
        "rule": {"method": "constant-f", "whole_stock_f": 0.2},
    }
    known = {"rule": {"share": 1, "whole_stock_f": 0.2}, "apportionment.by": "assessment"}
    settings = {f"procedures.managed.{key}": value for key, value in known.items()}
    tables = loop(SEABED, LONGER | settings | {"procedures.spatial": spatial})
    assert tables["fits"]["converged"].all()
    estimates = tables["estimates"].query("procedure == 'spatial'")
    assert set(estimates["area"]) == {"all", "West", "East"}
    assert np.abs(estimates["ssb"] / estimates["true_ssb"] - 1).median() < 0.1
    managed = tables["timeseries"].query(f"year > {YEARS} and procedure == 'spatial'")
    assert managed["f"].to_numpy() == pytest.approx(0.2, rel=0.35)


def test_the_geostatistical_index_tracks_the_stock_better_than_few_random_tows():
    from spatialsim.conditioning.index import GeostatisticalIndex

    def totals(data):
        return np.sum([survey.total for survey in data.surveys], axis=0)

    patchy = LONGER | {"seabed.recruitment_field": {"log_sd": 1.2, "time_correlation": 0.8}}
    census = totals(
        simulate(SEABED, patchy | {"seabed.surveys.survey.tows": 2000}).observations("scallop")
    )
    data = simulate(SEABED, patchy | {"seabed.surveys.survey.tows": 20}).observations("scallop")
    smoothed = GeostatisticalIndex().applied_to(data)
    plain, modelled = (np.log(totals(version) / census) for version in (data, smoothed))
    assert abs(modelled.mean()) < 0.1 and modelled.std() < plain.std()
