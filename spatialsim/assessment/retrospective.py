"""Refits without the last years of data. They serve any assessment."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.data.fishery.records import Composition, FisheryData

SHORTEST_PEEL = 5  # years of data


def peeled(data: FisheryData, years: int) -> FisheryData:
    """The data as they stood some years earlier, with the catches as far behind as they are now."""
    earlier, fleets = data.between(data.years[0], data.years[-1] - years), []
    for whole, fleet in zip(data.fleets, earlier.fleets, strict=True):
        is_late = np.arange(len(earlier.years)) > whole.last_known - years
        samples: dict[str, Any] = {
            name: Composition(
                fleet_values.proportions, np.where(is_late, 0, fleet_values.sample_size)
            )
            for name in ("ages", "sizes")
            if (fleet_values := getattr(fleet, name))
        }
        fleets.append(replace(fleet, total=np.where(is_late, np.nan, fleet.total), **samples))
    return replace(earlier, fleets=tuple(fleets))


def peel_table(
    data: FisheryData, peels: int, fit: Callable[[FisheryData], dict[str, Any]]
) -> pd.DataFrame:
    """The columns that `fit` gives for each peel; peel 0 is the full fit."""
    count = max(min(peels, len(data.years) - SHORTEST_PEEL), 0)
    tables = [
        pd.DataFrame({"peel": peel} | fit(peeled(data, peel) if peel else data))
        for peel in range(count + 1)
    ]
    return pd.concat(tables, ignore_index=True)
