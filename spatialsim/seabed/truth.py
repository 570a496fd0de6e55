"""The true state of the seabed by year and region, from its records."""

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio, with_total
from spatialsim.biology.seasons import Geography, Rates
from spatialsim.biology.stock import AgeStock, known_recruits
from spatialsim.scenario.section import ALL
from spatialsim.seabed.fishery.fleet import Fleet
from spatialsim.seabed.fishery.harvest import QUOTA
from spatialsim.seabed.sampling.record import FleetYear, YearRecord
from spatialsim.seabed.setting import SeabedSetting

RARE = 1e-6  # a size with less than this share of a region's animals does not set its full F


def _instantaneous(share: Array) -> Array:
    """−ln(1 − share), kept finite when everything is taken."""
    return np.asarray(-np.log1p(-np.minimum(share, 1 - 1e-9)))


def table(design: SeabedSetting, records: list[YearRecord]) -> pd.DataFrame:
    """Biomass in tonnes, recruitment in thousands at age 1, and F per year."""
    regions = (*design.ground.regions, ALL)
    parts = [year_of(design, n, record) for record in records for n in range(len(design.stocks))]
    index = pd.MultiIndex.from_product(
        [[record.year for record in records], design.stocks, regions],
        names=["year", "stock", "region"],
    )
    columns = {name: np.concatenate([part[name] for part in parts]) for name in (parts or [{}])[0]}
    escapements = [record.escapement for record in records]
    measures = [yardstick.columns(escapements) for yardstick in design.yardsticks if records]
    for name in measures[0] if measures else ():
        columns[name] = np.stack([own[name] for own in measures], axis=1).ravel()
    return pd.DataFrame(columns, index).reset_index()


def year_of(design: SeabedSetting, n: int, record: YearRecord) -> dict[str, Array]:
    """One species' columns [region and then all]."""
    if n not in record.columns:
        record.columns[n] = _columns(design, n, record)
    return record.columns[n]


def _columns(design: SeabedSetting, n: int, record: YearRecord) -> dict[str, Array]:
    ground, species = design.ground, design.species[n]
    start, spawning = with_total(record.start[:, n]), with_total(record.spawning[:, n])
    assert record.depleted_m2 is not None
    zero = 0 * start[0, 0]
    fishing = [(f, y) for f, y in zip(design.fleets, record.fleets, strict=True) if n in f.species]
    tows = sum((year.tows for _, year in fishing), 0 * ground.region)
    tows, swept = (
        with_total(np.bincount(ground.region, tows * each)) for each in (1, ground.grid.areas)
    )
    catch = sum((with_total(species.weight @ y.landed[:, n].sum(axis=0)) for _, y in fishing), zero)
    years_fished = record.year - design.years.first
    exploitable = np.max(
        [fleet.exploitable(years_fished)[n] for fleet, _ in fishing] or [0 * species.weight], axis=0
    )
    f_at_age, f_at_size, f_exploitable = 0 * start[:, 0], 0 * start[0], zero
    for pulse in record.pulses:
        killed, before = with_total(pulse.killed_by_size[n]), with_total(pulse.before_by_size[n])
        common = before > RARE * before.sum(axis=0)
        f_at_size = f_at_size + _instantaneous(ratio(killed, before, 0)) * common
        killed, before = with_total(pulse.killed[:, n]), with_total(pulse.before[:, n])
        landed, present = with_total(pulse.landed_kg[n]), with_total(pulse.exploitable_kg[n])
        f_at_age = f_at_age + _instantaneous(ratio(killed, before, 0))
        f_exploitable = f_exploitable + _instantaneous(ratio(landed, present, 0))
    other_deaths = sum(
        (np.maximum(year.killed[:, n] - year.landed[:, n], 0) for _, year in fishing),
        0 * record.start[:, n],
    )
    shortfall = sum((year.shortfall_kg[n] for _, year in fishing), zero)
    ended = np.array([year.ended[n] for _, year in fishing]).reshape(-1, len(zero))
    revenue, cost = sum((_money(design, *own, n) for own in fishing), np.array([zero, zero]))
    return {
        "ssb": (species.maturity * species.weight) @ spawning.sum(axis=0) / 1000,
        "recruitment": start[1].sum(axis=0) / 1000,
        "catch": catch / 1000,
        "f": f_at_size.max(axis=0),
        "biomass": species.weight @ start.sum(axis=0) / 1000,
        "exploitable_biomass": (exploitable * species.weight) @ start.sum(axis=0) / 1000,
        "f_exploitable": f_exploitable,
        "other_deaths": with_total(species.weight @ other_deaths.sum(axis=0)) / 1000,
        "tows": tows.astype(np.int64),
        "swept_km2": swept / 1e6,
        "cpue_kg_tow": ratio(catch, tows),
        "depleted_share": with_total(record.depleted_m2[n])
        / with_total(ground.by_region(ground.node_area)),
        "shortfall": np.append(shortfall[:-1], shortfall.sum()) / 1000,
        "limit": np.array(
            [_limits(design, part) for part in (*ended.T[:-1], ended.ravel())], object
        ),
        "f_by_age": f_at_age[1:].max(axis=0),
        "revenue": revenue,
        "profit": revenue - cost,
        "ssb_unfished_dynamic": with_total(record.unfished_ssb_kg[n]) / 1000,
    }


def _money(design: SeabedSetting, fleet: Fleet, year: FleetYear, n: int) -> Array:
    """Revenue and cost [2, region and then all]. A fleet's species share its costs by revenue."""
    revenue = np.einsum("askr,sk->sr", year.landed, fleet.weight * fleet.price)
    cost = np.bincount(design.ground.region, year.tows * fleet.cost)
    share = ratio(revenue[n], revenue.sum(axis=0), 1 / len(fleet.species))
    return with_total(np.array([revenue[n], share * cost]))


def _limits(design: SeabedSetting, ended: Array) -> str:
    """What stopped fishing short of the stock's own limit."""
    chokes = {f"{QUOTA} {n}": f"{QUOTA} of {name}" for n, name in enumerate(design.stocks)}
    return "; ".join(sorted({chokes.get(reason, reason) for reason in ended} - {"", QUOTA}))


def age_stock(
    design: SeabedSetting, n: int, records: list[YearRecord], now: Array, region: str
) -> AgeStock:
    """The ground, or one region, as a single stock with a fleet for each gear and region.

    Each fleet's catch weight is its landings over all that it kills, so that yields come out right.
    """
    species, regions = design.species[n], design.ground.regions
    inside = np.array([region in (name, ALL) for name in regions], float)
    fleets, ages = (
        [i for i, f in enumerate(design.fleets) if n in f.species],
        slice(1, species.ages + 1),
    )
    start = np.array([record.start[:, n] @ inside for record in records])
    spawning = np.array([record.spawning[:, n] @ inside for record in records])
    f, killed, landed = np.zeros((3, len(records), len(design.fleets), len(regions), species.ages))
    for year, record in enumerate(records):
        for pulse in record.pulses:
            dead = pulse.killed[ages, n].T * inside[:, None]
            rate = _instantaneous(ratio(dead.sum(axis=0), pulse.before[ages, n] @ inside, 0))
            f[year, pulse.fleet] += rate * ratio(dead, dead.sum(axis=0), 0)
            killed[year, pulse.fleet] += dead
        for fleet in fleets:
            kg = np.einsum("akr,k->ra", record.fleets[fleet].landed[ages, n], species.weight)
            landed[year, fleet] = kg * inside[:, None]
    usual = ratio(
        landed.sum(axis=(0, 2)),
        killed.sum(axis=(0, 2)),
        species.mean_at_age(start.sum(axis=0), species.weight),
    )
    weight = ratio(landed, killed, usual[:, None])

    def by_fleet(values: Array) -> Array:
        return values[:, fleets].reshape(len(records), -1, species.ages)

    output = species.maturity * species.weight
    rates = Rates(
        natural_mortality=species.mean_at_age(start, species.usual_mortality)[:, None, None],
        fishing_mortality=by_fleet(f),
        spawning_output=species.mean_at_age(spawning, output)[:, None, None],
        catch_weight=by_fleet(weight)[:, None],
        recruit_shares=np.ones((len(records), 1, 1)),
    )
    recruits, numbers = start[:, 1].sum(axis=1) / 1000, (now[ages, n] @ inside).sum(axis=1) / 1000
    return AgeStock(
        geography=Geography.single(
            len(fleets) * len(regions), species.spawning_step / species.steps
        ),
        years=np.array([record.year for record in records]),
        rates=rates,
        recruits=recruits[:, None],
        ssb=(spawning.sum(axis=1) @ output)[:, None] / 1000,
        last_numbers=start[-1, ages].sum(axis=1)[None, None] / 1000,
        survivors=np.append(0, numbers[1:])[None, None],
        curve="mean",
        alpha=recruits.mean(keepdims=True),
        beta=np.zeros(1),
        outlook=known_recruits(numbers[:1], recruits.mean(keepdims=True)),
    )
