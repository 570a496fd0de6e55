from collections import namedtuple

import numpy as np
import pytest
from scipy import special, stats

from spatialsim.assessment.engine import densities
from spatialsim.assessment.engine.banded import Cholesky
from spatialsim.assessment.engine.definiteness import lower_bound
from spatialsim.assessment.engine.gamma import log_gamma, log_rising
from spatialsim.assessment.engine.laplace import Laplace
from spatialsim.assessment.engine.parameters import PLAIN, SD, Parameters
from spatialsim.assessment.engine.solution import solve
from spatialsim.compiled import compiler
from spatialsim.compiled.compiler import jnp

pytestmark = pytest.mark.unit


@pytest.mark.parametrize(
    ("years", "lags", "width"),
    [(1, 1, 1), (1, 1, 3), (7, 2, 3), (8, 3, 2), (5, 5, 1), (40, 1, 1), (6, 2, 17), (9, 3, 10)],
)
def test_a_bands_factor_matches_dense_algebra(years, lags, width):
    random = np.random.default_rng(years)
    active = random.random((years + 2, width)) < 0.8
    active[0, 0], active[years:] = True, False
    year = np.repeat(np.arange(years + 2), width)
    near = np.abs(year[:, None] - year) < lags
    one, other = ((m + m.T) * near for m in random.random((2, len(year), len(year))))
    one += 30 * np.eye(len(year))

    def band(matrix):
        blocks = matrix.reshape(years + 2, width, years + 2, width)
        return np.array([[blocks[y, :, y - lag] for lag in range(lags)] for y in range(years + 2)])

    factor, kept = Cholesky(band(one), active), np.ix_(active.ravel(), active.ravel())
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(one[kept])[1])
    trace = np.trace(np.linalg.solve(one[kept], other[kept]))
    assert (factor.trace_weights() * band(other)).sum() == pytest.approx(trace)
    right = random.random((len(year), 3)) * active.reshape(-1, 1)
    solved = np.zeros(right.shape)
    solved[active.ravel()] = np.linalg.solve(one[kept], right[active.ravel()])
    assert factor.solve(right) == pytest.approx(solved)
    assert factor.solve(right[:, 0]) == pytest.approx(solved[:, 0])
    assert not Cholesky(-band(one), active).ok


@pytest.mark.parametrize("smallest", [0.5, 1e-3, 0, -1e-3])
def test_a_few_products_pass_a_sound_hessian_and_never_a_flat_one(smallest):
    for random in map(np.random.default_rng, range(50)):
        root = np.linalg.qr(random.standard_normal((80, 80)))[0] * random.lognormal(0, 2, (80, 1))
        hessian = root * np.append(smallest, random.uniform(0.5, 2, 79)) @ root.T
        bound = lower_bound(hessian.dot, root @ root.T)
        assert bound is None if smallest < 0.5 else np.linalg.eigvalsh(hessian - bound).min() > 0


def test_a_tight_spectrum_is_passed_in_five_products_and_hides_no_flat_direction():
    for random in map(np.random.default_rng, range(300)):
        turn, products = np.linalg.qr(random.standard_normal((40, 40)))[0], []
        values = random.uniform(0.9, 1.1, 40)
        sound, flat = (turn * np.append(least, values[1:]) @ turn.T for least in (1, 1e-6))
        bound = lower_bound(lambda x, a=sound, n=products: n.append(1) or a @ x, np.eye(40))
        assert bound is not None and len(products) <= 5
        assert lower_bound(flat.dot, np.eye(40)) is None


def test_log_gamma_and_its_derivatives_are_scipys():
    x, function = np.geomspace(1e-6, 1e6, 30), log_gamma
    for order in range(4):
        expected = special.polygamma(order - 1, x) if order else special.gammaln(x)
        np.testing.assert_allclose(
            compiler.jit(compiler.jax.vmap(function))(x), expected, rtol=1e-9, atol=1e-11
        )
        function = compiler.jax.grad(function)


@pytest.mark.parametrize("x", [1e-9, 0.3, 40, 1e11])
def test_the_rising_factorial_stays_exact_for_large_arguments(x):
    value, slope = compiler.jax.value_and_grad(log_rising)(float(x), 50.0)
    terms = x + np.arange(50)
    assert [value, slope] == pytest.approx(
        [np.log(terms).sum(), (1 / terms).sum()], rel=1e-11, abs=0
    )


def test_composition_densities_are_scipys():
    p, counts = np.array([0.2, 0.5, 0.3]), np.array([3, 11, 6])
    expected = {
        "multinomial": stats.multinomial.logpmf(counts, 20, p),
        "dirichlet": stats.dirichlet.logpdf(counts / 20, 7 * p),
        "dirichlet-multinomial": stats.dirichlet_multinomial.logpmf(counts, 7 * p, 20),
        "dirichlet-multinomial-linear": stats.dirichlet_multinomial.logpmf(counts, 140 * p, 20),
    }
    for family, log_density in expected.items():
        data = counts / 20, np.ones(3), np.array(20.0)
        ours = densities.composition(family, 9 * p, *data, 7.0) + densities.composition_constant(
            family, *data
        )
        assert ours == pytest.approx(-log_density)


def test_an_unknown_compiler_option_is_left_out():
    assert compiler.accepted(xla_no_such_option=True) == {}


class TwoWells:
    """States whose data favour ±1 over 0. At 0, Laplace gives ½ ln(1 − σ²), which has no floor."""

    reach, known = 1, 0

    def joint(self, parameters, states, inputs):
        prior = densities.normal(states * jnp.exp(-parameters[1]), parameters[1])
        return (prior + states**4 / 4 - states**2 / 2).sum() + parameters[0] ** 2


def test_a_fit_stops_soon_where_the_states_lose_their_mode_and_names_the_spread():
    table = Parameters()
    table.add("other", "other", PLAIN, 1)
    table.add("sd", "wide_sd", SD, 0.3)
    inputs = namedtuple("Inputs", "active")(np.ones((2, 1)))
    solution = solve(Laplace(TwoWells(), inputs, table), np.zeros((2, 1)), False)
    assert not solution.converged and "not identified: wide_sd" in solution.reason
    assert solution.objective.evaluations < 100
