"""The likelihood of tows. Each has a gamma multiplier with a mean of one, which all its sizes
share; given that, the count in each group of sizes is negative binomial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse, special

from spatialsim.arrays import Array
from spatialsim.conditioning.likelihoods import negative_binomial
from spatialsim.conditioning.spacetime.threads import each

NEWTON_ROUNDS, TOLERANCE = 30, 1e-4
NUDGE, LONGEST_STEP = 0.05, 0.7  # in the log of a dispersion
DISPERSION_LIMITS = 0.05, 1000.0
TYPICAL_DISPERSION, DISPERSION_LOG_SD = 3.0, 2.0  # a weak prior


class Occasions(NamedTuple):
    """Each is one survey in one year, both of which count from 0: [occasion]."""

    year: Array
    survey: Array


@dataclass(frozen=True, eq=False)
class Tows:
    """patch, occasion and area (m²): [tow]. counts: [tow, group], which need not be whole.
    is_counted: [tow, group]. worth: [survey, group], the weight of an animal when catches are added
    up; it is zero in the groups that a survey lacks. efficiency_log_sd: [survey], of its prior."""

    patch: Array
    occasion: Array
    area: Array
    counts: Array
    is_counted: Array
    worth: Array
    occasions: Occasions
    efficiency_log_sd: Array

    def __len__(self) -> int:
        return len(self.area)

    @property
    def year(self) -> Array:
        return np.asarray(self.occasions.year[self.occasion])

    @property
    def survey(self) -> Array:
        return np.asarray(self.occasions.survey[self.occasion])

    def only(self, kept: Array) -> Self:
        names = ("patch", "occasion", "area", "counts", "is_counted")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def log_means(self, log_density: Array) -> Array:
        """[tow, ..., group], from ln catch per m² [patch, ..., occasion, group]."""
        at_tows = np.moveaxis(log_density, -2, 1)[self.patch, self.occasion]
        return np.asarray(at_tows + np.log(self.area).reshape(-1, *[1] * (at_tows.ndim - 1)))

    def summed(self, by_tow: Array, shape: tuple[int, ...]) -> Array:
        """[tow, any, group] added up as [patch, any, occasion, group], which has this shape."""
        patches, _, occasions, groups = shape
        cells = self.patch * occasions + self.occasion, np.arange(len(self))
        adding = sparse.csr_array((np.ones(len(self)), cells), (patches * occasions, len(self)))
        sums = adding @ by_tow.reshape(len(self), -1)
        return np.asarray(sums.reshape(patches, occasions, -1, groups).swapaxes(1, 2))

    def total(self, counts: Array) -> Array:
        """The worth [tow, ...] of counts [tow, ..., group]."""
        return np.asarray(
            np.einsum("t...g,tg->t...", counts, self.is_counted * self.worth[self.survey])
        )

    def log_excess(self, expected: Array) -> float:
        """Of some counts' worth over that of the catch. Surveys count by how well their own total
        and efficiency are known."""
        survey, caught = self.survey, self.total(self.counts)
        totals, squares = np.bincount(survey, caught), np.bincount(survey, caught**2)
        towed = np.flatnonzero(totals)
        excess = np.log(np.bincount(survey, self.total(expected))[towed] / totals[towed])
        variance = squares[towed] / totals[towed] ** 2 + self.efficiency_log_sd[towed] ** 2
        return float(np.average(excess, weights=1 / variance))


class Misfit(NamedTuple):
    """In the log means. A tow's Hessian is diag(curvature) − curvature curvatureᵀ / total, where
    `total` is the curvature in the log of its multiplier, of which `from_gamma` is from the
    gamma."""

    nll: float
    slope: Array
    curvature: Array
    from_gamma: Array

    @classmethod
    def mean(cls, misfits: Sequence["Misfit"]) -> "Misfit":
        return cls(*(np.mean(parts, axis=0) for parts in zip(*misfits, strict=True)))

    @property
    def total(self) -> Array:
        return np.asarray(self.from_gamma + self.curvature.sum(axis=1))

    def hessians(self) -> Array:
        """[tow, group, group]"""
        shared = self.curvature[:, :, None] * self.curvature[:, None] / self.total[:, None, None]
        return np.asarray(self.curvature[:, None] * np.eye(self.slope.shape[1]) - shared)

    def noise(self, random: np.random.Generator, draws: int) -> Array:
        """Made-up slopes [tow, draw, group] whose covariance is the Hessian."""
        tows, groups = self.slope.shape
        apart = np.sqrt(self.curvature)[:, None] * random.standard_normal((tows, draws, groups))
        shared = apart.sum(2) + np.sqrt(self.from_gamma)[:, None] * random.standard_normal(
            (tows, draws)
        )
        return np.asarray(
            apart - (self.curvature / self.total[:, None])[:, None] * shared[..., None]
        )


class TowLikelihood:
    """dispersion: [survey, 1 + group], the gamma's shape, and then each group's negative binomial
    dispersion."""

    def __init__(self, tows: Tows, dispersion: Array) -> None:
        survey = tows.survey
        is_alike = not len(tows) or not np.ptp(survey)  # one row then serves all, which is quicker
        by_tow = dispersion[survey[:1] if is_alike else survey]
        self._tows, self._shape = tows, dispersion[survey, 0]
        self._groups = negative_binomial(tows.counts, by_tow[:, 1:])
        self._within = np.ascontiguousarray(by_tow[:, 1:].T)
        self._is_counted = np.ascontiguousarray(tows.is_counted.T)
        self._counts = np.ascontiguousarray(tows.counts.T) * self._is_counted
        self._trials = (self._counts + self._within) * self._is_counted

    def _multipliers(self, means: Array) -> Array:
        """Each tow's most likely one: [tow]."""
        shape, within, trials = self._shape, self._within, self._trials
        means = np.ascontiguousarray(means.T)  # sums over groups are quicker down the first axis
        weight = self._is_counted / (1 + means / within)
        found = ((weight * self._counts).sum(axis=0) + shape) / (
            (weight * means).sum(axis=0) + shape
        )
        caught, moving = self._counts.sum(axis=0), np.arange(len(found))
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
                moving, caught, shape = moving[goes_on], caught[goes_on], shape[goes_on]
                within = within if within.shape[1] == 1 else within[:, goes_on]
                means, trials = means[:, goes_on], trials[:, goes_on]
        return np.asarray(found)

    def misfit(self, log_means: Array) -> Misfit:
        """At the most likely multipliers, for log means [tow, group]."""
        multiplier = self._multipliers(np.exp(log_means))
        nll, slope, curvature = (
            part * self._tows.is_counted
            for part in self._groups(log_means + np.log(multiplier)[:, None])
        )
        from_gamma = self._shape * (multiplier - np.log(multiplier))
        return Misfit(nll.sum() + from_gamma.sum(), slope, curvature, self._shape * multiplier)

    def marginal_nll(self, log_means: Array) -> float:
        """With the multipliers integrated out as if their posteriors were gamma, which is exact
        for Poisson counts."""

        def log_integral(shape: Array) -> Array:
            return np.asarray(special.gammaln(shape) - shape * np.log(shape))

        misfit = self.misfit(log_means)
        widths = log_integral(misfit.total) + misfit.total - log_integral(self._shape)
        return float(misfit.nll - widths.sum())


def first_dispersion(tows: Tows) -> Array:
    """With one group, the gamma is all the dispersion that can be told apart."""
    has_sizes = np.count_nonzero(tows.worth, axis=1, keepdims=True) > 1
    within = np.where(has_sizes, TYPICAL_DISPERSION, DISPERSION_LIMITS[1]) * np.ones(
        tows.worth.shape
    )
    return np.column_stack([np.ones(len(within)), within])


def next_dispersion(tows: Tows, log_means: Array, dispersion: Array) -> Array:
    """One Newton step in each, given a posterior draw of the log means [tow, group]."""
    moved = dispersion.copy()
    for survey in np.unique(tows.survey):
        is_its, groups = tows.survey == survey, np.count_nonzero(tows.worth[survey])
        free = 1 + int(groups) if groups > 1 else 1
        steps = _steps(tows.only(is_its), log_means[is_its], np.log(dispersion[survey]), free)
        moved[survey] *= np.exp(np.clip(steps, -LONGEST_STEP, LONGEST_STEP))
    return np.asarray(np.clip(moved, *DISPERSION_LIMITS))


def _steps(tows: Tows, log_means: Array, logs: Array, free: int) -> Array:
    """For one survey's tows, in the first few of the logs of its dispersions."""

    def nll(tried: Array) -> float:
        pull = ((tried - np.log(TYPICAL_DISPERSION)) / DISPERSION_LOG_SD) ** 2 / 2
        dispersion = np.tile(np.exp(tried), (len(tows.worth), 1))
        return TowLikelihood(tows, dispersion).marginal_nll(log_means) + float(pull.sum())

    nudges, steps = NUDGE * np.eye(len(logs))[:free], np.zeros(len(logs))
    here, *nudged = each(nll, [logs, *(logs + nudges), *(logs - nudges)])
    above, below = np.reshape(nudged, (2, free))
    curvature = np.maximum((above + below - 2 * here) / NUDGE**2, 1 / DISPERSION_LOG_SD**2)
    steps[:free] = (below - above) / (2 * NUDGE) / curvature
    return steps
