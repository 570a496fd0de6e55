"""What a user may ask of a history beside its fit: predictions at stations, and a hindcast."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialsim.conditioning.history.catches import PredictedTows, predictions
from spatialsim.conditioning.history.hindcast import chosen_origins
from spatialsim.conditioning.history.summary import FittedStock
from spatialsim.data.surveys.planned import PlannedStations, read_planned
from spatialsim.errors import InputError
from spatialsim.seabed.design import SeabedDesign
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.real_data import RealData
from spatialsim.seabed.real_surveys import places_on

PREDICTED = ["expected_kg", "lower_kg", "upper_kg"]


class Requests(NamedTuple):
    """What is asked for beside the fit. origins: those of the hindcast. workers: by default, one
    for each core."""

    stations: PlannedStations | None = None
    origins: tuple[int, ...] = ()
    workers: int | None = None


def read_requests(
    design: SeabedDesign,
    real: RealData,
    stock: str,
    *,
    predict: Path | None,
    hindcast: int | list[int] | None,
    workers: int | None,
) -> Requests:
    """Read what is asked for beside the fit, so that no mistake in it waits for the fit. The
    stations are read as the first survey's are."""
    stations = None
    if predict is not None and not real.gears:
        raise InputError("--predict: needs a history that has stations; remove it")
    if predict is not None:
        tables = design.histories.keys[design.stocks.index(stock)].tables(real.gears[0])
        stations = read_planned(
            predict, design.ground.plane, tables[real.gears[0]], real.history.years, real.gears
        )
    origins = [] if hindcast is None else chosen_origins(real.history, hindcast)
    return Requests(stations, tuple(origins), workers)


def prediction_table(
    fitted: FittedStock, ground: MeshedGround, stations: PlannedStations, seed: int
) -> pd.DataFrame:
    """The stations' own rows, which get blanks if they are off the ground or lack an area."""
    place = places_on(ground, stations.places)
    year = stations.year - fitted.model.history.years[0]
    where = PredictedTows(place, year, stations.area, is_weighed=np.ones(len(place), bool))
    found = pd.DataFrame(np.nan, stations.rows.index, PREDICTED)
    for survey in np.unique(stations.survey):
        is_its = (stations.survey == survey) & (place >= 0) & np.isfinite(stations.area)
        found[is_its] = predictions(fitted, survey, where.only(is_its), seed)
    return stations.rows.drop(columns=PREDICTED, errors="ignore").join(found)
