import numpy as np
import pandas as pd
import pytest
import shapely

from fixtures.seabed_keys import CLAM, GEAR
from spatialsim import InputError, Quotas
from spatialsim.scenario.closures import Closure
from spatialsim_kernels.odds import odds_of
from worlds import SEABED, simulate, whole

FLEET = "seabed.fleets.dredge"


def fished(years=3, **fleet):
    """The truth and the tows, with some of the fleet's keys changed."""
    model = simulate(SEABED, {FLEET: fleet, "output.tows": True}, years)
    return whole(model.truth()), model.details()["tows"]


def test_quotas_are_taken_by_region_and_the_tow_records_add_up_to_them():
    model = simulate(SEABED, {"output.tows": True}, years=0)
    model.advance(Quotas({"scallop": np.array([40.0, 10])}))
    truth, tows = model.truth(), model.details()["tows"]
    assert truth["catch"].tolist() == pytest.approx([40, 10, 50], rel=0.02)
    assert (truth["catch"] <= [40, 10, 50]).all()
    assert tows["catch_kg"].sum() / 1000 == pytest.approx(truth["catch"][2], rel=1e-4)
    assert tows.query("region == 'West'")["x_m"].max() < 3600


def test_advice_that_cannot_be_taken_is_stored_with_the_limit_that_bound():
    model = simulate(SEABED, {f"{FLEET}.max_tows_per_year": 200}, years=0)
    model.advance(Quotas({"scallop": np.array([1e9, 1e9])}))
    row = model.truth().iloc[-1]
    assert (row["limit"], row["tows"]) == ("effort", 200)
    assert row["shortfall"] == pytest.approx(2e9 - row["catch"]) and np.isfinite(row["f"])


def test_random_fishing_catches_the_mean_and_targeting_catches_more():
    truth = [
        fished(1, targeting=rule)[0].iloc[0]
        for rule in ({"power": 0}, {"power": 4}, {"rule": "threshold"})
    ]
    mean_kg = 1000 * truth[0]["exploitable_biomass"] / 24e6 * 8000 * 0.6
    assert truth[0]["cpue_kg_tow"] == pytest.approx(mean_kg * np.exp(-0.14), rel=0.1)
    assert min(truth[1]["cpue_kg_tow"], truth[2]["cpue_kg_tow"]) > 1.05 * truth[0]["cpue_kg_tow"]


def test_better_knowledge_catches_more_in_a_tow():
    def rate(**knowledge):
        settings = {
            FLEET: {"knowledge": knowledge, "targeting": {"power": 3}},
            "seabed.block_km": 1,
        }
        patchy = {
            "seabed.recruitment_field": {"log_sd": 1.2, "time_correlation": 0.95},
            "seabed.burn_in_years": 10,
        }
        return whole(simulate(SEABED, settings | patchy).truth())["cpue_kg_tow"][1:].mean()

    blind = rate(kind="learned", exploration=1)
    assert rate() > rate(kind="noisy", error_log_sd=1) > blind
    assert rate() > rate(kind="learned") > 1.05 * blind


def test_range_and_costs_keep_the_fleet_near_its_port():
    def distances(**keys):
        tows = fished(1, ports=[[0, 2000]], **keys)[1]
        return np.hypot(tows["x_m"], tows["y_m"] - 2000)

    assert distances(range_km=2.5).max() < 3100  # a triangle goes by its centre
    assert distances(cost_per_km=1500).mean() < 0.8 * distances().mean()


def test_no_tow_is_made_below_the_lowest_worthwhile_rate():
    truth, tows = fished(6, min_value_per_tow=60)
    assert tows["catch_kg"].min() >= 60 and "unprofitable" in set(truth["limit"])


def test_prices_by_size_turn_the_fleet_to_large_animals():
    def mean_weight(prices):
        settings = {f"{GEAR}.price_per_kg": prices, f"{FLEET}.targeting.power": 4}
        model = simulate(SEABED, settings)
        landed = model._recorder.records[-1].fleets[0].landed[:, 0].sum(axis=(0, 2))
        return np.average(model.design.species[0].weight, weights=landed)

    assert mean_weight([[0, 0.01], [120, 1]]) > 1.03 * mean_weight([[0, 1], [100, 0.01]])


def test_a_season_confines_the_tows_and_creep_raises_the_catch_rate():
    assert set(fished(months=[8, 9])[1]["step"]) == {2}
    plain, creeping = (
        fished(targeting={"power": 0}, efficiency_creep_per_year=c)[0] for c in (0, 0.2)
    )
    assert creeping["cpue_kg_tow"][2] / plain["cpue_kg_tow"][2] == pytest.approx(1.44, rel=0.1)


def test_discards_and_the_dredges_path_die_at_their_rates():
    gear = {"selectivity": "unset", "efficiency": 0.5, "incidental_mortality": 0.2}
    row = fished(1, catches={"scallop": gear})[0].iloc[0]
    assert row["other_deaths"] == pytest.approx(0.2 * row["catch"])
    model = simulate(SEABED, {GEAR: {"min_size_mm": 101, "discard_mortality": 0.5}}, 1)
    sizes = model.observations("scallop").fleets[0].sizes.proportions[0]
    assert sizes[:7].sum() == 0 and whole(model.truth())["other_deaths"][0] > 0


@pytest.mark.parametrize("at_limit", ["stop", "discard"])
def test_a_bycatch_limit_closes_the_fishery_or_is_discarded(at_limit):
    clam = {"efficiency": 0.5, "history_catch_t": 1, "at_limit": at_limit, "discard_mortality": 1}
    truth = whole(
        simulate(SEABED, {"seabed.species.clam": CLAM, f"{FLEET}.catches.clam": clam}, 1).truth()
    )
    scallop, clam = truth.iloc[0], truth.iloc[1]
    assert 0.9 < clam["catch"] <= 1
    stopped = (
        scallop["limit"] == "quota of clam",
        scallop["f_exploitable"] < 0.1,
        clam["other_deaths"] < 1e-6,
    )
    assert stopped == (at_limit == "stop",) * 3


def test_closures_by_season_and_schedule_and_to_surveys():
    closures = [
        {"areas": ["West"], "first_year": 1, "closed_years": 2, "open_years": 1},
        {"areas": ["East"], "months": [1, 2]},
        {"areas": ["East"], "to": "surveys", "first_year": 4},
    ]
    model = simulate(SEABED, {"seabed.closures": closures, "output.tows": True})
    tows, data = model.details()["tows"], model.observations("scallop")
    assert set(tows.query("region == 'West'")["year"]) == {3, 6}
    assert set(tows.query("region == 'East'")["step"]) == {2}
    assert data.fleets[0].total[0] == 0 and not data.fleets[0].ages.sampled[0]
    assert np.isnan(data.surveys[1].total).tolist() == [False] * 3 + [True] * 3


def test_no_tow_falls_inside_a_closed_polygon():
    corners = [[700, 900], [4300, 1400], [3600, 3100], [1500, 2700]]
    settings = {"seabed.areas.farm.polygon": corners, "seabed.closures": [{"areas": ["farm"]}]}
    tows = simulate(SEABED, settings | {"output.tows": True}).details()["tows"]
    places = shapely.points(tows[["x_m", "y_m"]])
    assert 0 < shapely.distance(shapely.Polygon(corners), places).min() < 50


def test_a_wholly_closed_fishery_and_a_collapsed_stock_are_ordinary():
    killing = [{"killed": 1, "years": [2, 3], "month": month} for month in (1, 12)]
    model = simulate(
        SEABED, {"seabed.die_offs": killing, "seabed.species.scallop.recruitment.steepness": 0.5}, 0
    )
    model.advance(Quotas({"scallop": np.ones(2)}, closures=(Closure(areas=["West", "East"]),)))
    for _ in range(5):
        model.advance()
    truth = whole(model.truth())
    assert (truth["catch"][0], truth["limit"][0]) == (0, "closed")
    assert truth["ssb"].iloc[-1] < 1e-3 * truth["ssb"][0]
    assert np.isfinite(truth[["ssb", "catch", "f", "recruitment"]]).all(axis=None)


def test_larvae_follow_the_connectivity_matrix_and_the_threshold():
    key, emptied = (
        "seabed.species.scallop.recruitment",
        [{"killed": 1, "years": [1, 2, 3, 4], "areas": ["West"]}],
    )

    def recruits(**recruitment):
        settings = {key: {"steepness": 0.3} | recruitment, "seabed.die_offs": emptied}
        return whole(simulate(SEABED, settings, 4).truth(), "East")["recruitment"].iloc[-1]

    self_seeded = recruits(connectivity={"West": {"West": 1}, "East": {"East": 1}})
    assert recruits(connectivity={"West": {"West": 0.5, "East": 0.5}}) < 0.01 * self_seeded
    assert recruits(spawner_threshold_kg_m2=5) == 0


def test_the_survey_is_unbiased_and_its_cv_is_its_real_error():
    model = simulate(SEABED, {"years.history": 150, f"{GEAR}.history_f": 0.1})
    table = model.details()["indices"].query("index == 'survey'")
    series = model.observations("scallop").surveys
    errors = table["value"] - 0.5 * table["biomass"]
    scores = errors / np.sqrt(sum((s.total * s.log_sd) ** 2 for s in series))
    assert (table["value"] / table["biomass"]).mean() == pytest.approx(0.5, rel=0.025)
    assert scores.std() == pytest.approx(1, abs=0.2)


def test_depth_sets_habitat_growth_and_where_the_fleet_goes(tmp_path):
    pd.DataFrame(
        {"x_m": [0, 0, 6000, 6000], "y_m": [0, 4000] * 2, "z": [-20, -20, -80, -80]}
    ).to_csv(tmp_path / "d.csv")
    depth = {
        "seabed.ground.depth": {"file": str(tmp_path / "d.csv"), "column": "z"},
        "seabed.recruitment_field": "unset",
    }

    def east_over_west(column, settings):
        truth = simulate(SEABED, depth | settings, 1).truth()
        return truth[column][1] / truth[column][0]

    slow = [{"deeper_than_m": 50, "linf_mm": 100, "k_per_year": 0.4}]
    assert east_over_west("biomass", {"seabed.species.scallop.deep_growth": slow}) < 0.6
    shallow = {
        "seabed.species.scallop.recruitment.depth_preference": {"log_mean": 3.4, "log_sd": 0.2}
    }
    assert east_over_west("recruitment", shallow) < 0.03
    assert east_over_west("tows", {f"{FLEET}.depth_range_m": [0, 45]}) == 0
    with pytest.raises(InputError, match=r"ground\.depth: missing"):
        simulate(SEABED, shallow, 0)


def test_fields_have_their_mean_and_their_correlations_in_time_and_between_species():
    field = {"species_correlation": -0.5, "time_correlation": 0.6, "log_sd": 0.5}
    model = simulate(SEABED, {"seabed.species.clam": CLAM, "seabed.recruitment_field": field}, 0)
    multiplier = model.environment.multiplier
    draws = np.array([multiplier("recruitment_field", year, 0)[:, 0] for year in range(9000)])
    logs = np.log(draws[:, :, 7])
    assert np.abs(draws.mean(axis=0) - 1).max() < 0.08
    assert logs.std() == pytest.approx(0.5, rel=0.06)
    assert np.corrcoef(logs.T)[0, 1] == pytest.approx(-0.5, abs=0.06)
    assert np.corrcoef(logs[1:, 0], logs[:-1, 0])[0, 1] == pytest.approx(0.6, abs=0.05)


def test_a_mesh_too_coarse_for_a_range_warns_with_both_numbers():
    model = simulate(SEABED, {"seabed.recruitment_field.range_km": 0.5}, 0)
    (warning,) = model.design.warnings
    assert (
        f"{model.design.ground.mesh.spacing / 1000:.3g} km apart" in warning and "0.5 km" in warning
    )


@pytest.mark.parametrize("power", [0, 0.5, 1, 1.375, 1.5, 3, 4, 7.5, 8])
def test_odds_are_a_power_of_the_value_above_the_cost(power):
    odds = odds_of(np.array([1.0, 2.5, 9.0]), cost=2.0, power=power, scale=0.1)
    np.testing.assert_allclose(odds, [0, 0.05**power, 0.7**power], rtol=1e-14)
