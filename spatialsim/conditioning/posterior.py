"""What the stations say of the stock at every node, in their last year: its density and sizes."""

import numpy as np
from scipy.spatial import KDTree

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.classes import rebinning
from spatialsim.conditioning.density import Density, Spreads
from spatialsim.conditioning.sizes import Sizes
from spatialsim.data.surveys.stations import Stations
from spatialsim.errors import InputError
from spatialsim_mesh import Mesh
from spatialsim_mesh.elements import lumped_mass

FEWEST_STATIONS = 20
DRAWS = 200
NOTED_SHARE = 0.01  # of the ground, far from any station


class SnapshotPosterior:
    """Smooth fields lose what only a few stations saw, such as a bed of seed. So each size is
    scaled until, at the last year's stations, the model has as many as were caught. A size that it
    has too many of is thinned everywhere; one that it lacks is added where the catch beat it.

    `area` [mesh node] is in m². `far_m` is the distance past which a station says little.
    """

    def __init__(
        self, mesh: Mesh, stations: Stations, depth: Array | None, spreads: Spreads | None = None
    ) -> None:
        inside = mesh.locate(stations.places)
        stations = stations.only(
            (inside >= 0) & mesh.on_ground[inside],
            "{} stations are off the ground, and were not used.",
        )
        if len(stations) < FEWEST_STATIONS or not stations.total.any():
            raise InputError(
                f"{stations.path}: {len(stations)} stations are on the ground, and "
                f"{(stations.total > 0).sum()} of them caught anything; it takes "
                f"{FEWEST_STATIONS}, not all empty. Check the positions"
            )
        self.stations = stations
        self.density = Density(mesh, stations, depth)
        self.spreads = spreads or self.density.estimate()
        self.mode = self.density.mode(self.spreads.values)
        self.area = lumped_mass(mesh, mesh.on_ground * 1.0)
        self._sizes = Sizes(self.density, self.spreads.values[0])
        self._is_last = stations.year == self.density.years[-1]
        even_spacing = np.sqrt(mesh.ground_area / self._is_last.sum())
        self.far_m = float(min(self.spreads.values[0], 2 * even_spacing))
        self._match_the_catch(np.random.default_rng(0))

    def _match_the_catch(self, random: np.random.Generator) -> None:
        density = self.density
        last = self._is_last
        draws = self.mode.draw(random, DRAWS)
        self._shares = self._sizes.shares(random, DRAWS)
        expected = np.exp(density.log_means(draws)).mean(axis=1)
        self._year_scales = np.bincount(density.year_of, density.counts) / np.bincount(
            density.year_of, expected
        )
        modelled = density.projector[last] @ self._shares
        measured = self.stations.counts[last]
        size_shares = (
            ratio(measured, measured.sum(axis=1, keepdims=True), modelled) if measured.size else 1
        )
        caught = density.counts[last, None] * size_shares
        expected = expected[last, None] * modelled
        scales = ratio(caught.sum(axis=0), expected.sum(axis=0), 0)

        at_nodes = self.area * density.at_nodes(draws).mean(axis=1)
        lacking = np.maximum(scales - 1, 0) * (at_nodes @ self._shares) / at_nodes.sum()
        excess = self._around(np.maximum(caught - expected, 0) / self.stations.area[last, None])
        self._kept = np.minimum(scales, 1)
        self._added = excess * ratio(lacking, self.area @ excess, 0)  # for each modelled animal

    def _around(self, values: Array) -> Array:
        """The last year's stations' values [station, size], on the ground that is nearest them."""
        mesh = self.density.mesh
        places = self.stations.places[self._is_last]
        ground = mesh.ground_nodes
        distance, station = KDTree(places).query(mesh.nodes[ground])
        node = KDTree(mesh.nodes[ground]).query(places)[1]
        sums = np.zeros((len(ground), values.shape[1]))
        stations = np.bincount(node, None, len(ground))
        np.add.at(sums, node, values)
        spread = np.zeros((len(mesh.nodes), values.shape[1]))
        nearest = values[station] * (distance <= self.far_m)[:, None]
        spread[ground] = ratio(sums, stations[:, None], nearest)
        return spread

    def _by_size(self, density: Array, shares: Array) -> Array:
        return np.asarray(
            density[:, None] * shares * self._kept + (self.area @ density) * self._added
        )

    def draw(self, random: np.random.Generator) -> Array:
        """Animals per m²: [mesh node, size]."""
        density = self.density.at_nodes(self.mode.draw(random, 1))[:, 0]
        return self._by_size(density, self._sizes.shares(random))

    def mean_by_size(self, draws: Array) -> Array:
        """The density by size, as the mean over draws of the unknowns [unknown, draw]."""
        return self._by_size(self.density.at_nodes(draws).mean(axis=1), self._shares)

    def densities(self, draws: Array) -> Array:
        """Animals of all sizes per m²: [mesh node, draw]."""
        density = self.density.at_nodes(draws)
        added = np.outer(self._added.sum(axis=1), self.area @ density)
        return np.asarray(density * (self._shares @ self._kept)[:, None] + added)

    def yearly_means(self, draws: Array) -> Array:
        """Animals per m² of the whole ground: [year, draw]."""
        last = self.area @ self.density.at_nodes(draws)
        totals = last * self.density.relative_levels(draws) * self._year_scales[:, None]
        totals[-1] = self.area @ self.densities(draws)
        return np.asarray(totals / self.area.sum())

    def far_share(self, last_year: bool = False) -> float:
        """The share of the ground that is over `far_m` from any station."""
        mesh = self.density.mesh
        places = self.stations.places[self._is_last | (not last_year)]
        distance = KDTree(places).query(mesh.centroids[mesh.on_ground])[0]
        return float(mesh.areas[mesh.on_ground] @ (distance > self.far_m) / mesh.ground_area)

    @property
    def notes(self) -> list[str]:
        """What the fit gives cause to say."""
        years = self.density.years
        notes = list(self.spreads.notes)
        ever = self.far_share()
        lately = self.far_share(last_year=True)
        if lately >= NOTED_SHARE:
            notes.append(
                f"{ever:.0%} of the ground is over {self.far_m / 1000:.2g} km from any station"
                + (f", and {lately:.0%} from any of {years[-1]}" if len(years) > 1 else "")
                + "; the estimate there is mostly the model's."
            )
        if self.density.is_empty[-1]:
            notes.append(
                f"{years[-1]} caught nothing, so the stock starts as if at half an animal caught."
            )
        if self._sizes.year not in (None, years[-1]):
            notes.append(
                f"Nothing was measured in {years[-1]}, so the sizes are {self._sizes.year}'s."
            )
        return notes

    def rebinned(self, edges: Array) -> Array:
        """The share of each surveyed size that falls in each class: [size, class]. The end classes
        take all beyond them."""
        return rebinning(self.stations.edges, np.append(-np.inf, edges[1:]))
