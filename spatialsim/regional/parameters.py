"""The true values of the parameters that the age model can estimate, under its names for them.

A parameter has a true value only if it means the same in the fit as in the operating model. A
pooled survey's catchability has one if all its parts share it, and a pooled stock's recruitment
has a mean but no standard deviation.
"""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology import movement
from spatialsim.data.fishery.records import DataSeries, FisheryData
from spatialsim.regional.setting import RegionalSetting
from spatialsim.scenario.regional.model import RegionalSurvey, Sampled
from spatialsim.scenario.regional.movement import AgeCurve
from spatialsim.scenario.regional.stocks import Stock, Variation

Named = Iterator[tuple[str, float]]


def _if_constant(name: str, values: Array) -> Named:
    if values.size and np.allclose(values, values.flat[0], rtol=1e-9, atol=0):
        yield name, float(values.flat[0])


def _of_effects(label: str, variation: Variation | None) -> Named:
    if variation:
        yield f"sd.{label}", variation.innovation_sd
        yield f"year_correlation.{label}", variation.time_correlation
        yield f"age_correlation.{label}", variation.age_correlation or 0


def _of_one_series(design: RegionalSetting, n: int, series: DataSeries, label: str) -> Named:
    keys: Sampled = design.series[n][2]
    if isinstance(curve := keys.selectivity, AgeCurve):
        names = "a50", "width", "falling_a50", "falling_width"
        for name, value in zip(names, curve.parameters, strict=False):
            yield f"selectivity.{label}.{name}", value
    for age, by_year in enumerate(design.selectivity[:, n].T, start=1):
        yield from _if_constant(f"selectivity.{label}.age{age}", by_year)
    if isinstance(keys, RegionalSurvey):
        yield f"catchability.{series.name}", keys.catchability
    elif tagging := design.keys.tagging:
        rate = tagging.reporting_rate
        by_fleet = rate.get(design.series[n][1], 1) if isinstance(rate, dict) else rate
        yield f"reporting_rate.{series.name}", by_fleet


def _of_series(design: RegionalSetting, data: FisheryData, kind: str, series: DataSeries) -> Named:
    label = f"{kind.removesuffix('s')}.{series.name}"
    parts = [
        n
        for n, (group, name, _) in enumerate(design.series)
        if group == kind and name in series.sources
    ]
    each = [dict(_of_one_series(design, n, series, label)) for n in parts]
    # An index of part of a stock, or two of one region added up, has another catchability.
    covered = sorted(design.regions[design.series_regions[n]] for n in parts)
    covers_its_region = covered == sorted(data.sources(series.region))
    for name, value in each[0].items() if each else ():
        is_shared = all(other.get(name) == value for other in each)
        if is_shared and (covers_its_region or not name.startswith("catchability")):
            yield name, value
    if len(parts) == 1:
        keys = design.series[parts[0]][2]
        yield from _of_effects(f"selectivity.{label}", keys.selectivity_variation)
        if isinstance(keys, RegionalSurvey):
            yield from _of_effects(f"catchability.{series.name}", keys.catchability_variation)
        if keys.compositions != "multinomial":
            yield f"dispersion.{label}", keys.dispersion
        if keys.compositions == "logistic-normal-ar1":
            yield f"composition_correlation.{label}", keys.composition_correlation


def _of_one_stock(stock: Stock, alpha: float, beta: float) -> Named:
    if stock.recruitment.curve != "mean":
        yield from {"recruitment_alpha": alpha, "recruitment_beta": beta}.items()
    yield "recruitment_sd", stock.recruitment.innovation_sd
    yield "recruitment_correlation", stock.recruit_variation.time_correlation
    if variation := stock.numbers_variation:
        yield "numbers_sd", variation.innovation_sd
        yield "numbers_year_correlation", variation.time_correlation
        yield "numbers_age_correlation", variation.age_correlation or 0


def _of_recruitment(design: RegionalSetting, curves: Array, members: Mapping[str, float]) -> Named:
    """The true parameters of recruitment, of the stocks that settle in these shares of regions."""
    inside = np.array([members.get(region, 0) for region in design.regions])
    shares = design.recruit_shares @ inside
    stocks = list(design.keys.stocks.values())
    if stocks[0].recruitment.curve == "mean":
        yield from _if_constant("mean_recruitment", shares @ curves[:, 0])
    if len(present := np.flatnonzero(shares.any(axis=0))) == 1:
        is_whole = np.allclose(shares[:, present], 1)
        for name, value in _of_one_stock(stocks[present[0]], *curves[present[0]]):
            if is_whole or not name.endswith(("alpha", "beta")):
                yield name, value


def _of_mortality(design: RegionalSetting, members: Mapping[str, float], suffix: str) -> Named:
    inside = np.isin(design.regions, list(members))
    mortality = design.biology["natural_mortality_per_year"][:, :, inside]
    yield from _if_constant(f"natural_mortality{suffix}", mortality)
    for age in range(design.keys.ages):
        yield from _if_constant(f"natural_mortality{suffix}.age{age + 1}", mortality[..., age])
    given = design.keys.mortality_variation
    if isinstance(given, dict):
        given = given.get(next(iter(members))) if len(members) == 1 else None
    yield from _of_effects(f"natural_mortality{suffix}", given)


def _of_movement(design: RegionalSetting) -> Named:
    """A fit estimates the odds of moving against staying, or else the rate."""
    keys = design.keys.movement
    mean = design.movement
    if not (keys and mean) or keys.trend_per_year or mean.leaving.ndim > 5:
        return
    odds = np.exp(movement.link(mean.leaving, keys.timing == "simultaneous"))
    moves = mean.leaving > 0
    # Each axis is taken whole, or one place at a time.
    by_stock, by_season, by_age = (
        [("", slice(None)), *((f".{label}", slice(n, n + 1)) for n, label in enumerate(labels))]
        for labels in (
            design.keys.stocks,
            [f"season{n + 1}" for n in range(odds.shape[1])],
            [f"age{n + 1}" for n in range(odds.shape[2])],
        )
    )
    for start, end in np.argwhere(moves.any(axis=(0, 1, 2))).tolist():
        source = design.regions[start]
        to = design.regions[end]
        for stock, season, age in product(by_stock, by_season, by_age):
            index = stock[1], season[1], age[1], start, end
            name = f"movement.{source}.{to}{stock[0]}{season[0]}{age[0]}"
            yield from _if_constant(name, odds[index][moves[index]])
        variation = keys.variation_by_flow.get(source, {}).get(to, keys.variation)
        yield from _of_effects(f"movement.{source}.{to}", variation)


def true_parameters(design: RegionalSetting, curves: Array, data: FisheryData) -> dict[str, float]:
    """The true parameters, for a fit to these data. curves: [stock, α and β]."""
    whole: dict[str, float] = {}
    for region in data.regions:
        for name, share in data.sources(region).items():
            whole[name] = whole.get(name, 0) + share
    found = dict(_of_recruitment(design, curves, whole)) | dict(_of_mortality(design, whole, ""))
    for region in data.regions if len(data.regions) > 1 else ():
        members = data.sources(region)
        found |= {f"{name}.{region}": v for name, v in _of_recruitment(design, curves, members)}
        found |= dict(_of_mortality(design, members, f".{region}"))
    for kind, group in (("fleets", data.fleets), ("surveys", data.surveys)):
        for series in group:
            found |= dict(_of_series(design, data, kind, series))
    if all(data.sources(region) == {region: 1} for region in data.regions):
        found |= dict(_of_movement(design))
    return found
