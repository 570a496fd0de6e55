"""The size-structured assessment as a plug-in. JAX is imported only when it is used."""

from spatialsim.assessment.size.options import SizeOptions
from spatialsim.contracts import Estimate
from spatialsim.data.fishery.records import FisheryData


class SizeStructured(SizeOptions):
    """Numbers by size in closed regions, with known growth and mortality, logistic selectivity,
    and random recruitment about a mean."""

    def check(self, data: FisheryData) -> None:
        from spatialsim.assessment.size.start import set_up

        set_up(self, data, len(data.years))

    def compile_for(self, data: FisheryData) -> None:
        from spatialsim.assessment.engine.laplace import Laplace
        from spatialsim.assessment.size.start import set_up

        Laplace(*set_up(self, data, max(self._years, len(data.years)))[:3])

    def expected_seconds(self, data: FisheryData, years: int) -> float:
        return 1e-3 * (years * len(data.regions)) ** 2

    def fit(self, data: FisheryData, previous: Estimate | None = None) -> Estimate:
        from spatialsim.assessment.size.fitted import fit

        return fit(self, data, previous, max(self._years, len(data.years)))
