"""The landings, and what they say of the years with no survey."""

import numpy as np

from spatialsim.conditioning.history import measures
from spatialsim.conditioning.history.layout import PatchLayout
from spatialsim.conditioning.spacetime.prior import Hyperprior, Kind, Term
from spatialsim.conditioning.spacetime.problem import Sums

LANDINGS_LOG_SD = 0.05
TYPICAL_HARVEST_RATE = 0.15
MEAN_RATE_LOG_SD = 1.5
YEARLY_RATE_LOG_SD = 0.1
DRIFT: dict[Kind, Hyperprior] = {
    "log_sd": Hyperprior(mean=np.log(0.7), sd=0.6),
    "persistence": Hyperprior(mean=np.arctanh(0.9)),
}


class LandingsLikelihood:
    """The kg from each area and year that had any. F is estimated, and they have a small error."""

    def __init__(self, layout: PatchLayout) -> None:
        dynamics = layout.dynamics
        totals, members = layout.landings
        area, year = np.nonzero(totals > 0)
        self.measures = [measures.landed(dynamics, dynamics.weight[:, None], is_by_weight=True)]
        self.sums = Sums(
            members=members[area] * dynamics.area,
            year=year,
            kind=np.zeros_like(year),
            given=totals[area, year],
            covariance=LANDINGS_LOG_SD**2 * np.eye(len(year)),
            exact=len(year),
        )
        self.errors: list[Term] = []


class HarvestRates:
    """A prior: the share of the stock that is landed drifts, by as much as the data suggest.
    Without it, the F of an unsurveyed year could leap about to suit any stock at all."""

    def __init__(self, layout: PatchLayout) -> None:
        history = layout.history
        landed = history.landings_kg.sum(axis=0)
        last = history.surveyed_years[0] if history.priors.is_managed else history.years[-1]
        (year,) = np.nonzero((landed > 0) & (history.years <= last))
        self.measures = [measures.exploitable(layout.dynamics)]
        self.sums = Sums(
            members=np.tile(TYPICAL_HARVEST_RATE * layout.patches.area, (len(year), 1)),
            year=year,
            kind=np.zeros_like(year),
            given=landed[year],
            covariance=YEARLY_RATE_LOG_SD**2 * np.eye(len(year)) + MEAN_RATE_LOG_SD**2,
        )
        self.errors = [
            Term("harvest rate", history.years[year], np.eye(len(year)), DRIFT, acts_on="sums")
        ]
