"""Showing that a Hessian is positive definite from a few products, without forming it.

Against a good estimate of itself, the Hessian has eigenvalues near one, and Lanczos's method finds
the smallest in few steps. From a random start, the chance that k steps miss it by a share ε of the
spectrum is under 1.648 √n exp(−√ε (2k − 1)) (Kuczyński and Woźniakowski 1992).
"""

from collections.abc import Callable

import numpy as np

from spatialsim.arrays import Array

RISK = 1e-4  # of passing a Hessian that is below the bound returned
MARGIN = 0.1  # the bound is this share of the smallest eigenvalue found


def lower_bound(product: Callable[[Array], Array], estimate: Array) -> Array | None:
    """A matrix that the Hessian exceeds; None if that is not shown in half the steps of forming
    it."""
    size = len(estimate)
    try:
        root = np.linalg.inv(np.linalg.cholesky(estimate))
    except np.linalg.LinAlgError:
        return None
    basis, images = np.zeros((2, 0, size))
    direction = np.random.default_rng(0).standard_normal(size)
    for steps in range(1, size // 2 + 1):
        for _ in range(2):  # once is not enough in floating point
            direction = direction - basis.T @ (basis @ direction)
        basis = np.vstack([basis, direction / np.linalg.norm(direction)])
        images = np.vstack([images, direction := root @ product(root.T @ basis[-1])])
        if not np.isfinite(direction).all():
            return None
        smallest, largest = np.linalg.eigvalsh(basis @ images.T)[[0, -1]]
        if smallest <= 0:
            return None
        share = (1 - MARGIN) * smallest / largest
        if 1.648 * np.sqrt(size) * np.exp(-np.sqrt(share) * (2 * steps - 1)) < RISK:
            return np.asarray(MARGIN * smallest * estimate)
    return None
