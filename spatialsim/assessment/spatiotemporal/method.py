"""The spatiotemporal assessment as a plug-in."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import Field

from spatialsim.assessment.spatiotemporal.fitted import SpatialEstimate, estimate_of
from spatialsim.conditioning.history import known
from spatialsim.conditioning.history.data import History
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.history.stages import first_guess
from spatialsim.conditioning.spacetime.fitting import SearchLimits, fit_fields
from spatialsim.contracts.estimates import Estimate
from spatialsim.contracts.plugins import TOPICS, Setup, Traits
from spatialsim.data.fishery.records import FisheryData
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.seabed.fitted import MOST_KNOTS, EfficiencyLogSd
from spatialsim.scenario.section import Name, Section

COLD = SearchLimits(learning_rounds=8, settled_change=0.03, pairs=9)
WARM = COLD._replace(learning_rounds=1)


class SurveyUse(Section):
    """How the spatiotemporal assessment takes one survey."""

    efficiency_log_sd: EfficiencyLogSd | None = None
    """The width of the prior on its efficiency. By default, the assessment's."""
    stations: bool = True
    """If false, only its index is fitted, as if its stations were not known."""


class Spatiotemporal(Section):
    """The seabed's dynamics by size on knots, fitted to the surveys' stations, the landings and any
    catch rates. Growth, mean mortality and gear are known. Its advice is by region."""

    survey: Name | None = None
    """The one survey to fit. By default it fits them all."""
    surveys: dict[Name, SurveyUse] = Field(default={})
    """Options for any of them."""
    knots: Annotated[int, Field(ge=1, le=MOST_KNOTS)] = 80
    """The number of patches to aim for."""
    efficiency_log_sd: EfficiencyLogSd = 0
    """Above zero, each survey's efficiency is estimated, under a lognormal prior of this width."""
    landing_sizes: bool = False
    """Whether it also fits the sizes of the landings."""

    def _history(self, data: FisheryData) -> History:
        by_gear = {stations.gear: stations for stations in data.stations}
        if not by_gear or data.ground is None:
            raise InputError("method: this model needs a survey's stations, on the seabed model")
        require_known("survey", [self.survey] if self.survey else [], by_gear, "survey")
        gears = [self.survey] if self.survey else list(by_gear)
        require_known("surveys", self.surveys, gears, "survey")
        uses = {gear: self.surveys.get(gear, SurveyUse()) for gear in gears}
        if not any(use.stations for use in uses.values()):
            raise InputError("surveys: leaves no survey with its stations; keep one")
        tows = []
        indices = known.catch_rates_of(data)
        for gear, use in uses.items():
            log_sd = (
                self.efficiency_log_sd if use.efficiency_log_sd is None else use.efficiency_log_sd
            )
            if use.stations:
                tows.append(known.tows_of(data, by_gear[gear], log_sd))
            else:
                indices += known.totals_of(data, by_gear[gear], log_sd)
        sizes = known.landing_sizes_of(data) if self.landing_sizes else None
        surveys = [survey for survey in tows if survey.catches.total.any()]
        return known.history_of(data, surveys, indices, sizes)

    def traits(self) -> Traits:
        return Traits(
            reads=[topic for topic in TOPICS if topic not in ("ages", "tags")],
            gives=("projections", "residuals", "sizes by region", "sizes by area"),
        )

    def check(self, data: FisheryData) -> None:
        self._history(data)

    def review(self, setup: Setup) -> Iterable[str]:
        return ()

    def describe(self, setup: Setup) -> str:
        return "fits a spatial model to the survey's tows"

    def expected_seconds(self, data: FisheryData, years: int) -> float:
        return 1.0 + 2.5e-5 * self.knots * years**2

    def fit(self, data: FisheryData, previous: Estimate | None = None) -> Estimate:
        history = self._history(data)
        if not history.surveys:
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
