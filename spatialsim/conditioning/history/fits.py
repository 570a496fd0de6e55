"""A history's data beside what the fit expects of them, as tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.history.stored import RealStations
from spatialsim.conditioning.history.summary import T_KM2, FittedStock
from spatialsim.conditioning.history.sums import Block
from spatialsim.conditioning.spacetime.tows import Tows
from spatialsim.data.fishery.records import cv_from_log_sd

ELSEWHERE = "elsewhere"


def _survey_names(model: HistoryModel) -> Array:
    return np.array([survey.name for survey in model.history.surveys], object)


def index_table(fitted: FittedStock, tows: Tows, rival_kg: Array | None = None) -> pd.DataFrame:
    return survey_means(fitted.model, fitted.parameters, tows, rival_kg)


def survey_means(
    model: HistoryModel, parameters: Array, tows: Tows, rival_kg: Array | None = None
) -> pd.DataFrame:
    """Each survey's yearly catch for the area that it swept, and the fit's at the same tows,
    without the error that they share. rival_kg: [tow], another guess at them."""
    parameters = parameters.copy()
    model.dynamics.split(parameters).survey_years[:] = 0
    expected = tows.total(np.exp(tows.log_means(model.predict(parameters).log_density)))
    towed, observed = np.unique(tows.occasion), tows.total(tows.counts)
    on_occasion = (tows.occasion == towed[:, None]) * 1.0
    count, swept, caught = on_occasion.sum(axis=1), on_occasion @ tows.area, on_occasion @ observed
    departures = observed - (caught / swept) @ on_occasion * tows.area
    variance = ratio(on_occasion @ departures**2 * count, count - 1, caught**2)
    density = on_occasion @ expected / swept[:, None]
    table = pd.DataFrame(
        {
            "year": model.history.years[tows.occasions.year[towed]],
            "tows": count.astype(int),
            "observed_t_km2": T_KM2 * caught / swept,
            "observed_cv": ratio(np.sqrt(variance), caught, 1),
            "fitted_t_km2": T_KM2 * density.mean(axis=1),
            "fitted_log_sd": np.log(density).std(axis=1),
        }
    )
    if rival_kg is not None:
        table["last_survey_t_km2"] = T_KM2 * np.bincount(tows.occasion, rival_kg)[towed] / swept
    return table.assign(survey=_survey_names(model)[tows.occasions.survey[towed]])


def _expected_catch(fitted: FittedStock) -> Array:
    """The numbers [station, size] that the scenario's gear should have caught."""
    tows = fitted.fit.tows
    return np.asarray(fitted.outcome.surveyed[tows.patch, tows.occasion] * tows.area[:, None])


def station_table(fitted: FittedStock, places: Array) -> pd.DataFrame:
    """places: [station, xy], m."""
    tows, model, parameters = fitted.fit.tows, fitted.model, fitted.parameters.copy()
    model.dynamics.split(parameters).survey_years[:] = 0
    density = np.exp(model.predict(parameters).log_density).mean(axis=1)
    expected = tows.total(density[tows.patch, tows.occasion]) * tows.area
    observed, small = tows.total(tows.counts), tows.worth[tows.worth > 0].min()
    return pd.DataFrame(
        {
            "year": model.history.years[tows.year],
            "x_m": places[:, 0],
            "y_m": places[:, 1],
            "observed_kg": observed,
            "expected_kg": expected,
            "residual": 2 * (observed - expected) / (observed + expected + small),
            "survey": _survey_names(fitted.model)[tows.survey],
        }
    )


def size_table(
    fitted: FittedStock, stations: Sequence[RealStations], places: Array | None = None
) -> pd.DataFrame:
    """Numbers in each survey's measured tows, by year; in some places (a mask), or else in all."""
    history, tows = fitted.model.history, fitted.fit.tows
    counts = np.concatenate([survey.counts for survey in stations])
    is_measured = counts.any(axis=1)
    is_empty = np.concatenate([survey.total for survey in stations]) == 0
    is_known = is_measured | is_empty
    if places is not None:
        is_known &= places[np.concatenate([survey.place for survey in stations])]
    towed = np.unique(tows.occasion[is_known & is_measured])
    on_occasion, lengths = (tows.occasion == towed[:, None]) & is_known, history.biology.lengths_mm
    return pd.DataFrame(
        {
            "year": np.repeat(history.years[tows.occasions.year[towed]], len(lengths)),
            "length_mm": np.tile(lengths, len(towed)),
            "observed": (on_occasion @ counts).ravel(),
            "expected": (on_occasion @ _expected_catch(fitted)).ravel(),
            "survey": np.repeat(
                _survey_names(fitted.model)[tows.occasions.survey[towed]], len(lengths)
            ),
        }
    )


def _areas(fitted: FittedStock) -> Mapping[str, Array]:
    """Those that grow in their own ways, or else the regions: masks [place]."""
    areas, ground = dict(fitted.model.history.growth_areas), fitted.model.history.ground
    if areas:
        return areas | {ELSEWHERE: ~np.any(list(areas.values()), axis=0)}
    return {name: ground.region == n for n, name in enumerate(ground.regions)}


def area_size_table(fitted: FittedStock, stations: Sequence[RealStations]) -> pd.DataFrame:
    """Empty if there is only one area."""
    if len(areas := _areas(fitted)) == 1:
        return pd.DataFrame()
    tables = [size_table(fitted, stations, mask).assign(area=name) for name, mask in areas.items()]
    return pd.concat(tables, ignore_index=True)


def _logs(fitted: FittedStock, block: Block) -> Array:
    """Of what each draw gives for its observations: [draw, observation]."""
    sums = fitted.model.predict(fitted.parameters).sums
    return np.asarray(np.log(block.sums.by_patch(sums).sum(axis=0) + 1e-300))


def other_index_table(fitted: FittedStock) -> pd.DataFrame:
    """The indices that have no stations. `scale` is the fit's multiplier of each: of its stated
    efficiency, or of kg per m² for a catch rate."""
    history, tables = fitted.model.history, []
    for index, block in zip(history.indices, fitted.model.sum_model.indices, strict=True):
        logs, sums = _logs(fitted, block), block.sums
        log_sd = index.log_sd[block.area, sums.year]
        shared = sums.covariance - np.diag(log_sd**2)
        log_scale = np.linalg.solve(sums.covariance, (np.log(sums.given) - logs).T).T @ shared
        columns = {
            "index": index.name,
            "region": np.array(block.areas, object)[block.area],
            "year": history.years[sums.year],
            "observed": sums.given,
            "cv": cv_from_log_sd(log_sd),
            "fitted": np.exp(logs + log_scale).mean(axis=0),
            "scale": np.exp(log_scale.mean(axis=0)),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def landing_size_table(fitted: FittedStock) -> pd.DataFrame:
    """The share of the landed animals in each group of sizes."""
    model = fitted.model
    if (block := model.sum_model.sizes) is None:
        return pd.DataFrame()
    group = block.sums.kind - 1 - len(model.history.indices)
    observed, expected = (
        model.sum_model.as_shares(values)
        for values in (block.sums.given, np.exp(_logs(fitted, block)).mean(axis=0))
    )
    return pd.DataFrame(
        {
            "region": np.array(block.areas, object)[block.area],
            "year": model.history.years[block.sums.year],
            "from_mm": model.sum_model.landed_from_mm[group],
            "observed": observed,
            "expected": expected,
        }
    )
