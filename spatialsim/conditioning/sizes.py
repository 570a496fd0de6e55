"""The share of each size at every node, from the last year whose animals were measured."""

import numpy as np
from scipy import optimize, sparse, special

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.density import Density
from spatialsim.conditioning.latent import LatentMode, LatentModel
from spatialsim.conditioning.likelihoods import binomial

SIZE_GROUPS = 3
MOST_TRIALS = 10  # animals at a station are alike, so they count as no more than this many


class Sizes:
    """Sizes fall into groups of about equal numbers. Each group's share of the animals that are at
    least that large has a field of its own, with the density's range. Within a group, sizes are
    as in the whole survey of that `year`. With no sizes, there is one class."""

    def __init__(self, density: Density, range_m: float) -> None:
        stations = density.stations
        self._density = density
        self._range_m = range_m
        self._within = np.ones((1, 1))
        self._splits = []
        self.year = None
        if not stations.counts.any():
            return
        self.year = stations.year[stations.counts.any(axis=1)].max()
        counts = stations.counts * (stations.year == self.year)[:, None]
        pooled = counts.sum(axis=0)
        members = _groups(counts)
        self._within = ratio(members * pooled, (members @ pooled)[:, None], 0)
        grouped = counts @ members.T
        self._splits = [
            self._split(grouped[:, n], grouped[:, n:].sum(axis=1)) for n in range(len(members) - 1)
        ]

    def _split(self, small: Array, counted: Array) -> LatentMode:
        density = self._density
        trials = np.minimum(counted, MOST_TRIALS)
        design = sparse.hstack([density.projector, np.ones((len(small), 1))], "csr")
        model = LatentModel(density.prior, design, 0 * small)
        likelihood = binomial(ratio(small, counted, 0) * trials, trials)

        def mode(log_sd: float) -> LatentMode:
            return model.mode(likelihood, self._range_m, np.exp(log_sd))

        found = optimize.minimize_scalar(
            lambda log_sd: mode(log_sd).nll, bounds=(-3, 2), options={"xatol": 0.1}
        )
        return mode(found.x)

    def shares(self, random: np.random.Generator, draws: int = 1) -> Array:
        """The share of each size [mesh node, size], as the mean of some draws."""
        left = np.ones((len(self._density.mesh.nodes), draws))
        groups = []
        for split in self._splits:
            values = split.draw(random, draws)
            groups.append(left * special.expit(values[:-1] + values[-1]))
            left = left - groups[-1]
        return np.asarray(np.mean([*groups, left], axis=2).T @ self._within)


def _groups(counts: Array) -> Array:
    """The groups of sizes [group, size]. They are cut by numbers, and again by the stations' mean
    shares, so that one dense bed cannot put the sizes of all other ground in a single group."""
    pooled = counts.sum(axis=0)
    typical = ratio(counts, counts.sum(axis=1, keepdims=True), 0).sum(axis=0)
    group = np.zeros(len(pooled), int)
    for amounts, parts in ((pooled, SIZE_GROUPS), (typical, 2)):
        middle = (amounts.cumsum() - amounts / 2) / amounts.sum()
        group += np.minimum(parts * middle, parts - 1).astype(int)
    return np.asarray(group == np.unique(group[pooled > 0])[:, None])
