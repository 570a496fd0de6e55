"""The fit: rounds that move the unknowns to their posterior mean, and then the hyperparameters."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime import hyperparameters, skew
from spatialsim.conditioning.spacetime.curvature import Curvature
from spatialsim.conditioning.spacetime.joint import Correction, JointDensity
from spatialsim.conditioning.spacetime.state import ConvergenceGaps, SpacetimeFit
from spatialsim.conditioning.spacetime.tows import next_dispersion

FIRST_SLACKS = 10, 4, 2, 1  # a cold start tightens the sums by stages
STEPS_IN_A_ROUND = 15
SETTLED_ERRORS = 0.3  # the step of any hyperparameter, in its standard errors
NEGLIGIBLE_ERRORS = 0.15  # a change in the stock, in its standard errors
SETTLED_NLL = 0.005  # for each unknown

Progress = Callable[[str], None]


class SearchLimits(NamedTuple):
    """How hard to try.

    learning_rounds: the most in which the hyperparameters move. They stop sooner if they settle.
    settled_change: in the log of any year's stock, below which the fit has settled.
    pairs: of opposite draws in each round, of which up to three may go unused.
    noise: seeds those draws. It is changed only to measure what they do.
    """

    learning_rounds: int
    settled_change: float
    fewest_rounds: int = 2
    most_rounds: int = 30
    pairs: int = 8
    noise: int = 1


def _descended(
    joint: JointDensity, start: Array, curvature: Curvature, correction: Correction
) -> tuple[Array, float]:
    """The unknowns after some quasi-Newton steps, and the fall in the nll that is still promised.
    The steps are measured in the curvature's own units, so the first of them is Newton's."""
    first_nll, gradient = joint.nll(start, correction)
    slope = curvature.gather(gradient)
    # The search begins with a step of length one.
    length = max(float(np.linalg.norm(slope)), 1e-9)

    def nll(step: Array) -> tuple[float, Array]:
        if not step.any():
            return 0.0, slope / length
        with np.errstate(all="ignore"):
            value, gradient = joint.nll(start + length * curvature.spread(step), correction)
        if not np.isfinite(value + gradient.sum()):
            return 1e3, 2e3 * step  # a wall, from which the search turns back
        return (value - first_nll) / length**2, curvature.gather(gradient) / length

    def stop_if_settled(intermediate_result: optimize.OptimizeResult) -> None:
        falls.append(intermediate_result.fun * length**2)
        if falls[-2] - falls[-1] < SETTLED_NLL / 100 * len(start):
            raise StopIteration

    falls = [0.0]
    found = optimize.minimize(
        nll,
        np.zeros(len(start)),
        jac=True,
        method="L-BFGS-B",
        callback=stop_if_settled,
        options={"maxiter": STEPS_IN_A_ROUND, "maxcor": STEPS_IN_A_ROUND, "gtol": 0, "ftol": 0},
    )
    promised = float(found.jac @ found.jac) * length**2 / 2
    return start + length * curvature.spread(found.x), promised


def _approach(fit: SpacetimeFit, slack: float) -> SpacetimeFit:
    """Towards the mode, with the hyperparameters held."""
    joint = fit.joint(slack)
    start = joint.prior.unknowns(fit.values)
    correction = joint.no_correction()
    centre, _ = _descended(joint, start, Curvature(joint, start, correction), correction)
    dispersion = _dispersion(fit, joint, joint.evaluate(centre[None]).logs.tows)
    return replace(fit, values=joint.prior.values(centre), dispersion=dispersion)


def _dispersion(fit: SpacetimeFit, joint: JointDensity, pool_logs: Array) -> Array:
    """Each tow takes its means from one of a few posterior draws [draw, pool, group]."""
    tows = fit.model.tows
    pool = joint.pool_of_tow
    log_means = pool_logs[pool % len(pool_logs), pool]
    log_means += np.log(tows.area / joint.pools.area[pool])[:, None]
    proposed = next_dispersion(tows, log_means, fit.dispersion)
    return np.asarray(fit.dispersion * (proposed / fit.dispersion) ** _gain(fit.rounds - 1))


def _gain(rounds: int) -> float:
    """The weight of a round's own draws, after so many rounds. It falls, so their noise fades."""
    return 2 / (max(rounds, 0) + 2)


def _probes(
    fit: SpacetimeFit, joint: JointDensity, start: Array, curvature: Curvature, effort: SearchLimits
) -> skew.Probes:
    """The probes of the posterior's skew. With no tows the fit stays at the mode. The stock is then
    held so loosely that the noise of the draws would move it further than the mean lies from the
    mode."""
    none = joint.no_correction()
    if not len(fit.model.tows):
        return skew.Probes(none, stock_variance=np.zeros(1), tow_logs=none.shift.tows[None])
    random = np.random.default_rng([effort.noise, fit.rounds])
    normals = random.standard_normal((effort.pairs, len(start)))
    return skew.probe(joint, start, curvature, normals, so_far=fit.correction or none)


def _round(fit: SpacetimeFit, effort: SearchLimits, learns: bool) -> SpacetimeFit:
    joint = fit.joint()
    start = joint.prior.unknowns(fit.values)
    correction = fit.correction or joint.no_correction()
    curvature = Curvature(joint, start, correction)
    probes = _probes(fit, joint, start, curvature, effort)
    correction = skew.blended(correction, probes.correction, share=_gain(fit.rounds))
    centre, promised = _descended(joint, start, curvature, correction)

    before = skew.log_stock(joint, joint.evaluate(start[None]).predicted)
    after = skew.log_stock(joint, joint.evaluate(centre[None]).predicted)
    change = np.abs(after - before)[0] - NEGLIGIBLE_ERRORS * np.sqrt(probes.stock_variance)
    if not np.isfinite(change).all():
        raise FloatingPointError("the stock was not finite")
    moved = replace(
        fit,
        values=joint.prior.values(centre),
        correction=correction,
        rounds=fit.rounds + 1,
        unsettled=ConvergenceGaps(stock=max(float(change.max()), 0), nll=promised / len(centre)),
    )
    if not learns:
        return moved
    return replace(
        moved,
        dispersion=_dispersion(fit, joint, probes.tow_logs),
        hyper=hyperparameters.improved(
            fit.hyper,
            joint.prior,
            fit.model.patches,
            unknowns=centre,
            tilt=correction.tilt,
            curvature=curvature,
        ),
    )


def fit_fields(
    start: SpacetimeFit, effort: SearchLimits, *, is_cold: bool, progress: Progress = lambda _: None
) -> SpacetimeFit:
    """A round that fails takes the fit back to where the last good one began, and so to where it
    can still give draws. It is then unconverged."""
    fit = sound = replace(start, converged=False, correction=None, rounds=0, failure="")
    try:
        for latest in _rounds(fit, effort, is_cold, progress):
            sound = fit
            fit = latest
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        return replace(sound, failure=str(error))
    return fit


def _rounds(
    fit: SpacetimeFit, effort: SearchLimits, is_cold: bool, progress: Progress
) -> Iterator[SpacetimeFit]:
    for number, slack in enumerate(FIRST_SLACKS if is_cold else FIRST_SLACKS[-1:], start=1):
        progress(f"finding a start, step {number}")
        fit = _approach(fit, slack)
        yield fit
    for number in range(1, effort.most_rounds + 1):
        change = f", last change {fit.unsettled.stock:.1%}" if number > 1 else ""
        progress(f"round {number}{change}")
        learns = number <= effort.learning_rounds
        fit = _round(fit, effort, learns)
        converged = (
            number >= effort.fewest_rounds
            and fit.unsettled.stock < effort.settled_change
            and fit.unsettled.nll < SETTLED_NLL
            and (not learns or fit.hyper.unsettled < SETTLED_ERRORS)
        )
        yield replace(fit, converged=converged)
        if converged:
            return
