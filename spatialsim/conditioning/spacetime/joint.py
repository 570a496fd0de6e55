"""The joint density of the unknowns and the data, at given hyperparameters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.prior import Prior
from spatialsim.conditioning.spacetime.problem import PatchModel
from spatialsim.conditioning.spacetime.tows import TowLikelihood

TINY = 1e-30  # keeps the log of an empty patch finite
PAIRS_AT_ONCE = 4  # of opposite draws, on a ground with few patches
FEW_PATCHES = 100


class LogPredictions(NamedTuple):
    """The logs of what the data should be, or slopes in those.

    tows: [..., pool, group], of the pooled tows' mean counts. sums: [..., observation].
    """

    tows: Array
    sums: Array

    def plus(self, other: "LogPredictions") -> "LogPredictions":
        return LogPredictions(self.tows + other.tows, self.sums + other.sums)


class Evaluation(NamedTuple):
    """The model at some unknowns. predicted: the model's [patch, draw, year, kind]. pull_back: from
    slopes in the `logs` to slopes in the unknowns [draw, unknown]."""

    predicted: Array
    logs: LogPredictions
    pull_back: Callable[[LogPredictions], Array]


class Correction(NamedTuple):
    """What moves the minimum from the posterior's mode to its mean.

    shift: is added to the logs.
    tilt: [unknown], is added to the unknowns where they meet the prior.
    tilt_logs: what that would add to the logs, where they meet the data.
    """

    shift: LogPredictions
    tilt: Array
    tilt_logs: LogPredictions


class JointDensity:
    """`pools` are the model's tows by patch and occasion, and pool_of_tow is [tow]."""

    def __init__(
        self, model: PatchModel, prior: Prior, dispersion: Array, trust: Array, slack: float
    ) -> None:
        """slack: a multiplier of the errors of the sums."""
        self.model = model
        self.prior = prior
        self.pools, self.pool_of_tow = model.tows.pooled(trust)
        self.likelihood = TowLikelihood(self.pools, dispersion)
        self.whitening = model.sums.whitening() / slack
        groups = self.pools.counts.shape[1]
        self.multiplier_count = len(self.pools.occasions.year) * groups
        self.multiplier_of = groups * self.pools.occasion[:, None] + np.arange(groups)

    @property
    def pairs_at_once(self) -> int:
        """Several are quicker on a small ground, and would only take memory on a large one."""
        return PAIRS_AT_ONCE if len(self.model.patches) <= FEW_PATCHES else 1

    def no_correction(self) -> Correction:
        shift = LogPredictions(
            np.zeros(self.pools.counts.shape), np.zeros(len(self.model.sums.year))
        )
        return Correction(shift, tilt=np.zeros(self.prior.size), tilt_logs=shift)

    def parameters(self, unknowns: Array) -> Array:
        """The patches' parameters [patch, draw, parameter], for unknowns [draw, unknown]."""
        return np.asarray(self.model.base + self.prior.parameters(unknowns))

    def powers(self, unknowns: Array) -> Array:
        """The powers to which the sums are raised: [draw, observation]."""
        return np.exp(self.prior.offsets("powers", unknowns, len(self.model.sums.year)))

    def evaluate(self, unknowns: Array) -> Evaluation:
        """Evaluates the model for unknowns [draw, unknown]."""
        pools = self.pools
        sums = self.model.sums
        predicted, to_parameters = self.model.predict(self.parameters(unknowns))
        patches, draws, years, kinds = predicted.shape
        cell = (pools.patch * years + pools.year)[:, None] * kinds + pools.kinds[pools.survey]
        at_pools = predicted.swapaxes(0, 1).reshape(draws, -1)[:, cell] + TINY
        totals = sums.of(predicted) + TINY
        multipliers = self.prior.offsets("tows", unknowns, self.multiplier_count)
        powers = self.powers(unknowns)
        log_totals = powers * np.log(totals)
        logs = LogPredictions(
            tows=np.log(at_pools * pools.area[:, None]) + multipliers[:, self.multiplier_of],
            sums=log_totals + self.prior.offsets("sums", unknowns, len(sums.year)),
        )

        def pull_back(slopes: LogPredictions) -> Array:
            by_cell = added_up(slopes.tows / at_pools, into=cell, size=patches * years * kinds)
            in_predicted = by_cell.reshape(draws, patches, -1).swapaxes(0, 1)
            by_member = sums.members.T[:, None] * (slopes.sums * powers / totals)
            in_predicted = in_predicted + added_up(
                by_member.reshape(patches * draws, -1),
                into=sums.year * kinds + sums.kind,
                size=years * kinds,
            ).reshape(in_predicted.shape)
            in_parameters = to_parameters(in_predicted.reshape(predicted.shape))
            in_multipliers = added_up(slopes.tows, self.multiplier_of, self.multiplier_count)
            return np.asarray(
                self.prior.gathered(self.prior.along_directions(in_parameters))
                + self.prior.from_offsets("tows", in_multipliers)
                + self.prior.from_offsets("sums", slopes.sums)
                + self.prior.from_offsets("powers", slopes.sums * log_totals)
            )

        return Evaluation(predicted, logs, pull_back)

    def sum_slopes(self, gaps: Array) -> Array:
        """The slopes of the nll, for gaps [..., observation] between the logs of the sums and of
        the data."""
        return np.asarray(gaps @ self.whitening.T @ self.whitening)

    def nll(self, unknowns: Array, correction: Correction) -> tuple[float, Array]:
        """The nll and its gradient, for one set of unknowns [unknown]."""
        found = self.evaluate(unknowns[None])
        logs = found.logs.plus(correction.shift).plus(correction.tilt_logs)
        of_prior, gradient = self.prior.nll(unknowns + correction.tilt)
        misfit = self.likelihood.misfit(logs.tows[0])
        gaps = logs.sums[0] - np.log(self.model.sums.given)
        slopes = self.sum_slopes(gaps)
        gradient += found.pull_back(LogPredictions(misfit.slope[None], slopes[None]))[0]
        return float(of_prior + misfit.nll + gaps @ slopes / 2), gradient


def added_up(values: Array, into: Array, size: int) -> Array:
    """Values [any, ...] added up as [any, size], by their places `into` [...]."""
    count = into.size
    adding = sparse.csr_array((np.ones(count), (into.ravel(), np.arange(count))), (size, count))
    return np.asarray((adding @ values.reshape(len(values), count).T).T)
