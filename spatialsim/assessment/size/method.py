"""The size-structured assessment as a plug-in. JAX is imported only when it is used."""

from collections.abc import Iterable

from spatialsim.assessment.options import fitted_to
from spatialsim.assessment.size.options import SizeOptions
from spatialsim.contracts.estimates import Estimate
from spatialsim.contracts.plugins import Setup, Traits
from spatialsim.data.fishery.records import FisheryData


class SizeStructured(SizeOptions):
    """Numbers by size in closed regions, with known growth and mortality, logistic selectivity,
    and random recruitment about a mean."""

    def traits(self) -> Traits:
        return Traits(
            reads=("catches", "indices", "pooling", "errors", "sizes", "biology"),
            gives=("projections", "residuals", "sizes by region"),
        )

    def check(self, data: FisheryData) -> None:
        from spatialsim.assessment.size.start import set_up

        set_up(self, data, len(data.years))

    def review(self, setup: Setup) -> Iterable[str]:
        return ()

    def describe(self, setup: Setup) -> str:
        return f"fits a size model{fitted_to(setup)}"

    def compile_for(self, data: FisheryData) -> None:
        from spatialsim.assessment.engine.laplace import Laplace
        from spatialsim.assessment.size.start import set_up

        Laplace(*set_up(self, data, max(self._years, len(data.years)))[:3])

    def expected_seconds(self, data: FisheryData, years: int) -> float:
        return 1e-3 * (years * len(data.regions)) ** 2

    def fit(self, data: FisheryData, previous: Estimate | None = None) -> Estimate:
        from spatialsim.assessment.size.fitted import fit

        return fit(self, data, previous, max(self._years, len(data.years)))
