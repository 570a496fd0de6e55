"""A user's operating model as the loop sees it, before any replicate starts."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from spatialsim.contracts import ManagedArea, RealHistory, whole_regions
from spatialsim.custom.model import NO_CLOSURES, NO_GEAR, CustomModel
from spatialsim.data.fishery.records import FisheryData, Series
from spatialsim.errors import InputError
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.management.procedure import GearRule
from spatialsim.scenario.root import Years
from spatialsim.scenario.seabed.surveys import SurveyChange
from spatialsim.streams import Streams
from spatialsim_kernels import Backend


class CustomDesign:
    """It runs one history at once, which checks the model and shows the shape of its data."""

    regions_in_full_f, can_project = 1, False

    def __init__(self, build: Callable[[], Any], years: Years) -> None:
        self._build, self._years, started = build, years, time.perf_counter()
        trial = self.start(Streams(0, 0), Backend())
        for _ in range(years.history):
            trial.advance()
        self._seconds_a_year = (time.perf_counter() - started) / years.history
        self._described, self._layout = trial.described, trial.observations()
        self.stocks, self.regions = (trial.described.stock,), trial.described.regions
        self.closures, self.warnings = list[Closure](), list[str]()

    def start(self, streams: Streams, backend: Backend, detailed: bool = False) -> CustomModel:
        return CustomModel(self._build(), self._years.first, streams)

    def layout(self, stock: str) -> FisheryData:
        return self._layout

    def managed_areas(self, names: Sequence[str]) -> dict[str, ManagedArea]:
        return whole_regions(self.regions, names)

    def sizes(self, procedures: int = 1) -> dict[str, str]:
        surveys = ", ".join(self._described.surveys) or "none"
        return {"regions": ", ".join(self.regions), "surveys": surveys}

    def expected_seconds(self, procedures: int) -> float:
        return self._seconds_a_year * (self._years.history + procedures * self._years.feedback)

    def check_closure(self, closure: Closure) -> None:
        raise InputError(NO_CLOSURES)

    def check_gear(self, rules: Sequence[GearRule], stocks: Sequence[str]) -> None:
        raise InputError(NO_GEAR.removeprefix("gear: "))

    def is_closed(
        self, fleet: Series, closures: Sequence[Closure], year: int, area: ManagedArea | None = None
    ) -> bool:
        return False

    def with_closures_ahead(
        self, data: FisheryData, closures: Sequence[Closure], year: int
    ) -> FisheryData:
        return data

    def resurveyed(self, changes: Mapping[str, SurveyChange]) -> Self:
        return self

    def real_histories(self) -> list[RealHistory]:
        return []

    def needs(self, procedures: int = 1) -> None:
        return None
