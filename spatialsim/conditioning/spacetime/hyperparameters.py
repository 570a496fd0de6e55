"""Ranges, standard deviations and persistence, by the marginal likelihood.

The method is average information (Gilmour, Thompson and Cullis 1995, Biometrics 51). The traces in
the gradient are estimated from centres that the model itself would give.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.patches import Patches
from spatialsim.conditioning.spacetime.precision import Precision
from spatialsim.conditioning.spacetime.prior import Key, Prior, Term

LONGEST_STEP = 0.5


class Hyperparameters(NamedTuple):
    """values: as ln or atanh. covariance: of those that are estimated, in the order of `free`."""

    values: Mapping[Key, float]
    free: Sequence[Key]
    covariance: Array

    @classmethod
    def believed(cls, terms: Sequence[Term]) -> "Hyperparameters":
        beliefs = {(t.name, kind): own for t in terms for kind, own in t.beliefs.items()}
        free = [key for key, own in beliefs.items() if own.sd]
        variances = [beliefs[key].sd ** 2 for key in free]
        return cls({key: own.mean for key, own in beliefs.items()}, free, np.diag(variances))


def _limits(key: Key, patches: Patches) -> tuple[float, float]:
    if key[1] == "range":
        return np.log(patches.spacing_m / 2), np.log(4 * patches.span_m)
    return (-2.0, 2.5) if key[1] == "persistence" else (np.log(0.005), np.log(5))


def improved(
    hyper: Hyperparameters,
    prior: Prior,
    precision: Precision,
    centre: Array,
    simulated_centres: Array,
    patches: Patches,
) -> Hyperparameters:
    """One step, from the whitened centre [unknown] and simulated ones [draw, unknown]."""
    blocks = {block.term.name: block for block in prior.blocks}
    both = np.concatenate([centre[None], simulated_centres])
    stretched, gradient = np.zeros((len(hyper.free), prior.size)), np.zeros(len(hyper.free))
    of_mean = np.zeros(len(hyper.free))
    for n, (name, kind) in enumerate(hyper.free):
        block = blocks[name]
        images = block.stretched(kind, both)
        energies = (images * block.own(both)).sum(axis=(1, 2)) / 2
        stretched[n, block.unknowns], gradient[n] = images[0].ravel(), energies[1:].mean()
        gradient[n] -= energies[0]
        if block.term.averages_one and kind == "log_sd":
            moved = np.zeros((1, prior.size))
            moved[0, block.unknowns] = block.moved(kind).ravel()
            gradient[n] -= moved[0] @ centre
            of_mean[n] = moved[0] @ (moved - precision.solve(moved))[0]
    informed = stretched - precision.solve(stretched)
    information = (stretched @ informed.T + informed @ stretched.T) / 4 + np.diag(of_mean)

    means, sds, most = np.array([blocks[name].term.beliefs[kind] for name, kind in hyper.free]).T
    values = np.array([hyper.values[key] for key in hyper.free])
    gradient += (values - means) / sds**2
    sizes, directions = np.linalg.eigh(information)
    information = (directions * np.maximum(sizes, 0)) @ directions.T + np.diag(sds**-2.0)
    covariance = np.linalg.inv(information)
    may_move = (values < most) | (covariance @ gradient > 0)
    step = np.zeros(len(values))
    step[may_move] = -np.linalg.solve(information[np.ix_(may_move, may_move)], gradient[may_move])
    for name in blocks:  # a term's step is shortened whole, so that it stays on its ridge
        own = np.array([key[0] == name for key in hyper.free])
        step[own] /= max(np.abs(step[own]).max(initial=0) / LONGEST_STEP, 1)
    stepped = {
        key: float(np.clip(value, *_limits(key, patches)))
        for key, value in zip(hyper.free, np.minimum(values + step, most), strict=True)
    }
    return Hyperparameters({**hyper.values, **stepped}, hyper.free, covariance)
