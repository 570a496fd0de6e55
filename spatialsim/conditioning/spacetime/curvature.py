"""The Gauss-Newton approximation to the posterior's precision, as a dense Cholesky factor."""

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.joint import TINY, Correction, JointDensity, added_up
from spatialsim.conditioning.spacetime.prior import Prior, PriorBlock

JITTER = 1e-9  # groups that a tow did not count have no curvature


class Curvature:
    """The precision is UᵀU. sum_slopes: [observation, unknown], of the logs of the sums."""

    def __init__(self, joint: JointDensity, unknowns: Array, correction: Correction) -> None:
        prior = joint.prior
        slopes = _Slopes(joint, unknowns, correction)
        self.sum_slopes = slopes.of_sums
        by_patch = slopes.curvature_by_patch()
        # Only the lower triangle is filled, which is the upper one in LAPACK's order.
        precision = np.zeros((prior.size, prior.size))
        _add_patches(precision, prior, by_patch)
        del by_patch
        for block in prior.blocks.values():
            _add_prior(precision, block)
        for block in prior.acting_on("tows"):
            with_patches = block.term.loading @ slopes.with_multipliers
            precision[block.unknowns] += with_patches
            precision[:, block.unknowns] += with_patches.T
            among = block.term.loading @ slopes.among_multipliers @ block.term.loading.T
            precision[block.unknowns, block.unknowns] += among
        upper = precision.T
        if len(self.sum_slopes):
            whitened = joint.whitening @ self.sum_slopes
            upper = blas.dsyrk(1.0, whitened.T, beta=1.0, c=upper, overwrite_c=True)
        self._root, failure = lapack.dpotrf(upper, overwrite_a=True, clean=True)
        if failure or not np.isfinite(self._root.diagonal()).all():
            raise np.linalg.LinAlgError("the posterior's curvature was not positive")

    def spread(self, normals: Array) -> Array:
        """Standard normals [..., unknown] as deviations from the posterior's centre."""
        return np.asarray(solve_triangular(self._root, normals.T, check_finite=False).T)

    def gather(self, slopes: Array) -> Array:
        """The transpose of `spread`."""
        return np.asarray(solve_triangular(self._root, slopes.T, trans="T", check_finite=False).T)

    def solve(self, slopes: Array) -> Array:
        """The covariance times slopes [..., unknown]."""
        return self.spread(self.gather(slopes))

    def into_covariance(self) -> Array:
        """The covariance's lower triangle, with zeros above. That takes the factor's place, and so
        ends it.

        Once the factor is known, single precision gives six digits of it in half the time.
        """
        root = self._root.astype(np.float32)
        del self._root
        covariance, _ = lapack.spotri(root, overwrite_c=True)
        return np.asarray(covariance.T)


class _Slopes:
    """One pass through the years' derivatives.

    of_sums: [observation, unknown]. with_multipliers [multiplier, unknown] and among_multipliers
    [multiplier, multiplier] are the tows' curvature in their multipliers by occasion and group.
    """

    def __init__(self, joint: JointDensity, unknowns: Array, correction: Correction) -> None:
        prior = joint.prior
        pools = joint.pools
        sums = joint.model.sums
        here = joint.evaluate(unknowns[None])
        predicted = here.predicted[:, 0] + TINY
        totals = sums.of(here.predicted)[0] + TINY
        hessians = joint.likelihood.misfit(here.logs.tows[0] + correction.shift.tows).hessians()
        groups = hessians.shape[1]
        roots = np.linalg.cholesky(hessians + JITTER * np.eye(groups)).swapaxes(1, 2)
        slot = np.arange(len(pools)) - np.searchsorted(pools.patch, pools.patch)
        shape = len(predicted), slot.max(initial=0) + 1, groups, len(prior.directions)
        self._roots = np.zeros(shape, np.float32)
        powers = joint.powers(unknowns[None])[0]
        self.of_sums = prior.from_offsets("sums", np.eye(len(totals)))
        self.of_sums += prior.from_offsets("powers", np.diag(powers * np.log(totals)))
        self.with_multipliers = np.zeros((joint.multiplier_count, prior.size))
        self.among_multipliers = np.zeros((joint.multiplier_count, joint.multiplier_count))

        parameters = joint.parameters(unknowns[None])[:, 0]
        for year, slopes in enumerate(joint.model.derivatives(parameters, prior.directions)):
            if (now := sums.year == year).any():
                shares = sums.members[now].T * powers[now] / totals[now]
                self.of_sums[now] += prior.gathered(shares[..., None] * slopes[:, sums.kind[now]])
            for occasion in np.flatnonzero(pools.occasions.year == year):
                is_its = pools.occasion == occasion
                patch = pools.patch[is_its]
                cells = patch[:, None], pools.kinds[pools.occasions.survey[occasion]]
                in_logs = slopes[cells] / predicted[:, year][cells][..., None]
                self._roots[patch, slot[is_its]] = roots[is_its] @ in_logs
                by_pool = (hessians[is_its] @ in_logs).reshape(len(patch), -1)
                by_patch = added_up(by_pool.T, into=patch, size=len(predicted)).T
                by_patch = by_patch.reshape(-1, *in_logs.shape[1:])
                its = slice(groups * occasion, groups * (occasion + 1))
                self.with_multipliers[its] = prior.gathered(by_patch)
                self.among_multipliers[its, its] = hessians[is_its].sum(axis=0)

    def curvature_by_patch(self) -> Array:
        """Return the curvature of each patch's tows, as [patch, direction, direction]. It can be
        had only once."""
        patches, _, _, directions = self._roots.shape
        found = np.empty((patches, directions, directions), np.float32)
        for patch, roots in enumerate(self._roots):
            rows = roots.reshape(-1, directions).astype(float)
            found[patch] = rows.T @ rows
        del self._roots
        return found


def _add_patches(precision: Array, prior: Prior, by_patch: Array) -> None:
    """Adds each patch's curvature to the precision. by_patch: [patch, direction, direction]."""
    blocks = prior.acting_on("patches")
    for number, block in enumerate(blocks):
        rows = block.term.shape[1]
        for column, direction in enumerate(prior.directions_of[block.term.name]):
            first = block.unknowns.start + column * rows
            for other in blocks[: number + 1]:
                directions = prior.directions_of[other.term.name]
                if other is block:
                    directions = directions[: column + 1]
                weighed = by_patch[:, direction, directions, None] * other.term.basis[:, None]
                part = block.term.basis.T @ weighed.reshape(len(weighed), -1)
                start = other.unknowns.start
                precision[first : first + rows, start : start + part.shape[1]] += part


def _add_prior(precision: Array, block: PriorBlock) -> None:
    """The Kronecker product, as far as the diagonal."""
    rows = block.term.shape[1]
    start = block.unknowns.start
    if rows == 1:
        precision[block.unknowns, block.unknowns] += block.in_time * block.in_space
        return
    for column, in_time in enumerate(block.in_time):
        first = start + column * rows
        part = in_time[: column + 1, None] * block.in_space[:, None]
        precision[first : first + rows, start : first + rows] += part.reshape(rows, -1)
