"""The same history fitted in other ways, to see how it stands up."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialsim.arrays import Array
from spatialsim.conditioning.history.data import Priors
from spatialsim.conditioning.history.fits import index_table
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.history.stages import effort_for
from spatialsim.conditioning.history.summary import NINETY, FittedStock, interval
from spatialsim.conditioning.spacetime.fitting import Effort, fit_fields
from spatialsim.conditioning.spacetime.state import Fit
from spatialsim.conditioning.spacetime.threads import each
from spatialsim.conditioning.spacetime.tows import Tows

MOST_PEELS, FORECAST_SURVEYS, NEIGHBOURS = 3, 3, 5
PAIRS = 12  # of opposite draws from each
HELD = Effort(learning_rounds=0, settled_change=0.02, most_rounds=8, pairs=4)
RELEARNT = Effort(learning_rounds=4, settled_change=0.02, most_rounds=8, pairs=4)
PRIOR_MULTIPLES = 0.5, 2.0  # of the median of the prior on the mortality field's sd
FREE_EFFICIENCY_LOG_SD = 1.0


class Refits(NamedTuple):
    """All are on the knots of `base`. peels: by the last year of their tows, from 0. priors: by the
    multiple of that prior's median. free_efficiency: with the surveys' left to the data."""

    base: FittedStock
    peels: dict[int, FittedStock]
    priors: dict[float, FittedStock]
    free_efficiency: FittedStock | None

    @classmethod
    def of(cls, fit: Fit, spawning_step: int, seed: int, frees_efficiency: bool) -> "Refits":
        assert isinstance(fit.model, HistoryModel)
        model, priors = fit.model, fit.model.history.priors

        def refit(start: Fit, effort: Effort) -> FittedStock:
            found = fit_fields(start, effort_for(model, effort), is_cold=False)
            return FittedStock.of(found, spawning_step, seed, PAIRS)

        def peeled(last: int) -> FittedStock:
            return refit(fit.until(last), HELD)

        def under(other: Priors, effort: Effort) -> FittedStock:
            changed = HistoryModel(replace(model.history, priors=other), model.knots)
            return refit(fit.carried_to(changed, changed.tows), effort)

        work: dict[tuple[str, float], Callable[[], FittedStock]] = {}
        if frees_efficiency:
            free = priors._replace(efficiency_log_sd=FREE_EFFICIENCY_LOG_SD)
            work["efficiency", 0] = partial(under, free, HELD._replace(most_rounds=10))
        for multiple in PRIOR_MULTIPLES:
            field = priors.field_sd.model_copy(update={"median": multiple * priors.field_sd.median})
            work["prior", multiple] = partial(under, priors._replace(field_sd=field), RELEARNT)
        for last in _lasts(fit):
            work["peel", last] = partial(peeled, last)
        base = partial(FittedStock.of, fit, spawning_step, seed, PAIRS)
        work["base", 0] = base if fit.converged else partial(refit, fit, HELD)
        done = dict(zip(work, each(lambda task: task(), work.values()), strict=True))
        return cls(
            base=done["base", 0],
            peels={int(key[1]): refit for key, refit in done.items() if key[0] == "peel"},
            priors={key[1]: refit for key, refit in done.items() if key[0] == "prior"},
            free_efficiency=done.get(("efficiency", 0)),
        )

    def retrospective(self, history: pd.DataFrame) -> pd.DataFrame:
        """Each peel's biomass up to its last year of tows, as a multiple of the base's, times that
        of the final fit's `history`."""
        scale = history["biomass_t"] / self.base.history_table()["biomass_t"]
        tables = []
        for last, peel in self.peels.items():
            table, year = peel.history_table(), peel.model.history.years[last]
            table = table[["year", "region"]].assign(
                biomass_t=table["biomass_t"] * scale, last_tows=year, converged=peel.fit.converged
            )
            tables.append(table[table["year"] <= year])
        empty = pd.DataFrame(columns=["year", "region", "biomass_t", "last_tows", "converged"])
        return pd.concat(tables, ignore_index=True) if tables else empty

    def forecast(self, places: Array) -> pd.DataFrame:
        """The last surveys' catch, from the fit without them but with their years' landings. Its
        rival gives each later tow the mean of the last survey's nearest few. places: [tow, xy], m.
        """
        tows, surveyed = self.base.fit.tows, np.unique(self.base.fit.tows.year)
        if len(surveyed) < 2 * FORECAST_SURVEYS:
            return pd.DataFrame()
        last = int(surveyed[-FORECAST_SURVEYS - 1])
        peel, standing = self.peels[last], last_survey_stands(tows, places, last)
        table = index_table(peel, tows, rival_kg=standing)
        year_log_sds = {
            survey.name: peel.year_log_sd(n) for n, survey in enumerate(peel.model.history.surveys)
        }
        spread = np.hypot(
            np.hypot(table.pop("fitted_log_sd"), table["observed_cv"]),
            table["survey"].map(year_log_sds),
        )
        table = table.rename(columns={"fitted_t_km2": "forecast_t_km2"}).assign(
            forecast_lower_t_km2=table["fitted_t_km2"] * np.exp(-NINETY * spread),
            forecast_upper_t_km2=table["fitted_t_km2"] * np.exp(NINETY * spread),
        )
        is_later = table["year"] > peel.model.history.years[last]
        return table[is_later & table["last_survey_t_km2"].notna()].reset_index(drop=True)

    def removals_factor(self) -> Array | None:
        """The multiple of the landings that the tows point to: its lower end, median and upper
        end. A more efficient survey means a smaller stock, which is the same as larger landings."""
        free = self.free_efficiency
        if free is None:
            return None
        best_known = free.model.tows.efficiency_log_sd.argmin()
        efficiency = free.model.dynamics.split(free.parameters).efficiency
        return interval(np.exp(efficiency[0, :, best_known]))


def last_survey_stands(tows: Tows, places: Array, last: int) -> Array:
    """kg [tow], from the nearest few of its own survey's last tows up to that year; or NaN if that
    survey had made none. places: [tow, xy], m."""
    density, found = tows.total(tows.counts) / tows.area, np.full(len(tows), np.nan)
    for survey in np.unique(tows.survey[tows.year <= last]):
        is_its = tows.survey == survey
        is_last = is_its & (tows.year == tows.year[is_its & (tows.year <= last)].max())
        neighbours = list(range(1, min(NEIGHBOURS, is_last.sum()) + 1))
        nearest = KDTree(places[is_last]).query(places[is_its], neighbours)[1]
        found[is_its] = density[is_last][nearest].mean(axis=1)
    return np.asarray(found * tows.area)


def _lasts(fit: Fit) -> list[int]:
    surveyed = np.unique(fit.tows.year).tolist()
    count = min(MOST_PEELS, len(surveyed) // 3)
    if len(surveyed) >= 2 * FORECAST_SURVEYS:
        count = max(count, FORECAST_SURVEYS)
    return list(surveyed[-2::-1][:count])


def mohns_rho(history: pd.DataFrame, peels: pd.DataFrame) -> dict[str, float]:
    """By region: the mean relative gap between a refit's last biomass and the whole fit's."""
    last = peels[peels["year"] == peels["last_tows"]].astype({"year": int})
    both = last.merge(history, on=["year", "region"], suffixes=("_peeled", ""))
    gaps = both["biomass_t_peeled"] / both["biomass_t"] - 1
    return {
        str(name): float(region_gaps.mean())
        for name, region_gaps in gaps.groupby(both["region"], sort=False)
    }


def forecast_errors(forecast: pd.DataFrame) -> dict[str, float]:
    """The root mean squares of ln(forecast / observed), for the fit and for its rival."""
    if forecast.empty:
        return {}
    small = 0.01 * forecast["observed_t_km2"].mean() + 1e-300  # a survey may catch nothing
    observed = forecast["observed_t_km2"] + small
    return {
        name: float(np.sqrt((np.log((forecast[f"{column}_t_km2"] + small) / observed) ** 2).mean()))
        for name, column in (("fit", "forecast"), ("last_survey", "last_survey"))
    }
