"""One history from its data to its files: the fit, its checks, the posterior and the report."""

import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console

from spatialsim.api.history_progress import HistoryProgress
from spatialsim.api.history_refits import Refits
from spatialsim.api.history_requests import Requests, prediction_table
from spatialsim.api.returned import Output
from spatialsim.conditioning.history import cautions, fits, refits, skill, soundness
from spatialsim.conditioning.history.stages import first_stage, last_stage
from spatialsim.conditioning.history.stored import StoredHistory, Verdict
from spatialsim.conditioning.history.summary import FittedStock, interval
from spatialsim.conditioning.spacetime.state import SpacetimeFit
from spatialsim.conditioning.spacetime.threads import threads
from spatialsim.loop.running.processes import cores
from spatialsim.scenario.files.finding import warnings_of, words_of
from spatialsim.scenario.management.procedure import Reference
from spatialsim.seabed.design import SeabedDesign
from spatialsim.seabed.productivity import ProductivityDraws
from spatialsim.seabed.real_data import RealData

POSTERIOR = "posterior.npz"
TABLES = (
    "history",
    "intervals",
    "index",
    "productivity",
    "future",
    "forecast",
    "priors",
    "recruits",
    "residuals",
    "sizes",
    "sizes_by_area",
    "other_indices",
    "landing_sizes",
    "retrospective",
    "skill",
    "hindcast",
    "predictions",
)
OUTPUTS = (POSTERIOR, "report.html", "figures", *(f"{name}.csv" for name in TABLES))
DRAWS = 48
DRAWS_IF_LARGE = 32
DRAWS_FOR_A_PRIOR = 24  # of the productivity
LARGE_PATCH_YEARS = 10_000
MOST_THREADS = 4
PAIRS = 32  # of the coarse fit, to which the retrospective is scaled


class HistoryFit:
    """`reference` is the scenario's, for the reference points. The seed chooses only the draws."""

    def __init__(
        self, design: SeabedDesign, real: RealData, stock: str, reference: Reference, seed: int
    ) -> None:
        self._design = design
        self._real = real
        self._stock = stock
        self._reference = reference
        self._seed = seed
        self._n = design.stocks.index(stock)
        self._species = design.species[self._n]

    def stored(self, fitted: FittedStock) -> StoredHistory:
        real = self._real
        given = self._design.histories.given[self._n]
        return fitted.stored(self._species.edges, real.stations, given)

    def outlook(self, stored: StoredHistory, draws: int) -> ProductivityDraws:
        design = self._design.with_history(self._stock, stored)
        return ProductivityDraws(design, self._stock, self._reference, self._seed, draws)

    def _fleet_selectivity(self, fitted: FittedStock) -> dict[str, dict[str, float]]:
        """The last year's lengths with their 90% intervals, if they were estimated."""
        if not len(self._real.history.gear_log_odds):
            return {}
        gear = next(catch for fleet in self._design.fleets if (catch := fleet.catches[self._n]))
        curve = gear.curve_in(int(self._real.history.years[-1]))
        rates = fitted.draws.rates
        assert curve
        pairs = zip(rates.gear_shift[:, 0, -1], np.exp(rates.gear_steepness[:, 0, -1]), strict=True)
        curves = [curve.moved(shift, steepness) for shift, steepness in pairs]
        return {
            key: dict(
                zip(
                    ("lower", "value", "upper"),
                    interval(np.array([getattr(each, key) for each in curves], float)),
                    strict=True,
                )
            )
            for key in ("l50_mm", "l95_mm")
        }

    def _under_a_prior(self, coarse: SpacetimeFit, multiple: float) -> dict[str, Any]:
        """A row of `_prior_table`, whose changes are still levels."""
        step = self._species.spawning_step
        fitted = refits.under_a_prior(coarse, multiple, spawning_step=step, seed=self._seed)
        draws = self.outlook(self.stored(fitted), DRAWS_FOR_A_PRIOR).draws
        found = pd.Series(interval(draws.to_numpy())[1], draws.columns)
        return {
            "prior_median": fitted.model.history.priors.field_sd.median,
            "field_log_sd": np.exp(fitted.fit.hyper.values["mortality", "log_sd"]),
            "converged": fitted.fit.converged,
            "last_biomass_change": fitted.draws.stock.biomass[:, -1, -1].mean(),
            "mortality_change": found["effective_mortality_per_year"],
            "recruits_change": found["unfished_recruits_millions"],
            "ssb_unfished_change": found["ssb_unfished_t"],
            "catch_reference_change": found["catch_reference_t"],
        }

    def _tables(self, fitted: FittedStock) -> dict[str, pd.DataFrame]:
        """The tables that need no other fit."""
        real = self._real
        is_large = len(fitted.model.patches) * len(real.history.years) > LARGE_PATCH_YEARS
        outlook = self.outlook(self.stored(fitted), DRAWS_IF_LARGE if is_large else DRAWS)
        return {
            "history": fitted.history_table(),
            "intervals": fitted.interval_table(),
            "index": fits.index_table(fitted),
            "productivity": outlook.productivity_table(),
            "future": outlook.future_table(),
            "recruits": fitted.recruit_table(),
            "residuals": fits.station_table(fitted, real.places),
            "sizes": fits.size_table(fitted, real.stations),
            "sizes_by_area": fits.area_size_table(fitted, real.stations),
            "other_indices": fits.other_index_table(fitted),
            "landing_sizes": fits.landing_size_table(fitted),
        }

    def _checked(
        self, requests: Requests, workers: int, progress: HistoryProgress
    ) -> tuple[FittedStock, dict[str, pd.DataFrame], dict[str, Any]]:
        """The fit, all its tables, and what else its checks found."""
        real = self._real
        step = self._species.spawning_step
        further = Refits(real, requests.origins, seed=self._seed, workers=workers)
        with closing(further), threads(min(workers, MOST_THREADS)):
            coarse = first_stage(real.history, real.knots, progress.coarse)
            under_other_priors = further.for_each(
                partial(self._under_a_prior, coarse), refits.PRIOR_MULTIPLES
            )
            fit = last_stage(real.history, real.knots, coarse, progress.final)
            progress.drawing("drawing from the posterior")
            fitted = FittedStock.of(fit, step, self._seed)
            progress.tables("working out the reference points, and the years ahead")
            tables = self._tables(fitted)
            progress.priors("refitting under other priors")
            tables["priors"] = _prior_table(under_other_priors())
            base = fitted if coarse is fit else FittedStock.of(coarse, step, self._seed, PAIRS)
            peels, hindcasts = further.blind(progress.blind)
        tables["retrospective"] = refits.retrospective(
            peels, tables["history"], base.history_table()
        )
        tables["forecast"] = tables["skill"] = pd.DataFrame()
        if not (why_not := refits.why_no_forecast(real.history, peels)):
            tables["forecast"] = refits.forecast_table(peels[-1], tables["index"])
        if hindcasts or not why_not or (peels and not real.history.surveys):
            forecasts = pd.concat(
                [each.forecasts for each in hindcasts or peels], ignore_index=True
            )
            tables["skill"] = skill.skill_table(forecasts)
            if hindcasts:
                tables["hindcast"] = forecasts
        if requests.stations:
            ground = self._design.ground
            tables["predictions"] = prediction_table(fitted, ground, requests.stations, self._seed)
        checks = {
            "knots_of_checks": len(base.model.patches),
            "mohns_rho": refits.rho_by_region(tables["history"], tables["retrospective"]),
            "forecast_errors": refits.forecast_errors(tables["forecast"]),
            "why_no_forecast": why_not,
            "skill": skill.in_words(tables["skill"]),
            "unconverged_origins": [
                each.origin for each in hindcasts or peels if not each.converged
            ],
        }
        return fitted, tables, checks

    def carry_out(self, out: Path, console: Console, requests: Requests) -> Output:
        from spatialsim.report.pages import history_page

        started = time.perf_counter()
        real = self._real

        def say(text: str) -> None:
            console.print(f"{time.perf_counter() - started:4.0f} s  {self._stock}: {text}")

        # A misreading should be seen before the wait.
        for words in words_of(real.readings):
            console.print(f"Read {words}")
        workers = requests.workers or cores()
        progress = HistoryProgress(real, requests.origins, workers, say)
        fitted, tables, checks = self._checked(requests, workers, progress)
        productivity = tables["productivity"].set_index("quantity")
        landings = fitted.landings_t.sum(axis=0)
        yields = {
            "long_term_yield_t": productivity["value"]["catch_reference_t"],
            "mean_landings_t": landings.mean(),
            "highest_landings_t": landings.max(),
            "surplus_production_t": fitted.surplus_production_t(),
        }
        faults = soundness.faults(fitted)
        warnings = cautions.in_order(
            fitted, tables, faults=faults, yields=yields, rho=checks["mohns_rho"]
        )
        warnings = [*warnings_of(real.readings), *warnings]
        notes = [*real.notes, _yields_in_words(yields)]
        verdict = Verdict(converged=not faults, notes=notes, warnings=warnings)
        replace(self.stored(fitted), verdict=verdict).write(out / POSTERIOR)
        reference = self._reference
        summary = {
            "stock": self._stock,
            "converged": verdict.converged,
            "rounds": fitted.fit.rounds,
            "years": real.history.years,
            "stations": len(fitted.model.tows),
            "knots": len(fitted.model.patches),
            "fleet_selectivity": self._fleet_selectivity(fitted),
            **fitted.estimates(),
            "reference": "FMSY" if reference.basis == "msy" else f"F{reference.spr_percent:g}%",
            "productivity": productivity.to_dict("index"),
            "yields": yields,
            **checks,
            "notes": [*warnings, *notes, *filter(None, [checks["why_no_forecast"]])],
            "warnings": warnings,
            "readings": words_of(real.readings)
            + ([requests.stations.reading] if requests.stations else []),
        }
        progress.report("drawing the report")
        ground = self._design.ground
        corners = ground.mesh.nodes[ground.grid.triangles]
        drawings = history_page.write(out, summary, tables, corners, fitted.model.patches.of_place)
        summary["seconds"] = time.perf_counter() - started
        headline = [f"The fit {'converged' if verdict.converged else 'did NOT converge'}."]
        if requests.origins:
            headline += checks["skill"]
        return Output(out, summary, tables, headline, drawings)


def _prior_table(rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Changes are from the stated prior's, on the same knots and random numbers."""
    table = pd.DataFrame(rows)
    changes = table.filter(like="_change")
    stated = changes.iloc[len(table) // 2]
    return table.assign(**(changes / stated - 1))


def _yields_in_words(yields: dict[str, float]) -> str:
    return (
        "The long-term yield at the reference F is {long_term_yield_t:,.0f} t a year. The history "
        "landed {mean_landings_t:,.0f} t a year on average and {highest_landings_t:,.0f} t at "
        "most, and its mean surplus production was {surplus_production_t:,.0f} t."
    ).format(**yields)
