"""Where surveys tow, what they miss, what they cost, and the surveys that a procedure sets."""

import numpy as np
import pandas as pd
import pytest

import spatialsim
from spatialsim import InputError
from spatialsim.api.running import check
from spatialsim.scenario.seabed.surveys import SurveyChange
from worlds import FARM_BED, PLAIN_BED, SEABED, loop, simulate, whole

SURVEY = "seabed.surveys.survey"
UNFISHED = {"seabed.fleets.dredge.catches.scallop.history_f": 0}
FARM = {"seabed.areas.farm.polygon": [[-1, -1], [500, -1], [500, 2001], [-1, 2001]]}


def places(model):
    """The triangles [year, station]."""
    return np.array([record.hauls[0][0].triangles for record in model._recorder.records])


@pytest.mark.parametrize(("replaced", "kept"), [(0, 1), (0.25, 0.75), (1, 0)])
def test_fixed_stations_are_replaced_at_their_rate_and_oldest_first(replaced, kept):
    survey = {"stations": "fixed", "replaced_share": replaced}
    towed = places(simulate(PLAIN_BED, {SURVEY: survey, "seabed.ground.nodes": 900}, years=6))
    assert (towed[1:] == towed[:-1]).mean(axis=1) == pytest.approx(kept, abs=0.02)
    assert (towed[4] == towed[0]).mean() == pytest.approx(float(replaced == 0), abs=0.02)


def test_given_stations_are_towed_where_and_when_the_file_says(tmp_path):
    rows = [(1, 100, 100), (1, 1900, 150), (1, 5000, 0), (3, 700, 1500), (3, 1200, 900)]
    pd.DataFrame(rows, columns=["year", "x_m", "y_m"]).to_csv(tmp_path / "s.csv", index=False)
    survey = {"tows": "unset", "stations": {"file": (tmp_path / "s.csv").as_posix()}}
    settings = {SURVEY: survey, "seabed.ground.nodes": 2000}
    model = simulate(PLAIN_BED, settings, years=4)
    expected = [[[100, 100], [1900, 150]]] * 2 + [[[700, 1500], [1200, 900]]] * 2
    assert model.design.ground.centres[places(model)] == pytest.approx(np.array(expected), abs=50)

    said = "".join(check(spatialsim.load(PLAIN_BED, settings)))
    assert "1 of its 5 stations are off the ground" in said


def test_extra_zeros_widen_the_index_and_leave_its_mean():
    plain = UNFISHED | {SURVEY: {"tows": 2000, "tow_log_sd": 0}}
    usual, gappy = (
        simulate(PLAIN_BED, plain | {f"{SURVEY}.catches.scallop.extra_zeros": zeros})
        for zeros in (0, 0.3)
    )
    assert (gappy.observations("scallop").stations[0].total == 0).mean() == pytest.approx(
        0.3, abs=0.01
    )
    before, after = (model.observations("scallop").surveys[0] for model in (usual, gappy))
    assert after.total.mean() == pytest.approx(before.total.mean(), rel=0.015)
    assert after.log_sd.mean() == pytest.approx(np.sqrt(0.3 / 0.7 / 1000), rel=0.1)


@pytest.mark.parametrize("gear", ["seabed.fleets.dredge", SURVEY])
def test_selectivity_may_be_domed_or_given_by_size(gear):
    lengths = 33 + 6 * np.arange(20)
    dome = 1 / (1 + 19 ** ((70 - lengths) / 20)) / (1 + 19 ** ((lengths - 125) / 25))
    curve = {"l50_mm": 70, "l95_mm": 90, "falling_l95_mm": 100, "falling_l50_mm": 125}
    by_size = {"l50_mm": "unset", "l95_mm": "unset", "by_size": dome.tolist()}
    by_size = {"by_size": dome.tolist()} if gear == SURVEY else by_size
    many = {"tows": 2000, "sizes_sampled": 10**6, "month": 1}
    first, second = (
        simulate(PLAIN_BED, {f"{gear}.catches.scallop.selectivity": keys, SURVEY: many}, years=1)
        for keys in (curve, by_size)
    )
    data, other = first.observations("scallop"), second.observations("scallop")
    assert data.surveys[0].total == pytest.approx(other.surveys[0].total, rel=1e-6)
    assert data.fleets[0].total == pytest.approx(other.fleets[0].total, rel=1e-6)
    present = first._recorder.records[0].start[:, 0].sum(axis=(0, 2))
    if gear == SURVEY:
        caught = data.surveys[0].sizes.proportions[0]
        assert caught == pytest.approx(present * dome / (present @ dome), abs=0.003)
    else:
        pulses = first._recorder.records[0].pulses[0]
        taken = pulses.killed_by_size[0, 0].sum(axis=1) / pulses.before_by_size[0, 0].sum(axis=1)
        assert taken / taken.max() == pytest.approx(dome / dome.max(), abs=0.02)


def test_with_a_dome_the_reference_f_still_leaves_its_share_of_spawners():
    dome = {"l50_mm": 70, "l95_mm": 90, "falling_l95_mm": 100, "falling_l50_mm": 125}
    settings = {"seabed.fleets.dredge.catches.scallop.selectivity": dome}
    last = whole(loop(PLAIN_BED, settings)["timeseries"]).iloc[-1]
    assert last["ssb"] / last["ssb_unfished"] == pytest.approx(0.4, abs=0.01)
    assert last["spr"] == pytest.approx(0.4, abs=0.01)


def resurveyed(settings, years=3, **changes):
    model = simulate(PLAIN_BED, UNFISHED | {"years.history": 4} | FARM | settings)
    model.resurvey({name: SurveyChange(**keys) for name, keys in changes.items()})
    for _ in range(years):
        model.advance()
    return model


@pytest.mark.parametrize("area", ["farm", "West"])
@pytest.mark.parametrize("lost_ground", ["mean", "nothing"])
def test_lost_ground_counts_as_the_mean_or_as_nothing(area, lost_ground):
    closure = {"areas": [area], "to": "surveys", "first_year": 5}
    settings = {"seabed.closures": [closure], SURVEY: {"tows": 4000}}
    model = resurveyed(settings, survey={"lost_ground": lost_ground})
    west, east = (survey.total for survey in model.observations("scallop").surveys)
    left = {"farm": 0.5, "West": 0}[area] if lost_ground == "nothing" else 1
    left = np.nan if (area, lost_ground) == ("West", "mean") else left
    assert west / west[:4].mean() == pytest.approx([1] * 4 + [left] * 3, abs=0.03, nan_ok=True)
    assert east / east[:4].mean() == pytest.approx(1, abs=0.03)


def test_a_procedure_changes_a_survey_from_its_first_year_and_pays_for_it():
    change = {"tows": 60, "allocation": {"West": 1, "East": 2}, "first_year": 6}
    model = resurveyed(
        {f"{SURVEY}.cost_per_tow": 10},
        survey=change | {"cost_per_survey": 300},
        camera={"areas": ["farm"], "tows": 30, "interval_years": 2, "cost_per_tow": 1},
    )
    data, truth = model.observations("scallop"), model.truth()
    old, new = (np.bincount(stations.year, minlength=8)[1:] for stations in data.stations)
    assert old.tolist() == [200] * 5 + [60] * 2 and new.tolist() == [0] * 4 + [30, 0, 30]
    assert whole(truth)["survey_cost"].tolist() == [2000] * 4 + [2030, 900, 930]
    assert whole(truth, "East")["survey_cost"].iloc[-1] == pytest.approx(600)
    camera = data.surveys[2]
    assert camera.efficiency is None and camera.region == "West"
    assert camera.total[4] == pytest.approx(data.surveys[0].total[:4].mean() / 2, rel=0.15)


def test_neymans_rule_puts_the_tows_where_the_catches_vary():
    heavy = {"seabed.fleets.dredge.catches.scallop.history_f": {"West": 0, "East": 3}}
    stations = simulate(PLAIN_BED, heavy | {SURVEY: {"allocation": "neyman", "tows": 1000}})
    stations = stations.observations("scallop")
    (towed,), region = stations.stations, stations.ground.region
    is_recent, is_west = towed.year >= 17, region[towed.place] == 0
    spreads = [towed.catch[is_recent & side].std() for side in (is_west, ~is_west)]
    assert is_west[towed.year == 1].mean() == 0.5 and spreads[0] > 2 * spreads[1]
    assert is_west[towed.year == 20].mean() == pytest.approx(spreads[0] / sum(spreads), abs=0.03)


def test_procedures_keep_their_own_surveys_and_a_rule_gets_them():
    rule = {"method": "exploitation-rate", "rate": 0.1}
    lost = {"survey": {"areas": ["East"], "lost_ground": "nothing", "cost_per_tow": 2}}
    modelled = {"survey": {"areas": ["East"], "lost_ground": "geostatistical"}}
    procedures = {
        "perfect": "unset",
        "half": {"rule": rule, "surveys": lost},
        "modelled": {"rule": rule, "surveys": modelled},
        "whole": {"rule": rule},
    }
    settings = UNFISHED | {"years": {"history": 4, "feedback": 2}, "procedures": procedures}
    series = (
        whole(loop(PLAIN_BED, settings)["timeseries"]).query("year == 6").set_index("procedure")
    )
    advice = series["advice"] / series["advice"]["whole"]
    assert advice[["half", "modelled"]].tolist() == pytest.approx([0.5, 1], abs=0.05)
    assert series["survey_cost"].tolist() == [400, 0, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"survey": {"month": 3}}, r"survey\.month: would break"),
        ({"survey": {"first_year": 2}}, "is not a managed year"),
        ({"new": {"like": "old"}}, 'no survey "old"'),
        ({"new": {"allocation": {"West": 1}}}, r"allocation\.East: missing"),
        ({"survey": {"replaced_share": 0.2}}, 'should be "fixed"'),
    ],
)
def test_a_procedures_survey_is_checked_before_the_run(change, message):
    with pytest.raises(InputError, match=rf"procedures\.managed\.surveys.*{message}"):
        loop(SEABED, {"procedures.managed.surveys": change})


@pytest.mark.parametrize("tows_per_cell", [1, 16])
def test_a_survey_kills_what_it_sweeps_whatever_the_cell(tows_per_cell):
    """It sweeps 5% of the ground, at an efficiency of a half."""
    settings = {
        "procedures.none": {},
        "seabed.ground.tows_per_cell": tows_per_cell,
        "seabed.fleets.dredge.catches.scallop.history_f": 0,
        "seabed.surveys.survey": {"removes_catch": True, "tow_area_m2": 400, "tows": 500},
    }
    last = simulate(FARM_BED, settings, years=2).truth().iloc[-1]
    assert 1 - last["ssb"] / last["ssb_unfished_dynamic"] == pytest.approx(0.025, abs=0.003)
