"""Weight, maturity and selectivity as curves in length."""

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology.curves import logistic_50_95
from spatialsim.errors import InputError
from spatialsim.scenario.seabed.gear import GearSelectivity
from spatialsim.scenario.seabed.species import Curve, Weight

HEAVIEST_KG = 1e4


def weight_at_length(length: Array, a: float, b: float) -> Array:
    """W = a L^b"""
    return np.asarray(a * length**b)


def log_polynomial_weight(length: Array, coefficients: list[float]) -> Array:
    """Weight, where ln W = b₀ + b₁ L + b₂ L² + ..."""
    return np.asarray(np.exp(np.polynomial.polynomial.polyval(length, coefficients)))


def weight_for(keys: Weight, lengths: Array, key: str) -> Array:
    """The weight in kg at these lengths (mm). `key` names the table in a message."""
    with np.errstate(over="ignore"):
        if keys.log_kg_polynomial:
            kg = log_polynomial_weight(lengths, keys.log_kg_polynomial)
        else:
            kg = weight_at_length(lengths, keys.a_kg or 0, keys.b)
    if not 0 < kg.max() < HEAVIEST_KG:
        raise InputError(f"{key}: gives {kg.max():.3g} kg; use mm and kg")
    return kg


def share_at_length(curve: Curve, lengths: Array) -> Array:
    """The share that is mature, or selected, at these lengths (mm)."""
    return np.asarray(logistic_50_95(lengths, curve.l50_mm, curve.l95_mm))


def selectivity_at_length(keys: GearSelectivity, lengths: Array) -> Array:
    """The selectivity for the midpoints of all the size classes."""
    if keys.l50_mm is None or keys.l95_mm is None:
        return np.array(keys.by_size, float)
    rising = logistic_50_95(lengths, keys.l50_mm, keys.l95_mm)
    if keys.falling_l50_mm is None or keys.falling_l95_mm is None:
        return np.asarray(rising)
    return np.asarray(rising * logistic_50_95(lengths, keys.falling_l50_mm, keys.falling_l95_mm))
