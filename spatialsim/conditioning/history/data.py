"""All that the fit of a history is told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology.sized.rates import CrowdingRate
from spatialsim.conditioning.history.groups import Catches
from spatialsim.data.fishery.records import SizeBiology
from spatialsim.data.fishery.seabed import GroundMap
from spatialsim.scenario.seabed.fitted import FieldSdPrior, Start


class Priors(NamedTuple):
    """Each log sd is of a multiplier, which is known to be one if that is zero.

    field_sd: the prior on the mortality field's sd, which is at most most_field_sd.
    start: how the stock stood before the history.
    is_managed: whether the catch follows this fit's own advice, and so says nothing of the stock.
    """

    mortality_log_sd: float = 0.0
    juvenile_mortality_log_sd: float = 0.0
    growth_log_sd: float = 0.0
    asymptote_log_sd: float = 0.0
    growth_era_log_sd: float = 0.0
    area_growth_log_sd: float = 0.0
    field_sd: FieldSdPrior = FieldSdPrior()
    most_field_sd: float = np.inf
    start: Start = "equilibrium"
    is_managed: bool = False


class SurveyTows(NamedTuple):
    """One survey's stations, which are towed at the start of a `step`. caught: [year, size], the
    share of the animals in its path that it is said to take."""

    name: str
    step: int
    caught: Array
    catches: Catches
    efficiency_log_sd: float = 0.0
    selectivity_log_sd: float = 0.0
    saturates: bool = False


class Index(NamedTuple):
    """Yearly values with no stations, each for some ground.

    areas: their names. places: [area, place], a mask. value, log_sd: [area, year], NaN for none.
    With `caught` [year, size] it is a survey's total at the start of a `step`, in tonnes or else in
    thousands. Without, it is a catch rate. efficiency_log_sd: None if the scale is unknown.
    """

    name: str
    areas: Sequence[str]
    places: Array
    value: Array
    log_sd: Array
    caught: Array | None = None
    step: int = 0
    is_by_weight: bool = True
    efficiency_log_sd: float | None = None


class LandingSizes(NamedTuple):
    """areas, places: as in `Index`. shares: [area, year, class], of the numbers. classes: [class,
    size], the share of each of the model's sizes in each. sample_size: [area, year], the effective
    number measured, which is zero if there is no sample."""

    areas: Sequence[str]
    places: Array
    shares: Array
    classes: Array
    sample_size: Array


@dataclass(frozen=True, eq=False)
class History:
    """landings_kg: [area, year]. area_of_place: [place], or −1 for ground that is left out.
    growth_areas: masks [place] of whole bands, each with a multiplier of its own.
    growth_table, crowding: as in `Dynamics`."""

    years: Array
    ground: GroundMap
    biology: SizeBiology
    landings_kg: Array
    area_of_place: Array
    surveys: Sequence[SurveyTows]
    priors: Priors
    indices: Sequence[Index] = ()
    landing_sizes: LandingSizes | None = None
    growth_areas: Mapping[str, Array] = field(default_factory=dict)
    growth_table: Array = field(default_factory=lambda: np.zeros(0))
    crowding: CrowdingRate | None = None

    @property
    def surveyed_years(self) -> Array:
        """Those with any stations."""
        return np.asarray(self.years[np.unique(np.hstack([s.catches.year for s in self.surveys]))])

    def until(self, last: int) -> Self:
        """With no year after that one."""
        kept = slice(last + 1 - int(self.years[0]))
        indices = [
            index._replace(
                value=index.value[:, kept],
                log_sd=index.log_sd[:, kept],
                caught=None if index.caught is None else index.caught[kept],
            )
            for index in self.indices
        ]
        sizes = self.landing_sizes
        if sizes:
            sizes = sizes._replace(
                shares=sizes.shares[:, kept], sample_size=sizes.sample_size[:, kept]
            )
        return replace(
            self,
            years=self.years[kept],
            ground=self.ground._take(kept),
            landings_kg=self.landings_kg[:, kept],
            surveys=[
                survey._replace(
                    caught=survey.caught[kept], catches=survey.catches.before(kept.stop)
                )
                for survey in self.surveys
            ],
            indices=indices,
            landing_sizes=sizes,
        )

    def blind_after(self, origin: int) -> Self:
        """With no data after that year but the landings. A survey that had not yet caught anything
        is left out."""
        is_seen = self.years <= origin
        surveys = [
            survey._replace(catches=survey.catches.before(is_seen.sum())) for survey in self.surveys
        ]
        indices = [
            index._replace(
                value=np.where(is_seen, index.value, np.nan),
                log_sd=np.where(is_seen, index.log_sd, np.nan),
            )
            for index in self.indices
        ]
        sizes = self.landing_sizes
        if sizes:
            sizes = sizes._replace(
                shares=sizes.shares * is_seen[:, None], sample_size=sizes.sample_size * is_seen
            )
        return replace(
            self,
            surveys=[survey for survey in surveys if survey.catches.total.any()],
            indices=[index for index in indices if (index.value > 0).any()],
            landing_sizes=sizes if sizes and sizes.sample_size.any() else None,
        )
