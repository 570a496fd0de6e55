"""Draws from a finished fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.fitting import Effort, fit_fields
from spatialsim.conditioning.spacetime.newton import Approximation, Joint, Ridges
from spatialsim.conditioning.spacetime.prior import Prior
from spatialsim.conditioning.spacetime.state import Fit
from spatialsim.conditioning.spacetime.threads import each

PROBED_SDS = 1.5  # how far along a level's ridge its bend is measured
PROBING = Effort(learning_rounds=0, settled_change=0.01, most_rounds=6)


class Sample(NamedTuple):
    """All are whitened. centre: [unknown]. deviations: [pair, unknown].

    A level that keeps its prior has a ridge too long to be straight. scores: [pair, level], how
    far along it each deviation goes, in sds. bends: [level, unknown], for each square of that.
    """

    joint: Joint
    centre: Array
    deviations: Array
    scores: Array
    bends: Array

    @property
    def draws(self) -> Array:
        """[draw, unknown]. The second half mirrors the first."""
        bent = self.centre + self.scores**2 @ self.bends
        return np.concatenate([bent + self.deviations, bent - self.deviations])


def _followed(fit: Fit, prior: Prior, ridges: Ridges) -> tuple[Array, Array]:
    """How the other unknowns follow each level [level, unknown]: for each sd, and for each square
    of it. They are from refits on either side."""
    centre, straight = prior.whiten(fit.values), ridges.along(np.eye(len(ridges.places)))
    effort = PROBING._replace(pairs=max(fit.cloud.offsets.shape[1] // 2, 1))

    def refitted(change: Array) -> Array:
        start = replace(fit, values=prior.values(centre + change))
        return prior.whiten(fit_fields(start, effort, is_cold=False).values)

    found = each(refitted, PROBED_SDS * np.vstack([straight, -straight]))
    above, below = np.reshape(found, (2, *straight.shape))
    return (above - below) / (2 * PROBED_SDS), ((above + below) / 2 - centre) / PROBED_SDS**2


def sample(fit: Fit, random: np.random.Generator, pairs: int, is_whole: bool = False) -> Sample:
    """Only if it `is_whole` do the levels that are not learnt vary, which takes refits."""
    joint = fit.joint()
    prior, centre = joint.prior, joint.prior.whiten(fit.values)
    around = Approximation(joint, joint.at(centre, fit.cloud))
    _, perturbations = around.perturbations(random, pairs)
    solved = around.precision.solve(np.vstack([perturbations, prior.level_units()]))
    deviations, ridges = solved[:pairs], Ridges(solved[pairs:], prior.levels)

    is_learnt = np.array([level_kind.is_learnt for level_kind in prior.kinds_of_level], bool)
    scores = random.standard_normal((pairs, len(is_learnt)))
    scores /= np.sqrt((scores**2).mean(axis=0))  # a few draws must still have the stated width
    misfits = (
        scores * [level_kind.misfit_sd for level_kind in prior.kinds_of_level] / prior.level_sds
    )
    unlearnt = ridges.only(~is_learnt)
    deviations = unlearnt.held(deviations) + ridges.along(misfits * is_learnt)
    varies = ~is_learnt & is_whole
    scores, (slopes, bends) = scores[:, varies], _followed(fit, prior, ridges.only(varies))
    return Sample(joint, centre, deviations + scores @ slopes, scores, bends)
