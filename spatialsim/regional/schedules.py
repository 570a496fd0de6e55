"""A scenario's values as arrays by year and age."""

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology.at_length import share_at_length, weight_for
from spatialsim.biology.curves import logistic
from spatialsim.biology.growth import length_at_age
from spatialsim.biology.life_histories import LIFE_HISTORIES
from spatialsim.biology.movement import at_ages
from spatialsim.biology.seasons import Geography
from spatialsim.errors import InputError
from spatialsim.scenario.regional.model import FishingHistory, Regional
from spatialsim.scenario.regional.movement import AgeCurve
from spatialsim.scenario.regional.stocks import Biology, ByAge, ByYear
from spatialsim.scenario.seabed.species import Curve, Weight
from spatialsim.streams import mean_one_lognormal

QUANTITIES = ("weight_kg", "maturity", "natural_mortality_per_year", "female_share")


def by_year(values: ByYear | list[float] | Array, years: int) -> Array:
    """The last value holds from then on."""
    values = np.atleast_1d(np.asarray(values, float))
    return np.asarray(values[np.minimum(np.arange(years), len(values) - 1)])


def by_year_and_age(key: str, given: ByAge, years: int, ages: int) -> Array:
    rows = given if isinstance(given, list) and given and isinstance(given[0], list) else [given]
    return by_year(np.array([at_ages(key, row, ages) for row in rows]), years)  # type: ignore[arg-type]


def _layers(keys: Regional, geography: Geography) -> list[tuple[str, Biology, Array]]:
    """Each table of biology, with its key and the cells [g, r] that it is for. A stock's own values
    replace a region's, which replace the common ones."""
    everywhere = np.ones((geography.groups, geography.regions), bool)
    layers: list[tuple[str, Biology, Array]] = [("biology", keys.biology, everywhere)]
    for name, region_keys in keys.region_biology.items():
        layers.append(
            (f"region_biology.{name}", region_keys, everywhere & (np.array(keys.regions) == name))
        )
    for (name, stock), home in zip(keys.stocks.items(), geography.homes > 0, strict=True):
        whole = keys.population != "metapopulation"
        layers.append(
            (
                f"stocks.{name}.biology",
                stock.biology,
                everywhere & home.any(axis=1, keepdims=True) if whole else home,
            )
        )
    return layers


def lengths_mm(keys: Regional, geography: Geography) -> Array:
    """The lengths [g, r, a], and NaN where no growth is given."""
    lengths = np.full((geography.groups, geography.regions, keys.ages), np.nan)
    true_ages = keys.recruit_age + np.arange(keys.ages)
    for _, table, where in _layers(keys, geography):
        if growth := table.growth:
            grown = np.maximum(true_ages - growth.t0_years, 0)
            lengths[where] = length_at_age(grown, growth.linf_mm, growth.k_per_year)
    return lengths


def require_lengths(key: str, lengths: Array) -> Array:
    if np.isnan(lengths).any():
        raise InputError(f"{key}: is a curve in length, and there is none; add biology.growth")
    return lengths


def biology(keys: Regional, geography: Geography, years: int) -> dict[str, Array]:
    """Each quantity [year, g, r, a]."""
    shape = (years, geography.groups, geography.regions, keys.ages)
    lengths = lengths_mm(keys, geography)
    arrays = {
        name: np.full(shape, 1.0 if name == "female_share" else np.nan) for name in QUANTITIES
    }
    for key, layer_keys, where in _layers(keys, geography):
        built_in = (
            LIFE_HISTORIES[layer_keys.life_history].at_ages(keys.ages)
            if layer_keys.life_history
            else {}
        )
        for name, array in arrays.items():
            given = getattr(layer_keys, name)
            if name == "weight_kg" and layer_keys.weight:
                array[:, where] = weight_for(
                    layer_keys.weight,
                    require_lengths(f"{key}.weight", lengths[where]),
                    f"{key}.weight",
                )
            elif isinstance(given, Curve):
                array[:, where] = share_at_length(
                    given, require_lengths(f"{key}.{name}", lengths[where])
                )
            elif name == "maturity" and isinstance(given, AgeCurve):  # not rescaled
                array[:, where] = logistic(np.arange(1.0, keys.ages + 1), given.a50, given.width)
            elif given is not None:
                array[:, where] = by_year_and_age(f"{key}.{name}", given, years, keys.ages)[:, None]
            elif name in built_in:
                array[:, where] = built_in[name]
    for name, array in arrays.items():
        if np.isnan(array).any():
            raise InputError(f"biology.{name}: missing; add it, or a life_history")
    if arrays["maturity"].max() > 1:
        raise InputError("biology.maturity: is above 1; give proportions")
    if arrays["natural_mortality_per_year"][..., -1].min() <= 0:
        raise InputError("biology.natural_mortality_per_year: is zero in the plus group; raise it")
    return arrays


def require_growth_is_used(keys: Regional, geography: Geography) -> None:
    tables = _layers(keys, geography)
    curves: list[object] = [
        series.selectivity for series in (*keys.fleets.values(), *keys.surveys.values())
    ]
    curves += [curve for _, table, _ in tables for curve in (table.weight, table.maturity)]
    if not any(isinstance(curve, Curve | Weight) for curve in curves):
        for key, table, _ in tables:
            if table.growth:
                raise InputError(
                    f"{key}.growth: changes nothing; add a weight at length, or remove it"
                )


def f_history(history: FishingHistory, years: int, normal: Array) -> Array:
    """Full F [year], given standard normal noise [year]."""
    year = np.arange(years)
    low = history.low
    high = history.high
    noise = mean_one_lognormal(normal, history.log_sd)
    if history.shape in ("up-down", "down-up"):
        start, peak = (low, high) if history.shape == "up-down" else (high, low)
        turn = history.turn * (years - 1)
        f = np.interp(year, [0, turn, years - 1], [start, peak, start])
        if history.noise_on == "ramp":
            origin = np.where(year <= turn, start, peak)
            f = origin + (f - origin) * noise
            return np.where(f < 0, low, f)
        return np.asarray(f * noise)
    early = year < history.turn * years
    is_high = (history.shape == "constant") | (early == (history.shape == "high-low"))
    return np.asarray(np.where(is_high, high, low) * noise)
