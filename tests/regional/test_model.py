import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fixtures.calm_regions import CALM
from spatialsim import Quotas
from spatialsim.biology.reference_points import msy_points, per_recruit, spr_points
from spatialsim.biology.stock import fished_at
from spatialsim.regional.schedules import f_history
from spatialsim.scenario.regional.model import FishingHistory
from worlds import REGIONAL, simulate, whole

pytestmark = pytest.mark.unit

QUIET = {
    f"regional.stocks.{n}": {"recruitment": {"sd": 0}, "numbers_variation": "unset"} for n in "12"
}
STATED_HISTORY = {f"regional.fleets.{n}.history_f": {"high": 0.2, "low": 0.1} for n in "12"}


def test_whammses_deviations_give_its_truth_and_its_advice_gives_its_fs(shared):
    folder = shared / "reference/two_region/truth"
    settings = STATED_HISTORY | {"regional.deviations": str(folder / "true_deviations.csv")}
    model = simulate("five-assessments", settings)
    numbers = pd.read_csv(folder / "true_NAA.csv").query("year <= 30")
    ours = np.array([record.numbers for record in model.records])
    np.testing.assert_allclose(
        ours[*(numbers[["year", "stock", "region", "age"]].to_numpy().T - 1)],
        numbers["numbers"],
        rtol=1e-8,
    )
    truth = model.truth().query("region != 'all'").sort_values(["region", "year"])
    for file, who, theirs, column in (
        ("true_SSB", "stock", "SSB", "ssb"),
        ("true_F_catch", "fleet", "catch", "catch"),
    ):
        table = pd.read_csv(folder / f"{file}.csv").query("year <= 30").sort_values([who, "year"])
        np.testing.assert_allclose(truth[column], table[theirs], rtol=1e-8)
    known = json.loads((folder / "truth.json").read_text())[
        "reference_points_realised_mean_recruitment"
    ]
    points = spr_points(model.true_stock())
    assert [points.f, points.ssb] == pytest.approx([known["F40"], known["SSB40"]], rel=1e-6)


def test_the_deterministic_checks_of_five_assessments():
    model = simulate(
        "five-assessments",
        QUIET | {f"regional.fleets.{n}.history_f": 0.1 for n in "12"} | {"years.history": 150},
    )
    stock = model.true_stock()
    unfished = per_recruit(stock.geography, fished_at(stock.recent_rates(1), 0))[0].sum(axis=(1, 2))
    assert unfished == pytest.approx([1.2972] * 2, abs=5e-5)
    assert spr_points(stock).f / 2 == pytest.approx(0.1416, abs=5e-5)
    assert stock.ssb[-1] == pytest.approx([14_451] * 2, abs=0.5)


@pytest.mark.parametrize(("level", "f40", "fmsy"), [("high", 0.202, 0.201), ("low", 0.203, 0.202)])
def test_the_deterministic_checks_of_naa_movement(level, f40, fmsy):
    still = {
        "regional.movement.variation": "unset",
        "only.movement": [level],
        "only.history": ["unsustainable"],
    }
    stock = simulate("naa-movement", QUIET | still).true_stock()
    stock.recruits[:] = 1
    best = msy_points(stock)
    assert [spr_points(stock).f / 2, best.f / 2] == pytest.approx([f40, fmsy], abs=6e-4)
    if level == "high":
        assert best.catch_by_fleet.sum() == pytest.approx(9022, abs=1)
        assert best.ssb_by_stock == pytest.approx([31_578, 20_870], rel=2e-3)


def test_the_sablefish_year_one_values(shared):
    table = str(shared / "studies/structure_sablefish_movement.csv")
    exact = {f"regional.surveys.{n}.log_sd": 0 for n in "123"}
    model = simulate(
        "structure-sablefish", exact | {"only.truth": ["SH"], "regional.movement.table": table}, 1
    )
    truth, data = model.truth()[:3], model.observations("")
    np.testing.assert_allclose(truth["ssb"], [15_587_100, 26_662_100, 36_191_000], rtol=1e-4)
    np.testing.assert_allclose(truth["catch"], [1_724_450, 3_314_030, 4_267_720], rtol=1e-4)
    np.testing.assert_allclose(
        [s.total[0] for s in data.surveys], [6.8811e8, 5.3711e8, 6.9801e8], rtol=1e-4
    )
    assert data.tags.released.sum() == pytest.approx(6530, abs=5)


@settings(max_examples=25)
@given(
    st.lists(st.floats(0, 1.2), min_size=3, max_size=3),
    st.sampled_from(["after-mortality", "simultaneous"]),
)
def test_all_fleets_take_their_catches_or_are_capped_and_say_so(shares, timing):
    extra = {"region": "N", "gear": "line", "history_f": 0.1, "seasons": [2]}
    model = simulate(
        REGIONAL,
        {"regional": {"seasons": 3, "fleets": {"line": extra}, "movement": {"timing": timing}}},
        2,
    )
    wanted = np.array(shares) * model.truth()["biomass"].iloc[-1] / 2
    model.advance(Quotas({"fish": wanted}))
    record, row = model.records[-1], model.truth().iloc[-1]
    taken, capped = (
        (record.at_age[:, :3] * record.rates.catch_weight).sum(axis=(0, 2)),
        record.f == 10,
    )
    np.testing.assert_allclose(taken[~capped], wanted[~capped], rtol=1e-8, atol=1e-200)
    assert (taken[capped] <= wanted[capped]).all() and (row["limit"] == "max_f") == capped.any()
    assert row["shortfall"] == pytest.approx((wanted - taken).sum(), abs=1e-4)


def test_population_structures_put_the_spawners_where_they_should_be():
    def ssb(**regional):
        unfished = {
            "fleets": {"N": {"history_f": 0}, "S": {"history_f": 0}},
            "seasons": 4,
            "spawning_time": 0.6,
        }
        model = simulate(
            REGIONAL,
            CALM | {"regional": unfished} | {f"regional.{k}": v for k, v in regional.items()},
            1,
        )
        return model.truth()["ssb"].to_numpy()[:2]

    homing, mixing = ssb(population="natal-homing"), ssb()
    assert homing[0] / homing[1] == pytest.approx(9 / 5) and mixing[0] < mixing[1]
    assert mixing.sum() == pytest.approx(homing.sum())
    lost = ssb(population="natal-homing", movement={"straying": 0.5})
    joined = ssb(population="natal-homing", movement={"straying": 0.5, "strays_spawn": True})
    assert lost.sum() < joined.sum() == pytest.approx(homing.sum())
    one = {"S": "unset", "N": {"recruit_shares": {"N": 3, "S": 1}}}
    north, south = ssb(population="panmictic", movement="unset", stocks=one)
    assert north / south == pytest.approx(3)


def test_a_sink_has_no_recruits_and_a_trend_moves_more_fish_there():
    sink = {"regional.stocks.S": "unset", "regional.movement.trend_per_year": 0.1}
    truth = simulate(REGIONAL, sink).truth()
    south, stays = whole(truth, "S"), whole(truth, "N")["staying"]
    assert (south["recruitment"] == 0).all() and (south["catch"] > 0).all()
    assert np.diff(np.log(1 / stays - 1)) == pytest.approx([0.1] * 11)


def test_f_histories_have_their_shapes():
    shapes = {
        "constant": [2] * 5,
        "up-down": [1, 1.5, 2, 1.5, 1],
        "down-up": [2, 1.5, 1, 1.5, 2],
        "high-low": [2, 2, 2, 1, 1],
        "low-high": [1, 1, 1, 2, 2],
    }
    for shape, expected in shapes.items():
        assert (
            f_history(FishingHistory(shape=shape, low=1, high=2), 5, np.zeros(5)).tolist()
            == expected
        )


def test_misreporting_units_and_ageing_error_change_the_data_and_not_the_truth():
    exact = {"log_sd": 0, "sample_size": 200_000}
    plain = simulate(REGIONAL, {"regional.fleets.N": exact})
    swap = np.eye(6)[[1, 0, 2, 3, 4, 5]].tolist()
    model = simulate(
        REGIONAL,
        {
            "regional.fleets.N": exact | {"reported_share": 0.7, "units": "numbers"},
            "regional.ageing_error": swap,
        },
    )
    assert model.truth().equals(plain.truth())
    fleet, caught = model.observations("").fleets[0], model.records[0].at_age[0, 0]
    assert fleet.total[0] == pytest.approx(0.7 * caught.sum())
    np.testing.assert_allclose(fleet.ages.proportions[0], caught @ swap / caught.sum(), atol=0.004)


def test_tags_come_back_as_brownies_model_says_and_later_years_do_not_change_them():
    tagging = {
        "tags_per_year": 4e7,
        "years_followed": 3,
        "reporting_rate": 0.6,
        "loss_per_year": 0.1,
    }
    model = simulate(
        REGIONAL,
        {
            "regional.tagging": tagging,
            "regional.fleets.N.selectivity": 1,
            "regional.fleets.S.selectivity": 1,
        },
        2,
    )
    early = model.observations("").tags
    model.advance()
    tags = model.observations("").tags
    np.testing.assert_array_equal(tags.recovered[0, :, :, :2], early.recovered[0, :, :, :2])
    north, south = (f / (f + 0.4) * -np.expm1(-f - 0.4) for f in (0.3, 0.2))
    second = np.exp(-0.7 - 0.15) * np.array([0.8 * north, 0.2 * south])
    expected = 0.6 * np.array([[north * np.exp(-0.05), 0], second])
    np.testing.assert_allclose(
        tags.recovered[0, 0, 1, :2] / tags.released[0, 0, 1], expected, rtol=0.02
    )
    assert np.isnan(tags.recovered[2, :, :, 1:]).all()
