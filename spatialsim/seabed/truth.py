"""The true state of the seabed by year and region, from its records."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio, with_total
from spatialsim.biology.seasons import Geography, YearRates
from spatialsim.biology.stock import AgeStock, known_recruits
from spatialsim.data.fishery.records import FisheryData
from spatialsim.scenario.seabed.gear import Gear
from spatialsim.scenario.section import ALL
from spatialsim.seabed.fishery.fleet import SeabedFleet
from spatialsim.seabed.fishery.harvest import QUOTA
from spatialsim.seabed.sampling.chronicle import Chronicle
from spatialsim.seabed.sampling.record import FishingPulses, FleetYear, SeabedYear
from spatialsim.seabed.setting import SeabedSetting

RARE = 1e-6  # a size with less than this share of a region's animals does not set its full F


def _instantaneous(share: Array) -> Array:
    """−ln(1 − share), kept finite when everything is taken."""
    return np.asarray(-np.log1p(-np.minimum(share, 1 - 1e-9)))


def table(design: SeabedSetting, records: list[SeabedYear]) -> pd.DataFrame:
    """Biomass in tonnes, recruitment in thousands at age 1, and F per year."""
    index = pd.MultiIndex.from_product(
        [[record.year for record in records], design.stocks, (*design.ground.regions, ALL)],
        names=["year", "stock", "region"],
    )
    escapements = [record.escapement for record in records]
    by_stock = []
    for n, references in enumerate(design.true_references if records else []):
        climates = [references] * len(records)
        if design.follows_climate:
            climates = [references.in_climate_of(record.year) for record in records]
        by_stock.append(columns(design, n, records) | references.columns(escapements, climates))
    names = by_stock[0] if by_stock else ()
    stacked = {
        name: np.stack([stock[name] for stock in by_stock], axis=1).ravel() for name in names
    }
    return pd.DataFrame(stacked, index).reset_index()


def columns(design: SeabedSetting, n: int, records: list[SeabedYear]) -> dict[str, Array]:
    """One species' columns, as [year, region and then all]."""
    ground = design.ground
    species = design.species[n]
    fleets = [number for number, fleet in enumerate(design.fleets) if n in fleet.species]

    def of_years(value_of: Callable[[SeabedYear], Any]) -> Array:
        return with_total(np.array([value_of(record) for record in records]))

    def of_fleets(value_of: Callable[[FleetYear], Any], none: Array) -> Array:
        """The values [year, ...], summed over the fleets that catch it."""
        by_fleet = [[value_of(record.fleets[number]) for record in records] for number in fleets]
        return np.asarray(np.sum(by_fleet or [[none] * len(records)], axis=0))

    start = of_years(lambda record: record.start[:, n])
    start_kg = of_years(lambda record: record.start_kg[n])
    none = np.zeros(len(ground.regions))
    by_region = np.eye(len(ground.regions))[ground.region]
    landed_kg = of_fleets(lambda year: year.landed_kg[:, n].sum(axis=0), none)
    killed_kg = of_fleets(lambda year: year.killed_kg[:, n].sum(axis=0), none)
    by_triangle = of_fleets(lambda year: year.tows, 0 * ground.region)
    tows = with_total(by_triangle @ by_region)
    catch_kg = with_total(landed_kg)
    shortfall = of_fleets(lambda year: year.shortfall_kg[n], np.zeros(start.shape[-1]))
    exploitable = np.zeros((len(records), len(species.weight)))
    money = np.zeros((2, *tows.shape))
    days = np.zeros(tows.shape)
    for number in fleets:
        fleet = design.fleets[number]
        shares = [fleet.exploitable(record.year - design.years.first)[n] for record in records]
        exploitable = np.maximum(exploitable, shares)
        years = [record.fleets[number] for record in records]
        money += _money(fleet, years, n, by_region)
        time_in_tows = np.array([year.time_in_tows for year in years]) @ by_region
        days += with_total(time_in_tows) / (fleet.keys.tows_per_day or np.nan)
    f_at_age, f_at_size, f_exploitable = _fishing_mortality(records, n)
    revenue, cost = money
    return {
        "ssb": of_years(lambda record: record.spawners_kg[:, n].sum(axis=0)) / 1000,
        "recruitment": start[:, 1].sum(axis=1) / 1000,
        "catch": catch_kg / 1000,
        "f": f_at_size.max(axis=1),
        "biomass": start_kg.sum(axis=1) / 1000,
        "exploitable_biomass": np.einsum("yk,ykr->yr", exploitable, start_kg) / 1000,
        "f_exploitable": f_exploitable,
        "other_deaths": with_total(np.maximum(killed_kg - landed_kg, 0)) / 1000,
        "tows": tows.astype(np.int64),
        "swept_km2": with_total(by_triangle * ground.tow_area @ by_region) / 1e6,
        "cpue_kg_tow": ratio(catch_kg, tows),
        "depleted_share": of_years(lambda record: record.depleted_m2[n])
        / with_total(ground.by_region(ground.node_area)),
        "shortfall": np.column_stack([shortfall[:, :-1], shortfall.sum(axis=1)]) / 1000,
        "limit": np.array([_limits_by_region(design, r, n, fleets) for r in records], object),
        "f_by_age": f_at_age[:, 1:].max(axis=1),
        "revenue": revenue,
        "profit": revenue - cost,
        "ssb_unfished_dynamic": of_years(lambda record: record.unfished_ssb_kg[n]) / 1000,
        "days_at_sea": days,
        "survey_cost": of_years(lambda record: _survey_cost(design, record, n)),
    }


def _survey_cost(design: SeabedSetting, record: SeabedYear, n: int) -> Array:
    """The cost of the surveys [region]. A survey's species share its cost equally."""
    total = np.zeros(len(design.ground.regions))
    for number, cost in record.survey_costs.items():
        if n in (species := design.surveys[number].species):
            total += cost / len(species)
    return total


def parameters(design: SeabedSetting, n: int, data: FisheryData) -> dict[str, float]:
    """The true values that a fit to these data might estimate, under the fits' names for them.

    Selectivity in length has them. Catchability has one only where it is the gear's efficiency: for
    a survey of a whole region that fully selects the largest animals.
    """
    species = design.species[n]
    found = {}
    gears: dict[str, Gear | None] = {
        f"fleet.{f.name}": f.keys.catches.get(species.name) for f in design.fleets
    }
    gears |= {f"survey.{s.name}": s.keys.catches.get(species.name) for s in design.surveys}
    for kind, group in (("fleet", data.fleets), ("survey", data.surveys)):
        for series in group:
            sources = {name.partition(":")[0] for name in series.sources}
            gear = gears.get(f"{kind}.{series.gear}") if len(sources) == 1 else None
            if gear is None or series.gear_changes:
                continue
            curve = gear.curve_in(int(data.years[-1]))
            if curve and curve.l50_mm and curve.l95_mm and curve.falling_l50_mm is None:
                label = f"selectivity.{kind}.{series.name}"
                found[f"{label}.midpoint"] = curve.l50_mm
                found[f"{label}.width"] = (curve.l95_mm - curve.l50_mm) / np.log(19)
            covers_it = len(series.sources) == len(data.sources(series.region))
            is_flat_topped = species.selectivity(curve)[species.sizes - 1] > 0.99
            if kind == "survey" and series.efficiency and covers_it and is_flat_topped:
                found[f"catchability.{series.name}"] = gear.efficiency
    mortality = species.usual.natural_mortality[: species.sizes]
    if (
        np.ptp(mortality) < 0.01 * mortality.mean()
        and not species.climate.changes
        and species.mortality_factors is None
    ):
        found["natural_mortality"] = float(mortality.mean())
    return found


def whole_series(design: SeabedSetting, n: int, records: list[SeabedYear]) -> Array:
    """SSB, F and recruitment on the whole ground: [year, 3]."""
    found = columns(design, n, records)
    return np.column_stack([found[name][:, -1] for name in ("ssb", "f", "recruitment")])


def _fishing_mortality(records: list[SeabedYear], n: int) -> tuple[Array, Array, Array]:
    """F at age [year, age, region and then all], the same at size, and on the exploitable
    biomass."""
    ages, _, sizes, regions = records[0].start.shape
    by_fleet = [(year, each) for year, r in enumerate(records) for each in r.pulses.values()]
    years = [year for year, pulses in by_fleet for _ in range(len(pulses.before))]

    def of_pulses(value_of: Callable[[FishingPulses], Array], *shape: int) -> Array:
        none = np.zeros((0, *shape, regions))
        return with_total(np.concatenate([none, *(value_of(pulses) for _, pulses in by_fleet)]))

    def yearly(taken: Array, before: Array, counts: Array | bool = True) -> Array:
        f = np.zeros((len(records), *taken.shape[1:]))
        np.add.at(f, years, _instantaneous(ratio(taken, before, 0)) * counts)
        return f

    at_age = of_pulses(lambda pulses: pulses.before[:, :, n], ages)
    at_size = of_pulses(lambda pulses: pulses.before_by_size[:, n], sizes)
    exploitable_kg = of_pulses(lambda pulses: pulses.exploitable_kg[:, n])
    is_common = at_size > RARE * at_size.sum(axis=1, keepdims=True)
    return (
        yearly(of_pulses(lambda pulses: pulses.killed[:, :, n], ages), at_age),
        yearly(of_pulses(lambda pulses: pulses.killed_by_size[:, n], sizes), at_size, is_common),
        yearly(of_pulses(lambda pulses: pulses.landed_kg[:, n]), exploitable_kg),
    )


def _money(fleet: SeabedFleet, years: list[FleetYear], n: int, by_region: Array) -> Array:
    """Revenue and cost [2, year, region and then all]. A fleet's species share its costs by
    revenue. by_region: [triangle, region], one where the first lies in the second."""
    revenue = np.array([year.revenue for year in years])
    cost = np.array([year.time_in_tows for year in years]) * fleet.cost @ by_region
    share = ratio(revenue[:, n], revenue.sum(axis=1), 1 / len(fleet.species))
    return with_total(np.array([revenue[:, n], share * cost]))


def _limits_by_region(
    design: SeabedSetting, record: SeabedYear, n: int, fleets: list[int]
) -> list[str]:
    ended = [record.fleets[number].ended[n].tolist() for number in fleets]
    by_region = [{fleet[place] for fleet in ended} for place in range(len(design.ground.regions))]
    return [_limits(design, reasons) for reasons in (*by_region, set[str]().union(*ended))]


def _limits(design: SeabedSetting, ended: set[str]) -> str:
    """What stopped fishing short of the stock's own limit."""
    chokes = {f"{QUOTA} {n}": f"{QUOTA} of {name}" for n, name in enumerate(design.stocks)}
    return "; ".join(sorted({chokes.get(reason, reason) for reason in ended} - {"", QUOTA}))


def _fishing_at_age(design: SeabedSetting, n: int, inside: Array, record: SeabedYear) -> Array:
    """F, the numbers killed and the kg landed, in the regions that are `inside`:
    [3, fleet, region, age]."""
    ages = slice(1, design.species[n].ages + 1)
    f, killed, landed_kg = found = np.zeros((3, len(design.fleets), len(inside), ages.stop - 1))
    for fleet, pulses in record.pulses.items():
        dead = pulses.killed[:, ages, n] * inside
        all_dead = dead.sum(axis=2, keepdims=True)
        before = (pulses.before[:, ages, n] * inside).sum(axis=2, keepdims=True)
        rate = _instantaneous(ratio(all_dead, before, 0))
        f[fleet] = (rate * ratio(dead, all_dead, 0)).sum(axis=0).T
        killed[fleet] = dead.sum(axis=0).T
        landed_kg[fleet] = (record.fleets[fleet].landed_kg[ages, n] * inside).T
    return found


def age_stock(
    design: SeabedSetting, n: int, chronicle: Chronicle, now: Array, region: str
) -> AgeStock:
    """The ground, or one region, as a single stock with a fleet for each gear and region.

    Each fleet's catch weight is its landings over all that it kills, so that yields come out right.
    """
    species = design.species[n]
    regions = design.ground.regions
    records = chronicle.records
    inside = np.array([region in (name, ALL) for name in regions], float)
    fleets = [i for i, f in enumerate(design.fleets) if n in f.species]
    ages = slice(1, species.ages + 1)

    def by_year(name: str, value_of: Callable[[SeabedYear], Array]) -> Array:
        return chronicle.by_year((n, region, "true", name), value_of)

    start = by_year("start", lambda record: record.start[:, n] @ inside)
    spawning = by_year("spawning", lambda record: record.spawning[:, n] @ inside)
    spawners_kg = by_year("spawners", lambda record: record.spawners_kg[:, n] @ inside)
    fishing = by_year("fishing", partial(_fishing_at_age, design, n, inside))
    f, killed, landed = fishing.swapaxes(0, 1)
    usual = ratio(
        landed.sum(axis=(0, 2)),
        killed.sum(axis=(0, 2)),
        species.mean_at_age(start.sum(axis=0), species.weight),
    )
    weight = ratio(landed, killed, usual[:, None])

    def by_fleet(values: Array) -> Array:
        return values[:, fleets].reshape(len(records), -1, species.ages)

    if_absent = species.mean_at_age(spawning, species.maturity * species.weight)
    output = ratio(spawners_kg[:, ages], spawning[:, ages].sum(axis=2), if_absent)
    rates = YearRates(
        natural_mortality=species.mean_at_age(
            start, species.mortality_among(inside[design.ground.node_region])
        )[:, None, None],
        fishing_mortality=by_fleet(f),
        spawning_output=output[:, None, None],
        catch_weight=by_fleet(weight)[:, None],
        recruit_shares=np.ones((len(records), 1, 1)),
    )
    recruits = start[:, 1].sum(axis=1) / 1000
    numbers = (now[ages, n] @ inside).sum(axis=1) / 1000
    return AgeStock(
        geography=Geography.single(
            len(fleets) * len(regions), species.spawning_step / species.steps
        ),
        years=np.array([record.year for record in records]),
        rates=rates,
        recruits=recruits[:, None],
        ssb=spawners_kg.sum(axis=1, keepdims=True) / 1000,
        last_numbers=start[-1, ages].sum(axis=1)[None, None] / 1000,
        survivors=np.append(0, numbers[1:])[None, None],
        curve="mean",
        alpha=recruits.mean(keepdims=True),
        beta=np.zeros(1),
        outlook=known_recruits(numbers[:1], recruits.mean(keepdims=True)),
    )
