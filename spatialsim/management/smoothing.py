"""The best of the values tried, once the noise of a few replicates is allowed for."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.management.search import GRID, Outcome, best_of

CLEAR = 0.025  # one value beats another unless this share of the resamples says otherwise
LEAST_NOISE = 1e-9  # of the largest worth


class Resampled(NamedTuple):
    """A value's outcome if the replicates are drawn again, alike for all values: [resample]."""

    is_feasible: Array
    worth: Array


class TuningCurve:
    """The objective against the values that were tried. Its arrays are by value, in rising order.
    All the values met the same random numbers."""

    def __init__(
        self, outcomes: Mapping[float, Outcome], resampled: Mapping[float, Resampled]
    ) -> None:
        self.outcomes = outcomes
        self.values = sorted(outcomes)
        self._worth = np.array([outcomes[value].worth for value in self.values])
        self._is_feasible = np.array([not outcomes[value].breach for value in self.values])
        self._worths = np.column_stack([resampled[value].worth for value in self.values])
        self._are_feasible = np.column_stack([resampled[v].is_feasible for v in self.values])
        self._is_known = np.isfinite(self._worth) & np.isfinite(self._worths).all(axis=0)
        is_ahead = self._worths[:, :, None] > self._worths[:, None, :]
        self._beats = is_ahead.mean(axis=0) >= 1 - CLEAR  # [winner, loser]
        self.smoothed = self._smooth(self._worth)

    @cached_property
    def _noise(self) -> Array:
        """How much each known value's height over the line between its neighbours varies in the
        resamples. What the values share is no noise, since it moves them all."""
        values = np.array(self.values)[self._is_known]
        worths = self._worths[:, self._is_known]
        step = 0.99 * np.ptp(values) / (GRID - 1)
        noise = np.full(len(values), np.nan)
        for n, value in enumerate(values):
            below = np.flatnonzero(values <= value - step)
            above = np.flatnonzero(values >= value + step)
            if len(below) and len(above):
                share = (value - values[below[-1]]) / (values[above[0]] - values[below[-1]])
                line = (1 - share) * worths[:, below[-1]] + share * worths[:, above[0]]
                noise[n] = (worths[:, n] - line).std() / np.sqrt(1 + share**2 + (1 - share) ** 2)
        is_inner = ~np.isnan(noise)
        if not is_inner.any():
            return np.zeros(len(values))
        return np.asarray(np.interp(values, values[is_inner], noise[is_inner]))

    def _smooth(self, worth: Array) -> Array:
        """The smoothest spline that stays within the noise (Reinsch 1967)."""
        from scipy.interpolate import splev, splrep

        known = worth[self._is_known]
        if len(known) < 4 or not self._noise.max() > LEAST_NOISE * np.abs(known).max():
            return worth
        values = np.array(self.values, float)[self._is_known]
        weights = 1 / np.maximum(self._noise, 0.1 * self._noise.max())
        spline, *_ = splrep(values, known, w=weights, k=2, s=len(known), full_output=True)
        smoothed = worth.copy()
        smoothed[self._is_known] = splev(values, spline)
        return smoothed

    def _peak(self, smoothed: Array, is_feasible: Array) -> float:
        """The highest of the feasible values that no other clearly beats."""
        may_be_best = is_feasible & ~self._beats[is_feasible].any(axis=0)
        places = np.flatnonzero(may_be_best if may_be_best.any() else is_feasible)
        return self.values[int(places[smoothed[places].argmax()])]

    @property
    def best(self) -> float:
        """The best value. If no value is feasible, it is the one that comes nearest."""
        if not self._is_feasible.any():
            return best_of(self.outcomes)
        return self._peak(self.smoothed, self._is_feasible)

    def interval(self) -> tuple[float, float]:
        """Where the best value lies in 95% of the resamples, among those tried."""
        peaks = [
            self._peak(self._smooth(worth), is_feasible)
            for worth, is_feasible in zip(self._worths, self._are_feasible, strict=True)
            if is_feasible.any()
        ]
        low, high = np.quantile(peaks or [self.best], [CLEAR, 1 - CLEAR], method="nearest").tolist()
        return min(low, self.best), max(high, self.best)

    def as_good_as_the_best(self) -> list[float]:
        """The feasible values that it does not clearly beat, with itself."""
        is_beaten = self._beats[self.values.index(self.best)] | ~self._is_known
        alike = self._is_feasible & ~is_beaten
        return [
            v for v, is_alike in zip(self.values, alike, strict=True) if is_alike or v == self.best
        ]
