"""A survey's catches, in a few groups of sizes."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio

SIZE_GROUPS = 6


class Catches(NamedTuple):
    """place (in the GroundMap), year (from 0), area (m²) and total: [station].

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


class Groups(NamedTuple):
    """counts, is_counted: [station, group]. members: [group, size], what each animal adds to a
    group. worth: [group], in kg."""

    counts: Array
    is_counted: Array
    members: Array
    worth: Array

    @property
    def size_groups(self) -> Array:
        """[group, size], the share of each size in each. A group of totals has none."""
        if len(self.members) == 1:
            return np.ones(self.members.shape)
        has_totals = (self.is_counted != self.is_counted[:, :1]).any()
        members = self.members * np.append(np.ones(len(self.worth) - 1), not has_totals)[:, None]
        return ratio(members, members.sum(axis=0), 0)


def grouped(catches: Catches, weight: Array, usual: Array) -> Groups:
    """Groups have like shares of the catch, by a blend of numbers and weight. If some tows were
    not measured, a last group holds their totals. usual: [size], as caught from an unfished stock.
    """
    total, classes = catches.total[:, None], catches.classes
    if catches.lot_kg:
        members = weight[None] / catches.lot_kg
        return Groups(total, total >= 0, members, np.array([catches.lot_kg]))
    if not catches.counts.any():
        worth = np.array([usual @ weight / usual.sum()])
        return Groups(total, total >= 0, np.ones((1, len(weight))), worth)

    measured = catches.counts.sum(axis=1, keepdims=True)
    raised = catches.counts * ratio(total, measured, 0)
    class_weight = ratio(classes @ weight, classes.sum(axis=1), weight.max())
    # Square roots keep a few huge tows of seed from setting the cuts.
    numbers = (raised / np.sqrt(np.maximum(total, 1))).sum(axis=0)
    share = (numbers / numbers.sum() + numbers * class_weight / (numbers @ class_weight)) / 2
    cuts = np.minimum(SIZE_GROUPS * (share.cumsum() - share / 2), SIZE_GROUPS - 1).astype(int)
    # A class that the model's animals hardly reach cannot stand alone.
    reached = np.flatnonzero(classes @ usual > 1e-3 * (classes @ usual).sum())
    cuts = np.clip(cuts, cuts[reached[0]], cuts[reached[-1]])
    in_group = (cuts == np.unique(cuts)[:, None]) * 1.0

    counts, pooled = raised @ in_group.T, raised.sum(axis=0) + 1e-9
    worth = in_group @ (pooled * class_weight) / (in_group @ pooled)
    is_unmeasured = (measured == 0) & (total > 0)
    is_counted, members = np.repeat(~is_unmeasured, len(worth), axis=1), in_group @ classes
    if not is_unmeasured.any():
        return Groups(counts, is_counted, members, worth)
    return Groups(
        counts=np.c_[counts, total],
        is_counted=np.c_[is_counted, is_unmeasured],
        members=np.vstack([members, members.sum(axis=0)]),
        worth=np.append(worth, pooled @ class_weight / pooled.sum()),
    )
