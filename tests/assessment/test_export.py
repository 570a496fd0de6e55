"""An exported scenario is its fit. Any parameters and states must replay, so these are random."""

from dataclasses import replace

import numpy as np
import pytest

from fixtures.age_worlds import world
from fixtures.exported_fits import any_fit
from spatialsim.api.fitting import export
from spatialsim.streams import Streams
from worlds import simulate, whole

YEARS = 12
AR1 = {"correlation": "year"}
MOVING = {"preset": "everywhere", "rate": 0.1}
LINKS = [
    {"to": "recruitment", "degree": 2, "lag_years": 1},
    {"to": "natural-mortality", "only": ["S"]},
    {"to": "catchability"},
]
OPTIONS = {
    "plain": {},
    "recruitment alone": {"effects": "recruitment", "first_year": "equilibrium"} | AR1,
    "curves": {"recruitment": "ricker", "bias_correction": True, "first_year": "shared-out"},
    "penalised": {"likelihood": "penalised", "recruitment": "beverton-holt"},
    "no effects": {"effects": "none", "bias_correction": True},
    "coupled": {"coupled_recruitment": True, "correlation": "age-and-year"}
    | {"compositions": "logistic-normal-ar1", "composition_zeros": "pooled"},
    "homing by stock and season": {
        "population": "natal-homing",
        "seasons": 4,
        "movement": MOVING | {"effects": AR1, "effects_by": ["stock", "season"]},
    },
    "shared M": {"natural_mortality": {"estimate": "constant", "effects": AR1}},
    "M by region and age": {
        "natural_mortality": {"estimate": "by-age", "by_region": True, "effects": {"by_age": True}}
    },
    "covariates": {"covariates": {"heat": {"links": LINKS}}},
    "a walk on movement": {
        "movement": MOVING | {"estimate": True, "effects": AR1},
        "covariates": {"heat": {"process": "random-walk", "links": [{"to": "movement"}]}},
    },
    "one stock": {
        "population": "one-stock",
        "movement": MOVING | {"timing": "simultaneous", "effects": {"by_age": True}},
    },
    "a sink": {"spawning_regions": ["N"], "movement": MOVING},
    "homing": {
        "population": "natal-homing",
        "seasons": 4,
        "movement": MOVING | {"estimate": True, "estimate_by": ["stock", "age"], "effects": AR1},
    },
    "selectivity": {
        "selectivity": {"form": "double-logistic", "effects": AR1},
        "fleets": {"N": {"selectivity": [{"effects": AR1}, {"first_year": 6}]}},
        "surveys": {
            "N": {
                "selectivity": {"form": "by-age", "fixed_at_one": [3], "effects": AR1},
                "catchability_effects": AR1,
            }
        },
    },
}


@pytest.fixture(scope="module")
def data():
    return world(YEARS, {"covariates.heat": {"correlation": 0.5}}).observations("")


@pytest.mark.parametrize("name", OPTIONS)
def test_replaying_returns_the_fits_ssb_and_what_its_surveys_expect(data, tmp_path, name):
    fit = any_fit(OPTIONS[name], data)
    notes = export(fit, tmp_path)
    assert not any("cannot replay" in note for note in notes), notes
    model = simulate(tmp_path)
    np.testing.assert_allclose(whole(model.truth())["ssb"], fit.ssb, rtol=1e-8)
    drivers = fit.state.drivers
    expected = drivers.catchability[..., None] * drivers.selectivity[:, 2:]
    np.testing.assert_allclose(model._deviations.sampled[:YEARS], expected, rtol=1e-8)


def test_effects_go_on_from_their_last_value_with_their_own_spread(data, tmp_path):
    fixed = {"sd.natural_mortality": 0.1, "year_correlation.natural_mortality": 0.8}
    fit = any_fit({"natural_mortality": {"effects": AR1}}, data, fixed)
    export(fit, tmp_path)
    design = simulate(tmp_path, years=0).design
    mortality = [
        design.start(Streams(1, n), None)._deviations.rates.natural_mortality[YEARS, 0, 0, 0]
        for n in range(200)
    ]
    effects = np.log(mortality / data.natural_mortality[-1, 0, 0])
    assert effects.mean() == pytest.approx(0.8 * fit.state.states[-1, -1], abs=0.025)
    assert effects.std() == pytest.approx(0.1, rel=0.15)


def test_a_survey_that_ended_stays_ended_and_one_every_third_year_keeps_its_beat(data, tmp_path):
    def only(survey, ran):
        return replace(survey, total=np.where(ran, survey.total, np.nan), ages=None)

    surveys = only(data.surveys[0], data.years < 7), only(data.surveys[1], data.years % 3 == 2)
    assert "survey N has ended" in export(any_fit({}, replace(data, surveys=surveys)), tmp_path)[0]
    seen = simulate(tmp_path, years=YEARS + 6).observations("")
    ended, slow = (seen.years[survey.total > 0].tolist() for survey in seen.surveys)
    assert (ended, slow) == ([1, 2, 3, 4, 5, 6], [2, 5, 8, 11, 14, 17])


def test_a_scenario_that_would_not_replay_is_not_written(data, tmp_path):
    fit = any_fit({}, data)
    fit.ssb = 1.01 * fit.ssb
    assert "cannot replay" in export(fit, tmp_path)[0] and not list(tmp_path.iterdir())
