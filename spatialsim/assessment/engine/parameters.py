"""Named parameters: their scales, bounds and starting values, and which are fixed or shared."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from spatialsim.arrays import AnyArray, Array, namespace
from spatialsim.biology.curves import logistic
from spatialsim.errors import InputError, suggest

Shapes = tuple[tuple[str, tuple[int, ...]], ...]


@dataclass(frozen=True)
class EstimationScale:
    """How a parameter is estimated. Outside `edges` it has in effect reached a bound; `limits`
    stop it there. `is_spread` marks those that describe the states' distribution."""

    name: str
    natural: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    limits: tuple[float, float] = (-np.inf, np.inf)
    edges: tuple[float, float] = (-np.inf, np.inf)
    is_spread: bool = False
    fails_outside: bool = False

    def must_stay_inside(self, value: float) -> bool:
        """Says whether a value past an edge means failure. A rate or spread of zero is an answer,
        as is either end of an interval; an unbounded stock or rate is not."""
        return self.fails_outside or (self in (COUNT, RATE, SD) and value > 0)


def _exp(x: AnyArray) -> AnyArray:
    return namespace(x).exp(x)


def bounded(low: float, high: float, is_spread: bool = False) -> EstimationScale:
    def inverse(value: Any) -> Any:
        return np.clip(np.log(value - low) - np.log(high - value), -40, 40)

    limit = 8 if is_spread else 16
    return EstimationScale(
        name=f"logit({low:g}, {high:g})",
        natural=lambda x: low + (high - low) * logistic(x),
        inverse=inverse,
        limits=(-limit, limit),
        edges=(-7, 7),
        is_spread=is_spread,
    )


def log_between(low: float, high: float) -> EstimationScale:
    """A log scale for a parameter whose fit has failed if it leaves this range."""
    edges = math.log(low), math.log(high)
    return EstimationScale(
        "log", _exp, np.log, (edges[0] - 1, edges[1] + 1), edges, fails_outside=True
    )


PLAIN = EstimationScale("plain", lambda x: x, lambda x: x)
LOG = EstimationScale("log", _exp, np.log, (-60, 60), (-59, 59), fails_outside=True)
COUNT = EstimationScale("log", _exp, np.log, (-12, 60), (-9, 59))
DISPERSION = EstimationScale("log", _exp, np.log, (-10, 14), (-9, 10))
RATE = EstimationScale("log", _exp, np.log, (-20, math.log(20)), (-14, 2.99))
LOG_ODDS = EstimationScale("log", _exp, np.log, (-12, 12), (-9, 9))
SD = EstimationScale("log", _exp, np.log, (-6, 5), (-4.5, 4.99), is_spread=True)
FACTOR = EstimationScale("log", _exp, np.log, (-4, 4), (-3.5, 3.5))
SHARE = bounded(0, 1)
CORRELATION = bounded(-1, 1, is_spread=True)


def unpack(shapes: Shapes, vector: AnyArray) -> dict[str, AnyArray]:
    """A vector as its named blocks, still on the scale of estimation."""
    ends = np.cumsum([math.prod(shape) for _, shape in shapes])
    parts = namespace(vector).split(vector, ends[:-1].tolist())
    return {name: part.reshape(shape) for (name, shape), part in zip(shapes, parts, strict=True)}


def names_over(prefix: str, *axes: Any, where: Any = True) -> Array:
    """Names `prefix.a.b` over the axes' labels, and "" where there is no parameter."""
    names = np.array(prefix, object)
    for axis in axes:
        names = np.add.outer(names, np.array([f".{x}" if str(x) else "" for x in axis], object))
    return np.where(where, names, "")


class Parameters:
    """One long vector of `values`. An entry with no name is unused, and is never estimated."""

    def __init__(self) -> None:
        self.shapes: Shapes = ()
        self.names: list[str] = []
        self._blocks: dict[str, Array] = {}
        self.scales: list[EstimationScale] = []
        self.values = np.zeros(0)
        self.fixed = np.zeros(0, bool)
        self.leader = np.zeros(0, int)  # the entry whose value each one shares
        self.priors: dict[int, tuple[float, float]] = {}  # by entry: the mean and the precision

    def add(
        self, block: str, names: Any, scale: EstimationScale, start: Any, fixed: Any = False
    ) -> None:
        """Add an array of parameters, with starting values on the natural scale."""
        names = np.array(names, object)
        with np.errstate(divide="ignore"):
            values = np.maximum(
                scale.inverse(np.broadcast_to(start, names.shape).astype(float)), -700
            )
        self.shapes += ((block, names.shape),)
        self._blocks[block] = len(self.names) + np.arange(names.size).reshape(names.shape)
        self.leader = np.append(self.leader, self._blocks[block])
        self.names += names.ravel().tolist()
        self.scales += [scale] * names.size
        self.values = np.append(self.values, values)
        self.fixed = np.append(self.fixed, (names == "") | fixed)

    def block(self, name: str) -> Array:
        """The indices of a block's entries."""
        return self._blocks[name]

    def find(self, key: str, pattern: str) -> list[int]:
        """The entries with a name, in which * stands for anything."""
        expression = re.compile(".*".join(map(re.escape, pattern.split("*"))))
        found = [n for n, name in enumerate(self.names) if name and expression.fullmatch(name)]
        if not found:
            close = get_close_matches(pattern, filter(None, self.names), n=1, cutoff=0.8)
            kinds = dict.fromkeys(
                name.split(".")[0] + (".*" if "." in name else "") for name in self.names if name
            )
            raise InputError(
                f'{key}: there is no parameter "{pattern}"; {suggest(pattern, close or kinds)}'
            )
        return found

    def control(
        self,
        start: Mapping[str, float],
        fixed: Mapping[str, float],
        shared: Sequence[Sequence[str]],
    ) -> None:
        """Apply a user's starting values, fixed values and shared groups."""
        for key, given in (("start", start), ("fixed", fixed)):
            for pattern, value in given.items():
                for n in self.find(key, pattern):
                    with np.errstate(all="ignore"):
                        self.values[n] = np.maximum(self.scales[n].inverse(np.float64(value)), -700)
                    if np.isnan(self.values[n]):
                        raise InputError(
                            f"{key}: {pattern} cannot be {value}; its scale is "
                            f"{self.scales[n].name}"
                        )
                    self.fixed[n] |= key == "fixed"
        for group in shared:
            members = [n for pattern in group for n in self.find("shared", pattern)]
            if len({self.scales[n].name for n in members}) > 1:
                raise InputError(
                    f"shared: {', '.join(group)} are on different scales; share like with like"
                )
            members = np.flatnonzero(np.isin(self.leader, self.leader[members])).tolist()
            leader = next((n for n in members if self.fixed[n]), members[0])
            self.leader[members] = leader
        self.values = self.values[self.leader]
        self.fixed = self.fixed[self.leader]

    def tie(self, followers: Array, entry: int) -> None:
        """Give some entries the value of another."""
        self.leader[np.isin(self.leader, followers)] = self.leader[entry]
        self.values = self.values[self.leader]
        self.fixed = self.fixed[self.leader]

    def set_priors(self, prior_sd: Mapping[str, float]) -> None:
        """Normal priors about the present values."""
        for pattern, sd in prior_sd.items():
            if sd <= 0:
                raise InputError(f"prior_sd: {pattern} cannot be {sd}; make it positive, or fix it")
            self.hold_near_start(self.find("prior_sd", pattern), sd)

    def hold_near_start(self, entries: Iterable[int], sd: float) -> None:
        """Holds these entries near their starting values, by a normal prior on the scale of
        estimation."""
        self.priors |= {int(n): (self.values[n], sd**-2) for n in entries}

    def carry_over(self, earlier: Mapping[str, float]) -> None:
        """Start from an earlier fit's values, drawn back from any bound."""
        for n in self.free:
            if self.names[n] in earlier:
                low, high = self.scales[n].edges
                margin = 0.5 if self.scales[n].fails_outside else 2
                self.values[n] = min(max(earlier[self.names[n]], low + margin), high - margin)
        self.values = self.values[self.leader]

    @property
    def free(self) -> Array:
        """The entries that are estimated."""
        return np.flatnonzero(~self.fixed & (self.leader == np.arange(len(self.leader))))

    def mapping(self) -> Array:
        """A matrix [entry, free parameter]: one where an entry takes that parameter's value."""
        return np.asarray((self.leader[:, None] == self.free) * 1.0)
