"""The work and the memory that a replicate takes, counted and never timed."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest

from spatialsim.loop.planning.plan import Plan
from spatialsim.seabed.sampling import pooling
from spatialsim.seabed.sampling.survey import SeabedSurvey
from spatialsim_kernels.bed import Bed
from worlds import SEABED, loop, simulate

FLEET = "seabed.fleets.dredge"
PATCHY = {"seabed.ground.patchiness_cv": 1, f"{FLEET}.targeting.power": 3}
RULES = [
    {"method": "constant-catch", "catch_t": 20},
    {"method": "exploitation-rate", "rate": 0.1, "average_years": 2},
    {"method": "effort", "tows": 900, "trigger_t": 400},
    {"method": "index", "kind": "harvest-rate"},
]


def under(rule, **keys):
    return {"procedures.tried": {"rule": rule, **keys}, "only.procedures": ["tried"]}


def test_hard_fished_patchy_ground_leaves_few_cells_to_be_tried_in_vain():
    model = simulate(SEABED, PATCHY | {"seabed.ground.cell_area_m2": 800})
    bed, cells = model.population.bed, len(model.design.ground.grid)
    assert bed.cells_towed < 0.5 * cells < 0.95 * cells < bed.row_count


def test_lightly_fished_patchy_ground_has_rows_only_where_it_was_towed():
    light = {"seabed.ground.cell_area_m2": 20, f"{FLEET}.catches.scallop.history_f": 0.003}
    model = simulate(SEABED, PATCHY | light)
    bed = model.population.bed
    assert 1000 < bed.row_count == bed.cells_towed < 0.02 * len(model.design.ground.grid)


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["method"])
@pytest.mark.parametrize("keys", [{}, {"structure": "spatial", "data": {"lag_years": 1}}])
def test_a_rule_on_totals_is_spared_the_samples_and_advises_the_same(rule, keys, monkeypatch):
    settings = under(rule, **keys) | {f"{FLEET}.catches.scallop.incidental_mortality": 0.1}
    with monkeypatch.context() as patch:
        patch.setattr(SeabedSurvey, "_with_samples", None)
        spared = loop(SEABED, settings)
    monkeypatch.setattr(Plan, "reads_only_totals", False)
    in_full = loop(SEABED, settings)
    for name in ("timeseries", "indices"):
        pd.testing.assert_frame_equal(spared[name], in_full[name], check_exact=True)
    assert spared["fits"].empty or spared["fits"]["converged"].all()


def test_a_survey_in_numbers_still_gets_its_ages_to_the_rule():
    settings = under(RULES[1]) | {"seabed.surveys.survey.tows": 3000}
    numbers = loop(SEABED, settings | {"seabed.surveys.survey.units": "numbers"})["fits"]
    tonnes = loop(SEABED, settings)["fits"]
    np.testing.assert_allclose(numbers["biomass_t"], tonnes["biomass_t"], rtol=0.15)


def test_each_year_is_added_to_the_data_once(monkeypatch):
    years, hazards = [], pooling.yearly_hazards
    model = simulate(SEABED)
    monkeypatch.setattr(pooling, "yearly_hazards", lambda *at: years.append(at[2]) or hazards(*at))
    first = model.observations("scallop")
    kept = first.fleets[0].total.copy()
    first.fleets[0].total[:] = 0  # a careless plug-in
    twin = model.copy()
    twin.advance()
    assert twin.observations("scallop").fleets[0].total[:-1].tolist() == kept.tolist()
    assert years == list(range(1, 8)) and len(model.observations("scallop").years) == 6


def test_no_more_states_are_alive_than_are_budgeted(monkeypatch):
    alive, counts, copy = weakref.WeakSet(), [], Bed.copy

    def counted(bed):
        alive.update([bed, twin := copy(bed)])
        counts.append(len(alive))
        return twin

    monkeypatch.setattr(Bed, "copy", counted)
    more = {"procedures.third": {"rule": RULES[0]}, "procedures.fourth": {}}
    gc.disable()  # as it nearly is in a worker
    try:
        loop(SEABED, more)
    finally:
        gc.enable()
    assert len(counts) == 3 and max(counts) == int(simulate(SEABED).design.needs(4).states) == 2
