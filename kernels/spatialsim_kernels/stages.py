"""A sparse solve as a few sparse products, in which every row can be worked out at once.

Substitution takes the unknowns one level at a time, and a mesh of 100,000 nodes has thousands of
levels. Here runs of levels make a stage, whose own block of the factor is inverted beforehand
(the partitioned inverse of Alvarado and Schreiber 1993). High levels have few unknowns, so their
stages can be long without much fill.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from spatialsim_kernels.layout import FloatArray, IndexArray

LONGEST_STAGE = 256  # levels


class PartialProduct(NamedTuple):
    """A sparse product that sets the elements `targets` of one vector to `rows` times another."""

    targets: IndexArray
    rows: sparse.csr_matrix


def _levels(below: sparse.csr_matrix) -> IndexArray:
    """The longest chain of unknowns that each one waits for."""
    levels = np.zeros(below.shape[0], np.int64)
    for row, columns in enumerate(np.split(below.indices, below.indptr[1:-1])):
        levels[row] = levels[columns].max(initial=-1) + 1
    return levels


def _stages(levels: IndexArray) -> list[IndexArray]:
    """The unknowns of each stage. Stages grow fourfold in levels, up to the longest."""
    ends = [4]
    while ends[-1] <= levels.max():
        ends.append(ends[-1] + min(3 * ends[-1], LONGEST_STAGE))
    stage = np.searchsorted(ends, levels, side="right")
    return [np.flatnonzero(stage == number) for number in range(len(ends))]


def _inverse(below: sparse.csr_matrix) -> sparse.csr_matrix:
    """(I + N)⁻¹ = (I − N)(I + N²)(I + N⁴)..., which ends since N is strictly triangular."""
    inverse = sparse.identity(below.shape[0], format="csr") - below
    power = below @ below
    while power.nnz:
        inverse = inverse + inverse @ power
        power = power @ power
    return inverse


def solving_products(below: sparse.csc_matrix, diagonal: FloatArray) -> list[PartialProduct]:
    """Pairs of products that turn a vector b into (L D Lᵀ)⁻¹ b, where L is I + `below`.

    The first of a pair takes the other stages' terms from one stage's elements, and writes to a
    spare vector. The second applies that stage's inverse, and writes back.
    """
    lower = below.tocsr()
    identity = sparse.identity(len(diagonal), format="csr")
    upper = lower.T.tocsr()
    per_diagonal = sparse.diags(1 / diagonal, format="csr")
    forward = list[PartialProduct]()
    backward = list[PartialProduct]()
    for stage in _stages(_levels(lower)):
        inside = identity[stage]
        block = lower[stage][:, stage]
        inverse = _inverse(block)
        forward += [
            PartialProduct(stage, inside - (lower[stage] - block @ inside)),
            PartialProduct(stage, inverse @ inside),
        ]
        backward = [
            PartialProduct(stage, per_diagonal[stage] - (upper[stage] - block.T.tocsr() @ inside)),
            PartialProduct(stage, inverse.T.tocsr() @ inside),
            *backward,
        ]
    return forward + backward
