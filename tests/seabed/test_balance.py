import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spatialsim
from fixtures.seabed_keys import CLAM, GEAR
from worlds import SEABED, simulate

OPTIONS = {
    "seed": st.integers(0, 99),
    "seabed.precision": st.sampled_from(["float32", "float64"]),
    "seabed.depletion": st.sampled_from(["cell", "node"]),
    "seabed.steps_per_year": st.integers(1, 3),
    "seabed.ground.patchiness_cv": st.sampled_from([0, 1.5]),
    "seabed.fleets.dredge.targeting": st.sampled_from(
        [{"power": 0}, {"power": 3.5}, {"rule": "threshold", "window_cells": 500}]
    ),
    "seabed.surveys.survey.removes_catch": st.booleans(),
    "seabed.die_offs": st.sampled_from([[], [{"killed": 0.9, "years": [2], "radius_km": 2}]]),
    f"{GEAR}.history_f": st.sampled_from([0, 0.3, 4]),
    f"{GEAR}.efficiency": st.sampled_from([0.4, 1]),
    f"{GEAR}.incidental_mortality": st.sampled_from([0, 0.2]),
}


@settings(max_examples=25)
@given(st.fixed_dictionaries(OPTIONS))
def test_numbers_balance_at_every_step_and_are_never_negative(options):
    bycatch = {"seabed.species.clam": CLAM, "seabed.fleets.dredge.catches.clam.efficiency": 0.3}
    model = simulate(SEABED, options | bycatch, years=0)
    tolerance = {"float32": 1e-5, "float64": 1e-9}[options["seabed.precision"]]
    bed = model.population.bed
    for _ in range(3 * options["seabed.steps_per_year"]):
        start = model.population.numbers().sum(axis=(1, 2))
        recruits, deaths, catch = model.step()
        end = model.population.numbers().sum(axis=(1, 2))
        np.testing.assert_allclose(start + recruits - deaths - catch, end, rtol=tolerance)
        assert bed.rows.numbers.min() >= 0 and bed.books.density.min() >= 0
    truth = model.truth()
    for name in ("ssb", "catch", "recruitment", "biomass", "tows"):
        values = truth[name].to_numpy(float).reshape(-1, 3)
        np.testing.assert_allclose(values[:, :2].sum(axis=1), values[:, 2], rtol=1e-12)


@pytest.mark.parametrize("month", [1, 8])
def test_an_unfished_start_stays_put(month):
    still = {
        "seabed.recruitment_field": "unset",
        "seabed.mortality_field": "unset",
        f"{GEAR}.history_f": 0,
    }
    recruitment = {
        "unfished_per_m2": "unset",
        "unfished_biomass_t": 500,
        "steepness": 0.5,
        "dispersal_km": 1.5,
        "spawning_month": month,
    }
    truth = simulate(SEABED, still | {"seabed.species.scallop.recruitment": recruitment}).truth()
    np.testing.assert_allclose(truth.query("region == 'all'")["biomass"], 500, rtol=1e-4)


def test_true_ages_decay_at_the_natural_mortality():
    model = simulate(SEABED, {"seabed.mortality_field": "unset", f"{GEAR}.history_f": 0}, years=1)
    before = model.population.numbers_at_age().sum(axis=(1, 2, 3))
    model.advance()
    after = model.population.numbers_at_age().sum(axis=(1, 2, 3))
    np.testing.assert_allclose(
        after[2:], np.exp(-0.25) * np.r_[before[1:5], before[5:].sum()], rtol=1e-5
    )


def test_a_copy_meets_the_same_future_and_leaves_the_first_alone():
    model = simulate(SEABED, years=2)
    twin = model.copy()
    model.copy().advance(spatialsim.Quotas({"scallop": np.array([90.0, 90])}))
    model.advance(), twin.advance()
    assert model.truth().equals(twin.truth())
    assert "cells towed" in repr(model)


def test_a_hundred_million_cells_need_memory_only_where_they_are_towed():
    model = simulate(
        SEABED, {"seabed.ground.cell_area_m2": 0.24, f"{GEAR}.history_f": 1e-4}, years=1
    )
    assert len(model.design.ground.grid) == pytest.approx(1e8, rel=1e-3)
    assert model.population.bed.rows.numbers.nbytes < 5e6
    assert np.isfinite(model.truth()[["ssb", "catch", "f", "cpue_kg_tow"]]).all(axis=None)
