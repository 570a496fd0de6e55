"""Sparse L D Lᵀ factors: many solves at once, and the diagonal of the inverse."""

from importlib.util import find_spec
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialsim_mesh.compiling import compiled
from spatialsim_mesh.mesh import Array

Solver = Literal["auto", "cholmod", "scipy"]


class Factor:
    """A[order][:, order] = L D Lᵀ, for a sparse positive-definite A.

    CHOLMOD or SuperLU finds the factor. The solves are ours, because theirs take one right-hand
    side at a time, or nearly, and a simulation needs hundreds for each year.
    """

    def __init__(self, matrix: sparse.csc_matrix, solver: Solver = "auto") -> None:
        if solver == "cholmod" or (solver == "auto" and find_spec("sksparse")):
            from sksparse.cholmod import cholesky

            found = cholesky(matrix, mode="simplicial")
            lower, diagonal = found.L_D()
            self.order = found.P()
            self.diagonal = diagonal.diagonal()
        else:
            found = splu(
                matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            )
            lower = found.L
            self.order = np.argsort(found.perm_c)
            self.diagonal = found.U.diagonal()
        below = sparse.tril(lower, -1, format="csc")
        self._lower = (below.indptr.astype(np.int64), below.indices.astype(np.int32), below.data)
        self.order = self.order.astype(np.int64)
        self._position = np.argsort(self.order)

    def solve(self, right: Array, scale: Array, rows: Array) -> Array:
        """These rows of A⁻¹ diag(scale) right, for right [node, column]."""
        out = np.empty((len(rows), right.shape[1]))
        _solve(*self._lower, self.diagonal, self.order, right, scale, self._position[rows], out)
        return out

    @property
    def below(self) -> sparse.csc_matrix:
        """L without its diagonal of ones."""
        starts, rows, values = self._lower
        return sparse.csc_matrix((values, rows, starts), (len(self.order),) * 2)

    def solve_one(self, right: Array) -> Array:
        """A⁻¹ right, for right [node]."""
        size = len(right)
        return self.solve(right[:, None], np.ones(size), np.arange(size))[:, 0]

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.diagonal).sum())

    def draw(self, noise: Array) -> Array:
        """Normal draws [node, draw] whose precision is A, from standard normal noise."""
        size = len(noise)
        scaled = np.sqrt(self.diagonal)[:, None] * noise
        scaled += self.below @ scaled
        return self.solve(scaled[self._position], np.ones(size), np.arange(size))

    def inverse_diagonal(self) -> Array:
        """The diagonal of the inverse, diag(A⁻¹): [node]."""
        return np.asarray(_takahashi(*self._lower, self.diagonal)[self._position])


@compiled
def _solve(
    starts: Array,
    below: Array,
    values: Array,
    diagonal: Array,
    order: Array,
    right: Array,
    scale: Array,
    wanted: Array,
    out: Array,
) -> None:
    size, columns = right.shape
    x = np.empty((size, columns))
    for j in range(size):
        source = right[order[j]]
        factor = scale[order[j]]
        for c in range(columns):
            x[j, c] = factor * source[c]
    pivot = np.empty(columns)
    for j in range(size):
        for c in range(columns):
            pivot[c] = x[j, c]
        for entry in range(starts[j], starts[j + 1]):
            i = np.uint32(below[entry])
            value = values[entry]
            for c in range(columns):
                x[i, c] -= value * pivot[c]
    for j in range(size - 1, -1, -1):
        reciprocal = 1 / diagonal[j]
        for c in range(columns):
            pivot[c] = x[j, c] * reciprocal
        for entry in range(starts[j], starts[j + 1]):
            i = np.uint32(below[entry])
            value = values[entry]
            for c in range(columns):
                pivot[c] -= value * x[i, c]
        for c in range(columns):
            x[j, c] = pivot[c]
    for row in range(len(wanted)):
        source = x[wanted[row]]
        for c in range(columns):
            out[row, c] = source[c]


@compiled
def _takahashi(starts: Array, below: Array, values: Array, diagonal: Array) -> Array:
    """The inverse on the pattern of L, from the last column back; returns its diagonal."""
    size = len(diagonal)
    inverse = np.zeros(len(values))
    result = np.zeros(size)
    entry_of = np.full(size, -1)
    for j in range(size - 1, -1, -1):
        for entry in range(starts[j], starts[j + 1]):
            entry_of[below[entry]] = entry
        for entry in range(starts[j], starts[j + 1]):
            k = below[entry]
            inverse[entry] -= result[k] * values[entry]
            for known in range(starts[k], starts[k + 1]):
                other = entry_of[below[known]]
                if other >= 0:
                    inverse[other] -= inverse[known] * values[entry]
                    inverse[entry] -= inverse[known] * values[other]
        result[j] = 1 / diagonal[j]
        for entry in range(starts[j], starts[j + 1]):
            result[j] -= inverse[entry] * values[entry]
            entry_of[below[entry]] = -1
    return result
