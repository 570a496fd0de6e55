"""An age-structured stock as it is known at some time, whether estimated or true."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from spatialsim.arrays import AnyArray, Array, namespace, ratio
from spatialsim.biology.seasons import Geography, YearRates, full_fishing_mortality


class ExpectedDeviations(NamedTuple):
    """How a projected year is expected to differ from the recent average.

    numbers: [g, r, a], multiplies the predicted numbers on 1 January.
    alpha: [s], multiplies the stock-recruit curve. rates: fields of `YearRates` that are replaced.
    recruits: [s], if they are given, in place of the curve's.
    """

    numbers: AnyArray = 1.0
    alpha: AnyArray = 1.0
    rates: tuple[tuple[str, AnyArray], ...] = ()
    recruits: AnyArray = None


AS_EXPECTED = ExpectedDeviations()


@dataclass(frozen=True, eq=False)
class AgeStock:
    """What reference points and projections need.

    rates: with a leading year axis. recruits, ssb: [year, s].
    last_numbers: [g, r, a], on 1 January of the last year. survivors: the same a year later,
    before deviations and recruits.
    curve, alpha [s], beta [s]: the stock-recruit curve. outlook: by years ahead, from 1.
    recruit_age: the years from spawning to the first age class.

    Two more matter only in the long run. survival_multiplier: [g, r, a], the mean of the random
    deviations in survival. as_sizes_respond: given the recent rates at a full F, that F, and the
    years that were averaged, the rates once the sizes within each age have settled to it.
    """

    geography: Geography
    years: Array
    rates: YearRates
    recruits: AnyArray
    ssb: AnyArray
    last_numbers: AnyArray
    survivors: AnyArray
    curve: str
    alpha: AnyArray
    beta: AnyArray
    outlook: Callable[[int], ExpectedDeviations] | None = None
    survival_multiplier: AnyArray = None
    as_sizes_respond: Callable[[YearRates, float, int], YearRates] | None = None
    recruit_age: int = 1

    @property
    def full_f(self) -> AnyArray:
        return full_fishing_mortality(self.rates.fishing_mortality)

    def rescaled(self, factor: float) -> Self:
        """A copy with this multiple of the animals of its last year."""
        is_last = (self.years == self.years[-1])[:, None]
        return replace(
            self,
            ssb=self.ssb * (1 + (factor - 1) * is_last),
            last_numbers=factor * self.last_numbers,
            survivors=factor * self.survivors,
        )

    def recent_rates(self, years: int) -> YearRates:
        """Means over the last years, with F rescaled to a full F of one."""
        mean = YearRates(
            *(None if rate is None else rate[-years:].mean(axis=0) for rate in self.rates)
        )
        return mean._replace(fishing_mortality=recent_pattern(self.rates.fishing_mortality, years))

    def whole_stock_f(self, years: int) -> float:
        """The F on the whole stock at a full F of one: the regions' F weighted by their last
        numbers, at its highest age."""
        by_region = self.geography.fleet_places.T @ self.recent_rates(years).fishing_mortality
        return mean_over_regions(by_region, self.last_numbers.sum(axis=0))


def mean_over_regions(f: Array, numbers: Array) -> float:
    """F [region, class] on all the regions' animals together, at the class where it is highest."""
    return float(ratio((f * numbers).sum(axis=0), numbers.sum(axis=0), 0).max())


def recent_pattern(fishing_mortality: AnyArray, years: int) -> AnyArray:
    """The mean of F [year, f, a] over the last years, rescaled to a full F of one.

    After a closure of all those years, it comes from all years.
    """
    xp = namespace(fishing_mortality)
    pattern = xp.ones_like(fishing_mortality[0])
    for candidate in (fishing_mortality.mean(axis=0), fishing_mortality[-years:].mean(axis=0)):
        pattern = xp.where(full_fishing_mortality(candidate) > 0, candidate, pattern)
    return pattern / full_fishing_mortality(pattern)


def fished_at(rates: YearRates, f: AnyArray) -> YearRates:
    """The rates with their pattern of F multiplied by f, which may be one for each fleet."""
    if getattr(f, "ndim", 0) == 1:
        f = f[:, None]
    return rates._replace(fishing_mortality=f * rates.fishing_mortality)


def known_recruits(
    next_year: Array, expected: Array, later: ExpectedDeviations = AS_EXPECTED
) -> Callable[[int], ExpectedDeviations]:
    """The outlook when next year's recruits [s] are known."""
    return lambda ahead: (
        ExpectedDeviations(alpha=ratio(next_year, expected, 0)) if ahead == 1 else later
    )
