"""An area's data: the portions of the regions' series that fall in it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.fishery.records import Composition, Coverage, DataSeries, FisheryData, Logbook
from spatialsim.data.fishery.yearly import YEARLY, Yearly


@dataclass(frozen=True, eq=False)
class Portion(Yearly):
    """An area's portion of one series. share: [year], of its total; NaN where that is not known.
    For a survey, the sizes and the coverage are those of its stations in the area."""

    share: Array = field(metadata=YEARLY)
    sizes: Composition | None = None
    coverage: Coverage | None = None


class Portions(NamedTuple):
    """An area's portions, for all the years observed, from `first_year`.

    fleets, surveys: by name, for the series of the regions that the area cuts. A survey that does
    not reach the area has None. logbooks: with their blocks cut to the area. km2: the area's ground
    in each region. weight: kg [size], its animals' mean.
    """

    first_year: int
    fleets: Mapping[str, Portion]
    surveys: Mapping[str, Portion | None]
    logbooks: tuple[Logbook, ...]
    km2: Mapping[str, float]
    weight: Array


def _landings(series: DataSeries, share: Array) -> DataSeries:
    dead = series.dead and _landings(series.dead, share)
    return replace(series, total=share * series.total, dead=dead)


def _index(series: DataSeries, portion: Portion, years: slice) -> DataSeries:
    """What was dropped from the region's series is missing from the area's too."""
    assert portion.coverage and series.coverage
    sizes = None
    if series.sizes and portion.sizes:
        sizes = portion.sizes._take(years)
        kept = np.where(series.sizes.sampled[:, None], sizes.proportions, np.nan)
        sizes = replace(sizes, proportions=kept)
    coverage = replace(portion.coverage._take(years), efficiency=series.coverage.efficiency)
    return replace(
        series,
        total=portion.share[years] * series.total,
        log_sd=np.nan * series.log_sd,
        ages=None,
        sizes=sizes,
        coverage=coverage,
        efficiency=coverage.efficiency if coverage.is_covered.all() else None,
        km2=float(coverage.km2 @ coverage.is_covered),
    )


def cut_to(data: FisheryData, regions: Collection[str], portions: Portions | None) -> FisheryData:
    """Data before any pooling, with only what falls in an area that lies in these regions.

    The series keep their names, and a region that the area holds whole keeps its own. Without
    `portions` the area is made of whole regions.
    """
    fleets = [series for series in data.fleets if series.region in regions]
    surveys = [series for series in data.surveys if series.region in regions]
    data = replace(data, tags=None)
    if portions is None:
        return replace(data, fleets=tuple(fleets), surveys=tuple(surveys))
    start = int(data.years[0]) - portions.first_year
    years = slice(start, start + len(data.years))
    for n, series in enumerate(fleets):
        if series.name in portions.fleets:
            fleets[n] = _landings(series, portions.fleets[series.name].share[years])
    inside = []
    for series in surveys:
        if series.name not in portions.surveys:
            inside.append(series)
        elif portion := portions.surveys[series.name]:
            inside.append(_index(series, portion, years))
    return replace(
        data,
        fleets=tuple(fleets),
        surveys=tuple(inside),
        logbooks=tuple(logbook._take(years) for logbook in portions.logbooks),
        size_biology=data.size_biology and replace(data.size_biology, weight=portions.weight),
        region_km2=portions.km2,
    )
