"""The true state of the regions by year, from their records."""

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.biology import seasons
from spatialsim.regional.record import RegionalYear
from spatialsim.regional.reference_points import RegionalReferencePoints
from spatialsim.regional.setting import RegionalSetting
from spatialsim.scenario.section import ALL


def _catches(design: RegionalSetting, records: list[RegionalYear]) -> Array:
    """Tonnes: [year, g, fleet]."""
    fleets = len(design.keys.fleets)
    return np.array([(r.at_age[:, :fleets] * r.rates.catch_weight).sum(axis=-1) for r in records])


def _exploitable(design: RegionalSetting, numbers: Array) -> Array:
    """Tonnes [year, region] on 1 January, at the highest selectivity of that region's fleets."""
    years = len(numbers)
    places = design.geography.fleet_places
    selectivity = design.selectivity[:years, : len(places)]
    selectivity = ratio(selectivity, selectivity.max(axis=2, keepdims=True), 0)
    by_region = (selectivity[:, :, None] * places[..., None]).max(axis=1)
    tonnes = (numbers * design.biology["weight_kg"][:years]).sum(axis=1)
    return np.asarray((tonnes * by_region).sum(axis=2))


def table(
    design: RegionalSetting,
    records: list[RegionalYear],
    judges: list[RegionalReferencePoints],
    unfished_ssb: Array,
) -> pd.DataFrame:
    """All stocks together. In the region "all", F is summed over fleets, as in WHAM.

    `solve_error` is the largest relative miss of the catch-to-F solve, among fleets under the cap.
    judges: the reference points of each year. unfished_ssb: [year, region], of the replicate's
    unfished twin.
    """
    count = len(design.regions)
    fleets = len(design.keys.fleets)
    whole = np.eye(count, count + 1) + np.eye(1, count + 1, count)  # [region, region and then all]
    places = design.geography.fleet_places @ whole
    numbers = np.array([r.numbers for r in records])
    catch = _catches(design, records).sum(axis=1)
    quotas = np.array([np.full(fleets, np.nan) if r.quotas is None else r.quotas for r in records])
    closed = ~np.array([r.is_open[:fleets] for r in records]) & (quotas > 0)
    capped = np.array([r.f for r in records]) >= design.keys.max_f
    miss = np.abs(catch - quotas) / np.where(quotas > 0, quotas, 1) * ~(closed | capped)
    words = np.array(["", "closed", "max_f", "closed; max_f"], object)
    columns = {
        "ssb": np.array([r.ssb.sum(axis=0) for r in records]) @ whole,
        "recruitment": numbers[..., 0].sum(axis=1) @ whole,
        "catch": catch @ places,
        "f": (places.T @ np.array([r.rates.fishing_mortality for r in records])).max(axis=2),
        "biomass": (numbers * design.biology["weight_kg"][: len(records)]).sum(axis=(1, 3)) @ whole,
        "shortfall": np.where((closed | capped) & (quotas > catch), quotas - catch, 0) @ places,
        "limit": words[(closed @ places > 0) + 2 * (capped @ places > 0)],
        "solve_error": (miss[..., None] * places).max(axis=1),
    }
    if design.movement is not None:
        stays = seasons.staying(
            design.geography, seasons.stacked([record.rates for record in records])
        )
        columns["staying"] = np.column_stack([stays, stays.mean(axis=1)])
    for judge in dict.fromkeys(judges):
        years = [year for year, each in enumerate(judges) if each is judge]
        for name, values in judge.columns(records, design.years.history, years).items():
            columns.setdefault(name, np.empty((len(records), count + 1)))[years] = values
    prices, costs = np.transpose(
        [(f.price_per_kg, f.cost_per_f) for f in design.keys.fleets.values()]
    )
    columns["revenue"] = (1000 * catch * prices) @ places
    columns["profit"] = columns["revenue"] - (np.array([r.f for r in records]) * costs) @ places
    columns["ssb_unfished_dynamic"] = unfished_ssb @ whole
    columns["exploitable_biomass"] = _exploitable(design, numbers) @ whole
    names = {
        "year": np.repeat([record.year for record in records], count + 1),
        "stock": design.keys.name,
        "region": np.tile([*design.regions, ALL], len(records)),
    }
    return pd.DataFrame(names | {name: values.ravel() for name, values in columns.items()})


def by_stock(design: RegionalSetting, records: list[RegionalYear]) -> pd.DataFrame:
    """Under natal homing, each stock's own SSB, recruits and catch, wherever that is taken."""
    stocks = list(design.keys.stocks)
    return pd.DataFrame(
        {
            "year": np.repeat([record.year for record in records], len(stocks)),
            "stock": np.tile(stocks, len(records)),
            "ssb": np.ravel([record.ssb.sum(axis=1) for record in records]),
            "recruitment": np.ravel([record.recruits for record in records]),
            "catch": _catches(design, records).sum(axis=2).ravel(),
        }
    )
