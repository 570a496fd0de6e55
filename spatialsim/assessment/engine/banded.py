"""Cholesky factors of block-banded matrices, and their inverses within the band.

A band is [year, lag, i, j]: the entry for state i of a year and state j of `lag` years before.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from spatialsim.arrays import Array


class Layout:
    """Where the entries of a band go, in LAPACK's storage and in blocks.

    `active` is the bytes of a mask [year, state]. Other states get a one on the diagonal, and years
    after the last active one are left out. With `reach` years to a block, a band is
    block-tridiagonal.
    """

    def __init__(self, shape: tuple[int, ...], active: bytes) -> None:
        self.shape, (_, lags, width, _) = shape, shape
        exists = np.frombuffer(active, bool)
        years = int(np.flatnonzero(exists)[-1]) // width + 1
        self.size, self.block = years * width, min(max(lags - 1, 1), years) * width
        self.blocks, self.absent = -(-self.size // self.block), ~exists[: self.size]
        year, lag, i, j = (index.ravel() for index in np.indices((years, *shape[1:])))
        row, column = year * width + i, (year - lag) * width + j
        inside = np.flatnonzero((column >= 0) & (row >= column))
        self.entries = inside[exists[row[inside]] & exists[column[inside]]]
        row, column = row[self.entries], column[self.entries]
        self.diagonals = int((row - column).max()) + 1
        self.in_lapack = column * self.diagonals + row - column
        near = row // self.block - column // self.block
        self.in_blocks = np.ravel_multi_index(
            (near, column // self.block, row % self.block, column % self.block),
            (2, self.blocks, self.block, self.block),
        )
        self.multiplicity = np.where(row == column, 1.0, 2.0)


layout = lru_cache(64)(Layout)


class Cholesky:
    """The factor of a band plus `damping` times the identity. `ok` says whether it exists."""

    def __init__(self, band: Array, active: Array, damping: float = 0.0) -> None:
        at = self._at = layout(band.shape, active.tobytes())
        stored = np.zeros((at.size, at.diagonals))
        stored.ravel()[at.in_lapack] = band.take(at.entries)
        stored[:, 0] += at.absent + damping
        self._factor, info = lapack.dpbtrf(stored.T, lower=1, overwrite_ab=1)
        self.ok = info == 0 and bool(np.isfinite(self._factor[0]).all())

    def log_determinant(self) -> float:
        return 2 * float(np.log(self._factor[0]).sum())

    def solve(self, right: Array) -> Array:
        """For right-hand sides [year × state, ...]. Rows past the years in use come back zero."""
        out = np.zeros(right.shape)
        out[: self._at.size] = lapack.dpbtrs(self._factor, right[: self._at.size], lower=1)[0]
        return out

    def trace_weights(self) -> Array:
        """The band W for which Σ W ∘ B = trace(H⁻¹ B), for any symmetric band B."""
        at = self._at
        blocks = np.zeros((2, at.blocks, at.block, at.block))
        blocks[0] = np.eye(at.block)  # for absent states, and the end of the last block
        blocks.ravel()[at.in_blocks] = self._factor.T.take(at.in_lapack)
        roots = np.array([lapack.dtrtri(lower, lower=1)[0] for lower in blocks[0]])
        carried = -(blocks[1] @ roots)
        own, below = blocks
        np.matmul(roots.transpose(0, 2, 1), roots, out=own)
        for n in range(at.blocks - 2, -1, -1):
            np.dot(own[n + 1], carried[n], out=below[n])
            own[n] += carried[n].T @ below[n]
        weights = np.zeros(at.shape)
        weights.ravel()[at.entries] = blocks.take(at.in_blocks) * at.multiplicity
        return weights
