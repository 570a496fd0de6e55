"""The size model's inputs and parameters, with starting values from the scale of the data."""

from collections.abc import Sequence

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.assessment.engine import parameters as scales
from spatialsim.assessment.engine.parameters import Parameters, names_over
from spatialsim.assessment.engine.series import (
    ObservedSeries,
    carry_f_forward,
    dispersion_starts,
    fished,
    labelled,
    padded,
)
from spatialsim.assessment.size.model import SizeInputs, SizeModel
from spatialsim.assessment.size.options import SizeOptions
from spatialsim.assessment.size.year import FishedRegions, equilibrium_sizes, size_year
from spatialsim.biology.curves import logistic
from spatialsim.biology.sized.species import SizedSpecies
from spatialsim.data.fishery.records import DataSeries, FisheryData, Handling
from spatialsim.errors import InputError

STARTING_F = 0.25
STARTING_WIDTH = 0.06
FEW_YEARS = 2
EFFICIENCY_LOG_SD = 0.3


def _handling(series: DataSeries, data: FisheryData, sizes: int) -> Handling:
    mirrored = [fleet.handling for fleet in data.fleets if fleet.name == series.mirrors]
    if mirrored and mirrored[0]:
        return Handling(mirrored[0].landed, mirrored[0].landed, 0.0)
    return series.handling or Handling(np.ones(sizes), np.ones(sizes), 0.0)


def _can_catch(handling: Handling) -> Array:
    return np.asarray(handling.killed + handling.incidental > 0)


def _curves(data: FisheryData, years: Array) -> tuple[list[str], Array]:
    """The selectivity curves' labels, and which each series uses: [year, series, curve].

    A series has a curve for each of its gears, and CPUE has its fleet's.
    """
    series = labelled(data)
    by_series = {}
    for label, each in series.items():
        blocks = np.searchsorted(each.gear_changes, years, side="right") + 1
        by_series[label] = [f"{label}.block{n}" if each.gear_changes else label for n in blocks]
    used = np.array(
        [by_series[f"fleet.{s.mirrors}" if s.mirrors else label] for label, s in series.items()]
    )
    labels = list(dict.fromkeys(used.ravel().tolist()))
    return labels, 1.0 * (used.T[..., None] == np.array(labels))


def _measured(data: FisheryData, series: Sequence[DataSeries]) -> Array:
    """Says for each year whether any of these series has sizes."""
    samples = [each.sizes.sampled for each in series if each.sizes]
    return np.asarray(np.any([np.zeros(len(data.years), bool), *samples], axis=0))


def _lacks_sizes(data: FisheryData) -> bool:
    """Says whether several years have no sizes at all, as after most real histories."""
    return bool((~_measured(data, [*data.fleets, *data.surveys])).sum() > FEW_YEARS)


def _blurred(data: FisheryData, lead: int) -> Array:
    """A mask [lead year and then year]. If the data lack sizes, it marks the years whose recruits
    no survey measured in the next year."""
    is_seen = np.concatenate([np.zeros(lead - 1, bool), _measured(data, data.surveys), [False]])
    return np.asarray(_lacks_sizes(data) & ~is_seen)


def _efficiency_log_sd(options: SizeOptions, data: FisheryData) -> float | None:
    """The width of the prior on the survey's efficiency. Without sizes, light fishing leaves
    nothing but the swept area to give the stock's size."""
    return options.efficiency_log_sd or (EFFICIENCY_LOG_SD if _lacks_sizes(data) else None)


def _inputs(
    options: SizeOptions, data: FisheryData, years: int, curve_of: Array, notes: list[str]
) -> SizeInputs:
    biology = data.size_biology
    series = labelled(data)
    if biology is None or not data.fleets:
        raise InputError("method: needs a fleet and sizes, from the seabed model or sizes.csv")
    if not np.tril(biology.growth, -1).any():
        raise InputError("method: the size model needs growth; add layout.growth to the model file")
    steps = len(biology.recruit_steps)
    sizes = len(biology.weight)
    count = len(data.years)
    places = np.eye(len(data.regions))[[data.regions.index(s.region) for s in series.values()]]
    when = np.eye(steps)[[min(int(s.timing * steps + 1e-6), steps - 1) for s in data.surveys]]
    observed = ObservedSeries(
        list(series.values()),
        list(series),
        [s.sizes for s in series.values()],
        [options.compositions] * len(series),
        np.tile(
            [_can_catch(_handling(one_series, data, sizes)) for one_series in series.values()],
            (count, 1, 1),
        ),
    )
    notes += observed.notes
    lead = options.lead_years
    fleets = len(data.fleets)
    all_year = np.full((count, steps), 1 / steps)
    seasons = np.stack(
        [all_year if fleet.step_shares is None else fleet.step_shares for fleet in data.fleets], 1
    )
    handlings = [_handling(one_series, data, sizes) for one_series in series.values()]
    return SizeInputs(
        active=padded(np.ones((lead + count, len(data.regions))), lead + years, 0),
        is_blurred=padded(_blurred(data, lead), lead + years, 0),
        rates=FishedRegions(
            biology=SizedSpecies.of(biology).rates(),
            places=places[:fleets],
            season=seasons[0],
        ),
        seasons=padded(np.concatenate([seasons[[0] * lead], seasons]), lead + years),
        handling=Handling(*map(np.array, zip(*handlings, strict=True))),
        fished=padded(fished(data), years, 0),
        lengths=biology.lengths_mm / biology.lengths_mm[-1],
        curve_of=np.concatenate([curve_of[[0] * lead], curve_of]),
        sampled=when.reshape(-1, steps, 1) * places[fleets:, None],
        total_weight=np.where([[s.units == "biomass"] for s in series.values()], biology.weight, 1),
        observed=observed.arrays(years),
        constant=np.float64(observed.constant),
    )


def _midpoints(inputs: SizeInputs, curve_of: Array) -> Array:
    """The starting midpoints [curve]: the lower quartile of the lengths that each caught."""
    pooled = np.einsum("yik,yic->ck", inputs.observed["proportions"], curve_of).cumsum(axis=1)
    quartiles = inputs.lengths[(pooled >= pooled[:, -1:] / 4).argmax(axis=1)]
    return np.asarray(np.clip(quartiles, 0.1, 0.9))


def _stated_curve(data: FisheryData, lengths: Array) -> tuple[float, float] | None:
    """The midpoint and width of the fleets' last gear, if the data say what that is."""
    if data.ground is None or not (landed := data.ground.landed[-1].sum(axis=0)).any():
        return None
    rising = np.maximum.accumulate(landed / landed.max())
    lower, midpoint, upper = np.interp([0.25, 0.5, 0.75], rising, lengths)
    return min(midpoint, 0.95), max((upper - lower) / np.log(9), 0.01)


def set_up(
    options: SizeOptions, data: FisheryData, years: int
) -> tuple[SizeModel, SizeInputs, Parameters, list[str]]:
    notes: list[str] = []
    curves, curve_of = _curves(data, data.years[0] + np.arange(years))
    inputs = _inputs(options, data, years, curve_of, notes)
    labels = list(labelled(data))
    table = Parameters()
    rates = inputs.rates
    seen = inputs.observed
    fleets = len(data.fleets)
    regions = data.regions if len(data.regions) > 1 else [""]

    # The stock starts at the equilibrium that would yield the mean catch at the starting F.
    midpoints = _midpoints(inputs, curve_of)
    widths = np.full(len(curves), STARTING_WIDTH)
    sampled = np.einsum("yi,yic->c", seen["used"].any(axis=2), curve_of) > 0
    if stated := _stated_curve(data, inputs.lengths):
        is_stated = ~sampled & curve_of[:, :fleets].any(axis=(0, 1))
        midpoints[is_stated], widths[is_stated] = stated
    selectivity = curve_of[0] @ logistic(inputs.lengths, midpoints[:, None], widths[:, None])
    f = STARTING_F / (rates.places @ rates.places.sum(axis=0))
    fishing = f[:, None] * selectivity[:fleets]
    one = np.ones(len(regions))
    path, catch = size_year(rates, equilibrium_sizes(rates, fishing), fishing, one)
    surveyed = np.einsum("itr,trk->ik", inputs.sampled, path[:-1]) * selectivity[fleets:]
    per_recruit = (np.concatenate([catch, surveyed]) * inputs.total_weight).sum(axis=1)
    totals = np.exp(seen["log_total"]) * seen["has_total"]
    means = ratio(totals.sum(axis=0), seen["has_total"].sum(axis=0), 0)
    recruits = ratio(means[:fleets] @ rates.places, per_recruit[:fleets] @ rates.places, 0)
    recruits = np.maximum(recruits, 0.01 * recruits.max()) if recruits.any() else 1e4 * one
    expected = per_recruit * (np.concatenate([rates.places, inputs.sampled.sum(axis=1)]) @ recruits)
    catchability = np.where(means > 0, means / expected, 1)[fleets:]
    efficiency_log_sd = _efficiency_log_sd(options, data)
    efficiency = np.array([survey.efficiency or 0.0 for survey in data.surveys])
    is_held = (efficiency > 0) & (means[fleets:] > 0) & bool(efficiency_log_sd)
    if is_held.any():  # the surveys then give the size, and F follows from the catch
        factor = np.exp(np.log(catchability[is_held] / efficiency[is_held]).mean())
        recruits = recruits * factor
        expected = expected * factor
        catchability = np.where(is_held, efficiency, catchability / factor)

    table.add("mean_recruitment", names_over("mean_recruitment", regions), scales.LOG, recruits)
    table.add("recruitment_sd", "recruitment_sd", scales.SD, 0.6)
    table.add("first_f", names_over("first_f", regions), scales.RATE, 0.1)
    names = names_over("f", [s.name for s in data.fleets], data.years[0] + np.arange(years)).T
    yearly = f * np.where(seen["has_total"], totals / expected, 1)[:, :fleets]
    table.add("f", np.where(inputs.fished, names, ""), scales.RATE, np.minimum(yearly, 1.5))
    table.add(
        "catchability",
        names_over("catchability", [s.name for s in data.surveys]),
        scales.LOG,
        catchability,
        means[fleets:] == 0,
    )
    if efficiency_log_sd:
        table.hold_near_start(table.block("catchability")[is_held], efficiency_log_sd)
    for name, start in (("midpoint", midpoints), ("width", widths)):
        names = names_over("selectivity", curves, [name], where=sampled[:, None])[:, 0]
        table.add(name, names, scales.SHARE, start)
    families = [options.compositions] * len(labels)
    starts, needed = dispersion_starts(families, seen["used"], seen["sample_size"])
    names = names_over("dispersion", labels, where=needed)
    table.add("dispersion", names, scales.DISPERSION, starts)
    table.control(options.start, options.fixed, options.shared)
    notes += carry_f_forward(data, table, options.f_without_catch)
    table.set_priors(options.prior_sd)
    model = SizeModel(table.shapes, options.lead_years, years, options.compositions)
    return model, inputs, table, notes
