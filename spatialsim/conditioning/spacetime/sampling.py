"""Draws from a fit's posterior, each of which itself fits the data.

Gaussian draws are straight, and the model bends. So a draw's sums, such as the surveys' totals,
would stray from the data, and the further the wider the posterior is. Each draw is therefore moved
by the least that gives it the sums that it would have in a model with no bends.
"""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.curvature import Curvature
from spatialsim.conditioning.spacetime.joint import JointDensity
from spatialsim.conditioning.spacetime.state import SpacetimeFit
from spatialsim.conditioning.spacetime.threads import each

MOST_MOVES = 25
CLOSE_ENOUGH = 0.01  # the root mean square gap in the sums, in their standard errors
MOVES_REMEMBERED = 6


class AntitheticDraws(NamedTuple):
    """Draws in opposite pairs. draws: [draw, unknown], in which each is followed by its
    opposite."""

    joint: JointDensity
    draws: Array


def _deviations(
    joint: JointDensity, curvature: Curvature, random: np.random.Generator, pairs: int
) -> Array:
    size = joint.prior.size
    deviations = curvature.spread(random.standard_normal((pairs, size)))
    for block in joint.prior.blocks.values():
        if block.term.unseen_sd:
            # The other unknowns follow it, as the data require.
            place = block.unknowns.start
            ridge = curvature.solve(np.eye(1, size, place)[0])
            errors = block.term.unseen_sd * random.standard_normal(pairs)
            deviations += np.outer(errors, ridge / ridge[place])
    return np.stack([deviations, -deviations], axis=1).reshape(-1, size)


def _anderson(tried: list[Array], gaps: list[Array]) -> Array:
    """The next trial of a fixed-point iteration, from its last few [observation] and their gaps
    (Walker and Ni 2011, SIAM Journal on Numerical Analysis 49)."""
    steps = np.diff(tried[-MOVES_REMEMBERED - 1 :], axis=0)
    changes = np.diff(gaps[-MOVES_REMEMBERED - 1 :], axis=0)
    weights = np.linalg.lstsq(changes.T, gaps[-1], rcond=1e-6)[0]
    return np.asarray(tried[-1] + gaps[-1] - weights @ (steps + changes))


class _Projection:
    """It works in whitened gaps, and moves the unknowns by the Kalman gain."""

    def __init__(self, joint: JointDensity, curvature: Curvature) -> None:
        self._joint = joint
        slopes = joint.whitening @ curvature.sum_slopes
        self._gain = curvature.solve(slopes)
        self._response = self._gain @ slopes.T

    def _gaps(self, draws: Array, targets: Array) -> Array:
        """The part of them that the unknowns can take up is all that a move closes."""
        with np.errstate(all="ignore"):
            logs = self._joint.evaluate(draws).logs.sums
        return np.asarray(np.nan_to_num(targets - logs, nan=1e3) @ self._joint.whitening.T)

    def moved(self, draws: Array, targets: Array) -> Array:
        """The draws [draw, unknown], with sums whose logs are near the targets [draw, sum]."""
        best = np.zeros(targets.shape)
        least = np.full(len(draws), np.inf)
        tried: list[list[Array]] = [[] for _ in draws]
        gaps: list[list[Array]] = [[] for _ in draws]
        trials = best.copy()
        for _ in range(MOST_MOVES):
            found = self._gaps(draws + trials @ self._gain, targets)
            found += trials @ self._response - trials
            sizes = np.sqrt((found**2).mean(axis=1))
            for draw, size in enumerate(sizes):
                if size < 2 * least[draw]:
                    tried[draw].append(trials[draw].copy())
                    gaps[draw].append(found[draw])
                    if size < least[draw]:
                        best[draw] = trials[draw]
                        least[draw] = size
                    trials[draw] = _anderson(tried[draw], gaps[draw])
                else:
                    trials[draw] = (trials[draw] + 2 * best[draw]) / 3
            if least.max() < CLOSE_ENOUGH:
                break
        return np.asarray(draws + best @ self._gain)


def sample(fit: SpacetimeFit, random: np.random.Generator, pairs: int) -> AntitheticDraws:
    """Draws from a fit's posterior. pairs: in fours."""
    joint = fit.joint()
    centre = joint.prior.unknowns(fit.values)
    correction = fit.correction or joint.no_correction()
    curvature = Curvature(joint, centre, correction)
    deviations = _deviations(joint, curvature, random, pairs)
    if not len(fit.model.sums.year):
        return AntitheticDraws(joint, centre + deviations)
    targets = joint.evaluate(centre[None]).logs.sums + correction.shift.sums
    targets = targets + deviations @ curvature.sum_slopes.T
    exact = slice(fit.model.sums.exact)
    targets[:, exact] = np.log(fit.model.sums.given[exact])
    projection = _Projection(joint, curvature)
    del curvature
    batches = np.split(np.arange(2 * pairs), pairs // joint.pairs_at_once)
    moved = each(
        lambda batch: projection.moved(centre + deviations[batch], targets[batch]), batches
    )
    return AntitheticDraws(joint, np.vstack(moved))
