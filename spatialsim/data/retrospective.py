"""Refits without the last years of data, and Mohn's rho. They serve any fit."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.data.fishery.records import Composition, FisheryData

SHORTEST_PEEL = 5  # years of data
OF_AN_ASSESSMENT = "ssb", "mean_f", "f", "recruitment"


def peeled(data: FisheryData, years: int) -> FisheryData:
    """The data as they stood some years earlier, with the catches as far behind as they are now."""
    earlier = data.between(data.years[0], data.years[-1] - years)
    fleets = []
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


def mohns_rho(peels: pd.DataFrame, names: Iterable[str] = OF_AN_ASSESSMENT) -> dict[str, float]:
    """The mean relative difference of each converged peel's last year from the full fit, in those
    of the named columns that there are. The others are year, converged and peel, which is 0 for
    the full fit."""
    full = peels[peels["peel"] == 0].set_index("year")
    last = peels[(peels["peel"] > 0) & peels["converged"]].groupby("peel").last().set_index("year")
    rho = {
        name: float((last[name] / full.loc[last.index, name] - 1).mean())
        for name in names
        if name in peels
    }
    return rho | {"peels": len(last)}
