"""The rates that one step needs, at a place and time. NumPy or JAX arrays alike."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import AnyArray, Array, namespace
from spatialsim.biology.sized.replaced import UserRate
from spatialsim.scenario.seabed.climate import Response

LEAST_RESPONSE = 1e-6  # of its highest, so that ground with no habitat can gain some later


def natural_survival(mortality: AnyArray, steps: int) -> AnyArray:
    """Natural survival, s = exp(−M / steps), the share that survives one step, for M per year."""
    return namespace(mortality).exp(mortality / -steps)


def juvenile_mortality(mortality: AnyArray, log_factor: AnyArray, juvenile: AnyArray) -> AnyArray:
    """M exp(j u) per year [..., size], for the log j [...] of the juveniles' multiplier, and the
    degree u [size] to which each size is juvenile."""
    return mortality * namespace(log_factor).exp(log_factor[..., None] * juvenile)


def crowding_mortality(
    density: AnyArray, added: AnyArray, at: AnyArray, power: AnyArray
) -> AnyArray:
    """The mortality from crowding, m (d / d₁)^p per year, on top of the usual M. Densities are
    numbers per m²."""
    return added * (density / at) ** power


def crowded_pace(density: AnyArray, slowing: AnyArray, at: AnyArray, power: AnyArray) -> AnyArray:
    """1 / (1 + g (d / d₁)^p), the share of the animals that grow in a step. It multiplies the mean
    increment at every size."""
    return 1 / (1 + slowing * (density / at) ** power)


def unsaturated_share(density: AnyArray, saturation: AnyArray) -> AnyArray:
    """1 / (1 + s d), what a gear keeps of its efficiency among d animals per m². It keeps half
    where there are 1 / s."""
    return 1 / (1 + saturation * density)


def response(keys: Response, covariate: Array, replaced: UserRate | None = None) -> Array:
    """The log of the curve by which a rate follows a covariate x: b x, or −((x − x₀) / w)² / 2, or
    that of straight lines between points, or of a user's function. All but the first never fall
    under `LEAST_RESPONSE`."""
    if keys.log_slope is not None:
        return keys.log_slope * covariate
    if replaced:
        curve = replaced(covariate=covariate)
    elif keys.points:
        values, heights = np.transpose(keys.points)
        curve = np.interp(covariate, values, heights) / max(heights.max(), 1e-300)
    else:
        curve = np.exp(-(((covariate - (keys.optimum or 0)) / (keys.width or 1)) ** 2) / 2)
    return np.asarray(np.log(np.maximum(curve, LEAST_RESPONSE)))


def targeted_effort(pressure: AnyArray, power: float) -> AnyArray:
    """The F on a place in a year, if fishers keep turning to where the catch rate is best.

    `pressure` is the F at the year's first rate, which is in proportion to density to the power p.
    As density falls the rate falls with it, so F = ln(1 + p × pressure) / p.
    """
    return namespace(pressure).log1p(power * pressure) / power if power else pressure


class CrowdingRate(NamedTuple):
    """The terms of `crowding_mortality` and `crowded_pace`. affected, counted: [size], the shares
    that die of it, and that count in the density. per_animal: [...], the density (per m²) that is
    felt for each unit of the numbers, which is one if they are densities."""

    added_per_year: float
    at_per_m2: float
    power: float
    affected: Array
    counted: Array
    per_animal: AnyArray = 1.0
    growth_slowing: float = 0.0

    def density(self, numbers: AnyArray) -> AnyArray:
        """The density that is felt, per m² [...], for numbers [..., size]."""
        return numbers @ self.counted * self.per_animal

    def survival(self, density: AnyArray, steps: int) -> AnyArray:
        """The share that survives it for one step [..., size], at densities [...]."""
        added = crowding_mortality(density, self.added_per_year, self.at_per_m2, self.power)
        return natural_survival(added[..., None] * self.affected, steps)

    def pace(self, density: AnyArray) -> AnyArray | None:
        """The share that grows [...], or None if crowding leaves growth alone."""
        if not self.growth_slowing:
            return None
        return crowded_pace(density, self.growth_slowing, self.at_per_m2, self.power)


class GrowthByBand(NamedTuple):
    """Growth by band, for numbers whose first axis is places. matrices: [band, to, from], or [band,
    draw, to, from] for numbers [place, draw, size]. band: [place], which is quickest in order."""

    matrices: AnyArray
    band: Array


class SizeRates(NamedTuple):
    """One step's rates, for numbers [..., size].

    survival: [..., size], the share that escapes natural death in one step.
    growth: [to, from] for one step, or by band. settlement: [step, size], the shares of a year's
    recruits.
    """

    survival: AnyArray
    growth: AnyArray | GrowthByBand
    settlement: AnyArray
    crowding: CrowdingRate | None = None
