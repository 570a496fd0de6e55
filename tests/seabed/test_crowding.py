"""Density-dependent mortality, and the reference points under it, against the simulator itself."""

import numpy as np
import pytest

import spatialsim
from spatialsim.scenario.management.procedure import Reference
from worlds import SEABED, loop, simulate, whole

SPECIES = "seabed.species.scallop"
STEADY = {"seabed.recruitment_field": "unset", "seabed.mortality_field": "unset"}
HISTORY_F = "seabed.fleets.dredge.catches.scallop.history_f"
SIZED = {"unfished_per_m2": "unset", "unfished_biomass_t": 60}
KINDS = {
    "small": {"added_per_year": 1.0, "at_per_m2": 0.2, "below_mm": 62},
    "all": {"added_per_year": 0.15, "at_per_m2": 0.5, "power": 1.5},
}


def test_one_size_settles_where_the_closed_form_says():
    """n = n exp(−M − c n) + R"""
    one = {
        "sizes": 1,
        "density_dependence": {"added_per_year": 0.4},
        "maturity": {"l50_mm": 1, "l95_mm": 2},
    }
    model = simulate(SEABED, STEADY | {SPECIES: one, "seabed.steps_per_year": 1, HISTORY_F: 0})
    n = model.population.numbers().sum() / 24e6
    assert n * np.exp(-0.25 - 0.4 * n) + 0.2 == pytest.approx(n, rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_the_stock_stays_unfished_and_goes_to_the_reference_point(kind):
    settings = STEADY | {
        f"{SPECIES}.density_dependence": KINDS[kind],
        f"{SPECIES}.recruitment": SIZED | {"steepness": 0.6},
        HISTORY_F: 0,
        "seabed.fleets.dredge.targeting.power": 0,
        "seabed.fleets.dredge.max_sweeps_per_year": 9,
        "seabed.depletion": "node",
        "years.feedback": 60,
        "procedures.managed": {"rule": {"share": 1}, "interval_years": 4},
        "only.procedures": ["managed"],
    }
    truth = whole(loop(SEABED, settings)["timeseries"])
    unfished, last = truth.iloc[5], truth.iloc[-1]
    assert unfished["biomass"] == pytest.approx(60, rel=1e-3)
    assert unfished["ssb"] == pytest.approx(unfished["ssb_unfished"], rel=1e-3)
    for name in ("ssb", "catch", "spr"):
        assert last[name] == pytest.approx(last[f"{name}_reference"], rel=0.03), name


@pytest.mark.parametrize("kind", KINDS)
def test_unfished_ssb_is_the_mean_when_recruits_come_in_patches(kind):
    settings = {
        f"{SPECIES}.density_dependence": KINDS[kind],
        f"{SPECIES}.recruitment.steepness": 1,
        "seabed.recruitment_field": {"range_km": 1, "log_sd": 1.2},
        "seabed.mortality_field": "unset",
        "seabed.burn_in_years": 15,
        "seabed.surveys": "unset",
        "procedures.managed": "unset",
        HISTORY_F: 0,
        "years.history": 200,
    }
    truth = whole(simulate(SEABED, settings).truth())
    steady = whole(simulate(SEABED, settings | STEADY, years=1).truth())["ssb_unfished"][0]
    assert truth["ssb"].mean() == pytest.approx(truth["ssb_unfished"][0], rel=0.03)
    assert truth["ssb"].mean() < 0.9 * steady


def test_a_biomass_that_crowding_rules_out_is_refused():
    recruitment = SIZED | {"unfished_biomass_t": 500}
    species = {"density_dependence": KINDS["small"], "recruitment": recruitment}
    with pytest.raises(spatialsim.InputError, match="holds the stock to about"):
        simulate(SEABED, {SPECIES: species})


def test_thinning_a_crowded_bed_raises_fmsy():
    def f_msy(settings):
        model = spatialsim.start(
            spatialsim.load(SEABED, STEADY | {f"{SPECIES}.recruitment.steepness": 0.5} | settings)
        )
        return model.yardstick("scallop", Reference(basis="msy"))["all"].f

    assert f_msy({f"{SPECIES}.density_dependence": KINDS["all"]}) > 1.15 * f_msy({})
