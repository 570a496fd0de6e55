"""Users' metrics. They are measured as each replicate ends, so that a report runs nobody's code."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from spatialsim.errors import InputError, blamed_on
from spatialsim.loop.plugins.recipes import Recipe
from spatialsim.scenario.management.judging import is_share


def measured(
    recipes: Mapping[str, Recipe], timeseries: pd.DataFrame, first_year: int
) -> pd.DataFrame:
    """A row for each stock, region and metric, in the order of the timeseries.
    Each is shown the years from `first_year` on."""
    rows = []
    metrics = {name: recipe.build() for name, recipe in recipes.items()}
    managed = timeseries[timeseries["year"] >= first_year]
    for (stock, region), years in managed.groupby(["stock", "region"], sort=False):
        for name, metric in metrics.items():
            key = f"metrics.custom.{name}"
            with blamed_on(f'{key}: failed for {stock} in "{region}"'):
                value = float(metric.measure(years.reset_index(drop=True)))
            if np.isinf(value) or (is_share(name) and (value < 0 or value > 1)):
                wanted = (
                    "a risk lies between 0 and 1" if is_share(name) else "give NaN for no value"
                )
                raise InputError(f"{key}: gave {value:g}, but {wanted}")
            rows.append((stock, region, name, value))
    return pd.DataFrame(rows, columns=["stock", "region", "metric", "value"])
