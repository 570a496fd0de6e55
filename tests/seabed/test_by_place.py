"""Growth and weight that differ by place, month, year and density, with the noise on."""

import numpy as np
import pytest

import spatialsim
from spatialsim.biology.growth import matrix_for
from spatialsim.biology.sized.equilibrium import settled_numbers
from spatialsim.biology.sized.rates import SizeRates
from spatialsim.errors import InputError
from spatialsim.scenario.seabed.species import Growth
from worlds import SEABED, loop, simulate, whole

SCALLOP, DREDGE = "seabed.species.scallop", "seabed.fleets.dredge"
WEIGHT = {"a_kg": 3.6e-8, "b": 2.9}
SLOW = {"linf_mm": 110, "k_per_year": 0.25, "spread": 0.3}
NO_FIELDS = {"seabed.recruitment_field": "unset", "seabed.mortality_field": "unset"}
EVERYTHING = {
    f"{SCALLOP}.growth.linf_sd_mm": 10,
    f"{SCALLOP}.local_growth": [{"areas": ["West"]} | SLOW],
    f"{SCALLOP}.local_weight": [{"areas": ["East"], "a_kg": 2e-7, "b": 2.6}],
    f"{SCALLOP}.weight_factor.by_month": [0.8] * 6 + [1.3] * 6,
    f"{SCALLOP}.density_dependence": {"growth_slowing": 0.7, "at_per_m2": 0.5},
    f"{SCALLOP}.recruitment.spawning_month": 8,
}


def test_animals_pass_the_mean_linf_as_those_with_their_own_would():
    """Against a million animals, each with its own L∞ and an exponential age."""
    random, edges, mortality = np.random.default_rng(1), np.linspace(30, 180, 301), 0.2
    own_linf, age = random.normal(137, 10.8, 10**6), random.exponential(1 / mortality, 10**6)
    lengths = own_linf - (own_linf - 30.25) * np.exp(-0.444 * age)
    keys = Growth(linf_mm=137, k_per_year=0.444, linf_sd_mm=10.8)
    settlement = np.outer(np.full(12, 1 / 12), np.eye(300)[0])
    survival = np.full(300, np.exp(-mortality / 12))
    rates = SizeRates(survival, matrix_for(keys, edges, 12, mortality), settlement)
    numbers = settled_numbers(rates, np.ones((12, 300, 1)))[0, :, 0]
    for above in (100, 130, 138, 146, 154):
        share = numbers[edges[:-1] >= above].sum() / numbers.sum()
        assert share == pytest.approx((lengths >= above).mean(), rel=0.05)


def test_growth_by_area_or_by_a_covariate_is_that_of_a_ground_that_all_grows_so(tmp_path):
    (tmp_path / "warmth.csv").write_text("x,y,c\n0,0,-3\n6000,0,3\n0,4000,-3\n6000,4000,3\n")
    mapped = {"seabed.covariates.warmth": {"file": str(tmp_path / "warmth.csv"), "column": "c"}}
    mapped[f"{SCALLOP}.local_growth"] = [{"covariate": "warmth", "below": 0} | SLOW]
    named = {f"{SCALLOP}.local_growth": [{"areas": ["West"]} | SLOW]}
    everywhere = {f"{SCALLOP}.growth": SLOW, f"{SCALLOP}.max_length_mm": 140}
    usual, slow, by_area, by_warmth = (
        simulate(SEABED, NO_FIELDS | change, years=1).truth().set_index("region")["ssb_unfished"]
        for change in ({}, everywhere, named, mapped)
    )
    assert slow["West"] < usual["West"] / 2
    for found in (by_area, by_warmth):
        assert [found["West"], found["East"]] == pytest.approx([slow["West"], usual["East"]])


@pytest.mark.parametrize("depletion", ["cell", "node"])
def test_heavier_animals_fill_a_quota_in_fewer_tows_and_every_tonne_is_their_own(depletion):
    """Twice the weight and twice the quota is the same fishery, in twice the tonnes."""

    def fished(factor):
        settings = {
            "seabed.depletion": depletion,
            f"{SCALLOP}.local_weight": [{"areas": ["East"], "a_kg": factor * 3.6e-8, "b": 2.9}],
            f"{DREDGE}.catches.scallop.history_f": "unset",
            f"{DREDGE}.catches.scallop.history_catch_t": {"West": 15, "East": factor * 15},
            f"{DREDGE}.catches.scallop.incidental_mortality": 0.1,
        }
        model = simulate(SEABED, settings)
        return model.truth().set_index(["region", "year"]), model.observations("scallop")

    (usual, usual_data), (heavy, heavy_data) = fished(1), fished(2)
    for column in ("ssb", "biomass", "exploitable_biomass", "catch", "other_deaths", "revenue"):
        assert (heavy[column] / usual[column])["East"].to_numpy() == pytest.approx(2, rel=1e-3)
        assert (heavy[column] / usual[column])["West"].to_numpy() == pytest.approx(1, rel=1e-3)
    assert heavy["catch"]["East"].to_numpy() == pytest.approx(30, rel=0.01)
    assert heavy["tows"].to_numpy() == pytest.approx(usual["tows"], rel=1e-3)
    assert heavy["ssb_unfished"]["East", 1] == pytest.approx(2 * usual["ssb_unfished"]["East", 1])
    for kind in ("fleets", "surveys"):
        ours, theirs = getattr(heavy_data, kind)[1], getattr(usual_data, kind)[1]
        assert ours.total == pytest.approx(2 * theirs.total, rel=1e-3)
        assert ours.weight[:, 2:] == pytest.approx(2 * theirs.weight[:, 2:], rel=1e-2)
    assert heavy_data.spawning_weight[:, 1] == pytest.approx(
        2 * usual_data.spawning_weight[:, 1], rel=1e-3
    )


def test_a_fleet_is_drawn_to_the_heavier_meats():
    heavy = {f"{SCALLOP}.local_weight": [{"areas": ["East"], "a_kg": 7.2e-8, "b": 2.9}]}
    light_fishing = {f"{DREDGE}.catches.scallop.history_f": 0.05, f"{DREDGE}.targeting.power": 1}
    truth = simulate(
        SEABED, NO_FIELDS | heavy | light_fishing | {"seabed.ground.cell_area_m2": 500}, years=1
    ).truth()
    assert truth["tows"][1] / truth["tows"][0] == pytest.approx(2, rel=0.1)


def test_weight_follows_the_month_and_the_year():
    factors = {"by_month": [1] * 6 + [1.5] * 6, "by_year": {3: 0.8}}
    autumn = {f"{DREDGE}.months": [9, 10]}
    usual, changed = (
        whole(simulate(SEABED, autumn | change).truth())
        for change in ({}, {f"{SCALLOP}.weight_factor": factors})
    )
    by_year = np.array([1, 1, 0.8, 1, 1, 1])
    assert changed["ssb"].to_numpy() == pytest.approx(by_year * usual["ssb"], rel=1e-3)
    assert changed["catch"].to_numpy() == pytest.approx(1.5 * by_year * usual["catch"], rel=1e-3)
    assert changed["ssb_unfished"].to_numpy() == pytest.approx(usual["ssb_unfished"])


def test_perfect_knowledge_gets_its_f_in_a_lean_year():
    lean = {f"{SCALLOP}.weight_factor.by_year": {7: 0.6}}
    rule = {"procedures.managed.rule": {"share": 1, "whole_stock_f": 0.2}}
    thin, usual = (
        whole(loop(SEABED, change | rule)["timeseries"]).query(
            "procedure == 'managed' and year > 6"
        )
        for change in (lean, {})
    )
    assert thin["f"].to_numpy() == pytest.approx(usual["f"], rel=0.02)
    assert thin["catch"].to_numpy() == pytest.approx([0.6, 1] * usual["catch"], rel=0.02)


def test_crowded_animals_grow_by_the_stated_share_of_their_increment():
    def mean_increment(settings):
        model = simulate(SEABED, NO_FIELDS | settings | {"seabed.burn_in_years": 0}, years=0)
        species, nodes = model.design.species[0], len(model.design.ground.node_area)
        table = np.zeros((3, species.sizes, nodes))
        table[2, 2] = 1.5
        model.population.fill([table])
        model.step()
        numbers = model.population.numbers()[0].sum(axis=1)[2:]
        return np.average(species.lengths[2:], weights=numbers) - species.lengths[2]

    unfished = {f"{DREDGE}.catches.scallop.history_f": 0}
    crowding = {"growth_slowing": 2, "at_per_m2": 3, "power": 2}
    crowded = mean_increment(unfished | {f"{SCALLOP}.density_dependence": crowding})
    assert crowded == pytest.approx(mean_increment(unfished) / (1 + 2 * 0.5**2), rel=1e-4)


def test_with_no_noise_the_stock_settles_on_its_reference_points():
    even = {f"{DREDGE}.targeting.power": 0, "seabed.depletion": "node"}
    even |= {"seabed.ground.cell_area_m2": 2000, f"{SCALLOP}.recruitment.steepness": 0.8}
    rule = {"procedures.managed.rule.share": 1, "procedures.managed.apportionment.by": "assessment"}
    settings = EVERYTHING | NO_FIELDS | even | rule | {"years.feedback": 50}
    series = whole(loop(SEABED, settings | {"procedures.unmanaged": "unset"})["timeseries"])
    model = simulate(SEABED, settings | {f"{DREDGE}.catches.scallop.history_f": 0})
    levels = model.yardstick("scallop", spatialsim.load(SEABED).scenario.metrics.true_reference)
    assert series["ssb"].iloc[-1] == pytest.approx(levels["all"].ssb, rel=0.02)
    assert series["catch"].iloc[-1] == pytest.approx(levels["all"].catch, rel=0.02)
    unfished = model.truth()
    assert unfished["ssb"].to_numpy() == pytest.approx(unfished["ssb_unfished"], rel=1e-3)


def test_with_noise_the_unfished_stock_and_spr_keep_their_meaning():
    settings = EVERYTHING | {"years.history": 150, "seabed.depletion": "node"}
    settings |= {"seabed.recruitment_field.range_km": 2, "seabed.burn_in_years": 15}
    truth = whole(simulate(SEABED, settings).truth())[20:]
    unfished = truth["ssb_unfished_dynamic"].mean()
    assert unfished == pytest.approx(truth["ssb_unfished"].mean(), rel=0.05)
    assert truth["spr"].mean() == pytest.approx(truth["ssb"].mean() / unfished, abs=0.02)


@pytest.mark.parametrize(
    ("local", "words"),
    [
        ({"areas": ["Wets"]}, r"local_growth\[1\].*Wets"),
        ({"covariate": "depth", "below": 40}, "ground.depth: missing"),
        ({"covariate": "warmth"}, "at_least"),
        ({"covariate": "warmth", "below": 1}, "warmth"),
        ({}, "give areas"),
    ],
)
def test_a_place_that_cannot_be_found_is_refused(local, words):
    with pytest.raises(InputError, match=words):
        simulate(SEABED, {f"{SCALLOP}.local_growth": [local | SLOW]}, years=0)


def test_a_survey_of_part_of_a_region_gives_that_part_and_no_rule_takes_it_for_the_whole(call):
    corner = {"polygon": [[0, 0], [1500, 0], [1500, 4000], [0, 4000]]}
    camera = {
        "tows": 400,
        "month": 1,
        "areas": ["Corner"],
        "catches": {"scallop": {"efficiency": 1}},
    }
    settings = {"seabed.areas.Corner": corner, "seabed.surveys.camera": camera}
    rule = {"procedures.managed": "unset", "procedures.on.rule": {"method": "exploitation-rate"}}
    rule["procedures.on.rule.rate"] = 0.1
    model = simulate(SEABED, settings | NO_FIELDS, years=1)
    index = model.observations("scallop").surveys[-1]
    assert (index.name, index.efficiency) == ("camera:West", None)
    assert index.total[0] == pytest.approx(model.truth()["biomass"][0] / 2, rel=0.04)
    with_it, without = (
        whole(loop(SEABED, change | rule)["timeseries"]).query("procedure == 'on'")["advice"]
        for change in (settings, {"seabed.areas.Corner": corner})
    )
    assert 0 < abs(with_it.iloc[-1] / without.iloc[-1] - 1) < 0.05  # it counts for its corner alone
    only_west = "--set", 'seabed.surveys.survey.areas=["West"]'
    assert "no survey covers all of East" in call("check", SEABED, *only_west)[1]
