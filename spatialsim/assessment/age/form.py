"""The age model's fixed form, which decides what is compiled, and its arrays of inputs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import AnyArray, Array
from spatialsim.assessment.engine.parameters import Shapes
from spatialsim.biology.movement import MeanMovement
from spatialsim.biology.seasons import Geography
from spatialsim.scenario.section import Family


class Effect(NamedTuple):
    """A series of random effects [year, width] on one unit of a process.

    The unit is a region (−1 for all), a selectivity block, a survey, origin × regions +
    destination, or a covariate. `walks` marks a random walk. Effects on movement may be for one
    `group` or `season`, and −1 stands for all.
    """

    process: str
    unit: int
    width: int = 1
    by_year: bool = False
    by_age: bool = False
    walks: bool = False
    group: int = -1
    season: int = -1


class CovariateLink(NamedTuple):
    """A covariate's link to the marked units of a process."""

    covariate: int
    process: str
    lag: int
    degree: int
    units: tuple[bool, ...]


@dataclass(frozen=True)
class AgeModelForm:
    """Series are the fleets and then the surveys. `blocks` are the selectivity blocks' shapes.

    A year's states are log numbers [g, r, a] (or log recruits [s] if only they vary), and then the
    `effects` in order. A stock's recruits are one state, in its first spawning region.
    `plus_groups` pairs a series with the place of the age at which its compositions end in one.
    With `free_recruitment` the log recruits are parameters, and their states stay unused.
    """

    geography: Geography
    years: int
    ages: int
    survey_regions: tuple[int, ...]
    survey_times: tuple[float, ...]
    families: tuple[Family, ...]
    blocks: tuple[str, ...]
    curve: str
    all_ages: bool
    by_year: bool
    by_age: bool
    first_year: str
    penalised: bool
    bias_correction: bool
    simultaneous: bool
    composition_constant: float
    effects: tuple[Effect, ...]
    influences: tuple[CovariateLink, ...]
    tag_years: int
    recruit_age: int = 1
    plus_groups: tuple[tuple[int, int], ...] = ()
    coupled: bool = False
    free_recruitment: bool = False
    shapes: Shapes = ()

    @property
    def fleets(self) -> int:
        return len(self.geography.fleet_regions)

    @property
    def cells(self) -> tuple[int, int, int]:
        return self.geography.groups, self.geography.regions, self.ages

    @property
    def number_states(self) -> int:
        return int(np.prod(self.cells)) if self.all_ages else self.geography.stocks

    @property
    def width(self) -> int:
        return self.number_states + sum(effect.width for effect in self.effects)

    @property
    def recruit_cells(self) -> Array:
        """One at each stock's recruit state: [s, g, r, a]."""
        homes = self.geography.homes
        first = homes * (homes.cumsum(axis=-1) == 1)
        return np.asarray(first[..., None] * (np.arange(self.ages) == 0))


class TagInputs(NamedTuple):
    """Effective counts: `recovered` [years at liberty, year, r, f, a] and `unseen` [year, r, a].
    followed: [years at liberty, year], one within the years of the data."""

    recovered: AnyArray
    unseen: AnyArray
    followed: AnyArray
    loss: AnyArray


class Inputs(NamedTuple):
    """The data, padded to the form's years, as float arrays without NaN. Masks are ones and zeros.

    in_data: [year]. present: [g, r, a], the states that can hold fish. varying: [year, state].
    active: the states that the engine integrates out. fished: [year, fleet]. block_of: [year,
    series, block]. covers: [series, a]. total_weight, composition_weight: [year, series, a].
    landed_weight: [year, fleet, a]. pulses: [year, fleet, season], as in `Rates`.
    pooling: [year, series, to age, from age] if zeros in compositions are pooled, or else None.
    """

    in_data: AnyArray
    present: AnyArray
    varying: AnyArray
    active: AnyArray
    natural_mortality: AnyArray
    spawning_output: AnyArray
    movement: MeanMovement | None
    movement_start: AnyArray
    movement_precision: AnyArray
    first_year_precision: AnyArray
    fished: AnyArray
    block_of: AnyArray
    covers: AnyArray
    pulses: AnyArray
    landed_weight: AnyArray
    total_weight: AnyArray
    composition_weight: AnyArray
    log_total: AnyArray
    total_log_sd: AnyArray
    has_total: AnyArray
    proportions: AnyArray
    used: AnyArray
    pooling: AnyArray
    sample_size: AnyArray
    covariate: AnyArray
    covariate_sd: AnyArray
    has_covariate: AnyArray
    covariate_centre: AnyArray
    covariate_scale: AnyArray
    tags: TagInputs | None
    constant: AnyArray
