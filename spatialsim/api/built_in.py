"""The built-in plug-ins and models under the contracts that they keep, so that mypy checks them.

Nothing imports this. The loop finds them by their entry points, as it finds a user's.
"""

from typing import Protocol

from spatialsim.assessment.age.method import AgeStructured
from spatialsim.assessment.perfect import PerfectKnowledge
from spatialsim.assessment.production.method import SurplusProduction
from spatialsim.assessment.size.method import SizeStructured
from spatialsim.assessment.spatiotemporal.method import Spatiotemporal
from spatialsim.contracts import models, plugins
from spatialsim.custom.model import CustomModel
from spatialsim.external.methods import ExternalAssessment, ExternalRule
from spatialsim.external.r_functions import RAssessment, RRule
from spatialsim.management.by_fleet import ByFleet
from spatialsim.management.by_region import ByRegion
from spatialsim.management.direct import Effort, ExploitationRate
from spatialsim.management.index_rule import IndexRule
from spatialsim.management.rotation import Rotation
from spatialsim.management.rules import ConstantCatch, ConstantF, Sloped, Threshold
from spatialsim.management.scoring import CatchRateScore
from spatialsim.regional.design import RegionalDesign
from spatialsim.regional.model import RegionalModel
from spatialsim.seabed.design import SeabedDesign
from spatialsim.seabed.model import SeabedModel


class DescribedAssessment(plugins.Assessment, plugins.SelfDescribing, Protocol): ...


class DescribedOracle(plugins.Oracle, plugins.SelfDescribing, Protocol): ...


ASSESSMENTS: list[type[DescribedAssessment]] = [
    AgeStructured,
    SizeStructured,
    SurplusProduction,
    Spatiotemporal,
    ExternalAssessment,
]
ORACLES: list[type[DescribedOracle]] = [PerfectKnowledge]
RULES: list[type[plugins.InnerRule]] = [
    ConstantCatch,
    ConstantF,
    Threshold,
    Sloped,
    IndexRule,
    CatchRateScore,
    ExploitationRate,
    Effort,
    Rotation,
    ByRegion,
    ByFleet,
    ExternalRule,
]
COMPOSITES: list[type[plugins.Composite]] = [Rotation, ByRegion, ByFleet]
COMPILED: list[type[plugins.Compiled]] = [AgeStructured, SizeStructured, SurplusProduction]
TIMED: list[type[plugins.Timed]] = [
    AgeStructured,
    SizeStructured,
    SurplusProduction,
    Spatiotemporal,
]
PROGRAMS: list[type[plugins.RunsProgram]] = [ExternalAssessment, ExternalRule, RAssessment, RRule]
IN_R: tuple[type[DescribedAssessment], type[plugins.InnerRule]] = RAssessment, RRule

KNOWABLE: list[type[models.Knowable]] = [SeabedModel, RegionalModel, CustomModel]
DIVISIBLE: list[type[models.Divisible]] = [SeabedModel, RegionalModel, CustomModel]
DETAILED: list[type[models.Detailed]] = [SeabedModel, RegionalModel]
REFITTABLE: list[type[models.Refittable]] = [SeabedModel]
MAPPED: list[type[models.Mapped]] = [SeabedModel]
CLOSABLE: list[type[models.Closable]] = [SeabedDesign, RegionalDesign]
MAPPED_DESIGNS: list[type[models.MappedDesign]] = [SeabedDesign]
