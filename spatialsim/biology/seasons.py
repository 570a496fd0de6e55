"""Survival, catch and movement through the seasons of a year, by age and region.

These equations serve the regional operating model, the assessment, the reference points and the
projections. Fish are kept in groups that never mix: one group for each stock under natal homing,
and otherwise a single group. Axes are written g (group), r (region), a (age), f (fleet),
t (season) and s (stock); any axes before them, such as the year, are carried along.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import AnyArray, Array, namespace

HALVINGS = 8
TAYLOR_TERMS = 6  # for exp(Qδ): accurate to 1e-10 up to |Q|δ of about 20


@dataclass(frozen=True)
class Geography:
    """Who spawns and fishes where, and when. Times are fractions of a year."""

    regions: int
    stock_groups: tuple[int, ...]
    spawning_regions: tuple[tuple[int, ...], ...]
    fleet_regions: tuple[int, ...]
    fleet_seasons: tuple[tuple[bool, ...], ...]
    season_lengths: tuple[float, ...] = (1.0,)
    spawning_time: float = 0.0
    strays_spawn: bool = False

    @classmethod
    def single(cls, fleets: int, spawning_time: float) -> "Geography":
        """One stock in one region, fished all year."""
        return cls(1, (0,), ((0,),), (0,) * fleets, ((True,),) * fleets, (1.0,), spawning_time)

    @property
    def groups(self) -> int:
        return max(self.stock_groups) + 1

    @property
    def stocks(self) -> int:
        return len(self.stock_groups)

    @cached_property
    def homes(self) -> Array:
        """One where a stock's own fish are at home: [s, g, r]."""
        homes = np.zeros((self.stocks, self.groups, self.regions))
        for stock, group in enumerate(self.stock_groups):
            homes[stock, group, list(self.spawning_regions[stock])] = 1
        return homes

    @cached_property
    def spawners(self) -> Array:
        """The share of fish that count as a stock's spawners: [s, g, r]."""
        homes = self.homes
        if not self.strays_spawn:
            return homes
        hosts = homes.sum(axis=1, keepdims=True)
        return np.asarray(
            homes + (1 - homes.sum(axis=0)) * hosts / np.maximum(hosts.sum(axis=0), 1)
        )

    @cached_property
    def cell_stocks(self) -> Array:
        """The stock whose spreads each [g, r] uses: the one at home there, or the group's first."""
        homes = self.homes
        return np.asarray((homes + homes.max(axis=2, keepdims=True)).argmax(axis=0))

    @cached_property
    def home_groups(self) -> Array:
        """The group of the stock that spawns in each region, or else the first."""
        return np.asarray(self.homes.sum(axis=0).argmax(axis=0))

    @cached_property
    def fleet_places(self) -> Array:
        """One where a fleet fishes: [f, r]."""
        return np.asarray(np.eye(self.regions)[list(self.fleet_regions)])

    def season_at(self, time: float) -> tuple[int, float]:
        """The season that holds a time, and how far into it that is."""
        starts = np.cumsum([0, *self.season_lengths[:-1]])
        season = int(np.searchsorted(starts, time + 1e-9) - 1)
        return season, float(time - starts[season])


class YearRates(NamedTuple):
    """A year's rates and weights. Mortality is per year.

    natural_mortality: [g, r, a]. fishing_mortality: [f, a].
    spawning_output: [g, r, a], maturity × weight × any female share. catch_weight: [g, f, a].
    recruit_shares: [s, r], where each stock's recruits appear.
    movement: [g, t, a, from, to], probabilities at the end of each season, after mortality.
    movement_rates: the same axes, instantaneous rates that act with mortality; rows sum to zero.
    pulses: [f, t], if each season opens with its harvest: the shares of each fleet's F.
    """

    natural_mortality: AnyArray
    fishing_mortality: AnyArray
    spawning_output: AnyArray
    catch_weight: AnyArray
    recruit_shares: AnyArray
    movement: AnyArray = None
    movement_rates: AnyArray = None
    pulses: AnyArray = None


class Fates(NamedTuple):
    """What becomes of a fish that is in some region on 1 January.

    survival: [g, from, to, a]. caught: [g, from, f, a].
    spawning, and each of `present`: [g, from, to, a], alive there at that time.
    Age comes last so that compiled loops run along it, not along a handful of regions.
    """

    survival: AnyArray
    caught: AnyArray
    spawning: AnyArray
    present: tuple[AnyArray, ...]


def product(left: AnyArray, right: AnyArray) -> AnyArray:
    """The matrix product of [i, k, a] and [k, j, a] at each age."""
    if left.shape[-2] == 1:
        return left * right
    if namespace(left, right) is np:
        return np.einsum("...ika,...kja->...ija", left, right)
    return (left[..., None, :] * right[..., None, :, :, :]).sum(axis=-3)


def time_alive(mortality: AnyArray, years: AnyArray) -> AnyArray:
    """(1 − exp(−Zδ)) / Z. Times F, this is Baranov's share caught."""
    xp = namespace(mortality)
    mortality = xp.maximum(mortality, 1e-12)
    return -xp.expm1(-mortality * years) / mortality


def _exponential(generator: AnyArray, years: AnyArray) -> tuple[AnyArray, AnyArray]:
    """exp(Qδ) and its integral over time, by a Taylor series on a short step, then doubling."""
    identity = np.eye(generator.shape[-2])[..., None]
    step = years / 2**HALVINGS
    series = identity + generator * step / TAYLOR_TERMS
    for term in range(TAYLOR_TERMS - 1, 1, -1):
        series = identity + product(generator, series) * step / term
    integral = series * step
    passage = identity + product(generator, integral)
    for _ in range(HALVINGS):
        integral = integral + product(passage, integral)
        passage = product(passage, passage)
    return passage, integral


def _through(
    geography: Geography, rates: YearRates, intervals: list[tuple[int, float]]
) -> tuple[list[AnyArray], list[AnyArray]]:
    """Survival [g, from, to, a] and catch [g, from, f, a] through each (season, years into it)."""
    xp = namespace(*rates)
    together = rates.movement_rates is not None
    active = np.array(geography.fleet_seasons, float).reshape(-1, len(geography.season_lengths)).T
    # Intervals with the same length and fleets have the same deaths, unless fish move meanwhile.
    kinds = [(length, together * season, *active[season]) for season, length in intervals]
    distinct = list(dict.fromkeys(kinds))
    chosen = [intervals[kinds.index(kind)] for kind in distinct]
    seasons, lengths = (np.array(part) for part in zip(*chosen, strict=True))

    # Axes here: [g, kind, r, a], and [kind, r, f, a] for fishing.
    where = (active[seasons, None, :] * geography.fleet_places.T)[..., None]
    fishing = rates.fishing_mortality[..., None, None, None, :, :] * where
    total = rates.natural_mortality[..., None, :, :] + fishing.sum(axis=-2)
    identity = np.eye(geography.regions)[..., None]
    years = lengths[:, None, None]
    if together:
        moving = xp.moveaxis(rates.movement_rates[..., seasons, :, :, :], -3, -1)
        alive, exposure = _exponential(moving - total[..., None, :] * identity, years[..., None])
        caught = product(exposure, fishing)
    else:
        alive = xp.exp(-total * years)[..., None, :]
        caught = time_alive(total, years)[..., None, :] * fishing

    alive = xp.unstack(alive, axis=-4)
    caught = xp.unstack(caught, axis=-4)
    passages = [alive[distinct.index(kind)] for kind in kinds]
    if rates.movement is not None:
        moves = xp.unstack(xp.moveaxis(rates.movement, -3, -1), axis=-4)
        passages = [
            product(passage, moves[season]) if together else passage * moves[season]
            for passage, (season, _) in zip(passages, intervals, strict=True)
        ]
    elif not together:
        passages = [passage * identity for passage in passages]
    return passages, [caught[distinct.index(kind)] for kind in kinds]


def _through_pulses(
    geography: Geography, rates: YearRates, intervals: list[tuple[int, float]]
) -> tuple[list[AnyArray], list[AnyArray]]:
    """The passages and catches when a season's harvest comes before its natural deaths. A time
    inside a season stands for the middle of its fishing, so it sees that share of the pulse."""
    xp = namespace(*rates)
    unfished = rates._replace(fishing_mortality=0 * rates.fishing_mortality)
    natural, _ = _through(geography, unfished, intervals)
    seasons, lengths = (np.array(part) for part in zip(*intervals, strict=True))
    reached = lengths / np.array(geography.season_lengths)[seasons]
    shares = xp.moveaxis(rates.pulses[..., seasons] * reached, -1, -2)

    # Axes here: [g, interval, r, f, a].
    where = (shares[..., None, :, None, :] * geography.fleet_places.T)[..., None]
    fishing = rates.fishing_mortality[..., None, None, None, :, :] * where
    total = fishing.sum(axis=-2, keepdims=True)
    escapes = xp.unstack(xp.exp(-total), axis=-4)
    in_every_group = np.ones((geography.groups, 1, 1, 1, 1))
    caught = xp.unstack(in_every_group * time_alive(total, 1.0) * fishing, axis=-4)
    passages = [escape * passage for escape, passage in zip(escapes, natural, strict=True)]
    return passages, list(caught)


def fates(geography: Geography, rates: YearRates, times: tuple[float, ...] = ()) -> Fates:
    """Follow a fish through the seasons. `times` are those at which `present` is wanted.

    As in WHAM, a time inside a season sees that season's movement.
    """
    xp = namespace(*rates)
    events = {time: geography.season_at(time) for time in (geography.spawning_time, *times)}
    intervals = list(enumerate(geography.season_lengths))
    intervals += [event for event in dict.fromkeys(events.values()) if event[1] > 1e-9]
    through = _through if rates.pulses is None else _through_pulses
    passages, catches = through(geography, rates, intervals)
    before = [None, passages[0]]
    catch = catches[0]
    for season in range(1, len(geography.season_lengths)):
        catch = catch + product(before[-1], catches[season])
        before.append(product(before[-1], passages[season]))
    present = {}
    for time, (season, into) in events.items():
        if into > 1e-9:
            part = passages[intervals.index((season, into))]
            present[time] = product(before[season], part) if season else part
        else:
            identity = np.eye(geography.regions)[..., None]
            present[time] = before[season] if season else xp.zeros_like(before[1]) + identity
    spawning = present[geography.spawning_time]
    return Fates(before[-1], catch, spawning, tuple(present[time] for time in times))


def stacked(years: list[YearRates]) -> YearRates:
    """Rates with a leading year axis."""
    return YearRates(
        *(None if rate[0] is None else np.array(rate) for rate in zip(*years, strict=True))
    )


def carry(numbers: AnyArray, fate: AnyArray) -> AnyArray:
    """Numbers [g, r, a] taken through a fate [g, from, to, a]: [g, to, a]."""
    return product(numbers[..., None, :, :], fate)[..., 0, :, :]


def grow_older(survivors: AnyArray) -> AnyArray:
    """Every age (the last axis) moves up one, the plus group keeps its own, and age 1 is empty."""
    xp = namespace(survivors)
    plus = survivors[..., -2:-1] + survivors[..., -1:]
    return xp.concatenate([xp.zeros_like(plus), survivors[..., :-2], plus], axis=-1)


def settle(geography: Geography, rates: YearRates, recruits: AnyArray) -> AnyArray:
    """Recruits [s] as numbers [g, r, a] at age 1."""
    placed = (recruits[..., None] * rates.recruit_shares)[..., None, :] * geography.homes
    return placed.sum(axis=-3)[..., None] * (np.arange(rates.spawning_output.shape[-1]) == 0)


def spawning_biomass(
    geography: Geography, rates: YearRates, fate: Fates, numbers: AnyArray
) -> AnyArray:
    """Σ maturity × weight × numbers at spawning time: [s, r]."""
    output = (carry(numbers, fate.spawning) * rates.spawning_output).sum(axis=-1)
    return (output[..., None, :, :] * geography.spawners).sum(axis=-2)


def catch_weight(rates: YearRates, fate: Fates, numbers: AnyArray) -> AnyArray:
    """The year's catch in weight: [f]."""
    return (carry(numbers, fate.caught) * rates.catch_weight).sum(axis=(-3, -1))


def full_fishing_mortality(fishing_mortality: AnyArray) -> AnyArray:
    """The maximum over ages of F [f, a] summed over fleets, even those in different regions."""
    return fishing_mortality.sum(axis=-2).max(axis=-1)


def equilibrium_numbers(survival: AnyArray, recruits: AnyArray) -> AnyArray:
    """Numbers [g, r, a] under constant survival [g, from, to, a] and recruits [g, r]."""
    xp = namespace(survival, recruits)
    (regions, ages) = survival.shape[-2:]
    identity = np.eye(regions)[..., None]
    age = np.arange(ages)
    span = 1
    # The chance of reaching each age is a running product, taken by doubling to keep it short.
    reaching = xp.where(age > 0, xp.roll(survival, 1, axis=-1), identity)
    while span < ages - 1:
        reaching = xp.where(age > span, product(xp.roll(reaching, span, -1), reaching), reaching)
        span *= 2
    numbers = carry(recruits[..., None], reaching)
    plus = carry(numbers[..., -1:], _inverse(identity - survival[..., -1:]))
    return xp.where(age < ages - 1, numbers, plus)


def _inverse(matrix: AnyArray) -> AnyArray:
    """The inverse of [from, to, 1], by Gauss-Jordan. I − S is diagonally dominant, so it needs no
    pivoting.

    A LAPACK call here would be slow to differentiate three times.
    """
    identity = np.eye(matrix.shape[-2])[..., None]
    inverse = identity + 0 * matrix
    for k in range(len(identity)):
        pivot = matrix[..., k, None, k, None, :]
        column = (matrix[..., k, None, :] - identity[:, k, None]) / pivot
        matrix, inverse = (part - column * part[..., None, k, :, :] for part in (matrix, inverse))
    return inverse


def staying(geography: Geography, rates: YearRates) -> AnyArray:
    """The chance [r] that a fish at home there is there a year later, if it lives; the mean over
    ages."""
    immortal = rates._replace(
        natural_mortality=0 * rates.natural_mortality, fishing_mortality=0 * rates.fishing_mortality
    )
    stays = np.diagonal(fates(geography, immortal).survival, axis1=-3, axis2=-2).mean(axis=-2)
    return stays[..., geography.home_groups, np.arange(geography.regions)]
