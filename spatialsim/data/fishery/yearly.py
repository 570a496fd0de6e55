"""Records with arrays by year, which can be cut to some of their years."""

from dataclasses import dataclass, fields, replace
from typing import Self

YEARLY = {"yearly": True}  # marks an array whose first axis is the year


@dataclass(frozen=True, eq=False)
class Yearly:
    def _take(self, years: slice) -> Self:
        changes = {
            item.name: getattr(self, item.name)[years]
            for item in fields(self)
            if item.metadata.get("yearly") and getattr(self, item.name) is not None
        }
        return replace(self, **changes)
