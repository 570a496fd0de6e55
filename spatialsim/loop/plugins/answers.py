"""Checking what a plug-in returns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spatialsim.arrays import Array
from spatialsim.contracts.advice import Advice, Situation
from spatialsim.contracts.estimates import Estimate, standard
from spatialsim.data.fishery.records import DataSeries, FisheryData
from spatialsim.errors import PluginError

QUANTITIES = ("ssb", "f", "recruitment")
FIT_COLUMNS = (
    "year",
    "converged",
    "reason",
    "fallback",
    "stock",
    "area",
    *QUANTITIES,
    "advice",
    "seconds",
)
RESERVED = {"scenario", "procedure", "replicate", "method", *FIT_COLUMNS}


def checked_estimate(estimate: Any, data: FisheryData) -> Estimate:
    if not isinstance(estimate, Estimate):
        raise PluginError(f"fit returned {type(estimate).__name__}, not an Estimate")
    for name in QUANTITIES:
        if (values := getattr(estimate, name)) is not None:
            setattr(estimate, name, values := np.asarray(values, float))
            if values.shape != data.years.shape:
                raise PluginError(
                    f"{name} has shape {values.shape}, and the data have {len(data.years)} years"
                )
            may_be_unknown = name != "ssb" and standard(estimate).may_lack_a_last_year
            if estimate.converged and not np.isfinite(values[-1]) and not may_be_unknown:
                raise PluginError(f"the last year's {name} is {values[-1]}")
    for name, values in estimate.by_region.items():
        if np.shape(values) != (len(data.years), len(data.regions)):
            raise PluginError(f"by_region's {name} should be [year, region]")
    estimate.details = scalars(estimate.details)
    return estimate


def _amounts(name: str, given: Any, *shapes: tuple[int, ...]) -> Array:
    values = np.asarray(given, float)
    if not values.ndim:  # one amount stands for each year
        values = np.full(shapes[0], values)
    if values.shape not in shapes:
        raise PluginError(f"its {name} has shape {values.shape}, not {shapes[0]} or {shapes[-1]}")
    if not (np.isfinite(values) & (values >= 0)).all():
        raise PluginError(f"its {name} is negative or not finite")
    return values


def checked_advice(advice: Any, situation: Situation, fleets: Sequence[DataSeries]) -> Advice:
    """Advice for one area, with its amounts as arrays. fleets: the operating model's there."""
    years = len(situation.years)
    gears = {fleet.gear for fleet in fleets}
    towing = {fleet.gear for fleet in fleets if fleet.tows_per_day is not None}
    given_tows = getattr(advice, "tows", {})
    for gear in given_tows:
        if gear not in towing:
            raise PluginError(f'its tows are for "{gear}", which is no fleet that tows this stock')
    tows = {gear: _amounts("effort", given, (years,)) for gear, given in given_tows.items()}
    catch: Array | dict[str, Array]
    if advice.catch is None or isinstance(advice.catch, Mapping):
        by_gear = advice.catch or {}
        for gear in by_gear:
            if gear not in gears:
                raise PluginError(f'its catch is for "{gear}", which is no gear of this stock')
        for gear in sorted(gears - by_gear.keys()):
            if gear not in tows:
                raise PluginError(f'it gives no catch and no tows for "{gear}"')
        catch = {gear: _amounts("catch", given, (years,)) for gear, given in by_gear.items()}
    else:
        shapes = (years,), (years, 1), (years, len(situation.data.fleets))
        catch = _amounts("catch", advice.catch, *shapes).reshape(years, -1)
    return Advice(catch, tuple(advice.closures), scalars(advice.details), tows)


def scalars(details: Any) -> dict[str, float | str]:
    """A plug-in's details as numbers and words, under names that the loop does not use."""
    return {
        f"own_{key}" if key in RESERVED else str(key): value
        if isinstance(value, str)
        else float(value)
        for key, value in details.items()
    }
