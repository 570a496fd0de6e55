"""A history's years and their derivatives, which JAX works out from the dynamics."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from spatialsim.arrays import AnyArray, Array
from spatialsim.biology.sized.rates import CrowdingRate
from spatialsim.biology.sized.species import SizedSpecies
from spatialsim.compiled.compiler import jax, jnp
from spatialsim.compiled.stored import Kernel
from spatialsim.conditioning.history.dynamics import Dynamics, PatchRates
from spatialsim.conditioning.history.measures import (
    CountedAnimals,
    GearDepartures,
    Measure,
    measured,
)

BY_YEAR = "is_open", "landed", "killed", "weight_factor", "gear_log_odds"
LASTING = (
    "band",
    "area",
    "juvenile",
    "weight",
    "typical_kg",
    "growth_table",
    "relative_weight",
)
OF_THE_SPECIES = "natural_mortality", "growth", "settlement"
KERNELS_KEPT = 64


class _Form(NamedTuple):
    """All that decides a kernel's code, beside the shapes of its arrays."""

    growth_band: tuple[int, ...]
    power: float
    crowding: tuple[float, float, float, float] | None
    counted: tuple[CountedAnimals, ...]


def _year(form: _Form, given: dict[str, Any], numbers: AnyArray, parameters: AnyArray) -> Any:
    """The next year's numbers [patch, draw, size], and the predictions [patch, draw, kind]."""
    crowding = None
    if form.crowding:
        added, at, power, slowing = form.crowding
        affected, counted = given["crowded"]
        crowding = CrowdingRate(added, at, power, affected, counted, growth_slowing=slowing)
    dynamics = Dynamics(
        **given["dynamics"],
        growth_band=np.array(form.growth_band),
        power=form.power,
        species=SizedSpecies(**given["species"], crowding=crowding),
    )
    fished = dynamics.year(0, numbers, PatchRates.of(parameters))
    predicted = [
        measured(dynamics, fished, counted, each, GearDepartures.of(parameters))
        for counted, each in zip(form.counted, given["each"], strict=True)
    ]
    return fished.numbers[-1], jnp.concatenate(predicted, axis=-1)


def _backwards(form: _Form, given: dict[str, Any], inputs: Any, slopes: Any) -> Any:
    return jax.vjp(partial(_year, form, given), *inputs)[1](slopes)


def _jacobian(form: _Form, given: dict[str, Any], numbers: AnyArray, parameters: AnyArray) -> Any:
    """The next numbers, and the slopes [patch, size and then kind, size and then parameter].
    Patches stand alone, so one nudge serves them all."""
    sizes = numbers.shape[-1]

    def nudged(nudge: AnyArray) -> Any:
        after, predicted = _year(form, given, numbers + nudge[:sizes], parameters + nudge[sizes:])
        return jnp.concatenate([after, predicted], axis=-1)[:, 0], after

    slopes, after = jax.jacfwd(nudged, has_aux=True)(jnp.zeros(sizes + parameters.shape[-1]))
    return after, slopes


@lru_cache(KERNELS_KEPT)
def _kernel(function: Callable[..., Any], form: _Form, shapes: tuple[Any, ...]) -> Kernel:
    return Kernel(f"history{function.__name__}", partial(function, form), form, "a history's model")


class CompiledYears:
    """The years of some dynamics, from `unfished` [patch, size] times the first year's recruits.
    Parameters are [patch, draw, year, parameter]. The first `lead` years predict nothing."""

    def __init__(
        self, dynamics: Dynamics, unfished: Array, measures: Sequence[Measure], lead: int
    ) -> None:
        self._unfished = unfished
        self._lead = lead
        crowding = dynamics.species.crowding
        self._form = _Form(
            growth_band=tuple(dynamics.growth_band.tolist()),
            power=float(dynamics.power),
            crowding=crowding and (*crowding[:3], crowding.growth_slowing),
            counted=tuple(measure.counted for measure in measures),
        )
        lasting = jax.device_put({name: np.asarray(getattr(dynamics, name)) for name in LASTING})
        species = jax.device_put({name: getattr(dynamics.species, name) for name in OF_THE_SPECIES})
        self._given = []
        for year in range(dynamics.years):
            one_year = replace(dynamics.in_years([year]), is_open=1.0 * dynamics.is_open[[year]])
            given = {
                "dynamics": lasting | {name: getattr(one_year, name) for name in BY_YEAR},
                "species": species,
                "crowded": [crowding.affected, crowding.counted] if crowding else [],
                "each": [measure.each[max(year - lead, 0)] for measure in measures],
            }
            self._given.append(jax.device_put(given))
        self._shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves(self._given[0]))

    def _kernel(self, function: Callable[..., Any], parameters: Array) -> Kernel:
        return _kernel(function, self._form, (*self._shapes, parameters[:, :, 0].shape))

    def _first_numbers(self, parameters: Array) -> Array:
        recruits = np.exp(PatchRates.of(parameters).recruits[..., :1])
        return np.asarray(recruits * self._unfished[:, None])

    def predict(self, parameters: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The predictions [patch, draw, year, kind], and the function that pulls slopes in that
        back."""
        forwards = self._kernel(_year, parameters)
        by_year = np.ascontiguousarray(np.moveaxis(parameters, 2, 0))
        path = [self._first_numbers(parameters)]
        predicted = []
        for given, this_year in zip(self._given, by_year, strict=True):
            numbers, amounts = forwards(given, path[-1], this_year)
            path.append(numbers)
            predicted.append(np.asarray(amounts))

        def pull_back(slopes: Array) -> Array:
            backwards = self._kernel(_backwards, parameters)
            in_predicted = np.zeros((len(by_year), *predicted[0].shape))
            in_predicted[self._lead :] = np.moveaxis(slopes, 2, 0)
            found = np.empty(parameters.shape)
            in_numbers = np.zeros(path[0].shape)
            for year in reversed(range(len(by_year))):
                in_numbers, found[:, :, year] = backwards(
                    self._given[year], (path[year], by_year[year]), (in_numbers, in_predicted[year])
                )
            PatchRates.of(found).recruits[..., 0] += (np.asarray(in_numbers) * path[0]).sum(axis=-1)
            return found

        return np.stack(predicted[self._lead :], axis=2), pull_back

    def derivatives(self, parameters: Array, directions: Array) -> Iterator[Array]:
        """The derivatives of each year's predictions [patch, kind, direction], for one draw and
        along directions [direction, year, parameter]."""
        jacobian = self._kernel(_jacobian, parameters)
        numbers = self._first_numbers(parameters)
        sizes = numbers.shape[-1]
        moved = np.empty((len(numbers), sizes + parameters.shape[-1], len(directions)))
        moved[:, :sizes] = numbers[:, 0, :, None] * PatchRates.of(directions).recruits[:, 0]
        for year, given in enumerate(self._given):
            numbers, slopes = jacobian(given, numbers, np.ascontiguousarray(parameters[:, :, year]))
            moved[:, sizes:] = directions[:, year].T
            along = np.asarray(slopes) @ moved
            moved[:, :sizes] = along[:, :sizes]
            if year >= self._lead:
                yield along[:, sizes:]
