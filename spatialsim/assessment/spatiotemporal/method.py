"""The spatiotemporal assessment as a plug-in."""

from typing import Annotated

import numpy as np
from pydantic import Field

from spatialsim.assessment.spatiotemporal.fitted import SpatialEstimate, estimate_of
from spatialsim.conditioning.history.known import history_of
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.history.posterior import first_guess
from spatialsim.conditioning.spacetime.fitting import Effort, fit_fields
from spatialsim.contracts import Estimate
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.fishery.seabed import SurveyStations
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.fitted import MOST_KNOTS
from spatialsim.scenario.section import Name, Section

COLD = Effort(learning_rounds=8, settled_change=0.03)
WARM = COLD._replace(learning_rounds=1)


class Spatiotemporal(Section):
    """The seabed's dynamics by size on knots, fitted to one survey's stations and the landings.
    Growth, mean mortality and gear are known. Its advice is by region."""

    survey: Name | None = None
    """The survey whose stations it fits, if there are several."""
    knots: Annotated[int, Field(ge=1, le=MOST_KNOTS)] = 80
    """The number of patches to aim for."""
    efficiency_log_sd: Annotated[float, Field(ge=0, le=2)] = 0
    """Above zero, the survey's efficiency is estimated, under a lognormal prior of this width."""

    def _stations(self, data: FisheryData) -> SurveyStations:
        by_gear = {own.gear: own for own in data.stations}
        if not by_gear or data.ground is None:
            raise InputError("method: this model needs a survey's stations, on the seabed model")
        if self.survey is None and len(by_gear) > 1:
            raise InputError(f"survey: missing; choose one of {', '.join(by_gear)}")
        require_known("survey", [self.survey] if self.survey else [], by_gear, "survey")
        return by_gear[self.survey or next(iter(by_gear))]

    def check(self, data: FisheryData) -> None:
        self._stations(data)

    def expected_seconds(self, data: FisheryData, years: int) -> float:
        return 1.0 + 2.5e-5 * self.knots * years**2

    def fit(self, data: FisheryData, previous: Estimate | None = None) -> Estimate:
        history = history_of(data, self._stations(data), self.efficiency_log_sd)
        if not history.catches.total.any():
            return Estimate(False, "the survey has caught nothing")
        if np.isnan(history.landings_kg).any():
            return Estimate(False, "some landings are not known")
        earlier = previous.fit if isinstance(previous, SpatialEstimate) else None
        fit = fit_fields(
            first_guess(HistoryModel(history, self.knots), earlier),
            WARM if earlier else COLD,
            is_cold=earlier is None,
        )
        return estimate_of(fit, data)
