"""The Laplace approximation done plainly, with a dense Hessian from differences of the gradient."""

import numpy as np
import pytest


def marginal(objective, free, states):
    places, vector = np.argwhere(objective.active), objective.full(free)

    def joint(states):
        value, slope, _ = objective._derivatives.newton(vector, states, objective.inputs)
        return float(value), np.asarray(slope)[objective.active]

    columns = []
    for year, state in places:
        nudge = np.zeros(states.shape)
        nudge[year, state] = 1e-5
        columns.append((joint(states + nudge)[1] - joint(states - nudge)[1]) / 2e-5)
    value, slope = joint(states)
    assert np.abs(np.linalg.solve(columns, slope)).max() < 1e-6
    return value + np.linalg.slogdet(np.array(columns) / (2 * np.pi))[1] / 2


def check(solution):
    """Near the fit: the value against the plain one, and the gradient against differences."""
    objective, random = solution.objective, np.random.default_rng(0)
    point = objective.at(
        solution.point.free + 0.05 * random.standard_normal(len(solution.point.free)),
        solution.point,
    )
    if objective.has_states:
        plain = marginal(objective, point.free, point.states) + objective._prior(point.free)[0]
        assert point.nll == pytest.approx(plain, abs=1e-5)
    gradient = objective.gradient(point)
    for direction in random.standard_normal((3, len(gradient))):
        above, below = (
            objective.at(point.free + step * direction, point, 1e-10).nll for step in (1e-5, -1e-5)
        )
        assert gradient @ direction == pytest.approx((above - below) / 2e-5, rel=1e-5, abs=1e-3)
