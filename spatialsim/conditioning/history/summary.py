"""What a fitted history says, as tables and as a posterior to store."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.history.model import HistoryModel, growth_term
from spatialsim.conditioning.history.posterior import Outcome, drawn_parameters, outcome
from spatialsim.conditioning.history.stored import (
    FIELDS,
    KINDS,
    RealStations,
    StoredHistory,
    StoredSurvey,
    SurveyNoise,
    Verdict,
)
from spatialsim.conditioning.spacetime.prior import Key, natural
from spatialsim.conditioning.spacetime.sampling import Sample
from spatialsim.conditioning.spacetime.state import Fit
from spatialsim.scenario.section import ALL

FEWEST_PAIRS, MOST_PAIRS, PATCH_YEARS = 32, 120, 400_000  # small problems afford more draws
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
    """A fit with its draws. parameters: [patch, draw, parameter]."""

    fit: Fit
    model: HistoryModel
    parameters: Array
    sample: Sample
    outcome: Outcome
    spawning_step: int

    @classmethod
    def of(cls, fit: Fit, spawning_step: int, seed: int, pairs: int = 0) -> "FittedStock":
        """Given a few `pairs` it is a quick one, whose unlearnt levels do not vary."""
        model = fit.model
        assert isinstance(model, HistoryModel)
        affordable = PATCH_YEARS // (len(model.patches) * model.dynamics.years)
        parameters, sample = drawn_parameters(
            fit,
            np.random.default_rng([seed, 1]),
            pairs or int(np.clip(affordable, FEWEST_PAIRS, MOST_PAIRS)),
            is_whole=not pairs,
        )
        regions = model.region == np.arange(len(model.history.ground.regions))[:, None]
        found = outcome(model, parameters, regions, spawning_step)
        return cls(fit, model, parameters, sample, found, spawning_step)

    @property
    def landings_t(self) -> Array:
        """[region, year], as given. A total for the whole ground is shared as the fit took it."""
        given = self.model.history.landings_kg / 1000
        taken = self.outcome.stock.landed.mean(axis=0).T
        return given if len(given) == len(taken) - 1 else given * ratio(taken[:-1], taken[-1], 0)

    def _index(self) -> pd.MultiIndex:
        history = self.model.history
        return pd.MultiIndex.from_product(
            [history.years, [*history.ground.regions, ALL]], names=["year", "region"]
        )

    def history_table(self) -> pd.DataFrame:
        """Posterior means, and 90% intervals of biomass and of natural mortality."""
        stock, landings = self.outcome.stock, self.landings_t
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
        }
        flat = {name: values.ravel() for name, values in columns.items()}
        return pd.DataFrame(flat, self._index()).reset_index()

    def year_log_sd(self, survey: int) -> float:
        """Of the error that a year's tows share."""
        term = self.model.surveys.named("survey years", survey)
        return float(np.exp(self.fit.hyper.values[term, "log_sd"]))

    def size_errors(self, survey: int) -> Array:
        """The lasting multipliers of a survey's catch: [group]."""
        surveys = self.model.surveys
        logs = surveys.size_errors(self.model.dynamics.split(self.parameters[0]))[:, survey]
        return np.asarray(np.exp(logs.mean(axis=0))[: len(surveys.groups[survey].worth)])

    def noise(self, survey: int) -> SurveyNoise:
        size_groups, dispersion = self.model.surveys.groups[survey].size_groups, self.fit.dispersion
        return SurveyNoise(
            tow_shape=float(dispersion[survey, 0]),
            group_shapes=dispersion[survey, 1 : 1 + len(size_groups)],
            size_groups=size_groups,
            year_log_sd=self.year_log_sd(survey),
        )

    def recruit_table(self) -> pd.DataFrame:
        patches, years = self.model.patches, self.model.history.years
        by_patch = {
            "patch": 1 + np.arange(len(patches)),
            "x_m": patches.knots[:, 0],
            "y_m": patches.knots[:, 1],
            "area_km2": patches.area / 1e6,
        }
        return pd.DataFrame(
            {"year": np.repeat(years, len(patches))}
            | {name: np.tile(values, len(years)) for name, values in by_patch.items()}
            | {"recruits_per_m2": self.outcome.recruits.T.ravel()}
            | {"biomass_t_km2": T_KM2 * self.outcome.biomass.T.ravel()}
        )

    def most(self, key: Key) -> float:
        return next(term for term in self.model.terms if term.name == key[0]).beliefs[key[1]].most

    def estimates(self) -> dict[str, Any]:
        """The fields' parameters with 90% intervals, the dispersion, and the levels."""
        hyper, fields = self.fit.hyper, dict[str, dict[str, Any]]()
        for key, variance in zip(hyper.free, hyper.covariance.diagonal(), strict=True):
            ends = hyper.values[key] + NINETY * np.sqrt(variance) * np.array([0, -1, 1])
            ends = np.minimum(ends, self.most(key))
            name, scale = ("range_km", 1000) if key[1] == "range" else (key[1], 1)
            values = (natural(key[1], ends) / scale).tolist()
            fields.setdefault(key[0], {})[name] = dict(
                zip(("value", "lower", "upper"), values, strict=True)
            )
        factors = np.exp(self.model.dynamics.split(self.parameters).efficiency[0]).T
        surveys: dict[str, dict[str, Any]] = {}
        for n, survey in enumerate(self.model.history.surveys):
            noise, factor = self.noise(n), factors[n]
            surveys[survey.name] = {
                "stations": len(survey.catches.area),
                "dispersion": {"tows": noise.tow_shape, "sizes": noise.group_shapes},
                "efficiency_factor": {"value": factor.mean(), "cv": factor.std() / factor.mean()},
            }
        first = next(iter(surveys.values()))
        return {
            "fields": fields,
            "dispersion": first["dispersion"],
            "efficiency_factor": first["efficiency_factor"],
            "surveys": surveys,
            "levels": self.levels(),
        }

    def levels(self) -> dict[str, dict[str, float]]:
        """The history's multipliers of the scenario's values, with 90% intervals and priors."""
        values, priors = (
            self.sample.joint.prior.values(self.sample.draws),
            self.model.history.priors,
        )
        terms = {
            "mortality": ("mortality level", priors.mortality_log_sd),
            "growth": ("growth", priors.growth_log_sd),
        }
        for area in self.model.history.growth_areas:
            terms[growth_term(area)] = growth_term(area), priors.area_growth_log_sd
        for n, survey in enumerate(self.model.history.surveys):
            name = self.model.surveys.named("efficiency", n)
            terms[name] = name, survey.efficiency_log_sd
        found = {}
        for name, (term, log_sd) in terms.items():
            lower, value, upper = interval(np.exp(values.get(term, np.zeros(1)).ravel()))
            found[name] = {"value": value, "lower": lower, "upper": upper, "prior_log_sd": log_sd}
        return found

    def stored(
        self, edges: Array, stations: list[RealStations], given: dict[str, Array]
    ) -> StoredHistory:
        sample, joint, model, hyper = self.sample, self.sample.joint, self.model, self.fit.hyper
        whitened = sample.centre + np.vstack([0 * sample.centre, sample.deviations, sample.bends])
        parameters, terms = joint.parameters(whitened).swapaxes(0, 1), joint.prior.values(whitened)
        habitat = terms["habitat"] + model.patches.covariates @ terms["level"]
        efficiency = model.dynamics.split(parameters).efficiency
        values = np.concatenate([parameters, habitat, efficiency], axis=2)
        changes = (values[1:] - values[0]).astype(np.float32)
        deviations, bends = np.split(changes, [len(sample.deviations)])
        keys = [(name, kind) for name in FIELDS for kind in KINDS]
        free, ground = [hyper.free.index(key) for key in keys], model.history.ground
        return StoredHistory(
            years=model.history.years,
            edges=edges,
            regions=np.array(ground.regions),
            centres=ground.centres,
            region=ground.region,
            patch=model.patches.of_place,
            dynamics=model.dynamics,
            surveys=[
                StoredSurvey(survey.name, stations[n], self.noise(n))
                for n, survey in enumerate(model.history.surveys)
            ],
            landings_t=self.landings_t,
            totals=model.landings.totals,
            members=model.landings.members,
            centre=values[0],
            deviations=deviations,
            scores=sample.scores,
            bends=bends,
            field_mean=np.array([hyper.values[key] for key in keys]),
            field_covariance=hyper.covariance[np.ix_(free, free)],
            field_most=np.array([self.most(key) for key in keys]),
            mortality_log_sd=model.history.priors.mortality_log_sd,
            given=given,
            verdict=Verdict(self.fit.converged, notes=[], warnings=[]),
        )
