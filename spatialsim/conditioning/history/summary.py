"""What a fitted history says, as tables and as a posterior to store."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio, with_total
from spatialsim.conditioning.history.layout import PatchLayout
from spatialsim.conditioning.history.measures import selected
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.history.posterior import Draws, Maps, posterior_of
from spatialsim.conditioning.history.sample import WholeDraws, without_repeats
from spatialsim.conditioning.history.sources.indices import IndexValues
from spatialsim.conditioning.history.stored import (
    FIELDS,
    KINDS,
    RealStations,
    StoredHistory,
    StoredIndex,
    StoredSizes,
    StoredSurvey,
    SurveyNoise,
    Verdict,
)
from spatialsim.conditioning.history.terms import growth_term, selectivity_term
from spatialsim.conditioning.spacetime.hyperparameters import DEGREES_OF_FREEDOM
from spatialsim.conditioning.spacetime.joint import PAIRS_AT_ONCE
from spatialsim.conditioning.spacetime.prior import Key, Values, natural
from spatialsim.conditioning.spacetime.state import SpacetimeFit
from spatialsim.scenario.section import ALL

FEWEST_PAIRS = 48
MOST_PAIRS = 120
PATCH_YEARS = 400_000  # small problems afford more draws
NINETY = 1.645  # standard deviations
T_KM2 = 1000  # in one kg per m²


def interval(draws: Array) -> Array:
    """The lower end, median and upper end [3, ...] of the 90% interval of a lognormal with the
    moments of these draws [draw, ...]. It is steadier than their own quantiles, which stand in
    where any is not positive."""
    is_positive = (draws > 0).all(axis=0)
    logs = np.log(np.where(is_positive, draws, 1))
    ends = np.exp(logs.mean(axis=0) + np.multiply.outer([-NINETY, 0, NINETY], logs.std(axis=0)))
    return np.asarray(np.where(is_positive, ends, np.quantile(draws, [0.05, 0.5, 0.95], axis=0)))


@dataclass(frozen=True, eq=False)
class FittedStock:
    """A fit with its draws. values: each term's [draw, column, row]."""

    fit: SpacetimeFit
    model: HistoryModel
    values: Values
    draws: Draws
    maps: Maps

    @classmethod
    def of(cls, fit: SpacetimeFit, spawning_step: int, seed: int, pairs: int = 0) -> "FittedStock":
        """Draws from a fit. pairs: of opposite draws, in fours. By default, as many as can be
        afforded."""
        model = fit.model
        assert isinstance(model, HistoryModel)
        if not pairs:
            affordable = PATCH_YEARS // (len(model.patches) * len(model.history.years))
            pairs = int(np.clip(affordable - affordable % PAIRS_AT_ONCE, FEWEST_PAIRS, MOST_PAIRS))
        regions = model.layout.region == np.arange(len(model.history.ground.regions))[:, None]
        random = np.random.default_rng([seed, 1])
        return cls(fit, model, *posterior_of(fit, regions, spawning_step, random, pairs))

    @property
    def layout(self) -> PatchLayout:
        return self.model.layout

    @property
    def landings_t(self) -> Array:
        """The landings [region, year], as given. A total for the whole ground is shared as the fit
        took it."""
        given = self.model.history.landings_kg / 1000
        taken = self.draws.stock.landed.mean(axis=0).T
        return given if len(given) == len(taken) - 1 else given * ratio(taken[:-1], taken[-1], 0)

    @property
    def shortfall(self) -> Array:
        """The share of the landings [area, year] that the draws did not take, on average."""
        totals, members = self.layout.landings
        return 1 - ratio(members @ self.maps.landed, totals, 1)

    def surplus_production_t(self) -> float:
        """The mean of a year's landings and its gain in biomass."""
        biomass = self.draws.stock.biomass[..., -1].mean(axis=0) / 1000
        landed = self.landings_t.sum(axis=0)
        return float((np.diff(biomass) + landed[:-1]).mean() if len(biomass) > 1 else landed[0])

    def _index(self) -> pd.MultiIndex:
        history = self.model.history
        return pd.MultiIndex.from_product(
            [history.years, [*history.ground.regions, ALL]], names=["year", "region"]
        )

    def history_table(self) -> pd.DataFrame:
        """Posterior means, and 90% intervals of biomass and of natural mortality."""
        stock = self.draws.stock
        landings = self.landings_t
        lower, _, upper = interval(stock.biomass / 1000)
        least_m, _, most_m = interval(stock.mortality)
        columns = {
            "biomass_t": stock.biomass.mean(axis=0) / 1000,
            "biomass_cv": stock.biomass.std(axis=0) / stock.biomass.mean(axis=0),
            "exploitable_t": stock.exploitable.mean(axis=0) / 1000,
            "ssb_t": stock.mature.mean(axis=0) / 1000,
            "recruits_millions": stock.recruits.mean(axis=0) / 1e6,
            "f": stock.f.mean(axis=0),
            "catch_t": np.vstack([landings, landings.sum(axis=0)]).T,
            "biomass_lower_t": lower,
            "biomass_upper_t": upper,
            "removed_t": stock.landed.mean(axis=0) / 1000,
            "natural_mortality": stock.mortality.mean(axis=0),
            "natural_mortality_lower": least_m,
            "natural_mortality_upper": most_m,
            "adult_mortality": stock.adult_mortality.mean(axis=0),
            "growth_factor": self._growth_factors(),
        }
        flat = {name: values.ravel() for name, values in columns.items()}
        return pd.DataFrame(flat, self._index()).reset_index()

    def interval_table(self) -> pd.DataFrame:
        """The 90% intervals of the recruits and of F, in the rows of the history's table."""
        recruits = interval(self.draws.stock.recruits / 1e6)
        f = interval(self.draws.stock.f)
        columns = {
            "recruits_lower_millions": recruits[0].ravel(),
            "recruits_upper_millions": recruits[2].ravel(),
            "f_lower": f[0].ravel(),
            "f_upper": f[2].ravel(),
        }
        return pd.DataFrame(columns, self._index()).reset_index()

    def _growth_factors(self) -> Array:
        """The rate of growth over the scenario's, averaged over the ground: [year, region]."""
        regions = np.arange(len(self.model.history.ground.regions))
        areas = (self.layout.region[:, None] == regions) * self.model.patches.area[:, None]
        areas = with_total(areas)
        return np.asarray(
            np.exp(self.draws.rates.growth).mean(axis=0).T @ areas / areas.sum(axis=0)
        )

    def year_log_sd(self, survey: int) -> float:
        """The log sd of the error that a year's tows share. A few years may not have shown its
        tails yet."""
        term = self.model.surveys[survey].named("survey years")
        scale = np.exp(self.fit.hyper.values[term, "log_sd"])
        of_its_t = scale**2 * DEGREES_OF_FREEDOM / (DEGREES_OF_FREEDOM - 2)
        return float(np.sqrt(max(of_its_t, (self.values[term] ** 2).mean())))

    def extra_log_sd(self, source: IndexValues) -> float:
        return float(np.exp(self.fit.hyper.values.get((source.extra_term, "log_sd"), -np.inf)))

    def forecast_log_sd(self, survey: int) -> float:
        """The log sd of the shared error in a year that the survey did not cover. The model then
        misses by size as it does in the fitted years, and nothing keeps that out of the total."""
        misfit = self.model.surveys[survey].misfit_log_sd(self.fit.hyper.values)
        return float(np.hypot(self.year_log_sd(survey), misfit))

    def noise(self, survey: int) -> SurveyNoise:
        size_groups = self.model.surveys[survey].groups.size_groups
        dispersion = self.fit.dispersion
        return SurveyNoise(
            tow_shape=float(dispersion[survey, 0]),
            group_shapes=dispersion[survey, 1 : 1 + len(size_groups)],
            size_groups=size_groups,
            year_log_sd=self.year_log_sd(survey),
        )

    def recruit_table(self) -> pd.DataFrame:
        patches = self.model.patches
        years = self.model.history.years
        by_patch = {
            "patch": 1 + np.arange(len(patches)),
            "x_m": patches.knots[:, 0],
            "y_m": patches.knots[:, 1],
            "area_km2": patches.area / 1e6,
        }
        return pd.DataFrame(
            {"year": np.repeat(years, len(patches))}
            | {name: np.tile(values, len(years)) for name, values in by_patch.items()}
            | {"recruits_per_m2": self.maps.recruits.T.ravel()}
            | {"biomass_t_km2": T_KM2 * self.maps.biomass.T.ravel()}
        )

    def most(self, key: Key) -> float:
        return next(term for term in self.model.terms if term.name == key[0]).beliefs[key[1]].most

    def estimates(self) -> dict[str, Any]:
        """The fields' parameters with 90% intervals, the dispersion, and the levels."""
        hyper = self.fit.hyper
        fields = dict[str, dict[str, Any]]()
        for key, variance in zip(hyper.free, hyper.covariance.diagonal(), strict=True):
            if not self.model.surveys and (key[1] == "range" or key[0] == "habitat"):
                continue
            ends = hyper.values[key] + NINETY * np.sqrt(variance) * np.array([0, -1, 1])
            ends = np.minimum(ends, self.most(key))
            name, scale = ("range_km", 1000) if key[1] == "range" else (key[1], 1)
            values = (natural(key[1], ends) / scale).tolist()
            fields.setdefault(key[0], {})[name] = dict(
                zip(("value", "lower", "upper"), values, strict=True)
            )
        factors = np.exp(self.draws.efficiency).T
        surveys: dict[str, dict[str, Any]] = {}
        for n, survey in enumerate(self.model.history.surveys):
            noise = self.noise(n)
            factor = factors[n]
            surveys[survey.name] = {
                "stations": len(survey.catches.area),
                "dispersion": {"tows": noise.tow_shape, "sizes": noise.group_shapes},
                "efficiency_factor": {"value": factor.mean(), "cv": factor.std() / factor.mean()},
            }
            if survey.saturates:
                lower, value, upper = interval(np.exp(-self.draws.gears.saturation[:, n]))
                halved_at = {"value": value, "lower": lower, "upper": upper}
                surveys[survey.name]["half_efficiency_per_m2"] = halved_at
        first = next(iter(surveys.values()), dict.fromkeys(("dispersion", "efficiency_factor")))
        return {
            "fields": fields,
            "dispersion": first["dispersion"],
            "efficiency_factor": first["efficiency_factor"],
            "surveys": surveys,
            "levels": self.levels(),
        }

    def levels(self) -> dict[str, dict[str, float]]:
        """The history's multipliers of the scenario's values, with 90% intervals and priors."""
        history = self.model.history
        priors = history.priors
        terms = {
            "mortality": ("mortality level", priors.mortality_log_sd),
            "juvenile mortality": ("juvenile mortality", priors.juvenile_mortality_log_sd),
            "growth": ("growth", priors.growth_log_sd),
            "asymptotic length": ("asymptotic length", priors.asymptote_log_sd),
        }
        for area in history.growth_areas:
            terms[growth_term(area)] = growth_term(area), priors.area_growth_log_sd
        for stations, survey in zip(self.model.surveys, history.surveys, strict=True):
            name = stations.named("efficiency")
            terms[name] = name, survey.efficiency_log_sd
            name = selectivity_term(survey.name)
            terms[name] = name, survey.selectivity_log_sd
        for source in self.model.indices:
            terms[source.power_term] = source.power_term, source.index.power_log_sd
        found = {}
        for name, (term, log_sd) in terms.items():
            if term not in self.values:
                log_sd = 0.0
            lower, value, upper = interval(np.exp(self.values.get(term, np.zeros(1)).ravel()))
            found[name] = {"value": value, "lower": lower, "upper": upper, "prior_log_sd": log_sd}
        for source in self.model.indices:  # a power is given as itself, and not as a multiple
            for end in ("value", "lower", "upper"):
                found[source.power_term][end] *= source.index.power
        return found

    def _stored_index(self, source: IndexValues) -> StoredIndex:
        index = source.index
        stock = self.draws.sums[:, self.model.rows[source]]
        return StoredIndex(
            name=index.name,
            kind=index.sampler.kind,
            gear=index.sampler.gear,
            areas=np.array(index.areas),
            value=index.value,
            log_sd=index.log_sd,
            is_per_tow=index.is_per_tow,
            log_scale=source.log_scales(stock, self.values),
            power=source.powers(self.values)[:, 0],
            extra_log_sd=self.extra_log_sd(source),
        )

    def _stored_sizes(self) -> list[StoredSizes]:
        """A class's animals go to the model's sizes by the share of each that it spans."""
        return [
            StoredSizes(
                kind=sizes.sampler.kind,
                gear=sizes.sampler.gear,
                areas=np.array(sizes.areas),
                shares=sizes.shares
                @ ratio(sizes.classes, sizes.classes.sum(axis=1, keepdims=True), 0),
                sample_size=sizes.sample_size,
            )
            for sizes in self.model.history.size_samples
        ]

    def stored(
        self, edges: Array, stations: list[RealStations], given: dict[str, Array]
    ) -> StoredHistory:
        model = self.model
        hyper = self.fit.hyper
        dynamics = self.layout.dynamics
        depth = self.values["level"][:, 0] @ model.patches.covariates.T
        sample = WholeDraws(
            first_numbers=self.draws.first_numbers.astype(np.float32),
            rates=without_repeats(self.draws.rates),
            log_habitat=self.values["habitat"][:, 0] + depth,
            efficiency=np.exp(self.draws.efficiency),
            selectivity=selected(self.draws.gears.selectivity, dynamics.juvenile),
            saturation=np.exp(self.draws.gears.saturation),
        )
        keys = [(name, kind) for name in FIELDS for kind in KINDS]
        free = [hyper.free.index(key) for key in keys]
        ground = model.history.ground
        return StoredHistory(
            years=model.history.years,
            edges=edges,
            regions=np.array(ground.regions),
            centres=ground.centres,
            region=ground.region,
            patch=model.patches.of_place,
            dynamics=dynamics,
            surveys=[
                StoredSurvey(survey.name, stations[n], self.noise(n))
                for n, survey in enumerate(model.history.surveys)
            ],
            landings_t=self.landings_t,
            totals=self.layout.landings.totals,
            members=self.layout.landings.members,
            sample=sample,
            field_mean=np.array([hyper.values[key] for key in keys]),
            field_covariance=hyper.covariance[np.ix_(free, free)],
            field_most=np.array([self.most(key) for key in keys]),
            mortality_log_sd=model.history.priors.mortality_log_sd,
            given=given,
            verdict=Verdict(self.fit.converged, notes=[], warnings=[]),
            indices=[self._stored_index(source) for source in model.indices],
            size_samples=self._stored_sizes(),
        )
