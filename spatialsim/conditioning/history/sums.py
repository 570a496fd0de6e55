"""What is observed only as a sum over the ground: landings, their sizes, and indices.

Each is lognormal. A scale that is not known, such as a catchability, is an error that some
observations share, and so needs no parameter of its own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.history.data import History, Index, LandingSizes
from spatialsim.conditioning.history.dynamics import Dynamics, Year, weighed
from spatialsim.conditioning.spacetime.problem import LANDINGS_LOG_SD, Landings, Sums

ANY_SCALE = 1e4  # the variance of the log of a scale that is not known
LANDED_GROUPS = 4
STRAY_SHARE = 0.01  # of the landings, in every group, so that an empty one has a log
SELECTIVITY_LOG_SD = 0.1  # a lasting error in each group, for the gear is never quite as given


class Block(NamedTuple):
    """One source's observations. area: [observation], in `areas`."""

    areas: list[str]
    area: Array
    sums: Sums


def _size_groups(sizes: LandingSizes) -> Array:
    """[group, class], with like shares of the samples in each."""
    pooled = np.tensordot(sizes.sample_size, sizes.shares, 2) + 1e-12
    middles = (pooled.cumsum() - pooled / 2) / pooled.sum()
    cuts = np.minimum(LANDED_GROUPS * middles, LANDED_GROUPS - 1).astype(int)
    cuts = np.clip(cuts, *cuts[np.flatnonzero(sizes.classes.any(axis=1))[[0, -1]]])
    return np.asarray(cuts == np.unique(cuts)[:, None], float)


def _sharing(labels: Array) -> Array:
    return np.asarray(np.equal.outer(labels, labels))


class SumModel:
    """The kinds of sum are the landings, then each index, and then each group of landed sizes.
    landed_from_mm: [group], the middle length of the smallest size in each."""

    def __init__(
        self, history: History, dynamics: Dynamics, landings: Landings, first_places: Array
    ) -> None:
        """first_places: [patch], a place in each."""
        self._history, self._dynamics, self._first_places = history, dynamics, first_places
        self._landed_groups = np.zeros((0, len(dynamics.weight)))
        self.indices = [self._index(n, index) for n, index in enumerate(history.indices, start=1)]
        self.sizes = history.landing_sizes and self._sizes(history.landing_sizes)
        self.kinds = 1 + len(self.indices) + len(self._landed_groups)
        others = [block.sums for block in (*self.indices, self.sizes) if block]
        self.sums = _joined([self._landings(landings), *others])

    def _landings(self, landings: Landings) -> Sums:
        area, year = np.nonzero(landings.totals > 0)
        return Sums(
            members=landings.members[area] * self._dynamics.area,
            year=year,
            kind=0 * year,
            given=landings.totals[area, year],
            covariance=LANDINGS_LOG_SD**2 * np.eye(len(year)),
        )

    def _index(self, kind: int, index: Index) -> Block:
        members = index.places[:, None, self._first_places] * self._dynamics.area
        if index.caught is None:  # a mean density, of the ground that could be fished
            members = members * self._dynamics.is_open.any(axis=1)
            members = ratio(members, members.sum(axis=2, keepdims=True), 0)
        members = np.broadcast_to(members, (*index.value.shape, len(self._first_places)))
        area, year = np.nonzero((index.value > 0) & members.any(axis=2))
        shared = area * (index.caught is None)
        scale = ANY_SCALE if index.efficiency_log_sd is None else index.efficiency_log_sd**2
        sums = Sums(
            members=members[area, year] / (1 if index.caught is None else 1000),
            year=year,
            kind=0 * year + kind,
            given=index.value[area, year],
            covariance=np.diag(index.log_sd[area, year] ** 2) + scale * _sharing(shared),
        )
        return Block(list(index.areas), area, sums)

    def _sizes(self, sizes: LandingSizes) -> Block:
        in_group, dynamics = _size_groups(sizes), self._dynamics
        self._landed_groups = in_group @ sizes.classes
        lengths = self._history.biology.lengths_mm
        self.landed_from_mm = lengths[(self._landed_groups > 0).argmax(axis=1)]
        self._landed_groups += STRAY_SHARE * self._landed_groups.sum(axis=0)
        members = sizes.places[:, self._first_places] * dynamics.area
        was_fished = members @ dynamics.is_open.any(axis=1).T > 0
        is_sampled = (sizes.sample_size > 0) & was_fished
        area, year, group = np.nonzero(is_sampled[..., None] * np.ones(len(in_group)))
        shares = (sizes.shares @ in_group.T + STRAY_SHARE)[area, year, group]
        sample = area * dynamics.years + year
        covariance = np.diag(1 / (sizes.sample_size[area, year] * shares))
        covariance += ANY_SCALE * _sharing(sample) + SELECTIVITY_LOG_SD**2 * _sharing(group)
        # Any total would do, and one that is near the truth keeps clear of rounding error.
        roughly_landed = self._history.landings_kg.mean() / dynamics.weight.mean()
        kind = 1 + len(self._history.indices) + group
        sums = Sums(members[area], year, kind, shares * roughly_landed, covariance)
        return Block(list(sizes.areas), area, sums)

    def as_shares(self, values: Array) -> Array:
        """Values [observation] of the landings' sizes, as each sample's shares."""
        groups = len(self._landed_groups)
        by_sample = values.reshape(-1, groups)
        shares = by_sample / by_sample.sum(axis=1, keepdims=True)
        return np.asarray(np.maximum(shares * (1 + groups * STRAY_SHARE) - STRAY_SHARE, 0).ravel())

    def _of_index(self, index: Index, dynamics: Dynamics, year: int, fished: Year) -> Array:
        if index.caught is not None:
            numbers, each = fished.numbers[index.step], index.caught[year]
            if index.is_by_weight:
                numbers = dynamics.by_weight(numbers, year, index.step)
                each = each * dynamics.weight
            return weighed(numbers, each.astype(numbers.dtype))
        density, season = np.zeros_like(fished.landings), dynamics.landed[year].max(axis=1)
        for step, taken in enumerate(fished.harvests):
            if taken is not None:  # halfway through the step's catch
                met = dynamics.by_weight(fished.numbers[step] * (1 + taken.escape) / 2, year, step)
                density += season[step] * weighed(met, dynamics.exploitable_kg(year))
        return density

    def _landed_numbers(self, dynamics: Dynamics, year: int, fished: Year) -> Iterator[Array]:
        """By step: [patch, draw, group]."""
        for step, taken in enumerate(fished.harvests):
            if taken is not None:
                in_groups = dynamics.landed_share(year)[step] * self._landed_groups
                killed = fished.numbers[step] * taken.killed[0]
                yield weighed(killed, in_groups.T.astype(killed.dtype))

    def per_m2(self, dynamics: Dynamics, year: int, fished: Year) -> Array:
        """[patch, draw, kind]"""
        found = np.zeros((*fished.landings.shape, self.kinds))
        found[..., 0] = fished.landings
        for kind, index in enumerate(self._history.indices, start=1):
            found[..., kind] = self._of_index(index, dynamics, year, fished)
        if self.sizes:
            found[..., 1 + len(self.indices) :] = sum(self._landed_numbers(dynamics, year, fished))
        return found


def _joined(parts: list[Sums]) -> Sums:
    *by_observation, covariances = zip(*parts, strict=True)
    members, year, kind, given = map(np.concatenate, by_observation)
    return Sums(members, year, kind, given, linalg.block_diag(*covariances))
