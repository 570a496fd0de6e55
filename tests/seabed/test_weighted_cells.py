"""A cell that stands for several tows must give what the true scale gives, in real tows."""

import numpy as np
import pytest

import spatialsim
from spatialsim.api.running import check
from worlds import SEABED, loop, simulate, whole

FLEET = "seabed.fleets.dredge"
TRUE_SCALE = {
    "seabed.ground.cell_area_m2": 100,
    "years": {"history": 4, "feedback": 3},
    "procedures.tried.rule": {"method": "constant-catch", "catch_t": 25},
    "only.procedures": ["tried"],
}
WEIGHTED = {"seabed.ground.tows_per_cell": 8}
DAYS = {"method": "effort", "days_at_sea": 1000}
# Each of these is per tow, and binds.
FISHERIES = {
    "costs": {FLEET: {"ports": [[0, 0]], "cost_per_km": 1.2, "cost_per_trip": 2}},
    "a floor": {f"{FLEET}.min_value_per_tow": 0.25},
    "a cap on tows": {f"{FLEET}.max_tows_per_year": 40_000},
    "a cap on sweeps": {f"{FLEET}.max_sweeps_per_year": 0.2},
    "days at sea": {f"{FLEET}.tows_per_day": 30, "procedures.days.rule": DAYS}
    | {"only.procedures": ["days"]},
    "windows": {f"{FLEET}.targeting": {"rule": "threshold", "window_cells": 60_000}},
    "learning": {FLEET: {"knowledge": {"kind": "learned"}, "cost_per_trip": 10}},
}


@pytest.mark.slow
@pytest.mark.parametrize("fishery", FISHERIES)
def test_results_are_those_of_the_true_scale(fishery):
    free, true, weighted = (
        whole(loop(SEABED, TRUE_SCALE | settings)["timeseries"])
        for settings in (WEIGHTED, FISHERIES[fishery], FISHERIES[fishery] | WEIGHTED)
    )
    assert abs(free["tows"].sum() / true["tows"].sum() - 1) > 0.02
    for column in ("ssb", "catch", "tows", "cpue_kg_tow", "profit", "swept_km2", "spr"):
        assert weighted[column].mean() == pytest.approx(true[column].mean(), rel=0.01), column


def test_tow_records_and_maps_are_of_real_tows():
    settings = TRUE_SCALE | {"output.tows": True, f"{FLEET}.tow_log_sd": 0.5}
    settings |= {"years": {"history": 1, "feedback": 0}}
    true, weighted = (loop(SEABED, settings | more) for more in ({}, WEIGHTED))
    tows, series = weighted["tows"], whole(weighted["timeseries"])
    assert len(tows) == series["tows"].sum()
    assert tows["catch_kg"].sum() / 1000 == pytest.approx(series["catch"].sum(), rel=0.01)
    assert tows["cell"].nunique() == len(tows.drop_duplicates(["x_m", "y_m"]))
    assert tows["x_m"].between(0, 6000).all() and tows["y_m"].between(0, 4000).all()
    quantiles = [found["tows"]["catch_kg"].quantile([0.1, 0.5, 0.9]) for found in (weighted, true)]
    np.testing.assert_allclose(*quantiles, rtol=0.03)
    assert weighted["maps"]["swept"].mean() == pytest.approx(true["maps"]["swept"].mean(), rel=0.03)


def test_a_survey_makes_and_removes_real_tows():
    survey = {"tows": 300, "removes_catch": True}
    settings = TRUE_SCALE | {
        "seabed.surveys.survey": survey,
        f"{FLEET}.catches.scallop.history_f": 0,
    }
    models = [simulate(SEABED, settings | more, years=1) for more in ({}, WEIGHTED)]
    true, weighted = (model.observations("scallop").stations[0] for model in models)
    assert set(weighted.area) == {100}
    assert weighted.total.mean() == pytest.approx(true.total.mean(), rel=0.03)
    true_kill, weighted_kill = (model.step().catch[0] for model in models)
    assert weighted_kill == pytest.approx(true_kill, rel=0.03) and true_kill > 0


def test_check_suggests_a_value_and_warns_of_too_few_cells():
    def said(tows_per_cell):
        settings = {"seabed.ground": {"cell_area_m2": 100, "tows_per_cell": tows_per_cell}}
        return "\n".join(check(spatialsim.load(SEABED, settings)))

    suggested = int(said(1).split("tows_per_cell = ")[1].split()[0])
    assert suggested > 10 and "tows_per_cell" not in said(suggested)
    assert "Warning: seabed.ground.tows_per_cell: leaves about" in said(400)
