"""A species' biology as arrays on a ground, and its unfished equilibrium."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import special

from spatialsim.arrays import Array, ratio
from spatialsim.biology import recruitment
from spatialsim.biology.at_length import selectivity_at_length, share_at_length
from spatialsim.biology.growth import increment_of, matrix_for
from spatialsim.biology.recruitment import RelativeCurve
from spatialsim.biology.sized.equilibrium import settled_at_age, settled_numbers
from spatialsim.biology.sized.rates import SizeRates
from spatialsim.biology.sized.replaced import UserRate
from spatialsim.biology.sized.species import SizedSpecies
from spatialsim.biology.sized.step import growth_at_pace, take_steps
from spatialsim.biology.sized.variation import RateVariation
from spatialsim.data.fishery.records import SizeBiology
from spatialsim.errors import InputError
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.plugins import UserFunction
from spatialsim.scenario.seabed import species as keys
from spatialsim.scenario.seabed.gear import GearSelectivity
from spatialsim.scenario.seabed.model import Seabed
from spatialsim.seabed.ground import calendar
from spatialsim.seabed.ground.bands import Bands
from spatialsim.seabed.ground.basemap import Basemap
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.stock.climate import Climate, ClimateBands, Multipliers
from spatialsim.seabed.stock.crowding import Crowding
from spatialsim.seabed.stock.deaths import RandomDeaths, variation_of
from spatialsim.seabed.stock.larvae import larval_supply
from spatialsim.seabed.stock.start import SurveyedStart
from spatialsim.seabed.stock.weights import Weights
from spatialsim_kernels import LANES

UNTIL_DRAWN_PER_M2 = 1e-6  # a fitted species' recruits, which are too few to crowd each other
OLDEST_SPAWNERS = 50  # in years; older ones are counted with these
MOST_GENERATIONS = 2000  # in the search for an equilibrium of recruits


def _growth_by_band(species: keys.Species, bands: Bands) -> list[keys.Growth]:
    found = [species.growth] * len(bands)
    by_depth = sorted(species.deep_growth, key=lambda deep: deep.deeper_than_m)
    replacements: list[tuple[keys.Growth, Array]] = [
        *((deep, bands.from_depth_m >= deep.deeper_than_m) for deep in by_depth),
        *((local, bands.inside(local)) for local in species.local_growth),
    ]
    for growth, inside in replacements:
        for band in np.flatnonzero(inside):
            found[band] = growth
    return found


class SeabedSpecies:
    """Arrays by size are padded with zeros to the most sizes of any species.

    lengths (mm), maturity, natural_mortality (per year), recruit_sizes: [size]. weight: [size], the
    typical kg; `weights` has them by place and time. spawning_output: [band, size], mature kg.
    mortality_factors: [band, size], of the natural mortality, or None if all bands are alike.
    growth: [band, to, from]. season: [step]. unfished_recruits: [node], per m² and year.
    per_recruit: [band, age, size], on 1 January when unfished, for ages 0 (empty) to the plus
    group. `uncrowded` is the species in the long run, with the steady mortality that stands for all
    that varies at random. `usual` also has the deaths and slower growth of its unfished crowding.
    """

    def __init__(self, name: str, seabed: Seabed, basemap: Basemap, ground: MeshedGround) -> None:
        species = seabed.species[name]
        self.name = name
        self.sizes = species.sizes
        self.ages = species.ages
        self._key = f"seabed.species.{name}"
        self._padding = max(other.sizes for other in seabed.species.values()) - species.sizes
        self.recruitment = species.recruitment
        self.steps = seabed.steps_per_year

        self.edges = np.linspace(species.min_length_mm, species.top_edge_mm, species.sizes + 1)
        lengths = (self.edges[:-1] + self.edges[1:]) / 2
        self.lengths = self._pad(lengths)
        self.weights = Weights(species, self._key, self.lengths, ground, self.steps)
        self.weight = self.weights.typical
        self.maturity = self._pad(share_at_length(species.maturity, lengths))
        mortality = self._mortality_at(lengths, self.weight, species, basemap.files)
        self.natural_mortality = self._pad(mortality)
        self.mortality_factors = self._mortality_factors(lengths, species, basemap.files)
        self.stock_recruit = self._stock_recruit(basemap.files)
        self.recruit_sizes = self._pad(self._recruit_sizes())
        self.season = calendar.season_shares(self.recruitment.months, self.steps)
        self.spawning_step = calendar.step_of(self.recruitment.spawning_month, self.steps)
        self._growth_keys = _growth_by_band(species, ground.bands)
        self._given_mortality = float(mortality.mean())
        self._increments = {
            given.mean_increment.model_dump_json(): increment_of(
                given, f"{self._key}.growth", basemap.files
            )
            for given in self._growth_keys
            if given.mean_increment
        }
        self.growth = self.growth_times(1.0)

        self.settlement = np.outer(self.season, self.recruit_sizes)
        self.spawning_output = self.maturity * self.weights.at(None, self.spawning_step)
        self.node_band = np.repeat(ground.page_bands, LANES)
        self._node_area = ground.node_area
        self.random_deaths = RandomDeaths.of(seabed, name, ground)
        self.recruitment_field = variation_of(seabed.recruitment_field, name)
        self._set_survival()
        self.start = None
        self.warnings = []
        if given := species.start:
            if given.optional and not basemap.files.look_for(given.survey):
                self.warnings = [f"{given.survey} was not found, so {name} starts unfished"]
            else:
                self.start = SurveyedStart(
                    given, basemap, ground, f"{self._key}.start", self.edges[-1]
                )
                self.warnings = self.start.warnings
        is_own = isinstance(species.natural_mortality_per_year, UserFunction)
        if is_own and species.fitted and self.weights.differ_by_place:
            self.warnings.append(
                f"{self._key}.natural_mortality_per_year: a fitted history has one M for each "
                "size, so your function is given the mean weight over the ground"
            )
        self.climate = Climate(species, self._key, basemap, ground)
        self.warnings = [*self.warnings, *self.climate.warnings]
        habitat = self._habitat(ground)
        density = UNTIL_DRAWN_PER_M2 if species.fitted else self.recruitment.unfished_per_m2
        if density is None:
            assert self.recruitment.unfished_biomass_t
            january_kg = self.per_recruit.sum(axis=1) * self.weights.at(None, step=0)
            kg_per_recruit = january_kg.sum(axis=1)[self.node_band]
            total = (habitat * kg_per_recruit) @ ground.node_area
            density = 1000 * self.recruitment.unfished_biomass_t / total
        self.supply = larval_supply(ground, self.recruitment)
        self.crowding: Crowding | None = None
        if species.density_dependence:
            self.crowding = Crowding(
                species.density_dependence, self.edges, self._padding, self.steps
            )
            if not species.fitted:
                self._allow_for_strong_years(habitat)
            if self.recruitment.unfished_biomass_t:
                density = self._crowded_recruits(density, habitat)
        self._set_recruits(density * habitat)
        unsupplied = (self._unfished_supply <= 0) & (ground.node_area > 0)
        if self.recruitment.connectivity is not None and unsupplied.any():
            raise InputError(
                f"{self._key}.recruitment.connectivity: no larvae reach "
                f'"{ground.regions[ground.node_region[unsupplied.argmax()]]}"; send it a share'
            )

    def _mortality_at(
        self, lengths: Array, kg: Array, species: keys.Species, files: Files
    ) -> Array:
        given = species.natural_mortality_per_year
        key = f"{self._key}.natural_mortality_per_year"
        if not isinstance(given, UserFunction):
            return np.asarray(0 * lengths + given)
        function = UserRate.find(given, key, files)
        return function(length_mm=lengths, weight_kg=kg[: self.sizes], least=1e-12)

    def _mortality_factors(
        self, lengths: Array, species: keys.Species, files: Files
    ) -> Array | None:
        """Where it follows a weight that differs by place. A fitted history has one M by size."""
        if species.fitted or not self.weights.differ_by_place:
            return None
        by_band = [
            self._pad(self._mortality_at(lengths, kg, species, files))
            for kg in self.weights.by_band
        ]
        factors = ratio(np.array(by_band), self.natural_mortality, 1)
        return factors if (factors != 1).any() else None

    def _stock_recruit(self, files: Files) -> RelativeCurve:
        given = self.recruitment.curve
        key = f"{self._key}.recruitment.curve"
        curve = RelativeCurve(
            self.recruitment.steepness, UserRate.find(given, key, files) if given else None
        )
        curve.check()
        return curve

    def _increment_of(self, growth: keys.Growth) -> UserRate | None:
        given = growth.mean_increment
        return self._increments[given.model_dump_json()] if given else None

    def _set_survival(self) -> None:
        """Sets the survival, and all that follows from it without crowding."""
        main_band = np.bincount(self.node_band, self._node_area).argmax()
        mortality = self.random_deaths.mortality(
            self.natural_mortality, self.growth[main_band], self.settlement
        )
        local = None
        if self.mortality_factors is not None:
            by_band = [
                self.random_deaths.mortality(
                    factors * self.natural_mortality, growth, self.settlement
                )
                for factors, growth in zip(self.mortality_factors, self.growth, strict=True)
            ]
            local = np.array(by_band) - mortality
        self.uncrowded = SizedSpecies(
            mortality, self.growth, self.settlement, local_mortality=local
        )
        self.unfished_spawners_per_recruit = self._set_usual(self.uncrowded)

    def _set_usual(self, usual: SizedSpecies) -> Array:
        """Sets the usual rates, and `per_recruit` with them. Gives spawners per recruit [node]."""
        self.usual = usual
        by_band = [
            self._equilibrium(usual.rates(band), output)
            for band, output in enumerate(self.spawning_output)
        ]
        self.per_recruit, spawners = map(np.array, zip(*by_band, strict=True))
        return spawners[self.node_band]

    def _allow_for_strong_years(self, habitat: Array) -> None:
        """Recruits that come in strong years crowd each other more."""
        if self.crowding:
            self.crowding = copy.copy(self.crowding)
            band = int(np.bincount(self.node_band, habitat * self._node_area).argmax())
            is_spawning = np.arange(self.steps) == self.spawning_step
            self.crowding.allow_for(
                self.recruitment_field,
                rates=self.uncrowded.rates(band),
                output=np.outer(is_spawning, self.spawning_output[band]),
                ages=self.ages,
            )

    def _crowded_recruits(self, uncrowded: float, habitat: Array) -> float:
        """The mean recruits per m² that give the unfished biomass, from those that would without
        crowding."""
        from scipy.optimize import brentq

        unfished = np.ones((*self.settlement.shape, len(habitat)))
        wanted = self.recruitment.unfished_biomass_t
        least = uncrowded / 1.01
        assert wanted

        def tonnes(density: float, kg_each: Array) -> float:
            numbers = self.numbers_per_recruit(unfished, self.node_band, density * habitat)[0]
            kg = np.einsum("nk,kn->n", kg_each[self.node_band], numbers)
            return float(kg @ (density * habitat * self._node_area) / 1000)

        weight = self.weights.at(None, step=0)
        while tonnes(most := 1.5 * least, weight) < wanted:
            before, after = (tonnes(bound, self.spawning_output) for bound in (least, most))
            if not after > 1.001 * before:  # more recruits would only crowd each other out
                raise InputError(
                    f"{self._key}.density_dependence: holds the stock to about "
                    f"{tonnes(least, weight):.3g} t; weaken it, or lower "
                    "recruitment.unfished_biomass_t"
                )
            least = most
        return float(brentq(lambda trial: tonnes(trial, weight) - wanted, least, most))

    def _crowd(self, crowding: Crowding, recruits: Array) -> None:
        """Put crowding into the unfished stock, for these recruits per m² [node]."""
        unfished = np.ones((*self.settlement.shape, len(recruits)))
        self._unfished_density = self.settled_density(unfished, self.node_band, recruits)
        numbers = self.crowded_per_recruit(unfished, self.node_band, self._unfished_density)
        self.unfished_spawners_per_recruit = self.spawners(numbers, self.node_band)
        present = numbers * recruits * self._node_area
        left = present * crowding.survival(self._unfished_density)
        added = -self.steps * np.log(ratio(left.sum((0, 2)), present.sum((0, 2)), 1) + 1e-300)
        growth = self.growth
        if (pace := crowding.rate.pace(self._unfished_density)) is not None:
            growing, there = (
                np.bincount(self.node_band, by_node.sum(axis=0), len(growth))[:, None, None]
                for by_node in (present.sum(axis=1) * pace, present.sum(axis=1))
            )
            unchanged = np.diag(self._pad(np.ones(self.sizes)))
            growth = unchanged + ratio(growing, there, 1) * (growth - unchanged)
        mortality = self.uncrowded.natural_mortality + added
        self._set_usual(replace(self.uncrowded, natural_mortality=mortality, growth=growth))

    def _set_recruits(self, unfished: Array) -> None:
        if self.crowding:
            self._crowd(self.crowding, unfished)
        self.unfished_recruits = unfished
        self._unfished_supply = self.supply(
            unfished * self.unfished_spawners_per_recruit * self._node_area
        )

    def with_levels(
        self,
        mortality: Array,
        growth: Array,
        asymptote: float,
        recruitment_field: RateVariation,
        mortality_field: RateVariation | None,
    ) -> Self:
        """The same species with these multipliers of natural mortality [size], of the rate of
        growth [band] and of the asymptotic length, and these fields; with no mortality field it
        keeps its own. Give it its recruits next."""
        twin = copy.copy(self)
        twin.natural_mortality = self._pad(mortality) * self.natural_mortality
        twin.growth = self.growth_times(growth, asymptote)
        if mortality_field:
            twin.random_deaths = self.random_deaths._replace(field=mortality_field)
        twin._set_survival()
        twin.recruitment_field = recruitment_field
        twin._allow_for_strong_years(habitat=self.unfished_recruits)
        return twin

    def without_noise(self) -> Self:
        """The same species, with every field at its mean and no die-offs."""
        twin = copy.copy(self)
        twin.random_deaths = RandomDeaths()
        twin.recruitment_field = RateVariation(0.0)
        twin._set_survival()
        twin._allow_for_strong_years(habitat=self.unfished_recruits)
        return twin.with_recruits(self.unfished_recruits)

    def in_climate(self, climate: Multipliers) -> Self:
        """The same species, if these multipliers held for ever. Each of its bands is a part of one
        of this one's, in which the climate is much the same. Its stock-recruit curve is still that
        of the baseline, so its `unfished_recruits` are those of the baseline's spawners."""
        recruits = self.unfished_recruits * climate.recruitment
        bands = ClimateBands.of(self.node_band, climate, weights=recruits * self._node_area)
        twin = copy.copy(self)
        twin.node_band = bands.of_node
        twin.weights = self.weights.of_bands(bands.parent)
        twin.spawning_output = self.spawning_output[bands.parent]
        factors = 1 if self.mortality_factors is None else self.mortality_factors[bands.parent]
        twin.mortality_factors = np.outer(bands.mortality, np.ones(len(self.lengths))) * factors
        twin.growth = growth_at_pace(self.growth[bands.parent], bands.growth)
        twin._set_survival()
        twin.unfished_recruits = recruits
        twin.unfished_spawners_per_recruit = (
            self.unfished_spawners_per_recruit / climate.recruitment
        )
        return twin

    def mortality_among(self, nodes: Array) -> Array:
        """The usual M [size] of some nodes (a mask), as the mean over their unfished recruits."""
        if self.usual.local_mortality is None:
            return np.asarray(self.usual.natural_mortality)
        recruits = self.unfished_recruits * self._node_area * nodes
        shares = ratio(recruits, recruits.sum(), 0)
        return np.asarray(
            self.usual.natural_mortality + shares @ self.usual.local_mortality[self.node_band]
        )

    def with_recruits(self, unfished: Array) -> Self:
        """The same species with these unfished recruits per m² [node]."""
        twin = copy.copy(self)
        twin._set_recruits(unfished)
        return twin

    def selectivity(self, given: GearSelectivity | None) -> Array:
        """The selectivity at each size; one throughout if none is given."""
        if given is None:
            return self._pad(np.ones(self.sizes))
        return self._pad(selectivity_at_length(given, self.lengths[: self.sizes]))

    def rates_in(self, bands: Array, area: Array, recruits: Array) -> SizeRates:
        """The rates for whole numbers [place, size], in places with these growth bands, areas (m²)
        and yearly recruits [place]."""
        crowding = None
        if self.crowding:
            clumping = self.crowding.clumping(ratio(recruits, area, 0))
            crowding = self.crowding.rate._replace(per_animal=ratio(clumping, area, 0))
        return replace(self.uncrowded, crowding=crowding).rates(bands)

    def expected_recruits(self, spawning_biomass: Array) -> Array:
        """Recruits per m² and year at each node, before the field, from spawners in kg [node]."""
        supply = self.supply(spawning_biomass)
        depletion = ratio(supply, self._unfished_supply, 0)
        relative = self.stock_recruit(depletion)
        enough = supply >= self.recruitment.spawner_threshold_kg_m2
        return np.asarray(self.unfished_recruits * relative * enough)

    def numbers_per_recruit(self, escape: Array, bands: Array, recruits: Array) -> Array:
        """The numbers [step, size, place] for one recruit a year, if these shares escape the gear
        in every cycle of whole years. bands, recruits (per m², which matter only to crowding):
        [place]."""
        density = self.settled_density(escape, bands, recruits) if self.crowding else None
        return self.crowded_per_recruit(escape, bands, density)

    def settled_density(
        self, escape: Array, bands: Array, recruits: Array, guess: Array | None = None
    ) -> Array:
        """The crowding [step, place] of that long run."""
        assert self.crowding
        return self.crowding.settle(
            lambda density: self.crowded_per_recruit(escape, bands, density),
            recruits,
            np.zeros((len(escape), len(bands))) if guess is None else guess,
        )

    def crowded_per_recruit(self, escape: Array, bands: Array, density: Array | None) -> Array:
        """The numbers as `numbers_per_recruit`, at a given crowding [step, place]."""
        numbers = np.empty(escape.shape)
        pace = None
        if self.crowding and density is not None:
            escape = escape * self.crowding.survival(density)
            pace = self.crowding.rate.pace(density)
        for band in np.unique(bands):
            inside = bands == band
            numbers[..., inside] = settled_numbers(
                self.uncrowded.rates(band),
                escape[..., inside],
                None if pace is None else pace[:, inside],
            )
        return numbers

    def spawners(self, numbers: Array, bands: Array) -> Array:
        """SSB in kg [place], from numbers [step, size, place]: the mean over their years."""
        return self.mature_kg(numbers[self.spawning_step :: self.steps].mean(axis=0), bands)

    def mature_kg(self, numbers: Array, bands: Array) -> Array:
        """The mature biomass [place], of numbers [size, place] at spawning in a usual year."""
        return np.asarray(np.einsum("pk,kp->p", self.spawning_output[bands], numbers))

    def spawners_by_age(self) -> Array:
        """Each age's share of the unfished spawners, where most of the ground grows alike."""
        band = np.bincount(self.node_band, self._node_area).argmax()
        rates = self.usual.rates(int(band))
        kg = settled_at_age(rates, oldest=OLDEST_SPAWNERS) @ self.spawning_output[band]
        return ratio(kg, kg.sum(), 0)

    def settled_recruits(self, spawners_per_recruit: Array) -> Array:
        """The recruits per m² [node] that replace themselves, at these kg per recruit [node].

        The search falls from the closed form for the least fished place, which is the answer if
        all are alike.
        """
        relative = ratio(spawners_per_recruit, self.unfished_spawners_per_recruit, 0)
        habitat = self.unfished_recruits * self._node_area
        depletion = self.stock_recruit.settled_depletion(relative[habitat > 0].max())
        recruits = self.unfished_recruits * self.stock_recruit(np.asarray(depletion))
        # A curve that falls at high stock would overshoot, so each generation goes only part way.
        kept = 0.7 if self.stock_recruit.replaced else 0.0
        for _ in range(MOST_GENERATIONS):
            parents = recruits
            recruits = self.expected_recruits(parents * self._node_area * spawners_per_recruit)
            recruits = kept * parents + (1 - kept) * recruits
            if np.abs(recruits - parents) @ self._node_area <= 1e-9 * habitat.sum():
                break
        return recruits

    def mean_at_age(self, numbers: Array, values: Array, weights: Array | float = 1.0) -> Array:
        """The weighted mean of values [size] at each age from 1, for numbers [..., age, size].

        An empty age takes its unfished mean.
        """
        ages = slice(1, self.ages + 1)
        present = numbers[..., ages, :] * weights
        unfished = self.per_recruit.sum(axis=0)[ages] * weights
        usual = ratio(unfished @ values, unfished.sum(axis=-1), values[: self.sizes].min())
        return ratio(present @ values, present.sum(axis=-1), usual)

    def unfished_table(self) -> Array:
        """Density per m² on 1 January: [age, size, node]."""
        table = self.per_recruit.transpose(1, 2, 0)[..., self.node_band]
        if self.crowding:  # each size keeps its usual ages
            unfished = np.ones((*self.settlement.shape, len(self.node_band)))
            numbers = self.crowded_per_recruit(unfished, self.node_band, self._unfished_density)[0]
            table = table * ratio(numbers, table.sum(axis=0), 0)
        return np.asarray(table * self.unfished_recruits)

    def size_biology(self) -> SizeBiology:
        """What an assessment is told. Growth and weight are averaged over the bands' recruits."""
        recruits = self.unfished_recruits * self._node_area
        shares = np.bincount(self.node_band, recruits, len(self.growth))
        species_sizes = slice(self.sizes)
        weight = self.weight
        if self.weights.differ_by_place:
            weight = np.average(self.weights.by_band, axis=0, weights=shares)
        return SizeBiology(
            lengths_mm=self.lengths[species_sizes],
            weight=weight[species_sizes],
            maturity=self.maturity[species_sizes],
            natural_mortality=self.mortality_among(self._node_area > 0)[species_sizes],
            growth=np.average(self.usual.growth, axis=0, weights=shares)[
                species_sizes, species_sizes
            ],
            recruit_sizes=self.recruit_sizes[species_sizes],
            recruit_steps=self.season,
        )

    def _pad(self, values: Array) -> Array:
        return np.pad(values, (0, self._padding))

    def _recruit_sizes(self) -> Array:
        if self.recruitment.length_mm is None:
            return np.asarray(np.eye(self.sizes)[0])
        scores = (self.edges[1:-1] - self.recruitment.length_mm) / self.recruitment.length_sd_mm
        return np.asarray(np.diff(special.ndtr(scores), prepend=0, append=1))

    def growth_times(self, factor: Array | float, asymptote: float = 1.0) -> Array:
        """The growth matrices [band, to, from], if animals grew at this multiple of the scenario's
        rate, which may be one for each band, and towards this multiple of its asymptotic length."""
        factors = np.broadcast_to(factor, len(self._growth_keys))
        known = {}
        by_band = []
        for given, multiple in zip(self._growth_keys, factors.tolist(), strict=True):
            if (kind := (id(given), multiple)) not in known:
                matrix = matrix_for(
                    given,
                    self.edges / asymptote,  # as if each animal were that much smaller
                    self.steps,
                    self._given_mortality,
                    multiple,
                    self._increment_of(given),
                )
                known[kind] = self._pad(matrix)
            by_band.append(known[kind])
        return np.array(by_band)

    def _equilibrium(self, rates: SizeRates, output: Array) -> tuple[Array, float]:
        """The long run for one recruit a year: numbers [age, size] on 1 January, and spawners in
        kg."""
        at_age = settled_at_age(rates, oldest=self.ages)
        until_spawning = take_steps(
            rates, at_age.sum(axis=0), [1] * self.spawning_step, np.ones(())
        )
        spawners = until_spawning[-1] @ output
        return np.vstack([0 * self.lengths, at_age]), float(spawners)

    def _habitat(self, ground: MeshedGround) -> Array:
        """The habitat [node], with a mean of one over the ground."""
        habitat = self.climate.habitat.copy()
        key = f"{self._key}.recruitment"
        if preference := self.recruitment.depth_preference:
            depth = ground.depth(f"{key}.depth_preference")
            habitat *= recruitment.depth_preference(depth, preference.log_mean, preference.log_sd)
        if self.start:
            habitat *= self.start.habitat
        mean = np.average(habitat[ground.mesh_node], weights=ground.node_area)
        if not mean > 1e-100:
            raise InputError(f"{key}: leaves no habitat on the ground; check its depths and values")
        return np.asarray(habitat[ground.mesh_node] / mean)
