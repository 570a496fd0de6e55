"""Indices that have no stations: a survey's totals, or catch rates."""

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.history import measures
from spatialsim.conditioning.history.data import Index
from spatialsim.conditioning.history.layout import Layout
from spatialsim.conditioning.history.sources.source import ANY_SCALE, sharing
from spatialsim.conditioning.spacetime.prior import Term
from spatialsim.conditioning.spacetime.problem import Sums


class IndexValues:
    """members: [area, year, patch], whether or not there is a value. area: [observation]."""

    def __init__(self, index: Index, layout: Layout) -> None:
        dynamics = layout.dynamics
        self.index = index
        members = index.places[:, None, layout.first_places] * dynamics.area
        if index.caught is None:  # a mean density, of the ground that could be fished
            self.measures = [measures.exploitable(dynamics)]
            members = members * dynamics.is_open.any(axis=1)
            members = ratio(members, members.sum(axis=2, keepdims=True), 0)
        else:  # in tonnes or thousands
            each = index.caught * (dynamics.weight if index.is_by_weight else 1)
            self.measures = [measures.at_a_step(index.step, each[..., None], index.is_by_weight)]
            members = members / 1000
        self.members = np.broadcast_to(members, (*index.value.shape, len(dynamics.area)))
        self.area, year = np.nonzero((index.value > 0) & self.members.any(axis=2))
        log_sd = index.efficiency_log_sd
        self._scale_variance = ANY_SCALE if log_sd is None else log_sd**2
        # Each area's catch rates have a scale of their own.
        self._scale_of_area = np.arange(len(index.areas)) * (index.caught is None)
        shared = self._scale_variance * sharing(self._scale_of_area[self.area])
        self.sums = Sums(
            members=self.members[self.area, year],
            year=year,
            kind=np.zeros_like(year),
            given=index.value[self.area, year],
            covariance=np.diag(index.log_sd[self.area, year] ** 2) + shared,
        )
        self.errors: list[Term] = []

    def log_scales(self, logs: Array) -> Array:
        """The likeliest log of each area's scale [draw, area], given the logs of the predictions
        [draw, observation]."""
        gaps = np.linalg.solve(self.sums.covariance, (np.log(self.sums.given) - logs).T)
        shares_it = np.equal.outer(self._scale_of_area[self.area], self._scale_of_area)
        return np.asarray(self._scale_variance * gaps.T @ shares_it)
