from dataclasses import replace

import numpy as np
import pytest

from spatialsim import InputError
from spatialsim.data.fishery import cpue
from spatialsim.data.fishery.records import cv_from_log_sd
from spatialsim.data.fishery.step import available, prepare
from spatialsim.scenario.procedure import DataStep
from worlds import REGIONAL, simulate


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
