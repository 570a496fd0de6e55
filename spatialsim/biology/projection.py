"""Short projections of an age-structured stock, at a given F or catch."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from spatialsim.arrays import AnyArray, namespace, ratio
from spatialsim.biology import recruitment, seasons
from spatialsim.biology.reference_points import HIGHEST_F, Solve, find_f
from spatialsim.biology.seasons import Rates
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
    survivors, past_ssb, rows = stock.survivors, list(stock.ssb), []
    for ahead, full_f in enumerate(f):
        outlook = stock.outlook(ahead + 1) if stock.outlook else Outlook()
        rates = recent._replace(**dict(outlook.rates))
        parents = recruitment.next_parents(past_ssb, stock.recruit_age)
        year = _Year(stock, rates, outlook, survivors, parents)
        if full_f is None:
            assert catch is not None
            full_f = solve(partial(year.untaken, catch[ahead]), HIGHEST_F * geography.regions)
        fate, numbers = year.fished_at(full_f)
        past_ssb.append(seasons.spawning_biomass(geography, rates, fate, numbers).sum(axis=-1))
        survivors = seasons.grow_older(seasons.carry(numbers, fate.survival))
        recruits = (numbers[..., 0] * geography.homes).sum(axis=(1, 2))
        rows.append((full_f, seasons.catch_weight(rates, fate, numbers), past_ssb[-1], recruits))
    xp = namespace(*rows[-1])
    return Projection(*(xp.asarray(column) for column in zip(*rows, strict=True)))


class _Year:
    """A projected year whose F is still to be chosen. parents: SSB [s]."""

    def __init__(
        self,
        stock: AgeStock,
        rates: Rates,
        outlook: Outlook,
        survivors: AnyArray,
        parents: AnyArray,
    ) -> None:
        self._stock, self._rates, self._outlook, self._survivors = stock, rates, outlook, survivors
        self._numbers = self._with_recruits(parents)

    def _with_recruits(self, parents: AnyArray) -> AnyArray:
        stock, outlook = self._stock, self._outlook
        expected = recruitment.recruits(stock.curve, parents, stock.alpha, stock.beta)
        settled = seasons.settle(stock.geography, self._rates, outlook.alpha * expected)
        return (self._survivors + settled) * outlook.numbers

    def fished_at(self, f: AnyArray) -> tuple[seasons.Fates, AnyArray]:
        """Its fates and numbers [g, r, a]. Recruits of age 0 come from the SSB that F leaves."""
        geography = self._stock.geography
        fate = seasons.fates(geography, fished_at(self._rates, f))
        if self._stock.recruit_age > 0:
            return fate, self._numbers
        ssb = seasons.spawning_biomass(geography, self._rates, fate, self._numbers)
        return fate, self._with_recruits(ssb.sum(axis=-1))

    def untaken(self, catch: AnyArray, f: AnyArray) -> AnyArray:
        return catch - seasons.catch_weight(self._rates, *self.fished_at(f)).sum()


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
