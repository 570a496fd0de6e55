"""The fit: steps that lower the mean nll over a cloud of posterior draws.

The mode of a sum of lognormal fields lies well below its mean, and it favours any level that lets
the fields chase the noise. The mean nll over draws, which is a variational bound, has neither
fault. The draws come from the Gauss-Newton precision, and always from the same noise, so that the
rounds settle on one answer. One more factor makes the draws' catch, over all tows, weigh what was
caught, which real tows' heavy tails would otherwise spoil.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime import hyperparameters
from spatialsim.conditioning.spacetime.hyperparameters import Evidence, Hyperparameters
from spatialsim.conditioning.spacetime.newton import Approximation, Cloud, Point, Ridges
from spatialsim.conditioning.spacetime.state import Fit, Unsettled
from spatialsim.conditioning.spacetime.tows import next_dispersion

FIRST_SLACKS = 10, 6, 4, 2  # a cold start tightens the landings, to get round the bend
FEWEST_LEARNING_ROUNDS = 4  # from a cold start
SETTLED_ERRORS = 0.4  # the step of any hyperparameter or level, in its standard errors
NEGLIGIBLE_ERRORS = 0.1  # a change in the stock, in its standard errors
LEAST_LEVEL_ERROR = 0.02  # in the log; a level need not settle more finely than if it had this
IDLE_ERRORS = 1.0  # a hyperparameter's, once its steps no longer move the stock
SETTLED_NLL = 0.005  # for each unknown
LONGEST_LEVEL_STEP, MOST_LEVEL_GAIN = 0.25, 2.0  # the first is in the log
CALIBRATION_GAIN, LONGEST_CALIBRATION_STEP = 0.7, 0.2

Progress = Callable[[str], None]


class Effort(NamedTuple):
    """How hard to try. The hyperparameters are learnt until they settle, or for `learning_rounds`.
    Then they are held, and the rounds go on until the levels settle too, and no year's mean density
    changes by `settled_change` in the log. pairs: of opposite draws in the cloud. `noise` seeds
    them; it is changed only to measure what it does."""

    learning_rounds: int
    settled_change: float
    most_rounds: int = 30
    pairs: int = 6
    noise: int = 1


def _approach(fit: Fit, slack: float) -> Fit:
    """A Newton step alone, with the levels held."""
    joint = fit.joint(slack)
    point = joint.at(joint.prior.whiten(fit.values), fit.cloud)
    around = Approximation(joint, point)
    gradient = around.gradient(point, joint.tow_slopes(point))
    solved = around.precision.solve(np.vstack([-gradient, joint.prior.level_units()]))
    ridges = Ridges(solved[1:], joint.prior.levels)
    moved = around.descend(point, fit.cloud, ridges.held(solved[:1])[0], ridges)
    return replace(fit, values=joint.prior.values(moved.whitened))


class _Round:
    """New draws, a Newton step in the fields, one in the levels, and then all else."""

    def __init__(self, fit: Fit, effort: Effort) -> None:
        self._fit, self._solved = fit, dict(fit.solved)
        joint = self._joint = fit.joint()
        prior, self._centre = joint.prior, joint.prior.whiten(fit.values)
        self._around = Approximation(joint, joint.at(self._centre, fit.cloud))

        random = np.random.default_rng(effort.noise)
        from_prior, perturbations = self._around.perturbations(random, effort.pairs)
        solved = self._solve("draws", np.vstack([perturbations, prior.level_units()]))
        deviations, ridges = np.split(solved, [effort.pairs])
        self._simulated_centres = from_prior - deviations
        self._ridges = Ridges(ridges, prior.levels)
        self._is_learnt = np.array(
            [level_kind.is_learnt for level_kind in prior.kinds_of_level], bool
        )
        # The levels are held, since a few straight draws along their long ridges would stray.
        self._deviations = self._ridges.held(deviations)
        offsets = prior.parameters(np.vstack([self._deviations, -self._deviations]))
        self._cloud = fit.cloud._replace(offsets=offsets)

    def _solve(self, name: str, right: Array) -> Array:
        prior = self._joint.prior
        start = prior.whiten(self._solved[name]) if name in self._solved else None
        found = self._around.precision.solve(right, start)
        self._solved[name] = prior.values(found)
        return found

    def _step_in_fields(self) -> tuple[Point, float]:
        """And the fall in the nll that it promised and did not give."""
        point = self._joint.at(self._centre, self._cloud)
        gradient = self._around.gradient(point, self._joint.tow_slopes(point))
        step = self._ridges.held(self._around.precision.solve(-gradient[None]))[0]
        moved = self._around.descend(point, self._cloud, step, self._ridges)
        return moved, float(-gradient @ step / 2 - (point.nll - moved.nll))

    def _hyperparameters(self, point: Point, tow_slopes: Array) -> Hyperparameters:
        fit, prior = self._fit, self._joint.prior
        forth, back = np.split(tow_slopes, 2)
        of_curvature = (forth - back) / 2 - self._around.linear_tow_slopes(self._deviations)
        pulls = hyperparameters.stretched(fit.hyper, prior, point.whitened)
        responses, narrowing = np.split(
            self._solve("hyperparameters", np.vstack([pulls, of_curvature])), [len(pulls)]
        )
        evidence = Evidence(
            centre=point.whitened[None],
            simulated_centres=self._simulated_centres,
            deviations=self._deviations,
            narrowing=self._ridges.held(narrowing),
        )
        return hyperparameters.improved(
            fit.hyper, prior, evidence, pulls, responses, fit.model.patches
        )

    def _step_in_levels(self, fit: Fit, point: Point, tow_slopes: Array) -> tuple[Fit, Point]:
        """It follows the fields' step, since their slopes at a stale centre would swamp it."""
        prior, is_learnt = self._joint.prior, self._is_learnt
        learnt = self._ridges.only(is_learnt)
        ridges = learnt._replace(covariances=self._ridges.only(~is_learnt).held(learnt.covariances))
        prior_sds = prior.level_sds[is_learnt]
        proposed = -ridges.covariances @ self._around.gradient(point, tow_slopes)
        pace = fit.level_pace.after(proposed, np.linalg.inv(ridges.covariance), MOST_LEVEL_GAIN)
        longest = np.abs(pace.gain * proposed * prior_sds).max()
        step = ridges.along(pace.gain * proposed / max(longest / LONGEST_LEVEL_STEP, 1))
        sds = np.maximum(np.sqrt(ridges.covariance.diagonal()), LEAST_LEVEL_ERROR / prior_sds)
        errors = float(np.abs(proposed / sds).max())
        fit = replace(fit, level_pace=pace, unsettled=fit.unsettled._replace(levels=errors))
        return fit, self._around.descend(point, self._cloud, step, self._ridges)

    def take(self, learns: bool) -> tuple[Fit, Array]:
        """Also gives the log of what towing the whole ground would catch: [draw, occasion]."""
        fit, joint, tows = self._fit, self._joint, self._fit.tows
        point, unmet = self._step_in_fields()
        fit = replace(fit, unsettled=Unsettled(levels=0.0, nll=unmet / joint.prior.size))
        has_levels = self._is_learnt.any()
        tow_slopes = joint.tow_slopes(point) if learns or has_levels else np.zeros(0)
        hyper = fit.hyper
        if learns:
            one_draw_each = np.arange(len(tows)), np.arange(len(tows)) % len(point.misfits)
            dispersion = next_dispersion(tows, point.log_means[one_draw_each], fit.dispersion)
            fit, hyper = (
                replace(fit, dispersion=dispersion),
                self._hyperparameters(point, tow_slopes),
            )
        if has_levels:
            fit, point = self._step_in_levels(fit, point, tow_slopes)

        excess = tows.log_excess(np.exp(point.log_means - fit.calibration).mean(axis=1))
        change = np.clip(CALIBRATION_GAIN * excess, *LONGEST_CALIBRATION_STEP * np.array([-1, 1]))
        fit = replace(
            fit,
            values=joint.prior.values(point.whitened),
            cloud=Cloud.of(self._cloud.offsets),
            calibration=fit.calibration + float(change),
            solved=self._solved,
            unsettled=fit.unsettled._replace(stock=abs(excess)),
        )
        by_group = np.tensordot(fit.model.patches.area, np.exp(point.log_density), 1)
        totals = (by_group * tows.worth[tows.occasions.survey]).sum(axis=2)
        return fit.with_hyper(hyper) if learns else fit, np.log(totals)


def _change(before: Array, after: Array) -> float:
    moved = np.abs(after.mean(axis=0) - before.mean(axis=0))
    return float(np.maximum(moved - NEGLIGIBLE_ERRORS * after.std(axis=0), 0).max())


def fit_fields(
    start: Fit, effort: Effort, *, is_cold: bool, progress: Progress = lambda _: None
) -> Fit:
    """A round that fails leaves the fit as it was, and unconverged."""
    fit = replace(start, converged=False, solved={}, rounds=0, failure="")
    try:
        for latest in _rounds(fit, effort, is_cold, progress):
            fit = latest
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        return replace(fit, failure=str(error))
    return fit


def _rounds(fit: Fit, effort: Effort, is_cold: bool, progress: Progress) -> Iterator[Fit]:
    for number, slack in enumerate(FIRST_SLACKS[0 if is_cold else -1 :], start=1):
        progress(f"finding a start, step {number}")
        fit = _approach(fit, slack)
        yield fit
    learns, last = effort.learning_rounds > 0, None
    for number in range(1, effort.most_rounds + 1):
        progress(f"round {number}" + f", last change {fit.unsettled.stock:.1%}" * (number > 2))
        fit, yearly = _Round(fit, effort).take(learns)
        if not np.isfinite([*yearly.ravel(), *fit.hyper.values.values(), fit.calibration]).all():
            raise FloatingPointError("the stock was not finite")
        change = np.inf if last is None else _change(last, yearly)
        left, last = fit.unsettled._replace(stock=max(change, fit.unsettled.stock)), yearly
        is_still = left.stock < effort.settled_change and left.nll < SETTLED_NLL
        converged = bool(not learns and is_still and left.levels < SETTLED_ERRORS)
        fit = replace(fit, rounds=number, unsettled=left, converged=converged)
        yield fit
        if converged:
            return
        is_early = is_cold and number < FEWEST_LEARNING_ROUNDS
        learns &= number < effort.learning_rounds
        learns &= is_early or fit.hyper.unsettled > (IDLE_ERRORS if is_still else SETTLED_ERRORS)
