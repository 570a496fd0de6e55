"""Indices that have no stations: a survey's totals, catch rates, or discards."""

from collections.abc import Iterator

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.history import measures
from spatialsim.conditioning.history.data import YearlyIndex
from spatialsim.conditioning.history.layout import PatchLayout
from spatialsim.conditioning.history.sources.source import ANY_SCALE, measure_of, sharing
from spatialsim.conditioning.spacetime.prior import ONE, Hyperprior, Term, Values, fixed_sd
from spatialsim.conditioning.spacetime.problem import Sums

EXTRA_ERRORS = Hyperprior(mean=np.log(0.1), sd=1.0)


class IndexValues:
    """An index, as a source of data. members: [area, year, patch], whether or not there is a value.
    area: [observation].

    Its sums are the roots of its values, by its given power, so that they follow the stock itself.
    """

    def __init__(self, index: YearlyIndex, layout: PatchLayout) -> None:
        dynamics = layout.dynamics
        self.index = index
        members = index.places[:, None, layout.first_places] * dynamics.area
        if index.sampler.kind != "survey":
            members = members * dynamics.is_open.any(axis=1)
        if index.is_a_catch_rate:  # a mean density, of the ground that could be fished
            self.measures = [measures.exploitable(dynamics, index.sampler.caught)]
            members = ratio(members, members.sum(axis=2, keepdims=True), 0)
        else:  # in tonnes or thousands
            each = dynamics.weight if index.is_by_weight else np.ones(len(dynamics.weight))
            self.measures = [measure_of(index.sampler, layout, each[:, None], index.is_by_weight)]
            members = members / 1000
        self.members = np.broadcast_to(members, (*index.value.shape, len(dynamics.area)))
        self.area, year = np.nonzero((index.value > 0) & self.members.any(axis=2))
        log_sd = index.efficiency_log_sd
        self._scale_variance = ANY_SCALE if log_sd is None else log_sd**2
        # Each area's catch rates have a scale of their own.
        self._scale_of_area = np.arange(len(index.areas)) * index.is_a_catch_rate
        shared = self._scale_variance * sharing(self._scale_of_area[self.area])
        self.sums = Sums(
            members=self.members[self.area, year],
            year=year,
            kind=np.zeros_like(year),
            given=index.value[self.area, year] ** (1 / index.power),
            covariance=np.diag((index.log_sd[self.area, year] / index.power) ** 2) + shared,
        )
        self.errors = list(self._errors(layout.history.years[year]))

    @property
    def power_term(self) -> str:
        return f"power: {self.index.name}"

    @property
    def extra_term(self) -> str:
        return f"extra errors: {self.index.name}"

    def _errors(self, years: Array) -> Iterator[Term]:
        if self.index.power_log_sd and len(years):
            beliefs = fixed_sd(self.index.power_log_sd)
            yield Term(self.power_term, ONE, np.ones((1, len(years))), beliefs, acts_on="powers")
        if self.index.has_extra_variance and len(years):
            yield Term(
                name=self.extra_term,
                labels=10_000 * self.area + years,
                loading=np.eye(len(years)) / self.index.power,
                beliefs={"log_sd": EXTRA_ERRORS},
                acts_on="sums",
            )

    def powers(self, values: Values) -> Array:
        """The index's powers [draw, 1], for each term's values [draw, column, row]."""
        draws = len(values["level"])
        return np.asarray(
            self.index.power * np.exp(values.get(self.power_term, np.zeros((draws, 1, 1)))[:, 0])
        )

    def log_scales(self, stock: Array, values: Values) -> Array:
        """The likeliest log of each area's scale [draw, area], which multiplies the stock to its
        power. stock: [draw, observation], the sums that are predicted."""
        power = self.index.power
        logs = self.powers(values) / power * np.log(stock + 1e-300)
        if self.extra_term in values:
            logs = logs + values[self.extra_term][..., 0] / power
        gaps = np.linalg.solve(self.sums.covariance, (np.log(self.sums.given) - logs).T)
        shares_it = np.equal.outer(self._scale_of_area[self.area], self._scale_of_area)
        return np.asarray(power * self._scale_variance * gaps.T @ shares_it)
