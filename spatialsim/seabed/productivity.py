"""What a fitted history hands on: its productivity, and its future under its own mean landings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.conditioning.history.draws import field_years
from spatialsim.conditioning.history.dynamics import AreaLandings, Dynamics, PatchRates, weighed
from spatialsim.conditioning.history.stored import FIELDS, StoredHistory
from spatialsim.conditioning.history.summary import interval
from spatialsim.conditioning.spacetime.threads import each
from spatialsim.scenario.management.procedure import Reference
from spatialsim.scenario.section import ALL
from spatialsim.seabed.setting import SeabedSetting
from spatialsim.seabed.stock.fitted import ReplicateHistory
from spatialsim.streams import Streams

FUTURE_YEARS = 20


def productivity_of(design: SeabedSetting, n: int, reference: Reference) -> dict[str, float]:
    """The numbers that advice rests on, as one replicate has them. Recruits are aged one."""
    species = design.species[n]
    references = design.true_references[n]
    area = design.ground.node_area
    levels = references.levels(reference)[ALL]
    unfished = species.unfished_table() @ area
    aged_one = unfished[1].sum()
    kg = unfished.sum(axis=0) * species.weight
    return {
        "natural_mortality_per_year": float(species.natural_mortality[: species.sizes].mean()),
        "effective_mortality_per_year": float(
            np.average(species.usual.natural_mortality, weights=kg)
        ),
        "unfished_recruits_millions": float(aged_one / 1e6),
        "ssb_unfished_t": float(references.unfished_ssb[-1]),
        "f_reference": levels.f,
        "ssb_reference_t": levels.ssb,
        "catch_reference_t": levels.catch,
    }


def _depletion(design: SeabedSetting, n: int) -> dict[str, float]:
    """The SSB of the history's first and last years, over the unfished."""
    shares = design.pasts[n].spawners_kg / 1000 / design.true_references[n].unfished_ssb[-1]
    return {
        "first_ssb_over_unfished": float(shares[0]),
        "last_ssb_over_unfished": float(shares[-1]),
    }


class ProductivityDraws:
    """A history's productivity, from the draws that a run's first replicates would have."""

    def __init__(
        self, design: SeabedSetting, stock: str, reference: Reference, seed: int, draws: int
    ) -> None:
        n = design.stocks.index(stock)
        self._seed = seed

        def draw(replicate: int) -> tuple[ReplicateHistory, dict[str, float]]:
            drawn = design.with_pasts(Streams(seed, replicate))
            past = drawn.pasts[n]
            growth = np.average(past.draw.growth, weights=past.history.stored.dynamics.area)
            return past, productivity_of(drawn, n, reference) | {
                "growth_factor": float(growth)
            } | _depletion(drawn, n)

        found = each(draw, range(1, draws + 1))
        self._pasts = [past for past, _ in found]
        self.draws = pd.DataFrame([numbers for _, numbers in found])

    def productivity_table(self) -> pd.DataFrame:
        """Medians and 90% intervals."""
        lower, value, upper = interval(self.draws.to_numpy())
        quantities = {"quantity": self.draws.columns}
        return pd.DataFrame(quantities | {"value": value, "lower": lower, "upper": upper})

    def _fields(self, name: str) -> Iterator[Array]:
        """Logs [patch, draw], year after year."""
        each_draws = [
            field_years(
                past.history.stored,
                getattr(past.later, name),
                Streams(self._seed, number)("outlook", name),
                state=past.last_field(name),
            )
            for number, past in enumerate(self._pasts)
        ]
        return map(np.column_stack, zip(*each_draws, strict=True))

    def future_table(self) -> pd.DataFrame:
        """The years ahead, on the fit's own patches, with the last year's gear. Biomass is on 1
        January."""
        pasts = self._pasts
        species = self._pasts[0].species
        stored = pasts[0].history.stored
        draws = [past.draw for past in pasts]
        dynamics = _as_last_fished(stored, species.weights.by_step)
        output = dynamics.area[:, None] * pasts[0].spawning_output
        landings = AreaLandings(stored.totals.mean(axis=1), stored.members)
        numbers = np.stack([draw.numbers[-1] for draw in draws], axis=1)
        efforts = np.stack([draw.rates.effort for draw in draws], axis=1)
        effort = np.median(efforts, axis=2)
        most_effort = efforts.max(axis=2)
        unfished = np.column_stack([p.unfished_factor * p.draw.mean_recruits for p in pasts])
        unfished_kg = np.array([past.unfished_spawners_kg for past in pasts])
        spawners = np.array([past.spawners_kg[-1] for past in pasts])
        last = PatchRates(*np.stack([draw.rates.in_year(-1) for draw in draws], axis=2))
        mortality = np.log([draw.mortality for draw in draws])
        fields = {name: self._fields(name) for name in FIELDS}
        rows = []
        for year in stored.years[-1] + 1 + np.arange(FUTURE_YEARS):
            january = dynamics.by_weight(numbers, year=0, step=0)
            biomass_t = dynamics.area @ weighed(january, dynamics.weight) / 1000
            relative = species.stock_recruit(spawners / unfished_kg)
            rates = last._replace(
                recruits=np.log(unfished * relative + 1e-300) + next(fields["recruitment"]),
                effort=np.minimum(effort, most_effort),
                mortality=mortality + next(fields["mortality"]),
                growth=np.log([draw.growth for draw in draws]).T,
                extra_deaths=np.zeros(effort.shape),
            )
            fished, effort = dynamics.year_landing(0, numbers, rates, landings)
            numbers = fished.numbers[-1]
            spawners = np.einsum("pdk,pk->d", fished.numbers[species.spawning_step], output)
            lower, median, upper = np.quantile(biomass_t, [0.05, 0.5, 0.95])
            rows.append(
                {"year": year, "biomass_t": median}
                | {"biomass_lower_t": lower, "biomass_upper_t": upper}
                | {"catch_t": landings.totals.sum() / 1000}
                | {"removed_t": np.median(dynamics.area @ fished.landings) / 1000}
            )
        return pd.DataFrame(rows)


def _as_last_fished(stored: StoredHistory, weight_factor: Array) -> Dynamics:
    """One usual year, in which each patch is open as it was when its area last had landings."""
    dynamics = stored.dynamics
    had_landings = stored.members.T @ stored.totals > 0
    last = dynamics.years - 1 - had_landings[:, ::-1].argmax(axis=1)
    return replace(
        dynamics,
        is_open=dynamics.is_open[last, :, np.arange(len(last))].T[None],
        landed=dynamics.landed[-1:],
        killed=dynamics.killed[-1:],
        gear_log_odds=dynamics.gear_log_odds[-1:],
        weight_factor=weight_factor[None],
    )
