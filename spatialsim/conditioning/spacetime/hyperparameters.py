"""Ranges, standard deviations and persistence, by the marginal likelihood.

The method is average information (Gilmour, Thompson and Cullis 1995, Biometrics 51). The traces in
its gradient are exact, so that the steps have no noise and can settle.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.curvature import Curvature
from spatialsim.conditioning.spacetime.pace import StepDamping
from spatialsim.conditioning.spacetime.patches import Patches
from spatialsim.conditioning.spacetime.prior import Key, Prior, PriorBlock, Term

LONGEST_STEP = 0.5
LEAST_ERROR = 0.08  # none need settle more finely than if it had this standard error

DEGREES_OF_FREEDOM = 4  # of the terms with heavy tails


class Hyperparameters(NamedTuple):
    """The fields' ranges, standard deviations and persistence. values: as ln or atanh. covariance:
    of those that are estimated, in the order of `free`. spreads: by term with heavy tails, the
    multiplier of each column's sd. paces: by term. unsettled: the longest step that was last
    proposed, in standard errors."""

    values: Mapping[Key, float]
    free: Sequence[Key]
    covariance: Array
    spreads: Mapping[str, Array]
    paces: Mapping[str, StepDamping]
    unsettled: float = np.inf

    @classmethod
    def believed(cls, terms: Sequence[Term]) -> "Hyperparameters":
        beliefs = {(t.name, kind): belief for t in terms for kind, belief in t.beliefs.items()}
        free = [key for key, belief in beliefs.items() if belief.sd]
        variances = [beliefs[key].sd ** 2 for key in free]
        values = {key: belief.start for key, belief in beliefs.items()}
        return cls(values, free, np.diag(variances), spreads={}, paces={})


def _second_moments(
    block: PriorBlock, unknowns: Array, tilt: Array, covariance: Array
) -> tuple[Array, Array]:
    """The posterior means of X S Xᵀ [column, column] and of Xᵀ T X [row, row], for its departures
    X and its precisions S in space and T in time. Only the covariance's lower triangle is given.

    Laplace's approximation has the tilt to first order alone. Its square, which has all its
    noise, would pass for variance, and a field that the data hardly show could grow without end.
    """
    columns, rows = block.term.shape
    by_column = np.zeros((columns, columns))
    by_row = np.zeros((rows, rows))
    for column in range(columns):
        first = block.unknowns.start + column * rows
        part = covariance[first : first + rows, block.unknowns].astype(float)
        part = part.reshape(rows, columns, rows)
        part[np.arange(rows), column, np.arange(rows)] /= 2
        by_column[column] = np.einsum("icj,ij->c", part, block.in_space)
        by_row += block.in_time[column] @ part
    by_column = by_column + by_column.T
    by_row = by_row + by_row.T
    for sign, values in ((1, block.part_of(unknowns) - block.mean), (-1, block.part_of(tilt))):
        by_column += sign * values @ block.in_space @ values.T
        by_row += sign * values.T @ block.in_time @ values
    return by_column, by_row


def _gradient(block: PriorBlock, key: Key, by_column: Array, by_row: Array) -> float:
    """The gradient of the marginal nll, without the hyperparameter's own prior."""
    columns, rows = block.term.shape
    in_time, in_space = block.slopes(key[1])
    if key[1] == "range":
        return float((in_space * (by_row - columns * np.linalg.inv(block.in_space))).sum() / 2)
    return float((in_time * (by_column - rows * np.linalg.inv(block.in_time))).sum() / 2)


def _information(keys: Sequence[Key], prior: Prior, unknowns: Array, curvature: Curvature) -> Array:
    """The information [hyperparameter, hyperparameter], from the data alone."""
    pulls = np.zeros((len(keys), prior.size))
    under_prior = np.zeros(pulls.shape)
    for number, (name, kind) in enumerate(keys):
        block = prior.blocks[name]
        in_time, in_space = block.slopes(kind)
        pull = in_time @ (block.part_of(unknowns) - block.mean) @ in_space
        pulls[number, block.unknowns] = pull.ravel()
        response = np.linalg.solve(block.in_space, np.linalg.solve(block.in_time, pull).T).T
        under_prior[number, block.unknowns] = response.ravel()
    informed = pulls @ (under_prior - curvature.solve(pulls)).T
    sizes, directions = np.linalg.eigh((informed + informed.T) / 4)
    return np.asarray((directions * np.maximum(sizes, 0)) @ directions.T)


def _spread(block: PriorBlock, by_column: Array) -> Array:
    """Student's t is a normal whose variance varies. This is the EM step in that variance."""
    scores = np.maximum(by_column.diagonal(), 0) / block.sd**2
    return np.asarray(np.sqrt((DEGREES_OF_FREEDOM + scores) / (DEGREES_OF_FREEDOM + 1)))


def _limits(key: Key, patches: Patches) -> tuple[float, float]:
    if key[1] == "range":
        return np.log(patches.spacing_m / 2), np.log(4 * patches.span_m)
    return (-2.0, 2.5) if key[1] == "persistence" else (np.log(0.005), np.log(5))


def _step_within(
    information: Array, gradient: Array, values: Array, least: Array, most: Array
) -> Array:
    """Newton's, for those that it would not take past a limit that they are at."""
    may_move = np.ones(len(values), bool)
    step = np.zeros(len(values))
    while may_move.any():
        step[may_move] = -np.linalg.solve(information[may_move][:, may_move], gradient[may_move])
        is_stopped = ((values >= most) & (step > 0)) | ((values <= least) & (step < 0))
        if not is_stopped.any():
            break
        may_move &= ~is_stopped
        step[:] = 0
    return step


def improved(
    hyper: Hyperparameters,
    prior: Prior,
    patches: Patches,
    *,
    unknowns: Array,
    tilt: Array,
    curvature: Curvature,
) -> Hyperparameters:
    """One damped step, for which the curvature is used up."""
    beliefs = [prior.blocks[name].term.beliefs[kind] for name, kind in hyper.free]
    means, sds, most = np.transpose([(belief.mean, belief.sd, belief.most) for belief in beliefs])
    information = _information(hyper.free, prior, unknowns, curvature) + np.diag(sds**-2.0)
    posterior = curvature.into_covariance()
    names = dict.fromkeys(name for name, _ in hyper.free)
    moments = {
        name: _second_moments(prior.blocks[name], unknowns, tilt, posterior) for name in names
    }
    values = np.array([hyper.values[key] for key in hyper.free])
    gradient = np.array([_gradient(prior.blocks[k[0]], k, *moments[k[0]]) for k in hyper.free])
    gradient += (values - means) / sds**2

    least, limit = np.transpose([_limits(key, patches) for key in hyper.free])
    most = np.minimum(most, limit)
    step = _step_within(information, gradient, values, least, most)
    proposed = np.clip(values + step, least, most) - values
    paces = {}
    for name in names:
        # A term's step is shortened whole, so that it stays on its ridge.
        is_its = np.array([key[0] == name for key in hyper.free])
        step[is_its] /= max(np.abs(step[is_its]).max() / LONGEST_STEP, 1)
        pace = hyper.paces.get(name, StepDamping())
        paces[name] = pace.after(step[is_its], information[is_its][:, is_its])
        step[is_its] *= paces[name].gain
    stepped = dict(zip(hyper.free, np.clip(values + step, least, most).tolist(), strict=True))
    covariance = np.linalg.inv(information)
    errors = np.maximum(np.sqrt(covariance.diagonal()), LEAST_ERROR)
    return Hyperparameters(
        values={**hyper.values, **stepped},
        free=hyper.free,
        covariance=covariance,
        spreads={
            name: _spread(prior.blocks[name], by_column=moments[name][0])
            for name in names
            if prior.blocks[name].term.has_heavy_tails
        },
        paces=paces,
        unsettled=float(np.abs(proposed / errors).max()),
    )
