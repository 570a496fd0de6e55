"""One history from its data to its files: the fit, its checks, the posterior and the report."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from rich.console import Console

from spatialsim.api.returned import Output
from spatialsim.conditioning.history import cautions, fits
from spatialsim.conditioning.history.refits import Refits, forecast_errors, mohns_rho
from spatialsim.conditioning.history.stages import fit_history
from spatialsim.conditioning.history.stored import StoredHistory, Verdict
from spatialsim.conditioning.history.summary import FittedStock
from spatialsim.conditioning.spacetime.threads import threads
from spatialsim.loop.processes import cores
from spatialsim.scenario.management.procedure import Reference
from spatialsim.seabed.design import SeabedDesign
from spatialsim.seabed.productivity import Outlook
from spatialsim.seabed.real_data import RealData

POSTERIOR = "posterior.npz"
TABLES = (
    "history",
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
)
OUTPUTS = (POSTERIOR, "report.html", "figures", *(f"{name}.csv" for name in TABLES))
DRAWS, DRAWS_IF_LARGE, DRAWS_FOR_A_PRIOR = 48, 32, 8  # of the productivity
LARGE_PATCH_YEARS = 10_000
MOST_THREADS = 4


class HistoryFit:
    """`reference` is the scenario's, for the reference points. The seed chooses only the draws."""

    def __init__(
        self, design: SeabedDesign, real: RealData, stock: str, reference: Reference, seed: int
    ) -> None:
        self._design, self._real, self._stock = design, real, stock
        self._reference, self._seed, self._n = reference, seed, design.stocks.index(stock)
        self._species = design.species[self._n]

    def stored(self, fitted: FittedStock) -> StoredHistory:
        real, given = self._real, self._design.histories.given[self._n]
        return fitted.stored(self._species.edges, real.stations, given)

    def outlook(self, stored: StoredHistory, draws: int) -> Outlook:
        design = self._design.with_history(self._stock, stored)
        return Outlook(design, self._stock, self._reference, self._seed, draws)

    def _prior_table(self, refits: Refits) -> pd.DataFrame:
        """Changes are from the stated prior's, on the same knots and random numbers."""
        rows = []
        for _, fitted in sorted({1.0: refits.base, **refits.priors}.items()):
            found = self.outlook(self.stored(fitted), DRAWS_FOR_A_PRIOR).draws.mean()
            rows.append(
                {
                    "prior_median": fitted.model.history.priors.field_sd.median,
                    "field_log_sd": np.exp(fitted.fit.hyper.values["mortality", "log_sd"]),
                    "converged": fitted.fit.converged,
                    "last_biomass_change": fitted.outcome.stock.biomass[:, -1, -1].mean(),
                    "mortality_change": found["effective_mortality_per_year"],
                    "recruits_change": found["unfished_recruits_millions"],
                    "ssb_unfished_change": found["ssb_unfished_t"],
                    "catch_reference_change": found["catch_reference_t"],
                }
            )
        table = pd.DataFrame(rows)
        changes = table.filter(like="_change")
        stated = changes.iloc[len(table) // 2]
        return table.assign(**(changes / stated - 1))

    def _tables(self, fitted: FittedStock, refits: Refits) -> dict[str, pd.DataFrame]:
        real, history = self._real, fitted.history_table()
        is_large = len(fitted.model.patches) * len(real.history.years) > LARGE_PATCH_YEARS
        outlook = self.outlook(self.stored(fitted), DRAWS_IF_LARGE if is_large else DRAWS)
        return {
            "history": history,
            "index": fits.index_table(fitted, fitted.fit.tows),
            "productivity": outlook.productivity_table(),
            "future": outlook.future_table(),
            "forecast": refits.forecast(real.places),
            "priors": self._prior_table(refits),
            "recruits": fitted.recruit_table(),
            "residuals": fits.station_table(fitted, real.places),
            "sizes": fits.size_table(fitted, real.stations),
            "sizes_by_area": fits.area_size_table(fitted, real.stations),
            "other_indices": fits.other_index_table(fitted),
            "landing_sizes": fits.landing_size_table(fitted),
            "retrospective": refits.retrospective(history),
        }

    def carry_out(self, out: Path, console: Console) -> Output:
        from spatialsim.report.pages import history_page

        started, real, step = time.perf_counter(), self._real, self._species.spawning_step

        def progress(text: str) -> None:
            console.print(f"{time.perf_counter() - started:4.0f} s  {self._stock}: {text}")

        with threads(min(cores(), MOST_THREADS)):
            coarse, fit = fit_history(real.history, real.knots, progress)
            progress("drawing from the posterior")
            fitted = FittedStock.of(fit, step, self._seed)
            progress("refitting without the last years' tows, and under other priors")
            refits = Refits.of(coarse, step, self._seed, cautions.suspects_removals(fitted))
            progress("working out the reference points, and the years ahead")
            tables = self._tables(fitted, refits)
        history, rho = tables["history"], mohns_rho(tables["history"], tables["retrospective"])
        warnings = [
            *cautions.of_convergence(fit),
            *cautions.of_landings(fitted, refits.removals_factor()),
            *cautions.of_levels(fitted),
            *cautions.of_the_surveys(fitted, tables["index"]),
            *cautions.of_the_indices(tables["other_indices"]),
            *cautions.of_the_forecast(tables["forecast"]),
            *cautions.of_the_past(rho),
            *cautions.of_the_future(
                history, tables["productivity"], tables["future"], tables["priors"]
            ),
        ]
        verdict = Verdict(fit.converged, real.notes, warnings)
        replace(self.stored(fitted), verdict=verdict).write(out / POSTERIOR)
        summary = {
            "stock": self._stock,
            "converged": fit.converged,
            "rounds": fit.rounds,
            "years": real.history.years,
            "stations": len(fit.tows),
            "knots": len(fitted.model.patches),
            "knots_of_checks": len(refits.base.model.patches),
            **fitted.estimates(),
            "reference": "FMSY"
            if self._reference.basis == "msy"
            else f"F{self._reference.spr_percent:g}%",
            "productivity": tables["productivity"].set_index("quantity").to_dict("index"),
            "mohns_rho": rho,
            "forecast_errors": forecast_errors(tables["forecast"]),
            "notes": [*warnings, *real.notes],
            "warnings": warnings,
            "readings": real.readings,
        }
        progress("drawing the report")
        ground = self._design.ground
        corners = ground.mesh.nodes[ground.grid.triangles]
        drawings = history_page.write(out, summary, tables, corners, fitted.model.patches.of_place)
        summary["seconds"] = time.perf_counter() - started
        verdict_in_words = f"The fit {'converged' if fit.converged else 'did NOT converge'}."
        return Output(out, summary, tables, [verdict_in_words], drawings)
