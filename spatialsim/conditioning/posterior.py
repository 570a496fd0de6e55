"""What the stations say of the stock at every node: its density and its sizes."""

import numpy as np
from scipy import optimize, sparse, special

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.density import Density, Spreads
from spatialsim.conditioning.latent import LatentModel, Mode
from spatialsim.conditioning.likelihoods import binomial
from spatialsim.data.stations import Stations
from spatialsim.errors import InputError
from spatialsim_mesh import Mesh

FEWEST_STATIONS = 20
SIZE_GROUPS = 3
MOST_TRIALS = 10  # animals at a station are alike, so they count as no more than this many


class Posterior:
    """Sizes fall into groups of about equal numbers. Each group's share of the animals that are at
    least that large has a field of its own, with the density's range. Within a group, sizes are
    as in the whole survey."""

    def __init__(
        self, mesh: Mesh, stations: Stations, depth: Array | None, spreads: Spreads | None = None
    ) -> None:
        inside = mesh.locate(stations.places)
        stations = stations.only(
            (inside >= 0) & mesh.on_ground[inside],
            "{} stations are off the ground, and were not used.",
        )
        if len(stations) < FEWEST_STATIONS or not stations.counts.any():
            raise InputError(
                f"{stations.path}: {len(stations)} stations are on the ground, with "
                f"{stations.counts.sum():g} animals measured; it takes {FEWEST_STATIONS}, not all "
                "empty. Check the positions"
            )
        self.stations, self.density = stations, Density(mesh, stations, depth)
        self.spreads = spreads or self.density.estimate()
        self.mode = self.density.mode(self.spreads.values)

        pooled = stations.counts.sum(axis=0)
        middle = (pooled.cumsum() - pooled / 2) / pooled.sum()
        group = np.minimum(SIZE_GROUPS * middle, SIZE_GROUPS - 1).astype(int)
        members = group == np.unique(group[pooled > 0])[:, None]
        self._within = ratio(members * pooled, (members @ pooled)[:, None], 0)
        counts = stations.counts @ members.T
        self._splits = [
            self._split(counts[:, n], counts[:, n:].sum(axis=1)) for n in range(len(members) - 1)
        ]

    def _split(self, small: Array, counted: Array) -> Mode:
        density, trials = self.density, np.minimum(counted, MOST_TRIALS)
        design = sparse.hstack([density.projector, np.ones((len(small), 1))], "csr")
        model = LatentModel(density.prior, design, 0 * small)
        likelihood = binomial(ratio(small, counted, 0) * trials, trials)

        def mode(log_sd: float) -> Mode:
            return model.mode(likelihood, self.spreads.values[0], np.exp(log_sd))

        found = optimize.minimize_scalar(
            lambda log_sd: mode(log_sd).nll, bounds=(-3, 2), options={"xatol": 0.1}
        )
        return mode(found.x)

    def size_shares(self, random: np.random.Generator | None = None) -> Array:
        """[mesh node, size]: a draw, or else the most likely."""
        left, groups = np.ones(len(self.density.mesh.nodes)), []
        for split in self._splits:
            values = split.draw(random, 1)[:, 0] if random else split.values
            groups.append(left * special.expit(values[:-1] + values[-1]))
            left = left - groups[-1]
        return np.asarray(np.column_stack([*groups, left]) @ self._within)

    def densities(self, random: np.random.Generator, count: int) -> Array:
        """Draws of animals per m²: [mesh node, draw]."""
        return self.density.at_nodes(self.mode.draw(random, count))

    def rebinned(self, edges: Array) -> Array:
        """The share of each surveyed size that falls in each class: [size, class]. The end classes
        take all beyond them."""
        own = self.stations.edges
        below = np.clip((edges[1:-1] - own[:-1, None]) / np.diff(own)[:, None], 0, 1)
        return np.asarray(np.diff(below, axis=1, prepend=0, append=1))
