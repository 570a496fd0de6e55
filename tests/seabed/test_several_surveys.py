"""Histories that are fitted to several kinds of data, all of which the simulator made."""

import json

import numpy as np
import pandas as pd
import pytest

import spatialsim
from fixtures.fitting import EVEN, SCALLOP, QuickFit, wanted_of
from fixtures.simulated_surveys import write_data
from spatialsim.conditioning.history import fits
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.spacetime.curvature import Curvature
from spatialsim.conditioning.spacetime.state import SpacetimeFit
from spatialsim.data.surveys.indices import read_index
from spatialsim.data.surveys.sizes import read_sizes
from spatialsim.errors import InputError
from spatialsim.scenario.seabed.tables import SurveyTable
from worlds import SEABED, loop, simulate, whole

CAMERA = "seabed.surveys.camera"
CORNER = {"polygon": [[0, 0], [12000, 0], [12000, 10000], [0, 10000]]}
TWO_SURVEYS = {
    "years.history": 12,
    "seabed.areas.Corner": CORNER,
    "seabed.surveys.survey": {"areas": ["Corner"], "tows": 30},
    CAMERA: {"tows": 80, "month": 1, "tow_area_m2": 300, "tow_log_sd": 0.5},
    f"{CAMERA}.catches.scallop": {"efficiency": 0.45, "selectivity": {"l50_mm": 50, "l95_mm": 70}},
}
MISTAKEN = TWO_SURVEYS | {f"{CAMERA}.catches.scallop.efficiency": 0.9}


def in_folder(folder, **keys):
    return {"survey": str(folder / "survey.csv"), "landings": str(folder / "landings.csv")} | keys


def error(found, truth, years=slice(None)):
    return np.log(found.history["biomass_t"] / truth["biomass"])[years]


@pytest.fixture(scope="module")
def two(tmp_path_factory):
    """The corner is the richest ground, so it is no guide to the rest."""
    folder = tmp_path_factory.mktemp("two")
    (folder / "habitat.csv").write_text("x,y,h\n0,0,6\n30000,0,1\n0,20000,1\n30000,20000,0.3\n")
    habitat = {
        f"{SCALLOP}.recruitment.habitat": {"file": str(folder / "habitat.csv"), "column": "h"}
    }
    truth = write_data(simulate(EVEN / "bed.toml", TWO_SURVEYS | habitat), folder)
    camera = {"camera": {"file": str(folder / "camera.csv"), "efficiency_log_sd": 1.0}}
    keys = in_folder(folder, gear="survey", surveys=camera, knots=16)
    return QuickFit(folder, EVEN, MISTAKEN, **keys), truth


@pytest.mark.slow
def test_a_corner_and_a_survey_of_unknown_efficiency_give_the_whole_stock(two, tmp_path):
    found, truth = two
    assert abs(error(found, truth).mean()) < 0.08
    efficiency = found.fitted.levels()["efficiency: camera"]
    assert efficiency["lower"] < 0.5 < efficiency["upper"] < 0.6
    corner = QuickFit(tmp_path, EVEN, MISTAKEN, **in_folder(found.out, gear="survey"))
    assert corner.history["biomass_cv"].mean() > 2 * found.history["biomass_cv"].mean()
    keys = in_folder(found.out, gear="camera", survey=str(found.out / "camera.csv"))
    assert error(QuickFit(tmp_path, EVEN, MISTAKEN, **keys), truth).mean() < -0.5
    dredge, camera = (survey.noise.tow_shape for survey in found.stored.surveys)
    assert dredge > 2 * camera


@pytest.mark.slow
def test_both_surveys_go_on_as_they_were(two):
    model = simulate(two[0].out, {"years.feedback": 12}, years=24)
    data, biomass = model.observations("scallop"), whole(model.truth())["biomass"].to_numpy()
    real = pd.read_csv(two[0].out / "camera.csv").filter(like="n_")
    assert data.stations[1].counts[: len(real)] == pytest.approx(real.to_numpy(), abs=0.5)
    before, after = np.split(data.surveys[1].total / biomass, 2)
    assert after.mean() == pytest.approx(before.mean(), rel=0.12)
    with pytest.raises(InputError, match=r"surveys\.camera\.month.*other values"):
        spatialsim.start(spatialsim.load(two[0].out, {f"{CAMERA}.month": 9}))


@pytest.mark.slow
def test_the_command_takes_a_file_for_each_gear_and_reports_all_the_data(two, tmp_path, call):
    folder, truth = two[0].out, two[1]
    rates = truth[["year"]].assign(value=truth["cpue_kg_tow"], cv=0.1)
    rates.to_csv(tmp_path / "rates.csv", index=False)
    fitted = {
        "surveys": {"camera": {"efficiency_log_sd": 1.0}},
        "catch_rates": str(tmp_path / "rates.csv"),
        "landing_sizes": {"file": str(folder / "sizes.csv")},
        "growth_areas": ["Corner"],
    }
    table, _ = wanted_of(EVEN, MISTAKEN, gear="survey")
    table["seabed"]["species"]["scallop"]["fitted"] = fitted
    (tmp_path / "bed.toml").write_text(spatialsim.scenario.files.writing.toml_text(table))
    files = [folder / f"{name}.csv" for name in ("survey", "camera")]
    flags = "--scenario", tmp_path / "bed.toml", "--landings", folder / "landings.csv"
    flags += "--knots", 8, "--out", tmp_path / "fit", "--gear", "survey"
    assert "name a different survey for each" in call("condition", *files, *flags)[2]
    status, _, said = call("condition", *files, *flags, "--gear", "camera")
    assert status == 0, said
    found = json.loads((tmp_path / "fit/condition.json").read_text("utf-8"))
    assert found["surveys"]["camera"]["efficiency_factor"]["value"] == pytest.approx(0.5, rel=0.2)
    assert found["levels"]["growth: Corner"]["value"] == pytest.approx(1, abs=0.1)
    page = (tmp_path / "fit/report.html").read_text("utf-8")
    assert all(words in page for words in ("by area", "no stations", "Sizes with no stations"))
    assert set(pd.read_csv(tmp_path / "fit/forecast.csv")["survey"]) == {"survey", "camera"}
    assert call("check", tmp_path / "fit")[0] == 0


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """The tows end after eight years of sixteen, while recruitment swings widely. So does F, or the
    landings would be an index themselves."""
    folder, settings = tmp_path_factory.mktemp("stopped"), TWO_SURVEYS | {"years.history": 16}
    settings |= {"seabed.surveys.survey": {"tows": 60}, "seabed.fleets.dredge.sizes_sampled": 500}
    swings = {"seabed.recruitment_field": {"range_km": 60, "log_sd": 0.9}}
    swings["seabed.fleets.dredge.catches.scallop.history_f"] = 2 * [
        0.4,
        0.2,
        0.1,
        0.3,
        0.5,
        0.3,
        0.15,
        0.1,
    ]
    model = simulate(EVEN / "bed.toml", settings | swings)
    truth = write_data(model, folder)
    pd.read_csv(folder / "survey.csv").query("year < 1999").to_csv(
        folder / "survey.csv", index=False
    )
    totals = model.observations("scallop").surveys[1].total
    for name, values in (("totals", totals), ("rates", 7 * truth["cpue_kg_tow"])):
        truth[["year"]].assign(value=values, cv=0.08).to_csv(folder / f"{name}.csv", index=False)
    alone = QuickFit(folder, EVEN, settings, **in_folder(folder, gear="survey", knots=6))
    return folder, settings, truth, alone


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["totals", "rates"])
def test_an_index_with_no_stations_carries_the_fit_past_the_last_tows(stopped, kind, tmp_path):
    folder, settings, truth, alone = stopped
    file = str(folder / f"{kind}.csv")
    keys = (
        {"catch_rates": file} if kind == "rates" else {"survey_totals": {"camera": {"file": file}}}
    )
    found = QuickFit(tmp_path, EVEN, settings, **in_folder(folder, gear="survey", knots=6, **keys))
    with_it, without = (np.abs(error(fit, truth)[10:]).mean() for fit in (found, alone))
    assert with_it < 0.5 * without
    if kind == "totals":  # its efficiency is as stated, though the fit was not told so
        assert fits.other_index_table(found.fitted)["scale"][0] == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_the_sizes_of_the_landings_show_the_year_classes_that_no_tow_saw(stopped, tmp_path):
    """Those of the last three years have not been landed yet."""
    folder, settings, truth, alone = stopped
    sizes = {"file": str(folder / "sizes.csv"), "sample_size": 500}
    keys = in_folder(folder, gear="survey", knots=6, landing_sizes=sizes)
    found = QuickFit(tmp_path, EVEN, settings, **keys)
    with_them, without = (
        np.log(fit.history["recruits_millions"] / truth["recruitment"])[8:13].std()
        for fit in (found, alone)
    )
    assert with_them < 0.5 * without
    table = fits.landing_size_table(found.fitted)
    assert np.abs(table["observed"] - table["expected"]).mean() < 0.03


@pytest.mark.slow
def test_the_fit_recovers_an_areas_growth_and_hands_it_on(tmp_path):
    settings = {
        "years.history": 12,
        "seabed.areas.Corner": CORNER,
        "seabed.surveys.survey.tows": 100,
    }
    settings[f"{SCALLOP}.local_weight"] = [{"areas": ["Corner"], "a_kg": 6e-8, "b": 2.878}]
    settings[f"{SCALLOP}.weight_factor"] = {"by_month": [1] * 6 + [1.3] * 6, "by_year": {2001: 0.7}}
    slow = {"areas": ["Corner"], "linf_mm": 137, "k_per_year": 0.6 * 0.444, "spread": 0.3}
    truth = write_data(
        simulate(EVEN / "bed.toml", settings | {f"{SCALLOP}.local_growth": [slow]}), tmp_path
    )
    found = QuickFit(tmp_path, EVEN, settings, **in_folder(tmp_path, growth_areas=["Corner"]))
    levels = found.fitted.levels()
    assert levels["growth: Corner"]["value"] == pytest.approx(0.6, rel=0.08)
    assert levels["growth"]["value"] == pytest.approx(1, abs=0.06)
    assert np.abs(error(found, truth)).max() < 0.12
    unfished = found.outlook().draws["ssb_unfished_t"].median()
    assert unfished == pytest.approx(truth["ssb_unfished"][0], rel=0.2)

    design = simulate(found.out, years=0).design
    lengths, growth = design.species[0].lengths, design.species[0].growth
    outside, inside = (lengths @ matrix[:, 2] - lengths[2] for matrix in growth)
    assert inside / outside == pytest.approx(0.63, abs=0.07)
    sizes = fits.area_size_table(found.fitted, [survey.stations for survey in found.stored.surveys])
    for _, table in sizes.groupby("area"):
        means = [
            np.average(table["length_mm"], weights=table[column])
            for column in ("observed", "expected")
        ]
        assert means[0] == pytest.approx(means[1], abs=1.5)


@pytest.mark.slow
def test_the_slopes_match_differences_with_every_feature_on(two):
    folder = two[0].out
    weighed = pd.read_csv(folder / "camera.csv")
    weighed = weighed.iloc[:, :4].assign(weight_kg=weighed.filter(like="n_").sum(axis=1) / 50)
    weighed.to_csv(folder / "weighed.csv", index=False)
    settings = MISTAKEN | {
        f"{SCALLOP}.density_dependence": {
            "added_per_year": 0.2,
            "growth_slowing": 1,
            "at_per_m2": 0.3,
        },
        f"{SCALLOP}.local_weight": [{"areas": ["Corner"], "a_kg": 2e-7, "b": 2.6}],
        f"{SCALLOP}.weight_factor": {"by_month": [1] * 6 + [1.3] * 6, "by_year": {1995: 0.7}},
    }
    keys = {
        "surveys": {"camera": {"file": str(folder / "weighed.csv"), "saturates": True}},
        "growth_era_log_sd": 0.1,
        "growth_areas": ["Corner"],
    }
    _, wanted = wanted_of(EVEN, settings, **in_folder(folder, gear="survey", **keys))
    joint = SpacetimeFit.cold(HistoryModel(wanted.real.history, 4)).joint()
    random = np.random.default_rng(1)
    unknowns, direction = 0.03 * random.standard_normal((2, joint.prior.size))
    nothing = joint.no_correction()
    above, below = (unknowns + step * direction for step in (1e-5, -1e-5))
    change = (joint.nll(above, nothing)[0] - joint.nll(below, nothing)[0]) / 2e-5
    assert joint.nll(unknowns, nothing)[1] @ direction == pytest.approx(change, rel=1e-4)
    forwards = Curvature(joint, unknowns, nothing).sum_slopes @ direction
    changes = -np.diff(joint.evaluate(np.array([above, below])).logs.sums, axis=0)[0] / 2e-5
    assert forwards == pytest.approx(changes, abs=1e-6)


@pytest.mark.slow
def test_the_spatiotemporal_assessment_puts_the_same_data_together():
    corner = {"polygon": [[0, 0], [2000, 0], [2000, 2000], [0, 2000]]}
    camera = {"tows": 80, "tow_area_m2": 500, "catches": {"scallop": {"efficiency": 0.5}}}
    world = {
        "years.history": 10,
        "years.feedback": 1,
        "seabed.areas.Corner": corner,
        CAMERA: camera,
    }
    world |= {"seabed.surveys.survey.areas": ["Corner"], "procedures": "unset"}
    uses = {
        "both": {"surveys": {"camera": {"efficiency_log_sd": 1.0}}},
        "totals": {"surveys": {"camera": {"stations": False}}, "landing_sizes": True},
    }
    for name, keys in uses.items():
        assessment = {"method": "spatiotemporal", "knots": 12} | keys
        world[f"procedures.{name}"] = {"assessment": assessment, "rule": {"method": "constant-f"}}
    tables = loop(SEABED, world)
    assert tables["fits"]["converged"].all()
    for _, estimates in tables["estimates"].query("area != 'all'").groupby(["procedure", "area"]):
        assert np.abs(estimates["ssb"] / estimates["true_ssb"] - 1).median() < 0.12


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("year,value,cv\n1,5,20\n2,6,25", "row 2.*fraction"),
        ("year,value,cv\n1,5,0.2\n1,6,0.2", "row 3.*repeats"),
        ("year,value,cv\n1,-4,0.2\n2,6,0.2", "row 2.*negative"),
        ("year,region,value,cv\n1,all,5,0.2\n1,West,3,0.2", "count twice"),
        ("year,region,value,cv\n1,Wets,5,0.2", "Wets"),
        ("year,value\n1,5", "no column cv"),
        ("year,value,cv\n7,5,0.2", "no row in the history"),
    ],
)
def test_a_bad_index_is_refused_by_its_row(tmp_path, text, words):
    (tmp_path / "index.csv").write_text(text)
    with pytest.raises(InputError, match=rf"index\.csv.*{words}"):
        read_index(tmp_path / "index.csv", ["West"], np.array([1, 2]))


def test_the_landings_sizes_read_alike_from_a_long_table_in_cm_and_a_wide_one(tmp_path):
    (tmp_path / "wide.csv").write_text("year,n_080,n_090,n_100\n2,1,0,5\n9,1,1,1\n")
    (tmp_path / "long.csv").write_text("Year,length_cm,count\n2,8,1\n2,9,0\n2,10,5\n")
    for name in ("wide.csv", "long.csv"):
        found = read_sizes(tmp_path / name, [], np.array([1, 2, 3]), SurveyTable())
        assert found.edges.tolist() == [80, 90, 100, 110]
        assert found.counts.tolist() == [[[0, 0, 0], [1, 0, 5], [0, 0, 0]]]
