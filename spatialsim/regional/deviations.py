"""All of a replicate's process errors, drawn at its start, and the yearly rates that they give."""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.polynomial import polyval

from spatialsim.arrays import Array
from spatialsim.biology import curves, movement
from spatialsim.biology.seasons import YearRates
from spatialsim.biology.sized.variation import STATES
from spatialsim.biology.sized.variation import RateVariation as Variability
from spatialsim.regional import schedules
from spatialsim.regional.past_effects import continued
from spatialsim.regional.setting import RegionalSetting
from spatialsim.scenario.regional.model import FishingHistory, Sampled
from spatialsim.scenario.regional.movement import AgeCurve
from spatialsim.scenario.regional.stocks import Variation
from spatialsim.streams import Streams, stationary_series


def _as_field(variation: Variation, normal: Array) -> Array:
    """Standard normal innovations [year, age] as a separable AR(1) field."""
    by_age = stationary_series(
        variation.innovation_sd * normal, variation.age_correlation or 0, axis=1
    )
    return stationary_series(by_age, variation.time_correlation)


class Deviations:
    """A replicate's process errors, and its rates. rates: by year, with the fleets' selectivity in
    place of F. sampled: [year, survey, a], catchability × selectivity. history_f: [history year,
    fleet]. numbers: [year, g, r, a] and recruits: [year, s], multipliers. covariates: their true
    values [year], by name."""

    def __init__(self, design: RegionalSetting, streams: Streams) -> None:
        self._design = design
        self._streams = streams
        keys = design.keys
        self.covariates = {name: self._covariate(name) for name in keys.covariates}
        selectivity = np.stack(
            [self._selectivity(n, *series) for n, series in enumerate(design.series)], axis=1
        )
        catchability = self._linked("catchability")
        for n, (name, survey) in enumerate(keys.surveys.items()):
            variation = survey.catchability_variation
            drawn = self._effects(variation, 1, "catchability", name)
            effects = self._after_the_past(drawn, variation, "catchability", name)
            catchability[:, n] += np.log(survey.catchability) + effects[:, 0]
        fleets = len(keys.fleets)
        biology = design.biology
        self.sampled = np.exp(catchability)[..., None] * selectivity[:, fleets:]
        self.rates = YearRates(
            biology["natural_mortality_per_year"] * np.exp(self._mortality())[:, None],
            selectivity[:, :fleets],
            biology["maturity"] * biology["weight_kg"] * biology["female_share"],
            design.weight[:, :, :fleets],
            design.recruit_shares,
            *self._movement(),
        )
        self.history_f = np.column_stack([self._history(name) for name in keys.fleets])
        self.numbers, self.recruits = self._deviations()
        variances = np.array([stock.recruit_variation.variance for stock in keys.stocks.values()])
        self.mean_recruit_multiplier = np.exp((not keys.bias_correction) * variances / 2)

    def _effects(self, variation: Variation | None, width: int, *key: str) -> Array:
        """Random effects [year, width], or [year, 1] if all ages share one."""
        if variation is None:
            return np.zeros((self._design.span, 1))
        return _as_field(variation, self._streams(*key).standard_normal((self._design.span, width)))

    def _after_the_past(
        self, drawn: Array, variation: Variation | None, process: str, name: str
    ) -> Array:
        given = self._design.past_effects.get((process, name))
        return continued(drawn, given, variation.time_correlation if variation else 0)

    def _by_age(self, variation: Variation | None, *key: str) -> Array:
        is_correlated = variation is not None and variation.age_correlation is not None
        return self._effects(variation, self._design.keys.ages if is_correlated else 1, *key)

    def _covariate(self, name: str) -> Array:
        keys = self._design.keys.covariates[name]
        span = self._design.span
        normal = keys.innovation_sd * self._streams("covariate", name).standard_normal(span)
        noise = (
            np.cumsum(normal) - normal[0]
            if keys.process == "random-walk"
            else stationary_series(normal, keys.time_correlation)
        )
        given = self._design.past_effects.get(("covariate", name))
        kept = 1 if keys.process == "random-walk" else keys.time_correlation
        noise = continued(noise[:, None], given, kept)[:, 0]
        return np.asarray(self._covariate_mean(name) + noise)

    def _covariate_mean(self, name: str) -> Array:
        keys = self._design.keys.covariates[name]
        span = self._design.span
        trend = keys.trend_per_year * np.arange(span)
        return np.asarray(schedules.by_year(keys.mean, span) + trend)

    def _linked(self, process: str) -> Array:
        """What covariates add to a process: [year, unit]. Before the first year they are at their
        mean."""
        units = self._design.link_units(process)
        total = np.zeros((self._design.span, len(units)))
        for name, keys in self._design.keys.covariates.items():
            for link in (link for link in keys.links if link.to == process):
                lagged = np.append(
                    np.full(link.lag_years, np.ravel(keys.mean)[0]), self.covariates[name]
                )[: len(total)]
                effect = polyval(lagged, [0, *link.coefficients])
                total += np.outer(effect, np.isin(units, link.only or units))
        return total

    def expected_links(self, process: str, years: slice) -> tuple[Array, list[list[Variability]]]:
        """The mean multiplier [unit] that covariates would give a process, if they went on about
        their level in these years; and how each makes it vary. A random walk stays where it is."""
        units = self._design.link_units(process)
        (normals, chances) = hermegauss(STATES)
        means = np.ones(len(units))
        varying = [list[Variability]() for _ in units]
        for name, keys in self._design.keys.covariates.items():
            values = np.full(STATES, self.covariates[name][years].mean())
            if keys.process == "ar1":
                sd = keys.innovation_sd / np.sqrt(1 - keys.time_correlation**2)
                values = self._covariate_mean(name)[years].mean() + sd * normals
            for n, unit in enumerate(units):
                effects = np.zeros(STATES)
                for link in keys.links:
                    if link.to == process and unit in (link.only or units):
                        effects += polyval(values, [0, *link.coefficients])
                means[n] *= np.average(np.exp(effects), weights=chances)
                if np.ptp(effects):
                    log_sd = np.sqrt(np.cov(effects, aweights=chances, bias=True))
                    varying[n].append(Variability(float(log_sd), keys.time_correlation))
        return means, varying

    def _selectivity(self, n: int, kind: str, name: str, keys: Sampled) -> Array:
        mean = self._design.selectivity[:, n]
        ages = self._design.keys.ages
        if keys.selectivity_variation is None:
            return mean
        curve = keys.selectivity
        shares = mean
        if isinstance(curve, AgeCurve):
            shares = np.array(curve.parameters) / ages
        effects = self._effects(
            keys.selectivity_variation, shares.shape[-1], "selectivity", kind, name
        )
        process = f"{kind.removesuffix('s')} selectivity"
        effects = self._after_the_past(effects, keys.selectivity_variation, process, name)
        shares = np.clip(shares, 1e-12, 1 - 1e-12)
        shares = curves.logistic(np.log(shares / (1 - shares)) + effects)
        if isinstance(curve, AgeCurve):
            return np.asarray(
                curves.SELECTIVITY[curve.form](
                    np.arange(1.0, ages + 1), *(ages * shares.T[..., None])
                )
            )
        return np.asarray(shares)

    def _mortality(self) -> Array:
        """Log deviations [year, r, a]."""
        design = self._design
        given = self._design.keys.mortality_variation
        total = self._linked("natural-mortality")[..., None] + np.zeros(design.keys.ages)
        for n, region in enumerate(design.regions):
            region_variation, name = (
                (given.get(region), region) if isinstance(given, dict) else (given, "")
            )
            drawn = self._by_age(region_variation, "mortality", name)
            total[:, n] += self._after_the_past(drawn, region_variation, "mortality", name or "all")
        return np.asarray(total)

    def _movement(self) -> tuple[Array | None, Array | None]:
        design = self._design
        keys = self._design.keys.movement
        if design.movement is None:
            return None, None
        apart = design.movement.leaving.shape[-5:-3] if keys and keys.variation_by else (1, 1)
        change = np.zeros((design.span, *apart, *design.movement.leaving.shape[-3:]))
        if keys:
            by_origin = (
                self._linked("movement") + keys.trend_per_year * np.arange(design.span)[:, None]
            )
            change += by_origin[:, None, None, None, :, None]
        for name, flow in design.varying_flows.items():
            drawn = self._by_age(flow.variation, "movement", *flow.stream)
            effects = self._after_the_past(drawn, flow.variation, "movement", name)
            change[:, *flow.place] += effects[:, None, None]
        return movement.matrices(
            design.movement, change, bool(keys and keys.timing == "simultaneous")
        )

    def _history(self, name: str) -> Array:
        given = self._design.keys.fleets[name].history_f
        years = self._design.years.history
        if not isinstance(given, FishingHistory):
            return schedules.by_year(given, years)
        normal = self._streams("history", "" if given.shared_noise else name).standard_normal(years)
        return schedules.f_history(given, years, normal)

    def _following_recruits(self, variation: Variation, stock: str, region: str) -> Array:
        """Deviations [year, age from 2] in one field with those of the stock's recruits."""
        span = self._design.span
        older = self._design.keys.ages - 1
        of_recruits = self._streams("recruitment", stock).standard_normal((span, 1))
        of_older = self._streams("numbers", stock, region).standard_normal((span, older))
        return _as_field(variation, np.hstack([of_recruits, of_older]))[:, 1:]

    def _deviations(self) -> tuple[Array, Array]:
        design = self._design
        keys = self._design.keys
        geography = self._design.geography
        numbers = np.zeros(self.rates.natural_mortality.shape)
        recruits = self._linked("recruitment")
        stocks = list(keys.stocks.items())
        for n, (name, stock) in enumerate(stocks):
            recruit_variation = stock.recruit_variation
            drawn = (
                self._effects(recruit_variation, 1, "recruitment", name)[:, 0]
                - keys.bias_correction * recruit_variation.variance / 2
            )
            if design.deviations is not None:
                given = design.deviations[
                    :, geography.stock_groups[n], geography.spawning_regions[n][0], 0
                ]
                drawn = continued(drawn, given, recruit_variation.time_correlation)
            recruits[:, n] += drawn
        for (group, region), n in np.ndenumerate(geography.cell_stocks):
            name = stocks[n][0]
            variation = stocks[n][1].numbers_variation
            if variation:
                drawn = self._effects(
                    variation, keys.ages - 1, "numbers", name, design.regions[region]
                )
                is_with_recruits = region == geography.spawning_regions[n][0]
                if stocks[n][1].coupled_recruitment and is_with_recruits:
                    drawn = self._following_recruits(variation, name, design.regions[region])
                numbers[:, group, region, 1:] = (
                    drawn - keys.bias_correction * variation.variance / 2
                )
            if design.deviations is not None:
                older = slice(None), group, region, slice(1, None)
                kept = variation.time_correlation if variation else 0.0
                numbers[older] = continued(numbers[older], design.deviations[older], kept)
        return np.exp(numbers), np.exp(recruits)
