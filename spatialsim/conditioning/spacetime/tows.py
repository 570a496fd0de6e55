"""The likelihood of tows. Each has a gamma multiplier with a mean of one, which all its sizes
share; given that, the count in each group of sizes is negative binomial."""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse, special

from spatialsim.arrays import Array
from spatialsim.conditioning.likelihoods import binomial, negative_binomial_constant
from spatialsim.conditioning.spacetime.threads import each

NEWTON_ROUNDS = 30
TOLERANCE = 1e-6
NUDGE = 0.05
LONGEST_STEP = 0.7  # in the log of a dispersion
DISPERSION_LIMITS = 0.05, 1000.0
TYPICAL_DISPERSION = 3.0
DISPERSION_LOG_SD = 2.0  # a weak prior
CORRELATION_IN_A_PATCH = 0.1


class Occasions(NamedTuple):
    """Each is one survey in one year, both of which count from 0: [occasion]."""

    year: Array
    survey: Array


@dataclass(frozen=True, eq=False)
class FittedTows:
    """Single tows, or the pooled tows of a patch and occasion.

    patch, occasion and area (m²): [tow].
    counts, is_counted: [tow, group]. Counts need not be whole.
    replicates: [tow], the number of independent tows that each is worth.
    kinds: [survey, group], the model's kind of prediction for each group.
    """

    patch: Array
    occasion: Array
    area: Array
    counts: Array
    is_counted: Array
    replicates: Array
    kinds: Array
    occasions: Occasions

    @classmethod
    def none(cls) -> Self:
        nothing = np.zeros(0, int)
        no_counts = np.zeros((0, 1))
        return cls(
            patch=nothing,
            occasion=nothing,
            area=np.zeros(0),
            counts=no_counts,
            is_counted=no_counts > 0,
            replicates=np.zeros(0),
            kinds=np.zeros((0, 1), int),
            occasions=Occasions(year=nothing, survey=nothing),
        )

    def __len__(self) -> int:
        return len(self.area)

    @property
    def year(self) -> Array:
        return np.asarray(self.occasions.year[self.occasion])

    @property
    def survey(self) -> Array:
        return np.asarray(self.occasions.survey[self.occasion])

    def only(self, kept: Array) -> Self:
        names = ("patch", "occasion", "area", "counts", "is_counted", "replicates")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def pooled(self, trust: Array) -> tuple[Self, Array]:
        """The tows, pooled by patch and occasion, in that order; and the pool of each tow [tow]. A
        patch is never quite even, so its tows err together, and each further one is worth less.
        trust: [survey], multiplies that worth."""
        labels = np.column_stack([self.patch, self.occasion, self.is_counted])
        _, first, pool = np.unique(labels, axis=0, return_index=True, return_inverse=True)
        pool = pool.ravel()
        members = np.ones(len(self)), (pool, np.arange(len(self)))
        adding = sparse.csr_array(members, shape=(len(first), len(self)))
        count = np.bincount(pool)
        worth = trust[self.survey[first]] / (1 + (count - 1) * CORRELATION_IN_A_PATCH)
        pools = replace(
            self.only(first),
            area=worth * (adding @ self.area),
            counts=worth[:, None] * (adding @ self.counts),
            replicates=worth * count,
        )
        return pools, pool


class TowDerivatives(NamedTuple):
    """The tows' nll and its derivatives in the log means. A tow's Hessian is diag(curvature) −
    curvature curvatureᵀ / total, where `total` is the curvature in the log of its multiplier, of
    which `from_gamma` is from the gamma."""

    nll: float
    slope: Array
    curvature: Array
    from_gamma: Array

    @property
    def total(self) -> Array:
        return np.asarray(self.from_gamma + self.curvature.sum(axis=1))

    def hessians(self) -> Array:
        """The tows' Hessians [tow, group, group]."""
        shared = self.curvature[:, :, None] * self.curvature[:, None] / self.total[:, None, None]
        return np.asarray(self.curvature[:, None] * np.eye(self.slope.shape[1]) - shared)


class TowLikelihood:
    """The likelihood of the surveys' tows. dispersion: [survey, 1 + group], the gamma's shape, and
    then each group's negative binomial dispersion. It leaves out the counts' constants, which are
    slow to work out."""

    def __init__(self, tows: FittedTows, dispersion: Array) -> None:
        by_tow = dispersion[tows.survey] * tows.replicates[:, None]
        self._tows = tows
        self._shape = by_tow[:, 0]
        self._groups = binomial(tows.counts, tows.counts + by_tow[:, 1:])
        self._log_within = np.log(by_tow[:, 1:])
        self._within = np.ascontiguousarray(by_tow[:, 1:].T)
        self._is_counted = np.ascontiguousarray(tows.is_counted.T)
        self._counts = np.ascontiguousarray(tows.counts.T) * self._is_counted
        self._trials = (self._counts + self._within) * self._is_counted

    def _multipliers(self, means: Array) -> Array:
        """Each tow's most likely one: [tow]."""
        shape = self._shape
        within = self._within
        trials = self._trials
        means = np.ascontiguousarray(means.T)  # sums over groups are quicker down the first axis
        weight = self._is_counted / (1 + means / within)
        found = ((weight * self._counts).sum(axis=0) + shape) / (
            (weight * means).sum(axis=0) + shape
        )
        caught = self._counts.sum(axis=0)
        moving = np.arange(len(found))
        for _ in range(NEWTON_ROUNDS):
            latest = found[moving]
            scaled = means * latest
            chance = scaled / (scaled + within)
            expected = trials * chance
            slope = expected.sum(axis=0) - caught + shape * (latest - 1)
            step = slope / (np.einsum("gt,gt->t", expected, 1 - chance) + shape * latest)
            found[moving] = latest * np.exp(-np.clip(step, -1.5, 1.5))
            goes_on = np.abs(step) > TOLERANCE
            if not goes_on.any():
                break
            if goes_on.mean() < 0.5:
                moving = moving[goes_on]
                caught = caught[goes_on]
                shape = shape[goes_on]
                within = within[:, goes_on]
                means = means[:, goes_on]
                trials = trials[:, goes_on]
        return np.asarray(found)

    def misfit(self, log_means: Array) -> TowDerivatives:
        """The nll and its derivatives at the most likely multipliers, for log means [tow,
        group]."""
        multiplier = self._multipliers(np.exp(log_means))
        odds = log_means + np.log(multiplier)[:, None] - self._log_within
        nll, slope, curvature = (part * self._tows.is_counted for part in self._groups(odds))
        from_gamma = self._shape * (multiplier - np.log(multiplier))
        return TowDerivatives(
            nll.sum() + from_gamma.sum(), slope, curvature, self._shape * multiplier
        )

    def marginal_nll(self, log_means: Array) -> float:
        """The nll with the multipliers integrated out as if their posteriors were gamma, which is
        exact for Poisson counts."""

        def log_integral(shape: Array) -> Array:
            return np.asarray(special.gammaln(shape) - shape * np.log(shape))

        misfit = self.misfit(log_means)
        widths = log_integral(misfit.total) + misfit.total - log_integral(self._shape)
        return float(misfit.nll - widths.sum())


def _groups_of(tows: FittedTows, survey: int) -> int:
    return len(np.unique(tows.kinds[survey]))


def first_dispersion(tows: FittedTows) -> Array:
    """The dispersions to start from. With one group, the gamma is all the dispersion that can be
    told apart."""
    surveys, groups = tows.kinds.shape
    dispersion = np.ones((surveys, 1 + groups))
    for survey in range(surveys):
        has_sizes = _groups_of(tows, survey) > 1
        dispersion[survey, 1:] = TYPICAL_DISPERSION if has_sizes else DISPERSION_LIMITS[1]
    return dispersion


def next_dispersion(tows: FittedTows, log_means: Array, dispersion: Array) -> Array:
    """One Newton step in each, given a posterior draw of the log means [tow, group]."""
    moved = dispersion.copy()
    for survey in np.unique(tows.survey):
        is_its = tows.survey == survey
        groups = _groups_of(tows, survey)
        free = 1 + groups if groups > 1 else 1
        steps = _steps(tows.only(is_its), log_means[is_its], np.log(dispersion[survey]), free)
        moved[survey] *= np.exp(np.clip(steps, -LONGEST_STEP, LONGEST_STEP))
    return np.asarray(np.clip(moved, *DISPERSION_LIMITS))


def _steps(tows: FittedTows, log_means: Array, logs: Array, free: int) -> Array:
    """The steps for one survey's tows, in the first few of the logs of its dispersions."""

    @cache  # a nudge changes that of one group at most
    def constant(group: int, log_dispersion: float) -> float:
        matters = tows.is_counted[:, group] & (tows.counts[:, group] > 0)
        dispersion = np.exp(log_dispersion) * tows.replicates[matters]
        return float(negative_binomial_constant(tows.counts[matters, group], dispersion).sum())

    def nll(tried: Array) -> float:
        pull = ((tried - np.log(TYPICAL_DISPERSION)) / DISPERSION_LOG_SD) ** 2 / 2
        dispersion = np.tile(np.exp(tried), (len(tows.kinds), 1))
        constants = sum(constant(group, log) for group, log in enumerate(tried[1:]))
        marginal = TowLikelihood(tows, dispersion).marginal_nll(log_means)
        return marginal + constants + float(pull.sum())

    nudges = NUDGE * np.eye(len(logs))[:free]
    steps = np.zeros(len(logs))
    here, *nudged = each(nll, [logs, *(logs + nudges), *(logs - nudges)])
    above, below = np.reshape(nudged, (2, free))
    curvature = np.maximum((above + below - 2 * here) / NUDGE**2, 1 / DISPERSION_LOG_SD**2)
    steps[:free] = (below - above) / (2 * NUDGE) / curvature
    return steps
