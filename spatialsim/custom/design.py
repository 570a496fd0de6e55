"""A user's operating model as the loop sees it, before any replicate starts."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from spatialsim.contracts.areas import Area, of_whole_regions
from spatialsim.custom.model import CustomModel
from spatialsim.data.fishery.records import FisheryData
from spatialsim.scenario.root import Years
from spatialsim.streams import Streams
from spatialsim_kernels import Backend


class CustomDesign:
    """The design of a user's operating model. It runs one history at once, which checks the model
    and shows the shape of its data."""

    regions_in_full_f = 1
    can_project = False

    def __init__(self, build: Callable[[], Any], years: Years) -> None:
        self._build = build
        self._years = years
        started = time.perf_counter()
        trial = self.start(Streams(0, 0), Backend())
        for _ in range(years.history):
            trial.advance()
        self._seconds_a_year = (time.perf_counter() - started) / years.history
        self._described = trial.described
        self._layout = trial.observations()
        self.stocks = (trial.described.stock,)
        self.regions = trial.described.regions
        self.warnings: list[str] = []

    def start(self, streams: Streams, backend: Backend, detailed: bool = False) -> CustomModel:
        return CustomModel(self._build(), self._years.first, streams)

    def layout(self, stock: str) -> FisheryData:
        return self._layout

    def areas(self, names: Sequence[str]) -> dict[str, Area]:
        return of_whole_regions(self.regions, names)

    def sizes(self) -> dict[str, str]:
        surveys = ", ".join(self._described.surveys) or "none"
        return {"regions": ", ".join(self.regions), "surveys": surveys}

    def expected_bytes(self, procedures: int) -> float:
        return 0.0

    def expected_seconds(self, procedures: int) -> float:
        return self._seconds_a_year * (self._years.history + procedures * self._years.feedback)

    def needs(self, procedures: int = 1) -> None:
        return None
