"""The age model's parameters, with starting values taken from the scale of the data."""

from dataclasses import replace

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.assessment.age import dynamics, observations
from spatialsim.assessment.age.form import AgeModelForm, Inputs
from spatialsim.assessment.age.structure import SHAPE_PARAMETERS, BlockOfSelectivity, Structure
from spatialsim.assessment.engine import parameters as scales
from spatialsim.assessment.engine.parameters import Parameters, names_over
from spatialsim.assessment.engine.series import dispersion_starts
from spatialsim.biology import seasons

STARTING_F = 0.25  # in each region


def declare(structure: Structure, inputs: Inputs, notes: list[str]) -> Parameters:
    """Every parameter, at a start that ignores the size of the stock."""
    form = structure.form
    data = structure.data
    options = structure.options
    table = Parameters()
    stocks = structure.stocks if len(structure.stocks) > 1 else [""]
    regions = data.regions if len(data.regions) > 1 else [""]
    years = data.years[0] + np.arange(form.years)
    ages = data.ages
    mean = form.curve == "mean"
    table.add(
        "alpha",
        names_over(
            "mean_recruitment" if mean else "recruitment_alpha",
            stocks,
            where=not form.free_recruitment,
        ),
        scales.LOG,
        1,
    )
    if form.free_recruitment:
        is_estimated = (inputs.in_data * (years > years[0]))[:, None] > 0
        names = np.where(is_estimated, names_over("recruits", stocks, years).T, "")
        table.add("recruits", names, scales.COUNT, 1)
    if not mean:
        table.add("beta", names_over("recruitment_beta", stocks), scales.LOG, 1)
    spreads = [
        ("recruitment_sd", not form.free_recruitment, scales.SD, 0.7),
        ("numbers_sd", form.all_ages, scales.SD, 0.3),
        ("recruitment_correlation", form.by_year and not form.coupled, scales.CORRELATION, 0),
        ("numbers_year_correlation", form.by_year and form.all_ages, scales.CORRELATION, 0),
        ("numbers_age_correlation", form.by_age, scales.CORRELATION, 0),
    ]
    for name, needed, scale, start in spreads:
        if needed:
            table.add(name, names_over(name, stocks), scale, start, form.penalised)
    homes = form.geography.homes.sum(axis=(0, 1))
    if options.population == "one-stock" and homes.sum() > 1:
        given = np.array([(options.recruit_shares or {}).get(name, 1) for name in data.regions])
        first = np.arange(len(homes)) == homes.argmax()
        names = names_over("relative_recruits", regions, where=homes > 0)
        table.add(
            "recruit_share",
            names,
            scales.LOG_ODDS,
            given / given[first],
            first | bool(options.recruit_shares),
        )

    if form.first_year == "free":
        groups = stocks if form.geography.groups > 1 else [""]
        table.add(
            "first_numbers",
            names_over("first_numbers", groups, regions, ages, where=inputs.present > 0),
            scales.COUNT,
            1,
        )
    elif form.first_year == "shared-out":
        table.add("first_numbers", names_over("first_numbers", stocks, ages), scales.COUNT, 1)
    else:
        table.add("first_numbers", names_over("first_recruitment", stocks, [""]), scales.LOG, 1)
        table.add("first_f", names_over("first_f", stocks), scales.RATE, 0.1 * len(regions))
    sharing = inputs.fished @ (form.geography.fleet_places @ form.geography.fleet_places.T)
    names = names_over("f", [fleet.name for fleet in data.fleets], years).T
    table.add(
        "f",
        np.where(inputs.fished * inputs.in_data[:, None], names, ""),
        scales.RATE,
        STARTING_F / np.maximum(sharing, 1),
    )
    observed = inputs.has_total.any(axis=0)[form.fleets :]
    table.add(
        "catchability",
        names_over("catchability", [s.name for s in data.surveys]),
        scales.LOG,
        1,
        ~observed,
    )
    starts, dispersed = dispersion_starts(form.families, inputs.used, inputs.sample_size)
    table.add(
        "dispersion",
        names_over("dispersion", structure.labels, where=dispersed),
        scales.DISPERSION,
        starts,
    )
    if (is_correlated := np.array(form.families) == "logistic-normal-ar1").any():
        names = names_over(
            "composition_correlation", structure.labels, where=dispersed & is_correlated
        )
        table.add("composition_correlation", names, scales.SHARE, 0.3)
    if (estimated := inputs.has_total.any(axis=0) & structure.estimates_cv).any():
        names = names_over("log_sd_factor", structure.labels, where=estimated)
        table.add("log_sd_factor", names, scales.FACTOR, 1)
    _declare_selectivity(structure, inputs, table, notes)
    _declare_processes(structure, inputs, table)
    if form.penalised:
        table.add(
            "states",
            names_over("state", years, range(1, form.width + 1), where=inputs.varying > 0),
            scales.PLAIN,
            0,
        )
    return table


def _selectivity_start(
    block: BlockOfSelectivity, age_names: Array, is_sampled: bool
) -> tuple[Array, Array]:
    """A block's starting values, with ages counted from one, and which of them are held."""
    shape = block.keys.form
    ages = len(age_names)
    if given := block.given:
        # A value that is estimated cannot start on a bound, where it has no slope.
        highest = 1 if shape == "by-age" else ages
        is_held = given.is_fixed | (not is_sampled)
        inside = np.clip(given.start, 0.01 * highest, 0.9 * highest)
        return np.where(is_held, np.clip(given.start, 0, highest), inside), is_held
    if shape == "by-age":
        one = np.isin(age_names, block.keys.fixed_at_one)
        zero = np.isin(age_names, block.keys.fixed_at_zero)
        return np.where(zero, 0, np.where(one | (not is_sampled), 1, 0.5)), one | zero
    rising = [0.3 * ages, 0.1 * ages]
    falling = [0.8 * ages, 0.15 * ages]
    if not is_sampled:
        rising = [0, 0.01]
        falling = [ages, 0.01]
    values = {"logistic": rising, "decreasing-logistic": falling}.get(shape, rising + falling)
    return np.array(values), np.zeros(len(values), bool)


def _declare_selectivity(
    structure: Structure, inputs: Inputs, table: Parameters, notes: list[str]
) -> None:
    ages = structure.form.ages
    years = len(structure.data.years)
    age_names = structure.data.ages
    for shape in dict.fromkeys(structure.form.blocks):
        blocks = [block for block in structure.blocks if block.keys.form == shape]
        rows = []
        for block in blocks:
            is_sampled = bool(inputs.used[:years][block.users].any())
            if not is_sampled and inputs.has_total[:years][block.users].any():
                notes.append(
                    f"selectivity.{block.label} has no compositions; unless given, it is "
                    + ("as the file starts it." if block.given else "one at every age covered.")
                )
            labels = SHAPE_PARAMETERS.get(shape, [f"age{age}" for age in age_names])
            start, fixed = _selectivity_start(block, age_names, is_sampled)
            if shape == "by-age":
                fixed = fixed | ~inputs.covers[block.users.any(axis=0)].any(axis=0)
            names = names_over(f"selectivity.{block.label}", labels)
            rows.append((names, start, fixed | (not is_sampled)))
        names, start, fixed = map(np.array, zip(*rows, strict=True))
        table.add(
            f"selectivity {shape}",
            names,
            scales.bounded(0, 1 if shape == "by-age" else ages),
            start,
            fixed,
        )
        entries = table.block(f"selectivity {shape}")
        if shape == "by-age":
            _share_within_plus_groups(structure.form, blocks, entries, table)
        elif shift := int(age_names[0]) - 1:
            for midpoint in entries[:, ::2].flat:  # the same logit then reads as a true age
                table.scales[midpoint] = scales.bounded(shift, shift + ages)


def _share_within_plus_groups(
    form: AgeModelForm, blocks: list[BlockOfSelectivity], entries: Array, table: Parameters
) -> None:
    """The ages within a series' plus group are seen as one, so they have one selectivity."""
    for series, last in form.plus_groups:
        for block, entry in zip(blocks, entries, strict=True):
            if not block.users[:, series].any() or block.users.any(axis=0).sum() > 1:
                continue
            older = entry[last + 1 :]
            table.values[older] = table.values[entry[last]]
            table.fixed[older] = table.fixed[entry[last]]
            table.tie(older, entry[last])


def _declare_processes(structure: Structure, inputs: Inputs, table: Parameters) -> None:
    form = structure.form
    data = structure.data
    options = structure.options
    mortality = options.natural_mortality
    ages = [f"age{age}" for age in data.ages]
    if mortality.estimate != "no":
        axes = (
            (data.regions if mortality.by_region else [""]),
            (ages if mortality.estimate == "by-age" else [""]),
        )
        pooled = tuple(n for n, axis in enumerate(axes) if len(axis) == 1)
        start = data.natural_mortality.mean(axis=0).mean(axis=pooled, keepdims=True)
        table.add("natural_mortality", names_over("natural_mortality", *axes), scales.RATE, start)
    if inputs.movement_start is not None:
        by = (
            structure.stocks,
            [f"season{n + 1}" for n in range(len(form.geography.season_lengths))],
            ages,
        )
        within = [
            labels if size > 1 else [""]
            for labels, size in zip(by, inputs.movement_start.shape, strict=False)
        ]
        names = names_over("movement", data.regions, data.regions, *within).transpose(2, 3, 4, 0, 1)
        table.add(
            "movement",
            np.where(inputs.movement_start > -50, names, ""),
            scales.LOG_ODDS,
            np.exp(inputs.movement_start),
        )
    for n, (label, effect) in enumerate(zip(structure.effect_labels, form.effects, strict=True)):
        table.add(
            f"sd {n}",
            f"sd.{label}",
            scales.SD,
            0.7 if effect.process == "covariate" else 0.2,
            form.penalised,
        )
        for name, needed in (
            ("year_correlation", effect.by_year),
            ("age_correlation", effect.by_age),
        ):
            if needed:
                table.add(f"{name} {n}", f"{name}.{label}", scales.CORRELATION, 0, form.penalised)
        # The series of one flow of fish share their parameters.
        first = [other[:2] for other in form.effects].index(effect[:2])
        for name in ("sd", "year_correlation", "age_correlation"):
            if first < n and f"{name} {n}" in dict(table.shapes):
                table.tie(table.block(f"{name} {n}"), int(table.block(f"{name} {first}")))
    covariates = list(options.covariates)
    if covariates:
        table.add("covariate_mean", names_over("covariate_mean", covariates), scales.PLAIN, 0)
    for n, link in enumerate(form.influences):
        label = f"effect.{covariates[link.covariate]}.{link.process}.lag{link.lag}"
        table.add(
            f"link {n}",
            names_over(label, [f"power{d + 1}" for d in range(link.degree)]),
            scales.PLAIN,
            0,
        )
    if form.tag_years:
        tags = options.tags
        names = names_over("reporting_rate", [fleet.name for fleet in data.fleets])
        start = min(tags.reporting_rate, 0.9) if tags.estimate_reporting else tags.reporting_rate
        table.add("reporting_rate", names, scales.SHARE, start, not tags.estimate_reporting)


def scale_to_data(form: AgeModelForm, table: Parameters, inputs: Inputs) -> Array:
    """Set the stock's size, F and catchability from the data. Returns starting states.

    The stock starts at the equilibrium that would yield the mean catch at the starting F.
    """
    geography = form.geography
    values = table.values
    plain = replace(form, penalised=False)
    states = np.zeros((form.years, form.width))
    state = dynamics.stock(plain, values, states, inputs)
    weights = inputs.in_data / inputs.in_data.sum()
    mean = seasons.YearRates(
        *(None if r is None else np.tensordot(weights, r, 1) for r in state.drivers.rates)
    )
    fate = seasons.fates(geography, mean)
    placed = seasons.settle(geography, mean, np.eye(geography.stocks))[..., 0]
    per_recruit = seasons.equilibrium_numbers(fate.survival, placed)  # [s, g, r, a]
    totals = np.exp(inputs.log_total) * inputs.has_total
    catch = ratio(totals.sum(axis=0), inputs.has_total.sum(axis=0), 0)[: form.fleets]
    yields = seasons.catch_weight(mean, fate, per_recruit)  # [s, fleet]
    recruits = ratio(yields @ ratio(catch, yields.sum(axis=0), 0), yields.sum(axis=1), 0)
    recruits = np.maximum(recruits, 0.01 * recruits.max()) if recruits.any() else recruits + 1e4
    numbers = np.tensordot(recruits, per_recruit, 1) * (np.arange(form.ages) > 0)
    numbers = np.maximum(numbers + dynamics.in_recruit_cells(form, recruits), 1e-6 * recruits.min())

    values[table.block("alpha")] = np.log(recruits)
    if form.curve != "mean":  # a curve through the equilibrium, with a slope there of a third
        ssb = recruits @ seasons.spawning_biomass(geography, mean, fate, per_recruit).sum(axis=-1)
        crowding = 2.0 if form.curve == "beverton-holt" else 2 / 3
        values[table.block("beta")] = np.log(crowding / ssb)
        values[table.block("alpha")] = np.log(recruits / ssb) + (
            np.log(3) if crowding == 2 else crowding
        )
    by_stock = recruits[:, None] * per_recruit.sum(axis=(1, 2))
    first = {"free": numbers, "shared-out": by_stock, "equilibrium": recruits[:, None]}[
        form.first_year
    ]
    values[table.block("first_numbers")] = np.log(first)
    states[:, : form.number_states] = np.log(numbers.ravel() if form.all_ages else recruits)

    at_age = observations.predicted_at_age(
        form, state._replace(numbers=numbers * inputs.present + 0 * state.numbers)
    )
    gaps = (
        observations.total_scores(replace(form, bias_correction=False), at_age + 1e-300, inputs)
        * inputs.total_log_sd
        * inputs.has_total
    )
    offsets = ratio(gaps.sum(axis=0), inputs.has_total.sum(axis=0), 0)
    values[table.block("catchability")] = offsets[form.fleets :]
    # Where the surveys move together, the stock is taken to have moved with them.
    seen = inputs.has_total[:, form.fleets :]
    trend = ratio(((gaps - offsets)[:, form.fleets :] * seen).sum(axis=1), seen.sum(axis=1), 0)
    states[:, : form.number_states] += trend[:, None]
    values[table.block("first_numbers")] += trend[0]
    if form.free_recruitment:
        values[table.block("recruits")] = states[:, : form.number_states]
    f = table.block("f")
    values[f] = np.minimum(
        values[f] + (gaps[:, : form.fleets] - trend[:, None]) * inputs.has_total[:, : form.fleets],
        0.5,
    )
    return np.asarray(states * inputs.varying)
