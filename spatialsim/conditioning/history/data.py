"""All that the fit of a history is told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology.recruitment import RelativeCurve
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
    gear_shift_sd: of the fleet's log odds of selecting an animal.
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
    gear_shift_sd: float = 0.0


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


class Sampler(NamedTuple):
    """The gear that made a series.

    caught: for a survey, [year, size], the share of the animals in its path that it takes at the
        start of a `step`. For a fleet, [year, step, size], its part of the landings or of the
        discards at a full F of one; or None for the landings of all the fleets.
    gear: its name in the scenario.
    """

    kind: Literal["survey", "landings", "discards"] = "landings"
    gear: str = ""
    caught: Array | None = None
    step: int = 0

    def in_years(self, kept: slice) -> Self:
        return self._replace(caught=None if self.caught is None else self.caught[kept])


class YearlyIndex(NamedTuple):
    """Yearly values with no stations, each for some ground.

    areas: their names. places: [area, place], a mask. value, log_sd: [area, year], NaN for none.
    They are catch rates if the sampler is of landings, and otherwise totals in tonnes or else in
    thousands. efficiency_log_sd: None if the scale is unknown. power: that of the stock to which
    they are in proportion. is_per_tow: whether a catch rate is in kg a tow.
    """

    name: str
    areas: Sequence[str]
    places: Array
    value: Array
    log_sd: Array
    sampler: Sampler = Sampler()
    is_by_weight: bool = True
    efficiency_log_sd: float | None = None
    has_extra_variance: bool = False
    power: float = 1.0
    power_log_sd: float = 0.0
    is_per_tow: bool = False

    @property
    def is_a_catch_rate(self) -> bool:
        return self.sampler.kind == "landings"


class SizeSamples(NamedTuple):
    """Samples of sizes by area and year. areas, places: as in `YearlyIndex`. shares: [area, year,
    class], of the numbers. classes: [class, size], the share of each of the model's sizes in each.
    sample_size: [area, year], the effective number measured, which is zero if there is no
    sample."""

    name: str
    areas: Sequence[str]
    places: Array
    shares: Array
    classes: Array
    sample_size: Array
    sampler: Sampler = Sampler()


@dataclass(frozen=True, eq=False)
class History:
    """All the data and priors of one history. landings_kg: [area, year]. area_of_place: [place], or
    −1 for ground that is left out. growth_areas: masks [place] of whole bands, each with a
    multiplier of its own. growth_table, crowding, gear_log_odds: as in `Dynamics`. stock_recruit,
    spawning_step: if recruits are to follow the spawners from an unfished start. relative_recruits:
    [year], what that curve gives, or None for ones."""

    years: Array
    ground: GroundMap
    biology: SizeBiology
    landings_kg: Array
    area_of_place: Array
    surveys: Sequence[SurveyTows]
    priors: Priors
    indices: Sequence[YearlyIndex] = ()
    size_samples: Sequence[SizeSamples] = ()
    growth_areas: Mapping[str, Array] = field(default_factory=dict)
    growth_table: Array = field(default_factory=lambda: np.zeros(0))
    crowding: CrowdingRate | None = None
    gear_log_odds: Array = field(default_factory=lambda: np.zeros(0))
    stock_recruit: RelativeCurve | None = None
    spawning_step: int = 0
    relative_recruits: Array | None = None

    @property
    def surveyed_years(self) -> Array:
        """The years with any stations; or in a history that has none, with any index."""
        years = [survey.catches.year for survey in self.surveys]
        years = years or [np.nonzero(index.value > 0)[1] for index in self.indices]
        return np.asarray(self.years[np.unique(np.hstack([np.zeros(0, int), *years]))])

    def stations_of(self, sampler: Sampler) -> int | None:
        """The number of its survey, if that also has stations."""
        towing = [survey.name for survey in self.surveys] if sampler.kind == "survey" else []
        return towing.index(sampler.gear) if sampler.gear in towing else None

    def can_be_fitted_up_to(self, origin: int) -> bool:
        blind = self.blind_after(origin)
        return bool(blind.surveys if self.surveys else blind.indices)

    def until(self, last: int) -> Self:
        """The history with no year after that one."""
        kept = slice(last + 1 - int(self.years[0]))
        indices = [
            index._replace(
                value=index.value[:, kept],
                log_sd=index.log_sd[:, kept],
                sampler=index.sampler.in_years(kept),
            )
            for index in self.indices
        ]
        size_samples = [
            sizes._replace(
                shares=sizes.shares[:, kept],
                sample_size=sizes.sample_size[:, kept],
                sampler=sizes.sampler.in_years(kept),
            )
            for sizes in self.size_samples
        ]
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
            size_samples=size_samples,
            gear_log_odds=self.gear_log_odds[kept],
            relative_recruits=None,
        )

    def blind_after(self, origin: int) -> Self:
        """The history with no data after that year but the landings. A survey that had not yet
        caught anything is left out."""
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
        size_samples = [
            sizes._replace(
                shares=sizes.shares * is_seen[:, None], sample_size=sizes.sample_size * is_seen
            )
            for sizes in self.size_samples
        ]
        return replace(
            self,
            surveys=[survey for survey in surveys if survey.catches.total.any()],
            indices=[index for index in indices if (index.value > 0).any()],
            size_samples=[sizes for sizes in size_samples if sizes.sample_size.any()],
            relative_recruits=None,
        )
