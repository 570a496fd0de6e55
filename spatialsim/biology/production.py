"""Surplus production in the form of Pella and Tomlinson. NumPy or JAX arrays alike.

A shape of 2 is Schaefer's model, and Fox's is the limit at 1.
"""

from spatialsim.arrays import AnyArray, namespace


def production_rate(depletion: AnyArray, r: AnyArray, shape: float) -> AnyArray:
    """The production for each unit of biomass, r / (n − 1) × (1 − (B/K)^(n − 1)), per year. It is
    also the F that holds B there."""
    return r / (shape - 1) * (1 - depletion ** (shape - 1))


def equilibrium_depletion(f: float, r: float, shape: float) -> float:
    """B/K under a constant F."""
    return float(max(1 - f * (shape - 1) / r, 0) ** (1 / (shape - 1)))


def mean_over_year(rate: AnyArray) -> AnyArray:
    """(exp(g) − 1) / g: the year's mean biomass over its first, at a net growth rate g."""
    xp = namespace(rate)
    small = xp.abs(rate) < 1e-3
    safe = xp.where(small, 1.0, rate)
    return xp.where(small, 1 + rate / 2 + rate**2 / 6 + rate**3 / 24, xp.expm1(safe) / safe)
