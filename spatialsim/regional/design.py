"""A regional scenario as the loop sees it: the shape of its data, its size, and its replicates."""

from collections.abc import Sequence
from dataclasses import replace

from spatialsim.contracts import RealHistory
from spatialsim.data.fishery.records import FisheryData
from spatialsim.errors import InputError
from spatialsim.regional import long_run, observation
from spatialsim.regional.model import RegionalModel
from spatialsim.regional.setting import RegionalSetting
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.files import Files
from spatialsim.scenario.procedure import GearRule
from spatialsim.scenario.root import Scenario
from spatialsim.streams import Streams
from spatialsim_kernels import Backend


class RegionalDesign(RegionalSetting):
    def __init__(self, scenario: Scenario, files: Files) -> None:
        super().__init__(scenario, files)
        self.warnings += long_run.warnings(self)

    def layout(self, stock: str) -> FisheryData:
        data = observation.fishery_data(self, [], None, self.years.history)
        tags = observation.no_tags(self, self.years.history) if self.keys.tagging else None
        return replace(data, tags=tags)

    def closed_regions(self, closures: Sequence[Closure], year: int) -> set[str]:
        in_force = [own for own in (*self.closures, *closures) if own.applies("fishing", year)]
        return {region for closure in in_force for region in closure.areas}

    def with_closures_ahead(
        self, data: FisheryData, closures: Sequence[Closure], year: int
    ) -> FisheryData:
        return data

    def real_histories(self) -> list[RealHistory]:
        return []

    def sizes(self, procedures: int = 1) -> dict[str, str]:
        keys = self.keys
        return {
            "population": f"{keys.population}; stocks {', '.join(keys.stocks)}; {keys.ages} ages",
            "regions": f"{', '.join(self.regions)}; {len(self.geography.season_lengths)} season(s)",
            "fleets": ", ".join(keys.fleets),
            "surveys": ", ".join(keys.surveys) or "none",
            "memory": f"about {0.3 + self._bytes() / 1e9:.1f} GB for each worker",
        }

    def check_gear(self, rule: GearRule, stocks: Sequence[str]) -> None:
        raise InputError("the regional model has no sizes; change a fleet's selectivity instead")

    def expected_seconds(self, procedures: int) -> float:
        each = 0.002 + 2e-9 * self._bytes() / self.span
        return each * (self.years.history + procedures * (self.years.feedback + 20))

    def needs(self, procedures: int = 1) -> None:
        """This model runs on the CPU whatever the back end."""

    def start(
        self, streams: Streams, backend: Backend | None = None, detailed: bool = False
    ) -> RegionalModel:
        return RegionalModel(self, streams)
