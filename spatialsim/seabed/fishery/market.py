"""What a kilogram of each size fetches, year by year."""

from bisect import bisect_right

import numpy as np

from spatialsim.arrays import Array
from spatialsim.scenario.fleets import Catching, Market
from spatialsim.seabed.stock.species import Species

KG_PER_POUND = 0.45359237


def meat_count(weight_kg: Array) -> Array:
    """Meats to the pound."""
    return np.asarray(KG_PER_POUND / np.maximum(weight_kg, 1e-12))


def _by_grade(market: Market, species: Species, year: int) -> Array:
    years = sorted(market.prices)
    prices = np.atleast_1d(market.prices[years[max(bisect_right(years, year) - 1, 0)]])
    grade = np.searchsorted(market.counts_per_pound, meat_count(species.weight), side="right")
    return np.asarray(prices[grade] / (KG_PER_POUND if market.per == "pound" else 1))


def price_per_kg(catching: Catching, species: Species, year: int) -> Array:
    """[size]. A size class goes by its middle length, or by its weight there."""
    if catching.market:
        return _by_grade(catching.market, species, year)
    if not isinstance(catching.price_per_kg, list):
        return np.full(len(species.lengths), catching.price_per_kg)
    starts, prices = np.array(sorted(catching.price_per_kg)).T
    place = np.searchsorted(starts, species.lengths, side="right") - 1
    return np.asarray(prices[np.maximum(place, 0)])
