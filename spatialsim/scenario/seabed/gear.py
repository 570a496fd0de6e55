"""The scenario's tables for what a tow takes of a species."""

import math
from bisect import bisect_right
from typing import Annotated, Self

from pydantic import Field, model_validator

from spatialsim.scenario.section import Section, Share, invalid

LENGTHS = "l50_mm", "l95_mm", "falling_l95_mm", "falling_l50_mm"


class GearSelectivity(Section):
    """A logistic curve in length, a dome, or a value for each size class. A dome is the rising
    curve times a falling one."""

    l50_mm: float | None = None
    """The length at which it reaches a half."""
    l95_mm: float | None = None
    """The length at which it reaches 0.95."""
    falling_l95_mm: float | None = None
    """For a dome: the length at which the falling curve is down to 0.95."""
    falling_l50_mm: float | None = None
    """For a dome: the length at which it is down to a half."""
    by_size: Annotated[list[Share], Field(min_length=1)] | None = None
    """Or the share that is selected in each size class, from the smallest."""

    @property
    def width_mm(self) -> float | None:
        """The length over which the log odds of being selected rise by one, for a plain logistic
        curve."""
        if self.l50_mm is None or self.l95_mm is None or self.falling_l50_mm is not None:
            return None
        return (self.l95_mm - self.l50_mm) / math.log(19)

    def moved(self, shift: float, steepness: float) -> Self:
        """A plain logistic curve, with its log odds multiplied, and then lowered by the shift."""
        assert self.l50_mm is not None and self.width_mm
        width_mm = self.width_mm / steepness
        l50_mm = self.l50_mm + shift * width_mm
        return self.model_copy(
            update={"l50_mm": l50_mm, "l95_mm": l50_mm + math.log(19) * width_mm}
        )

    def for_rings(self, scale: float) -> Self:
        """The curve with all its lengths in this proportion."""
        given = {key: length for key in LENGTHS if (length := getattr(self, key)) is not None}
        return self.model_copy(update={key: scale * length for key, length in given.items()})

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in LENGTHS:
            self._one_of(key, "by_size", required=not key.startswith("falling"))
        if self.l50_mm is not None and self.l95_mm == self.l50_mm:
            raise invalid("l95_mm", "equals l50_mm; make it a little larger")
        if self.by_size and not any(self.by_size):
            raise invalid("by_size", "selects nothing; make one value positive")
        if (self.falling_l50_mm is None) != (self.falling_l95_mm is None):
            raise invalid("falling_l50_mm", "goes with falling_l95_mm; give both or neither")
        if self.falling_l95_mm is not None and (self.falling_l50_mm or 0) <= self.falling_l95_mm:
            raise invalid("falling_l50_mm", "should be above falling_l95_mm")
        return self


class SelectivityBlock(GearSelectivity):
    """Selectivity for a run of years."""

    first_year: int | None = None
    """When it starts. The first block has none."""


class Gear(Section):
    """What one tow takes of one species."""

    efficiency: Annotated[float, Field(gt=0, le=1)]
    """The share of fully selected animals in its path that the dredge picks up."""
    selectivity: GearSelectivity | Annotated[list[SelectivityBlock], Field(min_length=1)] | None = (
        None
    )
    """Selectivity at length, or a list of blocks in time. By default every size is selected."""

    @property
    def changes(self) -> tuple[int, ...]:
        """The years in which a new block starts."""
        blocks = self.selectivity if isinstance(self.selectivity, list) else []
        return tuple(block.first_year for block in blocks[1:] if block.first_year is not None)

    def curve_in(self, year: int) -> GearSelectivity | None:
        if isinstance(self.selectivity, list):
            return self.selectivity[bisect_right(self.changes, year)]
        return self.selectivity

    def check_sizes(self, key: str, sizes: int) -> None:
        """Checks the sizes in a validator, for a species with this many size classes."""
        for block in self.selectivity if isinstance(self.selectivity, list) else [self.selectivity]:
            if block and block.by_size and len(block.by_size) != sizes:
                raise invalid(
                    f"{key}.selectivity.by_size",
                    f"has {len(block.by_size)} values; give {sizes}, one for each size class",
                )

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        if isinstance(self.selectivity, list):
            starts = [block.first_year for block in self.selectivity]
            if starts != [None, *sorted(set(self.changes))]:
                raise invalid(
                    "selectivity", "give the first block no first_year, and each other a later one"
                )
        return self
