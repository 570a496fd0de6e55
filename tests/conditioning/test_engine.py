"""The fit's algorithm, on models whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from spatialsim.conditioning.spacetime.curvature import Curvature
from spatialsim.conditioning.spacetime.fitting import SearchLimits, fit_fields
from spatialsim.conditioning.spacetime.patches import correlation, lay_patches
from spatialsim.conditioning.spacetime.prior import ONE, Term, field_beliefs, fixed_sd
from spatialsim.conditioning.spacetime.problem import Sums
from spatialsim.conditioning.spacetime.sampling import sample
from spatialsim.conditioning.spacetime.state import SpacetimeFit
from spatialsim.conditioning.spacetime.tows import FittedTows, Occasions

pytestmark = pytest.mark.unit

PATCHES, YEARS, NOISE = 12, 6, 0.3
THOROUGH = SearchLimits(learning_rounds=30, settled_change=1e-3, fewest_rounds=15, pairs=40)


class LogLinear:
    """A patch's density in each year is the exponential of a level and a field. Its one tow is
    not counted, so only the sums inform it."""

    def __init__(self, members, year, given):
        centres = np.random.default_rng(0).uniform(0, 10_000, (PATCHES, 2))
        area = np.full(PATCHES, 1e8 / PATCHES)
        self.patches = lay_patches(centres, area, None, np.arange(PATCHES)[:, None], PATCHES)
        self.base = np.zeros(YEARS)
        self.sums = Sums(members, year, 0 * year, given, NOISE**2 * np.eye(len(year)))
        beliefs = field_beliefs(self.patches, log_sd=0.7, persists=True)
        self.terms = [
            Term("field", np.arange(YEARS), np.eye(YEARS), beliefs, np.eye(PATCHES), centres),
            Term("level", ONE, np.ones((1, YEARS)), fixed_sd(2), np.ones((PATCHES, 1))),
        ]
        zero = np.zeros(1, int)
        self.tows = FittedTows(
            patch=zero,
            occasion=zero,
            area=np.ones(1),
            counts=np.zeros((1, 1)),
            is_counted=np.zeros((1, 1), bool),
            replicates=np.ones(1),
            kinds=zero[None],
            occasions=Occasions(zero, zero),
        )

    def trust(self, hyper):
        return np.ones(1)

    def predict(self, parameters):
        density = np.exp(parameters)
        return density[..., None], lambda slopes: slopes[..., 0] * density

    def derivatives(self, parameters, directions):
        for density, along in zip(np.exp(parameters.T), directions.T, strict=True):
            yield density[:, None, None] * along

    def covariance(self, log_sd, log_range, persistence):
        """Of the log densities, as [year and patch] twice."""
        lags = np.abs(np.subtract.outer(np.arange(YEARS), np.arange(YEARS)))
        in_space = correlation(self.terms[0].places, np.exp(log_range))
        return 4 + np.exp(2 * log_sd) * np.kron(np.tanh(persistence) ** lags, in_space)


@pytest.fixture(scope="module")
def gaussian():
    """Two thirds of the log densities are observed with normal errors."""
    random = np.random.default_rng(1)
    seen = np.flatnonzero(np.arange(YEARS * PATCHES) % 3)
    model = LogLinear(np.eye(PATCHES)[seen % PATCHES], seen // PATCHES, np.ones(len(seen)))
    root = np.linalg.cholesky(model.covariance(0, np.log(5000), 0.6))
    logs = (root @ random.standard_normal(len(root)))[seen] + random.normal(0, NOISE, len(seen))
    model.sums = model.sums._replace(given=np.exp(logs))
    fit = fit_fields(SpacetimeFit.cold(model), THOROUGH, is_cold=True)
    assert fit.converged
    return model, fit, seen, logs


def test_a_linear_gaussian_model_has_the_kriging_mean_and_covariance(gaussian):
    model, fit, seen, logs = gaussian
    prior = model.covariance(*(fit.hyper.values[key] for key in fit.hyper.free))
    gain = prior[:, seen] @ np.linalg.inv(prior[np.ix_(seen, seen)] + NOISE**2 * np.eye(len(seen)))
    joint, draws = sample(fit, np.random.default_rng(1), pairs=2000)
    drawn = joint.parameters(draws).transpose(1, 2, 0).reshape(len(draws), -1)
    assert drawn.mean(axis=0) == pytest.approx(gain @ logs, abs=1e-3)
    covariance = prior - gain @ prior[seen]
    assert drawn.std(axis=0) == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.06)

    curvature = Curvature(joint, joint.prior.unknowns(fit.values), joint.no_correction())
    loading = joint.parameters(np.eye(joint.prior.size)).transpose(2, 0, 1).reshape(len(prior), -1)
    assert loading @ curvature.solve(loading).T == pytest.approx(covariance, abs=1e-8)


def test_its_hyperparameters_maximise_the_exact_marginal_likelihood(gaussian):
    model, fit, seen, logs = gaussian
    means, sds = np.transpose([belief[:2] for belief in model.terms[0].beliefs.values()])

    def nll(values):
        covariance = model.covariance(*values)[np.ix_(seen, seen)] + NOISE**2 * np.eye(len(seen))
        of_data = stats.multivariate_normal.logpdf(logs, cov=covariance)
        return -of_data - stats.norm.logpdf(values, means, sds).sum()

    best = optimize.minimize(nll, means).x
    assert np.abs(best - means).max() > 0.2
    assert [fit.hyper.values[key] for key in fit.hyper.free] == pytest.approx(best, abs=0.005)


def test_a_fit_whose_step_fails_says_so_and_still_gives_draws(gaussian):
    class Failing(LogLinear):
        """Its slopes are not numbers wherever its third round begins."""

        def derivatives(self, parameters, directions):
            tried.append(parameters.tobytes())
            is_bad = tried[-1] in tried[6:7]
            return super().derivatives(parameters * (np.nan if is_bad else 1), directions)

    tried, sums = [], gaussian[0].sums
    model = Failing(sums.members, sums.year, sums.given)
    fit = fit_fields(SpacetimeFit.cold(model), THOROUGH, is_cold=True)
    assert not fit.converged and "curvature" in fit.failure
    assert np.isfinite(sample(fit, np.random.default_rng(1), pairs=4).draws).all()


def test_where_only_totals_are_seen_the_fit_finds_the_mean_and_its_draws_keep_the_totals():
    """Importance sampling from the prior gives the truth. The mode's level is too high, since a
    flat field needs a higher level than a rough one for the same total."""
    given = np.full(YEARS, 3.0 * PATCHES)
    model = LogLinear(np.ones((YEARS, PATCHES)), np.arange(YEARS), given)
    held = {"log_sd": 0.0, "range": np.log(2000), "persistence": 0.0}
    beliefs = {
        kind: b._replace(mean=held[kind], sd=0, first=None)
        for kind, b in model.terms[0].beliefs.items()
    }
    model.terms[0] = replace(model.terms[0], beliefs=beliefs)
    random = np.random.default_rng(1)
    root = np.linalg.cholesky(correlation(model.terms[0].places, 2000))
    log_totals = np.log(np.exp(random.standard_normal((20_000, PATCHES)) @ root.T).sum(axis=1))
    levels = np.linspace(-1, 2, 61)
    chance = stats.norm.pdf(np.log(given[0]), levels[:, None] + log_totals, NOISE).mean(axis=1)
    true_level = np.average(levels, weights=chance**YEARS * stats.norm.pdf(levels, 0, 2))

    fit = fit_fields(SpacetimeFit.cold(model), THOROUGH._replace(learning_rounds=0), is_cold=True)
    assert np.log(3) - true_level > 0.35
    assert fit.values["level"].item() == pytest.approx(true_level, abs=0.08)
    joint, draws = sample(fit, random, pairs=200)
    gaps = joint.evaluate(draws).logs.sums - np.log(given)
    assert abs(gaps.mean()) < 0.05 and gaps.std() < NOISE
