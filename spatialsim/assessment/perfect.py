"""Perfect knowledge: the standard for every other assessment."""

from spatialsim.biology.stock import AgeStock
from spatialsim.contracts import Estimate, OperatingModel
from spatialsim.data.fishery.records import FisheryData
from spatialsim.scenario.management.procedure import Procedure
from spatialsim.scenario.section import Section


def estimate_from(stock: AgeStock, data: FisheryData) -> Estimate:
    ssb, recruits = stock.ssb.sum(axis=1), stock.recruits.sum(axis=1)
    return Estimate(True, ssb=ssb, f=stock.full_f, recruitment=recruits, stock=stock, data=data)


class PerfectKnowledge(Section):
    """Knows the true numbers, rates, biology and reference points, though not the future.

    The loop hands the truth to this class alone, and leaves out the data step.
    """

    def reveal(
        self, model: OperatingModel, stock: str, data: FisheryData, procedure: Procedure
    ) -> Estimate:
        shared = procedure.apportionment.by == "none"
        return model.true_estimate(stock, data, procedure.closures, shared)
