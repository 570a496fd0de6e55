"""BFGS within bounds, seeded with the engine's estimate of the curvature."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from spatialsim.arrays import Array
from spatialsim.assessment.engine.laplace import INNER_TOLERANCE, Laplace, LaplacePoint

TOLERANCE = 1e-5  # on the largest gradient
MOST_EVALUATIONS = 400
LONGEST_STEP = 1.5
CRAWL_STEPS = 4
CRAWL_GAIN = 3e-3
CRAWL_DISTANCE = (0.01, 0.4)
CRAWL_SLOPE = 0.03
STALL_GAIN = 2e-5
BRINK_GAIN = 1.0
BRINK_SADDLES = 5
DRIFT_GAIN = 0.2
DRIFT_STEP = 0.2
DRIFT_HASTE = 4.0
STRIDE = 0.4  # along a valley
FLOOR_SLOPE = 3e-4  # a valley whose floor falls more gently than this is not followed further
REFRESH_AFTER = 0.5  # the curvature is estimated anew once steps add up to this


def movable(objective: Laplace, point: LaplacePoint) -> Array:
    """The free parameters that are not pressed against a limit."""
    (low, high) = objective.limits
    gradient = objective.gradient(point)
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
    diagonal = curvature.diagonal()
    while True:
        damped = curvature.copy()
        damped.flat[:: len(gradient) + 1] = diagonal + damping
        _, step, info = lapack.dposv(damped.T, -gradient, lower=1, overwrite_a=1)
        if info == 0 and np.abs(step).max() <= LONGEST_STEP:
            return np.asarray(step)
        damping = max(3 * damping, 1e-3 * np.abs(gradient).max())


def updated(curvature: Array, step: Array, change: Array) -> Array:
    """The curvature, updated by BFGS, so that it gives this change in the gradient for this
    step."""
    expected = curvature @ step
    if not step @ change > 1e-4 * (step @ expected) > 0:
        return curvature
    pair = np.array([change, expected])
    return np.asarray(curvature + pair.T / [step @ change, -step @ expected] @ pair)


def _valley(objective: Laplace, path: list[LaplacePoint]) -> Array | None:
    """The direction of a flat, curved valley, if the last steps have been a crawl along one.

    Selectivity that is nearly knife-edged makes such a valley, and its floor has no lowest point.
    In a crawl the steps gain little, and yet keep meeting the valley's steep sides.
    """
    if len(path) <= CRAWL_STEPS or path[0].nll - path[-1].nll > CRAWL_GAIN:
        return None
    moved, lately = (path[-1].free - path[n].free for n in (0, -3))
    moved[objective.is_spread | (np.abs(moved) > CRAWL_DISTANCE[1])] = 0  # on their way to a bound
    leader = np.abs(moved).argmax()
    sides = [objective.gradient(point) for point in path[-2:]]
    crawling = min(abs(moved[leader]), 4 * abs(lately[leader])) > CRAWL_DISTANCE[0]
    return moved / abs(moved[leader]) if crawling and np.abs(sides).max() > CRAWL_SLOPE else None


def minimise(
    objective: Laplace, start: LaplacePoint, held: Array | None = None, budget: int | None = None
) -> LaplacePoint:
    """The lowest point found. Parameters marked in `held` stay where they start.

    A valley is followed in strides: its leading parameter is held, and the others find the floor.
    """
    held = np.zeros(len(start.free), bool) if held is None else held
    budget = budget or objective.evaluations + MOST_EVALUATIONS + 10 * objective.curvature_cost
    point, along = _descend(objective, start, held, budget, watching=objective.has_states)
    misses = 0
    while along is not None:
        leading = held | (np.abs(along) == 1)
        ahead = minimise(
            objective,
            LaplacePoint(point.free + STRIDE * along, np.inf, point.states),
            leading,
            budget,
        )
        if ahead.nll < point.nll:
            point = ahead
            gradient = objective.gradient(ahead)
            if np.abs(gradient[movable(objective, point) & ~held]).max() < FLOOR_SLOPE:
                break
            if gradient @ along < 0:
                continue
        point, along = _descend(objective, point, held, budget, watching=(misses := misses + 1) < 2)
    return point


def _descend(
    objective: Laplace, start: LaplacePoint, held: Array, budget: int, watching: bool
) -> tuple[LaplacePoint, Array | None]:
    """BFGS until the gradient vanishes, the budget is spent, or a valley's direction is found.

    Where the states' Hessian turns singular, ½ log det H falls without end, and means nothing.
    Steps that gain little and keep meeting saddles are at that brink, so the search stops.
    """
    (low, high) = objective.limits
    saddles = 0
    point = objective.at(np.clip(start.free, low, high), start)
    travelled = np.inf
    due = 0
    curvature = np.zeros((0, 0))
    path = [point]
    while objective.evaluations < budget:
        if (
            not np.isfinite(point.nll)
            or not np.isfinite(gradient := objective.gradient(point)).all()
        ):
            break
        moving = movable(objective, point) & ~held
        stalled = len(path) > CRAWL_STEPS and path[0].nll - point.nll < STALL_GAIN
        if np.abs(gradient[moving]).max(initial=0) < (FLOOR_SLOPE if stalled else TOLERANCE):
            break
        if watching and (along := _valley(objective, path)) is not None:
            return point, along
        fresh = travelled == np.inf or (travelled >= REFRESH_AFTER and objective.evaluations >= due)
        if fresh:
            due = objective.evaluations + objective.curvature_cost
            curvature = objective.curvature(point) + objective.correction
            travelled = 0.0
            if not np.isfinite(curvature).all():
                break
            curvature = _positive(curvature)
        step = np.zeros(len(gradient))
        step[moving] = _step(curvature[moving][:, moving], gradient[moving])
        step = _hastened(objective, path, step)
        before = objective.saddles
        trial = _search(objective, point, step, low, high)
        if point.nll - (trial or point).nll < BRINK_GAIN:
            saddles += objective.saddles - before
        if saddles >= BRINK_SADDLES:
            return replace(point, at_brink=True), None
        if trial is None:
            if fresh:
                break
            travelled = np.inf
            continue
        step = trial.free - point.free
        change = objective.gradient(trial) - gradient
        if not np.isfinite(change).all():
            break
        curvature = updated(curvature, step, change)
        # A parameter drifting to a bound takes long steps that change nothing, and is not counted.
        travelled += np.abs(step)[curvature.diagonal() > 0.05].max(initial=0)
        point = trial
        path = [*path[-CRAWL_STEPS:], trial]
    return point, None


def _hastened(objective: Laplace, path: list[LaplacePoint], step: Array) -> Array:
    """The objective levels off exponentially towards a bound, so Newton's steps there stay about
    one long. A parameter that is past its edge and still on its way takes longer ones."""
    if len(path) < 3 or path[-2].nll - path[-1].nll > DRIFT_GAIN:
        return step
    free = path[-1].free
    (low, high) = objective.edges
    outward = 1.0 * (free > high) - (free < low)
    moves = np.array([step, free - path[-2].free, path[-2].free - path[-3].free]) * outward
    is_drifting = (moves > DRIFT_STEP).all(axis=0) & (objective.gradient(path[-1]) * outward < 0)
    return np.where(is_drifting, DRIFT_HASTE * outward, step)


def _search(
    objective: Laplace, point: LaplacePoint, step: Array, low: Array, high: Array
) -> LaplacePoint | None:
    """Backtrack until the objective falls. Rounding is allowed for, as the last steps are tiny."""
    gradient = objective.gradient(point)
    for _ in range(12):
        free = np.clip(point.free + step, low, high)
        slope = min(gradient @ (free - point.free), 0)
        trial = objective.at(free, point, min(max(-1e-4 * slope, INNER_TOLERANCE), 1e-3))
        if trial.nll <= point.nll + 1e-4 * slope + 1e-7:
            return trial
        rise = trial.nll - point.nll - slope
        step = step * np.clip(-slope / (2 * rise), 0.1, 0.5)
    return None
