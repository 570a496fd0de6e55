"""The prior: a sum of Gaussian terms, each the product of a pattern in space and one in time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.patches import Patches, correlation

MOST_PERSISTENCE = 0.9
CENTRING = 100  # how many times more precisely a centred term's average is known
NUDGE = 1e-5  # for derivatives in a hyperparameter

ONE = np.zeros(1)  # the labels of a term with one column

Kind = Literal["log_sd", "range", "persistence"]
Target = Literal["patches", "sums", "powers", "tows"]
Key = tuple[str, Kind]  # a term's name, and which of its hyperparameters
Values = dict[str, Array]  # by term


class Hyperprior(NamedTuple):
    """A normal prior on ln sd, ln range (m) or atanh persistence, cut off above `most`. An sd of
    zero holds it. A fit begins at `first`, or else at the mean."""

    mean: float
    sd: float = 0.0
    most: float = np.inf
    first: float | None = None

    @property
    def start(self) -> float:
        return min(self.mean if self.first is None else self.first, self.most)


def natural(kind: Kind, value: Array | float) -> Array:
    return np.asarray(np.tanh(value) if kind == "persistence" else np.exp(value))


@dataclass(frozen=True, eq=False)
class Term:
    """Values [column, row], which add `basis @ values.T @ loading` to the patches' parameters.

    labels: [column], by which a refit knows the columns that it has seen.
    loading: [column, parameter]. A term that `acts_on` anything but the patches has one row. It
        loads on the logs of the sums, of the powers to which they are raised, or of the tows' means
        by occasion and group.
    beliefs: with a persistence the columns are AR(1), and with a range the rows are Matérn.
    basis: [patch, row].
    places: [row, xy] in m, if it has a range.
    averages_one: whether its mean is −sd²/2, and not zero.
    has_heavy_tails: whether its columns have Student's t distribution.
    is_centred: whether its columns average about zero, with little weight on those in the tails.
    unseen_sd: for a single value, an error that the data cannot show, which is added to its draws.
    """

    name: str
    labels: Array
    loading: Array
    beliefs: Mapping[Kind, Hyperprior]
    basis: Array = field(default_factory=lambda: np.ones((1, 1)))
    places: Array | None = None
    acts_on: Target = "patches"
    averages_one: bool = False
    has_heavy_tails: bool = False
    is_centred: bool = False
    unseen_sd: float = 0.0

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.labels), self.basis.shape[1]


def field_beliefs(patches: Patches, log_sd: float, persists: bool) -> dict[Kind, Hyperprior]:
    """Weak priors, for which a few hundred tows are more than a match. They are cut off where a
    field would be much the same everywhere or always, and so be a level."""
    beliefs: dict[Kind, Hyperprior] = {
        "log_sd": Hyperprior(mean=np.log(log_sd), sd=0.7),
        "range": Hyperprior(
            mean=np.log(patches.span_m / 4), sd=0.8, most=np.log(2 * patches.span_m)
        ),
    }
    if persists:
        beliefs["persistence"] = Hyperprior(mean=0.3, sd=0.5, most=np.arctanh(MOST_PERSISTENCE))
    return beliefs


def fixed_sd(sd: float) -> dict[Kind, Hyperprior]:
    return {"log_sd": Hyperprior(np.log(sd))}


class PriorBlock:
    """One term at given hyperparameters. Its precision is the Kronecker product of `in_time`
    [column, column] and `in_space` [row, row]. `unknowns` is its slice of all the unknowns."""

    def __init__(
        self, term: Term, hyper: Mapping[Key, float], spread: Array | float, first: int
    ) -> None:
        """spread: [column], multipliers of the sd, which make the tails heavy."""
        self.term = term
        self._spread = spread
        self._values = {kind: hyper[term.name, kind] for kind in term.beliefs}
        self.sd = float(np.exp(self._values["log_sd"]))
        self.mean = -(self.sd**2) / 2 if term.averages_one else 0.0
        self.in_time = self._time_precision(self._values)
        self.in_space = self._space_precision(self._values)
        self.unknowns = slice(first, first + term.shape[0] * term.shape[1])

    def _space_precision(self, values: Mapping[Kind, float]) -> Array:
        if self.term.places is None:
            return np.eye(self.term.shape[1])
        return np.linalg.inv(correlation(self.term.places, np.exp(values["range"])))

    def _time_precision(self, values: Mapping[Kind, float]) -> Array:
        columns = np.arange(len(self.term.labels))
        lags = np.abs(np.subtract.outer(columns, columns))
        sds = np.exp(values["log_sd"]) * self._spread * np.ones(len(columns))
        persistence = np.tanh(values.get("persistence", 0.0))
        precision = np.linalg.inv(np.outer(sds, sds) * persistence**lags)
        if self.term.is_centred:
            weights = precision.sum(axis=0)
            precision += CENTRING * np.outer(weights, weights) / weights.sum()
        return precision

    def slopes(self, kind: Kind) -> tuple[Array, Array]:
        """The factors, in time and in space, of its precision's derivative in a hyperparameter."""
        above = self._values | {kind: self._values[kind] + NUDGE}
        below = self._values | {kind: self._values[kind] - NUDGE}
        precision = self._space_precision if kind == "range" else self._time_precision
        slope = (precision(above) - precision(below)) / (2 * NUDGE)
        return (self.in_time, slope) if kind == "range" else (slope, self.in_space)

    def part_of(self, unknowns: Array) -> Array:
        """The term's values [..., column, row], among the unknowns [..., unknown]."""
        return unknowns[..., self.unknowns].reshape(*unknowns.shape[:-1], *self.term.shape)


class Prior:
    """All the terms. `directions` [direction, parameter] are the distinct ways in which they move a
    patch's parameters, and `directions_of` has each term's [column]."""

    def __init__(
        self, terms: Sequence[Term], hyper: Mapping[Key, float], spreads: Mapping[str, Array]
    ) -> None:
        self.size = 0
        self.blocks: dict[str, PriorBlock] = {}
        for term in terms:
            block = PriorBlock(term, hyper, spread=spreads.get(term.name, 1.0), first=self.size)
            self.blocks[term.name] = block
            self.size = block.unknowns.stop
        known: dict[bytes, tuple[int, Array]] = {}
        self.directions_of: dict[str, Array] = {}
        for block in self.acting_on("patches"):
            found = [
                known.setdefault(row.tobytes(), (len(known), row)) for row in block.term.loading
            ]
            self.directions_of[block.term.name] = np.array([number for number, _ in found])
        self.directions = np.array([row for _, row in known.values()])
        self._sparse_directions = sparse.csr_array(self.directions)

    def acting_on(self, target: Target) -> list[PriorBlock]:
        return [block for block in self.blocks.values() if block.term.acts_on == target]

    def values(self, unknowns: Array) -> Values:
        return {name: block.part_of(unknowns) for name, block in self.blocks.items()}

    def unknowns(self, values: Mapping[str, Array]) -> Array:
        return np.concatenate([values[name].ravel() for name in self.blocks])

    def nll(self, unknowns: Array) -> tuple[float, Array]:
        """The prior's nll, without its constant, and with its gradient."""
        nll = 0.0
        gradient = np.empty(self.size)
        for block in self.blocks.values():
            departures = block.part_of(unknowns) - block.mean
            pull = block.in_time @ departures @ block.in_space
            gradient[block.unknowns] = pull.ravel()
            nll += float((departures * pull).sum()) / 2
        return nll, gradient

    def parameters(self, unknowns: Array) -> Array:
        """What unknowns [draw, unknown] add to the parameters [patch, draw, parameter]."""
        blocks = self.acting_on("patches")
        along = np.zeros((len(blocks[0].term.basis), len(unknowns), len(self.directions)))
        for block in blocks:
            by_patch = np.tensordot(block.term.basis, block.part_of(unknowns), (1, 2))
            along[..., self.directions_of[block.term.name]] += by_patch
        moved = along.reshape(-1, len(self.directions)) @ self._sparse_directions
        return np.asarray(moved.reshape(*along.shape[:2], -1))

    def along_directions(self, slopes: Array) -> Array:
        """Slopes in the parameters [patch, draw, parameter], as [patch, draw, direction]."""
        along = slopes.reshape(-1, slopes.shape[2]) @ self._sparse_directions.T
        return np.asarray(along.reshape(*slopes.shape[:2], -1))

    def gathered(self, slopes: Array) -> Array:
        """Slopes along the directions [patch, any, direction], as slopes [any, unknown]."""
        found = np.zeros((slopes.shape[1], self.size))
        for block in self.acting_on("patches"):
            by_patch = slopes[..., self.directions_of[block.term.name]]
            by_row = np.tensordot(by_patch, block.term.basis, (0, 0))
            found[:, block.unknowns] = by_row.reshape(len(found), -1)
        return found

    def offsets(self, target: Target, unknowns: Array, count: int) -> Array:
        """What unknowns [draw, unknown] add to the logs of the sums or the tows [draw, count]."""
        found = np.zeros((len(unknowns), count))
        for block in self.acting_on(target):
            found += unknowns[:, block.unknowns] @ block.term.loading
        return found

    def from_offsets(self, target: Target, slopes: Array) -> Array:
        """Slopes in those offsets [any, count], as slopes [any, unknown]."""
        found = np.zeros((len(slopes), self.size))
        for block in self.acting_on(target):
            found[:, block.unknowns] = slopes @ block.term.loading.T
        return found
