"""How a tow's value becomes its odds, on the host. Each back end has this in its own code."""

import numpy as np

from spatialsim_kernels.layout import POWER_STEPS, SMALLEST_ODDS, FloatArray


def odds_of(
    values: FloatArray,
    cost: FloatArray | float,
    *,
    power: float,
    floor: float = 0.0,
    above_mean: float = 0.0,
    scale: float = 1.0,
    mean: float = 0.0,
) -> FloatArray:
    """The odds of tows of these values, as `layout.TowOdds` says. `scale` multiplies net values, to
    keep their powers in range."""
    if above_mean:
        odds = np.where(values > mean, above_mean, 1 - above_mean)
    else:
        odds = (np.maximum(values - cost, 0) * scale) ** (round(power * POWER_STEPS) / POWER_STEPS)
    pays = (values >= floor) & ((values > cost) | (cost == 0))
    return np.asarray(odds * pays * (odds >= SMALLEST_ODDS))
