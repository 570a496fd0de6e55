"""The limits that objectives set, as lines for the plots of a stock's course."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.report.metrics import performance
from spatialsim.scenario.management.judging import BELOW_LIMIT, TERMS, Metrics, Objective

Series = dict[str, Array]


class Limit(NamedTuple):
    """An objective's line on the plot of one quantity in one unit. values: [year], the median over
    the replicates."""

    objective: str
    quantity: str
    unit: int
    values: Array


def _levels(objective: Objective, series: Series, keys: Metrics) -> Iterator[tuple[str, Array]]:
    """Quantities, each with a level [replicate, procedure, unit, year]."""
    metric = objective.metric
    ones = np.ones(series["ssb"].shape)
    bounds = [bound for bound in (objective.at_least, objective.at_most) if bound is not None]
    quantity, _, term = metric.rpartition("_")
    if objective.limit_t:
        yield objective.of, objective.limit_t * ones
    elif term in TERMS and quantity in series:
        yield from ((quantity, bound * ones) for bound in bounds)
    elif metric.startswith(("p_overfished", "overfished_degree")):
        yield "ssb", keys.overfished_below * performance.reference_ssb(series, keys)
    elif metric in ("p_rebuilt", "years_to_rebuild"):
        yield "ssb", performance.rebuilding_target(series, keys)
    elif metric == "p_below_reference":
        yield "ssb", performance.reference_ssb(series, keys)
    elif quantity == "ssb_ratio":
        yield from (("ssb", bound * performance.reference_ssb(series, keys)) for bound in bounds)
    elif metric.startswith(("p_overfishing", "overfishing_degree")) and "spr" in series:
        yield "spr", series["spr_reference"]
    elif (unfished := series.get(performance.unfished_column(keys))) is not None:
        if metric.startswith(BELOW_LIMIT):
            yield "ssb", keys.limit_share_of_unfished * unfished
        elif quantity == "ssb_over_unfished":
            yield from (("ssb", bound * unfished) for bound in bounds)


def limits_of(
    objectives: dict[str, Objective], series: Series, units: list[tuple[str, str]], keys: Metrics
) -> list[Limit]:
    return [
        Limit(name, quantity, unit, np.median(level[:, 0, unit], axis=0))
        for name, objective in objectives.items()
        for quantity, level in _levels(objective, series, keys)
        for unit, (stock, region) in enumerate(units)
        if region == objective.region and objective.stock in (None, stock)
    ]
