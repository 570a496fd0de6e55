"""Cholesky factors of block-banded matrices, and their inverses within the band.

A band is [year, lag, i, j]: the entry for state i of a year and state j of `lag` years before.
LAPACK factors it. With enough years to a block the factor is block-bidiagonal, and products of
those blocks give the inverse, or solve for many right-hand sides, several times faster than LAPACK.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import blas, lapack

from spatialsim.arrays import Array

SMALLEST_BLOCK = 16  # below this, calls cost more than arithmetic


class BandStorage:
    """Indices that take a band to LAPACK's storage, that to blocks, and those back to a band.

    Blocks are [on or below the diagonal, block, row, column]. `active` is the bytes of a mask
    [year, state]. Other states get a one on the diagonal, and years after the last active one are
    left out.
    """

    def __init__(self, shape: tuple[int, ...], active: bytes) -> None:
        _, lags, width, _ = shape
        exists = np.frombuffer(active, bool)
        years = int(np.flatnonzero(exists)[-1]) // width + 1
        block = min(max(lags - 1, SMALLEST_BLOCK // width, 1), years) * width
        self.size = years * width
        blocks = (2, -(-self.size // block), block, block)
        self.absent = np.ones(blocks[1] * block)
        self.absent[: self.size] = ~exists[: self.size]

        year, lag, i, j = (index.ravel() for index in np.indices((years, *shape[1:])))
        row = year * width + i
        column = (year - lag) * width + j
        entries = np.flatnonzero((column >= 0) & (row >= column))
        entries = entries[exists[row[entries]] & exists[column[entries]]]
        row = row[entries]
        column = column[entries]
        diagonals = max(int((row - column).max()), 1) + 1
        self.to_lapack = np.full((len(self.absent), diagonals), -1)
        self.to_lapack[column, row - column] = entries
        self.empty = np.flatnonzero(self.to_lapack < 0)
        self.to_band = np.zeros(shape, np.intp)
        self.multiplicity = np.zeros(shape)
        self.to_band.ravel()[entries] = np.ravel_multi_index(
            (row // block - column // block, column // block, row % block, column % block), blocks
        )
        self.multiplicity.ravel()[entries] = 1 + (row != column)

        below, number, i, j = np.indices(blocks, sparse=True)
        depth = below * block + i - j
        unused = self.to_lapack.size - 1  # that corner stays zero
        self.to_blocks = np.where(
            (depth >= 0) & (depth < diagonals), (number * block + j) * diagonals + depth, unused
        )


layout = lru_cache(32)(BandStorage)


class Cholesky:
    """The factor of a band plus `damping` times the identity. `ok` says whether it exists."""

    def __init__(self, band: Array, active: Array, damping: float = 0.0) -> None:
        at = self._at = layout(band.shape, active.tobytes())
        stored = band.take(at.to_lapack, mode="clip")
        stored.ravel()[at.empty] = 0
        stored[:, 0] += at.absent
        stored[: at.size, 0] += damping
        self._factor, info = lapack.dpbtrf(stored.T, lower=1, overwrite_ab=1)
        self.ok = info == 0 and bool(np.isfinite(self._factor[0]).all())

    def log_determinant(self) -> float:
        return 2 * float(np.log(self._factor[0]).sum())

    @cached_property
    def _blocks(self) -> tuple[Array, Array]:
        """The inverses of the factor's diagonal blocks, and the multiple of each block row that
        elimination adds to the next."""
        roots, below = self._factor.T.take(self._at.to_blocks, mode="clip")
        for root in roots.swapaxes(1, 2):  # in Fortran's order, so that it is changed in place
            lapack.dtrtri(root, 0, 0, 1)
        carried = below @ roots
        return roots, np.negative(carried, out=carried)

    def solve_one(self, right: Array) -> Array:
        size = self._at.size
        out = np.zeros(right.shape)
        out[:size] = lapack.dpbtrs(self._factor[:, :size], right[:size], lower=1)[0]
        return out

    def solve(self, right: Array) -> Array:
        """For right-hand sides [year × state, ...]. Rows past the years in use come back zero."""
        if right.ndim == 1:
            return self.solve_one(right)
        size = self._at.size
        out = np.zeros(right.shape)
        roots, carried = self._blocks
        x = np.zeros((*roots.shape[:2], right.shape[1]))
        rows = x.reshape(len(self._at.absent), -1)[:size]
        rows[...] = right[:size]
        for n in range(len(x) - 1):
            x[n + 1] += carried[n] @ x[n]
        np.matmul(roots.swapaxes(1, 2), roots @ x, out=x)
        for n in range(len(x) - 2, -1, -1):
            x[n] += carried[n].T @ x[n + 1]
        out[:size] = rows
        return out

    def trace_weights(self) -> Array:
        """The band W for which Σ W ∘ B = trace(H⁻¹ B), for any symmetric band B."""
        inverse = np.empty(self._at.to_blocks.shape)
        later = None
        parts = (part.swapaxes(1, 2)[::-1] for part in (*self._blocks, *inverse))
        # dgemm(α, A, B, β, C, transpose A, transpose B, in place); keywords would double its cost.
        for root, carried, diagonal, below in zip(*parts, strict=True):
            blas.dgemm(1.0, root, root, 0.0, diagonal, 0, 1, 1)
            if later is not None:
                blas.dgemm(1.0, carried, later, 0.0, below, 0, 0, 1)
                blas.dgemm(1.0, below, carried, 1.0, diagonal, 0, 1, 1)
            later = diagonal
        weights = inverse.take(self._at.to_band, mode="clip")
        weights *= self._at.multiplicity
        return weights
