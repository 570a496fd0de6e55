"""A species' first densities, drawn from what a survey says of them."""

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.density import Spreads
from spatialsim.conditioning.posterior import SnapshotPosterior
from spatialsim.data.surveys.stations import read_stations
from spatialsim.data.tables.options import IN_A_SCENARIO
from spatialsim.scenario.seabed.species import Start
from spatialsim.seabed.ground.basemap import Basemap
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.stock.ages import with_ages


class SurveyedStart:
    def __init__(
        self, keys: Start, basemap: Basemap, ground: MeshedGround, key: str, max_length_mm: float
    ) -> None:
        self._keys = keys
        self._nodes = ground.mesh_node
        path = basemap.files.find(keys.survey, f"{key}.survey")
        stations = read_stations(
            path,
            basemap.plane,
            keys.years,
            keys,
            hauls=basemap.files.find(keys.hauls, f"{key}.hauls") if keys.hauls else None,
            options=IN_A_SCENARIO,
            max_length_mm=max_length_mm,
        )
        spreads = None
        if keys.range_km and keys.log_sd and keys.dispersion:
            values = np.array([1000 * keys.range_km, keys.log_sd, keys.dispersion])
            spreads = Spreads(values, np.zeros((3, 3)))
        depth = ground.depth(key) if ground.has_depth else None
        self._posterior = SnapshotPosterior(ground.mesh, stations, depth, spreads)
        self.warnings = [f"{key}: {note}" for note in self._posterior.notes]
        words = " ".join([stations.reading.words, *self._posterior.stations.notes])
        basemap.files.readings.append(stations.reading._replace(words=words))

    @property
    def habitat(self) -> Array:
        """The most likely density to the power `habitat_power`: [mesh node]."""
        posterior = self._posterior
        return posterior.density.at_nodes(posterior.mode.values) ** self._keys.habitat_power

    def _by_size(
        self, edges: Array, weight: Array, unfished: Array, random: np.random.Generator
    ) -> Array:
        """Animals per m² [size, node]. A survey with no sizes has those of `unfished`."""
        posterior = self._posterior
        found = posterior.draw(random)[self._nodes] / self._keys.efficiency
        if len(posterior.stations.edges):
            by_size = (found @ posterior.rebinned(edges)).T
            return np.pad(by_size, [(0, len(weight) - len(by_size)), (0, 0)])
        overall = unfished.sum(axis=1, keepdims=True) / unfished.sum()
        shares = ratio(unfished, unfished.sum(axis=0), overall)
        lot_kg = posterior.stations.lot_kg
        in_a_lot = lot_kg / (weight * shares).sum(axis=0) if lot_kg else 1
        return np.asarray(shares * found[:, 0] * in_a_lot)

    def draw(
        self, edges: Array, weight: Array, unfished: Array, random: np.random.Generator
    ) -> Array:
        """Density per m² [age, size, node], with the ages that each size has when `unfished`.
        weight: kg [size, node]."""
        return with_ages(self._by_size(edges, weight, unfished.sum(axis=0), random), unfished)
