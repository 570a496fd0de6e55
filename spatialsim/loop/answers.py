"""Checking what a plug-in returns."""

from typing import Any

import numpy as np

from spatialsim.arrays import Array
from spatialsim.contracts import Advice, Estimate, Situation
from spatialsim.data.fishery.records import FisheryData
from spatialsim.loop.time_limit import PluginError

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
            may_be_unknown = name != "ssb" and estimate.may_lack_a_last_year
            if estimate.converged and not np.isfinite(values[-1]) and not may_be_unknown:
                raise PluginError(f"the last year's {name} is {values[-1]}")
    for name, values in estimate.by_region.items():
        if np.shape(values) != (len(data.years), len(data.regions)):
            raise PluginError(f"by_region's {name} should be [year, region]")
    estimate.details = _scalars(estimate.details)
    return estimate


def _amounts(name: str, given: Any, *shapes: tuple[int, ...]) -> Array:
    values = np.asarray(given, float)
    if values.shape not in shapes:
        raise PluginError(f"its {name} has shape {values.shape}, not {shapes[0]} or {shapes[-1]}")
    if not (np.isfinite(values) & (values >= 0)).all():
        raise PluginError(f"its {name} is negative or not finite")
    return values


def checked_advice(advice: Any, situation: Situation, recent: Array) -> Advice:
    """With its catch by fleet. A total is shared as the `recent` catches [fleet] were."""
    years, catch = len(situation.years), None
    towing = {
        fleet.gear for fleet in situation.regional_data.fleets if fleet.tows_per_day is not None
    }
    given = getattr(advice, "tows", {})
    for gear in given.keys() - towing:
        raise PluginError(f'its tows are for "{gear}", which is no fleet that tows this stock')
    if advice.catch is None and (not given or towing - given.keys()):
        raise PluginError("it gives no catch, and no tows for every fleet")
    if advice.catch is not None:
        catch = _amounts("catch", advice.catch, (years,), (years, 1), (years, len(recent)))
        if catch.size == years:
            catch = catch.reshape(-1, 1) * recent / recent.sum()
    tows = {gear: _amounts("effort", gear_value, (years,)) for gear, gear_value in given.items()}
    return Advice(catch, tuple(advice.closures), _scalars(advice.details), tows)


def _scalars(details: Any) -> dict[str, float | str]:
    """A plug-in's details as numbers and words, under names that the loop does not use."""
    return {
        f"own_{key}" if key in RESERVED else str(key): value
        if isinstance(value, str)
        else float(value)
        for key, value in details.items()
    }
