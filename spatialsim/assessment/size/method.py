"""The size-structured assessment as a plug-in. JAX is imported only when it is used."""

from collections.abc import Iterator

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
            reads=("catches", "indices", "pooling", "errors", "sizes", "biology", "efficiency"),
            gives=("projections", "residuals", "sizes by region"),
        )

    def check(self, data: FisheryData) -> None:
        from spatialsim.assessment.size.start import set_up

        set_up(self, data, len(data.years))

    def review(self, setup: Setup) -> Iterator[str]:
        is_told_wrongly = setup.procedure.told.efficiency_factor != 1
        if is_told_wrongly and not (self.efficiency_log_sd or setup.has_real_years):
            yield (
                "efficiency_log_sd: without it, told.efficiency_factor changes no fit that has "
                "sizes, since catchability is then free"
            )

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
