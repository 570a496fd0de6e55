"""From the posterior's mode to its mean.

The mode of a sum of lognormal fields lies well below its mean, and it favours any level that lets
the fields chase the noise. At the mean, the nll's gradient averages zero over the posterior. That
average differs from the gradient at the centre in two ways, which opposite draws measure. The
model's bends *shift* what it predicts, and the changes in its slopes *tilt* the nll.

The levels, such as that of mortality, lie along long and curved ridges, and exact sums make steep
walls. Either would make random draws far too noisy. So each ridge has a pair of its own, one more
pair crosses the walls, and the random pairs keep off both. The tilt is kept as the move that it
causes. As a slope, it would point along a ridge only where it was measured, and could drive the
fit away.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.curvature import Curvature
from spatialsim.conditioning.spacetime.joint import (
    PAIRS_AT_ONCE,
    Correction,
    JointDensity,
    LogPredictions,
)
from spatialsim.conditioning.spacetime.threads import each

LARGEST_SHIFT = 1.5  # in the log, from any one pair of draws
NUDGE = 1e-3
SHORT_STEP = 0.2  # the share of a draw over which the change in the slopes is measured


class _Measured(NamedTuple):
    """Sums over some pairs. slope: [unknown], the tilt's."""

    shift: LogPredictions
    slope: Array
    stock_variance: Array
    tow_logs: Array


class Probes(NamedTuple):
    """What a few draws show of the posterior's skew. stock_variance: [year], of the log of the
    whole stock. tow_logs: [draw, pool, group], of a few draws."""

    correction: Correction
    stock_variance: Array
    tow_logs: Array


def log_stock(joint: JointDensity, predicted: Array) -> Array:
    """The log of the whole stock [draw, year], for predictions [patch, draw, year, kind]."""
    return np.asarray(np.log(np.tensordot(joint.model.patches.area, predicted[..., 0], 1)))


def blended(first: Correction, second: Correction, share: float) -> Correction:
    """A blend of two corrections, with this share of the second."""

    def between(one: Array, other: Array) -> Array:
        return np.asarray(one + share * (other - one))

    return Correction(
        shift=LogPredictions(*map(between, first.shift, second.shift)),
        tilt=between(first.tilt, second.tilt),
        tilt_logs=LogPredictions(*map(between, first.tilt_logs, second.tilt_logs)),
    )


def _directions(joint: JointDensity, curvature: Curvature) -> tuple[Array, Array]:
    """Two sets of orthonormal directions [any, unknown] among the standard normals. The first spans
    the errors of the exact sums, and the second the levels' ridges."""
    levels = [
        place
        for block in joint.prior.acting_on("patches")
        if len(block.term.labels) == 1 and block.term.places is None
        for place in range(block.unknowns.start, block.unknowns.stop)
    ]
    units = np.equal.outer(levels, np.arange(joint.prior.size)).astype(float)
    exact = joint.model.sums.exact
    slopes = np.vstack([curvature.sum_slopes[:exact], units])
    directions = np.linalg.qr(curvature.gather(slopes).T)[0].T
    return directions[:exact], directions[exact:]


class _Prober:
    def __init__(self, joint: JointDensity, centre: Array, so_far: Correction) -> None:
        self._joint = joint
        self._centre = centre
        self._logs = LogPredictions(*(logs[0] for logs in joint.evaluate(centre[None]).logs))
        self._tow_logs = self._logs.tows + so_far.shift.tows
        self._tow_slopes = joint.likelihood.misfit(self._tow_logs).slope

    def slopes_along(self, direction: Array) -> LogPredictions:
        nudged = self._joint.evaluate(self._centre + NUDGE * direction[None]).logs
        pairs = zip(nudged, self._logs, strict=True)
        return LogPredictions(*((after[0] - before) / NUDGE for after, before in pairs))

    def _tilts(self, both_ways: Array) -> Array:
        """The tilts of the gradient [draw, unknown]."""
        joint = self._joint
        near = joint.evaluate(self._centre + SHORT_STEP * both_ways)
        moved = [joint.likelihood.misfit(self._tow_logs + way) for way in _odd(near.logs.tows)]
        changes = LogPredictions(
            tows=np.array([misfit.slope for misfit in moved]) - self._tow_slopes,
            sums=joint.sum_slopes(_odd(near.logs.sums)),
        )
        return np.asarray(near.pull_back(changes) / SHORT_STEP**2)

    def measure(self, deviations: Array, weights: Array) -> _Measured:
        """Measures the skew, for deviations [pair, unknown] and weights [pair]."""
        both_ways = np.vstack([deviations, -deviations])
        tilt = weights @ _even(self._tilts(both_ways))
        far = self._joint.evaluate(self._centre + both_ways)
        shifts = [
            LARGEST_SHIFT * np.tanh((_even(drawn) - central) / LARGEST_SHIFT)
            for drawn, central in zip(far.logs, self._logs, strict=True)
        ]
        shift = LogPredictions(*(np.tensordot(weights, by_pair, 1) for by_pair in shifts))
        changes = _odd(log_stock(self._joint, far.predicted))[: len(weights)]
        return _Measured(shift, tilt, weights @ changes**2, far.logs.tows)


def _even(both_ways: Array) -> Array:
    """The mean of each pair."""
    return np.asarray(np.mean(np.split(both_ways, 2), axis=0))


def _odd(both_ways: Array) -> Array:
    """The changes that a model with no bends would give, for each of a pair."""
    forth, back = np.split(both_ways, 2)
    return np.asarray(np.concatenate([forth - back, back - forth]) / 2)


def probe(
    joint: JointDensity, centre: Array, curvature: Curvature, normals: Array, so_far: Correction
) -> Probes:
    """Probes the posterior with pairs of draws. normals: [pair, unknown]. A few go unused, if that
    fills the last batch exactly."""
    stiff, ridges = _directions(joint, curvature)
    own_pairs = np.vstack([normals[0] @ stiff.T @ stiff, ridges])
    normals = normals[(len(normals) + len(own_pairs)) % joint.pairs_at_once :]
    normals = normals - normals @ stiff.T @ stiff - normals @ ridges.T @ ridges
    deviations = curvature.spread(np.vstack([normals, own_pairs]))
    weights = np.append(np.full(len(normals), 1 / len(normals)), np.ones(len(own_pairs)))
    prober = _Prober(joint, centre, so_far)
    batches = np.split(np.arange(len(weights)), len(weights) // joint.pairs_at_once)
    found = each(lambda batch: prober.measure(deviations[batch], weights[batch]), batches)
    shifts, slopes, variances, tow_logs = zip(*found, strict=True)
    tilt = curvature.solve(np.sum(slopes, axis=0))
    correction = Correction(
        reduce(LogPredictions.plus, shifts), tilt, tilt_logs=prober.slopes_along(tilt)
    )
    return Probes(
        correction,
        np.sum(variances, axis=0),
        np.vstack(tow_logs[: PAIRS_AT_ONCE // joint.pairs_at_once]),
    )
