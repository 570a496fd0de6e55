"""The search for one value: a coarse grid, and then closer and closer around the best."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

GRID = 9
REFINEMENTS = 3
FIGURES = 5


class Outcome(NamedTuple):
    """How one value did. breach: how far the objectives are from being met, or zero. worth: what is
    maximised."""

    breach: float
    worth: float


def best_of(outcomes: Mapping[float, Outcome]) -> float:
    """The worthiest value that breaks nothing, or else the one that comes nearest. Of equals, it
    is the lowest."""
    return min(sorted(outcomes), key=lambda value: (outcomes[value].breach, -outcomes[value].worth))


class Search(NamedTuple):
    low: float
    high: float
    is_whole: bool

    def _tidy(self, values: list[float]) -> list[float]:
        places = FIGURES - 1 - int(np.floor(np.log10(self.high - self.low)))
        rounded = (round(value) if self.is_whole else round(value, places) for value in values)
        return sorted({value for value in rounded if self.low <= value <= self.high})

    def first(self) -> list[float]:
        inner = self._tidy(np.linspace(self.low, self.high, GRID).tolist()[1:-1])
        ends = (round(end) if self.is_whole else end for end in (self.low, self.high))
        return sorted({*inner, *ends})

    def following(self, outcomes: Mapping[float, Outcome], best: float) -> list[float]:
        """Next to a better value that breaks an objective, the limit lies between the two."""
        tried = sorted(outcomes)
        place = tried.index(best)
        sides = [value for value in tried[max(place - 1, 0) : place + 2] if value != best]
        tempting = [
            value
            for value in sides
            if outcomes[value].breach > outcomes[best].breach == 0
            and outcomes[value].worth > outcomes[best].worth
        ]
        sides = tempting or sides
        shares = (1 / 2,) if len(sides) > 1 else (1 / 3, 2 / 3)
        between = [best + share * (side - best) for side in sides for share in shares]
        return [value for value in self._tidy(between) if value not in outcomes]
