"""A survey's catches, in a few groups of sizes."""

from typing import NamedTuple, Self

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.surveys.stations import lot_of

SIZE_GROUPS = 8


class Catches(NamedTuple):
    """A survey's catches by station. place (in the GroundMap), year (from 0), area (m²) and total:
    [station].

    counts: [station, class], a sample of the total, in the survey's own classes; there may be none.
    classes: [class, size], the share of each of the model's sizes in each. lot_kg: what one of the
    total weighs, if only weights are known.
    """

    place: Array
    year: Array
    area: Array
    total: Array
    counts: Array
    classes: Array
    lot_kg: float | None = None

    def before(self, year: int) -> Self:
        """The catches of the earlier years, with nothing in them that depends on the later."""
        kept = self.year < year
        total = self.total[kept]
        lot_kg = self.lot_kg
        if self.lot_kg and total.any():
            kg = total * self.lot_kg
            lot_kg = lot_of(kg[kg > 0])
            total = kg / lot_kg
        return self._replace(
            place=self.place[kept],
            year=self.year[kept],
            area=self.area[kept],
            total=total,
            counts=self.counts[kept],
            lot_kg=lot_kg,
        )

    @property
    def raised(self) -> Array:
        """The counts [station, class], raised to the totals."""
        return np.asarray(self.counts * ratio(self.total, self.counts.sum(axis=1), 0)[:, None])

    def class_weights(self, weight: Array) -> Array:
        """The classes' weights in kg [class], from those of the model's sizes."""
        return ratio(self.classes @ weight, self.classes.sum(axis=1), weight.max())

    def in_kg(self, weight: Array, usual_kg_each: float) -> tuple[Array, Array]:
        """Each catch, and whether its year's catches were weighed or measured [station]. If so, an
        animal that was not measured is like the year's others; if not, it has the usual weight."""
        if self.lot_kg:
            return self.total * self.lot_kg, np.ones(len(self.total), bool)
        raised = self.raised
        kg = raised @ self.class_weights(weight) if raised.any() else np.zeros(len(raised))
        measured = np.bincount(self.year, raised.sum(axis=1))[self.year]
        kg_each = ratio(np.bincount(self.year, kg)[self.year], measured, usual_kg_each)
        return np.where(raised.any(axis=1), kg, self.total * kg_each), measured > 0


class Groups(NamedTuple):
    """The catches in groups of sizes. counts, is_counted: [station, group]. members: [group, size],
    what each animal adds to a group. worth: [group], in kg."""

    counts: Array
    is_counted: Array
    members: Array
    worth: Array

    @property
    def kg(self) -> Array:
        """What all the stations caught: [group]."""
        return np.asarray(self.counts.sum(axis=0) * self.worth)

    @property
    def size_groups(self) -> Array:
        """The groups of sizes [group, size], the share of each size in each. A group of totals has
        none."""
        if len(self.members) == 1:
            return np.ones(self.members.shape)
        has_totals = (self.is_counted != self.is_counted[:, :1]).any()
        members = self.members * np.append(np.ones(len(self.worth) - 1), not has_totals)[:, None]
        return ratio(members, members.sum(axis=0), 0)


def grouped(catches: Catches, weight: Array, usual: Array) -> Groups:
    """Groups have like shares of the catch, by a blend of numbers and weight. If some tows were
    not measured, a last group holds their totals. usual: [size], as caught from an unfished stock.
    """
    total = catches.total[:, None]
    classes = catches.classes
    if catches.lot_kg:
        members = weight[None] / catches.lot_kg
        return Groups(total, total >= 0, members, np.array([catches.lot_kg]))
    if not catches.counts.any():
        worth = np.array([usual @ weight / usual.sum()])
        return Groups(total, total >= 0, np.ones((1, len(weight))), worth)

    measured = catches.counts.sum(axis=1, keepdims=True)
    raised = catches.raised
    class_weight = catches.class_weights(weight)
    # Square roots keep a few huge tows of seed from setting the cuts.
    numbers = (raised / np.sqrt(np.maximum(total, 1))).sum(axis=0)
    share = (numbers / numbers.sum() + numbers * class_weight / (numbers @ class_weight)) / 2
    cuts = np.minimum(SIZE_GROUPS * (share.cumsum() - share / 2), SIZE_GROUPS - 1).astype(int)
    # A class that the model's animals hardly reach cannot stand alone.
    reached = np.flatnonzero(classes @ usual > 1e-3 * (classes @ usual).sum())
    cuts = np.clip(cuts, cuts[reached[0]], cuts[reached[-1]])
    in_group = (cuts == np.unique(cuts)[:, None]) * 1.0

    counts = raised @ in_group.T
    pooled = raised.sum(axis=0) + 1e-9
    worth = in_group @ (pooled * class_weight) / (in_group @ pooled)
    is_unmeasured = (measured == 0) & (total > 0)
    is_counted = np.repeat(~is_unmeasured, len(worth), axis=1)
    members = in_group @ classes
    if not is_unmeasured.any():
        return Groups(counts, is_counted, members, worth)
    return Groups(
        counts=np.c_[counts, total],
        is_counted=np.c_[is_counted, is_unmeasured],
        members=np.vstack([members, members.sum(axis=0)]),
        worth=np.append(worth, pooled @ class_weight / pooled.sum()),
    )
