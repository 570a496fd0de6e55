"""What the regional model's random effects come to in the long run.

Its deviations are normal on a log scale, so their multipliers need not average one. A cohort that
meets the same luck in several years multiplies it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology import recruitment, seasons, swings
from spatialsim.biology.reference_points import equilibrium_recruits, per_recruit
from spatialsim.biology.sized.variation import RateVariation, effective_mortality
from spatialsim.biology.stock import AgeStock, fished_at
from spatialsim.regional.deviations import Deviations
from spatialsim.regional.setting import RegionalSetting
from spatialsim.scenario.regional import stocks as keys

PLUS_GROUP_YEARS = 100  # that a cohort is followed in it
LASTING_SHARE = 0.01  # of the plus group's first year; if more is left then, it has no mean


def _as_multiplier(variation: keys.Variation, shared_by_ages: bool) -> RateVariation:
    by_age = variation.age_correlation
    by_age = float(shared_by_ages) if by_age is None else by_age
    return RateVariation(variation.variance**0.5, variation.time_correlation, by_age)


@lru_cache(256)
def _steady_mortality(mean: tuple[float, ...], variation: RateVariation) -> Array:
    """The steady mortality that has the same effect [age]. An age is a size class that every
    survivor leaves, but for the last."""
    ageing = seasons.grow_older(np.eye(len(mean))).T
    return effective_mortality(np.array(mean), ageing, np.eye(1, len(mean)), variation)


@lru_cache(256)
def _cohort_log_variances(variation: RateVariation, ages: int) -> Array:
    """The variances of the sum of the deviations that a cohort has met, after each year of its
    life."""
    years = np.arange(ages + PLUS_GROUP_YEARS)
    years_apart, ages_apart = (
        np.abs(np.subtract.outer(lags, lags)) for lags in (years, np.minimum(years, ages - 2))
    )
    correlation = variation.time_correlation**years_apart * variation.size_correlation**ages_apart
    return np.asarray(variation.log_sd**2 * correlation.cumsum(axis=0).cumsum(axis=1).diagonal())


def _plus_group(
    variation: RateVariation, mortality: Array, is_corrected: bool, recruit_log_sd: float = 0
) -> tuple[Array, Array]:
    """The log of the mean multiplier that a cohort has met [year of its life]; and what is left of
    one that enters the plus group, after each year there. recruit_log_sd: that of recruitment,
    if it is coupled to these deviations, so that strong cohorts go on being lucky."""
    ages = len(mortality)
    variances = _cohort_log_variances(variation, ages)
    logs = variances / 2 - is_corrected * variation.log_sd**2 / 2 * np.arange(1, len(variances) + 1)
    lived = np.arange(1, len(logs) + 1)
    with_recruits = variation.time_correlation**lived
    with_recruits = with_recruits * variation.size_correlation ** np.minimum(lived, ages - 1)
    logs = logs + recruit_log_sd * variation.log_sd * with_recruits.cumsum()
    later = logs[ages - 2 :] - logs[ages - 2]
    return logs, np.exp(np.minimum(later - mortality[-1] * np.arange(len(later)), 20))


def survival_multiplier(
    variation: RateVariation, mortality: Array, is_corrected: bool, recruit_log_sd: float = 0
) -> Array:
    """The steady multiplier [age] that leaves the same mean numbers, under this M [age]."""
    logs, left = _plus_group(variation, mortality, is_corrected, recruit_log_sd)
    in_the_plus_group = (1 - 1 / left.sum()) * np.exp(mortality[-1])
    return np.append(np.exp(np.diff(logs, prepend=0))[: len(mortality) - 1], in_the_plus_group)


def warnings(design: RegionalSetting) -> Iterator[str]:
    mortality = design.biology["natural_mortality_per_year"][design.years.history - 1]
    for n, (name, stock) in enumerate(design.keys.stocks.items()):
        if stock.numbers_variation and not design.is_deterministic:
            variation = _as_multiplier(stock.numbers_variation, shared_by_ages=False)
            at_home = mortality[design.geography.homes[n] > 0].mean(axis=0)
            if _plus_group(variation, at_home, design.keys.bias_correction)[1][-1] > LASTING_SHARE:
                yield (
                    f"regional.stocks.{name}.numbers_variation: outweighs natural mortality in the "
                    "plus group, so the unfished stock has no steady mean; lower its sd or its "
                    'time_correlation, or set metrics.reference_points = "deterministic"'
                )


class RegionalLongRun:
    """The long run for a stock as it is in some `years` of a replicate, counted from zero."""

    def __init__(self, design: RegionalSetting, deviations: Deviations, years: slice) -> None:
        self._design = design
        self._stocks = list(design.keys.stocks.values())
        linked, self._in_mortality = deviations.expected_links("natural-mortality", years)
        given = design.keys.mortality_variation
        for n, region in enumerate(design.regions):
            if variation := given.get(region) if isinstance(given, dict) else given:
                self._in_mortality[n].append(_as_multiplier(variation, shared_by_ages=True))
                linked[n] *= np.exp(variation.variance / 2)
        mean = design.biology["natural_mortality_per_year"][years].mean(axis=0) * linked[:, None]
        self.mortality = mean.copy()
        self.survival_multiplier = np.ones(mean.shape)
        for cell, n in np.ndenumerate(design.geography.cell_stocks):
            for steadied in self._in_mortality[cell[1]]:
                self.mortality[cell] = _steady_mortality(tuple(self.mortality[cell]), steadied)
            if in_numbers := self._in_numbers(n):
                stock = self._stocks[n]
                home = design.geography.spawning_regions[n][0]
                is_coupled = stock.coupled_recruitment and cell[1] == home
                self.survival_multiplier[cell] = survival_multiplier(
                    in_numbers,
                    self.mortality[cell],
                    design.keys.bias_correction,
                    recruit_log_sd=is_coupled * stock.recruit_variation.variance**0.5,
                )
        linked, self._in_recruits = deviations.expected_links("recruitment", years)
        self.recruit_multiplier = linked * deviations.mean_recruit_multiplier

    def _in_numbers(self, n: int) -> RateVariation | None:
        variation = self._stocks[n].numbers_variation
        return _as_multiplier(variation, shared_by_ages=False) if variation else None

    def _shocks(self, n: int, by_age: Array) -> Iterator[swings.LognormalVariation]:
        """The variation that moves a stock's spawners. by_age: the shares of the stock's unfished
        spawners, with the plus group spread out."""
        home = tuple(np.argwhere(self._design.geography.homes[n])[0])
        recruit_variation = self._stocks[n].recruit_variation
        alive = swings.share_alive(by_age)

        def shock(
            effects: Array, variation: RateVariation, between_ages: float = 1
        ) -> swings.LognormalVariation:
            among = np.array([between_ages])
            return swings.LognormalVariation(
                effects, variation.log_sd, variation.time_correlation, among
            )

        for variation in (
            _as_multiplier(recruit_variation, shared_by_ages=True),
            *self._in_recruits[n],
        ):
            yield shock(by_age, variation)._replace(with_recruits=swings.EVERYWHERE_ALIKE)
        for variation in self._in_mortality[home[1]]:
            yield shock(self.mortality[home].mean() * alive, variation, variation.size_correlation)
        if in_numbers := self._in_numbers(n):
            # Part of it is shared by the ages in a year, and part is each cohort's own.
            shared = in_numbers.size_correlation
            yield shock(alive[1:], in_numbers, shared)
            of_cohorts = np.append(np.sqrt(swings.share_alive(by_age[1:] ** 2)), 0)
            of_plus_group = alive * by_age[self._design.keys.ages - 1 :].sum()
            yield shock((of_cohorts + of_plus_group) * (1 - abs(shared)) ** 0.5, in_numbers)

    def _mean_shares(self, stock: AgeStock) -> Array:
        """The mean shares of each stock's steady unfished level [s], for the bend in its
        stock-recruit curve."""
        geography = stock.geography
        rates = fished_at(stock.recent_rates(1), 0.0)
        spawners = per_recruit(geography, rates, self.survival_multiplier)[0].sum(axis=-1)
        recruits = equilibrium_recruits(stock, spawners)
        ages = np.minimum(np.arange(self._design.keys.ages + 30), self._design.keys.ages - 1)
        survival = np.exp(-self.mortality) * self.survival_multiplier
        shares = []
        for n, unfished_ssb in enumerate(recruits @ spawners):
            home = tuple(np.argwhere(geography.homes[n])[0])
            kg = (
                np.append(1, survival[home][ages][:-1].cumprod())
                * rates.spawning_output[home][ages]
            )
            curve = partial(_relative_recruits, stock.curve, stock.beta[n] * unfished_ssb)
            shares.append(swings.mean_share(curve, self._shocks(n, ratio(kg, kg.sum(), 0))))
        return np.maximum(shares, 1e-9)

    def of(self, stock: AgeStock) -> AgeStock:
        """A steady stock whose equilibria are the means of this one's."""
        shape = stock.rates.natural_mortality.shape
        steady = replace(
            stock,
            rates=stock.rates._replace(natural_mortality=np.broadcast_to(self.mortality, shape)),
            recruits=(stock.alpha * self.recruit_multiplier)[None],
            alpha=stock.alpha * self.recruit_multiplier,
            survival_multiplier=self.survival_multiplier,
        )
        if stock.curve == "mean":
            return steady
        return replace(steady, beta=stock.beta / self._mean_shares(steady))


def _relative_recruits(curve: str, unfished_crowding: float, depletion: Array) -> Array:
    """R/R₀ at S/S₀, given β S₀."""
    at_unfished = recruitment.recruits(curve, 1.0, 1.0, unfished_crowding)
    return np.asarray(recruitment.recruits(curve, depletion, 1.0, unfished_crowding) / at_unfished)
