"""A regional scenario as the loop sees it: the shape of its data, its size, and its replicates."""

from collections.abc import Sequence
from dataclasses import replace

from spatialsim.contracts.areas import Area, of_whole_regions
from spatialsim.data.fishery.records import DataSeries, FisheryData
from spatialsim.regional import long_run, observation
from spatialsim.regional.model import RegionalModel
from spatialsim.regional.setting import RegionalSetting
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.root import Scenario
from spatialsim.streams import Streams
from spatialsim_kernels import Backend


class RegionalDesign(RegionalSetting):
    can_project = True

    def __init__(self, scenario: Scenario, files: Files) -> None:
        super().__init__(scenario, files)
        self.warnings += long_run.warnings(self)

    def layout(self, stock: str) -> FisheryData:
        data = observation.fishery_data(self, [], None, self.years.history)
        tags = observation.no_tags(self, self.years.history) if self.keys.tagging else None
        return replace(data, tags=tags)

    def areas(self, names: Sequence[str]) -> dict[str, Area]:
        return of_whole_regions(self.regions, names)

    def is_closed(
        self, fleet: DataSeries, closures: Sequence[Closure], year: int, area: Area
    ) -> bool:
        return any(
            fleet.region in closure.areas and closure.binds(fleet.name, fleet.gear)
            for closure in (*self.closures, *closures)
            if closure.applies("fishing", year)
        )

    def sizes(self) -> dict[str, str]:
        keys = self.keys
        return {
            "population": f"{keys.population}; stocks {', '.join(keys.stocks)}; {keys.ages} ages",
            "regions": f"{', '.join(self.regions)}; {len(self.geography.season_lengths)} season(s)",
            "fleets": ", ".join(keys.fleets),
            "surveys": ", ".join(keys.surveys) or "none",
        }

    def expected_bytes(self, procedures: int) -> float:
        return self._bytes()

    def expected_seconds(self, procedures: int) -> float:
        each = 0.0015 + 2e-9 * self._bytes() / self.span
        return each * (self.years.history + procedures * (self.years.feedback + 20))

    def needs(self, procedures: int = 1) -> None:
        """This model runs on the CPU whatever the back end."""

    def start(
        self, streams: Streams, backend: Backend | None = None, detailed: bool = False
    ) -> RegionalModel:
        return RegionalModel(self, streams)
