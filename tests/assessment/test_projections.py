"""Projections with given catches, biology and covariates, and reference points by region."""

import numpy as np
import pytest

from fixtures.age_worlds import world
from fixtures.exported_fits import any_fit
from spatialsim import InputError
from spatialsim.assessment.age.fitting import Problem
from spatialsim.assessment.age.options import AgeOptions
from spatialsim.assessment.analysis.model_file import model_for
from spatialsim.assessment.analysis.projected import Projected
from spatialsim.assessment.analysis.uncertainty import DerivedQuantities
from spatialsim.scenario.management.procedure import Reference
from worlds import REGIONAL, loop, whole

MOVING = {"movement": {"rates": {"N": {"S": 0.2}, "S": {"N": 0.1}}}}
CALM = {"recruitment": {"sd": 0}, "numbers_variation": "unset"}


@pytest.fixture(scope="module")
def data():
    return world(12, {"covariates.heat": {"mean": 10, "sd": 2}}).observations("")


def projected(fit, reference=None, **keys):
    fit.solution.covariance = None
    return DerivedQuantities(fit, reference or Reference(), Projected(**keys)).values


def test_each_fleet_takes_its_own_catch(data):
    found = projected(any_fit(MOVING, data), catch={"N": [300, 0], "S": [900, 1200]})
    by_fleet = found["projected_catch_by_fleet"]
    assert by_fleet[:2] == pytest.approx(np.array([[300, 900], [0, 1200]]), rel=1e-6)
    assert found["projected_f"][2] == found["f_reference"]


def test_given_biology_and_recruits_give_what_the_cohorts_do_by_hand(data):
    fit, weight = any_fit({"effects": "recruitment"}, data), np.arange(1.0, 7)
    found = projected(
        fit,
        f=0,
        natural_mortality_per_year={"N": [[0.1] * 6, [0.7] * 6], "S": 0.2},
        maturity=0.5,
        weight_kg=weight.tolist(),
        recruitment={"N": [100, 200, 300], "S": [0, 0, 50]},
    )
    numbers, expected = fit.stock.survivors[0].copy(), []
    for recruits, mortality in zip([[100, 0], [200, 0], [300, 50]], [0.1, 0.7, 0.7], strict=True):
        numbers[:, 0] = recruits
        expected.append(0.5 * (numbers @ weight).sum())
        alive = numbers * np.exp([[-mortality], [-0.2]])
        numbers = np.column_stack([[0, 0], alive[:, :-2], alive[:, -2:].sum(axis=1)])
    assert found["projected_ssb"] == pytest.approx(expected)
    usual, doubled = (
        projected(fit, f=0.3, catch_weight_kg=kg)["projected_catch"] for kg in (1, {"N": 2, "S": 2})
    )
    assert doubled == pytest.approx(2 * usual)


def test_a_given_covariate_acts_through_its_fitted_effect(data):
    options = {"covariates": {"heat": {"links": [{"to": "recruitment"}]}}}
    fit = any_fit(options, data, fixed={"effect.heat.*": 0.3})
    only_recruits = {"maturity": [1, 0, 0, 0, 0, 0], "f": 0}
    cold, warm = (
        projected(fit, covariates={"heat": [value]}, **only_recruits)["projected_ssb"][0]
        for value in (8, 11)
    )
    assert np.log(warm / cold) == pytest.approx(0.3 * 3 / data.covariates["heat"].value.std())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"projection": {"catch": {"N": [1]}}}, "projection.catch.S: missing"),
        ({"projection": {"maturity": [1, 1]}}, "projection.maturity: has 2 values"),
        ({"projection": {"recruitment": [5]}}, "a list for each of N, S"),
        ({"projection": {"covariates": {"heat": [1]}}}, 'no covariate in the model "heat"'),
        ({"model": {"method": "surplus-production"}, "projection": {"maturity": 1}}, "age model"),
    ],
)
def test_a_projection_that_does_not_suit_the_fit_is_refused(data, table, message):
    with pytest.raises(InputError, match=message):
        keys = model_for(table, data)
        DerivedQuantities(any_fit({}, data), keys.reference, keys.projection)


@pytest.mark.parametrize("basis", ["spr", "msy"])
def test_regional_reference_points_meet_their_definition_in_a_long_projection(data, basis):
    fit = any_fit(MOVING | {"project_effects": False}, data)
    points = fit.reference_points(Reference(by_region=True, basis=basis))
    assert abs(np.log(points.f_by_region[0] / points.f_by_region[1])) > 0.05

    def long_run(multipliers):
        """At the recruitment that the reference points assume."""
        fit.stock.alpha[:] = fit.stock.recruits.mean(axis=0)
        future = fit.project([multipliers] * 120)
        return future.ssb[-1], future.catch[-1].sum()

    ssb, catch = long_run(points.multipliers)
    assert ssb == pytest.approx(points.ssb_by_region, rel=1e-6)
    if basis == "spr":
        assert ssb / long_run(0.0)[0] == pytest.approx([0.4, 0.4], rel=1e-6)
    for change in [[1.05, 1], [0.95, 1], [1, 1.05], [1, 0.95]] if basis == "msy" else ():
        assert long_run(points.multipliers * change)[1] < catch


def test_advice_by_region_brings_every_region_to_its_share_of_spawners():
    rule = {"share": 1, "reference": {"by_region": True}}
    settings = {
        "regional.stocks": dict.fromkeys("NS", CALM),
        "years.feedback": 40,
        "procedures.managed": {"rule": rule, "interval_years": 1},
    }
    tables = loop(REGIONAL, settings)
    series = tables["timeseries"].query("procedure == 'managed'")
    for region in "NS":
        last = whole(series, region).iloc[-1]
        assert last["ssb"] / last["ssb_unfished"] == pytest.approx(0.4, abs=1e-3)
        assert last["f"] == pytest.approx(tables["fits"][f"f_advised:{region}"].iloc[-1], rel=1e-3)
    with pytest.raises(InputError, match=r'by_region.*structure = "spatial"'):
        loop(REGIONAL, settings | {"procedures.managed.assessment.method": "age-structured"})


@pytest.mark.slow
def test_a_joint_fit_advises_by_region_as_perfect_knowledge_does_and_has_errors():
    model = world(
        25, {"stocks.N.numbers_variation.sd": 0.05, "stocks.S.numbers_variation.sd": 0.05}
    )
    fit = Problem(AgeOptions(**MOVING), model.observations("")).solve(hessian=True)
    fit.solution.judge(hessian=True, precise=True)
    reference = Reference(by_region=True)
    derived = DerivedQuantities(fit, reference, Projected(catch={"N": [500], "S": [700]}))
    true = model.true_estimate("", model.observations("")).reference_points(reference)
    assert derived.values["f_reference_by_region"] == pytest.approx(true.f_by_region, rel=0.15)
    errors = derived.log_errors
    assert (errors["f_reference_by_region"] > 0).all() and errors["projected_f"][0] > 0.01
    assert errors["projected_catch_by_fleet"][0] == pytest.approx(0, abs=1e-3)
