"""Short projections of an age-structured stock, at a given F or catch."""

from collections.abc import Sequence
from dataclasses import dataclass

from spatialsim.arrays import AnyArray, namespace, ratio
from spatialsim.biology import recruitment, seasons
from spatialsim.biology.reference_points import HIGHEST_F, Solve, find_f
from spatialsim.biology.seasons import Geography, Rates
from spatialsim.biology.stock import AgeStock, Outlook, fished_at


@dataclass(frozen=True, eq=False)
class Projection:
    """From the year after the data: full F [year], catch [year, fleet], SSB and recruits
    [year, stock]."""

    f: AnyArray
    catch: AnyArray
    ssb: AnyArray
    recruits: AnyArray


def project(
    stock: AgeStock,
    f: Sequence[AnyArray | None],
    catch: Sequence[float | None] | None = None,
    average_years: int = 5,
    solve: Solve = find_f,
) -> Projection:
    """Fish each year at its full F or, where that is None, at the F that takes its total catch."""
    geography, recent = stock.geography, stock.recent_rates(average_years)
    survivors, ssb, rows = stock.survivors, stock.ssb[-1], []
    for ahead, full_f in enumerate(f):
        outlook = stock.outlook(ahead + 1) if stock.outlook else Outlook()
        rates = recent._replace(**dict(outlook.rates))
        expected = outlook.alpha * recruitment.recruits(stock.curve, ssb, stock.alpha, stock.beta)
        numbers = (survivors + seasons.settle(geography, rates, expected)) * outlook.numbers
        if full_f is None:
            assert catch is not None
            full_f = _f_for_catch(geography, rates, numbers, catch[ahead], solve)
        fate = seasons.fates(geography, fished_at(rates, full_f))
        ssb = seasons.spawning_biomass(geography, rates, fate, numbers).sum(axis=-1)
        survivors = seasons.grow_older(seasons.carry(numbers, fate.survival))
        recruits = (numbers[..., 0] * geography.homes).sum(axis=(1, 2))
        rows.append((full_f, seasons.catch_weight(rates, fate, numbers), ssb, recruits))
    xp = namespace(*rows[-1])
    return Projection(*(xp.asarray(column) for column in zip(*rows, strict=True)))


def _f_for_catch(
    geography: Geography, rates: Rates, numbers: AnyArray, catch: AnyArray, solve: Solve
) -> AnyArray:
    def untaken(f: AnyArray) -> AnyArray:
        fate = seasons.fates(geography, fished_at(rates, f))
        return catch - seasons.catch_weight(rates, fate, numbers).sum()

    return solve(untaken, HIGHEST_F * geography.regions)


def catch_at(stock: AgeStock, f: float, fleets: AnyArray = None) -> float:
    """The last year's catch had its full F been f; by some fleets [f] alone, if they are marked."""
    rates = stock.recent_rates(1)
    pattern = (
        rates.fishing_mortality if fleets is None else rates.fishing_mortality * fleets[:, None]
    )
    rates = rates._replace(
        fishing_mortality=f * ratio(pattern, seasons.full_fishing_mortality(pattern), 0)
    )
    return float(
        seasons.catch_weight(rates, seasons.fates(stock.geography, rates), stock.last_numbers).sum()
    )
