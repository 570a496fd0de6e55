"""Arrays by year, to which each year's record is added once, when it is first asked for."""

import copy
from collections.abc import Callable, Hashable
from typing import Any, Self

import numpy as np

from spatialsim.arrays import Array
from spatialsim.seabed.sampling.record import SeabedYear


class Chronicle:
    """`records` are the finished years."""

    def __init__(self, records: list[SeabedYear]) -> None:
        self.records = records
        self._arrays: dict[Hashable, tuple[int, Array]] = {}

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.records = list(self.records)
        twin._arrays = dict(self._arrays)
        return twin

    def joined(self, name: Hashable, lines_of: Callable[[list[SeabedYear]], Array]) -> Array:
        """What this function gives for some years, along its first axis, for all the years.

        A name must always come with the same function. The caller gets an array of its own.
        """
        years, known = self._arrays.get(name, (0, None))
        if known is None or years < len(self.records):
            new = lines_of(self.records[years:])
            known = new if known is None else np.concatenate([known, new])
            self._arrays[name] = len(self.records), known
        return known.copy()

    def by_year(self, name: Hashable, value_of: Callable[[SeabedYear], Any]) -> Array:
        """The array [year, ...] of a function of one year's record."""
        return self.joined(name, lambda records: np.array([value_of(each) for each in records]))
