"""All that the fit of a history is told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology.sized.rates import CrowdingRate
from spatialsim.conditioning.history.groups import Catches
from spatialsim.data.fishery.records import SizeBiology
from spatialsim.data.fishery.seabed import GroundMap
from spatialsim.scenario.seabed.fitted import FieldSdPrior


class Priors(NamedTuple):
    """Each log sd is of a multiplier, which is known to be one if that is zero. The efficiency's is
    of one that all the surveys share. field_sd: the prior on the mortality field's sd, with any
    cap."""

    mortality_log_sd: float = 0.0
    growth_log_sd: float = 0.0
    area_growth_log_sd: float = 0.0
    efficiency_log_sd: float = 0.0
    field_sd: FieldSdPrior = FieldSdPrior()
    most_field_sd: float = np.inf


class SurveyTows(NamedTuple):
    """One survey's stations, which are towed at the start of a `step`. caught: [year, size], the
    share of the animals in its path that it is said to take."""

    name: str
    step: int
    caught: Array
    catches: Catches
    efficiency_log_sd: float = 0.0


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
