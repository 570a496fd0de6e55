"""How much of the data a procedure reads, so that the rest need not be made."""

from spatialsim.data.fishery.records import FisheryData
from spatialsim.management.by_region import ByRegion
from spatialsim.management.direct import Effort, ExploitationRate
from spatialsim.management.rules import ConstantCatch, IndexRule
from spatialsim.scenario.management.procedure import Misspecification, Procedure


def reads_only_totals(keys: Procedure, rule: object, data: FisheryData) -> bool:
    """Whether catches, indices and logbooks are all that it needs. A user's rule gets everything,
    even if it is made from one of ours."""
    if keys.assessment or keys.told != Misspecification() or keys.data.index == "geostatistical":
        return False
    if type(rule) is ByRegion:
        return all(reads_only_totals(keys, inner, data) for inner in rule.rules)
    if type(rule) in (ExploitationRate, Effort):  # numbers become tonnes through their ages
        return all(survey.units == "biomass" for survey in data.surveys)
    return type(rule) in (ConstantCatch, IndexRule)
