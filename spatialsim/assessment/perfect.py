"""Perfect knowledge: the yardstick for every other assessment."""

from spatialsim.biology.stock import AgeStock
from spatialsim.contracts import Estimate
from spatialsim.data.fishery import FisheryData
from spatialsim.scenario.section import Section


def estimate_from(stock: AgeStock, data: FisheryData) -> Estimate:
    ssb, recruits = stock.ssb.sum(axis=1), stock.recruits.sum(axis=1)
    return Estimate(True, ssb=ssb, f=stock.full_f, recruitment=recruits, stock=stock, data=data)


class PerfectKnowledge(Section):
    """Knows the true numbers, rates and biology up to now, though not the future.

    The loop hands the truth to this class alone, and leaves out the data step.
    """

    def reveal(self, truth: AgeStock, data: FisheryData) -> Estimate:
        return estimate_from(truth, data)
