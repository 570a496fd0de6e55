"""The random multipliers of recruitment and mortality, step by step."""

import copy
from typing import Self

import numpy as np

from spatialsim.arrays import Array
from spatialsim.scenario.seabed import MortalityField, RandomField, Seabed
from spatialsim.seabed import calendar
from spatialsim.seabed.ground import Ground
from spatialsim.streams import Streams, autoregress, mean_one_lognormal
from spatialsim_mesh import FieldSampler

VALUES_AT_ONCE = 130_000  # fields are solved in batches that fit the cache


class FieldSeries:
    """One Matérn field through time, correlated between species and sizes."""

    def __init__(
        self, name: str, keys: RandomField, field: FieldSampler, seabed: Seabed, nodes: int
    ) -> None:
        self._name, self._keys, self._field, self._nodes = name, keys, field, nodes
        self._dtype = np.dtype(seabed.precision)
        self._draws = seabed.steps_per_year if keys.redrawn == "each-step" else 1
        along = keys.size_correlation if isinstance(keys, MortalityField) else 1
        sizes = np.arange(1 if along == 1 else max(s.sizes for s in seabed.species.values()))
        between_sizes = along ** np.abs(np.subtract.outer(sizes, sizes))
        correlation = np.kron(keys.species_matrix(len(seabed.species)), between_sizes)
        self._mixing = np.linalg.cholesky(correlation).astype(self._dtype)
        self._log_sd = np.array(
            [
                keys.log_sd[s] if isinstance(keys.log_sd, dict) else keys.log_sd
                for s in seabed.species
            ],
            self._dtype,
        )[:, None, None]
        self._state: Array | None = None
        self._waiting: tuple[Array, ...] = ()

    def multiplier(self, streams: Streams, year: int, step: int) -> Array:
        """[species, size or 1, node]. Steps must be taken in order."""
        if step < self._draws:
            if not self._waiting:
                self._waiting = self._solve(streams(self._name, year, step), self._draws - step)
            shock, self._waiting = self._waiting[0], self._waiting[1:]
            self._state = autoregress(self._state, shock, self._keys.time_correlation)
            if self._keys.transform == "logistic":
                self._multiplier = 1 + np.tanh(self._log_sd * self._state / 2)
            else:
                self._multiplier = mean_one_lognormal(self._state, self._log_sd)
        return np.asarray(self._multiplier)

    def _solve(self, random: np.random.Generator, wanted: int) -> tuple[Array, ...]:
        """Innovations [species, size or 1, node] for some of the next draws."""
        each = len(self._mixing)
        draws = min(max(VALUES_AT_ONCE // (each * self._nodes), 1), wanted)
        fields = self._mixing @ self._field(random, draws * each).reshape(draws, each, -1)
        return tuple(fields.reshape(draws, len(self._log_sd), -1, self._nodes))


class Environment:
    """All that chance does to the stock in one replicate."""

    def __init__(
        self, seabed: Seabed, ground: Ground, fields: dict[str, FieldSampler], streams: Streams
    ) -> None:
        self._seabed, self._ground, self._streams = seabed, ground, streams
        self._series = {
            name: FieldSeries(name, keys, fields[name], seabed, len(ground.mesh_node))
            for name, keys in seabed.fields.items()
        }
        self._shared: Array | None = None

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._series = {name: copy.copy(series) for name, series in self._series.items()}
        return twin

    def _field(self, name: str, year: int, step: int) -> Array:
        if name not in self._series:
            return np.ones((1, 1, len(self._ground.mesh_node)), self._seabed.precision)
        return self._series[name].multiplier(self._streams, year, step)

    def recruitment(self, year: int, step: int) -> Array:
        """The multiplier of recruitment: [species or 1, node]."""
        return self._field("recruitment_field", year, step)[:, 0]

    def mortality(self, year: int, step: int) -> Array:
        """The multiplier of natural mortality: [species or 1, size or 1, node]."""
        multiplier, series = (
            self._field("mortality_field", year, step),
            self._seabed.mortality_series,
        )
        if series is None:
            return multiplier
        if step == 0:
            shock = self._streams("mortality_series", year).standard_normal(1)
            self._shared = autoregress(self._shared, shock, series.time_correlation)
        assert self._shared is not None
        return multiplier * float(mean_one_lognormal(self._shared, series.log_sd)[0])

    def die_off(self, year: int, step: int) -> Array | None:
        """The share that survives this step's mass mortalities, if any: [species, 1, node]."""
        ground, spared = self._ground, None
        for number, event in enumerate(self._seabed.die_offs):
            if step != calendar.step_of(event.month, self._seabed.steps_per_year):
                continue
            random = self._streams("die_off", number, year)
            if random.random() >= event.yearly_probability and year not in event.years:
                continue
            hit = ground.areas.union(event.areas or list(ground.regions))
            nodes = ground.nodes_in(hit)
            if event.radius_km:
                chance = ground.triangle_area * hit
                centre = ground.centres[random.choice(len(hit), p=chance / chance.sum())]
                distance = np.hypot(*(ground.mesh.nodes[ground.mesh_node] - centre).T)
                nodes &= distance <= 1000 * event.radius_km
            species = np.array([name in (event.species or [name]) for name in self._seabed.species])
            spared = (1 if spared is None else spared) * (
                1 - event.killed * species[:, None, None] * nodes
            )
        return spared
