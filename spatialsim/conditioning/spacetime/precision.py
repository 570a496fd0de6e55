"""The Gauss-Newton precision of the whitened unknowns, and solves with it.

Patches are linked only by the prior and by sums such as the landings. So the precision is the
identity, plus one small matrix for each patch, plus one row for each sum. It is never formed whole.
"""

import numpy as np
from scipy import linalg

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.prior import Block, Prior
from spatialsim.conditioning.spacetime.threads import each

TOLERANCE, MOST_ITERATIONS = 0.01, 300
SHARED_FROM = 6  # draws
STRIP_ROWS = 128  # strips of a triangular matrix skip its zeros, and fit in the cache
LEAST_EXACT, EXACT_SHARE, MOST_EXACT = 350, 0.07, 1800  # of the unknowns, in the dense corner
WELL_INFORMED = 10  # times the prior's precision; the corner has room for twice those that are


class Precision:
    """by_patch: [patch, column, column]. rows: [sum, unknown], each over its error.

    The preconditioner is exact for the broad spatial modes, on which the data bear hardest, and
    diagonal for the rest. Solves are in single precision, since their time goes on reading memory.
    """

    def __init__(self, prior: Prior, by_patch: Array, rows: Array) -> None:
        self._prior, self._by_patch, self._rows = prior, by_patch, rows
        diagonals = np.einsum("kcc->kc", by_patch)
        parts = [(block.patterns**2).T @ diagonals[:, block.columns] for block in prior.blocks]
        self._diagonal = 1 + np.concatenate([p.ravel() for p in parts]) + (rows**2).sum(axis=0)

        modes = self._broad_modes(parts)
        blocks = list(zip(prior.blocks, modes, strict=True))
        self._exact = np.concatenate(
            [block.unknowns.start + np.arange(count * block.shape[1]) for block, count in blocks]
        )
        ends = np.cumsum([0, *(count * block.shape[1] for block, count in blocks)])
        corner = np.eye(ends[-1]) + rows[:, self._exact].T @ rows[:, self._exact]
        pairs = [(i, j) for i in range(len(blocks)) for j in range(i + 1)]
        between = each(lambda pair: self._between(blocks[pair[0]], blocks[pair[1]]), pairs)
        for (i, j), part in zip(pairs, between, strict=True):
            corner[ends[i] : ends[i + 1], ends[j] : ends[j + 1]] += part
        lower = linalg.cholesky(corner, lower=True, overwrite_a=True, check_finite=False)
        root = linalg.lapack.dtrtri(lower, lower=1)[0]
        self._root_strips = [
            np.ascontiguousarray(root[first : first + STRIP_ROWS, : first + STRIP_ROWS], np.float32)
            for first in range(0, len(root), STRIP_ROWS)
        ]
        self._by_patch, self._rows = by_patch.astype(np.float32), rows.astype(np.float32)
        self._diagonal = self._diagonal.astype(np.float32)

    def _broad_modes(self, information: list[Array]) -> list[int]:
        """How many of each term's modes are treated exactly: the best informed."""
        blocks = self._prior.blocks
        merit = [
            np.maximum.accumulate(part.max(axis=1)[::-1])[::-1] / np.sqrt(block.shape[1])
            if block.term.basis is None
            else np.full(len(part), np.inf)
            for block, part in zip(blocks, information, strict=True)
        ]
        owner = np.repeat(np.arange(len(blocks)), [len(part) for part in merit])
        owner = owner[np.argsort(-np.concatenate(merit), kind="stable")]
        sizes = np.cumsum([blocks[n].shape[1] for n in owner])
        informed = 2 * (self._diagonal > WELL_INFORMED).sum()
        room = min(max(LEAST_EXACT + EXACT_SHARE * self._prior.size, informed), MOST_EXACT)
        return [int(n) for n in np.bincount(owner[sizes <= room], minlength=len(blocks))]

    def _between(self, first: tuple[Block, int], second: tuple[Block, int]) -> Array:
        """The patches' part of the precision between the broad modes of two terms."""
        (one, count), (other, other_count) = first, second
        shape = count * one.shape[1], other_count * other.shape[1]
        by_patch = self._by_patch[:, one.columns, other.columns]
        # Of the two orders of the products, this takes that with the smaller middle.
        if count > by_patch[0].size:
            scaled = other.patterns[:, None, :other_count, None] * by_patch[:, :, None]
            return np.tensordot(one.patterns[:, :count], scaled, (0, 0)).reshape(shape)
        pairs = one.patterns[:, :count, None] * other.patterns[:, None, :other_count]
        summed = np.tensordot(pairs, by_patch, (0, 0))
        return np.asarray(summed.transpose(0, 2, 1, 3).reshape(shape))

    def times(self, whitened: Array) -> Array:
        """For [draw, unknown]."""
        from_tows = self._prior.gather(self._prior.spread(whitened) @ self._by_patch)
        return np.asarray(whitened + from_tows + (whitened @ self._rows.T) @ self._rows)

    def _roughly_solve(self, right: Array) -> Array:
        found = right / self._diagonal
        broad = right[:, self._exact]
        solved = np.zeros_like(broad)
        for strip in self._root_strips:
            width = strip.shape[1]
            solved[:, :width] += (broad[:, :width] @ strip.T) @ strip
        found[:, self._exact] = solved
        return np.asarray(found)

    def solve(self, right: Array, start: Array | None = None) -> Array:
        """By conjugate gradients, for [draw, unknown]. Many draws are shared among threads."""
        halves = np.array_split(np.arange(len(right)), 2 if len(right) >= SHARED_FROM else 1)
        solved = each(
            lambda half: self._solve(right[half], None if start is None else start[half]), halves
        )
        return np.concatenate(solved)

    def _solve(self, right: Array, start: Array | None) -> Array:
        def dot(first: Array, second: Array) -> Array:
            return np.asarray(np.einsum("dn,dn->d", first, second)[:, None] + np.float32(1e-30))

        found: Array = np.zeros(right.shape, np.float32)
        residual = right.astype(np.float32)
        direction = self._roughly_solve(residual)
        size = first_size = dot(residual, direction)
        if start is not None:
            # It is scaled to fit, so a poor start is no worse than none.
            image = self.times(start.astype(np.float32))
            scale = (dot(start, right) / dot(start, image)).astype(np.float32)
            found += scale * start.astype(np.float32)
            residual -= scale * image
            direction = self._roughly_solve(residual)
            size = dot(residual, direction)
        # Draws drop out as they are solved, since with a start most take few iterations.
        solved = np.empty(right.shape)
        unsolved: Array = np.arange(len(right))
        for _ in range(MOST_ITERATIONS):
            solved[unsolved] = found
            if not (goes_on := (size > TOLERANCE**2 * first_size + 1e-20)[:, 0]).all():
                unsolved, first_size = unsolved[goes_on], first_size[goes_on]
                found, residual = found[goes_on], residual[goes_on]
                direction, size = direction[goes_on], size[goes_on]
            if not len(unsolved):
                break
            image = self.times(direction)
            length = size / dot(direction, image)
            found += length * direction
            residual -= length * image
            rough = self._roughly_solve(residual)
            size, last_size = dot(residual, rough), size
            direction = rough + size / last_size * direction
        return solved
