"""Data as a procedure is told them: with a wrong biology or efficiency, and misread ages."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.ageing import ageing_matrix
from spatialsim.biology.growth import increment_of, matrix_for
from spatialsim.biology.sized.equilibrium import settled_at_age
from spatialsim.biology.sized.replaced import UserRate
from spatialsim.biology.sized.species import SizedSpecies
from spatialsim.biology.sized.step import take_steps
from spatialsim.data.fishery.records import DataSeries, FisheryData, SizeBiology
from spatialsim.errors import InputError
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.management.procedure import Misspecification
from spatialsim.scenario.seabed.species import Growth

Value = TypeVar("Value")

TRUTHFUL = Misspecification()


def _for(stock: str, given: Value | dict[str, Value] | None) -> Value | None:
    return given.get(stock) if isinstance(given, dict) else given


def told_increment(keys: Misspecification, stock: str, files: Files) -> UserRate | None:
    return increment_of(_for(stock, keys.growth), "growth", files)


def as_told(
    data: FisheryData, keys: Misspecification, stock: str, increment: UserRate | None = None
) -> FisheryData:
    """The data as the procedure is told them, for data before any pooling. increment: any function
    that its growth names. Messages start with a key."""
    if keys == TRUTHFUL:
        return data
    if growth := _for(stock, keys.growth):
        data = _with_growth(data, growth, increment)
    if np.shape(keys.weight_factor) not in ((), (data.age_count,)):
        raise InputError(f"weight_factor: give one, or one for each of {data.age_count} ages")
    if data.size_biology and keys.weight_factor != 1:
        raise InputError("weight_factor: on the seabed, weights follow growth; change that instead")
    data = _with_weights(data, np.asarray(keys.weight_factor))
    data = _with_mortality(data, _for(stock, keys.natural_mortality_per_year), keys)
    misread = ageing_matrix(keys.ageing_error, data.age_count) if keys.ageing_error else None

    def told(series: DataSeries) -> DataSeries:
        coverage = series.coverage
        if coverage:
            coverage = replace(coverage, efficiency=coverage.efficiency * keys.efficiency_factor)
        return replace(
            series if misread is None else _misread(series, misread),
            dead=series.dead and told(series.dead),
            efficiency=series.efficiency and series.efficiency * keys.efficiency_factor,
            coverage=coverage,
        )

    return replace(
        data,
        fleets=tuple(map(told, data.fleets)),
        surveys=tuple(map(told, data.surveys)),
        stations=tuple(replace(s, caught=s.caught * keys.efficiency_factor) for s in data.stations),
    )


def _with_mortality(data: FisheryData, given: float | None, keys: Misspecification) -> FisheryData:
    def told(true: Array) -> Array:
        return true * (keys.natural_mortality_factor or 1) if given is None else 0 * true + given

    sizes = data.size_biology
    return replace(
        data,
        natural_mortality=told(data.natural_mortality),
        size_biology=sizes and replace(sizes, natural_mortality=told(sizes.natural_mortality)),
    )


def _with_weights(data: FisheryData, factor: Array) -> FisheryData:
    def told(series: DataSeries) -> DataSeries:
        return replace(
            series, weight=series.weight * factor, dead=series.dead and told(series.dead)
        )

    return replace(
        data,
        fleets=tuple(map(told, data.fleets)),
        surveys=tuple(map(told, data.surveys)),
        spawning_weight=data.spawning_weight * factor,
    )


def _sizes_at_age(biology: SizeBiology, ages: int, time: float) -> Array:
    """Unfished numbers [age, size] at this fraction of the year."""
    rates = SizedSpecies.of(biology).rates()
    unfished_steps = [1] * round(time * len(biology.recruit_steps))
    path = take_steps(rates, settled_at_age(rates, ages), unfished_steps, np.zeros(ages))
    return np.asarray(path[-1])


def _with_growth(data: FisheryData, keys: Growth, increment: UserRate | None) -> FisheryData:
    true = data.size_biology
    if true is None or data.ground is None or len(true.lengths_mm) < 2:
        raise InputError("growth: needs the seabed model, with sizes; use weight_factor")
    width = true.lengths_mm[1] - true.lengths_mm[0]
    if keys.matrix and len(keys.matrix) != len(true.growth):
        raise InputError(f"growth.matrix: give a row for each of {len(true.growth)} sizes")
    edges = np.append(true.lengths_mm, true.lengths_mm[-1] + width) - width / 2
    matrix = matrix_for(
        keys, edges, len(true.recruit_steps), true.natural_mortality.mean(), increment=increment
    )
    told = replace(true, growth=matrix)
    before, after = (
        _sizes_at_age(values, data.age_count, data.spawning_time) for values in (true, told)
    )

    def change(values: Array) -> Array:
        """The change of their mean at each age."""
        new, old = (ratio(side @ values, side.sum(axis=1), 0) for side in (after, before))
        return ratio(new, old, 1)

    heavier = _with_weights(data, change(true.weight))
    maturity = np.minimum(data.maturity * change(true.maturity), 1)
    output = data.maturity * data.spawning_weight * change(true.maturity * true.weight)
    return replace(
        heavier,
        maturity=maturity,
        spawning_weight=ratio(output, maturity, heavier.spawning_weight),
        size_biology=told,
        ground=replace(data.ground, growth=np.broadcast_to(matrix, data.ground.growth.shape)),
    )


def _misread(series: DataSeries, chances: Array) -> DataSeries:
    """The mean weight of a read age is that of the animals that are given it."""
    if series.ages is None:
        return series
    true = series.ages.proportions
    read = true @ chances
    weight = ratio(
        np.nan_to_num(true * series.weight) @ chances, np.nan_to_num(read), series.weight
    )
    return replace(series, ages=replace(series.ages, proportions=read), weight=weight)
