"""What a kilogram of each size fetches, year by year."""

from bisect import bisect_right

import numpy as np

from spatialsim.arrays import Array
from spatialsim.scenario.seabed.fleets import Catching, Market

KG_PER_POUND = 0.45359237


def meat_count(weight_kg: Array) -> Array:
    """Meats to the pound."""
    return np.asarray(KG_PER_POUND / np.maximum(weight_kg, 1e-12))


def _by_grade(market: Market, weight_kg: Array, year: int) -> Array:
    years = sorted(market.prices)
    prices = np.atleast_1d(market.prices[years[max(bisect_right(years, year) - 1, 0)]])
    grade = np.searchsorted(market.counts_per_pound, meat_count(weight_kg), side="right")
    return np.asarray(prices[grade] / (KG_PER_POUND if market.per == "pound" else 1))


def price_per_kg(catching: Catching, lengths_mm: Array, weight_kg: Array, year: int) -> Array:
    """The prices for sizes with these middle lengths [size] and weights [..., size], in the
    latter's axes."""
    if catching.market:
        return _by_grade(catching.market, weight_kg, year)
    if not isinstance(catching.price_per_kg, list):
        return np.full(weight_kg.shape, catching.price_per_kg)
    starts, prices = np.array(sorted(catching.price_per_kg)).T
    place = np.searchsorted(starts, lengths_mm, side="right") - 1
    return np.broadcast_to(prices[np.maximum(place, 0)], weight_kg.shape)
