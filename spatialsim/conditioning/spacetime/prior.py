"""The prior: a sum of terms, each the product of a pattern in space and one in time.

The fit works on *whitened* unknowns, which are independent and standard normal under the prior.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.patches import Patches
from spatialsim_mesh.matern import matern_correlation

NUGGET = 1e-3  # knots at different depths may nearly coincide
NUDGE = 1e-4  # for derivatives in a hyperparameter

Kind = Literal["log_sd", "range", "persistence"]
Key = tuple[str, Kind]  # a term's name, and which of its hyperparameters


class Belief(NamedTuple):
    """A normal prior on ln sd, ln range (m) or atanh persistence, cut off above `most`. An sd of
    zero holds it."""

    mean: float
    sd: float = 0.0
    most: float = np.inf


def natural(kind: Kind, value: Array | float) -> Array:
    return np.asarray(np.tanh(value) if kind == "persistence" else np.exp(value))


@dataclass(frozen=True, eq=False)
class Term:
    """Values [row, column] that add `basis @ values @ loading` to the patches' parameters.

    With no `basis` [patch, row], rows are patches and have a Matérn correlation. With a
    persistence, columns are AR(1). `labels` [column] tell a refit which columns it has seen.
    loading: [column, parameter]. With `averages_one`, their mean is −sd²/2, and not zero.
    """

    name: str
    labels: Array
    loading: Array
    beliefs: Mapping[Kind, Belief]
    basis: Array | None = None
    averages_one: bool = False


def field_beliefs(
    patches: Patches, log_sd: float, persists: bool, most_log_sd: float = np.inf
) -> dict[Kind, Belief]:
    """Weak priors, for which a few hundred tows are more than a match."""
    beliefs: dict[Kind, Belief] = {
        "log_sd": Belief(np.log(log_sd), 0.7, np.log(most_log_sd)),
        "range": Belief(np.log(patches.span_m / 5), 0.8),
    }
    if persists:
        beliefs["persistence"] = Belief(0.3, 0.5)
    return beliefs


def fixed_sd(sd: float) -> dict[Kind, Belief]:
    return {"log_sd": Belief(np.log(sd))}


class Root(NamedTuple):
    """A covariance as vectors × scales² × vectorsᵀ, with the largest scale first."""

    vectors: Array
    scales: Array

    @classmethod
    def of(cls, covariance: Array) -> "Root":
        values, vectors = np.linalg.eigh(covariance)
        return cls(vectors[:, ::-1], np.sqrt(np.maximum(values[::-1], 1e-12)))

    @property
    def matrix(self) -> Array:
        return np.asarray(self.vectors * self.scales)

    @property
    def inverse(self) -> Array:
        return np.asarray((self.vectors / self.scales).T)


class Block:
    """One term at given hyperparameters: values = space root @ whitened @ time rootᵀ.

    `unknowns` is its slice of the whitened vector, and `columns` its slice of all terms' columns.
    `patterns` [patch, mode] are the spatial modes, the largest first.
    """

    def __init__(
        self, term: Term, hyper: Mapping[Key, float], distances: Array, unknown: int, column: int
    ) -> None:
        self.term, self._distances = term, distances
        self._values = {kind: hyper[term.name, kind] for kind in term.beliefs}
        self.mean = -np.exp(2 * self._values["log_sd"]) / 2 * term.averages_one
        self.space = Root.of(self._in_space(self._values))
        self.time = Root.of(self._in_time(self._values))
        self.patterns = self.space.matrix if term.basis is None else term.basis @ self.space.matrix
        self._single_patterns = self.patterns.astype(np.float32)
        self.shape = len(self.space.scales), len(self.time.scales)
        self.unknowns = slice(unknown, unknown + self.shape[0] * self.shape[1])
        self.columns = slice(column, column + self.shape[1])

    def _in_space(self, values: Mapping[Kind, float]) -> Array:
        if self.term.basis is not None:
            return np.eye(self.term.basis.shape[1])
        smooth = matern_correlation(self._distances, np.exp(values["range"]))
        return np.asarray((1 - NUGGET) * smooth + NUGGET * np.eye(len(smooth)))

    def _in_time(self, values: Mapping[Kind, float]) -> Array:
        steps = np.arange(len(self.term.labels))
        lags = np.abs(np.subtract.outer(steps, steps))
        return np.asarray(
            np.exp(2 * values["log_sd"]) * np.tanh(values.get("persistence", 0.0)) ** lags
        )

    def patterns_as(self, dtype: np.dtype[np.floating]) -> Array:
        return self._single_patterns if dtype == np.float32 else self.patterns

    def own(self, whitened: Array) -> Array:
        """Its part [draw, mode, column] of whitened unknowns [draw, unknown]."""
        return whitened[:, self.unknowns].reshape(-1, *self.shape)

    def whiten(self, departures: Array) -> Array:
        """[mode, column], for departures from its mean [row, column]."""
        return np.asarray(self.space.inverse @ departures @ self.time.inverse.T)

    def moved(self, kind: Kind) -> Array:
        """The derivative of its mean in a hyperparameter, whitened."""
        return self.whiten(np.full(self.shape, 2 * self.mean * (kind == "log_sd")))

    def stretched(self, kind: Kind, whitened: Array) -> Array:
        """R⁻¹ (∂C/∂h) R⁻ᵀ times its part of the unknowns, for its covariance C = R Rᵀ."""
        nudged = self._values | {kind: self._values[kind] + NUDGE}
        if kind == "range":
            change = self.space.inverse @ self._in_space(nudged) @ self.space.inverse.T
            return np.asarray((change - np.eye(len(change))) @ self.own(whitened) / NUDGE)
        change = self.time.inverse @ self._in_time(nudged) @ self.time.inverse.T
        return np.asarray(self.own(whitened) @ (change - np.eye(len(change))) / NUDGE)


class Prior:
    """`loading` [column, parameter] takes all terms' whitened columns to a patch's parameters,
    which they add to `mean` [parameter]."""

    def __init__(self, terms: Sequence[Term], hyper: Mapping[Key, float], patches: Patches) -> None:
        distances, self.size, columns = cdist(patches.knots, patches.knots), 0, 0
        self.blocks: list[Block] = []
        for term in terms:
            self.blocks.append(Block(term, hyper, distances, self.size, columns))
            self.size, columns = self.blocks[-1].unknowns.stop, self.blocks[-1].columns.stop
        self.loading = np.concatenate([b.time.matrix.T @ b.term.loading for b in self.blocks])
        self.mean = sum(b.mean * b.term.loading.sum(axis=0) for b in self.blocks)

    def spread(self, whitened: Array) -> Array:
        """[draw, unknown] as [patch, draw, column]."""
        parts = [
            np.tensordot(b.patterns_as(whitened.dtype), b.own(whitened), (1, 1))
            for b in self.blocks
        ]
        return np.concatenate(parts, axis=2)

    def gather(self, by_patch: Array) -> Array:
        """The transpose of `spread`."""
        parts = [
            np.tensordot(b.patterns_as(by_patch.dtype), by_patch[..., b.columns], (0, 0))
            for b in self.blocks
        ]
        draws = by_patch.shape[1]
        return np.concatenate([part.swapaxes(0, 1).reshape(draws, -1) for part in parts], axis=1)

    def parameters(self, whitened: Array) -> Array:
        """[patch, draw, parameter], less the mean."""
        return np.tensordot(self.spread(whitened), self.loading, 1)

    def values(self, whitened: Array) -> dict[str, Array]:
        """Each term's [draw, row, column], which mean the same under any hyperparameters."""
        return {
            b.term.name: b.mean + b.space.matrix @ b.own(whitened) @ b.time.matrix.T
            for b in self.blocks
        }

    def whiten(self, values: Mapping[str, Array]) -> Array:
        """The inverse of `values`, for one draw: [unknown]."""
        parts = [b.whiten(values[b.term.name] - b.mean) for b in self.blocks]
        return np.concatenate([part.ravel() for part in parts])

    def noise(self, random: np.random.Generator, draws: int) -> Array:
        """Standard normals [draw, unknown]. One seed gives like fields at like hyperparameters."""
        parts = [
            b.space.vectors.T @ random.standard_normal((draws, *b.shape)) @ b.time.vectors
            for b in self.blocks
        ]
        return np.concatenate([part.reshape(draws, -1) for part in parts], axis=1)
