"""Each survey's and fleet's indices for the whole ground, as an analyst would have them at the end,
beside the true biomass (t) that the gear selects, at the time of year that it samples."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.data.fishery.cpue import INDICES
from spatialsim.seabed.sampling.chronicle import Chronicle
from spatialsim.seabed.sampling.parts import SeabedParts
from spatialsim.seabed.sampling.pooling import Pooling
from spatialsim.seabed.sampling.record import SeabedYear


class _Index(NamedTuple):
    """One index, beside the true biomass. value, biomass: [year]."""

    stock: str
    gear: str
    kind: str
    value: Array
    biomass: list[float]


def _surveyed_t(record: SeabedYear, survey: int, n: int) -> float:
    return record.surveyed_kg[survey][n] / 1000 if survey in record.surveyed_kg else np.nan


def _exploitable_t(record: SeabedYear, fleet: int, n: int) -> float:
    """The mean over the steps in which it fished, halfway through each one's catch."""
    if (pulses := record.pulses.get(fleet)) is None:
        return np.nan
    kg = pulses.exploitable_kg[:, n] - pulses.landed_kg[:, n] / 2
    return float(kg.sum() / len(kg) / 1000)


def _indices(parts: SeabedParts, n: int, chronicle: Chronicle) -> Iterator[_Index]:
    data = Pooling(parts, n, chronicle, only_totals=True).data()
    stock = parts.stocks[n]
    for number, survey in enumerate(parts.surveys):
        if n in survey.species:
            totals = [series.total for series in data.surveys if series.gear == survey.name]
            true = [_surveyed_t(record, number, n) for record in chronicle.records]
            yield _Index(stock, survey.name, "survey", np.sum(totals, axis=0), true)
    fleets = [number for number, fleet in enumerate(parts.fleets) if n in fleet.species]
    for number, logbook in zip(fleets, data.logbooks, strict=True):
        true = [_exploitable_t(record, number, n) for record in chronicle.records]
        for kind, index in INDICES.items():
            value = index(logbook.catch_kg, logbook.tows, logbook.block_areas_km2)
            yield _Index(stock, logbook.gear, kind, value, true)


def index_table(parts: SeabedParts, chronicle: Chronicle) -> pd.DataFrame:
    years = [record.year for record in chronicle.records]
    found = [index for n in range(len(parts.stocks)) for index in _indices(parts, n, chronicle)]
    return pd.DataFrame(
        {
            "year": np.tile(years, len(found)),
            "stock": np.repeat([index.stock for index in found], len(years)),
            "gear": np.repeat([index.gear for index in found], len(years)),
            "index": np.repeat([index.kind for index in found], len(years)),
            "value": np.ravel([index.value for index in found]),
            "biomass": np.ravel([index.biomass for index in found]),
        }
    )
