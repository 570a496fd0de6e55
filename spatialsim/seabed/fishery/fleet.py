"""A fleet's fixed habits and gear, as arrays on a ground."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.fishery import Handling
from spatialsim.errors import InputError
from spatialsim.scenario import fleets as keys
from spatialsim.scenario.seabed import Seabed
from spatialsim.seabed.ground import calendar
from spatialsim.seabed.ground.basemap import Basemap
from spatialsim.seabed.ground.ground import Ground
from spatialsim.seabed.stock.species import Species


class Dredge(NamedTuple):
    """Shares of the animals in the dredge's path, [species, size]: landed, and killed in all."""

    landed: Array
    killed: Array


class Fleet:
    """By triangle: `site` (zero where it cannot go), `cost` of a tow, and `position` along the
    ground. By species and size: `weight` and `price`. Its years count from `first_year`."""

    def __init__(
        self,
        name: str,
        seabed: Seabed,
        basemap: Basemap,
        ground: Ground,
        all_species: list[Species],
        first_year: int,
    ) -> None:
        self.name, self.keys, key = name, seabed.fleets[name], f"seabed.fleets.{name}"
        self.catches = [self.keys.catches.get(species.name) for species in all_species]
        self.species = [index for index, catching in enumerate(self.catches) if catching]
        self.season = calendar.season_shares(self.keys.months, seabed.steps_per_year)
        self.weight = np.array([species.weight for species in all_species])
        self._legal, self.price = np.zeros((2, *self.weight.shape))
        changes = sorted({year for own in self.keys.catches.values() for year in own.changes})
        self._changes = [year - first_year for year in changes]
        self._selectivity = np.zeros((1 + len(changes), *self.weight.shape))  # by block
        for index, (species, catching) in enumerate(zip(all_species, self.catches, strict=True)):
            if catching:
                years = [min(changes, default=0) - 1, *changes]
                self._selectivity[:, index] = [species.curve(catching.curve_in(y)) for y in years]
                above = (species.edges[1:] - catching.minimum_size_mm) / np.diff(species.edges)
                self._legal[index, : species.sizes] = np.clip(above, 0, 1)
                self.price[index] = _prices(catching, species.lengths)
                if not self._legal[index].any():
                    raise InputError(
                        f"{key}.catches.{species.name}.minimum_size_mm: is above the largest "
                        f"size, {species.edges[-1]:g} mm; lower it"
                    )
        self._node_area = ground.node_area
        self.has_windows = self.keys.targeting.rule == "threshold"
        self.above_mean = float(self.keys.targeting.above_mean_weight * self.has_windows)

        self.site = np.ones(len(ground.centres))
        if self.keys.site_weight:
            weights = basemap.surface(self.keys.site_weight, f"{key}.site_weight")
            self.site = weights[ground.grid.triangles].mean(axis=1)
        if self.keys.depth_range_m:
            depth = ground.triangle_depth(f"{key}.depth_range_m")
            self.site *= (self.keys.depth_range_m[0] <= depth) & (
                depth <= self.keys.depth_range_m[1]
            )
        distance_km = np.zeros(len(self.site))
        if self.keys.ports:
            ports = basemap.points(self.keys.ports, f"{key}.ports")
            distance_km = np.linalg.norm(ground.centres - ports[:, None], axis=2).min(axis=0) / 1000
            self.site *= distance_km <= (self.keys.range_km or np.inf)
        if not self.site.any():
            raise InputError(f"{key}: can reach no ground; widen its depth_range_m or range_km")
        self.site /= self.site.max()
        trip = self.keys.cost_per_trip + 2 * distance_km * self.keys.cost_per_km
        self.cost = trip / self.keys.tows_per_trip

        centred = ground.centres - ground.centres.mean(axis=0)
        axis = np.linalg.eigh(centred.T @ (centred * ground.triangle_area[:, None]))[1][:, -1]
        self.position = centred @ (axis * np.sign(axis[np.abs(axis).argmax()]))

    def block(self, years_fished: int) -> int:
        """The number of times that its selectivity has changed."""
        return bisect_right(self._changes, years_fished)

    def exploitable(self, years_fished: int) -> Array:
        """The share that is selected and of legal size: [species, size]."""
        return np.asarray(self._selectivity[self.block(years_fished)] * self._legal)

    def exploitable_kg(self, numbers: Array, years_fished: int) -> Array:
        """[species, region], of numbers [age, species, size, region]."""
        kg_each = self.exploitable(years_fished) * self.weight
        return np.asarray(np.einsum("askr,sk->sr", numbers, kg_each))

    def dredge(self, years_fished: int, keeps: Array) -> Dredge:
        """The gear after some years of creep. Species [species] that it does not keep are
        discarded."""
        landed, killed = np.zeros((2, *self.weight.shape))
        selectivity = self._selectivity[self.block(years_fished)]
        creep = (1 + self.keys.efficiency_creep_per_year) ** years_fished
        for index, catching in enumerate(self.catches):
            if catching:
                caught = min(catching.efficiency * creep, 1) * selectivity[index]
                landed[index] = caught * self._legal[index] * keeps[index]
                discards = (caught - landed[index]) * catching.discard_mortality
                killed[index] = (
                    landed[index] + discards + (1 - caught) * catching.incidental_mortality
                )
        return Dredge(landed, np.minimum(killed, 1))

    def valuation(self, dredge: Dredge) -> tuple[Array, float]:
        """Weights [sum, species, size] for the kg landed of each of its species, and last a tow's
        value; and the price of that last. With one species at one price, one sum serves as both."""
        kg = dredge.landed * self.weight
        by_species = np.eye(len(kg))[self.species][..., None] * kg
        if self.keys.sums == 1:
            return by_species, float(self.price[self.species[0], 0])
        return np.concatenate([by_species, [kg * self.price]]), 1.0

    def handling(self, species: int, sizes: int, counts_deaths: bool) -> Handling:
        """What an assessment is told of the animals that the gear meets."""
        catching, legal = self.catches[species], self._legal[species, :sizes]
        assert catching
        if not counts_deaths:
            return Handling(landed=legal, killed=legal, incidental=0.0)
        dying = legal + (1 - legal) * catching.discard_mortality
        return Handling(
            landed=legal,
            killed=dying - catching.incidental_mortality,
            incidental=catching.incidental_mortality / catching.efficiency,
        )

    def history_sweeps(self, species: int, all_species: list[Species], years: int) -> Array:
        """Roughly how many times it sweeps the ground in each year of the history, for the sake of
        this species; or, if that is bycatch with no limit, of its others."""
        sweeps = {}
        for index, catching in enumerate(self.catches):
            if catching is None:
                continue
            if catching.history_f is not None:
                f = _by_region_and_year(catching.history_f, years).mean(axis=0)
            elif catching.history_catch_t is not None:
                unfished = all_species[index].unfished_table().sum(axis=0) @ self._node_area
                unfished_t = unfished @ (self.exploitable(years) * self.weight)[index] / 1000
                f = _by_region_and_year(catching.history_catch_t, years).sum(axis=0) / unfished_t
            else:
                continue
            sweeps[index] = f / catching.efficiency
        return np.asarray(sweeps.get(species, np.max([np.zeros(years), *sweeps.values()], axis=0)))


def _by_region_and_year(history: keys.Yearly | dict[str, keys.Yearly], years: int) -> Array:
    regions = history.values() if isinstance(history, dict) else [history]
    return np.array([np.broadcast_to(values, years) for values in regions], float)


def _prices(catching: keys.Catching, lengths: Array) -> Array:
    if not isinstance(catching.price_per_kg, list):
        return np.full(len(lengths), catching.price_per_kg)
    starts, prices = np.array(sorted(catching.price_per_kg)).T
    return np.asarray(prices[np.maximum(np.searchsorted(starts, lengths, side="right") - 1, 0)])
