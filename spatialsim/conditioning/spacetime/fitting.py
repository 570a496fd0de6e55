"""The fit: Gauss-Newton steps, between which posterior draws update all else.

The mode of a sum of lognormal fields lies well below its mean. So the tows are compared with the
mean over draws, and not with the centre's own prediction. One more factor makes the draws' catch,
over all tows, weigh what was caught.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime import hyperparameters
from spatialsim.conditioning.spacetime.hyperparameters import Hyperparameters
from spatialsim.conditioning.spacetime.newton import Approximation, Joint, Point, Shifts
from spatialsim.conditioning.spacetime.prior import Prior
from spatialsim.conditioning.spacetime.problem import PatchModel
from spatialsim.conditioning.spacetime.tows import (
    TowLikelihood,
    Tows,
    first_dispersion,
    next_dispersion,
)

LANDINGS_LOG_SD = 0.05
FIRST_LANDINGS_LOG_SDS = 0.5, 0.3, 0.2, 0.1  # a cold start tightens them, to get round the bend
PAIRS = 6  # of opposite draws in each round
MOST_ROUNDS = 30
SETTLED_CHANGE = 0.01  # in the log of any year's mean density, from one round to the next
SETTLED_ERRORS = 0.4  # the move of any hyperparameter, in its standard errors

Progress = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Fit:
    """values: each term's [row, column] at the centre. level: the log of the factor on the tows'
    means. rounds: those taken. `change` is the last round's, as for SETTLED_CHANGE."""

    model: PatchModel
    tows: Tows
    values: Mapping[str, Array]
    hyper: Hyperparameters
    dispersion: Array
    shifts: Shifts
    level: float = 0.0
    rounds: int = 0
    change: float = np.inf
    converged: bool = False

    @classmethod
    def cold(cls, model: PatchModel, tows: Tows) -> "Fit":
        patches = len(model.patches)
        return cls(
            model=model,
            tows=tows,
            values={
                t.name: np.zeros((patches if t.basis is None else t.basis.shape[1], len(t.labels)))
                for t in model.terms
            },
            hyper=Hyperparameters.believed(model.terms),
            dispersion=first_dispersion(tows),
            shifts=Shifts(0 * tows.counts, 0 * model.landings.totals),
        )

    def carried_to(self, model: PatchModel, tows: Tows) -> "Fit":
        """A start for the same kind of model on the same places, with other years or patches."""
        cold, earlier = Fit.cold(model, tows), {term.name: term for term in self.model.terms}
        old_patch = self.model.patches.of_place[model.patches.first_place]
        for term in (term for term in model.terms if term.name in earlier):
            old, new = self.values[term.name], cold.values[term.name]
            _, columns, old_columns = np.intersect1d(
                term.labels, earlier[term.name].labels, return_indices=True
            )
            new[:, columns] = (old[old_patch] if term.basis is None else old)[:, old_columns]
        is_alike = len(cold.dispersion) == len(self.dispersion)
        return replace(
            cold,
            hyper=self.hyper._replace(values={**cold.hyper.values, **self.hyper.values}),
            dispersion=self.dispersion if is_alike else cold.dispersion,
            level=self.level,
        )

    def joint(self, landings_log_sd: float = LANDINGS_LOG_SD) -> Joint:
        return Joint(
            model=self.model,
            tows=self.tows,
            prior=Prior(self.model.terms, self.hyper.values, self.model.patches),
            likelihood=TowLikelihood(self.tows, self.dispersion),
            shifts=self.shifts._replace(tows=self.shifts.tows + self.level),
            landings_log_sd=landings_log_sd,
        )

    def draws(self, random: np.random.Generator, pairs: int) -> tuple[Joint, Array]:
        """Whitened draws [draw, unknown]. The second half mirrors the first about the centre."""
        joint = self.joint()
        centre = joint.prior.whiten(self.values)
        deviations, _ = Approximation(joint, joint.at(centre)).deviations(random, pairs)
        return joint, centre + np.concatenate([deviations, -deviations])


def _values(joint: Joint, point: Point) -> dict[str, Array]:
    return {name: own[0] for name, own in joint.prior.values(point.whitened[None]).items()}


def _approach(fit: Fit, landings_log_sd: float) -> Fit:
    """A Newton step alone."""
    joint = fit.joint(landings_log_sd)
    point = joint.at(joint.prior.whiten(fit.values))
    step, _ = Approximation(joint, point).newton_step()
    return replace(fit, values=_values(joint, joint.descend(point, step)))


def _round(fit: Fit, seed: int, learns: bool) -> tuple[Fit, Array]:
    """A Newton step, and then new shifts; and, if it `learns`, hyperparameters and dispersion.
    Also gives the log of each year's mean density over the ground."""
    joint, tows, patches = fit.joint(), fit.tows, fit.model.patches
    point = joint.at(joint.prior.whiten(fit.values))
    around = Approximation(joint, point)
    step, _ = around.newton_step()
    linear_centre, point = point.whitened + step, joint.descend(point, step)

    # Every round has the same noise, so that the rounds can settle.
    deviations, simulated_centres = around.deviations(np.random.default_rng(seed), PAIRS)
    drawn = fit.model.predict(
        joint.parameters(point.whitened + np.concatenate([deviations, -deviations]))
    )
    log_means = tows.log_means(drawn.log_density)
    shifts = Shifts(
        tows=log_means.mean(axis=1) - tows.log_means(point.predictions.log_density[:, 0]),
        landings=np.log(joint.landed(drawn) / joint.landed(point.predictions)).mean(axis=1),
    )
    excess = tows.total(np.exp(log_means).mean(axis=1)).sum() / tows.total(tows.counts).sum()
    changes = {"shifts": shifts, "level": fit.level + np.log(excess)}
    if learns:
        changes_at_tows = around.at_tows(np.concatenate([deviations, -deviations]))
        one_each = np.arange(len(tows)), np.arange(len(tows)) % (2 * PAIRS)
        one_draw = log_means.mean(axis=1) + changes_at_tows[one_each]
        changes["dispersion"] = next_dispersion(tows, one_draw + fit.level, fit.dispersion)
        changes["hyper"] = hyperparameters.improved(
            fit.hyper, joint.prior, around.precision, linear_centre, simulated_centres, patches
        )
    density = np.exp(drawn.log_density).mean(axis=1) @ tows.worth
    return replace(fit, values=_values(joint, point), **changes), np.log(patches.area @ density)


def _has_settled(before: Hyperparameters, after: Hyperparameters) -> bool:
    moves = np.array([after.values[key] - before.values[key] for key in after.free])
    return bool((np.abs(moves) <= SETTLED_ERRORS * np.sqrt(after.covariance.diagonal())).all())


def fit_fields(
    start: Fit,
    *,
    is_cold: bool,
    learning_rounds: int = MOST_ROUNDS - 8,
    settled_change: float = SETTLED_CHANGE,
    seed: int = 1,
    progress: Progress = lambda _: None,
) -> Fit:
    """The hyperparameters are learnt until they settle, or for `learning_rounds`. Then they are
    held, and the rounds go on until the stock settles too."""
    fit, last = start, None
    for number, log_sd in enumerate(FIRST_LANDINGS_LOG_SDS[0 if is_cold else -1 :], start=1):
        progress(f"finding a start, step {number}")
        fit = _approach(fit, log_sd)
    learns = learning_rounds > 0
    for number in range(1, MOST_ROUNDS + 1):
        progress(f"round {number}" + f", last change {fit.change:.1%}" * (number > 2))
        before, (fit, yearly) = fit, _round(fit, seed, learns)
        change = np.inf if last is None else float(np.abs(yearly - last).max())
        change = max(change, abs(fit.level - before.level))
        fit, last = replace(fit, rounds=number, change=change), yearly
        if not learns and change < settled_change:
            return replace(fit, converged=True)
        is_early = is_cold and number < 4
        learns &= number < learning_rounds and (
            is_early or not _has_settled(before.hyper, fit.hyper)
        )
    return fit
