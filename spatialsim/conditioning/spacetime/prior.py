"""The prior: a sum of terms, each the product of a pattern in space and one in time.

The fit works on *whitened* unknowns, which are independent and standard normal under the prior.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.distance import pdist, squareform

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.patches import Patches
from spatialsim_mesh.matern import matern_correlation

NUGGET = 1e-3  # knots at different depths may nearly coincide
MOST_PERSISTENCE = 0.9
NUDGE = 1e-4  # for derivatives in a hyperparameter

ONE = np.zeros(1)  # the labels of a term with one column

Kind = Literal["log_sd", "range", "persistence"]
Key = tuple[str, Kind]  # a term's name, and which of its hyperparameters
Values = dict[str, Array]  # by term


class Belief(NamedTuple):
    """A normal prior on ln sd, ln range (m) or atanh persistence, cut off above `most`. An sd of
    zero holds it."""

    mean: float
    sd: float = 0.0
    most: float = np.inf


def natural(kind: Kind, value: Array | float) -> Array:
    return np.asarray(np.tanh(value) if kind == "persistence" else np.exp(value))


class Level(NamedTuple):
    """Unless it `is_learnt` it stays at its prior, and the other terms follow it there. misfit_sd:
    an error that the data cannot show, which is added to its draws."""

    is_learnt: bool = True
    misfit_sd: float = 0.0


@dataclass(frozen=True, eq=False)
class Term:
    """Values [row, column] that add `basis @ values @ loading` to the patches' parameters.

    With no `basis` [patch, row], rows are patches and have a Matérn correlation. With a
    persistence, columns are AR(1). `labels` [column] tell a refit which columns it has seen.
    loading: [column, parameter]. With `averages_one`, their mean is −sd²/2, and not zero.
    With `centred_by` [row, column], their average by those weights is held to that mean, so that
    they cannot stand in for the term that is named as `its_level`. A term with a `level` is one
    number that a rate depends on.
    """

    name: str
    labels: Array
    loading: Array
    beliefs: Mapping[Kind, Belief]
    basis: Array | None = None
    averages_one: bool = False
    centred_by: Array | None = None
    its_level: str = ""
    level: Level | None = None


def field_beliefs(patches: Patches, log_sd: float, persists: bool) -> dict[Kind, Belief]:
    """Weak priors, for which a few hundred tows are more than a match. They are cut off where a
    field would be much the same everywhere or always, and so be a level."""
    beliefs: dict[Kind, Belief] = {
        "log_sd": Belief(np.log(log_sd), 0.7),
        "range": Belief(np.log(patches.span_m / 5), 0.8, np.log(patches.span_m)),
    }
    if persists:
        beliefs["persistence"] = Belief(0.3, 0.5, np.arctanh(MOST_PERSISTENCE))
    return beliefs


def correlation(knots: Array, range_m: float) -> Array:
    """Matérn, between knots [knot, xy] in m."""
    between = squareform((1 - NUGGET) * matern_correlation(pdist(knots), range_m))
    return np.asarray(between + np.eye(len(knots)))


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
        self, term: Term, hyper: Mapping[Key, float], knots: Array, unknown: int, column: int
    ) -> None:
        self.term, self._knots = term, knots
        self._values = {kind: hyper[term.name, kind] for kind in term.beliefs}
        self._stretches: dict[Kind, Array] = {}
        self.space = Root.of(self._in_space(self._values))
        self.time = Root.of(self._in_time(self._values))
        self.mean = -self._variance() / 2 if term.averages_one else 0.0
        self.patterns = self.space.matrix if term.basis is None else term.basis @ self.space.matrix
        self._single_patterns = self.patterns.astype(np.float32)
        self.shape = len(self.space.scales), len(self.time.scales)
        self.unknowns = slice(unknown, unknown + self.shape[0] * self.shape[1])
        self.columns = slice(column, column + self.shape[1])

    def _variance(self) -> float:
        """Of a value; about its average, if it is centred."""
        variance, weights = np.exp(2 * self._values["log_sd"]), self.term.centred_by
        if weights is None:
            return float(variance)
        return float(variance - (self.average() ** 2).sum())

    def _in_space(self, values: Mapping[Kind, float]) -> Array:
        if self.term.basis is not None:
            return np.eye(self.term.basis.shape[1])
        return correlation(self._knots, np.exp(values["range"]))

    def _in_time(self, values: Mapping[Kind, float]) -> Array:
        steps = np.arange(len(self.term.labels))
        lags = np.abs(np.subtract.outer(steps, steps))
        return np.asarray(
            np.exp(2 * values["log_sd"]) * np.tanh(values.get("persistence", 0.0)) ** lags
        )

    def patterns_as(self, dtype: np.dtype[np.floating]) -> Array:
        return self._single_patterns if dtype == np.float32 else self.patterns

    def part_of(self, whitened: Array) -> Array:
        """Its part [..., mode, column] of whitened unknowns [..., unknown]."""
        return whitened[..., self.unknowns].reshape(*whitened.shape[:-1], *self.shape)

    def whiten(self, departures: Array) -> Array:
        """[..., mode, column], for departures from its mean [..., row, column]."""
        return np.asarray(self.space.inverse @ departures @ self.time.inverse.T)

    def average(self) -> Array:
        """The weights of its unknowns [mode, column] in its average, if it is centred."""
        weights = self.term.centred_by
        assert weights is not None
        return np.asarray(self.space.matrix.T @ weights @ self.time.matrix / weights.sum())

    def stretched(self, kind: Kind, whitened: Array) -> Array:
        """R⁻¹ (∂C/∂h) R⁻ᵀ times its part of the unknowns, for its covariance C = R Rᵀ."""
        if kind not in self._stretches:
            nudged = self._values | {kind: self._values[kind] + NUDGE}
            root = self.space if kind == "range" else self.time
            covariance = self._in_space(nudged) if kind == "range" else self._in_time(nudged)
            change = root.inverse @ covariance @ root.inverse.T - np.eye(len(covariance))
            self._stretches[kind] = change / NUDGE
        stretch, unknowns = self._stretches[kind], self.part_of(whitened)
        return np.asarray(stretch @ unknowns if kind == "range" else unknowns @ stretch)


class Prior:
    """`loading` [column, parameter] takes all terms' whitened columns to a patch's parameters,
    which they add to `mean` [parameter]. `levels` are the places of those among the unknowns.
    `averages` [term, unknown] give the centred terms' averages, in their prior sds."""

    def __init__(self, terms: Sequence[Term], hyper: Mapping[Key, float], patches: Patches) -> None:
        self.size, columns = 0, 0
        self.blocks: list[Block] = []
        for term in terms:
            self.blocks.append(Block(term, hyper, patches.knots, self.size, columns))
            self.size, columns = self.blocks[-1].unknowns.stop, self.blocks[-1].columns.stop
        self.loading = np.concatenate([b.time.matrix.T @ b.term.loading for b in self.blocks])
        self.mean = sum(b.mean * b.term.loading.sum(axis=0) for b in self.blocks)
        self.levels = np.array([b.unknowns.start for b in self.blocks if b.term.level], int)
        self.kinds_of_level = [b.term.level for b in self.blocks if b.term.level]
        centred = [block for block in self.blocks if block.term.centred_by is not None]
        self.averages = np.zeros((len(centred), self.size))
        for row, block in zip(self.averages, centred, strict=True):
            row[block.unknowns] = block.average().ravel() / np.linalg.norm(block.average())

    def block(self, name: str) -> Block:
        return next(block for block in self.blocks if block.term.name == name)

    @property
    def level_sds(self) -> Array:
        return np.array([b.time.scales[0] for b in self.blocks if b.term.level])

    def level_units(self) -> Array:
        """[level, unknown], with a one at each."""
        return np.asarray(np.arange(self.size) == self.levels[:, None], float)

    def spread(self, whitened: Array) -> Array:
        """[draw, unknown] as [patch, draw, column]."""
        parts = [
            np.tensordot(b.patterns_as(whitened.dtype), b.part_of(whitened), (1, 1))
            for b in self.blocks
        ]
        return np.concatenate(parts, axis=2)

    def gather(self, by_patch: Array) -> Array:
        """The transpose of `spread`."""
        parts = [
            np.tensordot(b.patterns_as(by_patch.dtype), by_patch[..., b.columns], (0, 0))
            for b in self.blocks
        ]
        by_draw = [part.swapaxes(0, 1) for part in parts]
        return np.hstack([part.reshape(len(part), np.prod(part.shape[1:])) for part in by_draw])

    def parameters(self, whitened: Array) -> Array:
        """[patch, draw, parameter], less the mean."""
        return np.tensordot(self.spread(whitened), self.loading, 1)

    def pulled_back(self, slopes: Array) -> Array:
        """The transpose of `parameters`."""
        return self.gather(np.tensordot(slopes, self.loading, (2, 1)))

    def values(self, whitened: Array) -> Values:
        """Each term's departures from its mean [..., row, column], which stand for the same under
        any hyperparameters."""
        return {
            b.term.name: b.space.matrix @ b.part_of(whitened) @ b.time.matrix.T for b in self.blocks
        }

    def whiten(self, values: Mapping[str, Array]) -> Array:
        """The inverse of `values`."""
        parts = [b.whiten(values[b.term.name]) for b in self.blocks]
        return np.concatenate([part.reshape(*part.shape[:-2], -1) for part in parts], axis=-1)

    def noise(self, random: np.random.Generator, draws: int) -> Array:
        """Standard normals [draw, unknown]. One seed gives like fields at like hyperparameters."""
        parts = [
            b.space.vectors.T @ random.standard_normal((draws, *b.shape)) @ b.time.vectors
            for b in self.blocks
        ]
        return np.concatenate([part.reshape(draws, -1) for part in parts], axis=1)
