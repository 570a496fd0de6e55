"""Ranges, standard deviations and persistence, by the marginal likelihood.

The method is average information (Gilmour, Thompson and Cullis 1995, Biometrics 51). The traces in
the gradient are estimated from centres that the model itself would give.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.pace import Pace
from spatialsim.conditioning.spacetime.patches import Patches
from spatialsim.conditioning.spacetime.prior import Key, Prior, Term

LONGEST_STEP = 0.5
LEAST_ERROR = 0.08  # none need settle more finely than if it had this standard error


class Hyperparameters(NamedTuple):
    """values: as ln or atanh. covariance: of those that are estimated, in the order of `free`.
    paces: by term. unsettled: the longest step that was last proposed, in standard errors."""

    values: Mapping[Key, float]
    free: Sequence[Key]
    covariance: Array
    paces: Mapping[str, Pace]
    unsettled: float = np.inf

    @classmethod
    def believed(cls, terms: Sequence[Term]) -> "Hyperparameters":
        beliefs = {(t.name, kind): belief for t in terms for kind, belief in t.beliefs.items()}
        free = [key for key, belief in beliefs.items() if belief.sd]
        variances = [beliefs[key].sd ** 2 for key in free]
        values = {key: min(belief.mean, belief.most) for key, belief in beliefs.items()}
        return cls(values, free, np.diag(variances), paces={})


class Evidence(NamedTuple):
    """All are whitened, as [draw, unknown].

    centre: the one. simulated_centres: those that data from the prior would give. deviations:
    posterior draws. narrowing: what the model's curvature, which the draws ignore, would take
    from each.
    """

    centre: Array
    simulated_centres: Array
    deviations: Array
    narrowing: Array


def stretched(hyper: Hyperparameters, prior: Prior, centre: Array) -> Array:
    """[hyperparameter, unknown]: how a rise in each eases the prior's pull on the centre."""
    found = np.zeros((len(hyper.free), prior.size))
    for row, (name, kind) in zip(found, hyper.free, strict=True):
        block = prior.block(name)
        row[block.unknowns] = block.stretched(kind, centre[None]).ravel()
    return found


def _gradient(key: Key, prior: Prior, evidence: Evidence) -> float:
    """Of the marginal nll, without the hyperparameter's own prior."""
    block = prior.block(key[0])

    def energies(first: Array, second: Array) -> Array:
        return np.asarray((block.stretched(key[1], first) * block.part_of(second)).sum((1, 2)) / 2)

    expected = energies(evidence.simulated_centres, evidence.simulated_centres).mean()
    found = energies(evidence.centre, evidence.centre)[0]
    # Without this, wider fields would only seem to fit better, and could grow without end.
    of_curvature = energies(evidence.deviations, evidence.narrowing).mean()
    # A centred field is given its average, so the chance of that average is no evidence.
    of_average = energies(prior.averages, prior.averages).sum()
    return float(expected - found + of_curvature - of_average)


def _limits(key: Key, patches: Patches) -> tuple[float, float]:
    if key[1] == "range":
        return np.log(patches.spacing_m / 2), np.log(4 * patches.span_m)
    return (-2.0, 2.5) if key[1] == "persistence" else (np.log(0.005), np.log(5))


def _step_within(
    information: Array, gradient: Array, values: Array, least: Array, most: Array
) -> Array:
    """Newton's, for those that it would not take past a limit that they are at."""
    may_move, step = np.ones(len(values), bool), np.zeros(len(values))
    while may_move.any():
        step[may_move] = -np.linalg.solve(information[may_move][:, may_move], gradient[may_move])
        is_stopped = ((values >= most) & (step > 0)) | ((values <= least) & (step < 0))
        if not is_stopped.any():
            break
        may_move, step = may_move & ~is_stopped, 0 * step
    return step


def improved(
    hyper: Hyperparameters,
    prior: Prior,
    evidence: Evidence,
    pulls: Array,
    responses: Array,
    patches: Patches,
) -> Hyperparameters:
    """One damped step. pulls: from `stretched`. responses: how those move the centre."""
    means, sds, most = np.array([prior.block(t).term.beliefs[kind] for t, kind in hyper.free]).T
    values = np.array([hyper.values[key] for key in hyper.free])
    gradient = np.array([_gradient(key, prior, evidence) for key in hyper.free])
    gradient += (values - means) / sds**2

    informed = pulls @ (pulls - responses).T
    sizes, directions = np.linalg.eigh((informed + informed.T) / 4)
    information = (directions * np.maximum(sizes, 0)) @ directions.T + np.diag(sds**-2.0)
    covariance = np.linalg.inv(information)
    least, limit = np.array([_limits(key, patches) for key in hyper.free]).T
    most = np.minimum(most, limit)
    step = _step_within(information, gradient, values, least, most)
    proposed = np.clip(values + step, least, most) - values

    paces = {}
    for name in dict.fromkeys(key[0] for key in hyper.free):
        # A term's step is shortened whole, so that it stays on its ridge.
        is_named = np.array([key[0] == name for key in hyper.free])
        step[is_named] /= max(np.abs(step[is_named]).max() / LONGEST_STEP, 1)
        paces[name] = hyper.paces.get(name, Pace()).after(
            step[is_named], information[is_named][:, is_named]
        )
        step[is_named] *= paces[name].gain
    stepped = dict(zip(hyper.free, np.clip(values + step, least, most).tolist(), strict=True))
    return Hyperparameters(
        values={**hyper.values, **stepped},
        free=hyper.free,
        covariance=covariance,
        paces=paces,
        unsettled=float(
            np.abs(proposed / np.maximum(np.sqrt(covariance.diagonal()), LEAST_ERROR)).max()
        ),
    )
