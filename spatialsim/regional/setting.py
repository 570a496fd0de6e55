"""The parts of a regional scenario that all its replicates share."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology.ageing import ageing_matrix
from spatialsim.biology.at_length import share_at_length
from spatialsim.biology.movement import (
    MeanMovement,
    at_ages,
    matrices,
    mean_movement,
    varying_flows,
)
from spatialsim.biology.seasons import Geography
from spatialsim.data.fishery.records import log_sd_from_cv
from spatialsim.data.tables.table import read_table
from spatialsim.errors import InputError, require_known
from spatialsim.regional import schedules
from spatialsim.regional.past_effects import read_effects
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.regional.model import Sampled
from spatialsim.scenario.regional.movement import flow_name, season_lengths
from spatialsim.scenario.regional.stocks import Variation
from spatialsim.scenario.root import Scenario
from spatialsim.scenario.seabed.species import Curve

MOST_BYTES = 16e9


class VaryingFlow(NamedTuple):
    """A flow of movement that varies at random. place: an index into movement [g, t, a, from, to].
    stream: the key of its random numbers."""

    variation: Variation
    place: tuple[slice | int, ...]
    stream: tuple[str, ...]


class RegionalSetting:
    """Mean rates by year. Arrays run one year past the end, for the last 1 January. Series are the
    fleets and then the surveys. Messages name keys from inside the `regional` table."""

    def __init__(self, scenario: Scenario, files: Files) -> None:
        assert scenario.regional
        keys = self.keys = scenario.regional
        self.years = scenario.years
        self.span = scenario.years.total + 1
        self.stocks = (keys.name,)
        self.closures = keys.closures
        self.warnings: list[str] = []
        self.is_deterministic = scenario.metrics.reference_points == "deterministic"
        self.follows_climate = scenario.metrics.climate == "current"
        self.regions = tuple(keys.regions)
        self.geography = self._geography()
        self.regions_in_full_f = len(set(self.geography.fleet_regions))
        if self._bytes() > MOST_BYTES:
            raise InputError(
                f"regions: with these years, seasons, stocks and ages a replicate needs "
                f"{self._bytes() / 1e9:,.0f} GB, and the limit is {MOST_BYTES / 1e9:.0f}; use fewer"
            )
        self.biology = schedules.biology(keys, self.geography, self.span)
        self.recruit_shares = self._recruit_shares()
        self.series: list[tuple[str, str, Sampled]] = [
            *(("fleets", name, fleet) for name, fleet in keys.fleets.items()),
            *(("surveys", name, survey) for name, survey in keys.surveys.items()),
        ]
        self.series_regions = [
            self.regions.index(keys.region_of(name, series_keys))
            for _, name, series_keys in self.series
        ]
        self.selectivity = np.stack([self._selectivity(n) for n in range(len(self.series))], axis=1)
        self.sample_size = np.column_stack(
            [
                schedules.by_year(np.array(series.sample_size), self.span)
                for _, _, series in self.series
            ]
        )
        self.weight = self.biology["weight_kg"][
            :, :, self.series_regions
        ].copy()  # [year, g, series, a]
        self.log_sd = np.zeros((self.span, len(self.series)))
        for n, (kind, name, series_keys) in enumerate(self.series):
            if series_keys.weight_kg is not None:
                self.weight[:, :, n] = self._by_age(
                    f"{kind}.{name}.weight_kg", series_keys.weight_kg
                )[:, None]
            self.log_sd[:, n] = (
                log_sd_from_cv(schedules.by_year(series_keys.cv, self.span))
                if series_keys.log_sd is None
                else series_keys.log_sd
            )
        self.ageing = ageing_matrix(keys.ageing_error, keys.ages)
        self.movement = self._movement(files)
        self.varying_flows = self._varying_flows()
        self.deviations = self._deviations(files)
        self.past_effects = {}
        if keys.effects:
            path = files.find(keys.effects, "effects")
            self.past_effects = read_effects(
                path, keys, list(self.varying_flows), self.years.first, self.span
            )
        self._check()

    def _by_age(self, key: str, given: object) -> Array:
        return schedules.by_year_and_age(key, given, self.span, self.keys.ages)  # type: ignore[arg-type]

    def _selectivity(self, n: int) -> Array:
        """A series' selectivity [year, age]. A curve in length takes the lengths of the stock that
        spawns there."""
        (kind, name, series) = self.series[n]
        region = self.series_regions[n]
        key = f"{kind}.{name}.selectivity"
        if not isinstance(series.selectivity, Curve):
            return self._by_age(key, series.selectivity)
        lengths = schedules.lengths_mm(self.keys, self.geography)
        at_home = lengths[self.geography.home_groups[region], region]
        selected = share_at_length(series.selectivity, schedules.require_lengths(key, at_home))
        return np.tile(selected / selected.max(), (self.span, 1))

    def _geography(self) -> Geography:
        keys = self.keys
        lengths = season_lengths(self.keys.seasons)
        apart = keys.population == "natal-homing"
        return Geography(
            regions=len(keys.regions),
            stock_groups=tuple(n * apart for n in range(len(keys.stocks))),
            spawning_regions=tuple(
                tuple(map(keys.regions.index, keys.homes(name))) for name in keys.stocks
            ),
            fleet_regions=tuple(
                keys.regions.index(keys.region_of(name, fleet))
                for name, fleet in keys.fleets.items()
            ),
            fleet_seasons=tuple(
                tuple(t + 1 in (fleet.seasons or [t + 1]) for t in range(len(lengths)))
                for fleet in keys.fleets.values()
            ),
            season_lengths=lengths,
            spawning_time=keys.spawning_time,
            strays_spawn=bool(keys.movement and keys.movement.strays_spawn),
        )

    def _recruit_shares(self) -> Array:
        """The shares of the recruits [year, s, r]."""
        shares = np.tile(self.geography.homes.sum(axis=1), (self.span, 1, 1))
        for n, (name, stock) in enumerate(self.keys.stocks.items()):
            for region in range(len(self.regions)) if stock.recruit_shares else ():
                given = (stock.recruit_shares or {}).get(self.regions[region], 0)
                shares[:, n, region] = schedules.by_year(given, self.span)
            if not shares[:, n].any(axis=1).all():
                raise InputError(
                    f"stocks.{name}.recruit_shares: are all zero in some year; make one positive"
                )
        return np.asarray(shares / shares.sum(axis=2, keepdims=True))

    def _movement(self, files: Files) -> MeanMovement | None:
        keys = self.keys.movement
        count = len(self.regions)
        if self.keys.population == "panmictic" and count > 1:
            leaving = self.recruit_shares[:, None, None, None] * (1 - np.eye(count))
            shape = self.span, 1, len(self.geography.season_lengths), self.keys.ages, count, count
            return MeanMovement(np.broadcast_to(leaving, shape), None)
        if keys is None:
            return None
        place = (
            self.geography,
            self.regions,
            tuple(self.keys.stocks),
            self.keys.ages,
            self.keys.population == "natal-homing",
        )
        mean = mean_movement(keys, *place)
        if keys.table is None:
            return mean
        if keys.table_optional and not files.look_for(keys.table):
            self.warnings.append(
                f"{keys.table} was not found, so the scenario's own rates are used"
            )
            return mean
        table = read_table(
            files.find(keys.table, "movement.table"), ["from_area"], ["year"], ["age"]
        )
        years = table.integers("year") - self.years.first
        ages = table.integers("age") - 1
        origins = np.array(table.text("from_area"))
        table.require(np.isin(origins, self.regions), "from_area", "is not a region; correct it")
        table.require(
            (years >= 0) & (years < 10 * self.span),
            "year",
            "is outside the scenario's years; correct it",
        )
        table.require(
            (ages >= 0) & (ages < self.keys.ages), "age", f"should be from 1 to {self.keys.ages}"
        )
        rows = np.column_stack([table.numbers(f"to_{region}") for region in self.regions])
        usable = (rows >= 0).all(axis=1) & (
            (np.abs(rows.sum(axis=1) - 1) < 0.01) | (keys.timing == "simultaneous")
        )
        table.require(
            usable, "from_area", "has rates that are negative or do not sum to 1; correct them"
        )
        rates = np.full((years.max() + 1, self.keys.ages, count, count), np.nan)
        rates[years, ages, [self.regions.index(origin) for origin in origins]] = rows
        if np.isnan(rates).any() or len(rows) != rates[..., 0].size:
            raise InputError(
                f"movement.table: {table.path} needs one row for each region, year and age"
            )
        if keys.timing != "simultaneous":
            rates /= rates.sum(axis=-1, keepdims=True)
        plain = keys.model_copy(
            update={"preset": "everywhere", "rate": 0.5, "rates": {}, "flows": [], "by_age": None}
        )
        moving = mean_movement(plain, *place).leaving > 0
        return mean._replace(leaving=schedules.by_year(rates, self.span)[:, None, None] * moving)

    def _varying_flows(self) -> dict[str, VaryingFlow]:
        """The series of random effects on movement, by their names in a table of effects."""
        keys = self.keys.movement
        found = {}
        if not (keys and self.movement):
            return {}
        if keys.variation_by and not (keys.variation or keys.variation_by_flow):
            raise InputError("movement.variation: missing; variation_by needs it")
        for group, season, start, end in varying_flows(
            self.movement, keys.variation_by, "movement.variation_by"
        ):
            source = self.regions[start]
            to = self.regions[end]
            stock = list(self.keys.stocks)[group] if group >= 0 else None
            name = flow_name(source, to, stock, season)
            if variation := keys.variation_by_flow.get(source, {}).get(to, keys.variation):
                when = [slice(None) if n < 0 else slice(n, n + 1) for n in (group, season)]
                stream = (name,) if keys.variation_by else (source, to)
                found[name] = VaryingFlow(variation, (*when, slice(None), start, end), stream)
        return found

    def _deviations(self, files: Files) -> Array | None:
        """The deviations of numbers [year, g, r, a], NaN where they are not given."""
        if self.keys.deviations is None:
            return None
        columns = "stock", "region", "year", "age", "deviation"
        table = read_table(
            files.find(self.keys.deviations, "deviations"), *([name] for name in columns)
        )
        stocks = list(self.keys.stocks)
        regions = list(self.regions)
        for column, known in (("stock", stocks), ("region", regions)):
            table.require(
                np.isin(table.text(column), known),
                column,
                f"is not one of {', '.join(known)}; correct it",
            )
        years = table.integers("year") - self.years.first
        ages = table.integers("age") - 1
        table.require(
            years >= 0, "year", f"is before the first year, {self.years.first}; correct it"
        )
        table.require(
            (ages >= 0) & (ages < self.keys.ages), "age", f"should be from 1 to {self.keys.ages}"
        )
        given = np.full(
            (max(years.max() + 1, self.span), *self.biology["maturity"].shape[1:]), np.nan
        )
        groups = [self.geography.stock_groups[stocks.index(name)] for name in table.text("stock")]
        given[years, groups, list(map(regions.index, table.text("region"))), ages] = table.numbers(
            "deviation"
        )
        return given[: self.span]

    def first_movement(self) -> tuple[Array | None, Array | None]:
        """The first year's mean movement, as `Rates` holds it."""
        if self.movement is None:
            return None, None
        leaving = self.movement.leaving
        keys = self.keys.movement
        first = self.movement._replace(leaving=leaving[0] if leaving.ndim > 5 else leaving)
        return matrices(first, 0.0, bool(keys and keys.timing == "simultaneous"))

    def link_units(self, process: str) -> list[str]:
        """What a covariate's link may name, in the order of the process's units."""
        names = {"recruitment": tuple(self.keys.stocks), "catchability": tuple(self.keys.surveys)}
        return list(names.get(process, self.regions))

    def _check(self) -> None:
        schedules.require_growth_is_used(self.keys, self.geography)
        for number, closure in enumerate(self.closures, start=1):
            self.check_closure(closure, f"closures[{number}].")
        for name, fleet in self.keys.fleets.items():
            if isinstance(fleet.history_f, list) and len(fleet.history_f) != self.years.history:
                raise InputError(
                    f"fleets.{name}.history_f: has {len(fleet.history_f)} values; "
                    f"give {self.years.history}, as in years.history"
                )
        for name, stock in self.keys.stocks.items():
            given = stock.first_numbers
            for numbers in given.values() if isinstance(given, dict) else [given or 0]:
                at_ages(f"stocks.{name}.first_numbers", numbers, self.keys.ages)
        for name, covariate in self.keys.covariates.items():
            for link in covariate.links:
                require_known(
                    f"covariates.{name}.links", link.only or [], self.link_units(link.to), "name"
                )
                if link.to == "movement" and self.keys.movement is None:
                    raise InputError(
                        f"covariates.{name}.links: there is no movement; add it, or remove the link"
                    )

    def check_closure(self, closure: Closure, key: str = "") -> None:
        require_known(f"{key}areas", closure.areas, self.regions, "region")
        names = [
            name
            for fleet, fleet_keys in self.keys.fleets.items()
            for name in (fleet, fleet_keys.gear)
            if name
        ]
        require_known(f"{key}fleets", closure.fleets or [], dict.fromkeys(names), "fleet")
        if len(set(closure.months)) < 12:
            raise InputError(
                f"{key}months: regions close for whole years; give the fleets seasons in its place"
            )

    def _bytes(self) -> float:
        geography = self.geography
        values = (
            self.span
            * geography.groups
            * len(geography.season_lengths)
            * self.keys.ages
            * geography.regions**2
        )
        return 4 * 8 * values
