"""Samples of sizes that have no stations: of the landings, the discards or a survey."""

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.history.data import SizeSamples
from spatialsim.conditioning.history.layout import PatchLayout
from spatialsim.conditioning.history.sources.source import ANY_SCALE, measure_of, sharing
from spatialsim.conditioning.spacetime.prior import Term
from spatialsim.conditioning.spacetime.problem import Sums

LANDED_GROUPS = 4
STRAY_SHARE = 0.01  # of the landings, in every group, so that an empty one has a log
SELECTIVITY_LOG_SD = 0.1  # a lasting error in each group, for the gear is never quite as given


def _size_groups(sizes: SizeSamples) -> Array:
    """The groups of sizes [group, class], with like shares of the samples in each."""
    pooled = np.tensordot(sizes.sample_size, sizes.shares, 2) + 1e-12
    middles = (pooled.cumsum() - pooled / 2) / pooled.sum()
    cuts = np.minimum(LANDED_GROUPS * middles, LANDED_GROUPS - 1).astype(int)
    cuts = np.clip(cuts, *cuts[np.flatnonzero(sizes.classes.any(axis=1))[[0, -1]]])
    return np.asarray(cuts == np.unique(cuts)[:, None], float)


class SampledSizes:
    """The share of a sample in each group of sizes. area: [observation], in `areas`. from_mm:
    [group], the middle length of the smallest size in each."""

    def __init__(self, sizes: SizeSamples, layout: PatchLayout) -> None:
        dynamics = layout.dynamics
        in_group = _size_groups(sizes)
        groups = in_group @ sizes.classes
        self.name = sizes.name
        self.areas = list(sizes.areas)
        self.from_mm = layout.history.biology.lengths_mm[(groups > 0).argmax(axis=1)]
        groups += STRAY_SHARE * groups.sum(axis=0)
        self.measures = [measure_of(sizes.sampler, layout, groups.T, is_by_weight=False)]
        members = sizes.places[:, layout.first_places] * dynamics.area
        was_fished = members @ dynamics.is_open.any(axis=1).T > 0
        is_sampled = (sizes.sample_size > 0) & (was_fished | (sizes.sampler.kind == "survey"))
        self.area, year, group = np.nonzero(is_sampled[..., None] * np.ones(len(in_group)))
        shares = (sizes.shares @ in_group.T + STRAY_SHARE)[self.area, year, group]
        covariance = np.diag(1 / (sizes.sample_size[self.area, year] * shares))
        covariance += ANY_SCALE * sharing(self.area * dynamics.years + year)
        covariance += SELECTIVITY_LOG_SD**2 * sharing(group)
        # Any total would do, and one that is near the truth keeps clear of rounding error.
        roughly_landed = (layout.landings.totals.mean() or 1) / dynamics.weight.mean()
        self.sums = Sums(members[self.area], year, group, shares * roughly_landed, covariance)
        self.errors: list[Term] = []

    def as_shares(self, values: Array) -> Array:
        """Values [observation], as each sample's shares."""
        groups = len(self.from_mm)
        by_sample = values.reshape(-1, groups)
        shares = by_sample / by_sample.sum(axis=1, keepdims=True)
        return np.asarray(np.maximum(shares * (1 + groups * STRAY_SHARE) - STRAY_SHARE, 0).ravel())
