"""A species' first densities, drawn from what a survey says of them."""

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.density import Spreads
from spatialsim.conditioning.posterior import Posterior
from spatialsim.data.stations import read_stations
from spatialsim.scenario.species import Start
from spatialsim.seabed.ground.basemap import Basemap
from spatialsim.seabed.ground.ground import Ground


class SurveyedStart:
    def __init__(self, keys: Start, basemap: Basemap, ground: Ground, key: str) -> None:
        self._keys, self._nodes = keys, ground.mesh_node
        stations = read_stations(
            basemap.files.find(keys.survey, f"{key}.survey"), basemap.plane, keys.years
        )
        spreads = None
        if keys.range_km and keys.log_sd and keys.dispersion:
            values = np.array([1000 * keys.range_km, keys.log_sd, keys.dispersion])
            spreads = Spreads(values, np.zeros((3, 3)))
        depth = ground.depth(key) if ground.has_depth else None
        self._posterior = Posterior(ground.mesh, stations, depth, spreads)
        self.warnings = [f"{key}: {note}" for note in self._posterior.spreads.notes]

    @property
    def habitat(self) -> Array:
        """The most likely density to the power `habitat_power`: [mesh node]."""
        posterior = self._posterior
        return posterior.density.at_nodes(posterior.mode.values) ** self._keys.habitat_power

    def draw(self, edges: Array, unfished: Array, random: np.random.Generator) -> Array:
        """Density per m² [age, size, node]. Each size has the ages that it has when `unfished`
        [age, size, node]; a size that none has is the youngest age if small, and else the
        oldest."""
        posterior = self._posterior
        shares = posterior.size_shares(random) @ posterior.rebinned(edges)
        by_size = (posterior.densities(random, 1) * shares)[self._nodes].T / self._keys.efficiency
        by_size = np.pad(by_size, [(0, unfished.shape[1] - len(by_size)), (0, 0)])
        mean_size = unfished.sum(axis=(0, 2)) @ np.arange(len(by_size)) / unfished.sum()
        usual_age = np.where(np.arange(len(by_size)) < mean_size, 1, len(unfished) - 1)
        fallback = (np.arange(len(unfished))[:, None] == usual_age)[..., None]
        return np.asarray(ratio(unfished, unfished.sum(axis=0), fallback) * by_size)
