"""Reference points that follow the climate, against the simulated stock's own unfished twin."""

import numpy as np
import pytest

import spatialsim
from spatialsim.api.running import check
from worlds import FARM_BED, loop, whole

SCALLOP = "seabed.species.scallop"
QUIET = {
    "seabed.recruitment_field": "unset",
    "seabed.mortality_field": "unset",
    "seabed.depletion": "node",
    "seabed.ground.tows_per_cell": 8,
    "seabed.fleets.dredge.targeting.power": 0,
}
TREND = {"value": 0.3, "per_degree_north": 15, "last_year": 10}  # by 2 to 4 degrees in all
WARMING = QUIET | {
    "years.feedback": 40,
    "metrics.climate": "current",
    "seabed.covariates.heat": {"value": 10, "trend": TREND},
    f"{SCALLOP}.responses": [
        {"of": "natural-mortality", "covariate": "heat", "log_slope": 0.2},
        {"of": "growth", "covariate": "heat", "log_slope": 0.1},
        {"of": "recruitment", "covariate": "heat", "log_slope": -0.05},
    ],
}


def perfect(climate, **rule):
    rule |= {"method": "constant-f", "reference": {"climate": climate}}
    return {"assessment": {"method": "perfect-knowledge"}, "rule": rule}


def last_years(scenario, settings):
    """By procedure."""
    series = whole(loop(scenario, settings)["timeseries"])
    return {name: rows.iloc[-1] for name, rows in series.groupby("procedure")}


def test_f40_of_the_current_climate_leaves_40_percent_of_the_dynamic_unfished_ssb():
    both = {"procedures": {climate: perfect(climate) for climate in ("baseline", "current")}}
    ends = last_years(FARM_BED, WARMING | both | {f"{SCALLOP}.recruitment.steepness": 1})
    current, baseline = ends["current"], ends["baseline"]
    assert current["ssb"] / current["ssb_unfished_dynamic"] == pytest.approx(0.4, abs=0.004)
    assert baseline["ssb"] / baseline["ssb_unfished_dynamic"] > 0.45
    for end in (current, baseline):
        assert end["spr"] == pytest.approx(end["ssb"] / end["ssb_unfished_dynamic"], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "crowding", [None, {"added_per_year": 0.2, "at_per_m2": 3, "below_mm": 70}]
)
def test_the_stock_settles_at_the_levels_of_the_current_climate(crowding):
    settings = {"procedures.current": perfect("current")}
    settings |= {f"{SCALLOP}.density_dependence": crowding} if crowding else {}
    end = last_years(FARM_BED, WARMING | settings)["current"]
    assert end["ssb_unfished"] == pytest.approx(end["ssb_unfished_dynamic"], rel=0.02)
    assert end["ssb_unfished"] < 500
    assert end["ssb"] == pytest.approx(end["ssb_reference"], rel=0.03)
    assert end["catch"] == pytest.approx(end["catch_reference"], rel=0.03)
    assert end["f_equivalent"] == pytest.approx(end["f_reference"], rel=0.03)


def test_where_nothing_changes_the_current_climate_is_the_baseline():
    found = [
        loop(FARM_BED, {"metrics.climate": climate, "procedures.tried": perfect(climate)})
        for climate in ("baseline", "current")
    ]
    assert found[0]["timeseries"].equals(found[1]["timeseries"])


def test_the_regional_model_follows_a_mortality_that_changes():
    mortality = [[0.2] * 8] * 8 + [[0.45] * 8]
    settings = {
        "years": {"history": 8, "feedback": 30},
        "metrics.climate": "current",
        "procedures": {"current": perfect("current")},
    }
    world = {
        "ages": 8,
        "biology": {"life_history": "short", "natural_mortality_per_year": mortality},
        "stocks": {"fish": {"recruitment": {"mean": 1000, "sd": 0}}},
        "fleets": {"trawl": {"selectivity": {"a50": 2}, "history_f": 0.2}},
    }
    series = whole(loop({"regional": world}, settings)["timeseries"])
    end = series.iloc[-1]
    assert end["f_reference"] > 1.3 * series["f_reference"][0]
    assert end["ssb"] / end["ssb_unfished_dynamic"] == pytest.approx(0.4, abs=0.004)
    assert end["spr"] == pytest.approx(0.4, abs=0.002)
    assert end["ssb_unfished"] == pytest.approx(end["ssb_unfished_dynamic"], rel=0.01)


def test_fishing_at_the_reference_f_is_not_overfishing_and_a_little_more_is(tmp_path):
    procedures = {"at": perfect("baseline"), "over": perfect("baseline", share=1.03)}
    settings = QUIET | {"years.feedback": 20, "procedures": procedures}
    results = spatialsim.run(FARM_BED, tmp_path, settings=settings, workers=1, quiet=True)
    risks = results.metrics.query("metric == 'p_overfishing' and region == 'all'")
    assert dict(zip(risks["procedure"], risks["value"], strict=True)) == {"at": 0, "over": 1}


def test_check_warns_of_sizes_that_are_too_coarse_for_the_reference_catch():
    def with_sizes(sizes):
        settings = QUIET | {f"{SCALLOP}.sizes": sizes, "procedures.none": {}}
        catch = whole(loop(FARM_BED, settings)["timeseries"])["catch_reference"][0]
        return catch, "\n".join(check(spatialsim.load(FARM_BED, settings)))

    fine, _ = with_sizes(100)
    warned = []
    for sizes in (4, 8, 30):
        catch, said = with_sizes(sizes)
        warned.append("the reference catch is" in said)
        assert warned[-1] == (abs(catch / fine - 1) > 0.05)
    assert warned[0] and not warned[-1]


def test_a_mortality_of_weight_follows_the_weight_of_each_place():
    def lorenzen(weight_kg):
        return 0.2 * (weight_kg / 0.02) ** -0.3

    def unfished(**weights):
        recruits = {"unfished_biomass_t": "unset", "unfished_per_m2": 3, "steepness": 1}
        keys = {"natural_mortality_per_year": {"function": lorenzen}, "recruitment": recruits}
        series = loop(FARM_BED, QUIET | {SCALLOP: keys | weights, "procedures.none": {}})
        last = series["timeseries"].tail(3).set_index("region")
        np.testing.assert_allclose(last["ssb_unfished_dynamic"], last["ssb_unfished"], rtol=1e-3)
        return last["ssb_unfished"]

    mixed = unfished(local_weight=[{"areas": ["East"], "a_kg": 1e-7, "b": 2.878}])
    assert mixed["West"] == pytest.approx(unfished()["West"])
    assert mixed["East"] == pytest.approx(unfished(weight={"a_kg": 1e-7})["East"])


def test_a_date_in_place_of_a_baseline_year_is_refused():
    heat = {"value": 1, "trend": {"value": 0.1}, "baseline_years": [1, 20060101]}
    with pytest.raises(spatialsim.InputError, match="baseline_years: 20060101 is too large"):
        spatialsim.load(FARM_BED, {"seabed.covariates.heat": heat})
