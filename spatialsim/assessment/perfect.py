"""Perfect knowledge: the standard for every other assessment."""

from collections.abc import Iterable

from spatialsim.biology.stock import AgeStock
from spatialsim.contracts.estimates import Estimate
from spatialsim.contracts.plugins import Setup, Traits
from spatialsim.data.fishery.records import FisheryData
from spatialsim.scenario.section import Section


def estimate_from(stock: AgeStock, data: FisheryData) -> Estimate:
    ssb = stock.ssb.sum(axis=1)
    recruits = stock.recruits.sum(axis=1)
    return Estimate(True, ssb=ssb, f=stock.full_f, recruitment=recruits, stock=stock, data=data)


class PerfectKnowledge(Section):
    """Knows the true numbers, rates, biology and reference points, though not the future.

    The data step is left out.
    """

    def traits(self) -> Traits:
        return Traits(reads=(), sees_truth=True)

    def review(self, setup: Setup) -> Iterable[str]:
        return ()

    def describe(self, setup: Setup) -> str:
        return "knows the true stock"

    def reveal(self, true_estimate: Estimate) -> Estimate:
        return true_estimate
