"""Options with no reference fit: their gradients, and recovery of a simulated truth.

Each model is slow to compile, so each holds several options. Data are precise, so that errors are
not noise.
"""

from dataclasses import replace

import numpy as np
import pytest

from assessment import oracle
from fixtures.age_worlds import ONE, PRECISE, recovers, world
from spatialsim import InputError
from spatialsim.assessment.age import residuals
from spatialsim.assessment.age.fitting import Problem
from spatialsim.assessment.age.method import AgeStructured
from spatialsim.scenario.management.procedure import Reference


@pytest.mark.slow
def test_beverton_holt_bias_correction_covariates_estimated_m_and_dirichlet():
    links = [{"to": "recruitment", "coefficients": [0.4, -0.15], "lag_years": 1}]
    model = world(
        60,
        {
            "regional": ONE,
            "bias_correction": True,
            "covariates.heat": {"correlation": 0.5, "links": links},
        },
        {
            "stocks.N.recruitment": {"curve": "beverton-holt", "steepness": 0.6, "sd": 0.15},
            "stocks.N.numbers_variation.sd": 0.06,
        },
        {"fleets.N.compositions": "dirichlet", "fleets.N.dispersion": 900},
    )
    options = {
        "recruitment": "beverton-holt",
        "bias_correction": True,
        "natural_mortality": {"estimate": "constant"},
        "covariates": {"heat": {"links": [{"to": "recruitment", "degree": 2, "lag_years": 1}]}},
        "fleets": {"N": {"compositions": "dirichlet"}},
    }
    data, true = model.observations(""), model.true_stock()
    centre, scale = data.covariates["heat"].value.mean(), data.covariates["heat"].value.std()
    expected = {
        "natural_mortality": (0.4, 0.08),
        "dispersion.fleet.N": (900, 300),
        "year_correlation.covariate.heat": (0.5, 0.25),
        "effect.heat.recruitment.lag1.power1": ((0.4 - 0.3 * centre) * scale, 0.08),
        "effect.heat.recruitment.lag1.power2": (-0.15 * scale**2, 0.06),
        "recruitment_alpha": (true.alpha[0], 0.35 * true.alpha[0]),
    }
    fit = recovers(model, options, expected)
    msy = Reference(basis="msy")
    assert fit.reference_points(msy).f == pytest.approx(
        model.reference_levels("", msy)["all"][0], rel=0.12
    )
    # The projection's first recruits feel the last year's covariate.
    named = fit.solution.named
    heat = named["covariate_mean.heat"] + fit.state.states[-1, -1]
    effect = sum(named[f"effect.heat.recruitment.lag1.power{n}"] * heat**n for n in (1, 2))
    correction = np.exp(2 * named["recruitment_sd"]) / 2
    assert np.log(fit.stock.outlook(1).alpha[0]) == pytest.approx(effect - correction)


@pytest.mark.slow
def test_ricker_with_effects_on_m_catchability_and_selectivity():
    varying = {
        "catchability_variation": {"sd": 0.2, "year_correlation": 0.6},
        "selectivity": {"a50": 1.5},
    } | PRECISE
    model = world(
        50,
        {
            "regional": ONE,
            "mortality_variation": {"sd": 0.3},
            "surveys.other": varying | {"timing": 0.1},
        },
        {
            "stocks.N.recruitment": {"curve": "ricker", "steepness": 0.9, "sd": 0.2},
            "stocks.N.numbers_variation.sd": 0.05,
        },
        {"fleets.N.selectivity_variation": {"sd": 0.2}},
    )
    options = {
        "recruitment": "ricker",
        "natural_mortality": {"effects": {}},
        "fleets": {"N": {"selectivity": {"effects": {}}}},
        "surveys": {"other": {"catchability_effects": {"correlation": "year"}}},
        "shared": [["selectivity.survey.*.a50"]],
    }
    beta = model.true_stock().beta[0]
    expected = {
        "sd.natural_mortality": (0.3, 0.1),
        "sd.catchability.other": (0.2, 0.06),
        "year_correlation.catchability.other": (0.6, 0.3),
        "sd.selectivity.fleet.N": (0.2, 0.06),
        "selectivity.survey.other.a50": (1.5, 0.2),
        "recruitment_beta": (beta, 0.35 * beta),
    }
    recovers(model, options, expected)


@pytest.mark.slow
def test_one_stock_with_simultaneous_movement_that_varies_and_follows_a_covariate():
    links = [
        {"to": "movement", "coefficients": [0.5], "only": ["N"]},
        {"to": "natural-mortality", "coefficients": [0.15]},
        {"to": "catchability", "coefficients": [-0.2], "only": ["S"]},
    ]
    model = world(
        30,
        {
            "population": "one-stock",
            "ages": 4,
            "stocks.S": "unset",
            "stocks.N.recruit_shares": {"N": 0.7, "S": 0.3},
        },
        {
            "movement": {
                "timing": "simultaneous",
                "variation": {"sd": 0.4},
                "rates": {"N": {"S": 0.4}, "S": "unset"},
            }
        },
        {
            "covariates.wind": {
                "process": "random-walk",
                "sd": 0.4,
                "observation_sd": 0.02,
                "links": links,
            },
            "stocks.N.numbers_variation.sd": 0.04,
        },
    )
    options = {
        "population": "one-stock",
        "movement": {
            "timing": "simultaneous",
            "rates": {"N": {"S": 0.25}},
            "estimate": True,
            "prior_sd": 1,
            "effects": {},
        },
        "covariates": {
            "wind": {
                "process": "random-walk",
                "links": [{k: v for k, v in link.items() if k != "coefficients"} for link in links],
            }
        },
    }
    wind = model.observations("").covariates["wind"].value
    expected = {
        "relative_recruits.S": (3 / 7, 0.12),
        "movement.N.S": (0.4 * np.exp(0.5 * wind.mean()), 0.15),
        "sd.movement.N.S": (0.4, 0.2),
        "effect.wind.movement.lag0.power1": (0.5 * wind.std(), 0.2),
        "effect.wind.catchability.lag0.power1": (-0.2 * wind.std(), 0.06),
        "effect.wind.natural-mortality.lag0.power1": (0.15 * wind.std(), 0.08),
    }
    data = model.observations("")
    data = replace(data, natural_mortality=data.natural_mortality * np.exp(0.15 * wind.mean()))
    recovers(model, options, expected, data=data)


@pytest.mark.slow
def test_tags_give_movement_by_age_and_reporting_with_random_effects():
    tagging = {
        "tags_per_year": 20_000,
        "years_followed": 3,
        "reporting_rate": {"N": 0.8, "S": 0.5},
        "loss_per_year": 0.1,
        "overdispersion": 2,
    }
    model = world(15, {"ages": 4, "tagging": tagging, "movement.by_age": [0.5, 1, 1.5, 2]})
    options = {
        "movement": {"preset": "everywhere", "estimate": True, "estimate_by": ["age"]},
        "tags": {"estimate_reporting": True, "loss_per_year": 0.1},
    }
    expected = {f"movement.N.S.age{age}": (age / (10 - age), 0.06) for age in (1, 2, 3)}
    recovers(
        model,
        options,
        expected | {"reporting_rate.N": (0.8, 0.05), "reporting_rate.S": (0.5, 0.04)},
        0.05,
    )


@pytest.mark.slow
def test_penalised_fit_with_domes_blocks_gaps_and_a_closed_year():
    ages = np.arange(1, 7)
    early, late = (1 / (1 + np.exp(a50 - ages)) * (1 + np.exp(a50 - 6)) for a50 in (2, 3.5))
    dome = {
        "form": "double-logistic",
        "a50": 1.5,
        "width": 0.5,
        "falling_a50": 5,
        "falling_width": 0.7,
    }
    model = world(
        30,
        {
            "regional": ONE,
            "stocks.N.numbers_variation": "unset",
            "closures": [{"areas": ["N"], "first_year": 9, "last_year": 9}],
        },
        {
            "fleets.N.selectivity": [early.tolist()] * 15 + [late.tolist()],
            "surveys.N.selectivity": dome,
        },
        {
            "surveys.young": {
                "selectivity": {"form": "decreasing-logistic", "a50": 3},
                "interval_years": 2,
            }
            | PRECISE
        },
        {
            "surveys.blind": {"sample_size": 0},
            "surveys.short": {"selectivity": [0.3, 1, 0.6, 0.2, 0.1, 0]} | PRECISE,
        },
    )
    options = {
        "effects": "recruitment",
        "likelihood": "penalised",
        "prior_sd": {"catchability.N": 3},
        "fleets": {"N": {"selectivity": [{}, {"first_year": 16}]}},
        "surveys": {
            "N": {"selectivity": {"form": "double-logistic"}},
            "young": {"selectivity": {"form": "decreasing-logistic"}},
            "short": {"selectivity": {"form": "by-age", "fixed_at_one": [2], "fixed_at_zero": [6]}},
        },
    }
    expected = {
        "selectivity.fleet.N.block1.a50": (2, 0.15),
        "selectivity.fleet.N.block2.a50": (3.5, 0.2),
        "selectivity.survey.N.falling_a50": (5, 0.2),
        "selectivity.survey.young.a50": (3, 0.25),
        "selectivity.survey.short.age3": (0.6, 0.03),
    }
    fit = recovers(model, options, expected, 0.04)
    assert fit.f[8] == 0 and any("blind has no compositions" in note for note in fit.notes)

    data = fit.data
    loose = {
        "surveys": options["surveys"]
        | {"short": {"selectivity": {"form": "by-age", "fixed_at_zero": [6]}}}
    }
    failed = AgeStructured(
        **options | loose, convergence="strict", start={"selectivity.survey.short.age2": 0.7}
    ).fit(data)
    assert not failed.converged and "not identified" in failed.reason and "short" in failed.reason


@pytest.fixture(scope="module")
def plain():
    return [
        world(
            25,
            {
                "regional": ONE
                | {
                    "fleets": {"S": "unset", "N": {"cv": 0.1, "sample_size": 200}},
                    "surveys": {"S": "unset", "N": {"cv": 0.15, "sample_size": 200}},
                }
            },
            replicate=n,
        )
        for n in range(1, 61)
    ]


@pytest.mark.slow
def test_a_self_test_is_unbiased_and_its_residuals_are_standard_normal(plain):
    fits = [AgeStructured(first_year="equilibrium").fit(model.observations("")) for model in plain]
    errors = [
        fit.ssb[-1] / model.records[-1].ssb.sum() - 1
        for fit, model in zip(fits, plain, strict=True)
    ]
    assert all(fit.converged for fit in fits) and abs(np.median(errors)) < 0.03
    scores = residuals.residual_table(fits[0], True, 1)["one_step_ahead"].dropna()
    assert (
        len(scores) == 25 * 2 * 6
        and abs(scores.mean()) < 0.2
        and scores.std() == pytest.approx(1, abs=0.12)
    )


@pytest.mark.slow
def test_padding_and_a_warm_start_change_nothing(plain):
    data, method = plain[0].observations(""), AgeStructured(first_year="equilibrium")
    method.reserve_years(25)
    full, peel = method.fit(data), method.fit(data.between(1, 20))
    assert method.fit(data, peel).solution.point.nll == pytest.approx(
        full.solution.point.nll, abs=1e-6
    )
    assert peel.reference_points().averaged_years == (16, 20)
    unpadded = Problem(method, data.between(1, 20))
    unpadded.start_from(peel)
    assert unpadded.parameters.values[unpadded.parameters.free] == pytest.approx(
        peel.solution.point.free
    )
    oracle.check(peel.solution)


def test_projections_take_a_given_catch_and_reference_points_meet_their_definition(plain):
    fit = AgeStructured(first_year="equilibrium").fit(plain[0].observations(""))
    assert fit.project([None, 0.2], [1234.0, None]).catch[0].sum() == pytest.approx(1234)
    unfished, fished = (fit.project([f] * 80).ssb[-1, 0] for f in (0, fit.reference_points().f))
    assert fished / unfished == pytest.approx(0.4, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fleets": {"North": {}}}, 'no fleet "North"'),
        ({"fixed": {"catchabilty.N": 1}}, 'did you mean "catchability.N"'),
        ({"movement": {"preset": "everywhere"}}, "one region"),
        ({"selectivity": {"form": "by-age", "fixed_at_zero": [6]}}, "caught age 6"),
        ({"covariates": {"heat": {}}}, 'no covariate "heat"'),
    ],
)
def test_options_that_do_not_fit_the_data_are_refused(plain, options, message):
    with pytest.raises(InputError, match=message):
        AgeStructured(**options).check(plain[0].observations(""))
