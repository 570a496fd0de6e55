"""Knots, each with the patch of ground that is nearest to it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist, squareform

from spatialsim.arrays import Array
from spatialsim_mesh.matern import matern_correlation

NUGGET = 1e-3  # knots at different depths may nearly coincide
KRIGING_SPACINGS = 4.0  # the range with which a field is carried from its anchors to the patches
LLOYD_ROUNDS = 12
DEPTH_SPACINGS = 1.0  # one standard deviation of ln depth counts as this many spacings of knots


@dataclass(frozen=True, eq=False)
class Patches:
    """The ground, divided among knots. of_place: [place], its patch. first_place: [patch], a place
    in it. area: [patch], m². knots: [patch, xy], m. covariates: [patch, covariate], a one and any
    terms in depth."""

    of_place: Array
    first_place: Array
    area: Array
    knots: Array
    covariates: Array

    def __len__(self) -> int:
        return len(self.area)

    @property
    def spacing_m(self) -> float:
        return float(np.sqrt(self.area.mean()))

    @property
    def span_m(self) -> float:
        return float(np.hypot(*np.ptp(self.knots, axis=0)) + self.spacing_m)

    def anchors(self, count: int) -> tuple[Array, Array]:
        """About `count` places [anchor, xy] at which a field is estimated, and the kriging weights
        [patch, anchor] that carry it to the patches."""
        if count >= len(self):
            return self.knots, np.eye(len(self))
        places = _means(self.knots, self.area, _clusters(self.knots, self.area, count))
        range_m = KRIGING_SPACINGS * np.sqrt(self.area.sum() / len(places))
        to_anchors = matern_correlation(cdist(places, self.knots), range_m)
        weights = np.linalg.solve(correlation(places, range_m), to_anchors).T
        return places, weights / weights.sum(axis=1, keepdims=True)


def correlation(knots: Array, range_m: float) -> Array:
    """Matérn, between knots [knot, xy] in m."""
    between = squareform((1 - NUGGET) * matern_correlation(pdist(knots), range_m))
    return np.asarray(between + np.eye(len(knots)))


def lay_patches(
    centres: Array, area: Array, depth: Array | None, labels: Array, count: int
) -> Patches:
    """About `count` patches of like area, made of places [place]. None crosses a change in any of
    the labels [place, label], and patches are in the order of the first."""
    stratum = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    depth_score = np.zeros(len(area))
    if depth is not None:
        logs = np.log(np.maximum(depth, 0.1))
        depth_score = (logs - np.average(logs, weights=area)) / max(logs.std(), 0.01)
    spacing = np.sqrt(area.sum() / count)
    features = np.column_stack([centres / spacing, DEPTH_SPACINGS * depth_score])

    of_place = np.zeros(len(area), int)
    laid = 0
    for in_stratum in (stratum == number for number in range(stratum.max() + 1)):
        wanted = int(
            np.clip(round(count * area[in_stratum].sum() / area.sum()), 1, in_stratum.sum())
        )
        of_place[in_stratum] = laid + _clusters(features[in_stratum], area[in_stratum], wanted)
        laid = of_place[in_stratum].max() + 1

    score = _means(depth_score[:, None], area, of_place)
    covariates = np.ones((laid, 1))
    if score.any():
        covariates = np.column_stack([covariates, score, (score**2 - 1) / 2])
    return Patches(
        of_place=of_place,
        first_place=np.unique(of_place, return_index=True)[1],
        area=np.bincount(of_place, area),
        knots=_means(centres, area, of_place),
        covariates=covariates,
    )


def _means(values: Array, weights: Array, group: Array) -> Array:
    sums = sparse.csr_array((weights, (group, np.arange(len(group))))) @ values
    return np.asarray(sums / np.bincount(group, weights)[:, None])


def _clusters(features: Array, area: Array, count: int) -> Array:
    """Clusters by k-means, from halvings along the longest side, so that it needs no random
    start."""
    cluster = np.zeros(len(area), int)
    for number, members in enumerate(_halved(features, area, np.arange(len(area)), count)):
        cluster[members] = number
    for _ in range(LLOYD_ROUNDS):
        nearest = KDTree(_means(features, area, cluster)).query(features)[1]
        cluster = np.unique(nearest, return_inverse=True)[1]
    return cluster


def _halved(features: Array, area: Array, members: Array, count: int) -> list[Array]:
    if count <= 1 or len(members) == 1:
        return [members]
    longest = features[members].std(axis=0).argmax()
    members = members[np.argsort(features[members, longest], kind="stable")]
    below = np.cumsum(area[members])
    first = count // 2
    cut = int(np.clip(np.searchsorted(below, below[-1] * first / count), 1, len(members) - 1))
    return [
        *_halved(features, area, members[:cut], first),
        *_halved(features, area, members[cut:], count - first),
    ]
