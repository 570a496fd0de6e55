"""FisheryData as the age model's padded arrays."""

from typing import Any

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.assessment.age.form import Inputs, TagInputs
from spatialsim.assessment.age.structure import Structure
from spatialsim.assessment.engine.densities import composition_constant
from spatialsim.assessment.engine.series import ObservedSeries, fished, padded
from spatialsim.biology import movement, seasons
from spatialsim.data.fishery.records import Composition, DataSeries
from spatialsim.errors import InputError


def _present(structure: Structure) -> Array:
    """The states [g, r, a] that can hold fish on 1 January."""
    form = structure.form
    geography = structure.form.geography
    moves = (
        (None, None)
        if structure.movement is None
        else movement.matrices(structure.movement, 0.0, form.simultaneous)
    )
    rates = seasons.YearRates(
        np.ones(form.cells), np.zeros((form.fleets, form.ages)), None, None, None, *moves
    )
    numbers = seasons.equilibrium_numbers(
        seasons.fates(geography, rates).survival, geography.homes.sum(axis=0)
    )
    is_empty = numbers.sum(axis=(0, 2)) == 0
    if structure.movement is None and is_empty.any():
        region = is_empty.argmax()
        raise InputError(
            f'spawning_regions: no fish can reach "{structure.data.regions[region]}"; '
            "add it, add movement, or drop its data"
        )
    return np.asarray(
        (numbers > 0) * (np.arange(form.ages) > 0) + form.recruit_cells.sum(axis=0), float
    )


def _movement_start(structure: Structure) -> tuple[Array, Array]:
    """The estimated movement's starting link values and prior precision; NaN where there is
    none."""
    keys = structure.options.movement
    mean = structure.movement
    assert keys and mean
    axes = tuple(
        n for n, name in enumerate(("stock", "season", "age")) if name not in keys.estimate_by
    )
    moving = mean.leaving > 0
    links = movement.link(mean.leaving, structure.form.simultaneous) * moving
    start = ratio(links.sum(axis=axes, keepdims=True), moving.sum(axis=axes, keepdims=True))
    return start, ~np.isnan(start) * (keys.prior_sd**-2 if keys.prior_sd else 0.0)


def _tags(structure: Structure) -> tuple[TagInputs | None, float]:
    tags = structure.data.tags
    form = structure.form
    if tags is None:
        return None, 0.0
    recovered = tags.recovered.reshape(*tags.released.shape, -1)
    seen = ratio(np.nan_to_num(recovered), tags.released[..., None], 0)
    proportions = np.concatenate(
        [seen, np.maximum(1 - seen.sum(axis=-1, keepdims=True), 0)], axis=-1
    )
    used = np.concatenate([~np.isnan(recovered), np.ones((*seen.shape[:-1], 1), bool)], axis=-1)
    size = np.nan_to_num(tags.sample_size) * (tags.released > 0)
    used = used * (size > 0)[..., None] * 1.0
    proportions = (proportions + form.composition_constant) * used
    proportions = ratio(proportions, proportions.sum(axis=-1, keepdims=True), 0)
    counts = padded(size[..., None] * proportions, form.years, 0)
    inputs = TagInputs(
        counts[..., :-1].reshape(form.years, *tags.recovered.shape[1:]).transpose(3, 0, 1, 4, 2),
        counts[..., -1],
        padded(np.isfinite(tags.recovered).max(axis=(1, 2, 4)), form.years, 0).T,
        np.float64(structure.options.tags.loss_per_year),
    )
    rescaling = size * np.log1p(form.composition_constant * used.sum(axis=-1))
    return inputs, composition_constant("multinomial", proportions, used, size) + rescaling.sum()


def _covariates(structure: Structure) -> dict[str, Array]:
    """Each is standardised by its observations, so that slopes start on a sensible scale."""
    series = [structure.data.covariates[name] for name in structure.options.covariates]
    values = np.array([s.value for s in series]).reshape(len(series), len(structure.data.years)).T
    errors = np.array([s.standard_error for s in series]).reshape(values.shape[::-1]).T
    known = ~np.isnan(values)
    centre = ratio(np.nansum(values, axis=0), known.sum(axis=0), 0)
    scale = np.sqrt(ratio(np.nansum((values - centre) ** 2, axis=0), known.sum(axis=0), 0))
    scale = np.where(scale > 0, scale, 1)
    years = structure.form.years
    return {
        "covariate": padded(np.where(known, (values - centre) / scale, 0), years),
        "covariate_sd": padded(np.where(known, errors / scale, 1), years),
        "has_covariate": padded(known, years, 0),
        "covariate_centre": centre,
        "covariate_scale": scale,
    }


def _landed(fleet: DataSeries) -> Array:
    """What one animal in the catch adds to the landings: [year, age]."""
    return fleet.landed_weight if fleet.units == "biomass" else np.ones_like(fleet.weight)


def _age_samples(structure: Structure) -> tuple[list[Composition | None], list[str]]:
    """The compositions at age, and notes. As in WHAM, an age that a file's selectivity never takes
    is left out of the compositions."""
    samples = [series.ages for series in structure.series]
    notes = []
    for block in (block for block in structure.blocks if block.given):
        never = np.isin(structure.data.ages, block.keys.fixed_at_zero)
        for n, sample in enumerate(samples):
            if (
                sample
                and (stray := np.outer(block.users[:, n], never) & (sample.proportions > 0)).any()
            ):
                samples[n] = Composition(sample.proportions * ~stray, sample.sample_size)
                notes.append(
                    f"{structure.labels[n]}: {stray.sum()} proportions at ages that the file's "
                    "selectivity never takes were not fitted."
                )
    return samples, notes


def build_inputs(structure: Structure) -> tuple[Inputs, list[str]]:
    """The inputs, and notes on any data that cannot be used."""
    form = structure.form
    data = structure.data
    options = structure.options
    series = structure.series
    years = form.years
    ages = np.arange(1, form.ages + 1)
    covers = np.array(
        [(ages >= (s.age_range or (1,))[0]) & (ages <= (s.age_range or ages)[-1]) for s in series]
    )
    caught = np.tile(covers, (len(data.years), 1, 1))
    for n, last in form.plus_groups:
        covers[n, last:] = True
    is_counted = np.ones_like(caught)
    for n, one_series in enumerate(series):
        if one_series.unknown_ages is not None:
            is_counted[:, n] = ~one_series.unknown_ages
    caught &= is_counted
    for block in structure.blocks:
        caught[block.users] &= ~np.isin(data.ages, block.keys.fixed_at_zero)
    samples, notes = _age_samples(structure)
    observed = ObservedSeries(
        series,
        structure.labels,
        samples,
        form.families,
        caught,
        form.composition_constant,
        first_age=int(data.ages[0]),
    )
    observed.notes += notes
    weight = np.stack([s.weight for s in series], axis=1)
    total_weight = np.where([[s.units == "biomass"] for s in series], weight, 1) * is_counted

    in_data = padded(np.ones(len(data.years)), years, 0)
    present = _present(structure)
    later = np.arange(years) > 0
    numbers = present.ravel() if form.all_ages else np.ones(form.number_states)
    numbers = numbers * (not form.free_recruitment)
    effects = [np.ones((years, e.width)) * (later | (not e.walks))[:, None] for e in form.effects]
    varying = np.concatenate([np.outer(later, numbers), *effects], axis=1) * in_data[:, None]

    def by_cell(values: Array) -> Array:
        return padded(np.repeat(values[:, None], form.geography.groups, axis=1), years)

    estimated: Any = (
        _movement_start(structure)
        if options.movement and options.movement.estimate
        else (None, None)
    )
    tags, tag_constant = _tags(structure)
    inputs = Inputs(
        in_data=in_data,
        present=present,
        varying=varying,
        active=varying[:, :0] if form.penalised else varying,
        natural_mortality=by_cell(data.natural_mortality),
        spawning_output=by_cell(data.maturity * data.spawning_weight),
        movement=structure.movement,
        movement_start=None if estimated[0] is None else np.nan_to_num(estimated[0], nan=-50),
        movement_precision=estimated[1],
        first_year_precision=options.first_year_log_sd
        and np.float64(options.first_year_log_sd**-2),
        fished=padded(fished(data), years),
        block_of=padded(np.stack([block.users for block in structure.blocks], axis=2), years),
        covers=covers * 1.0,
        pulses=None if structure.pulses is None else padded(structure.pulses, years),
        landed_weight=padded(np.stack([_landed(fleet) for fleet in data.fleets], axis=1), years),
        total_weight=padded(total_weight, years),
        composition_weight=padded(
            np.where([[s.composition_units == "biomass"] for s in series], weight, 1), years
        ),
        pooling=observed.pooling(years) if options.composition_zeros == "pooled" else None,
        tags=tags,
        constant=np.float64(observed.constant + tag_constant),
        **observed.arrays(years),
        **_covariates(structure),
    )
    if structure.pulses is None and data.fleets[0].step_shares is not None:
        observed.notes.append(
            "fishing is taken to last all year, as `seasons` are not the data's "
            f"{data.fleets[0].step_shares.shape[1]} steps."
        )
    return inputs, observed.notes
