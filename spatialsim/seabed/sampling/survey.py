"""A stratified survey's catches, and its design-based estimates for each region."""

import copy
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from spatialsim.arrays import Array, IndexArray, ratio
from spatialsim.biology.sized.rates import unsaturated_share
from spatialsim.conditioning.history.stored import SurveyNoise
from spatialsim.data.fishery.records import log_sd_from_cv
from spatialsim.scenario.seabed import surveys
from spatialsim.scenario.seabed.model import Seabed
from spatialsim.seabed.ground import calendar
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.sampling.stations import StationCells, StationPlan
from spatialsim.seabed.sampling.strata import Strata
from spatialsim.seabed.stock.fitted import ReplicateHistory
from spatialsim.seabed.stock.population import Population
from spatialsim.seabed.stock.species import SeabedSpecies
from spatialsim.streams import Streams, mean_one_lognormal, sample_proportions
from spatialsim_kernels.bed import DeviceGear

NOTHING = np.zeros(0)
SMALLEST_CV = 0.01  # stations that happen to agree must not make an index exact
FEWEST_REAL_TOWS = 3
LEAST_COVERED = 0.5  # in a region, and the share of it in strata with tows


class SurveySample(NamedTuple):
    """One year of one series in one region. The total is in tonnes or thousands."""

    total: float
    log_sd: float
    weight: Array
    ages: Array
    age_sample_size: float
    sizes: Array
    size_sample_size: float

    @classmethod
    def of_total(cls, total: float, log_sd: float) -> Self:
        """A sample of a total alone, with room for no ages or sizes."""
        return cls(total, log_sd, NOTHING, NOTHING, np.nan, NOTHING, np.nan)

    def unaged(self) -> Self:
        return self._replace(ages=np.nan * self.ages, age_sample_size=np.nan)

    def unsampled(self) -> Self:
        return self.unaged()._replace(sizes=np.nan * self.sizes, size_sample_size=np.nan)


class Hauls(NamedTuple):
    """What one year's tows caught of a species, as in `SurveyStations`. `tonnes` is the weight of
    the `catch`."""

    triangles: IndexArray
    area: Array
    catch: Array
    total: Array
    counts: Array
    tonnes: Array


def _tonnes(counts: Array, weight: Array) -> Array:
    """The tonnes [station], from counts and kg [station, size]."""
    return np.asarray((counts * weight).sum(axis=1) / 1000)


class SeabedSurvey:
    """One survey on a ground. footprint: [triangle], the ground that it covers. regions: those that
    this touches. plans: its designs, each of which holds from its first year."""

    def __init__(
        self,
        name: str,
        keys: surveys.Survey,
        key: str,
        seabed: Seabed,
        ground: MeshedGround,
        all_species: list[SeabedSpecies],
    ) -> None:
        """key: what messages put before the names of its keys. Give it a plan next."""
        self.name = name
        self.keys = keys
        self._ground = ground
        self._all_species = all_species
        self.step = calendar.step_of(self.keys.month, seabed.steps_per_year)
        self.species = [
            n for n, species in enumerate(all_species) if species.name in self.keys.catches
        ]
        self.tow_area = self.keys.tow_area_m2 or seabed.ground.cell_area_m2
        self._efficiency = np.zeros((len(all_species), 1))
        self._selected = dict[int, Array]()
        for n in self.species:
            self._efficiency[n] = self.keys.catches[all_species[n].name].efficiency
        self._errors = np.ones((len(all_species), len(all_species[0].weight)))
        self._saturation = np.zeros((len(all_species), 1))
        self._real_noise: dict[int, SurveyNoise] = {}
        self.strata = Strata(keys, key, ground)
        self.plans = list[StationPlan]()
        self.footprint = self.strata.footprint
        self.regions = np.unique(self.strata.region).tolist()

    def with_plan(self, plan: StationPlan) -> Self:
        twin = copy.copy(self)
        twin.plans = [*self.plans, plan]
        return twin

    def plan_in(self, year: int) -> StationPlan:
        return [self.plans[0], *(plan for plan in self.plans if plan.first_year <= year)][-1]

    def with_errors_of(self, other: "SeabedSurvey") -> Self:
        """A copy with all that a fitted history found in another survey that has the same gear."""
        twin = copy.copy(self)
        twin._errors = other._errors
        twin._real_noise = other._real_noise
        twin._saturation = other._saturation
        return twin

    def efficiency_of(self, n: int) -> float:
        """The survey's index over the stock that it selects, on the ground that it covers."""
        return float(self._efficiency[n, 0])

    @property
    def may_lose_ground(self) -> bool:
        """Says whether it ever counts the ground that it is kept out of as empty."""
        return any(plan.keys.lost_ground == "nothing" for plan in self.plans)

    def selectivity(self, year: int) -> Array:
        """The selectivity [species, size]."""
        if year not in self._selected:
            selected = np.zeros((len(self._all_species), len(self._all_species[0].weight)))
            for n in self.species:
                species = self._all_species[n]
                selected[n] = species.selectivity(self.keys.catches[species.name].curve_in(year))
            self._selected[year] = selected
        return self._selected[year]

    def caught(self, year: int) -> Array:
        """The share of the animals in its path: [species, size]."""
        return np.asarray(self.stated(year) * self._errors)

    def stated(self, year: int) -> Array:
        """The share that is caught as the scenario gives it, which is all that an assessment
        knows."""
        return self._efficiency * self.selectivity(year)

    def stated_in(self, years: Array, n: int) -> Array:
        """Return the stated share of one species that the survey catches, as [year, size]."""
        return np.array(
            [self.stated(year)[n, : self._all_species[n].sizes] for year in years.tolist()]
        )

    def as_fitted(self, n: int, past: ReplicateHistory, is_noisy: bool) -> Self:
        """The same survey, with the lasting errors that one species' history found in it; and, if
        `is_noisy`, with the real tows' noise."""
        if self.name not in (gears := past.history.stored.gears):
            return self
        number = gears.index(self.name)
        twin = copy.copy(self)
        twin._errors = self._errors.copy()
        by_size = past.draw.history.selectivity[number]
        twin._errors[n] = past.draw.history.efficiency[number]
        twin._errors[n, : len(by_size)] *= by_size
        twin._saturation = self._saturation.copy()
        twin._saturation[n] = past.draw.history.saturation[number]
        if noise := past.history.stored.surveys[number].noise:
            twin._real_noise = self._real_noise | ({n: noise} if is_noisy else {})
        return twin

    def _noise(self, streams: Streams, year: int, stations: int) -> Array:
        """Multipliers of the catch, with a mean of one: [station, species, size]."""
        normal = streams("survey noise", self.name, year).standard_normal((stations, 1, 1))
        found = mean_one_lognormal(normal, self.keys.tow_log_sd) * np.ones(self._errors.shape)
        for n, noise in self._real_noise.items():
            random = streams("real survey noise", self.name, self._all_species[n].name, year)
            of_year = mean_one_lognormal(random.standard_normal(1), noise.year_log_sd)
            shapes = np.append(noise.tow_shape, noise.group_shapes)
            gammas = random.gamma(shapes, 1 / shapes, (stations, len(shapes)))
            by_size = 1 + (gammas[:, 1:] - 1) @ noise.size_groups
            found[:, n, : by_size.shape[1]] = of_year * gammas[:, :1] * by_size
        for n in self.species:
            name = self._all_species[n].name
            if zeros := self.keys.catches[name].extra_zeros:
                is_empty = streams("extra zeros", self.name, name, year).random(stations) < zeros
                found[:, n] *= ~is_empty[:, None] / (1 - zeros)
        return np.asarray(np.maximum(found, 0))

    def remove_catch(self, population: Population, stations: StationCells, year: int) -> None:
        """A tow that is larger than a cell runs on through the next cells of its triangle."""
        if not (self.keys.removes_catch and len(stations.cells)):
            return
        cells_swept = self.tow_area / self._ground.cell_area
        passes = int(np.ceil(cells_swept - 1e-9))
        killed = np.minimum(self.caught(year), 1) * cells_swept / passes
        gear = DeviceGear(population.bed.device, killed, np.zeros((0, *killed.shape)))
        in_triangle = self._ground.grid.counts[stations.triangles]
        for further in range(passes):
            cells = (stations.cells + further) % in_triangle
            population.bed.tow_cells(stations.triangles, cells, gear)

    def observe(
        self,
        population: Population,
        stations: StationCells,
        counted: Array,
        streams: Streams,
        year: int,
        is_sampled: bool,
    ) -> tuple[dict[tuple[int, int], SurveySample], dict[int, Hauls]]:
        """Samples by species and region, and hauls by species. Animals that settled this year are
        only in the sizes. Unless the catch `is_sampled`, the samples have only totals.
        counted: [triangle], the ground to which the catches are raised."""
        ground = self._ground
        triangles = stations.triangles
        numbers, ages = population.bed.in_cells(triangles, stations.cells)
        density = numbers / ground.grid.areas[triangles, None, None]
        noise = self._noise(streams, year, len(triangles))
        expected = density * self.caught(year) * self.tow_area * noise
        expected *= unsaturated_share(density.sum(axis=2, keepdims=True), self._saturation)
        counts = streams("survey counts", self.name, year).poisson(np.minimum(expected, 1e15))

        older = np.einsum("tsak->tsk", ages[:, :, 1:])
        counted_per_animal = ratio(counts, ages[:, :, 0] + older, 0)
        aged = counted_per_animal * older
        samples: dict[tuple[int, int], SurveySample] = {}
        hauls = {}
        area = np.full(len(triangles), self.tow_area)
        for n in self.species:
            species = self._all_species[n]
            by_size = counts[:, n, : species.sizes] * 1.0
            weight = self.weight_at(triangles, n, year)
            catch = self._in_index(aged[:, n, : species.sizes], weight)
            tonnes = _tonnes(aged[:, n, : species.sizes], weight)
            hauls[n] = Hauls(triangles, area, catch, by_size.sum(axis=1), by_size, tonnes)
            samples |= {(n, region): none for region, none in self._of_lost_regions(n, counted)}
            for region, sample in self._totals(catch, triangles, counted).items():
                if is_sampled:
                    here = ground.region[triangles] == region
                    name = ground.regions[region]
                    by_age = counted_per_animal[here, n, None] * ages[here, n]
                    sample = self._with_samples(
                        sample,
                        caught=by_age[:, : species.ages + 1, : species.sizes],
                        triangles=triangles[here],
                        weight=weight[here],
                        counted=counted,
                        random=streams("survey samples", self.name, species.name, name, year),
                    )
                samples[n, region] = sample
        return samples, hauls

    def from_real_tows(
        self, n: int, year: int, caught: Array, triangles: Array, area: Array, is_measured: Array
    ) -> tuple[dict[tuple[int, int], SurveySample], Hauls]:
        """The samples from real tows, for counts [station, age, size] whose ages are the model's,
        and so are not reported. A region that the tows hardly cover has no index."""
        weight = self.weight_at(triangles, n, year)
        samples = {}
        standard = caught * (self.tow_area / area)[:, None, None]
        catch = self._in_index(caught[:, 1:].sum(axis=1), weight)
        strata = self.strata
        standard_catch = catch * self.tow_area / area
        for region, sample in self._totals(standard_catch, triangles, self.footprint).items():
            here = self._ground.region[triangles] == region
            covered = strata.area[np.unique(strata.of_triangle[triangles[here]])].sum()
            whole = strata.area[strata.region == region].sum()
            if here.sum() >= FEWEST_REAL_TOWS and covered >= LEAST_COVERED * whole:
                sample = self._with_samples(
                    sample,
                    standard[here],
                    triangles[here],
                    weight[here],
                    self.footprint,
                    random=None,
                )
                has_sizes = is_measured[here].mean() > 0.5 and caught[here & is_measured].any()
                samples[n, region] = sample.unaged() if has_sizes else sample.unsampled()
        by_size = caught.sum(axis=1)
        total = by_size.sum(axis=1)
        tonnes = _tonnes(caught[:, 1:].sum(axis=1), weight)
        return samples, Hauls(triangles, area, catch, total, by_size * is_measured[:, None], tonnes)

    def weight_at(self, triangles: Array, n: int, year: int) -> Array:
        """The weights in kg [station, size], for one species at the time of the survey."""
        species = self._all_species[n]
        return species.weights.at(year, self.step)[self._ground.band[triangles], : species.sizes]

    def _in_index(self, aged: Array, weight: Array) -> Array:
        """The catches [station], in tonnes or thousands, from the counts [station, size] of age 1
        or more."""
        if self.keys.units == "numbers":
            return np.asarray(aged.sum(axis=1) / 1000)
        return _tonnes(aged, weight)

    def _totals(self, catch: Array, triangles: Array, counted: Array) -> dict[int, SurveySample]:
        """The totals by region, from standard tows' catches [station] in the index's units."""
        totals = self.strata.totals(catch / self.tow_area, triangles, counted)
        return {
            region: SurveySample.of_total(float(total), float(log_sd_from_cv(max(cv, SMALLEST_CV))))
            for region, (total, cv) in totals.items()
        }

    def _of_lost_regions(self, n: int, counted: Array) -> Iterator[tuple[int, SurveySample]]:
        """A region that counts as holding nothing has an index of zero."""
        species = self._all_species[n]
        region_of = self._ground.region
        for region in self.regions if counted is not self.footprint else ():
            if not counted[region_of == region].any():
                ages = np.full(species.ages, np.nan)
                sizes = np.full(species.sizes, np.nan)
                yield region, SurveySample(0.0, SMALLEST_CV, ages, ages, np.nan, sizes, np.nan)

    def _with_samples(
        self,
        total: SurveySample,
        caught: Array,
        triangles: Array,
        weight: Array,
        counted: Array,
        random: np.random.Generator | None,
    ) -> SurveySample:
        """The total with its samples, for one region, from counts [station, age, size]. With no
        `random`, the proportions are the catch's own, and not a subsample's."""
        strata, stratum, tows = np.unique(
            self.strata.of_triangle[triangles], return_inverse=True, return_counts=True
        )
        areas = self.strata.raised_areas(triangles, counted)[strata]
        raised = caught * (areas / tows / self.tow_area / 1000)[stratum, None, None]
        members = stratum == np.arange(len(strata))[:, None]

        def variance(values: Array) -> float:
            """The variance of the stratified total of values [station, ...], summed over the other
            axes."""
            values = values.reshape(len(values), -1)
            means = members @ values / tows[:, None]
            spread = values - (means * (tows > 1)[:, None])[stratum]  # a lone tow has a CV of one
            return float(ratio(tows, tows - 1, 1)[stratum] @ (spread**2).sum(axis=1))

        def sample(numbers: Array, animals: float, wanted: int) -> tuple[Array, float]:
            """Animals in one tow are alike, so the effective size is less than the number taken."""
            taken = min(wanted, round(animals))
            total = numbers.sum()
            drawn = ratio(numbers.sum(axis=0), total * (taken > 0))
            if random:
                drawn = sample_proportions(random, numbers.sum(axis=0), taken)
            if np.isnan(drawn[0]):
                return drawn, np.nan
            mean = numbers.sum(axis=0) / total
            between = variance(numbers - numbers.sum(axis=1, keepdims=True) * mean) / total**2
            return drawn, float(1 / (1 / taken + ratio(between, mean @ (1 - mean), 0)))

        numbers = raised[:, 1:].sum(axis=2)
        tonnes = np.einsum("tak,tk->ta", raised[:, 1:], weight)
        return SurveySample(
            total.total,
            total.log_sd,
            ratio(tonnes.sum(axis=0), numbers.sum(axis=0)),
            *sample(numbers, caught[:, 1:].sum(), self.keys.ages_sampled),
            *sample(raised.sum(axis=1), caught.sum(), self.keys.sizes_sampled),
        )
