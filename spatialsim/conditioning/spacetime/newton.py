"""The joint density of the tows, the landings and the unknowns, and its local approximation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.precision import Precision
from spatialsim.conditioning.spacetime.prior import Prior
from spatialsim.conditioning.spacetime.problem import PatchModel, Predictions
from spatialsim.conditioning.spacetime.tows import Misfit, TowLikelihood, Tows

MOST_HALVINGS = 10
LONGEST_STEP = 3.0  # in any patch's parameter


class Shifts(NamedTuple):
    """Added to the logs that the centre predicts, so that they stand for the posterior's.
    tows: [tow, group]. landings: [area, year]."""

    tows: Array
    landings: Array


class Point(NamedTuple):
    """landings_misfit: [area, year], in standard deviations. nll includes the prior."""

    whitened: Array
    parameters: Array
    predictions: Predictions
    misfit: Misfit
    landings_misfit: Array
    nll: float


@dataclass(frozen=True, eq=False)
class Joint:
    """The density at given hyperparameters, dispersion and shifts."""

    model: PatchModel
    tows: Tows
    prior: Prior
    likelihood: TowLikelihood
    shifts: Shifts
    landings_log_sd: float

    def parameters(self, whitened: Array) -> Array:
        return np.asarray(self.model.base + self.prior.mean + self.prior.parameters(whitened))

    def landed(self, predictions: Predictions) -> Array:
        """[area, draw, year]"""
        landed = np.tensordot(self.model.landings.members, predictions.landings, 1)
        return np.asarray(landed + 1e-300)

    def at(self, whitened: Array) -> Point:
        parameters, given = self.parameters(whitened[None]), self.model.landings.totals
        predictions = self.model.predict(parameters)
        log_means = self.tows.log_means(predictions.log_density[:, 0])
        misfit = self.likelihood.misfit(log_means + self.shifts.tows)
        errors = np.log(self.landed(predictions)[:, 0] / np.where(given > 0, given, 1))
        errors = (errors + self.shifts.landings) * (given > 0) / self.landings_log_sd
        nll = misfit.nll + (errors**2).sum() / 2 + whitened @ whitened / 2
        return Point(whitened, parameters, predictions, misfit, errors, float(nll))

    def descend(self, point: Point, step: Array) -> Point:
        """As far along a step as lowers the nll."""
        longest = np.abs(self.prior.parameters(step[None])).max()
        length = min(1.0, LONGEST_STEP / max(longest, 1e-12))
        for _ in range(MOST_HALVINGS):
            with np.errstate(all="ignore"):
                trial = self.at(point.whitened + length * step)
            if trial.nll < point.nll:
                return trial
            length /= 2
        return point


class Approximation:
    """The normal approximation about a point, with the model taken as linear in its logs."""

    def __init__(self, joint: Joint, point: Point) -> None:
        self._joint, self._point, prior = joint, point, joint.prior
        derivatives = joint.model.derivatives(point.parameters)
        patches, parameters, years, groups = derivatives.log_density.shape
        self._shape = patches, years, groups
        self._jacobian = derivatives.log_density.reshape(patches, parameters, -1)

        hessians = self._by_patch_and_year(point.misfit.hessians())
        weighted = hessians @ derivatives.log_density.transpose(0, 2, 3, 1)
        by_patch = self._jacobian @ weighted.reshape(patches, -1, parameters)

        given, members = joint.model.landings
        landed = joint.landed(point.predictions)[:, 0]
        by_column = derivatives.landings.swapaxes(1, 2) @ prior.loading.T
        rows = [np.zeros((0, prior.size))]
        for inside, total, is_given in zip(members, landed, given > 0, strict=True):
            if is_given.any():
                in_logs = inside[:, None, None] * by_column[:, is_given] / total[is_given, None]
                rows.append(prior.gather(in_logs) / joint.landings_log_sd)
        self._rows = np.concatenate(rows)
        self.precision = Precision(prior, prior.loading @ by_patch @ prior.loading.T, self._rows)

    def _by_patch_and_year(self, by_tow: Array) -> Array:
        tows = self._joint.tows
        sums = np.zeros((*self._shape[:2], *by_tow.shape[1:]))
        np.add.at(sums, (tows.patch, tows.year), by_tow)
        return sums

    def _pulled_back(self, slopes: Array, landings: Array) -> Array:
        """[draw, unknown], from slopes in the log means [tow, draw, group] and misfits of the
        landings [draw, landing]."""
        prior, summed = self._joint.prior, self._by_patch_and_year(slopes).swapaxes(1, 2)
        by_parameter = summed.reshape(*summed.shape[:2], -1) @ self._jacobian.swapaxes(1, 2)
        return np.asarray(prior.gather(by_parameter @ prior.loading.T) + landings @ self._rows)

    def at_tows(self, deviations: Array) -> Array:
        """The changes in the log means [tow, draw, group] that the linear model gives."""
        changes = self._joint.prior.parameters(deviations) @ self._jacobian
        tows = self._joint.tows
        return np.asarray(
            changes.reshape(*changes.shape[:2], *self._shape[1:])[tows.patch, :, tows.year]
        )

    def newton_step(self) -> tuple[Array, float]:
        """The step [unknown], and the fall in the nll that it promises."""
        point, is_given = self._point, self._joint.model.landings.totals > 0
        gradient = point.whitened + self._pulled_back(
            point.misfit.slope[:, None], point.landings_misfit[is_given][None]
        )
        step = -self.precision.solve(gradient)[0]
        return step, float(-gradient[0] @ step / 2)

    def deviations(self, random: np.random.Generator, draws: int) -> tuple[Array, Array]:
        """Posterior draws about the centre [draw, unknown], by solves with a perturbed prior and
        data. And the centres that data simulated from the prior would have given."""
        from_prior = self._joint.prior.noise(random, draws)
        from_data = self._pulled_back(
            self._point.misfit.noise(random, draws),
            random.standard_normal((draws, len(self._rows))),
        )
        deviations = self.precision.solve(from_prior + from_data)
        return deviations, from_prior - deviations
