"""A history's data beside what the fit expects of them, as tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.history.catches import expected_kg, own_stations
from spatialsim.conditioning.history.stored import RealStations
from spatialsim.conditioning.history.summary import T_KM2, FittedStock
from spatialsim.data.fishery.records import cv_from_log_sd

ELSEWHERE = "elsewhere"


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def index_table(fitted: FittedStock) -> pd.DataFrame:
    """Each survey's yearly catch for the area that it swept, and the fit's at the same tows,
    without the error that they share."""
    tables = []
    for number, stations in enumerate(fitted.model.surveys):
        where = own_stations(fitted, number)
        in_year = 1.0 * (where.year == stations.years[:, None])
        count = in_year.sum(axis=1)
        swept = in_year @ where.area
        caught = in_year @ stations.kg
        departures = stations.kg - (caught / swept) @ in_year * where.area
        variance = ratio(in_year @ departures**2 * count, count - 1, caught**2)
        density = expected_kg(fitted, number, where) @ in_year.T / swept
        columns = {
            "year": fitted.model.history.years[stations.years],
            "tows": count.astype(int),
            "observed_t_km2": T_KM2 * caught / swept,
            "observed_cv": ratio(np.sqrt(variance), caught, 1),
            "fitted_t_km2": T_KM2 * density.mean(axis=0),
            "fitted_log_sd": np.log(density + 1e-300).std(axis=0),
            "survey": stations.survey.name,
        }
        tables.append(pd.DataFrame(columns))
    return _joined(tables)


def station_table(fitted: FittedStock, places: Array) -> pd.DataFrame:
    """Each station's observed and expected catch. places: [station, xy], m, of each survey in
    turn."""
    tables = []
    for number, stations in enumerate(fitted.model.surveys):
        where = own_stations(fitted, number)
        expected = expected_kg(fitted, number, where).mean(axis=0)
        small = stations.groups.worth.min()
        columns = {
            "year": fitted.model.history.years[where.year],
            "observed_kg": stations.kg,
            "expected_kg": expected,
            "residual": 2 * (stations.kg - expected) / (stations.kg + expected + small),
            "survey": stations.survey.name,
        }
        tables.append(pd.DataFrame(columns))
    if not tables:
        return pd.DataFrame()
    table = _joined(tables)
    table.insert(1, "x_m", places[:, 0])
    table.insert(2, "y_m", places[:, 1])
    return table


def size_table(
    fitted: FittedStock, stations: Sequence[RealStations], places: Array | None = None
) -> pd.DataFrame:
    """Numbers in each survey's measured tows, by year; in some places (a mask), or else in all."""
    history = fitted.model.history
    lengths = history.biology.lengths_mm
    tables = []
    for number, (real, survey) in enumerate(zip(stations, fitted.model.surveys, strict=True)):
        year = survey.survey.catches.year
        expected = fitted.maps.surveyed[number, survey.patch, year] * real.area[:, None]
        is_measured = real.counts.any(axis=1)
        is_known = is_measured | (real.total == 0)
        if places is not None:
            is_known &= places[real.place]
        years = np.unique(year[is_known & is_measured])
        in_year = (year == years[:, None]) & is_known
        columns = {
            "year": np.repeat(history.years[years], len(lengths)),
            "length_mm": np.tile(lengths, len(years)),
            "observed": (in_year @ real.counts).ravel(),
            "expected": (in_year @ expected).ravel(),
            "survey": survey.survey.name,
        }
        tables.append(pd.DataFrame(columns))
    return _joined(tables)


def _areas(fitted: FittedStock) -> Mapping[str, Array]:
    """The areas that grow in their own ways, or else the regions, as masks [place]."""
    areas = dict(fitted.model.history.growth_areas)
    ground = fitted.model.history.ground
    if areas:
        return areas | {ELSEWHERE: ~np.any(list(areas.values()), axis=0)}
    return {name: ground.region == n for n, name in enumerate(ground.regions)}


def area_size_table(fitted: FittedStock, stations: Sequence[RealStations]) -> pd.DataFrame:
    """Empty if there is only one area."""
    if len(areas := _areas(fitted)) == 1 or not stations:
        return pd.DataFrame()
    tables = [size_table(fitted, stations, mask).assign(area=name) for name, mask in areas.items()]
    return _joined(tables)


def other_index_table(fitted: FittedStock) -> pd.DataFrame:
    """The indices that have no stations. `scale` is the fit's multiplier of each: of its stated
    efficiency, or of kg per m² to its power for a catch rate. `cv` has any extra variance."""
    model = fitted.model
    tables = []
    for source in model.indices:
        year = source.sums.year
        stock = fitted.draws.sums[:, model.rows[source]]
        log_scale = source.log_scales(stock, fitted.values)[:, source.area]
        log_sd = np.hypot(source.index.log_sd[source.area, year], fitted.extra_log_sd(source))
        columns = {
            "index": source.index.name,
            "region": np.array(source.index.areas, object)[source.area],
            "year": model.history.years[year],
            "observed": source.index.value[source.area, year],
            "cv": cv_from_log_sd(log_sd),
            "fitted": (stock ** source.powers(fitted.values) * np.exp(log_scale)).mean(axis=0),
            "scale": np.exp(log_scale.mean(axis=0)),
        }
        tables.append(pd.DataFrame(columns))
    return _joined(tables)


def landing_size_table(fitted: FittedStock) -> pd.DataFrame:
    """The share of each sample that has no stations in each group of sizes."""
    model = fitted.model
    tables = []
    for source in model.size_samples:
        columns = {
            "region": np.array(source.areas, object)[source.area],
            "year": model.history.years[source.sums.year],
            "from_mm": source.from_mm[source.sums.kind],
            "observed": source.as_shares(source.sums.given),
            "expected": source.as_shares(fitted.draws.sums[:, model.rows[source]].mean(axis=0)),
            "series": source.name,
        }
        tables.append(pd.DataFrame(columns))
    return _joined(tables)
