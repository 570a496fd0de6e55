"""Showing that a Hessian is positive definite from a few products, without forming it.

Against a good estimate of itself, the Hessian A has eigenvalues near one. From a random unit vector
v, k steps of Lanczos's method give a polynomial p for which p(A) v has length one. If an eigenvalue
were at or below μ, then v's part along its eigenvector would be at most 1 / |p(μ)|, and the chance
of so small a part is under √(2n / π) / |p(μ)| (van Dorsselaer et al. 2000).
"""

import zlib
from collections.abc import Callable

import numpy as np

from spatialsim.arrays import Array

RISK = 1e-4  # of passing a Hessian that is below the bound returned
MARGIN = 0.1  # the bound is this share of the smallest eigenvalue found
FLATTEST = 0.02  # a wider spectrum means a poor estimate, whose multiples tell little
ROUNDING = 1e-4  # of a product by differences; no residual is taken to be smaller


def lower_bound(product: Callable[[Array], Array], estimate: Array) -> Array | None:
    """A matrix that the Hessian exceeds; None if that is not shown in half the steps of forming
    it."""
    size = len(estimate)
    try:
        root = np.linalg.inv(np.linalg.cholesky(estimate))
    except np.linalg.LinAlgError:
        return None
    basis, images = np.zeros((2, 0, size))
    # The estimate may have learned from an earlier start, so this one must be another.
    random = np.random.default_rng(zlib.crc32(estimate.tobytes()))
    direction = random.standard_normal(size)
    residuals = []
    for _ in range(size // 2):
        basis = np.vstack([basis, direction / np.linalg.norm(direction)])
        images = np.vstack([images, direction := root @ product(root.T @ basis[-1])])
        if not np.isfinite(direction).all():
            return None
        found = np.linalg.eigvalsh(basis @ images.T)
        if found[0] <= FLATTEST * abs(found[-1]):
            return None
        for _ in range(2):  # once is not enough in floating point
            direction = direction - basis.T @ (basis @ direction)
        residuals.append(max(float(np.linalg.norm(direction)), ROUNDING * found[-1]))
        bound = MARGIN * found[0]
        log_polynomial = np.log(found - bound).sum() - np.log(residuals).sum()
        if np.log(2 * size / np.pi) / 2 - log_polynomial < np.log(RISK):
            return np.asarray(bound * estimate)
        if not direction.any():
            return None
    return None
