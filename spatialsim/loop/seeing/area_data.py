"""The data of any area: the whole ground, a region, or other ground with a name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from spatialsim.contracts.areas import REST, Area
from spatialsim.contracts.models import Design
from spatialsim.data.fishery.portions import Portions, cut_to
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.fishery.step import prepare_area
from spatialsim.errors import InputError
from spatialsim.scenario.management.procedure import DataStep
from spatialsim.scenario.section import ALL

# These redraw the regions or the series, which an area's own data would not follow.
REDRAWING = (
    "merge_regions",
    "merge_fleets",
    "merge_surveys",
    "drop_regions",
    "drop_fleets",
    "misplaced",
)


def redrawing_keys(step: DataStep) -> list[str]:
    return [key for key in REDRAWING if getattr(step, key)]


def cut_up(design: Design, names: Sequence[str]) -> dict[str, Area]:
    """The ground among these names, which may include "rest". Raises InputError."""
    areas = design.areas([name for name in names if name != REST])
    return {REST: areas[ALL]._replace(name=REST)} if list(areas) == [ALL] else areas


def assessed_regions(data: FisheryData) -> set[str]:
    """The operating model's regions that went into some data."""
    return {name for region in data.regions for name in data.sources(region)}


@dataclass(frozen=True)
class AreaData:
    """The data of one area. regional: the procedure's data for all the ground, before any pooling.
    portions_in: gives an area's parts of them, if the operating model knows more than its
    regions."""

    area: Area
    regional: FisheryData
    step: DataStep
    portions_in: Callable[[Area], Portions] | None

    @cached_property
    def portions(self) -> Portions | None:
        return self.portions_in(self.area) if self.portions_in else None

    @cached_property
    def by_region(self) -> FisheryData:
        """The parts of the regions' series that fall in the area, under their own names."""
        is_everything = self.area.name == ALL
        portions = None if is_everything else self.portions
        return cut_to(self.regional, self.area.region_shares, portions)

    @cached_property
    def pooled(self) -> FisheryData:
        """The data as the area's rule sees them: one region, with a series for each gear."""
        if key := next(iter(redrawing_keys(self.step)), None):
            raise InputError(f"data.{key}: cannot be used when areas are managed apart; remove it")
        return prepare_area(self.by_region, self.step, self.area.name, self.area.region_shares)

    @property
    def before_pooling(self) -> FisheryData:
        """The data before any pooling, as the area's rule sees those. A region is shown with the
        others, as it is when the regions are assessed apart."""
        return self.regional if self.area.is_region else self.by_region
