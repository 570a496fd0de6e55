"""WHAM's further options: alone against its values, and together against a plain statement."""

import numpy as np
import pytest
from scipy import stats

from fixtures.age_worlds import ONE, recovers, world
from fixtures.wham_fits import prepared
from spatialsim.assessment.age import dynamics, observations, residuals
from spatialsim.assessment.age.fitting import Problem
from spatialsim.assessment.age.model import AgeModel
from spatialsim.assessment.age.options import AgeOptions
from spatialsim.assessment.analysis.uncertainty import DerivedQuantities
from spatialsim.compiled.compiler import jax

POOLED, AR1 = {"composition_zeros": "pooled"}, {"compositions": "logistic-normal-ar1"}
COUPLED = {"correlation": "age-and-year", "coupled_recruitment": True}
# Changes to yellowtail's fit (b), with WHAM's nll and last SSB, from wham_conventions.md.
WHAM = {
    "dirichlet, pooled": ({"compositions": "dirichlet"} | POOLED, -733.3716, 1434.71),
    "logistic-normal, pooled": ({"compositions": "logistic-normal"} | POOLED, -794.6030, 954.09),
    "logistic-normal, AR(1)": (AR1, -856.6366, 796.22),
    "coupled recruitment": (COUPLED, 1955.0519, 905.64),
    "no random effects": ({"effects": "none"}, 2212.5134, 1771.35),
}


def yellowtail(shared, changes):
    keys, areas, _ = prepared(shared, "yellowtail_b")
    options = AgeOptions(**keys.model.model_dump(exclude_unset=True) | changes)
    return keys, Problem(options, areas["all"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * ("no " not in name)) for name in WHAM]
)
def test_each_matches_wham(shared, name):
    changes, nll, last_ssb = WHAM[name]
    keys, problem = yellowtail(shared, changes)
    fit = problem.solve(hessian=False)
    assert fit.converged and fit.solution.point.nll == pytest.approx(nll, abs=1e-3)
    assert fit.ssb[-1] == pytest.approx(last_ssb, rel=1e-3)
    if name == "no random effects":
        assert len(fit.solution.point.free) == 107
        # The recruits to come vary as the past ones did.
        fit.solution.judge(hessian=True, precise=True)
        errors = DerivedQuantities(fit, keys.reference, keys.projection).log_errors["projected_ssb"]
        assert errors[-1] > 2 * errors[0]


def plain_composition_nll(observed, predicted, size, dispersion, correlation):
    """Pooled zeros and AR(1) log ratios, as wham_conventions.md words them."""
    seen = np.flatnonzero(observed > 0)
    pooled = dict.fromkeys(seen, 0.0)
    for age, share in enumerate(predicted):
        pooled[min(seen[seen >= age], default=seen[-1])] += share
    expected = np.array(list(pooled.values()))
    covariance = dispersion**2 / size * correlation ** np.abs(np.subtract.outer(seen, seen))
    ratios, means = (np.log(each[:-1] / each[-1]) for each in (observed[seen], expected))
    density = stats.multivariate_normal(means, covariance[:-1, :-1]).logpdf(ratios)
    return np.log(observed[seen]).sum() - density


def test_together_their_joint_likelihood_is_that_of_dense_normal_densities(shared):
    problem = yellowtail(shared, AR1 | POOLED | COUPLED)[1]
    form, inputs, table = problem.form, problem.inputs, problem.parameters
    given = {"numbers_year_correlation": 0.5, "numbers_age_correlation": -0.3}
    table.control(given | {"recruitment_sd": 0.9, "numbers_sd": 0.4}, {}, [])
    table.control({"composition_correlation.*": 0.6, "dispersion.*": 3}, {}, [])
    states = problem.states + 0.3 * np.random.default_rng(1).standard_normal(problem.states.shape)
    parts = AgeModel(form).parts(table.values, states, jax.tree.map(np.asarray, inputs))

    state = dynamics.stock(form, table.values, states, inputs)
    at_age = observations.predicted_at_age(form, state)
    plain = sum(
        plain_composition_nll(inputs.proportions[at], at_age[at], inputs.sample_size[at], 3, 0.6)
        for at in map(tuple, np.argwhere(inputs.used.any(axis=2)))
    )
    assert (inputs.used.any(axis=2) & ~inputs.used.all(axis=2)).sum() > 20
    ours = parts.compositions["logistic-normal-ar1"].sum() + inputs.constant
    assert ours == pytest.approx(plain, abs=1e-3)

    def ar1(correlation, count):
        apart = np.abs(np.subtract.outer(range(count), range(count)))
        return correlation**apart / (1 - correlation**2)

    sd = np.where(np.arange(form.ages) == 0, 0.9, 0.4)
    covariance = np.kron(ar1(0.5, form.years - 1), ar1(-0.3, form.ages) * np.outer(sd, sd))
    density = stats.multivariate_normal(cov=covariance).logpdf(state.deviations[1:].ravel())
    assert parts.processes[0].sum() == pytest.approx(-density, abs=1e-6)


@pytest.mark.slow
def test_together_they_recover_a_simulated_truth_with_standard_normal_residuals():
    sampled = {"compositions": "logistic-normal-ar1", "dispersion": 6, "sample_size": 3000}
    sampled |= {"composition_correlation": 0.7}
    field = {"sd": 0.15, "year_correlation": 0.4, "age_correlation": 0.6}
    model = world(
        70,
        {"regional": ONE, "stocks.N": {"coupled_recruitment": True, "numbers_variation": field}},
        {"fleets.N": sampled | {"cv": 0.03}, "surveys.N": sampled | {"cv": 0.03}},
    )
    expected = {
        "composition_correlation.fleet.N": (0.7, 0.2),
        "dispersion.survey.N": (6, 1.5),
        "numbers_age_correlation": (0.6, 0.15),
        "numbers_year_correlation": (0.4, 0.15),
        "recruitment_sd": (0.5, 0.1),
    }
    fit = recovers(model, AR1 | POOLED | COUPLED, expected)
    scores = residuals.residual_table(fit, True, 1).dropna(subset="age")["one_step_ahead"]
    assert abs(scores.mean()) < 0.15 and scores.std() == pytest.approx(1, abs=0.12)


@pytest.mark.slow
def test_free_recruits_leave_other_effects_random():
    model = world(
        30,
        {"regional": ONE, "stocks.N.numbers_variation": "unset"},
        {"surveys.N.catchability_variation": {"sd": 0.3}},
    )
    options = {"effects": "none", "surveys": {"N": {"catchability_effects": {}}}}
    fit = recovers(model, options, {"sd.catchability.N": (0.3, 0.1)})
    assert fit.solution.objective.active.sum() == 30
