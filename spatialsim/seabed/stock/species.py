"""A species' biology as arrays on a ground, and its unfished equilibrium."""

import copy
from typing import Self

import numpy as np
from scipy import special

from spatialsim.arrays import Array, ratio
from spatialsim.biology import growth, recruitment
from spatialsim.biology.curves import logistic_50_95
from spatialsim.biology.sized.equilibrium import settled_at_age, settled_numbers
from spatialsim.biology.sized.rates import GrowthByBand, SizeRates, natural_survival
from spatialsim.biology.sized.step import take_steps
from spatialsim.biology.sized.variation import Variation
from spatialsim.data.fishery.records import SizeBiology
from spatialsim.errors import InputError
from spatialsim.scenario import species as keys
from spatialsim.scenario.seabed import Seabed
from spatialsim.seabed.ground import calendar
from spatialsim.seabed.ground.basemap import Basemap
from spatialsim.seabed.ground.ground import Ground
from spatialsim.seabed.stock.crowding import Crowding
from spatialsim.seabed.stock.deaths import RandomDeaths, variation_of
from spatialsim.seabed.stock.larvae import larval_supply
from spatialsim.seabed.stock.start import SurveyedStart
from spatialsim_kernels import LANES

UNTIL_DRAWN_PER_M2 = 1e-6  # a fitted species' recruits, which are too few to crowd each other
OLDEST_SPAWNERS = 50  # in years; older ones are counted with these
MOST_GENERATIONS = 2000  # in the search for an equilibrium of recruits


class Species:
    """Arrays by size are padded with zeros to the most sizes of any species.

    lengths (mm), weight (kg), maturity, natural_mortality (per year), recruit_sizes: [size].
    growth: [band, to, from]. season: [step]. unfished_recruits: [node], per m² and year.
    per_recruit: [band, age, size], on 1 January when unfished, for ages 0 (empty) to the plus
    group. survival: [size], the long-run share that escapes natural death in a step, with all that
    varies at random. usual_mortality: [size], the same per year, with crowding as when unfished.
    """

    def __init__(self, name: str, seabed: Seabed, basemap: Basemap, ground: Ground) -> None:
        species = seabed.species[name]
        self.name, self.sizes, self.ages = name, species.sizes, species.ages
        self._key = f"seabed.species.{name}"
        self._padding = max(other.sizes for other in seabed.species.values()) - species.sizes
        self.recruitment, self.steps = species.recruitment, seabed.steps_per_year

        largest = species.largest_mm or species.growth.linf_mm
        assert largest
        self.edges = np.linspace(species.smallest_mm, largest, species.sizes + 1)
        lengths = (self.edges[:-1] + self.edges[1:]) / 2
        self.lengths = self._pad(lengths)
        self.weight = self._pad(self._weight(species.weight, lengths))
        self.maturity = self.curve(species.maturity)
        self.natural_mortality = self._pad(0 * lengths + species.natural_mortality_per_year)
        self.recruit_sizes = self._pad(self._recruit_sizes())
        self.season = calendar.season_shares(self.recruitment.months, self.steps)
        self.spawning_step = calendar.step_of(self.recruitment.spawning_month, self.steps)
        self._growth_keys = [self._growth_at(species, depth) for depth in (0, *ground.band_depths)]
        self.growth = self.growth_times(1.0)

        self.settlement = np.outer(self.season, self.recruit_sizes)
        self.spawning_output = self.maturity * self.weight
        self.output_by_step = np.outer(
            np.arange(self.steps) == self.spawning_step, self.spawning_output
        )
        self.node_band, self._node_area = np.repeat(ground.page_bands, LANES), ground.node_area
        self.random_deaths = RandomDeaths.of(seabed, name, ground)
        self.recruitment_field = variation_of(seabed.recruitment_field, name)
        self._set_survival()
        self.start, self.warnings = None, []
        if given := species.start:
            if given.optional and not basemap.files.look_for(given.survey):
                self.warnings = [f"{given.survey} was not found, so {name} starts unfished"]
            else:
                self.start = SurveyedStart(given, basemap, ground, f"{self._key}.start")
                self.warnings = self.start.warnings
        habitat = self._habitat(basemap, ground)
        density = UNTIL_DRAWN_PER_M2 if species.fitted else self.recruitment.unfished_per_m2
        if density is None:
            assert self.recruitment.unfished_biomass_t
            kg_per_recruit = (self.per_recruit.sum(axis=1) @ self.weight)[self.node_band]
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

    def _set_survival(self) -> None:
        """And all that follows from it without crowding."""
        main_band = np.bincount(self.node_band, self._node_area).argmax()
        self._uncrowded_mortality = self.random_deaths.mortality(
            self.natural_mortality, self.growth[main_band], self.settlement
        )
        self.survival = natural_survival(self._uncrowded_mortality, self.steps)
        self.unfished_spawners_per_recruit = self._set_usual_mortality(self._uncrowded_mortality)

    def _set_usual_mortality(self, mortality: Array) -> Array:
        """And `per_recruit` with it. Gives spawners per recruit [node]."""
        self.usual_mortality, survival = mortality, natural_survival(mortality, self.steps)
        by_band = [
            self._equilibrium(SizeRates(survival, matrix, self.settlement))
            for matrix in self.growth
        ]
        self.per_recruit, spawners = map(np.array, zip(*by_band, strict=True))
        return spawners[self.node_band]

    def _allow_for_strong_years(self, habitat: Array) -> None:
        """Recruits that come in strong years crowd each other more."""
        if self.crowding:
            self.crowding = copy.copy(self.crowding)
            band = int(np.bincount(self.node_band, habitat * self._node_area).argmax())
            self.crowding.allow_for(
                self.recruitment_field,
                rates=self._uncrowded_rates(band),
                output=self.output_by_step,
                ages=self.ages,
            )

    def _crowded_recruits(self, uncrowded: float, habitat: Array) -> float:
        """The mean recruits per m² that give the unfished biomass, from those that would without
        crowding."""
        from scipy.optimize import brentq

        unfished = np.ones((*self.settlement.shape, len(habitat)))
        wanted, least = self.recruitment.unfished_biomass_t, uncrowded / 1.01
        assert wanted

        def tonnes(density: float, kg_each: Array) -> float:
            numbers = self.numbers_per_recruit(unfished, self.node_band, density * habitat)[0]
            return float(kg_each @ numbers @ (density * habitat * self._node_area) / 1000)

        while tonnes(most := 1.5 * least, self.weight) < wanted:
            before, after = (tonnes(own, self.spawning_output) for own in (least, most))
            if not after > 1.001 * before:  # more recruits would only crowd each other out
                raise InputError(
                    f"{self._key}.density_dependence: holds the stock to about "
                    f"{tonnes(least, self.weight):.3g} t; weaken it, or lower "
                    "recruitment.unfished_biomass_t"
                )
            least = most
        return float(brentq(lambda own: tonnes(own, self.weight) - wanted, least, most))

    def _crowd(self, crowding: Crowding, recruits: Array) -> None:
        """Put crowding into the unfished stock, for these recruits per m² [node]."""
        unfished = np.ones((*self.settlement.shape, len(recruits)))
        self._unfished_density = self.settled_density(unfished, self.node_band, recruits)
        spared = crowding.survival(self._unfished_density)
        numbers = self.uncrowded_per_recruit(spared, self.node_band)
        self.unfished_spawners_per_recruit = self.spawners(numbers)
        present = (numbers * recruits * self._node_area).sum(axis=(0, 2))
        left = (numbers * spared * recruits * self._node_area).sum(axis=(0, 2))
        added = -self.steps * np.log(ratio(left, present, 1) + 1e-300)
        self._set_usual_mortality(self._uncrowded_mortality + added)

    def _set_recruits(self, unfished: Array) -> None:
        if self.crowding:
            self._crowd(self.crowding, unfished)
        self.unfished_recruits = unfished
        self._unfished_supply = self.supply(
            unfished * self.unfished_spawners_per_recruit * self._node_area
        )

    def with_levels(
        self,
        mortality: float,
        growth: float,
        recruitment_field: Variation,
        mortality_field: Variation | None,
    ) -> Self:
        """The same species with these multipliers of natural mortality and of the rate of growth,
        and these fields; with no mortality field it keeps its own. Give it its recruits next."""
        twin = copy.copy(self)
        twin.natural_mortality = mortality * self.natural_mortality
        twin.growth = self.growth_times(growth)
        if mortality_field:
            twin.random_deaths = self.random_deaths._replace(field=mortality_field)
        twin._set_survival()
        twin.recruitment_field = recruitment_field
        twin._allow_for_strong_years(habitat=self.unfished_recruits)
        return twin

    def without_noise(self) -> Self:
        """The same species, with every field at its mean and no die-offs."""
        twin = copy.copy(self)
        twin.random_deaths, twin.recruitment_field = RandomDeaths(), Variation(0.0)
        twin._set_survival()
        twin._allow_for_strong_years(habitat=self.unfished_recruits)
        return twin.with_recruits(self.unfished_recruits)

    def with_recruits(self, unfished: Array) -> Self:
        """The same species with these unfished recruits per m² [node]."""
        twin = copy.copy(self)
        twin._set_recruits(unfished)
        return twin

    def curve(self, curve: keys.Curve | None) -> Array:
        """A logistic curve at each size; one throughout if there is none."""
        if curve is None:
            return self._pad(np.ones(self.sizes))
        return self._pad(logistic_50_95(self.lengths[: self.sizes], curve.l50_mm, curve.l95_mm))

    def _uncrowded_rates(self, band: int) -> SizeRates:
        return SizeRates(self.survival, self.growth[band], self.settlement)

    def rates_in(self, bands: Array, area: Array, recruits: Array) -> SizeRates:
        """For whole numbers [place, size], in places with these growth bands, areas (m²) and
        yearly recruits [place]."""
        crowding = None
        if self.crowding:
            clumping = self.crowding.clumping(ratio(recruits, area, 0))
            crowding = self.crowding.rate._replace(per_animal=ratio(clumping, area, 0))
        return SizeRates(self.survival, GrowthByBand(self.growth, bands), self.settlement, crowding)

    def expected_recruits(self, spawning_biomass: Array) -> Array:
        """Recruits per m² and year at each node, before the field, from spawners in kg [node]."""
        supply = self.supply(spawning_biomass)
        depletion = ratio(supply, self._unfished_supply, 0)
        relative = recruitment.relative_recruitment(depletion, self.recruitment.steepness)
        enough = supply >= self.recruitment.spawner_threshold_kg_m2
        return np.asarray(self.unfished_recruits * relative * enough)

    def numbers_per_recruit(self, escape: Array, bands: Array, recruits: Array) -> Array:
        """[step, size, place] for one recruit a year, if these shares escape the gear in every
        cycle of whole years. bands, recruits (per m², which matter only to crowding): [place]."""
        if self.crowding:
            escape = escape * self.crowding.survival(self.settled_density(escape, bands, recruits))
        return self.uncrowded_per_recruit(escape, bands)

    def settled_density(
        self, escape: Array, bands: Array, recruits: Array, guess: Array | None = None
    ) -> Array:
        """The crowding [step, place] of that long run."""
        assert self.crowding
        return self.crowding.settle(
            lambda spared: self.uncrowded_per_recruit(escape * spared, bands),
            recruits,
            np.zeros((len(escape), len(bands))) if guess is None else guess,
        )

    def uncrowded_per_recruit(self, escape: Array, bands: Array) -> Array:
        numbers = np.empty(escape.shape)
        for band in np.unique(bands):
            own = bands == band
            numbers[..., own] = settled_numbers(self._uncrowded_rates(band), escape[..., own])
        return numbers

    def spawners(self, numbers: Array) -> Array:
        """SSB in kg [place], from numbers [step, size, place]: the mean over their years."""
        return np.asarray(self.spawning_output @ numbers[self.spawning_step :: self.steps].mean(0))

    def spawners_by_age(self) -> Array:
        """Their shares of the unfished stock, where most of the ground grows alike."""
        band = np.bincount(self.node_band, self._node_area).argmax()
        survival = natural_survival(self.usual_mortality, self.steps)
        rates = SizeRates(survival, self.growth[band], self.settlement)
        kg = settled_at_age(rates, oldest=OLDEST_SPAWNERS) @ self.spawning_output
        return ratio(kg, kg.sum(), 0)

    def settled_recruits(self, spawners_per_recruit: Array) -> Array:
        """The recruits per m² [node] that replace themselves, at these kg per recruit [node].

        The search falls from the closed form for the least fished place, which is the answer if
        all are alike.
        """
        relative = ratio(spawners_per_recruit, self.unfished_spawners_per_recruit, 0)
        steepness, habitat = self.recruitment.steepness, self.unfished_recruits * self._node_area
        depletion = recruitment.settled_depletion(relative[habitat > 0].max(), steepness)
        recruits = self.unfished_recruits * recruitment.relative_recruitment(
            np.asarray(depletion), steepness
        )
        for _ in range(MOST_GENERATIONS):
            parents = recruits
            recruits = self.expected_recruits(parents * self._node_area * spawners_per_recruit)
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
            spared = self.crowding.survival(self._unfished_density)
            numbers = self.uncrowded_per_recruit(spared, self.node_band)[0]
            table = table * ratio(numbers, table.sum(axis=0), 0)
        return np.asarray(table * self.unfished_recruits)

    def size_biology(self) -> SizeBiology:
        """What an assessment is told. Growth is the mean over bands, weighted by recruits."""
        recruits = self.unfished_recruits * self._node_area
        shares = np.bincount(self.node_band, recruits, len(self.growth))
        own = slice(self.sizes)
        return SizeBiology(
            lengths_mm=self.lengths[own],
            weight=self.weight[own],
            maturity=self.maturity[own],
            natural_mortality=self.usual_mortality[own],
            growth=np.average(self.growth, axis=0, weights=shares)[own, own],
            recruit_sizes=self.recruit_sizes[own],
            recruit_steps=self.season,
        )

    def _pad(self, values: Array) -> Array:
        return np.pad(values, (0, self._padding))

    def _weight(self, weight: keys.Weight, lengths: Array) -> Array:
        with np.errstate(over="ignore"):
            if weight.log_kg_polynomial:
                kg = growth.log_polynomial_weight(lengths, weight.log_kg_polynomial)
            else:
                kg = growth.weight_at_length(lengths, weight.a_kg or 0, weight.b)
        if not 0 < kg.max() < 1e4:
            raise InputError(f"{self._key}.weight: gives {kg.max():.3g} kg; use mm and kg")
        return kg

    def _recruit_sizes(self) -> Array:
        if self.recruitment.length_mm is None:
            return np.asarray(np.eye(self.sizes)[0])
        scores = (self.edges[1:-1] - self.recruitment.length_mm) / self.recruitment.length_sd_mm
        return np.asarray(np.diff(special.ndtr(scores), prepend=0, append=1))

    @staticmethod
    def _growth_at(species: keys.Species, depth: float) -> keys.Growth:
        reached = [band for band in species.deep_growth if band.deeper_than_m <= depth]
        return max(reached, key=lambda band: band.deeper_than_m) if reached else species.growth

    def growth_times(self, factor: float) -> Array:
        """[band, to, from], if animals grew at this multiple of the scenario's rate."""
        return np.array([self._matrix(given, factor) for given in self._growth_keys])

    def _matrix(self, given: keys.Growth, factor: float) -> Array:
        if given.linf_mm and given.k_per_year:
            return self._pad(
                growth.growth_matrix(
                    edges=self.edges,
                    linf=given.linf_mm,
                    k=factor * given.k_per_year,
                    years=1 / self.steps,
                    spread=given.spread,
                    increments=given.increments,
                )
            )
        matrix = np.array(given.matrix)
        return self._pad(growth.hastened(matrix / matrix.sum(axis=0), factor))

    def _equilibrium(self, rates: SizeRates) -> tuple[Array, float]:
        """For one recruit a year: numbers [age, size] on 1 January, and spawners in kg."""
        at_age = settled_at_age(rates, oldest=self.ages)
        until_spawning = take_steps(
            rates, at_age.sum(axis=0), [1] * self.spawning_step, np.ones(())
        )
        spawners = until_spawning[-1] @ self.spawning_output
        return np.vstack([0 * self.lengths, at_age]), float(spawners)

    def _habitat(self, basemap: Basemap, ground: Ground) -> Array:
        """[node], with a mean of one over the ground."""
        habitat, key = np.ones(len(ground.mesh.nodes)), f"{self._key}.recruitment"
        if preference := self.recruitment.depth_preference:
            depth = ground.depth(f"{key}.depth_preference")
            habitat *= recruitment.depth_preference(depth, preference.log_mean, preference.log_sd)
        if self.recruitment.habitat:
            habitat *= basemap.surface(self.recruitment.habitat, f"{key}.habitat")
        if self.start:
            habitat *= self.start.habitat
        mean = np.average(habitat[ground.mesh_node], weights=ground.node_area)
        if not mean > 1e-100:
            raise InputError(f"{key}: leaves no habitat on the ground; check its depths and values")
        return np.asarray(habitat[ground.mesh_node] / mean)
