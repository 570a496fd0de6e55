"""A fitted history laid on a run's ground, and one replicate's draw of it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.spatial import KDTree

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.variation import RateVariation
from spatialsim.conditioning.history.draws import FieldValues, draw_history
from spatialsim.conditioning.history.stored import StoredHistory
from spatialsim.errors import InputError
from spatialsim.scenario.root import Years
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.stock.species import SeabedSpecies
from spatialsim.streams import Streams, autoregress, mean_one_lognormal
from spatialsim_mesh import MaternField

AREA_TOLERANCE = 0.03  # another mesh of the same region has about the same area
MOST_UNFISHED = 10.0  # unfished recruitment, over the history's mean
NOTED_UNFISHED = 2.0
REFIT = "fit again with spatialsim condition --landings"


class LaterFields(NamedTuple):
    """The fields of the years after the history."""

    recruitment: FieldValues
    mortality: FieldValues


def _variation(field: FieldValues) -> RateVariation:
    return RateVariation(field.log_sd, field.persistence, range_m=field.range_m)


def typical_years(history: Years, chosen: list[int] | None, stock: str) -> Array:
    """A mask [year] of those whose settling recruits the future's resemble. The `chosen` years are
    those in which recruits are aged one on 1 January, which is a year after they settled."""
    years = history.first + np.arange(history.history)
    first, last = chosen or (history.first, history.first_feedback - 1)
    is_typical = (first <= years + 1) & (years + 1 <= last)
    if chosen and not (
        history.first <= first and last < history.first_feedback and is_typical.any()
    ):
        raise InputError(
            f"seabed.species.{stock}.fitted.recruitment_years: {first}-{last} is not a span of the "
            f"history's year classes; give a first year from {history.first}, and a last from "
            f"{history.first + 1} to {history.first_feedback - 1}"
        )
    return np.asarray(is_typical | (len(years) == 1))


class FittedHistory:
    """A fitted history on a run's ground. landings_t: [region, year]. triangles: [the fit's place],
    on this ground. patch_band [patch] and band_patch [band] match the fit's patches to this
    ground's bands. `later` has the scenario's fields, if they are to follow the fitted ones.
    is_typical: [year], those whose settling recruits the future's resemble."""

    def __init__(
        self,
        stored: StoredHistory,
        species: SeabedSpecies,
        ground: MeshedGround,
        years: Years,
        later: LaterFields | None,
        is_typical: Array,
    ) -> None:
        self.stored = stored
        self.later = later
        self._key = f"seabed.species.{species.name}.fitted"
        self._check(species, ground, years)
        self.is_typical = is_typical
        order = [stored.regions.tolist().index(name) for name in ground.regions]
        self.landings_t = stored.landings_t[order]

        # The mesh may have changed since the fit, so each triangle finds the nearest of its region.
        apart = 10 * np.ptp(ground.centres)
        old = np.c_[stored.centres, apart * stored.region]
        new = np.c_[ground.centres, apart * np.array(order)[ground.region]]
        patch = stored.patch[KDTree(old).query(new)[1]]
        self.triangles = KDTree(new).query(old)[1]
        shared_m2 = np.zeros((len(ground.bands), len(stored.dynamics.area)))
        np.add.at(shared_m2, (ground.band, patch), ground.triangle_area)
        self.band_patch = shared_m2.argmax(axis=1)
        np.add.at(shared_m2, (ground.band[self.triangles], stored.patch), 1)  # none is left out
        self.patch_band = shared_m2.argmax(axis=0)
        thirds = sparse.csr_array(
            (np.repeat(ground.triangle_area / 3, 3), (ground.corners.ravel(), np.repeat(patch, 3))),
            shape=(len(ground.node_area), len(stored.dynamics.area)),
        )
        self.to_nodes = sparse.diags_array(ratio(1, ground.node_area, 0)) @ thirds

    def _check(self, species: SeabedSpecies, ground: MeshedGround, years: Years) -> None:
        stored = self.stored
        dynamics = self.stored.dynamics
        if (years.first, years.history) != (stored.years[0], len(stored.years)):
            raise InputError(
                f"years: the history of {species.name} was fitted to {stored.years[0]}-"
                f"{stored.years[-1]}; set first = {stored.years[0]} and history = "
                f"{len(stored.years)}, or {REFIT}"
            )
        is_alike = {
            "sizes": len(stored.edges) == len(species.edges)
            and np.allclose(stored.edges, species.edges),
            "steps a year": dynamics.species.steps == species.steps,
            "regions": set(stored.regions.tolist()) == set(ground.regions),
        }
        for name, alike in is_alike.items():
            if not alike:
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


class ReplicateHistory:
    """One replicate's history. Arrays are by node and per m², and years count from its first.

    `species` has the draw's levels. Its unfished recruits are the habitat, at the level at which
    the stock-recruit curve gives the typical years' mean recruitment from those years' spawners:
    `unfished_factor` times that mean. spawners_kg: [year]. spawning_output: [patch, size].
    """

    def __init__(self, history: FittedHistory, given: SeabedSpecies, streams: Streams) -> None:
        self.history = history
        self._sizes = len(given.weight)
        later = history.later
        draw = self.draw = draw_history(
            history.stored,
            streams,
            random=streams("past", given.name),
            spawning_step=given.spawning_step,
            is_typical=history.is_typical,
            later_mortality=later.mortality if later else None,
        )
        self.later = later or LaterFields(**draw.fields)
        species = given.with_levels(
            mortality=draw.mortality * draw.juvenile_mortality,
            growth=draw.growth[history.band_patch],
            asymptote=draw.asymptote,
            recruitment_field=_variation(self.later.recruitment),
            mortality_field=None if later else _variation(draw.fields["mortality"]),
        )
        self.spawning_output = species.spawning_output[history.patch_band, : species.sizes]
        spawners = self.spawners_kg = np.tensordot(draw.spawning_numbers, self.spawning_output, 2)
        spawners *= [species.weights.of_year(year) for year in history.stored.years.tolist()]
        unfished_spawners = self._unfished_spawners(species)

        def relative(factor: float) -> Array:
            depletion = spawners / unfished_spawners(factor)
            return factor * species.stock_recruit(depletion)

        def excess(factor: float) -> float:
            return float(relative(factor)[history.is_typical].mean() - 1)

        factor = MOST_UNFISHED
        if excess(MOST_UNFISHED) > 0:
            factor = optimize.brentq(excess, 1e-3, MOST_UNFISHED, rtol=1e-6)
        self.unfished_factor = factor
        self.unfished_spawners_kg = unfished_spawners(factor)
        self.species = species.with_recruits(factor * (history.to_nodes @ draw.mean_recruits))
        self._last_expected = draw.mean_recruits * relative(factor)[-1]

    def _unfished_spawners(self, species: SeabedSpecies) -> Callable[[float], float]:
        """The unfished spawners in kg, as a function of the multiple of the mean recruits."""
        dynamics = self.history.stored.dynamics
        mean_recruits = self.draw.mean_recruits
        bands = self.history.patch_band
        unfished = np.ones((*species.settlement.shape, len(bands)))

        def kg(factor: float) -> float:
            recruits = factor * mean_recruits
            per_recruit = species.spawners(
                species.numbers_per_recruit(unfished, bands, recruits), bands
            )
            return float(per_recruit @ (recruits * dynamics.area))

        if species.crowding:
            return kg
        at_the_mean = kg(1.0)
        return lambda factor: factor * at_the_mean

    def warnings(self) -> list[str]:
        if (factor := self.unfished_factor) <= NOTED_UNFISHED:
            return []
        return [
            f"seabed.species.{self.species.name}.fitted: at this steepness, unfished recruitment "
            f"is {'over ' if factor >= MOST_UNFISHED else ''}{factor:.2g} times the history's "
            "mean; "
            "check the steepness"
        ]

    def numbers(self, year: int) -> Array:
        """The numbers on 1 January: [size, node]."""
        by_size = (self.history.to_nodes @ self.draw.numbers[year]).T
        return np.pad(by_size, [(0, self._sizes - len(by_size)), (0, 0)])

    def recruits(self, year: int) -> Array:
        return np.asarray(self.history.to_nodes @ np.exp(self.draw.rates.recruits[:, year]))

    def mortality_multiplier(self, year: int) -> Array:
        """The multiplier of the lasting level."""
        of_given = self.draw.rates.in_year(year).mortality_multiplier
        return np.asarray(self.history.to_nodes @ of_given / self.draw.mortality)

    def last_field(self, name: str) -> Array:
        """A field in the history's last year, in standard deviations: [patch]."""
        if name == "mortality":
            return self.draw.last_deaths
        log_sd = self.draw.fields[name].log_sd
        logs = self.draw.rates.recruits[:, -1] - np.log(self._last_expected)
        return np.asarray(logs / log_sd + log_sd / 2)


class FittedFields:
    """A fitted species' yearly multipliers: the history's, and then fields that go on from them."""

    def __init__(
        self,
        past: ReplicateHistory,
        ground: MeshedGround,
        years: Years,
        streams: Streams,
        name: str,
        goes_on: bool,
    ) -> None:
        """goes_on: whether it also sets the years after the history."""
        self._past = past
        self._ground = ground
        self._years = years
        self._streams = streams
        self._name = name
        self._fields = {
            kind: MaternField(ground.mesh, drawn_field.range_m)
            for kind, drawn_field in past.draw.fields.items()
            if goes_on
        }
        # Years are never redrawn, so copies of a model may share these.
        self._states = {
            name: [past.history.to_nodes @ past.last_field(name)] for name in self._fields
        }

    def is_real(self, year: int) -> bool:
        return year < self._years.first_feedback

    def multiplier(self, name: str, year: int, expected_recruits: Array) -> Array | None:
        """The multiplier of "recruitment" or "mortality": [node]."""
        if self.is_real(year):
            since_first = max(year - self._years.first, 0)
            if name == "mortality":
                return self._past.mortality_multiplier(since_first)
            return ratio(self._past.recruits(since_first), expected_recruits, 0)
        if name not in self._fields:
            return None
        field = self._fields[name]
        values = self._past.draw.fields[name]
        states = self._states[name]
        while len(states) <= (ahead := year - self._years.first_feedback + 1):
            random = self._streams("fitted field", self._name, name, len(states))
            new = field.draw(random.standard_normal((field.size, 1)), self._ground.mesh_node)
            states.append(autoregress(states[-1], new[:, 0], values.persistence))
        return mean_one_lognormal(states[ahead], values.log_sd)
