"""The age-structured assessment as a plug-in. JAX is imported only when it is used."""

from spatialsim.assessment.age.options import AgeOptions
from spatialsim.assessment.options import PaddedPlugin
from spatialsim.contracts import Estimate
from spatialsim.data.fishery.records import FisheryData


class AgeStructured(AgeOptions, PaddedPlugin):
    """A state-space model by age and region, with WHAM's equations."""

    def check(self, data: FisheryData) -> None:
        from spatialsim.assessment.age.fitting import Problem

        Problem(self, data)

    def compile_for(self, data: FisheryData) -> None:
        from spatialsim.assessment.age.fitting import Problem

        Problem(self, data, self._years).objective()

    def expected_seconds(self, data: FisheryData, years: int) -> float:
        groups = len(data.regions) if self.population == "natal-homing" else 1
        return 0.04 + 7e-6 * years * (groups * len(data.regions) * data.age_count) ** 2

    def fit(self, data: FisheryData, previous: Estimate | None = None) -> Estimate:
        from spatialsim.assessment.age.fitted import AgeEstimate
        from spatialsim.assessment.age.fitting import fit

        return fit(self, data, previous if isinstance(previous, AgeEstimate) else None, self._years)
