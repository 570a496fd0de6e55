"""What a procedure remembers of its own advice."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field

from spatialsim.arrays import Array
from spatialsim.contracts.areas import Area
from spatialsim.data.fishery.records import FisheryData
from spatialsim.loop.path import apportionment


def ground_of(area: Area) -> tuple[str, float]:
    """What tells an area from another. "rest" may be different ground from year to year."""
    return area.name, area.ground_share


@dataclass
class PastAdvice:
    """The earlier advice for one area or one fit, in tonnes by year. advised: within the limits on
    change. allowed: less what was forgone. amounts: an area's, as advised, by year: [fleet,
    unit]."""

    advised: dict[int, float] = field(default_factory=dict)
    allowed: dict[int, float] = field(default_factory=dict)
    amounts: dict[int, Array] = field(default_factory=dict)

    def catches(self, data: FisheryData, years: Array) -> tuple[tuple[float, ...], float]:
        """A Situation's `catch_since` and `last_catch`, for advice in these years."""
        known = sum(apportionment.recent(fleet, 1) for fleet in data.fleets)
        lagged = range(data.years[-1] + 1, years[0])
        since = tuple(self.allowed.get(year, known) for year in lagged)
        return since, self.advised.get(years[0] - 1, known)


class Memory:
    """What a procedure remembers. closed_years: by the name of each fleet, those in which all its
    region was shut to it."""

    def __init__(self) -> None:
        self._past: dict[Hashable, PastAdvice] = defaultdict(PastAdvice)
        self.closed_years: dict[str, set[int]] = defaultdict(set)

    def of(self, key: Hashable) -> PastAdvice:
        """The past advice for a fit's name, or for the `ground_of` an area."""
        return self._past[key]
