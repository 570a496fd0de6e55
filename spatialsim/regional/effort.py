"""The F of every fleet, solved jointly from their catches."""

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology import seasons
from spatialsim.biology.seasons import Geography, YearRates

TOLERANCE = 1e-10  # on the log of each catch
NUDGE = 1e-6


def solve_f(
    geography: Geography, rates: YearRates, numbers: Array, catches: Array, highest: float
) -> Array:
    """The multipliers [fleet] of `rates.fishing_mortality` that take the catches, up to `highest`.

    This is Newton's method in log F. A fleet that cannot take its catch stays at the cap, and the
    others are solved around it.
    """

    def caught(f: Array) -> Array:
        trial = rates._replace(fishing_mortality=f[..., None] * rates.fishing_mortality)
        return np.asarray(seasons.catch_weight(trial, seasons.fates(geography, trial), numbers))

    fleets = len(catches)
    tiny = 1e-8
    per_f = caught(np.full(fleets, tiny)) / tiny
    fishing = (catches > 0) & (per_f > 1e-200)
    f = np.where(catches > 0, highest, 0.0)
    f[fishing] = np.minimum(catches[fishing] / per_f[fishing], highest)
    nudges = np.exp(NUDGE * np.eye(fleets + 1, fleets, -1))
    for _ in range(100):
        logs = np.log(np.maximum(caught(f * nudges)[:, fishing], 1e-300))
        gap = np.log(catches[fishing]) - logs[0]
        free = (f[fishing] < highest) | (gap < 0)
        if np.abs(gap[free]).max(initial=0) < TOLERANCE:
            break
        slopes = ((logs[1:][fishing] - logs[0]) / NUDGE).T
        step = np.zeros(len(gap))
        step[free] = np.linalg.lstsq(slopes[np.ix_(free, free)], gap[free], rcond=1e-9)[0]
        f[fishing] = np.minimum(f[fishing] * np.exp(step / max(np.abs(step).max(), 1)), highest)
    return f
