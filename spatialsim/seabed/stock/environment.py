"""Survival and recruitment in each step, with all that varies at random."""

import copy
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from spatialsim.arrays import FloatArray, IndexArray, ratio
from spatialsim.biology.sized.rates import crowding_mortality
from spatialsim.scenario.seabed.model import MortalityField, RandomField, Seabed
from spatialsim.seabed.ground import calendar
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.stock.fitted import FittedFields
from spatialsim.seabed.stock.species import SeabedSpecies
from spatialsim.streams import Streams, autoregress, mean_one_lognormal
from spatialsim_kernels import fields
from spatialsim_kernels.bed import StepRates
from spatialsim_kernels.device import Device
from spatialsim_kernels.fields import DenseRoot, Fields, FieldSeries, SparseRoot
from spatialsim_kernels.layout import DeviceArray
from spatialsim_mesh import MaternField

VALUES_AT_ONCE = 130_000
MOST_DRAWS = 32  # fields are drawn ahead in batches that fit the cache
DENSE_NODES = 800  # up to here a product is quicker than a solve, and needs no noise off the ground

Root = DenseRoot | SparseRoot


def root_of(field: MaternField, nodes: IndexArray) -> Root:
    """What turns independent noise into a field at these mesh nodes, which may repeat."""
    distinct, columns = np.unique(nodes, return_inverse=True)
    if len(distinct) <= DENSE_NODES and field.size <= 4 * DENSE_NODES:
        return DenseRoot(field.covariance_root(distinct), columns)
    return SparseRoot(
        below=field.factor.below,
        diagonal=field.factor.diagonal,
        order=field.factor.order,
        scale=field.noise_sd,
        nodes=nodes,
        sd=np.sqrt(field.unscaled_variance[nodes]),
        solve=partial(field.draw, nodes=nodes),
    )


def _series(
    keys: RandomField, root: Root, seabed: Seabed, device: Device, key: int, nodes: int
) -> FieldSeries:
    """One Matérn field through time, correlated between species and sizes."""
    along = keys.size_correlation if isinstance(keys, MortalityField) else 1
    sizes = np.arange(1 if along == 1 else max(s.sizes for s in seabed.species.values()))
    between_sizes = along ** np.abs(np.subtract.outer(sizes, sizes))
    correlation = np.kron(keys.species_matrix(len(seabed.species)), between_sizes)
    log_sd = [keys.log_sd_of(name) for name in seabed.species]
    return FieldSeries(
        device,
        Fields(device, root, mixing=np.linalg.cholesky(correlation), key=key),
        log_sd=np.repeat(log_sd, len(sizes)),
        correlation=keys.time_correlation,
        logistic=keys.transform == "logistic",
        batch=int(np.clip(VALUES_AT_ONCE // (len(correlation) * nodes), 1, MOST_DRAWS)),
    )


def _natural_mortality(all_species: list[SeabedSpecies]) -> FloatArray:
    """Natural mortality per year: [species, size or 1, node or 1]."""
    mortality = np.array([species.natural_mortality for species in all_species])[..., None]
    if any(species.mortality_factors is not None for species in all_species):
        mortality = np.repeat(mortality, len(all_species[0].node_band), axis=2)
        for n, species in enumerate(all_species):
            if species.mortality_factors is not None:
                mortality[n] *= species.mortality_factors[species.node_band].T
    elif all(np.ptp(species.natural_mortality[: species.sizes]) == 0 for species in all_species):
        mortality = mortality[:, :1]
    return mortality


class Expected(NamedTuple):
    """Recruits per m² and year, before the field: [species, node]."""

    recruits: FloatArray
    on_device: DeviceArray


class CrowdingShares(NamedTuple):
    """The shares that survive crowding [species, size, node], and that grow [species, node]."""

    spared: DeviceArray
    pace: DeviceArray | None


class YearsClimate(NamedTuple):
    """A year's multipliers, on the device. mortality: [species, 1, node]. recruitment and growth:
    [species, node]; the second is None if it is one throughout."""

    year: int
    mortality: DeviceArray
    recruitment: DeviceArray
    growth: DeviceArray | None
    has_faster_growth: bool


class Environment:
    """One replicate's rates, on its device. Steps must be taken in order."""

    def __init__(
        self,
        seabed: Seabed,
        ground: MeshedGround,
        all_species: list[SeabedSpecies],
        roots: dict[str, Root],
        streams: Streams,
        device: Device,
        fitted: dict[int, FittedFields],
    ) -> None:
        """fitted: by species, for those with a fitted history."""
        self._seabed = seabed
        self._ground = ground
        self._streams = streams
        self._device = device
        self._fitted = fitted
        self._all_species = all_species
        nodes = len(ground.node_area)
        self._series = {
            name: _series(keys, roots[name], seabed, device, streams.key(name), nodes)
            for name, keys in seabed.fields.items()
        }
        self._each_step = {
            name: keys.redrawn == "each-step" for name, keys in seabed.fields.items()
        }
        self._no_field = device.upload(np.ones((len(all_species), 1, nodes)), device.real)
        hazard = _natural_mortality(all_species) / seabed.steps_per_year
        self._hazard = device.upload(hazard, device.real)
        seasons = np.array([species.season for species in all_species]).T
        self._seasons = [device.upload(shares[:, None], device.real) for shares in seasons]
        self.expected = self._expecting(
            np.array([species.unfished_recruits for species in all_species])
        )
        self._climate_changes = any(species.climate.changes for species in all_species)
        self._climate: YearsClimate | None = None
        self._shared: FloatArray | None = None
        self._shared_multiplier = 1.0
        self.crowded = {
            n: (
                crowded_rate,
                device.upload(crowded_rate.counted[:, None]),
                device.upload(crowded_rate.affected[:, None]),
            )
            for n, species in enumerate(all_species)
            if (crowded_rate := species.crowding and species.crowding.rate)
        }
        if self.crowded:
            self._per_m2 = device.upload(ratio(np.ones(nodes), ground.node_area, 0))

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._series = {name: copy.copy(series) for name, series in self._series.items()}
        return twin

    def _expecting(self, recruits: FloatArray) -> Expected:
        return Expected(recruits, self._device.upload(recruits, self._device.real))

    def after_spawning(
        self, expected: Expected, spawning: list[int], spawners_kg: FloatArray
    ) -> Expected:
        """The expected recruits, with these species' recruits from their spawners [species,
        node]."""
        recruits = expected.recruits.copy()
        for n in spawning:
            recruits[n] = self._all_species[n].expected_recruits(spawners_kg[n])
        return self._expecting(recruits)

    def spawn(self, spawning: list[int], spawners_kg: FloatArray) -> None:
        self.expected = self.after_spawning(self.expected, spawning, spawners_kg)

    def multiplier(self, name: str, year: int, step: int) -> DeviceArray:
        """A field's, as [species, size or 1, node]."""
        multiplier = self._as_in_the_scenario(name, year, step)
        kind = name.removesuffix("_field")
        for n, fitted in self._fitted.items():
            if (
                fitted_multiplier := fitted.multiplier(kind, year, self.expected.recruits[n])
            ) is not None:
                multiplier = multiplier.copy()
                multiplier[n] = self._device.upload(fitted_multiplier, self._device.real)
        return multiplier

    def _as_in_the_scenario(self, name: str, year: int, step: int) -> DeviceArray:
        if name not in self._series:
            return self._no_field
        draw = year * len(self._seasons) + step if self._each_step[name] else year
        species, _, nodes = self._no_field.shape
        return self._series[name].multiplier(draw).reshape(species, -1, nodes)

    def _climate_in(self, year: int) -> YearsClimate | None:
        if self._climate_changes and (self._climate is None or self._climate.year != year):
            by_species = [species.climate.in_year(year) for species in self._all_species]
            mortality, growth, recruitment = np.swapaxes(by_species, 0, 1)
            upload = partial(self._device.upload, dtype=self._device.real)
            self._climate = YearsClimate(
                year=year,
                mortality=upload(np.ascontiguousarray(mortality[:, None])),
                recruitment=upload(np.ascontiguousarray(recruitment)),
                growth=upload(np.ascontiguousarray(growth)) if (growth != 1).any() else None,
                has_faster_growth=bool((growth > 1).any()),
            )
        return self._climate

    def recruits(self, year: int, step: int, expected: Expected) -> DeviceArray:
        """The recruits that settle in this step, per m²: [species, node]."""
        multiplier = self.multiplier("recruitment_field", year, step)[:, 0]
        if climate := self._climate_in(year):
            multiplier = multiplier * climate.recruitment
        return fields.recruits(expected.on_device, self._seasons[step], multiplier)

    def survival(self, year: int, step: int, with_die_offs: bool) -> DeviceArray:
        """The share that escapes natural death in this step: [species, size or 1, node]."""
        series = self._seabed.mortality_series
        device = self._device
        if series and step == 0:
            shock = self._streams("mortality_series", year).standard_normal(1)
            self._shared = autoregress(self._shared, shock, series.time_correlation)
            self._shared_multiplier = float(mean_one_lognormal(self._shared, series.log_sd)[0])
        multiplier = self.multiplier("mortality_field", year, step)
        if climate := self._climate_in(year):
            multiplier = multiplier * climate.mortality
        survival = fields.survival(device, self._hazard, multiplier, self._shared_multiplier)
        spared = self._spared_by_die_offs(year, step) if with_die_offs else None
        if spared is not None:
            survival *= device.upload(spared, device.real)
        real = [n for n, fitted in self._fitted.items() if fitted.is_real(year)]
        if real and (series or spared is not None):  # their deaths are all in the fit
            as_fitted = fields.survival(device, self._hazard, multiplier, 1.0)
            for n in real:
                survival[n] = as_fitted[n]
        return survival

    def crowding(self, numbers: DeviceArray) -> CrowdingShares:
        """The shares that crowding leaves, in a step that starts with these numbers [species, size,
        node]."""
        xp = self._device.xp
        real = self._device.real
        hazard = self._device.zeros(numbers.shape, real)
        pace = None
        if any(rate.growth_slowing for rate, *_ in self.crowded.values()):
            pace = self._no_field[:, 0].copy()
        for n, (rate, counted, affected) in self.crowded.items():
            density = xp.maximum((counted * numbers[n]).sum(axis=0) * self._per_m2, 0)
            added = crowding_mortality(density, rate.added_per_year, rate.at_per_m2, rate.power)
            hazard[n] = affected * added / self._seabed.steps_per_year
            if pace is not None and rate.growth_slowing:
                pace[n] = rate.pace(density)
        return CrowdingShares(spared=xp.exp(hazard * -1), pace=pace)

    def rates(
        self,
        year: int,
        step: int,
        survival: DeviceArray,
        expected: Expected,
        crowded: CrowdingShares | None,
    ) -> list[StepRates]:
        """The step's rates, for a step's `survival` without crowding. Where growth is faster than
        at the baseline, a second pass follows the first, in which some of the animals grow
        again."""
        recruits = self.recruits(year, step, expected)
        pace = crowded.pace if crowded else None
        survival = survival * crowded.spared if crowded else survival
        climate = self._climate_in(year)
        xp = self._device.xp
        if climate and climate.growth is not None:
            pace = climate.growth if pace is None else pace * climate.growth
            if climate.has_faster_growth:
                return [
                    StepRates(survival, recruits * 0, xp.minimum(pace, 1)),
                    StepRates(self._no_field, recruits, xp.maximum(pace - 1, 0)),
                ]
        return [StepRates(survival, recruits, pace)]

    def _spared_by_die_offs(self, year: int, step: int) -> FloatArray | None:
        """The share that survives this step's mass mortalities, if any: [species, 1, node]."""
        ground = self._ground
        spared = None
        for number, event in enumerate(self._seabed.die_offs):
            if step != calendar.step_of(event.month, self._seabed.steps_per_year):
                continue
            random = self._streams("die_off", number, year)
            if random.random() >= event.yearly_probability and year not in event.years:
                continue
            hit = ground.areas.union(event.areas or list(ground.regions))
            nodes = ground.nodes_in(hit)
            if event.radius_km:
                areas = ground.triangle_area * hit
                centre = ground.centres[random.choice(len(hit), p=areas / areas.sum())]
                distance = np.hypot(*(ground.mesh.nodes[ground.mesh_node] - centre).T)
                nodes &= distance <= 1000 * event.radius_km
            species = np.array([name in (event.species or [name]) for name in self._seabed.species])
            spared = (1 if spared is None else spared) * (
                1 - event.killed * species[:, None, None] * nodes
            )
        return spared
