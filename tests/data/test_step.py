from dataclasses import replace

import numpy as np
import pytest

from spatialsim import InputError
from spatialsim.data.fishery import cpue
from spatialsim.data.fishery.records import cv_from_log_sd
from spatialsim.data.fishery.step import available, prepare
from spatialsim.loop.judging.comparison import Truth
from spatialsim.scenario.management.procedure import DataStep
from worlds import REGIONAL, simulate, whole

pytestmark = pytest.mark.unit


@pytest.fixture(scope="module")
def model():
    exact = {"log_sd": 0, "sample_size": 300_000}
    heavier = {"weight_kg": [0.1, 0.4, 0.9, 1.5, 2.4, 3]}
    return simulate(
        REGIONAL,
        {
            "regional": {
                "fleets": {"N": exact, "S": exact},
                "region_biology": {"S": heavier},
                "tagging": {"tags_per_year": 900},
            }
        },
    )


def step(model, structure="pooled", **keys):
    keys = DataStep(**keys)
    return prepare(available(model.observations(""), keys), keys, structure)


def test_chosen_years_of_a_series_or_of_its_ages_are_dropped(model):
    dropped = [
        {"survey": "N", "years": [3, 5]},
        {"fleet": "fleet", "first_year": 10, "only": "ages"},
        {"fleet": "S", "last_year": 2, "only": "total"},
    ]
    data, before = step(model, "spatial", drop_years=dropped)["all"], model.observations("")

    def missing(series):
        return [
            data.years[lost].tolist() for lost in (np.isnan(series.total), ~series.ages.sampled)
        ]

    assert list(map(missing, data.surveys)) == [[[3, 5], [3, 5]], [[], []]]
    assert list(map(missing, data.fleets)) == [[[], [10, 11, 12]], [[1, 2], [10, 11, 12]]]
    assert np.array_equal(data.fleets[0].total, before.fleets[0].total)
    with pytest.raises(InputError, match=r'drop_years\.survey: there is no survey "North"'):
        step(model, drop_years=[{"survey": "North", "years": [1]}])


def test_sample_sizes_and_errors_may_change_with_the_years(model):
    data = step(model, "spatial", index_sample_size={"4": 20, "9": 50}, index_cv={"11": 0.5})["all"]
    assert data.surveys[0].ages.sample_size.tolist() == [100] * 3 + [20] * 5 + [50] * 4
    assert cv_from_log_sd(data.surveys[0].log_sd) == pytest.approx([0.1] * 10 + [0.5] * 2)


def test_a_misplaced_boundary_may_move_and_the_truth_of_its_areas_follows(model):
    moving = [{"source": "N", "to": "S", "share": {"4": 0.2, "8": 0.5, "11": 0}}]
    areas = step(model, "separate", misplaced=moving, use_tags=False)
    share = np.array([0] * 3 + [0.2] * 4 + [0.5] * 3 + [0] * 2)
    north, south = (fleet.total for fleet in model.observations("").fleets)
    assert areas["N"].fleets[0].total == pytest.approx((1 - share) * north)
    assert areas["S"].fleets[0].total == pytest.approx(south + share * north)
    truth = model.truth()
    found = Truth(truth, "fish").of(areas["S"].sources_by_year("S"), areas["S"].years)["ssb"]
    assert found == pytest.approx(whole(truth, "S")["ssb"] + share * whole(truth, "N")["ssb"])


def test_pooled_data_are_those_of_the_two_catches_tipped_together(model):
    (fleet,), caught = step(model)["all"].fleets, model.records[3].at_age[0, :2]
    kg = caught * model.records[3].rates.catch_weight[0]
    assert fleet.total[3] == pytest.approx(kg.sum())
    np.testing.assert_allclose(
        fleet.ages.proportions[3], caught.sum(axis=0) / caught.sum(), atol=0.003
    )
    np.testing.assert_allclose(fleet.weight[3], kg.sum(axis=0) / caught.sum(axis=0), rtol=0.02)


def test_pooled_errors_are_derived_kept_or_given(model):
    north, south = (survey.total[0] for survey in model.observations("").surveys)
    found = [
        cv_from_log_sd(step(model, **keys)["all"].surveys[0].log_sd[0])
        for keys in ({}, {"pool_errors": "kept"}, {"index_cv": 0.3})
    ]
    assert found == pytest.approx([0.1 * np.hypot(north, south) / (north + south), 0.1, 0.3])
    assert step(model, pool_indices="equal")["all"].surveys[0].total[0] == pytest.approx(
        (north + south) / 2
    )


def test_each_structure_keeps_what_it_should(model):
    shapes = {
        "pooled": [(1, 1, 1)],
        "fleets-as-areas": [(1, 2, 2)],
        "separate": [(1, 1, 1)] * 2,
        "spatial": [(2, 2, 2)],
    }
    for structure, shape in shapes.items():
        areas = step(model, structure).values()
        assert [(len(d.regions), len(d.fleets), len(d.surveys)) for d in areas] == shape
        assert sum(d.tags.released.sum() for d in areas) == pytest.approx(
            model.observations("").tags.released.sum()
        )


def test_a_misplaced_boundary_moves_a_share_of_the_data(model):
    north, south = (fleet.total for fleet in model.observations("").fleets)
    areas = step(model, "separate", misplaced=[{"source": "N", "to": "S", "share": 0.3}])
    np.testing.assert_allclose(
        [d.fleets[0].total for d in areas.values()], [0.7 * north, south + 0.3 * north]
    )
    assert areas["S"].sources("S") == {"S": 1, "N": 0.3}


def test_windows_lags_and_drops(model):
    data = step(model, "spatial", window_years=5, lag_years=2, drop_surveys=["S"], use_tags=False)[
        "all"
    ]
    assert (
        data.years.tolist() == [6, 7, 8, 9, 10]
        and [s.name for s in data.surveys] == ["N"]
        and data.tags is None
    )
    assert np.isnan(step(model, "spatial", lag_years=2)["all"].tags.recovered[-1, :, :, 1:]).all()
    with pytest.raises(InputError, match=r'drop_fleets: there is no fleet "n"; did you mean "N"'):
        step(model, drop_fleets=["n"])


def test_a_pooled_index_is_missing_when_a_part_is(model):
    data = model.observations("")
    gap = replace(data.surveys[0], total=np.where(data.years == 2, np.nan, data.surveys[0].total))
    pooled = prepare(replace(data, surveys=(gap, data.surveys[1])), DataStep(), "pooled")["all"]
    assert np.flatnonzero(np.isnan(pooled.surveys[0].total)).tolist() == [1]


def test_cpue_indices_by_hand():
    tows = np.array([[10, 0], [5, 5], [1, 20.0]])
    catch, areas = tows * np.outer([4, 2, 1], [1, 3]), np.array([1, 3])
    np.testing.assert_allclose(cpue.nominal(catch, tows, areas), [4, 4, 61 / 21])
    standardised = cpue.standardised(catch, tows, areas)
    np.testing.assert_allclose(standardised / standardised[-1], [4, 2, 1], rtol=1e-7)
    np.testing.assert_allclose(cpue.area_weighted(catch, tows, areas), [5.5, 5, 2.5])
