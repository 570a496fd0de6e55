from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from spatialsim import Estimate, Situation
from spatialsim.assessment.perfect import estimate_from
from spatialsim.loop.path import apportionment
from spatialsim.loop.path.stages import multipliers
from spatialsim.management.index_rule import IndexRule
from spatialsim.management.rotation import Rotation
from spatialsim.management.rules import ConstantF, Sloped, Threshold
from spatialsim.scenario.management.procedure import Apportionment, Implementation
from worlds import PLAIN_BED, REGIONAL, SEABED, loop, simulate, whole

MANAGED = "procedures.managed"


@pytest.fixture(scope="module")
def situation():
    model = simulate(REGIONAL)
    data = model.observations("")
    return Situation(
        "fish", estimate_from(model.true_stock(), data), data, data, np.array([13]), (), 100.0
    )


def managed(scenario=REGIONAL, region="all", **keys):
    table = loop(scenario, {MANAGED: keys, "only.procedures": ["managed"]})["timeseries"]
    return whole(table, region).iloc[12 if scenario == REGIONAL else 6 :]


def test_with_perfect_knowledge_the_advised_f_is_the_f_that_follows():
    first = managed().iloc[0]
    assert first["f"] == pytest.approx(0.75 * first["f_reference"], rel=1e-8)
    assert managed(rule={"f": 0.2, "share": 1}, interval_years=1)["f"].tolist() == pytest.approx(
        [0.2] * 4
    )


def test_on_the_seabed_less_fishing_leaves_more_spawners():
    light, heavy = (managed(SEABED, rule={"share": share}) for share in (0.1, 1.5))
    assert light["ssb"].iloc[-1] > 1.15 * heavy["ssb"].iloc[-1]
    assert heavy["f"].iloc[0] == pytest.approx(1.5 * heavy["f_reference"].iloc[0], rel=0.1)


def test_threshold_and_sloped_rules_follow_the_status(situation):
    points = situation.estimate.reference_points()
    status = situation.estimate.ssb[-1] / points.ssb

    def share(rule):
        return rule.advise(situation).details["f_advised"] / points.f

    assert [share(Threshold(limit=status * k)) for k in (0.99, 1.01)] == [1, 0]
    assert share(Sloped(limit=status / 2, trigger=status * 2.5, share=0.8)) == pytest.approx(0.2)
    assert ConstantF(share=0).advise(situation).catch.sum() == 0


def test_index_rules_by_hand(situation):
    index = replace(situation.data.surveys[0], total=np.r_[np.ones(7), 2, 2, 2, 3, 3])
    fleet = replace(situation.data.fleets[0], total=np.full(12, 50.0))
    given = replace(situation, data=replace(situation.data, surveys=(index,), fleets=(fleet,)))
    slope = 0.3 * np.log(1.5)
    for kind, catch in {"ratio": 150, "slope": 100 * (1 + slope), "harvest-rate": 75}.items():
        assert IndexRule(kind=kind).advise(given).catch == pytest.approx([catch])


def test_a_new_index_is_left_out_until_it_has_enough_years(situation):
    old = replace(situation.data.surveys[0], total=np.r_[np.ones(7), 2, 2, 2, 3, 3])
    fleet = replace(situation.data.fleets[0], total=np.full(12, 50.0))

    def with_a_new_index(years):
        total = np.r_[np.full(12 - years, np.nan), np.full(years, 1000.0)]
        surveys = (old, replace(old, name="camera", total=total))
        return replace(situation, data=replace(situation.data, surveys=surveys, fleets=(fleet,)))

    advice = IndexRule().advise(with_a_new_index(2))
    assert advice.catch == pytest.approx([150]) and advice.details["indices_left_out"] == "camera"
    assert IndexRule().advise(with_a_new_index(5)).catch == pytest.approx([100 * 1.5**0.5])
    # A harvest rate is in the units of the indices that set it, so no other may join them.
    rule = IndexRule(kind="harvest-rate")
    catches = [rule.advise(with_a_new_index(years)).catch[0] for years in (2, 5)]
    assert catches == pytest.approx([75, 75])


@pytest.mark.parametrize("kind", ["ratio", "slope"])
def test_advice_stands_until_there_is_a_new_index(kind):
    settings = {
        "years": {"history": 19, "feedback": 8},
        "seabed.surveys.survey.interval_years": 6,
        "seabed.fleets.dredge.catches.scallop.history_f": [0.5] * 10 + [0.05] * 9,
        "procedures.perfect.assessment": "unset",
        "procedures.perfect.rule": {
            "method": "index",
            "kind": kind,
            "recent_years": 1,
            "earlier_years": 1,
        },
    }
    tables = loop(PLAIN_BED, settings)
    advice = whole(tables["timeseries"])["advice"][19:].to_numpy()
    assert advice[:6] == pytest.approx(advice[0]) and advice[6] != pytest.approx(advice[5])
    assert tables["fits"]["no_index_since"].tolist() == [19] * 5 + [25]


def test_one_sample_closes_a_region_only_once():
    data = simulate(SEABED, {"seabed.surveys.survey.interval_years": 9}).observations("scallop")
    rule = Rotation(quota={"catch_t": 1}, small_below_mm=200, max_closed_share=1, closed_years=1)
    situations = (Situation("", None, data, data, np.array([year]), (), 0) for year in (7, 8, 9))
    assert [len(rule.advise(each).closures) for each in situations] == [2, 0, 0]


def test_limits_in_tonnes(situation):
    ssb = situation.estimate.ssb[-1]
    rule = Sloped(f=0.4, limit_t=ssb / 2, trigger_t=2.5 * ssb)
    assert rule.advise(situation).details["f_advised"] == pytest.approx(0.1)
    assert Threshold(limit_t=1.01 * ssb).advise(situation).catch.sum() == 0


def test_whole_stock_f_is_the_f_of_each_region_where_f_is_their_sum():
    def regional_f(**rule):
        return managed(region="N", rule={"share": 1} | rule, interval_years=1)["f"].tolist()

    assert regional_f(whole_stock_f=0.2) == pytest.approx([0.2] * 4)
    assert regional_f(f=0.2) == pytest.approx([0.1] * 4)


def test_a_plug_ins_projection_of_dead_catch_is_turned_into_landings(situation):
    class Flat(Estimate):
        def project(self, f, catch=None, average_years=5):
            assert catch == pytest.approx([100])
            return SimpleNamespace(catch=np.full((len(f), 1), 50.0))

    fleet = replace(situation.data.fleets[0], landed_share=np.full(12, 0.8))
    data = replace(situation.data, fleets=(fleet,))
    given = replace(situation, estimate=Flat(True), data=data, catch_since=(80.0,))
    assert ConstantF(f=0.2).advise(given).catch.item() == pytest.approx(40)


def test_limits_on_change_and_implementation_error_in_the_loop():
    rule = {"method": "constant-catch", "share": "unset", "catch_t": 0}
    table = managed(rule=rule, max_decrease=0.25, implementation={"factor": 1.1})
    advice = table["advice"].to_numpy()
    np.testing.assert_allclose(advice[1:] / advice[:-1], 0.75)
    np.testing.assert_allclose(table["catch"], 1.1 * advice)


@pytest.mark.parametrize(
    ("error", "sd"), [("lognormal", 0.202), ("normal", 0.2), ("uniform", 0.1155)]
)
def test_implementation_errors_have_their_mean_and_spread(error, sd):
    keys = Implementation(error=error, spread=0.2)
    quotas = multipliers(keys, np.random.default_rng(0), count=100_000)
    assert [quotas.mean(), quotas.std()] == pytest.approx([1, sd], abs=0.002)


SHARES = {
    "equal": [1, 1, 1, 1],
    "gear-equal": [1, 1, 1, 3],
    "region-catch": [15, 15, 35, 35],
    "gear-catch": [20, 20, 20, 40],
    "region-gear-catch": [15, 15, 30, 40],
    "fleet-catch": [10, 20, 30, 40],
    "survey": [1, 1, 3, 3],
    "survey-and-gear-catch": [1 / 3, 2 / 3, 9 / 7, 12 / 7],
}


@pytest.mark.parametrize("by", [*SHARES, "weights"])
def test_apportionment_by_hand(situation, by):
    data, older = situation.data, np.full(10, 999.0)
    fleets = zip("abcd", "NNSS", ["trawl"] * 3 + ["line"], [10, 20, 30, 40], strict=True)
    data = replace(
        data,
        fleets=tuple(
            replace(data.fleets[0], name=n, region=r, gear=g, total=np.r_[older, c, c])
            for n, r, g, c in fleets
        ),
        surveys=tuple(
            replace(s, total=np.r_[older, i, i]) for s, i in zip(data.surveys, (1, 3), strict=True)
        ),
    )
    weights = {"N": 4, "S": 1} if by == "weights" else None
    expected = np.array(SHARES.get(by, [4, 4, 1, 1]))
    found = apportionment.fleet_shares(Apportionment(by=by, years=2, region_weights=weights), data)
    np.testing.assert_allclose(found, expected / expected.sum())


def test_a_closed_region_passes_its_share_on():
    closed = {"closures": [{"areas": ["S"]}], "apportionment": {"by": "equal"}}
    assert (managed(region="S", **closed)["catch"] == 0).all()
    assert (table := managed(**closed))["catch"].tolist() == pytest.approx(table["advice"].tolist())


def test_rotation_closes_the_region_with_more_small_animals_and_reopens_it():
    rule = {
        "method": "rotation",
        "share": "unset",
        "quota": {"catch_t": 20},
        "small_below_mm": 90,
        "close_above": 0.1,
        "max_closed_share": 0.5,
        "closed_years": 2,
    }
    settings = {
        MANAGED: {"rule": rule, "apportionment": {"by": "none"}},
        "years.feedback": 4,
        "only.procedures": ["managed"],
    }
    table = loop(
        SEABED,
        settings | {"seabed.fleets.dredge.catches.scallop.history_f": {"West": 1.2, "East": 0}},
    )["timeseries"]
    assert [(whole(table, region)["tows"][6:] > 0).tolist() for region in ("West", "East")] == [
        [False, False, True, True],
        [True, True, False, False],
    ]
