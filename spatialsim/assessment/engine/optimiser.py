"""BFGS within bounds, seeded with the engine's estimate of the curvature."""

import numpy as np
from scipy.linalg import lapack

from spatialsim.arrays import Array
from spatialsim.assessment.engine.laplace import Laplace, Point

TOLERANCE = 1e-5  # on the largest gradient
MOST_ITERATIONS = 300
LONGEST_STEP = 1.5
REFRESH_AFTER = 0.5  # the curvature is estimated anew once steps add up to this


def limits(objective: Laplace) -> tuple[Array, Array]:
    parameters = objective.parameters
    low, high = np.array([parameters.scales[n].limits for n in parameters.free]).reshape(-1, 2).T
    return low, high


def movable(objective: Laplace, point: Point) -> Array:
    """The free parameters that are not pressed against a limit."""
    (low, high), gradient = limits(objective), objective.gradient(point)
    return np.asarray(
        ~(((point.free <= low) & (gradient > 0)) | ((point.free >= high) & (gradient < 0)))
    )


def _positive(curvature: Array) -> Array:
    """The matrix with any negative eigenvalues turned round, in the scale of its diagonal."""
    if lapack.dpotrf(curvature)[1] == 0:
        return curvature
    scale = np.sqrt(np.abs(curvature.diagonal()) + 1e-9)
    values, vectors = np.linalg.eigh(curvature / np.outer(scale, scale))
    return np.asarray(
        (vectors * np.maximum(np.abs(values), 1e-6)) @ vectors.T * np.outer(scale, scale)
    )


def _step(curvature: Array, gradient: Array) -> Array:
    """Newton's step, damped until it is short enough. Damping shortens the flat directions only."""
    damping = 0.0
    while True:
        _, step, info = lapack.dposv(curvature + damping * np.eye(len(gradient)), -gradient)
        if info == 0 and np.abs(step).max() <= LONGEST_STEP:
            return np.asarray(step)
        damping = max(3 * damping, 1e-3 * np.abs(gradient).max())


def minimise(objective: Laplace, start: Point, held: Array | None = None) -> Point:
    """The lowest point found. Parameters marked in `held` stay where they start."""
    low, high = limits(objective)
    point = objective.at(np.clip(start.free, low, high), start)
    travelled, curvature = np.inf, np.zeros((0, 0))
    for _ in range(MOST_ITERATIONS):
        if (
            not np.isfinite(point.nll)
            or not np.isfinite(gradient := objective.gradient(point)).all()
        ):
            break
        moving = movable(objective, point) & (True if held is None else ~held)
        if np.abs(gradient[moving]).max(initial=0) < TOLERANCE:
            break
        fresh = travelled >= REFRESH_AFTER
        if fresh:
            curvature, travelled = objective.curvature(point), 0.0
            if not np.isfinite(curvature).all():
                break
            curvature = _positive(curvature)
        step = np.zeros(len(gradient))
        step[moving] = _step(curvature[np.ix_(moving, moving)], gradient[moving])
        trial = _search(objective, point, step, low, high)
        if trial is None:
            if fresh:
                break
            travelled = np.inf
            continue
        step, change = trial.free - point.free, objective.gradient(trial) - gradient
        expected = curvature @ step
        if step @ change > 1e-4 * (step @ expected) > 0:
            curvature = curvature + np.outer(change, change) / (step @ change)
            curvature -= np.outer(expected, expected) / (step @ expected)
        # A parameter drifting to a bound takes long steps that change nothing, and is not counted.
        travelled += np.abs(step)[curvature.diagonal() > 0.05].max(initial=0)
        point = trial
    return point


def _search(objective: Laplace, point: Point, step: Array, low: Array, high: Array) -> Point | None:
    """Backtrack until the objective falls. Rounding is allowed for, as the last steps are tiny."""
    gradient = objective.gradient(point)
    for _ in range(12):
        free = np.clip(point.free + step, low, high)
        trial, slope = objective.at(free, point), min(gradient @ (free - point.free), 0)
        if trial.nll <= point.nll + 1e-4 * slope + 1e-7:
            return trial
        rise = trial.nll - point.nll - slope
        step = step * np.clip(-slope / (2 * rise), 0.1, 0.5)
    return None
