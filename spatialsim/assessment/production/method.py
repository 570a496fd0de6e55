"""The surplus production assessment as a plug-in. JAX is imported only when it is used."""

from collections.abc import Iterable

from spatialsim.assessment.options import fitted_to
from spatialsim.assessment.production.options import ProductionOptions
from spatialsim.contracts.estimates import Estimate
from spatialsim.contracts.plugins import Setup, Traits
from spatialsim.data.fishery.records import FisheryData


class SurplusProduction(ProductionOptions):
    """A state-space Pella-Tomlinson model of catches and biomass indices. What it reports as SSB
    is the exploitable biomass on 1 January."""

    def traits(self) -> Traits:
        return Traits(
            reads=("catches", "indices", "pooling", "errors"), gives=("projections", "residuals")
        )

    def check(self, data: FisheryData) -> None:
        from spatialsim.assessment.production.model import set_up

        set_up(self, data, len(data.years))

    def review(self, setup: Setup) -> Iterable[str]:
        return ()

    def describe(self, setup: Setup) -> str:
        return f"fits a production model{fitted_to(setup)}"

    def compile_for(self, data: FisheryData) -> None:
        from spatialsim.assessment.engine.laplace import Laplace
        from spatialsim.assessment.production.model import set_up

        Laplace(*set_up(self, data, max(self._years, len(data.years)))[:3])

    def expected_seconds(self, data: FisheryData, years: int) -> float:
        return 1e-3 * years

    def fit(self, data: FisheryData, previous: Estimate | None = None) -> Estimate:
        from spatialsim.assessment.production.fitted import fit

        return fit(self, data, previous, max(self._years, len(data.years)))
