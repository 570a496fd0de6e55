"""A fitted history laid on a run's ground, and one replicate's draw of it."""

from pathlib import Path

import numpy as np
from scipy import optimize, sparse
from scipy.spatial import KDTree

from spatialsim.arrays import Array, ratio
from spatialsim.biology.recruitment import relative_recruitment
from spatialsim.conditioning.history.stored import StoredHistory
from spatialsim.errors import InputError
from spatialsim.scenario.root import Years
from spatialsim.seabed.ground.ground import Ground
from spatialsim.seabed.stock.species import Species
from spatialsim.streams import Streams, autoregress, mean_one_lognormal
from spatialsim_mesh import MaternField

AREA_TOLERANCE = 0.03  # another mesh of the same region has about the same area
MOST_UNFISHED = 10.0  # unfished recruitment, over the history's mean
NOTED_UNFISHED = 2.0
REFIT = "fit again with spatialsim condition --landings"


class FittedHistory:
    """landings_t: [region, year]. station_triangles: [station], on this ground."""

    def __init__(self, path: Path, species: Species, ground: Ground, years: Years) -> None:
        stored = self.stored = StoredHistory.read(path)
        self._key = f"seabed.species.{species.name}.fitted"
        self._check(species, ground, years)
        order = [stored.regions.tolist().index(name) for name in ground.regions]
        self.landings_t = stored.landings_t[order]

        # The mesh may have changed since the fit, so each triangle finds the nearest of its region.
        apart = 10 * np.ptp(ground.centres)
        old = np.c_[stored.centres, apart * stored.region]
        new = np.c_[ground.centres, apart * np.array(order)[ground.region]]
        patch = stored.patch[KDTree(old).query(new)[1]]
        self.station_triangles = KDTree(new).query(old[stored.stations.place])[1]
        thirds = sparse.csr_array(
            (np.repeat(ground.triangle_area / 3, 3), (ground.corners.ravel(), np.repeat(patch, 3))),
            shape=(len(ground.node_area), len(stored.dynamics.area)),
        )
        self.to_nodes = sparse.diags_array(ratio(1, ground.node_area, 0)) @ thirds

    def _check(self, species: Species, ground: Ground, years: Years) -> None:
        stored, dynamics = self.stored, self.stored.dynamics
        if (years.first, years.history) != (stored.years[0], len(stored.years)):
            raise InputError(
                f"years: the history of {species.name} was fitted to {stored.years[0]}-"
                f"{stored.years[-1]}; set first = {stored.years[0]} and history = "
                f"{len(stored.years)}, or {REFIT}"
            )
        is_alike = {
            "sizes": _is_same(stored.edges, species.edges),
            "steps a year": len(dynamics.settlement) == species.steps,
            "regions": set(stored.regions.tolist()) == set(ground.regions),
        }
        for name in (name for name, alike in is_alike.items() if not alike):
            raise InputError(
                f"{self._key}: was fitted with other {name}; put them back, or {REFIT}"
            )
        first_place = np.unique(stored.patch, return_index=True)[1]
        fitted_m2 = np.bincount(stored.region[first_place], dynamics.area)
        own_m2 = dict(zip(ground.regions, ground.by_region(ground.node_area), strict=True))
        for name, area in zip(stored.regions.tolist(), fitted_m2, strict=True):
            if abs(own_m2[name] / area - 1) > AREA_TOLERANCE:
                raise InputError(
                    f'{self._key}: was fitted with {area / 1e6:,.4g} km² in "{name}", which now '
                    f"has {own_m2[name] / 1e6:,.4g}; put the ground back, or {REFIT}"
                )

    def warnings(self, species: Species) -> list[str]:
        dynamics, own = self.stored.dynamics, slice(species.sizes)
        pairs = {
            "growth": (dynamics.growth[0], species.growth[0, own, own]),
            "natural mortality": (dynamics.natural_mortality, species.natural_mortality[own]),
            "weight": (dynamics.weight, species.weight[own]),
            "settlement": (dynamics.settlement, species.settlement[:, own]),
        }
        found = [
            f"{self._key}: was fitted with other {name}, so the change holds from the first "
            f"managed year; for a history that agrees, {REFIT}"
            for name, pair in pairs.items()
            if not _is_same(*pair)
        ]
        if (
            factor := Past(self, species, np.random.default_rng(0)).unfished_factor
        ) > NOTED_UNFISHED:
            found.append(
                f"{self._key}: at this steepness, unfished recruitment is "
                f"{'over ' * (factor >= MOST_UNFISHED)}{factor:.2g} times the history's mean; "
                "check the steepness"
            )
        return found


def _is_same(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=1e-12)


class Past:
    """One replicate's history. Arrays are by node and per m², and years count from its first.

    unfished_recruits: [node]. They are the habitat, at the level at which the stock-recruit curve
    gives the history's mean recruitment from the history's spawners.
    """

    def __init__(
        self, history: FittedHistory, species: Species, random: np.random.Generator
    ) -> None:
        self.history, self._sizes = history, len(species.weight)
        draw = self.draw = history.stored.draw(random, species.spawning_step)
        dynamics, steepness = history.stored.dynamics, species.recruitment.steepness
        mean_recruits = dynamics.area @ np.exp(draw.parameters.recruits).mean(axis=1)
        habitat = np.exp(draw.habitat - draw.habitat.max())
        habitat *= mean_recruits / (dynamics.area @ habitat)
        at_nodes = history.to_nodes @ habitat

        spawners = draw.spawning_numbers @ species.spawning_output[: species.sizes]
        depletion = spawners / species.unfished_spawners_kg(at_nodes)

        def excess(factor: float) -> float:
            return float(factor * relative_recruitment(depletion / factor, steepness).mean() - 1)

        self.unfished_factor = MOST_UNFISHED
        if excess(MOST_UNFISHED) > 0:
            self.unfished_factor = optimize.brentq(excess, 1e-3, MOST_UNFISHED)
        self.unfished_recruits = self.unfished_factor * at_nodes
        last = relative_recruitment(depletion[-1] / self.unfished_factor, steepness)
        self._last_expected = habitat * self.unfished_factor * last

    def numbers(self, year: int) -> Array:
        """On 1 January: [size, node]."""
        by_size = (self.history.to_nodes @ self.draw.numbers[year]).T
        return np.pad(by_size, [(0, self._sizes - len(by_size)), (0, 0)])

    def recruits(self, year: int) -> Array:
        return np.asarray(self.history.to_nodes @ np.exp(self.draw.parameters.recruits[:, year]))

    def mortality_multiplier(self, year: int) -> Array:
        return np.asarray(self.history.to_nodes @ np.exp(self.draw.parameters.mortality[:, year]))

    def last_field(self, name: str) -> Array:
        """In the history's last year, in standard deviations: [node]."""
        parameters, log_sd = self.draw.parameters, self.draw.fields[name].log_sd
        logs = parameters.mortality[:, -1]
        if name == "recruitment":
            logs = parameters.recruits[:, -1] - np.log(self._last_expected)
        return np.asarray(self.history.to_nodes @ (logs / log_sd + log_sd / 2))


class FittedFields:
    """A fitted species' yearly multipliers: the history's, and then fields that go on from them."""

    def __init__(
        self, past: Past, ground: Ground, years: Years, streams: Streams, name: str, goes_on: bool
    ) -> None:
        """goes_on: whether it also sets the years after the history."""
        self._past, self._ground, self._years = past, ground, years
        self._streams, self._name = streams, name
        self._fields = {
            kind: MaternField(ground.mesh, own.range_m)
            for kind, own in past.draw.fields.items()
            if goes_on
        }
        # Years are never redrawn, so copies of a model may share these.
        self._states = {name: [past.last_field(name)] for name in self._fields}

    def multiplier(self, name: str, year: int, expected_recruits: Array) -> Array | None:
        """Of "recruitment" or "mortality": [node]."""
        if year < self._years.first_feedback:
            since_first = max(year - self._years.first, 0)
            if name == "mortality":
                return self._past.mortality_multiplier(since_first)
            return ratio(self._past.recruits(since_first), expected_recruits, 0)
        if name not in self._fields:
            return None
        field, values, states = self._fields[name], self._past.draw.fields[name], self._states[name]
        while len(states) <= (ahead := year - self._years.first_feedback + 1):
            random = self._streams("fitted field", self._name, name, len(states))
            new = field.draw(random.standard_normal((field.size, 1)), self._ground.mesh_node)
            states.append(autoregress(states[-1], new[:, 0], values.persistence))
        return mean_one_lognormal(states[ahead], values.log_sd)
