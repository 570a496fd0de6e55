from types import SimpleNamespace

import numpy as np
import pytest

from spatialsim.newton import approach_mode

pytestmark = pytest.mark.unit


@pytest.mark.parametrize("seed", range(5))
def test_cheap_steps_reach_the_mode_from_a_hessian_that_is_only_nearby(seed):
    """Poisson counts with a normal prior, whose counts are made so that the mode is known."""
    random = np.random.default_rng(seed)
    design = random.normal(size=(60, 12)) / 3
    mode = random.normal(size=12)
    counts = np.exp(design @ mode) + np.linalg.pinv(design.T) @ mode
    start = mode + random.normal(size=12) / 4

    def evaluate(place):
        logs = design @ place
        value = np.exp(logs).sum() - counts @ logs + place @ place / 2
        return value, design.T @ (np.exp(logs) - counts) + place

    nearby = design.T * np.exp(design @ start) @ design + np.eye(12)
    factor = SimpleNamespace(solve_one=lambda right: np.linalg.solve(nearby, right))
    found = approach_mode(evaluate, factor, start, tolerance=1e-9, longest_step=3)
    np.testing.assert_allclose(found, mode, atol=1e-7)


def test_cheap_steps_never_climb():
    far_too_flat = SimpleNamespace(solve_one=lambda right: 100 * right)
    start = np.array([0.1])
    found = approach_mode(
        lambda x: (x @ x, 2 * x), far_too_flat, start, tolerance=1e-9, longest_step=3
    )
    assert found == start
