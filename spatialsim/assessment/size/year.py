"""The year by size, for fleets that each fish one region. NumPy or JAX arrays alike."""

from typing import NamedTuple

from spatialsim.arrays import AnyArray, namespace
from spatialsim.biology.sized.equilibrium import settled_start
from spatialsim.biology.sized.rates import SizeRates
from spatialsim.biology.sized.step import HarvestShares, harvest, take_steps


class FishedRegions(NamedTuple):
    """Where and when the fleets fish. places: [fleet, region], where each fishes. season: [fleet,
    step], the shares of its F."""

    biology: SizeRates
    places: AnyArray
    season: AnyArray


def _harvest(rates: FishedRegions, fishing: AnyArray) -> HarvestShares:
    """The shares that are caught, by [fleet, step, region, size]."""
    pulses = rates.season[..., None] * fishing[:, None]
    return harvest(pulses[:, :, None] * rates.places[:, None, :, None])


def size_year(
    rates: FishedRegions, numbers: AnyArray, fishing: AnyArray, recruits: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """Numbers at the start of each step and of the next year [step + 1, region, size], and the
    catch in numbers [fleet, size].

    numbers: [region, size]. fishing: [fleet, size], per year. recruits: [region].
    """
    killed, escape = _harvest(rates, fishing)
    steps = take_steps(rates.biology, numbers, escape, recruits)
    path = namespace(*steps).stack(steps)
    return path, (killed * path[:-1]).sum(axis=(1, 2))


def equilibrium_sizes(rates: FishedRegions, fishing: AnyArray) -> AnyArray:
    """Numbers [region, size] on 1 January, for one recruit a year in each region."""
    return settled_start(rates.biology, _harvest(rates, fishing).escape)
