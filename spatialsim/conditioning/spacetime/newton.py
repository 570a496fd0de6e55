"""The mean nll over a cloud of draws, and the normal approximation that gives the cloud."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.precision import Precision
from spatialsim.conditioning.spacetime.prior import Prior
from spatialsim.conditioning.spacetime.problem import PatchModel, Sums
from spatialsim.conditioning.spacetime.threads import each
from spatialsim.conditioning.spacetime.tows import Misfit, TowLikelihood, Tows

MOST_HALVINGS = 8
PATCHES = 16  # at once, which fit the cache
LONGEST_STEP = 3.0  # in any patch's parameter
AVERAGE_SD = 0.03  # to which a centred field's average is held, as a share of its prior sd


class Cloud(NamedTuple):
    """Draws, as departures from a centre in the parameters. offsets: [patch, draw, parameter].

    typical: [patch, 1, parameter], where the model is taken as linear. A rate's slope in its log
    is the rate, so the mean slope over the draws is near that at their mean rates.
    """

    offsets: Array
    typical: Array

    @classmethod
    def of(cls, offsets: Array) -> "Cloud":
        return cls(offsets, special.logsumexp(offsets, 1, b=1 / offsets.shape[1], keepdims=True))

    @classmethod
    def point(cls, model: PatchModel) -> "Cloud":
        """The centre alone."""
        return cls.of(np.zeros((len(model.patches), 1, len(model.base))))


class Point(NamedTuple):
    """A cloud about the centre `whitened`.

    parameters [patch, draw, parameter], log_density (as in `Predictions`), log_means [tow, draw,
    group] and misfits are the draws'. typical: the parameters at which `summed` [observation] is
    taken; `shift` is what the draws add to its log. nll: with the prior.
    """

    whitened: Array
    parameters: Array
    log_density: Array
    log_means: Array
    misfits: list[Misfit]
    typical: Array
    summed: Array
    shift: Array
    row_misfits: Array
    nll: float


@dataclass(frozen=True, eq=False)
class Joint:
    """The density of the tows, the sums and the unknowns, at given hyperparameters. `whitening` is
    that of the sums."""

    model: PatchModel
    tows: Tows
    prior: Prior
    likelihood: TowLikelihood
    sums: Sums
    whitening: Array
    calibration: float

    def parameters(self, whitened: Array) -> Array:
        return np.asarray(self.model.base + self.prior.mean + self.prior.parameters(whitened))

    def at(self, whitened: Array, cloud: Cloud, shift: Array | None = None) -> Point:
        """Each draw is judged by the tows. Effort could be bent to take the landings in any, so
        only their mean is judged by the sums."""
        centre = self.parameters(whitened[None])
        parameters = centre + np.concatenate([cloud.typical, cloud.offsets], axis=1)
        predictions = self.model.predict(parameters)
        log_density = predictions.log_density[:, 1:]
        summed = self.sums.by_patch(predictions.sums).sum(axis=0) + 1e-300
        log_means = self.tows.log_means(log_density) + self.calibration
        misfits = each(self.likelihood.misfit, log_means.swapaxes(0, 1))
        if shift is None:
            shift = np.log(summed[1:] / summed[0]).mean(axis=0)
        errors = np.log(summed[0] / self.sums.given) + shift
        row_misfits = np.concatenate(
            [self.prior.averages @ whitened / AVERAGE_SD, self.whitening @ errors]
        )
        of_tows = np.mean([misfit.nll for misfit in misfits])
        return Point(
            whitened=whitened,
            parameters=parameters[:, 1:],
            log_density=log_density,
            log_means=log_means,
            misfits=misfits,
            typical=parameters[:, :1],
            summed=summed[0],
            shift=shift,
            row_misfits=row_misfits,
            nll=float(of_tows + (row_misfits @ row_misfits + whitened @ whitened) / 2),
        )

    def tow_slopes(self, point: Point) -> Array:
        """Of each draw's nll of the tows: [draw, unknown]."""
        by_tow = np.stack([misfit.slope for misfit in point.misfits], axis=1)
        in_log_density = self.tows.summed(by_tow, point.log_density.shape)
        return self.prior.pulled_back(self.model.pulled_back(point.parameters, in_log_density))


class Ridges(NamedTuple):
    """covariances: [level, unknown], of each level with all the unknowns. places: [level], of the
    levels among those."""

    covariances: Array
    places: Array

    @property
    def covariance(self) -> Array:
        return self.covariances[:, self.places]

    def only(self, kept: Array) -> "Ridges":
        return Ridges(self.covariances[kept], self.places[kept])

    def along(self, changes: Array) -> Array:
        """How all unknowns [..., unknown] follow these changes in the levels [..., level]."""
        return np.asarray(changes @ np.linalg.inv(self.covariance) @ self.covariances)

    def held(self, deviations: Array) -> Array:
        """The same [draw, unknown], given that the levels do not change."""
        return np.asarray(deviations - self.along(deviations[:, self.places]))


class Approximation:
    """The normal approximation of the posterior, with the model taken as linear in its logs."""

    def __init__(self, joint: Joint, point: Point) -> None:
        self._joint, prior = joint, joint.prior
        derivatives = joint.model.derivatives(point.typical)
        patches, parameters, occasions, groups = derivatives.log_density.shape
        self._shape = patches, occasions, groups
        self._jacobian = derivatives.log_density.reshape(patches, parameters, -1)

        self._misfit = Misfit.mean(point.misfits)
        hessians = joint.tows.summed(self._misfit.hessians(), (patches, groups, occasions, groups))

        def by_column(batch: slice) -> Array:
            slopes = prior.loading @ self._jacobian[batch]
            by_year = slopes.reshape(len(slopes), -1, occasions, groups).transpose(0, 2, 3, 1)
            weighted = hessians[batch].swapaxes(1, 2) @ by_year
            return np.asarray(slopes @ weighted.reshape(len(slopes), occasions * groups, -1))

        batches = [slice(first, first + PATCHES) for first in range(0, patches, PATCHES)]
        by_patch = np.concatenate(each(by_column, batches))

        in_logs = joint.sums.by_patch(derivatives.sums) / point.summed @ joint.whitening.T
        of_sums = prior.pulled_back(in_logs.swapaxes(1, 2))
        self._rows = np.concatenate([prior.averages / AVERAGE_SD, of_sums])
        self.precision = Precision(prior, by_patch, self._rows)

    def perturbations(self, random: np.random.Generator, draws: int) -> tuple[Array, Array]:
        """Random slopes [draw, unknown] of the prior, and of the prior and the data together.
        Solving with the second gives posterior draws about the centre."""
        prior, (patches, occasions, groups) = self._joint.prior, self._shape
        from_prior = prior.noise(random, draws)
        slopes = self._joint.tows.summed(
            self._misfit.noise(random, draws), (patches, draws, occasions, groups)
        )
        from_tows = prior.pulled_back(slopes.reshape(patches, draws, -1) @ self._jacobian.mT)
        from_rows = random.standard_normal((draws, len(self._rows))) @ self._rows
        return from_prior, from_prior + from_tows + from_rows

    def gradient(self, point: Point, tow_slopes: Array) -> Array:
        """Of the nll, at a point with the same centre and typical parameters: [unknown]."""
        return np.asarray(point.whitened + tow_slopes.mean(axis=0) + point.row_misfits @ self._rows)

    def linear_tow_slopes(self, deviations: Array) -> Array:
        """What `Joint.tow_slopes` would gain at these deviations, if the model were linear."""
        from_rows = deviations @ self._rows.T @ self._rows
        return np.asarray(self.precision.times(deviations) - deviations - from_rows)

    def descend(self, point: Point, cloud: Cloud, step: Array, ridges: Ridges) -> Point:
        """As far along a step as lowers the nll.

        The landings are a narrow valley, so the path is bent to stay in it, with the levels held.
        """
        joint, shift = self._joint, point.shift
        longest = np.abs(joint.prior.parameters(step[None])).max()
        length, bend = min(1.0, LONGEST_STEP / max(longest, 1e-12)), None
        for _ in range(MOST_HALVINGS):
            with np.errstate(all="ignore"):
                moved = length * step + (0 if bend is None else length**2 * bend)
                trial = joint.at(point.whitened + moved, cloud, shift)
                strayed = trial.row_misfits - point.row_misfits - self._rows @ moved
                if bend is None and 1 < strayed @ strayed < np.inf:
                    back = self.precision.solve((strayed @ self._rows)[None])
                    bend = -ridges.held(back)[0] / length**2
                    bent = joint.at(trial.whitened + length**2 * bend, cloud, shift)
                    trial = bent if bent.nll < trial.nll else trial
            if trial.nll < point.nll:
                return trial
            length /= 2
        return point
