"""Limits on the change in advice, and the error between advice and quota."""

import numpy as np

from spatialsim.arrays import Array
from spatialsim.scenario.management.procedure import Implementation, Procedure
from spatialsim.streams import mean_one_lognormal


def limited(total: float, last: float, procedure: Procedure) -> float:
    """Total advice within its allowed change. A closed fishery may reopen at any level."""
    if procedure.max_increase is not None and last > 0:
        total = min(total, last * (1 + procedure.max_increase))
    if procedure.max_decrease is not None:
        total = max(total, last * (1 - procedure.max_decrease))
    return total


def implemented(advice: Array, keys: Implementation, random: np.random.Generator) -> Array:
    """Advice [fleet] times an error for each fleet. It is never negative."""
    if keys.error == "lognormal":
        error = mean_one_lognormal(random.standard_normal(len(advice)), keys.spread)
    elif keys.error == "normal":
        error = 1 + keys.spread * random.standard_normal(len(advice))
    else:
        error = 1 + keys.spread * random.uniform(-1, 1, len(advice))
    return np.asarray(advice * keys.factor * np.maximum(error, 0))
