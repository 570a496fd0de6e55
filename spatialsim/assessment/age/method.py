"""The age-structured assessment as a plug-in. JAX is imported only when it is used."""

from spatialsim.assessment.age.options import AgeOptions
from spatialsim.assessment.options import PaddedPlugin
from spatialsim.contracts import Estimate
from spatialsim.data.fishery import FisheryData


class AgeStructured(AgeOptions, PaddedPlugin):
    """A state-space model by age and region, with WHAM's equations."""

    def check(self, data: FisheryData) -> None:
        from spatialsim.assessment.age.fitting import Problem

        Problem(self, data)

    def fit(self, data: FisheryData, previous: Estimate | None = None) -> Estimate:
        from spatialsim.assessment.age.fitted import AgeEstimate
        from spatialsim.assessment.age.fitting import fit

        return fit(self, data, previous if isinstance(previous, AgeEstimate) else None, self._years)
