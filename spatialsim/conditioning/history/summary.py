"""What a fitted history says, as tables; and how it stands up to checks."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.history.posterior import Outcome, drawn_parameters, outcome
from spatialsim.conditioning.history.stored import FIELDS, KINDS, RealStations, StoredHistory
from spatialsim.conditioning.spacetime.fitting import Fit, fit_fields
from spatialsim.conditioning.spacetime.newton import Shifts
from spatialsim.conditioning.spacetime.prior import Key, natural
from spatialsim.scenario.section import ALL

PAIRS, PEEL_PAIRS = 40, 6  # of opposite draws
MOST_PEELS, PEEL_SETTLED = 4, 0.03
NINETY = 1.645  # standard deviations
NOTED_SHORTFALL, NOTED_SIZE_MISFIT, NOTED_MORTALITY = 0.05, 1.5, 1.25


@dataclass(frozen=True, eq=False)
class FittedStock:
    """A fit with its draws. parameters: [patch, draw, parameter]. whitened: [draw, unknown]."""

    fit: Fit
    model: HistoryModel
    parameters: Array
    whitened: Array
    outcome: Outcome
    spawning_step: int

    @classmethod
    def of(cls, fit: Fit, spawning_step: int, seed: int, pairs: int = PAIRS) -> "FittedStock":
        model = fit.model
        assert isinstance(model, HistoryModel)
        parameters, whitened = drawn_parameters(fit, np.random.default_rng([seed, 1]), pairs)
        regions = model.region == np.arange(len(model.history.ground.regions))[:, None]
        found = outcome(model, parameters, regions, spawning_step)
        return cls(fit, model, parameters, whitened, found, spawning_step)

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
        """Posterior means, and 90% intervals of biomass."""
        stock, landings = self.outcome.stock, self.landings_t
        logs = np.log(stock.biomass / 1000)
        columns = {
            "biomass_t": stock.biomass.mean(axis=0) / 1000,
            "biomass_cv": stock.biomass.std(axis=0) / stock.biomass.mean(axis=0),
            "exploitable_t": stock.exploitable.mean(axis=0) / 1000,
            "ssb_t": stock.mature.mean(axis=0) / 1000,
            "recruits_millions": stock.recruits.mean(axis=0) / 1e6,
            "f": stock.f.mean(axis=0),
            "catch_t": np.vstack([landings, landings.sum(axis=0)]).T,
            "biomass_lower_t": np.exp(logs.mean(axis=0) - NINETY * logs.std(axis=0)),
            "biomass_upper_t": np.exp(logs.mean(axis=0) + NINETY * logs.std(axis=0)),
            "removed_t": stock.landed.mean(axis=0) / 1000,
        }
        flat = {name: values.ravel() for name, values in columns.items()}
        return pd.DataFrame(flat, self._index()).reset_index()

    def expected_catch(self) -> Array:
        """The numbers [station, size] that the scenario's gear should have caught."""
        tows = self.fit.tows
        return np.asarray(self.outcome.surveyed[tows.patch, tows.year] * tows.area[:, None])

    def station_table(self, places: Array) -> pd.DataFrame:
        """places: [station, xy], m."""
        tows, history = self.fit.tows, self.model.history
        errors = np.exp(self.model.dynamics.split(self.parameters).catchability[0, :, 1:].mean(0))
        expected = tows.total(self.expected_catch() @ self.model.members.T * errors)
        observed, small = tows.total(tows.counts), tows.worth.min()
        return pd.DataFrame(
            {
                "year": history.years[tows.year],
                "x_m": places[:, 0],
                "y_m": places[:, 1],
                "observed_kg": observed,
                "expected_kg": expected,
                "residual": 2 * (observed - expected) / (observed + expected + small),
            }
        )

    def size_table(self, stations: RealStations) -> pd.DataFrame:
        """Numbers in each year's measured tows."""
        history, is_measured = self.model.history, stations.counts.any(axis=1)
        is_known = is_measured | ((stations.total == 0) & is_measured.any())
        in_year = (stations.year == history.years[:, None]) & is_known
        index = pd.MultiIndex.from_product(
            [history.years, history.biology.lengths_mm], names=["year", "length_mm"]
        )
        columns = {"observed": stations.counts, "expected": self.expected_catch()}
        table = pd.DataFrame(
            {name: (in_year @ own).ravel() for name, own in columns.items()}, index
        )
        return table[table.groupby("year")["observed"].transform("sum") > 0].reset_index()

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
        )

    def retrospective(self, seed: int, threads: int) -> pd.DataFrame:
        """Refits without the last years' tows, at the fit's hyperparameters. Each one's biomass
        goes up to its last year of tows."""
        fit, years = self.fit, self.model.history.years
        surveyed = np.unique(fit.tows.year)
        lasts = surveyed[-2::-1][: min(MOST_PEELS, len(surveyed) // 3)]

        def peel(last: int) -> pd.DataFrame:
            kept = fit.tows.year <= last
            shifts = Shifts(fit.shifts.tows[kept], fit.shifts.landings)
            start = replace(fit, tows=fit.tows.only(kept), shifts=shifts, converged=False)
            refit = fit_fields(
                start, is_cold=False, learning_rounds=0, settled_change=PEEL_SETTLED, seed=seed
            )
            table = FittedStock.of(refit, self.spawning_step, seed, PEEL_PAIRS).history_table()
            table = table.loc[table["year"] <= years[last], ["year", "region", "biomass_t"]]
            return table.assign(last_tows=years[last], converged=refit.converged)

        with ThreadPoolExecutor(threads) as pool:
            peels = list(pool.map(peel, lasts))
        empty = pd.DataFrame(columns=["year", "region", "biomass_t", "last_tows", "converged"])
        return pd.concat(peels, ignore_index=True) if peels else empty

    def _most(self, key: Key) -> float:
        return next(term for term in self.model.terms if term.name == key[0]).beliefs[key[1]].most

    def estimates(self) -> dict[str, Any]:
        """The fields' parameters with 90% intervals, the dispersion, and the efficiency."""
        hyper, fields = self.fit.hyper, dict[str, dict[str, Any]]()
        for key, variance in zip(hyper.free, hyper.covariance.diagonal(), strict=True):
            ends = hyper.values[key] + NINETY * np.sqrt(variance) * np.array([0, -1, 1])
            ends = np.minimum(ends, self._most(key))
            name, scale = ("range_km", 1000) if key[1] == "range" else (key[1], 1)
            values = (natural(key[1], ends) / scale).tolist()
            fields.setdefault(key[0], {})[name] = dict(
                zip(("value", "lower", "upper"), values, strict=True)
            )
        factor = np.exp(self.model.dynamics.split(self.parameters).catchability[0, :, 0])
        return {
            "fields": fields,
            "dispersion": {"tows": self.fit.dispersion[0], "sizes": self.fit.dispersion[1:]},
            "efficiency_factor": {"value": factor.mean(), "cv": factor.std() / factor.mean()},
        }

    def notes(self) -> list[str]:
        """Where the fit and what it was told disagree."""
        model, history, found = self.model, self.model.history, []
        own, lengths = model.dynamics.split(self.parameters), history.biology.lengths_mm
        areas = history.ground.regions if len(history.landings_kg) > 1 else (ALL,)
        troubles = {
            "was closed, but had landings, which were taken from all of it": model.overruled,
            "could not yield its landings": model.shortfall(self.outcome.landed) > NOTED_SHORTFALL,
        }
        for trouble, is_troubled in troubles.items():
            found += [
                f'"{area}" {trouble}, in {", ".join(map(str, history.years[years]))}.'
                for area, years in zip(areas, is_troubled, strict=True)
                if years.any()
            ]
        errors = np.exp(own.catchability[0, :, 1:].mean(axis=0))
        for members, error in zip(model.members, errors, strict=True):
            if max(error, 1 / error) > NOTED_SIZE_MISFIT:
                first, last = lengths[members > 0][[0, -1]]
                found.append(
                    f"The survey caught {error:.2g} times the expected of {first:.0f} to "
                    f"{last:.0f} mm; check growth, the recruits' size and its selectivity."
                )
        most = history.most_mortality_log_sd
        if self.fit.hyper.values["mortality", "log_sd"] >= np.log(most):
            found.append(
                f"The mortality field's log_sd is at its cap of {most:g}, so the data alone would "
                "make it larger; see what another fitted.most_mortality_log_sd changes."
            )
        biomass = self.outcome.surveyed @ history.biology.weight * model.patches.area[:, None]
        mortality = np.average(np.exp(own.mortality).mean(axis=1), weights=biomass)
        if max(mortality, 1 / mortality) > NOTED_MORTALITY:
            found.append(
                f"Where the animals were, natural mortality was {mortality:.2g} times the "
                "scenario's, which later years go back to; check it."
            )
        return found

    def stored(self, edges: Array, gear: str, stations: RealStations) -> StoredHistory:
        joint, model, hyper = self.fit.joint(), self.model, self.fit.hyper
        half = self.whitened[: len(self.whitened) // 2]
        whitened = np.vstack([joint.prior.whiten(self.fit.values), half])
        parameters, terms = joint.parameters(whitened).swapaxes(0, 1), joint.prior.values(whitened)
        habitat = terms["habitat"] + model.patches.covariates @ terms["level"]
        efficiency = model.dynamics.split(parameters).catchability[..., :1]
        values = np.concatenate([parameters, habitat, efficiency], axis=2)
        keys = [(name, kind) for name in FIELDS for kind in KINDS]
        free, ground = [hyper.free.index(key) for key in keys], model.history.ground
        return StoredHistory(
            years=model.history.years,
            edges=edges,
            regions=np.array(ground.regions),
            gear=gear,
            centres=ground.centres,
            region=ground.region,
            patch=model.patches.of_place,
            dynamics=model.dynamics,
            stations=stations,
            landings_t=self.landings_t,
            totals=model.landings.totals,
            members=model.landings.members,
            centre=values[0],
            deviations=(values[1:] - values[0]).astype(np.float32),
            field_mean=np.array([hyper.values[key] for key in keys]),
            field_covariance=hyper.covariance[np.ix_(free, free)],
            field_most=np.array([self._most(key) for key in keys]),
        )


def mohns_rho(history: pd.DataFrame, peels: pd.DataFrame) -> dict[str, float]:
    """By region: the mean relative gap between a refit's last biomass and the whole fit's."""
    last = peels[peels["year"] == peels["last_tows"]].astype({"year": int})
    both = last.merge(history, on=["year", "region"], suffixes=("_peeled", ""))
    gaps = both["biomass_t_peeled"] / both["biomass_t"] - 1
    return {str(name): float(own.mean()) for name, own in gaps.groupby(both["region"], sort=False)}
