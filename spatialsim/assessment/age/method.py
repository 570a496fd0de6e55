"""The age-structured assessment as a plug-in. JAX is imported only when it is used."""

from collections.abc import Iterator
from typing import ClassVar

from spatialsim.assessment.age.options import AgeOptions
from spatialsim.assessment.options import PaddedPlugin, fitted_to
from spatialsim.contracts.estimates import Estimate
from spatialsim.contracts.plugins import Setup, Traits
from spatialsim.data.fishery.records import FisheryData


class AgeStructured(AgeOptions, PaddedPlugin):
    """A state-space model by age and region, with WHAM's equations."""

    slow_imports: ClassVar[tuple[str, ...]] = ("spatialsim.assessment.age.fitting",)

    def traits(self) -> Traits:
        return Traits(
            reads=("catches", "indices", "pooling", "errors", "ages", "biology", "tags"),
            gives=("projections", "residuals", "reference points by region"),
        )

    def check(self, data: FisheryData) -> None:
        from spatialsim.assessment.age.fitting import Problem

        Problem(self, data)

    def review(self, setup: Setup) -> Iterator[str]:
        if setup.has_real_years:
            yield (
                f"method: the real years of {setup.stock} have no ages, so its first fits may "
                'fail; "size-structured" and "spatiotemporal" use their sizes'
            )

    def describe(self, setup: Setup) -> str:
        return f"fits an age model{fitted_to(setup)}"

    def compile_for(self, data: FisheryData) -> None:
        from spatialsim.assessment.age.fitting import Problem

        Problem(self, data, self._years).objective()

    def expected_seconds(self, data: FisheryData, years: int) -> float:
        groups = len(data.regions) if self.population == "natal-homing" else 1
        seconds = 0.03 + 7e-6 * years * (groups * len(data.regions) * data.age_count) ** 2
        return 4 * seconds if data.tags else seconds

    def fit(self, data: FisheryData, previous: Estimate | None = None) -> Estimate:
        from spatialsim.assessment.age.fitted import AgeEstimate
        from spatialsim.assessment.age.fitting import fit

        return fit(self, data, previous if isinstance(previous, AgeEstimate) else None, self._years)
