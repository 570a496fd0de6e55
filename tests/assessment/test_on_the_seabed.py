"""On a well-mixed bed with good data, an assessment has no excuse for an error."""

from dataclasses import replace

import numpy as np
import pytest

from assessment import oracle
from fixtures.well_behaved_bed import WELL_BEHAVED
from spatialsim import Situation
from spatialsim.assessment.age.method import AgeStructured
from spatialsim.assessment.size.method import SizeStructured
from spatialsim.data.fishery.step import prepare
from spatialsim.management.rules import ConstantF
from spatialsim.scenario.management.procedure import DataStep
from worlds import SEABED, simulate, whole

FLEET = "seabed.fleets.dredge"
GOOD_DATA = WELL_BEHAVED | {
    f"{FLEET}.ages_sampled": 1000,
    f"{FLEET}.catch_cv": 0.02,
    "seabed.surveys.survey.ages_sampled": 1000,
    "seabed.species.scallop.recruitment.spawning_month": 7,
}
WASTEFUL = {"min_size_mm": 110, "discard_mortality": 0.5, "incidental_mortality": 0.1}
METHODS = {
    "age": AgeStructured(selectivity={"form": "by-age", "fixed_at_one": [6]}),
    "size": SizeStructured(),
}


def ssb_error(fit, model):
    assert fit.converged, fit.reason
    return np.median(fit.ssb / whole(model.truth())["ssb"] - 1)


def advice(estimate, data, **rule):
    situation = Situation("scallop", estimate, data, data, data.years[-1:] + 1, (), 0.0)
    return ConstantF(**rule).advise(situation).catch.sum()


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_ssb_and_landings_are_right_in_any_season_and_with_unseen_deaths(name):
    method = METHODS[name]
    for months in ([1, 2, 3], [10, 11, 12]):
        model = simulate(SEABED, GOOD_DATA | {f"{FLEET}.months": months})
        data = prepare(model.observations("scallop"), DataStep(), "pooled")["all"]
        assert abs(ssb_error(method.fit(data), model)) < 0.04
    wrong = replace(data.fleets[0], step_shares=data.fleets[0].step_shares[:, ::-1])
    assert abs(ssb_error(method.fit(replace(data, fleets=(wrong,))), model)) > 0.1

    model = simulate(SEABED, GOOD_DATA | {f"{FLEET}.catches.scallop": WASTEFUL})
    observed, truth = model.observations("scallop"), whole(model.truth())
    seen, hidden = (
        prepare(observed, DataStep(other_deaths=how), "pooled")["all"]
        for how in ("counted", "hidden")
    )
    np.testing.assert_allclose(seen.fleets[0].total, truth["catch"] + truth["other_deaths"], 0.06)
    np.testing.assert_allclose(seen.fleets[0].landings, hidden.fleets[0].total, 2e-3)
    fit, perfect = method.fit(seen), model.true_estimate("scallop", observed)
    oracle.check(fit.solution)
    assert abs(ssb_error(fit, model)) < 0.04
    assert advice(fit, seen, f=0.3) == pytest.approx(advice(perfect, observed, f=0.3), rel=0.08)
    assert advice(method.fit(hidden), hidden) > 1.1 * advice(fit, seen)
